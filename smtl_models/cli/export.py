"""``smtl export``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from smtl_models.cli.options import DataOptions, ProblemOptions, check_outputs
from smtl_models.cli.running import say


def command(
    *,
    data: DataOptions,
    model: ProblemOptions,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="The file to write: .lp or .mps.")],
    formulation: Annotated[str, Option(metavar="NAME", help="big_m, perspective, sos1 or oa_master.")] = "big_m",
    loss: Annotated[str | None, Option(metavar="FORM", help="gram, residual or qr.")] = None,
    zbar: Annotated[str | None, Option(metavar="FORM", help="quadratic or linear.")] = None,
    relax: Annotated[bool, Option("--relax", help="Write the continuous relaxation.")] = False,
    start: Annotated[
        Path | None, Option(metavar="FILE.json", help="A saved result, which sizes the box and seeds the cuts.")
    ] = None,
    file_format: Annotated[
        str | None, Option("--format", metavar="NAME", help="lp or mps, for an output such as /dev/stdout.")
    ] = None,
) -> None:
    """Write the problem as an .lp or .mps file.

    Give the solution file of any solver to `smtl certify --coef FILE.sol`.
    """
    from smtl_models.api.formulate import export_model
    from smtl_models.core.result import Result
    from smtl_models.exchange.model_file import box_statement, check_target

    check_outputs(filter(None, [*data.inputs, start]), output)
    check_target(output, file_format)
    options = {"loss": loss, "zbar": zbar, "relax": relax}
    problem, result = model.problem(data.load(model.rules)), start and Result.load(start)
    written = export_model(problem, output, formulation, options, result, format=file_format)
    say(f"Wrote {output}: {written.matrix.width:,} variables, {len(written.matrix.row_lower):,} constraints.")
    say(box_statement(written))
