"""A chapter's code with no kernel: the functions that it defines, or a run of its cells."""

import ast
import io
import os
import warnings
from contextlib import redirect_stdout
from functools import cache
from types import SimpleNamespace
from unittest import mock

import nbformat

from tests.manual import ROOT

_OPEN = {"parameters"}  # besides those with no tag, the cells that a reader edits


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
        self.shown = {}  # by cell

    def edit(self, old, new):
        """Change the one place where this stands in a cell that is not folded."""
        visible = [c for c in self.cells.values() if set(c.metadata.get("tags", [])) <= _OPEN]
        (cell,) = (cell for cell in visible for _ in range(cell.source.count(old)))
        cell.source = cell.source.replace(old, new)
        return self

    def run_all(self, *, skip=()):
        assert set(skip) <= self.cells.keys()
        for key, cell in self.cells.items():
            if key not in skip:
                self.shown[key] = self.execute(cell.source, f"{self.name}, {key}")
        return self

    def execute(self, source, place="a new cell"):
        """Returns all that it printed and showed, as text."""
        printed = io.StringIO()
        variables = {"CCRNOMA_QUICK": "1", "CCRNOMA_STRICT": str(int(self.strict))}
        with (
            mock.patch.dict(os.environ, variables),
            mock.patch("IPython.display.display", lambda shown, **_: print(_text_of(shown))),
            warnings.catch_warnings(action="ignore"),
            redirect_stdout(printed),
        ):
            exec(compile(source, place, "exec"), self.namespace)
        return " ".join(printed.getvalue().split())

    @property
    def text(self):
        return " ".join(self.shown.values())


def _text_of(shown):
    """A figure gives its data, so that two runs' figures can be compared."""
    if not isinstance(shown, dict):
        return shown
    figure = shown.get("application/vnd.plotly.v1+json")
    return figure["data"] if figure else shown.get("text/html") or shown.get("text/plain")
