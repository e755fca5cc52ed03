"""Binder's two scripts, with a stand-in for the image's Python that records what it is asked."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PYTHON = """#!/usr/bin/env bash
case "$*" in
    "-m pip list --format freeze") printf '%s\\n' Jinja2==3.0 jupyter_server==2.0 jupyterlab==4.0 ;;
    "-m pip install"*) while [ "$1" != --constraint ]; do shift; done; cp "$2" pins ;;
    *ccrnoma.solve*) echo "$NUMBA_CPU_NAME" > target ;;
    *) exit 1 ;;
esac
"""
# What numba files compiled code under, on a machine whose CPU LLVM takes for the one named.
CACHE_KEY = """
import sys, llvmlite.binding
llvmlite.binding.get_host_cpu_name = lambda: sys.argv[1]
from numba.core.registry import cpu_target
print(cpu_target.target_context.codegen().magic_tuple())
"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Binder runs Linux")


@pytest.fixture(autouse=True)
def no_target_chosen(monkeypatch):
    monkeypatch.delenv("NUMBA_CPU_NAME", raising=False)


@pytest.fixture
def built(tmp_path):
    shutil.copytree(ROOT / ".binder", tmp_path / ".binder")
    shutil.copy(ROOT / "requirements.txt", tmp_path)
    (tmp_path / "python").write_text(PYTHON)
    (tmp_path / "python").chmod(0o755)
    path = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run(["bash", ".binder/postBuild"], cwd=tmp_path, env=os.environ | path, check=True)
    return tmp_path


def printed(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_the_build_pins_all_but_what_the_image_has(built):
    every = set((ROOT / "requirements.txt").read_text().splitlines())
    left_out = every - set((built / "pins").read_text().splitlines())
    assert {line.split("==")[0] for line in left_out} == {"jinja2", "jupyter-server", "jupyterlab"}


def test_a_session_has_the_builds_target_on_any_cpu(built):
    start = ("bash", built / ".binder/start")
    assert printed(*start, "printenv", "NUMBA_CPU_NAME") == (built / "target").read_text()
    keys = {printed(*start, sys.executable, "-c", CACHE_KEY, cpu) for cpu in ("skylake", "znver3")}
    assert len(keys) == 1
    assert "'generic', '')" in keys.pop()  # with none of the host's features
