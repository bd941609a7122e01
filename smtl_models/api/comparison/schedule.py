"""Making the runs that the log lacks, one after the other or on workers."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial

from smtl_models.api.comparison.configurations import SolverConfig
from smtl_models.api.comparison.instances import Instance
from smtl_models.api.comparison.row import Row
from smtl_models.api.comparison.run import RunSettings, facts_of, run_one, shared_start
from smtl_models.api.comparison.run_log import RunLog
from smtl_models.api.comparison.workers import as_finished
from smtl_models.core.errors import DataWarning, InputError, OutputWarning
from smtl_models.core.printing.progress import step_text
from smtl_models.core.problem_warnings import cautions
from smtl_models.core.result import Result
from smtl_models.core.status import Status, Step
from smtl_models.core.validate import Array
from smtl_models.text.live import live_line

Run = tuple[Instance, SolverConfig]


@dataclass
class Tracker:
    """Tells the user how far the comparison is: ``tell`` gets each run's label, and ``show`` the live line's words."""

    total: int
    done: int
    many: bool
    tell: Callable[[str], None] | None = None
    show: Callable[[str], None] | None = None

    def starts(self, run: Run) -> Callable[[Step], None] | None:
        """Announce a run, and return the function for its steps."""
        label = self._label(run)
        self._announce(label, label)
        return None if self.show is None else lambda step: self.say(f"{label}   {step_text(step)}")

    def ends(self, run: Run, row: Row, announced: bool) -> None:
        self.done += 1
        words = f"{self._label(run)}   {row.status}"
        if announced:
            self.say(words)
        else:
            self._announce(self._label(run), words)

    def say(self, words: str) -> None:
        if self.show is not None:
            self.show(f"{self.done} of {self.total} runs done   {words}")

    def _announce(self, label: str, words: str) -> None:
        self.say(words)
        if self.tell is not None:
            self.tell(label)

    def _label(self, run: Run) -> str:
        instance, config = run
        return f"{instance.name}: {config.label}" if self.many else config.label


@contextmanager
def tracking(progress: Callable[[str], None] | bool | None, total: int, done: int, many: bool) -> Iterator[Tracker]:
    if callable(progress) or not progress:
        yield Tracker(total, done, many, tell=progress if callable(progress) else None)
        return
    with live_line() as show:
        tracker = Tracker(total, done, many, show=show)
        tracker.say("")
        yield tracker


@dataclass(frozen=True)
class Schedule:
    """A run that reports Ctrl-C is entered, and then stops the others with KeyboardInterrupt."""

    terms: RunSettings
    warm_starts: Mapping[str, Array]
    run_log: RunLog
    tracker: Tracker

    def in_turn(self, runs: Sequence[Run]) -> None:
        starts: dict[Instance, Result] = {}
        for instance, config in runs:
            if instance not in starts:
                self.tracker.say("finding a start")
                starts[instance] = self._accepted(instance, self._start_job(instance)())
            progress = self.tracker.starts((instance, config))
            row = run_one(instance, config, self.terms, starts[instance], progress)
            self._enter((instance, config), row, announced=True)

    def on_workers(self, runs: Sequence[Run], n_jobs: int | None) -> None:
        instances, starts = list(dict.fromkeys(instance for instance, _ in runs)), {}
        self.tracker.say("finding the starts")
        with closing(as_finished([self._start_job(instance) for instance in instances], n_jobs)) as found:
            for position, start in found:
                instance = instances[position]
                starts[instance] = self._accepted(instance, start)
                for caution in cautions(instance.problem):
                    warnings.warn(caution, DataWarning, stacklevel=3)
        jobs = [partial(run_one, instance, config, self.terms, starts[instance]) for instance, config in runs]
        with closing(as_finished(jobs, n_jobs)) as rows:
            for position, row in rows:
                self._enter(runs[position], row, announced=False)

    def _start_job(self, instance: Instance) -> Callable[[], Result]:
        return partial(shared_start, instance.problem, self.terms, self.warm_starts.get(instance.name))

    def _accepted(self, instance: Instance, start: Result) -> Result:
        if start.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        if instance.is_its_problem:
            facts = facts_of(start, instance.problem, self.terms)
            with _unsaved_runs_kept():
                self.run_log.add_witness(instance, Row(instance=instance.name, solver="heuristic", status="", **facts))
        return start

    def _enter(self, run: Run, row: Row, announced: bool) -> None:
        with _unsaved_runs_kept():
            try:
                self.run_log.add(run[0], row)
            except KeyboardInterrupt:  # while the file was being written; the run itself is whole
                with _unsaved_runs_kept():
                    self.run_log.add(run[0], row)
                raise
        if row.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        self.tracker.ends(run, row, announced)


@contextmanager
def _unsaved_runs_kept() -> Iterator[None]:
    """The log has a run before it writes it, and tries the file again with the next one."""
    try:
        yield
    except InputError as error:
        warnings.warn(f"{error} The runs go on, and are all in the table.", OutputWarning, stacklevel=3)
