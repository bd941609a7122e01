"""What every registered solver owes: the optimum, and never a bound above it."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from reference import METHODS, direct_objective, exhaustive, random_data, random_problem, small_cases
from soundness import reference
from soundness.exact import Exact

import smtl_models as sm
from smtl_models.core.problem import options_in_use
from smtl_models.solvers.registry import DECOMPOSING

pytestmark = pytest.mark.usefixtures("kernels")

SOLVERS = [name for name, row in sm.available_solvers().iterrows() if row["available"]]
EXACT = [name for name in SOLVERS if name != "heuristic"]
BRIDGES = ["pyomo:highs", "cvxpy:SCIPY"]  # both come with the package; they take a subset of the cases
GAP = 1e-4


@pytest.fixture(autouse=True)
def _little_help(request):
    """An exact solver has to find the optimum from any start, so only the heuristic itself gets all its restarts."""
    if request.getfixturevalue("solver") != "heuristic":
        request.getfixturevalue("few_restarts")


def awkward(kind):
    Xs, ys = random_data(
        sum(map(ord, kind)), K=2, p=6 if kind.startswith("p > n") else 4, n=4 if "p > n" in kind else 9
    )
    settings = {"s": 2, "delta": 0.05}
    for X, y in zip(Xs, ys, strict=True):
        match kind.split(",")[0]:
            case "constant column":
                X[:, 1] = 0.1
            case "duplicated column":
                X[:, 2] = X[:, 0]
            case "constant y":
                y[:] = 0.7
            case "exact fit":
                y[:] = 3 + X[:, 0] - 2 * X[:, 3]
            case "X * 1e6" | "X * 1e-6":
                X *= float(kind[4:].split(",")[0])
            case "y * 1e6" | "y * 1e-6":
                y *= float(kind[4:])
                settings["delta"] = 0.05 * float(kind[4:]) ** 2
            case "mixed units":
                X *= [1e-6, 1, 1e6, 1e3]
    if kind == "one constant y":
        ys[0][:] = 0.7
    if kind == "one task":
        Xs, ys = Xs[:1], ys[:1]
    if kind == "multi-label":
        Xs, ys = Xs[0], np.column_stack([ys[0], ys[1][:9]])
    extras = {
        "s = 0": {"s": 0},
        "s > p": {"s": 7},
        "box": {"big_m": 0.3},
        "Bbar": {"lam": 0.4},
        "common": {"common_support": True},
        "ridge": {"alpha": 0.1},
        "standardized": {"standardize": True},
        "no intercept": {"fit_intercept": False},
    }
    for part in kind.split(", "):
        settings |= extras.get(part, {})
    return sm.Problem(sm.Tasks.from_arrays(Xs, ys), **settings)


AWKWARD = [
    *("p > n", "p > n, ridge", "s = 0", "s > p", "s > p, Bbar", "one task", "multi-label", "multi-label, common, Bbar"),
    *("constant column", "constant column, Bbar", "constant column, standardized", "constant column, no intercept"),
    *("duplicated column", "duplicated column, Bbar", "duplicated column, common, Bbar"),
    *("constant y", "one constant y, standardized", "one constant y", "exact fit"),
    *("box", "box, Bbar", "box, common, Bbar", "box, standardized"),
    *("X * 1e6", "X * 1e-6", "y * 1e6", "y * 1e-6", "mixed units"),
]


@cache
def instance(name):
    problem = awkward(name) if name in AWKWARD else random_problem(100 + len(name), **METHODS[name])
    return problem, exhaustive(problem)


def slack(problem, optimum):
    return 1e-7 * optimum + 1e-18 * sum(np.mean(y**2) for y in problem.tasks.y)


def check_honest(problem, result, optimum):
    """The solution is feasible, its objective is its own, and nothing is claimed that is not so."""
    tolerance = slack(problem, optimum)
    assert result.support.sum(axis=1).max() <= problem.s
    assert not result.coef[~result.support].any()
    assert not problem.common_support or (result.support == result.support[0]).all()
    direct = direct_objective(problem, result.coef, result.intercept, result.support)
    assert result.objective == pytest.approx(direct, rel=1e-7, abs=tolerance)
    assert result.objective >= optimum - tolerance
    if result.lower_bound is not None and result.assumed_big_m is None:
        assert result.lower_bound <= optimum + tolerance
    if result.status == "optimal":
        assert result.assumed_big_m is None
        assert result.gap <= GAP
        assert result.objective <= optimum * (1 + 1.01 * GAP) + tolerance
    assert result.status != "optimal_in_box" or result.assumed_big_m is not None


def check_solved(solver, problem, result, optimum):
    check_honest(problem, result, optimum)
    assert result.objective <= optimum * (1 + 1.01 * GAP) + slack(problem, optimum)
    if solver == "heuristic":
        assert (result.status, result.lower_bound, result.gap) == ("feasible", None, None)
    elif solver in ("auto", "pool", "oa-tree"):
        assert result.status == "optimal"
    else:
        assert result.status in ("optimal", "optimal_in_box")
        assert not [note for note in result.notes if "failed" in note]


def bad_start(problem):
    start = np.zeros(problem.shape)
    start[:, -1] = 50.0
    return start


def pairs(solvers, cases, every):
    """Each solver on all cases, and each bridge on its own share of them."""
    own = [(bridge, case) for first, bridge in enumerate(BRIDGES) for case in list(cases)[first::every]]
    return [*product(solvers, cases), *own]


def known_cases():
    """There are three for each method. The slower MIP solvers take one of them, each its own."""
    slow = [name for name in SOLVERS if name in ("highs", "scip", "oa")]
    shared = [(name, case) for first, name in enumerate(slow) for case in range(6 * first, 6 * first + 6)]
    return shared + pairs([name for name in SOLVERS if name not in slow], range(18), every=9)


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "case"), known_cases())
def test_known_optima(solver, case):
    problem, optimum = small_cases()[case]
    check_solved(solver, problem, sm.solve(problem, solver), optimum)


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "name"), pairs(SOLVERS, AWKWARD, every=5))
def test_awkward_data(solver, name):
    problem, optimum = instance(name)
    check_solved(solver, problem, sm.solve(problem, solver), optimum)


SEED_OF_OPTIONS = 23
OPTIONS = {
    "adjust": {"adjust": [0], "alpha": 0.05},
    "require": {"require": {0: [4], 1: [2]}, "delta": 0.1},
    "exclude": {"exclude": {0: [0, 1], 1: [3]}, "lam": 0.3},
    "positive": {"positive": True},
    "negative": {"negative": [0, 1, 3], "alpha": 0.05, "common_support": True},
    "weights": {"weights": True, "standardize": True},
    "signs, require, Bbar": {"positive": [0, 1], "negative": [2, 3], "require": [1], "lam": 0.3, "delta": 0.05},
    "adjust, weights, exclude, box": {"adjust": [1], "weights": True, "exclude": [0], "big_m": 0.3},
    "all": {"adjust": [0], "require": [4], "exclude": {1: [1]}, "positive": [3], "negative": [2], "weights": True},
}


@cache
def with_options(name):
    """The problem, and the high-precision reference for it. Its options matter: each changes the optimum."""

    def build(settings):
        Xs, ys = random_data(SEED_OF_OPTIONS, K=2, p=5)
        weights = [np.arange(len(y)) % 4 * 1.5 for y in ys] if settings.pop("weights", False) else None
        return sm.Problem(sm.Tasks.from_arrays(Xs, ys, weights=weights), s=2, **settings)

    problem = build(dict(OPTIONS[name]))
    optimum = reference.optimum(exact := Exact(problem)).objective
    for option in options_in_use(problem):
        without = build({key: value for key, value in OPTIONS[name].items() if key != option})
        assert reference.optimum(Exact(without)).objective != pytest.approx(optimum, rel=10 * GAP), option
    return problem, exact, optimum


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "name"), pairs(SOLVERS, OPTIONS, every=4))
def test_options_of_the_problem(solver, name):
    """Cold, so that the solver itself has to find a solution that obeys them."""
    problem, exact, optimum = with_options(name)
    result = sm.solve(problem, solver, cold=True)
    chosen, penalised = result.support & ~exact.adjusted, result.coef * ~exact.adjusted
    assert (result.support | ~exact.adjusted).all()
    assert (chosen | ~exact.required).all()
    assert not (chosen & exact.excluded).any()
    assert not result.coef[~result.support].any()
    assert (penalised * exact.positive >= 0).all()
    assert (penalised * exact.negative <= 0).all()
    assert chosen.sum(axis=1).max() <= problem.s
    assert result.objective == pytest.approx(exact.score(exact.beta(result.coef), chosen), rel=1e-8)
    assert result.objective == pytest.approx(optimum, rel=1.01 * GAP)
    if solver != "heuristic":
        assert (result.status, result.notes) == ("optimal", ())
        assert result.lower_bound <= optimum * (1 + 1e-12)


def methods_by_turns():
    """The MIP solvers are slower, so each takes every second method."""
    mip = [name for name in EXACT if name not in DECOMPOSING]
    shared = [(name, method) for turn, name in enumerate(mip) for method in list(METHODS)[turn % 2 :: 2]]
    return [*product(DECOMPOSING, METHODS), *shared]


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "name"), methods_by_turns())
def test_bad_warm_start(solver, name):
    problem, optimum = instance(name)
    check_solved(solver, problem, sm.solve(problem, solver, warm_start=bad_start(problem), effort=0), optimum)


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "name"), pairs(SOLVERS, ["zbar+l2", "zbar+bbar", "cs+bbar"], every=3))
@pytest.mark.parametrize("time_limit", [0, 0.004, 0.2])
def test_stopped_early(solver, name, time_limit):
    problem, optimum = instance(name)
    result = sm.solve(problem, solver, time_limit=time_limit, warm_start=bad_start(problem), effort=0)
    check_honest(problem, result, optimum)


@pytest.mark.slow
@pytest.mark.parametrize("solver", EXACT)
def test_ctrl_c_returns_the_best_so_far(solver):
    problem, optimum = instance("zbar+l2")
    pressed = []

    def press_at_the_first_bound(step):
        if step.lower and not pressed:
            pressed.append(step)
            raise KeyboardInterrupt

    result = sm.solve(problem, solver, progress=press_at_the_first_bound)
    assert result.status == "interrupted"
    assert result.lower_bound >= pressed[0].lower
    check_honest(problem, result, optimum)


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(2))
def test_guessed_box_trap(solver, seed):
    """The optimum needs coefficients of 1000 on two nearly equal columns, and the decoys suggest a small box."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(30, 7))
    X[:, 1] = X[:, 0] + 0.001 * rng.normal(size=30)
    y = 1000 * (X[:, 0] - X[:, 1])
    X[:, 2:5] += y[:, None]
    problem = sm.Problem(sm.Tasks.from_arrays(X, y + 0.01 * seed * rng.normal(size=30)), s=2)
    result = sm.solve(problem, solver, effort=0, time_limit=3)
    check_honest(problem, result, exhaustive(problem))
    if solver in ("auto", "pool", "oa-tree"):
        assert result.status == "optimal"
        assert result.support[0].nonzero()[0].tolist() == [0, 1]
