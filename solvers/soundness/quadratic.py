"""Convex quadratics in 160-digit decimals, where normal equations lose nothing that matters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from functools import wraps
from typing import Any

import numpy as np

Decimals = np.ndarray  # of Decimal objects

CONTEXT = Context(prec=160)
ZERO, INFINITY = Decimal(0), Decimal("Infinity")
NOISE = Decimal("1e-100")  # relative: smaller curvature is the decimals' own rounding
SETTLED = Decimal("1e-60")  # of the value at zero: a smaller gain ends the search
# The project counts unit-length columns as dependent below a singular value of 1e-11. Ways to measure that differ by a
# small factor, so the reference stays clear of the edge: it uses no direction that a solver may rightly leave out.
DEPENDENT = 3e-11
MAX_STEPS = 1000


def precise(function: Callable[..., Any]) -> Callable[..., Any]:
    """Run the function with the campaign's precision."""

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        with localcontext(CONTEXT):
            return function(*arguments, **options)

    return call


def decimals(values: Any) -> Decimals:
    """The floats' exact values."""
    array = np.asarray(values, dtype=float)
    return np.array([Decimal(value) for value in array.ravel().tolist()], dtype=object).reshape(array.shape)


@dataclass(frozen=True, eq=False)
class Quadratic:
    """constant - 2 pull'x + x'hessian x. ``units`` holds the data columns' squared lengths, without penalties."""

    hessian: Decimals
    pull: Decimals
    constant: Decimal
    units: Decimals

    def on(self, variables: Sequence[int]) -> "Quadratic":
        """The same function with all other variables at zero."""
        index = np.array(variables, dtype=int)
        return Quadratic(self.hessian[index[:, None], index], self.pull[index], self.constant, self.units[index])

    @precise
    def at(self, x: Decimals) -> Decimal:
        return self.constant + (x @ (self.hessian @ x - 2 * self.pull) if len(x) else ZERO)


@precise
def minimise(
    quadratic: Quadratic, low: Decimals, high: Decimals, dependent: float = DEPENDENT, linear: Decimals | None = None
) -> tuple[Decimal, Decimals]:
    """The least value of a sum of squares plus linear'x within limits that include zero, and the point.

    An active-set method. A variable is freed only if the direction v that this opens has curvature above
    dependent^2 sum_j units_j v_j^2. Penalties add to the curvature but not to the units, so none is too large or too
    small to count. A flatter direction is followed only if the linear term slopes along it, by more than the same
    relative amount; the value is minus infinity if no limit ends it.
    """
    if linear is not None:
        quadratic = Quadratic(quadratic.hessian, quadratic.pull - linear / 2, quadratic.constant, quadratic.units)
    state = _ActiveSet(quadratic, low, high, Decimal(dependent), linear)
    for _ in range(MAX_STEPS):
        if not any([state.release(j) for j in range(len(low))]):  # noqa: C419 (every variable has its turn)
            return quadratic.at(state.x), state.x
        if state.unbounded:
            return -INFINITY, state.x
    raise RuntimeError("The reference's active-set method did not settle.")


