"""The bench: seeded speed comparisons, each with a table and a plot. docs/performance.md leads to the figures.

python solvers/bench.py [SUITE ...] [--data FOLDER] [--out FOLDER] [--quick]
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"  # before NumPy loads: BLAS gets one thread; the peers keep their defaults

import argparse
import sys
from pathlib import Path

from suites import ablation, answers, classic, exact, field, heuristic, modelling, real, soundness, threads
from suites.harness import Options, machine, publish, warm_up

SUITES = {
    "field": field.usual,
    "field-hard": field.hard,
    "field2": field.multi_target,
    "classic": classic.subsets,
    "threads": threads.speed_up,
    "ablation": ablation.each_technique_off,
    "answers": answers.lists_and_necessities,
    "table3": exact.table3,
    "table3-peers": exact.table3_peers,
    "large": exact.large,
    "no-box": exact.no_box,
    "backends": exact.backends,
    "cplex": exact.cplex,
    "one-task": exact.one_task,
    "choice": exact.choice,
    "limits": exact.limits,
    "real": real.proofs,
    "rules": real.rules,
    "abess": real.beside_abess,
    "heuristic": heuristic.scaling,
    "cv": heuristic.cross_validation,
    "export": modelling.export,
    "soundness": soundness.long_run,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="toy sizes that only check for errors")
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="the real data sets (default: the bundled one)")
    parser.add_argument("--out", type=Path, default=Path("bench-results"), metavar="FOLDER")
    given = parser.parse_args()
    if unknown := [name for name in given.suites if name not in SUITES]:
        parser.error(f"unknown suite {unknown[0]!r}; choose from {', '.join(SUITES)}")
    if given.data is not None and not given.data.is_dir():
        parser.error(f"{given.data} is not a folder")
    try:
        given.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot write to {given.out}: {error.strerror}")
    print(machine(), end="\n\n")
    failed = False
    try:
        warm_up()
        for name in given.suites or SUITES:
            report = SUITES[name](Options(given.quick, given.data))
            publish(name, report, given.out)
            if isinstance(report, soundness.Failed):
                print(f"The suite {name} failed: {report.reason}.", file=sys.stderr)
                failed = True
    except KeyboardInterrupt:
        print(f"Interrupted. The suites that finished are in {given.out}.", file=sys.stderr)
        return 130
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
