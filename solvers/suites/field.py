"""The models that users would ask to certify, at the default settings and so on every core."""

import pandas as pd

from suites.field_cases import CASES, MULTI_TARGET_CASES, Case
from suites.harness import Options, Report, Row, below_known, timed_solve

SECONDS = 20
QUICK_SECONDS = 0.3
GAPS = (0.01, 0.05, 0.25)


def usual(options: Options) -> Report:
    return _run([case for case in CASES if not case.hard], options)


def hard(options: Options) -> Report:
    return _run([case for case in CASES if case.hard], options)


def multi_target(options: Options) -> Report | str:
    if options.quick or options.data is None:
        return "it needs --data, and has no quick form"
    return _run(MULTI_TARGET_CASES, options)


def _run(cases: list[Case], options: Options) -> Report:
    if options.quick:
        cases = [case for case in cases if case.data == "tecator"][:1]
    rows = []
    for case in cases:
        if (problem := case.problem(options.data)) is not None:
            run = timed_solve(problem, "auto", time_limit=QUICK_SECONDS if options.quick else SECONDS, threads=None)
            rows.append(below_known(run | {"case": case.label, "best_known": case.best_known}))
    runs = pd.DataFrame(rows)
    table = runs[["case", "chosen", "status"]].assign(
        gap=runs.gap.map("{:.2%}".format),
        seconds=runs.seconds,
        radius=runs.radius.map(lambda radius: "" if pd.isna(radius) else f"{radius:.0f}"),
        **{"over best known": (runs.objective / runs.best_known - 1).round(5).add(0).map("{:+.3%}".format)},
    )
    return Report(runs, table, summary=pd.DataFrame([_counts(runs)]))


def _counts(runs: pd.DataFrame) -> Row:
    """A bound that assumes a box counts towards no gap."""
    boxed = runs.assumed_big_m.notna()
    within = {f"within {gap:.0%}": (runs.gap.le(gap) & ~boxed).sum() for gap in GAPS}
    return {"cases": len(runs), "proved": runs.status.eq("optimal").sum(), **within, "in an assumed box": boxed.sum()}
