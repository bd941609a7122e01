"""The executors, alone and in proofs: threads, and a Dask cluster on loopback whose workers die, hang or differ."""

import gc
import itertools
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from uuid import uuid4

import joblib
import numpy as np
import pytest
from command_line import smtl
from reference import METHODS, exhaustive, random_problem
from threadpoolctl import threadpool_info, threadpool_limits

import smtl_models as sm
from smtl_models.core.clock import GRACE, QUICK, OutOfTimeError, in_time, until
from smtl_models.solvers.branch_and_price import audit
from smtl_models.solvers.branch_and_price.dispatch import Job, JobSequence, run_jobs
from smtl_models.solvers.branch_and_price.executor import Executor, LostWorkError, current_executor, use_executor
from smtl_models.solvers.branch_and_price.parallel import cluster, cores, selection, threads
from smtl_models.solvers.branch_and_price.parallel.broadcast import BroadcastCache
from smtl_models.solvers.branch_and_price.parallel.cluster import ClusterExecutor
from smtl_models.solvers.branch_and_price.parallel.threads import ThreadExecutor
from smtl_models.solvers.branch_and_price.subproblem.gram_cache import GramCache
from smtl_models.solvers.branch_and_price.subproblem.least_squares import subproblems_of
from smtl_models.solvers.controls import Controls
from smtl_models.solvers.runtime.blas import blas_threads
from smtl_models.solvers.search import Search
from smtl_models.solvers.settings import using


def executor_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("smtl-job")]


def blas_counts(*_):
    return {library["num_threads"] for library in threadpool_info() if "numpy" in library["filepath"]}


def outcomes(executor, function, data, jobs):
    return [executor.finish(started) for started in [executor.start(function, data, job) for job in jobs]]


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def two(monkeypatch):
    monkeypatch.setattr(threads, "ALONE", 0)
    with use_executor(ThreadExecutor(2)) as executor:
        yield executor
    assert not executor_threads()


def test_a_long_job_holds_up_no_other_sequence(two):
    others_ended, seen = threading.Event(), []

    def long_job():
        seen.append((yield Job(lambda *_: others_ended.wait(20), (), None, 1e9)))

    def short_jobs():
        for step in range(3):
            seen.append((yield Job(lambda _, job: f"step {job}", (), step, 1e9)))
        others_ended.set()

    list(run_jobs([JobSequence(long_job()), JobSequence(short_jobs())], np.inf, lambda: False, in_order=False))
    assert seen == ["step 0", "step 1", "step 2", True]


def test_threads_start_only_after_some_work(monkeypatch):
    def where(data, seconds):
        time.sleep(seconds)
        return threading.current_thread() is threading.main_thread()

    with use_executor(ThreadExecutor(2)) as executor:
        assert current_executor() is executor
        assert outcomes(executor, where, (), [threads.ALONE]) == [True]
        assert not executor_threads()
        assert outcomes(executor, where, (), [0]) == [False]
    assert not executor_threads()
    assert type(current_executor()) is Executor


def test_jobs_run_side_by_side_with_one_blas_thread_each(two):
    meeting = threading.Barrier(2, timeout=60)
    with threadpool_limits(2, user_api="blas"):
        before = blas_counts()
        assert outcomes(two, lambda *_: blas_counts(meeting.wait()), (), range(4)) == [{1}] * 4
        assert blas_counts() == before


def test_a_limit_on_threads_never_raises_that_of_blas():
    with threadpool_limits(1, user_api="blas"), blas_threads(2):
        assert blas_counts() == {1}


def test_a_jobs_error_is_raised_by_finish(two):
    with pytest.raises(ZeroDivisionError):
        outcomes(two, lambda data, job: 1 / job, (), [1, 0])


def test_an_audit_hears_claims_in_the_order_of_the_jobs(two):
    second_is_over, heard = threading.Event(), []

    def claim(data, job):
        assert job or second_is_over.wait(60)
        audit.log_claim(job)
        second_is_over.set()
        return audit.audit_enabled()

    with audit.auditing(heard.append):
        assert outcomes(two, claim, (), [0, 1]) == [True, True]
    assert heard == [0, 1]
    assert outcomes(two, claim, (), [1]) == [False]


