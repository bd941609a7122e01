"""Reading a table of runs, as `compare` returns it or as it comes back from a file, for summaries and profiles."""

from __future__ import annotations

import csv
import gzip
import math
import os
import re
import warnings
import zlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from smtl_models.core.errors import DataWarning, InputError, listing
from smtl_models.core.status import Status
from smtl_models.text.escaping import unescape_formula

if TYPE_CHECKING:
    import pandas as pd

VARIANTS = ("formulation", "loss", "zbar")  # the options that give a solver several rows
CONFLICT, FAILED, INEXACT, REFUSED, SKIPPED = "conflict", "failed", "inexact", "refused", "skipped"
NOT_RUN = (REFUSED, "missing", "unlicensed", "broken")
WITH_RESULT = tuple(status.value for status in Status if status != Status.INTERRUPTED)
STATUSES = (*WITH_RESULT, Status.INTERRUPTED.value, CONFLICT, FAILED, INEXACT, SKIPPED, *NOT_RUN)
NAMES = ("instance", "solver", *VARIANTS, "fingerprint")
NEEDED = ("solver", "status", "runtime")


def label(solver: str, variant: Mapping[str, str]) -> str:
    """A row's name, such as "highs" or "gurobi (big_m, loss=gram)"."""
    parts = [value if option == "formulation" else f"{option}={value}" for option, value in variant.items() if value]
    return f"{solver} ({', '.join(parts)})" if parts else solver


def is_credited(solver: str, ran: str) -> bool:
    """Whether a run's outcome is the named solver's own work. `auto` stands for whichever solver it chose."""
    return ran == solver or solver == "auto"


def ran_by_reason(solver: str, status: str, loss: str, reason: str) -> str:
    """The column ``ran`` for a table from before it was added. Any substitute was then named in the reason."""
    if status in (SKIPPED, *NOT_RUN):
        return ""
    if chosen := re.match(r"Chose (\S+): ", reason):
        return chosen[1]
    if "scored one by one instead" in reason:
        return "exhaustive search"
    if "outer-approximation master instead" in reason:
        return "oa"
    if "which Clarabel solved" in reason:
        return "clarabel"
    return label(solver, {"loss": "gram"}) if loss and "given the Gram form" in reason else solver


def check_run(status: str, runtime: float | None, safeguards: str) -> bool:
    """Raise ValueError if these cannot be a run's cells. Returns whether it had the safeguards."""
    if status not in STATUSES:
        raise ValueError(f"{status!r} is no status")
    if status in WITH_RESULT and not (runtime is not None and 0 <= runtime < math.inf):
        raise ValueError(f"it ended {status} but has no valid runtime")
    if safeguards.lower() not in ("true", "false"):
        raise ValueError(f"safeguards is {safeguards!r}, and not True or False")
    return safeguards.lower() == "true"


def read_runs(table: Any, in_box: bool = False) -> pd.DataFrame:
    """The runs of a table, or of the file at a path, with a plain index and four more columns.

    ``label`` is the solver with those options in which its rows differ. ``case`` numbers the instances. ``credited``
    says whether that solver really ran, and ``solved`` whether it also proved the gap; within an assumed box, that
    counts only if ``in_box``.
    """
    runs = _flat(_read_file(table) if isinstance(table, str | os.PathLike) else table)
    if lacking := [name for name in NEEDED if name not in runs]:
        raise InputError(f"The table lacks the column(s) {listing(lacking)}. It should come from compare.")
    if runs.empty:
        raise InputError("The table has no runs.")
    for name in (*NAMES, "status", "reason"):
        runs[name] = [_text(cell) for cell in runs[name]] if name in runs else ""
    runs["safeguards"] = ["" if guarded else "False" for guarded in _checked(runs)]  # as a label shows it
    options = [*VARIANTS, "safeguards"]
    varied = runs.groupby("solver")[options].nunique().gt(1).to_dict("index")
    records = runs.to_dict("records")
    runs["label"] = [
        label(run["solver"], {option: run[option] for option in options if varied[run["solver"]][option]})
        for run in records
    ]
    runs["credited"] = [
        is_credited(
            run["solver"],
            _text(run.get("ran", "")) or ran_by_reason(run["solver"], run["status"], run["loss"], run["reason"]),
        )
        for run in records
    ]
    # The fingerprint keeps apart names that a CSV reader has run together, such as "01" and "1".
    runs["case"] = runs.groupby(["instance", "fingerprint"], sort=False).ngroup()
    proofs = [Status.OPTIMAL, Status.OPTIMAL_IN_BOX] if in_box else [Status.OPTIMAL]
    runs["solved"] = runs["status"].isin([status.value for status in proofs]) & runs["credited"]
    _warn_if_incomplete(runs)
    return runs


