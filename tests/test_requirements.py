"""The declared bounds, and pins for every system, judged by the installed packages' metadata."""

import re
import tomllib
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
BOOK = tomllib.loads((ROOT / "book/pyproject.toml").read_text("utf-8"))["project"]
LINES = (ROOT / "requirements.txt").read_text("utf-8").splitlines()
PINS = [Requirement(line) for line in LINES if not line.startswith("#")]
SYSTEMS = {
    "Linux": {"sys_platform": "linux", "os_name": "posix", "platform_system": "Linux"},
    "macOS": {"sys_platform": "darwin", "os_name": "posix", "platform_system": "Darwin"},
    "Windows": {"sys_platform": "win32", "os_name": "nt", "platform_system": "Windows"},
}
# Colab's versions late in 2026 (googlecolab/backend-info on GitHub), of what must not be replaced
# under its running kernel.
COLAB = {
    "anywidget": "0.9.21",
    "ipykernel": "6.17.1",
    "ipython": "7.34.0",
    "ipywidgets": "7.7.1",
    "llvmlite": "0.44.0",
    "matplotlib": "3.10.0",
    "numba": "0.61.2",
    "numpy": "2.1.3",
    "pandas": "2.2.3",
    "scipy": "1.16.3",
}


def applies(requirement, system, extra=""):
    return not requirement.marker or requirement.marker.evaluate(SYSTEMS[system] | {"extra": extra})


@cache
def declared(name, extra):
    if name == "ccrnoma":
        return PROJECT["optional-dependencies"][extra] if extra else PROJECT["dependencies"]
    with suppress(metadata.PackageNotFoundError):  # it is for another system
        return metadata.requires(name) or []
    return []


def needed(extra, system):
    """The name and allowed versions of all that an extra needs, directly or not."""
    waiting, seen, found = {("ccrnoma", ""), ("ccrnoma", extra)}, set(), []
    while waiting:
        seen.add(part := waiting.pop())
        for requirement in map(Requirement, declared(*part)):
            if applies(requirement, system, part[1]):
                found.append((name := canonicalize_name(requirement.name), requirement.specifier))
                waiting |= {(name, its_extra) for its_extra in ("", *requirement.extras)} - seen
    return [(name, allowed) for name, allowed in found if name != "ccrnoma"]


@pytest.mark.parametrize("system", SYSTEMS)
def test_all_that_a_system_needs_is_pinned(system):
    pinned = {pin.name: next(iter(pin.specifier)).version for pin in PINS if applies(pin, system)}
    for name, allowed in needed("test", system):
        assert name in pinned, f"{name} has no pin: see book/contributing.md"
        assert pinned[name] in allowed, name


def test_a_reader_gets_no_test_tool():
    tools = {Requirement(line).name for line in declared("ccrnoma", "test")} - {"setuptools"}
    for_reading = {name for name, _ in needed("book", "Linux")}
    assert {"jupyter-book", "jupyterlab", "papermill"} <= for_reading
    assert not for_reading & (tools | {"dask"})


def test_the_book_imports_only_what_a_reader_gets():
    """The tests build it with every tool installed, so they would not notice otherwise."""
    for_reading = {name for name, _ in needed("book", "Linux")}
    sources = [*ROOT.glob("book/**/*.py"), *ROOT.glob("notebooks/*.ipynb")]
    text = "\n".join(path.read_text("utf-8") for path in sources)
    imported = set(re.findall(r'(?m)^[ "]*(?:import|from) (\w+)', text))
    assert {"numpy", "sphinx"} <= imported
    for module, owners in metadata.packages_distributions().items():
        if module in imported and not module.startswith("ccrnoma"):
            assert for_reading & set(map(canonicalize_name, owners)), module


def own_requirements(lines):
    """Some lines of our two pyproject.toml files, with ccrnoma replaced by what it asks for."""
    for requirement in map(Requirement, lines):
        if requirement.name != "ccrnoma":
            yield requirement
            continue
        for extra in ("", *requirement.extras):
            yield from own_requirements(declared("ccrnoma", extra))


def test_all_that_a_user_installs_has_a_lower_bound():
    asked = own_requirements(["ccrnoma[book,dask]", *BOOK["dependencies"]])
    assert [r.name for r in asked if ">=" not in {part.operator for part in r.specifier}] == []


@pytest.mark.parametrize(
    ("extra", "name", "too_old"),
    [
        pytest.param("", "matplotlib", "3.9.4", id="EPS with no Type 3 font"),
        pytest.param("", "numpy", "2.0.0", id="a flat inverse from np.unique"),
        pytest.param("", "plotly", "6.2.0", id="legend.maxheight"),
        pytest.param("book", "llvmlite", "0.44.0", id="WebAssembly"),
    ],
)
def test_a_version_that_lacks_what_we_need_is_refused(extra, name, too_old):
    asked = own_requirements(declared("ccrnoma", extra))
    assert any(r.name == name and too_old not in r.specifier for r in asked)


def test_colab_keeps_its_own_packages():
    asked = {r.name: r.specifier for r in own_requirements(BOOK["dependencies"])}
    assert "jupyterlab" not in asked
    assert {"ipywidgets", "numpy"} <= asked.keys()
    assert [name for name in asked.keys() & COLAB if COLAB[name] not in asked[name]] == []
