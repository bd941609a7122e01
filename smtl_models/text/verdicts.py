"""What is proved about a solution's features, apart from the gap."""

from __future__ import annotations

from typing import TYPE_CHECKING

from smtl_models.text.layout import Rows

if TYPE_CHECKING:
    from smtl_models.core.result import Result
    from smtl_models.solvers.certificate import Certificate

SIDES = {"candidate_only": "only in the candidate", "best_only": "only in the best"}


def support_verdict(certificate: Certificate) -> str:
    """A difference from the best solution is called a fault only where that was proved."""
    if certificate.support_is_optimal:
        verdict = "optimal, proved to within the requested gap"
        verdict += "" if certificate.is_optimal else ": only the coefficients fall short"
        return verdict + "; the best solution's are as good, within that gap" * bool(certificate.differences)
    if certificate.support_is_beaten:
        return "not optimal: no coefficients on them match the best solution found"
    if certificate.differences:
        return "not proved optimal, nor proved worse than the best solution's by more than the requested gap"
    if certificate.best.status == "optimal_in_box":
        return "the same as the best solution's, which is proved only inside the assumed box"
    return "not proved optimal, though no better ones were found"


def radius_rows(result: Result, subject: str) -> Rows:
    """No row where the whole gap is closed, which says more."""
    if result.radius is None or result.status == "optimal":
        return []
    features = "1 new feature" if result.radius == 1 else f"{result.radius} new features"
    where = " into each task, even in all tasks at once," if len(result.task_names) > 1 else ""
    claim = f"{result.radius}: bringing up to {features}{where} and dropping any cannot improve {subject}"
    return [("radius", [f"{claim} (by over 1e-8 of its objective). A larger change still might."])]


def difference_rows(certificate: Certificate, most_tasks: int | None) -> Rows:
    """A row for each side of each task that differs; or one such pair, if all tasks differ alike."""
    by_task = list((certificate.differences or {}).items())
    if len(by_task) == len(certificate.best.task_names) > 1 and all(sides == by_task[0][1] for _, sides in by_task):
        by_task = [("every task", by_task[0][1])]
    rows: Rows = []
    for task, sides in by_task[:most_tasks]:
        filled = [(SIDES[side], features) for side, features in sides.items() if features]
        rows += [
            ("" if at else task, [f"{words}: {first}", *rest]) for at, (words, (first, *rest)) in enumerate(filled)
        ]
    if hidden := len(by_task) - len(by_task[:most_tasks]):
        rows.append(("...", [f"and {hidden} more tasks; see differences"]))
    return rows
