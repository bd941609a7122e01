"""A record of what programs can rely on, taken through the public interface alone.

To pin a release, run this with that release first on the path, and commit the new file. Never edit a record.

    python tests/public_surface.py tests/fixtures/releases/VERSION-COMMIT.json

Names that are only accepted, and listed nowhere, are found by trying those in `CHOICES` and `SOLVER_OPTIONS`.
A release that adds such names adds them there first.
"""

import contextlib
import enum
import inspect
import itertools
import json
import sys
import tempfile
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
from command_line import app, smtl
from typer.main import get_command

import smtl_models as sm

MODULES = ("", ".data", ".data.simulate", ".learn", ".report.plots")
# Attributes that the manual does not name are internal. Of a Search it names these, and the rest serve our own solvers.
OF_A_SEARCH = {
    "best",
    "controls",
    "done",
    "gap",
    "lower",
    "note",
    "offer",
    "problem",
    "prove",
    "remaining",
    "tally",
    "upper",
}
INTERNAL = {"Tasks.table_rows"}
SOLVER_OPTIONS = {
    "assume_box": False,
    "cuts": [],
    "formulation": "big_m",
    "loss": "gram",
    "master": "highs",
    "zbar": "linear",
}
CHOICES = {
    "Pyomo formulation": ("big_m", "oa_master", "perspective", "sos1"),
    "CVXPY formulation": ("big_m", "oa_master", "perspective", "sos1"),
    "loss": ("gram", "qr", "residual"),
    "zbar": ("linear", "quadratic"),
    "master": ("cplex", "gurobi", "highs", "scip"),
    "format": ("lp", "mps"),
    "method": ("bbar", "cs+bbar", "cs+l2", "l0l2", "zbar+bbar", "zbar+l2"),
    "rule": ("1se", "min"),
    "new_task": ("average", "stack"),
    "penalty": ("cmcp", "gel", "gl", "grmcp", "sgl"),
    "pattern": ("alternating", "disjoint", "non-alternating"),
}


def surface():
    """The record. `test_release.breaks` says how each section may grow."""
    record = {section: {} for section in ("names", "values", "signatures", "flags", "columns")}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rng = np.random.default_rng(0)
        table = pd.DataFrame(rng.normal(size=(24, 4)), columns=list("abcy")).assign(site=["p", "q"] * 12)
        problem = sm.Problem(sm.Tasks.from_frame(table, "y", "site"), s=1, alpha=0.1, delta=0.1)
        examples = _examples(table, problem)
        _add_modules(record, examples)
        _add_returned_objects(record, examples)
        _add_choices(record, problem)
        _add_tables(record, examples)
        _add_commands(record)
        _add_command_outputs(record, table)
    record["names"] = {subject: sorted(names) for subject, names in record["names"].items()}
    return {section: dict(sorted(entries.items())) for section, entries in record.items()}


def signature(function):
    """Each parameter in order, with its kind and default. The names of *args and **options do not matter."""
    described = {}
    for name, parameter in inspect.signature(function).parameters.items():
        kind = parameter.kind.name.lower().replace("_", " ")
        if kind.startswith("var"):
            described["*" if kind == "var positional" else "**"] = "any number"
        elif name != "self":
            described[name] = f"{kind}, {_default(parameter.default is parameter.empty, parameter.default)}"
    return described


def flags(command):
    """Each spelling of each option of a command."""
    return {
        spelling: ("switch" if option.is_flag else "value") + ", " + _usage(option)
        for option in command.params
        if option.param_type_name == "option"
        for spelling in sorted(option.opts + option.secondary_opts)
    }


def _default(required, value):
    if required:
        return "required"
    if isinstance(value, enum.Enum):
        value = value.value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    plain = value is None or isinstance(value, str | int | float | tuple | list)
    return f"default {value!r}" if plain else "default computed"


def _usage(parameter):
    repeats = parameter.multiple or parameter.nargs == -1
    return ("repeats, " if repeats else "") + _default(parameter.required, parameter.default)


def _examples(table, problem):
    """An instance of each public class, since some attributes exist only on instances."""
    from smtl_models.data.simulate import simulate
    from smtl_models.learn import fit_baseline

    result, search = sm.solve(problem, "heuristic", effort=0), sm.Search(problem, 1e-4, 60)
    search.offer(result.support)
    data = table[list("abc")], table["y"], table["site"]
    instances = [
        problem,
        problem.tasks,
        result,
        search,
        sm.certify(problem, result, time_limit=0),
        sm.alternatives(problem, time_limit=0),
        simulate(2, 8, 8, 2),
        fit_baseline(problem.tasks, "gl", 1.0),
        sm.SparseMultiTaskRegressor(1, effort=0).fit(*data),
        _tuner().fit(*data),
    ]
    return {type(instance).__name__: instance for instance in instances}


