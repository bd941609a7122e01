"""A table from `necessity` in words, as plain text and as HTML: its features, grouped by their verdicts.

The table is a DataFrame with the attributes ``best``, ``within`` and ``interrupted``.
"""

import math
from typing import Any

import pandas as pd

from smtl_models.core.printing.alternatives import optimum_rows, task_rows
from smtl_models.core.printing.result import posed
from smtl_models.core.records import ResultRecord
from smtl_models.text.layout import Rows, Section, as_html, as_text
from smtl_models.text.numbers import objective_text, percent

ROWS_SHOWN = 30  # for each verdict, in a brief summary
PROVED = 1e-6  # relative: a bound this close to its objective prints the same
TITLES = {
    "needed": "Needed (proved: without it, the objective rises by more than {})",
    "interchangeable": "Interchangeable (others take its place for at most {})",
    "dispensable": "Dispensable (it goes for at most {}, with nothing in its place)",
    "undecided": "Undecided (no solution within {} was found without it, but one may exist)",
    "required": "Required by the problem",
}


def necessity_text(table: pd.DataFrame, brief: bool = True) -> str:
    """``brief`` cuts long lists of features short."""
    return as_text(_sections(table, brief))


def necessity_html(table: pd.DataFrame) -> str:
    return as_html(_sections(table, brief=True))


def _sections(table: pd.DataFrame, brief: bool) -> list[Section]:
    best: ResultRecord = table.best
    labels = {best.task_names[k]: label for k, label in task_rows(best)}
    shown = [row for row in table.itertuples() if row.Index[0] in labels]
    sections, counts = [], []
    for verdict, title in TITLES.items():
        if own := [row for row in shown if row.verdict == verdict]:
            sections.append((title.format(percent(table.within)), _rows(own, labels, best.objective, brief)))
            counts.append(f"{len(own)} {verdict}")
    facts = [*optimum_rows(best), ("features", counts or ["none is selected"])]
    if table.interrupted:
        facts.append(("note", ["The search was stopped early."]))
    facts += [("time", [f"{best.runtime:.2f} s"]), *(("note", [note]) for note in best.notes)]
    return [*sections, (f"Necessity ({posed(best)})", facts)]


def _rows(own: list[Any], labels: dict[str, str], best: float, brief: bool) -> Rows:
    rows, last = [], None
    for row in own[: ROWS_SHOWN if brief else None]:
        task, feature = row.Index
        facts = [feature] if row.verdict == "required" else [f"{feature}: {_cost(row, best)}", _replacement(row)]
        rows.append((labels[task] if task != last else "", facts))
        last = task
    if len(rows) < len(own):
        rows.append(("...", [f"and {len(own) - len(rows)} more; see the table's rows"]))
    return rows


def _cost(row: Any, best: float) -> str:
    """The rise in the objective, or the range in which it lies."""
    proved = row.lower_bound >= row.objective * (1 - PROVED)
    if math.isinf(row.increase):  # beside an exact fit, a share says nothing
        return "objective " + f"{objective_text(row.lower_bound)} to " * (not proved) + objective_text(row.objective)
    if proved or not row.increase:
        return f"+{percent(row.increase)}"
    if row.lower_bound <= best * (1 + PROVED):
        return f"at most +{percent(row.increase)}"
    return f"+{percent(row.lower_bound / best - 1)} to +{percent(row.increase)}"


def _replacement(row: Any) -> str:
    entering, also = " + ".join(row.replaced_by) or "nothing", " + ".join(row.dropped_with)
    return f"{entering} for it and {also}" if also else f"{entering} in its place"
