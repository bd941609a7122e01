"""Building and writing models."""

import tempfile
import time
from pathlib import Path

import pandas as pd

import smtl_models as sm
from suites.harness import Options, Report, Row, in_fresh_process, timing_problem


def export(options: Options) -> Report:
    """K = 5, n = 300, in a fresh process, so imports count. The box is chosen by the package."""
    grid = [(12, ".lp")] if options.quick else [(250, ".mps"), (1000, ".mps"), (1000, ".lp"), (2000, ".mps")]
    runs = pd.DataFrame([in_fresh_process(_export, p, suffix) for p, suffix in grid])
    return Report(runs, runs.drop(columns="solver"))


def _export(p: int, suffix: str) -> Row:
    problem = timing_problem({"p": p}, delta=0.01, big_m=None)
    with tempfile.TemporaryDirectory() as folder:
        path, started = Path(folder) / f"model{suffix}", time.perf_counter()
        sm.export(problem, path)
        seconds = time.perf_counter() - started
        return {
            "case": f"p = {p}, {suffix}",
            "solver": "big_m",
            "seconds": seconds,
            "file MB": path.stat().st_size / 1e6,
        }
