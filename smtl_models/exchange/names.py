"""Names that every .lp and .mps reader takes for names, whatever the user's columns are called."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from smtl_models.core.problem import Problem
from smtl_models.exchange.matrix import Matrix

OBJECTIVE = "objective"
CONSTANT = "Constant"  # a variable fixed at 1, whose cost is the objective's constant
LABEL_LENGTH = 24
NAME_LENGTH = 80
# What some reader would take for a number, or for a keyword of either format
MISREAD = re.compile(
    r"([^a-z].*|e([\de].*)?|inf.*|nan.*|m(in|ax)(imi[sz]e|imum)?|s(t|uch|ubject|oss?\d?|emis?|ets?|\d)|to|that|free"
    r"|bounds?|bnd|bin(s|ary|aries)?|gen(s|erals?|con(s|strs?|straints?))?|int(s|egers?)?|end(ata)?|lazy(cons)?"
    r"|user(cuts)?|cuts|constant|pwl(obj|nam|con)?|name|rows|columns|rhs|ranges|marker|q(uadobj|c?matrix)|[qc]section"
    r"|obj(sense?|name)|indicators?|scenarios?|(delayed|ref)rows?|modelcuts|cones?|bounds_set|right_side|)",
    re.IGNORECASE,
)


def slug(text: str, length: int = LABEL_LENGTH) -> str:
    """The ASCII letters and digits of the text, with one underscore for each run of anything else."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9]+", "_", plain).strip("_")[:length].rstrip("_")


def coefficient_names(problem: Problem, shared_z: bool) -> tuple[list[str], list[str]]:
    """The names of beta and of z, each flat over (k, j): ``beta_k_j_task_feature``, unique by its numbers."""
    tasks, features = (list(map(slug, names)) for names in (problem.tasks.task_names, problem.tasks.feature_names))
    cells = [slug(f"{k} {j} {tasks[k]} {features[j]}", NAME_LENGTH) for k, j in np.ndindex(problem.shape)]
    shared = [slug(f"{j} {feature}", NAME_LENGTH) for j, feature in enumerate(features)] * len(tasks)
    return [f"beta_{cell}" for cell in cells], [f"z_{cell}" for cell in (shared if shared_z else cells)]


def file_names(matrix: Matrix, problem: Problem) -> tuple[list[str], list[str]]:
    """A legal name for each column and each row. No two are the same, even to a reader that ignores case."""
    shared_z = problem.common_support if len(matrix.z) == 1 else bool((matrix.z == matrix.z[0]).all())
    beta, z = coefficient_names(problem, shared_z)
    ours = dict(zip(matrix.z.ravel().tolist(), z, strict=True))
    if matrix.beta is not None:
        ours |= zip(matrix.beta.ravel().tolist(), beta, strict=True)
    taken = {OBJECTIVE: 1} | {name.lower(): 1 for name in (*beta, *z)}
    others = iter(_unique((name for j, name in enumerate(matrix.column_names) if j not in ours), "v", taken))
    return [ours.get(j) or next(others) for j in range(matrix.width)], _unique(matrix.row_names, "c", taken)


def _unique(labels: Iterable[str], prefix: str, taken: dict[str, int]) -> list[str]:
    names = []
    for label in labels:
        stem = slug(label, NAME_LENGTH)
        if MISREAD.fullmatch(stem) or re.match(r"(t_)?(beta|z)_\d", stem):
            stem = f"{prefix}_{stem}"
        name = stem
        while name.lower() in taken:
            taken[stem.lower()] += 1
            name = f"{stem}__{taken[stem.lower()]}"
        taken[name.lower()] = 1
        names.append(name)
    return names
