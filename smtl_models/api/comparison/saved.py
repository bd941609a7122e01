"""The file behind ``save=``: a CSV with a line for each run, from which a later call goes on.

It is replaced in one step after every run, so a kill at any moment leaves a whole file. Each line carries a
fingerprint of its instance and its settings, which a later call must match.
"""

import csv
import io
import json
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from smtl_models.api.comparison.row import COLUMNS, NUMBERS, PROVENANCE, STATISTICS, Key, Row
from smtl_models.core.errors import InputError
from smtl_models.core.files import PathLike, atomic_path, check_writable, is_stream
from smtl_models.core.run_table import WITH_RESULT, check_run, ran_by_reason
from smtl_models.core.status import Step
from smtl_models.text.escaping import escape_formula, unescape_formula

SHOWN = ("instance", "solver", *COLUMNS)
HEADER = (*SHOWN, "fingerprint", "settings", "details")
EARLIER_HEADER = tuple(name for name in HEADER if name not in PROVENANCE)
DETAILS = ("witness", "largest", "claim")
STEPS_KEPT = 40  # of a run's history
LONGEST_REASON = 5000  # characters; CSV readers and spreadsheets limit a cell


@dataclass(frozen=True)
class Line:
    """A row, the fingerprint of the instance that it ran on, and the settings that it ran with."""

    row: Row
    fingerprint: str
    settings: dict[str, Any]

    @cached_property
    def text(self) -> str:
        details = {name: value for name in DETAILS if (value := getattr(self.row, name)) is not None}
        documents = self.settings, details | {"history": _thinned(self.row.history)}
        cells = [_cell(name, getattr(self.row, name)) for name in SHOWN]
        return _csv_line([*cells, self.fingerprint, *(json.dumps(each, separators=(",", ":")) for each in documents)])


class SavedRuns:
    """The lines of a file, which need not exist yet."""

    def __init__(self, path: PathLike) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"save must be the path of a CSV file, got {path!r}.")
        self.path = Path(os.path.abspath(os.path.expanduser(path)))
        if is_stream(self.path) or self.path.suffix.lower() in (".gz", ".tsv", ".xlsx", ".parquet"):
            raise InputError(f"Cannot save runs to {self.path}: it must be a plain CSV file, which is read back later.")
        check_writable(self.path)
        self._seen = self._stamp()
        self.lines = self._read()
        self._added: dict[Key, Line] = {}

    def add(self, lines: Iterable[Line]) -> None:
        """Write the file with these lines, each in place of any for the same run."""
        self._added |= {line.row.key: line for line in lines}
        if self._stamp() != self._seen:  # another program has written to it meanwhile
            self.lines = self._read()
        self.lines |= self._added
        text = _csv_line(HEADER) + "".join(line.text for line in self.lines.values())
        with atomic_path(self.path) as scratch:
            scratch.write_bytes(text.encode(errors="backslashreplace"))
        self._seen = self._stamp()

    def _stamp(self) -> tuple[int, ...] | None:
        if not self.path.exists():
            return None
        status = self.path.stat()
        return status.st_ino, status.st_mtime_ns, status.st_size

    def _read(self) -> dict[Key, Line]:
        try:
            text = self.path.read_bytes().decode("utf-8-sig", errors="replace") if self.path.exists() else ""
            records = [record for record in csv.reader(io.StringIO(text, newline="")) if record]
        except (OSError, csv.Error) as error:
            raise InputError(f"Cannot read the saved runs in {self.path}: {error}.") from error
        if records and sorted(records[0]) not in (sorted(HEADER), sorted(EARLIER_HEADER)):
            raise InputError(
                f"Cannot save runs to {self.path}: it exists, and its columns are not those that compare saves. "
                "Choose another name."
            )
        lines = {}
        for position, record in enumerate(records[1:], start=1):
            try:
                line = _parsed(dict(zip(records[0], record, strict=True)))
            except (ValueError, TypeError, KeyError) as error:
                if position == len(records) - 1 and not text.endswith("\n"):
                    break  # the file was cut short, as in copying; that run is made again
                raise InputError(f"Run {position} in {self.path} is damaged ({error}). Delete its line.") from error
            lines[line.row.key] = line
        return lines


def _parsed(cells: dict[str, str]) -> Line:
    """A line with the EARLIER_HEADER gains the columns that it lacks."""
    values: dict[str, Any] = {name: unescape_formula(cells[name]) for name in SHOWN if name in cells.keys() - NUMBERS}
    values |= {name: float(cells[name]) for name in NUMBERS if cells[name]}
    values["safeguards"] = check_run(values["status"], values.get("runtime"), cells.get("safeguards", "True"))
    values.setdefault("ran", ran_by_reason(*(values[name] for name in ("solver", "status", "loss", "reason"))))
    details = json.loads(cells["details"])
    history = tuple(
        Step(float(time), float(upper), None if lower is None else float(lower))
        for time, upper, lower in details["history"]
    )
    values |= {name: float(details[name]) for name in DETAILS if name in details}
    row = Row(**values, history=history)
    if row.status in WITH_RESULT and not (history and row.ran and math.isfinite(values.get("objective", math.nan))):
        raise ValueError(f"it ended {row.status} but lacks its objective, its history or the solver that ran")
    if row.status.startswith("optimal") and (row.lower_bound is None or row.gap is None):
        raise ValueError(f"it ended {row.status} but has no bound")
    return Line(row, cells["fingerprint"], dict(json.loads(cells["settings"])) | {"safeguards": row.safeguards})


def _cell(name: str, value: Any) -> str:
    if name not in NUMBERS:
        return escape_formula(value[:LONGEST_REASON] if name == "reason" else str(value))
    if value is None:
        return ""
    return str(int(value)) if name in STATISTICS and float(value).is_integer() else repr(float(value))


def _csv_line(cells: Iterable[str]) -> str:
    """The writer quotes a lone carriage return only if its line ending has one, so that is changed afterwards."""
    line = io.StringIO(newline="")
    csv.writer(line, lineterminator="\r\n").writerow(cells)
    return line.getvalue().removesuffix("\r\n") + "\n"


def _thinned(history: tuple[Step, ...]) -> list[Step]:
    stride = max(1, math.ceil(len(history) / STEPS_KEPT))
    return [*history[:-1:stride], *history[-1:]]
