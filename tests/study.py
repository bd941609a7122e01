"""A small multi-site table with a factor, weights and gaps, and least squares on it that shares no code with ours."""

import numpy as np
import pandas as pd

FEATURES = ["age", "region=north", "region=west", "dose", "bmi"]


def study(seed=0, n=48, gaps=True):
    """Columns: site, age, region, dose, bmi, w, y_bp, y_hr."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "site": np.resize(["b", "a"], n),
            "age": rng.normal(50, 10, n).round(1),
            "region": np.resize(["west", "east", "north"], n),
            "dose": rng.normal(size=n).round(3),
            "bmi": rng.normal(25, 3, n).round(2),
            "w": rng.integers(0, 4, n),
        }
    )
    north, noise = table.region == "north", rng.normal(0, 0.3, (2, n))
    table["y_bp"] = (0.1 * table.age + 2 * north - table.dose + noise[0]).round(4)
    table["y_hr"] = (0.05 * table.age + 0.4 * table.bmi + (table.site == "a") * table.dose + noise[1]).round(4)
    if gaps:
        table.loc[[0, 5, 7], "y_bp"] = table.loc[[1, 7, 10], "y_hr"] = np.nan
    return table


def design(table):
    """The matrix of FEATURES."""
    columns = [table.age, table.region == "north", table.region == "west", table.dose, table.bmi]
    return np.column_stack(columns).astype(float)


def least_squares(table, target, columns=slice(None)):
    """The weighted fit to the rows that have the target, as a function from a table to predictions."""

    def with_ones(rows):
        return np.column_stack([np.ones(len(rows)), design(rows)[:, columns]])

    rows = table.dropna(subset=target)
    root = np.sqrt(rows.w.to_numpy(dtype=float))
    fit = np.linalg.lstsq(root[:, None] * with_ones(rows), root * rows[target].to_numpy())[0]
    return lambda new: with_ones(new) @ fit
