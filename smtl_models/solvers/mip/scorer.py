"""From a solver's point, which is feasible only within tolerances, to a solution with its true objective."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from smtl_models.core.objective import objective
from smtl_models.core.refit import Solution, refit, support_floor
from smtl_models.core.rounding import Floor
from smtl_models.core.validate import Array
from smtl_models.exchange.matrix import Matrix
from smtl_models.formulations.cuts import Cutter
from smtl_models.solvers.mip.continuous import Optimum, minimise
from smtl_models.solvers.mip.scaling import scale
from smtl_models.solvers.search import Search

MIN_SECONDS = 0.2  # for one refit, even when the time is up
ROUNDING = 1e-3  # of the margin on bounds: the error in a value that was computed twice over
LEAK = 1e-6  # in scaled units: a smaller value is a zero within the solver's tolerance


@dataclass(frozen=True, eq=False)
class Score:
    """The ``value`` of the best solution with given integers (infinite if there is none), and if it is ``exact``."""

    value: float
    exact: bool


class Scorer:
    """Holds the scaled model, and reports the best solution at each choice of its integers to the Search.

    An unedited model is refitted from the data. An edited one is solved again with its integers fixed, so that the
    refit respects the edits. A master is first cut at the support, which makes it exact there.
    """

    def __init__(self, search: Search, matrix: Matrix, edited: bool, limit: Array | None = None) -> None:
        """``limit`` (K, p) holds the coefficients that bounds on this model speak of, if that is known."""
        self.search, self.edited = search, edited
        self.cutter = None if matrix.eta is None else Cutter(search.problem)
        beta = search.best.beta if search.upper < np.inf else None
        self.scaled = scale(matrix, search.problem, search.upper, beta, limit)
        self.matrix = self.scaled.matrix  # grows by the cuts
        self.visited: list[Array] = []  # the supports at which it was cut

    def support(self, x: Array) -> Array:
        return x[self.matrix.z] > 0.5

    def at_support(self, support: Array) -> Array:
        """A point that gives z and leaves the rest open."""
        x = np.full(self.matrix.width, np.nan)
        x[self.matrix.z] = support
        return x

    def score(self, x: Array) -> Score:
        support, problem = self.support(x), self.search.problem
        self.cut(support)
        if not self.edited:
            return Score(self.search.offer(support).objective, exact=True)
        optimum = self.complete(x)
        point = self._as_found(x) if optimum is None else optimum.point
        if point is None:
            return Score(np.inf, exact=optimum is not None)
        columns = self.matrix.beta
        beta = refit(problem, support).beta if columns is None else point[columns] * self.scaled.size[columns]
        if problem.big_m is not None and np.abs(beta).max() <= problem.big_m * (1 + LEAK):
            beta = np.clip(beta, -problem.big_m, problem.big_m)
        value, plain = self.matrix.value(point) * self.scaled.unit, objective(problem, beta, support)
        if (
            abs(value - plain) <= ROUNDING * self.scaled.margin * self.scaled.unit
        ):  # the edits add nothing to the objective here
            value = plain
        self.search.accept(Solution(beta, support, value))
        return Score(value, exact=optimum is not None)

    def floor(self, x: Array, score: Score) -> Floor:
        """A floor under every solution with the integers of x, whose ``score`` is exact.

        For an edited model this is the score itself, which is as good as Clarabel's accuracy.
        """
        return Floor(score.value) if self.edited else support_floor(self.search.problem, self.support(x))

    def complete(self, x: Array) -> Optimum | None:
        """The best point with the integers of x; None if that is not a convex problem, or breaks an SOS set."""
        matrix = self.matrix
        fixed = np.where(matrix.integer, np.round(x), np.nan)
        fixed[matrix.z] = self.support(x)
        if np.isnan(fixed[matrix.integer]).any():
            return None
        if matrix.beta is not None:
            fixed[matrix.beta[~self.support(x)]] = 0.0
        optimum = minimise(matrix, fixed, max(self.search.remaining, MIN_SECONDS))
        point = None if optimum is None else optimum.point
        if point is not None and any((np.abs(point[members]) > LEAK).sum() > 1 for members in matrix.sos):
            return None
        return optimum

    def cut(self, support: Array) -> None:
        """Add a master's cuts at this support."""
        eta, z, unit = self.matrix.eta, self.matrix.z, self.scaled.unit
        if self.cutter is None or eta is None or not (cuts := self.cutter.cuts(support)):
            return
        self.visited.append(support)
        rows = np.zeros((len(cuts), self.matrix.width))
        for row, cut in zip(rows, cuts, strict=True):
            row[eta[list(cut.tasks)]] = 1.0
            np.add.at(row, z[list(cut.tasks)], cut.weights / unit)
        sides = np.array([cut.constant / unit for cut in cuts])
        if not self.edited:  # a solver may drop a tiny weight, which raises the cut, so it is paid for here
            tiny = rows < LEAK
            sides -= (rows * tiny).sum(axis=1)
            rows[tiny] = 0.0
        self.matrix = self.matrix.with_rows(sparse.csr_array(rows), sides)

    def _as_found(self, x: Array) -> Array | None:
        """The solver's own point, where the edits leave no convex problem to refit by, if it needs no real repair."""
        if np.isnan(x).any() or self.matrix.beta is None:
            return None
        point = np.where(self.matrix.integer, np.round(x), x)
        point[self.matrix.beta[~self.support(x)]] = 0.0
        return point if np.abs(point - x).max() <= LEAK else None
