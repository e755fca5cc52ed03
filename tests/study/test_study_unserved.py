"""Drops that a scheme does not serve: in the means, in the figures and in their exports."""

import re
import zlib
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from ccrnoma import Scenario, solve
from ccrnoma.figures import printing, theme
from ccrnoma.figures.comparison import comparison_view, percent
from ccrnoma.figures.export import save_figure
from ccrnoma.figures.sweeps import distribution_figure, gain_figure, share_figure, sweep_figure
from ccrnoma.study import paired_gains, save_table, summarize
from tests.study_support import equal_power, study

X, FLOORS = "min_rate", [0, 6, 10]


@pytest.fixture(scope="module")
def table():
    table = study(sweep={X: FLOORS}, schemes=["exact", "random-pairing"], n_drops=20)
    table["total_w"] = table["primary_power_w"] + table["secondary_power_w"]
    assert 0 < unserved(table, "exact")[-1] < unserved(table, "random-pairing")[-1] < 1
    return table


def unserved(table, scheme):
    rows = table[table["scheme"] == scheme]
    return rows["objective"].isna().groupby(rows[X]).mean().tolist()


def test_a_tighter_floor_never_seems_to_help():
    table = study(Scenario.preset("weak-direct"), sweep={X: [1, 60, 80, 90]}, n_drops=60)
    means = summarize(table, metrics="objective")["mean"]
    assert means.tolist() == pytest.approx((table.groupby(X)["objective"].sum() / 60).tolist())
    assert (means.diff().dropna() < 0).all()


def test_a_mean_does_not_depend_on_the_other_schemes_and_no_served_drop_is_excluded():
    scenario = Scenario.preset("weak-direct", n_subcarriers=8, min_rate=12, primary_budget_w=1)
    alone, both = (study(scenario, schemes=s, n_drops=100) for s in (["oma"], ["oma", "exact"]))
    assert (both["drop_infeasible"] & both["objective"].notna()).any()
    estimate = ["mean", "low", "high", "n_used", "unserved_share"]
    assert summarize(both).query("scheme == 'oma'")[estimate].equals(summarize(alone)[estimate])
    kept = summarize(both, metrics="objective", unsolved="exclude-infeasible").iloc[0]
    assert kept["mean"] * kept["n_used"] == pytest.approx(alone["objective"].sum())
    assert kept["n_used"] == both.dropna(subset="objective")["drop"].nunique() < 100


def test_a_number_of_ones_own_with_gaps_is_never_guessed(table):
    for call in (
        partial(summarize, metrics="total_w"),
        partial(paired_gains, metrics="total_w"),
        partial(distribution_figure, metric="total_w"),
        partial(comparison_view, x=X, metrics=["total_w"]),
    ):
        with pytest.raises(ValueError, match=r"kinds=\{'total_w': 'cost'\}"):
            call(table)
        call(table, kinds={"total_w": "cost"})
    by_mean = table.groupby([X, "scheme"])["total_w"]
    for kind, expected in (("cost", by_mean.mean()), ("score", by_mean.sum() / 20)):
        summary = summarize(table, metrics="total_w", kinds={"total_w": kind})
        assert summary["mean"].tolist() == pytest.approx(expected.tolist())
    filled = summarize(table.fillna({"total_w": 0}), metrics="total_w", kinds={"total_w": "cost"})
    assert filled["mean"].tolist() == pytest.approx(by_mean.mean().tolist())


@pytest.mark.parametrize(
    ("kinds", "message"),
    [
        ({"total": "cost"}, "did you mean 'total_w'"),
        ({"total_w": "price"}, "score, cost"),
        ({"pu_rate": "cost"}, "column of your own"),
        ("cost", "must be a dict"),
    ],
)
def test_bad_kinds(table, kinds, message):
    with pytest.raises(ValueError, match=message):
        summarize(table, kinds=kinds)


def test_an_interval_stays_within_its_quantitys_range(table):
    few = table.query("drop < 2 and min_rate == 0").assign(signed=lambda t: t["drop"] - 0.25)
    summary = summarize(few, metrics=["secondary_power_w", "total_w", "signed"])
    assert (summary["high"] > 2 * summary["mean"]).all()
    assert np.sign(summary["low"]).tolist() == [0, 0, -1] * 2


