"""The scikit-learn estimator that chooses s and the penalties by cross-validation."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, Self

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from smtl_models.api.solve import limits, solve
from smtl_models.core.errors import SolverError, unknown
from smtl_models.core.problem import Problem
from smtl_models.core.status import Status
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import Array, flag, whole_number
from smtl_models.learn.base import TaskRegressor, seed_of
from smtl_models.learn.folds import Fold, error_weights, fold_errors, make_folds
from smtl_models.learn.grid_warnings import edge_cautions
from smtl_models.learn.grids import Grid, make_grid, method_name, stages
from smtl_models.learn.new_task import check_rule
from smtl_models.learn.parallel import workers
from smtl_models.learn.path import GridPoint, in_path_order, path_models
from smtl_models.learn.sample import read_sample, warn_if_reordered
from smtl_models.learn.selection import RULES, Scores
from smtl_models.learn.settings import estimator_rules
from smtl_models.solvers.registry import get_solver


class SparseMultiTaskRegressorCV(TaskRegressor):
    """`SparseMultiTaskRegressor` with s and the penalties chosen by cross-validation along warm-started paths.

    Parameters
    ----------
    s, alpha, lam, delta : a value, several values, or None
        What to try. None sets a grid from the data for s and for the method's penalties; the others are zero.
    method : "l0l2", "bbar", "zbar+l2", "zbar+bbar", "cs+l2" or "cs+bbar"
        The paper's methods: "l2" tunes alpha, "bbar" lam and "zbar" delta; "cs" is a common support.
    cv : int, "leave-one-task-out", a fold label for each row, a scikit-learn splitter, or (train, test) pairs
        A number gives that many shuffled folds within each task. Rows are those of the table as it was given, also if
        a Tasks object has sorted them by task or left some out.
    rule : "min" or "1se"
        Take the lowest error, or the simplest model within one standard error of it.
    refine : bool or None
        Whether a last stage searches closely round the best point. None refines only the grids set from the data.
    fit_intercept, standardize, big_m
        As in `Problem`. Centring and scaling are fitted to each fold's training rows.
    adjust, require, exclude, positive, negative, categorical
        As in `SparseMultiTaskRegressor`. The rules hold in every fold.
    solver, gap, time_limit, effort
        As in `solve`, for the final fit. The folds always use the heuristic.
    new_task : None, "average" or "stack"
        As in `SparseMultiTaskRegressor`. With ``cv="leave-one-task-out"``, None means "average".
    n_jobs : int or None
        Folds run at once, through joblib. It does not change the results.
    verbose : bool
        Show a progress bar on standard error.
    random_state : int, RandomState or None
        The seed of the folds and of the heuristic.

    Attributes
    ----------
    s_, alpha_, lam_, delta_, best_params_
        The values chosen, one by one and as a dict.
    cv_results_ : dict
        A column for each parameter, each fold's error, ``mean_test_error`` and ``sem_test_error``. The error is the
        mean over tasks of the (weighted) mean squared error. With ``standardize`` each task's is divided by its
        variance of y, unless the folds leave whole tasks out.
    best_index_, best_score_
        The chosen row of ``cv_results_``, and minus its error.
    cautions_ : list of str
        What the search warned of: a value at the edge of its grid, or being cut short. ``result_.notes`` has them too.

    It also has the attributes of `SparseMultiTaskRegressor`, from the final fit to all rows.
    """

    def __init__(
        self,
        s: Any = None,
        *,
        method: str = "zbar+l2",
        alpha: Any = None,
        lam: Any = None,
        delta: Any = None,
        cv: Any = 10,
        rule: str = "min",
        refine: bool | None = None,
        fit_intercept: bool = True,
        standardize: bool = False,
        big_m: float | None = None,
        adjust: Any = None,
        require: Any = None,
        exclude: Any = None,
        positive: Any = None,
        negative: Any = None,
        categorical: Any = None,
        solver: str = "heuristic",
        gap: float = 1e-4,
        time_limit: float | None = 60,
        effort: int = 1,
        new_task: str | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        random_state: Any = 0,
    ) -> None:
        self.s = s
        self.method = method
        self.alpha = alpha
        self.lam = lam
        self.delta = delta
        self.cv = cv
        self.rule = rule
        self.refine = refine
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.big_m = big_m
        self.adjust = adjust
        self.require = require
        self.exclude = exclude
        self.positive = positive
        self.negative = negative
        self.categorical = categorical
        self.solver = solver
        self.gap = gap
        self.time_limit = time_limit
        self.effort = effort
        self.new_task = new_task
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, task: Any = None, groups: Any = None, *, sample_weight: Any = None) -> Self:
        """Tune, then fit to all rows. The data is as for `SparseMultiTaskRegressor`; ``groups`` goes to the splitter.

        After Ctrl-C the best point so far is fitted by the heuristic, and the interrupt is raised again.
        """
        method, seed = method_name(self.method), seed_of(self.random_state)
        if self.rule not in RULES:
            raise unknown("rule", self.rule, RULES)
        check_final_fit(self.solver, self.gap, self.time_limit, self.effort)
        sample = read_sample(self, X, y, task, sample_weight)
        warn_if_reordered(X, groups=groups, cv=self.cv)
        tasks, new_task = sample.tasks, self.new_task or ("average" if isinstance(self.cv, str) else None)
        folds = make_folds(tasks, self.cv, seed, groups, new_tasks=new_task is not None)
        check_rule(new_task, tasks)
        settings = {name: getattr(self, name) for name in ("fit_intercept", "standardize", "big_m")}
        settings["common_support"] = method.startswith("cs")
        settings |= estimator_rules(self, sample)
        given = {name: getattr(self, name) for name in GridPoint._fields}
        grid = make_grid(method, given, Problem(tasks, tasks.n_features, **settings))
        Problem(tasks, grid.axes["s"][0], **settings)  # refuses an s that is too small for the required features

        scores, cut_short = self._search(tasks, folds, grid, settings, seed)
        best = scores.best(self.rule)
        self.cv_results_, self.best_index_ = scores.table(), scores.points.index(best)
        self.best_params_, self.best_score_ = best._asdict(), self.cv_results_["mean_test_score"][self.best_index_]
        self.s_, self.alpha_, self.lam_, self.delta_ = best

        chosen = Problem(tasks, *best, **settings)
        if cut_short is None:
            result = solve(chosen, self.solver, self.gap, self.time_limit, effort=self.effort, seed=seed)
            self.cautions_ = list(edge_cautions(chosen, result.support, grid, scores.points))
        else:
            result = solve(chosen, "heuristic", self.gap, self.time_limit, effort=0, seed=seed)
            result, self.cautions_ = replace(result, status=Status.INTERRUPTED), [cut_short]
        self._keep(result, sample, new_task, self.cautions_)
        return self

    def _search(
        self, tasks: Tasks, folds: list[Fold], grid: Grid, settings: dict[str, Any], seed: int
    ) -> tuple[Scores, str | None]:
        """The errors, and a caution if Ctrl-C cut the search short."""
        scores, weights = Scores(), error_weights(tasks, folds, self.standardize)
        refine = None if self.refine is None else flag("refine", self.refine)
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        bar = Progress(*columns, console=Console(stderr=True), redirect_stdout=False)
        points: list[GridPoint] = []
        errors: list[Array] = []
        try:
            with workers(tasks, self.n_jobs) as run, bar if self.verbose else nullcontext():
                for path in stages(grid, refine, scores):
                    points, errors = in_path_order(tasks, sorted(set(path.points) - set(scores.points))), []
                    if not points:
                        continue
                    row = bar.add_task(f"Stage {len(bar.tasks) + 1}: {len(points)} points", total=len(folds))
                    fitter = partial(path_models, path=path._replace(points=points), settings=settings, seed=seed)
                    for error in run(fold_errors, folds, fitter, weights, self.new_task or "average"):
                        errors.append(error)
                        bar.advance(row)
                    scores.add(points, errors)
        except KeyboardInterrupt:
            if not scores.points and not errors:
                raise
            return scores, _cut_short(scores, points, errors, len(folds))
        return scores, None


def _cut_short(scores: Scores, points: list[GridPoint], errors: list[Array], n_folds: int) -> str:
    """Say what the choice rests on. An unfinished stage counts only if it is the first: others have all the folds."""
    if not scores.points:
        scores.add(points, errors)
        return (
            f"Tuning was cut short after {len(errors)} of {n_folds} folds in its first stage by an interruption. "
            "The choice rests on those alone."
        )
    done = 0 if set(points) <= set(scores.points) else len(errors)
    return (
        f"Tuning was cut short after {done} of {n_folds} folds in stage {scores.n_stages + 1} by an interruption. "
        f"The choice is among the {len(scores.points)} points of the earlier stages, each tried on all {n_folds} folds."
    )


def check_final_fit(solver: str, gap: float, time_limit: float | None, effort: int) -> None:
    """Refuse now what would otherwise fail only after the search."""
    if reason := get_solver(solver).unavailable():
        raise SolverError(f"The solver {solver!r} cannot be used: {reason}.")
    limits(gap, time_limit)
    whole_number("effort", effort)
