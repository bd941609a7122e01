"""The bounds on a whole cell, by name."""

from smtl_models.core.rounding import Floor
from smtl_models.core.validate import Array
from smtl_models.solvers.decomposition.cell import Cell
from smtl_models.solvers.decomposition.one_task.coherence_bound import coherence_floor
from smtl_models.solvers.decomposition.one_task.cut_bound import cut_floor
from smtl_models.solvers.decomposition.one_task.drop_bound import drop_floor
from smtl_models.solvers.decomposition.one_task.reduced import Reduced
from smtl_models.solvers.decomposition.one_task.sign_bound import sign_floor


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
