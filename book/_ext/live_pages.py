"""Sphinx extension: build the solver for the page, and give each live page its scripts."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

SCRIPTS = Path(__file__).parents[1] / "_static/live"
_AFTER_THE_FIGURES = 900  # Sphinx's priority of a script


def start_solver(app: Sphinx) -> None:
    """Compile it while the notebooks run, and write it before the first page that asks for it."""
    from ccrnoma_book.page_solver import compiled

    compiling = ThreadPoolExecutor(1).submit(compiled)
    app.connect("env-updated", lambda *_: write_solver(app, compiling.result()))


def write_solver(app: Sphinx, wasm: bytes) -> None:
    from ccrnoma_book.page_solver import script

    target = Path(app.outdir, "_static/live/solver.js")
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_text(script(wasm), encoding="utf-8")


def add_scripts(app: Sphinx, page: str, template: str, context: dict[str, Any], _: Any) -> None:
    """An element asks for scripts with ``data-live="form study"``."""
    builder: Any = app.builder  # unlike the app, it forgets them before the next page
    names = " ".join(re.findall(r'data-live="([\w -]+)"', context.get("body", ""))).split()
    for name in dict.fromkeys(["solver", *names] if names else []):
        builder.add_js_file(f"live/{name}.js", priority=_AFTER_THE_FIGURES, defer="defer")
        if (SCRIPTS / f"{name}.css").exists():
            builder.add_css_file(f"live/{name}.css")


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("builder-inited", start_solver)
    app.connect("html-page-context", add_scripts)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
