"""The options that commands share, each declared once.

A command takes a whole group by annotating a parameter with its class::

    def command(data: DataOptions, model: ProblemOptions, gap: Gap = DEFAULT_GAP) -> None:
        check_outputs(data.inputs, output)
        problem = model.problem(data.load(model.rules))

It raises InputError or SolverError to fail, and ``typer.Exit(INTERRUPTED)`` after printing an interrupted result.
"""

import os
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

from smtl_models.core.errors import InputError
from smtl_models.core.files import check_writable, is_stream

if TYPE_CHECKING:
    from smtl_models.core.problem import Problem
    from smtl_models.core.tasks import Tasks

DEFAULT_GAP = 1e-4
DEFAULT_TIME_LIMIT = 60.0
DEFAULT_WITHIN = 0.01


def _fraction(given: str | float) -> float:
    text = str(given).strip()
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError as error:
        raise BadParameter(f"{text!r} is not a number, such as 1% or 0.01.") from error


Files = Annotated[
    list[Path],
    Argument(
        metavar="FILE...", help="A table: CSV, xlsx, Parquet, ARFF, Stata, SPSS, SAS or R. Several are a task each."
    ),
]
CommonSupport = Annotated[bool, Option("--common-support", help="Make all tasks use the same features.")]
Standardize = Annotated[bool, Option("--standardize", help="Centre and scale X and y within each task.")]
NoIntercept = Annotated[bool, Option("--no-intercept", help="Fit no intercepts.")]
SolverName = Annotated[str, Option("--solver", metavar="NAME", help="One of those that `smtl solvers` lists.")]
Gap = Annotated[
    float, Option("--gap", metavar="GAP", parser=_fraction, help="Stop once this gap is proved: 1% or 0.01.")
]
Within = Annotated[
    float, Option("--within", metavar="SHARE", parser=_fraction, help="How near the optimum counts: 1% or 0.01.")
]
TimeLimit = Annotated[float, Option("--time-limit", metavar="SECONDS", help="Stop then, with the best so far.")]
EFFORT = Option("--effort", help="The heuristic's effort: 0 is one local search; more adds restarts.")
Effort = Annotated[int, EFFORT]
AutomaticEffort = Annotated[int | None, EFFORT]
Seed = Annotated[int, Option("--seed", help="Seed of the random choices.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else, on standard output.")]
ResultOutput = Annotated[Path | None, Option("--output", "-o", metavar="FILE.json", help="Save the result here.")]


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """How to read a table, where the file itself does not say."""

    drop_missing: Annotated[bool, Option("--drop-missing", help="Drop rows with a missing or non-numeric cell.")] = (
        False
    )
    na_values: Annotated[
        list[str] | None,
        Option(metavar="[COLUMN=]CODE", help="This stands for a missing value. Repeatable; takes A,B."),
    ] = None
    transpose: Annotated[bool, Option("--transpose", help="The file has a row for each variable.")] = False
    delimiter: Annotated[str | None, Option(metavar="CHAR", help="Between cells; also 'tab' or 'space'.")] = None
    decimal: Annotated[str | None, Option(metavar="CHAR", help="The decimal mark: '.' or ','.")] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="The text encoding, such as cp1252.")] = None
    header_row: Annotated[int | None, Option(metavar="N", help="The row of column names, counted from 1.")] = None
    sheet: Annotated[str | None, Option(metavar="NAME", help="A workbook's sheet, or an R file's table.")] = None

    def __post_init__(self) -> None:
        """The flag's texts become the dict that ``na_values`` takes."""
        object.__setattr__(self, "na_values", _codes_by_column(self.na_values) if self.na_values else None)


def _codes_by_column(texts: Iterable[str]) -> dict[str, list[str]]:
    codes: dict[str, list[str]] = {}
    for text in texts:
        column, values = text.split("=", 1) if "=" in text else ("*", text)
        if re.fullmatch(r"-?\d+,\d+", values):
            raise InputError(
                f"--na-values {text} may be one number or two. Write one with a point, and repeat the flag for two."
            )
        codes.setdefault(column, []).extend(values.split(","))
    return codes


