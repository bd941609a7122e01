"""Writing files so that a failure never leaves half of one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from smtl_models.core.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def check_writable(path: PathLike) -> None:
    """Raise InputError now if `atomic_path` could not write there later."""
    target = Path(os.path.realpath(path))
    with _reported(path):
        _scratch(target).unlink()


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch file with the same suffix. It replaces ``path`` only if the block ends without an error."""
    target = Path(os.path.realpath(path))
    with _reported(path):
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
