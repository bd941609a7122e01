"""What one coefficient can gain by itself: the step that every outer-approximation cut rests on."""

import numpy as np

from smtl_models.core.validate import Array


def best_gain(slope: Array, curvature: Array | float, box: Array | float) -> Array:
    """The largest 2 slope b - curvature b^2 for |b| <= box. It is infinite where b has a slope and no limit."""
    size = np.abs(slope)
    with np.errstate(divide="ignore", invalid="ignore"):
        b = np.where(size > 0, np.minimum(size / curvature, box), 0.0)
        return np.where(b < np.inf, b * (2 * size - curvature * b), np.inf)
