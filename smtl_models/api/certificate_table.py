"""What `certify` returns for several candidates."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from smtl_models.core.certificate import Certificate
from smtl_models.core.result import Result

NUMBERS = ("objective", "lower_bound", "gap", "refit_objective", "refit_gap", "assumed_big_m")
VERDICTS = ("is_optimal", "support_is_optimal", "support_is_beaten")


class CertificateTable(pd.DataFrame):
    """A row for each candidate. ``best`` is the best solution found, and ``certificates`` has those of the rows.

    A candidate that could not be scored has no certificate, and its ``reason`` says why.
    """

    _metadata = ["best", "certificates"]  # noqa: RUF012 (pandas' way to declare attributes that are not columns)
    best: Result
    certificates: dict[Any, Certificate]


def certificate_table(outcomes: Mapping[Any, Certificate | str], best: Result) -> CertificateTable:
    """``outcomes`` holds each candidate's certificate, or the reason why it has none."""

    def row(outcome: Certificate | str) -> dict[str, Any]:
        numbers = {name: getattr(outcome, name, None) for name in NUMBERS}
        return (
            {name: math.nan if value is None else float(value) for name, value in numbers.items()}
            | {name: bool(getattr(outcome, name, False)) for name in VERDICTS}
            | {"best_objective": best.objective, "reason": outcome if isinstance(outcome, str) else ""}
        )

    index = pd.Index(list(outcomes), name="candidate", tupleize_cols=False)
    table = CertificateTable(list(map(row, outcomes.values())), index=index)
    table.best = best
    table.certificates = {name: each for name, each in outcomes.items() if isinstance(each, Certificate)}
    return table
