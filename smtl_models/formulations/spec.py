"""A choice of formulation and options, checked against a problem."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import dct

from smtl_models.core.errors import InputError, unknown
from smtl_models.core.problem import Problem
from smtl_models.core.tall import tall_triangle
from smtl_models.core.validate import Array, flag
from smtl_models.formulations.catalogue import builder_of

MAX_NONZEROS = 10_000_000  # about 2 GB as a Pyomo model
SMALL = 200  # variables that Gurobi's free licence takes; the Gram form is the default where no other stays within it
ROOM_FOR_EDITS = 20
PAIRWISE_TASKS = 8  # with more tasks, the linearised Zbar is written with counts and not pairs


@dataclass(frozen=True, eq=False)
class FormulationSpec:
    """What to build: the formulation ``name``, the forms of its ``loss`` and ``zbar`` terms, and whether to relax z."""

    problem: Problem
    name: str
    loss: str
    zbar: str
    relax: bool
    bbar_weights: Array | None = None  # (p,), at most 1: a solver may weaken Bbar on some features (Pyomo only)

    @property
    def has_bbar(self) -> bool:
        return self.problem.lam > 0 and self.problem.shape[0] > 1

    @property
    def zbar_form(self) -> str | None:
        """How Zbar is written: "quadratic", "pairs", "counts", or None if it is always zero."""
        K = self.problem.shape[0]
        if not self.problem.delta or self.problem.common_support or K == 1:
            return None
        return "quadratic" if self.zbar == "quadratic" else "pairs" if K <= PAIRWISE_TASKS else "counts"

    @property
    def needs_box(self) -> bool:
        """Whether the model is written with an M that the user did not give."""
        return self.name in ("big_m", "perspective") and self.problem.big_m is None

    def fixed_features(self) -> tuple[Array, Array, Array]:
        """Masks in the shape of z: adjusted for, required, and excluded by the user."""
        rules = self.problem.rules
        adjusted = np.broadcast_to(rules.adjusted, self.problem.shape)
        rows = 0 if self.problem.common_support else slice(None)
        return adjusted[rows], rules.required[rows], (rules.excluded & ~adjusted)[rows]

    def residuals(self, k: int) -> tuple[Array, Array, float]:
        """A, b and c with |y_k - X_k beta|^2 / n_k = |b - A beta|^2 / n_k + c. The "qr" form has at most p rows."""
        X, y = self.problem.data.X[k], self.problem.data.y[k]
        if self.loss != "qr" or len(y) <= X.shape[1]:
            return X, y, 0.0
        R = tall_triangle(X, y)
        rows = dct(R[:-1], norm="ortho", axis=0)  # SCIP's presolve would fold a triangle back into the Gram form
        return rows[:, :-1], rows[:, -1], float(R[-1, -1] ** 2 / len(y))

    def variables(self) -> int:
        """How many variables the Pyomo model has."""
        K, p = self.problem.shape
        spread = 0 if self.loss == "gram" else K * p + p
        count = p if self.problem.common_support else K * p
        count += {None: 0, "quadratic": spread, "pairs": K * (K - 1) // 2 * p, "counts": K * p + p}[self.zbar_form]
        if self.name == "oa_master":
            return count + K
        return count + K * p * (1 if self.name == "big_m" else 2) + self._residual_rows() + self.has_bbar * spread

    def nonzeros(self, cuts: int = 1) -> int:
        """An estimate of the model's size, made without building anything."""
        K, p = self.problem.shape
        spread = K // 2 if self.loss == "gram" else 5
        zbar = {None: 0, "quadratic": spread, "pairs": 3 * K, "counts": 4}[self.zbar_form]
        if self.name == "oa_master":
            return K * p * (2 + 3 * cuts + zbar)
        loss = K * p * (p + 1) // 2 if self.loss == "gram" else self._residual_rows() * (p + 2)
        return loss + K * p * (8 + zbar + self.has_bbar * spread)

    def _residual_rows(self) -> int:
        most = {"gram": 0, "qr": self.problem.shape[1], "residual": max(self.problem.tasks.n_samples)}[self.loss]
        return sum(min(n, most) for n in self.problem.tasks.n_samples)

    def too_large(self, cuts: int = 1) -> str | None:
        """Why the model is past the size limit, or None."""
        if (size := self.nonzeros(cuts)) <= MAX_NONZEROS:
            return None
        return f"the {self.name} model would have about {size:,} nonzeros, and the limit is {MAX_NONZEROS:,}"


def make_spec(
    problem: Problem, name: str, loss: str | None = None, zbar: str | None = None, relax: bool = False
) -> FormulationSpec:
    """Check the options and fill in the defaults."""
    if not isinstance(problem, Problem):
        raise InputError(f"A formulation needs a Problem, got {type(problem).__name__}.")
    if builder_of(name) is not None:
        raise InputError(f"{name!r} is a registered formulation, and only a built-in one can be used here.")
    for kind, value, choices in (
        ("form of the loss", "gram" if loss is None else loss, ("gram", "residual", "qr")),
        ("form of Zbar", "linear" if zbar is None else zbar, ("quadratic", "linear")),
    ):
        if value not in choices:
            raise unknown(kind, value, choices)
    if name == "perspective" and not problem.alpha:
        raise InputError("The perspective formulation needs alpha > 0: it rewrites the ridge penalty. Use 'big_m'.")
    zbar = zbar or ("linear" if name in ("sos1", "oa_master") else "quadratic")
    spec = FormulationSpec(problem, name, loss or "qr", zbar, flag("relax", relax))
    gram = replace(spec, loss="gram")
    only_gram_is_small = gram.variables() <= SMALL < spec.variables() + ROOM_FOR_EDITS
    return gram if loss is None and only_gram_is_small else spec
