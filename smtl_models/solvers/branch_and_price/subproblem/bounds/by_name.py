"""The bounds on a whole node, by name."""

from smtl_models.core.rounding import LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.bounds.coherence import coherence_bound
from smtl_models.solvers.branch_and_price.subproblem.bounds.perspective import perspective_bound
from smtl_models.solvers.branch_and_price.subproblem.bounds.sign import sign_bound
from smtl_models.solvers.branch_and_price.subproblem.bounds.subset import subset_bound
from smtl_models.solvers.branch_and_price.subproblem.projection import ProjectedProblem


def node_bound(
    kind: str, node: Node, reduced: ProjectedProblem, price: Array, box: float, cutoff: float, deadline: float
) -> LowerBound:
    """A lower bound on the priced value of every support in the node, with coefficients within the box."""
    if kind == "subset":
        bound = subset_bound(node, reduced, price)
    elif kind == "perspective":
        bound = perspective_bound(node, reduced, price, box, cutoff)
    elif kind == "signs":
        bound = sign_bound(node, reduced, price, box)
    else:
        bound = coherence_bound(node, reduced, price, cutoff, deadline)
    reduced.subproblem.log_claim(kind, node, price, reduced.nu, box, bound)
    return bound
