"""The scripts in formulations/ run without the optional solvers, and show what they say they show."""

import runpy
import sys
from pathlib import Path

import pytest

from smtl_models.formulations import catalogue

pytestmark = pytest.mark.usefixtures("kernels")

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
    closed = []
    for alpha in (0.01, 0.1, 1.0):
        sos1, big_m, tight, perspective = (shares[alpha, name] for name in ("sos1", "big_m", "tight M", "perspective"))
        assert sos1 + 0.03 < big_m < min(tight, perspective) - 0.01
        closed.append((perspective - big_m) / (1 - big_m))
    assert closed == sorted(closed)


def diagonal_perspective(report, best, relaxations, table, **_):
    assert report.ok and list(report.methods.values()) == ["exact"] * 6
    assert 2 * relaxations["big_m"] < relaxations["diagonal"] <= best.objective
    assert table["objective"].tolist() == pytest.approx([best.objective] * 2, rel=1e-4)
    assert table.loc["diagonal", "root_bound"] > table.loc["big_m", "root_bound"]
    assert table.loc["diagonal", "nodes"] < table.loc["big_m", "nodes"]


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


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(GALLERY.glob("*.py")), ids=lambda path: path.stem)
def test_script(script, monkeypatch):
    monkeypatch.setattr(catalogue, "_REGISTERED", {})
    for module in () if script.stem == "diagonal_perspective" else ("gurobipy", "pyscipopt"):  # its nodes need one
        monkeypatch.setitem(sys.modules, module, None)
    globals()[script.stem](**runpy.run_path(str(script)))
