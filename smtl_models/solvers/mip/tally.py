"""The statistics of a MIP solve, added up over its rounds."""

from scipy import sparse

from smtl_models.exchange.matrix import Matrix
from smtl_models.solvers.search import Search


def size_of(matrix: Matrix) -> dict[str, float]:
    """An SOS set counts as a constraint. The nonzeros are the constraints' terms and the objective's quadratic ones."""
    terms = matrix.rows.nnz + len(matrix.products.row) + sum(map(len, matrix.sos)) + sparse.triu(matrix.squares).nnz
    return {"variables": matrix.width, "constraints": len(matrix.row_lower) + len(matrix.sos), "nonzeros": terms}


class Tally:
    """One run of an engine. The root bound is the best that was known before any run of the solve branched."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._earlier = search.statistics.get("nodes", 0)

    def count(self, nodes: int | None, bound: float | None) -> None:
        """``nodes`` is this run's number so far, and ``bound`` is in the problem's units. None is unknown."""
        if nodes is None:
            return
        search, known = self._search, self._search.statistics
        search.branched |= nodes > 1
        if bound is not None and not search.branched:
            known["root_bound"] = max(bound, known.get("root_bound", bound))
        search.tally(nodes=self._earlier + nodes)
