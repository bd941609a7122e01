"""An output that cannot be written costs no other output, and is reported in one line."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest
from command_line import smtl

import smtl_models as sm

pytestmark = [
    pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full"),
    pytest.mark.usefixtures("kernels"),
]

PROBLEM = "d.csv --target y --task task -s 1"
SIMULATE = "simulate -K 2 -n 20 -p 5 -s 1"
TUNE = f"tune {PROBLEM} --alpha 0.01 --delta 0 --cv 2"
COMMANDS = {
    f"solve {PROBLEM}": {"-o": "a.json", "--save-coef": "b.csv", "--plot": "c.svg"},
    f"certify {PROBLEM} --coef truth.csv": {"-o": "a.json", "--save-coef": "b.csv"},
    f"alternatives {PROBLEM}": {"-o": "a.json", "--plot": "b.svg"},
    f"necessity {PROBLEM}": {"-o": "a.csv"},
    f"compare {PROBLEM} --solver pool": {"-o": "a.csv", "--plot": "b.svg"},
    TUNE: {"-o": "a.json", "--save-cv": "b.csv", "--save-new-task": "c.json"},
    SIMULATE: {"--test": "a.csv", "--truth": "b.csv"},
}


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch, few_restarts):
    monkeypatch.chdir(tmp_path)
    smtl(f"{SIMULATE} -o d.csv --truth truth.csv")


def process(line, **streams):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    return subprocess.run([sys.executable, "-m", "smtl_models", *line.split()], text=True, env=environment, **streams)


@pytest.mark.slow
@pytest.mark.parametrize(("line", "flag"), [(line, flag) for line, files in COMMANDS.items() for flag in files])
def test_the_other_outputs_are_written(line, flag):
    files = COMMANDS[line]
    os.symlink("/dev/full", files[flag])
    run = smtl(" ".join([line, *(f"{option} {name}" for option, name in files.items())]), status=2)
    errors = [said for said in run.stderr.splitlines() if said.startswith("Error")]
    assert errors == [f"Error: Cannot write {files[flag]}: No space left on device."]
    assert all(Path(name).stat().st_size for option, name in files.items() if option != flag)
    assert run.stdout


def test_a_comparison_outlasts_the_file_that_keeps_its_runs(monkeypatch):
    def replace_unless_runs(source, target):
        if Path(target).name == "runs.csv":
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    replace = os.replace
    monkeypatch.setattr(os, "replace", replace_unless_runs)
    run = smtl(f"compare {PROBLEM} --solver pool --solver oa-tree --save runs.csv -o table.csv", status=2)
    assert run.stderr.count("Error: ") == run.stderr.count("runs.csv: No space left") == 1
    assert Path("table.csv").read_text().count(",optimal,") == 2


def test_each_failure_gets_its_line():
    run = smtl(f"solve {PROBLEM} -o /dev/full --save-coef /dev/full", status=2)
    assert run.stderr.count("No space left") == 2


@pytest.mark.slow
@pytest.mark.parametrize("line", ["--help", SIMULATE, f"solve {PROBLEM} --solver heuristic -o fit.json"])
def test_a_full_standard_output(line):
    with open("/dev/full", "w") as full:
        run = process(line, stdout=full, stderr=subprocess.PIPE)
    assert (run.returncode, run.stderr) == (2, "Error: Cannot write to standard output: No space left on device.\n")
    assert "fit.json" not in line or sm.Result.load("fit.json").status == "feasible"


def test_a_reader_that_has_gone_and_a_full_standard_error_cost_no_file():
    read, write = os.pipe()
    os.close(read)
    with open("/dev/full", "w") as full:  # s is above the number of rows, which draws a warning
        run = process(f"solve {PROBLEM}00 --solver heuristic -o fit.json", stdout=write, stderr=full)
    os.close(write)
    assert run.returncode == 1
    assert any("number of rows" in note for note in sm.Result.load("fit.json").notes)
