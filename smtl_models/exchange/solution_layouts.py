"""The values in a solver's solution file, in the layouts of Gurobi, SCIP, HiGHS, CPLEX, GLPK and CBC."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from smtl_models.core.errors import InputError
from smtl_models.core.files import PathLike

MAX_BYTES = 1 << 28
FEWEST_DIGITS = 6  # significant digits of a value in the shortest layout, although trailing zeros are not printed
OURS = r"(?:beta|z)_\d\w*"
# A name and then its value: on one line of text, in CPLEX's XML, or in Gurobi's JSON
NAME_THEN_VALUE = re.compile(rf"""(?<![\w.])({OURS})(?:"[^<>{{}}]*?(?:value=|"X":)\s*"?|[ \t,=]+)([^\s",}}]+)""")
# HiGHS's table: index, status, lower and upper bound, value, and the name last
HIGHS_TABLE = re.compile(rf"^ *\d+ +(?:[A-Z]{{2}} +)?\S+ +\S+ +(\S+) .*?(?<!\S)({OURS}) *$", re.MULTILINE)
# GLPK's table, which HiGHS writes too: index, name, a mark or status, and the value. A long name has a line to itself
GLPK_TABLE = re.compile(rf"^ *\d+ +({OURS})\s+(?:(?:\*|B|N[LUFS])\s+)?(\S+)", re.MULTILINE)
NOT_PRIMAL = re.compile(r"^# (?:Dual solution|Basis)|</CPLEXSolution>", re.MULTILINE)  # after these, names repeat
MODEL_FILE = re.compile(r"^(?:Subject To|COLUMNS)\s*$", re.MULTILINE)
NOT_FEASIBLE = re.compile(
    r"^(?:Model status:? *\n?|# Primal solution values\n|solution status: |Status: +|Integer )?infeasible\b"
    r'|^Status: +INTEGER (?:EMPTY|UNDEFINED)|primalFeasible="0"|no integer solution',
    re.MULTILINE | re.IGNORECASE,
)
LEAVES_OUT_ZEROS = re.compile(r'^objective value:|^[A-Z].* - objective value |^# Columns -\d|"Vars":', re.MULTILINE)
CBC_STATUS = r"^[A-Z].* - objective value"
BEFORE_OBJECTIVE = (
    r"^[Oo]bjective value *:",  # SCIP, and HiGHS's table
    r"^Objective ",  # HiGHS
    r"^Objective: +(?:\S+ +=)?",  # GLPK
    r"^# Objective value =",  # Gurobi
    r'"ObjVal": *"?',  # Gurobi's JSON
    r'\bobjectiveValue="',  # CPLEX
    r"^=obj=",  # MIPLIB
    CBC_STATUS,
)
OBJECTIVE = re.compile(rf"(?:{'|'.join(BEFORE_OBJECTIVE)}) *([-+.\d][-+.\deE]*)", re.MULTILINE)
LISTED_NAME = re.compile(r"^ *(?:\d+ +)?([A-Za-z]\S*) +[-+.\d]\S*(?:\s+\(obj:.*| +[-+.\d]\S*)$", re.MULTILINE)
TRANSFORMED = re.compile(rf"^t_{OURS}\s|^t_\S+\s.*\(obj:", re.MULTILINE)


@dataclass(frozen=True)
class Listing:
    """The ``values`` of the variables that are named as ours are.

    If the layout is ``sparse`` it leaves out zeros; then ``others`` are the other names. ``objective`` is the one that
    the file states, or NaN, and ``digits`` is how many significant digits the values are printed with.
    """

    values: dict[str, float]
    sparse: bool
    others: tuple[str, ...]
    objective: float
    digits: int
    by_cbc: bool

    @property
    def has_beta(self) -> bool:
        """A master's solution has none."""
        return any(name.startswith("beta") for name in self.values)


def read_listing(path: PathLike) -> Listing:
    text = _text(path)
    values: dict[str, float] = {}
    digits = FEWEST_DIGITS
    for name, word in _entries(text):
        if not np.isfinite(value := _number(word)):
            raise InputError(f"{path}: the value of {name} is {word[:40]!r}, which is not a finite number.")
        if values.setdefault(name, value) != value:
            raise InputError(f"{path} gives {name} two values, {values[name]:g} and {value:g}. Is it a pool?")
        digits = max(digits, len(re.sub(r"[eE].*|\D", "", word).strip("0")))
    if not values and TRANSFORMED.search(text):
        raise InputError(
            f"{path} is a solution of SCIP's presolved model, which lacks the variables that presolve removed. "
            "Write the original one, with writeBestSol or 'write solution'."
        )
    stated = OBJECTIVE.search(text)
    others = () if values else tuple(LISTED_NAME.findall(text))
    sparse, by_cbc = bool(LEAVES_OUT_ZEROS.search(text)), bool(re.match(CBC_STATUS, text))
    return Listing(values, sparse, others, _number(stated[1]) if stated else np.nan, digits, by_cbc)


def _text(path: PathLike) -> str:
    try:
        with Path(path).open(encoding="latin-1") as file:
            text = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if len(text) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit for solution files, {MAX_BYTES:,} bytes.")
    text = NOT_PRIMAL.split(text)[0]
    if MODEL_FILE.search(text):
        raise InputError(f"{path} is a model, not a solver's solution of it.")
    if NOT_FEASIBLE.search(text):
        raise InputError(f"{path} holds no solution: the solver says that it found no feasible one.")
    if re.search(r"^s (?:mip|bas|ipt) \d", text, re.MULTILINE):
        raise InputError(f"{path} numbers its variables and does not name them. Write it in a style that has names.")
    return text


def _entries(text: str) -> Iterator[tuple[str, str]]:
    if re.search(r"^ *Index +Status +Lower +Upper +Primal", text, re.MULTILINE):
        return ((match[2], match[1]) for match in HIGHS_TABLE.finditer(text))
    layout = GLPK_TABLE if re.search(r"^ *No\. +Column name", text, re.MULTILINE) else NAME_THEN_VALUE
    return ((match[1], match[2]) for match in layout.finditer(text))


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return np.nan
