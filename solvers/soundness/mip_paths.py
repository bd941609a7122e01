"""The paths of a MIP solver on which nothing else can hide its bound."""

from collections.abc import Callable
from typing import Any

import numpy as np

import smtl_models as sm
from smtl_models.exchange.origin import Compiled, compile_model
from smtl_models.solvers.mip import safeguards, supervision
from smtl_models.solvers.mip.user_models import run as model_run
from soundness.mip_models import CONIC
from soundness.runs import Run


def _in_this_process(search: sm.Search, job: Callable[..., Any], *arguments: Any, **_: Any) -> Any:
    return job(search, *arguments)


# No problem is small enough to hand over, and no heuristic tests the bound. With no worker, the patches reach the job.
ALONE = [
    (safeguards, "FEW_SUPPORTS", 0),
    *((module, "run_isolated", _in_this_process) for module in (supervision, model_run)),
    *((module, "try_to_refute", lambda *_, **__: None) for module in (supervision, model_run)),
]
MODEL_PATHS = (*CONIC, "attached")
MIP_PATHS = dict.fromkeys(("engine alone", *MODEL_PATHS), ALONE)


def model_for(problem: sm.Problem, run: Run) -> Compiled | None:
    """The model that the run solves as it is written, if any. "attached" is a built-in one taken as a user's."""
    if run.path not in MODEL_PATHS:
        return None
    if run.path in CONIC:
        model = CONIC[run.path](problem, np.random.default_rng(run.model["seed"]))
    else:
        model = sm.formulate(problem, **run.model, start=problem.rules.required)
    return compile_model(sm.attach(model, problem))
