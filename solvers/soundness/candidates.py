"""`certify` on coefficients from outside, held against exhaustive search. A seed has at most one such run."""

import time
import warnings
from collections.abc import Collection, Iterator

import numpy as np

import smtl_models as sm
from smtl_models.heuristics.starts import strongest
from soundness.checks import CLOSE_FIT, Finding, Judge
from soundness.instances import Instance
from soundness.paths import prepare
from soundness.runs import Outcome, Run

SHARE = 0.25  # of the seeds, and all that have one of these families:
ALWAYS = {"huge", "dragged", "cancelling"}
SECONDS = 0.5
KINDS = ("certify a plain solve", "certify a plain solve", "certify the optimum", "certify a guess")


def plan_candidate(instance: Instance, solvers: Collection[str]) -> list[Run]:
    rng = np.random.default_rng([instance.seed, 7])
    if "auto" not in solvers or not (rng.random() < SHARE or ALWAYS & set(instance.families)):
        return []
    kind = KINDS[0] if "cancelling" in instance.families else str(rng.choice(KINDS))
    return [Run("auto", kind, float(rng.choice([0.0, 1e-4, 0.01])), SECONDS, hurried=True)]


def check_candidate(instance: Instance, judge: Judge, run: Run) -> tuple[str, float, tuple[Finding, ...]]:
    """The run's status, its seconds and its findings."""
    prepare()
    problem, started = instance.problem(), time.perf_counter()
    coef, support = _candidate(problem, judge, run.path, np.random.default_rng([instance.seed, 8]))
    try:
        with warnings.catch_warnings(action="ignore"):
            certificate = sm.certify(problem, coef, support, gap=run.gap, time_limit=run.time_limit)
    except Exception as error:
        too_large = isinstance(error, sm.InputError) and ("overflows" in str(error) or "the limit is" in str(error))
        finding = Finding("refused" if too_large else "error", f"{type(error).__name__}: {error}")
        return "no result", time.perf_counter() - started, (finding,)
    seconds = time.perf_counter() - started
    if certificate.best.status == "interrupted":
        raise KeyboardInterrupt
    found = (*judge.findings(run, Outcome(certificate.best)), *_verdicts(judge, run, certificate, coef, support))
    return str(certificate.best.status), seconds, found


def _candidate(problem: sm.Problem, judge: Judge, kind: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients in the user's units, and their support."""
    data, rules = problem.data, problem.rules
    if kind == "certify the optimum":
        support, beta = judge.best.support, judge.best.beta.astype(float)
    elif kind == "certify a guess":
        support = strongest(problem, rng.random(problem.shape), np.ones(problem.shape, dtype=bool))
        beta = support * rng.normal(size=problem.shape)
    else:
        drawn = [strongest(problem, rng.random(problem.shape), np.ones(problem.shape, dtype=bool)) for _ in range(20)]
        support, beta = max(((z, _plain_solve(problem, z)) for z in drawn), key=lambda pair: _terms(problem, pair[1]))
    return data.to_user(np.clip(beta, rules.lower, rules.upper) * support)[0], support


def _plain_solve(problem: sm.Problem, support: np.ndarray) -> np.ndarray:
    """Least squares by QR with no regard for rank, which gives huge cancelling coefficients on dependent columns."""
    beta = np.zeros(problem.shape)
    for X, y, row, used in zip(problem.data.X, problem.data.y, beta, support, strict=True):
        step = max(1, len(y) // 200)
        R = np.linalg.qr(np.column_stack([X[::step, used], y[::step]]), mode="r")[: used.sum()]
        if len(R) == used.sum() and R.diagonal().all():
            row[used] = np.linalg.solve(R[:, :-1], R[:, -1])
    return beta


def _terms(problem: sm.Problem, beta: np.ndarray) -> float:
    return float((np.abs(beta) * np.sqrt(problem.data.xx)).sum())


def _verdicts(
    judge: Judge, run: Run, certificate: sm.Certificate, coef: np.ndarray, support: np.ndarray
) -> Iterator[Finding]:
    exact, optimum = judge.exact, judge.best.objective
    value, refitted = exact.score(exact.beta(coef), support), exact.fit(support).objective

    def clearly_above(high: float, low: float, gap: float = 0.0) -> bool:
        unseen = CLOSE_FIT * np.sqrt(high) * np.sqrt(exact.empty)
        return not high * (1 - gap) - unseen <= low + judge.tolerance(low)

    if clearly_above(value, certificate.objective):
        yield Finding("wrong objective", f"the candidate gets {certificate.objective:.12g}, but it is {value:.12g}")
    if certificate.is_optimal and clearly_above(value, optimum, run.gap):
        yield Finding("false optimal", f"the candidate is worth {value:.12g}, and the optimum {optimum:.12g}")
    if certificate.support_is_optimal and clearly_above(min(refitted, value), optimum, run.gap):
        yield Finding("false optimal", f"its support is worth {refitted:.12g}, and the optimum {optimum:.12g}")
    if certificate.support_is_beaten and clearly_above(certificate.best.objective, refitted * (1 - run.gap)):
        yield Finding("false bound", f"its support is called beaten, but is worth {refitted:.12g}")
