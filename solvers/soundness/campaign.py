"""Seeds in, checked runs out."""

import itertools
import math
import multiprocessing
import time
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import dataclass

from smtl_models.solvers.branch_and_price.audit import auditing
from smtl_models.solvers.settings import counting
from soundness import deep, mip_seeds, stress, worker
from soundness.answers import check_answer, plan_answers
from soundness.audit import Auditor
from soundness.candidates import check_candidate, plan_candidate
from soundness.checks import Finding, Judge
from soundness.instances import Instance, generate
from soundness.paths import execute, prepare
from soundness.plans import plan
from soundness.radii import check_radius, plan_radius
from soundness.runs import OWN, Outcome, Run

QUEUED_A_JOB = 16  # seeds, so that one slow seed does not leave the other processes idle

Check = Callable[[Instance, Judge, Run], tuple[str, float, tuple[Finding, ...]]]  # gives a status, seconds and findings


@dataclass(frozen=True)
class Record:
    """One checked run. ``status`` is the result's, or "no result"."""

    seed: int
    families: tuple[str, ...]
    run: Run
    status: str
    seconds: float
    findings: tuple[Finding, ...]
    audited: Counter[str]  # claims, by rule
    used: Counter[str]  # calls, by technique

    @property
    def failed(self) -> bool:
        return any(finding.fails for finding in self.findings)

    @property
    def ran(self) -> bool:
        """Whether the solver that was asked for was started."""
        return all(finding.kind not in ("refused", "not run") for finding in self.findings)

    @property
    def worth_showing(self) -> bool:
        return any(finding.kind not in ("margin left", "handed over", "not run") for finding in self.findings)

    def __str__(self) -> str:
        """One line, which begins with the arguments that replay it."""
        found = "; ".join(f"{finding.kind.upper()}: {finding.detail}" for finding in self.findings) or self.status
        line = f"--replay {self.seed} --solvers {self.run.solver}  # {'+'.join(self.families)}, {self.run}: {found}"
        return line.replace("\n", " ")


def perform(instance: Instance, run: Run, auditor: Auditor) -> Outcome:
    """One run on a fresh copy of the problem, with its solver loaded before the clock starts."""
    prepare()
    worker.before(run)
    with auditing(auditor):
        outcome = execute(instance.problem(), run)
    worker.after(run, outcome)
    return outcome


def setting(seed: int, solvers: Collection[str]) -> tuple[Instance, Judge, list[Run]]:
    """The seed's instance, its judge, and its runs on these solvers. A deep seed has the same runs for any."""
    if seed >= mip_seeds.FIRST_SEED:
        return mip_seeds.setting(seed, solvers)
    if seed in deep.SEEDS:
        instance = deep.deep_instance(seed)
        return instance, deep.PoolJudge(instance.problem()), deep.deep_plan(instance)
    instance = stress.stress_instance(seed) if seed in stress.SEEDS else generate(seed)
    return instance, Judge(instance.problem()), plan(instance, solvers)


def questions(instance: Instance, solvers: Collection[str]) -> list[tuple[Run, Check]]:
    """The runs on an instance that ask for more than its optimum, each with its check."""
    kinds = [(plan_answers, check_answer), (plan_radius, check_radius), (plan_candidate, check_candidate)]
    if instance.seed in deep.SEEDS or instance.seed >= mip_seeds.FIRST_SEED:
        return []
    return [(run, check) for planned, check in kinds for run in planned(instance, solvers)]


def check_seed(seed: int, solvers: Collection[str] = OWN) -> list[Record]:
    """Make the seed's instance, and check each of its runs on these solvers."""
    instance, judge, runs = setting(seed, solvers)
    records, known, families = [], {}, (*instance.families, *instance.options)
    with stress.caps(instance):
        for run in runs:
            auditor = Auditor(judge.problem, judge.exact, seed, known)
            with counting() as counters:
                outcome = perform(instance, run, auditor)
            status = "no result" if outcome.result is None else str(outcome.result.status)
            findings = (*judge.findings(run, outcome), *auditor.findings())
            records.append(
                Record(seed, families, run, status, outcome.seconds, findings, auditor.checked, counters.calls)
            )
        for run, check in questions(instance, solvers):
            with counting() as counters:
                records.append(Record(seed, families, run, *check(instance, judge, run), Counter(), counters.calls))
    return records


def campaign(
    first_seed: int = 0,
    solvers: Collection[str] = OWN,
    *,
    runs: float = math.inf,
    seconds: float = math.inf,
    jobs: int = 1,
) -> Iterator[Record]:
    """Records of whole seeds in order, until there are ``runs`` of them, refusals apart, or ``seconds`` have passed.

    A seed on which every run is refused counts as one run, so that a missing backend cannot keep this going for ever.
    """
    deadline, count = time.monotonic() + seconds, 0
    with closing(_seeds(first_seed, solvers, jobs)) as batches:
        while count < runs and time.monotonic() < deadline:
            records = next(batches)
            count += max(1, sum(record.ran for record in records))
            yield from records


def _seeds(first: int, solvers: Collection[str], jobs: int) -> Iterator[list[Record]]:
    seeds = itertools.count(first)
    if jobs == 1:
        yield from (check_seed(seed, solvers) for seed in seeds)
        return
    pool = ProcessPoolExecutor(jobs, mp_context=multiprocessing.get_context("spawn"))
    try:
        queue = deque(pool.submit(check_seed, next(seeds), solvers) for _ in range(QUEUED_A_JOB * jobs))
        for seed in seeds:
            yield queue.popleft().result()
            queue.append(pool.submit(check_seed, seed, solvers))
    finally:
        pool.shutdown(cancel_futures=True)
