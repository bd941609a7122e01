"""The seeded search for a problem that shows a fault."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

from smtl_models.core.problem import Problem
from smtl_models.solvers.checking.families import drawn_problems
from smtl_models.solvers.checking.problems import method_of
from smtl_models.solvers.checking.tree import UnsolvedError
from smtl_models.solvers.checking.trial import Trial

PATIENCE = 4  # problems drawn for each that is asked for, since a declined one does not count


@dataclass(eq=False)
class Draws:
    """The ``trials`` of a search, and their ``kinds`` of data. ``unsolved`` counts models that gave no answer."""

    seed: int
    trials: list[Trial] = field(default_factory=list)
    kinds: list[str] = field(default_factory=list)
    unsolved: int = 0


def search(run: Callable[[Problem], Trial], designed: Sequence[Trial], draws: int, seed: int) -> Draws:
    """Try ``draws`` problems of the methods that the formulation took in the ``designed`` trials.

    It ends at a value that is too high, or at an error. It goes on past one that is too low, since whoever hears of a
    relaxation will use it as a bound.
    """
    found, taken = Draws(seed), [trial.problem for trial in designed if trial.verdict != "declined"]
    if not taken or any(map(_decisive, designed)):
        return found
    methods, box = list(dict.fromkeys(map(method_of, taken))), taken[0].big_m
    for kind, problem in islice(drawn_problems(methods, seed), PATIENCE * draws):
        trial = run(replace(problem, big_m=box))
        if isinstance(trial.error, UnsolvedError):  # on data this hard, that may be Clarabel's failure
            found.unsolved += 1
        elif trial.verdict != "declined":
            found.trials.append(trial)
            found.kinds.append(kind)
            if _decisive(trial):
                break
        if len(found.trials) + found.unsolved == draws:
            break
    return found


def _decisive(trial: Trial) -> bool:
    return trial.verdict in ("cuts_off", "error")
