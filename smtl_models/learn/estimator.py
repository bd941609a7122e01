"""The scikit-learn estimator at a given sparsity level and penalties."""

from typing import Any, Self

from smtl_models.api.solve import solve
from smtl_models.core.problem import Problem
from smtl_models.learn.base import TaskRegressor, seed_of
from smtl_models.learn.new_task import check_rule
from smtl_models.learn.sample import read_sample
from smtl_models.learn.settings import estimator_rules


class SparseMultiTaskRegressor(TaskRegressor):
    """Multi-task linear regression with at most ``s`` features a task.

    Parameters
    ----------
    s, alpha, lam, delta, common_support, fit_intercept, standardize, big_m
        As in `Problem`.
    adjust, require, exclude, positive, negative
        As in `Problem`. A feature's position is that of its column in X.
    categorical : names or positions of columns, or a dict of them to reference levels
        Factors, each of which becomes a feature for every level but its reference. A data frame's categories that
        hold text are factors without being named. ``result_.feature_names`` names the columns of ``coef_``.
    solver, gap, time_limit, effort
        As in `solve`. The default solver is the heuristic, which proves nothing; "auto" also gives a bound.
    new_task : None, "average" or "stack"
        How to predict for a task that ``fit`` did not see: not at all, by the mean of the tasks' models, or by
        non-negative stacking of them.
    random_state : int, RandomState or None
        The heuristic's seed.

    Attributes
    ----------
    coef_, support_ : (K, p)
    intercept_ : (K,)
        These three lose their first axis for a 1-D y without labels.
    tasks_ : (K,)
        The task labels, in the order of the rows of ``coef_``.
    task_weights_ : (K,) or None
        Each task's weight in the model for a new task.
    feature_importances_ : (n_features_in_,)
        For each column of X, the sum of its coefficients' sizes over the tasks, and over a factor's levels.
    result_ : Result
        The solution with its objective, bound and status, and with the model for a new task.
    n_features_in_, feature_names_in_
        As everywhere in scikit-learn.
    """

    def __init__(
        self,
        s: int = 5,
        *,
        alpha: float = 0.0,
        lam: float = 0.0,
        delta: float = 0.0,
        common_support: bool = False,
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
        random_state: Any = 0,
    ) -> None:
        self.s = s
        self.alpha = alpha
        self.lam = lam
        self.delta = delta
        self.common_support = common_support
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
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, task: Any = None, *, sample_weight: Any = None) -> Self:
        """Fit to X with a 2-D y, a 1-D y and a ``task`` label for each row, or a 1-D y alone.

        Lists of K matrices and K vectors work too, and so does a Tasks object with no y. ``sample_weight`` has a
        weight for each row, or is shaped like y.
        """
        sample = read_sample(self, X, y, task, sample_weight)
        check_rule(self.new_task, sample.tasks)
        problem = Problem(
            sample.tasks,
            self.s,
            self.alpha,
            self.lam,
            self.delta,
            self.common_support,
            self.fit_intercept,
            self.standardize,
            self.big_m,
            **estimator_rules(self, sample),
        )
        seed = seed_of(self.random_state)
        result = solve(problem, self.solver, self.gap, self.time_limit, effort=self.effort, seed=seed)
        self._keep(result, sample, self.new_task)
        return self
