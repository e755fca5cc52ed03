"""The README's findings are the book's: the same experiments, judged by the same rule."""

import os
import re
from pathlib import Path

import nbformat
import pytest

from ccrnoma import Scenario
from ccrnoma_book import figure_chapters
from ccrnoma_book.claims import paper
from ccrnoma_book.claims.evidence import Evidence, change, quoted_gains
from ccrnoma_book.claims.paper import N_DROPS
from ccrnoma_book.claims.scorecard import CLAIMS
from tests.manual import ROOT

FINDINGS = (ROOT / "README.md").read_text("utf-8").split("## Findings")[1].split("\n## ")[0]
SITE = Path(os.environ.get("CCRNOMA_SITE", ROOT / "_build/html"))


def defaults(name):
    cells = nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", 4).cells
    (cell,) = (cell for cell in cells if "parameters" in cell.metadata.get("tags", []))
    exec(cell.source, {}, values := {})
    return values


def checks(evidence, group, key):
    return list(CLAIMS[group][key].checks(evidence))


@pytest.fixture(scope="module")
def evidence():
    given = defaults("scorecard")
    return [Evidence(Scenario.preset(name), **given) for name in paper.PRESETS]


def test_the_readmes_findings_on_the_paper_are_the_scorecards(evidence):
    table_1, weak = evidence
    relayed = [e.gains.loc[e.gains["scheme"] == "exact", "n_relayed"].mean() for e in evidence]
    key = "pu_rate", "no-sic"
    expected = [
        *(f"{mean:.1f}" for mean in relayed),
        *(checks(weak, "distance", metric)[0].estimate.brief() for metric in paper.USERS),
        f"{paper.GAINS[key]:.0%}",
        quoted_gains(table_1.gains)[key].brief(),
        *(change(table_1.users, m, "n_pus", 1, 6).brief() for m in ("rate_per_user", "total_rate")),
        *(
            next(CLAIMS["algorithms"]["sca su_rate"].checks(e)).estimate.brief("share")
            for e in evidence
        ),
    ]
    about_the_paper = FINDINGS.split("- **Superposition")[0]  # the rest has its own test
    assert re.findall(r"[+−]?[\d.]+%|\d+\.\d", about_the_paper) == expected
    assert f"on {N_DROPS} random drops" in FINDINGS


@pytest.mark.parametrize(("name", "part"), [("fig3_distance", "fig3"), ("fig4_users", "fig4")])
def test_the_chapters_run_the_scorecards_experiment(name, part):
    given, own = defaults(name), figure_chapters._OWN_RUNS[part]
    swept = [given[n] for n in ("distances", "min_rates", "user_counts") if n in given]
    assert swept == [list(values) for values in own["sweep"].values()]
    assert {defaults(n)["n_drops"] for n in (name, "index", "scorecard")} == {N_DROPS}
    assert given["seed"] == defaults("scorecard")["seed"] == 0


@pytest.mark.site
@pytest.mark.parametrize("name", ["fig3_distance", "fig4_users", "scorecard", "what_would_it_take"])
def test_the_built_chapters_knew_their_own_run_and_left_out_no_remark(name):
    page = (SITE / "notebooks" / f"{name}.html").read_text("utf-8")
    assert "This run differs" not in page
    assert "more from SCA’s record" in page or not name.startswith("fig")


@pytest.mark.site
@pytest.mark.parametrize(
    ("name", "in_the_chapter"),
    [
        (
            "noma_or_oma",
            r"by (\d+ dB) if the relay optimises.*With weak direct links it is \+([\d.]+%)",
        ),
        (
            "left_out",
            r"(\d+%) of the SUs get nothing.*takes (\d+%) and \d+% of",
        ),
    ],
)
def test_the_readmes_findings_beyond_the_paper_are_the_chapters(name, in_the_chapter):
    page = re.sub(r"<[^>]+>", "", (SITE / "notebooks" / f"{name}.html").read_text("utf-8"))
    (finding,) = (line for line in FINDINGS.splitlines() if f"{name}.ipynb" in line)
    figures = re.search(in_the_chapter, " ".join(page.split())).groups()
    assert sorted(re.findall(r"[\d.]+%|\d+ dB", finding)) == sorted(figures)
