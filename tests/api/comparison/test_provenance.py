"""Who really ran, files from the release that did not record it, and files that are damaged."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import smtl_models as sm
from smtl_models.report.comparison import comparison_text

pytestmark = pytest.mark.usefixtures("kernels")

FIXTURE = Path(__file__).parents[2] / "fixtures" / "comparison-82a1f93.csv"


def instances():
    """Whole numbers, so that the fingerprints are the same everywhere. Two columns are nearly equal."""
    X = np.arange(60.0).reshape(15, 4) ** 2 % 17
    X[:, 1] = X[:, 0] + np.arange(15) % 3 / 4096
    tasks = sm.Tasks.from_arrays(X, X[:, 0] - X[:, 2] + np.arange(15) % 4)
    return {"plain": sm.Problem(tasks, s=2), "ridge": sm.Problem(tasks, s=2, alpha=0.5)}


def test_a_solver_that_did_not_run_gets_no_credit():
    table = sm.compare(instances(), ["auto", "cplex"])
    assert list(table.ran) == ["pool", "pool", "pool", "cplex"] and set(table.status) == {"optimal"}
    assert table.version["plain", "cplex"] == "" and "cplex" not in table.attrs["history"]["plain"]
    summary = sm.summarize(table)
    assert list(summary.solved) == [2, 1] and summary.mean_gap["cplex"] == pytest.approx(0.5, abs=1e-3)
    assert "ran" in comparison_text(table, None).splitlines()[0].split()


def test_a_start_that_needs_no_proof_and_a_relaxation_are_not_the_solvers_work():
    problem = instances()["ridge"]
    assert sm.compare(problem, ["gurobi"], gap=1).ran.item() == "heuristic"
    assert sm.compare(sm.formulate(problem, relax=True), ["gurobi"]).ran.item() == "clarabel"


def test_each_row_is_a_form_of_the_loss_that_ran():
    table = sm.compare(instances()["ridge"], ["gurobi"], formulations=["big_m", "oa_master"], loss=["gram", "residual"])
    assert list(table.loss) == ["gram", "residual", ""] and list(table.variables) == [8, 8 + 15, 5]


def test_runs_with_and_without_safeguards_are_kept_apart(tmp_path):
    problem, path = instances()["plain"], tmp_path / "runs.csv"
    tables = [sm.compare(problem, ["cplex"]), sm.compare(problem, ["cplex"], safeguards=False, save=path)]
    assert [(table.ran.item(), table.safeguards.item()) for table in tables] == [("pool", True), ("cplex", False)]
    assert list(sm.summarize(pd.concat(tables)).index) == ["cplex", "cplex (safeguards=False)"]
    pd.testing.assert_frame_equal(sm.compare(problem, ["cplex"], safeguards=False, save=path), tables[1])
    with pytest.raises(sm.InputError, match="safeguards = False, and not True"):
        sm.compare(problem, ["cplex"], save=path)


def test_a_file_of_the_release_opens_whole_and_goes_on(tmp_path):
    path, made = shutil.copy(FIXTURE, tmp_path / "runs.csv"), []
    solvers, forms = ["pool", "gurobi", "cplex", "heuristic"], ["gram", "residual"]
    table = sm.compare(instances(), [*solvers, "oa-tree"], loss=forms, save=path, progress=made.append)
    assert made == ["plain: oa-tree", "ridge: oa-tree"] and table.safeguards.all()
    before, after = (pd.read_csv(file, dtype=str) for file in (FIXTURE, path))
    kept = before.columns.drop("settings")
    pd.testing.assert_frame_equal(after.loc[before.index, kept], before[kept])
    assert list(table.ran["plain"][1:5]) == ["gurobi", "gurobi (loss=gram)", *["exhaustive search"] * 2]
    for source in (FIXTURE, path):
        solved = sm.summarize(source).solved
        assert list(solved[["pool", "gurobi (loss=residual)", "cplex (loss=gram)"]]) == [2, 0, 1]


@pytest.fixture
def saved(tmp_path):
    sm.compare(instances(), ["pool"], save=(path := tmp_path / "runs.csv"))
    return path


@pytest.mark.parametrize(
    ("column", "cell"),
    [("status", "optimxl"), ("status", ""), ("runtime", ""), ("runtime", "-1"), ("runtime", "1x"), ("safeguards", "T")],
)
def test_a_damaged_cell_is_refused_by_both_readers(saved, column, cell):
    header, *records = csv.reader(saved.read_text().splitlines())
    records[0][header.index(column)] = cell
    with saved.open("w", newline="") as file:
        csv.writer(file).writerows([header, *records])
    for read in (sm.summarize, lambda path: sm.compare(instances(), ["pool"], save=path)):
        with pytest.raises(sm.InputError, match=r"damaged|must hold numbers"):
            read(saved)


def test_a_file_that_is_cut_anywhere_in_a_line_is_not_summed_up(saved):
    text = saved.read_text()
    for end in range(text.rindex("\n", 0, -1) + 2, len(text) - 1, 7):
        saved.write_text(text[:end])
        with pytest.raises(sm.InputError):
            sm.summarize(saved)
