"""What `alternatives` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from smtl_models.core.printing.alternatives import alternatives_html, alternatives_text
from smtl_models.core.records import AlternativesRecord
from smtl_models.core.result import Result

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Alternatives(AlternativesRecord):
    """``results`` have distinct supports, best first. Every other solution's objective is at least ``lower_bound``.

    ``complete`` says that all solutions ``within`` that fraction of the optimum are proved to be listed. ``status`` is
    "complete", or why not: "limit" (these are proved the best, and there are more), "time_limit", "interrupted", or
    "margin" (the bounds' margins for rounding leave it open).
    """

    results: list[Result]  # narrows the record's type

    def __repr__(self) -> str:
        return alternatives_text(self)

    def _repr_html_(self) -> str:
        return alternatives_html(self)

    def usage(self) -> pd.DataFrame:
        """The share of the listed solutions in which each task (a row) uses each feature (a column)."""
        frame = self.results[0].to_frame()
        frame[:] = sum(result.support for result in self.results) / len(self.results)
        return frame
