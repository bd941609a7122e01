"""Two columns are copies in one task and nearly so in another, whose huge coefficients Bbar carries over."""

import numpy as np
import pytest
from soundness.checks import Judge

import smtl_models as sm


@pytest.mark.parametrize(
    "settings",
    [{"common_support": True}, {}, {"common_support": True, "big_m": 1e10}, {"common_support": True, "positive": [0]}],
    ids=str,
)
def test_no_bound_passes_the_fit_that_uses_their_difference(settings):
    rng, n, Xs, ys = np.random.default_rng(5), 10, [], []
    for k in range(2):
        Q = np.linalg.qr(np.column_stack([np.ones(n), rng.normal(size=(n, 6))]))[0][:, 1:] * np.sqrt(n)
        Xs.append(np.column_stack([Q[:, 0], Q[:, 1], Q[:, 1] + k * 1e-10 * Q[:, 2], Q[:, 3], Q[:, 4]]))
        ys.append(Q @ [1 + 3 * k, 0, 0.02 * k, 0.004, 0.004, 0.05])
    problem = sm.Problem(sm.Tasks.from_arrays(Xs, ys), s=3, lam=20.0, **settings)
    best = Judge(problem).best
    assert best.support[:, :3].all()
    for solver in ("pool", "oa-tree"):
        assert sm.solve(problem, solver, gap=1e-6, time_limit=0.5, effort=0).lower_bound <= best.objective
