"""``smtl plot``."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from smtl_models.cli.options import check_outputs
from smtl_models.core.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CV_COLUMNS = ["param_s", "param_alpha", "param_lam", "param_delta", "mean_test_error", "sem_test_error"]


class Kind(StrEnum):
    SUPPORT = "support"
    COEFFICIENTS = "coefficients"
    RUG = "rug"
    BOUNDS = "bounds"
    CV = "cv"
    PROFILE = "profile"


def command(
    files: Annotated[
        list[Path],
        Argument(
            metavar="FILE...",
            help="A saved result; several for bounds; a table from smtl tune for cv, or compare for profile.",
        ),
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.png", help="The picture: png, pdf, svg or jpg.")],
    kind: Annotated[Kind, Option(metavar="NAME", help=f"What to draw: {', '.join(Kind)}.")] = Kind.SUPPORT,
    raw_units: Annotated[
        bool, Option("--raw-units", help="Draw coefficients in the data's units, even if the problem was standardised.")
    ] = False,
) -> None:
    """Draw a saved result, a cross-validation table or a comparison."""
    check_outputs(files, output)
    if len(files) > 1 and kind != Kind.BOUNDS:
        raise InputError(f"--kind {kind} draws one file; only --kind bounds takes several.")

    from smtl_models.report.figures import figure_format, save_figure

    figure_format(output)
    save_figure(_draw(files, kind, raw_units), output)


def _draw(files: list[Path], kind: Kind, raw_units: bool) -> "Figure":
    from smtl_models import Result
    from smtl_models.report import plots

    if kind == Kind.CV:
        return plots.plot_cv(_read_cv(files[0]))
    if kind == Kind.PROFILE:
        return plots.plot_profile(files[0])
    results = {path: Result.load(path) for path in files}
    if kind == Kind.BOUNDS:
        distinct = len({result.solver for result in results.values()}) == len(results)
        return plots.plot_bounds({result.solver if distinct else str(path): result for path, result in results.items()})
    if kind == Kind.SUPPORT:
        return plots.plot_support(results[files[0]])
    draw = plots.plot_rug if kind == Kind.RUG else plots.plot_coefficients
    return draw(results[files[0]], raw_units=raw_units)


def _read_cv(path: Path) -> dict[str, Any]:
    from smtl_models.data.tabular.columns import read_columns
    from smtl_models.data.tabular.opening import open_table
    from smtl_models.data.tabular.source import Reading

    table = open_table(path, Reading(), CV_COLUMNS)
    values = read_columns(table, list(map(table.column, CV_COLUMNS))).values
    return dict(zip(CV_COLUMNS, values.T, strict=True))
