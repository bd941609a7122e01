"""Real data, standardised. A file has the columns `task` and `y`, or targets named `y_*`, or only `y`."""

import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import smtl_models as sm
from smtl_models.data import load_tecator
from suites.harness import BRIEF, Options, Report, Row, agreeing, fastest, in_fresh_process, outcome, race, timed_solve

# The file, its first so many tasks, the problem, and the gap asked for.
CASES = [
    ("tecator", 3, {"s": 4, "alpha": 1e-3, "delta": 0.01}, 1e-4),
    ("wine_quality", 2, {"s": 5, "alpha": 1e-3, "delta": 0.01}, 1e-4),
    ("sarcos", 7, {"s": 5, "alpha": 1e-3, "delta": 0.01}, 1e-4),
    ("parkinsons", 8, {"s": 4, "alpha": 1e-3, "delta": 0.02}, 1e-4),
    ("yeast", 4, {"s": 4, "alpha": 1e-2, "delta": 0.02}, 1e-4),
    ("corn_m5", 4, {"s": 3, "alpha": 1e-3, "delta": 0.01}, 1e-4),
    ("tecator", 3, {"s": 4, "common_support": True}, 1e-4),
    ("yeast", 4, {"s": 4, "common_support": True}, 1e-4),
    ("sarcos", 7, {"s": 5, "common_support": True}, 1e-4),
    ("parkinsons", 42, {"s": 3, "alpha": 1e-3, "delta": 0.02}, 1e-4),
    ("school", 139, {"s": 3, "alpha": 1e-3, "delta": 0.02}, 1e-4),
    ("tecator", 3, {"s": 6, "alpha": 1e-3, "delta": 0.01}, 1e-2),
    ("tecator", 3, {"s": 6, "alpha": 1e-3, "delta": 0.01}, 1e-4),
    ("yeast", 4, {"s": 6, "alpha": 1e-3, "delta": 0.01}, 1e-2),
    ("yeast", 4, {"s": 6, "alpha": 1e-3, "delta": 0.01}, 1e-4),
    ("tecator", 3, {"s": 4, "alpha": 1e-3, "delta": 0.01, "lam": 0.01}, 1e-4),
]
RULE_CASES = 9  # the first so many
RULE_SECONDS = 30
MULTI_LABEL = ("tecator", "corn_m5", "yeast", "liver_toxicity", "sarcos")


def load(name: str, folder: Path | None, count: int | None = None) -> sm.Tasks | None:
    """The first ``count`` tasks, or None if the file is not there."""
    if name == "tecator":
        return load_tecator()
    if folder is None or not (folder / f"{name}.csv").is_file():
        print(f"Skipping {name}.csv: give the folder that holds it with --data.", file=sys.stderr)
        return None
    frame = pd.read_csv(folder / f"{name}.csv")
    if "task" in frame:
        return sm.Tasks.from_frame(frame[frame.task.isin(sorted(frame.task.unique())[:count])], "y", "task")
    targets = [column for column in frame if column.startswith("y_")] or ["y"]
    return sm.Tasks.from_frame(frame, targets[:count], ignore=targets)


def proofs(options: Options) -> Report:
    """`auto` in a fresh process, so its time includes loading the compiled kernels, and the heuristic's excess."""
    rows = []
    for name, count, settings, gap in CASES[:1] if options.quick else CASES:
        if (tasks := load(name, options.data, count)) is not None:
            problem = sm.Problem(tasks, standardize=True, **settings)
            exact, quick = in_fresh_process(_prove, problem, gap), timed_solve(problem, "heuristic")
            agreeing(pd.DataFrame([exact, quick]))
            case = _case(name, count, settings)
            excess = max(quick["objective"] / exact["objective"] - 1, 0.0)
            rows.append(exact | {"case": case, "asked": f"{gap:.2%}", "heuristic above": f"{excess:.2%}"})
    runs = pd.DataFrame(rows)
    table = runs.assign(objective=runs.objective.map("{:.7g}".format), gap=runs.gap.map("{:.3%}".format))
    return Report(runs, table[["case", "asked", "chosen", "objective", "gap", "seconds", "peak MB", "heuristic above"]])


