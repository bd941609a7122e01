"""Searching several trees at once, with their jobs handed to the executor."""

import math
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future

from smtl_models.solvers.branch_and_price.executor import LostWorkError, current_executor
from smtl_models.solvers.branch_and_price.node import Node
from smtl_models.solvers.branch_and_price.subproblem.job_sequences import LIGHT_WORK
from smtl_models.solvers.branch_and_price.subproblem.least_squares import Subproblem
from smtl_models.solvers.branch_and_price.subproblem.node_job import NodeJob, NodeResult, run_node_job
from smtl_models.solvers.branch_and_price.subproblem.policy import MAX_WORKSPACE
from smtl_models.solvers.branch_and_price.subproblem.tree import Tree

MAX_NUMBERS = 80_000_000  # in the jobs under way, past which no more are begun


def search_trees(trees: list[Tree], deadline: float, progress: Callable[[int, int], bool]) -> None:
    """Search until the trees are finished, the deadline passes, or ``progress(tree's index, nodes)`` returns False.

    The tree that has had least work goes next. Outcomes are taken in the order in which their jobs began, so a run
    does not depend on which thread was quicker.
    """
    executor, started, going = current_executor(), time.monotonic(), True
    running: deque[tuple[int, NodeJob, Future[NodeResult]]] = deque()
    waiting = set(range(len(trees)))  # those that may have a job to hand out

    def take(k: int, job: NodeJob, outcome: NodeResult | None) -> bool:
        trees[k].take(job, outcome)
        waiting.add(k)
        return progress(k, 0 if outcome is None else outcome.nodes)

    def has_room() -> bool:
        workspace = sum(_workspace(trees[k].subproblems[0], job.open.node) for k, job, _ in running)
        return len(running) < executor.max_in_flight and workspace < MAX_NUMBERS

    while True:
        while going and waiting and has_room() and (now := time.monotonic()) < deadline:
            k = min(waiting, key=lambda index: trees[index].work)
            under_way = sum(entry[1].work for entry in running)
            job = trees[k].next_job(_affordable(trees, under_way, now - started, deadline - now), executor.job_scale)
            if job is None:
                waiting.remove(k)
                going = progress(k, 0)
            elif job.work < LIGHT_WORK * executor.job_scale:
                going = take(k, job, run_node_job(trees[k].subproblems, job))
            else:
                running.append((k, job, executor.start(run_node_job, trees[k].subproblems, job)))
        if not running:
            return
        k, job, future = running.popleft()
        try:
            outcome = executor.finish(future)
        except LostWorkError:
            outcome = None
        going = take(k, job, outcome) and going


def _workspace(subproblem: Subproblem, node: Node) -> float:
    """About the most numbers that a job on this node holds: copies of the data, and a matrix or two for each pick."""
    matrices = 2 * (node.budget + 1) * len(subproblem.A) * int(node.free.sum()) ** 2
    return 2 * subproblem.A.size + min(matrices, MAX_WORKSPACE)


def _affordable(trees: list[Tree], under_way: float, elapsed: float, remaining: float) -> float:
    """The work that each unfinished tree has time for, at the pace so far."""
    done = sum(tree.work for tree in trees) - under_way
    if done <= 0 or elapsed <= 0:
        return math.inf
    return done / elapsed * remaining / max(sum(not tree.finished for tree in trees), 1)