@pytest.mark.parametrize("ending", [OutOfTimeError, KeyboardInterrupt])
def test_jobs_that_wait_for_a_long_call_end_with_the_solve(monkeypatch, ending):
    monkeypatch.setattr(threads, "ALONE", 0)
    gate, begun = threading.Event(), []

    def stuck(data, job):
        begun.append(job)
        if ending is KeyboardInterrupt and job == 1:
            time.sleep(0.1)  # for the last job to be handed in
            signal.raise_signal(signal.SIGINT)
        in_time(QUICK, gate.wait, 60)

    limit = time.monotonic() + (0.1 - GRACE if ending is OutOfTimeError else 60)
    with pytest.raises(ending), until(limit), use_executor(ThreadExecutor(2)) as executor:
        outcomes(executor, stuck, (), range(6))
    assert not executor_threads()
    assert ending is OutOfTimeError or sorted(begun) == [0, 1]
    gate.set()


def test_jobs_are_done_at_once_if_no_thread_can_be_had(two):
    assert outcomes(two, lambda data, job: job, (), [1]) == [1]
    two._pool.shutdown()  # as Python does when the main thread ends
    assert outcomes(two, lambda data, job: job, (), [2]) == [2]


def in_flight_for(asked=None):
    search = Search(sm.Problem(sm.Tasks.from_arrays(np.eye(3), np.arange(3.0)), s=1), 0, 1)
    search.controls = Controls(threads=asked)
    return selection.executor_for(search).max_in_flight


def test_the_default_is_every_usable_core_except_in_a_job(monkeypatch):
    monkeypatch.setattr(selection, "usable_cores", lambda: 3)
    assert [in_flight_for(asked) for asked in (None, 1, 2, 50)] == [6, 1, 4, 6]
    jobs = [joblib.delayed(in_flight_for)(asked) for asked in (None, 2)]
    assert joblib.Parallel(2, backend="threading")(jobs) == [1, 4]
    assert joblib.Parallel(1)(jobs) == [6, 4]


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs affinity")
def test_cores_outside_the_affinity_are_not_counted():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert in_flight_for() == 1
    finally:
        os.sched_setaffinity(0, allowed)