def _prove(problem: sm.Problem, gap: float) -> Row:
    return timed_solve(problem, "auto", gap=gap)


def _case(name: str, count: int, settings: Row) -> str:
    return f"{name}, K = {count}, " + ", ".join(f"{key} = {value}" for key, value in settings.items())


def rules(options: Options) -> Report:
    """What a rule costs `auto`: its seconds to a proof as a multiple of the plain problem's."""
    runs, table = [], []
    for name, count, settings, gap in CASES[: 1 if options.quick else RULE_CASES]:
        if (tasks := load(name, options.data, count)) is None:
            continue
        plain = sm.Problem(tasks, standardize=True, **settings | ({"s": 2} if options.quick else {}))
        line = {"case": _case(name, count, settings | {"s": plain.s})}
        timed = {rule: _proof(problem, gap, line, rule) for rule, problem in _with_each_rule(plain, gap).items()}
        for rule, run in timed.items():
            comparable = rule != "plain" and all(each.status.eq("optimal").all() for each in (run, timed["plain"]))
            line[rule] = f"{run.seconds.item() / timed['plain'].seconds.item():.2f}x" if comparable else outcome(run)
        runs += timed.values()
        table.append(line)
    return Report(pd.concat(runs, ignore_index=True), pd.DataFrame(table))


def _with_each_rule(plain: sm.Problem, gap: float) -> dict[str, sm.Problem]:
    """So that the answer changes, the optimum's most used feature is excluded, and its least used one is brought in."""
    uses = sm.solve(plain, gap=gap, time_limit=RULE_SECONDS, threads=1).support.sum(axis=0)
    most, least = [int(uses.argmax())], [int(uses.argmin())]
    given = {"adjust": least, "require": least, "exclude": most, "positive": True}
    return {"plain": plain} | {rule: replace(plain, **{rule: value}) for rule, value in given.items()}


def _proof(problem: sm.Problem, gap: float, place: Row, rule: str) -> pd.DataFrame:
    def run() -> pd.DataFrame:
        return race(problem, ["auto"], place, gap, time_limit=RULE_SECONDS).assign(solver=rule)

    first = run()
    return min([first, run(), run()], key=lambda each: each.seconds.item()) if first.seconds.item() < BRIEF else first


def beside_abess(options: Options) -> Report | str:
    """Common support on all targets. Both start from the same standardised arrays; abess's support is refitted."""
    if not find_spec("abess"):
        return "abess is not installed"
    from abess import MultiTaskRegression

    runs, table = [], []
    for name in MULTI_LABEL[:1] if options.quick else MULTI_LABEL:
        if (tasks := load(name, options.data)) is None:
            continue
        data = sm.Problem(tasks, 1, standardize=True).data
        X, Y = data.X[0], np.column_stack(data.y)
        for s in (4, 10):
            seconds, model = fastest(lambda s=s, X=X, Y=Y: MultiTaskRegression(support_size=[s]).fit(X, Y))
            chosen = np.asarray(model.coef_).reshape(X.shape[1], -1).any(axis=1)
            theirs = np.mean((Y - X[:, chosen] @ np.linalg.lstsq(X[:, chosen], Y)[0]) ** 2, axis=0).sum()
            line = {"case": f"{name}, s = {s}", "abess": f"{theirs:.5g}", "abess ms": 1000 * seconds}
            runs.append({"case": line["case"], "solver": "abess", "seconds": seconds, "objective": theirs})
            for effort in (0, 1):
                ours, result = fastest(lambda s=s, X=X, Y=Y, effort=effort: _common(X, Y, s, effort))
                line |= {
                    f"effort {effort}": f"{result.objective:.5g}",
                    f"effort {effort} time": f"{ours / seconds:.2g}x",
                }
                runs.append(
                    {"case": line["case"], "solver": f"effort {effort}", "seconds": ours, "objective": result.objective}
                )
            table.append(line)
    return Report(pd.DataFrame(runs), pd.DataFrame(table))


def _common(X: np.ndarray, Y: np.ndarray, s: int, effort: int) -> sm.Result:
    return sm.solve(sm.Problem(sm.Tasks.from_arrays(X, Y), s, common_support=True), "heuristic", effort=effort)
