"""A result in words, as plain text and as HTML. Both are made from the same sections."""

from typing import Any

import numpy as np

from smtl_models.core.records import ResultRecord
from smtl_models.text.layout import Rows, Section, as_html, as_text
from smtl_models.text.numbers import objective_text, percent

TASKS_SHOWN = 20  # in a brief summary
FEATURES_SHOWN = 12

MEANING = {
    "optimal": "proved to within the requested gap",
    "optimal_in_box": "proved only inside an assumed box",
    "time_limit": "time ran out; this is the best solution found",
    "interrupted": "stopped early; this is the best solution found",
    "feasible": "not proved optimal",
}
SWITCHES = {
    ("common_support", True): "common support",
    ("standardize", True): "standardised",
    ("fit_intercept", False): "no intercepts",
}
RULE_LABELS = {
    "adjust": "adjusted for",
    "require": "required",
    "exclude": "excluded",
    "positive": "positive or zero",
    "negative": "negative or zero",
}


def result_text(result: ResultRecord, brief: bool = True) -> str:
    """``brief`` cuts long lists of tasks and features short."""
    return as_text(_result_sections(result, brief))


def result_html(result: ResultRecord) -> str:
    return as_html(_result_sections(result, brief=True))


def _result_sections(result: ResultRecord, brief: bool) -> list[Section]:
    facts = [
        ("objective", [objective_text(result.objective)]),
        *bound_rows(result.lower_bound, result.gap, result.assumed_big_m),
        ("status", [f"{result.status} ({MEANING[result.status]})"]),
        *radius_rows(result, "this solution"),
        *run_rows(result),
    ]
    return [
        (f"Selected features ({posed(result)})", feature_rows(result, brief)),
        *study_sections(result, brief),
        ("Result", facts),
    ]


def posed(result: ResultRecord) -> str:
    given = result.settings
    parts = [f"K = {len(result.task_names)}", f"p = {len(result.feature_names)}"]
    parts += [f"{name} = {given[name]}" for name in ("s", "alpha", "lam", "delta", "big_m") if given.get(name)]
    parts += ["s = 0"] * (given.get("s") == 0)
    parts += [words for (name, value), words in SWITCHES.items() if given.get(name) is value]
    return ", ".join(parts + ["weighted"] * result.weighted)


def study_sections(result: ResultRecord, brief: bool) -> list[Section]:
    """The rules on single features, the reference levels and the rule for a new task; no section without any."""
    rows: Rows = []
    for rule, label in RULE_LABELS.items():
        given = result.settings.get(rule)
        if isinstance(given, dict):
            by_task = [(label, [f"in {task}: {first}", *rest]) for task, (first, *rest) in _filled(given)]
            hidden = [(label, [f"and in {len(by_task) - TASKS_SHOWN} more tasks"])]
            rows += by_task[:TASKS_SHOWN] + hidden if brief and len(by_task) > TASKS_SHOWN else by_task
        elif given:
            every = "every feature" + " that is not adjusted for" * bool(result.settings.get("adjust"))
            rows.append((label, [every] if given is True else _texts(given)))
    if result.factors:
        rows.append(("reference levels", [f"{factor.name}={factor.reference}" for factor in result.factors]))
    if result.new_task is not None:
        rows.append(("a new task", [f"is predicted by the {result.new_task.rule} of the tasks' models"]))
    return [("Study", [(label, shortened_list(items, brief)) for label, items in rows])] if rows else []


def _filled(by_task: dict[str, Any]) -> list[tuple[str, list[str]]]:
    return [(task, _texts(names)) for task, names in by_task.items() if names]


def _texts(names: Any) -> list[str]:
    """Settings may come from a file, so they may hold anything."""
    return list(map(str, names if isinstance(names, list | tuple) else [names]))


def shortened_list(items: list[str], brief: bool) -> list[str]:
    hidden = len(items) - FEATURES_SHOWN
    return [*items[:FEATURES_SHOWN], f"and {hidden} more"] if brief and hidden > 0 else items


def bound_rows(bound: float | None, gap: float | None, box: float | None) -> Rows:
    if bound is None or gap is None:
        return [("lower bound", ["none, so the gap is unknown"])]
    rows = [("lower bound", [objective_text(bound)]), ("gap", [percent(gap)])]
    if box is not None:
        caveat = (
            f"the bound holds only if every coefficient is at most {box:.6g} in size (in the objective's units). "
            "That was assumed, not proved: a better solution with larger coefficients may exist."
        )
        rows.append(("assumed box", [caveat]))
    return rows


def radius_rows(result: ResultRecord, subject: str) -> Rows:
    """No row where the whole gap is closed, which says more."""
    if result.radius is None or result.status == "optimal":
        return []
    features = "1 new feature" if result.radius == 1 else f"{result.radius} new features"
    where = " into each task, even in all tasks at once," if len(result.task_names) > 1 else ""
    claim = f"{result.radius}: bringing up to {features}{where} and dropping any cannot improve {subject}"
    return [("radius", [f"{claim} (by over 1e-8 of its objective). A larger change still might."])]


def run_rows(result: ResultRecord) -> Rows:
    rows = [("solver", [result.solver, f"{result.runtime:.2f} s"])]
    if result.reason:
        rows.append(("why", [result.reason]))
    return rows + [("note", [note]) for note in result.notes]


def adjusted_features(result: ResultRecord) -> set[str]:
    indicators = {factor.name: factor.features for factor in result.factors}
    named = _texts(result.settings.get("adjust") or [])
    return {feature for name in named for feature in indicators.get(name, [name])}


def feature_rows(result: ResultRecord, brief: bool) -> Rows:
    """Each task's selected features, and after them what is in every model."""
    adjusted = adjusted_features(result)
    rows = []
    for k, task in enumerate(result.task_names[: TASKS_SHOWN if brief else None]):
        terms = {result.feature_names[j]: result.coef[k, j] for j in np.flatnonzero(result.support[k])}
        selected = [f"{name} ({value:.4g})" for name, value in terms.items() if name not in adjusted]
        always = [f"{name} ({value:.4g})" for name, value in terms.items() if name in adjusted]
        intercept = [f"intercept {result.intercept[k]:.4g}"] if result.intercept[k] else []
        rows.append((task, (shortened_list(selected, brief) or ["no features"]) + ([] if always else intercept)))
        if always:
            rows.append(("", shortened_list([f"adjusted: {always[0]}", *always[1:]], brief) + intercept))
    if hidden := brief * max(0, len(result.task_names) - TASKS_SHOWN):
        rows.append(("...", [f"and {hidden} more tasks; see to_frame()"]))
    return rows
