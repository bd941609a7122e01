"""What each named piece of a built-in model says. The piece carries this with it, for `describe` to show."""

from typing import NamedTuple

import numpy as np

from smtl_models.core.errors import listing
from smtl_models.core.validate import Array
from smtl_models.formulations.spec import FormulationSpec

PIECE = "_smtl_piece"  # the attribute of a variable, term or constraint that holds its PieceDoc
AS_BUILT = "_smtl_as_built"  # and of a Pyomo component, which can be changed in place: its expressions at first


class PieceDoc(NamedTuple):
    """A piece's meaning and its mathematics, as text and as LaTeX. A variable has only the first."""

    meaning: str
    text: str = ""
    latex: str = ""


Piece = PieceDoc  # as pickled models from earlier releases name it


def piece_docs(spec: FormulationSpec, M: float | None) -> dict[str, PieceDoc]:
    """Every piece that a model of this specification may have, by its name in both languages."""
    pieces = _supports(spec) | _ties(M) | _loss(spec) | _penalties(spec) | _spread("beta") | _spread("z") | _MASTER
    if not spec.problem.common_support:
        return pieces
    return {
        name: PieceDoc(meaning, text.replace("z[k,j]", "z[j]"), latex.replace("z_{kj}", "z_j"))
        for name, (meaning, text, latex) in pieces.items()
    }


def _supports(spec: FormulationSpec) -> dict[str, PieceDoc]:
    problem = spec.problem
    adjusted, required, excluded = spec.fixed_features()
    who = "the tasks" if problem.common_support else "task k"

    def named(mask: Array) -> str:
        by_task = mask.reshape(-1, problem.shape[1])
        features = listing(problem.tasks.feature_names[j] for j in np.flatnonzero(by_task.any(axis=0)))
        return features if (by_task == by_task[0]).all() else f"{features} (by task)"

    return {
        "z": PieceDoc(f"Whether {who} may use feature j."),
        "beta": PieceDoc(f"Task k's coefficient on feature j{', standardised' * problem.standardize}."),
        "sparsity": PieceDoc("Each task uses at most s features.", "sum_j z[k,j] <= s", r"\sum_j z_{kj} \le s"),
        "z_lower": PieceDoc("z is relaxed.", "z[k,j] >= 0", r"z_{kj} \ge 0"),
        "z_upper": PieceDoc("z is relaxed.", "z[k,j] <= 1", r"z_{kj} \le 1"),
        "adjust": PieceDoc(
            f"Projected out of the data, so never selected: {named(adjusted)}.", "z[k,j] = 0", "z_{kj} = 0"
        ),
        "require": PieceDoc(f"Required: {named(required)}.", "z[k,j] = 1", "z_{kj} = 1"),
        "exclude": PieceDoc(f"Excluded: {named(excluded)}.", "z[k,j] = 0", "z_{kj} = 0"),
        "positive": PieceDoc(f"For {named(problem.rules.sign > 0)}.", "beta[k,j] >= 0", r"\beta_{kj} \ge 0"),
        "negative": PieceDoc(f"For {named(problem.rules.sign < 0)}.", "beta[k,j] <= 0", r"\beta_{kj} \le 0"),
    }


def _ties(M: float | None) -> dict[str, PieceDoc]:
    """What keeps beta at zero where z is."""
    box = f"M = {M:g}." if M else ""
    return {
        "box_upper": PieceDoc(
            f"No coefficient without its z. {box}", "beta[k,j] <= M z[k,j]", r"\beta_{kj} \le M z_{kj}"
        ),
        "box_lower": PieceDoc("The same from below.", "beta[k,j] >= -M z[k,j]", r"\beta_{kj} \ge -M z_{kj}"),
        "t": PieceDoc("Stands for beta squared over z."),
        "cone": PieceDoc("A rotated cone.", "beta[k,j]^2 <= t[k,j] z[k,j]", r"\beta_{kj}^2 \le t_{kj} z_{kj}"),
        "unused": PieceDoc("Whether task k does without feature j."),
        "complement": PieceDoc("", "unused[k,j] + z[k,j] = 1", r"\text{unused}_{kj} + z_{kj} = 1"),
        "either": PieceDoc(
            "At most one of the two is nonzero.",
            "SOS1(beta[k,j], unused[k,j])",
            r"\text{SOS1}(\beta_{kj}, \text{unused}_{kj})",
        ),
        "left_out": PieceDoc(
            "Where z is fixed at 0: all that is left of the sets.", "beta[k,j] = 0", r"\beta_{kj} = 0"
        ),
    }


