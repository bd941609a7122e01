"""The paper's main simulation study, and held-out error on two real data sets. docs/replication.md has the design.

python solvers/study.py [--data FOLDER] [--replicates N] [--jobs N] [--out FOLDER] [--quick]
"""

import argparse
import sys
import time
import warnings
from dataclasses import dataclass, replace
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import MultiTaskLassoCV
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import StandardScaler

import smtl_models as sm
from smtl_models.core.files import atomic_path, check_writable
from smtl_models.data.simulate import simulate
from smtl_models.learn import coefficient_rmse, prediction_rmse, support_recovery, tune_baseline
from smtl_models.report.plots import save_figure
from smtl_models.report.tables import write_csv

OURS = ("Zbar+L2", "Zbar+Bbar", "Bbar", "L0L2", "CS+L2", "CS+Bbar")
BASELINES = ("GL", "SGL", "gel", "cMCP", "grMCP")
OURS_ON_REAL_DATA = ("Zbar+L2", "L0L2", "CS+L2")
REAL_SETS = ("tecator.csv", "yeast.csv")
REFERENCE = "Zbar+L2"
TITLES = {"rmse": "Test RMSE", "f1": "F1 of the support", "coef_rmse": "Coefficient RMSE", "size": "Features a task"}
CONFIDENCE = 0.95  # a paired difference counts if this t interval leaves out zero


@dataclass(frozen=True)
class Design:
    replicates: int = 30
    p: int = 250
    s: int = 10
    rows: tuple[int, ...] = (50, 100)
    pools: tuple[int, ...] = (10, 14, 20)  # q: the supports' overlap is s / q
    folds: int = 10
    splits: int = 5  # of each real set
    real_sizes: tuple[int, ...] = (5, 10, 20)
    real_folds: int = 5


QUICK = Design(replicates=2, p=12, s=2, rows=(20,), pools=(3,), folds=2, splits=2, real_sizes=(2,), real_folds=2)


def simulated(design, n, q, replicate):
    """Every method on one simulated data set, with the same folds."""
    seed = int(np.random.SeedSequence([n, q, replicate]).generate_state(1)[0])
    truth = simulate(n=n, p=design.p, s=design.s, q=q, seed=seed)
    for method in OURS + BASELINES:
        started = time.process_time()
        if method in OURS:
            tuner = sm.SparseMultiTaskRegressorCV(design.s, method=method, cv=design.folds, random_state=seed)
            fit = tuner.fit(truth.tasks).result_
        else:
            fit = tune_baseline(truth.tasks, method, design.s, cv=design.folds, seed=seed)
        yield {
            "setting": f"n = {n}, overlap {design.s / q:.2f}",
            "n": n,
            "overlap": design.s / q,
            "replicate": replicate,
            "method": method,
            "rmse": prediction_rmse(truth.test, fit.coef, fit.intercept),
            "f1": support_recovery(truth.coef, fit.coef).f1,
            "coef_rmse": coefficient_rmse(truth.coef, fit.coef),
            "size": np.count_nonzero(fit.coef) / len(fit.coef),
            "cpu_seconds": time.process_time() - started,
        }


def real(design, path, split):
    """Every method on one 70/30 split of a multi-label set, standardised by its training rows."""
    tasks = sm.read_tasks(path, target=[name for name in pd.read_csv(path, nrows=0) if name.startswith("y_")])
    X, X_test, Y, Y_test = train_test_split(tasks.X[0], np.column_stack(tasks.y), test_size=0.3, random_state=split)
    x_scaler, y_scaler = StandardScaler().fit(X), StandardScaler().fit(Y)
    X, X_test, Y, Y_test = *map(x_scaler.transform, (X, X_test)), *map(y_scaler.transform, (Y, Y_test))
    models = {
        method: sm.SparseMultiTaskRegressorCV(design.real_sizes, method=method, cv=design.real_folds)
        for method in OURS_ON_REAL_DATA
    }
    models["MultiTaskLassoCV"] = MultiTaskLassoCV(cv=design.real_folds, alphas=30)
    if find_spec("abess"):
        from abess import MultiTaskRegression

        models["abess"] = MultiTaskRegression(support_size=design.real_sizes, cv=design.real_folds)
    for method, model in models.items():
        started = time.process_time()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            model.fit(X, Y)
        yield {
            "setting": path.stem,
            "replicate": split,
            "method": method,
            "rmse": np.sqrt(np.mean((Y_test - model.predict(X_test)) ** 2, axis=0)).mean(),
            "size": np.count_nonzero(model.coef_) / Y.shape[1],
            "converged": not any(warning.category is ConvergenceWarning for warning in caught),
            "cpu_seconds": time.process_time() - started,
        }


def run(experiment, design, cases, jobs):
    """A row for each case and method. After Ctrl-C, the rows of the cases that have finished."""
    rows = []
    try:
        calls = (delayed(lambda case: list(experiment(design, *case)))(case) for case in cases)
        for done, finished in enumerate(Parallel(jobs, return_as="generator")(calls), 1):
            rows += finished
            print(f"{experiment.__name__}: {done} of {len(cases)}", file=sys.stderr)
    except KeyboardInterrupt:
        return pd.DataFrame(rows), False
    return pd.DataFrame(rows), True


