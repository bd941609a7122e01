"""What each technique of the exact solvers earns: every case is solved again without each technique that it used."""

import math
import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import pandas as pd

import smtl_models as sm
from smtl_models.data import load_tecator
from smtl_models.solvers.branch_and_price.parallel.cores import usable_cores
from smtl_models.solvers.settings import TECHNIQUES, counting, using
from suites import classic
from suites.field_cases import CASES, MULTI_TARGET_CASES
from suites.harness import Options, Report, Row, agreeing, timed_solve, timing_problem, warm_up
from suites.real import load

SECONDS, QUICK_SECONDS = 4.0, 0.2
LONGER = {  # seconds for the cases in which a technique needs longer to show
    "yeast, bbar, s = 10": 15.0,
    "andro, bbar, s = 5": 10.0,
    "corn_m5, bbar, s = 5": 10.0,
    "timing design, p = 500, no big_m": 12.0,
}
BRIEF = 0.2  # seconds; a shorter run is made three times, and the quickest counts
# A run differs from another if it takes this many times as long, with a little added to both, or its gap is this
# many times as wide, or its objective this many times as high.
SLOWER, SHIFT, WIDER, HIGHER = 2.0, 0.05, 1.25, 1.001
ALL = "all"


def each_technique_off(options: Options) -> Report:
    """Each core takes one case at a time, on one thread."""
    if options.quick:
        rows = _case_runs("tecator, s = 2", sm.Problem(load_tecator(), 2, delta=0.01, standardize=True), QUICK_SECONDS)
    else:
        with ProcessPoolExecutor(usable_cores(), multiprocessing.get_context("spawn"), warm_up) as pool:
            cases = [
                pool.submit(_case_runs, case, problem, LONGER.get(case, SECONDS))
                for case, problem in _problems(options)
            ]
            rows = [row for case in cases for row in case.result()]
    runs = pd.DataFrame(rows)
    return Report(runs, table_of(runs))


def _problems(options: Options) -> Iterator[tuple[str, sm.Problem]]:
    for case in (*CASES, *MULTI_TARGET_CASES):
        if (problem := case.problem(options.data)) is not None:
            yield case.label, problem
    for single in classic.CASES:
        if (tasks := load(f"classic/{single.data}", options.data)) is not None:
            yield f"{single.data}, s = {single.s}", sm.Problem(tasks, single.s, standardize=True)
    # No tuned model has signs or a clear signal among many features, for which some techniques are meant.
    yield "timing design, p = 1000", timing_problem({"p": 1000}, delta=0.01)
    yield "timing design, p = 500, no big_m", timing_problem({"p": 500}, delta=0.01, big_m=None)
    if (tasks := load("corn_m5", options.data)) is not None:
        yield "corn_m5, s = 4, positive", sm.Problem(tasks, 4, 1e-3, delta=0.01, positive=True, standardize=True)


def _case_runs(case: str, problem: sm.Problem, seconds: float) -> list[Row]:
    def run(*off: str) -> Row:
        with using(off=off):
            rows = [timed_solve(problem, "auto", time_limit=seconds)]
            rows += [timed_solve(problem, "auto") for _ in range(2 * (rows[0]["seconds"] < BRIEF < seconds))]
        return min(rows, key=lambda row: row["seconds"]) | {"case": case, "solver": off[0] if off else ALL}

    with counting() as counters:
        rows = [run()]
    rows += [run(technique) for technique in TECHNIQUES if counters.calls[technique]]
    agreeing(pd.DataFrame(rows))
    return rows


def table_of(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each technique. ``solver`` names the one that a run lacked."""
    full, table = {row["case"]: row for row in runs[runs.solver == ALL].to_dict("records")}, []
    for technique in TECHNIQUES:
        pairs = [(full[row["case"]], row) for row in runs[runs.solver == technique].to_dict("records")]
        losses = [_loss(*pair) for pair in pairs]
        row = {
            "technique": technique,
            "cases that use it": len(pairs),
            "worse without": sum(loss > 1 for loss in losses),
        }
        row["better without"] = sum(_loss(*pair[::-1]) > 1 for pair in pairs)
        shown = ("", "", "")
        if row["worse without"]:
            having, lacking = pairs[losses.index(max(losses))]
            shown = having["case"], _described(having), _described(lacking)
        table.append(row | dict(zip(("largest loss", "with it", "without it"), shown, strict=True)))
    return pd.DataFrame(table)


def _loss(first: Row, second: Row) -> float:
    """How much worse the second run is, on a scale on which 1 is the least that counts."""
    if _is_proved(first):
        if (first["status"], second["status"]) == ("optimal", "optimal_in_box"):
            return 2.0
        slower = math.log((second["seconds"] + SHIFT) / (first["seconds"] + SHIFT), SLOWER)
        return slower + (not _is_proved(second)) * (slower > 0.5) * (1 + second["gap"])
    if _is_proved(second):
        return 0.0
    wider = math.log(second["gap"] / first["gap"], WIDER)
    higher = math.log(second["objective"] / first["objective"], HIGHER)
    alike = abs(wider) < 1 and abs(higher) < 1  # only then is the radius what is left to tell them apart
    return max(wider, min(higher, 5.0), 1.5 * alike * (_radius(first) - _radius(second)))


def _is_proved(row: Row) -> bool:
    return row["status"].startswith("optimal")


def _radius(row: Row) -> int:
    return 0 if pd.isna(row["radius"]) else int(row["radius"])


def _described(row: Row) -> str:
    if _is_proved(row):
        return f"{row['seconds']:.2g} s" + ", in a box" * (row["status"] != "optimal")
    return f"gap {row['gap']:.1%}" + f", radius {_radius(row)}" * bool(_radius(row)) + f", at {row['objective']:.4g}"