@dataclass(frozen=True, kw_only=True)
class DataOptions:
    """The files, and the roles of their columns."""

    files: Files
    target: Annotated[
        list[str], Option(metavar="COLUMN", help="The column to predict. Repeat it, or give 'y_*', for a task each.")
    ]
    task: Annotated[str | None, Option(metavar="COLUMN", help="The column of task labels in a long table.")] = None
    features: Annotated[
        list[str] | None, Option("--feature", metavar="COLUMN", help="Use only these. Repeatable; takes patterns.")
    ] = None
    ignore: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Leave this column out. Repeatable; takes patterns.")
    ] = None
    weights: Annotated[str | None, Option(metavar="COLUMN", help="The column of sample weights.")] = None
    categorical: Annotated[
        list[str] | None,
        Option(metavar="COLUMN[=LEVEL]", help="A factor, with its reference level if not the first. Repeatable."),
    ] = None
    allow_missing_targets: Annotated[
        bool, Option("--allow-missing-targets", help="A missing target costs only its own task the row.")
    ] = False
    targets_file: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Take the targets from here. One for each FILE.")
    ] = None
    covariates: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="Use this column of the targets file as a feature. Repeatable; takes patterns."),
    ] = None
    reading: FileOptions

    @property
    def inputs(self) -> list[Path]:
        """Every file that is read."""
        return [*self.files, *(self.targets_file or ())]

    def load(self, rules: "RuleOptions | None" = None) -> "Tasks":
        """A column of the targets file that one of the ``rules`` names becomes a feature."""
        from smtl_models.cli.rule_flags import mentioned_names
        from smtl_models.core.tables.wildcards import Wanted
        from smtl_models.data.read import tasks_from_files
        from smtl_models.data.tabular.source import Reading

        return tasks_from_files(
            self.files,
            self.targets_file or [],
            Wanted.of(self.target, self.task, self.weights, self.features, self.ignore, self.categorical),
            Reading(**asdict(self.reading)),
            self.allow_missing_targets,
            self.covariates,
            mentioned_names(asdict(rules)) if rules else (),
        )


def _rule(text: str, metavar: str = "FEATURE") -> Any:
    return Option(metavar=metavar, help=f"{text} Repeatable; takes A,B and patterns.")


@dataclass(frozen=True, kw_only=True)
class RuleOptions:
    """What the problem says about single features."""

    adjust: Annotated[list[str] | None, _rule("In every model, unpenalised and not counted in s.")] = None
    require: Annotated[list[str] | None, _rule("Selected, in all tasks or in one.", "[TASK:]FEATURE")] = None
    exclude: Annotated[list[str] | None, _rule("Never selected, in all tasks or in one.", "[TASK:]FEATURE")] = None
    positive: Annotated[list[str] | None, _rule("Its coefficient is at least 0.", "FEATURE|all")] = None
    negative: Annotated[list[str] | None, _rule("Its coefficient is at most 0.", "FEATURE|all")] = None

    def keywords(self, tasks: "Tasks") -> dict[str, Any]:
        """The arguments of Problem or of an estimator, for the rules that are given."""
        from smtl_models.cli.rule_flags import rule_keywords

        return rule_keywords(asdict(self), tasks)


@dataclass(frozen=True, kw_only=True)
class ProblemOptions:
    """The arguments of a Problem."""

    s: Annotated[int, Option("-s", "--sparsity", help="The most features that a task may use.")]
    alpha: Annotated[float, Option(help="Ridge penalty.")] = 0.0
    lam: Annotated[float, Option(help="Penalty on differences between the tasks' coefficients (Bbar).")] = 0.0
    delta: Annotated[float, Option(help="Penalty on differences between the tasks' supports (Zbar).")] = 0.0
    common_support: CommonSupport = False
    standardize: Standardize = False
    no_intercept: NoIntercept = False
    big_m: Annotated[float | None, Option(metavar="M", help="Make |coefficient| <= M part of the problem.")] = None
    rules: RuleOptions

    def problem(self, tasks: "Tasks") -> "Problem":
        from smtl_models.core.problem import Problem

        settings = asdict(self) | self.rules.keywords(tasks)
        del settings["rules"]
        return Problem(tasks, fit_intercept=not settings.pop("no_intercept"), **settings)


def check_outputs(inputs: Iterable[Path], *outputs: Path | None) -> None:
    """Refuse, before any work, an output that cannot be written, is one of the inputs, or is named twice.

    A stream may take several outputs, one after the other.
    """
    sources, earlier = [Path(os.path.expanduser(path)) for path in inputs], list[Path]()
    for output in filter(None, outputs):
        if any(_same_file(output, source) for source in sources):
            raise InputError(f"Cannot write {output}: it is an input of this command. Choose another name.")
        if any(_same_file(output, other) and not (is_stream(output) and is_stream(other)) for other in earlier):
            raise InputError(f"Cannot write {output}: it is named for two outputs. Choose another name.")
        check_writable(output)
        earlier.append(output)


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)
