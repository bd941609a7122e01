"""A choice of formulation and options, checked against a problem."""

from dataclasses import dataclass

from smtl_models.core.errors import InputError, unknown
from smtl_models.core.problem import Problem
from smtl_models.core.validate import Array, flag

FORMULATIONS = ("big_m", "perspective", "sos1", "oa_master")
MAX_NONZEROS = 10_000_000  # about 2 GB as a Pyomo model
SMALL = 200  # up to this many coefficients the Gram form is the default whatever n is
PAIRWISE_TASKS = 8  # with more tasks, the linearised Zbar is written with counts and not pairs


@dataclass(frozen=True, eq=False)
class Recipe:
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
        return self.name == "big_m" and self.problem.big_m is None

    def variables(self) -> int:
        """How many variables the Pyomo model has."""
        (K, p), residual = self.problem.shape, self.loss == "residual"
        count = p if self.problem.common_support else K * p
        count += {None: 0, "quadratic": residual * p, "pairs": K * (K - 1) // 2 * p, "counts": K * p + p}[
            self.zbar_form
        ]
        if self.name == "oa_master":
            return count + K
        count += K * p * (1 if self.name == "big_m" else 2)
        return count + residual * (sum(self.problem.tasks.n_samples) + self.has_bbar * p)

    def nonzeros(self, cuts: int = 1) -> int:
        """An estimate of the model's size, made without building anything."""
        K, p = self.problem.shape
        gram = self.loss == "gram"
        zbar = {None: 0, "quadratic": K // 2 if gram else 4, "pairs": 3 * K, "counts": 4}[self.zbar_form]
        if self.name == "oa_master":
            return K * p * (2 + 2 * cuts + zbar)
        loss = K * p * (p + 1) // 2 if gram else sum(self.problem.tasks.n_samples) * (p + 2)
        return loss + K * p * (8 + zbar + self.has_bbar * (K // 2 if gram else 4))

    def too_large(self, cuts: int = 1) -> str | None:
        """Why the model is past the size limit, or None."""
        if (size := self.nonzeros(cuts)) <= MAX_NONZEROS:
            return None
        return f"the {self.name} model would have about {size:,} nonzeros, and the limit is {MAX_NONZEROS:,}"


def make_recipe(
    problem: Problem, name: str, loss: str | None = None, zbar: str | None = None, relax: bool = False
) -> Recipe:
    """Check the options and fill in the defaults."""
    if not isinstance(problem, Problem):
        raise InputError(f"A formulation needs a Problem, got {type(problem).__name__}.")
    for kind, value, choices in (
        ("formulation", name, FORMULATIONS),
        ("form of the loss", "gram" if loss is None else loss, ("gram", "residual")),
        ("form of Zbar", "linear" if zbar is None else zbar, ("quadratic", "linear")),
    ):
        if value not in choices:
            raise unknown(kind, value, choices)
    if name == "perspective" and not problem.alpha:
        raise InputError("The perspective formulation needs alpha > 0: it rewrites the ridge penalty. Use 'big_m'.")
    K, p = problem.shape
    compact = K * p <= SMALL or K * (p + K) <= 2 * sum(problem.tasks.n_samples)
    return Recipe(
        problem,
        name,
        loss or ("gram" if compact else "residual"),
        zbar or ("linear" if name == "oa_master" else "quadratic"),
        flag("relax", relax),
    )