def _tuner(**settings):
    return sm.SparseMultiTaskRegressorCV(1, **{"method": "l0l2", "alpha": 0.1, "cv": 2, "effort": 0} | settings)


def _add_modules(record, examples):
    for suffix in MODULES:
        module = import_module(f"smtl_models{suffix}")
        record["names"][module.__name__] = module.__all__
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value):
                _add_class(record, name, value, examples.get(name))
            elif callable(value):
                record["signatures"][f"{module.__name__}.{name}"] = signature(value)


def _add_class(record, name, cls, example):
    """What a class inherits from a library is left out, since it changes with that library."""
    bases = [base.__name__ for base in cls.__mro__[1:] if base.__module__ == "builtins" and base is not object]
    if bases:
        record["names"][f"{name} is a"] = bases
    if issubclass(cls, enum.Enum):
        record["values"] |= {f"{name}.{member.name}": member.value for member in cls}
    if issubclass(cls, enum.Enum | BaseException):
        return
    record["signatures"][name] = signature(cls)
    own = {member for base in cls.__mro__ if _is_ours(base) for member in vars(base)}
    members = record["names"][f"{name} has"] = []
    for member in own | set(getattr(example, "__dict__", ())):
        found = inspect.getattr_static(cls, member, None)
        generated = type(found).__module__.startswith("sklearn")
        internal = member not in OF_A_SEARCH if name == "Search" else f"{name}.{member}" in INTERNAL
        if member.startswith("_") or generated or internal:
            continue
        members.append(member)
        if inspect.isfunction(found) or isinstance(found, classmethod | staticmethod):
            record["signatures"][f"{name}.{member}"] = signature(getattr(cls, member))
            record["values"][f"{name}.{member} is called on"] = (
                "instances" if inspect.isfunction(found) else "the class"
            )


def _is_ours(cls):
    return cls.__module__.partition(".")[0] == "smtl_models"


def _add_returned_objects(record, examples):
    """The manual describes these, though their classes have no public name."""
    from smtl_models.learn import support_recovery

    result, problem = examples["Result"], examples["Problem"]
    for subject, holder, names in (
        ("smtl_models", sm, ["__version__"]),
        ("Search.best", examples["Search"].best, ["beta", "objective", "support"]),
        ("Search.controls", examples["Search"].controls, ["cold", "threads"]),
        ("Problem.data", problem.data, ["X", "y", "xx", "xy", "yy", "to_user", "to_working"]),
        (
            "Problem.rules",
            problem.rules,
            ["adjusted", "excluded", "lower", "required", "restricted", "sign", "signed", "upper"],
        ),
        (
            "the report of check_formulation",
            sm.check_formulation("big_m", problems=[problem]),
            ["counterexample", "methods", "ok", "options", "verdict"],
        ),
        ("a Pyomo model", sm.formulate(problem, start=result), ["beta", "z"]),
    ):
        record["names"][f"{subject} has"] = [name for name in names if hasattr(holder, name)]
    record["names"]["Result.settings keys"] = list(result.settings)
    for key in ("best_params_", "cv_results_"):
        record["names"][f"{key} keys"] = list(getattr(examples["SparseMultiTaskRegressorCV"], key))
    # A tuple is unpacked, so it cannot grow.
    record["values"]["a step of Result.history unpacks to"] = " ".join(result.history[0]._fields)
    record["values"]["support_recovery unpacks to"] = " ".join(support_recovery(result.coef, result.coef)._fields)


def _add_choices(record, problem):
    from smtl_models.data.simulate import simulate
    from smtl_models.learn import fit_baseline

    start = sm.solve(problem, "heuristic", effort=0)
    uses = {
        "Pyomo formulation": lambda name: sm.formulate(problem, name, "pyomo", start=start),
        "CVXPY formulation": lambda name: sm.formulate(problem, name, "cvxpy", start=start),
        "loss": lambda name: sm.formulate(problem, loss=name, start=start),
        "zbar": lambda name: sm.formulate(problem, zbar=name, start=start),
        "master": lambda name: sm.solve(problem, "oa", time_limit=0, master=name),
        "format": lambda name: sm.export(problem, "model", start=start, format=name),
        "method": lambda name: _tuner(method=name, lam=0, delta=0).fit(problem.tasks),
        "rule": lambda name: _tuner(rule=name).fit(problem.tasks),
        "new_task": lambda name: _tuner(new_task=name).fit(problem.tasks),
        "penalty": lambda name: fit_baseline(problem.tasks, name, 10.0),
        "pattern": lambda name: simulate(2, 8, 16, 2, pattern=name),
    }
    for subject, names in CHOICES.items():
        record["names"][f"choices of {subject}"] = [name for name in names if _accepts(uses[subject], name)]
    solvers = record["names"]["solvers"] = list(sm.available_solvers().index)
    for solver in solvers:
        record["names"][f"options of solver {solver}"] = [
            option
            for option, value in SOLVER_OPTIONS.items()
            if _accepts(sm.solve, problem, solver, time_limit=0, **{option: value})
        ]


