"""What people read fits the terminal, and loses nothing on the way."""

import io
import re
import shlex
import unicodedata
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from command_line import smtl
from typer.main import get_command

import smtl_models as sm
from smtl_models.cli import app
from smtl_models.core.printing.result import result_text
from smtl_models.report.comparison import comparison_text
from smtl_models.text import live
from smtl_models.text.columns import described_rows
from smtl_models.text.wrapping import for_stream, shell_command

NAMES = ("a", "血清クレアチニン" * 3, "a name of several words that goes on for longer than a line " * 2, "q" * 170, "")


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(params=[80, 60])
def width(request, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(request.param))
    return request.param


def widest(text):
    return max(sum(1 + (unicodedata.east_asian_width(c) == "W") for c in line) for line in text.splitlines())


def squeezed(text):
    return "".join(text.split())


def test_a_result_with_long_names_and_many_tasks(width):
    rng = np.random.default_rng(0)
    tasks, features = (*NAMES, *(f"site {k}" for k in range(30))), (*NAMES, *(f"x{j}" for j in range(15)))
    coef = rng.normal(size=(35, 20)) * 10.0 ** rng.integers(-9, 9, (35, 20))
    result = sm.Result(
        coef, coef[:, 0], coef != 0, 2.0, 1.5, 0.25, sm.Status.TIME_LIMIT, 4.0, "oa", 1, (), features, tasks
    )
    settings = {"s": 20, "alpha": 1 / 3, "lam": 1 / 7, "delta": 1e-7 / 3, "standardize": True, "require": list(NAMES)}
    result = replace(result, settings=settings, notes=("Mind the gap. " * 20,))
    text = result_text(result, brief=False)
    assert widest(text) <= width and widest(repr(result)) <= width
    assert {f"({value:.4g})" for value in coef.flat} <= set(text.replace(",", " ").split())
    assert all(squeezed(words) in squeezed(text) for words in (*tasks, *features, *result.notes))
    assert f"delta = {1e-7 / 3}" in text


def test_a_comparison_keeps_every_number_with_its_row(width):
    runs = [(instance, solver) for instance in NAMES[:4] for solver in ("pool", "gurobi", "my-solver-" * 9)]
    table = pd.DataFrame(
        {"status": "optimal_in_box", "objective": 1e-7 / np.arange(3, 15), "lower_bound": -1e-9 / 3, "gap": 0.01234}
        | {"runtime": 1234.5, "assumed_big_m": 1e7 / 3, "nodes": 123456789.0, "root_bound": np.nan, "variables": 5e4}
        | {"version": "22.2.0.1", "reason": "It is a long story. " * 9, "loss": ["", "residual", ""] * 4}
        | {"time_limit": 2000.0, "gap_integral": 7.0, "ran": [solver for _, solver in runs]},
        pd.MultiIndex.from_tuples(runs, names=["instance", "solver"]),
    )
    text = comparison_text(table, sm.summarize(table))
    assert widest(text) <= width
    assert [word for word in text.split() if re.fullmatch(r"\d\S*e-0[89]", word)] == [
        f"{v:.6g}" for v in table.objective
    ]
    assert (text.split().count("1.23%"), text.count("123,456,789")) == (12 + 3, 12)
    assert "gurobi (loss=residual)" in text and "root_bound" not in text and "not proved" in " ".join(text.split())


def test_help_and_the_list_of_solvers(width):
    commands = get_command(app).commands
    listed = smtl("--help").stdout
    for name, command in commands.items():
        assert squeezed(command.help.partition("\n")[0]) in squeezed(listed)
        assert widest(listed + smtl(f"{name} --help").stdout) <= 80
    assert widest(smtl("solvers").stdout) <= width
    text = described_rows([([name, "ready"], ["some words " * 20, ""]) for name in NAMES])
    assert widest(text) <= width and text.count("some") == 100


def test_a_message_is_wrapped_on_a_terminal_only(width):
    message = f"Cannot read {'/folder' * 20}: " + "it holds -1.25e-07 and more. " * 9
    assert for_stream(message, io.StringIO()) == message
    lines = for_stream(message, Terminal()).splitlines()
    assert " ".join(lines).split() == message.split()
    assert [line for line in lines if len(line) > width] == ["/folder" * 20 + ":"]


def test_a_wrapped_command_is_the_same_command(width):
    line = "smtl solve 'a -b.csv' " + "--target water -s 4 " * 9
    assert widest(shell_command(line)) <= width
    assert shlex.split(shell_command(line).replace("\\\n", "")) == shlex.split(line)


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_a_long_live_line_keeps_its_gap(width, stream, monkeypatch):
    monkeypatch.setattr("sys.stderr", screen := stream())
    monkeypatch.setenv("TERM", "xterm")
    with live.live_line() as show:
        show(f"3 of 12 runs done   {NAMES[2]}   incumbent 1.23456e-07   bound 1.11111e-07   gap 10%")
    shown = re.sub(r"\x1b\[[\d;?]*\w", "", screen.getvalue())
    assert widest(shown) <= width
    assert all(field in shown for field in ("incumbent 1.23456e-07", "bound 1.11111e-07", "gap 10%"))
