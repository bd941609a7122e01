"""One thread against two, and against a Dask cluster of two workers, on long proofs."""

from collections.abc import Iterator
from contextlib import contextmanager

import joblib
import pandas as pd

import smtl_models as sm
from smtl_models.data import load_tecator
from smtl_models.solvers.branch_and_price.parallel.cores import usable_cores
from smtl_models.solvers.runtime.loading import warm_up
from suites.harness import Options, Report, agreeing, by_case, timed_solve, timing_problem
from suites.real import load

SECONDS = 120
CASES = [  # the file, and the problem on all its tasks
    ("classic/diabetes64", {"s": 16}),
    ("yeast", {"s": 15, "alpha": 0.01}),
    ("yeast", {"s": 20, "lam": 0.1, "common_support": True}),
    ("tecator", {"s": 6, "alpha": 1e-8}),
    ("tecator", {"s": 6, "alpha": 1e-3, "delta": 0.01}),
]


def speed_up(options: Options) -> Report | str:
    if usable_cores() < 2:
        return "it needs two cores"
    problems, rows = _problems(options), []

    def run_all(way: str, threads: int) -> None:
        for case, problem in problems.items():
            rows.append(
                timed_solve(problem, "auto", time_limit=SECONDS, threads=threads) | {"case": case, "solver": way}
            )

    run_all("one thread", 1)
    run_all("two threads", 2)
    if not options.quick:
        with _two_workers():
            run_all("two Dask workers", 1)
    runs = pd.DataFrame(rows)
    for _, own in runs.groupby("case"):
        agreeing(own)
    return by_case(runs)


@contextmanager
def _two_workers() -> Iterator[None]:
    """A cluster on this machine whose workers have loaded the kernels."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        client.run(warm_up)
        with joblib.parallel_config(backend="dask"):
            yield


def _problems(options: Options) -> dict[str, sm.Problem]:
    if options.quick:
        return {"tecator, s = 3": sm.Problem(load_tecator(), s=3, alpha=1e-3, standardize=True)}
    problems = {"timing design, p = 1000, no big_m": timing_problem({"p": 1000}, delta=0.01, big_m=None)}
    for name, settings in CASES:
        if (tasks := load(name, options.data)) is not None:
            label = ", ".join([name.removeprefix("classic/"), *(f"{key} = {value}" for key, value in settings.items())])
            problems[label] = sm.Problem(tasks, standardize=True, **settings)
    return problems
