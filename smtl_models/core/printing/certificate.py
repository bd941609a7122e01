"""A certificate in words, as plain text and as HTML: what is proved about the candidate and its features."""

from collections.abc import Mapping

from smtl_models.core.printing.result import (
    MEANING,
    TASKS_SHOWN,
    bound_rows,
    feature_rows,
    posed,
    radius_rows,
    run_rows,
    shortened_list,
    study_sections,
)
from smtl_models.core.records import CertificateRecord
from smtl_models.text.columns import NOTHING, table_text
from smtl_models.text.layout import Rows, Section, as_html, as_text
from smtl_models.text.numbers import objective_text, percent

SIDES = {"candidate_only": "only in the candidate", "best_only": "only in the best"}


def certificate_text(certificate: CertificateRecord, brief: bool = True) -> str:
    return as_text(_certificate_sections(certificate, brief))


def certificate_html(certificate: CertificateRecord) -> str:
    return as_html(_certificate_sections(certificate, brief=True))


def candidates_text(certificates: Mapping[str, CertificateRecord], reasons: Mapping[str, str]) -> str:
    """A row for each candidate under one proof, and then why the others have no certificate."""
    rows = certificates.values()
    columns = {
        "candidate": list(certificates),
        "objective": [objective_text(row.objective) for row in rows],
        "gap": [percent(row.gap) for row in rows],
        "refitted": [NOTHING if row.refit_objective is None else objective_text(row.refit_objective) for row in rows],
        "proved": list(map(_proved, rows)),
    }
    refused = as_text([("Not certified", [(name, [reason]) for name, reason in reasons.items()])])
    return "\n\n".join(([table_text(columns, words=["proved"])] if rows else []) + [refused] * bool(reasons))


def _proved(certificate: CertificateRecord) -> str:
    if certificate.support_is_optimal:
        return "optimal" if certificate.is_optimal else "optimal features"
    if certificate.support_is_beaten:
        return "beaten features"
    return "only the gap" if certificate.assumed_big_m is None else "the gap, in the box"


def _certificate_sections(certificate: CertificateRecord, brief: bool) -> list[Section]:
    best = certificate.best
    improved = objective_text(best.objective) != objective_text(certificate.objective)
    if certificate.is_optimal:
        verdict = "the candidate is optimal, proved to within the requested gap"
    elif improved:
        verdict = "the candidate is not optimal: a better solution was found"
    else:
        verdict = "the candidate is not proved optimal, though nothing better was found"
    adjusted = best.settings.get("adjust")
    scored = (
        "with its best intercepts and adjusted coefficients" if adjusted else "the candidate, with its best intercepts"
    )
    facts = [
        ("objective", [f"{objective_text(certificate.objective)} ({scored})"]),
        *bound_rows(
            None if best.lower_bound is None else certificate.lower_bound, certificate.gap, certificate.assumed_big_m
        ),
        ("verdict", [verdict]),
        *_refit_rows(certificate),
        ("best found", [objective_text(best.objective), f"status {best.status} ({MEANING[best.status]})"]),
        *radius_rows(best, "the candidate" if certificate.radius else "the best solution found"),
        *run_rows(best),
    ]
    better = [("Selected features of the best solution found", feature_rows(best, brief))] if improved else []
    rows = [
        (task, shortened_list(items, brief))
        for task, items in _difference_rows(certificate, TASKS_SHOWN if brief else None)
    ]
    differing = [("Features that differ between the candidate and the best solution found", rows)] if rows else []
    return [*better, *differing, *study_sections(best, brief), (f"Certificate ({posed(best)})", facts)]


def _refit_rows(certificate: CertificateRecord) -> Rows:
    """No rows for a certificate from an earlier release, which did not look at the features."""
    if certificate.support_is_optimal is None:
        return []
    value, gap = certificate.refit_objective, certificate.refit_gap
    if value is None or gap is None:
        refitted = ["unknown: the run ended before the candidate was refitted"]
    else:
        refitted = [f"{objective_text(value)} (its features with their best coefficients)", f"gap {percent(gap)}"]
    return [("refitted", refitted), ("its features", [_support_verdict(certificate)])]


def _support_verdict(certificate: CertificateRecord) -> str:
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


def _difference_rows(certificate: CertificateRecord, most_tasks: int | None) -> Rows:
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
