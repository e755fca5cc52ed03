"""The README's findings are the book's: the same experiments, judged by the same rule."""

import os
import re
from pathlib import Path

import nbformat
import pytest

from ccrnoma import Scenario
from ccrnoma_book import figure_chapters
from ccrnoma_book.claims import closeness, findings, forced_relay, paper, printed_c7, unrounded
from ccrnoma_book.claims.evidence import N_DROPS, Evidence, change, quoted_gains
from ccrnoma_book.claims.rule import deciding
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


def row(label):
    """The cells of a table's row, after its label."""
    (cells,) = re.findall(rf"^\| {re.escape(label)}[^|]*\|(.*)\|$", FINDINGS, flags=re.M)
    return [cell.strip() for cell in cells.split("|")]


def gains(evidence, metric):
    found = quoted_gains(evidence.gains)
    return "; ".join(found[metric, baseline].brief() for baseline in paper.BASELINES)


def trends(evidence):
    return [checks(evidence, "distance", metric)[0].estimate.brief() for metric in paper.USERS]


def growth(evidence):
    users = evidence.users["n_pus"]
    return change(evidence.users, "rate_per_user", "n_pus", users.min(), users.max()).brief()


@pytest.fixture(scope="module")
def evidence():
    given = defaults("scorecard")
    return [Evidence(Scenario.preset(name), **given) for name in paper.PRESETS]


def test_the_readmes_table_is_the_scorecards(evidence):
    def relayed(e):
        return f"{e.gains.loc[e.gains['scheme'] == 'exact', 'n_relayed'].mean():.1f}"

    def sca(key):
        def cell(e):
            found = checks(e, "algorithms", key)
            ours, direct_only = (
                x.brief("share") for x in (found[0].estimate, found[0].direct_only)
            )
            return f"{ours} ({direct_only}): {deciding(found).verdict}"

        return cell

    cells = {
        "Subcarriers relayed": relayed,
        "Fig. 3": lambda e: "; ".join(trends(e)),
        "PUs' gain": lambda e: gains(e, "pu_rate"),
        "SUs' gain": lambda e: gains(e, "su_rate"),
        "Fig. 4": growth,
        "The paper's SCA": sca("sca pu_rate"),
        "The same for": sca("sca su_rate"),
    }
    assert FINDINGS.count("\n| ") == 1 + len(cells)
    for label, cell in cells.items():
        assert row(label)[1:] == [cell(e) for e in evidence], label
    for label, metric in (("PUs' gain", "pu_rate"), ("SUs' gain", "su_rate")):
        assert row(label)[0] == "; ".join(f"+{paper.GAINS[metric, b]:.0%}" for b in paper.BASELINES)


def test_the_readmes_other_readings_are_the_chapters(evidence):
    given, last = defaults("what_would_it_take"), unrounded.sweeps()
    forced = forced_relay.gain_checks(forced_relay.study(Scenario(), **given))
    ends = printed_c7.SWEEPS["n_pus"] | {("n_pus", "n_sus"): (1, 6)}
    given["n_drops"] //= 3
    c7 = printed_c7.as_usual(printed_c7.study(Scenario.preset("weak-direct"), ends, **given))
    proposed, baseline_2 = (
        change(c7[c7["scheme"] == scheme], "rate_per_user", "n_pus", 1, 6).brief()
        for scheme in ("exact", "random-pairing")
    )
    expected = [
        *trends(last),
        growth(last),
        *"; ".join(gains(last, metric) for metric in paper.USERS).split("; "),
        *(forced[metric].estimate.brief() for metric in paper.USERS),
        proposed,
        baseline_2,
        change(evidence[0].users, "total_rate", "n_pus", 1, 6).brief(),
    ]
    about_the_paper = FINDINGS.split("- Against optimised")[0]  # the rest has its own test
    bullets = "\n".join(line for line in about_the_paper.splitlines() if line.startswith("- "))
    assert re.findall(r"[+−]?[\d.]+%", bullets) == expected


def test_the_first_page_has_no_figure_that_the_readme_lacks(evidence):
    figures = re.findall(r"[+−][\d.]+%|\d+\.\d%?", findings.summary(*evidence))
    assert len(figures) > 10
    assert [figure for figure in figures if figure not in FINDINGS] == []


@pytest.mark.parametrize(("name", "part"), [("fig3_distance", "fig3"), ("fig4_users", "fig4")])
def test_the_chapters_run_the_scorecards_experiment(name, part):
    given, own = defaults(name), figure_chapters._OWN_RUNS[part]
    swept = [given[n] for n in ("distances", "min_rates", "user_counts") if n in given]
    assert swept == [list(values) for values in own["sweep"].values()]
    assert {defaults(n)["n_drops"] for n in (name, "index", "scorecard")} == {N_DROPS}
    assert given["seed"] == defaults("scorecard")["seed"] == 0


@pytest.mark.parametrize("preset", paper.PRESETS)
def test_a_chapter_refuses_a_record_that_its_own_sample_contradicts(preset):
    sample = closeness.recorded(preset, "fig3").query("drop < 16").assign(scenario=preset)
    assert figure_chapters._whole_record("fig3", sample)["drop"].nunique() == 50
    with pytest.raises(AssertionError, match="su_rate is not that of"):
        figure_chapters._whole_record("fig3", sample.assign(su_rate=sample["su_rate"] + 2))


@pytest.mark.site
@pytest.mark.parametrize("name", ["fig3_distance", "fig4_users", "scorecard", "what_would_it_take"])
def test_the_built_chapters_knew_their_own_run_and_left_out_no_remark(name):
    page = (SITE / "notebooks" / f"{name}.html").read_text("utf-8")
    assert "This run differs" not in page
    assert "recorded experiment; the figure" in page or not name.startswith("fig")


@pytest.mark.site
@pytest.mark.parametrize(
    ("name", "in_the_chapter"),
    [
        (
            "noma_or_oma",
            r"by (\d+ dB) if the relay optimises for the residual, and by (\d+ dB) if it does not"
            r".*hardly: the gain is \+([\d.]+%)\. With weak direct links it is \+([\d.]+%)",
        ),
        (
            "left_out",
            r"(\d+%) of the SUs get nothing.*still (\d+%) get.*takes (\d+%) and (\d+%) of",
        ),
    ],
)
def test_the_readmes_findings_beyond_the_paper_are_the_chapters(name, in_the_chapter):
    page = re.sub(r"<[^>]+>", "", (SITE / "notebooks" / f"{name}.html").read_text("utf-8"))
    (finding,) = (line for line in FINDINGS.splitlines() if f"{name}.ipynb" in line)
    figures = re.search(in_the_chapter, " ".join(page.split())).groups()
    assert sorted(re.findall(r"[\d.]+%|\d+ dB", finding)) == sorted(figures)
