"""The bounds on a whole cell, by name."""

from smtl_models.core.rounding import Floor
from smtl_models.core.validate import Array
from smtl_models.solvers.branch_and_price.node import Cell
from smtl_models.solvers.branch_and_price.subproblem.bounds.coherence import coherence_floor
from smtl_models.solvers.branch_and_price.subproblem.bounds.perspective import cut_floor
from smtl_models.solvers.branch_and_price.subproblem.bounds.sign import sign_floor
from smtl_models.solvers.branch_and_price.subproblem.bounds.subset import drop_floor
from smtl_models.solvers.branch_and_price.subproblem.projection import Reduced


def cell_floor(
    kind: str, cell: Cell, reduced: Reduced, price: Array, box: float, goal: float, deadline: float
) -> Floor:
    """Under the priced value of every support in the cell, with coefficients within the box."""
    if kind == "drop":
        floor = drop_floor(cell, reduced, price)
    elif kind == "cut":
        floor = cut_floor(cell, reduced, price, box, goal)
    elif kind == "signs":
        floor = sign_floor(cell, reduced, price, box)
    else:
        floor = coherence_floor(cell, reduced, price, goal, deadline)
    reduced.block.state(kind, cell, price, reduced.nu, box, floor)
    return floor
