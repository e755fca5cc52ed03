"""A point whose solves stopped well short of their proof is marked, in every kind of figure."""

import numpy as np
import pytest

from ccrnoma import Scenario, run_study
from ccrnoma.figures.comparison import SQUARES_NOTE, comparison_view
from ccrnoma.figures.export import save_figure
from ccrnoma.figures.sweeps import gain_figure, sweep_figure
from ccrnoma.study import paired_gains, summarize


@pytest.fixture(scope="module")
def table():
    return run_study(
        Scenario.preset("weak-direct", goal="max-min", n_subcarriers=8, n_pus=1, min_rate=0),
        sweep={"n_sus": [0, 3]},
        schemes=["exact", "no-sic"],
        options={"no-sic": {"max_nodes": 1}},
        **{"n_drops": 3, "n_jobs": 1, "progress": False},
    )


def squares(traces):
    return [t for t in traces if t.get("marker", {}).get("symbol") == "square-open" and "meta" in t]


def test_only_the_open_point_of_the_open_scheme_is_marked(table, tmp_path):
    gap = table.query("scheme == 'no-sic' and n_sus == 3")["gap"].mean()
    means = summarize(table, metrics="objective")
    assert gap > 0.01 and means["open_gap"].tolist() == pytest.approx([0, 0, 0, gap])
    view = comparison_view(table, x="n_sus", metrics=["objective"])
    assert SQUARES_NOTE in view
    for figure in (
        view[-1],
        sweep_figure(means, x="n_sus", metric="objective").to_dict(),
        gain_figure(paired_gains(table), x="n_sus", metric="objective").to_dict(),
    ):
        (mark,) = squares(figure["data"])
        assert mark["name"] == f"No SIC: {gap:.1%} open"
        assert np.isnan(np.array(mark["y"], dtype=float)).tolist() == [True, False]
    for suffix in (".pdf", ".dat"):
        save_figure(view, tmp_path / f"figure{suffix}")
    assert "open" not in (tmp_path / "figure.dat").read_text()


def test_a_gap_too_small_to_see_is_not_marked(table):
    view = comparison_view(table.assign(gap=table["gap"].clip(upper=9e-4)), x="n_sus")
    assert SQUARES_NOTE not in view and not squares(view[-1]["data"])