def _accepts(function, *args, **options):
    """A SolverError means that the words were understood, and the solver is missing or unlicensed here."""
    try:
        with contextlib.suppress(sm.SolverError):
            function(*args, **options)
    except sm.InputError:
        return False
    return True


def _add_tables(record, examples):
    problem = examples["Problem"]
    compared = sm.compare(problem, ["heuristic"], effort=0)
    for subject, table in {
        "available_solvers": sm.available_solvers(),
        "compare": compared,
        "compare with formulations": sm.compare(problem, ["heuristic"], formulations=["big_m"], effort=0),
        "summarize": sm.summarize(compared),
        "necessity": sm.necessity(problem, time_limit=0),
        "Alternatives.usage": examples["Alternatives"].usage(),
        "Result.to_frame": examples["Result"].to_frame(),
    }.items():
        record["columns"][subject] = list(table.columns)
        record["values"][f"the index of {subject}"] = " ".join(map(str, table.index.names))
    record["names"]["compare attrs"] = list(compared.attrs)


def _add_commands(record):
    root = get_command(app)
    record["names"]["commands"] = list(root.commands)
    record["names"]["help flags"] = root.context_settings["help_option_names"]
    for name, command in {"smtl": root, **{f"smtl {name}": each for name, each in root.commands.items()}}.items():
        record["flags"][name] = dict(sorted(flags(command).items()))
        arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
        if arguments:
            record["flags"][name] |= {f"argument {i}": _usage(each) for i, each in enumerate(arguments, 1)}
        synonyms = [pair for option in command.params for pair in itertools.combinations(sorted(option.opts), 2)]
        if synonyms:
            record["names"][f"synonyms in {name}"] = [" = ".join(pair) for pair in synonyms]


def _add_command_outputs(record, table):
    table.to_csv("long.csv", index=False)
    data = "long.csv --target y --task site -s 1 --alpha 0.1"
    tuning = "--method l0l2 --cv 2 --save-cv cv.csv --save-new-task new.json"
    for line in (
        f"solve {data} --solver heuristic --effort 0 -o fit.json --save-coef coef.csv",
        f"certify {data} --coef fit.json --time-limit 0",
        f"alternatives {data} --time-limit 0",
        f"necessity {data} --time-limit 0",
        f"tune {data} --effort 0 {tuning}",
        f"compare {data} --solver heuristic --formulation big_m --effort 0 -o compared.csv",
        "solvers",
    ):
        record["names"][f"JSON of smtl {line.split()[0]}"] = _keys(json.loads(smtl(f"{line} --json").stdout))
    for subject, path in {"a result file": "fit.json", "smtl tune --save-new-task": "new.json"}.items():
        record["names"][f"JSON of {subject}"] = _keys(json.loads(Path(path).read_text()))
    smtl("predict fit.json long.csv -o predicted.csv")
    smtl("predict fit.json long.csv --drop-missing -o numbered.csv")
    smtl("simulate -K 2 -n 4 -p 4 -s 1 -o simulated.csv --truth truth.csv")
    for subject, path in {
        "solve --save-coef": "coef.csv",
        "tune --save-cv": "cv.csv",
        "compare -o": "compared.csv",
        "predict": "predicted.csv",
        "predict --drop-missing": "numbered.csv",
        "simulate": "simulated.csv",
        "simulate --truth": "truth.csv",
    }.items():
        record["columns"][f"CSV of smtl {subject}"] = list(pd.read_csv(path).columns)


def _keys(value, prefix=""):
    """The path of every key, such as ``best.settings.alpha`` or ``rows[].status``."""
    if isinstance(value, list):
        return {path for item in value for path in _keys(item, f"{prefix.removesuffix('.')}[].")}
    if isinstance(value, dict):
        return {path for key, item in value.items() for path in (prefix + key, *_keys(item, f"{prefix}{key}."))}
    return set()


if __name__ == "__main__":
    (destination,) = sys.argv[1:]
    print(f"Recording {Path(sm.__file__).parent}")
    Path(destination).write_text(json.dumps(surface(), indent=1) + "\n", encoding="utf-8")