def numbers(runs: pd.DataFrame, column: str) -> pd.Series:
    """A column as floats; all NaN if the table lacks it."""
    import pandas as pd

    if column not in runs:
        return pd.Series(np.nan, runs.index)
    try:
        return pd.to_numeric(runs[column].mask(runs[column].isin([""]))).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The column {column!r} must hold numbers: {error}.") from error


def _checked(runs: pd.DataFrame) -> list[bool]:
    """Whether each run had the safeguards, as all did before the column was added."""
    import pandas as pd

    flags = runs["safeguards"] if "safeguards" in runs else [True] * len(runs)
    guarded = []
    for number, cells in enumerate(zip(runs["status"], numbers(runs, "runtime"), flags, strict=True), start=1):
        try:
            guarded.append(check_run(*cells[:2], "True" if pd.isna(cells[2]) else str(cells[2])))
        except ValueError as error:
            raise InputError(f"Run {number} of the table is damaged: {error}.") from error
    return guarded


def _read_file(path: str | os.PathLike[str]) -> pd.DataFrame:
    """pandas would fill up a line that was cut short, so the lines are split here."""
    import pandas as pd

    name = os.fspath(path)
    delimiter = "\t" if name.lower().removesuffix(".gz").endswith(".tsv") else ","
    opener: Any = gzip.open if name.lower().endswith(".gz") else open
    try:
        with opener(os.path.expanduser(name), "rt", encoding="utf-8-sig", newline="") as file:
            header, *records = list(filter(None, csv.reader(file, delimiter=delimiter, strict=True))) or [[]]
    except (OSError, ValueError, EOFError, zlib.error, csv.Error) as error:
        raise InputError(f"Cannot read the table {name}: {getattr(error, 'strerror', None) or error}.") from error
    for number, record in enumerate(records, start=1):
        if len(record) != len(header) or (header[-1] == "details" and not record[-1].endswith("}")):
            raise InputError(f"Run {number} in {name} is damaged: its line was cut short, or has too many cells.")
    table = pd.DataFrame(records, columns=header, dtype=object)
    return table.loc[:, ~table.columns.duplicated()]


def _flat(table: Any) -> pd.DataFrame:
    import pandas as pd

    if not isinstance(table, pd.DataFrame):
        raise InputError(f"Expected a table from compare, or the path of its file, got a {type(table).__name__}.")
    levels = [name for name in table.index.names if name is not None and name not in table]
    return (table.reset_index(levels) if levels else table).reset_index(drop=True)


def _text(cell: Any) -> str:
    import pandas as pd

    return "" if pd.api.types.is_scalar(cell) and pd.isna(cell) else unescape_formula(str(cell))


def _warn_if_incomplete(runs: pd.DataFrame) -> None:
    finished = runs[~runs["status"].isin([SKIPPED, Status.INTERRUPTED.value])]
    counts = finished.groupby("label")["case"].nunique().reindex(runs["label"].unique(), fill_value=0)
    if behind := list(counts.index[counts < runs["case"].nunique()]):
        warnings.warn(
            f"The comparison is incomplete: {listing(behind)} did not finish a run on every instance.",
            DataWarning,
            stacklevel=4,
        )
