"""Comparisons, timing, peak memory, tables and plots for the suites."""

import math
import multiprocessing
import os
import platform
import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pandas as pd

import smtl_models as sm
from smtl_models.api.solve import default_effort
from smtl_models.core.files import atomic_path
from smtl_models.core.run_table import is_credited
from smtl_models.data.simulate import simulate_timing
from smtl_models.report.tables import write_csv
from smtl_models.solvers.branch_and_price.parallel import selection
from smtl_models.solvers.registry import get_solver
from smtl_models.solvers.runtime import loading
from smtl_models.solvers.search import Search

warnings.simplefilter("ignore", sm.DataWarning)
Row = dict[str, Any]
BRIEF = 1.0  # seconds; a shorter run is made several times, and the quickest counts


@dataclass(frozen=True)
class Options:
    quick: bool
    data: Path | None


@dataclass(frozen=True)
class Report:
    """``runs`` has a row for each run, with ``case``, ``solver`` and ``seconds``; ``table`` sums them up."""

    runs: pd.DataFrame
    table: pd.DataFrame
    summary: pd.DataFrame | None = field(default=None, kw_only=True)  # a second table, under the first


def timing_problem(design: Row, **settings: Any) -> sm.Problem:
    """The paper's timing design with the settings of its Table 3, unless ``settings`` says otherwise."""
    defaults = {"s": design.get("s", 5), "alpha": 1e-6, "big_m": 1.0, "fit_intercept": False}
    return sm.Problem(simulate_timing(**design).tasks, **defaults | settings)


def race(problem: sm.Problem, solvers: Iterable[str], place: Row, gap: float = 1e-4, **terms: Any) -> pd.DataFrame:
    """`compare` on one instance, from the raw tasks, with the columns in ``place`` added. A conflict stops the bench.

    ``seconds`` is what a whole call to `solve` takes: the heuristic's start, at auto's effort, and then the solver.
    It is missing where another solver took the run over.
    """
    terms.setdefault("effort", default_effort(Search(_raw(problem), gap, math.inf), get_solver("auto"), None))
    name = ", ".join(f"{value}" if key == "case" else f"{key} = {value}" for key, value in place.items())
    # One core for our solvers alone: threads=1 would bind the peers too.
    with patch.object(selection, "usable_cores", lambda: 1):
        table = sm.compare({name: _raw(problem)}, solvers, gap, **terms)
    if table.attrs["conflicts"]:
        raise RuntimeError(table.attrs["conflicts"][0])
    if table.status.isin(["interrupted", "skipped"]).any():
        raise KeyboardInterrupt
    table.attrs.clear()
    runs = table.reset_index()
    credited = list(map(is_credited, runs.solver, runs.ran))
    return runs.assign(seconds=(runs.start_time.fillna(0) + runs.runtime).where(credited), **place)


def summary(runs: pd.DataFrame, shift: float) -> pd.DataFrame:
    """`summarize` on the seconds of whole calls."""
    table = sm.summarize(runs.assign(runtime=runs.seconds.fillna(runs.runtime)), shift=shift)
    return table.assign(proved=[f"{row.solved} of {row.runs}" for row in table.itertuples()])


def timed_solve(problem: sm.Problem, solver: str, threads: int | None = 1, **options: Any) -> Row:
    """One call to `solve` from the raw tasks, for the suites in which loading code or the memory used counts too."""
    fresh, started = _raw(problem), time.perf_counter()
    result = sm.solve(fresh, solver, threads=threads, **options)
    seconds = time.perf_counter() - started
    if result.status == "interrupted":
        raise KeyboardInterrupt
    found = {name: getattr(result, name) for name in ("objective", "lower_bound", "gap", "assumed_big_m", "radius")}
    return {"solver": solver, "chosen": result.solver, "status": str(result.status), "seconds": seconds} | found


def _raw(problem: sm.Problem) -> sm.Problem:
    """A copy with nothing prepared."""
    return replace(problem, tasks=replace(problem.tasks))


def agreeing(runs: pd.DataFrame) -> pd.DataFrame:
    """Stop the bench if a bound is above an objective, in runs on one instance that no single `compare` saw."""
    best = runs.objective.min()
    if not (wrong := runs[runs.assumed_big_m.isna() & (runs.lower_bound.astype(float) > best * (1 + 1e-6))]).empty:
        raise RuntimeError(f"A wrong bound: {wrong.iloc[0].to_dict()}, although {best} is feasible.")
    return runs


