"""What must hold of every run, judged against the reference."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

import smtl_models as sm
from smtl_models.solvers.mip.jobs import ILL_CONDITIONED, NO_BOX
from soundness.exact import Exact, Point
from soundness.reference import optimum
from soundness.runs import OWN, Outcome, Run

RELATIVE = 1e-9
EXACT_FIT = 1e-21  # of the empty model's objective
CLOSE_FIT = 4e-14  # of the geometric mean of the two: the project's rule for a gap that counts as zero
ROUNDING = 16 * np.finfo(float).eps  # in a sum of a few floats, relative to the sizes of its terms
SURELY_DEPENDENT = 1e-12  # no solution may gain from a direction this flat
MARGIN = 1e-4  # a smaller gap, left with its reason, is the margin for rounding

FAILURES = (
    "false bound",
    "false prune",
    "false optimal",
    "false radius",
    "infeasible",
    "wrong objective",
    "wrong intercept",
    "below the reference",
    "error",
)
COUNTED_APART = ("margin left", "unproved", "refused", "backend error", "refuted", "handed over", "not run")


@dataclass(frozen=True)
class Finding:
    kind: str  # one of FAILURES or COUNTED_APART
    detail: str

    @property
    def fails(self) -> bool:
        return self.kind in FAILURES


class Judge:
    """Checks the runs on one problem, and keeps its optima between them."""

    def __init__(self, problem: sm.Problem) -> None:
        self.problem, self.exact = problem, Exact(problem)
        self.best = optimum(self.exact)
        self._in_box: dict[float, Point] = {}

    def optimum(self, box: float | None) -> Point:
        if box is None or np.abs(self.best.beta.astype(float)).max() <= box:
            return self.best
        if box not in self._in_box:
            self._in_box[box] = optimum(self.exact, box)
        return self._in_box[box]

    def tolerance(self, value: float) -> float:
        return RELATIVE * abs(value) + EXACT_FIT * self.exact.empty

    def findings(self, run: Run, outcome: Outcome) -> list[Finding]:
        found = list(self._bounds(outcome))
        if outcome.error is not None:
            found.append(_error(run, outcome.error))
        if (result := outcome.result) is not None:
            found += list(self._feasibility(result)) or [*self._objective(result), *self._intercepts(result)]
            found += [*self._status(run, outcome, result), *_interventions(run, result)]
        return found

    def _bounds(self, outcome: Outcome) -> Iterator[Finding]:
        """The first bound, if any, that is above the optimum within its box."""
        bounds = list(outcome.bounds)
        if (result := outcome.result) is not None:
            seen = {bound for bound, _ in bounds}
            bounds += [(step.lower, result.assumed_big_m) for step in result.history if step.lower not in seen]
            bounds.append((result.lower_bound, result.assumed_big_m))
        for bound, box in reversed(bounds):
            if bound is not None and (excess := self._excess(bound, box)):
                yield Finding("false bound", f"bound {excess}")
                return

    def _excess(self, value: float, box: float | None) -> str | None:
        """A description of how far a value is above the optimum, or None if it is not."""
        if value <= self.best.objective + self.tolerance(self.best.objective):  # a box only raises the optimum
            return None
        point = self.optimum(box)
        if value <= point.objective + self.tolerance(point.objective):
            return None
        excess, where = value - point.objective, "" if box is None else f" within {box:.6g}"
        slight = ", which cancellation could explain" if excess <= self.cancellation(point) else ""
        return f"{value:.12g} is above the optimum {point.objective:.12g}{where} by {excess / value:.1e}{slight}"

    def _status(self, run: Run, outcome: Outcome, result: sm.Result) -> Iterator[Finding]:
        if result.status in ("optimal", "optimal_in_box"):
            box = result.assumed_big_m if result.status == "optimal_in_box" else None
            unseen = CLOSE_FIT * np.sqrt(result.objective) * np.sqrt(self.exact.empty)
            if excess := self._excess(result.objective * (1 - run.gap) - unseen, box):
                yield Finding("false optimal", f"less its gap, objective {excess}")
        elif not (run.hurried or outcome.interrupted):
            kind = "margin left" if result.status == "feasible" and result.notes and result.gap < MARGIN else "unproved"
            yield Finding(kind, f"{result.status}, gap {result.gap:.2g}; notes: {' '.join(result.notes) or '-'}")

    def _feasibility(self, result: sm.Result) -> Iterator[Finding]:
        problem, exact, support = self.problem, self.exact, result.support & ~self.exact.adjusted
        if not (np.isfinite(result.coef).all() and np.isfinite([*result.intercept, result.objective]).all()):
            yield Finding("infeasible", "a number is not finite")
            return
        coef = result.coef * ~exact.adjusted
        largest = float(np.abs(exact.beta(coef)).max())
        for broken, detail in (
            (support.sum(axis=1).max() > problem.s, "a task has more than s features"),
            (coef[~support].any(), "a coefficient off the support is not zero"),
            ((exact.adjusted & ~result.support).any(), "an adjusted feature is not in the support"),
            (((exact.required & ~support) | (exact.excluded & support)).any(), "require or exclude is broken"),
            (((exact.positive & (coef < 0)) | (exact.negative & (coef > 0))).any(), "a sign is wrong"),
            (problem.common_support and (support != support[0]).any(), "the supports differ"),
            (largest > (problem.big_m or np.inf) * (1 + RELATIVE), f"a coefficient of {largest:.12g} is past big_m"),
        ):
            if broken:
                yield Finding("infeasible", detail)

    def _objective(self, result: sm.Result) -> Iterator[Finding]:
        beta = self.exact.beta(result.coef)
        support = result.support & ~self.exact.adjusted
        point = Point(beta * ~self.exact.adjusted, support, self.exact.score(beta, support))
        value, slack = point.objective, self.tolerance(point.objective)
        if abs(result.objective - value) > slack + self.cancellation(point):
            yield Finding("wrong objective", f"{result.objective:.12g} is reported, but it is {value:.12g}")
        if (misfit := self.exact.misfit_of_adjustments(beta)) > slack + self._adjustment_error(beta, value):
            yield Finding("wrong objective", f"the adjusted features' coefficients add {misfit:.3g} to {value:.12g}")
        if value + slack < self.best.objective and value + slack + self.cancellation(point) < self.lowest_allowed:
            detail = f"{value:.12g} against {self.best.objective:.12g}: it exploits rounding, or the reference is wrong"
            yield Finding("below the reference", detail)

    def _intercepts(self, result: sm.Result) -> Iterator[Finding]:
        tasks, best = self.problem.tasks, self.exact.intercepts(result.coef)
        for k, (X, y) in enumerate(zip(tasks.X, tasks.y, strict=True)):
            terms = np.abs(y).max() + np.abs(X).max(axis=0) @ np.abs(result.coef[k])
            if abs(result.intercept[k] - best[k]) > ROUNDING * terms * self.problem.fit_intercept:
                yield Finding("wrong intercept", f"task {k} has {result.intercept[k]:.17g} for {best[k]:.17g}")

    @cached_property
    def lowest_allowed(self) -> float:
        """The optimum if columns at the edge of the rule on dependence count as independent."""
        return optimum(Exact(self.problem, SURELY_DEPENDENT)).objective

    def _adjustment_error(self, beta: np.ndarray, value: float) -> float:
        """What rounding the coefficients can add to the loss, and what the rule on dependence leaves out of it."""
        lengths = np.sqrt([moments.whole.diagonal().astype(float) for moments in self.exact.moments])
        terms = np.linalg.norm(lengths[:, -1] + (lengths[:, :-1] * np.abs(beta.astype(float))).sum(axis=1))
        return float((1e-10 * terms) ** 2 + 2 * ROUNDING * terms * np.sqrt(value))

    def cancellation(self, point: Point) -> float:
        """How far rounding each term of the residuals and of Bbar can move the objective at this point."""
        size = np.abs(point.beta.astype(float))
        lengths = np.sqrt([moments.products.diagonal().astype(float) for moments in self.exact.moments])
        terms = lengths[:, -1] + (lengths[:, :-1] * size).sum(axis=1)
        error = ROUNDING * np.sqrt(terms @ terms + self.exact.coupled * self.problem.lam * np.sum(size**2))
        return float(error * (2 * np.sqrt(point.objective) + error))


def _interventions(run: Run, result: sm.Result) -> Iterator[Finding]:
    """A MIP solver's false bound that was withdrawn in time, and a problem that it did not finish or was not given."""
    if run.solver in OWN:
        return
    yield from (Finding("refuted", note) for note in result.notes if "withdrawn" in note)
    if result.solver != run.solver:
        started = not any(note.startswith((ILL_CONDITIONED, NO_BOX)) for note in result.notes)
        yield Finding("handed over" if started else "not run", result.notes[-1])


def _error(run: Run, error: Exception) -> Finding:
    """A MIP backend may decline or give up with a SolverError. Our own solvers may not, and nothing may crash."""
    detail = f"{type(error).__name__}: {error}"
    if run.solver in OWN or not isinstance(error, sm.SolverError):
        return Finding("error", detail)
    return Finding("refused" if "cannot be used" in detail or "cannot take" in detail else "backend error", detail)
