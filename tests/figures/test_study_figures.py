import re

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest
from matplotlib.image import imread

from ccrnoma.figures.export import save_figure
from ccrnoma.figures.sweeps import gain_figure, share_figure, sweep_figure
from ccrnoma.study import paired_gains, summarize
from tests.study_support import SMALL, study

LABEL = r"<b>mine</b> $\broken{$"


@pytest.fixture(scope="module")
def table():
    sweep = {"primary_budget_w": [1, 2], ("n_pus", "n_sus"): [2, 1]}
    return study(sweep=sweep, schemes={"exact": "exact", LABEL: "direct-only"})


@pytest.fixture(scope="module")
def figure(table):
    return sweep_figure(summarize(table), x="n_pus", metric="pu_rate", title=LABEL)


def test_curves_and_bands_are_the_summary(table, figure):
    rows = summarize(table, metrics="pu_rate").query("scheme == 'exact' and primary_budget_w == 1")
    group = "Optimum (exact method), Primary power budget = 30 dBm"
    band, line = (t for t in figure.data if t.legendgroup == group)
    assert (line.x, line.y) == ((1, 2), tuple(rows["mean"][::-1]))
    assert band.y == (*rows["high"][::-1], *rows["low"].clip(lower=0))
    assert len({(t.line.color, t.marker.symbol) for t in figure.data if t.name}) == 4
    assert not any("<b>" in trace.legendgroup or "$" in trace.legendgroup for trace in figure.data)


def test_gains_are_in_per_cent(table):
    gains = paired_gains(table.query("n_pus == 2"), metrics="objective")
    line = gain_figure(gains, x="primary_budget_w", metric="objective").data[-1]
    assert line.y == pytest.approx(100 * gains["gain"].to_numpy())


def test_shares_tell_infeasible_drops_from_unsolved_ones():
    blocked = SMALL.replace(direct_blocked=True, relay_alone=True)
    table = study(blocked, sweep={"min_rate": [0, 1e-3, 1e4]}, schemes=["exact", "direct-only"])
    curves = {t.name: t.y for t in share_figure(summarize(table), x="min_rate").data}
    assert curves == {"Infeasible (proven)": (0, 0, 100), "Direct only": (0, 100, 0)}


def test_a_setting_in_words_gets_error_bars(tmp_path):
    summary = summarize(study(sweep={"noise_per": ["band", "subcarrier"]}), metrics="su_rate")
    figure = sweep_figure(summary, x="noise_per", metric="su_rate")
    assert figure.data[0].error_y.array == pytest.approx(
        (summary["high"] - summary["mean"]).tolist()
    )
    assert "<!-- subcarrier -->" in save_figure(figure, tmp_path / "f.svg").read_text("utf-8")


@pytest.mark.parametrize(("panels", "width_in"), [(1, 3.5), (3, 7.16)])
def test_a_pdf_fits_the_column_or_the_page(tmp_path, figure, panels, width_in):
    pdf = save_figure([figure] * panels, tmp_path / "f.pdf").read_bytes()
    assert float(re.search(rb"/MediaBox \[ 0 0 (\S+)", pdf)[1]) == pytest.approx(72 * width_in)
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


def test_an_svg_shows_a_label_as_typed(tmp_path, figure):
    svg = save_figure(figure, tmp_path / "f.svg").read_text("utf-8")
    assert r"&lt;b&gt;mine&lt;/b&gt; $\broken{$" in svg


def test_html_carries_plotly_once(tmp_path, figure):
    page = save_figure([figure, figure], tmp_path / "f.html").read_text(encoding="utf-8")
    assert page.count("* plotly.js v") == 1
    assert page.count('class="plotly-graph-div"') == 2
    assert not re.search(r"<script[^>]* src=", page)


