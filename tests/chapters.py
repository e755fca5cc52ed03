"""The functions that a chapter defines in its visible cells, without running the chapter."""

import ast
from functools import cache
from types import SimpleNamespace

import nbformat

from tests.manual import ROOT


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
