"""The heuristic's speed: one fit as the data grows, and fits within cross-validation."""

import tracemalloc

import numpy as np
import pandas as pd

import smtl_models as sm
from smtl_models.data.simulate import simulate
from suites.harness import Options, Report, fastest, timed_solve, timing_problem

PAPER_CV_MS = {250: 109, 500: 119, 1000: 179}  # Zbar+L2


def scaling(options: Options) -> Report:
    """The paper's largest timing instance, then a base size with n, p and K each ten times larger."""
    base = {"n_tasks": 2, "n": 30, "p": 10} if options.quick else {"n_tasks": 5, "n": 300, "p": 500}
    designs = [base, *(base | {name: 10 * size} for name, size in base.items()), base | {"p": 5 * base["p"]}]
    rows = []
    for design in designs[:1] if options.quick else designs:
        problem = timing_problem(design, delta=0.01, big_m=None, fit_intercept=True)
        seconds = min(timed_solve(problem, "heuristic")["seconds"] for _ in range(3))
        tracemalloc.start()
        timed_solve(problem, "heuristic")
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        case = "K = {n_tasks}, n = {n}, p = {p}".format(**design)
        rows.append({"case": case, "solver": "heuristic", "seconds": seconds, "MB": megabytes})
    runs = pd.DataFrame(rows)
    ratios = {"time ratio": runs.seconds / runs.seconds[0], "memory ratio": runs.MB / runs.MB[0]}
    return Report(runs, runs.drop(columns="solver").assign(**ratios))


def cross_validation(options: Options) -> Report:
    """The paper's design: n = 2p, five values of s by ten of a penalty, ten folds. It gives no K; here K = 4."""
    rows, sizes, folds = [], [2, 3] if options.quick else [5, 7, 10, 13, 15], 2 if options.quick else 10
    steps = 2 if options.quick else 10
    grids = {"zbar+l2": {"alpha": 1e-6, "delta": np.logspace(-3, 2, steps)}, "bbar": {"lam": np.logspace(-4, 0, steps)}}
    for p in (40,) if options.quick else PAPER_CV_MS:
        tasks = simulate(n_tasks=4, n=2 * p, p=p, s=10, q=16, seed=0).tasks
        for method, grid in grids.items():
            tuner = sm.SparseMultiTaskRegressorCV(sizes, method=method, cv=folds, effort=0, **grid)
            seconds = fastest(lambda tuner=tuner, tasks=tasks: tuner.fit(tasks), 2)[0]
            fits = folds * len(tuner.cv_results_["mean_test_error"])
            rows.append({"case": f"p = {p}", "solver": method, "seconds": seconds / fits, "paper": PAPER_CV_MS.get(p)})
    runs = pd.DataFrame(rows)
    table = (1000 * runs.pivot_table("seconds", "case", "solver", sort=False)).add_suffix(", ms a fit")
    return Report(runs, table.assign(**{"paper's zbar+l2": runs.groupby("case").paper.first()}).reset_index())
