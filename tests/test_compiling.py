"""A fault of the kernels' cache costs a compilation, never a solve, and the notice is true."""

import errno
import os
import shutil
import struct
import tempfile

import numba
import numpy as np
import pytest
from numba.core import caching

from ccrnoma.solvers.exact import compiling

FACTOR = 1.2345678
COMPILING = "ccrnoma: compiling the exact solver. This takes up to a minute.\n"
CACHED = COMPILING + "ccrnoma: the solver is cached for later runs.\n"


def new_kernel():
    """As a new process has it: with nothing in memory."""

    def scaled(value):
        return value * FACTOR

    return compiling.kernel(scaled)


@pytest.fixture
def folder(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("c")  # short: Windows limits a path to 260 characters
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(folder))
    monkeypatch.setattr(compiling, "_why_unsaved", [])
    return folder


@pytest.fixture
def said(folder, capsys):
    def said(kernel=None, value=2.0):
        with compiling.announcing_compilation():
            assert (kernel or new_kernel())(value) == value * FACTOR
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


def test_damaged_machine_code_does_not_run(said, folder):
    said()
    (path,) = folder.rglob("*.nbc")
    data, factor = path.read_bytes(), struct.pack("d", FACTOR)
    middle = len(data) // 2  # for a processor whose code holds the number in pieces
    flipped = data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]
    path.write_bytes(data.replace(factor, struct.pack("d", 7.0)) if factor in data else flipped)
    assert [said(), said()] == [CACHED, ""]


def test_code_for_other_arguments_does_not_run(said, folder):
    said(value=2), said(value=2.5)
    shutil.copy(*sorted(folder.rglob("*.nbc")))
    assert [said(value=2.5), said(value=2.5), said(value=2)] == [CACHED, "", ""]


@pytest.mark.parametrize("write", ["_save_index", "_save_data"])
def test_a_full_disk_is_named_and_stops_nothing(said, folder, monkeypatch, write):
    with monkeypatch.context() as full:
        full.setattr(caching.IndexDataCacheFile, write, refuse(errno.ENOSPC))
        notice = said()
    assert notice.startswith(COMPILING) and "is cached" not in notice
    for part in (str(folder), os.strerror(errno.ENOSPC), "NUMBA_CACHE_DIR"):
        assert part in notice
    compiling._why_unsaved.clear()
    assert [said(), said()] == [CACHED, ""]


def test_a_folder_that_is_lost_after_import_is_named(said, folder):
    kernel = new_kernel()
    shutil.rmtree(folder)
    folder.touch()
    assert f"could not be cached ({folder}" in said(kernel)


def test_with_no_writable_folder_the_notice_says_so(said, monkeypatch):
    # numba tries each folder with a temporary file. Permissions would not stop root.
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse(errno.EACCES))
    notice = said()
    assert "no cache folder is writable" in notice and "is cached" not in notice