def per_cent(shares):
    return ", ".join(f"{100 * share:.0f}" for share in shares)


@pytest.mark.parametrize("metric", ["objective", "primary_power_w"])
def test_every_point_with_unserved_drops_is_ringed_and_its_share_is_printed(
    table, metric, tmp_path
):
    for figure in (
        sweep_figure(summarize(table, metrics=metric), x=X, metric=metric),
        comparison_view(table, x=X, metrics=[metric])[-1],
    ):
        traces = [t if isinstance(t, dict) else t.to_plotly_json() for t in figure["data"]]
        lines = [t for t in traces if "customdata" in t]
        rings = [t for t in traces if t.get("meta") == theme.MARKS]
        svg = save_figure(figure, tmp_path / "f.svg").read_text("utf-8")
        html = save_figure(figure, tmp_path / "f.html").read_text("utf-8")
        dat = pd.read_csv(save_figure(figure, tmp_path / "f.dat"), sep=" ", comment="#")
        for (scheme, label), line, ring, column in zip(
            {"exact": "Optimum", "random-pairing": "Random pairing"}.items(),
            *(lines, rings, dat.filter(like="_unserved")),
            strict=True,
        ):
            shares = unserved(table, scheme)
            np.testing.assert_equal(ring["y"], np.where(shares, line["y"], np.nan))
            assert ring["name"] == f"{label}: {per_cent(shares)}% unserved"
            assert ring["name"] in svg and ring["name"] in html
            assert dat[column].tolist() == pytest.approx(shares)
        assert len(dat.filter(like="_y").columns) == 2


def test_gains_and_distributions_are_marked_too_and_a_fully_served_figure_is_not(table):
    ring = gain_figure(paired_gains(table), x=X, metric="objective").data[-1]
    assert re.findall(r": (.*?)% unserved", ring.name) == [
        per_cent(unserved(table, scheme)) for scheme in ("random-pairing", "exact")
    ]
    hardest = table.query("min_rate == 10 and scheme == 'exact'")
    ring = distribution_figure(hardest, metric="objective").data[-1]
    assert (ring.x, ring.y) == ((0,), (pytest.approx(unserved(table, "exact")[-1]),))
    (panel,) = comparison_view(table.query("min_rate == 0"), x=X, metrics=["objective"])
    assert not any(trace.get("meta") for trace in panel["data"])


def test_an_arrow_over_zeros_gives_the_gain_where_both_serve_too(table):
    panel = comparison_view(table, x=X, metrics=["objective"], arrows_at=10)[-1]
    drops = table.query("min_rate == 10").pivot(index="drop", columns="scheme", values="objective")
    gains = [
        percent(d["exact"].sum() / d["random-pairing"].sum() - 1) for d in (drops, drops.dropna())
    ]
    assert gains[0] != gains[1]
    assert panel["layout"]["annotations"][1]["text"] == (
        "Optimum {}<br>over random pairing<br>at 10<br>{} if both serve".format(*gains)
    )


def test_bands_can_be_left_out(table):
    for draw in (
        partial(sweep_figure, summarize(table), metric="su_rate"),
        partial(gain_figure, paired_gains(table), metric="su_rate"),
        lambda **keywords: comparison_view(table, **keywords)[-1],
    ):
        banded, bare = (str(draw(x=X, bands=bands)["data"]) for bands in (True, False))
        assert "toself" in banded
        assert "toself" not in bare and "error_y" not in bare


def test_a_printed_band_ends_before_it_reaches_zero_on_a_log_axis(tmp_path, monkeypatch):
    summary = summarize(study(sweep={X: [0, 1, 2]}), metrics="pu_rate").assign(low=[1, 2, 0])
    drawn = []
    monkeypatch.setattr(printing, "_band", lambda _, x, *rest: drawn.append(x.tolist()))
    for scale in ("linear", "log"):
        figure = sweep_figure(summary, x=X, metric="pu_rate").update_yaxes(type=scale)
        save_figure(figure, tmp_path / "f.pdf")
    assert drawn == [[0, 1, 2, 2, 1, 0], [0, 1, 1, 0]]


