"""``smtl export``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from smtl_models.cli.options import (
    DEFAULT_GAP,
    DEFAULT_TIME_LIMIT,
    DataOptions,
    Gap,
    ProblemOptions,
    TimeLimit,
    check_outputs,
)
from smtl_models.cli.running import already_shown, say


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
    finish: Annotated[bool, Option("--finish", help="Run oa first, and write oa_master with all its cuts.")] = False,
    gap: Gap = DEFAULT_GAP,
    time_limit: TimeLimit = DEFAULT_TIME_LIMIT,
) -> None:
    """Write the problem as an .lp or .mps file.

    Give the solution file of any solver to `smtl certify --coef FILE.sol`.
    --gap and --time-limit are for the run of --finish.
    """
    from smtl_models.api.formulate import export_model
    from smtl_models.core.result import Result
    from smtl_models.exchange.model_file import box_statement, check_target

    check_outputs(filter(None, [*data.inputs, start]), output)
    check_target(output, file_format)
    options = {"loss": loss, "zbar": zbar, "relax": relax}
    problem, result = model.problem(data.load(model.rules)), start and Result.load(start)
    written, remarks, _ = export_model(
        problem, output, formulation, options, result, None, file_format, finish, gap, time_limit
    )
    say(f"Wrote {output}: {written.matrix.width:,} variables, {len(written.matrix.row_lower):,} constraints.")
    say(box_statement(written))
    for remark in remarks:
        if not already_shown(remark):
            say(remark)
    if formulation == "oa_master" and not (finish or relax):
        say("This one has only the cuts at its start. Add --finish to write the master whose optimum is the problem's.")
