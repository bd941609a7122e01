"""What the Gurobi licence on this machine allows. Having gurobipy installed says nothing about that."""

from functools import cache

SIZE_ERROR = 10010
MAX_QUADRATIC = 200
MAX_LINEAR = 2000
LIMITS = f"is limited in size to {MAX_QUADRATIC} variables with quadratic terms, or {MAX_LINEAR:,} without"


@cache
def licence() -> tuple[str, str]:
    """Gurobi's state and the reason for it, found by solving an empty model just past the limit."""
    try:
        import gurobipy as gp
    except ImportError as error:
        return "broken", f"gurobipy cannot be imported ({error}); run `pip install gurobipy`"
    try:
        with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as model:
            model.addVars(MAX_LINEAR + 1)
            model.optimize()
    except gp.GurobiError as error:
        if error.errno == SIZE_ERROR:
            return "limited", f"the licence {LIMITS}"
        return "unlicensed", f"gurobipy is installed but has no valid licence ({error})"
    return "ready", ""


def over_licence(variables: int, quadratic: bool, constraints: int = 0) -> str | None:
    """Why a model of this size is refused, or None."""
    if variables <= (MAX_QUADRATIC if quadratic else MAX_LINEAR) and constraints <= MAX_LINEAR:
        return None
    size = f"{variables:,} variables" if constraints <= MAX_LINEAR else f"{constraints:,} constraints"
    return f"the model has {size}, and the Gurobi licence here {LIMITS}" if licence()[0] == "limited" else None
