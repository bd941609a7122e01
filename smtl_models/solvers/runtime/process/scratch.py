"""A temporary folder for each job of a worker. Others know its name, and so can remove it if the worker is killed."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

POOL = (
    f"smtl-{uuid4().hex[:12]}"  # begins the name of each folder that is made for one of this process's joblib workers
)
_prefix = "smtl"


def join_pool(pool: str) -> None:
    """Name this process's folders as those of its caller's `POOL`."""
    global _prefix
    _prefix = pool


def new_name() -> str | None:
    """A path that nobody can guess, or None if there is no place for temporary files."""
    with suppress(OSError):
        return os.path.join(tempfile.gettempdir(), f"{_prefix}-{uuid4().hex[:16]}")
    return None


@contextmanager
def temporary_files_in(folder: str | None) -> Iterator[None]:
    """Within the block, this process and the programs that it starts keep their temporary files in a new folder."""
    if folder is not None:
        with suppress(OSError):  # the job may need none
            os.mkdir(folder, 0o700)
            tempfile.tempdir = os.environ["TMPDIR"] = folder
    try:
        yield
    finally:
        remove(folder)


def remove(folder: str | Path | None) -> None:
    if folder is not None:
        shutil.rmtree(folder, ignore_errors=True)


def remove_those_of_pool() -> None:
    """For when joblib has killed its workers, and with them the workers that they had started."""
    with suppress(OSError):
        for folder in Path(tempfile.gettempdir()).glob(f"{POOL}-*"):
            remove(folder)
