"""A fault of the kernels' cache costs a compilation, never a solve, and the notice is true."""

import errno
import os
import shutil
import tempfile

import numba
import numpy as np
import pytest

from ccrnoma.solvers.exact import compiling

FACTOR = 1.2345678
COMPILING = "ccrnoma: compiling the exact solver. This takes up to a minute.\n"
CACHED = COMPILING + "ccrnoma: the solver is cached for later runs.\n"


def scaled(value):
    return value * FACTOR


@pytest.fixture
def folder(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("c")  # short: Windows limits a path to 260 characters
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(folder))
    return folder


@pytest.fixture
def said(folder, capsys):
    def said(before_the_first_call=lambda: None):
        """As in a new process: with nothing in memory."""
        kernel = compiling.compiled(scaled, lambda new: (before_the_first_call(), new(1.0)))
        assert kernel(2.0) == 2 * FACTOR and kernel.signatures
        return capsys.readouterr().err

    return said


def refuse(code):
    def refused(*_, **__):
        raise OSError(code, os.strerror(code))

    return refused


def test_a_kernel_compiles_once(said):
    assert [said(), said()] == [CACHED, ""]


DAMAGE = {
    "empty": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "zeros": lambda data: bytes(len(data)),
    "noise": lambda data: np.random.default_rng(0).bytes(len(data)),
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_replaced(said, folder, suffix, damage):
    said()
    (path,) = folder.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [said(), said()] == [CACHED, ""]


def test_a_full_disk_is_named_and_stops_nothing(said, monkeypatch):
    with monkeypatch.context() as full:
        full.setattr(os, "replace", refuse(errno.ENOSPC))
        notice = said()
    assert notice.startswith(COMPILING) and "is cached" not in notice
    for part in (os.strerror(errno.ENOSPC), "NUMBA_CACHE_DIR"):
        assert part in notice
    assert [said(), said()] == [CACHED, ""]


def test_a_folder_that_is_lost_is_named(said, folder):
    def replace_by_a_file():
        shutil.rmtree(folder, ignore_errors=True)
        folder.touch()

    notice = said(replace_by_a_file)
    assert "could not be cached" in notice and folder.name in notice


def test_with_no_writable_folder_the_notice_says_so(said, monkeypatch):
    # numba tries each folder with a temporary file. Permissions would not stop root.
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse(errno.EACCES))
    notice = said()
    assert "no cache folder is writable" in notice and "is cached" not in notice
