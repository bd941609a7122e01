"""Solving a model in rounds, until the true objective meets the bound.

A round solves the model once and scores the supports that the solver found. Then the model is tightened: by cuts if
it is an outer-approximation master, and by tangents if the engine is linear. A support that comes back although
nothing is left to tighten owes its low value to tolerances, such as a coefficient leaking through a large M. It has a
bound of its own, so a no-good cut removes it, and the bound is the least of the solver's and those supports' bounds.

Without safeguards there are no margins, forced settings or no-good cuts. A model that needs neither cuts nor tangents
then goes to the solver once, in its own units.
"""

import math
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from smtl_models.core.errors import SolverError, listing
from smtl_models.core.objective import relative_gap
from smtl_models.core.rounding import INFEASIBLE, NO_BOUND, LowerBound
from smtl_models.core.validate import Array
from smtl_models.solvers.log import PREFIX
from smtl_models.solvers.mip.engine import Outcome, Request
from smtl_models.solvers.mip.engines import get_engine
from smtl_models.solvers.mip.numerics.negligible import without_negligible_squares
from smtl_models.solvers.mip.numerics.scaling import SOLVER_ERROR, TARGET
from smtl_models.solvers.mip.numerics.squares import as_squares
from smtl_models.solvers.mip.numerics.tightening import with_bounded_cones
from smtl_models.solvers.mip.polish import Score, SolutionPolisher
from smtl_models.solvers.mip.safeguards import support_counts
from smtl_models.solvers.mip.tally import Tally, size_of
from smtl_models.solvers.search import RefutedError, exceeds

GAP_SHARE = 0.5  # of the requested gap goes to the solver; the rest covers the margins and the refit
VERBATIM_GAP_SHARE = 0.99  # the same where there are no margins
DOUBT_SHARE = 0.2  # of the requested gap is also taken off the solver's bound, against its numerical error
MAX_DOUBT = 2e-5
REPORT_EVERY = 0.05  # seconds between bounds
MOST_NO_GOOD_CUTS = 6  # no-good cuts, before an impatient run gives up
IDLE_ROUNDS = 20  # the same, for rounds in a row that do not raise the bound
STUCK = "The solver's tolerances allow no tighter bound on this model."
DOUBTED = "{}'s bound was not used: it is not known to hold with the given {}."
NO_BOUND_NOTE = "{} reported no bound that can be relied on."
UNITS = "{} starts; multiply its objective values by {:.9g}"
AT_LIMIT = "{} stopped at a limit or gap that params set."


