"""Sparse multi-task regression with optimality certificates.

The names in ``__all__`` are the public interface. Each loads its module on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from smtl_models.api.alternatives import alternatives
    from smtl_models.api.attach import attach
    from smtl_models.api.certify import certify
    from smtl_models.api.check_formulation import check_formulation
    from smtl_models.api.compare import compare
    from smtl_models.api.describe import describe
    from smtl_models.api.formulate import export, formulate
    from smtl_models.api.necessity import necessity
    from smtl_models.api.solve import solve
    from smtl_models.api.summarize import summarize
    from smtl_models.core.alternatives import Alternatives
    from smtl_models.core.certificate import Certificate
    from smtl_models.core.errors import DataWarning, InputError, SolverError
    from smtl_models.core.problem import Problem
    from smtl_models.core.result import Result
    from smtl_models.core.status import Status
    from smtl_models.core.tasks import Tasks
    from smtl_models.data.read import read_tasks
    from smtl_models.exchange.solution_file import read_solution
    from smtl_models.formulations.catalogue import register_formulation
    from smtl_models.learn.estimator import SparseMultiTaskRegressor
    from smtl_models.learn.tuning import SparseMultiTaskRegressorCV
    from smtl_models.solvers.registry import available_solvers, register_solver
    from smtl_models.solvers.search import Search

__version__ = "0.2.0"

__all__ = [
    "Alternatives",
    "Certificate",
    "DataWarning",
    "InputError",
    "Problem",
    "Result",
    "Search",
    "SolverError",
    "SparseMultiTaskRegressor",
    "SparseMultiTaskRegressorCV",
    "Status",
    "Tasks",
    "alternatives",
    "attach",
    "available_solvers",
    "certify",
    "check_formulation",
    "compare",
    "describe",
    "export",
    "formulate",
    "necessity",
    "read_solution",
    "read_tasks",
    "register_formulation",
    "register_solver",
    "solve",
    "summarize",
]

_HOMES = {
    "core.errors": ("DataWarning", "InputError", "SolverError"),
    "core.problem": ("Problem",),
    "core.result": ("Result",),
    "core.status": ("Status",),
    "core.tasks": ("Tasks",),
    "data.read": ("read_tasks",),
    "exchange.solution_file": ("read_solution",),
    "learn.estimator": ("SparseMultiTaskRegressor",),
    "learn.tuning": ("SparseMultiTaskRegressorCV",),
    "core.certificate": ("Certificate",),
    "core.alternatives": ("Alternatives",),
    "api.certify": ("certify",),
    "api.alternatives": ("alternatives",),
    "api.necessity": ("necessity",),
    "api.compare": ("compare",),
    "api.summarize": ("summarize",),
    "api.attach": ("attach",),
    "api.describe": ("describe",),
    "api.check_formulation": ("check_formulation",),
    "formulations.catalogue": ("register_formulation",),
    "api.formulate": ("export", "formulate"),
    "solvers.registry": ("available_solvers", "register_solver"),
    "solvers.search": ("Search",),
    "api.solve": ("solve",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