class _ActiveSet:
    """``x`` is the best point over the free variables. ``table`` is the Hessian, swept on those."""

    def __init__(
        self, quadratic: Quadratic, low: Decimals, high: Decimals, dependent: Decimal, linear: Decimals | None
    ) -> None:
        self.quadratic, self.low, self.high, self.dependent, self.linear = quadratic, low, high, dependent, linear
        self.table = quadratic.hessian.copy()
        self.flat = dependent**2 * quadratic.units + NOISE * quadratic.hessian.diagonal()
        self.x = np.full(len(low), ZERO, dtype=object)
        self.free = np.zeros(len(low), dtype=bool)
        self.unbounded = False

    def release(self, j: int) -> bool:
        """Move variable j downhill, with the free ones following. Whether that gained anything."""
        if self.free[j] or self.unbounded:
            return False
        moved = False
        while True:
            slope = self.quadratic.hessian[j] @ self.x - self.quadratic.pull[j]
            if not slope or self.x[j] == (self.low[j] if slope > 0 else self.high[j]):
                return moved
            direction = np.where(self.free, -self.table[:, j], ZERO)
            direction[j], curvature = Decimal(1), self.table[j, j]
            if curvature > self.flat @ (direction * direction):
                if not moved and slope * slope <= SETTLED * curvature * self.quadratic.constant:
                    return False
                length = abs(slope) / curvature
            elif self._slopes(direction, slope):
                length = INFINITY
            else:
                return moved
            blocker, moved = self._step(-direction if slope > 0 else direction, length), True
            if self.unbounded or blocker == j:
                return True
            self._sweep(j if blocker is None else blocker)
            if blocker is None:
                return True

    def _slopes(self, direction: Decimals, slope: Decimal) -> bool:
        """Whether the linear term falls along a flat direction by more than the columns are known to."""
        if self.linear is None:
            return False
        units, along = self.quadratic.units, self.linear @ direction
        steepest = sum(nu * nu / unit for nu, unit in zip(self.linear, units, strict=True) if unit)
        return along * slope > 0 and along**2 > (self.dependent**2 + NOISE) * steepest * (units @ direction**2)

    def _step(self, direction: Decimals, length: Decimal) -> int | None:
        """Go this far, or to the first limit on the way; return the variable that met it."""
        blocker, limits = None, np.where(direction > 0, self.high, self.low)
        for i in np.flatnonzero(direction):
            if (room := (limits[i] - self.x[i]) / direction[i]) < length:
                blocker, length = int(i), room
        self.unbounded = length == INFINITY
        if not self.unbounded:
            self.x = np.minimum(np.maximum(self.x + length * direction, self.low), self.high)
        if blocker is not None:
            self.x[blocker] = limits[blocker]
        return blocker

    def _sweep(self, j: int) -> None:
        """Free variable j, or hold it again."""
        column, pivot = self.table[:, j].copy(), self.table[j, j]
        ratios = column / pivot
        self.table -= column[:, None] * ratios
        self.table[j] = self.table[:, j] = -ratios if self.free[j] else ratios
        self.table[j, j] = -1 / pivot
        self.free[j] = not self.free[j]


class LeastValues:
    """The least values of one sum of squares on many sets of variables, with no limits and no rule on dependence.

    No point on the set goes lower, so these screen safely. Sets that begin alike share their Gaussian elimination.
    """

    def __init__(self, quadratic: Quadratic) -> None:
        pull = quadratic.pull
        bordered = np.block([[quadratic.hessian, pull[:, None]], [pull, np.array([quadratic.constant])]])
        self._noise = NOISE * quadratic.hessian.diagonal()
        self._remainders: dict[tuple[int, ...], Decimals] = {(): bordered}

    @precise
    def __call__(self, variables: tuple[int, ...]) -> Decimal:
        """``variables`` must rise."""
        if not variables:
            return self._remainders[()][-1, -1]
        rest, i = self._remainder(variables[:-1]), variables[-1] - len(self._noise) - 1
        return rest[-1, -1] - (rest[i, -1] ** 2 / rest[i, i] if rest[i, i] > self._noise[variables[-1]] else ZERO)

    def _remainder(self, variables: tuple[int, ...]) -> Decimals:
        """The Schur complement on the variables after the last of these, indexed from its end."""
        if variables not in self._remainders:
            rest, i = self._remainder(variables[:-1]), variables[-1] - len(self._noise) - 1
            later, row = rest[i + 1 :, i + 1 :], rest[i, i + 1 :]
            if rest[i, i] > self._noise[variables[-1]]:
                later = later - row[:, None] * (row / rest[i, i])
            self._remainders[variables] = later
        return self._remainders[variables]
