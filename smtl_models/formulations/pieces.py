"""What each named piece of a built-in model says. The piece carries this with it, for `describe` to show."""

from typing import NamedTuple

import numpy as np

from smtl_models.core.errors import listing
from smtl_models.core.validate import Array
from smtl_models.formulations.recipe import Recipe

PIECE = "_smtl_piece"  # the attribute of a variable, term or constraint that holds its Piece
AS_BUILT = "_smtl_as_built"  # and of a Pyomo component, which can be changed in place: its expressions at first


class Piece(NamedTuple):
    """A piece's meaning and its mathematics, as text and as LaTeX. A variable has only the first."""

    meaning: str
    text: str = ""
    latex: str = ""


def pieces_of(recipe: Recipe, M: float | None) -> dict[str, Piece]:
    """Every piece that a model of this recipe may have, by its name in both languages."""
    pieces = (
        _supports(recipe) | _ties(M) | _loss(recipe) | _penalties(recipe) | _spread("beta") | _spread("z") | _MASTER
    )
    if not recipe.problem.common_support:
        return pieces
    return {
        name: Piece(meaning, text.replace("z[k,j]", "z[j]"), latex.replace("z_{kj}", "z_j"))
        for name, (meaning, text, latex) in pieces.items()
    }


def _supports(recipe: Recipe) -> dict[str, Piece]:
    problem = recipe.problem
    adjusted, required, excluded = recipe.fixed_features()
    who = "the tasks" if problem.common_support else "task k"

    def named(mask: Array) -> str:
        by_task = mask.reshape(-1, problem.shape[1])
        features = listing(problem.tasks.feature_names[j] for j in np.flatnonzero(by_task.any(axis=0)))
        return features if (by_task == by_task[0]).all() else f"{features} (by task)"

    return {
        "z": Piece(f"Whether {who} may use feature j."),
        "beta": Piece(f"Task k's coefficient on feature j{', standardised' * problem.standardize}."),
        "sparsity": Piece("Each task uses at most s features.", "sum_j z[k,j] <= s", r"\sum_j z_{kj} \le s"),
        "z_lower": Piece("z is relaxed.", "z[k,j] >= 0", r"z_{kj} \ge 0"),
        "z_upper": Piece("z is relaxed.", "z[k,j] <= 1", r"z_{kj} \le 1"),
        "adjust": Piece(
            f"Projected out of the data, so never selected: {named(adjusted)}.", "z[k,j] = 0", "z_{kj} = 0"
        ),
        "require": Piece(f"Required: {named(required)}.", "z[k,j] = 1", "z_{kj} = 1"),
        "exclude": Piece(f"Excluded: {named(excluded)}.", "z[k,j] = 0", "z_{kj} = 0"),
        "positive": Piece(f"For {named(problem.rules.sign > 0)}.", "beta[k,j] >= 0", r"\beta_{kj} \ge 0"),
        "negative": Piece(f"For {named(problem.rules.sign < 0)}.", "beta[k,j] <= 0", r"\beta_{kj} \le 0"),
    }


def _ties(M: float | None) -> dict[str, Piece]:
    """What keeps beta at zero where z is."""
    box = f"M = {M:g}." if M else ""
    return {
        "box_upper": Piece(f"No coefficient without its z. {box}", "beta[k,j] <= M z[k,j]", r"\beta_{kj} \le M z_{kj}"),
        "box_lower": Piece("The same from below.", "beta[k,j] >= -M z[k,j]", r"\beta_{kj} \ge -M z_{kj}"),
        "t": Piece("Stands for beta squared over z."),
        "cone": Piece("A rotated cone.", "beta[k,j]^2 <= t[k,j] z[k,j]", r"\beta_{kj}^2 \le t_{kj} z_{kj}"),
        "unused": Piece("Whether task k does without feature j."),
        "complement": Piece("", "unused[k,j] + z[k,j] = 1", r"\text{unused}_{kj} + z_{kj} = 1"),
        "either": Piece(
            "At most one of the two is nonzero.",
            "SOS1(beta[k,j], unused[k,j])",
            r"\text{SOS1}(\beta_{kj}, \text{unused}_{kj})",
        ),
        "left_out": Piece("Where z is fixed at 0: all that is left of the sets.", "beta[k,j] = 0", r"\beta_{kj} = 0"),
    }


