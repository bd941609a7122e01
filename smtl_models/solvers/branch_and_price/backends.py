"""The solvers `pool` and `oa-tree`: what each takes, and how it is started.

`pool` enumerates every task's supports, keeps those that can be optimal, and chooses among them jointly. `oa-tree`
does the same with a search tree for each task in place of enumeration.
"""

from smtl_models.core.problem import Problem
from smtl_models.core.validate import flag
from smtl_models.solvers.branch_and_price.executor import use_executor
from smtl_models.solvers.branch_and_price.node import support_count
from smtl_models.solvers.runtime.loading import kernels_on_demand
from smtl_models.solvers.schedule import NO_SIDE_WORK, SideWork
from smtl_models.solvers.search import Search
from smtl_models.solvers.settings import uses

MAX_SUPPORTS = 1e11  # that `pool` takes, in all tasks together: minutes for each pass
ENUMERABLE = 2e10  # supports that can be searched with no bound at all
USEFUL_RIDGE = 0.01  # times the features' mean variance: the perspective bound needs no box from here on


def pool_refuses(problem: Problem) -> str | None:
    if support_count(problem) > MAX_SUPPORTS:
        return f"the tasks have more than {MAX_SUPPORTS:.0e} supports, too many to enumerate"
    return None


def run_pool(search: Search, side_work: SideWork = NO_SIDE_WORK) -> None:
    _run(search, False, False, side_work)


def run_oa_tree(search: Search, side_work: SideWork = NO_SIDE_WORK, assume_box: bool = True) -> None:
    """``assume_box=False`` never assumes a box, even if that leaves no useful bound."""
    may_assume = flag("assume_box", assume_box) and search.problem.big_m is None
    _run(search, True, may_assume and uses("assumed box", _needs_box(search.problem)), side_work)


def bound_without_cardinality(search: Search) -> None:
    """Report the bound of the unconstrained relaxation ahead of the proof, if it is quick."""
    if not search.remaining:
        return
    with kernels_on_demand(search):
        from smtl_models.solvers.branch_and_price.driver import prove_without_cardinality

        prove_without_cardinality(search)


def _needs_box(problem: Problem) -> bool:
    """Whether no bound would work without one: no fewer features than rows, hardly a ridge, too many supports."""
    return (
        _unknowns(problem) >= min(problem.tasks.n_samples)
        and problem.alpha < USEFUL_RIDGE * problem.data.xx.mean()
        and support_count(problem) > ENUMERABLE
    )


def _unknowns(problem: Problem) -> int:
    """In one task's fit on all the features that it may use."""
    rules = problem.rules
    return int((~rules.excluded).sum(axis=1).max() + rules.adjusted.sum() + problem.fit_intercept)


def _run(search: Search, branches: bool, assume_box: bool, side_work: SideWork) -> None:
    with kernels_on_demand(search):
        from smtl_models.solvers.branch_and_price.driver import prove
        from smtl_models.solvers.branch_and_price.parallel.selection import executor_for

        with use_executor(executor_for(search)):
            prove(search, branches, assume_box, side_work)
