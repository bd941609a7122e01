"""Numba's disk cache, made safe against stale code, damaged files and other users.

Numba judges an entry by the kernel's own file alone, so the function is renamed after its fingerprint, which then
stands in the name of each of its files. Damaged machine code can load without an error and compute anything, so a
digest of those files is kept beside them, and they are deleted if it does not match.
"""

import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FunctionType
from typing import Any

from numba import config, njit

STAMP_LENGTH = 32  # hexadecimal digits of the fingerprint in a file's name
DIGEST_SUFFIX = ".sha256"


@contextmanager
def cache_entry(function: FunctionType, fingerprint: str) -> Iterator[FunctionType]:
    """Yield a copy of the function, to be compiled with ``cache=True``. Raises OSError if no folder will do."""
    family = f"{function.__name__}_{_short_hash(function.__module__, sys.implementation.cache_tag)}_"
    name = family + fingerprint[:STAMP_LENGTH]
    copy, folder = _placed(function, name)
    record = folder / f"{name}{DIGEST_SUFFIX}"
    found = _digest(folder, name)
    if not (record.is_file() and record.read_bytes() == found):
        for path in _files(folder, name):
            path.unlink(missing_ok=True)
        found = b""
    yield copy
    with suppress(OSError):  # the kernel is compiled, whether or not it can be kept
        if (saved := _digest(folder, name)) != found:
            record.write_bytes(saved)
            for path in folder.glob(f"*{family}*"):
                if name not in path.name:  # an earlier version of this kernel
                    path.unlink(missing_ok=True)


def _files(folder: Path, name: str) -> list[Path]:
    return sorted(path for path in folder.glob(f"*{name}*") if path.suffix != DIGEST_SUFFIX)


def _digest(folder: Path, name: str) -> bytes:
    digest = hashlib.sha256()
    for path in _files(folder, name):
        with suppress(FileNotFoundError):  # another process is writing the entry
            digest.update(hashlib.sha256(path.read_bytes()).digest() + os.fsencode(path.name))
    return digest.hexdigest().encode()


def _placed(function: FunctionType, name: str) -> tuple[FunctionType, Path]:
    """The function under its new name, and the folder in which Numba will cache it.

    Numba tries NUMBA_CACHE_DIR, the source's folder and the user's cache folder. The first was chosen by the user, and
    the second is as trustworthy as the source. If the third is not to be had either, or is open to other users, the
    copy names an empty file in a private temporary folder as its source, and so is cached beside that.
    """
    source = function.__code__.co_filename
    trusted = [Path(place) for place in (config.CACHE_DIR, os.path.dirname(source)) if place]  # type: ignore[attr-defined]
    for file in _sources(source):
        code = function.__code__.replace(co_filename=file)
        copy = FunctionType(code, function.__globals__, name, function.__defaults__, function.__closure__)
        copy.__qualname__ = name
        with suppress(RuntimeError):  # Numba can write in none of its folders
            probe: Any = njit(cache=True)(copy)
            folder = Path(probe.stats.cache_path)
            if any(map(folder.is_relative_to, trusted)) or is_private(folder):
                return copy, folder
    raise OSError("There is no folder for the cache.")


def _sources(source: str) -> Iterator[str]:
    yield source
    stand_in = _temporary_folder() / f"{_short_hash(source)}.py"
    if not stand_in.exists():  # touching it again would date the entries out
        stand_in.touch()
    yield str(stand_in)


def _temporary_folder() -> Path:
    """This user's own, from an earlier run if there is one. A new one has a name that nobody can take in advance."""
    parent, prefix = Path(tempfile.gettempdir()), f"smtl-kernels-{os.getuid() if os.name == 'posix' else 'user'}-"
    for folder in sorted(parent.glob(f"{prefix}*")):
        if is_private(folder) and os.access(folder, os.W_OK):
            return folder
    folder = Path(tempfile.mkdtemp(prefix=prefix))
    if not is_private(folder):
        folder.rmdir()
        raise OSError(f"Other users can replace what is in {parent}.")
    return folder


def is_private(folder: Path) -> bool:
    """Whether no other user can have put a file in the folder, or can put another folder in its place."""
    if os.name != "posix":  # Windows gives each user a cache folder and a temporary folder of their own
        return folder.is_dir()
    try:
        return folder.is_dir() and _guarded(folder.absolute()) and _guarded(folder.resolve())
    except OSError:
        return False


def _guarded(folder: Path) -> bool:
    """Each step of the path belongs to this user or to root, and others can rename or add nothing that matters."""
    for step in (*reversed(folder.parents), folder):
        status = step.lstat()
        mode = status.st_mode
        if status.st_uid not in (0, os.getuid()):
            return False
        if stat.S_ISLNK(mode):
            continue
        if mode & (stat.S_IWGRP | stat.S_IWOTH) and (step == folder or not mode & stat.S_ISVTX):
            return False
        if not mode & (stat.S_IXGRP | stat.S_IXOTH):  # nobody else can reach anything below it
            return True
    return True


def _short_hash(*texts: str) -> str:
    return hashlib.sha256(os.fsencode("\0".join(texts))).hexdigest()[:8]
