"""Loading the kernels: a damaged cache is rebuilt, and a time limit does not undo the loading."""

import os
import shutil
import threading
from functools import cache

import numba
import numpy as np
import pytest

from smtl_models.solvers.decomposition import loading
from smtl_models.solvers.decomposition.compiler import kernel

FACTOR = 0x1122334455  # easy to find in machine code


def scaled(x):
    return FACTOR * x


def compiled_afresh():
    """Load the kernel as a new process would, check its answer, and say whether it had to be compiled."""
    function = kernel("int64(int64)")(scaled)
    assert function(3) == 3 * FACTOR
    return not function.stats.cache_hits


def other_constant(content):
    """The file still unpickles and links, and computes something else."""
    return content.replace(FACTOR.to_bytes(8, "little"), (FACTOR + 1).to_bytes(8, "little"))


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbage": lambda content: content[::-1],
    "zeroed": lambda content: bytes(len(content)),
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))  # Numba reads it again at each compile
    assert compiled_afresh()
    return tmp_path


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [pytest.param(suffix, DAMAGE[name], id=f"{name} {suffix}") for suffix in ("nbi", "nbc") for name in DAMAGE]
    + [("nbc", other_constant)],
)
def test_a_damaged_file_is_rebuilt(folder, suffix, damage):
    (path,) = folder.rglob(f"*.{suffix}")
    content = path.read_bytes()
    assert damage(content) != content
    path.write_bytes(damage(content))
    assert compiled_afresh()
    assert not compiled_afresh()


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_file_that_cannot_be_replaced_is_done_without(folder, suffix):
    (path,) = folder.rglob(f"*.{suffix}")
    path.unlink()
    path.mkdir()  # permissions would not stop root
    assert compiled_afresh()


def test_no_folder_can_be_written(folder, monkeypatch):
    def refuse(*args, **options):
        raise PermissionError

    shutil.rmtree(folder)
    monkeypatch.setattr("os.makedirs", refuse)
    assert compiled_afresh()
    assert compiled_afresh()


@pytest.mark.skipif(os.name != "posix", reason="deletes a folder that is in use")
def test_compiling_needs_no_working_folder(folder, monkeypatch):
    def element(values, i):
        return values[i]

    (home := folder / "home").mkdir()
    monkeypatch.chdir(home)
    home.rmdir()
    assert kernel("f8(f8[::1], i8)")(element)(np.arange(3.0), 2) == 2


def test_a_kernel_takes_only_its_signature(folder):
    with pytest.raises(TypeError, match="No matching definition"):
        kernel("int64(int64)")(scaled)("text")


def test_loading_outlasts_a_limit_and_is_tried_again_after_a_failure(monkeypatch):
    gate, attempts = threading.Event(), []

    def load(name):
        attempts.append(name)
        if len(attempts) == 1:
            raise SystemExit("no memory")
        gate.wait(60)

    monkeypatch.setattr(loading, "import_module", load)
    monkeypatch.setattr(loading, "_loader", cache(loading._loader.__wrapped__))
    with pytest.raises(SystemExit, match="no memory"):
        loading.warm_up()
    assert not loading.warm_up(0)
    assert not loading.warm_up(0.01)
    gate.set()
    assert loading.warm_up()
    assert len(attempts) == 2
