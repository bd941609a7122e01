"""The DataFrame that `compare` returns."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from smtl_models.api.comparison.row import COLUMNS, NUMBERS, Row
from smtl_models.core.history import with_box
from smtl_models.core.run_table import VARIANTS, is_credited

if TYPE_CHECKING:
    import pandas as pd


class _Histories(dict[Any, Any]):
    """pandas copies a table's attrs deeply at every operation. The steps are tuples, and need no copy."""

    def __deepcopy__(self, memo: Any) -> _Histories:
        return _Histories({key: dict(value) if isinstance(value, dict) else value for key, value in self.items()})


def as_table(
    rows: Sequence[Row], keys: Mapping[str, Hashable] | None, variants: Collection[str], conflicts: list[str]
) -> pd.DataFrame:
    """``keys`` maps the instances' names to the user's keys, and is None for a single problem."""
    import pandas as pd

    index = pd.Index([row.solver for row in rows], name="solver")
    if keys is not None:
        instances = pd.Index([keys[row.instance] for row in rows], name="instance", tupleize_cols=False)
        # Levels in the order of the rows, and not sorted, so that pandas can look rows up without a warning.
        codes, levels = zip(*(level.factorize() for level in (instances, index)), strict=True)
        index = pd.MultiIndex(levels, codes, names=["instance", "solver"])
    columns = [name for name in COLUMNS if name in variants or name not in VARIANTS]
    table = pd.DataFrame([[getattr(row, name) for name in columns] for row in rows], index=index, columns=columns)
    table = table.astype(dict.fromkeys(NUMBERS, float))

    histories = _Histories()
    for row in rows:
        own = histories if keys is None else histories.setdefault(keys[row.instance], {})
        if row.history and is_credited(row.solver, row.ran):
            own[row.label] = with_box(row.history, row.assumed_big_m)
    table.attrs = {"history": histories, "conflicts": conflicts}
    return table
