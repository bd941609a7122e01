"""A certificate tells wrong features from shrunken coefficients, and claims neither without a proof."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from reference import METHODS, exhaustive, random_data, random_problem

import smtl_models as sm
from smtl_models.api import certify as module
from smtl_models.core.clock import OutOfTimeError
from smtl_models.solvers import registry

pytestmark = pytest.mark.usefixtures("kernels")

NEW_FIELDS = ("refit_objective", "refit_gap", "support_is_optimal", "support_is_beaten", "differences")
PROBLEM = random_problem(0, alpha=0.01, delta=0.1)


@pytest.fixture(scope="module")
def best():
    return sm.solve(PROBLEM)


def claims(certificate):
    return certificate.is_optimal, certificate.support_is_optimal, certificate.support_is_beaten


def words(certificate):
    return " ".join(repr(certificate).split())


@pytest.mark.parametrize("big_m", [None, 0.4])
@pytest.mark.parametrize("method", METHODS)
def test_against_exhaustive_search(method, big_m):
    problem = random_problem(1, K=2, p=4, big_m=big_m, **METHODS[method])
    optimum, solved = exhaustive(problem), sm.solve(problem)
    for shift in range(4):
        support = np.roll(solved.support, shift, axis=1)
        certificate = sm.certify(problem, 0.1 * support)
        refitted = exhaustive(problem, lambda z, support=support: (z == support).all())
        assert certificate.refit_objective == pytest.approx(refitted)
        assert certificate.refit_gap == pytest.approx(1 - optimum / refitted, abs=1e-4)
        wrong = refitted > 1.0001 * optimum
        assert claims(certificate) == (False, not wrong, wrong)
        for task, sides in certificate.differences.items():
            for side, selected in (("candidate_only", False), ("best_only", True)):
                support[int(task), [int(name[1:]) for name in sides[side]]] = selected
        assert (support == certificate.best.support).all()


def test_the_printout_and_the_html_say_which_it_is(best):
    shrunken, wrong = sm.certify(PROBLEM, best.coef / 2), sm.certify(PROBLEM, np.eye(3, 5))
    for shown in (words(shrunken), shrunken._repr_html_()):
        assert "only the coefficients fall short" in shown and "differ" not in shown
    for shown in (words(wrong), wrong._repr_html_()):
        assert "no coefficients on them match" in shown and "only in the best: x" in shown
        assert f"{wrong.refit_objective:.6f}" in shown
    assert "fall short" not in words(sm.certify(PROBLEM, best))


def test_each_of_two_tied_supports_is_optimal():
    X, y = (part[0] for part in random_data(0, K=1))
    signal = y + X[:, 0]
    problem = sm.Problem(sm.Tasks.from_arrays(np.c_[signal, 3 * signal, X[:, 1:]], y), 1)
    for j in (0, 1):
        assert claims(sm.certify(problem, 0.01 * np.eye(6)[j], gap=0)) == (False, True, False)


def test_a_near_tie_is_judged_by_the_requested_gap():
    X = np.random.default_rng(0).normal(size=(30, 3))
    problem = sm.Problem(sm.Tasks.from_arrays(np.c_[X[:, 0], X[:, 0] + 0.002 * X[:, 1]], X.sum(axis=1)), 1)
    loose, tight = (sm.certify(problem, [0.1, 0], gap=gap) for gap in (1e-2, 1e-4))
    assert loose.differences == tight.differences == {"0": {"candidate_only": ("x0",), "best_only": ("x1",)}}
    assert (claims(loose), claims(tight)) == ((False, True, False), (False, False, True))
    assert "as good, within that gap" in words(loose)


@pytest.mark.parametrize(
    ("run", "verdict"),
    [
        (lambda search: None, "not proved optimal, though no better ones were found"),
        (lambda search: search.prove(search.upper, assumed_big_m=50), "only inside the assumed box"),
    ],
)
def test_an_open_gap_or_a_box_proves_no_support_optimal_but_can_beat_one(best, run, verdict, monkeypatch):
    monkeypatch.setattr(registry, "_SOLVERS", registry.all_solvers())
    sm.register_solver("mine", run, isolated=False)
    certificate = sm.certify(PROBLEM, best.coef / 2, solver="mine")
    assert claims(certificate) == (False, False, False) and verdict in words(certificate)
    assert claims(sm.certify(PROBLEM, np.eye(3, 5), solver="mine")) == (False, False, True)


def test_a_selected_zero_is_refitted(best):
    certificate = sm.certify(PROBLEM, 0 * best.coef, best.support)
    assert (certificate.support_is_optimal, certificate.differences) == (True, {})
    assert sm.certify(PROBLEM, 0 * best.coef).refit_objective == pytest.approx(sum(map(np.var, PROBLEM.tasks.y)))


def test_adjusted_and_required_features_never_differ():
    problem = random_problem(0, adjust=["x0"], require=["x1"], positive=["x2"], common_support=True)
    solved = sm.solve(problem)
    certificate = sm.certify(problem, solved.coef * [0, 0, 0.5, 0.5, 0.5])
    assert (certificate.support_is_optimal, certificate.differences) == (True, {})
    empty = sm.certify(problem, np.zeros((3, 5)))
    lacking = f"x{np.flatnonzero(solved.support[0])[-1]}"
    assert list(empty.differences.values()) == [{"candidate_only": (), "best_only": (lacking,)}] * 3
    assert f"every task only in the best: {lacking}" in words(empty)


@pytest.mark.parametrize(("error", "status"), [(OutOfTimeError, "optimal"), (KeyboardInterrupt, "interrupted")])
def test_without_a_bound_no_support_is_called_beaten(error, status, monkeypatch):
    def stop(*_):
        raise error

    monkeypatch.setattr(module, "support_bound", stop)
    certificate = sm.certify(PROBLEM, np.eye(3, 5))
    assert (claims(certificate), certificate.best.status) == ((False, False, False), status)


def test_many_tasks_print_briefly():
    problem = random_problem(0, K=25, s=1)
    assert "and 5 more tasks; see differences" in repr(sm.certify(problem, np.zeros((25, 5))))


def test_a_certificate_from_the_release_claims_nothing_new(best):
    built, pickled = sm.Certificate(2.0, 1.5, 0.25, None, False, best), sm.certify(PROBLEM, best)
    for name in NEW_FIELDS:
        del vars(pickled)[name]
    for certificate in (built, replace(pickle.loads(pickle.dumps(pickled)))):
        assert [getattr(certificate, name) for name in NEW_FIELDS] == [None] * 5
        assert "verdict" in repr(certificate) and "refitted" not in repr(certificate) + certificate._repr_html_()
