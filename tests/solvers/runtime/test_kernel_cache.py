"""Loading the kernels: each at its first call, within the time limit, and never from a damaged or stale cache."""

import os
import shutil
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest

import smtl_models as sm
from smtl_models.core.clock import GRACE, OutOfTimeError, until
from smtl_models.solvers.branch_and_price.subproblem import least_squares
from smtl_models.solvers.runtime import borrowing, kernel_cache, loading
from smtl_models.solvers.runtime.jit import Kernel, kernel, step

pytestmark = pytest.mark.usefixtures("kernels")

FACTOR = 0x1122334455  # easy to find in machine code


def scaled(x):
    return FACTOR * x


def compiled_afresh():
    """Load the kernel as a new process would, check its answer, and say whether it had to be compiled."""
    function = kernel("int64(int64)")(scaled)
    assert function(3) == 3 * FACTOR
    return not function.dispatcher.stats.cache_hits


def borrows(function):
    return "inlined_body" in function.dispatcher.py_func.__code__.co_names


def other_constant(content):
    """The file still unpickles and links, and computes something else."""
    return content.replace(FACTOR.to_bytes(8, "little"), (FACTOR + 1).to_bytes(8, "little"))


DAMAGE = {
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbage": lambda content: content[::-1],
    "zeroed": lambda content: bytes(len(content)),
}


@pytest.fixture(autouse=True)
def _own_loads(monkeypatch):
    """The kernels made here are not left for other tests to warm up."""
    monkeypatch.setattr(loading, "_loads", type(loading._loads)())


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))  # Numba reads it again at each compile
    assert compiled_afresh()
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        pytest.param(suffix, DAMAGE[name], id=f"{name} {suffix}")
        for suffix in ("nbi", "nbc", "sha256")
        for name in DAMAGE
    ]
    + [("nbc", other_constant)],
)
def test_a_damaged_file_is_rebuilt(folder, suffix, damage):
    (path,) = folder.rglob(f"*.{suffix}")
    content = path.read_bytes()
    assert damage(content) != content
    path.write_bytes(damage(content))
    assert compiled_afresh()
    assert not compiled_afresh()


@pytest.mark.parametrize("suffix", ["nbi", "nbc", "sha256"])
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


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    """The folder for temporary files, which is the only place that can be written. Permissions would not stop root."""

    def make_folders(path, *args, **options):
        if not Path(path).is_relative_to(tmp_path):
            raise PermissionError
        return make(path, *args, **options)

    make = os.makedirs
    monkeypatch.setattr(os, "makedirs", make_folders)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (shared := tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(shared))
    return shared


def test_a_read_only_install_with_no_home_caches_in_one_temporary_folder(temporary):
    assert compiled_afresh()
    assert not compiled_afresh()
    (own,) = temporary.iterdir()
    assert list(own.rglob("*.nbc"))


@pytest.mark.skipif(sys.platform != "linux", reason="sets the user's cache folder")
def test_a_read_only_install_prefers_the_users_cache_folder(temporary, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    assert compiled_afresh()
    assert not compiled_afresh()
    assert list((tmp_path / "cache").rglob("*.nbc"))
    assert not list(temporary.iterdir())


@pytest.mark.skipif(os.name != "posix", reason="has owners and modes")
@pytest.mark.parametrize("flaw", ["mode", "owner", "parent"])
def test_a_folder_that_another_user_could_have_filled_is_not_read(flaw):
    if flaw == "owner" and os.getuid():
        pytest.skip("only root can give a folder away")
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o755)
        (folder := Path(name, "cache")).mkdir(0o700)
        if not kernel_cache.is_private(folder):
            pytest.skip("the folder for temporary files is itself open")
        (job := Path(name, "job")).symlink_to(folder)
        if flaw == "owner":
            os.chown(folder, 12345, -1)
        else:
            os.chmod(folder if flaw == "mode" else name, 0o777)
        others_reach_it = all(parent.stat().st_mode & 0o011 for parent in Path(name).parents)
        assert kernel_cache.is_private(folder) == kernel_cache.is_private(job) == (not others_reach_it)


