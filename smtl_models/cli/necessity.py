"""``smtl necessity``."""

import json
import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from smtl_models.cli.controls import Threads
from smtl_models.cli.options import (
    DEFAULT_TIME_LIMIT,
    DEFAULT_WITHIN,
    DataOptions,
    Json,
    ProblemOptions,
    TimeLimit,
    Within,
    check_outputs,
)
from smtl_models.cli.outputs import deliver, save_table, save_text, solving, to_files, without_shown_notes

if TYPE_CHECKING:
    from smtl_models.core.necessity import NecessityTable

LISTS = ("replaced_by", "dropped_with")  # the columns that hold names


def command(
    *,
    data: DataOptions,
    model: ProblemOptions,
    within: Within = DEFAULT_WITHIN,
    time_limit: TimeLimit = DEFAULT_TIME_LIMIT,
    threads: Threads = None,
    as_json: Json = False,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE.csv", help="Save the table here; as JSON if the name ends in .json."),
    ] = None,
) -> None:
    """Tell which selected features are needed, and which are interchangeable."""
    check_outputs(data.inputs, output)
    problem = model.problem(data.load(model.rules))

    from smtl_models import necessity

    with solving() as progress:
        table = necessity(problem, time_limit, within=within, threads=threads, progress=progress)
    text = partial(_as_json if as_json else _as_text, table)
    deliver(to_files((output, partial(_save, table))), text, interrupted=table.interrupted)


def _save(table: "NecessityTable", path: Path) -> None:
    if path.suffix.lower() == ".json":
        save_text(_as_json(table), path)
    else:
        save_table(table.assign(**{name: table[name].map("; ".join) for name in LISTS}), path)


def _as_text(table: "NecessityTable") -> str:
    from smtl_models.core.printing.necessity import necessity_text

    table.best = without_shown_notes(table.best)
    return necessity_text(table, brief=False)


def _as_json(table: "NecessityTable") -> str:
    """What is infinite becomes null."""
    from smtl_models.core.result_file import to_document

    rows = table.reset_index().to_dict("records")
    features = [{name: None if value == math.inf else value for name, value in row.items()} for row in rows]
    facts = {"within": table.within, "interrupted": table.interrupted, "best": to_document(table.best)}
    return json.dumps({"features": features} | facts, allow_nan=False)
