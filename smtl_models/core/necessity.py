"""What `necessity` returns."""

import pandas as pd

from smtl_models.core.printing.necessity import necessity_html, necessity_text
from smtl_models.core.result import Result

COLUMNS = ["objective", "lower_bound", "replaced_by", "dropped_with", "increase", "verdict"]


class NecessityTable(pd.DataFrame):
    """A DataFrame that prints its verdicts. Whatever is made from it is a plain one."""

    _metadata = ["best", "within", "interrupted"]  # noqa: RUF012
    best: Result
    within: float
    interrupted: bool

    def __repr__(self) -> str:
        return necessity_text(self) if self._is_intact() else super().__repr__()

    def _repr_html_(self) -> str | None:
        return necessity_html(self) if self._is_intact() else super()._repr_html_()

    def _is_intact(self) -> bool:
        return list(self.columns) == COLUMNS and list(self.index.names) == ["task", "feature"]