def below_known(run: Row) -> Row:
    """Stop the bench if the run's bound is above its ``best_known``, an objective that some solution has."""
    agreeing(pd.DataFrame([run, {"objective": run["best_known"]}]))
    return run


def quickest(run: Callable[[], Row], repeats: int = 5) -> Row:
    """The run, or the quickest of several if it is BRIEF."""
    rows = [run()]
    if rows[0]["seconds"] < BRIEF:
        rows += [run() for _ in range(repeats - 1)]
    return min(rows, key=lambda row: row["seconds"])


def outcome(rows: pd.DataFrame) -> str:
    """The mean seconds if every run proved its gap, else how far they got."""
    if rows.seconds.isna().all():
        return "no result"
    if rows.status.eq("optimal").all():
        return f"{rows.seconds.mean():.3g} s"
    if rows.status.str.startswith("optimal").all():
        return f"{rows.seconds.mean():.3g} s, in a box"
    return f"gap {rows.gap.mean():.1%} at {rows.seconds.mean():.0f} s"


def by_case(runs: pd.DataFrame) -> Report:
    """A table of outcomes, with a row for each case and a column for each solver."""
    cells = runs.groupby(["case", "solver"], sort=False).apply(outcome).unstack()
    return Report(runs, cells.reindex(index=runs.case.unique(), columns=runs.solver.unique()).fillna("").reset_index())


def in_fresh_process(function: Callable[..., Row], *arguments: Any) -> Row:
    """The function's row, with the peak memory of a process that did nothing else."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def _with_peak(function: Callable[..., Row], *arguments: Any) -> Row:
    row, status = function(*arguments), Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would include the parent's peak
        return row | {"peak MB": int(status.read_text().split("VmHWM:")[1].split()[0]) // 1000}
    return row | {"peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 10**6}


def fastest(call: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    """The least seconds of several calls, and what the last returned."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        value = call()
        times.append(time.perf_counter() - started)
    return min(times), value


def warm_up() -> None:
    """`compare` loads each solver's code before its clock starts. This loads the heuristic's, and the kernels."""
    loading.warm_up()
    timed_solve(timing_problem({"n_tasks": 2, "n": 20, "p": 6, "s": 2}, delta=0.01, big_m=0.5), "oa-tree", effort=1)


def machine() -> str:
    versions = sm.available_solvers().query("available").version.reindex(["gurobi", "cplex", "scip", "highs"]).dropna()
    peers = ", ".join(f"{name} {version}" for name, version in versions.items())
    return f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}; {peers}"


def publish(name: str, report: Report | str, folder: Path) -> None:
    """Print the table, and write it with the runs and a plot of their times. A string says why there is none."""
    if isinstance(report, str):
        print(f"Skipping {name}: {report}.", file=sys.stderr)
        return
    tables = [_markdown(table) for table in (report.table, report.summary) if table is not None]
    text = f"## {name}\n\n" + "\n".join(tables)
    print(text, flush=True)
    with atomic_path(folder / f"{name}.md") as scratch:
        scratch.write_text(text, encoding="utf-8")
    write_csv(report.runs, folder / f"{name}.csv", index=False)
    _plot(name, report.runs.dropna(subset="seconds"), folder / f"{name}.png")


def _markdown(table: pd.DataFrame) -> str:
    cells = table.map(lambda cell: f"{cell:.3g}" if isinstance(cell, float) else str(cell))
    lines = [list(cells.columns), ["---"] * cells.shape[1], *cells.to_numpy().tolist()]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _plot(name: str, runs: pd.DataFrame, path: Path) -> None:
    """A mark for each run's seconds; a cross if it stopped with its gap open."""
    from matplotlib.figure import Figure

    from smtl_models.report.plots import save_figure

    cases, solvers = list(runs.case.unique()), list(runs.solver.unique())
    figure = Figure(figsize=(9, 1.6 + 0.35 * len(cases)), layout="constrained")
    axes = figure.subplots()
    for i, solver in enumerate(solvers):
        own = runs[runs.solver == solver]
        height = own.case.map(cases.index) + 0.6 * ((i + 0.5) / len(solvers) - 0.5)
        stopped = own.reindex(columns=["status"]).status.eq("time_limit")
        axes.scatter(own.seconds[~stopped], height[~stopped], s=18, color=f"C{i}", label=solver)
        axes.scatter(own.seconds[stopped], height[stopped], s=24, color=f"C{i}", marker="x")
    axes.set(xscale="log", xlabel="seconds (a cross: stopped by the time limit)", title=name)
    axes.set_yticks(range(len(cases)), cases)
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    save_figure(figure, path)