def table(results, measure, paired=False):
    """Markdown: the mean and its standard error, for each method and setting."""
    values = results.pivot(index=["setting", "replicate"], columns="method", values=measure)[results.method.unique()]
    if paired:
        values = values.rsub(values.pop(REFERENCE), axis=0)
    groups, settings = values.groupby("setting"), list(results.setting.unique())
    mean, error = groups.mean(), groups.sem()
    clear = mean.round(3).abs() > error * stats.t.ppf((1 + CONFIDENCE) / 2, groups.count() - 1)

    def cell(setting, method):
        value, spread = mean.at[setting, method], error.at[setting, method]
        text = f"{value:{'+' * paired}.3f} ± {spread:.3f}"
        return f"**{text}**" if paired and clear.at[setting, method] else text

    lines = [["method", *settings], ["---", *["--:"] * len(settings)]]
    lines += [[method, *(cell(setting, method) for setting in settings)] for method in values]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def report(results):
    """Markdown sections for each measure that the results hold."""
    measures = [measure for measure in TITLES if measure in results]
    count = results.groupby("setting").replicate.nunique().min()
    parts = [f"Mean ± standard error over at least {count} replicates; {results.cpu_seconds.sum():.0f} s of CPU time."]
    for measure in measures:
        parts += [f"### {TITLES[measure]}", table(results, measure)]
        if measure in ("rmse", "f1"):
            caption = f"{REFERENCE} minus each method, paired; bold if the {CONFIDENCE:.0%} interval leaves out zero:"
            parts += [caption, table(results, measure, paired=True)]
    if "converged" in results:
        for setting, method in results[~results.converged].groupby(["setting", "method"]).groups:
            parts.append(f"On {setting}, {method} reached its limit on iterations in some fits.")
    return "\n\n".join(parts) + "\n"


def plot(results):
    """RMSE and F1 against the overlap, with a column for each n."""
    figure = Figure(figsize=(2 + 4 * results.n.nunique(), 7), layout="constrained")
    panels = figure.subplots(2, results.n.nunique(), sharex=True, sharey="row", squeeze=False)
    for column, (n, part) in zip(panels.T, results.groupby("n"), strict=True):
        for axes, measure in zip(column, ("rmse", "f1"), strict=True):
            for i, method in enumerate(OURS + BASELINES):
                values = part[part.method == method].groupby("overlap")[measure].agg(["mean", "sem"])
                style = {"fmt": "o-" if method in OURS else "s--", "color": "k" if i == 0 else f"C{i - 1}"}
                axes.errorbar(
                    values.index, values["mean"], values["sem"], label=method, markersize=4, zorder=20 - i, **style
                )
        column[0].set(title=f"n = {n}", yscale="log")
        column[1].set_xlabel("overlap of the true supports, s / q")
    panels[0, 0].set_ylabel(TITLES["rmse"])
    panels[1, 0].set_ylabel(TITLES["f1"])
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def write(results, path):
    text = report(results)
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
    write_csv(results, path.with_suffix(".csv"), index=False)
    print(text)


def real_sets(folder):
    """The files that are there. Whatever is skipped is named."""
    found = [folder / name for name in REAL_SETS if folder is not None and (folder / name).is_file()]
    for name in sorted(set(REAL_SETS) - {path.name for path in found}):
        print(f"Skipping {name}: give the folder that holds it with --data.", file=sys.stderr)
    if found and not find_spec("abess"):
        print("Skipping abess: it is not installed (pip install abess).", file=sys.stderr)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a toy size that only checks for errors")
    parser.add_argument("--data", type=Path, metavar="FOLDER", help=f"where {' and '.join(REAL_SETS)} are")
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: one for each core)")
    parser.add_argument("--replicates", type=int, help=f"for each setting (default: {Design.replicates})")
    parser.add_argument("--out", type=Path, default=Path("bench-results"), metavar="FOLDER")
    options = parser.parse_args()
    design = QUICK if options.quick else Design()
    if options.replicates is not None:
        design = replace(design, replicates=options.replicates, splits=min(design.splits, options.replicates))
    if design.replicates < 1 or options.jobs == 0:
        parser.error("--replicates must be at least 1, and --jobs must not be 0")
    try:
        options.out.mkdir(parents=True, exist_ok=True)
        check_writable(options.out / "study.md")
    except (OSError, sm.InputError) as error:
        parser.error(str(error))
    files = real_sets(options.data)

    cases = [(n, q, r) for r, n, q in product(range(design.replicates), design.rows, design.pools)]
    results, finished = run(simulated, design, cases, options.jobs)
    if len(results):
        write(results, options.out / "study.md")
        save_figure(plot(results), options.out / "study.png")
    if finished and files:
        results, finished = run(real, design, list(product(files, range(design.splits))), options.jobs)
        if len(results):
            write(results, options.out / "study-real.md")
    return 0 if finished else 130


if __name__ == "__main__":
    sys.exit(main())
