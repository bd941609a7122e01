"""The MIP solvers on data that their tolerances cannot resolve, against least squares in exact fractions."""

import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from reference import exhaustive, random_data, random_problem
from soundness.mip_ablation import outcomes

import smtl_models as sm
from smtl_models.formulations.box import choose_box, proved_box, usable
from smtl_models.formulations.cuts import Cutter
from smtl_models.solvers.mip import jobs, safeguards
from smtl_models.solvers.mip.backends import plan
from smtl_models.solvers.search import Search

pytestmark = pytest.mark.filterwarnings("ignore::smtl_models.DataWarning")

ROUTES = [
    ("gurobi", {}),
    ("gurobi", {"formulation": "sos1", "loss": "qr"}),
    ("scip", {"loss": "residual"}),
    ("highs", {}),
    ("oa", {}),
    ("oa", {"master": "gurobi"}),
]


def exact_fit(X, y):
    """The least mean square of y - X b, and b, by elimination in fractions."""
    columns = [[Fraction(value) for value in column] for column in (*X.T, y)]
    G = np.array([[sum(a * b for a, b in zip(u, v, strict=True)) for v in columns] for u in columns])
    for i in range(X.shape[1]):
        G[i] /= G[i, i]
        for other in set(range(len(G))) - {i}:
            G[other] -= G[other, i] * G[i]
    return float(G[-1, -1] / len(y)), G[:-1, -1].astype(float)


def exact_fits(problem, k):
    """{subset: (value, coefficients)} for one task with no penalty."""
    X, y = problem.data.X[k], problem.data.y[k]
    subsets = (c for size in range(problem.s + 1) for c in itertools.combinations(range(X.shape[1]), size))
    return {subset: exact_fit(X[:, list(subset)], y) for subset in subsets}


def exact_optimum(problem):
    return sum(min(value for value, _ in exact_fits(problem, k).values()) for k in range(problem.shape[0]))


def near_duplicates(seed, distance=1e-9):
    """y follows the difference of columns 0 and 1, and more closely that of 2 and 3, which no greedy step sees."""
    rng = np.random.default_rng(seed)
    X, (first, second, noise) = rng.normal(size=(18, 6)), rng.normal(size=(3, 18))
    X[:, 1], X[:, 3] = X[:, 0] + distance * first, X[:, 2] + 0.1 * second
    return sm.Problem(sm.Tasks.from_arrays(X, (0.8 + seed % 2) * first + 1.3 * second + 0.1 * noise), s=2)


def timestamps(seed):
    """Two clock readings near 1.7e9, whose difference matters. With no intercept they stay nearly constant."""
    rng = np.random.default_rng(seed)
    Xs, ys = [], []
    for n in (30, 20):
        X = rng.normal(size=(n, 5))
        X[:, 0] = 1.7e9 + 30 * X[:, 0]
        X[:, 3] = X[:, 0] + 10 * (wait := rng.normal(size=n))
        Xs.append(X)
        ys.append(wait + 0.7 * X[:, 2] + 0.5 * rng.normal(size=n))
    return sm.Problem(sm.Tasks.from_arrays(Xs, ys), s=2, fit_intercept=False, standardize=True)


def from_nothing(problem, gap=1e-4, seconds=20):
    """A Search that holds only the empty support, so that no good incumbent can hide a bad bound."""
    search = Search(problem, gap, seconds)
    search.offer(np.zeros(problem.shape, dtype=bool))
    return search


def assert_proved(result, optimum):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-4)
    assert result.lower_bound <= optimum * (1 + 1e-6)  # an objective at coefficients of 1e9 has no more digits


@pytest.mark.slow
@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize(("solver", "options"), ROUTES)
@pytest.mark.parametrize("make", [near_duplicates, timestamps])
def test_nearly_dependent_columns_end_at_the_optimum(make, solver, options):
    for seed in range(2):
        problem = make(seed)
        assert_proved(sm.solve(problem, solver, effort=0, **options), exact_optimum(problem))


@pytest.mark.parametrize("distance", [1e-3, 1e-6, 1e-9, 1e-10])
def test_cuts_and_boxes_hold_on_near_duplicates(distance):
    for seed in range(4):
        problem = near_duplicates(seed, distance)
        fits, cutter = exact_fits(problem, 0), Cutter(problem)
        supports = np.array([np.isin(np.arange(6), subset) for subset in fits])
        values = np.array([value for value, _ in fits.values()])
        for support, value in zip(supports, values, strict=True):
            levels = np.array([cut.constant - supports @ cut.weights[0] for cut in cutter.cuts(support[None])])
            assert (levels <= values + 1e-14).all()
            assert levels[:, (supports == support).all(axis=1)].max() == pytest.approx(value, rel=1e-3)
        subset, (value, best) = min(fits.items(), key=lambda item: item[1][0])
        assert (np.abs(best) <= proved_box(problem, value)[0, list(subset)]).all()


