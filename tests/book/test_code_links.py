"""The source archive, and the links to a repository, Colab and Binder."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.manual import ROOT

sys.path.append(str(ROOT / "book/_ext"))
import code_links
import source_archive

URL = "https://github.com/owner/name"
GIT = ("git", "-c", "user.name=Test", "-c", "user.email=test@example.invalid")


def unpack(archive, folder):
    with zipfile.ZipFile(archive) as opened:
        opened.extractall(folder)
    return folder / "ccrnoma-source"


@pytest.fixture
def source(tmp_path):
    """The unpacked archive, where there is no git."""
    source_archive.write(ROOT, tmp_path / "source.zip")
    return unpack(tmp_path / "source.zip", tmp_path)


def build(source, **variables):
    """Build Get started and a notebook with the book's own configuration. Gives their HTML."""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_markdown_cell("# A chapter")])
    nbformat.write(notebook, source / "notebooks/chapter.ipynb")
    toc = "format: jb-book\nroot: notebooks/chapter\nchapters:\n  - file: book/get_started\n"
    (source / "_toc.yml").write_text(toc)
    config = source / "_config.yml"
    config.write_text(config.read_text().replace("notebooks: force", 'notebooks: "off"'))
    environment = {k: v for k, v in os.environ.items() if not k.startswith("CCRNOMA_RE")}
    command = [shutil.which("jupyter-book", path=Path(sys.executable).parent), "build", "."]
    done = subprocess.run(command, cwd=source, env=environment | variables, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()[-3000:]
    pages = ("notebooks/chapter", "book/get_started")
    return [(source / f"_build/html/{page}.html").read_text("utf-8") for page in pages]


def outside_links(page):
    return set(re.findall(r'(?:href|src)="(https?://[^"]+)"', page))


def test_the_archive_is_the_same_without_git_and_after_use(source):
    names = source_archive.source_files(ROOT)
    assert {"tasks.py", "book/pyproject.toml", ".binder/postBuild"} <= set(names)
    for left in (
        *("out.ipynb", ".venv/bin/python", "_build/html/index.html", "notebooks/results/a.csv"),
        *("ccrnoma/__pycache__/a.nbi", "tests/js/node_modules/a.js", "book/a.egg-info/PKG-INFO"),
    ):
        (source / left).parent.mkdir(parents=True, exist_ok=True)
        (source / left).touch()
    (source / "book/link").symlink_to(source / "out.ipynb")
    assert source_archive.source_files(source) == sorted(names)
    for name in names:
        for folder in (ROOT, sys.prefix):
            assert f"{folder}/".encode() not in (source / name).read_bytes(), name


def test_the_unpacked_archive_builds_and_invents_no_address(source, tmp_path):
    for page in build(source):
        assert outside_links(page) == set()
        assert 'href="../ccrnoma-source.zip"' in page
    assert not (source / "_build/colab").exists()
    again = unpack(source / "_build/html/ccrnoma-source.zip", tmp_path / "again")
    assert source_archive.source_files(again) == source_archive.source_files(source)


def test_a_public_repository_gets_its_link_and_buttons(source):
    chapter, start = build(source, CCRNOMA_REPOSITORY=URL, CCRNOMA_REVISION="abc123")
    colab = "https://colab.research.google.com/github/owner/name/blob/colab/notebooks/"
    binder = "https://mybinder.org/v2/gh/owner/name/abc123?urlpath=lab%2Ftree%2Fnotebooks%2F"
    for page, name in ((chapter, "chapter.ipynb"), (start, "your_own.ipynb")):
        assert outside_links(page) == {URL, colab + name, binder + name}
    for path in source.glob("notebooks/*.ipynb"):
        copy = nbformat.read(source / "_build/colab/notebooks" / path.name, 4)
        nbformat.validate(copy)
        assert f"git+{URL}@abc123#subdirectory=book" in copy.cells[0].source
        assert len(copy.cells) == len(nbformat.read(path, 4).cells) + 1
        assert not any("](../" in cell.source for cell in copy.cells)


def test_only_github_gets_buttons(monkeypatch):
    monkeypatch.setenv("CCRNOMA_REPOSITORY", "https://git.example.org/group/name.git")
    repository = code_links.public_repository()
    assert repository.url == "https://git.example.org/group/name"
    assert repository.launch_links("notebooks/sca.ipynb") == {}


@pytest.mark.parametrize("address", ["owner/name", "https://me:word@github.com/a/b", f'{URL}"'])
def test_a_malformed_repository_stops_the_build(monkeypatch, address):
    monkeypatch.setenv("CCRNOMA_REPOSITORY", address)
    with pytest.raises(code_links.ConfigError, match="https://HOST/OWNER/NAME"):
        code_links.public_repository()


def test_the_first_cell_for_colab_installs_both_packages(source, tmp_path, monkeypatch):
    """git takes the repository's address to mean a local copy, and pip installs to a folder."""
    for step in (["init", "-b", "main"], ["add", "."], ["commit", "-m", "Source"]):
        subprocess.run([*GIT, *step], cwd=source, check=True, capture_output=True)
    (target := tmp_path / "installed").mkdir()
    for name, value in {
        "GIT_CONFIG_COUNT": "1",
        "GIT_CONFIG_KEY_0": f"url.{source.as_uri()}.insteadOf",
        "GIT_CONFIG_VALUE_0": URL,
        "GIT_ALLOW_PROTOCOL": "file",
        "PIP_TARGET": target,
        "PIP_NO_DEPS": "1",
        "PIP_NO_INDEX": "1",
        "PIP_NO_BUILD_ISOLATION": "0",  # pip reads this as "isolation: off"
        "PYTHONPATH": target,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }.items():
        monkeypatch.setenv(name, str(value))
    cells = (
        "import ccrnoma, ccrnoma_book\nprint(ccrnoma.__file__, ccrnoma_book.__file__)",
        "from ccrnoma.figures import show, theme\nshow(theme.panel(), caption='', alt='')",
        "from ccrnoma_book import page_drop\npage_drop._publish('drop-lab', '', {}, '')",
    )
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(c) for c in cells])
    copy = nbformat.from_dict(code_links.colab_copy(notebook, code_links.Repository(URL, "main")))
    resources = {"metadata": {"path": str(target)}}
    NotebookClient(copy, resources=resources, coalesce_streams=True).execute()
    places = copy.cells[1].outputs[0].text.split()
    assert [Path(place).parents[1] for place in places] == [target, target]
    assert "globalThis.ccrnomaPanels =" in copy.cells[2].outputs[0].data["text/html"]
    assert "on the book's site" in copy.cells[3].outputs[-1].data["text/html"]
