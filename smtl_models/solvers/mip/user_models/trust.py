"""How far a solver's bound on an edited model can be trusted, and which box the result must then disclose.

The rule is the one for Problems (see `usable`): a bound counts only if the coefficients are held within a usable box.
In a wider one a solver can miss a fit whose curvature is faint, and a huge M has misled it even on plain data.
"""

from dataclasses import dataclass, replace

import numpy as np

from smtl_models.core.validate import Array
from smtl_models.exchange.matrix import Matrix
from smtl_models.formulations.box import USABLE, natural_size, proved_box, round_up, usable
from smtl_models.solvers.mip.engines import get_engine
from smtl_models.solvers.mip.jobs import ILL_CONDITIONED
from smtl_models.solvers.mip.numerics.tightening import implied_bounds, limits_by_curvature, m_sizes, with_smaller_ms
from smtl_models.solvers.mip.polish import MIN_SECONDS, SolutionPolisher
from smtl_models.solvers.search import Search

ROOM = 100.0  # a box that is added is this many times the incumbent, or the natural size, if that is usable
INSIDE = 0.9  # of the widest usable box, so that rounding up to two digits stays within it
HUGE_M = 100 * USABLE  # no bound counts while a row switches a variable by this many times its size
TOO_WIDE = (
    "The model allows values too large for a solver's bound to be trusted, and no narrower limit could be proved."
)


@dataclass(frozen=True, eq=False)
class PreparedModel:
    """The ``matrix`` to solve, and the ``limit`` (K, p) on the coefficients that its bounds speak of; None in a master.

    ``imposed`` is the M of a box that had to be assumed for that. If the model is not ``trusted``, no bound counts.
    ``obstacle`` is the reason for either.
    """

    matrix: Matrix
    limit: Array | None
    imposed: float | None = None
    trusted: bool = True
    obstacle: str = TOO_WIDE

    @property
    def unconditional(self) -> bool:
        return self.trusted and self.imposed is None


def prepare_model(search: Search, matrix: Matrix, engine: str) -> PreparedModel:
    """The model with its coefficients in a usable box, proved if it can be, and with no M larger than that needs."""
    if not (search.controls.safeguards or matrix.continuous):
        return PreparedModel(matrix, None)
    if matrix.beta is not None and not matrix.continuous and get_engine(engine).is_unreliable_on(search.problem):
        return PreparedModel(matrix, None, trusted=False, obstacle=ILL_CONDITIONED)
    prepared = _in_usable_box(search, matrix)
    if not prepared.trusted or matrix.continuous or matrix.beta is None:
        return prepared
    if (huge := m_sizes(SolutionPolisher(search, prepared.matrix, True).scaled) > USABLE).any():
        prepared = replace(prepared, matrix=with_smaller_ms(prepared.matrix, huge))
        if m_sizes(SolutionPolisher(search, prepared.matrix, True).scaled).max() > HUGE_M:
            return PreparedModel(matrix, None, trusted=False)
    return prepared


def _in_usable_box(search: Search, matrix: Matrix) -> PreparedModel:
    if (beta := matrix.beta) is None:
        return PreparedModel(matrix, None)
    problem, (lower, upper) = search.problem, implied_bounds(matrix)
    limit = np.maximum(np.maximum(upper, -lower), 0.0)[beta]  # the bounds cross if the model is infeasible
    natural, switched = natural_size(problem), np.isfinite(limit) & (not matrix.continuous)
    if usable(problem, limit):
        return PreparedModel(matrix, limit)
    if search.upper < np.inf:
        scaled, seconds = SolutionPolisher(search, matrix, True).scaled, max(search.remaining, MIN_SECONDS)
        proved = np.maximum(limits_by_curvature(scaled, search.upper, seconds)[beta], natural)
        narrowed = (limit > USABLE * natural) & (proved <= USABLE * natural)
        matrix = matrix.within(beta[narrowed], -proved[narrowed], proved[narrowed])
        limit = np.where(narrowed, proved, limit)
    if usable(problem, limit):
        return PreparedModel(matrix, limit)
    # With no M to bring down, it is enough that the data's curvature is in sight. This limit only sizes the margins.
    in_sight = np.where(switched, limit, np.minimum(limit, proved_box(replace(problem, big_m=None, exclude=None))))
    if usable(problem, in_sight):
        return PreparedModel(matrix, in_sight)
    largest = np.abs(search.best.beta).max() if search.upper < np.inf else 0.0
    box = round_up(min(INSIDE * USABLE * natural[limit > USABLE * natural].min(), ROOM * max(largest, natural.max())))
    if largest > box:
        return PreparedModel(matrix, None, trusted=False)
    return PreparedModel(matrix.within(beta, -box, box), np.minimum(limit, box), imposed=box)
