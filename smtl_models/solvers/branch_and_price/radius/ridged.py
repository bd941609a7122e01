"""Blocks with a ridge of their own for each feature, through which enumeration sees some of Bbar."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.master.helmert import rotated
from smtl_models.solvers.branch_and_price.subproblem.gram_cache import Copies
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Block


@dataclass(frozen=True, eq=False)
class RidgedBlock(Block):
    """Only for `project_out` and `supports_under`: its factors know nothing of ``ridges``."""

    ridges: Array = field(kw_only=True)  # (U, p), none negative; in place of alpha

    def ridge_beside(self, nu: Array) -> Array:
        """A column of zeros with no ridge and no linear term changes no value, whatever its pivot."""
        return np.where((self.diagonal + self.ridges > 0) | (nu[:, :-1] != 0), self.ridges, 1.0)

    def state(self, *claim: Any, **named: Any) -> None:
        """Its values are not the problem's, so an audit has nothing to hold them against."""


def with_ridges(block: Block, ridges: Array, **changes: Any) -> RidgedBlock:
    same: dict[str, Any] = {each.name: getattr(block, each.name) for each in fields(Block)}
    same.update({"shared": block.design} | changes)
    return RidgedBlock(**same, ridges=ridges)


def with_bbar(block: Block, lam: float) -> RidgedBlock | None:
    """A common support's whole objective as one block, where `rotated` gives it as two."""
    if not (parts := rotated(block, lam)):
        return None
    ridges = np.concatenate([np.full((len(part.b), block.p), part.alpha) for part in parts])
    b = np.concatenate([part.b for part in parts])
    copies = Copies.of(block.design, len(b))
    return with_ridges(block, ridges, A=copies.A, shared=copies, b=b, target_error=parts[0].target_error)
