"""The MIP solvers on data that their tolerances cannot resolve, against least squares in exact fractions."""

import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from reference import METHODS, exhaustive, random_data, random_problem
from soundness.checks import Judge
from soundness.instances import generate

import smtl_models as sm
from smtl_models.core.refit import refit
from smtl_models.formulations.box import choose_box, proved_box, usable
from smtl_models.formulations.cuts import Cutter
from smtl_models.solvers.mip import jobs, rounds
from smtl_models.solvers.mip.backends import plan
from smtl_models.solvers.mip.engine import Outcome
from smtl_models.solvers.mip.fallback import one_by_one, rational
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
def test_gurobi_gets_no_residuals_of_crowded_columns(distance):
    problem = replace(near_duplicates(0, distance), alpha=0.01)
    result = sm.solve(problem, "gurobi", effort=0, loss="residual")
    assert_proved(result, exhaustive(problem))
    assert jobs.GRAM_INSTEAD.format("Gurobi") in result.notes
    assert not sm.solve(random_problem(0, K=1), "gurobi", loss="residual").notes


@pytest.mark.parametrize(
    ("seed", "engine", "formulation", "loss"),
    [(6663, "scip", "perspective", None), (6291, "scip", "perspective", None), (2167, "gurobi", "big_m", "residual")],
)
def test_models_that_have_misled_a_solver_give_true_bounds(monkeypatch, seed, engine, formulation, loss):
    monkeypatch.setattr(one_by_one, "MAX_FITS", 0)  # no second proof may hide the solver's
    problem = generate(seed).problem()
    jobs.solve_problem(search := from_nothing(problem, seconds=5), *plan(engine, problem, formulation, loss=loss))
    optimum = Judge(problem).optimum(search.result(engine).assumed_big_m).objective
    assert 0 < search.lower <= optimum * (1 + 1e-9)


@pytest.mark.parametrize(
    ("seed", "engine", "start", "gap", "options"),
    [
        pytest.param(2071, "gurobi", [0], 0.2, {"formulation": "sos1"}, id="nearly equal columns"),
        pytest.param(3573, "cplex", [5], 0.01, {"zbar": "linear"}, id="nearly opposite columns"),
        pytest.param(4206, "cplex", [3], 0.01, {"zbar": "linear"}, id="timestamps"),
        pytest.param(2132, "gurobi", [], 0.5, {"loss": "residual", "zbar": "linear"}, id="a faint column"),
        pytest.param(2084, "cplex", [], 0.5, {"formulation": "perspective", "zbar": "linear"}, id="faint beside cones"),
    ],
)
def test_faint_curvature_misleads_no_solver(monkeypatch, seed, engine, start, gap, options):
    monkeypatch.setattr(one_by_one, "MAX_FITS", 0)
    problem = generate(seed).problem()
    bounds, support = [], problem.rules.required.copy()
    search = Search(problem, gap, 20, lambda step: bounds.append(step.lower or 0.0))
    support[:, start] = True
    search.offer(support)
    jobs.solve_problem(search, *plan(engine, problem, **options))
    assert 0 < max(bounds) <= Judge(problem).best.objective * (1 + 1e-9)


def test_cplex_proves_nothing_by_its_own_bound_on_an_edited_model_of_nearly_equal_columns():
    problem = replace(near_duplicates(0, 1e-5), big_m=2.0)
    model = sm.formulate(problem)
    model.z[next(reversed(list(model.z)))].fix(0)
    result = sm.solve(model, "cplex")
    assert any(jobs.ILL_CONDITIONED in note for note in result.notes)
    assert result.status == "feasible"
    assert sm.solve(model, "gurobi").status == "optimal"


def test_an_incumbent_with_huge_coefficients_does_not_make_a_box_usable():
    search = from_nothing(problem := near_duplicates(1))
    search.offer(np.arange(6) < 2)
    assert not usable(problem, choose_box(problem, search.best).limit)


@pytest.mark.parametrize("engine", ["gurobi", "highs"])
def test_too_many_supports_to_count_go_to_the_master(monkeypatch, engine):
    monkeypatch.setattr(one_by_one, "MAX_FITS", 0)
    search = from_nothing(problem := timestamps(0))
    search.offer(np.isin(np.arange(5), (0, 3)))
    jobs.solve_problem(search, *plan(engine, problem))
    assert_proved(result := search.result(engine), exact_optimum(problem))
    assert "master" in result.notes[0]


