"""`read_solution`: an outside solver's answer to an exported model, ready for `certify`."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from smtl_models.core.errors import InputError
from smtl_models.core.files import PathLike
from smtl_models.core.problem import Problem
from smtl_models.core.refit import refit
from smtl_models.core.validate import Array
from smtl_models.exchange.names import coefficient_names
from smtl_models.formulations.box import natural_size

MAX_BYTES = 1 << 28
INTEGRAL = 1e-4  # how far a solver's z may be from 0 or 1
LEAK = 1e-3  # of the largest coefficient: what may remain off the support through a solver's tolerances
OVERSHOOT = 1e-5  # the same for big_m
# A name and then its value: on one line of text, in CPLEX's XML, or in Gurobi's JSON
ENTRY = re.compile(r"""(?<![\w.])((?:beta|z)_\d\w*)(?:"[^<>{}]*?(?:value=|"X":)\s*"?|[ \t,=]+)([^\s",}]+)""")
NOT_PRIMAL = re.compile(r"^# (?:Dual solution|Basis)", re.MULTILINE)  # HiGHS lists the names again under these
ALL_ZERO = re.compile(r"^objective value:\s*[-+.\d]", re.MULTILINE)  # SCIP leaves out zeros
MODEL_FILE = re.compile(r"^(?:Subject To|COLUMNS)\s*$", re.MULTILINE)


class Candidate(NamedTuple):
    """``coef`` in the user's units and ``support``, each (K, p): the arguments of `certify` after the problem."""

    coef: Array
    support: Array


def read_solution(problem: Problem, path: PathLike) -> Candidate:
    """Read the solution file that Gurobi, SCIP or HiGHS wrote for a model of this problem from `export`.

    Use it as ``certify(problem, *read_solution(problem, path))``. z is rounded, and what leaked through the solver's
    tolerances is set to zero. A master's solution has no coefficients, so its support is refitted.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"read_solution needs the Problem and then the path, got {type(problem).__name__} first.")
    names = coefficient_names(problem)
    values = _values(path, {*names[0], *names[1]})
    beta, z = (np.array([values.get(name, 0.0) for name in each]).reshape(problem.shape) for each in names)
    support = z > 0.5
    for at in np.flatnonzero(np.abs(z - support) > INTEGRAL)[:1]:
        raise InputError(f"{path}: {names[1][at]} is {z.flat[at]:g}, not 0 or 1. Is it the solution of a relaxation?")
    if not any(name.startswith("beta") for name in values):
        beta = refit(problem, support).beta
    weight = np.abs(beta) / natural_size(problem)
    for at in np.flatnonzero(~support & (weight > LEAK * max(weight.max(), 1.0)))[:1]:
        raise InputError(
            f"{path}: {names[0][at]} is {beta.flat[at]:g} although its z is 0. "
            "Solve again with a tighter integrality tolerance or a smaller big_m."
        )
    if problem.big_m is not None and np.abs(beta).max() <= problem.big_m * (1 + OVERSHOOT):
        beta = np.clip(beta, -problem.big_m, problem.big_m)
    return Candidate(problem.data.to_user(np.where(support, beta, 0.0))[0], support)


def _values(path: PathLike, known: set[str]) -> dict[str, float]:
    try:
        if Path(path).stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is larger than the limit for solution files, {MAX_BYTES:,} bytes.")
        text = NOT_PRIMAL.split(Path(path).read_text(encoding="latin-1"))[0]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if MODEL_FILE.search(text):
        raise InputError(f"{path} is a model, not a solver's solution of it.")
    values: dict[str, float] = {}
    for match in ENTRY.finditer(text):
        name, value = match.groups()
        if name not in known:
            raise InputError(f"{path} has the variable {name}, which this problem has not. Is it from other data?")
        try:
            values[name] = float(value)
        except ValueError:
            values[name] = np.nan
        if not np.isfinite(values[name]):
            raise InputError(f"{path}: the value of {name} is {value[:40]!r}, which is not a finite number.")
    if not values and not ALL_ZERO.search(text):
        raise InputError(f"{path} holds no solution: no variable beta_... or z_... has a value there.")
    return values
