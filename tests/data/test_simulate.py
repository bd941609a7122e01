"""The simulators draw from the distributions that the paper describes."""

import numpy as np
import pytest

import smtl_models as sm
from smtl_models.data.simulate import simulate, simulate_timing


def test_main_design_has_the_stated_moments():
    sim = simulate(n_tasks=3, n=20_000, p=8, s=2, q=3, rho=0.6)
    covariance = 0.6 ** np.abs(np.subtract.outer(np.arange(8), np.arange(8)))
    for k in range(3):
        variances = []
        for part in (sim.tasks, sim.test):
            np.testing.assert_allclose(np.cov(part.X[k].T), covariance, atol=0.05)
            noise = part.y[k] - part.X[k] @ sim.coef[k] - sim.intercept[k]
            assert abs(noise.mean()) < 0.05
            variances.append(noise.var())
        assert 0.45 < variances[0] < 2.1
        assert variances[0] == pytest.approx(variances[1], rel=0.06)


def test_coefficients_spread_about_shared_means():
    assert simulate(n_tasks=2000, n=1, p=5, s=3).coef[:, ::2].var() == pytest.approx(50, rel=0.1)
    still = simulate(s=10, q=10, coef_variance=0)
    assert (still.coef == still.coef[0]).all()
    assert ((np.abs(still.coef) >= 0.2) & (np.abs(still.coef) <= 0.5))[still.support].all()


@pytest.mark.parametrize(("pattern", "pool"), [("alternating", range(0, 12, 2)), ("non-alternating", range(6))])
def test_supports_come_from_the_pool(pattern, pool):
    support = simulate(n_tasks=40, n=2, p=20, s=3, q=6, pattern=pattern).support
    assert (support.sum(axis=1) == 3).all()
    assert np.flatnonzero(support.any(axis=0)).tolist() == list(pool)


def test_disjoint_supports_share_nothing():
    support = simulate(n=2, pattern="disjoint").support
    assert (support.sum(axis=1) == 10).all()
    assert support.sum(axis=0).max() == 1


def test_timing_design():
    sim = simulate_timing(n=40, p=12, s=3, snr=7.0)
    for k, (X, y) in enumerate(zip(sim.tasks.X, sim.tasks.y, strict=True)):
        assert np.flatnonzero(sim.coef[k]).tolist() == [0, 1, 3 + k]
        assert np.linalg.norm(sim.coef[k]) == pytest.approx(1)
        assert np.linalg.norm(X @ sim.coef[k]) / np.linalg.norm(y - X @ sim.coef[k]) == pytest.approx(7)


@pytest.mark.parametrize("design", [simulate, simulate_timing])
def test_the_seed_decides_the_data(design):
    first, again, other = (design(n=5, seed=seed).tasks.y for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"q": 5}, "q must"),
        ({"p": 20, "q": 16}, "at least 31"),
        ({"rho": 1}, "rho"),
        ({"pattern": "odd"}, "pattern"),
        ({"n": 10**9}, "limit"),
        ({"s": 2.5}, "whole number"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(sm.InputError, match=message):
        simulate(**arguments)
