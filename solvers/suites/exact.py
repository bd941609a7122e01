"""Time to a proof, on the paper's timing design."""

import contextlib
import io
import time
from importlib.util import find_spec
from itertools import product

import numpy as np
import pandas as pd

import smtl_models as sm
from suites.harness import (
    Options,
    Report,
    Row,
    agreeing,
    by_case,
    in_fresh_process,
    race,
    summary,
    timed_solve,
    timing_problem,
)
from suites.peers import race_with_peers

PEERS = ("gurobi", "cplex", "highs", "scip", "oa")
DELTAS = (0.01, 0.05)
TOY = {"n_tasks": 2, "n": 30, "p": 8, "s": 2}
# Table 3 of the paper, by p and then s: mean seconds to a 5% gap, or the gap after 400 s.
PAPER = {
    100: {5: "2.4", 6: "8.1"},
    200: {5: "4.5", 6: "23.4"},
    500: {5: "20.4", 6: "51.3"},
    1000: {5: "121", 6: "184"},
    1500: {5: "146", 6: "326"},
    2000: {5: "198", 6: "gap 20.6%"},
    2500: {5: "254", 6: "gap 33.2%"},
}


def table3(options: Options) -> Report:
    """oa-tree to 5% from the heuristic, to 5% from the paper's cold start (the last s features), and to 0.01%."""
    grid = [(5, 100, 0.01, 0)] if options.quick else product((5, 6), PAPER, DELTAS, range(5))
    rows = []
    for s, p, delta, seed in grid:
        problem = timing_problem({"p": p, "s": s, "seed": seed}, delta=delta)
        cold = {"warm_start": np.tile(np.arange(p) >= p - s, (5, 1)), "effort": 0}
        ways = {"5%": {"gap": 0.05}, "5%, cold": {"gap": 0.05, **cold}, "0.01%": {}}
        place = {"case": f"s = {s}, p = {p}", "s": s, "p": p, "delta": delta, "seed": seed}
        timed = [race(problem, ["oa-tree"], place, **terms).assign(solver=way) for way, terms in ways.items()]
        rows.append(agreeing(pd.concat(timed)))
    runs, table = pd.concat(rows, ignore_index=True), []
    for (s, p), part in runs.groupby(["s", "p"]):
        line = {"s": s, "p": str(p), "paper, 5%": PAPER[p][s]}
        for way, own in part.groupby("solver", sort=False):
            line[way] = " / ".join(f"{mean:.2f}" for mean in own.groupby("delta").seconds.mean())
        table.append(
            line | {"slowest": part.seconds.max(), "proved": f"{part.status.eq('optimal').sum()} of {len(part)}"}
        )
    return Report(runs, pd.DataFrame(table))


def table3_peers(options: Options) -> Report:
    """Every backend on the table's smallest instance, to a 5% gap."""
    problem = timing_problem(TOY if options.quick else {"p": 100}, delta=0.01)
    trial_p, place = None if options.quick else 100, {"case": "s = 5, p = 100"}
    return _by_solver(race_with_peers(problem, ("oa-tree", "pool"), PEERS, place, trial_p, gap=0.05, time_limit=30))


def _by_solver(runs: pd.DataFrame) -> Report:
    """A table of outcomes, with a row for each solver and a column for each case."""
    table = by_case(runs).table.set_index("case").T.rename_axis("solver")
    table.insert(0, "configuration", runs.groupby("solver").configuration.unique().map("; or ".join))
    return Report(runs, table.reset_index())


def large(options: Options) -> Report:
    sizes = [(30, 0)] if options.quick else [(10_000, seed) for seed in range(5)]
    runs = pd.DataFrame([in_fresh_process(_large, p, seed) for p, seed in sizes])
    return Report(runs, runs[["case", "status", "gap", "seconds", "peak MB"]])


def _large(p: int, seed: int) -> Row:
    problem = timing_problem({"p": p, "seed": seed}, delta=0.01)
    return timed_solve(problem, "oa-tree", gap=0.05, time_limit=120) | {"case": f"p = {p}, seed {seed}"}


