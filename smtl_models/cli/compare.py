"""``smtl compare``."""

import json
import sys
import warnings
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from smtl_models.cli.controls import ControlOptions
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
from smtl_models.cli.outputs import save_table, show, to_files, write_all
from smtl_models.cli.running import say
from smtl_models.cli.signals import interrupted_status, postponing_signals
from smtl_models.cli.sweeps import cluster, numbers
from smtl_models.core.errors import InputError, SolverError

if TYPE_CHECKING:
    import pandas as pd

    from smtl_models.core.problem import Problem
    from smtl_models.core.tasks import Tasks

SWEPT = ("s", "alpha", "lam", "delta")


def _values(*flags: str, of: str) -> Any:
    return Option(*flags, metavar="A,B,...", help=f"{of}. Several values give an instance each.")


def _names(flag: str, text: str) -> Any:
    return Option(flag, metavar="NAME,...", help=f"{text} Repeatable.")


@dataclass(frozen=True, kw_only=True)
class ProblemGrid(ProblemOptions):
    """The arguments of a Problem, with lists of values for s and the penalties."""

    s: Annotated[list[str], _values("-s", "--sparsity", of="The most features a task may use")]  # type: ignore[assignment]
    alpha: Annotated[list[str], _values("--alpha", of="Ridge penalty")] = ("0",)  # type: ignore[assignment]
    lam: Annotated[list[str], _values("--lam", of="Bbar penalty")] = ("0",)  # type: ignore[assignment]
    delta: Annotated[list[str], _values("--delta", of="Zbar penalty")] = ("0",)  # type: ignore[assignment]

    def points(self) -> list[dict[str, Any]]:
        grids = [dict.fromkeys(numbers(name, getattr(self, name)) or ()) for name in SWEPT]
        return [dict(zip(SWEPT, values, strict=True)) for values in product(*grids)]

    def problems(self, tasks: "Tasks") -> dict[str, "Problem"]:
        """A name depends on its own values alone, so a saved comparison can go on with longer lists."""
        problems = {}
        for point in self.points():
            problem = ProblemOptions(**vars(self) | point).problem(tasks)
            named = [f"{name}={getattr(problem, name)}" for name in SWEPT if name == "s" or point[name]]
            problems[" ".join(named)] = problem
        return problems


@dataclass(frozen=True, kw_only=True)
class ConfigurationOptions:
    """What to compare."""

    solvers: Annotated[list[str] | None, _names("--solver", "By default, all but auto.")] = None
    formulations: Annotated[list[str] | None, _names("--formulation", "For the MIP solvers.")] = None
    loss: Annotated[list[str] | None, _names("--loss", "The form of the loss: gram, residual or qr.")] = None
    zbar: Annotated[list[str] | None, _names("--zbar", "The form of Zbar: quadratic or linear.")] = None

    def keywords(self) -> dict[str, Any]:
        lists = {name: texts for name, texts in vars(self).items() if texts}
        return {name: [part.strip() for text in texts for part in text.split(",")] for name, texts in lists.items()}


def command(
    *,
    data: DataOptions,
    model: ProblemGrid,
    configurations: ConfigurationOptions,
    gap: Gap = DEFAULT_GAP,
    time_limit: TimeLimit = DEFAULT_TIME_LIMIT,
    effort: Effort = 1,
    seed: Seed = 0,
    controls: ControlOptions,
    jobs: Annotated[int | None, Option("--jobs", "--n-jobs", "-j", help="Runs at once; -1 for all cores.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Make the runs on this Dask cluster.")] = None,
    save: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Keep each run here as it ends, and go on from those it holds.")
    ] = None,
    as_json: Json = False,
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE.csv", help="Save the table here.")] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE.png", help="Draw the bounds against time; for several instances, a profile.")
    ] = None,
) -> None:
    """Run several solvers from the same start, each with the whole time limit.

    --param SOLVER.KEY=VALUE is for that solver alone. --log may be a folder, which gets a file for each run.
    """
    from smtl_models.api.compare import compare, is_log_folder
    from smtl_models.report.comparison import comparison_text

    check_outputs(data.inputs, save, output, plot)
    if controls.log and not is_log_folder(controls.log):
        controls.check(data.inputs, save, output, plot)
    if plot is not None:
        from smtl_models.report.figures import figure_format

        figure_format(plot)
    keywords = configurations.keywords() | controls.keywords()
    if "params" in keywords:
        keywords["params"] = _by_solver(keywords["params"], keywords.get("solvers", []))
    model.points()  # a mistyped list shows before the data is read
    problems = model.problems(data.load(model.rules))
    keywords |= {"gap": gap, "time_limit": time_limit, "effort": effort, "seed": seed, "n_jobs": jobs, "save": save}
    with warnings.catch_warnings(), nullcontext() if scheduler is None else cluster(scheduler):
        warnings.filterwarnings("ignore", "CONFLICT|The comparison stopped")  # said below, after the table
        table = compare(problems, progress=sys.stderr.isatty(), **keywords)
    histories, conflicts = table.attrs["history"], table.attrs["conflicts"]
    if len(problems) == 1:
        table = table.droplevel("instance")

    summary = _summary(table) if len(problems) > 1 else None

    def print_table() -> None:
        try:
            show(_as_json(table, summary, conflicts) if as_json else comparison_text(table, summary))
        finally:
            for conflict in conflicts:
                say(conflict)

    def draw(path: Path) -> None:
        from smtl_models.report.plots import plot_bounds, plot_profile, save_figure

        if any(histories.values()):
            save_figure(plot_bounds(*histories.values()) if summary is None else plot_profile(table), path)

    with postponing_signals():
        write_all([print_table, *to_files((output, lambda path: save_table(table, path)), (plot, draw))])
    _end(table)


def _by_solver(params: dict[str, str], named: list[str]) -> dict[str, Any]:
    """SOLVER.KEY is that solver's. Other names may have dots too, so only a solver's name counts as a prefix."""
    from smtl_models.solvers.registry import all_solvers

    own: dict[str, dict[str, str]] = {}
    plain = []
    for key, value in params.items():
        solver = next((name for name in (*named, *all_solvers()) if key.startswith(f"{name}.")), None)
        if solver is None:
            plain.append(key)
        else:
            own.setdefault(solver, {})[key.removeprefix(f"{solver}.")] = value
    if own and plain:
        raise InputError(f"--param {plain[0]} names no solver, but others do. Write it as SOLVER.{plain[0]}.")
    return own or params


def _summary(table: "pd.DataFrame") -> "pd.DataFrame":
    from smtl_models.api.summarize import summarize

    return summarize(table)


def _end(table: "pd.DataFrame") -> None:
    from smtl_models.api.compare import INTERRUPTED as BY_CTRL_C

    for reason in table.loc[table["status"] == "skipped", "reason"]:
        if reason != BY_CTRL_C:
            raise SolverError(reason)
    if table["status"].isin(["interrupted", "skipped"]).any():
        raise Exit(interrupted_status())
    if table["objective"].isna().all():
        raise SolverError("No solver gave a solution.")


def _as_json(table: "pd.DataFrame", summary: "pd.DataFrame | None", conflicts: list[str]) -> str:
    def records(frame: "pd.DataFrame") -> Any:
        flat = frame.reset_index().astype(object)
        return flat.where(flat.notna() & ~flat.isin([float("inf"), -float("inf")]), None).to_dict("records")

    document = {"rows": records(table), "conflicts": conflicts}
    return json.dumps(document if summary is None else document | {"summary": records(summary)})
