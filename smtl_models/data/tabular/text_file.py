"""The lines of a text file, plain or gzipped, in whichever encoding it was saved."""

import codecs
import gzip
import io
import re
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from smtl_models.core.errors import DataWarning, InputError
from smtl_models.data.tabular.formats import FORMATS_READ, open_unpacked
from smtl_models.data.tabular.source import MAX_ROWS, check_expansion, check_limit

MAX_LINE = 32 << 20  # characters
CHUNK = 1 << 20
WESTERN = "cp1252"
OTHER_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5", "cp850"]
NOT_UTF8 = re.compile("[\udc80-\udcff]")  # what the error handler surrogateescape makes of a stray byte
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


@dataclass(frozen=True)
class TextFile:
    path: Path
    encoding: str
    length: int  # lines, blank ones included

    def lines(self) -> Iterator[str]:
        """Each line with its end as written. The end-of-file mark of old Windows programs is left off."""
        with io.TextIOWrapper(open_unpacked(self.path), self.encoding, newline="") as text:
            try:
                while line := text.readline(MAX_LINE + 1):
                    if len(line) > MAX_LINE:
                        check_limit(self.path, "characters in one line", len(line), MAX_LINE)
                    yield line.strip("\ufeff\x1a")
            except UnicodeError as error:
                raise InputError(
                    f"{self.path} is not valid {self.encoding} text. Name its encoding with --encoding (encoding=)."
                ) from error


def open_text(path: Path, encoding: str | None) -> TextFile:
    """Measure the file, in constant memory, and settle its encoding."""
    size = feeds = returns = 0
    for chunk in _chunks(path):
        size, feeds, returns = size + len(chunk), feeds + chunk.count(b"\n"), returns + chunk.count(b"\r")
        check_expansion(path, size)
        check_limit(path, "rows", feeds or returns, MAX_ROWS)
    if encoding is None:
        return TextFile(path, _detect(path), feeds or returns)
    try:
        io.TextIOWrapper(io.BytesIO(), encoding)
    except (LookupError, TypeError) as error:
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8, utf-16, cp1252 or cp1251.") from error
    return TextFile(path, encoding, feeds or returns)


def _chunks(path: Path) -> Iterator[bytes]:
    try:
        with open_unpacked(path) as file:
            while chunk := file.read(CHUNK):
                yield chunk
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"{path} is a truncated or damaged gzip file: {error}.") from error


def _detect(path: Path) -> str:
    start = next(_chunks(path), b"")
    for mark, encoding in BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    if b"\0" in start:  # digits and separators in UTF-16 have a zero in every other byte
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
            return "utf-16-be" if even > odd else "utf-16-le"
        raise InputError(
            f"{path} holds NUL bytes, so it is not a text table. The formats read are {FORMATS_READ}. "
            "If it is text in UTF-16, give --encoding utf-16-le (encoding=)."
        )
    decoder, line, valid = codecs.getincrementaldecoder("utf-8")("surrogateescape"), 1, 0
    for chunk in _chunks(path):
        text = decoder.decode(chunk)
        if not text.isascii():
            stray = NOT_UTF8.findall(text)
            valid += len(text) - len(text.encode("ascii", "ignore")) - len(stray)
            if len(stray) > valid:
                return _code_page(path, chunk)
            if stray:
                line += text.count("\n", 0, text.index(stray[0]))
                raise InputError(
                    f"{path} is mostly UTF-8, but line {line} has a character in another encoding. "
                    "Retype it, or name the encoding with --encoding (encoding=)."
                )
        line += text.count("\n")
    return _code_page(path, chunk) if start and decoder.getstate()[0] else "utf-8"


def _code_page(path: Path, chunk: bytes) -> str:
    """A file does not say which code page it is in. Only names depend on it, so guess, and show the guess."""
    words = list(dict.fromkeys(word for word in re.split(rb"[,;\t\r\n\"]", chunk) if not word.isascii()))
    sample = b" ".join(words[:200])
    encoding = WESTERN
    other_alphabet = re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", sample)
    if other_alphabet:
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=OTHER_CODE_PAGES).best()
        encoding = WESTERN if best is None else best.encoding
    example = b"".join(words[:1])[:60].decode(encoding, "replace")
    warnings.warn(
        f"{path} is not UTF-8 and does not name its encoding. It was read as {encoding}, which gives {example!r}. "
        "If that is wrong, name the encoding with --encoding (encoding=).",
        DataWarning,
        stacklevel=2,
    )
    return encoding
