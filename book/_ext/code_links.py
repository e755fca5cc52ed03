"""Sphinx extension: publish the source with the site, and say on every page where it is.

CCRNOMA_REPOSITORY is the address of the public repository, if there is one, and CCRNOMA_REVISION
the commit that is built. A repository on GitHub also gets Colab and Binder buttons.
"""

import json
import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import source_archive
from sphinx.application import Sphinx
from sphinx.errors import ConfigError

COLAB_BRANCH = "colab"  # as in .github/workflows/book.yml
_MARK = "<!-- A build that knows its public repository links it here. -->"


@dataclass(frozen=True)
class Repository:
    url: str
    revision: str

    @property
    def github_name(self) -> str | None:
        found = re.fullmatch(r"https://github\.com/([^/]+/[^/]+)", self.url)
        return found[1] if found else None

    def launch_links(self, notebook: str) -> dict[str, str]:
        if not (name := self.github_name):
            return {}
        return {
            "Colab": f"https://colab.research.google.com/github/{name}/blob/{COLAB_BRANCH}/{notebook}",
            "Binder": f"https://mybinder.org/v2/gh/{name}/{quote(self.revision, safe='')}"
            f"?urlpath={quote(f'lab/tree/{notebook}', safe='')}",
        }


def public_repository() -> Repository | None:
    url = os.environ.get("CCRNOMA_REPOSITORY", "").rstrip("/").removesuffix(".git")
    revision = os.environ.get("CCRNOMA_REVISION") or "HEAD"
    if not url:
        return None
    if not re.fullmatch(r"https://[\w.:-]+(/[\w.~-]+)+", url):
        raise ConfigError("CCRNOMA_REPOSITORY must have the form https://HOST/OWNER/NAME")
    if not re.fullmatch(r"[\w./-]+", revision):
        raise ConfigError("CCRNOMA_REVISION must be a commit, a tag or a branch")
    return Repository(url, revision)


def colab_copy(notebook: dict[str, Any], repository: Repository) -> dict[str, Any]:
    """Colab opens a notebook alone, so the copy installs the rest and links to the repository."""
    source = f"git+{repository.url}@{repository.revision}"
    install = (
        "# Install the book's two packages, and show figures as its site does.\n"
        f'%pip install --quiet "ccrnoma @ {source}" "ccrnoma-book @ {source}#subdirectory=book"\n'
        "from ccrnoma_book import colab\n\n"
        "colab.show_figures_as_pages()"
    )
    first: dict[str, Any] = {"cell_type": "code", "source": install, "metadata": {}}
    first |= {"execution_count": None, "outputs": []}
    if notebook["nbformat_minor"] >= 5:
        first["id"] = "install"

    def absolute(link: re.Match[str]) -> str:
        if link[1].endswith(".ipynb"):
            return f"]({repository.launch_links(f'notebooks/{link[1]}')['Colab']}"
        return f"]({repository.url}/blob/{repository.revision}/{link[1].removeprefix('../')}"

    relative = re.compile(r"\]\((\w+\.ipynb|\.\./[\w./]+)")
    cells = [
        cell | {"source": relative.sub(absolute, "".join(cell["source"]))}
        for cell in notebook["cells"]
    ]
    return notebook | {"cells": [first, *cells]}


def configure(app: Sphinx, config: Any) -> None:
    config.templates_path = [*config.templates_path, str(Path(__file__).parents[1] / "_templates")]
    config.html_context |= {"repository": public_repository(), "archive": source_archive.NAME}


def describe_repository(app: Sphinx, docname: str, source: list[str]) -> None:
    if not (repository := public_repository()):
        return
    text = f"Or clone [the repository]({repository.url}):\n\n"
    text += f"```bash\ngit clone {repository.url}\n```\n"
    if links := repository.launch_links("notebooks/your_own.ipynb"):
        text += (
            "\nTo install nothing, use the buttons at the top of a chapter. "
            f"[Binder]({links['Binder']}) opens JupyterLab with all its sliders; it can take "
            f"minutes to start, and keeps no files. [Colab]({links['Colab']}) needs a Google "
            "account. Its first cell installs the packages, and its figures have stored states "
            "only: to compute another setting, edit the parameters cell and run all cells. We have "
            "tried both only in [local imitations](contributing.md#colab-and-binder).\n"
        )
    source[0] = source[0].replace(_MARK, text)


def add_buttons(app: Sphinx, page: str, template: str, context: dict[str, Any], _: Any) -> None:
    repository = public_repository()
    if repository and context.get("page_source_suffix") == ".ipynb":
        context["header_buttons"][:0] = [
            {"type": "link", "url": url, "text": service, "label": "ccr-launch"}
            | {"tooltip": f"Run this chapter on {service}"}
            for service, url in repository.launch_links(f"{page}.ipynb").items()
        ]


def write_sources(app: Sphinx, error: Exception | None) -> None:
    if error or app.builder.name != "html":
        return
    root, copies = Path(__file__).resolve().parents[2], Path(app.outdir).with_name("colab")
    source_archive.write(root, Path(app.outdir, source_archive.NAME))
    shutil.rmtree(copies, ignore_errors=True)
    if (repository := public_repository()) and repository.github_name:
        (copies / "notebooks").mkdir(parents=True)
        for path in root.glob("notebooks/*.ipynb"):
            copy = colab_copy(json.loads(path.read_text("utf-8")), repository)
            (copies / "notebooks" / path.name).write_text(json.dumps(copy, indent=1), "utf-8")


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("config-inited", configure)
    app.connect("source-read", describe_repository)
    app.connect("html-page-context", add_buttons, priority=600)  # after the theme's own
    app.connect("build-finished", write_sources)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
