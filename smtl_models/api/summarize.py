"""`summarize`: a comparison's runs, summed up by solver in the way that MIP benchmarks do it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from smtl_models.core.run_table import CONFLICT, INEXACT, numbers, read_runs
from smtl_models.core.validate import flag, number

if TYPE_CHECKING:
    import pandas as pd


def summarize(table: Any, *, shift: float = 1.0, in_box: bool = False) -> pd.DataFrame:
    """A row for each solver in a table from `compare`, which may be read back from its file, or be that file's path.

    ``solved`` counts, of its ``runs``, those that ended optimal. ``in_box`` counts those that ended optimal_in_box,
    which are solved only if ``in_box=True``. ``shifted_geomean`` is exp(mean(log(t + shift))) - shift seconds, where a
    run that is not solved takes its whole time limit. ``mean_gap`` is the mean final gap, and ``gap_integral`` the
    mean area under the gap against time, in seconds. A gap is at most 1, and is 1 without a bound that can be trusted.
    A run that another solver took over, as its column ``ran`` shows, counts as one with no result.
    A run without a time limit is charged the longest time in the table.
    """
    import pandas as pd

    shift = number("shift", shift)
    runs = read_runs(table, flag("in_box", in_box))
    runtime, limit = numbers(runs, "runtime"), numbers(runs, "time_limit")
    limited = np.isfinite(limit)
    limit = limit.where(limited, runtime.max())

    trusted = runtime.notna() & runs["credited"] & ~runs["status"].isin([CONFLICT, INEXACT])
    gap = numbers(runs, "gap").where(trusted).clip(0, 1).fillna(1.0)
    proved = runs["status"].isin(["optimal", "optimal_in_box"])
    # A row's own integral runs to its limit, or stops with the run if it had none.
    idle = (limit - runtime).where(~limited & ~proved, 0.0)
    integral = (numbers(runs, "gap_integral") + gap * idle).where(trusted, limit)

    seconds = np.minimum(runtime, limit).where(runs["solved"], limit)
    with np.errstate(divide="ignore"):  # a time of zero, with no shift
        logs = np.log(seconds + shift)

    def by_solver(values: pd.Series) -> Any:
        return values.groupby(runs["label"].rename("solver"), sort=False)

    return pd.DataFrame(
        {
            "runs": by_solver(seconds).size(),
            "solved": by_solver(runs["solved"]).sum(),
            "in_box": by_solver((runs["status"] == "optimal_in_box") & runs["credited"]).sum(),
            "shifted_geomean": (np.exp(by_solver(logs).mean()) - shift).clip(lower=0),
            "mean_gap": by_solver(gap).mean(),
            "gap_integral": by_solver(integral).agg(lambda values: values.mean(skipna=False)),
        }
    )
