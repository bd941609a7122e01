"""``smtl tune``."""

import sys
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from smtl_models.cli.options import (
    DEFAULT_GAP,
    DEFAULT_TIME_LIMIT,
    DataOptions,
    Effort,
    Gap,
    NoIntercept,
    RuleOptions,
    Seed,
    SolverName,
    Standardize,
    TimeLimit,
    check_outputs,
)
from smtl_models.cli.outputs import OutputOptions, Writer, save_table, solving, to_files, write_all
from smtl_models.cli.sweeps import cluster, numbers

if TYPE_CHECKING:
    from smtl_models.core.result import Result
    from smtl_models.core.tasks import Tasks
    from smtl_models.learn.tuning import SparseMultiTaskRegressorCV


def _values(*flags: str, of: str) -> Any:
    return Option(*flags, metavar="A,B,...", help=f"{of} to try. Set from the data if left out.")


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """What to try, and how to choose."""

    method: Annotated[str, Option(metavar="NAME", help="l0l2, bbar, zbar+l2, zbar+bbar, cs+l2 or cs+bbar.")] = "zbar+l2"
    s: Annotated[list[str] | None, _values("-s", "--sparsity", of="Numbers of features a task")] = None
    alpha: Annotated[list[str] | None, _values("--alpha", of="Ridge penalties")] = None
    lam: Annotated[list[str] | None, _values("--lam", of="Bbar penalties")] = None
    delta: Annotated[list[str] | None, _values("--delta", of="Zbar penalties")] = None
    cv: Annotated[
        str, Option("--cv", "--folds", metavar="N", help="Folds within each task, or leave-one-task-out.")
    ] = "10"
    rule: Annotated[
        str, Option(metavar="min|1se", help="The lowest error, or the simplest model within a standard error of it.")
    ] = "min"
    refine: Annotated[
        bool | None,
        Option("--refine/--no-refine", help="Search again round the best point. By default, on automatic grids only."),
    ] = None
    new_task: Annotated[
        str | None, Option(metavar="average|stack", help="How to predict for a task that is not in the training data.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        """The estimator's arguments."""
        grids = {name: numbers(name, getattr(self, name)) for name in ("s", "alpha", "lam", "delta")}
        return vars(self) | grids | {"cv": int(self.cv) if self.cv.isdecimal() else self.cv}


@dataclass(frozen=True, kw_only=True)
class TuningOutputs:
    """The files that only tuning writes."""

    save_cv: Annotated[Path | None, Option(metavar="FILE.csv", help="Write every point's errors here.")] = None
    plot_cv: Annotated[Path | None, Option(metavar="FILE.png", help="Plot the errors here.")] = None
    save_new_task: Annotated[
        Path | None, Option(metavar="FILE.json", help="Save the model for a new task here, for `smtl predict`.")
    ] = None

    def writers(self, model: "SparseMultiTaskRegressorCV", tasks: "Tasks", result: "Result") -> list[Writer]:
        def save_errors(path: Path) -> None:
            import pandas as pd

            save_table(pd.DataFrame(model.cv_results_).drop(columns="params"), path, index=False)

        def save_new_task(path: Path) -> None:
            from smtl_models.learn.new_task import new_task_result

            new_task_result(model.new_task or "average", tasks, result).save(path)

        def plot_errors(path: Path) -> None:
            from smtl_models.report.plots import plot_cv, save_figure

            save_figure(plot_cv(model.cv_results_, model.best_index_), path)

        return to_files((self.save_cv, save_errors), (self.save_new_task, save_new_task), (self.plot_cv, plot_errors))


def command(
    *,
    data: DataOptions,
    search: SearchOptions,
    standardize: Standardize = False,
    no_intercept: NoIntercept = False,
    big_m: Annotated[float | None, Option(metavar="M", help="Keep every |coefficient| at most M.")] = None,
    rules: RuleOptions,
    solver: SolverName = "heuristic",
    gap: Gap = DEFAULT_GAP,
    time_limit: TimeLimit = DEFAULT_TIME_LIMIT,
    effort: Effort = 1,
    seed: Seed = 0,
    jobs: Annotated[int | None, Option("--jobs", "--n-jobs", "-j", help="Folds at once; -1 for all cores.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run the folds on this Dask cluster.")] = None,
    outputs: OutputOptions,
    extra: TuningOutputs,
) -> None:
    """Choose s and the penalties by cross-validation, then fit to all rows.

    --solver, --gap, --time-limit and --effort apply to that last fit; --solver auto tries to prove it.
    """
    outputs.check(data.inputs)
    check_outputs(data.inputs, outputs.output, outputs.save_coef, outputs.plot, *vars(extra).values())
    if extra.plot_cv is not None:
        from smtl_models.report.figures import figure_format

        figure_format(extra.plot_cv)
    arguments, tasks = search.arguments(), data.load(rules)
    if extra.save_new_task is not None:
        arguments["new_task"] = search.new_task or "average"

    from smtl_models import Problem, SparseMultiTaskRegressorCV, solve
    from smtl_models.core.status import Status
    from smtl_models.learn.new_task import with_new_task
    from smtl_models.learn.tuning import check_final_fit

    check_final_fit(solver, gap, time_limit, effort)
    model = SparseMultiTaskRegressorCV(**arguments, standardize=standardize, fit_intercept=not no_intercept)
    model.set_params(big_m=big_m, time_limit=time_limit, effort=effort if solver == "heuristic" else 0)
    model.set_params(**rules.keywords(tasks))
    model.set_params(random_state=seed, n_jobs=jobs, verbose=sys.stderr.isatty())
    try:
        with nullcontext() if scheduler is None else cluster(scheduler):
            model.fit(tasks)
    except KeyboardInterrupt:
        if not hasattr(model, "result_"):
            raise
    result = model.result_
    try:
        if solver != "heuristic" and result.status != "interrupted":
            with solving() as progress:
                problem = Problem(tasks, **result.settings)
                result = solve(problem, solver, gap, time_limit, effort=effort, seed=seed, progress=progress)
            rule = None if model.result_.new_task is None else model.result_.new_task.rule
            result = with_new_task(replace(result, notes=(*model.cautions_, *result.notes)), rule, tasks)
    except KeyboardInterrupt:  # before the solver had a solution of its own
        result = replace(result, status=Status.INTERRUPTED)
    except Exception:
        with suppress(Exit):  # the solver's error is the one to end with
            write_all(extra.writers(model, tasks, result))
        raise
    outputs.deliver(
        replace(result, notes=(_how_chosen(model), *result.notes)), more=extra.writers(model, tasks, result)
    )


def _how_chosen(model: "SparseMultiTaskRegressorCV") -> str:
    table, best = model.cv_results_, model.best_index_
    chosen = ", ".join(f"{name} = {value:.6g}" for name, value in model.best_params_.items())
    return (
        f"Cross-validation chose {chosen} from {len(table['params'])} points ({model.method}, {model.rule} rule). "
        f"Its error is {table['mean_test_error'][best]:.6g}, with standard error {table['sem_test_error'][best]:.2g}."
    )
