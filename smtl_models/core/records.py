"""The fields of each kind of answer, without methods.

The code that prints, saves or predicts from an answer takes one of these records. The public class inherits the fields,
says what they mean, and has methods that call that code. So imports run from class to code to record, and never back.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from smtl_models.core.new_task_model import NewTaskModel
from smtl_models.core.status import Status, Step
from smtl_models.core.tables.factors import Factor
from smtl_models.core.validate import Array

Differences = dict[str, dict[str, tuple[str, ...]]]


@dataclass(frozen=True, eq=False, repr=False)
class ResultRecord:
    """The fields of a `Result`."""

    coef: Array
    intercept: Array
    support: Array
    objective: float
    lower_bound: float | None
    gap: float | None
    status: Status
    assumed_big_m: float | None
    solver: str
    runtime: float
    history: tuple[Step, ...]
    feature_names: tuple[str, ...]
    task_names: tuple[str, ...]
    task_column: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    reason: str | None = None
    notes: tuple[str, ...] = ()
    statistics: dict[str, Any] = field(default_factory=dict)
    factors: tuple[Factor, ...] = ()
    pairs: tuple[tuple[str, str], ...] = ()
    weighted: bool = False
    standardized_coef: Array | None = None
    radius: int | None = None
    new_task: NewTaskModel | None = None


@dataclass(frozen=True, eq=False, repr=False)
class CertificateRecord:
    """The fields of a `Certificate`."""

    objective: float
    lower_bound: float
    gap: float
    assumed_big_m: float | None
    is_optimal: bool
    best: ResultRecord
    _: KW_ONLY
    refit_objective: float | None = None
    refit_gap: float | None = None
    support_is_optimal: bool | None = None
    support_is_beaten: bool | None = None
    differences: Differences | None = None
    radius: int | None = None


@dataclass(frozen=True, eq=False, repr=False)
class AlternativesRecord:
    """The fields of `Alternatives`."""

    results: Sequence[ResultRecord]
    complete: bool
    lower_bound: float
    within: float
    status: str
    runtime: float
