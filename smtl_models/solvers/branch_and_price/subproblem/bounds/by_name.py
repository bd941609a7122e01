"""The node bounds by name. Each is a module that says when it applies and what it costs, and what it proves:

work(subproblem, node, box, branches) -> float | None       None where it does not apply
bound(node, projected, pi, box, cutoff, deadline) -> LowerBound
"""

from smtl_models.core.rounding import LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.bounds import coherence, perspective, sign, subset
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.projection import ProjectedProblem
from smtl_models.solvers.settings import count, uses

BOUNDS = {"subset": subset, "perspective": perspective, "sign": sign, "coherence": coherence}


def applicable(subproblem: Subproblem, node: Node, box: float, branches: bool) -> list[tuple[str, float]]:
    """The bounds that apply to a node, with their typical work, cheapest first."""
    if not (node.budget and node.free.any()):
        return []
    costs = (
        (name, rule.work(subproblem, node, box, branches)) for name, rule in BOUNDS.items() if uses(f"{name} bound")
    )
    return sorted(((name, work) for name, work in costs if work is not None), key=lambda entry: entry[1])


def node_bound(
    name: str, node: Node, projected: ProjectedProblem, pi: Array, box: float, cutoff: float, deadline: float
) -> LowerBound:
    """On the priced value of every support in the node, with coefficients within the box."""
    count(f"{name} bound")
    bound: LowerBound = BOUNDS[name].bound(node, projected, pi, box, cutoff, deadline)
    projected.subproblem.log_claim(name, node, pi, projected.nu, box, bound)
    return bound
