"""Engines are found without their libraries, and their licences are probed from anywhere."""

import subprocess
import sys

from smtl_models.solvers.mip.engines import all_engines


def run_python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.split()


def test_finding_the_engines_imports_no_library():
    loaded = run_python("import sys, smtl_models.solvers.registry; print(*sys.modules)")
    assert "smtl_models.solvers.mip.engines.highs" in loaded
    assert not {"scipy", "pyomo", "cvxpy", *(engine.module for engine in all_engines().values())} & set(loaded)


def test_licences_are_probed_from_a_deleted_folder(tmp_path):
    states = "print(*sm.available_solvers()['state'])"
    leave = f"import os; os.chdir({str(tmp_path)!r}); os.rmdir({str(tmp_path)!r}); before = os.stat('.').st_ino"
    stayed = "assert os.stat('.').st_ino == before"
    expected = run_python(f"import smtl_models as sm; {states}")
    assert run_python(f"import smtl_models as sm; {leave}; {states}; {stayed}") == expected
