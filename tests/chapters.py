"""A chapter's code with no kernel: the functions that it defines, or a run of its cells."""

import ast
import io
import os
import re
import warnings
from contextlib import redirect_stdout
from functools import cache
from types import SimpleNamespace
from unittest import mock

import nbformat

from tests.manual import ROOT

_OPEN = {"parameters"}  # besides those with no tag, the cells that a reader edits
_SLOW_CELLS = {
    "polyblock": ["cell-15", "cell-16", "cell-17", "cell-19", "cell-20"],
    "sca": ["cell-17", "cell-18"],
    "your_own": ["cell-28"],
}
_SHELL_WITH_NO_KERNEL = SimpleNamespace(user_ns=None)


def code_cells(name, tag=None):
    """The sources of the cells with this tag, or of those with none."""
    cells = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4).cells
    tags = [tag] if tag else []
    return [c.source for c in cells if c.cell_type == "code" and c.metadata.get("tags", []) == tags]


@cache
def code_of(name):
    namespace = {}
    for tag, kind in (("setup", ast.Import | ast.ImportFrom), (None, ast.FunctionDef)):
        for source in code_cells(name, tag):
            kept = [node for node in ast.parse(source).body if isinstance(node, kind)]
            exec(compile(ast.Module(kept, []), name, "exec"), namespace)
    return SimpleNamespace(**namespace)


class Run:
    """A reader's run of a chapter, with few drops. A ``strict`` one is the book's own."""

    def __init__(self, name, *, strict=False):
        cells = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4).cells
        self.cells = {cell.id: cell for cell in cells if cell.cell_type == "code"}
        self.name, self.strict, self.namespace = name, strict, {"__name__": "__main__"}
        self.shown, self.drawn = {}, {}  # by cell: its text, and its figures and tables

    def edit(self, old, new):
        """Change the one place where this stands in a cell that is not folded."""
        visible = [c for c in self.cells.values() if set(c.metadata.get("tags", [])) <= _OPEN]
        (cell,) = (cell for cell in visible for _ in range(cell.source.count(old)))
        cell.source = cell.source.replace(old, new)
        return self

    def run_all(self, *, skip=(), until=None):
        assert set(skip) <= self.cells.keys()
        for key, cell in self.cells.items():
            if key not in skip:
                self.shown[key] = self.execute(cell.source, key)
            if key == until:
                break
        return self

    def execute(self, source, key="a new cell"):
        """Returns the text that it printed and showed."""
        printed, self.drawn[key] = io.StringIO(), []

        def display(bundle, **_):
            if figure := bundle.get("application/vnd.plotly.v1+json"):
                self.drawn[key].append(figure["data"])
            elif "<table>" in bundle.get("text/html", ""):
                self.drawn[key].append(bundle["text/plain"])
                print(bundle["text/html"])
            else:
                print(bundle.get("text/plain") or bundle.get("text/html"))

        variables = {"CCRNOMA_QUICK": "1", "CCRNOMA_STRICT": str(int(self.strict))}
        with (
            mock.patch.dict(os.environ, variables),
            mock.patch("IPython.display.display", display),
            mock.patch("IPython.core.getipython.get_ipython", lambda: _SHELL_WITH_NO_KERNEL),
            warnings.catch_warnings(action="ignore"),
            redirect_stdout(printed),
        ):
            exec(compile(source, f"{self.name}, {key}", "exec"), self.namespace)
        return " ".join(printed.getvalue().split())

    @property
    def text(self):
        return " ".join(self.shown.values())


def quick_run(run):
    """All the cells but some slow ones that no other needs. SCA's slider keeps two values of ρ."""
    if run.name == "sca":
        cell = run.cells["cell-15"]
        cell.source = re.sub(r"rhos = .*", "rhos = [table_1_rho, 1e4]", cell.source)
    return run.run_all(skip=_SLOW_CELLS.get(run.name, ()))
