"""Check the solvers' certificates against exhaustive search on seeded, awkward problems.

PYTHONPATH=solvers python -m soundness [--seed N] [--runs N] [--seconds S] [--solvers NAME ...] [--jobs N] [--replay N]
"""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # before NumPy loads: tiny matrices gain nothing from threads

import argparse
import math
import sys
import time
import traceback
from collections import Counter

from soundness import deep, stress
from soundness.audit import Auditor
from soundness.campaign import campaign, perform, questions, setting
from soundness.checks import Judge
from soundness.instances import Instance
from soundness.runs import MIP, OWN, Run
from soundness.tally import counts

GROUPS = {"own": OWN, "mip": MIP} | {name: (name,) for name in OWN + MIP}
DEFAULT_RUNS = 1000


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m soundness", description=__doc__.splitlines()[0])
    kinds = f"deep problems begin at {deep.SEEDS.start}, and stress problems at {stress.SEEDS.start}"
    parser.add_argument("--seed", type=int, default=0, help=f"the first seed (default: 0); {kinds}")
    parser.add_argument("--runs", type=int, help=f"stop after so many runs (default: {DEFAULT_RUNS}, unless --seconds)")
    parser.add_argument("--seconds", type=float, help="stop after this long")
    parser.add_argument("--solvers", nargs="+", choices=GROUPS, default=["own"], help="(default: own)")
    parser.add_argument("--jobs", type=int, default=1, help="processes (default: 1)")
    parser.add_argument("--replay", type=int, metavar="SEED", help="show everything about one seed")
    given = parser.parse_args(arguments)
    for name, least in (("seed", 0), ("replay", 0), ("runs", 1), ("jobs", 1), ("seconds", 1)):
        if (value := getattr(given, name)) is not None and not value >= least:
            parser.error(f"--{name} must be at least {least}")
    solvers = {name for group in given.solvers for name in GROUPS[group]}
    if given.replay is not None:
        instance, judge, runs = setting(given.replay, solvers)
        with stress.caps(instance):
            return replay(instance, judge, runs, solvers)
    limits = {"runs": given.runs or (math.inf if given.seconds else DEFAULT_RUNS), "seconds": given.seconds or math.inf}
    records, started, stopped = [], time.monotonic(), False
    try:
        for record in campaign(given.seed, solvers, jobs=given.jobs, **limits):
            records.append(record)
            if record.worth_showing:
                print(record, flush=True)
    except KeyboardInterrupt:
        stopped = True
    failed, seeds = sum(record.failed for record in records), len({record.seed for record in records})
    print(f"\n{counts(records).to_string(index=False)}\n")
    print("Claims audited:", dict(sum((record.audited for record in records), Counter())))
    print("Runs that used each technique:", dict(Counter(name for record in records for name in +record.used)))
    seconds = time.monotonic() - started
    print(f"{len(records)} runs on {seeds} seeds from {given.seed} in {seconds:.0f} s: {failed} failed.")
    return 1 if failed else 130 if stopped else 0


def replay(instance: Instance, judge: Judge, runs: list[Run], solvers: set[str]) -> int:
    seed, failed = instance.seed, False
    print(f"{instance}\noptimum {judge.best.objective:.15g}, empty model {judge.exact.empty:.6g}, at")
    print(judge.best.beta.astype(float))
    for run in runs:
        auditor = Auditor(judge.problem, judge.exact, seed)
        outcome = perform(instance, run, auditor)
        print(f"\n{run}: {outcome.seconds:.3f} s")
        if (result := outcome.result) is not None:
            features = [row.nonzero()[0].tolist() for row in result.support]
            print(f"  {result.status}, objective {result.objective:.15g} on {features}", *result.notes, sep="\n  ")
        for bound, box in list(dict.fromkeys(outcome.bounds))[-8:]:
            print(f"  bound {bound:.15g}" + ("" if box is None else f" within {box:.6g}"))
        if outcome.error is not None:
            traceback.print_exception(outcome.error, file=sys.stdout)
        for finding in (*judge.findings(run, outcome), *auditor.findings()):
            print(f"  {finding.kind.upper()}: {finding.detail}")
            failed |= finding.fails
    for run, check in questions(instance, solvers):
        findings = check(instance, judge, run)[2]
        print(f"\n{run}", *(f"{finding.kind.upper()}: {finding.detail}" for finding in findings), sep="\n  ")
        failed |= any(finding.fails for finding in findings)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
