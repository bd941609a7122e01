"""``smtl alternatives``."""

import json
import math
from dataclasses import replace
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
from smtl_models.cli.outputs import deliver, save_text, solving, to_files, without_shown_notes

if TYPE_CHECKING:
    from smtl_models.core.alternatives import Alternatives


def command(
    *,
    data: DataOptions,
    model: ProblemOptions,
    within: Within = DEFAULT_WITHIN,
    limit: Annotated[int, Option(metavar="N", help="List at most this many, the best first.")] = 100,
    time_limit: TimeLimit = DEFAULT_TIME_LIMIT,
    threads: Threads = None,
    as_json: Json = False,
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE.json", help="Save the list here.")] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE.png", help="Plot how often each task uses each feature here.")
    ] = None,
) -> None:
    """List every model that is nearly as good as the best."""
    check_outputs(data.inputs, output, plot)
    if plot is not None:
        from smtl_models.report.figures import figure_format

        figure_format(plot)
    problem = model.problem(data.load(model.rules))

    from smtl_models import alternatives

    with solving() as progress:
        found = alternatives(problem, within, limit, time_limit, threads=threads, progress=progress)
    files = to_files((output, lambda path: save_text(_as_json(found), path)), (plot, partial(_plot, found)))
    deliver(files, partial(_as_json if as_json else _as_text, found), interrupted=found.status == "interrupted")


def _plot(found: "Alternatives", path: Path) -> None:
    from smtl_models.report.plots import plot_usage, save_figure

    save_figure(plot_usage(found), path)


def _as_text(found: "Alternatives") -> str:
    from smtl_models.core.printing.alternatives import alternatives_text

    return alternatives_text(replace(found, results=list(map(without_shown_notes, found.results))), brief=False)


def _as_json(found: "Alternatives") -> str:
    """What is infinite becomes null."""
    from smtl_models.core.result_file import to_document

    document = {name: None if value == math.inf else value for name, value in vars(found).items()}
    return json.dumps(document | {"results": list(map(to_document, found.results))}, allow_nan=False)
