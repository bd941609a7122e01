"""Counts of the campaign's runs and findings."""

from collections.abc import Sequence

import pandas as pd

from soundness.campaign import Record
from soundness.checks import COUNTED_APART, FAILURES


def counts(records: Sequence[Record]) -> pd.DataFrame:
    """A row for each family, solver and path, and one for all. A run on mixed data counts in both its families."""
    columns = ["runs", "audited claims", "proved", "failed", *FAILURES, *COUNTED_APART]
    rows: dict[tuple[str, str], dict[str, int]] = {("total", "all"): dict.fromkeys(columns, 0)}
    for record in records:
        marks = {"runs": True, "proved": record.status.startswith("optimal"), "failed": record.failed}
        marks["audited claims"] = record.audited.total()
        marks |= {finding.kind: True for finding in record.findings}
        groups = [("family", name) for name in record.families]
        for group in (*groups, ("solver", record.run.solver), ("path", record.run.path), ("total", "all")):
            row = rows.setdefault(group, dict.fromkeys(columns, 0))
            for name, mark in marks.items():
                row[name] += mark
    table = pd.DataFrame([{"by": by, "name": name, **row} for (by, name), row in sorted(rows.items())])
    return table.drop(columns=[kind for kind in FAILURES if kind != "false bound" and not table[kind].any()])
