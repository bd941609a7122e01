"""The five group penalties of the paper's Table 2, and one proximal-gradient method for them all.

Each penalty is a concave function of the sizes |beta_kj| and the group lengths |beta_.j|. Its tangent at any point is
therefore a weighted sparse group lasso that lies above it, and a penalty is given here by that tangent's slopes.
"""

import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from smtl_models.core.validate import Array
from smtl_models.core.working import WorkingData

GAMMA = 3.0  # MCP's concavity, and
TAU = 1 / 3  # the exponential lasso's rate of decay: the paper's values
MAX_STEPS = 100_000
MIN_ENTERING = 5  # features added to the working set in a round, at least

Slopes: TypeAlias = Callable[[Array], tuple[Any, Any]]  # beta (K, m) to slopes in |beta_kj| and in |beta_.j|


def _mcp_slope(size: Array, lam: float) -> Array:
    return np.maximum(lam - size / GAMMA, 0.0)


def _lengths(beta: Array) -> Array:
    return np.sqrt((beta * beta).sum(axis=0))


def _composite_mcp(beta: Array, lam: float) -> Array:
    """The outer MCP has concavity K GAMMA lam / 2, so it levels off just when all K inner ones have."""
    inner = _mcp_slope(np.abs(beta), lam)
    return inner * (inner * inner).mean(axis=0) / lam  # MCP(x) = GAMMA (lam^2 - slope(x)^2) / 2


PENALTIES: dict[str, Callable[..., tuple[Any, Any]]] = {
    "gl": lambda beta, lam, ratio: (0.0, lam),
    "sgl": lambda beta, lam, ratio: (ratio * lam, (1 - ratio) * lam),
    "gel": lambda beta, lam, ratio: (lam * np.exp(-TAU / lam * np.abs(beta).sum(axis=0)), 0.0),
    "cmcp": lambda beta, lam, ratio: (_composite_mcp(beta, lam), 0.0),
    "grmcp": lambda beta, lam, ratio: (0.0, _mcp_slope(_lengths(beta), lam)),
}


def shrink(values: Array, single: Any, group: Any) -> Array:
    """The proximal map of sum_kj single_kj |b_kj| + sum_j group_j |b_.j|."""
    values = values - np.minimum(np.maximum(values, -single), single)
    if isinstance(group, float) and not group:
        return values
    lengths = _lengths(values)
    return values * (np.maximum(lengths - group, 0.0) / np.where(lengths > 0, lengths, 1.0))


def minimise(data: WorkingData, slopes: Slopes, start: Array, tolerance: float) -> Array:
    """A stationary point of sum_k |y_k - X_k beta_k|^2 / n_k + penalty, reached from ``start`` (K, p).

    It works on the features in use and adds those that would leave zero, strongest first, until there are none.
    ``tolerance`` is relative to the largest gradient at zero.
    """
    beta, limit = start.copy(), tolerance * 2 * np.abs(data.xy).max()
    working = _lengths(beta) > 0
    while True:
        index = np.flatnonzero(working)
        rows = np.array([gram.rows(index) for gram in data.grams])
        if len(index):
            beta[:, index] = _descend(rows[:, :, index], data.xy[:, index], slopes, beta[:, index], limit)
        descent = 2 * (data.xy - (beta[:, None, index] @ rows)[:, 0])
        pull = np.where(working, 0.0, _lengths(shrink(descent, *slopes(beta))))
        entering = np.argsort(-pull)[: min(max(MIN_ENTERING, len(index)), np.count_nonzero(pull > limit))]
        if not len(entering):
            return beta
        working[entering] = True


def _descend(gram: Array, xy: Array, slopes: Slopes, beta: Array, limit: float) -> Array:
    """Accelerated proximal gradient on the tangent penalty, with the momentum dropped whenever it points uphill."""
    step = 0.5 / np.linalg.eigvalsh(gram)[:, -1].max()
    forward, offset = np.eye(gram.shape[1]) - 2 * step * gram, 2 * step * xy
    ahead, run = beta, 0
    for _ in range(MAX_STEPS):
        single, group = slopes(ahead)
        new = shrink((ahead[:, None] @ forward)[:, 0] + offset, step * single, step * group)
        moved, change = new - ahead, new - beta
        if np.vdot(moved, moved) <= (step * limit) ** 2:
            return new
        run = 0 if np.vdot(moved, change) < 0 else run + 1
        beta, ahead = new, new + run / (run + 3) * change
    warnings.warn(
        f"The baseline did not converge in {MAX_STEPS:,} steps. Try standardize=True.", ConvergenceWarning, stacklevel=2
    )
    return beta
