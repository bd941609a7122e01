"""Subproblems with a ridge of their own for each feature, through which enumeration sees some of Bbar."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.subproblem.gram_cache import Copies
from smtl_models.solvers.branch_and_price.subproblem.helmert import rotated
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem


@dataclass(frozen=True, eq=False)
class RidgedSubproblem(Subproblem):
    """Only for `project_out` and `enumerate_below`: its factors know nothing of ``ridges``."""

    ridges: Array = field(kw_only=True)  # (U, p), none negative; in place of alpha

    def ridge_beside(self, nu: Array) -> Array:
        """A column of zeros with no ridge and no linear term changes no value, whatever its pivot."""
        return np.where((self.diagonal + self.ridges > 0) | (nu[:, :-1] != 0), self.ridges, 1.0)

    def log_claim(self, *claim: Any, **explicit: Any) -> None:
        """Its values are not the problem's, so an audit has nothing to hold them against."""


def with_ridges(subproblem: Subproblem, ridges: Array, **changes: Any) -> RidgedSubproblem:
    same: dict[str, Any] = {each.name: getattr(subproblem, each.name) for each in fields(Subproblem)}
    same.update({"shared": subproblem.grams} | changes)
    return RidgedSubproblem(**same, ridges=ridges)


def with_bbar(subproblem: Subproblem, lam: float) -> RidgedSubproblem | None:
    """A common support's whole objective as one subproblem, where `rotated` gives it as two."""
    if not (parts := rotated(subproblem, lam)):
        return None
    ridges = np.concatenate([np.full((len(part.b), subproblem.p), part.alpha) for part in parts])
    b = np.concatenate([part.b for part in parts])
    copies = Copies.of(subproblem.grams, len(b))
    return with_ridges(subproblem, ridges, A=copies.A, shared=copies, b=b, target_error=parts[0].target_error)