def no_box(options: Options) -> Report:
    """No big_m, to 0.01%: the table's sizes with more rows than features, and one instance of its largest."""
    rows, grid = [], [*product((5, 6), (100, 200), DELTAS, range(5)), (6, 2500, 0.01, 0)]
    for s, p, delta, seed in [(2, 20, 0.01, 0)] if options.quick else grid:
        problem = timing_problem({"p": p, "s": s, "seed": seed}, delta=delta, big_m=None)
        rows.append(race(problem, ["auto"], {"case": f"s = {s}, p = {p}", "delta": delta, "seed": seed}))
    return by_case(pd.concat(rows, ignore_index=True))


def backends(options: Options) -> Report:
    """pK = 100, to 0.01%, all from auto's start (effort 0). A run without a proof counts as the time limit."""
    rows = []
    for lam, snr, seed in product((0.0, 0.1), (3,) if options.quick else (100, 3, 1), range(2 - options.quick)):
        design = TOY if options.quick else {"p": 20, "snr": snr, "seed": seed}
        problem = timing_problem(design, delta=DELTAS[seed], lam=lam)
        place = {"case": f"lam = {lam:g}, SNR {snr}", "lam": lam, "seed": seed}
        trial_p = None if options.quick else 20
        rows.append(race_with_peers(problem, ("auto",), PEERS, place, trial_p, time_limit=30, effort=0))
    runs, tables = pd.concat(rows, ignore_index=True), []
    for lam, own in runs.groupby("lam"):
        table = summary(own, shift=0).rename(columns={"shifted_geomean": "seconds"})
        table["configuration"] = own.groupby("solver").configuration.first()
        tables.append(table.assign(lam=lam, **{"times auto's": table.seconds / table.seconds["auto"]}).reset_index())
    return Report(runs, pd.concat(tables)[["lam", "solver", "configuration", "proved", "seconds", "times auto's"]])


def cplex(options: Options) -> Report:
    """pK = 400, which CPLEX's free edition takes and Gurobi's does not, to 0.01% within 20 s."""
    rows = []
    for snr in (3,) if options.quick else (100, 3, 1):
        problem = timing_problem(TOY if options.quick else {"p": 80, "snr": snr}, delta=0.01)
        trial_p, place = None if options.quick else 80, {"case": f"SNR {snr}"}
        rows.append(race_with_peers(problem, ("auto",), PEERS, place, trial_p, time_limit=20))
    runs = pd.concat(rows, ignore_index=True)
    totals, table = summary(runs, shift=1), _by_solver(runs).table.set_index("solver")
    table["shifted geomean"], table["gap integral"] = totals.shifted_geomean, totals.gap_integral
    return Report(runs, table.reset_index())


def one_task(options: Options) -> Report | str:
    """Best subset with a ridge, beside OKRidge, to 0.01% of the objective."""
    if not find_spec("okridge"):
        return "okridge is not installed; it pins NumPy 1, so add it with `pip install --no-deps okridge`"
    grid = [(300, 100, 10, 3, 0.001), (300, 100, 10, 1, 0.001), (2000, 500, 10, 1, 0.001)]  # n, p, s, SNR, alpha
    grid += [(300, 1000, 10, 3, 0.1), (300, 1000, 5, 3, 0.01)]
    grid = [(300, 20, 3, 3, 0.01)] if options.quick else grid
    rows = []
    for (n, p, s, snr, alpha), seed in product(grid, range(2 - options.quick)):
        problem = timing_problem(
            {"n_tasks": 1, "n": n, "p": p, "s": s, "snr": snr, "seed": seed}, alpha=alpha, big_m=None
        )
        place = {"case": f"n = {n}, p = {p}, s = {s}, SNR {snr}, alpha {alpha}", "seed": seed}
        ours = race(problem, ["auto"], place, time_limit=30)
        theirs = _okridge(problem, ours.objective.item(), 30) | place
        rows.append(agreeing(pd.concat([ours, pd.DataFrame([theirs])])))
    return by_case(pd.concat(rows, ignore_index=True))


