"""A list of alternatives in words, as plain text and as HTML."""

import math

import numpy as np

from smtl_models.core.printing.result import TASKS_SHOWN, adjusted_features, posed, shortened_list
from smtl_models.core.records import AlternativesRecord, ResultRecord
from smtl_models.core.validate import Array
from smtl_models.text.layout import Rows, Section, as_html, as_text
from smtl_models.text.numbers import objective_text, percent

SOLUTIONS_SHOWN = 10  # in a brief summary
CHANGES_SHOWN = 6  # for one solution, and tasks for one change
WHY_OPEN = {
    "time_limit": "time ran out",
    "interrupted": "the search was stopped",
    "margin": "the bounds' margins for rounding leave it open",
}


def alternatives_text(found: AlternativesRecord, brief: bool = True) -> str:
    """``brief`` cuts long lists of solutions, tasks and features short."""
    return as_text(_sections(found, brief))


def alternatives_html(found: AlternativesRecord) -> str:
    return as_html(_sections(found, brief=True))


def optimum_rows(best: ResultRecord) -> Rows:
    """The best objective, and how far it is proved."""
    proof = "proved optimal" if best.status == "optimal" else f"not proved optimal (gap {percent(best.gap or 0.0)})"
    return [("best", [objective_text(best.objective), proof])]


def task_rows(best: ResultRecord) -> list[tuple[int, str]]:
    """The tasks to show and their labels: under common support, one for all."""
    common = best.settings.get("common_support") and len(best.task_names) > 1
    return [(0, "all tasks")] if common else list(enumerate(best.task_names))


def _sections(found: AlternativesRecord, brief: bool) -> list[Section]:
    best, count = found.results[0], len(found.results)
    facts = [*optimum_rows(best), ("listed", [_claim(found)]), ("all others", [_bound(found)])]
    facts += [("time", [f"{found.runtime:.2f} s"]), *(("note", [note]) for note in best.notes)]
    if count == 1:
        return [(f"Selected features ({posed(best)})", _usage_rows(found, brief)), ("Alternatives", facts)]
    return [
        (f"Features, with the share of the {count} solutions that use them ({posed(best)})", _usage_rows(found, brief)),
        ("Solutions, and how each differs from the best", _solution_rows(found, brief)),
        ("Alternatives", facts),
    ]


def _claim(found: AlternativesRecord) -> str:
    count, near = len(found.results), "" if math.isinf(found.within) else f" within {percent(found.within)}"
    if found.complete:
        which = "the only solution" if count == 1 else f"all {count} solutions"
        return f"{which}{near and near + ' of the optimum'}; the list is proved complete"
    if found.status == "limit":
        return f"the best {count}, proved; there are more{near}, which a higher limit would list"
    return f"{count} found{near and near + ' of the best'}; the list may lack some, because {WHY_OPEN[found.status]}"


def _bound(found: AlternativesRecord) -> str:
    if math.isinf(found.lower_bound):
        return "there are none"
    return f"at least {objective_text(found.lower_bound)}{_relative(found.lower_bound, found.results[0].objective)}"


def _relative(value: float, best: float) -> str:
    """Nothing where a share of the best would say nothing, as beside an exact fit."""
    if not best or value > 1e4 * best:
        return ""
    change = round(value / best - 1, 8)
    return f" ({'-' if change < 0 else '+'}{percent(abs(change))})"


def _usage_rows(found: AlternativesRecord, brief: bool) -> Rows:
    best, total, rows = found.results[0], len(found.results), []
    tasks, adjusted = task_rows(best), adjusted_features(best)
    for k, task in tasks[: TASKS_SHOWN if brief else None]:
        counts = np.sum([result.support[k] for result in found.results], axis=0)
        used = [j for j in np.argsort(-counts, kind="stable") if counts[j] and best.feature_names[j] not in adjusted]
        items = [best.feature_names[j] + f" ({_share(counts[j], total)})" * (total > 1) for j in used]
        rows.append((task, shortened_list(items, brief) or ["no features"]))
    if len(rows) < len(tasks):
        rows.append(("...", [f"and {len(tasks) - len(rows)} more tasks; see usage()"]))
    return rows


def _share(count: int, total: int) -> str:
    """100% means every one."""
    return "100%" if count == total else f"{min(max(count / total, 0.01), 0.99):.0%}"


def _solution_rows(found: AlternativesRecord, brief: bool) -> Rows:
    best, rows = found.results[0], []
    for rank, result in enumerate(found.results[: SOLUTIONS_SHOWN if brief else None], 1):
        changes = _changes(best, result, brief)
        if brief and len(changes) > CHANGES_SHOWN:
            changes[CHANGES_SHOWN:] = [f"and {len(changes) - CHANGES_SHOWN} more changes"]
        value = objective_text(result.objective) + _relative(result.objective, best.objective) * (rank > 1)
        rows.append((str(rank), [value, *changes]))
    if len(rows) < len(found.results):
        rows.append(("...", [f"and {len(found.results) - len(rows)} more; see results"]))
    return rows


def _changes(best: ResultRecord, other: ResultRecord, brief: bool) -> list[str]:
    """Tasks that make the same change are named together."""
    tasks: dict[str, list[str]] = {}
    for k in np.flatnonzero((best.support != other.support).any(axis=1)):
        tasks.setdefault(_change(best, best.support[k], other.support[k]), []).append(best.task_names[k])

    def where(names: list[str]) -> str:
        if len(names) == len(best.task_names):
            return " in all tasks" * (len(names) > 1)
        if brief and len(names) > CHANGES_SHOWN:
            return f" in {len(names)} tasks"
        return f" in task{'s' * (len(names) > 1)} {' + '.join(names)}"

    return [change + where(names) for change, names in tasks.items()]


def _change(best: ResultRecord, old: Array, new: Array) -> str:
    entering, leaving = (" + ".join(best.feature_names[j] for j in np.flatnonzero(m)) for m in (new & ~old, old & ~new))
    if entering and leaving:
        return f"{entering} for {leaving}"
    return f"with {entering}" if entering else f"without {leaving}"
