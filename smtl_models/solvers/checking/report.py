"""What `check_formulation` found, and its printout."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from smtl_models.core.problem import Problem, settings
from smtl_models.core.validate import Array
from smtl_models.solvers.checking.counterexamples import Draws
from smtl_models.solvers.checking.problems import HUGE, METHODS, method_of
from smtl_models.solvers.checking.shrinking import DEFAULTS
from smtl_models.solvers.checking.trial import WORST_FIRST, Trial, Verdict
from smtl_models.text.description import counted, wrapped

SHORT: dict[Verdict, str] = {
    "cuts_off": "cuts off the optimum",
    "error": "fails",
    "relaxation": "too low",
    "wrong_solution": "right value, wrong solution",
    "exact": "agreed",
    "declined": "declined",
}
HEADLINES: dict[Verdict, str] = {
    "cuts_off": "cuts off the optimum: its value can be too high, so it is no lower bound.",
    "error": "fails: it raises an error, or its model cannot be solved. (To decline a problem, raise InputError.)",
    "relaxation": "may be a relaxation: its value can be below the optimum, and was never above it in {tried}. "
    "That does not prove it a lower bound.",
    "wrong_solution": "had the right value in {tried}, but its beta and z do not always attain that value.",
    "exact": "showed no fault in {tried}. That is evidence, not a proof: it may fail on other data.",
    "declined": "declined every problem, so nothing was checked.",
}
LABEL_WIDTH = 15


@dataclass(frozen=True, eq=False, repr=False)
class FormulationCheck:
    """``trials`` decide the verdict, and ``smallest`` is the worst of them, shrunk. ``option_trials`` do not count."""

    name: str
    trials: tuple[Trial, ...]
    smallest: Trial | None
    option_trials: dict[str, Trial]
    draws: Draws | None = None  # None if the problems were the user's
    own_objective: bool = False

    @property
    def verdict(self) -> Verdict:
        """The worst outcome: "cuts_off", "error", "relaxation", "wrong_solution" or "exact"; or "declined" for all."""
        return worst(self.trials)

    @property
    def ok(self) -> bool:
        """Whether the formulation took some problem, and showed no fault on any. It is not a proof."""
        return self.verdict == "exact"

    @property
    def counterexample(self) -> Problem | None:
        """The smallest problem found that shows the verdict; None if there is no fault."""
        return None if self.smallest is None else self.smallest.problem

    @property
    def methods(self) -> dict[str, Verdict]:
        """The worst outcome for each method."""
        return {method: worst(trials) for method, trials in self._by_method().items()}

    @property
    def options(self) -> dict[str, Verdict]:
        """The outcome for each further option of a Problem. They are tried only if the formulation is ok."""
        return {option: trial.verdict for option, trial in self.option_trials.items()}

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        headline = HEADLINES[self.verdict].format(tried=counted(len(self._taken()), "small problem"))
        blocks = [wrapped(f"{self.name} {headline}")]
        blocks.append([line for method, trials in self._by_method().items() for line in _row(method, _tally(trials))])
        if reasons := dict.fromkeys(trial.reason for trial in self.trials if trial.verdict == "declined"):
            blocks[-1] += _row("declined for", " ".join(list(reasons)[:3]))
        if self._taken():
            blocks.append(self._tried_lines())
        if self.smallest is not None:
            blocks.append(_counterexample(self.smallest))
        if self.option_trials:
            blocks.append(self._option_lines())
        return "\n\n".join("\n".join(block) for block in blocks)

    def _taken(self) -> list[Trial]:
        return [trial for trial in self.trials if trial.verdict != "declined"]

    def _tried_lines(self) -> list[str]:
        taken, draws, lines = self._taken(), self.draws, ["What was tried"]
        if draws is None:
            lines += _row("given", counted(len(taken), "problem"))
        else:
            lines += _row("designed", counted(len(taken) - len(draws.trials), "problem"))
            kinds = ", ".join(f"{kind} ({number})" for kind, number in Counter(draws.kinds).items())
            lines += _row("drawn", f"{len(draws.trials)} from seed {draws.seed}: {kinds}" if kinds else "none")
            if draws.unsolved:
                lines += _row("no answer", f"{draws.unsolved} more, which Clarabel could not solve")
        K, p = np.max([trial.problem.shape for trial in taken], axis=0).tolist()
        sizes = f"at most {counted(K, 'task')} and {counted(p, 'feature')}"
        if largest := [np.abs(trial.optimum.beta).max() for trial in taken if trial.optimum is not None]:
            sizes += f", with coefficients up to {max(largest):.3g}"
        against = "your objective" if self.own_objective else "the Problem's objective"
        return lines + _row("sizes", sizes) + _row("against", f"the least value of {against} over all supports")

    def _by_method(self) -> dict[str, list[Trial]]:
        groups = {method: [each for each in self.trials if method_of(each.problem) == method] for method in METHODS}
        return {method: trials for method, trials in groups.items() if trials}

    def _option_lines(self) -> list[str]:
        lines, found = ["Further options, which do not count toward the verdict"], self.options
        for label, verdicts in (
            ("agreed once", ["exact"]),
            ("declined", ["declined"]),
            ("NOT honoured", WORST_FIRST[:4]),
        ):
            if options := [option for option, verdict in found.items() if verdict in verdicts]:
                lines += _row(label, ", ".join(options))
        if found.get("other units") == "cuts_off":
            lines += _row("", f"With y in units that need coefficients near {HUGE:,.0f}, it cuts off the optimum.")
            lines += _row("", "A fixed M does that: it is right only for data of a known scale.")
        return lines


def worst(trials: Iterable[Trial]) -> Verdict:
    return min((trial.verdict for trial in trials), key=WORST_FIRST.index)


def _tally(trials: list[Trial]) -> str:
    verdicts = [trial.verdict for trial in trials]
    return ", ".join(f"{SHORT[each]} ({verdicts.count(each)})" for each in WORST_FIRST if each in verdicts)


def _counterexample(trial: Trial) -> list[str]:
    problem, (K, p) = trial.problem, trial.problem.shape
    given = [f"{name}={value!r}" for name, value in settings(problem).items() if value != DEFAULTS.get(name)]
    rows = " + ".join(map(str, problem.tasks.n_samples))
    lines = ["The smallest problem that shows it (.counterexample)"]
    lines += _row("problem", ", ".join([counted(K, "task"), counted(p, "feature"), f"{rows} rows", *given]))
    if trial.optimum is not None and trial.verdict != "error":
        lines += _row("optimum", _solution(trial.optimum.objective, trial.optimum.support, trial.optimum.beta))
        point = trial.point
        lines += _row("model", "infeasible" if point is None else _solution(point.value, point.z, point.beta))
    return lines + _row("why", trial.reason)


def _solution(value: float, z: Array, beta: Array | None) -> str:
    def rows(values: Array) -> str:
        shown = np.where(np.abs(values) > 1e-6 * max(np.abs(values).max(), 1e-3), values, 0.0)
        return "[" + "; ".join(" ".join(f"{each:.4g}" for each in row) for row in shown) + "]"

    return f"{value:.6g} at z = {rows(z.astype(float))}" + ("" if beta is None else f", beta = {rows(beta)}")


def _row(label: str, text: str) -> list[str]:
    first, *rest = wrapped(text, LABEL_WIDTH + 2) or [""]
    return [f"  {label:<{LABEL_WIDTH}}{first.lstrip()}", *rest]