def _loss(spec: FormulationSpec) -> dict[str, PieceDoc]:
    problem = spec.problem
    steps = {
        "centred": problem.fit_intercept,
        "scaled": problem.standardize,
        "weighted": problem.tasks.weights is not None,
        "adjusted": problem.rules.adjusted.any(),
    }
    done = ", ".join(step for step, taken in steps.items() if taken)
    meaning = "Each task's mean squared error" + (f", with X and y {done}." if done else ".")
    if spec.loss == "gram":
        text = "sum_k (beta_k' X_k' X_k beta_k - 2 y_k' X_k beta_k + y_k' y_k) / n_k"
        latex = r"\sum_k (\beta_k^\top X_k^\top X_k \beta_k - 2 y_k^\top X_k \beta_k + y_k^\top y_k) / n_k"
        return {"loss": PieceDoc(meaning, text, latex)}
    text, latex = "sum_k |y_k - X_k beta_k|^2 / n_k", r"\sum_k \lVert y_k - X_k \beta_k \rVert^2 / n_k"
    if spec.loss == "qr":
        meaning += " They are rotated to at most p rows, and the rest is a constant."
    return {
        "loss": PieceDoc(meaning, text, latex),
        "residual": PieceDoc("The loss squares these."),
        "fit": PieceDoc("", "residual_k + X_k beta_k = y_k", r"\text{residual}_k + X_k \beta_k = y_k"),
    }


def _penalties(spec: FormulationSpec) -> dict[str, PieceDoc]:
    ridge = PieceDoc("Its weight is alpha.", "sum_kj beta[k,j]^2", r"\sum_{kj} \beta_{kj}^2")
    if spec.name == "perspective":
        ridge = PieceDoc(
            "The ridge penalty at binary z, and more in between. Its weight is alpha.",
            "sum_kj t[k,j]",
            r"\sum_{kj} t_{kj}",
        )
    zbar = {
        "pairs": ("sum_(k<h),j differ[k,h,j] / K", r"\frac1K \sum_{k<h} \sum_j \text{differ}_{khj}"),
        "counts": ("sum_kj max(z[k,j] - mean z[j], 0)", r"\sum_{kj} \max(z_{kj} - \bar z_j, 0)"),
    }.get(spec.zbar_form or "", ("sum_k |z_k - mean z|^2", r"\sum_k \lVert z_k - \bar z \rVert^2"))
    return {
        "ridge": ridge,
        "bbar": PieceDoc(
            "How far the tasks' coefficients differ. Its weight is lam.",
            "sum_k |beta_k - mean beta|^2",
            r"\sum_k \lVert \beta_k - \bar\beta \rVert^2",
        ),
        "zbar": PieceDoc("How far the tasks' supports differ. Its weight is delta.", *zbar),
        "differ": PieceDoc("Whether tasks k and h differ on feature j."),
        "differ_up": PieceDoc("", "differ[k,h,j] >= z[k,j] - z[h,j]", r"\text{differ}_{khj} \ge z_{kj} - z_{hj}"),
        "differ_down": PieceDoc("", "differ[k,h,j] >= z[h,j] - z[k,j]", r"\text{differ}_{khj} \ge z_{hj} - z_{kj}"),
        "above": PieceDoc("How far z is above its mean."),
        "above_mean": PieceDoc("", "above[k,j] >= z[k,j] - z_bar[j]", r"\text{above}_{kj} \ge z_{kj} - \bar z_j"),
    }


def _spread(name: str) -> dict[str, PieceDoc]:
    """The mean over tasks of beta or z, and the distances from it."""
    v = r"\beta" if name == "beta" else name
    return {
        f"{name}_bar": PieceDoc(f"The mean of {name} over the tasks."),
        f"{name}_offset": PieceDoc(f"The distance of {name} from its mean."),
        f"{name}_mean": PieceDoc("", f"K {name}_bar[j] = sum_k {name}[k,j]", rf"K \bar {v}_j = \sum_k {v}_{{kj}}"),
        f"{name}_split": PieceDoc(
            "",
            f"{name}[k,j] = {name}_bar[j] + {name}_offset[k,j]",
            rf"{v}_{{kj}} = \bar {v}_j + {v}^{{\text{{offset}}}}_{{kj}}",
        ),
    }


_MASTER = {
    "eta": PieceDoc("Stands for task k's loss, ridge and Bbar terms."),
    "floor": PieceDoc("The fit with no limit on the features.", "eta[k] >= floor[k]", r"\eta_k \ge \text{floor}_k"),
    "cut": PieceDoc(
        "Below the best fit on every support. T is one task, or with lam > 0 all of them.",
        "sum_(k in T) (eta[k] + sum_j w[k,j] z[k,j]) >= h",
        r"\sum_{k \in T} (\eta_k + \sum_j w_{kj} z_{kj}) \ge h",
    ),
}