def test_a_temporary_folder_that_is_not_private_is_passed_over(temporary, monkeypatch):
    assert compiled_afresh()
    (planted,) = temporary.iterdir()
    monkeypatch.setattr(kernel_cache, "is_private", lambda path: path.is_dir() and not path.is_relative_to(planted))
    assert compiled_afresh()
    assert not compiled_afresh()


@pytest.mark.parametrize(("name", "changed"), [("carray", None), ("njit", None), ("types", object())])
def test_a_numba_that_cannot_borrow_still_compiles_and_caches(folder, monkeypatch, name, changed):
    def first(values):
        return values[0]

    monkeypatch.setattr(borrowing, name, changed)
    for cached in (False, True):
        function = kernel("f8(f8[::1])")(first)
        assert function(np.array([4.0])) == 4
        assert not borrows(function)
        assert bool(function.dispatcher.stats.cache_hits) == cached


class Rows(NamedTuple):
    matrix: np.ndarray
    factor: float


class Nested(NamedTuple):
    rows: Rows
    strided: np.ndarray
    empty: np.ndarray


def test_a_kernel_reads_and_writes_the_callers_own_arrays(folder):
    def fill(given, out):
        for i in range(len(out)):
            out[i] = given.rows.factor * given.rows.matrix[i, 2] + given.strided[i]
            given.rows.matrix[i, 0] = -1
        return len(given.empty)

    matrix, out = np.arange(6, dtype=np.int32).reshape(2, 3), np.zeros(2)
    given = Nested(Rows(matrix, 10.0), np.arange(4.0)[::2], np.empty((0, 3)))
    function = kernel((numba.typeof(given), numba.typeof(out)))(fill)
    assert function(given, out=out) == 0
    assert borrows(function)
    assert (out.tolist(), matrix.tolist()) == ([20, 52], [[-1, 1, 2], [-1, 4, 5]])


def test_every_kernel_is_compiled_without_reference_counts_and_cached():
    prefix = loading.SOLVER
    modules = [module for name, module in sys.modules.copy().items() if name.startswith(prefix)]
    kernels = {value for module in modules for value in vars(module).values() if isinstance(value, Kernel)}
    assert least_squares.factorise in kernels
    for each in kernels:
        assert borrows(each)
        assert each.dispatcher.stats.cache_path


@pytest.mark.skipif(os.name != "posix", reason="deletes a folder that is in use")
def test_compiling_needs_no_working_folder(folder, monkeypatch):
    def element(values, i):
        return values[i]

    (home := folder / "home").mkdir()
    monkeypatch.chdir(home)
    home.rmdir()
    assert kernel("f8(f8[::1], i8)")(element)(np.arange(3.0), 2) == 2
    with pytest.raises(FileNotFoundError):
        os.getcwd()


def test_a_kernel_takes_only_its_signature(folder):
    with pytest.raises(TypeError, match="No matching definition"):
        kernel("int64(int64)")(scaled)("text")


def test_threads_that_call_at_once_share_one_compilation(folder):
    function = kernel(lambda: (numba.float64,))(scaled)
    assert function.dispatcher is None
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(function, range(4))) == [FACTOR * x for x in range(4)]
    assert function.dispatcher.stats.cache_misses.total() == 1


def test_a_step_takes_constants_and_keywords(folder):
    @step
    def shifted(x, by, back):
        return x - by if back else x + by

    def both(x):
        return shifted(x, 1, True) * shifted(x, 2, back=False)

    assert kernel("i8(i8)")(both)(5) == 4 * 7


SOURCES = {
    "constants": "SHIFT = 1.0\nSCALE = 2.0\nUNUSED = 0\n",
    "steps": """
from typing import NamedTuple
import edited_constants
from edited_constants import SHIFT
from smtl_models.solvers.runtime.jit import kernel, step
class Pair(NamedTuple):
    left: object; right: object
@step
def shifted(x):
    return edited_constants.SCALE * x + SHIFT
@kernel("i8(i8)")
def factorial(n):
    product = 1
    for factor in range(1, n + 1):
        product *= factor
    return product
""",
    "kernels": """
import numba
from edited_steps import Pair, factorial, shifted
from smtl_models.solvers.runtime.jit import kernel
@kernel(numba.float64(numba.types.NamedUniTuple(numba.float64[::1], 2, Pair)))
def total(pair):
    return shifted(pair.left[0]) + factorial(3)
""",
}


