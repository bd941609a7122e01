"""Pictures of a search: bounds against time, and cross-validation error against each parameter."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from smtl_models.core.errors import InputError, listing
from smtl_models.core.status import Step
from smtl_models.core.validate import Array
from smtl_models.report.figures import name_legend, new_figure, room_across

PARAMETERS = ("s", "alpha", "lam", "delta")
GAP_FLOOR = 1e-6  # smaller gaps are drawn on a linear scale down to zero
HEADROOM = 2  # first objectives above this multiple of the worst final one are off the picture
WIDE_TIMES = 30  # longest over shortest run, beyond which time is on a logarithmic scale


def plot_bounds(histories: Mapping[str, Sequence[Step]]) -> Figure:
    """For each named ``Result.history``, the objective and the lower bound against time, and the gap between them."""
    runs = {str(name): np.array(history, dtype=float) for name, history in histories.items() if len(history)}
    figure = new_figure(7.5 + room_across(list(runs)), 5.5)
    values, gaps = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    values.set(title="Best objective (solid) and lower bound (dashed)", ylabel="objective")
    gaps.set(xlabel="seconds", ylabel="relative gap")
    handles = []
    for index, run in enumerate(runs.values()):
        time, upper, lower = run.T
        style: dict[str, Any] = {"color": f"C{index}", "drawstyle": "steps-post", "marker": "o", "markevery": [-1]}
        values.plot(time, upper, **style)
        values.plot(time, lower, linestyle="--", fillstyle="none", **style)
        gaps.plot(time, (upper - lower) / np.where(upper == 0, 1, np.abs(upper)), clip_on=False, **style)
        handles.append(Line2D([], [], color=style["color"]))
    gaps.set_yscale("symlog", linthresh=GAP_FLOOR)
    gaps.set_ylim(0, max(2, gaps.get_ylim()[1]))
    worst = max((run[-1, 1] for run in runs.values()), default=0.0)
    if 0 < HEADROOM * worst < values.get_ylim()[1]:
        values.set_ylim(min(0, values.dataLim.y0) - 0.05 * worst, HEADROOM * worst)
    ends = [run[-1, 0] for run in runs.values()]
    if ends and max(ends) > WIDE_TIMES * min(ends) > 0:
        gaps.set_xscale("log")
    for axes in (values, gaps):
        axes.grid(color="0.92")
    name_legend(figure, handles, list(runs))
    return figure


def plot_cv(cv_results: Mapping[str, Any], best_index: int | None = None) -> Figure:
    """A panel for each parameter that varies: the least error at each of its values, with one standard error.

    ``cv_results`` has ``mean_test_error``, ``sem_test_error`` and ``param_s``, ``param_alpha``, ``param_lam`` and
    ``param_delta``. The star is at ``best_index``, or else at the least error.
    """
    if lacking := [key for key in ("param_s", "mean_test_error", "sem_test_error") if key not in cv_results]:
        raise InputError(f"The cross-validation results lack {listing(lacking)}.")
    error, sem = (np.asarray(cv_results[f"{kind}_test_error"], dtype=float) for kind in ("mean", "sem"))
    if not np.isfinite(error).any():
        raise InputError("The cross-validation results hold no error to plot.")
    grid = {
        name: np.asarray(cv_results[f"param_{name}"], float) for name in PARAMETERS if f"param_{name}" in cv_results
    }
    varied = [name for name, values in grid.items() if np.ptp(values)] or ["s"]
    best = int(np.nanargmin(error)) if best_index is None else best_index
    figure = new_figure(2.2 + 3.2 * len(varied), 4)
    panels = figure.subplots(1, len(varied), sharey=True, squeeze=False)[0]
    for axes, name in zip(panels, varied, strict=True):
        values = grid[name]
        order = np.lexsort((error, values))
        least = order[np.unique(values[order], return_index=True)[1]]
        axes.plot(values, error, ".", color="0.8", label="all settings")
        axes.errorbar(
            values[least], error[least], sem[least], marker="o", capsize=2, label="least, with standard error"
        )
        axes.plot(values[best], error[best], "*", color="C3", markersize=15, zorder=5, label="chosen")
        _scale(axes, name, values)
    panels[0].set_ylabel("cross-validation error")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def _scale(axes: Any, name: str, values: Array) -> None:
    axes.set_xlabel(name)
    if name == "s":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    elif values.min() > 0:
        axes.set_xscale("log")
    else:
        linear = 10 ** np.floor(np.log10(values[values > 0].min()))
        axes.set_xscale("symlog", linthresh=linear)
        axes.set_xlim(-linear / 3, 2 * values.max())
