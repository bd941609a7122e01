"""`alternatives` and `necessity`, held against exhaustive search. A seed has at most one such run."""

import itertools
import time
import warnings
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

import smtl_models as sm
from smtl_models.api import post_optimal
from smtl_models.heuristics.starts import strongest
from smtl_models.solvers.branch_and_price.audit import auditing
from smtl_models.solvers.branch_and_price.goals.k_best import SolutionPool
from smtl_models.solvers.branch_and_price.goals.necessity import ExclusionProblem
from smtl_models.solvers.registry import get_solver
from soundness.audit import Auditor
from soundness.checks import MARGIN, Finding, Judge
from soundness.families import power
from soundness.faults import Patch
from soundness.instances import Instance
from soundness.paths import NO_HEURISTIC, PATHS, Changes, prepare, with_changes
from soundness.reference import optimum
from soundness.runs import Outcome, Run

SHARE = 0.25  # of the seeds, and all that have dozens of near-copies
SECONDS, HOBBLED_SECONDS = 2.0, 0.2
ROWS_CHECKED = 2  # of a table from `necessity`: each takes an exhaustive search
QUESTIONS = ("alternatives", "necessity")
TREE_PATHS = ("trees", "dives", "dives by subsets", "dives by perspective", "dives by both", "short dives", "pieces")
SMALL_POOLS: Changes = {"first_columns": 1, "forced": ["swap pricing"]}
NARROW_BEAMS: Changes = {"beam_width": 0, "off": ["pool enumeration"]}
WAYS: dict[str, list[Changes]] = {
    "plain": [],
    "small pools": [SMALL_POOLS],
    "narrow beams": [NARROW_BEAMS],
    "no memory": [SMALL_POOLS, NARROW_BEAMS, {"pool_numbers": 0, "queue_bytes": 0}],
} | {name: PATHS[name] for name in TREE_PATHS}


def plan_answers(instance: Instance, solvers: Collection[str], share: float = SHARE) -> list[Run]:
    """The run's path is the question. Most begin from the empty model and no bound, which hide nothing."""
    rng = np.random.default_rng([instance.seed, 4])
    if (rng.random() >= share and "dozens" not in instance.families) or "oa-tree" not in solvers:
        return []
    question, way = QUESTIONS[rng.random() < 0.4], "plain" if rng.random() < 0.25 else str(rng.choice(list(WAYS)))
    options: dict[str, Any] = {"way": way, "cold": bool(rng.random() < 0.7)}
    options["within"] = float(rng.choice([0.0, 0.01, 0.1, 1.0]))
    if question == "alternatives":
        options["limit"] = int(rng.choice([1, 3, 8, 20]))
    stop = rng.choice(["none", "clock", "interrupt"], p=[0.8, 0.08, 0.12])
    ample = SECONDS if way == "plain" else HOBBLED_SECONDS
    seconds = round(float(power(rng, -3, -1.5)), 4) if stop == "clock" else ample
    at = int(rng.integers(1, 12)) if stop == "interrupt" else None
    hurried = stop != "none" or way != "plain"
    return [Run("oa-tree", question, 0.0, seconds, hurried=bool(hurried), interrupt_at=at, options=options)]


def check_answer(instance: Instance, judge: Judge, run: Run) -> tuple[str, float, tuple[Finding, ...]]:
    """The run's status, its seconds and its findings."""
    prepare()
    started, auditor = time.perf_counter(), Auditor(judge.problem, judge.exact, instance.seed)
    try:
        with auditing(auditor):
            answer = _ask(instance.problem(), run)
    except Exception as error:
        return "no result", time.perf_counter() - started, (Finding("error", f"{type(error).__name__}: {error}"),)
    seconds, listing = time.perf_counter() - started, run.path == "alternatives"
    best = answer.results[0] if listing else answer.best
    if best.status == "interrupted" and run.interrupt_at is None:
        raise KeyboardInterrupt
    found = _of_list(judge, run, answer) if listing else _of_table(judge, run, answer)
    return str(best.status), seconds, (*found, *auditor.findings())