@pytest.mark.filterwarnings("ignore:scheme .* failed on")
def test_schemes_of_ones_own_look_unlike_each_other_and_alike_in_every_figure():
    own = {f"ε={i}": equal_power for i in range(6)}
    summary = summarize(study(sweep={X: [0, 14]}, schemes=own))
    for figure in (sweep_figure(summary, x=X, metric="pu_rate"), share_figure(summary, x=X)):
        marks = [t.marker for t in figure.data if t.name and not t.meta]
        assert len({m.color for m in marks}) == len({m.symbol for m in marks}) == len(marks) >= 6
    apart = [theme.scheme_styles([name])[name] for name in ("mine", "other")]
    assert apart == [theme.scheme_style("mine"), theme.scheme_style("other")]
    assert apart[0].colour != apart[1].colour


def test_a_dat_name_keeps_signs_and_greek_letters_and_is_never_anothers(tmp_path):
    sweep = {"secondary_budget_dbm": [-10, 10], "primary_budget_w": [1, 2]}
    summary = summarize(study(sweep=sweep, schemes={"ε=1": "exact", "δ=1": "oma"}))
    figure = sweep_figure(summary, x="primary_budget_w", metric="su_rate")
    dat = pd.read_csv(save_figure(figure, tmp_path / "f.dat"), sep=" ", comment="#")
    for name, dbm in (("minus_10", -10), ("10", 10)):
        rows = summary.query(
            f"scheme == 'ε=1' and metric == 'su_rate' and secondary_budget_dbm == {dbm}"
        )
        column = dat[f"epsilon_1_secondary_power_budget_{name}_dbm_y"]
        assert column.tolist() == pytest.approx(rows["mean"].tolist(), rel=1e-6)
    names = [trace.name for trace in figure.data if trace.name]
    with pytest.raises(ValueError, match="rename one with labels"):
        save_figure(figure, tmp_path / "f.dat", labels={names[0]: "a > 1", names[1]: "a < 1"})


def test_a_mat_file_stores_text_in_units_of_one_letter(tmp_path):
    """Octave reads as many units as the array is long, so UTF-8 would lose a label's end."""
    labels = ["ε=1", "ε=2", "𝛼 λ", "plain"]
    path = save_table(pd.DataFrame({"scheme": labels}), tmp_path / "t.mat")
    assert loadmat(path, simplify_cells=True)["results"]["scheme"].tolist() == labels
    stored = zlib.decompressobj().decompress(path.read_bytes()[136:])
    assert "ε=2".encode("utf-16-le") in stored and "𝛼 λ".encode("utf-32-le") in stored


@pytest.mark.parametrize("is_first", [False, True])
@pytest.mark.parametrize("locked", ["t.csv", "t.meta.json"])
def test_a_csv_and_its_settings_are_replaced_together_or_not_at_all(
    tmp_path, monkeypatch, locked, is_first
):
    def replace(draft, target, original=Path.replace):
        if target.name == locked:
            raise PermissionError(13, "open in another program")
        return original(draft, target)

    if not is_first:
        save_table(study(), tmp_path / "t.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(PermissionError):
        save_table(study(seed=1), tmp_path / "t.csv")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_scheme_of_ones_own_that_takes_turns_is_rated_as_oma():
    table = study(schemes={"oma": "oma", "mine": partial(solve, method="oma")})
    assert table["n_relayed"].any()
    assert table["objective"][1::2].tolist() == table["objective"][::2].tolist()


@pytest.mark.parametrize("name", ["mine", "weak-direct"])
def test_different_scenarios_of_one_name_are_not_pooled(tmp_path, name):
    first = Scenario.preset("weak-direct")
    scenarios = first, first.replace(noise_dbm=-90), first
    tables = [study({name: each}, seed=seed) for seed, each in enumerate(scenarios)]
    read = [pd.read_csv(save_table(table, tmp_path / "t.csv")) for table in tables]
    for joined in (pd.concat(tables), pd.concat(read)):
        summary = summarize(joined, metrics="objective")
        assert summary["n_drops"].tolist() == [8, 4]
        assert summary["mean"][1] == pytest.approx(tables[1]["objective"].mean())
