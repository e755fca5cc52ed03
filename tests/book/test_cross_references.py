"""Links name their place, and the chapters on algorithms explain their words."""

import ast
import inspect
import re

import nbformat
import pytest

from ccrnoma.solvers import sca
from ccrnoma.solvers.sca import algorithm
from tests.manual import ROOT, read_page

SOURCES = sorted([*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("book/*.md"), *ROOT.glob("*.md")])
LINK = re.compile(r"\[([^][]+)\]\(([\w./]+\.(?:ipynb|md))(?:#((?:[^()\s]|\([^()\s]*\))+))?\)")
NAMES_A_PLACE = re.compile(
    r"^\d+$|\b(errat(um|a)|proposition|exercise|C\d+|formulas?|condition|constraints|audit"
    r"|the code|JupyterLab)\b",
    flags=re.I,
)


def text_of(path, kinds=("markdown", "code")):
    if path.suffix == ".md":
        return path.read_text(encoding="utf-8")
    return "\n\n".join(c.source for c in nbformat.read(path, 4).cells if c.cell_type in kinds)


def chapter(name):
    return text_of(ROOT / f"notebooks/{name}.ipynb", ["markdown"])


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.name)
def test_a_link_to_a_place_has_an_anchor_that_jupyterlab_finds(path):
    for words, file, anchor in LINK.findall(text_of(path)):
        assert anchor or not NAMES_A_PLACE.search(words), words
        if anchor and file.endswith(".ipynb"):
            headings = re.findall(r"^#+ (.*)", text_of(path.parent / file, ["markdown"]), re.M)
            assert anchor in [heading.replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("name", ["polyblock", "sca", "exact"])
def test_a_chapter_links_the_gains_and_its_jargon_at_their_first_use(name):
    paragraphs = chapter(name).split("\n\n")
    first_gain = next(
        i for i, text in enumerate(paragraphs) if re.search(r"\b[FH]_|\$[FH]\$", text)
    )
    assert "notation.md#the-network" in "".join(paragraphs[: first_gain + 1])
    for word in ("water-filling", "cvxpy", "conic solver"):
        assert word in read_page("notation.md").lower()
        first = next((text for text in paragraphs if word in text), None)
        assert not first or f"[{word}](../book/notation.md#words-of-optimisation)" in first


@pytest.mark.parametrize("name", ["polyblock", "sca", "exact"])
def test_the_residual_and_the_time_share_lend_their_symbols_to_nothing_else(name):
    assert re.findall(r"\\varepsilon|\\epsilon|\\tau|[ετ]", chapter(name)) == []


def test_the_sca_chapter_states_every_stopping_rule():
    rules = dict(
        re.findall(r"^\| (.+?) \| (?:Both|Tuned|The paper's).*? \| (.+) \|$", chapter("sca"), re.M)
    )
    messages = {algorithm._EMPTY, algorithm._CLOSED, *algorithm._STOPS.values()}
    for method in (
        algorithm.Search._iterate,
        algorithm.Search._settled,
        algorithm.Search._converged,
    ):
        for node in ast.walk(ast.parse(inspect.getsource(method).strip())):
            if isinstance(node, ast.Return) and isinstance(
                node.value, ast.Constant | ast.JoinedStr
            ):
                messages |= set(
                    re.findall(r"""['"](.+?)(?: with .*)?['"]$""", ast.unparse(node.value))
                )
    assert rules.keys() == messages
    most_steps = inspect.signature(sca.run).parameters["max_iterations"].default
    for message, figure in {
        "Became binary": f"within {algorithm.BINARY_WITHIN:g} of",
        "Stalled short of binary": f"over {algorithm.STALLED_AT_RHO:g} times",
        "Converged": f"{algorithm.CONVERGED_WITHIN:.1%}",
        "Reached max_iterations": f"by default {most_steps}.",
        "Ran out of time": f"{1 - algorithm.ROUNDING_TIME:.0%}",
    }.items():
        assert figure in rules[message]
