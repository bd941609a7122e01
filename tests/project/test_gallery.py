"""The scripts in formulations/ run without the optional solvers, and show what they say they show."""

import runpy
import sys
from pathlib import Path

import pytest

GALLERY = Path(__file__).parents[2] / "formulations"


def big_m_models(results, **_):
    common, small, large = (result.objective for result in results.values())
    assert small < common == pytest.approx(large)


def profile_backends(table, summary, figure, instances, **_):
    assert (summary["solved"] == len(instances)).all() and len(figure.axes[0].lines) == len(summary) >= 4
    optima = table["objective"].groupby("instance")
    assert optima.max().to_numpy() == pytest.approx(optima.min().to_numpy(), rel=1e-4)


def outer_approximation(lower, upper, result, visited, **_):
    assert len(visited) > 2
    assert [lower, upper] == pytest.approx([result.objective] * 2, rel=1e-4)


def relaxation_strength(shares, **_):
    assert max(shares.values()) <= 1
    assert shares[0.01, "perspective"] < shares[0.1, "perspective"] < shares[1.0, "perspective"]
    assert shares[1.0, "sos1"] - 1e-6 <= shares[1.0, "big_m"] < shares[1.0, "perspective"]


def zbar_is_not_bbar(penalties, delta, lambda_0, M, **_):
    psi, phi = penalties[0.0]
    assert phi > psi == pytest.approx(2 * lambda_0 / M - lambda_0**2 / (2 * delta), abs=1e-6)  # the paper's formula


def too_small_m(results, certificate, **_):
    assert results[1].status == "optimal" and abs(results[1].coef).max() < 1
    assert results[1].objective > 10 * results[None].objective and not certificate.is_optimal


def side_constraints(results, **_):
    free, capped, positive = results.values()
    assert free.support.any(axis=0).sum() > 3 >= capped.support.any(axis=0).sum()
    assert capped.coef.min() < 0 <= positive.coef.min()


@pytest.mark.parametrize("script", sorted(GALLERY.glob("*.py")), ids=lambda path: path.stem)
def test_script(script, monkeypatch):
    for module in ("gurobipy", "pyscipopt"):
        monkeypatch.setitem(sys.modules, module, None)
    globals()[script.stem](**runpy.run_path(str(script)))