@pytest.mark.parametrize(
    ("group", "files", "quota"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/a/b", {"a/cpu.max": "50000 100000", "a/b/cpu.max": "300000 100000", "c/cpu.max": "1 100000"}, 0.5),
        ("0::/", {"cpu.max": "max 100000"}, np.inf),
        ("3:cpu,cpuacct:/docker/x", {"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, np.inf),
        ("garbage", {}, np.inf),
    ],
)
def test_a_containers_quota_is_kept(group, files, quota, tmp_path, monkeypatch):
    for name, text in ({"proc/self/cgroup": group} | {f"sys/fs/cgroup/{n}": t for n, t in files.items()}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cores.cpu_quota(tmp_path) == quota
    monkeypatch.setattr(cores, "cpu_quota", lambda: quota)
    assert 1 <= cores.usable_cores() < quota + 1


@pytest.fixture
def small_jobs(monkeypatch):
    """A tiny problem is cut into jobs that all go to the executor, and only they can find its optimum."""
    monkeypatch.setattr(threads, "ALONE", 0)
    monkeypatch.setattr(ClusterExecutor, "job_scale", 1.0)
    with using(light_work=0, piece_work=8, off=["master heuristics"]):
        yield


def assert_proved(problem, result):
    optimum = exhaustive(problem)
    assert result.status == "optimal"
    assert result.lower_bound <= optimum * (1 + 1e-9)
    assert result.objective == pytest.approx(optimum, rel=1e-4)


def tiny(method):
    return random_problem(4, K=2, p=8, s=2, **METHODS[method])


@pytest.mark.parametrize("method", ["l0l2", "zbar+l2", "cs+l2"])
def test_threads_prove_the_optimum_and_end_with_the_solve(method, small_jobs, monkeypatch):
    monkeypatch.setattr(selection, "usable_cores", lambda: 3)
    seen = set()
    result = sm.solve(tiny(method), "pool", cold=True, progress=lambda _: seen.update(executor_threads()))
    assert_proved(tiny(method), result)
    assert seen
    assert not executor_threads()


@pytest.mark.parametrize("method", ["l0l2", "zbar+l2", "cs+l2"])
def test_lost_work_is_done_again_or_stays_open(method, small_jobs, monkeypatch):
    class Careless(Executor):
        max_in_flight = 3

        def finish(self, started):
            if next(losses):
                raise LostWorkError
            return super().finish(started)

    monkeypatch.setattr(selection, "executor_for", lambda search: Careless())
    problem, losses = tiny(method), itertools.cycle([True, False])
    assert_proved(problem, sm.solve(problem, "pool", cold=True))
    losses = itertools.repeat(True)
    result = sm.solve(problem, "pool", cold=True, time_limit=0.1)
    assert result.status == "time_limit"
    assert result.lower_bound <= exhaustive(problem)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **quiet) as local,
        distributed.Client(local) as client,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr(cluster, "LATE", 60)  # on a busy machine, a worker's imports alone take seconds
        yield client


@contextmanager
def on(client):
    """An executor, and its notes. The workers have imported the package, so that none is late for that."""
    client.wait_for_workers(2, timeout=60)
    client.run(cluster._code_digest)
    notes = set()
    with use_executor(ClusterExecutor(client, ThreadExecutor(1), notes.add)) as executor:
        yield executor, notes


def process_id():
    return lambda data, job: os.getpid()


@pytest.mark.slow
def test_data_is_sent_once_stays_shared_and_is_forgotten_afterwards(client, monkeypatch):
    @dataclass(eq=False)
    class Part:
        A: np.ndarray

        def factor(self):
            return vars(self).setdefault("cached", uuid4())

    def use(data, job):
        audit.log_claim(job)
        return os.getpid(), data[0].factor(), data[0].A is data[1].A and data[0].A.flags.writeable, data[1].A[job]

    sizes, submit, heard = [], client.submit, []

    def weighed(*args, **options):
        sizes.extend(len(arg) for arg in args if isinstance(arg, bytes))
        return submit(*args, **options)

    monkeypatch.setattr(client, "submit", weighed)
    A = np.arange(100_000.0)
    first, second = Part(A), Part(A)
    with on(client) as (executor, notes), audit.auditing(heard.append):
        assert executor.max_in_flight == 4
        found = outcomes(executor, use, (first, second), range(4))
        client.amm.run_once()  # Dask drops the copies that no task needs
        found += outcomes(executor, use, (first, Part(A)), range(4, 8))
    pids, factors, shared, values = zip(*found, strict=True)
    assert list(values) == heard == list(range(8))
    assert all(shared)
    assert len(set(factors)) == len(set(pids) - {os.getpid()}) == 2
    assert A.nbytes < sum(sizes) < 1.1 * A.nbytes
    assert not notes
    gc.collect()
    eventually(lambda: not client.cluster.scheduler.tasks)


@pytest.mark.slow
def test_tasks_that_share_features_share_their_factorisations_on_a_worker(client):
    rng = np.random.default_rng(0)
    subproblems = subproblems_of(
        sm.Problem(sm.Tasks.from_arrays(rng.normal(size=(9, 4)), rng.normal(size=(9, 2))), s=1)
    )
    cache, worker = BroadcastCache(client), min(client.nthreads())
    there = [cache.future_on(subproblem, worker) for subproblem in subproblems]
    assert client.submit(lambda one, other: one.grams is other.grams, *there, workers=[worker]).result(60)


@pytest.mark.slow
def test_the_command_searches_on_the_cluster(client, small_jobs, tmp_path):
    rng, scheduler = np.random.default_rng(0), client.cluster.scheduler
    table = rng.normal(size=(20, 7))
    np.savetxt(tmp_path / "data.csv", table, delimiter=",", header="a,b,c,d,e,f,y", comments="")
    before, saved = scheduler.n_tasks, tmp_path / "result.json"
    smtl(f"solve {tmp_path / 'data.csv'} --target y -s 2 --cold --scheduler {scheduler.address} -o {saved}")
    assert scheduler.n_tasks > before
    assert_proved(sm.Problem(sm.Tasks.from_arrays(table[:, :6], table[:, 6]), s=2), sm.Result.load(saved))
    bad = smtl(f"solve {tmp_path / 'data.csv'} --target y -s 2 --scheduler nothing://127.0.0.1", status=2)
    assert "not a Dask scheduler's address" in bad.stderr


@pytest.mark.slow
def test_a_solve_uses_the_cluster_unless_it_is_a_job_on_it(client):
    def executor_name():
        problem = sm.Problem(sm.Tasks.from_arrays(np.eye(3), np.arange(3.0)), s=1)
        return type(selection.executor_for(Search(problem, 0, 1))).__name__

    with joblib.parallel_config(backend="dask"):
        assert executor_name() == "ClusterExecutor"
        assert joblib.Parallel(2)([joblib.delayed(executor_name)()]) == ["Executor"]


@pytest.mark.slow
def test_workers_with_other_code_prove_nothing(client):
    with on(client) as (executor, notes), pytest.MonkeyPatch.context() as patch:
        patch.setattr(cluster, "_code_digest", lambda: "another")
        for started in [executor.start(process_id(), (), job) for job in range(2)]:
            with pytest.raises(LostWorkError, match="another version"):
                executor.finish(started)
        assert outcomes(executor, process_id(), (), [7]) == [os.getpid()]
    assert len(notes) == 1


@pytest.mark.skipif(os.name != "posix", reason="stops a process")
@pytest.mark.slow
def test_a_hung_worker_gets_no_more_work_until_it_answers(client, monkeypatch):
    with on(client) as (executor, notes):
        hung, sound = client.run(os.getpid).values()
        assert executor.max_in_flight == 4
        monkeypatch.setattr(cluster, "LATE", 1.0)
        os.kill(hung, signal.SIGSTOP)
        try:
            started = [executor.start(process_id(), (), job) for job in range(4)]
            eventually(lambda: sum(future.done() for future in started) == 2)
            stuck = [future for future in started if not future.done()]
            with pytest.raises(LostWorkError):
                executor.finish(stuck[0])
            assert executor.max_in_flight == 2
            monkeypatch.undo()
            assert outcomes(executor, process_id(), (), [7, 8, 9]) == [os.getpid(), sound, sound]
        finally:
            os.kill(hung, signal.SIGCONT)
        eventually(lambda: executor.max_in_flight == 4)
    assert notes == {cluster.SLOW}


@pytest.mark.skipif(os.name != "posix", reason="stops processes")
@pytest.mark.slow
def test_the_time_limit_holds_when_every_worker_hangs(client, small_jobs):
    pids, problem = client.run(os.getpid).values(), tiny("l0l2")
    for pid in pids:
        os.kill(pid, signal.SIGSTOP)
    try:
        with joblib.parallel_config(backend="dask"):
            result = sm.solve(problem, "pool", cold=True, time_limit=0.3)
    finally:
        for pid in pids:
            os.kill(pid, signal.SIGCONT)
    assert (result.status, result.notes) == ("time_limit", ())  # it did not wait until they were late
    assert result.lower_bound <= exhaustive(problem)


@pytest.mark.slow
def test_a_proof_outlives_a_worker_that_is_killed_on_the_way(client, small_jobs, monkeypatch):
    client.wait_for_workers(2, timeout=60)
    pids, turns, freest = client.run(os.getpid), itertools.count(), ClusterExecutor._freest_worker

    def doomed_at_the_third_job(executor):
        worker = freest(executor)
        if worker is not None and next(turns) == 2:
            os.kill(pids[worker], getattr(signal, "SIGKILL", signal.SIGTERM))
        return worker

    monkeypatch.setattr(ClusterExecutor, "_freest_worker", doomed_at_the_third_job)
    with joblib.parallel_config(backend="dask"):
        result = sm.solve(tiny("zbar+l2"), "pool", cold=True)
    assert_proved(tiny("zbar+l2"), result)
    assert cluster.GONE in result.notes


@pytest.mark.slow
def test_the_job_after_a_loss_is_done_locally(client):
    local_id = os.getpid()
    with on(client) as (executor, notes):
        with pytest.raises(LostWorkError, match="ZeroDivisionError"):
            outcomes(executor, lambda data, job: 1 / job, (), [0])
        first, second = outcomes(executor, process_id(), (), [0, 1])
    assert first == local_id != second
    assert len(notes) == 1


@pytest.mark.slow
def test_work_goes_on_locally_when_the_workers_and_then_the_client_are_gone(client):
    with on(client) as (executor, notes):
        assert executor.max_in_flight == 4
        client.cluster.scale(0)
        eventually(lambda: executor.max_in_flight == 2 and cluster.UNREACHABLE in notes)
        assert outcomes(executor, process_id(), (), [0]) == [os.getpid()]
        client.close()
        assert outcomes(executor, process_id(), (), [0]) == [os.getpid()]
    with use_executor(ClusterExecutor(client, ThreadExecutor(1), notes.add)) as executor:
        assert outcomes(executor, process_id(), (), [0]) == [os.getpid()]


def test_threads_that_ask_a_design_at_once_share_one_computation():
    design, calls = GramCache(np.ones((1, 2, 3)), True), []

    def compute():
        calls.append(object())
        time.sleep(0.05)
        return calls[0]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(design.once, ["key"] * 4, [compute] * 4)) == calls * 4
