"""Sphinx extension: give the search page the book's prose, for its excerpts.

Sphinx's own excerpts fetch each page, which a browser refuses from a file, and quote its code.
"""

import json
import re
from pathlib import Path
from typing import Any

from bs4 import BeautifulSoup
from sphinx.application import Sphinx

_NOT_PROSE = (
    "pre, script, style, noscript, svg, summary, h1, div.math, dt.sig, "
    ".headerlink, .cell_input, .ccr-controls, .toctree-wrapper"
)
_BLOCKS = "p, br, li, td, th, dt, dd, figcaption"


def prose_by_section(page: str) -> list[tuple[str, str]]:
    """Each section's anchor and its own text, in the page's order."""
    article = BeautifulSoup(page, "html.parser").select("article.bd-article")[0]
    for part in article.select(_NOT_PROSE):
        part.extract()
    for formula in article.select("span.math"):
        tex = formula.get_text()[2:-2]
        formula.replace_with("…" if re.search(r"[\\{]", tex) else tex)
    for block in article.select(_BLOCKS):
        block.insert_after(" ")
    for heading in article.select("h2, h3, h4"):
        heading.append(" " if heading.get_text().endswith("?") else ". ")
    sections = [section.extract() for section in article.select("section[id]")]
    return [(str(section["id"]), " ".join(section.get_text().split())) for section in sections]


def write_prose(app: Sphinx, error: Exception | None) -> None:
    if error or app.builder.name != "html":
        return
    pages = {f"{name}.html": Path(app.outdir, f"{name}.html") for name in sorted(app.env.all_docs)}
    prose = {name: prose_by_section(path.read_text("utf-8")) for name, path in pages.items()}
    # Beside Sphinx's index, and a script like it, since a page opened from a file cannot fetch.
    Path(app.outdir, "searchprose.js").write_text(f"ccrnomaExcerpts({json.dumps(prose)});", "utf-8")


def add_script(app: Sphinx, page: str, template: str, context: dict[str, Any], _: Any) -> None:
    if page == "search":
        builder: Any = app.builder
        builder.add_js_file("search.js", defer="defer")


def turn_off_fetching(app: Sphinx, config: Any) -> None:
    config.html_show_search_summary = False


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("config-inited", turn_off_fetching)
    app.connect("html-page-context", add_script)
    app.connect("build-finished", write_prose)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
