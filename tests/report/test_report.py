"""Summaries, tables and plots show the solution, and keep users' names as text."""

import pickle
import subprocess
import sys
from dataclasses import replace
from itertools import pairwise
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest

import smtl_models as sm
from smtl_models.api.comparison.row import Row
from smtl_models.api.comparison.table import as_table
from smtl_models.core.printing.certificate import certificate_html, certificate_text
from smtl_models.core.status import Step
from smtl_models.report import plots
from smtl_models.report.tables import write_csv

TASKS = ("_hidden", r"$\notacommand$", "<script>a</script>")
FEATURES = ("$x_$", "unused", "bell\a\x1b[0m\u202e", "long" * 40 + "end")
COEF = np.array([[1.0, 0, -2, 0], [3, 0, 0, 9], [0, 0, 0.5, 0]])
SOLUTION_PLOTS = [plots.plot_support, plots.plot_coefficients, plots.plot_rug]


def result_of(coef=COEF, tasks=TASKS, features=FEATURES):
    return sm.Result(
        coef, np.ones(len(coef)), coef != 0, 2.0, 1.5, 0.25, sm.Status.TIME_LIMIT, None, "pool", 1, (), features, tasks
    )


def large_result():
    rng = np.random.default_rng(0)
    coef = rng.normal(size=(139, 3000)) * (rng.random((139, 3000)) < 0.002)
    return result_of(coef, tuple(f"school {k}" for k in range(139)), tuple(f"gene {j}" for j in range(3000)))


def words_in(figure, path):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        plots.save_figure(figure, path)
    return {element.text for element in ElementTree.parse(path).iter()}


def test_text_and_html_hold_the_facts_and_no_markup():
    result = replace(result_of(), reason="it is small", notes=("Mind the gap.",))
    html = ElementTree.fromstring(result._repr_html_())
    assert {element.tag for element in html.iter()} == {"table", "tr", "th", "td", "span"}
    for shown in (repr(result), "".join(html.itertext())):
        assert shown.replace("\n", "").isprintable()
        assert "unused" not in shown
        for fact in (*TASKS, "$x_$ (3)", "2.000000", "1.500000", "25%", "time_limit", "it is small", "Mind the gap."):
            assert fact in shown


@pytest.mark.parametrize("status", ["optimal_in_box", "time_limit"])
def test_every_printout_explains_an_assumed_box(status):
    result = replace(result_of(), status=sm.Status(status), assumed_big_m=40.0)
    certificate = sm.Certificate(2.0, 1.5, 0.25, 40.0, False, result)
    for shown in (str(result), result._repr_html_(), certificate_text(certificate), certificate_html(certificate)):
        assert "only if every coefficient is at most 40" in shown
    assert "not proved optimal" in certificate_text(certificate)
    assert "assumed" not in str(result_of())


def test_a_large_result_prints_briefly():
    assert "and 119 more tasks" in repr(large_result())


def test_csv_cells_cannot_be_formulas_and_numbers_stay_numbers(capsys):
    frame = pd.DataFrame(
        {"=a": ["@b", " +c", "-2.5"], "n": [-1.5, 0.1 + 0.2, 3]}, pd.Index(["-x", "y", "z"], name="+i")
    )
    write_csv(frame, None)
    assert capsys.readouterr().out == "'+i,'=a,n\n'-x,'@b,-1.5\ny,' +c,0.30000000000000004\nz,-2.5,3.0\n"
    assert frame.iloc[0, 0] == "@b"


def test_plots_draw_the_solution():
    result = result_of()
    assert np.array_equal(plots.plot_support(result).axes[0].images[0].get_array(), COEF[:, [0, 2, 3]] != 0)
    bars = plots.plot_coefficients(result).axes[0].containers
    assert [[bar.get_width() for bar in group] for group in bars] == COEF[:, [0, 2, 3]].tolist()
    marks = plots.plot_rug(result, top=2).axes[0].collections[1].get_offsets()
    assert sorted(marks.tolist()) == [[1, 1], [3, 1], [9, 0]]


@pytest.mark.parametrize("plot", SOLUTION_PLOTS)
def test_names_are_drawn_as_they_are(plot, tmp_path):
    words = words_in(plot(result_of()), tmp_path / "plot.svg")
    assert {"$x_$", r"bell\x07\x1b[0m\u202e", "longlonglonglo...nglonglongend"} <= words
    assert plot is plots.plot_rug or set(TASKS) <= words
    assert "No feature is selected." in words_in(plot(result_of(0 * COEF)), tmp_path / "plot.svg")


@pytest.mark.slow
@pytest.mark.parametrize("plot", SOLUTION_PLOTS)
def test_labels_of_a_large_result_do_not_overlap(plot):
    figure = plot(large_result())
    figure.draw_without_rendering()
    for labels in (figure.axes[0].get_xticklabels(), figure.axes[0].get_yticklabels()):
        boxes = [label.get_window_extent() for label in labels]
        assert len(boxes) > 1
        assert not any(one.overlaps(other) for one, other in pairwise(boxes))


@pytest.mark.parametrize(("K", "p", "name"), [(1, 130, "x"), (4, 70, "a long name for the feature ")])
def test_the_colour_bars_label_is_inside_the_figure(K, p, name):
    result = result_of(np.ones((K, p)), tuple(map(str, range(K))), tuple(f"{name}{j}" for j in range(p)))
    figure = plots.plot_coefficients(replace(result, settings={"standardize": True}))
    figure.draw_without_rendering()
    box = figure.axes[-1].yaxis.label.get_window_extent()
    assert figure.bbox.contains(box.x0, box.y0) and figure.bbox.contains(box.x1, box.y1)


