"""What the worker process does for a Problem, or for a model that is known to equal one."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.core.refit import Solution, refit
from smtl_models.core.validate import Array
from smtl_models.exchange.box_rows import with_box
from smtl_models.exchange.build import build, matrix_of
from smtl_models.exchange.matrix import Matrix
from smtl_models.formulations.box import Box, choose_box, natural_size, usable
from smtl_models.formulations.spec import FormulationSpec
from smtl_models.heuristics.restarts import improving_supports
from smtl_models.solvers.mip.cutting_planes import STUCK, CuttingPlaneLoop
from smtl_models.solvers.mip.engines import get_engine
from smtl_models.solvers.mip.polish import SolutionPolisher
from smtl_models.solvers.mip.safeguards import HandOverError, is_small
from smtl_models.solvers.search import Search

GROWTH = 10.0  # by which an assumed box is enlarged
TOUCHING = 1 - 1e-6
STIFF = 1e5  # lam may be this many times a feature's own curvature before rounding hides the loss
DECISIVE = 4.0  # with delta this many times the incumbent's objective, any two different supports cost more
NARROWEST = 1e-4  # natural sizes: a limit nearer to zero is widened, to keep it clear of a solver's tolerances
ILL_CONDITIONED = "The data is too ill-conditioned for the solver's bound on this model to be trusted."
NO_BOX = "No box around the coefficients could be proved that is narrow enough for a MIP solver."
LEFT_BOX = "Refitted, the solver's solution lies outside the assumed box M = {:g}, so its bound says nothing of it."


class Prebuilt(NamedTuple):
    """An unedited model of a specification: its ``matrix``, the ``M`` in it, and the same M if it is ``assumed``."""

    matrix: Matrix
    M: float | None
    assumed: float | None


def solve_problem(search: Search, engine: str, spec: FormulationSpec, model: Prebuilt | None = None) -> list[Array]:
    """Solve the problem as posed, and return the supports at which a master was cut.

    The ``model`` is used if its numbers are safe. Raises HandOverError if the engine's bound could not be trusted.
    """
    guarded, visited = search.controls.safeguards, list[Array]()
    patient = not (guarded and is_small(search.problem))  # a small problem that stalls is handed over
    if guarded and (capped := _cap_penalties(spec, search.upper)) is not spec:
        spec, model = capped, None
    if spec.name == "oa_master":
        finished = _solve_master(search, engine, model.matrix if model else matrix_of(spec), visited, patient)
    elif guarded:
        finished = _solve_in_box(search, engine, spec, model, patient)
    else:
        finished = _solve_as_exported(search, engine, model or _exported(search, spec))
    if not finished:
        search.note(STUCK)
    return visited


def _solve_master(search: Search, engine: str, matrix: Matrix, visited: list[Array], patient: bool) -> bool:
    """False if it stalls. The cuts are no larger than the objective, whatever the data."""
    while True:
        seeds, polisher = [*visited, search.best.support], SolutionPolisher(search, matrix, False)
        visited.clear()
        polisher.visited, loop = visited, CuttingPlaneLoop(polisher, engine)
        if not loop.run(seeds, patient):
            return False
        if search.done or not loop.needs_rescaling:
            return True


def _solve_in_box(search: Search, engine: str, spec: FormulationSpec, model: Prebuilt | None, patient: bool) -> bool:
    """Solve a model of the coefficients, within a usable box. False if it stalls.

    `sos1` needs no box to state the problem, but a solver's bound on it is trusted only within one, as on the others.
    """
    problem, at_least = search.problem, 0.0
    if get_engine(engine).is_unreliable_on(problem):
        raise HandOverError(ILL_CONDITIONED)
    while search.remaining:
        box = choose_box(problem, search.best, at_least)
        if not usable(problem, box.limit) or (box.assumed is not None and not patient):
            raise HandOverError(NO_BOX)
        if model is None:
            M = problem.big_m or 1.0
            model = Prebuilt(matrix_of(spec, M if spec.needs_box else problem.big_m), M, None)
        polisher = SolutionPolisher(search, _boxed(problem, model.matrix, model.M or 1.0, box), False, box.limit)
        loop = CuttingPlaneLoop(polisher, engine, box.assumed)
        if not loop.run([search.best.support], patient):
            return False
        if box.assumed is not None and np.abs(search.best.beta).max() >= TOUCHING * box.assumed:
            at_least = GROWTH * box.assumed
        elif not loop.needs_rescaling:
            break
    return True


def _exported(search: Search, spec: FormulationSpec) -> Prebuilt:
    """The model that `export` writes. The heuristic sizes its M there, so it does even for a cold start."""

    def start() -> Solution:
        if not search.controls.cold:
            return search.best
        *_, support = improving_supports(search.problem, deadline=search.deadline)
        return refit(search.problem, support)

    model = build(spec, "pyomo", start, None)[1]
    assert model is not None
    return Prebuilt(model.matrix, model.origin.M, model.assumed_big_m)


def _solve_as_exported(search: Search, engine: str, model: Prebuilt) -> bool:
    while True:
        loop = CuttingPlaneLoop(SolutionPolisher(search, model.matrix, False), engine, model.assumed)
        finished = loop.run([search.best.support])
        if loop.left_box:
            search.note(LEFT_BOX.format(model.assumed))
        if not finished or search.done or loop.left_box or not loop.needs_rescaling:
            return finished


def _boxed(problem: Problem, matrix: Matrix, M: float, box: Box) -> Matrix:
    """The model with the box in place of M. A model with SOS sets takes it as bounds on beta."""
    widened = np.minimum(np.maximum(box.limit, NARROWEST * natural_size(problem)), problem.big_m or math.inf)
    limit = np.where(box.limit > 0, widened, 0.0)
    if matrix.sos and matrix.beta is not None:
        return matrix.within(matrix.beta, -limit, limit)
    return with_box(matrix, M, limit)


def _cap_penalties(spec: FormulationSpec, upper: float) -> FormulationSpec:
    """The specification with any overwhelming penalty lowered. That is a relaxation, so its bounds remain valid."""
    problem = spec.problem
    curvature = problem.data.xx.mean(axis=0) + problem.alpha
    if spec.has_bbar and (stiff := problem.lam > STIFF * curvature).any():
        spec = replace(spec, bbar_weights=np.where(stiff, STIFF * curvature / problem.lam, 1.0))
    if spec.zbar_form and problem.delta > DECISIVE * upper:
        spec = replace(spec, problem=replace(problem, delta=DECISIVE * upper))
    return spec