class CuttingPlaneLoop:
    """One model on one engine. ``box`` is the M that its bounds assume, if any."""

    def __init__(self, polisher: SolutionPolisher, engine: str, box: float | None = None) -> None:
        self.polisher, self.search, self.engine, self.box = polisher, polisher.search, get_engine(engine), box
        self.bound = NO_BOUND  # infinite once the model is proved infeasible
        self._guarded, quadratic = self.search.controls.safeguards, bool(polisher.matrix.squares.nnz)
        self._linearised = quadratic and self.engine.squares == "tangents"
        self._approximate = self._linearised or polisher.cutter is not None  # then a new point tightens the model
        self._verbatim = not (self._guarded or self._approximate)
        lifted = quadratic and self.engine.squares != "objective" and not self._verbatim
        self._squares = as_squares(polisher.matrix) if lifted else None
        self._model = polisher.matrix
        if self._squares is not None:
            self._model = self._squares.outline() if self._linearised else self._squares.exactly()
        elif quadratic and self._guarded:
            self._model = without_negligible_squares(polisher.matrix)
        if self._guarded and self.engine.needs_bounded_cones:
            self._model = with_bounded_cones(self._model)
        self._params = self.search.controls.params
        self._forced = self.engine.safeguards(self.search.problem, polisher.matrix) if self._guarded else {}
        self._doubted = self.engine.parameters.doubtful(self._params, self._forced) if self._guarded else []
        if self._doubted:
            self.search.note(DOUBTED.format(self.engine.title, listing(self._doubted)))
        self._halted = False  # by the user's parameters, or for want of a bound
        self._tally = Tally(self.search)
        self._cut_rows = len(polisher.matrix.row_lower)
        self._scores: dict[bytes, tuple[Array, Score]] = {}
        self._cut_off: dict[bytes, LowerBound] = {}
        self._pending: list[Array] = []
        self._error: Exception | None = None
        self._reported = -math.inf

    @property
    def needs_rescaling(self) -> bool:
        """Whether the incumbent has changed so much that the model should be scaled again."""
        return not (self._halted or self._verbatim) and self.polisher.needs_rescaling

    @property
    def left_box(self) -> bool:
        return self.box is not None and bool(np.abs(self.search.best.beta).max() > self.box * (1 + 1e-9))

    def run(self, seeds: list[Array], patient: bool = True) -> bool:
        """Start from these supports, until the gap is closed, time is up, or the best outgrows the box or scale.

        Returns False if it is stuck before that. Unless it is ``patient``, slow progress counts as stuck.
        """
        for support in seeds:
            if not np.isnan((x := self.polisher.at_support(support))[self.polisher.matrix.integer]).any():
                self._found(x)
        idle = 0
        while not self._finished():
            self._tighten()
            known, before = set(self._scores), self.bound
            outcome = self._solve_once()
            repeated = outcome.point is not None and self._key(outcome.point) in known
            if self._halts(outcome, repeated) or self._finished():
                break
            if outcome.ending == "time":  # a little early, by its own clock
                continue
            if outcome.point is None or self._verbatim or self.bound in self._cut_off.values():
                return False
            if repeated and not (self._guarded and self._add_no_good_cut(outcome.point)):
                return False
            idle = idle + 1 if self.bound <= before else 0
            if not patient and (len(self._cut_off) > MOST_NO_GOOD_CUTS or idle > IDLE_ROUNDS):
                return False
        return True

    def _solve_once(self) -> Outcome:
        self._tally = Tally(self.search)
        self.search.tally(**size_of(self.polisher.matrix))
        if self.search.controls.log:  # the worker's standard error goes to the log, in order with the library's lines
            unit = 1.0 if self._verbatim else self.polisher.scaled.unit
            print(f"{PREFIX} {UNITS.format(self.engine.title, unit)}", file=sys.stderr)
        self.engine.prepare()
        outcome = (self._solve_unscaled if self._verbatim else self.engine.solve)(self._request())
        if self._error is not None:
            raise self._error
        if outcome.ending == "undecided":  # it is infeasible if its relaxation is bounded
            if self.polisher.minimise(np.full(self.polisher.matrix.width, np.nan)) is None:
                raise SolverError(f"{self.engine.title} found the model to be infeasible or unbounded below.")
            outcome = replace(outcome, ending="finished")
        if outcome.point is not None:
            self._found(outcome.point)
        self._count(outcome.bound, outcome.nodes)
        self._prove(outcome.bound)
        return outcome

    def _solve_unscaled(self, request: Request) -> Outcome:
        """The engine works on the model as it was written, and only its reports are scaled."""
        size, unit = self.polisher.scaled.size, self.polisher.scaled.unit
        outcome = self.engine.solve(
            replace(
                request,
                matrix=self.polisher.unscaled,
                start=None if request.start is None else request.start * size,
                gap=request.gap if self.engine.bridged else VERBATIM_GAP_SHARE * min(self.search.gap, 1.0),
                params=self._params,
                found=lambda point: request.found(point / size),
                bounded=lambda bound, nodes: request.bounded(bound / unit, nodes),
            )
        )
        point = None if outcome.point is None else outcome.point / size
        return replace(outcome, point=point, bound=outcome.bound / unit)

    def _halts(self, outcome: Outcome, repeated: bool) -> bool:
        """Whether more rounds would override the user's limits, or could only go on without ever proving anything."""
        parameters = self.engine.parameters
        limited = outcome.ending == "limit" or (outcome.ending == "time" and parameters.seconds in self._params)
        if self._finished() and not (limited and self.needs_rescaling):
            return False
        settled = outcome.ending == "finished" and (repeated or not self._approximate or outcome.point is None)
        if limited or (settled and parameters.sets_gap(self._params) and outcome.point is not None):
            self.search.note(AT_LIMIT.format(self.engine.title))
        elif settled and outcome.bound == -math.inf and not self._doubted:
            self.search.note(NO_BOUND_NOTE.format(self.engine.title))
        elif not (settled and self._doubted):
            return False
        self._halted = True
        return True

    def _finished(self) -> bool:
        search = self.search
        if self._error is not None or not search.remaining or self.bound == math.inf:
            return True
        if search.upper == math.inf:
            return False
        if self.left_box or self.needs_rescaling:
            return True
        bound = self.bound if self.polisher.edited else max(self.bound, 0.0)
        return relative_gap(search.problem, search.upper, bound) <= search.gap

    def _request(self) -> Request:
        allowed = [pair for key, pair in self._scores.items() if key not in self._cut_off and pair[1].value < math.inf]
        controls = self.search.controls
        warm = allowed and not controls.cold
        optimum = self.polisher.complete(min(allowed, key=lambda pair: pair[1].value)[0]) if warm else None
        start = None if optimum is None else optimum.point
        if start is not None:  # a cone's variable may be larger than it needs to be
            start = np.minimum(start, self._model.upper[: len(start)])
        return Request(
            matrix=self._model,
            start=start if start is None or self._squares is None else self._squares.lift(start),
            gap=GAP_SHARE * min(self.search.gap, 1.0),
            deadline=self.search.deadline,
            params=self.engine.parameters.rescaled(self._params, self.polisher.scaled.unit),
            forced={**self.engine.undo_file(self._guarded), **self._forced},
            threads=controls.threads,
            loud=bool(controls.log or self._params),  # a parameter may name a log file of the library's own
            found=self._deferring_errors(self._found),
            bounded=self._deferring_errors(self._bounded),
            stop=self._finished,
        )

    def _deferring_errors(self, call: Callable[..., None]) -> Callable[..., None]:
        """An error must not pass through a solver's callback, so it is kept until the solver has stopped."""

        def guarded(*values: Any) -> None:
            try:
                call(*values)
            except Exception as error:
                self._error = self._error or error

        return guarded

    def _key(self, point: Array) -> bytes:
        return np.round(point[np.flatnonzero(self.polisher.matrix.integer)]).astype(int).tobytes()

    def _found(self, point: Array) -> None:
        x, key = point[: self.polisher.matrix.width], self._key(point)
        loose = self._doubted or (self._params and not self._guarded and not self.polisher.edited)
        if loose and self.polisher.support(x).sum(axis=1).max() > self.search.problem.s:
            return  # loose tolerances let it through
        if key not in self._scores or not self._scores[key][1].exact:
            self._scores[key] = x, self.polisher.score(x)
            if self._linearised and (optimum := self.polisher.complete(x)) and optimum.point is not None:
                self._pending.append(optimum.point)
        if self._linearised and not np.isnan(x).any():
            self._pending.append(x)

    def _bounded(self, bound: float, nodes: int) -> None:
        self._count(bound, nodes)
        if bound < math.inf and time.monotonic() > self._reported + REPORT_EVERY:
            self._prove(bound)

    def _count(self, scaled_bound: float, nodes: int | None) -> None:
        bound = self._bound(scaled_bound) if scaled_bound > -math.inf and not self._doubted else math.inf
        least = -math.inf if self.polisher.edited else 0.0
        self._tally.count(nodes, max(bound, least) if bound < math.inf else None)

    def _bound(self, scaled_bound: float) -> LowerBound:
        """The solver's bound less its margins, or that of a support that was cut off if that is lower."""
        gap, scaled = self.search.gap, self.polisher.scaled
        if not self._guarded:  # one that passes the incumbent by the solver's tolerances only says that it is optimal
            bound, upper = scaled_bound * scaled.unit, self.search.upper
            return LowerBound(upper if upper < bound <= upper + MAX_DOUBT * TARGET * scaled.unit else bound)
        closable = (1 - GAP_SHARE) * gap > SOLVER_ERROR  # if not, no-good cuts close the gap, and more doubt is free
        doubt = min(DOUBT_SHARE * gap, MAX_DOUBT) if closable and not self.engine.bridged else MAX_DOUBT
        if math.isfinite(scaled_bound):  # the solver's error follows the model's scale, however small the bound is
            scaled_bound -= doubt * max(abs(scaled_bound), self.polisher.scaled_for / scaled.unit)
        return min([scaled.bound(scaled_bound), *self._cut_off.values()])

    def _prove(self, scaled_bound: float) -> None:
        """Report the solver's bound less its margins. One that is plainly wrong raises, and is never reported."""
        if self._doubted:
            return
        search, bound = self.search, self._bound(scaled_bound)
        if search.upper < math.inf:
            if bound == INFEASIBLE or (scaled_bound == math.inf and self._supports_remain()):
                raise RefutedError(math.inf, search.upper)
            if exceeds(search.problem, bound, search.upper) and not self.left_box:
                raise RefutedError(bound, search.upper)
        if bound > self.bound:
            self.bound, self._reported = bound, time.monotonic()
            if bound < math.inf:
                self.search.prove(bound, self.box)

    def _supports_remain(self) -> bool:
        """Whether a support is known to be feasible and not cut off. Without edits, zero coefficients fit any."""
        each = support_counts(self.search.problem)
        supports = each[0] if self.search.problem.common_support else math.prod(each)
        return not self.polisher.edited and len(self._cut_off) < supports

    def _tighten(self) -> None:
        """Pass the polisher's new cuts, and the tangents at new points, on to the solver's model."""
        exact, new = self.polisher.matrix, slice(self._cut_rows, None)
        self._model = self._model.with_rows(exact.rows[new], exact.row_lower[new])
        self._cut_rows = len(exact.row_lower)
        if self._squares is not None:
            for w in {
                (w := self._squares.R @ x + self._squares.b).round(6).tobytes(): w for x in self._pending
            }.values():
                self._model = self._model.with_rows(*self._squares.tangents(w))
        self._pending.clear()

    def _add_no_good_cut(self, point: Array) -> bool:
        """Add the row that at least one binary differs from this point's, if its value has a lower bound."""
        matrix, key = self.polisher.matrix, self._key(point)
        columns, score = np.flatnonzero(matrix.integer), self._scores[key][1]
        binary = (matrix.lower[columns] >= 0).all() and (matrix.upper[columns] <= 1).all()
        if not (binary and score.exact) or key in self._cut_off:
            return False
        ones = point[columns] > 0.5
        row = sparse.csr_array((np.where(ones, -1.0, 1.0), columns, [0, len(columns)]), shape=(1, matrix.width))
        self._model = self._model.with_rows(row, 1.0 - ones.sum())
        self._cut_off[key] = self.polisher.bound(point, score)
        return True
