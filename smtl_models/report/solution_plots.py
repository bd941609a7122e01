"""Pictures of a solution: which features each task uses, and with what coefficients."""

from typing import Any

import numpy as np
from matplotlib.collections import PatchCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from smtl_models.core.alternatives import Alternatives
from smtl_models.core.result import Result
from smtl_models.core.validate import Array, flag, whole_number
from smtl_models.report.figures import MOST_LABELS, name_legend, name_ticks, new_figure, room_across, room_along
from smtl_models.text.numbers import percent

MOST_LABELLED = 40  # tasks or features, for a number in each cell
MOST_BARRED_TASKS = 8
MOST_BARS = 120
WIDE_RANGE = 30  # largest over median size of a coefficient, beyond which the colour scale is logarithmic
COLUMNS_PER_INCH = 90  # at most, so that each keeps a pixel
WIDEST = 60  # inches
BAR_WIDTH = 1.2  # inches, of a colour bar with its ticks and label
LABEL_INCHES_PER_CHARACTER = 0.075
INK = "#1f5a96"


def plot_support(result: Result) -> Figure:
    """The support map: a row for each task, and a column for each feature that any task uses."""
    used = _used(result)
    if not used.size:
        return _empty()
    colours = ListedColormap(["white", INK])
    return _grid(result, used, "Selected features", result.support[:, used], cmap=colours, vmin=0, vmax=1)[0]


def plot_coefficients(result: Result, *, raw_units: bool = False) -> Figure:
    """The selected coefficients by task: bars for a few tasks, a heat map for many.

    They are standardised if the problem was, unless ``raw_units`` asks for those of the data.
    """
    coef, quantity = _coefficients(result, raw_units)
    used, K = _used(result), len(result.task_names)
    if not used.size:
        return _empty()
    if K <= MOST_BARRED_TASKS and K * len(used) <= MOST_BARS:
        return _bars(result, used, coef, quantity)
    sizes = np.abs(coef[coef != 0])
    top, typical = (sizes.max(), np.median(sizes)) if sizes.size else (1.0, 1.0)
    wide = top > WIDE_RANGE * typical
    norm = SymLogNorm(10 ** np.floor(np.log10(typical)), vmin=-top, vmax=top) if wide else Normalize(-top, top)
    values = np.ma.masked_array(coef[:, used], ~result.support[:, used])
    label = f"{quantity}\n(white: not selected)"
    figure, _ = _grid(result, used, "Coefficients", values, bar_label=label, cmap="coolwarm", norm=norm)
    return figure


def plot_rug(result: Result, top: int = 10, *, raw_units: bool = False) -> Figure:
    """The paper's rug plot: a mark for each task's coefficient, on the ``top`` features of largest mean size.

    The units are as in `plot_coefficients`.
    """
    coef, quantity = _coefficients(result, raw_units)
    used = _used(result)
    if not used.size:
        return _empty()
    order = np.argsort(-np.abs(coef[:, used]).mean(axis=0), kind="stable")
    shown = used[order[: whole_number("top", top, minimum=1)]]
    names = [result.feature_names[j] for j in shown]
    figure = new_figure(6 + room_across(names), 1.6 + 2 * room_along(names))
    axes = figure.add_subplot(xlabel=f"{quantity} (a mark for each task; grey: not selected)")
    axes.set_title(f"Features of largest mean coefficient size ({len(shown)} of {len(used):,} in use)")
    rows = np.broadcast_to(np.arange(len(shown)), coef[:, shown].shape)
    for chosen, colour in ((~result.support[:, shown], "0.6"), (result.support[:, shown], INK)):
        axes.scatter(coef[:, shown][chosen], rows[chosen], marker="|", s=180, color=colour, alpha=0.8)
    axes.axvline(0, color="0.85", linewidth=0.8, zorder=0)
    axes.grid(axis="y", color="0.85")
    axes.set(axisbelow=True, ylim=(len(shown) - 0.5, -0.5))
    name_ticks(axes.yaxis, names)
    return figure


