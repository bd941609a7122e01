"""Seeds for the MIP solvers alone: well-conditioned data on which they must branch, and models of a user's own.

Of every six seeds, two give the built-in formulations of such data, three give a conic model of it, and one gives a
model of the campaign's awkward data, attached as if a user had written it.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

import smtl_models as sm
from soundness.checks import Finding, Judge
from soundness.deep import PoolJudge
from soundness.exact import Point
from soundness.families import power
from soundness.instances import Instance, generate
from soundness.plans import mip_options
from soundness.runs import MIP, Run

FIRST_SEED = 900_000_000
PATHS = ("engine alone", "own perspective", "own conic loss", "own atoms", "engine alone", "attached")
TAKE_CONES = ("gurobi", "scip", "cplex")
SECONDS = 3.0  # ample: most take a few tenths


class _ModelJudge(Judge):
    """A model's solution is as accurate as Clarabel, so only its bounds and its status are judged."""

    def _objective(self, result: sm.Result) -> Iterator[Finding]:
        return iter(())

    _feasibility = _intercepts = _objective


class _OrdinaryJudge(_ModelJudge, PoolJudge):
    def optimum(self, box: float | None) -> Point:
        inside = box is None or np.abs(self.best.beta.astype(float)).max() <= box
        return self.best if inside else replace(self.best, objective=np.inf)


def setting(seed: int, solvers: Collection[str]) -> tuple[Instance, Judge, list[Run]]:
    path, rng = PATHS[seed % len(PATHS)], np.random.default_rng([seed, 4])
    instance = generate(seed) if path == "attached" else _ordinary(seed, rng, plain=path != "engine alone")
    judge = (_ModelJudge if path == "attached" else _OrdinaryJudge)(instance.problem())
    runs = [_run(rng, instance, solver, path) for solver in MIP]
    takers = MIP if path == "engine alone" else TAKE_CONES
    return instance, judge, [run for run in runs if run.solver in solvers and run.solver in takers]


def _run(rng: Generator, instance: Instance, solver: str, path: str) -> Run:
    gap, options = float(rng.choice([1e-6, 1e-4, 0.01], p=[0.25, 0.65, 0.1])), mip_options(rng, instance, solver)
    model = {} if path == "engine alone" else options if path == "attached" else {"seed": instance.seed}
    options = (options if path == "engine alone" else {}) | {"threads": 1, "cold": bool(rng.random() < 0.7)}
    return Run(solver, path, gap, SECONDS, hurried=True, options=options, model=model)


def _ordinary(seed: int, rng: Generator, plain: bool) -> Instance:
    """Correlated features that all matter a little, and a weak signal. A ``plain`` one has only alpha and delta."""
    K, p, s = int(rng.choice([1, 2, 2, 2, 3])), int(rng.integers(6, 12)), int(rng.integers(2, 6))
    loadings, shared = rng.normal(size=(3, p)) * rng.choice([0.3, 0.6, 1.0]), rng.normal(size=p)
    X = [rng.normal(size=(n, p)) + rng.normal(size=(n, 3)) @ loadings for n in rng.integers(25, 60, K)]
    y = [each @ (shared + rng.normal(size=p)) + power(rng, 0, 1) * rng.normal(size=len(each)) for each in X]
    standardize = bool(rng.random() < 0.7)
    size = 1.0 if standardize else float(np.var(y[0]))
    settings = {"s": s, "alpha": float(power(rng, -3, -0.5)), "delta": size * float(power(rng, -3, -1.5))}
    settings |= {"standardize": standardize, "common_support": bool(not plain and rng.random() < 0.2)}
    if not plain and rng.random() < 0.4:
        settings["lam"] = float(power(rng, -2, 0))
    return Instance(seed, ("well-conditioned",), tuple(X), tuple(y), settings)
