"""The runs made on one instance. They follow from its seed, whichever solvers are asked for."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from soundness.families import power
from soundness.instances import Instance
from soundness.paths import PATHS, POOL_PATHS
from soundness.runs import MIP, OWN, Run

PATHS_AN_INSTANCE = 5
OWN_SECONDS = 2.0  # ample: most of these problems take a few hundredths
MIP_SECONDS = 1.0
MUST_PROVE = ("solve", "plain")  # on the other paths a proof may take long, so they are stopped sooner
HOBBLED_SECONDS = 0.3


def plan(instance: Instance, solvers: Collection[str]) -> list[Run]:
    rng = np.random.default_rng([instance.seed, 1])
    runs = [_run(rng, instance, solver, "solve") for solver in OWN]
    for path in rng.permutation(list(PATHS))[:PATHS_AN_INSTANCE].tolist():
        runs.append(_run(rng, instance, "pool" if path in POOL_PATHS and rng.random() < 0.6 else "oa-tree", path))
    rng = np.random.default_rng([instance.seed, 2])
    runs += [_mip_run(rng, instance, solver) for solver in MIP]
    return [run for run in runs if run.solver in solvers]


def _mip_run(rng: Generator, instance: Instance, solver: str) -> Run:
    """A solver that is alone runs in this process, where Ctrl-C cannot pass its callbacks.

    It closes a gap of zero only by cutting supports off one at a time, so it is then stopped sooner.
    """
    path = str(rng.choice(["solve", "plain", "engine alone"], p=[0.15, 0.1, 0.75]))
    run = _run(rng, instance, solver, path)
    if path != "engine alone":
        return run
    seconds = run.time_limit if run.gap else min(run.time_limit, HOBBLED_SECONDS / 2)
    return replace(run, interrupt_at=None, time_limit=seconds, options=run.options | {"threads": 1})


def _run(rng: Generator, instance: Instance, solver: str, path: str) -> Run:
    stop = rng.choice(["none", "clock", "interrupt"], p=[0.8, 0.06, 0.14] if solver in OWN else [0.9, 0.05, 0.05])
    ample, short = (OWN_SECONDS, power(rng, -3.5, -1.7)) if solver in OWN else (MIP_SECONDS, power(rng, -1.5, -0.5))
    ample = HOBBLED_SECONDS if path not in MUST_PROVE and solver in OWN else ample
    return Run(
        solver,
        path,
        gap=float(rng.choice([0.0, 1e-4, 0.01, 0.2], p=[0.4, 0.4, 0.1, 0.1])),
        time_limit=round(float(short), 4) if stop == "clock" else ample,
        start=_poor_start(rng, instance) if rng.random() < (0.4 if path == "solve" else 0.8) else None,
        effort=0 if path == "solve" and rng.random() < 0.7 else None,
        hurried=bool(stop == "clock") or path not in MUST_PROVE,
        interrupt_at=int(rng.integers(1, 9)) if stop == "interrupt" else None,
        options=mip_options(rng, instance, solver) if solver in MIP else {},
    )


def _poor_start(rng: Generator, instance: Instance) -> tuple[tuple[int, ...], ...]:
    """Features drawn at random."""
    K, p, s = len(instance.y), instance.X[0].shape[1], instance.settings["s"]
    rows = [tuple(sorted(rng.permutation(p)[: rng.integers(min(s, 1), s + 1)].tolist())) for _ in range(K)]
    return (rows[0],) * K if instance.settings["common_support"] else tuple(rows)


def mip_options(rng: Generator, instance: Instance, solver: str) -> dict[str, Any]:
    """Each option is left at its default some of the time."""
    choices: dict[str, list[str | None]] = {"zbar": [None, "linear", "quadratic"]}
    if solver == "oa":
        choices["master"] = [None, "highs", "gurobi", "scip", "cplex"]
    else:
        choices["loss"] = [None, "gram", "residual", "qr"]
    if solver in ("gurobi", "scip", "cplex"):
        choices["formulation"] = [None, "big_m", "sos1"] + ["perspective"] * 2 * ("alpha" in instance.settings)
    drawn = {name: values[rng.integers(len(values))] for name, values in choices.items()}
    return {name: value for name, value in drawn.items() if value is not None}
