"""What all plots share: making and saving a figure, and labels that show users' names as they are."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from smtl_models.core.errors import DataWarning, InputError
from smtl_models.core.files import PathLike, atomic_path, is_stream
from smtl_models.core.validate import Array
from smtl_models.text.escaping import shortened

FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
DPI = 150
NAME_WIDTH = 30  # characters
SOLVER_WIDTH = 48  # a solver's label may hold up to three options
MOST_LABELS = 70  # along one axis
INCHES_PER_LABEL = 0.17
INCHES_PER_CHARACTER = 0.07
INCHES_PER_ENTRY = 0.24  # of a legend
COLOURS = (*(f"C{index}" for index in range(10)), "black", "gold", "lime", "magenta", "navy", "teal")
MARKERS = "osD^vP<X>*hpd"  # their count shares no factor with the colours', so 208 lines have a pair each
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False, "fontsize": 8}


class _Figure(Figure):
    """A figure that a notebook shows even though pyplot was never loaded."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def new_figure(width: float, height: float) -> Figure:
    return _Figure(figsize=(width, height), layout="constrained")


def figure_format(path: PathLike) -> str:
    """The picture format that the file's suffix asks for; PNG for a device or pipe without one."""
    suffix = Path(path).suffix[1:].lower() or ("png" if is_stream(path) else "")
    if suffix not in FORMATS:
        raise InputError(f"Cannot write the plot {path}: its name must end in .{', .'.join(FORMATS)}.")
    return suffix


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write the figure atomically, in the format of the file's suffix."""
    kind = figure_format(path)
    with atomic_path(path) as scratch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        figure.savefig(scratch, format=kind, dpi=DPI)
    others = [warning for warning in caught if "missing from font" not in str(warning.message)]
    for warning in others:
        warnings.warn(warning.message, stacklevel=2)
    if len(others) < len(caught):
        warnings.warn(f"The font lacks some characters of the names in {path}.", DataWarning, stacklevel=2)


def name_ticks(axis: Any, names: Sequence[str], priority: Array | None = None, **style: Any) -> None:
    """Label the positions 0, 1, ... If not all names fit, those of highest priority are labelled first."""
    spacing = -(-len(names) // MOST_LABELS)
    free, ticks = np.ones(len(names), dtype=bool), []
    for position in range(len(names)) if priority is None else np.argsort(-priority, kind="stable"):
        if free[position]:
            ticks.append(position)
            free[max(0, position - spacing + 1) : position + spacing] = False
    ticks.sort()
    axis.set_ticks(ticks, [shortened(names[position], NAME_WIDTH) for position in ticks], **VERBATIM, **style)


def name_legend(
    figure: Figure,
    handles: Sequence[Any],
    names: Sequence[str],
    title: str | None = None,
    width: int = NAME_WIDTH,
    **style: Any,
) -> None:
    """The names are set afterwards because matplotlib hides labels that start with an underscore."""
    blanks = ["name"] * len(names)
    legend = figure.legend(handles, blanks, loc="outside right center", title=title, frameon=False, **style)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=shortened(name, width), **VERBATIM)


def line_style(position: int) -> dict[str, Any]:
    """A colour and a marker that tell this line from the others."""
    return {"color": COLOURS[position % len(COLOURS)], "marker": MARKERS[position % len(MARKERS)], "markersize": 5.5}


def legend_size(solvers: Sequence[str]) -> tuple[float, float]:
    """The width and height in inches of a legend of solvers."""
    longest = min(SOLVER_WIDTH, max(map(len, solvers), default=0))
    return INCHES_PER_CHARACTER * longest, 0.8 + INCHES_PER_ENTRY * len(solvers)


def room_along(names: Sequence[str]) -> float:
    """Inches that the names take along their axis."""
    return INCHES_PER_LABEL * min(len(names), MOST_LABELS)


def room_across(names: Sequence[str]) -> float:
    """Inches that the longest label takes."""
    return INCHES_PER_CHARACTER * min(NAME_WIDTH, max(map(len, names), default=0))
