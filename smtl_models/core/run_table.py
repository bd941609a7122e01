"""Reading a table of runs, as `compare` returns it or as it comes back from a file, for summaries and profiles."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from smtl_models.core.errors import DataWarning, InputError, listing
from smtl_models.core.status import Status
from smtl_models.text.escaping import unescape_formula

if TYPE_CHECKING:
    import pandas as pd

VARIANTS = ("formulation", "loss", "zbar")  # the options that give a solver several rows
SKIPPED = "skipped"
NAMES = ("instance", "solver", *VARIANTS, "fingerprint")
NEEDED = ("solver", "status", "runtime")


def label(solver: str, variant: Mapping[str, str]) -> str:
    """A row's name, such as "highs" or "gurobi (big_m, loss=gram)"."""
    parts = [value if option == "formulation" else f"{option}={value}" for option, value in variant.items() if value]
    return f"{solver} ({', '.join(parts)})" if parts else solver


def read_runs(table: Any, in_box: bool = False) -> pd.DataFrame:
    """The runs of a table, or of the file at a path, with a plain index and three more columns.

    ``label`` is the solver with those options in which its rows differ. ``case`` numbers the instances. ``solved``
    says whether the gap was proved; within an assumed box, that counts only if ``in_box``.
    """
    runs = _flat(_read_file(table) if isinstance(table, str | os.PathLike) else table)
    if lacking := [name for name in NEEDED if name not in runs]:
        raise InputError(f"The table lacks the column(s) {listing(lacking)}. It should come from compare.")
    if runs.empty:
        raise InputError("The table has no runs.")
    for name in NAMES:
        runs[name] = [_text(cell) for cell in runs[name]] if name in runs else ""
    varied = runs.groupby("solver")[list(VARIANTS)].nunique().gt(1).to_dict("index")
    runs["label"] = [
        label(row["solver"], {option: row[option] for option in VARIANTS if varied[row["solver"]][option]})
        for row in runs[["solver", *VARIANTS]].to_dict("records")
    ]
    # The fingerprint keeps apart names that a CSV reader has run together, such as "01" and "1".
    runs["case"] = runs.groupby(["instance", "fingerprint"], sort=False).ngroup()
    proofs = [Status.OPTIMAL, Status.OPTIMAL_IN_BOX] if in_box else [Status.OPTIMAL]
    runs["solved"] = runs["status"].map(str).isin([status.value for status in proofs])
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


def _read_file(path: str | os.PathLike[str]) -> pd.DataFrame:
    import pandas as pd

    name = os.fspath(path)
    delimiter = "\t" if name.lower().removesuffix(".gz").endswith(".tsv") else ","
    try:
        with open(os.path.expanduser(name), "rb") as file:
            packing: Any = "gzip" if name.lower().endswith(".gz") else None
            return pd.read_csv(file, sep=delimiter, compression=packing, dtype=str, keep_default_na=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the table {name}: {getattr(error, 'strerror', None) or error}.") from error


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