def _ask(problem: sm.Problem, run: Run) -> Any:
    options = run.options.copy()
    way, changes = WAYS[options.pop("way")], [(post_optimal, "choose", lambda _: (get_solver("oa-tree"), ""))]
    if options.pop("cold"):
        way, changes = [*way, NO_HEURISTIC], [*changes, (post_optimal.PostOptimalRun, "solve", _no_solve)]
    if run.interrupt_at is not None:
        changes += _interrupting(run.interrupt_at)
    with with_changes(way), ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        for change in changes:
            stack.enter_context(patch.object(*change))
        return getattr(sm, run.path)(problem, time_limit=run.time_limit, **options)


def _no_solve(_: Any, search: sm.Search, start: Any) -> float:
    """The first features that are allowed, and no bound."""
    K, p = search.problem.shape
    first = np.tile(np.arange(p) < search.problem.s, (K, 1))
    search.offer(strongest(search.problem, 0.0 * first, first))
    return 0.0


def _interrupting(at: int) -> list[Patch]:
    """Ctrl-C just before the goals hear of a support or a lower bound for the ``at``-th time."""
    calls = itertools.count(1)

    def counted(method: Any) -> Any:
        def call(*arguments: Any) -> Any:
            if next(calls) == at:
                raise KeyboardInterrupt
            return method(*arguments)

        return call

    steps = itertools.product((SolutionPool, ExclusionProblem), ("examine", "prove"))
    return [(owner, name, counted(getattr(owner, name))) for owner, name in steps]


def _of_result(judge: Judge, result: sm.Result) -> list[Finding]:
    return judge.findings(Run("oa-tree", "solve", post_optimal.GAP, 0.0, hurried=True), Outcome(result))


def _of_list(judge: Judge, run: Run, found: sm.Alternatives) -> Iterator[Finding]:
    results, within = found.results, run.options["within"]
    for result in (results[0], *results[1:][-1:]):
        yield from _of_result(judge, result)
    listed = {(result.support & ~judge.exact.adjusted).tobytes() for result in results}
    values = [result.objective for result in results]
    if len(listed) < len(results) or len(results) > run.options["limit"] or values != sorted(values):
        yield Finding("infeasible", "the list repeats a support, is too long, or is out of order")
    rest = optimum(judge.exact, allowed=lambda support: support.tobytes() not in listed).objective
    if found.lower_bound > rest + judge.tolerance(rest):
        yield Finding("false bound", f"{found.lower_bound:.12g} is above {rest:.12g}, which is not listed")
    if found.complete and rest <= (1 + within) * judge.best.objective:
        yield Finding("false optimal", f"the list is called complete, but {rest:.12g} is not in it")
    if found.status not in ("complete", "limit") and not run.hurried:
        yield Finding("margin left" if found.status == "margin" else "unproved", f"the list ends with {found.status}")


def _of_table(judge: Judge, run: Run, table: Any) -> Iterator[Finding]:
    yield from _of_result(judge, table.best)
    problem, optional = judge.problem, table[table.verdict != "required"]
    if len(table) != (table.best.support & ~judge.exact.adjusted).sum():
        yield Finding("infeasible", "the rows are not the selected features")
    for row in optional.sample(min(ROWS_CHECKED, len(optional)), random_state=0).itertuples():
        task, feature = row.Index
        given = problem.exclude or ()
        excluded = {name: given.get(name, ()) if isinstance(given, dict) else given for name in table.best.task_names}
        without = Judge(replace(problem, exclude=excluded | {task: (*excluded[task], feature)}))
        value, where = without.best.objective, f"without {feature} in {task}"
        if row.lower_bound > value + judge.tolerance(value):
            yield Finding("false bound", f"{where}, {row.lower_bound:.12g} is above {value:.12g}")
        if row.verdict == "needed" and value <= (1 + run.options["within"]) * judge.best.objective:
            yield Finding("false optimal", f"{where} is called needed, but gives {value:.12g}")
        if (high := row.objective * (1 + MARGIN) + judge.tolerance(value)) < value and high < without.lowest_allowed:
            yield Finding("below the reference", f"{where}, {row.objective:.12g} is under {value:.12g}")
        if row.objective * (1 - MARGIN) > row.lower_bound + judge.tolerance(value) and not run.hurried:
            yield Finding("unproved", f"{where}, {row.objective:.12g} has the bound {row.lower_bound:.12g}")
