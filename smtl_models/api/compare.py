"""`compare`: several solvers on one instance or many, with the same limits and the same start."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from smtl_models.api.candidate import warm_support
from smtl_models.api.comparison.configurations import checked_variants, line_up
from smtl_models.api.comparison.instances import Instance, is_collection, read_instances
from smtl_models.api.comparison.run import RunSettings, blank_row
from smtl_models.api.comparison.run_log import RunLog
from smtl_models.api.comparison.saved import SavedRuns
from smtl_models.api.comparison.schedule import Schedule, tracking
from smtl_models.api.comparison.table import as_table
from smtl_models.api.comparison.workers import WorkersLostError, worker_count
from smtl_models.api.solve import limits
from smtl_models.core.errors import InputError, unknown
from smtl_models.core.files import PathLike, check_writable
from smtl_models.core.run_table import SKIPPED
from smtl_models.core.validate import Array, flag, whole_number

if TYPE_CHECKING:
    import pandas as pd

INTERRUPTED = "The comparison was interrupted."


def compare(
    problem: Any,
    solvers: Iterable[str] | None = None,
    gap: float = 1e-4,
    time_limit: float | None = 60,
    warm_start: Any = None,
    *,
    formulations: Iterable[str] | None = None,
    loss: str | Iterable[str] | None = None,
    zbar: str | Iterable[str] | None = None,
    params: Mapping[str, Any] | None = None,
    threads: int | None = None,
    cold: bool = False,
    safeguards: bool = True,
    log: PathLike | bool | None = None,
    effort: int = 1,
    seed: int = 0,
    n_jobs: int | None = None,
    save: PathLike | None = None,
    progress: Callable[[str], None] | bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Solve a Problem or a model, or a dict or list of them, with each solver; by default all but ``auto``.

    The heuristic runs once on an instance, and every solver starts from its solution, unless ``cold``, with the whole
    ``time_limit``. The table is indexed by solver, or by (instance, solver). A solver has a row for each combination of
    those of ``formulations``, ``loss`` and ``zbar`` that it takes; other keywords go to the solvers that take them.
    One that is missing, refuses or fails gets a row with the reason. Ctrl-C keeps the rows that have finished.
    The column ``ran`` names the solver that really did the work, and ``safeguards`` is as in `solve`.

    ``params`` holds native parameters, for all solvers that take any or as a dict by solver. ``log`` is a file, a
    folder that gets a file for each run, or True for standard error. ``n_jobs`` runs go at once, on joblib's active
    backend. ``save`` names a CSV file that gets each row as it finishes, and from which the same call goes on later.
    ``progress`` is True for a live line, or is called with each run's label as it starts (with ``n_jobs``, as it ends).

    ``attrs["history"]`` maps the labels to their (time, upper, lower) steps, by instance if there are many.
    ``attrs["conflicts"]`` has a sentence, also raised as a RuntimeWarning, for each bound that is above an objective.
    """
    gap, seconds = limits(gap, time_limit)
    many, instances = is_collection(problem), read_instances(problem)
    if formulations is None:
        formulations = options.pop("formulation", None)  # as `solve` spells it
    variants = checked_variants(instances[0].problem, formulations, loss, zbar)
    if variants and any(instance.model is not None for instance in instances):
        raise InputError("A model is solved as it is written, so formulations=, loss= and zbar= need a Problem.")
    configs = line_up(solvers, variants, options, params)
    warm_starts, parallel = _warm_starts(warm_start, instances, many), worker_count(n_jobs) > 1
    if warm_starts and flag("cold", cold):
        raise InputError("cold=True gives the solvers no start, so it cannot go with warm_start.")
    file = None if save is None else SavedRuns(save)
    terms = RunSettings(
        gap=gap,
        time_limit=seconds,
        effort=1 if effort is None else whole_number("effort", effort),
        seed=whole_number("seed", seed),
        threads=None if threads is None else whole_number("threads", threads, minimum=1),
        cold=flag("cold", cold),
        safeguards=flag("safeguards", safeguards),
        log=_log_place(log, parallel, save),
    )
    run_log = RunLog(instances, configs, terms, warm_starts, file)

    runs = list(product(instances, configs))
    pending = [run for run in runs if run_log.row(*run) is None]
    why_skipped = INTERRUPTED
    try:
        with tracking(progress, len(runs), len(runs) - len(pending), many) as tracker:
            schedule = Schedule(terms, warm_starts, run_log, tracker)
            if parallel:
                schedule.on_workers(pending, n_jobs)
            else:
                schedule.in_turn(pending)
    except KeyboardInterrupt:
        pass
    except WorkersLostError as error:
        why_skipped = f"The comparison stopped because a worker failed: {error}"
        warnings.warn(why_skipped, RuntimeWarning, stacklevel=2)

    conflicts = [
        f"{sentence} The instance is {instance.name!r}." if many else sentence
        for instance in instances
        for sentence in run_log.conflicts(instance)
    ]
    for sentence in conflicts:
        warnings.warn(sentence, RuntimeWarning, stacklevel=2)
    rows = [run_log.row(*run) or blank_row(*run, terms, SKIPPED, reason=why_skipped) for run in runs]
    keys = {instance.name: instance.key for instance in instances} if many else None
    return as_table(rows, keys, variants, conflicts)


def _warm_starts(given: Any, instances: list[Instance], many: bool) -> dict[str, Array]:
    """Supports by the instances' names, from one start for all or from a dict of starts by instance."""
    keys = [instance.key for instance in instances]
    starts = given if many and isinstance(given, Mapping) else dict.fromkeys(keys, given)
    for key in starts.keys() - set(keys):
        raise unknown("instance in warm_start:", key, keys)
    supports = {}
    for instance in instances:
        try:
            if (start := starts.get(instance.key)) is not None:
                supports[instance.name] = warm_support(instance.problem, start)
        except InputError as error:
            raise InputError(f"Instance {instance.key!r}: {error}" if many else str(error)) from error
    return supports


def _log_place(log: Any, parallel: bool, save: PathLike | None) -> Path | bool:
    if log is None or isinstance(log, bool):
        return bool(log)
    if not isinstance(log, str | os.PathLike) or not os.fspath(log):
        raise InputError(f"log must be a file, a folder, or True for standard error, got {log!r}.")
    place = Path(os.path.abspath(os.path.expanduser(log)))
    if save is not None and os.path.realpath(place) == os.path.realpath(os.path.expanduser(save)):
        raise InputError(f"log and save are the same file, {log}. Choose another name.")
    if is_log_folder(log):
        try:
            place.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot keep the runs' logs in the folder {log}: {error.strerror}.") from error
    elif parallel:
        raise InputError(f"Runs that go at once cannot share the log {log}. Name a folder, as in 'logs/'.")
    else:
        check_writable(place)
    return place


def is_log_folder(log: PathLike) -> bool:
    """Whether the path is a folder, or ends like one."""
    return os.fspath(log).endswith(("/", os.sep)) or os.path.isdir(os.path.expanduser(log))
