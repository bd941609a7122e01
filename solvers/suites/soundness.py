"""The long run of the soundness campaign."""

import os
import sys
from dataclasses import dataclass

import pandas as pd
from soundness import deep, mip_seeds, stress
from soundness.campaign import campaign
from soundness.runs import MIP, OWN
from soundness.tally import counts

from suites.harness import Options, Report

RUNS = {  # by the solvers and the first seed
    (OWN, 0): 36_000,
    (OWN, deep.SEEDS.start): 1_000,
    (OWN, stress.SEEDS.start): 11_000,
    (MIP, 0): 2_000,
    (MIP, mip_seeds.FIRST_SEED): 500,
}
QUICK_RUNS = {(OWN, 0): 40, (MIP, 0): 1}


@dataclass(frozen=True)
class Failed(Report):
    """A report that is published like any other, after which the bench ends with an error."""

    reason: str


def long_run(options: Options) -> Report:
    """Counts by family, solver and path. Each run with a finding is printed as it ends, with its seed."""
    jobs, records = 1 if options.quick else os.cpu_count() or 1, []
    for (solvers, first), runs in (QUICK_RUNS if options.quick else RUNS).items():
        for record in campaign(first, solvers, runs=runs, jobs=jobs):
            records.append(record)
            if record.worth_showing:
                print(record, file=sys.stderr, flush=True)
    rows = [
        {
            "case": record.run.path,
            "solver": record.run.solver,
            "seconds": record.seconds,
            "status": record.status,
            "seed": record.seed,
            "families": "+".join(record.families),
            "findings": "; ".join(finding.kind for finding in record.findings),
        }
        for record in records
    ]
    failed = sum(record.failed for record in records)
    tables = pd.DataFrame(rows), counts(records)
    return Failed(*tables, f"{failed} of {len(records)} runs broke a check") if failed else Report(*tables)
