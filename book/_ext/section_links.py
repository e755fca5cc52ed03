"""Sphinx extension: let one link to a notebook's section work on the site and in JupyterLab.

JupyterLab finds a heading only as ``problem.ipynb#The-audit``, and MyST only as ``#the-audit``.
"""

from typing import Any

from docutils.nodes import document
from myst_parser.mdit_to_docutils.base import default_slugify
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx


def respell_anchors(app: Sphinx, page: document) -> None:
    for link in page.findall(pending_xref):
        if anchor := link.get("reftargetid"):
            link["reftargetid"] = default_slugify(anchor)


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("doctree-read", respell_anchors)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
