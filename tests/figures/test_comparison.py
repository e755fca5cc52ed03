"""The figure of Figs. 3 and 4, against means and differences worked out from the table."""

import re

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest
from scipy import stats

from ccrnoma import Scenario
from ccrnoma.figures import output, theme
from ccrnoma.figures.comparison import comparison_view
from ccrnoma.figures.export import save_figure
from ccrnoma.figures.sweeps import gain_figure, sweep_figure
from ccrnoma.study import paired_gains, summarize
from ccrnoma_book import figure_chapters
from ccrnoma_book.claims import views
from tests.study_support import SMALL, study

X, DISTANCES = "normalized_distance", [0.2, 0.5, 0.8]


@pytest.fixture(scope="module")
def table():
    schemes = {"exact": "exact", "slow": "direct-only", "no-sic": "no-sic"}
    return study(
        {"weak-direct": SMALL},
        sweep={X: DISTANCES},
        schemes=schemes | {"random-pairing": "random-pairing"},
        sample={"slow": {"n_points": 2, "n_drops": 5}},
        n_drops=12,
    )


def rates(table, scheme):
    return table[table["scheme"] == scheme].pivot(index="drop", columns=X, values="pu_rate")


def pu_panel(table, **options):
    *notes, panel = comparison_view(table, x=X, metrics=["pu_rate"], **options)
    return " ".join(notes), go.Figure(panel)


def test_a_baseline_has_its_mean_and_the_band_of_its_paired_difference(table):
    band, line = (t for t in pu_panel(table)[1].data if t.legendgroup == "no-sic")
    assert line.y == pytest.approx(rates(table, "no-sic").mean().tolist())
    paired = stats.ttest_rel(rates(table, "no-sic"), rates(table, "exact")).confidence_interval()
    level = rates(table, "exact").mean().to_numpy()
    assert band.y == pytest.approx([*(level + paired.high), *(level + paired.low)[::-1]])


def test_a_sampled_scheme_is_placed_by_its_paired_difference_and_says_so(table):
    note, figure = pu_panel(table)
    (line,) = (t for t in figure.data if t.legendgroup == "slow")
    slow, exact = rates(table, "slow"), rates(table, "exact")[[0.2, 0.8]]
    assert (line.x, line.name) == ((0.2, 0.8), "slow (paired, 5 drops)")
    assert line.y == pytest.approx((exact.mean() + (slow - exact[:5]).mean()).tolist())
    assert line.y != pytest.approx(slow.mean().tolist(), rel=1e-3)
    assert "paired difference" in note


def test_arrows_run_from_each_baseline_to_the_optimum(table):
    marks = pu_panel(table, arrows_at=0.55)[1].layout.annotations
    top = rates(table, "exact")[0.5].mean()
    for arrow, label, scheme in zip(
        marks[::2], marks[1::2], ["no-sic", "random-pairing"], strict=True
    ):
        base = rates(table, scheme)[0.5].mean()
        assert (arrow.x, arrow.y, arrow.ay) == pytest.approx((0.5, top, base))
        whose, gain, over = re.fullmatch(r"(\w+) (\S+)%<br>over (.+)", label.text).groups()
        assert (whose, over.lower()) == ("Optimum", scheme.replace("-", " "))
        shown = float(gain.replace("−", "-"))
        assert shown == pytest.approx(100 * (top / base - 1), abs=0.5 if abs(shown) >= 10 else 0.05)


@pytest.mark.parametrize("near", [0, 1])
def test_the_labels_of_arrows_at_an_end_of_the_axis_stay_inside_the_panel(table, near):
    marks = pu_panel(table, arrows_at=near)[1].layout.annotations
    assert {arrow.x for arrow in marks[::2]} == {DISTANCES[-near]}
    places = [(label.xref, label.x, label.xanchor) for label in marks[1::2]]
    assert places == [("paper", 0.5, "right"), ("paper", 0.5, "left")]
    assert all(label.text.endswith(f"<br>at {DISTANCES[-near]}") for label in marks[1::2])


