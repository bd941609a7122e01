"""The parameters of two free solvers that have no engine, and that Pyomo runs as programs.

Both are left at their default gap of zero, since Pyomo does not pass on their bound when they stop at another.
"""

import re
import subprocess
from difflib import get_close_matches
from typing import Any

from smtl_models.solvers.mip.parameters import Parameters

PATIENCE = 30.0  # seconds for CBC to answer a question


def _ask_cbc(*words: str) -> str:
    command = ["cbc", *words, "-quit"]
    return subprocess.run(command, input="", capture_output=True, text=True, timeout=PATIENCE, check=False).stdout


def _cbc_rejects(name: str, value: Any) -> str | None:
    """CBC passes over a wrong parameter with a line in its log, so it is asked first."""
    answer = _ask_cbc(f"-{name}", str(value))
    if f"No match for {name} " in answer:
        names = re.findall(r"\w+", re.sub(r"[()]", "", _ask_cbc("-???").partition("Commands are:")[2]))
        near = get_close_matches(name, names, n=1)
        return "CBC has no parameter of that name" + (f". Did you mean {near[0]!r}?" if near else "")
    complaint = re.search(r"^.*(valid range|is illegal|Possible options|No match|Short match).*$", answer, re.MULTILINE)
    return complaint[0].strip(" <>.") if complaint else None


PROGRAMS = {
    "cbc": Parameters(
        settings={"timeMode": "elapsed", "integerTolerance": 1e-8, "increment": 1e-7},
        seconds="seconds",
        threads="threads",
        steering=("*[cC]uts*", "*[hH]euristic*", "nodeStrategy", "strongBranching", "random*Seed", "log", "logLevel"),
        limits=("maxNodes", "maxSolutions", "ratioGap", "sec"),
        tolerances=("integerTolerance",),
        objective_values=("cutoff", "allowableGap", "increment"),
        rejects=_cbc_rejects,
    ),
    "glpk": Parameters(seconds="tmlim", whole_seconds=True, steering=("seed",), limits=("mipgap",)),
}
