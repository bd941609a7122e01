"""The parameters of two free solvers that have no engine, and that Pyomo runs as programs.

Both are left at their default gap of zero, since Pyomo does not pass on their bound when they stop at another.
"""

import re
import subprocess
from typing import Any

from smtl_models.core.errors import unknown
from smtl_models.solvers.mip.parameters import Parameters

ANSWER_SECONDS = 30.0  # seconds for CBC to answer a question


def _ask_cbc(*words: str) -> str:
    command = ["cbc", *words, "-quit"]
    return subprocess.run(command, input="", capture_output=True, text=True, timeout=ANSWER_SECONDS, check=False).stdout


def _cbc_rejects(name: str, value: Any) -> str | None:
    """CBC passes over a wrong parameter with a line in its log, so it is asked first."""
    answer = _ask_cbc(f"-{name}", str(value))
    if f"No match for {name} " in answer:
        commands = _ask_cbc("-???").partition("commands is:")[2]  # as in "maxN(odes)", under headings
        raise unknown("CBC parameter", name, re.sub(r"[()]|^\S.*?:", "", commands, flags=re.MULTILINE).split())
    complaint = re.search(r"^.*(valid range|is illegal|Possible options|No match|Short match).*$", answer, re.MULTILINE)
    return complaint[0].strip(" <>.;") if complaint else None


PROGRAMS = {
    "cbc": Parameters(
        needed={"timeMode": "elapsed"},
        seconds="seconds",
        threads="threads",
        max_threads=99,  # from 100 on, the number also chooses a mode
        steering=("*[cC]uts*", "*[hH]euristic*", "nodeStrategy", "strongBranching", "random*Seed", "log", "logLevel"),
        limits=("maxNodes", "maxSolutions", "ratioGap", "sec"),
        objective_values=("cutoff", "allowableGap", "increment"),
        rejects=_cbc_rejects,
    ),
    "glpk": Parameters(seconds="tmlim", whole_seconds=True, steering=("seed",), limits=("mipgap",)),
}
