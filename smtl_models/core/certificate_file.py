"""The certificate file: one JSON object with Certificate's field names and a ``certificate_format_version``.

Its ``best`` is a whole result file, with a version of its own.
"""

import math
from dataclasses import fields
from typing import Any

from smtl_models.core import result_file
from smtl_models.core.errors import InputError
from smtl_models.core.files import PathLike
from smtl_models.core.records import CertificateRecord, Differences
from smtl_models.core.result_file import plain, texts, typed_field

VERSION_FIELD = "certificate_format_version"
FORMAT_VERSION = 1


def to_document(certificate: CertificateRecord) -> dict[str, Any]:
    """The certificate as plain JSON values. A bound or gap that is not finite becomes null."""
    own = {field.name: plain(getattr(certificate, field.name)) for field in fields(certificate)}
    return {VERSION_FIELD: FORMAT_VERSION} | own | {"best": result_file.to_document(certificate.best)}


def read_fields(path: PathLike) -> dict[str, Any]:
    """The arguments of the Certificate that the file holds, with those of a Result under "best"."""
    document = result_file.read_document(path, "certificate")
    result_file.check_version(document, path, "certificate", VERSION_FIELD, FORMAT_VERSION)

    def optional(name: str, *kinds: type) -> Any:
        return typed_field(document, name, *kinds, optional=True)

    with result_file.reporting_damage(path, "certificate"):
        bound, gap = optional("lower_bound", int, float), optional("gap", int, float)
        best = typed_field(document, "best", dict)
        read = {
            "objective": typed_field(document, "objective", int, float),
            "lower_bound": -math.inf if bound is None else bound,
            "gap": math.inf if gap is None else gap,
            "is_optimal": typed_field(document, "is_optimal", bool),
            "differences": _differences(optional("differences", dict)),
            "radius": optional("radius", int),
        }
        read |= {name: optional(name, int, float) for name in ("assumed_big_m", "refit_objective", "refit_gap")}
        read |= {name: optional(name, bool) for name in ("support_is_optimal", "support_is_beaten")}
    if read["is_optimal"] and (bound is None or read["assumed_big_m"] is not None):
        raise InputError(f"{path} is a damaged certificate file: it claims optimality with no unconditional bound.")
    if read["refit_objective"] is not None and read["refit_gap"] is None:
        read["refit_gap"] = math.inf
    return read | {"best": result_file.fields_of(best, f"The field 'best' of {path}")}


def _differences(by_task: dict[str, Any] | None) -> Differences | None:
    if by_task is None:
        return None
    return {
        task: {side: texts("differences", sides[side]) for side in ("candidate_only", "best_only")}
        for task, sides in by_task.items()
    }