@pytest.mark.parametrize(("solver", "formulation"), [("gurobi", "perspective"), ("highs", "big_m"), ("oa", "big_m")])
def test_a_start_far_above_the_optimum_does_not_set_the_margins(solver, formulation):
    Xs, _ = random_data(1, K=2, p=4)
    ys = [X[:, 1] - X[:, 2] + 0.02 * np.cos(np.arange(len(X))) for X in Xs]
    problem = sm.Problem(sm.Tasks.from_arrays(Xs, ys), s=2, alpha=1e-4, lam=0.5)
    jobs.solve_problem(search := from_nothing(problem), *plan(solver, problem, formulation))
    assert_proved(result := search.result(solver), exhaustive(problem))
    assert not result.notes


@pytest.mark.parametrize("distance", [1e-3, 1e-8])
def test_the_form_of_the_loss_is_the_one_asked_for(distance):
    problem = replace(near_duplicates(0, distance), alpha=1e-6)
    result = sm.solve(problem, "gurobi", effort=0, loss="residual")
    assert_proved(result, exhaustive(problem))
    assert (result.solver, result.statistics["variables"]) == ("gurobi", 6 + 6 + 18)


@pytest.mark.slow
@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize(
    ("solver", "seed"),
    [
        *(("gurobi", seed) for seed in (2071, 2132, 10037, 10756, 11491, 11823)),
        *(("cplex", seed) for seed in (2084, 3573, 4206, 4265, 4671, 10428, 10694, 11648)),
        *(("cplex", 900_000_000 + seed) for seed in (43, 183, 357)),
        ("highs", 10104),
        ("scip", 62132),
    ],
)
def test_data_that_has_misled_a_solver_gives_no_false_bound(solver, seed):
    assert dict(outcomes(seed, solver, ["nothing"]))["nothing"] != "false"


def test_cplex_proves_nothing_by_its_own_bound_on_an_edited_model_of_nearly_equal_columns():
    problem = replace(near_duplicates(0, 1e-5), big_m=2.0)
    model = sm.formulate(problem)
    model.z[next(reversed(list(model.z)))].fix(0)
    result = sm.solve(model, "cplex")
    assert any(jobs.ILL_CONDITIONED in note for note in result.notes)
    assert result.status == "feasible"
    assert sm.solve(model, "gurobi").status == sm.solve(model, "cplex", safeguards=False).status == "optimal"


def test_an_incumbent_with_huge_coefficients_does_not_make_a_box_usable():
    search = from_nothing(problem := near_duplicates(1))
    search.offer(np.arange(6) < 2)
    assert not usable(problem, choose_box(problem, search.best).limit)


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("as_model", [False, True])
@pytest.mark.parametrize("solver", ["gurobi", "cplex", "highs"])
def test_a_problem_with_no_usable_box_goes_to_pool(solver, as_model):
    problem = near_duplicates(1)
    result = sm.solve(model := sm.formulate(problem) if as_model else problem, solver, effort=0)
    assert_proved(result, exact_optimum(problem))
    assert result.solver == "pool" and f"in place of {solver}" in " ".join(result.notes)
    assert "variables" not in result.statistics
    assert not as_model or [z.value for z in model.z.values()] == result.support.ravel().tolist()


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("formulation", ["big_m", "sos1"])
def test_a_box_that_cannot_be_proved_is_disclosed(monkeypatch, formulation):
    problem = random_problem(5, K=2, p=4, lam=0.3)
    Xs = [X[:, [0, 0, 2, 3]] for X in problem.tasks.X]
    problem = replace(problem, tasks=sm.Tasks.from_arrays(Xs, list(problem.tasks.y)))
    assert_proved(sm.solve(problem, "gurobi", formulation=formulation), exhaustive(problem))
    monkeypatch.setattr(safeguards, "FEW_SUPPORTS", 0)
    jobs.solve_problem(search := from_nothing(problem), *plan("gurobi", problem, formulation))
    result = search.result("gurobi")
    assert result.status == "optimal_in_box"
    assert result.assumed_big_m > np.abs(result.coef).max()


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("solver", ["gurobi", "oa"])
def test_a_small_problem_that_stalls_goes_to_pool(solver):
    problem = random_problem(3, K=2, p=5, alpha=1e7)
    result = sm.solve(problem, solver, gap=0)
    assert result.status == "optimal" and result.lower_bound == pytest.approx(exhaustive(problem), rel=1e-9)
    assert result.solver == "pool" and "left the gap open" in result.notes[-1]


def test_a_relaxation_of_nearly_dependent_columns_stays_below_the_optimum():
    for problem in (near_duplicates(1), timestamps(0)):
        result = sm.solve(sm.formulate(problem, "sos1", loss="gram", relax=True))
        assert result.lower_bound <= exact_optimum(problem)
