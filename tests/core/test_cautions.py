"""A legal problem with a misleading answer draws a warning, and an ordinary one does not."""

import numpy as np
import pytest

import smtl_models as sm

pytestmark = pytest.mark.filterwarnings("error::smtl_models.DataWarning")

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(12, 15)), RNG.normal(size=(12, 2))
Y /= Y.std(axis=0)


def notes(X, Y, s=2, **settings):
    return sm.solve(sm.Problem(sm.Tasks.from_arrays(X, Y), s, **settings), solver="heuristic").notes


@pytest.mark.parametrize(
    ("arguments", "caution"),
    [
        ((X, Y * [1, 10.1]), "variance in task '1'.*--standardize"),
        ((np.column_stack([X, Y[:, 1]]), Y), "'x15' equals the target of task '1'"),
        ((np.column_stack([X, 32 + 1.8 * Y[:, 0]]), Y), "'x15' equals the target of task '0'"),
        (([X, X[:4]], [Y[:, 0], Y[:4, 1]], 4), "number of rows of task '1'"),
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