def plot_usage(found: Alternatives) -> Figure:
    """How often each task uses each feature in a list from `alternatives`. The best solution's features are framed."""
    best, count, shares = found.results[0], len(found.results), found.usage().to_numpy()
    used = np.flatnonzero(shares.any(axis=0))
    if not used.size:
        return _empty()
    values, labelled = 100 * shares[:, used], max(len(shares), len(used)) <= MOST_LABELLED
    colours = LinearSegmentedColormap.from_list("usage", ["#dbe8f6", INK])
    shown, label = np.ma.masked_equal(values, 0), "% of the solutions"
    figure, image = _grid(best, used, "", shown, shares, bar_label=label, cmap=colours, vmin=0, vmax=100)
    which = {"complete": "all", "limit": "the best"}.get(found.status, "an incomplete list of")
    near = f" within {percent(found.within)}" if found.complete and np.isfinite(found.within) else ""
    image.axes.set_title(f"Use of features in {which} {count:,} solution{'s' * (count > 1)}{near}")
    figure.set_figwidth(max(figure.get_figwidth(), labelled * (2.7 + 0.3 * len(used))) + 0.5)
    image.axes.set_xlabel(f"{image.axes.get_xlabel()}; framed if in the best solution")
    frames = [Rectangle((j - 0.5, k - 0.5), 1, 1) for k, j in np.argwhere(best.support[:, used]).tolist()]
    outlines = PatchCollection(frames, facecolor="none", edgecolor="darkorange", linewidth=1.8 if labelled else 0.7)
    image.axes.add_collection(outlines, autolim=False).set_zorder(3)
    for k, j in np.argwhere(values > 0).tolist() if labelled else ():
        number = 100 if values[k, j] == 100 else min(max(round(values[k, j]), 1), 99)
        image.axes.text(j, k, number, ha="center", va="center", fontsize=7, color="white" if number > 55 else "black")
    return figure


def _coefficients(result: Result, raw_units: bool) -> tuple[Array, str]:
    """The values to draw, and what to call them. A result from an earlier release has no standardised ones."""
    if flag("raw_units", raw_units) or result.standardized_coef is None:
        return result.coef, "coefficient" + " in the data's units" * bool(result.settings.get("standardize"))
    return result.standardized_coef, "standardised coefficient"


def _used(result: Result) -> Array:
    return np.flatnonzero(result.support.any(axis=0))


def _share(result: Result, used: Array) -> str:
    return f"{len(used):,} of {len(result.feature_names):,} features are in use"


def _empty() -> Figure:
    figure = new_figure(5, 2)
    figure.text(0.5, 0.5, "No feature is selected.", ha="center", va="center")
    return figure


def _grid(
    result: Result,
    used: Array,
    title: str,
    values: Array,
    usage: Array | None = None,
    bar_label: str = "",
    **colours: Any,
) -> tuple[Figure, Any]:
    """If not all features can be named, ``usage`` (K, p) says which come first; by default the support.

    A ``bar_label`` adds a colour bar. The label runs along it, so the map is at least as tall as the label is long.
    """
    tasks, features = result.task_names, [result.feature_names[j] for j in used]
    width, height = max(4.5, room_along(features)), max(0.35 * min(len(tasks), 8), room_along(tasks))
    width = max(width, min(WIDEST, len(features) / COLUMNS_PER_INCH))
    height = max(height, LABEL_INCHES_PER_CHARACTER * max(map(len, bar_label.split("\n"))))
    figure = new_figure(
        0.8 + width + BAR_WIDTH * bool(bar_label) + room_across(tasks), 1.2 + height + room_across(features)
    )
    axes = figure.add_subplot(title=f"{title}: {_share(result, used)}", ylabel="task")
    axes.set_xlabel("feature" if len(features) <= MOST_LABELS else "feature (the most used are named)")
    image = axes.imshow(values, aspect="auto", interpolation="none", **colours)
    if bar_label:
        figure.colorbar(image, label=bar_label, aspect=30)
    name_ticks(axes.xaxis, features, (result.support if usage is None else usage)[:, used].sum(axis=0), rotation=90)
    name_ticks(axes.yaxis, tasks)
    for names, rule in ((features, axes.axvline), (tasks, axes.axhline)):
        for position in range(1, len(names)) if len(names) <= MOST_LABELS else ():
            rule(position - 0.5, color="0.88", linewidth=0.6)
    return figure, image


def _bars(result: Result, used: Array, coef: Array, quantity: str) -> Figure:
    tasks, features = result.task_names, [result.feature_names[j] for j in used]
    K, thickness = len(tasks), 0.8 / len(tasks)
    height = max(0.25 * K, len(features) * max(0.2, 0.11 * (K + 1)))
    figure = new_figure(6.5 + room_across(features) + room_across(tasks), 1.4 + height)
    axes = figure.add_subplot(title=f"Coefficients: {_share(result, used)}", xlabel=quantity)
    rows = np.arange(len(used))
    bars = [axes.barh(rows + (k - (K - 1) / 2) * thickness, coef[k, used], thickness) for k in range(K)]
    for k, group in enumerate(bars):  # a coefficient in small units has no visible bar
        values = [f"{coef[k, j]:.3g}" if result.support[k, j] else "" for j in used]
        axes.bar_label(group, values, padding=2, fontsize=7)
    for row in rows[::2]:
        axes.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    axes.axvline(0, color="0.3", linewidth=0.8)
    axes.use_sticky_edges = False
    axes.margins(x=0.12)
    axes.set_ylim(len(used) - 0.5, -0.5)
    name_ticks(axes.yaxis, features)
    name_legend(figure, bars, tasks, "task")
    return figure
