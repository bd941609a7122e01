"""Writing files so that a failure never leaves half of one, and writing to devices and pipes."""

import os
import re
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from smtl_models.core.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

DESCRIPTOR = re.compile(r"(?:/dev|/proc/(?P<process>\d+)(?:/task/\d+)?)/fd/(?P<number>\d+)")
MAX_LINKS = 40


def is_stream(path: PathLike) -> bool:
    """Whether the path is a device, a pipe, or an open descriptor such as /dev/stdout, wherever that leads."""
    with _reported(path):
        target = Path(path)
        return bool(_descriptor(path)) or target.is_fifo() or target.is_char_device() or target.is_block_device()


def check_writable(path: PathLike) -> None:
    """Raise InputError now if `atomic_path` could not write there later."""
    with _reported(path):
        if (number := _own_descriptor(path)) is not None:
            os.write(number, b"")
        elif not is_stream(path):
            _scratch(Path(os.path.realpath(path))).unlink()
        elif not os.access(path, os.W_OK):  # opening a pipe to try it would end its reader's input
            raise OSError("it is read-only")


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch file with the same suffix. It reaches ``path`` only if the block ends without an error.

    It replaces an ordinary file in one step. A stream stays what it is, and is sent the content.
    """
    with _reported(path), (_sent if is_stream(path) else _replacing)(path) as scratch:
        yield scratch


@contextmanager
def _replacing(path: PathLike) -> Iterator[Path]:
    target = Path(os.path.realpath(path))
    scratch = _scratch(target)
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            scratch.chmod(target.stat().st_mode)
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def _sent(path: PathLike) -> Iterator[Path]:
    """One of our own descriptors is used as it is: opened afresh, a file behind it would not share its position."""
    check_writable(path)
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder, f"output{Path(path).suffix}")
        scratch.touch()
        yield scratch
        for printed in (sys.stdout, sys.stderr):
            if printed is not None:
                with suppress(OSError, ValueError):  # a full or closed stream is no reason to lose this output
                    printed.flush()
        own = _own_descriptor(path)
        number = os.open(path, os.O_WRONLY | os.O_APPEND | getattr(os, "O_BINARY", 0)) if own is None else os.dup(own)
        with open(number, "wb") as stream, scratch.open("rb") as content:
            shutil.copyfileobj(content, stream)


def _descriptor(path: PathLike) -> re.Match[str] | None:
    """Follow links one at a time, since the last one leads past the descriptor to the file that it has open."""
    step = os.fspath(path)
    for _ in range(MAX_LINKS):
        folder = os.path.realpath(os.path.dirname(step))
        step = os.path.join(folder, os.path.basename(step))
        if found := DESCRIPTOR.fullmatch(step):
            return found
        if not os.path.islink(step):
            break
        step = os.path.join(folder, os.readlink(step))
    return None


def _own_descriptor(path: PathLike) -> int | None:
    found = _descriptor(path)
    return int(found["number"]) if found and found["process"] in (None, str(os.getpid())) else None


def _scratch(target: Path) -> Path:
    if target.is_dir():
        raise OSError("it is a folder")
    if not target.parent.is_dir():
        raise OSError(f"the folder {target.parent} does not exist")
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise OSError("it is read-only or not an ordinary file")
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    scratch.touch(exist_ok=False)
    return scratch


@contextmanager
def _reported(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {os.fspath(path)}: {error.strerror or error}.") from error


@contextmanager
def in_a_folder() -> Iterator[None]:
    """Move to the root for the block if the working folder has been deleted, which Numba and some solvers die of."""
    try:
        os.getcwd()
    except OSError:
        deleted = os.open(os.curdir, getattr(os, "O_PATH", os.O_RDONLY))
    else:
        yield
        return
    try:
        os.chdir(os.sep)
        yield
    finally:
        with suppress(OSError):
            if os.getcwd() == os.sep:  # unless the program has moved on
                os.fchdir(deleted)
        os.close(deleted)
