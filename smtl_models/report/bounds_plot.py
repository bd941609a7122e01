"""The picture of a search: objectives, bounds and gaps against time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from smtl_models.core.result import Result
from smtl_models.core.status import Step
from smtl_models.core.validate import Array
from smtl_models.report.figures import SOLVER_WIDTH, legend_size, line_style, name_legend, new_figure

GAP_FLOOR = 1e-6  # smaller gaps are drawn on a linear scale down to zero
HEADROOM = 2  # first objectives above this multiple of the worst final one are off the picture
WIDE_TIMES = 30  # longest over shortest run, beyond which time is on a logarithmic scale
MARKS = 2  # along a line, besides the one at its end
BOX_NOTE = "A dotted bound or gap holds only for coefficients within a box that was assumed, not proved."


def plot_bounds(histories: Mapping[str, Sequence[Step] | Result]) -> Figure:
    """For each named Result or ``Result.history``, the objective and the lower bound against time, and the gap.

    A run whose bound assumes a box has it dotted, and says so in the legend.
    """
    runs, names, boxed = [], [], []
    for name, given in histories.items():
        if len(steps := given.history if isinstance(given, Result) else given):
            runs.append(np.array(steps, dtype=float))
            boxed.append(getattr(given, "assumed_big_m", None) is not None)
            names.append(f"{name}{' (assumed box)' * boxed[-1]}")
    width, height = legend_size(names)
    figure = new_figure(7.5 + width, max(5.5, height))
    values, gaps = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    values.set(title="Best objective (solid) and lower bound (dashed)", ylabel="objective")
    gaps.set(xlabel="seconds", ylabel="gap")
    ends = [run[-1, 0] for run in runs]
    logarithmic = bool(ends) and max(ends) > WIDE_TIMES * min(ends) > 0
    if logarithmic:
        gaps.set_xscale("log")

    handles = []
    for position, (run, in_box) in enumerate(zip(runs, boxed, strict=True)):
        time, upper, lower = run.T
        gap = (upper - lower) / np.where(upper == 0, 1, np.abs(upper))
        marks, style = _mark_times(time, (position + 0.5) / len(runs), logarithmic), line_style(position)
        _steps(values, time, upper, marks, style)
        _steps(values, time, lower, marks, style | {"fillstyle": "none"}, linestyle=":" if in_box else "--")
        _steps(gaps, time, gap, marks, style | {"clip_on": False}, linestyle=":" if in_box else "-")
        handles.append(Line2D([], [], linestyle=":" if in_box else "-", **style))

    gaps.set_yscale("symlog", linthresh=GAP_FLOOR)
    gaps.set_ylim(0, max(2, gaps.get_ylim()[1]))
    gaps.yaxis.set_major_formatter(FuncFormatter(lambda gap, _: f"{100 * gap:g}%"))
    worst = max((run[-1, 1] for run in runs), default=0.0)
    if 0 < HEADROOM * worst < values.get_ylim()[1]:
        values.set_ylim(min(0, values.dataLim.y0) - 0.05 * worst, HEADROOM * worst)
    for axes in (values, gaps):
        axes.grid(color="0.92")
    if any(boxed):
        figure.supxlabel(BOX_NOTE, fontsize=9)
    name_legend(figure, handles, names, width=SOLVER_WIDTH, handlelength=3)
    return figure


def _mark_times(time: Array, offset: float, logarithmic: bool) -> Array:
    """Lines often coincide, so each has its marks at other shares of its length."""
    shares, first, last = (np.arange(MARKS) + offset) / MARKS, time[0], time[-1]
    times = first * (last / first) ** shares if logarithmic and first > 0 else first + (last - first) * shares
    return np.clip(times, first, last)


def _steps(axes: Any, time: Array, value: Array, marks: Array, style: dict[str, Any], linestyle: str = "-") -> None:
    axes.plot(time, value, drawstyle="steps-post", linestyle=linestyle, **style | {"markevery": [-1]})
    between = value[np.searchsorted(time, marks, side="right") - 1]
    faces = "none" if style.get("fillstyle") == "none" else style["color"]
    axes.scatter(marks, between, s=22, marker=style["marker"], facecolors=faces, edgecolors=style["color"], zorder=3)
