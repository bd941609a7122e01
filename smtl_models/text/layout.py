"""Titled sections of labelled rows, as plain text that fits the terminal and as HTML."""

import re
from collections.abc import Iterable
from html import escape

from smtl_models.text.escaping import printable
from smtl_models.text.wrapping import cells, filled, line_width, padded, paragraphs

LABEL_SHARE = 0.3  # of the width; a longer label has a line to itself, and does not push the others' items aside
LEAST_LABEL = 4  # columns
MARGIN = "  "
_SMALL_NUMBER = re.compile(r"-?[\d.]+e-\d+")  # a browser may break it at the hyphen

Rows = list[tuple[str, list[str]]]  # a label and the items beside it
Section = tuple[str, Rows]


def as_text(sections: Iterable[Section]) -> str:
    return "\n\n".join("\n".join([_title(title), *row_lines(rows)]) for title, rows in sections)


def row_lines(rows: Rows) -> list[str]:
    """The items have commas between them, and each stays on one line if it can."""
    width, labels = line_width(), [printable(label) for label, _ in rows]
    room = max((size for size in map(cells, labels) if size <= LABEL_SHARE * width), default=0) or LEAST_LABEL
    indent, lines = room + 2 * len(MARGIN), []
    for label, (_, items) in zip(labels, rows, strict=True):
        first, *rest = filled(map(printable, [*(f"{item}," for item in items[:-1]), items[-1]]), width - indent)
        if cells(label) > room:
            lines += [MARGIN + line for line in filled([label], width - len(MARGIN))]
            label = ""
        lines += [MARGIN + padded(label, room) + MARGIN + first, *(" " * indent + line for line in rest)]
    return lines


def as_html(sections: Iterable[Section]) -> str:
    """The class names, and an element around each $ and backslash, keep MathJax from reading names as formulas."""

    def cell(tag: str, text: str, span: int = 1) -> str:
        safe = escape(printable(text)).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")
        safe = _SMALL_NUMBER.sub(r'<span style="white-space:nowrap">\g<0></span>', safe)
        style = "text-align:left;vertical-align:top;max-width:45em;overflow-wrap:break-word"
        return f'<{tag} colspan="{span}" style="{style}">{safe}</{tag}>'

    lines = []
    for title, rows in sections:
        lines.append(cell("th", title, span=2))
        lines += [cell("td", label) + cell("td", ", ".join(items)) for label, items in rows]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'


def _title(title: str) -> str:
    """If it is too long, its brackets start a new line."""
    name, bracket, rest = printable(title).partition(" (")
    return "\n".join(filled([name, f"({rest}"], line_width())) if bracket else paragraphs(name)
