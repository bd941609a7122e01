"""What `certify` returns."""

from dataclasses import dataclass

from smtl_models.core.result import Result
from smtl_models.text.summary import certificate_html, certificate_text


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """The candidate's own ``objective``, a ``lower_bound`` on the optimum, and the ``gap`` between them.

    ``is_optimal`` is True only if that gap is within the requested one and the bound assumes no box.
    ``best`` is the best solution found, which is never worse than the candidate.
    """

    objective: float
    lower_bound: float
    gap: float
    assumed_big_m: float | None
    is_optimal: bool
    best: Result

    def __repr__(self) -> str:
        return certificate_text(self)

    def _repr_html_(self) -> str:
        return certificate_html(self)
