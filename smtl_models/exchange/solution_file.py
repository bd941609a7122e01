"""`read_solution`: an outside solver's answer to an exported model, ready for `certify`."""

import re
import warnings
from typing import NamedTuple

import numpy as np

from smtl_models.core.errors import DataWarning, InputError, listing
from smtl_models.core.files import PathLike
from smtl_models.core.problem import Problem
from smtl_models.core.refit import refit
from smtl_models.core.validate import Array
from smtl_models.exchange.names import coefficient_names
from smtl_models.exchange.solution_layouts import Listing, read_listing
from smtl_models.exchange.stated_objective import CBC_MISREADS, disagreement
from smtl_models.formulations.box import natural_size

INTEGRAL = 1e-4  # how far a solver's z may be from 0 or 1
LEAK = 1e-3  # of the largest coefficient: what may remain off the support through a solver's tolerances
OVERSHOOT = 1e-5  # the same past big_m or a sign
EMPTY = 1e-4  # relative: how far a stated objective may be from the empty model's
IN_A_MASTER = re.compile(r"Constant|quadobjvar|qmatrixvar|eta_\d+")  # all that is nonzero at the empty support


class Candidate(NamedTuple):
    """``coef`` in the user's units and ``support``, each (K, p): the arguments of `certify` after the problem."""

    coef: Array
    support: Array


def read_solution(problem: Problem, path: PathLike) -> Candidate:
    """Read the solution file that a solver wrote for a model of this problem from `export`.

    Use it as ``certify(problem, *read_solution(problem, path))``. z is rounded, and what leaked through the solver's
    tolerances is set to zero. A master's solution has no coefficients, so its support is refitted.

    If the file states an objective that is not this problem's at its solution, a DataWarning says so, with the cause.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"read_solution needs the Problem and then the path, got {type(problem).__name__} first.")
    found, rules = read_listing(path), problem.rules
    names = _names(problem, found, path)
    beta, z = (np.array([found.values.get(name, 0.0) for name in each]).reshape(problem.shape) for each in names)
    for at in np.flatnonzero(np.abs(z - (z > 0.5)) > INTEGRAL)[:1]:
        raise InputError(
            f"{path}: {names[1][at]} is {z.flat[at]:g}, not 0 or 1. Is it the solution of a relaxation?"
            + f" {CBC_MISREADS}" * (found.by_cbc and found.has_beta)
        )
    support, size = (z > 0.5) & ~rules.adjusted, natural_size(problem)
    for wrong, what in (
        (rules.required & ~support, "0, but is required"),
        (rules.excluded & support, "1, but is excluded"),
    ):
        for at in np.flatnonzero(wrong)[:1]:
            raise InputError(f"{path}: {names[1][at]} is {what}. Is it from a model without that rule?")
    if not found.has_beta:
        beta = refit(problem, support).beta
    weight = np.abs(beta) / size * ~rules.adjusted
    for at in np.flatnonzero(~support & (weight > LEAK * max(weight.max(), 1.0)))[:1]:
        raise InputError(
            f"{path}: {names[0][at]} is {beta.flat[at]:g} although its z is 0. "
            + (CBC_MISREADS if found.by_cbc else "Solve again with a tighter integrality tolerance or a smaller big_m.")
        )
    _check_whole(found, names, path)
    if doubt := disagreement(problem, found, beta, z * ~rules.adjusted):
        warnings.warn(f"{path} {doubt}", DataWarning, stacklevel=2)
    limited = np.clip(beta, rules.lower, rules.upper)
    beta = np.where(np.abs(beta - limited) <= OVERSHOOT * np.where(limited == 0, size, np.abs(limited)), limited, beta)
    return Candidate(problem.data.to_user(np.where(support, beta, 0.0))[0], support | rules.adjusted)


def _names(problem: Problem, found: Listing, path: PathLike) -> tuple[list[str], list[str]]:
    """The names of beta and z in the file, once it is clear that it is a whole solution of a model of this problem."""
    if not found.values:
        _check_empty(problem, found, path)
    beta, z = max(
        (coefficient_names(problem, shared) for shared in (problem.common_support, not problem.common_support)),
        key=lambda names: len(found.values.keys() & set(names[1])),
    )
    known = {*beta, *z}
    for name in (name for name in found.values if name not in known):
        raise InputError(f"{path} has the variable {name}, which this problem has not. Is it from other data?")
    return beta, z


def _check_whole(found: Listing, names: tuple[list[str], list[str]], path: PathLike) -> None:
    """A file that lists zeros lists everything."""
    if found.sparse or all(found.values.values()):
        return
    for name in (name for name in names[1] + names[0] * found.has_beta if name not in found.values):
        raise InputError(f"{path} lists zeros but has no value for {name}. Is it cut short, or from a smaller problem?")


def _check_empty(problem: Problem, found: Listing, path: PathLike) -> None:
    """A layout that leaves out zeros shows nothing of the empty model, so something else must show that it is that."""
    nothing = f"{path} holds no solution of this problem: no variable beta_... or z_... has a value there"
    if not found.sparse or np.isnan(found.objective):
        raise InputError(f"{nothing}.")
    empty = problem.data.empty
    is_master = any(name.startswith("eta_") for name in found.others) and all(map(IN_A_MASTER.fullmatch, found.others))
    if not is_master and abs(found.objective - empty) > EMPTY * empty:
        others = f" It has {listing(found.others)}." if found.others else ""
        raise InputError(f"{nothing}, and its objective {found.objective:g} is not the empty model's.{others}")
