"""What the worker process does for a Problem, and for a model that the user built."""

import math
from dataclasses import replace

import numpy as np

from smtl_models.core.errors import InputError, SolverError
from smtl_models.core.validate import Array
from smtl_models.formulations.box import choose_box, round_up
from smtl_models.formulations.build import matrix_of
from smtl_models.formulations.matrix import Matrix
from smtl_models.formulations.recipe import Recipe
from smtl_models.solvers.mip.continuous import minimise
from smtl_models.solvers.mip.rounds import Rounds
from smtl_models.solvers.mip.scorer import Scorer
from smtl_models.solvers.mip.squares import factors
from smtl_models.solvers.search import Search

GROWTH = 10.0  # by which an assumed box is enlarged
ENLARGEMENTS = 4
TOUCHING = 1 - 1e-6
STIFF = 1e5  # lam may be this many times a feature's own curvature before rounding hides the loss
DECISIVE = 4.0  # with delta this many times the incumbent's objective, any two different supports cost more


class InfeasibleError(InputError, SolverError):
    """The user's edits allow no solution. It is bad input, though it takes a solver to find that out."""


def solve_problem(
    search: Search, engine: str, recipe: Recipe, matrix: Matrix | None = None, M: float = 1.0
) -> list[Array]:
    """Solve the problem as posed, and return the supports at which a master was cut.

    ``matrix``, with the box ``M``, is an unedited model of the recipe, to use if its numbers are safe.
    """
    problem = search.problem
    if (tamed := _tamed(recipe, search.upper)) is not recipe:
        recipe, matrix = tamed, None
    if recipe.name == "oa_master":
        scorer = Scorer(search, matrix or matrix_of(recipe), False)
        Rounds(scorer, engine).run([search.best.support])
        return scorer.visited
    if matrix is None:
        M = problem.big_m or 1.0
        matrix = matrix_of(recipe, M if recipe.needs_box else problem.big_m)
    if recipe.name == "sos1":
        Rounds(Scorer(search, matrix, False), engine).run([search.best.support])
        return []
    at_least = 0.0
    while search.remaining:
        box = choose_box(problem, search.best, at_least)
        Rounds(Scorer(search, matrix.with_box(M, box.limit), False), engine, box.assumed).run([search.best.support])
        if box.assumed is None or np.abs(search.best.beta).max() < TOUCHING * box.assumed:
            break
        at_least = GROWTH * box.assumed
    return []


def solve_edited(search: Search, engine: str, matrix: Matrix, M: float | None, seeds: list[Array]) -> None:
    """Solve an edited model. Its assumed box ``M``, if it has one, grows while it is touched or holds no solution."""
    problem = search.problem
    if factors(matrix.squares) is None:
        raise SolverError("The edited model's objective is not convex, so no backend will take it.")
    box = M
    if M is not None and search.upper < math.inf:  # the edits may need larger coefficients than the plain optimum has
        wide = choose_box(problem, search.best)
        box = max(M, wide.assumed or round_up(wide.limit.max()), float(np.abs(search.best.beta).max()))
    for attempt in range(ENLARGEMENTS + 1):
        boxed = matrix if M is None else matrix.with_box(M, np.full(problem.shape, box))
        rounds = Rounds(Scorer(search, boxed, True), engine, box)
        rounds.run(seeds if search.upper == math.inf else [search.best.support])
        cramped = rounds.bound == math.inf or (
            box is not None and search.upper < math.inf and np.abs(search.best.beta).max() >= TOUCHING * box
        )
        if box is None or not cramped or not search.remaining:
            break
        if attempt == ENLARGEMENTS:
            search.note("The solution touches the assumed box, so a wider one may hold a better solution.")
        else:
            box *= GROWTH
    if rounds.bound == math.inf:
        raise _infeasible(box)


def solve_relaxed(search: Search, matrix: Matrix, M: float | None, edited: bool) -> None:
    """Prove the value of the continuous relaxation, and try the support that it rounds to."""
    problem = search.problem
    scorer = Scorer(search, matrix, edited)
    scaled = scorer.scaled
    optimum = minimise(scaled.matrix, np.full(matrix.width, np.nan), search.remaining)
    if optimum is None:
        if search.remaining:
            raise SolverError("The relaxation could not be solved: it is not convex, unbounded or badly scaled.")
        return
    if optimum.point is None:
        raise _infeasible(M)
    search.prove((optimum.bound - scaled.margin) * scaled.unit, M)
    z, support = optimum.point[matrix.z], np.zeros(problem.shape, dtype=bool)
    np.put_along_axis(support, np.argsort(-z, axis=1, kind="stable")[:, : problem.s], True, axis=1)
    scorer.score(scorer.at_support(support))


def _infeasible(box: float | None) -> InfeasibleError:
    within = "" if box is None else f" with coefficients within the assumed box |beta| <= {box:g}"
    return InfeasibleError(f"The edited model is infeasible: no solution meets all its constraints{within}.")


def _tamed(recipe: Recipe, upper: float) -> Recipe:
    """The recipe with any overwhelming penalty lowered. That is a relaxation, so its bounds remain valid."""
    problem = recipe.problem
    curvature = problem.data.xx.mean(axis=0) + problem.alpha
    if recipe.has_bbar and (stiff := (curvature > 0) & (problem.lam > STIFF * curvature)).any():
        recipe = replace(recipe, bbar_weights=np.where(stiff, STIFF * curvature / problem.lam, 1.0))
    if recipe.zbar_form and problem.delta > DECISIVE * upper:
        recipe = replace(recipe, problem=replace(problem, delta=DECISIVE * upper))
    return recipe
