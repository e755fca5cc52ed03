"""Figures for Colab, which shows each cell's output as a small web page of its own."""

import os
from importlib.resources import files
from typing import Any

from IPython.core.getipython import get_ipython
from plotly.offline import get_plotlyjs_version

_STYLE = """
.ccr-figure { margin: 0; }
.ccr-controls { display: flex; flex-wrap: wrap; gap: 0.5rem 2rem; margin-bottom: 0.75rem; }
.ccr-control > * { margin-right: 0.5rem; }
"""


def show_figures_as_pages() -> None:
    """Make this kernel draw figures as the site does, each with the scripts that it needs."""
    os.environ["CCRNOMA_BOOK"] = "1"
    os.environ["CCRNOMA_STRICT"] = "0"  # it looks like the build, but is a reader's run
    shell: Any = get_ipython()
    shell.display_pub.unregister_hook(_add_scripts)
    shell.display_pub.register_hook(_add_scripts)
    if _refuse_input not in shell.events.callbacks["pre_run_cell"]:
        shell.events.register("pre_run_cell", _refuse_input)


def _refuse_input(_: Any) -> None:
    """The live figures need JupyterLab. As under papermill, this makes them run whole and still."""
    shell: Any = get_ipython()
    shell.kernel.get_parent()["content"]["allow_stdin"] = False


def _add_scripts(message: dict[str, Any]) -> dict[str, Any]:
    data = message["content"].get("data", {})
    if 'class="ccr-figure"' in data.get("text/html", ""):
        data["text/html"] += _scripts()
    elif 'class="ccr-drop ' in data.get("text/html", ""):
        data["text/html"] = "<p><em>This figure computes on the book's site, not here.</em></p>"
    return message


def _scripts() -> str:
    figures = files("ccrnoma") / "figures"
    sources = [figures / name for name in ("legend.js", "panels.js", "controls.js")]
    return (
        f"<style>{(figures / 'panels.css').read_text('utf-8')}{_STYLE}</style>"
        f'<script src="https://cdn.plot.ly/plotly-{get_plotlyjs_version()}.min.js"></script>'
        + "".join(f"<script>{source.read_text('utf-8')}</script>" for source in sources)
    )