@pytest.mark.slow
def test_an_entry_goes_stale_with_all_that_it_was_compiled_from(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    sources = dict(SOURCES)

    def after(file, old, new):
        assert old in sources[file]
        sources[file] = sources[file].replace(old, new)
        for name, source in sources.items():
            if not (path := folder / f"edited_{name}.py").exists() or path.read_text() != source:
                path.write_text(source)  # to an older Numba, a file with a new date has changed
        try:
            module = import_module("edited_kernels")
            (compiled,) = module.total._compiled().overloads.values()  # dispatch cannot tell the Pair classes apart
            value = compiled.entry_point(module.Pair(left=np.array([10.0]), right=np.array([100.0])))
        finally:
            for name in sources:
                sys.modules.pop(f"edited_{name}", None)
        return value, bool(module.total.dispatcher.stats.cache_hits)

    assert after("kernels", "", "") == (27, False)
    assert after("kernels", "", "") == (27, True)
    assert after("constants", "UNUSED = 0", "UNUSED = 1") == (27, True)
    assert after("constants", "SHIFT = 1.0", "SHIFT = 2.0") == (28, False)
    assert after("constants", "SCALE = 2.0", "SCALE = 3.0") == (38, False)
    assert after("steps", "x + SHIFT", "x - SHIFT") == (34, False)
    assert after("steps", "product = 1", "product = 2") == (40, False)
    assert after("steps", "left: object; right: object", "right: object; left: object") == (40, False)
    assert len(list(folder.rglob("*total*.nbc"))) == 1  # the stale entries are gone


def test_a_new_index_does_not_lead_to_old_code(folder, monkeypatch):
    (path,) = folder.rglob("*.nbc")
    old = path.read_bytes()
    monkeypatch.setitem(globals(), "FACTOR", 7)
    assert compiled_afresh()
    (path,) = folder.rglob("*.nbc")
    path.write_bytes(old)
    assert compiled_afresh()


def test_loading_outlasts_a_limit_and_is_tried_again_after_a_failure():
    gate, attempts = threading.Event(), []

    def work():
        attempts.append(None)
        if len(attempts) == 1:
            raise SystemExit("no memory")
        return gate.wait(60)

    load = loading.Load(work)
    with pytest.raises(SystemExit, match="no memory"):
        loading.warm_up()
    assert not loading.warm_up(0)
    with until(time.monotonic() - GRACE), pytest.raises(OutOfTimeError):
        load.result()
    gate.set()
    assert loading.warm_up()
    assert load.result() is True
    assert len(attempts) == 2


@pytest.fixture
def problem():
    rng = np.random.default_rng(0)
    return sm.Problem(sm.Tasks.from_arrays(rng.normal(size=(20, 6)), rng.normal(size=(20, 2))), s=2)


def slow_to_load(monkeypatch, wait):
    """Replace a kernel that every proof calls by one that is not loaded yet."""
    loaded = least_squares.factorise
    monkeypatch.setattr(Kernel, "_compiled", lambda self: (wait(), loaded.dispatcher)[1])
    monkeypatch.setattr(least_squares, "factorise", Kernel(loaded.py_func, None))


def test_the_time_limit_holds_while_a_kernel_compiles(problem, monkeypatch):
    gate = threading.Event()
    slow_to_load(monkeypatch, lambda: gate.wait(60))
    result = sm.solve(problem, "pool", time_limit=0.3)
    gate.set()
    assert (result.status, result.notes) == ("time_limit", (loading.STILL_LOADING,))
    assert sm.solve(problem, "pool").status == "optimal"


def test_compare_loads_what_a_small_problem_calls_before_its_clock_starts(problem, monkeypatch):
    slow_to_load(monkeypatch, lambda: time.sleep(1))
    unused = loading.Load(lambda: None)
    assert sm.compare(problem, ["pool"], time_limit=0.6).status["pool"] == "optimal"
    assert not unused.done


def test_everything_is_loaded_for_a_solve_that_outlasts_its_rehearsal():
    unused = loading.Load(lambda: None)
    loading.warm_up_for(lambda: False)
    assert unused.done
