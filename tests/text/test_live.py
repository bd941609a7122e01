"""``progress=True``, on a terminal and in a log. The notebook's test covers notebooks."""

import io
import re
import sys
import threading

import pytest
from reference import random_problem

import smtl_models as sm

pytestmark = pytest.mark.usefixtures("kernels")

LINE = r"incumbent \S+ +bound \S+ +gap \S+%"
CALLS = {
    "solve": (lambda problem, **given: sm.solve(problem, **given), LINE),
    "certify": (lambda problem, **given: sm.certify(problem, sm.solve(problem), **given), LINE),
    "compare": (lambda problem, **given: sm.compare({"a\x1b[2J": problem}, ["pool"], **given), r"1 of 1 .*a\\x1b"),
}


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
@pytest.mark.parametrize("name", CALLS)
def test_the_line_shows_only_if_asked_for(name, stream, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setenv("TERM", "xterm")
    (call, words), problem = CALLS[name], random_problem(0, K=2, alpha=0.1)
    call(problem, progress=False)
    assert sys.stderr.getvalue() == ""
    call(problem, progress=True)
    assert re.search(words, sys.stderr.getvalue())
    assert ("\x1b" in sys.stderr.getvalue()) == (stream is Terminal)
    assert "smtl-live-line" not in [thread.name for thread in threading.enumerate()]
