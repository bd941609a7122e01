"""`check_formulation`: whether a formulation's models have the optima of their problems."""

from collections.abc import Iterable
from functools import partial

from smtl_models.api.formulate import formulate
from smtl_models.core.errors import InputError
from smtl_models.core.problem import Problem
from smtl_models.core.validate import whole_number
from smtl_models.exchange.origin import is_model
from smtl_models.formulations.catalogue import Builder, builder_of
from smtl_models.solvers.checking.counterexamples import search
from smtl_models.solvers.checking.problems import method_problems, option_problems, with_wide_box
from smtl_models.solvers.checking.reference import Objective
from smtl_models.solvers.checking.report import FormulationCheck, worst
from smtl_models.solvers.checking.shrinking import shrunk, size
from smtl_models.solvers.checking.trial import Trial, run_trial
from smtl_models.solvers.mip.safeguards import is_small

MAX_COEFFICIENTS = 30  # K p, in a problem of the user's


def check_formulation(
    formulation: str | Builder,
    *,
    problems: Problem | Iterable[Problem] | None = None,
    seed: int = 0,
    draws: int = 84,
    objective: Objective | None = None,
) -> FormulationCheck:
    """Solve a formulation's models of small problems, and hold each against an exhaustive search.

    ``formulation`` is a built-in or registered name, or a function from a Problem to a Pyomo or CVXPY model. It may
    decline a problem by raising InputError or NotImplementedError; any other error is a fault. Designed problems of all
    six methods come first. Then a search for a counterexample tries up to ``draws`` random ones from ``seed``, with
    hard data such as decoys and suppressors. Your own ``problems`` replace both. No optional solver is needed.

    For a model with another loss, ``objective(problem, beta)`` returns what it should minimise, as a convex CVXPY
    expression in the (K, p) variable ``beta``. That includes any ridge and Bbar terms; Zbar is added to it.

    The report prints its findings and what was tried. ``ok`` says that no fault was found, which is not a proof.
    ``verdict`` names the worst outcome, and ``counterexample`` is the smallest Problem found that shows it.
    """
    name, build = _named(formulation)
    seed, draws = whole_number("seed", seed), whole_number("draws", draws)
    if objective is not None and not callable(objective):
        raise InputError(f"objective must be a function of a Problem and beta, got a {type(objective).__name__}.")
    run = partial(run_trial, build, objective=objective)
    trials = list(map(run, method_problems(seed) if problems is None else _given(problems)))
    if problems is None and worst(trials) == "declined":
        boxed = [run(with_wide_box(trial.problem)) for trial in trials]
        trials = trials if worst(boxed) == "declined" else boxed
    drawn = search(run, trials, draws, seed) if problems is None else None
    trials += drawn.trials if drawn else []
    verdict = worst(trials)
    first = min((trial for trial in trials if trial.verdict == verdict), key=lambda trial: size(trial.problem))
    options: dict[str, Trial] = {}
    if verdict == "exact" and problems is None:
        like = next(trial.problem for trial in trials if trial.verdict == "exact")
        options = {option: run(problem) for option, problem in option_problems(like, seed).items()}
    smallest = shrunk(first, run) if first.faulty else None
    return FormulationCheck(name, tuple(trials), smallest, options, drawn, objective is not None)


def _named(formulation: str | Builder) -> tuple[str, Builder]:
    if isinstance(formulation, str):
        return repr(formulation), builder_of(formulation) or partial(formulate, formulation=formulation)
    if is_model(formulation) or not callable(formulation):
        raise InputError(
            "check_formulation needs a formulation's name, or a function that builds the model of any Problem, "
            f"got a {type(formulation).__name__}."
        )
    name = getattr(formulation, "__name__", "")
    return repr(name) if name.isidentifier() else "The formulation", formulation


def _given(problems: Problem | Iterable[Problem]) -> list[Problem]:
    given = list(problems) if isinstance(problems, Iterable) else [problems]
    if not given or not all(isinstance(problem, Problem) for problem in given):
        raise InputError("problems must be a Problem, or a list of one or more.")
    for i, problem in enumerate(given):
        K, p = problem.shape
        if K * p > MAX_COEFFICIENTS or not is_small(problem):
            raise InputError(
                f"problems[{i}] is too large for an exhaustive search, with {K} x {p} coefficients and s = "
                f"{problem.s}. Use at most {MAX_COEFFICIENTS} coefficients and a small s."
            )
    return given
