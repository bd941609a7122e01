"""``smtl simulate``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from smtl_models.cli.options import Seed, check_outputs
from smtl_models.cli.outputs import save_table, to_files, write_all
from smtl_models.core.errors import InputError, unknown

if TYPE_CHECKING:
    from smtl_models.core.tasks import Tasks

OTHER_DESIGNS_FLAGS = {"main": ("--snr",), "timing": ("-q", "--pattern", "--test")}


def command(
    *,
    design: Annotated[str, Option(metavar="NAME", help="The paper's 'main' design, or its 'timing' design.")] = "main",
    n_tasks: Annotated[int | None, Option("--tasks", "-K", help="Tasks: 4, or 5 for timing.")] = None,
    n: Annotated[int | None, Option("--rows", "-n", help="Rows a task: 100, or 300 for timing.")] = None,
    p: Annotated[int | None, Option("--features", "-p", help="Features: 250, or 100 for timing.")] = None,
    s: Annotated[int | None, Option("--sparsity", "-s", help="True features a task: 10, or 5 for timing.")] = None,
    q: Annotated[int | None, Option("--pool", "-q", help="Features that the true ones come from: 1.6 s.")] = None,
    pattern: Annotated[
        str | None, Option(metavar="NAME", help="Supports: alternating (the default), non-alternating or disjoint.")
    ] = None,
    rho: Annotated[float | None, Option(help="Correlation of adjacent features: 0.5, or 0.4 for timing.")] = None,
    snr: Annotated[float | None, Option(help="|signal| / |noise| in the timing design: 100.")] = None,
    seed: Seed = 0,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE.csv", help="Write here, not to standard output.")
    ] = None,
    test: Annotated[Path | None, Option(metavar="FILE.csv", help="Also write as many fresh rows here.")] = None,
    truth: Annotated[Path | None, Option(metavar="FILE.csv", help="Write the true coefficients here.")] = None,
) -> None:
    """Draw data from one of the paper's simulation designs.

    The output is a long table with the columns task, y, x0, x1, ...
    """
    if design not in OTHER_DESIGNS_FLAGS:
        raise unknown("design", design, OTHER_DESIGNS_FLAGS)
    for flag, value in {"--snr": snr, "-q": q, "--pattern": pattern, "--test": test}.items():
        if value is not None and flag in OTHER_DESIGNS_FLAGS[design]:
            raise InputError(f"{flag} does not apply to the {design} design.")
    check_outputs([], output, test, truth)

    import pandas as pd

    from smtl_models.data.simulate import simulate, simulate_timing

    given = {"n_tasks": n_tasks, "n": n, "p": p, "s": s, "q": q, "pattern": pattern, "rho": rho, "snr": snr}
    arguments: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    drawn = (simulate if design == "main" else simulate_timing)(seed=seed, **arguments)
    coefficients = pd.DataFrame(drawn.coef, pd.Index(drawn.tasks.task_names, name="task"), drawn.tasks.feature_names)
    files = to_files((truth, partial(save_table, coefficients)))
    if test is not None and drawn.test is not None:
        files.insert(0, partial(_save_rows, drawn.test, test))
    write_all([*files, partial(_save_rows, drawn.tasks, output)])


def _save_rows(tasks: "Tasks", path: Path | None) -> None:
    import numpy as np
    import pandas as pd

    table = pd.DataFrame(np.concatenate(tasks.X), columns=tasks.feature_names)
    table.insert(0, "y", np.concatenate(tasks.y))
    table.insert(0, "task", np.repeat(tasks.task_names, tasks.n_samples))
    save_table(table, path, index=False)
