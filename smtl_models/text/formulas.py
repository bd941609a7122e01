"""A formula written twice, as plain text and as LaTeX, and the ways to join formulas."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from smtl_models.text.escaping import printable

RELATION, SUM, PRODUCT, POWER, ATOM = range(5)  # how tightly a formula holds together
TERMS_SHOWN = 8  # a longer sum is shown by its first terms and its last
FIRST_TERMS = 3
GREEK = {"alpha", "beta", "gamma", "delta", "eta", "theta", "mu", "rho", "sigma", "tau", "phi", "psi", "omega"}
SIGNS = {"<=": r"\le", ">=": r"\ge", "==": "="}
_SPECIAL = {"\\": r"\backslash ", "^": r"\hat{\ }", "~": r"{\sim}", "<": "{<}", ">": "{>}", "|": "{|}"}


class Formula(NamedTuple):
    text: str
    latex: str
    tightness: int = ATOM


DOTS = Formula("...", r"\cdots")


def latex_text(text: str) -> str:
    """Any text as LaTeX. Special characters stand outside \\text, where LaTeX, MathJax and KaTeX agree on them."""
    parts = re.split(r"([\\^~<>|_{}$%#&])", printable(text))
    return "".join(
        _SPECIAL.get(part, "\\" + part) if i % 2 else rf"\text{{{part}}}" for i, part in enumerate(parts) if part
    )


def words(text: str) -> Formula:
    return Formula(printable(text), latex_text(text))


def symbol(name: str) -> Formula:
    if name in GREEK:
        return Formula(name, rf"\{name} ")
    return Formula(name, name) if re.fullmatch("[A-Za-z]", name) else words(name)


def number(value: float) -> Formula:
    text = f"{value + 0:.4g}"
    digits, _, exponent = text.replace("inf", r"\infty").partition("e")
    if exponent:
        return Formula(text, rf"{digits} \cdot 10^{{{int(exponent)}}}", PRODUCT)
    return Formula(text, digits, PRODUCT if value < 0 else ATOM)


def indexed(base: Formula, index: Sequence[Any]) -> Formula:
    base, text = _held(base, ATOM), printable(",".join(map(str, index)))
    below = text if re.fullmatch("[0-9,:]*", text) else latex_text(text)
    return Formula(f"{base.text}[{text}]", f"{{{base.latex}}}_{{{below}}}")


def total(terms: Sequence[Any], written: Callable[[Any], Formula]) -> Formula:
    """The sum of the terms. The middle of a long one is left out, and never written."""
    if len(terms) > TERMS_SHOWN:
        shown = [*map(written, terms[:FIRST_TERMS]), DOTS, written(terms[-1])]
    else:
        shown = list(map(written, terms))
    first, *rest = [each for each in shown if each.text != "0"] or [number(0)]
    text, latex = first.text, first.latex
    for term in rest:
        text += f" - {term.text[1:]}" if term.text.startswith("-") else f" + {term.text}"
        latex += f" - {term.latex[1:]}" if term.latex.startswith("-") else f" + {term.latex}"
    return Formula(text, latex, SUM) if rest else first


def negative(inner: Formula) -> Formula:
    if inner.tightness >= PRODUCT and inner.text.startswith("-"):
        return Formula(inner.text[1:], inner.latex[1:], PRODUCT)
    inner = _held(inner, PRODUCT)
    return Formula(f"-{inner.text}", f"-{inner.latex}", PRODUCT)


def product(left: Formula, right: Formula, sign: str = "*") -> Formula:
    if left.text in ("1", "-1"):
        return right if left.text == "1" else negative(right)
    left, right = _held(left, PRODUCT), _held(right, ATOM if right.text.startswith("-") else PRODUCT)
    between = r"\cdot" if right.latex[0].isdigit() else r"\,"
    return Formula(f"{left.text} {sign} {right.text}", f"{left.latex} {between} {right.latex}", PRODUCT)


def quotient(above: Formula, below: Formula) -> Formula:
    above, below = _held(above, PRODUCT), _held(below, POWER)
    return Formula(f"{above.text} / {below.text}", f"{above.latex} / {below.latex}", PRODUCT)


def power(base: Formula, exponent: Formula) -> Formula:
    base = _held(base, ATOM)
    return Formula(f"{base.text}^{_held(exponent, ATOM).text}", f"{{{base.latex}}}^{{{exponent.latex}}}", POWER)


def length(inner: Formula) -> Formula:
    """The Euclidean norm."""
    return Formula(f"|{inner.text}|", rf"\lVert {inner.latex} \rVert")


def call(name: str, arguments: Sequence[Formula]) -> Formula:
    shown = [*arguments[:FIRST_TERMS], DOTS, arguments[-1]] if len(arguments) > TERMS_SHOWN else arguments
    text, latex = ", ".join(each.text for each in shown), ", ".join(each.latex for each in shown)
    return Formula(f"{printable(name)}({text})", f"{latex_text(name)}({latex})")


def relation(sign: str, *sides: Formula) -> Formula:
    text = f" {'=' if sign == '==' else sign} ".join(side.text for side in sides)
    return Formula(text, f" {SIGNS[sign]} ".join(side.latex for side in sides), RELATION)


def array(shape: Sequence[int]) -> Formula:
    """Stands for numbers that are too many to show."""
    sizes = list(map(str, shape))
    return Formula(f"[{'x'.join(sizes)} array]", "[" + r" \times ".join(sizes) + r"\text{ array}]")


def goal(objective: Formula, minimise: bool) -> Formula:
    verb = "minimise" if minimise else "maximise"
    return Formula(f"{verb} {objective.text}", rf"\text{{{verb}}}\quad {objective.latex}", RELATION)


def domain(kind: str, low: float | None, high: float | None) -> Formula:
    """The values that a variable may take. ``kind`` is "real" or "integer", say."""
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    if (kind, low, high) == ("integer", 0, 1):
        return words("binary")
    name, first, last = words(kind), number(low), number(high)
    if math.isinf(low) and math.isinf(high):
        return name
    if math.isinf(low) or math.isinf(high):
        sign, end = (">=", first) if math.isinf(high) else ("<=", last)
        return relation(sign, name, end)
    return Formula(f"{name.text} in [{first.text}, {last.text}]", rf"{name.latex} \in [{first.latex}, {last.latex}]")


def _held(formula: Formula, tightness: int) -> Formula:
    """In brackets, if it is looser than this."""
    return formula if formula.tightness >= tightness else Formula(f"({formula.text})", f"({formula.latex})")
