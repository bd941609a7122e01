"""Summaries and profiles, against figures worked out by hand."""

import math

import numpy as np
import pandas as pd
import pytest

import smtl_models as sm
from smtl_models.api.comparison.row import gap_integral
from smtl_models.core.status import Step
from smtl_models.report.plots import plot_profile, save_figure

COLUMNS = ["instance", "solver", "status", "runtime", "gap", "gap_integral", "nodes"]


@pytest.fixture
def table():
    rows = [
        ("a", "quick", "optimal", 1.0, 0.0, 0.5, 30),
        ("a", "slow", "optimal", 3.0, 0.0, 2.0, 10),
        ("a", "bad", "conflict", 0.1, 0.0, 0.1, 1),
        ("b", "quick", "optimal", 7.0, 0.0, 1.5, 5),
        ("b", "slow", "time_limit", 15.2, 0.4, 8.0, 99),
        ("b", "bad", "failed", None, None, None, None),
        ("c", "quick", "optimal_in_box", 1.0, 0.0, 1.0, 0),
        ("c", "slow", "feasible", 2.0, 7.0, 15.0, 4),
        ("c", "bad", "refused", None, None, None, None),
    ]
    return pd.DataFrame(rows, columns=COLUMNS).assign(time_limit=15.0).set_index(["instance", "solver"])


def test_the_summary(table):
    summary = sm.summarize(table)
    assert list(summary.index) == ["quick", "slow", "bad"] and summary.index.name == "solver"
    assert list(summary["solved"]) == [2, 1, 0] and list(summary["in_box"]) == [1, 0, 0]
    assert list(summary["shifted_geomean"]) == pytest.approx([math.cbrt(2 * 8 * 16) - 1, math.cbrt(4 * 16**2) - 1, 15])
    assert list(summary["mean_gap"]) == pytest.approx([0, 1.4 / 3, 1])
    assert list(summary["gap_integral"]) == pytest.approx([1, 25 / 3, 15])
    lenient = sm.summarize(table, shift=0, in_box=True).loc["quick"]
    assert (lenient["solved"], lenient["shifted_geomean"]) == (3, pytest.approx(math.cbrt(7)))


def test_without_a_time_limit_the_longest_time_is_charged(table):
    summary = sm.summarize(table.assign(time_limit=math.inf))
    assert list(summary.loc["bad", ["shifted_geomean", "gap_integral"]]) == pytest.approx([15.2, 15.2])
    assert summary.loc["slow", "gap_integral"] == pytest.approx((2 + 8 + 15 + 13.2) / 3)


def test_the_gap_integral():
    history = [Step(1, 10, None), Step(2, 10, -5), Step(3, 10, 5), Step(5, 8, 6)]
    assert gap_integral(history, 0.25, proved=False, time_limit=9) == 3 + 2 * 0.5 + 4 * 0.25
    assert gap_integral(history, 0.25, proved=True, time_limit=9) == 4
    assert gap_integral(history, 0.25, proved=False, time_limit=math.inf) == 4
    assert gap_integral(history, 0.25, proved=False, time_limit=4) == 3.5
    assert gap_integral([Step(1, 0, 0), Step(2, 0, 0)], 0, proved=True, time_limit=9) == 1


def test_unequal_sets_of_instances_and_other_tables(table, tmp_path):
    with pytest.warns(sm.DataWarning, match="incomplete: 'bad'"):
        assert list(sm.summarize(table.iloc[:-1])["runs"]) == [3, 3, 2]
    bad = [(table.iloc[:0], "no runs"), (table.drop(columns="status"), "lacks"), (3, "Expected a table")]
    for given, words in [*bad, (table.assign(runtime="soon"), "'runtime'"), (tmp_path / "no.csv", "Cannot read")]:
        with pytest.raises(sm.InputError, match=words):
            sm.summarize(given)


def shares(figure, factors):
    """Each curve's height at these factors."""
    curves = {line.get_label(): line.get_data() for line in figure.axes[0].lines}
    return {name: list(3 * y[np.searchsorted(x, factors, side="right") - 1]) for name, (x, y) in curves.items()}


def test_the_profile(table):
    assert shares(plot_profile(table), [1, 2.9, 3]) == {"quick": [2, 2, 2], "slow": [0, 0, 1], "bad": [0, 0, 0]}
    by_nodes = shares(plot_profile(table, metric="nodes", in_box=True), [1, 3])
    assert (by_nodes["quick"], by_nodes["slow"]) == ([2, 3], [1, 1])
    with pytest.raises(sm.InputError, match="several runs of 'quick'"):
        plot_profile(pd.concat([table, table]))
    with pytest.raises(sm.InputError, match="'quick' on the instance 'a' has no nodes"):
        plot_profile(table.assign(nodes=np.nan), metric="nodes")


def test_a_profile_of_many_solvers_or_of_nothing_solved(tmp_path):
    names = [f"_$\\{number}" for number in range(24)]
    table = pd.DataFrame({"status": "time_limit", "runtime": 0.0}, pd.Index(names, name="solver"))
    save_figure(figure := plot_profile(table), tmp_path / "profile.png")
    assert len({(line.get_color(), line.get_marker()) for line in figure.axes[0].lines}) == len(names)
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [f"{name}: 0" for name in names]
