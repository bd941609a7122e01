"""A legal problem with a misleading answer draws a warning, and an ordinary one does not."""

import numpy as np
import pytest

import smtl_models as sm

pytestmark = pytest.mark.filterwarnings("error::smtl_models.DataWarning")

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(12, 15)), RNG.normal(size=(12, 2))
Y /= Y.std(axis=0)


def notes(X, Y, s=2, weights=None, **settings):
    return sm.solve(sm.Problem(sm.Tasks.from_arrays(X, Y, weights=weights), s, **settings), solver="heuristic").notes


@pytest.mark.parametrize(
    ("arguments", "caution"),
    [
        ((X, Y * [1, 10.1]), "variance in task '1'.*--standardize"),
        ((np.column_stack([X, Y[:, 1]]), Y), "'x15' equals the target of task '1'"),
        ((np.column_stack([X, 32 + 1.8 * Y[:, 0]]), Y), "'x15' equals the target of task '0'"),
        (([X, X[:4]], [Y[:, 0], Y[:4, 1]], 4), "number of rows of task '1'"),
        ((X, Y > 0), r"task '0', '1' is binary \(0/1\).*squared error"),
        ((X, np.where(np.arange(12) == 0, 5, Y[:, 0] > 0), 2, np.arange(12)), "binary"),
        ((X, Y, 4, np.arange(12) < 4), "number of rows of task '0', '1'"),
    ],
)
def test_caution_is_warned_and_kept(arguments, caution):
    with pytest.warns(sm.DataWarning, match=caution) as warned:
        kept = notes(*arguments)
    assert kept == tuple(str(warning.message) for warning in warned)


def test_no_caution_short_of_the_thresholds():
    assert notes(X, Y * [1, 9.9]) == ()
    assert notes(X, Y * [1, 1000], standardize=True) == ()
    assert notes(X, Y * [1, 0]) == ()
    assert notes(np.column_stack([X, Y[:, 0] + 0.01 * X[:, 0]]), Y) == ()
    assert notes(X, Y, s=11) == ()
    assert notes(np.column_stack([X, Y[:, 1]]), Y, exclude={1: [15]}) == ()
    assert notes(X, Y + np.outer(X[:, 0], [0, 1000]), adjust=[0]) == ()
    assert notes(X, Y + np.outer(np.arange(12) == 0, [0, 1000]), weights=np.arange(12)) == ()


@pytest.mark.parametrize(
    ("y", "s", "caution"),
    [
        (Y, 10, "s = 10, with the 2 adjusted for, is at or above"),
        (X[:, 0] + X[:, 5], 2, "'x5' equals the target.*and the adjusted features"),
        (X[:, 0] - X[:, 1], 2, "adjusted features fit the target"),
    ],
)
def test_cautions_allow_for_adjusted_features(y, s, caution):
    with pytest.warns(sm.DataWarning, match=caution):
        assert len(notes(X, y, s, adjust=[0, 1])) == 1
