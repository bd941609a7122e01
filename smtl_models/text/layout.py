"""Titled sections of labelled rows, as plain text and as HTML."""

from collections.abc import Iterable
from html import escape

from smtl_models.text.escaping import printable

LABEL_WIDTH = 24  # a longer task name does not push the others' features to the right
LINE_WIDTH = 100

Rows = list[tuple[str, list[str]]]  # a label and the items beside it
Section = tuple[str, Rows]


def as_text(sections: Iterable[Section]) -> str:
    blocks = []
    for title, rows in sections:
        width = min(LABEL_WIDTH, max(len(printable(label)) for label, _ in rows))
        lines = [printable(title)]
        for label, items in rows:
            lines.append(f"  {printable(label):<{width}}  {printable(items[0])}")
            for item in map(printable, items[1:]):
                if len(lines[-1]) + len(item) + 2 < LINE_WIDTH:
                    lines[-1] += f", {item}"
                else:
                    lines[-1] += ","
                    lines.append(" " * (width + 4) + item)
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks)


def as_html(sections: Iterable[Section]) -> str:
    """The class names, and an element around each $ and backslash, keep MathJax from reading names as formulas."""

    def cell(tag: str, text: str, span: int = 1) -> str:
        safe = escape(printable(text)).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")
        return f'<{tag} colspan="{span}" style="text-align:left">{safe}</{tag}>'

    lines = []
    for title, rows in sections:
        lines.append(cell("th", title, span=2))
        lines += [cell("td", label) + cell("td", ", ".join(items)) for label, items in rows]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'
