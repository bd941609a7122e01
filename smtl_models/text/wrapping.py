"""Fitting text to the terminal. Lines break at spaces, so a number is never split."""

import re
import shutil
from collections.abc import Iterable, Iterator
from typing import TextIO

from smtl_models.text.escaping import printable

USUAL_WIDTH = 80
LEAST_WIDTH = 40
_EQUATION_OR_WORD = re.compile(r"\S+ = \S+|\S+")


def screen_width() -> int:
    """The terminal's columns, or 80 where there is none, as in a notebook or a pipe."""
    return max(LEAST_WIDTH, shutil.get_terminal_size((USUAL_WIDTH, 24)).columns)


def line_width() -> int:
    """The width of prose, which is hard to read in longer lines."""
    return min(USUAL_WIDTH, screen_width())


def cells(text: str) -> int:
    """The columns that printable text takes: two for a wide character, and none for a combining one."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def padded(text: str, width: int, right: bool = False) -> str:
    space = " " * (width - cells(text))
    return space + text if right else text + space


def filled(pieces: Iterable[str], width: int, between: str = " ") -> list[str]:
    """Lines that hold as many whole pieces as fit. A piece that is too long for a line breaks at its spaces."""
    lines: list[str] = []
    for piece in pieces:
        if lines and cells(lines[-1]) + len(between) + cells(piece) <= width:
            lines[-1] += between + piece
        else:
            lines += [piece] if cells(piece) <= width else _packed(_words(piece, width), width) or [""]
    return lines


def paragraphs(text: str, indent: int = 0, hanging: int = 0) -> str:
    """Each line of the text made printable and wrapped. Its continuations are ``hanging`` columns further in."""
    lines = []
    for paragraph in text.split("\n"):
        first, *rest = filled([printable(paragraph)], line_width() - indent - hanging)
        lines += [(" " * indent + first).rstrip(), *(" " * (indent + hanging) + line for line in rest)]
    return "\n".join(lines)


def for_stream(message: str, stream: TextIO) -> str:
    """A printable message, wrapped for a terminal only: in a log it stays one line that can be searched for.

    No word is split, so a long path can still be copied.
    """
    lines, width = [printable(line) for line in message.split("\n")], line_width()
    if stream.isatty():
        parts = ([line] if cells(line) <= width else _packed(_EQUATION_OR_WORD.findall(line), width) for line in lines)
        lines = [line for part in parts for line in part]
    return "\n".join(lines)


def shell_command(line: str) -> str:
    """An indented command that can be pasted. It is continued with backslashes before its options."""
    parts = re.findall(r"(?:'[^']*'|(?! -).)+", printable(line))
    return "  " + " \\\n    ".join(_packed(map(str.strip, parts), line_width() - len("     \\")))


def _packed(words: Iterable[str], width: int) -> list[str]:
    lines: list[str] = []
    for word in words:
        if lines and cells(lines[-1]) + 1 + cells(word) <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines


def _words(text: str, width: int) -> Iterator[str]:
    """Words, with "s = 3" as one. Only a name can be longer than a line, and that is cut into lines."""
    for group in _EQUATION_OR_WORD.findall(text):
        for word in [group] if cells(group) <= width else group.split():
            if cells(word) <= width:
                yield word
            else:
                from rich.cells import chop_cells

                yield from chop_cells(word, width)
