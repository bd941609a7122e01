"""CSV tables, in which users' names stay text."""

import sys
from collections.abc import Callable
from typing import Any

import pandas as pd

from smtl_models.core.files import PathLike, atomic_path
from smtl_models.text.escaping import escape_formula, printable


def write_csv(frame: pd.DataFrame, path: PathLike | None, index: bool = True) -> None:
    """Write UTF-8 CSV atomically, or to standard output if ``path`` is None.

    Numbers keep every digit. Text that a spreadsheet would run as a formula gets a leading apostrophe, which the
    package's readers take off again. A name ending in .tsv gives tabs, and one ending in .gz is compressed.
    """
    if path is None:
        on_screen = sys.stdout.isatty()
        safe = _map_text(frame, lambda text: escape_formula(printable(text) if on_screen else text))
        safe.to_csv(sys.stdout, index=index, lineterminator="\n")
        return
    name = str(path).lower()
    with atomic_path(path) as scratch:
        _map_text(frame, escape_formula).to_csv(
            scratch,
            index=index,
            sep="\t" if name.removesuffix(".gz").endswith(".tsv") else ",",
            compression="gzip" if name.endswith(".gz") else None,
            errors="backslashreplace",
        )


def _map_text(frame: pd.DataFrame, change: Callable[[str], str]) -> pd.DataFrame:
    """A copy with every string changed: cells, labels and the names of the axes."""

    def apply(value: Any) -> Any:
        return change(value) if isinstance(value, str) else value

    changed = frame.rename(index=apply, columns=apply).rename_axis(index=apply, columns=apply)
    for position, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            changed.isetitem(position, changed.iloc[:, position].map(apply))
    return changed