def test_bounds(tmp_path):
    histories = {"_a": [Step(0.1, 4, 0), Step(9, 2, 1.5)], "$b_$": [Step(0.1, 3, None)], "none": []}
    figure = plots.plot_bounds(histories)
    assert list(figure.axes[1].lines[0].get_ydata()) == [1, 0.25]
    assert {"_a", "$b_$"} <= words_in(figure, tmp_path / "plot.svg")


def test_cv_curve_is_the_least_error_at_each_value():
    table = {"param_s": [2, 1, 2, 1], "param_alpha": [0, 0, 0.1, 0.1], "param_lam": [0] * 4, "param_delta": [0] * 4}
    figure = plots.plot_cv(table | {"mean_test_error": [1, 4, 2, 3], "sem_test_error": [0.1] * 4}, best_index=2)
    assert [axes.get_xlabel() for axes in figure.axes] == ["s", "alpha"]
    assert figure.axes[0].containers[0][0].get_xydata().tolist() == [[1, 3], [2, 1]]
    assert figure.axes[0].lines[-1].get_xydata().tolist() == [[2, 2]]
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_cv_curves_do_not_mix_sizes_and_show_the_minimum():
    # As in tuning's second stage, each s has an alpha of its own; and the best point was tried at one delta only.
    rows = [(s, alpha, 0, 1 + 9 / s**4 + alpha) for s in (1, 3) for alpha in (0.01, 0.1, 1)]
    rows += [
        (s, alpha, delta, 1 + 9 / s**4 - delta) for s, alpha in ((1, 0.05), (3, 0.005)) for delta in (0, 0.01, 0.02)
    ]
    rows += [(3, 0.003, 0.02, 1.0), (2, 0.5, 0.5, np.nan)]
    table = pd.DataFrame(rows, columns=["param_s", "param_alpha", "param_delta", "mean_test_error"])
    _, alpha, delta = plots.plot_cv(table.assign(sem_test_error=0.02)).axes
    assert (alpha.get_title(), delta.get_title()) == ("at s = 3, delta = 0", "at s = 3, alpha = 0.005")
    assert alpha.containers[0][0].get_xdata().tolist() == [0.005, 0.01, 0.1, 1]
    assert delta.containers[0][0].get_ydata().tolist() == [row[3] for row in rows[9:12]]
    bottom, top = alpha.get_ylim()
    assert 0.9 < bottom < 0.98 and 1.2 < top < 1.3
    assert alpha.lines[-2].get_xydata().tolist() == [[1, top]]
    assert plots.plot_cv(table.assign(sem_test_error=np.nan), best_index=0).axes[0].get_ylim()[1] > 10


def test_a_standardised_problem_is_drawn_in_standard_deviations():
    X = np.random.default_rng(0).normal(size=(30, 2)) * [1e-3, 1e3]
    y = X @ [1e3, 2e-3]
    result = sm.solve(sm.Problem(sm.Tasks.from_arrays(X, y), 2, standardize=True, adjust=[0]), "heuristic")
    for shown, raw_units, expected, label in (
        (result, False, [1e3, 2e-3] * X.std(axis=0) / y.std(), "standardised"),
        (result, True, [1e3, 2e-3], "data's units"),
        (replace(result, standardized_coef=None), False, [1e3, 2e-3], "data's units"),
    ):
        bars, rug = (plot(shown, raw_units=raw_units).axes[0] for plot in SOLUTION_PLOTS[1:])
        assert [bar.get_width() for bar in bars.containers[0]] == pytest.approx(expected)
        assert list(rug.collections[1].get_offsets()[:, 0]) == pytest.approx(sorted(expected, reverse=True))
        assert label in bars.get_xlabel() and label in rug.get_xlabel()


def test_many_solvers_have_distinct_lines_and_a_box_is_marked():
    plain = replace(result_of(), history=(Step(0.1, 4, 0), Step(9, 2, 1.5)))
    boxed = replace(plain, assumed_big_m=40.0)
    runs = {"result": boxed, "steps": pickle.loads(pickle.dumps(boxed)).history}
    row = Row(instance="", solver="compared", status="optimal_in_box", assumed_big_m=40.0, history=plain.history)
    row = replace(row, ran="compared")
    runs |= as_table([row], None, (), []).copy().attrs["history"]
    runs |= {f"solver {k}": replace(boxed, assumed_big_m=None).history for k in range(11)}
    figure = plots.plot_bounds(runs)
    gaps = figure.axes[1]
    assert len({matplotlib.colors.to_hex(line.get_color()) for line in gaps.lines}) == 14
    assert [line.get_linestyle() for line in gaps.lines] == [":"] * 3 + ["-"] * 11
    assert ["assumed box" in text.get_text() for text in figure.legends[0].get_texts()] == [True] * 3 + [False] * 11
    assert gaps.yaxis.get_major_formatter()(1e-4) == "0.01%"


@pytest.mark.slow
def test_pyplot_is_never_loaded(tmp_path):
    script = (
        "import sys; from smtl_models.report.plots import *\n"
        "save_figure(plot_bounds({'a': [(1, 2, 1)]}), 'plot.png'); sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0
