"""From a solver's point, which is feasible only within tolerances, to a solution with its true objective."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from smtl_models.core.objective import objective
from smtl_models.core.refit import refit, support_bound
from smtl_models.core.rounding import LowerBound
from smtl_models.core.validate import Array
from smtl_models.exchange.matrix import Matrix
from smtl_models.formulations.cuts import Cutter
from smtl_models.solvers.mip.numerics.continuous import FEASIBLE, Optimum, minimise
from smtl_models.solvers.mip.numerics.scaling import SOLVER_ERROR, TARGET, scale, unit_for
from smtl_models.solvers.mip.validation import ModelSolution
from smtl_models.solvers.search import Search

MIN_SECONDS = 0.2  # for one refit, even when the time is up
ROUNDING = 1e-3  # of the margin on bounds: the error in a value that was computed twice over
LEAK = 1e-6  # in scaled units: a smaller value is a zero within the solver's tolerance
CONE_LEAK = 1e-3  # the same through a cone, where it is the square that is within the tolerance
RESCALE_BELOW = 0.5  # of the objective that a model was scaled for: below this, its margins are too coarse


@dataclass(frozen=True, eq=False)
class Score:
    """The ``value`` of the best solution with given integers (infinite if there is none), and if it is ``exact``.

    For an edited model, ``bound`` is then Clarabel's on that value, in scaled units.
    """

    value: float
    exact: bool
    bound: float = -np.inf


class SolutionPolisher:
    """Holds the scaled model, and reports the best solution at each choice of its integers to the Search.

    An unedited model is refitted from the data. An edited one is solved again with its integers fixed, and nothing
    is assumed of what its variables mean. A master is first cut at the support, which makes it exact there.
    """

    def __init__(
        self, search: Search, matrix: Matrix, edited: bool, limit: Array | None = None, box: float | None = None
    ) -> None:
        """``limit`` (K, p) holds the coefficients that bounds on this model speak of, if that is known.

        ``box`` is the M of a box that we put into an edited model.
        """
        self.search, self.edited, self._box = search, edited, box
        self.cutter = None if matrix.eta is None or (edited and matrix.relaxed) else Cutter(search.problem)
        self._best = search.best if search.upper < np.inf else None
        self.scaled_for = 0.0 if self._best is None else abs(search.upper)
        self.unscaled, self._limit = matrix if matrix.relaxed else matrix.with_whole_z(), limit
        self._scale(self._best.x if isinstance(self._best, ModelSolution) else None)
        self.visited: list[Array] = []  # the supports at which it was cut

    def _scale(self, typical: Array | None) -> None:
        self.scaled = scale(self.unscaled, self.search.problem, self._best, self._limit, self.edited, typical)
        self.matrix = self._exact = self.scaled.matrix  # both grow by the cuts, and the solver's are the weaker

    def size_by_relaxation(self) -> None:
        """Scale the user's variables by their values in the continuous relaxation, for want of an incumbent."""
        if (optimum := self.minimise(np.full(self.matrix.width, np.nan))) and optimum.point is not None:
            self._scale(optimum.point * self.scaled.size)

    @property
    def needs_rescaling(self) -> bool:
        """Whether the incumbent has changed so much that the model should be scaled again."""
        upper = self.search.upper
        if not self.edited:
            return upper < RESCALE_BELOW * self.scaled_for
        if upper == np.inf or self._best is None:
            return upper < np.inf
        return not RESCALE_BELOW <= unit_for(upper, self.scaled.span) / self.scaled.unit <= 1 / RESCALE_BELOW**2

    def distrust(self) -> None:
        """Let no bound on this model count."""
        self.scaled = replace(self.scaled, margin=np.inf)

    def support(self, x: Array) -> Array:
        return x[self.matrix.z] > 0.5

    def at_support(self, support: Array) -> Array:
        """A point that gives z and leaves the rest open; or the incumbent of an edited model, if it has that z."""
        if isinstance(self._best, ModelSolution) and (self._best.support == support).all():
            return self._best.x / self.scaled.size
        x = np.full(self.matrix.width, np.nan)
        x[self.matrix.z] = support
        return x

    def with_other_integers(self, support: Array) -> Array:
        """A point that gives z, and values of the model's other integers that meet its linear rows, if any do."""
        from scipy.optimize import LinearConstraint, milp

        x = np.where(self.matrix.fixed, self.matrix.lower, np.nan)
        x[self.matrix.z] = support
        if (others := self.matrix.integer & np.isnan(x)).any():
            model = self.matrix.within(self.matrix.z, support, support)
            linear = np.setdiff1d(np.arange(len(model.row_lower)), model.products.row)
            found = milp(
                model.cost * others,
                integrality=others,
                bounds=(model.lower, model.upper),
                constraints=LinearConstraint(model.rows[linear], model.row_lower[linear], model.row_upper[linear]),
                options={"time_limit": self.search.remaining},
            )
            if found.x is not None:
                x[others] = found.x[others]
        return x

    def score(self, x: Array) -> Score:
        self.cut(self.support(x))
        if not self.edited:
            return Score(self.search.offer(self.support(x)).objective, exact=True)
        optimum = self.complete(x)
        point = self._repaired(x) if optimum is None else optimum.point
        if point is not None:
            point = self._without_leaks(point)
        value = np.inf if point is None else self.report(point)
        return Score(value, exact=False) if optimum is None else Score(value, True, optimum.bound)

    def round_to(self, x: Array) -> None:
        """Report an edited model's best solution with the integers of x and beta zero off z, if there is one."""
        self.cut(self.support(x))
        if (point := self._point(x, self._off_support(x))) is not None:
            self.report(point)

    def report(self, point: Array) -> float:
        """Pass on a feasible point of an edited model, and return its objective."""
        solution = self.solution(point)
        self.search.accept(solution)
        return solution.objective

    def solution(self, point: Array) -> ModelSolution:
        """A point in the model's own units. It meets the limits exactly that it met before they were scaled."""
        problem, scaled, columns = self.search.problem, self.scaled, self.matrix.beta
        support, x = self.support(point) & ~problem.rules.adjusted, point * scaled.size
        if columns is None:
            beta = refit(problem, support).beta
        else:
            box = self._box or np.inf
            limited = np.clip(x[columns], np.maximum(problem.rules.lower, -box), np.minimum(problem.rules.upper, box))
            rounded = np.abs(limited - x[columns]) <= ROUNDING * LEAK * np.maximum(
                scaled.size[columns], np.abs(limited)
            )
            x[columns] = np.where(rounded, limited, x[columns])
            beta = x[columns] * ~problem.rules.adjusted
        value, plain = self._exact.value(point) * scaled.unit, objective(problem, beta, support)
        same = abs(value - plain) <= ROUNDING * min(scaled.margin, TARGET * LEAK) * scaled.unit
        return ModelSolution(beta, support, plain if same else value, x, scaled.size)

    def bound(self, x: Array, score: Score) -> LowerBound:
        """A lower bound on every solution with the integers of x, whose ``score`` is exact.

        For an edited model it is Clarabel's dual bound less a margin, and never the value of a refit.
        """
        if self.edited:
            return self.scaled.refit_bound(score.bound)
        return support_bound(self.search.problem, self.support(x))

    def complete(self, x: Array, zero: Array | None = None) -> Optimum | None:
        """The best point with the integers of x; None if that is not a convex problem, or breaks an SOS set.

        The columns in ``zero`` are held there.
        """
        fixed = np.where(self.matrix.integer, np.round(x), np.nan)
        if np.isnan(fixed[self.matrix.integer]).any():
            return None
        if zero is not None:
            fixed[zero] = 0.0
        elif not self.edited:
            fixed[self._off_support(x)] = 0.0
        optimum = self.minimise(fixed)
        point = None if optimum is None else optimum.point
        if point is not None and any((np.abs(point[members]) > LEAK).sum() > 1 for members in self.matrix.sos):
            return None
        return optimum

    def minimise(self, fixed: Array) -> Optimum | None:
        return minimise(self._exact, fixed, max(self.search.remaining, MIN_SECONDS))

    def cut(self, support: Array) -> None:
        """Add a master's cuts at this support."""
        eta, z, size = self.matrix.eta, self.matrix.z, self.scaled.size
        if self.cutter is None or eta is None or not (cuts := self.cutter.cuts(support)):
            return
        self.visited.append(support)
        rows, unit = np.zeros((len(cuts), self.matrix.width)), size[eta].max()
        for row, cut in zip(rows, cuts, strict=True):
            row[eta[list(cut.tasks)]] = size[eta[list(cut.tasks)]] / unit
            np.add.at(row, z[list(cut.tasks)], cut.weights / unit)
        sides = np.array([cut.constant / unit for cut in cuts])
        exact = self._exact.with_rows(sparse.csr_array(rows), sides) if self.edited else None
        tiny = (rows < LEAK) & self.matrix.integer  # a solver may drop such a weight, which raises the cut: pay for it
        self.matrix = self.matrix.with_rows(sparse.csr_array(rows * ~tiny), sides - (rows * tiny).sum(axis=1))
        self._exact = exact or self.matrix

    def _off_support(self, x: Array) -> Array:
        """The columns of the coefficients whose z is 0."""
        beta = self.matrix.beta
        return np.array([], dtype=int) if beta is None else beta[np.abs(x[self.matrix.z]) <= LEAK]

    def _point(self, x: Array, zero: Array) -> Array | None:
        optimum = self.complete(x, zero)
        return None if optimum is None else optimum.point

    def _without_leaks(self, point: Array) -> Array:
        """The point with no coefficient off its support, if the model allows that and loses nothing real by it."""
        off = self._off_support(point)
        zeroed, leak = point.copy(), np.abs(point[off]).max(initial=0.0)
        zeroed[off] = 0.0
        if leak <= FEASIBLE:
            return zeroed
        if (tied := self._point(point, off)) is None:
            return zeroed if leak <= LEAK and self._exact.violation(zeroed) <= LEAK else point
        free_of_charge = self._exact.value(tied) <= self._exact.value(point) + SOLVER_ERROR * TARGET
        return tied if free_of_charge or leak <= CONE_LEAK else point

    def _repaired(self, x: Array) -> Array | None:
        """A feasible point near the solver's own, where the integers leave no convex problem that could be solved."""
        off = self._off_support(x)
        if np.isnan(x).any():
            return self._point(x, off)
        small = [np.delete(members, np.abs(x[members]).argmax()) for members in self.matrix.sos]
        zero = np.concatenate([off[np.abs(x[off]) <= CONE_LEAK], *small])
        if (point := self._point(x, zero)) is not None:
            return point
        point = np.clip(np.where(self.matrix.integer, np.round(x), x), self.matrix.lower, self.matrix.upper)
        point[zero] = 0.0
        return point if self._exact.violation(point) <= LEAK else None
