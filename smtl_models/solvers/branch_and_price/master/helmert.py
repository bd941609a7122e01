"""Bbar as a ridge, for tasks that share X and one support.

Rotate the K tasks so that the first is sqrt(K) times their mean. The losses and the ridge keep their sums, and Bbar
becomes a ridge of lam on the other K - 1. So the objective is exactly the sum of two plain blocks.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.linalg import helmert

from smtl_models.core.rounding import UNIT
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.node import Cell
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Block


@dataclass(frozen=True, eq=False)
class RotatedBlock(Block):
    """One of the two. Its claims are about their sum."""

    def state(
        self, rule: str, cell: Cell, price: Array, nu: Array, box: float, floor: float, spared: Array | None = None
    ) -> None:
        audit.state(audit.CellClaim(rule, self.tasks, cell, price, nu, box, floor, spared, whole=True))


def rotated(block: Block, lam: float) -> tuple[Block, ...]:
    """The two blocks, or none if there is no Bbar, or X differs, or limits on the coefficients tell the tasks apart.

    The rotated targets are off by UNIT times the length of all of them, which `Block.target_error` allows for.
    """
    if not lam or len(block.b) == 1 or len(block.A) > 1 or block.limited:
        return ()
    b = helmert(len(block.b), full=True) @ block.b
    error = UNIT * float(np.sqrt(len(b)) * np.linalg.norm(block.b))
    same = {field.name: getattr(block, field.name) for field in fields(Block)}
    both = replace(RotatedBlock(**same), target_error=error)
    return replace(both, b=b[:1]), replace(both, b=b[1:], alpha=(1 - UNIT) * (block.alpha + lam))
