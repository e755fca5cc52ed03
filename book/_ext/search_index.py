"""Sphinx extension: index the built pages by passage, for the book's own search (search.js).

Sphinx's search knows only whole pages, splits "big-M" in two and cannot read a formula.
"""

import json
import re
import unicodedata
from html.entities import html5, name2codepoint
from pathlib import Path
from typing import Any

from bs4 import BeautifulSoup, Tag
from docutils import nodes
from sphinx.application import Sphinx

GLOSSARY = "book/notation"
GREEK = {name: chr(code) for name, code in name2codepoint.items() if "α" <= chr(code) <= "ω"}
_NOT_SEARCHED = (
    "script, style, noscript, svg, summary, div.math, "
    ".headerlink, .ccr-controls, .toctree-wrapper, .tag_setup"
)
_PASSAGE = "[id^=at-], section[id], dt.sig[id]"
_TEX_STYLE = re.compile(r"\\(math[a-z]+|boldsymbol|text|tilde)\b ?")
# HTML names most other symbols as TeX does.
_TEX_WORDS = {",": " ", ";": " "} | {name: name for name in ("ln", "log", "max", "min")}


def mark_passages(app: Sphinx, page: nodes.document, _: str) -> None:
    """Give each paragraph, table row, listing and output an anchor for a result to open at."""

    def is_passage(node: nodes.Node) -> bool:
        if isinstance(node, nodes.container):
            return bool(node.get("nb_element") == "cell_code_output")
        kinds = nodes.paragraph | nodes.row | nodes.literal_block
        return isinstance(node, kinds) and not isinstance(node.parent, nodes.entry)

    for number, passage in enumerate(page.findall(is_passage)):
        passage["ids"] = passage["ids"] or [f"at-{number}"]


def plain_formula(tex: str) -> str:
    r"""As a reader would type it, such as λ_P for ``\lambda_P``, or "…" if it is too involved."""

    def symbol(command: re.Match[str]) -> str:
        return _TEX_WORDS.get(command[1]) or html5.get(f"{command[1]};", command[0])

    text = re.sub(r"\\([a-zA-Z]+|[,;])", symbol, _TEX_STYLE.sub("", tex))
    text = unicodedata.normalize("NFKC", re.sub("[{}]", "", text))
    return "…" if "\\" in text else text


def _text(part: Tag) -> str:
    return " ".join(part.get_text().split())


def _searched_part(page: str) -> Tag:
    article = BeautifulSoup(page, "html.parser").select("article.bd-article")[0]
    for part in article.select(_NOT_SEARCHED):
        part.extract()
    for formula in article.select("span.math"):
        formula.replace_with(plain_formula(formula.get_text()[2:-2]))
    for subscript in article.select("sub"):
        subscript.insert_before("_")
    for cell in article.select("td:has(+ td), th:has(+ th)"):
        cell.insert_after(" · ")
    for block in article.select("p, br, div, li, tr, dt, dd, figcaption"):
        block.insert_before(" ")
        block.insert_after(" ")
    return article


def places(page: str, *, is_glossary: bool = False) -> list[dict[str, Any]]:
    """Each section and API entry, in the page's order: its anchor, heading and own passages."""
    article, found = _searched_part(page), []
    defining = "td:first-child" if is_glossary else "strong"
    # The innermost go first, and leave the page, so that no text is found twice.
    for place in reversed(article.select("section[id], dl.py:has(> dt[id])")):
        start = place.extract().select("h1, h2, h3, h4, dt[id]")[0]
        is_name = start.name == "dt"
        anchor = (start if is_name else place)["id"]
        heading = anchor if is_name else _text(start.extract())
        passages = []
        for part in [*reversed(place.select(_PASSAGE)), place]:
            is_code = part.select_one(":scope > .highlight") or part.name == "dt"
            terms = [_text(term) for term in part.extract().select(defining)]
            if text := _text(part):
                passage = {"id": part.get("id", anchor), "text": text, "defines": terms}
                passages.append(passage | {"isCode": bool(is_code)})
        found.append({"id": anchor, "heading": heading, "passages": passages[::-1]})
    return found[::-1]


def write_index(app: Sphinx, error: Exception | None) -> None:
    if error or app.builder.name != "html":
        return
    pages = []
    for name in app.env.collect_relations():  # in the order of the contents
        built, is_glossary = Path(app.outdir, f"{name}.html").read_text("utf-8"), name == GLOSSARY
        found = places(built, is_glossary=is_glossary)
        pages.append({"file": f"{name}.html", "isGlossary": is_glossary, "places": found})
    # A script, since a page opened from a file cannot fetch.
    index = json.dumps({"pages": pages, "greek": GREEK}, separators=(",", ":"))
    Path(app.outdir, "searchprose.js").write_text(f"ccrnomaSearch({index});", "utf-8")


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("doctree-resolved", mark_passages)
    app.connect("build-finished", write_index)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
