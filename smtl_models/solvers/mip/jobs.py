"""What the worker process does for a Problem, or for a model that is known to equal one."""

import math
from dataclasses import replace

import numpy as np

from smtl_models.core.errors import SolverError
from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array
from smtl_models.exchange.box_rows import with_box
from smtl_models.exchange.build import matrix_of
from smtl_models.exchange.matrix import Matrix
from smtl_models.formulations.box import Box, choose_box, natural_size, usable
from smtl_models.formulations.recipe import Recipe
from smtl_models.solvers.mip.engines import get_engine
from smtl_models.solvers.mip.fallback.one_by_one import count_through, countable
from smtl_models.solvers.mip.numerics.crowding import crowded, nearly_flat
from smtl_models.solvers.mip.rounds import STUCK, Rounds
from smtl_models.solvers.mip.scorer import Scorer
from smtl_models.solvers.search import Search

GROWTH = 10.0  # by which an assumed box is enlarged
TOUCHING = 1 - 1e-6
STIFF = 1e5  # lam may be this many times a feature's own curvature before rounding hides the loss
DECISIVE = 4.0  # with delta this many times the incumbent's objective, any two different supports cost more
NARROWEST = 1e-4  # natural sizes: a limit nearer to zero is widened, to keep it clear of a solver's tolerances
ILL_CONDITIONED = "The columns may be too nearly dependent for the solver's bound on this model to be trusted."
COUNTED = "The supports were scored one by one instead."
CUT_INSTEAD = "The solver was given the outer-approximation master instead."
GRAM_INSTEAD = "{} was given the Gram form of the loss: it misjudges residuals of nearly dependent columns."


def solve_problem(
    search: Search, engine: str, recipe: Recipe, matrix: Matrix | None = None, M: float = 1.0
) -> list[Array]:
    """Solve the problem as posed, and return the supports at which a master was cut.

    ``matrix``, with the box ``M``, is an unedited model of the recipe, to use if its numbers are safe.
    """
    if (tamed := _tamed(recipe, search.upper)) is not recipe:
        recipe, matrix = tamed, None
    small, visited = countable(search.problem), list[Array]()
    try:
        if recipe.name == "oa_master":
            obstacle = _solve_master(search, engine, matrix or matrix_of(recipe), visited, small)
        else:
            obstacle = _solve_in_box(search, engine, recipe, matrix, M, small)
        if obstacle == ILL_CONDITIONED and not small:
            search.note(f"{ILL_CONDITIONED} {CUT_INSTEAD}")
            master = matrix_of(replace(recipe, name="oa_master", zbar="linear"))
            obstacle = _solve_master(search, engine, master, visited, small)
    except SolverError as error:
        if not small:
            raise
        obstacle = f"The MIP solver failed: {str(error).partition(' Try another')[0]}"
    if obstacle is not None:
        search.note(f"{obstacle} {COUNTED}" if small else obstacle)
        if small:
            count_through(search)
    return visited


def _solve_master(search: Search, engine: str, matrix: Matrix, visited: list[Array], small: bool) -> str | None:
    """Returns what stopped it short, if anything. The cuts are no larger than the objective, whatever the data."""
    while True:
        seeds, scorer = [*visited, search.best.support], Scorer(search, matrix, False)
        visited.clear()
        scorer.visited, rounds = visited, Rounds(scorer, engine)
        if not rounds.run(seeds, patient=not small):
            return STUCK
        if search.done or not rounds.outgrown:
            return None


def _solve_in_box(
    search: Search, engine: str, recipe: Recipe, matrix: Matrix | None, M: float, small: bool
) -> str | None:
    """Solve a model of the coefficients, within a usable box. Returns what stopped it short, if anything.

    `sos1` needs no box to state the problem, but a solver's bound on it is trusted only within one, as on the others.
    """
    problem, at_least = search.problem, 0.0
    if get_engine(engine).fails_if_flat and nearly_flat(problem):
        return ILL_CONDITIONED
    if get_engine(engine).gram_if_crowded and recipe.loss != "gram" and crowded(problem):
        recipe, matrix = replace(recipe, loss="gram"), None
        if recipe.too_large():
            return ILL_CONDITIONED
        search.note(GRAM_INSTEAD.format(get_engine(engine).title))
    while search.remaining:
        box = choose_box(problem, search.best, at_least)
        if not usable(problem, box.limit) or (small and box.assumed is not None):
            return ILL_CONDITIONED
        if matrix is None:
            M = problem.big_m or 1.0
            matrix = matrix_of(recipe, M if recipe.needs_box else problem.big_m)
        scorer = Scorer(search, _boxed(problem, matrix, M, box), False, box.limit)
        rounds = Rounds(scorer, engine, box.assumed)
        if not rounds.run([search.best.support], patient=not small):
            return STUCK
        if box.assumed is not None and np.abs(search.best.beta).max() >= TOUCHING * box.assumed:
            at_least = GROWTH * box.assumed
        elif not rounds.outgrown:
            break
    return None


def _boxed(problem: Problem, matrix: Matrix, M: float, box: Box) -> Matrix:
    """The model with the box in place of M. A model with SOS sets takes it as bounds on beta."""
    widened = np.minimum(np.maximum(box.limit, NARROWEST * natural_size(problem)), problem.big_m or math.inf)
    limit = np.where(box.limit > 0, widened, 0.0)
    if matrix.sos and matrix.beta is not None:
        return matrix.within(matrix.beta, -limit, limit)
    return with_box(matrix, M, limit)


def _tamed(recipe: Recipe, upper: float) -> Recipe:
    """The recipe with any overwhelming penalty lowered. That is a relaxation, so its bounds remain valid."""
    problem = recipe.problem
    curvature = problem.data.xx.mean(axis=0) + problem.alpha
    if recipe.has_bbar and (stiff := problem.lam > STIFF * curvature).any():
        recipe = replace(recipe, bbar_weights=np.where(stiff, STIFF * curvature / problem.lam, 1.0))
    if recipe.zbar_form and problem.delta > DECISIVE * upper:
        recipe = replace(recipe, problem=replace(problem, delta=DECISIVE * upper))
    return recipe
