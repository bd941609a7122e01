"""``smtl compare``."""

import json
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from smtl_models.cli.options import (
    DEFAULT_GAP,
    DEFAULT_TIME_LIMIT,
    DataOptions,
    Effort,
    Gap,
    Json,
    ProblemOptions,
    Seed,
    TimeLimit,
    check_outputs,
)
from smtl_models.cli.running import INTERRUPTED, say
from smtl_models.core.errors import SolverError
from smtl_models.text.escaping import printable

if TYPE_CHECKING:
    import pandas as pd

Solvers = Annotated[list[str] | None, Option("--solver", metavar="NAME", help="Repeatable. By default, all but auto.")]
Formulations = Annotated[
    list[str] | None, Option("--formulation", metavar="NAME", help="For gurobi, scip and highs. Repeatable.")
]


def command(
    *,
    data: DataOptions,
    model: ProblemOptions,
    solvers: Solvers = None,
    formulations: Formulations = None,
    gap: Gap = DEFAULT_GAP,
    time_limit: TimeLimit = DEFAULT_TIME_LIMIT,
    effort: Effort = 1,
    seed: Seed = 0,
    as_json: Json = False,
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE.csv", help="Save the table here.")] = None,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw the bounds against time.")] = None,
) -> None:
    """Run several solvers from the same start, each with the whole time limit."""
    from smtl_models import compare
    from smtl_models.report.tables import write_csv

    check_outputs(data.files, output, plot)
    if plot is not None:
        from smtl_models.report.figures import figure_format

        figure_format(plot)
    problem = model.problem(data.load())
    progress = (lambda label: say(f"Running {label}...")) if sys.stderr.isatty() else None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "CONFLICT")  # said below, after the table
        table = compare(
            problem,
            solvers or None,
            gap,
            time_limit,
            formulations=formulations or None,
            effort=effort,
            seed=seed,
            progress=progress,
        )
    print(_as_json(table) if as_json else _as_text(table))
    for conflict in table.attrs["conflicts"]:
        say(conflict)
    if output is not None:
        write_csv(table, output)
    if plot is not None and table.attrs["history"]:
        from smtl_models.report.plots import plot_bounds, save_figure

        save_figure(plot_bounds(table.attrs["history"]), plot)
    if table["status"].isin(["interrupted", "skipped"]).any():
        raise Exit(INTERRUPTED)
    if table["objective"].isna().all():
        raise SolverError("No solver gave a solution.")


def _as_json(table: "pd.DataFrame") -> str:
    rows = table.reset_index().astype(object)
    return json.dumps(
        {"rows": rows.where(rows.notna(), None).to_dict("records"), "conflicts": table.attrs["conflicts"]}
    )


def _as_text(table: "pd.DataFrame") -> str:
    from smtl_models.report.tables import format_table

    lines = [format_table(table.drop(columns="reason").reset_index(), index=False)]
    for name, row in table.iterrows():
        label = f"{name} ({row['formulation']})" if row.get("formulation") else name
        if row["reason"] and row["status"] != "conflict":
            lines.append(printable(f"{label}: {row['reason']}"))
    if table["assumed_big_m"].notna().any():
        lines.append("A bound with an assumed_big_m holds only for coefficients within that box, which is not proved.")
    return "\n".join(lines)
