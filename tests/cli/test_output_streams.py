"""An output that is a pipe, a device or an open descriptor is written to, and stays what it is."""

import os
import sys

import pytest
from command_line import smtl

import smtl_models as sm
from smtl_models.core.files import atomic_path, check_writable

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX pipes and descriptors")

SIMULATE = "simulate -K 2 -n 3 -p 8 -s 1"


@pytest.mark.parametrize("mode", ["w", "a"])
@pytest.mark.parametrize("linked", [False, True])
def test_a_descriptor_keeps_its_file_and_its_position(tmp_path, mode, linked):
    with open(tmp_path / "log", mode, buffering=1) as log:
        path = f"/dev/fd/{log.fileno()}"
        if linked:
            os.symlink(path, path := tmp_path / "link")
        log.write("before\n")
        smtl(f"{SIMULATE} -o {path}")
        log.write("after\n")
    assert (tmp_path / "log").read_text() == f"before\n{smtl(SIMULATE).stdout}after\n"


def test_a_named_pipe_gets_all_or_nothing(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    check_writable(pipe)  # must not wait for a reader
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        with pytest.raises(KeyboardInterrupt), atomic_path(pipe) as scratch:
            scratch.write_text("half")
            raise KeyboardInterrupt
        smtl(f"{SIMULATE} -o {pipe}")
        assert reader.read() == smtl(SIMULATE).stdout
    assert pipe.is_fifo()


def test_a_device_takes_several_outputs():
    main, terminal = os.openpty()
    smtl(f"{SIMULATE} -o {os.ttyname(terminal)} --truth {os.ttyname(terminal)}")
    assert os.read(main, 8) == b"task,x0,"
    os.close(terminal)
    os.close(main)


def test_a_descriptor_that_cannot_be_written_is_refused(tmp_path):
    (tmp_path / "input").write_text("kept")
    with open(tmp_path / "input") as file, pytest.raises(sm.InputError, match="Cannot write /dev/fd/"):
        check_writable(f"/dev/fd/{file.fileno()}")
    assert (tmp_path / "input").read_text() == "kept"