@pytest.mark.parametrize("formulation", ["big_m", "sos1"])
def test_a_box_that_cannot_be_proved_is_disclosed(monkeypatch, formulation):
    problem = random_problem(5, K=2, p=4, lam=0.3)
    Xs = [X[:, [0, 0, 2, 3]] for X in problem.tasks.X]
    problem = replace(problem, tasks=sm.Tasks.from_arrays(Xs, list(problem.tasks.y)))
    assert_proved(sm.solve(problem, "gurobi", formulation=formulation), exhaustive(problem))
    monkeypatch.setattr(one_by_one, "MAX_FITS", 0)
    jobs.solve_problem(search := from_nothing(problem), *plan("gurobi", problem, formulation))
    result = search.result("gurobi")
    assert result.status == "optimal_in_box"
    assert result.assumed_big_m > np.abs(result.coef).max()


@pytest.mark.parametrize("big_m", [None, 0.3])
@pytest.mark.parametrize("method", METHODS)
def test_counting_through_finds_and_proves_the_optimum(method, big_m):
    problem = random_problem(2, p=4, big_m=big_m, **METHODS[method])
    one_by_one.count_through(search := from_nothing(problem, gap=1e-9))
    optimum = exhaustive(problem)
    assert optimum * (1 - 1e-9) <= search.lower <= optimum * (1 + 1e-13)
    assert search.upper == pytest.approx(optimum, rel=1e-9)


@pytest.mark.parametrize("bound", [np.inf, 1e3])
def test_a_plainly_wrong_bound_is_never_reported(monkeypatch, bound):
    wrong = replace(rounds.get_engine("highs"), solve=lambda request: Outcome(None, bound))
    monkeypatch.setattr(rounds, "get_engine", lambda name: wrong)
    problem = random_problem(0, K=2, p=4)
    jobs.solve_problem(search := from_nothing(problem), *plan("highs", problem))
    assert_proved(search.result("highs"), exhaustive(problem))
    monkeypatch.setattr(one_by_one, "MAX_FITS", 0)
    with pytest.raises(sm.SolverError, match="Try another solver"):
        jobs.solve_problem(search := from_nothing(problem), *plan("highs", problem))
    assert search.lower == 0


@pytest.mark.parametrize("solver", ["gurobi", "oa"])
def test_a_gap_of_zero_closes_in_fractions(solver):
    for problem in (near_duplicates(1), timestamps(0), replace(timestamps(1), common_support=True, lam=1e-3)):
        result = sm.solve(problem, solver, gap=0)
        assert result.status == "optimal"
        assert problem.lam or result.lower_bound == pytest.approx(exact_optimum(problem), rel=1e-6)


def test_a_gap_below_the_rounding_error_ends_with_a_reason(monkeypatch):
    monkeypatch.setattr(rational, "MAX_PRODUCTS", 0)
    jobs.solve_problem(search := from_nothing(problem := near_duplicates(1), gap=0), *plan("highs", problem))
    result = search.result("highs")
    assert result.status == "feasible" and "rounding" in result.notes[-1]
    assert 1 - 1e-3 < result.lower_bound / exact_optimum(problem) < 1


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("big_m", [None, 0.2])
def test_fractions_give_the_value_of_a_support(big_m, standardize):
    problem = random_problem(4, p=3, alpha=0.1, lam=0.2, delta=0.3, big_m=big_m, standardize=standardize)
    for support in np.array([[[1, 1, 0], [0, 0, 0], [0, 1, 1]], np.zeros((3, 3))], dtype=bool):
        value, solution = exhaustive(problem, (lambda z, s=support: (z == s).all())), refit(problem, support)
        assert rational.exact_floor(problem, solution) == pytest.approx(value, rel=1e-12)
        assert rational.rescored(problem, solution).objective == pytest.approx(value, rel=1e-12)
        assert rational.exact_floor(problem, replace(solution, beta=-solution.beta)) <= value * (1 + 1e-12)


def test_a_relaxation_of_nearly_dependent_columns_stays_below_the_optimum():
    for problem in (near_duplicates(1), timestamps(0)):
        result = sm.solve(sm.formulate(problem, "sos1", loss="gram", relax=True))
        assert result.lower_bound <= exact_optimum(problem)