def test_a_refused_figure_leaves_the_old_file(tmp_path):
    (path := tmp_path / "f.pdf").write_text("old")
    with pytest.raises(ValueError, match=r"save it as \.html"):
        save_figure(go.Figure(go.Bar(y=[1])), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_bad_input(table):
    with pytest.raises(ValueError, match="summarize"):
        sweep_figure(table, x="n_pus", metric="pu_rate")
    with pytest.raises(ValueError, match="did you mean 'n_pus'"):
        sweep_figure(summarize(table), x="n_pu", metric="pu_rate")


def test_per_user_values_are_labels_on_the_axis(tmp_path):
    table = study(sweep={"pu_weight": [1, (1, 2)]}, schemes=["exact"])
    figure = sweep_figure(summarize(table), x="pu_weight", metric="su_rate")
    assert [type(label) for label in figure.data[0].x] == [str, str]
    assert save_figure(figure, tmp_path / "weights.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(ValueError, match="path must be"):
        save_figure(figure, None)


def texts_of(figure, folder, **options):
    """Each text of the printed figure, as Matplotlib was asked to set it."""
    return re.findall(
        r"<!-- (.*?) -->", save_figure(figure, folder / "f.svg", **options).read_text()
    )


def glyphs_of(figure, folder, **options):
    svg = save_figure(figure, folder / "f.svg", **options).read_text()
    return len(re.findall(r'<use xlink:href="#STIX', svg))


def bare(title="", **layout):
    axes = {"xaxis": {"tickvals": [1]}, "yaxis": {"tickvals": [1]}}
    return go.Figure(go.Scatter(x=[1, 2], y=[1, 2]), axes | {"title_text": title} | layout)


def test_a_log_axis_sets_its_powers_as_mathematics(tmp_path):
    figure = bare().update_traces(x=[0.1, 1000]).update_xaxes(type="log", tickvals=None)
    # Five powers of ten have 3 or 4 signs each. As text, each would have over 20.
    assert 0 < glyphs_of(figure, tmp_path) <= 5 * 4 + 1


@pytest.mark.parametrize(
    ("title", "labels", "n_signs"),
    [
        ("P<sub>max</sub>10<sup>3</sup>", None, 7),
        ("$x_1$", None, 5),
        ("$x$<sub>$_{</sub>", None, 6),
        ("$x_1$", {"$x_1$": r"$\alpha_1$"}, 2),
    ],
)
def test_only_tags_and_labels_make_mathematics(tmp_path, title, labels, n_signs):
    assert glyphs_of(bare(title), tmp_path, labels=labels) - glyphs_of(bare(), tmp_path) == n_signs


def test_a_subscript_stays_one(tmp_path):
    assert r"P$_{\mathrm{max}}$" in texts_of(bare("P<sub>max</sub>"), tmp_path)
    assert r"R$_{\mathrm{req}}$" in texts_of(["R_{req}", bare()], tmp_path)


@pytest.mark.parametrize(
    ("name", "labels", "message"),
    [
        ("f.pdf", {"Titel": "a"}, "did you mean 'Title'"),
        ("f.pdf", {"Title": r"$\broken$"}, "cannot set"),
        ("f.pdf", ["Title"], "must be a dict"),
        ("f.html", {"Title": "a"}, "for print"),
    ],
)
def test_bad_labels(tmp_path, name, labels, message):
    with pytest.raises(ValueError, match=message):
        save_figure(bare("Title"), tmp_path / name, labels=labels)
    assert not list(tmp_path.iterdir())


def test_png_and_eps_fill_a_column(tmp_path, figure, caplog):
    assert imread(save_figure(figure, tmp_path / "f.png")).shape[1] == 3.5 * 600
    eps = save_figure(figure, tmp_path / "f.eps").read_text(encoding="latin-1")
    assert "%%BoundingBox: 0 0 252 " in eps
    assert "/FontType 42" in eps and "/FontType 3" not in eps
    assert "transparency" not in caplog.text


def test_the_legend_of_nine_curves_takes_under_a_fifth_of_the_height(tmp_path):
    sweep = {"min_rate": [0, 0.1, 0.2], "primary_budget_w": [1, 2]}
    summary = summarize(study(sweep=sweep, schemes=["exact", "no-sic", "random-pairing"]))
    figure = sweep_figure(summary, x="primary_budget_w", metric="su_rate")
    heights = [
        float(re.search(rb"/MediaBox \[ 0 0 \S+ (\S+)", path.read_bytes())[1])
        for path in (
            save_figure(figure, tmp_path / "f.pdf"),
            save_figure(bare(), tmp_path / "g.pdf"),
        )
    ]
    assert 0 < heights[0] - heights[1] < heights[0] / 5
    assert {"PU rate floor = 0.2 bit/s/Hz", "No SIC (baseline 1)"} <= set(
        texts_of(figure, tmp_path)
    )
    curves = read_dat(save_figure(figure, tmp_path / "f.dat"))
    rows = summary.query("scheme == 'no-sic' and min_rate == 0.1 and metric == 'su_rate'")
    high = curves["no_sic_baseline_1_pu_rate_floor_0_1_bit_s_hz_high"]
    assert high.tolist() == pytest.approx(list(rows["high"]))


def read_dat(path):
    return pd.read_csv(path, sep=" ", comment="#")


def test_the_table_for_pgfplots_has_the_summarys_numbers(tmp_path, table, figure):
    rows = summarize(table, metrics="pu_rate").query("scheme == 'exact' and primary_budget_w == 2")
    labels = {"Optimum (exact method), Primary power budget = 33.01 dBm": "Best"}
    path = save_figure(figure, tmp_path / "f.dat", labels=labels)
    expected = rows[["n_pus", "mean", "low", "high"]].clip(lower=0).to_numpy()[::-1]
    np.testing.assert_allclose(read_dat(path).filter(like="best_"), expected, rtol=1e-6)
    assert not re.search(r"[\\$<]", path.read_text())
