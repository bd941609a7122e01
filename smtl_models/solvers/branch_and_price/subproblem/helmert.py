"""Bbar as a ridge, for tasks that share X and one support.

Rotate the K tasks so that the first is sqrt(K) times their mean. The losses and the ridge keep their sums, and Bbar
becomes a ridge of lam on the other K - 1. So the objective is exactly the sum of two plain subproblems.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.linalg import helmert

from smtl_models.core.rounding import ROUNDOFF
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.settings import count, uses


@dataclass(frozen=True, eq=False)
class RotatedSubproblem(Subproblem):
    """One of the two. Its claims are about their sum."""

    def log_claim(
        self, rule: str, node: Node, pi: Array, nu: Array, box: float, bound: float, spared: Array | None = None
    ) -> None:
        audit.log_claim(audit.NodeClaim(rule, self.tasks, node, pi, nu, box, bound, spared, whole=True))


def rotated(subproblem: Subproblem, lam: float) -> tuple[Subproblem, ...]:
    """The two subproblems, or none if there is no Bbar, or X differs, or limits on the coefficients tell the tasks
    apart.

    The rotated targets are off by ROUNDOFF times the length of all of them, which `Subproblem.target_error` allows for.
    """
    if not lam or len(subproblem.b) == 1 or len(subproblem.A) > 1 or subproblem.limited or not uses("helmert"):
        return ()
    count("helmert")
    b = helmert(len(subproblem.b), full=True) @ subproblem.b
    error = ROUNDOFF * float(np.sqrt(len(b)) * np.linalg.norm(subproblem.b))
    same = {field.name: getattr(subproblem, field.name) for field in fields(Subproblem)}
    both = replace(RotatedSubproblem(**same), target_error=error)
    return replace(both, b=b[:1]), replace(both, b=b[1:], alpha=(1 - ROUNDOFF) * (subproblem.alpha + lam))
