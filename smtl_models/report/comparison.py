"""A comparison's runs and their summary as text for the terminal."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pandas as pd

from smtl_models.core.run_table import VARIANTS, is_credited, label
from smtl_models.text.columns import NOTHING, table_text
from smtl_models.text.escaping import printable
from smtl_models.text.numbers import percent
from smtl_models.text.wrapping import paragraphs

Formats = dict[str, Callable[[Any], str]]

_value, _seconds, _count = "{:.6g}".format, "{:.2f}".format, "{:,.0f}".format
OUTCOME: Formats = {"status": str, "objective": _value, "lower_bound": _value, "gap": percent, "runtime": _seconds}
DETAILS: Formats = {"assumed_big_m": _value, "nodes": _count, "root_bound": _value, "variables": _count, "version": str}
SUMMARY: Formats = {
    "runs": _count,
    "solved": _count,
    "in_box": _count,
    "shifted_geomean": _seconds,
    "mean_gap": percent,
    "gap_integral": _seconds,
}
BOX_CAVEAT = "A bound with an assumed_big_m holds only for coefficients within that box, which is not proved."


def comparison_text(table: pd.DataFrame, summary: pd.DataFrame | None) -> str:
    """The runs' outcomes, their details, the solvers' remarks, and the summary if there are several instances."""
    runs = table.reset_index()
    runs["ran"] = ["" if is_credited(*pair) else pair[1] for pair in zip(runs["solver"], runs["ran"], strict=True)]
    runs["solver"] = [
        label(run["solver"], {option: run.get(option, "") for option in VARIANTS}) for run in runs.to_dict("records")
    ]
    parts = [_table(runs, OUTCOME | ({"ran": str} if any(runs["ran"]) else {}))]
    ran = runs[runs["runtime"].notna()]
    if known := {name: form for name, form in DETAILS.items() if set(_cells(ran[name], form)) - {NOTHING}}:
        parts.append(_table(ran, known))
    parts.append("\n".join(paragraphs(printable(remark), hanging=2) for remark in _remarks(runs)))
    if summary is not None:
        shown = {name: form for name, form in SUMMARY.items() if name != "in_box" or summary[name].any()}
        parts.append(_table(summary.reset_index(), shown))
    return "\n\n".join(filter(None, parts))


def _table(rows: pd.DataFrame, formats: Formats) -> str:
    columns = {"solver": list(rows["solver"])} | {name: _cells(rows[name], form) for name, form in formats.items()}
    groups = list(map(str, rows["instance"])) if "instance" in rows else None
    return table_text(columns, words=("status", "version", "ran"), groups=groups)


def _cells(values: Iterable[Any], form: Callable[[Any], str]) -> list[str]:
    return [NOTHING if isinstance(value, float) and math.isnan(value) else form(value) or NOTHING for value in values]


def _remarks(runs: pd.DataFrame) -> Iterator[str]:
    """Each solver's reasons, once each, with the instances if a reason is not true of all."""
    places: dict[tuple[str, str], list[str]] = {}
    for run in runs[(runs["reason"] != "") & (runs["status"] != "conflict")].to_dict("records"):
        places.setdefault((run["solver"], run["reason"]), []).append(str(run.get("instance", "")))
    for (solver, reason), instances in places.items():
        everywhere = "instance" not in runs or len(instances) == runs["instance"].nunique()
        yield f"{solver}{'' if everywhere else ' at ' + '; '.join(instances)}: {reason}"
    if runs["assumed_big_m"].notna().any():
        yield BOX_CAVEAT