def test_without_the_optimum_no_text_speaks_of_it_and_the_note_names_the_reference(table):
    note, figure = pu_panel(table[table["scheme"] != "exact"], arrows_at=0.5)
    assert "compared with No SIC (baseline 1), the thick curve" in note
    assert not re.search("(?i)optimum|exact", note + figure.to_json())
    assert [trace.legendgroup for trace in figure.data if trace.line.width == 3] == ["no-sic"]
    assert "compared with" not in pu_panel(table)[0]


def with_slow_rates(table, offsets):
    """The sampled scheme's rate on each drop is the optimum's plus an offset."""
    exact = table[table["scheme"] == "exact"]
    slow = exact[exact["drop"] < len(offsets)].assign(scheme="slow")
    slow["pu_rate"] += slow["drop"].map(dict(enumerate(offsets)))
    return pd.concat([table[table["scheme"] != "slow"], slow])


@pytest.mark.parametrize("offsets", [[500], [-300, 900, 40], [1, -1, 0.5, -0.5]])
def test_the_luck_of_a_sample_neither_flattens_the_curves_nor_leaves_the_panel(table, offsets):
    alone = np.ptp(pu_panel(table[table["scheme"] != "slow"])[1].layout.yaxis.range)
    figure = pu_panel(with_slow_rates(table, offsets))[1]
    bottom, top = figure.layout.yaxis.range
    assert top - bottom <= 5 / 3 * alone + 1e-9
    (line,) = (t for t in figure.data if t.legendgroup == "slow")
    assert (line.error_y.array is not None) == (max(offsets) == 1)
    for y, margin in zip(line.y, line.error_y.array or (), strict=False):
        assert np.isnan(margin) or bottom < y - margin < y + margin < top


def test_a_sample_that_is_clearly_apart_stays_in_view(table):
    figure = pu_panel(with_slow_rates(table, [200, 201, 199, 200]))[1]
    (line,) = (t for t in figure.data if t.legendgroup == "slow")
    assert max(np.add(line.y, line.error_y.array)) < figure.layout.yaxis.range[1]


def test_the_title_says_what_ran(table):
    margin = stats.sem(rates(table, "exact")).max() * stats.t.ppf(0.975, 11)
    assert pu_panel(table)[1].layout.title.text == (
        "weak-direct with PU rate floor = 0 bit/s/Hz: K = 2, J = 2, N = 4"
        f"<br><i>12 drops; level known to ±{margin:.2g}</i>"
    )


def test_every_scheme_keeps_its_dash(table):
    every_drop = table[table["scheme"] != "slow"]
    expected = [theme.SCHEMES[name].dash for name in ("exact", "no-sic", "random-pairing")]
    for figure, dashes in (
        (pu_panel(every_drop)[1], expected),
        (sweep_figure(summarize(every_drop), x=X, metric="pu_rate"), expected),
        (gain_figure(paired_gains(every_drop), x=X, metric="pu_rate"), expected[1:]),
    ):
        assert [trace.line.dash for trace in figure.data if trace.name] == dashes


def test_several_panels_have_one_legend_where_plotly_draws_alone(table):
    legend, *panels = output.standalone(output.plain_view(comparison_view(table, x=X))["panels"])
    assert len(legend["data"]) == 4 and legend["layout"]["showlegend"]
    assert [panel["layout"]["showlegend"] for panel in panels] == [False, False]


def test_saved_figures_keep_the_note_the_arrows_and_one_legend(table, tmp_path):
    view = comparison_view(table, x=X, arrows_at=0.5)
    svg = save_figure(view, tmp_path / "f.svg").read_text("utf-8")
    labels = [mark["text"] for panel in view[-2:] for mark in panel["layout"]["annotations"][1::2]]
    assert all(f"<!-- {line} -->" in svg for label in labels for line in label.split("<br>"))
    assert len(labels) == 4
    assert svg.count("<!-- No SIC (baseline 1) -->") == 1 and "paired difference" in svg
    assert "paired difference" in save_figure(view, tmp_path / "f.html").read_text("utf-8")


