"""``smtl predict``."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from smtl_models.cli.options import FileOptions, check_outputs
from smtl_models.cli.outputs import save_table


def command(
    *,
    result_file: Annotated[Path, Argument(metavar="RESULT.json", help="A result saved with -o.")],
    file: Annotated[Path, Argument(metavar="FILE", help="A table with the model's selected features.")],
    task: Annotated[
        str | None, Option(metavar="COLUMN", help="The column of task labels, if not the one used in fitting.")
    ] = None,
    for_task: Annotated[str | None, Option(metavar="NAME", help="Predict this one task for every row.")] = None,
    targets_file: Annotated[
        Path | None, Option(metavar="FILE", help="A second table, with the covariates or labels that FILE lacks.")
    ] = None,
    reading: FileOptions,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE.csv", help="Write here, not to standard output.")
    ] = None,
) -> None:
    """Predict for new rows from a saved result.

    Columns are matched by name. The output is CSV, with a line for each row of the table.
    """
    check_outputs(filter(None, [result_file, file, targets_file]), output)

    from smtl_models import Result
    from smtl_models.data.predictions import predict_file
    from smtl_models.data.tabular.source import Reading

    predictions = predict_file(Result.load(result_file), file, Reading(**asdict(reading)), task, for_task, targets_file)
    save_table(predictions, output, index=reading.drop_missing)