def _loss(recipe: Recipe) -> dict[str, Piece]:
    problem = recipe.problem
    steps = {
        "centred": problem.fit_intercept,
        "scaled": problem.standardize,
        "weighted": problem.tasks.weights is not None,
        "adjusted": problem.rules.adjusted.any(),
    }
    done = ", ".join(step for step, taken in steps.items() if taken)
    meaning = "Each task's mean squared error" + (f", with X and y {done}." if done else ".")
    if recipe.loss == "gram":
        text = "sum_k (beta_k' X_k' X_k beta_k - 2 y_k' X_k beta_k + y_k' y_k) / n_k"
        latex = r"\sum_k (\beta_k^\top X_k^\top X_k \beta_k - 2 y_k^\top X_k \beta_k + y_k^\top y_k) / n_k"
        return {"loss": Piece(meaning, text, latex)}
    text, latex = "sum_k |y_k - X_k beta_k|^2 / n_k", r"\sum_k \lVert y_k - X_k \beta_k \rVert^2 / n_k"
    if recipe.loss == "qr":
        meaning += " They are rotated to at most p rows, and the rest is a constant."
    return {
        "loss": Piece(meaning, text, latex),
        "residual": Piece("The loss squares these."),
        "fit": Piece("", "residual_k + X_k beta_k = y_k", r"\text{residual}_k + X_k \beta_k = y_k"),
    }


def _penalties(recipe: Recipe) -> dict[str, Piece]:
    ridge = Piece("Its weight is alpha.", "sum_kj beta[k,j]^2", r"\sum_{kj} \beta_{kj}^2")
    if recipe.name == "perspective":
        ridge = Piece(
            "The ridge penalty at binary z, and more in between. Its weight is alpha.",
            "sum_kj t[k,j]",
            r"\sum_{kj} t_{kj}",
        )
    zbar = {
        "pairs": ("sum_(k<h),j differ[k,h,j] / K", r"\frac1K \sum_{k<h} \sum_j \text{differ}_{khj}"),
        "counts": ("sum_kj max(z[k,j] - mean z[j], 0)", r"\sum_{kj} \max(z_{kj} - \bar z_j, 0)"),
    }.get(recipe.zbar_form or "", ("sum_k |z_k - mean z|^2", r"\sum_k \lVert z_k - \bar z \rVert^2"))
    return {
        "ridge": ridge,
        "bbar": Piece(
            "How far the tasks' coefficients differ. Its weight is lam.",
            "sum_k |beta_k - mean beta|^2",
            r"\sum_k \lVert \beta_k - \bar\beta \rVert^2",
        ),
        "zbar": Piece("How far the tasks' supports differ. Its weight is delta.", *zbar),
        "differ": Piece("Whether tasks k and h differ on feature j."),
        "differ_up": Piece("", "differ[k,h,j] >= z[k,j] - z[h,j]", r"\text{differ}_{khj} \ge z_{kj} - z_{hj}"),
        "differ_down": Piece("", "differ[k,h,j] >= z[h,j] - z[k,j]", r"\text{differ}_{khj} \ge z_{hj} - z_{kj}"),
        "above": Piece("How far z is above its mean."),
        "above_mean": Piece("", "above[k,j] >= z[k,j] - z_bar[j]", r"\text{above}_{kj} \ge z_{kj} - \bar z_j"),
    }


def _spread(name: str) -> dict[str, Piece]:
    """The mean over tasks of beta or z, and the distances from it."""
    v = r"\beta" if name == "beta" else name
    return {
        f"{name}_bar": Piece(f"The mean of {name} over the tasks."),
        f"{name}_offset": Piece(f"The distance of {name} from its mean."),
        f"{name}_mean": Piece("", f"K {name}_bar[j] = sum_k {name}[k,j]", rf"K \bar {v}_j = \sum_k {v}_{{kj}}"),
        f"{name}_split": Piece(
            "",
            f"{name}[k,j] = {name}_bar[j] + {name}_offset[k,j]",
            rf"{v}_{{kj}} = \bar {v}_j + {v}^{{\text{{offset}}}}_{{kj}}",
        ),
    }


_MASTER = {
    "eta": Piece("Stands for task k's loss, ridge and Bbar terms."),
    "floor": Piece("The fit with no limit on the features.", "eta[k] >= floor[k]", r"\eta_k \ge \text{floor}_k"),
    "cut": Piece(
        "Below the best fit on every support. T is one task, or with lam > 0 all of them.",
        "sum_(k in T) (eta[k] + sum_j w[k,j] z[k,j]) >= h",
        r"\sum_{k \in T} (\eta_k + \sum_j w_{kj} z_{kj}) \ge h",
    ),
}