@pytest.fixture(scope="module")
def scarce():
    """A floor that only some drops can meet, and one that none can."""
    sweep = {"min_rate": [0, 14, 500]}
    return study({"a": SMALL}, sweep=sweep, schemes=["exact", "no-sic"], n_drops=12)


def test_feasible_drops_are_counted_and_few_are_called_few(scarce):
    feasible = scarce.query("scheme == 'exact' and status == 'optimal'")
    assert 0 < (feasible["min_rate"] == 14).sum() < 10
    *notes, panel = comparison_view(scarce, x="min_rate", metrics=["pu_rate"], unsolved="common")
    assert "Only the drops that every scheme serves" in notes[1]
    assert (
        "Means over 0 to 12 of 12 drops: too few at some points" in panel["layout"]["title"]["text"]
    )


def test_no_feasible_drop_gives_words_and_no_empty_axes(scarce, tmp_path):
    rows = scarce.query("min_rate == 500")
    view = comparison_view(rows, x="min_rate", arrows_at=500, unsolved="exclude-infeasible")
    assert view[-1]["data"][-1]["name"] == "No SIC: 100% unserved"
    assert view[-1]["layout"]["annotations"][0]["text"].startswith("<b>Nothing to draw")
    assert not view[-1]["layout"]["yaxis"]["visible"]
    assert not re.search(r"\bnan\b", save_figure(view, tmp_path / "f.svg").read_text("utf-8"))


def test_a_chapters_trend_is_the_scorecards_and_needs_enough_drops(table, scarce, monkeypatch):
    shown = []
    monkeypatch.setattr(views, "publish", shown.append)
    how = {"unsolved": "common", "caption": ""}
    rows = table[table["scheme"] == "exact"].iloc[::-1]
    (checks,) = figure_chapters.show_trends(rows, X, ["pu_rate"], **how).values()
    means = rates(table, "exact").mean()
    assert checks[0].estimate.value == pytest.approx(means[0.8] / means[0.2] - 1)
    assert [check.most for check in checks] == [-0.01, 0.01, 0.01]

    rows = scarce.query("min_rate < 500 and scheme == 'exact'").assign(scenario="few")
    few = figure_chapters.show_trends(rows, "min_rate", ["rate_per_user"], **how)
    assert figure_chapters.verdicts(few, "few") == ["undecided"]
    assert ["too few drops" in bundle["text/html"] for bundle in shown] == [False, True]


def test_a_second_swept_setting_gets_curves_and_a_short_legend():
    sweep = {"min_rate": [0, 0.1], ("n_pus", "n_sus"): [1, 2]}
    table = study(Scenario(n_subcarriers=4), sweep=sweep, schemes=["exact", "no-sic"])
    figure = go.Figure(comparison_view(table, x="n_pus", metrics=["total_rate"])[-1])
    names = [trace.name for trace in figure.data if trace.showlegend is not False]
    assert names[2:] == ["PU rate floor = 0 bit/s/Hz", "PU rate floor = 0.1 bit/s/Hz"]
    assert sum(np.size(trace.x) == 2 for trace in figure.data) == 4
    assert figure.layout.title.text.startswith("K = J = 1 to 2, N = 4<br>")


def test_your_own_column_scores_zero_where_a_scheme_fails():
    table = study(SMALL.replace(min_rate=14), schemes=["exact"], n_drops=12)
    means = summarize(
        table.assign(mine=table["objective"]),
        metrics=["objective", "mine"],
        kinds={"mine": "score"},
    )
    assert table["objective"].isna().any()
    assert means["mean"].tolist() == pytest.approx([table["objective"].sum() / 12] * 2)
