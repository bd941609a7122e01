"""SCIP, through pyscipopt. Its objective must be linear, so squares go into constraints."""

import io
import re
from contextlib import redirect_stderr
from functools import cache
from typing import Any

import numpy as np

from smtl_models.core.errors import SolverError
from smtl_models.solvers.mip.engine import Ending, Engine, Outcome, Request, finite_or_infinite
from smtl_models.solvers.mip.parameters import Parameters

ENDINGS: dict[str, Ending] = {"optimal": "finished", "gaplimit": "finished", "userinterrupt": "finished"}
ENDINGS["timelimit"] = "time"  # its other statuses are other limits


@cache
def _defaults() -> dict[str, Any]:
    from pyscipopt import Model

    return Model().getParams()


def _rejects(name: str, value: Any) -> str | None:
    from pyscipopt import Model

    model = Model()
    model.redirectOutput()  # to Python's streams, or SCIP's complaint could not be caught
    with redirect_stderr(complaint := io.StringIO()):
        try:
            model.setParam(name, value)
        except (ValueError, OverflowError, TypeError):
            allowed = re.search(r"[Mm]ust be (.*?)\.?$", complaint.getvalue(), re.MULTILINE)
            return f"it must be {allowed[1]}" if allowed else "SCIP does not allow that value"
    return None


def _watcher(request: Request, x: list[Any]) -> Any:
    from pyscipopt import SCIP_EVENTTYPE, Eventhdlr

    class Watcher(Eventhdlr):
        branched = False

        def nodes(self) -> int:
            """SCIP counts the root again at each restart, which is no branching."""
            self.branched |= self.model.getNNodes() > 1
            return self.model.getNTotalNodes() if self.branched else min(self.model.getNTotalNodes(), 1)

        def eventinit(self) -> None:
            for event in (SCIP_EVENTTYPE.BESTSOLFOUND, SCIP_EVENTTYPE.NODESOLVED):
                self.model.catchEvent(event, self)

        def eventexec(self, event: Any) -> None:
            if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
                request.found(_best(self.model, x))
            else:
                request.bounded(finite_or_infinite(self.model.getDualbound()), self.nodes())
                if request.stop():
                    self.model.interruptSolve()

    return Watcher()


def solve(request: Request) -> Outcome:
    from pyscipopt import Model

    model = Model()
    model.hideOutput(not request.loud)
    x = _load(model, request.matrix)
    epigraph = _epigraph(model, request.matrix.squares, x) if request.matrix.squares.nnz else None
    model.setParams(request.settings(PARAMETERS))
    if request.start is not None:
        start = model.createSol()
        for variable, value in zip(x, request.start, strict=True):
            model.setSolVal(start, variable, value)
        if epigraph is not None:
            model.setSolVal(start, epigraph, request.start @ (request.matrix.squares @ request.start))
        model.addSol(start)
    model.includeEventhdlr(watcher := _watcher(request, x), "watcher", "reports incumbents and bounds")
    try:
        model.optimizeNogil()
    except Exception as error:  # pyscipopt has no class of its own for numerical trouble
        raise SolverError(f"SCIP failed: {error} Try another solver.") from error
    status, nodes = model.getStatus(), watcher.nodes()
    if status in ("infeasible", "inforunbd"):
        return Outcome(None, np.inf, nodes, "finished" if status == "infeasible" else "undecided")
    if status == "unbounded":
        raise SolverError("SCIP found the model's objective to be unbounded below.")
    point = _best(model, x) if model.getNSols() else None
    return Outcome(point, finite_or_infinite(model.getDualbound()), nodes, ENDINGS.get(status, "limit"))


def _load(model: Any, matrix: Any) -> list[Any]:
    from pyscipopt import quicksum

    x = [
        model.addVar(vtype="I" if whole else "C", lb=_side(low), ub=_side(high), obj=cost)
        for whole, low, high, cost in zip(matrix.integer, matrix.lower, matrix.upper, matrix.cost, strict=True)
    ]
    model.addObjoffset(matrix.constant)
    A, quadratic = matrix.rows, matrix.products.by_row()
    for i, (low, high) in enumerate(zip(matrix.row_lower.tolist(), matrix.row_upper.tolist(), strict=True)):
        span = slice(A.indptr[i], A.indptr[i + 1])
        body = quicksum(value * x[j] for j, value in zip(A.indices[span].tolist(), A.data[span].tolist(), strict=True))
        body += quicksum(value * x[left] * x[right] for left, right, value in quadratic.get(i, ()))
        if np.isfinite(low):
            model.addCons((body >= low) <= high if np.isfinite(high) else body >= low)
        elif np.isfinite(high):
            model.addCons(body <= high)
    for members in matrix.sos:
        model.addConsSOS1([x[j] for j in members])
    return x


def _epigraph(model: Any, squares: Any, x: list[Any]) -> Any:
    """A variable for the objective's quadratic part, as SCIP's own reader of files makes one."""
    from pyscipopt import quicksum

    entries, above = squares.tocoo(), model.addVar(lb=None, obj=1.0)
    terms = zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True)
    model.addCons(quicksum(value * x[left] * x[right] for left, right, value in terms) <= above)
    return above


def _side(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _best(model: Any, x: list[Any]) -> Any:
    solution = model.getBestSol()
    return np.array([model.getSolVal(solution, variable) for variable in x])


PARAMETERS = Parameters(
    needed={"misc/catchctrlc": False},
    safeguards={"always": {"nlp/disable": True}},  # convex models do not need the subsolver, which can abort or stall
    gap="limits/gap",
    absolute_gap="limits/absgap",
    seconds="limits/time",
    threads="lp/threads",  # the search itself has one thread
    max_threads=64,
    steering=(
        *("branching/*", "nodeselection/*", "heuristics/*", "randomization/*", "display/*", "table/*", "timing/*"),
        *("separating/*freq", "separating/max*", "separating/*/maxrounds*", "presolving/max*", "limits/restarts"),
        *("presolving/*/maxrounds", "propagating/maxrounds*", "conflict/enable", "misc/usesymmetry"),
        *("lp/initalgorithm", "lp/resolvealgorithm", "lp/pricing", "nlp/disable", "nlhdlr/soc/enabled"),
    ),
    limits=("limits/*nodes", "limits/*sol", "limits/solutions", "limits/memory", "limits/primal", "limits/dual"),
    tolerances=("numerics/feastol", "numerics/dualfeastol"),
    objective_values=("limits/absgap", "limits/primal", "limits/dual"),
    defaults=_defaults,
    rejects=_rejects,
)
ENGINE = Engine(
    name="scip",
    title="SCIP",
    module="pyscipopt",
    extra="scip",
    rank=40,
    solve=solve,
    squares="constraints",
    cones=True,
    sos=True,
    needs_bounded_cones=True,
    parameters=PARAMETERS,
)
