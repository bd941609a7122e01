"""A model's pieces laid out for reading: as text of at most 80 columns, and as LaTeX."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import Literal

from smtl_models.text.escaping import printable
from smtl_models.text.formulas import Formula, latex_text

WIDTH = 80
NAME_WIDTH = 16  # a longer name has a line to itself
LATEX_WIDTH = 90  # characters of prose to a line, since LaTeX does not wrap an array
PIECES_SHOWN = 40  # in one section

Kind = Literal["objective", "term", "constraint", "variable", "parameter", "other"]
HEADINGS: dict[Kind, str] = {
    "objective": "Objective",
    "term": "Terms",
    "constraint": "Constraints",
    "variable": "Variables",
    "parameter": "Parameters",
    "other": "Other components",
}


@dataclass(frozen=True)
class Entry:
    """One named piece. ``size`` counts its active rows, or its entries; ``remarks`` qualify the ``formula``."""

    kind: Kind
    name: str
    formula: Formula
    size: int
    meaning: str = ""
    remarks: tuple[str, ...] = ()

    @property
    def aside(self) -> str:
        noun = {"constraint": "row", "variable": "variable"}.get(self.kind)
        return "; ".join([counted(self.size, noun), *self.remarks] if noun else self.remarks)


@dataclass(frozen=True, repr=False)
class Description:
    """What `describe` returns. Print it, or leave it at the end of a notebook cell to see it typeset."""

    title: str
    facts: tuple[str, ...]
    pieces: tuple[Entry, ...]

    def __repr__(self) -> str:
        lines = wrapped(self.title) + [line for fact in self.facts for line in wrapped(fact, 2)]
        names = [len(printable(entry.name)) for entry in self.pieces]
        indent = 4 + max((length for length in names if length <= NAME_WIDTH), default=NAME_WIDTH)
        for heading, entries, more in self._sections():
            lines += ["", heading, *(line for entry in entries for line in _entry_lines(entry, indent))]
            lines += wrapped(more, 2)
        return "\n".join(lines)

    def _repr_latex_(self) -> str:
        head = [rf"\large {latex_text(self.title)}", *(line for fact in self.facts for line in _prose(fact))]
        rows = []
        for heading, entries, more in self._sections():
            rows.append(rf"\rule{{0pt}}{{1.6em}}\textbf{{{heading}}} &")
            for entry in entries:
                aside = rf"\qquad {{\small {latex_text(f'[{entry.aside}]')}}}" if entry.aside else ""
                rows.append(rf"\quad {latex_text(entry.name)} & {entry.formula.latex} {aside}")
                rows += [rf"& {{\small {line}}}" for line in _prose(entry.meaning)]
            rows += [f"& {line}" for line in _prose(more)]
        return "$" + _array("l", [*head, _array("ll", rows)]) + "$"

    def _sections(self) -> list[tuple[str, list[Entry], str]]:
        """Each heading, the entries shown under it, and a line on those left out."""
        sections = []
        for kind, heading in HEADINGS.items():
            if entries := [entry for entry in self.pieces if entry.kind == kind]:
                more = len(entries) - PIECES_SHOWN
                sections.append((heading, entries[:PIECES_SHOWN], f"and {more:,} more, in .pieces" * (more > 0)))
        return sections


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _entry_lines(entry: Entry, indent: int) -> list[str]:
    lines, aside = wrapped(entry.formula.text, indent) or [""], f"[{entry.aside}]" if entry.aside else ""
    if len(lines[-1]) + 2 + len(aside) > WIDTH:
        lines += wrapped(aside, indent)
    elif aside:
        lines[-1] += aside.rjust(WIDTH - len(lines[-1]))
    name = "  " + printable(entry.name)
    if len(name) + 2 <= indent:
        lines[0] = name.ljust(indent) + lines[0][indent:]
    else:
        lines = wrapped(entry.name, 2) + lines
    return lines + wrapped(entry.meaning, indent)


def wrapped(text: str, indent: int = 0, width: int = WIDTH) -> list[str]:
    margin, plain = " " * indent, printable(" ".join(text.split()))
    return textwrap.wrap(plain, width, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False)


def _prose(text: str) -> list[str]:
    return [latex_text(line) for line in wrapped(text, width=LATEX_WIDTH)]


def _array(columns: str, rows: list[str]) -> str:
    return rf"\begin{{array}}{{{columns}}}" + "\n" + " \\\\\n".join(rows) + "\n" + r"\end{array}"
