"""What the worker process does for a model that is not known to equal its Problem: it solves it as it is written."""

import math

import numpy as np

from smtl_models.core.errors import InputError, SolverError
from smtl_models.core.rounding import sum_down
from smtl_models.core.validate import Array
from smtl_models.exchange.box_rows import with_box
from smtl_models.exchange.matrix import Matrix
from smtl_models.formulations.box import choose_box, round_up, spectrum, usable
from smtl_models.solvers.mip.cutting_planes import STUCK, CuttingPlaneLoop
from smtl_models.solvers.mip.jobs import GROWTH, NO_BOX, TOUCHING
from smtl_models.solvers.mip.numerics.squares import factors
from smtl_models.solvers.mip.polish import SolutionPolisher
from smtl_models.solvers.mip.tally import size_of
from smtl_models.solvers.mip.user_models.trust import PreparedModel, prepare_model
from smtl_models.solvers.mip.validation import ModelSolution
from smtl_models.solvers.search import Search

ENLARGEMENTS = 4
TOUCHES = "The solution touches the assumed box, so a wider one may hold a better solution."
NO_SPARSITY = "lower_bound is that of the tasks' fits with no sparsity, not the relaxation's value."


class InfeasibleError(InputError, SolverError):
    """The user's model allows no solution. It is bad input, though it takes a solver to find that out."""


def solve_edited(search: Search, engine: str, prepared: PreparedModel, seeds: list[Array], box: float | None) -> None:
    """Solve the model with its own integers. ``box`` is the M that the result will disclose, if any."""
    if not _solve(search, engine, prepared, seeds):
        raise _infeasible(box)


def solve_in_growing_box(search: Search, engine: str, matrix: Matrix, M: float, seeds: list[Array]) -> None:
    """The same, where our box ``M`` can be moved. It grows while it is touched or holds no solution, and is usable."""
    box, prepared = M, prepare_model(search, matrix, engine)

    def grow(to: float) -> bool:
        nonlocal box, prepared
        wider = prepare_model(search, with_box(matrix, M, np.full(search.problem.shape, to)), engine)
        if wider.unconditional:
            box, prepared = to, wider
        return wider.unconditional

    if search.upper < math.inf:  # the edits may need larger coefficients than the plain optimum has
        wide = choose_box(search.problem, search.best)
        if (needed := wide.assumed or round_up(wide.limit.max())) > M:
            grow(needed)
    for attempt in range(ENLARGEMENTS + 1):
        feasible = _solve(search, engine, prepared, seeds, box)
        touched = search.upper < math.inf and np.abs(search.best.beta).max() >= TOUCHING * box
        if (feasible and not touched) or not search.remaining or attempt == ENLARGEMENTS or not grow(GROWTH * box):
            break
    if not feasible:
        raise _infeasible(box)
    if touched:
        search.note(TOUCHES)


def _solve(search: Search, engine: str, prepared: PreparedModel, seeds: list[Array], box: float | None = None) -> bool:
    """Run the rounds, and again on a new scale whenever the incumbent calls for one. False if it is infeasible."""
    matrix, limit, trusted = prepared.matrix, prepared.limit, prepared.trusted
    if factors(matrix.squares) is None:
        raise SolverError("The model's objective is not convex, so no backend will take it.")
    while True:
        polisher = SolutionPolisher(search, matrix, True, limit, box)
        if search.upper == math.inf and not search.controls.cold:
            polisher.size_by_relaxation()
        if not trusted:
            polisher.distrust()
        loop = CuttingPlaneLoop(polisher, engine, box)
        finished = loop.run(seeds if search.upper == math.inf else [search.best.support], patient=trusted)
        if trusted and not finished:
            search.note(STUCK)
        if not (finished and loop.needs_rescaling and search.remaining):
            return loop.bound < math.inf


def relax_edited(search: Search, prepared: PreparedModel, box: float | None) -> list[ModelSolution]:
    """Prove the value of a model with no integers left. Returns its solution, unless time ran out."""
    polisher = SolutionPolisher(search, prepared.matrix, True, prepared.limit)
    polisher.size_by_relaxation()
    if not prepared.trusted:
        polisher.distrust()
    return _relax(search, polisher, None, box)


def relax_problem(search: Search, matrix: Matrix, M: float | None) -> list[ModelSolution]:
    """The same for an unedited relaxation, whose box ``M`` is assumed if it is given."""
    problem = search.problem
    box = choose_box(problem, search.best)
    if usable(problem, box.limit):
        if box.assumed is not None:
            M = min(M or math.inf, box.assumed)
        try:
            return _relax(search, SolutionPolisher(search, matrix, False, box.limit), M, M)
        except SolverError:
            if box.assumed is None:
                raise
    search.note(f"{NO_BOX} {NO_SPARSITY}")
    search.prove(sum_down(*(spectrum(problem, k).bound for k in range(problem.shape[0]))))
    return []


def _relax(search: Search, polisher: SolutionPolisher, assumed: float | None, box: float | None) -> list[ModelSolution]:
    """The bound is Clarabel's dual one, less the margins of a MIP solver's."""
    search.tally(**size_of(polisher.matrix), nodes=0)
    optimum = polisher.minimise(np.full(polisher.matrix.width, np.nan))
    if optimum is None:
        if search.remaining:
            raise SolverError("The relaxation could not be solved: it is not convex, unbounded or badly scaled.")
        return []
    if optimum.point is None:
        raise _infeasible(box)
    search.tally(root_bound=(bound := polisher.scaled.bound(optimum.bound)))
    search.prove(bound, assumed)
    return [polisher.solution(optimum.point)]


def _infeasible(box: float | None) -> InfeasibleError:
    within = "" if box is None else f" with coefficients within the assumed box |beta| <= {box:g}"
    return InfeasibleError(f"The model is infeasible: no solution meets all its constraints{within}.")
