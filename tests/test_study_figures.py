import re

import plotly.graph_objects as go
import pytest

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
    band, line = (t for t in figure.data if t.legendgroup.endswith("method), primary_budget_w = 1"))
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
