"""`alternatives`: every solution near the optimum."""

from collections.abc import Callable

from smtl_models.api.post_optimal import GAP, PostOptimalRun
from smtl_models.core.alternatives import Alternatives
from smtl_models.core.printing.progress import reporting
from smtl_models.core.problem import Problem
from smtl_models.core.status import Step
from smtl_models.core.validate import number, whole_number
from smtl_models.solvers.branch_and_price.goals.collecting import just_under
from smtl_models.solvers.branch_and_price.goals.k_best import SolutionPool
from smtl_models.solvers.branch_and_price.goals.post_optimal import list_alternatives


def alternatives(
    problem: Problem,
    within: float = 0.01,
    limit: int = 100,
    time_limit: float | None = 60,
    *,
    threads: int | None = None,
    progress: Callable[[Step], None] | bool | None = None,
) -> Alternatives:
    """List the solutions whose objective is at most 1 + ``within`` times the optimum, or the best ``limit`` of them.

    A solution is a choice of features for each task, with its best coefficients. No box is assumed. The time limit and
    Ctrl-C both return the best solutions so far. ``progress`` follows the first solve, as in `solve`.
    """
    within, limit = number("within", within, allow_inf=True), whole_number("limit", limit, minimum=1)
    with reporting(progress) as report:
        run = PostOptimalRun(problem, GAP, time_limit, threads, report)
        solution_pool = SolutionPool(problem, run.search.best, run.bound, within, limit)
        with run.stoppable():
            if not run.interrupted:
                list_alternatives(run.search, solution_pool, run.branches)
    solutions, status = solution_pool.solutions, _status(run, solution_pool)
    ties = sum(just_under(problem, solution.objective) <= solution_pool.best.objective for solution in solutions)
    results = run.results(solutions, max(solution_pool.optimum_bound, run.bound), ties)
    bound = float(max(solution_pool.bound, run.bound))
    return Alternatives(results, solution_pool.complete, bound, within, status, run.seconds)


def _status(run: PostOptimalRun, solution_pool: SolutionPool) -> str:
    if solution_pool.complete:
        return "complete"
    if solution_pool.truncated and solution_pool.bound >= solution_pool.cutoff:
        return "limit"
    return "margin" if (ending := run.ending()) == "feasible" else str(ending)
