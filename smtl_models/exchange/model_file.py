"""A model as an .lp or .mps file."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from textwrap import wrap

import numpy as np

from smtl_models.core.errors import InputError, unknown
from smtl_models.core.files import PathLike, atomic_path, check_writable
from smtl_models.core.problem import settings
from smtl_models.exchange.lp_format import lp_lines
from smtl_models.exchange.matrix import Matrix, Products
from smtl_models.exchange.mps_format import mps_lines
from smtl_models.exchange.names import file_names
from smtl_models.exchange.origin import Compiled

WRITERS = {"lp": lp_lines, "mps": mps_lines}
COMMENT_WIDTH = 100


def check_target(path: PathLike, format: str | None = None) -> str:
    """The format to write: the one that is named, or else the path's suffix."""
    suffix = Path(path).suffix.lower()[1:]
    if format is not None and (not isinstance(format, str) or format.lower() not in WRITERS):
        raise unknown("format", format, WRITERS)
    if format is None and suffix not in WRITERS:
        raise InputError(f"Cannot write {path}: the name must end in .lp or .mps, unless a format is given.")
    if format is not None and suffix in WRITERS and suffix != format.lower():
        raise InputError(f"Cannot write {path} in the format {format!r}: readers go by the suffix.")
    check_writable(path)
    return (format or suffix).lower()


def write_model(model: Compiled, path: PathLike, format: str, remarks: Sequence[str]) -> None:
    """``remarks`` end the opening comment."""
    matrix = _one_sided(model.matrix)
    comments = [line for sentence in (*_description(model), *remarks) for line in wrap(sentence, COMMENT_WIDTH)]
    lines = WRITERS[format](matrix, *file_names(matrix, model.origin.problem), comments)
    with atomic_path(path) as scratch, scratch.open("w", encoding="ascii", newline="\n") as file:
        file.writelines(line + "\n" for line in lines)


def box_statement(model: Compiled) -> str:
    """Which box the model has, and on whose word."""
    M, changed = model.origin.M, " The model was edited since, and stands as it is written." * model.edited
    if model.assumed_big_m is not None:
        return f"Box: |beta| <= M = {M!r}, ASSUMED and not proved. A better solution may lie outside it.{changed}"
    if M is None:
        own = " Any M in the model is its author's." if model.edited else ""
        return f"Box: none. No big-M is assumed.{own}"
    if model.origin.problem.big_m is not None:
        return f"Box: |beta| <= M = {M!r}, set by the user as big_m and part of the problem.{changed}"
    return f"Box: |beta| <= M = {M!r}, proved to hold an optimal solution."


def reader_caution(model: Compiled) -> str | None:
    """Which solvers must not be given this model."""
    if model.matrix.linear:
        return None
    return (
        "This model is not linear. Do not give it to CBC, which can misread it and call a wrong answer optimal, or to "
        "GLPK, which refuses it. Both solve the formulation oa_master with a linear Zbar."
    )


def _description(model: Compiled) -> list[str]:
    """In ASCII, whatever the names are."""
    origin, problem = model.origin, model.origin.problem
    (K, p), name = problem.shape, ascii(origin.name)[1:-1]
    arguments = ", ".join(f"{name}={value!a}" for name, value in settings(problem).items())
    marks = " (the user's own)" if origin.attached else " (edited)" * model.edited
    marks += " (relaxed)" * model.matrix.relaxed
    sentences = [f"Sparse multi-task regression, formulation {name}{marks}: K={K}, p={p}, {arguments}."]
    sentences.append(box_statement(model))
    if problem.tasks.weights is not None:
        sentences.append("The problem's loss is weighted by its sample weights.")
    if problem.adjust:
        sentences.append("The features in adjust are projected out, so their beta and z do not stand for their fit.")
    if model.matrix.beta is None:
        return sentences
    units = "standardised units" if problem.standardize else "the units of the data"
    return [*sentences, f"beta_k_j is task k's coefficient on feature j, in {units}. Any intercepts are projected out."]


def _one_sided(matrix: Matrix) -> Matrix:
    """Readers disagree about ranges, so a row with two sides becomes two rows, and one with none is left out."""
    low, high = matrix.row_lower, matrix.row_upper
    ranged = np.isfinite(low) & np.isfinite(high) & (low != high)
    index = np.repeat(np.arange(len(low)), (np.isfinite(low) | np.isfinite(high)).astype(int) + ranged)
    first = np.diff(index, prepend=-1) > 0
    quadratic = matrix.products.by_row()
    return replace(
        matrix,
        rows=matrix.rows[index],
        row_lower=np.where(first, low[index], -np.inf),
        row_upper=np.where(first & ranged[index], np.inf, high[index]),
        products=Products.of(
            [(new, *term) for new, old in enumerate(index.tolist()) for term in quadratic.get(old, ())]
        ),
        row_names=[matrix.row_names[i] for i in index.tolist()],
    )
