"""Performance profiles, after Dolan and Moré."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from smtl_models.core.errors import InputError, unknown
from smtl_models.core.run_table import numbers, read_runs
from smtl_models.core.validate import flag
from smtl_models.report.figures import SOLVER_WIDTH, legend_size, line_style, name_legend, new_figure

# Each cost, with the least that it counts as, so that a ratio is never to zero.
FLOORS = {"runtime": 1e-3, "nodes": 1.0, "gap_integral": 1e-3}
MARGIN = 1.15  # the axis ends at the largest ratio to this power


def plot_profile(table: Any, *, metric: str = "runtime", in_box: bool = False) -> Figure:
    """For each solver, the share of instances that it solved within a factor of the best solver on each.

    ``table`` is as for `summarize`. ``metric`` is "runtime", "nodes" or "gap_integral". A proof within an assumed
    box counts only if ``in_box``.
    """
    if metric not in FLOORS:
        raise unknown("metric", metric, FLOORS)
    ratios = _ratios(read_runs(table, flag("in_box", in_box)), metric)
    solved = ratios.notna().sum()
    # The legend reads from the top curve down; of two that end level, the one that got there sooner is first.
    order = sorted(ratios, key=lambda name: (-solved[name], np.log(ratios[name]).sum()))
    right = max(2.0, ratios.fillna(1.0).to_numpy().max() ** MARGIN)

    names = [f"{name}: {solved[name]}" for name in order]
    width, height = legend_size(names)
    figure = new_figure(7 + width, max(4.4, height))
    axes = figure.add_subplot(xscale="log", xlim=(1, right), ylim=(-0.03, 1.03))
    curves = {name: _curve(axes, ratios[name], right, position, len(order)) for position, name in enumerate(ratios)}

    count = f"{len(ratios)} instance{'s' * (len(ratios) != 1)}"
    axes.set(title=f"Performance profile on {count}", ylabel="instances solved within that factor")
    axes.set_xlabel(f"{metric.replace('_', ' ')}, as a multiple of the best on the instance")
    axes.xaxis.set_major_locator(LogLocator(subs=_tick_multiples(right)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(color="0.92")
    name_legend(figure, [curves[name] for name in order], names, "solver: solved", SOLVER_WIDTH, handlelength=3.5)
    return figure


def _ratios(runs: pd.DataFrame, metric: str) -> pd.DataFrame:
    """Instances by solvers: each cost over the least in its row, and NaN where the run did not end in a proof."""
    if (repeated := runs.duplicated(["case", "label"])).any():
        first = runs[repeated].iloc[0]
        raise InputError(
            f"The table has several runs of {first['label']!r} on the instance {first['instance']!r}. "
            "Give each instance a name of its own."
        )
    runs = runs.assign(cost=numbers(runs, metric).clip(lower=FLOORS[metric]).where(runs["solved"]))
    if (unknown_cost := runs["solved"] & runs["cost"].isna()).any():
        first = runs[unknown_cost].iloc[0]
        raise InputError(
            f"The run of {first['label']!r} on the instance {first['instance']!r} has no {metric}, so it cannot be "
            "ranked by that. Leave that solver or instance out of the table."
        )
    costs = runs.pivot(index="case", columns="label", values="cost")[runs["label"].unique()]
    return costs.div(costs.min(axis=1), axis=0)


def _curve(axes: Any, ratios: pd.Series, right: float, position: int, count: int) -> Any:
    """Curves often coincide, so each has a marker of its own, at places along the axis that no other uses."""
    reached = np.sort(ratios.dropna().to_numpy())
    marked = right ** ((np.arange(3) + (position + 0.5) / count) / 3)
    factors = np.unique([1.0, *reached, *marked, right])
    shares = np.searchsorted(reached, factors, side="right") / len(ratios)
    return axes.plot(
        factors,
        shares,
        drawstyle="steps-post",
        markevery=np.searchsorted(factors, marked).tolist(),
        label=str(ratios.name),
        **line_style(position),
    )[0]


def _tick_multiples(right: float) -> tuple[float, ...]:
    return (1, 1.5, 2, 3, 5) if right < 10 else (1, 2, 5) if right < 1000 else (1,)
