"""The paper's two simulation designs."""

from dataclasses import dataclass

import numpy as np

from smtl_models.core.errors import InputError, unknown
from smtl_models.core.tasks import Tasks
from smtl_models.core.validate import Array, check_size, number, whole_number

__all__ = ["Simulation", "simulate", "simulate_timing"]

PATTERNS = ("alternating", "non-alternating", "disjoint")
MEAN_SIZE = (0.2, 0.5)  # the range of the size of a coefficient's mean over tasks
NOISE_VARIANCE = (0.5, 2.0)


@dataclass(frozen=True, eq=False)
class Simulation:
    """Training ``tasks``, the true ``coef`` (K, p) and ``intercept`` (K,), and fresh ``test`` rows, if any."""

    tasks: Tasks
    coef: Array
    intercept: Array
    test: Tasks | None = None

    @property
    def support(self) -> Array:
        """The true support, (K, p) bool."""
        return self.coef != 0


def simulate(
    n_tasks: int = 4,
    n: int = 100,
    p: int = 250,
    s: int = 10,
    q: int | None = None,
    rho: float = 0.5,
    seed: int = 0,
    *,
    pattern: str = "alternating",
    coef_variance: float = 50.0,
    n_test: int | None = None,
) -> Simulation:
    """The paper's main design: each task has ``n`` rows and draws its ``s`` true features from a pool of ``q``.

    s / q is the overlap of the supports; q is 1.6 s unless given. The pool is features 0, 2, 4, ... ("alternating") or
    0, 1, 2, ... ("non-alternating"); "disjoint" deals out an alternating pool of K s features, so that none is shared.
    Features i and j have correlation rho^|i - j|. Coefficients and intercepts are normal with ``coef_variance`` about
    means that the tasks share; each task's noise variance is uniform on (1/2, 2). ``n_test`` is n unless given.
    """
    n_tasks, n, p, s, rho, rng = _checked(n_tasks, n, p, s, rho, seed)
    n_test = n if n_test is None else whole_number("n_test", n_test)
    check_size(n_tasks * (n + n_test) * p)
    spread = np.sqrt(number("coef_variance", coef_variance))
    support = _supports(rng, n_tasks, p, s, q, pattern)
    means = rng.uniform(*MEAN_SIZE, p + 1) * rng.choice([-1.0, 1.0], p + 1)
    values = rng.normal(means, spread, (n_tasks, p + 1))
    intercept, coef = values[:, 0], np.where(support, values[:, 1:], 0.0)
    noise = np.sqrt(rng.uniform(*NOISE_VARIANCE, n_tasks))

    def sample(rows: int) -> Tasks:
        Xs = [_design(rng, rows, p, rho) for _ in range(n_tasks)]
        ys = [intercept[k] + X @ coef[k] + rng.normal(0, noise[k], rows) for k, X in enumerate(Xs)]
        return Tasks.from_arrays(Xs, ys)

    return Simulation(sample(n), coef, intercept, sample(n_test) if n_test else None)


def simulate_timing(
    n_tasks: int = 5, n: int = 300, p: int = 100, s: int = 5, snr: float = 100.0, rho: float = 0.4, seed: int = 0
) -> Simulation:
    """The paper's design for timing exact solvers: the tasks share s - 1 features and each has one of its own.

    Each task's coefficients are uniform on (0, 1) and then scaled to unit length. There are no intercepts, and
    |X beta| / |noise| is exactly ``snr`` in every task.
    """
    n_tasks, n, p, s, rho, rng = _checked(n_tasks, n, p, s, rho, seed)
    snr = number("snr", snr, positive=True, allow_inf=True)
    if p < s + n_tasks:
        raise InputError(f"This design needs p to be at least s + n_tasks = {s + n_tasks}, got p = {p}.")
    coef, Xs, ys = np.zeros((n_tasks, p)), [], []
    for k, row in enumerate(coef):
        values = rng.uniform(size=s)
        row[[*range(s - 1), s + k]] = values / np.linalg.norm(values)
        Xs.append(_design(rng, n, p, rho))
        signal, noise = Xs[k] @ row, rng.standard_normal(n)
        ys.append(signal + noise * np.linalg.norm(signal) / (snr * np.linalg.norm(noise)))
    return Simulation(Tasks.from_arrays(Xs, ys), coef, np.zeros(n_tasks))


def _checked(
    n_tasks: int, n: int, p: int, s: int, rho: float, seed: int
) -> tuple[int, int, int, int, float, np.random.Generator]:
    sizes = {"n_tasks": n_tasks, "n": n, "p": p, "s": s}
    n_tasks, n, p, s = (whole_number(name, size, minimum=1) for name, size in sizes.items())
    check_size(n_tasks * n * p, n_tasks, p)
    if number("rho", rho) >= 1:
        raise InputError(f"rho must be below 1, got {rho:g}.")
    return n_tasks, n, p, s, float(rho), np.random.default_rng(whole_number("seed", seed))


def _supports(rng: np.random.Generator, n_tasks: int, p: int, s: int, q: int | None, pattern: str) -> Array:
    if pattern not in PATTERNS:
        raise unknown("pattern", pattern, PATTERNS)
    step = 1 if pattern == "non-alternating" else 2
    smallest = n_tasks * s if pattern == "disjoint" else s
    if q is None:
        q = max(smallest, min(round(1.6 * s), (p - 1) // step + 1))
    pool = step * np.arange(min(whole_number("q", q, minimum=smallest), p + 1))
    if pool[-1] >= p:
        raise InputError(f"The {pattern} pool of {q} features needs p to be at least {step * (q - 1) + 1}, got {p}.")
    if pattern == "disjoint":
        chosen = rng.choice(pool, (n_tasks, s), replace=False)
    else:
        chosen = np.array([rng.choice(pool, s, replace=False) for _ in range(n_tasks)])
    support = np.zeros((n_tasks, p), dtype=bool)
    np.put_along_axis(support, chosen, True, axis=1)
    return support


def _design(rng: np.random.Generator, n: int, p: int, rho: float) -> Array:
    """n normal rows with covariance rho^|i - j|, by the recursion x_j = rho x_(j-1) + sqrt(1 - rho^2) e_j."""
    columns = rng.standard_normal((p, n))
    columns[1:] *= np.sqrt(1 - rho**2)
    for j in range(1, p):
        columns[j] += rho * columns[j - 1]
    return columns.T
