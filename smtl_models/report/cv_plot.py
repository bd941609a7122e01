"""The picture of a tuning: cross-validation error against each parameter."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from smtl_models.core.errors import InputError, listing
from smtl_models.core.validate import Array
from smtl_models.report.figures import new_figure

PARAMETERS = ("s", "alpha", "lam", "delta")
CURVE_POINTS = 3  # fewer make a curve only if there is no longer one
ERRORS_SHOWN = 4  # standard errors above the least error,
SHARE_SHOWN = 0.25  # or this share of it if that is more


def plot_cv(cv_results: Mapping[str, Any], best_index: int | None = None) -> Figure:
    """A panel for each parameter that varies, with one standard error, cut to the region round the least error.

    The curve for s is the least error at each size. The curve for a penalty holds s and the other penalties fixed.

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
    grid = {name: values for name, values in grid.items() if np.ptp(values)} or {"s": grid["s"]}
    best = int(np.nanargmin(error)) if best_index is None else range(len(error))[best_index]
    bottom, top = _region(error, sem, best)

    figure = new_figure(max(7.5, 2.2 + 3.2 * len(grid)), 4.2)
    panels = figure.subplots(1, len(grid), sharey=True, squeeze=False)[0]
    for axes, (name, values) in zip(panels, grid.items(), strict=True):
        rows, *others = [_least_at_each(values, error)] if name == "s" else _curves(name, grid, error, best)
        held = ", ".join(f"{other} = {grid[other][rows[0]]:.3g}" for other in grid if other != name)
        axes.set_title(held and ("the best penalties at each s" if name == "s" else f"at {held}"), fontsize=9)
        axes.plot(values, error, ".", color="0.8", label="all settings")
        for other in others:
            axes.plot(values[other], error[other], color="0.65", linewidth=0.8, label="other penalties, same s")
        axes.errorbar(values[rows], error[rows], sem[rows], marker="o", capsize=2, label="with standard error")
        if (above := rows[error[rows] > top]).size:
            axes.plot(values[above], np.full(len(above), top), "^", color="C0", clip_on=False, label="off the scale")
        axes.plot(values[best], error[best], "*", color="C3", markersize=15, zorder=5, label="chosen")
        _scale(axes, name, values)
    panels[0].set_ylabel("cross-validation error")
    if bottom < top:
        panels[0].set_ylim(bottom, top)
    entries = {
        label: handle for axes in panels for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=5, frameon=False, fontsize=9)
    return figure


def _region(error: Array, sem: Array, best: int) -> tuple[float, float]:
    """The errors to show: those near the least, and the chosen one with its bar."""
    known, sem = np.isfinite(error), np.where(np.isfinite(sem), sem, 0.0)
    least = int(np.nanargmin(error))
    top = error[least] + max(ERRORS_SHOWN * sem[least], SHARE_SHOWN * abs(error[least]))
    top = min(max(top, error[best] + sem[best] if known[best] else top), (error + sem)[known].max())
    bottom = (error - sem)[known & (error <= top)].min()
    margin = 0.05 * (top - bottom)
    return bottom - margin, top + margin


def _least_at_each(values: Array, error: Array) -> Array:
    """The rows with the least error at each value, in the values' order."""
    order = np.lexsort((error, values))
    return order[np.unique(values[order], return_index=True)[1]]


def _curves(name: str, grid: dict[str, Array], error: Array, best: int) -> list[Array]:
    """Sets of rows that differ in this parameter alone, each in its order, and all at one s.

    Tuning goes in stages, so each value was tried with other settings of the rest, and the least error at each would
    zigzag. The first goes through the chosen point if it can; otherwise it is the lowest, at that s if possible.
    """
    lines: dict[tuple[float, ...], list[int]] = {}
    for row in range(len(error)):
        lines.setdefault(tuple(values[row] for other, values in grid.items() if other != name), []).append(row)
    enough, sizes = min(CURVE_POINTS, max(map(len, lines.values()))), grid.get("s", np.zeros(len(error)))

    def rank(rows: list[int]) -> tuple[bool, bool, float]:
        return best not in rows, sizes[rows[0]] != sizes[best], np.nan_to_num(error[rows], nan=np.inf).min()

    ranked = [np.array(rows) for rows in sorted(lines.values(), key=rank) if len(rows) >= enough]
    alike = [rows for rows in ranked if sizes[rows[0]] == sizes[ranked[0][0]]]
    return [rows[_least_at_each(grid[name][rows], error[rows])] for rows in alike]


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
        axes.xaxis.get_major_locator().set_params(numticks=6)
