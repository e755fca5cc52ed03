"""Sphinx extension: ship every script with the site, and fold cells by their tags."""

import json
import os
import shutil
import sys
from importlib.metadata import distribution
from importlib.resources import files
from pathlib import Path
from typing import Any

from slim_plotly import slim
from sphinx.application import Sphinx

FOLDED_TAGS = {"parameters": "Parameters", "setup": "Set-up", "solution": "Solution"}
_LAST = 950  # Sphinx's priority of a script


def prepare(app: Sphinx) -> None:
    # Kernels inherit both: the first selects HTML figures, the second finds this venv's commands.
    os.environ["CCRNOMA_BOOK"] = "1"
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    app.config.mathjax_path = "tex-svg-full.js"
    app.config.mathjax_options = {"type": "text/plain"}  # page.js runs it, after the first figures

    mathjax = distribution("sphinx-mathjax-offline")
    static = Path(app.outdir, "_static")
    static.mkdir(parents=True, exist_ok=True)
    for source in (
        mathjax.locate_file("sphinx-mathjax-offline/static/mathjax/tex-svg-full.js"),
        files("ccrnoma") / "figures/controls.js",
        files("ccrnoma") / "figures/legend.js",
        files("ccrnoma") / "figures/panels.js",
        files("ccrnoma") / "figures/panels.css",
    ):
        shutil.copy(str(source), static)
    plotly = (files("plotly") / "package_data/plotly.min.js").read_text(encoding="utf-8")
    (static / "plotly.min.js").write_text(slim(plotly), encoding="utf-8")
    app.add_css_file("panels.css")
    app.add_css_file("controls.css")
    app.add_js_file("page.js", defer="defer")


def fold_cells(app: Sphinx, docname: str, source: list[str]) -> None:
    if Path(app.env.doc2path(docname)).suffix != ".ipynb":
        return
    notebook = json.loads(source[0])
    for cell in notebook["cells"]:
        tags = cell["metadata"].get("tags", [])
        prompt = next((FOLDED_TAGS[tag] for tag in tags if tag in FOLDED_TAGS), None)
        if prompt and cell["cell_type"] == "code" and "remove-cell" not in tags:
            tags.append("hide-cell")
            cell["metadata"]["mystnb"] = {"code_prompt_show": prompt, "code_prompt_hide": prompt}
    source[0] = json.dumps(notebook)


def choose_scripts(app: Sphinx, page: str, template: str, context: dict[str, Any], _: Any) -> None:
    # Jupyter Book always loads Thebe, which needs an outside server and logs an error.
    context["script_files"][:] = [
        script
        for script in context["script_files"]
        if "thebe" not in f"{script.filename}{script.attributes.get('body')}"
    ]
    if "ccr-figure" in context.get("body", ""):
        builder: Any = app.builder  # unlike the app, it forgets them before the next page
        for name in ("legend.js", "panels.js", "controls.js"):
            builder.add_js_file(name, defer="defer")
        builder.add_js_file("plotly.min.js", priority=_LAST, defer="defer")


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("builder-inited", prepare)
    app.connect("source-read", fold_cells)
    app.connect("html-page-context", choose_scripts)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
