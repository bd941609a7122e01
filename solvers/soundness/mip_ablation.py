"""What each safeguard earns: the campaign's runs of one MIP solver, made again with that safeguard off.

PYTHONPATH=solvers python -m soundness.mip_ablation SOLVER [--without NAME ...] [--seed N] [--seeds N]

On these seeds the bound is false without the safeguard, and not with it:

    gurobi  everything          60061, 60101, 60157
    gurobi  usable-box          60913
    gurobi  capped-penalties    61096, 61190
    gurobi  negligible-squares  60591, 61475, 61480
    gurobi  ScaleFlag           10037, 10756, 11823
    cplex   hand-over           2084, 3573, 4206, 4671
    cplex   bounded-cones       900000043, 900000183, 900000357
    scip    bounded-cones       62132

No known safeguard helps HiGHS on seed 10668, or SCIP on seed 60237.
"""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # before NumPy loads

import argparse
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from unittest.mock import patch

from smtl_models.solvers.mip import cutting_planes, jobs
from smtl_models.solvers.mip.engines import all_engines
from soundness.campaign import setting
from soundness.mip_paths import MIP_PATHS
from soundness.paths import execute, prepare

SECONDS = 3.0
FALSE = {"false bound", "false optimal", "refuted"}
SWITCHES = {
    "capped-penalties": (jobs, "_cap_penalties", lambda recipe, upper: recipe),
    "negligible-squares": (cutting_planes, "without_negligible_squares", lambda matrix: matrix),
    "bounded-cones": (cutting_planes, "with_bounded_cones", lambda matrix: matrix),
    "usable-box": (jobs, "usable", lambda problem, limit: True),
}


def names(solver: str) -> list[str]:
    """What can be switched off: nothing, everything, the engine's own safeguards, and those of all engines."""
    engine = all_engines()[solver]
    forced = [name for settings in engine.parameters.safeguards.values() for name in settings]
    return ["nothing", "everything", *forced, *["hand-over"] * engine.fails_if_ill_conditioned, *SWITCHES]


@contextmanager
def without(solver: str, name: str) -> Iterator[None]:
    """Switch one safeguard off, for runs that are made in this process."""
    engine = all_engines()[solver]
    kept = {
        case: {setting: value for setting, value in settings.items() if setting != name}
        for case, settings in engine.parameters.safeguards.items()
    }
    fails = engine.fails_if_ill_conditioned and name != "hand-over"
    weaker = replace(engine, parameters=replace(engine.parameters, safeguards=kept), fails_if_ill_conditioned=fails)
    with patch.object(*SWITCHES[name]) if name in SWITCHES else patch.dict(all_engines(), {solver: weaker}):
        yield


def outcomes(seed: int, solver: str, switched_off: list[str]) -> Iterator[tuple[str, str]]:
    """For each safeguard, how the seed's run ends without it: "false", "proved", "open" or "not run"."""
    instance, judge, runs = setting(seed, [solver])
    for run in runs:
        path = run.path if run.path in MIP_PATHS else "engine alone"
        run = replace(run, path=path, interrupt_at=None, gap=run.gap or 1e-4, time_limit=SECONDS)
        for name in switched_off:
            options = run.options | {"threads": 1, "safeguards": name != "everything"}
            with without(solver, name):
                outcome = execute(instance.problem(), replace(run, options=options))
            kinds = {finding.kind for finding in judge.findings(run, outcome)}
            proved = outcome.result is not None and outcome.result.status.startswith("optimal")
            ran = not kinds & {"not run", "refused"}
            yield name, "false" if kinds & FALSE else "not run" if not ran else "proved" if proved else "open"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m soundness.mip_ablation", description=__doc__.splitlines()[0])
    parser.add_argument("solver", choices=all_engines())
    parser.add_argument("--without", nargs="+", metavar="NAME", help="(default: each safeguard in turn)")
    parser.add_argument("--seed", type=int, default=0, help="the first seed (default: 0)")
    parser.add_argument("--seeds", type=int, default=1000, help="how many (default: 1000)")
    given = parser.parse_args()
    if unknown := set(given.without or ()) - set(names(given.solver)):
        parser.error(f"unknown safeguard {unknown.pop()!r}; choose from {', '.join(names(given.solver))}")
    counts = {name: Counter[str]() for name in given.without or names(given.solver)}
    prepare()
    for seed in range(given.seed, given.seed + given.seeds):
        for name, ending in outcomes(seed, given.solver, list(counts)):
            counts[name][ending] += 1
            if ending == "false":
                print(f"seed {seed}: a false bound without {name}", flush=True)
    for name, count in counts.items():
        print(f"without {name}: {dict(sorted(count.items()))}")


if __name__ == "__main__":
    main()
