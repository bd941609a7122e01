"""Keeping users' names plain text wherever they are shown or written."""

import re

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_FORMULA = re.compile(r"'*(?:\s*[=+\-@]|[\t\r])")
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)


def printable(text: str) -> str:
    """The text with control and direction-changing characters written as escapes."""
    return _CONTROLS.sub(lambda found: repr(found.group())[1:-1], text)


def shortened(text: str, width: int) -> str:
    """Printable text of at most ``width`` characters. The middle goes, since names often differ at the end."""
    text = printable(text)
    tail = (width - 3) // 2
    return text if len(text) <= width else f"{text[: width - 3 - tail]}...{text[len(text) - tail :]}"


def escape_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run. Plain numbers stay as they are."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def unescape_formula(text: str) -> str:
    """The inverse of `escape_formula`."""
    return text[1:] if text.startswith("'") and escape_formula(text[1:]) == text else text
