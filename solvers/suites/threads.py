"""One thread against two, on long proofs."""

import pandas as pd

import smtl_models as sm
from smtl_models.data import load_tecator
from smtl_models.solvers.branch_and_price.parallel.cores import usable_cores
from suites.harness import Options, Report, agreeing, outcome, timed_solve, timing_problem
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
    runs, table = [], []
    for case, problem in _problems(options).items():
        rows = [timed_solve(problem, "auto", time_limit=SECONDS, threads=threads) for threads in (1, 2)]
        pair = agreeing(pd.DataFrame(rows)).assign(case=case, solver=["one thread", "two threads"])
        ratio = pair.seconds[0] / pair.seconds[1] if pair.status.eq("optimal").all() else ""
        outcomes = {name: outcome(own) for name, own in pair.groupby("solver")}
        table.append({"case": case, **outcomes, "times as fast": ratio})
        runs.append(pair)
    return Report(pd.concat(runs, ignore_index=True), pd.DataFrame(table))


def _problems(options: Options) -> dict[str, sm.Problem]:
    if options.quick:
        return {"tecator, s = 3": sm.Problem(load_tecator(), s=3, alpha=1e-3, standardize=True)}
    problems = {"timing design, p = 1000, no big_m": timing_problem({"p": 1000}, delta=0.01, big_m=None)}
    for name, settings in CASES:
        if (tasks := load(name, options.data)) is not None:
            label = ", ".join([name.removeprefix("classic/"), *(f"{key} = {value}" for key, value in settings.items())])
            problems[label] = sm.Problem(tasks, standardize=True, **settings)
    return problems