def _okridge(problem: sm.Problem, about: float, time_limit: float) -> Row:
    """OKRidge sums the loss and leaves out y'y, so its ridge and its gap are converted to ours."""
    from okridge.node import Node
    from okridge.tree import BNBTree

    if not hasattr(Node, "lower_solve"):  # release 0.1.1 still calls this method by its old name
        Node.lower_solve = Node.lower_solve_fast

    X, y = np.array(problem.tasks.X[0]), np.array(problem.tasks.y[0])
    n, started = len(y), time.perf_counter()
    tolerance = 1e-4 * about / (y @ y / n - about)
    with contextlib.redirect_stdout(io.StringIO()):
        tree = BNBTree(X, y, gap_tol=tolerance, lambda2=n * problem.alpha)
        upper, _, gap, _, _ = tree.solve(problem.s, gap_tol=tolerance, time_limit=time_limit)
    seconds, objective = time.perf_counter() - started, (upper + y @ y) / n
    status = "optimal" if gap <= tolerance else "time_limit"
    own_gap = min(gap * abs(upper) / n / objective, 1.0)
    return {"solver": "okridge", "status": status, "seconds": seconds, "objective": objective, "gap": own_gap}


def choice(options: Options) -> Report:
    """The measurements behind auto's rule."""
    cases = {
        "K = 5, p = 20, s = 5": ({"p": 20, "snr": 1}, {}),
        "K = 5, p = 50, s = 5": ({"p": 50, "snr": 1}, {}),
        "K = 5, p = 100, s = 5": ({"p": 100, "snr": 1}, {}),
        "K = 5, p = 1000, s = 3": ({"p": 1000, "s": 3, "snr": 1}, {}),
        "K = 5, p = 20, s = 10": ({"p": 20, "snr": 1}, {"s": 10}),
        "K = 2, p = 50, s = 10": ({"n_tasks": 2, "p": 50, "s": 10, "snr": 1}, {}),
        "K = 2, p = 50, s = 20": ({"n_tasks": 2, "p": 50, "s": 20, "snr": 1}, {}),
        "K = 2, p = 50, s = 10, lam = 1": ({"n_tasks": 2, "p": 50, "s": 10, "snr": 1}, {"lam": 1.0}),
        "K = 5, p = 20, s = 5, lam = 1": ({"p": 20, "snr": 1}, {"lam": 1.0}),
        "K = 5, p = 20, s = 8, big_m = 0.3": ({"p": 20, "snr": 1}, {"s": 8, "big_m": 0.3}),
        "K = 5, p = 20, s = 8, big_m = 0.03": ({"p": 20, "snr": 1}, {"s": 8, "big_m": 0.03}),
        "K = 5, p = 100, s = 5, rho = 0.98": ({"p": 100, "snr": 1, "rho": 0.98}, {}),
    }
    return _cases({"toy": (TOY, {})} if options.quick else cases, ("auto", "pool", "oa-tree", "gurobi"), 10)


def limits(options: Options) -> Report:
    """Where proofs stop, and what helps."""
    cases = {
        "SNR 100": ({"p": 1000}, {}),
        "SNR 3": ({"p": 1000, "snr": 3}, {}),
        "SNR 1": ({"p": 1000, "snr": 1}, {}),
        "SNR 1, alpha = 0.5, no big_m": ({"p": 1000, "snr": 1}, {"alpha": 0.5, "big_m": None}),
        "SNR 1, s = 3": ({"p": 1000, "snr": 1}, {"s": 3}),
        "SNR 100, no big_m": ({"p": 1000}, {"big_m": None}),
        "SNR 100, s = 6, no big_m": ({"p": 1000, "s": 6}, {"big_m": None}),
        "SNR 100, s = 10": ({"p": 1000, "s": 10}, {}),
        "SNR 100, lam = 0.3": ({"p": 1000}, {"lam": 0.3}),
        "SNR 100, common support": ({"p": 1000}, {"common_support": True}),
    }
    return _cases({"toy": (TOY, {})} if options.quick else cases, ("auto",), 60)


def _cases(cases: dict[str, tuple[Row, Row]], solvers: tuple[str, ...], time_limit: float) -> Report:
    rows = []
    for case, (design, settings) in cases.items():
        problem = timing_problem(design, delta=0.01, **settings)
        rows.append(race(problem, solvers, {"case": case}, time_limit=time_limit))
    return by_case(pd.concat(rows, ignore_index=True))
