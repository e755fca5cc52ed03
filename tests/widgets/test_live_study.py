"""The live study's controls, without a browser. With no event loop, a test takes the steps."""

import json
import shlex

import pandas as pd
import pytest

import ccrnoma
from ccrnoma.figures import output
from ccrnoma.model.scenario import SETTINGS
from ccrnoma.study.summaries import RATES
from ccrnoma.widgets import LiveStudy, labs, live, live_study, still
from ccrnoma_book import figure_chapters
from tests.study_support import SMALL, assert_same_results, equal_power, reused, study

SWEEP = {"normalized_distance": [0.2, 0.8]}
TINY = {"n_subcarriers": 4, "n_pus": 2, "n_sus": 2}


class Output:
    def __init__(self, bundle, **_):
        self.bundle = bundle

    update = __init__


@pytest.fixture(autouse=True)
def reader(monkeypatch):
    for module in (live_study, labs):
        monkeypatch.setattr(module, "has_reader", lambda: True)
    monkeypatch.setattr(live, "later", lambda *_: False)
    monkeypatch.setattr(live, "display", Output)
    monkeypatch.setattr(still, "display", Output)


def make(scenario="weak-direct", **keywords):
    return LiveStudy(scenario, **{"sweep": SWEEP, "settings": TINY, "n_drops": 5} | keywords)


def move(figure, **values):
    for name, value in values.items():
        figure._figure.inputs[name].value = value


def shown(figure):
    return json.loads(figure._figure.panels.view.value)


def widgets(root):
    yield root
    for child in getattr(root, "children", ()):
        yield from widgets(child)


def press(figure, label):
    next(w for w in widgets(figure._figure) if getattr(w, "description", "") == label).click()


def texts(figure):
    return " ".join(w.value for w in widgets(figure._figure) if type(w).__name__ == "HTML")


def test_one_drop_is_drawn_at_once_and_the_table_is_that_of_run_study():
    figure = make()
    assert shown(figure)["note"].startswith("1 of 5 drops")
    scenario = {"weak-direct": ccrnoma.Scenario.preset("weak-direct", **TINY)}
    expected = ccrnoma.run_study(scenario, sweep=SWEEP, n_drops=5, n_jobs=1, progress=False)
    assert_same_results(figure.table, expected)
    assert figure.table.attrs == expected.attrs
    assert shown(figure)["note"].startswith("5 of 5 drops")


def test_every_control_reaches_the_study_and_reset_undoes_it():
    figure = make(n_drops=2)
    start, controls = figure.table, figure._figure.inputs
    assert {name for name, s in SETTINGS.items() if s.steps or s.left_open} - set(controls) == set(
        SWEEP
    )
    for name in set(controls) & set(SETTINGS):
        value = next(v for _, v in controls[name].options[::-1] if v != controls[name].value)
        move(figure, **{name: value})
        assert figure.table.attrs["study"]["scenarios"]["weak-direct"][name] == value
        assert_same_results(figure.table, study(**figure.arguments))
        press(figure, "Reset")
    move(figure, pairing="all", unsolved="zero", throughput="per-subcarrier", n_drops=1)
    move(figure, scenarios=("table-1",), schemes=("random-pairing",))
    move(figure, **{"normalized_distance values": "0.3 0.4 1"})
    assert figure.reading == {"unsolved": "zero", "throughput": "per-subcarrier"}
    expected = study(
        {"table-1": ccrnoma.Scenario(**TINY)},
        sweep={"normalized_distance": [0.3, 0.4, 1]},
        schemes=["random-pairing"],
        options={"random-pairing": {"pairing": "all"}},
        n_drops=1,
    )
    assert_same_results(figure.table, expected)
    assert figure.table.attrs == expected.attrs
    press(figure, "Reset")
    assert_same_results(figure.table, start)


def disabled(figure):
    return {name for name, w in figure._figure.inputs.items() if getattr(w, "disabled", False)}


def test_a_control_is_disabled_while_it_does_nothing():
    figure = make(n_drops=1)
    assert disabled(figure) == {"csi_outage"}
    move(figure, csi_error=0.1, goal="max-min", direct_blocked=True, schemes=("oma",))
    idle = {"pu_weight", "su_weight", "direct_loss_db", "sic_residual", "pairing"}
    assert disabled(figure) == idle
    press(figure, "Reset")
    assert disabled(figure) == {"csi_outage"}
    assert not disabled(make(sweep={"csi_error": [0, 0.1]}, n_drops=1))


def test_so_is_one_of_a_single_drop(monkeypatch):
    figures = []
    monkeypatch.setattr(live, "display", lambda figure, **_: figures.append(figure))
    labs.live_drop(SMALL)
    figures[0].inputs["scheme"].value = "oma"
    assert {n for n, w in figures[0].inputs.items() if w.disabled} == {"csi_outage", "sic_residual"}


def test_stop_keeps_whole_drops():
    figure = make(n_drops=1000)
    while shown(figure)["note"].startswith("1 "):
        figure._figure._step()
    n_drops = int(shown(figure)["note"].split()[0])
    figure._figure._step()
    press(figure, "Stop")
    assert figure.arguments["n_drops"] == n_drops
    expected = study(**figure.arguments)
    assert_same_results(figure.table, expected)
    assert figure.table.attrs == expected.attrs
    assert shown(figure)["note"].startswith(f"Stopped at {n_drops} of 1000 drops")


def test_an_interrupt_stops_the_study_and_resume_goes_on():
    seeds = []

    def impatient(problem, seed):
        seeds.append(seed)
        if seeds.count(3) == 1 and seed == 3:
            raise KeyboardInterrupt
        return equal_power(problem)

    figure = make(SMALL, schemes=["exact", impatient], n_drops=40)
    stopped = figure.table
    assert shown(figure)["note"].startswith(f"Stopped at {stopped['drop'].nunique()} of 40")
    assert stopped["drop"].max() < 3
    press(figure, "Resume")
    assert_same_results(figure.table, study(**figure.arguments))
    assert figure.arguments["n_drops"] == 40


@pytest.mark.parametrize("n_sampled", [0, 1])
def test_the_command_repeats_what_was_saved_and_a_move_takes_its_message_away(
    tmp_path, monkeypatch, n_sampled
):
    monkeypatch.chdir(tmp_path)
    fixed = {"sca_drops": 4}
    figure = make(
        schemes=["exact", "sca"],
        sample={"sca": {"n_points": 1, "n_drops": 4}},
        command=lambda f: figure_chapters.papermill_command("fig", f, ["distances"], fixed, {}),
    )
    assert figure.quick_table["scheme"].tolist() == ["exact"] * 10
    figure._figure.run(until=lambda: figure._drawn().get("sca", 0) == n_sampled)
    press(figure, "Save")
    expected = study(**figure.arguments)
    assert len(expected) == 10 + n_sampled
    assert pd.read_csv("results/study.csv")["objective"].tolist() == pytest.approx(
        expected["objective"].tolist()
    )
    assert ("-p schemes exact,sca " in texts(figure)) == ("-p sca_drops 1 " in texts(figure))
    assert ("-p sca_drops 1 " in texts(figure)) == bool(n_sampled)
    assert "Wrote" in texts(figure)
    move(figure, n_pus=1)
    assert "Wrote" not in texts(figure) and "-p sca_drops 4 " in texts(figure)


def test_stop_straight_after_a_move_shows_the_new_setting():
    figure = make(n_drops=1000)
    move(figure, n_pus=1)
    press(figure, "Stop")
    assert figure.table[["n_pus", "drop"]].drop_duplicates().to_numpy().tolist() == [[1, 0]]
    assert "K = 1" in shown(figure)["panels"][0]["layout"]["title"]["text"]


def test_sca_fills_in_last_and_switching_it_on_repeats_no_work():
    figure = make(sample={"sca": {"n_points": 1, "n_drops": 2}})
    before = figure.table
    move(figure, schemes=("exact", "no-sic", "random-pairing", "sca"), n_drops=10)
    seen = []
    while figure._figure.is_running:
        figure._figure._step()
        seen.append(json.dumps(shown(figure)))
    assert all("10 of 10 drops" in view for view in seen if "SCA, tuned" in view)
    assert "SCA, tuned (paired, 2 drops)" in seen[-1]
    assert reused(before, figure.table) == len(before)
    assert_same_results(figure.table, study(**figure.arguments))


def made_up_record(scenario, scheme, seed):
    is_known = scheme == "sca" and (scenario.n_pus, seed) == (2, 0)
    row = {"status": "feasible", "message": "made up", "pu_rate": scenario.normalized_distance}
    return [dict.fromkeys(RATES, drop) | row for drop in range(5)] * is_known


@pytest.mark.parametrize("has_reader", [True, False])
def test_a_recorded_scheme_is_a_full_curve_and_the_figure_says_so(
    monkeypatch, tmp_path, has_reader
):
    monkeypatch.setattr(live_study, "has_reader", lambda: has_reader)
    figure = make(schemes=["exact", "sca"], recorded=made_up_record, n_drops=4, n_jobs=1)
    rows = figure.quick_table.query("scheme == 'sca'")
    assert rows["pu_rate"].tolist() == [0.2] * 4 + [0.8] * 4
    assert rows["su_rate"].tolist() == [0, 1, 2, 3] * 2
    figure.save(tmp_path)
    assert set(pd.read_csv(tmp_path / "study_summary.csv")["scheme"]) == {"exact", "sca"}
    svg = (tmp_path / "study.svg").read_text("utf-8")
    assert "From a record of the same drops: SCA, tuned." in svg and "paired," not in svg


@pytest.mark.parametrize(
    "change",
    [
        {"n_drops": 6},
        {"seed": 1},
        {"settings": TINY | {"n_pus": 1}},
        {"options": {"sca": {"max_iterations": 2}}},
        {"sweep": {"n_pus": [2, 1]}},
    ],
)
def test_a_setting_that_is_not_wholly_recorded_is_solved_on_the_sample(change):
    sample = {"sca": {"n_points": 1, "n_drops": 1}}
    figure = make(schemes=["exact", "sca"], recorded=made_up_record, sample=sample, **change)
    assert_same_results(figure.table, study(**figure.arguments))
    assert (figure.table["scheme"] == "sca").sum() == 1
    assert "record" not in shown(figure)["note"]


def test_a_move_leaves_the_record_and_reset_returns_to_it():
    sample = {"sca": {"n_points": 1, "n_drops": 1}}
    figure = make(schemes=["exact", "sca"], recorded=made_up_record, sample=sample)
    start = figure.table
    move(figure, n_pus=1)
    assert "made up" not in set(figure.table["message"])
    press(figure, "Reset")
    assert_same_results(figure.table, start)
    assert (start["message"] == "made up").sum() == 10


def test_any_sweep_metric_and_scheme():
    label = "<i>mine</i>"
    figure = LiveStudy(
        SMALL,
        sweep={"primary_budget_w": [1, 4], "noise_per": ["band", "subcarrier"]},
        schemes={"exact": "exact", label: equal_power},
        metrics={"n_relayed": None, "Bits per joule": lambda t: t.total_rate / t.primary_power_w},
        n_drops=3,
    )
    move(figure, **{"primary_budget_w 1": 10})
    rows = figure.table.query("scheme == @label and primary_budget_w == 10")
    panel = shown(figure)["panels"][1]
    line = next(trace for trace in panel["data"] if trace["name"] == "&lt;i&gt;mine&lt;/i&gt;")
    assert line["y"] == pytest.approx(
        (rows.groupby("noise_per")["total_rate"].mean() / 10).tolist()
    )
    assert panel["layout"]["yaxis"]["title"]["text"] == "Bits per joule"


def test_metrics_of_solutions_distributions_and_an_axis_of_ones_own(tmp_path):
    figure = LiveStudy(
        SMALL,
        sweep={"min_rate": [2, 4, 8]},
        schemes=["exact", "direct-only"],
        metrics=["outage"],
        solution_metrics={"Best PU": lambda solution: solution.pu_rates.max()},
        distributions=["pu_rates"],
        kinds={"Best PU": "score"},
        x={"Floors": lambda t: t.min_rate * t.n_pus},
        channels=lambda scenario, seed: scenario.draw(seed=seed + 1).channels,
        n_drops=3,
    )
    move(figure, n_drops=5)
    table = figure.table
    assert_same_results(table.drop(columns="Floors"), study(**figure.arguments))
    outage, best, spread = shown(figure)["panels"]
    line = next(trace for trace in outage["data"] if trace.get("name") == "Direct only")
    rows = table.query("scheme == 'direct-only'")
    assert line["x"] == [4, 8, 16]
    assert line["y"] == pytest.approx(rows.groupby("min_rate")["outage"].mean().tolist())
    assert best["layout"]["yaxis"]["title"]["text"] == "Best PU"
    assert spread["layout"]["title"]["text"] == "PU rate floor = 4 bit/s/Hz"
    assert len(figure.save(tmp_path)) == 5


def test_more_users_add_columns_to_what_a_live_study_has_computed():
    figure = make(metrics=["su_rates"], schemes=["exact"], n_drops=2)
    for n_sus in (2, 3, 2):
        move(figure, n_sus=n_sus)
        assert_same_results(figure.table, study(**figure.arguments))
        assert len(shown(figure)["panels"]) == n_sus


def test_a_failing_scheme_is_reported_in_the_figure():
    figure = make(schemes={"exact": "exact", "mine": lambda problem: 1 / 0}, n_drops=1)
    assert "ZeroDivisionError" in shown(figure)["note"]


def test_two_presets_made_alike_run_once():
    figure = make(["table-1", "weak-direct"], n_drops=1)
    assert figure.table["scenario"].nunique() == 2
    move(figure, direct_loss_db=20)
    assert figure.table["scenario"].unique().tolist() == ["table-1"]
    assert "same experiment" in shown(figure)["note"]
    assert (
        "table-1 with Extra loss on direct links = 20 dB"
        in shown(figure)["panels"][0]["layout"]["title"]["text"]
    )


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"schemes": ()}, "at least one scheme"),
        ({"scenarios": ()}, "at least one scenario"),
        ({"normalized_distance values": "0.1, 7"}, "between 0 and 1"),
        ({"normalized_distance values": "<b>"}, "must be a number"),
    ],
)
def test_a_bad_setting_is_shown_and_never_leaves_an_old_table(
    values, message, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    figure = make()
    move(figure, **values)
    with pytest.raises(ValueError, match=message):
        _ = figure.table
    assert message in shown(figure)["note"] and "<b>" not in shown(figure)["note"]
    press(figure, "Save")
    assert "Not saved" in texts(figure)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"scenario": "table1"}, "did you mean 'table-1'"),
        ({"sweep": {}}, "sweep must be a dict"),
        ({"sweep": {"n_pu": [1]}}, "did you mean 'n_pus'"),
        ({"metrics": ["pu_rat"]}, "did you mean 'pu_rate'"),
        ({"x": "min_rate"}, "unknown x"),
        ({"x": {"objective": len}}, "x 'objective' must be .* not yet a column"),
        ({"x": {"a": len, "b": len}}, "x exactly one"),
        ({"x": 3}, "unknown x"),
        ({"metrics": []}, "at least one column"),
        ({"distributions": ["su_ratez"]}, "did you mean"),
        ({"solution_metrics": {"outage": len}}, "not yet a column"),
        ({"metrics": {"objective": len}}, "not yet a column"),
        ({"metrics": {"drop_infeasible": len}}, "not yet a column"),
        ({"settings": {"n_pu": 1}}, "did you mean 'n_pus'"),
        ({"settings": 3}, "settings must be a dict"),
        ({"options": {"mine": {}}}, "scheme in options"),
        ({"sample": {"exact": {"n_drops": 0}}}, "n_drops must be"),
        ({"schemes": ["polyblock"], "settings": None}, "polyblock would take hours"),
        ({"recorded": made_up_record, "metrics": ["outage"]}, "no channels or measured"),
        ({"unsolved": "none"}, "unsolved"),
        ({"name": "../a"}, "name must be"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_arguments_are_errors_of_the_cell(keywords, message):
    with pytest.raises(ValueError, match=message):
        make(**keywords)


def test_the_save_button_names_its_folder_and_overwrites_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    figure = make()
    for folder, n_pus in (("results", 2), ("results/study-2", 1)):
        move(figure, n_pus=n_pus)
        table = figure.table
        press(figure, "Save")
        assert f"<code>{tmp_path / folder}</code>" in texts(figure)
        saved = pd.read_csv(tmp_path / folder / "study.csv")
        assert saved["objective"].tolist() == pytest.approx(table["objective"].tolist())
    assert set(pd.read_csv("results/study.csv")["n_pus"]) == {2}


def test_a_store_is_filled_and_used(tmp_path):
    first = make(store=tmp_path).table
    assert reused(first, make(store=tmp_path).table) == len(first)


def test_the_command_names_what_differs_from_the_preset_or_from_the_cell():
    figure = make(
        ["table-1", "weak-direct"], settings={"direct_loss_db": 20, "n_sus": 1}, n_drops=1
    )
    move(figure, direct_loss_db="as preset", n_sus=3, noise_per="band")
    cell = {"direct_loss_db": 20, "n_sus": 1}
    words = shlex.split(figure_chapters.papermill_command("fig", figure, ["distances"], {}, cell))
    given = dict(zip(words[4::3], words[5::3], strict=True))
    expected = {"direct_loss_db": "None", "n_sus": "3", "noise_per": "band", "distances": "0.2,0.8"}
    assert given.items() >= expected.items() and "n_pus" not in given


def test_live_sweep_shows_the_mean_of_the_drops(monkeypatch):
    figures = []
    monkeypatch.setattr(live, "display", lambda figure, **_: figures.append(figure))
    assert labs.live_sweep(SMALL, n_drops=2) is None
    figures[0].run()
    near = SMALL.replace(normalized_distance=0.1)
    rates = [ccrnoma.solve(near.draw(seed=seed)).pu_rates.mean() for seed in (0, 1)]
    traces = json.loads(figures[0].panels.view.value)["panels"][0]["data"]
    line = next(trace for trace in traces if trace["legendgroup"] == "exact")
    assert line["y"][0] == pytest.approx(sum(rates) / 2, rel=1e-3)


def test_with_no_reader_the_whole_study_is_shown_still(monkeypatch):
    bundles = []
    monkeypatch.setattr(live_study, "has_reader", lambda: False)
    monkeypatch.setattr(output, "publish", bundles.append)
    figure = make(n_jobs=1)
    assert_same_results(figure.table, study(**figure.arguments))
    assert sum("application/vnd.plotly.v1+json" in bundle for bundle in bundles) == 3


def test_a_sweep_in_dbm_is_the_sweep_in_watts_under_its_own_column():
    dbm = [20, 100 / 3]
    figure = make(sweep={"secondary_budget_dbm": dbm}, n_drops=2)
    assert figure.table["secondary_budget_dbm"].unique().tolist() == dbm
    assert "Secondary power budget (dBm)" in json.dumps(shown(figure))
    assert "secondary_budget_w" not in {*figure._figure.inputs, *figure.table}
    watts = make(sweep={"secondary_budget_w": [0.1, 10 ** (1 / 3)]}, n_drops=2).table
    assert figure.table["objective"].tolist() == pytest.approx(watts["objective"].tolist())


def test_sliders_take_over_from_settings_in_dbm_and_can_return_to_none():
    figure = make(settings=TINY | {"primary_budget_dbm": 30, "rician_k_db": 4}, n_drops=1)
    assert figure._figure.inputs["primary_budget_w"].value == 1
    move(figure, primary_budget_w=0.1, rician_k_db="none")
    expected = ccrnoma.Scenario.preset("weak-direct", **TINY, primary_budget_dbm=20)
    assert figure.arguments["scenario"] == {"weak-direct": expected}


def test_none_is_a_point_of_a_sweep():
    figure = make(sweep={"rician_k_db": [None, 10], **SWEEP}, schemes=["exact"], n_drops=2)
    assert len(figure.table) == 8
    assert "Rician factor = none" in json.dumps(shown(figure))
    across = make(sweep={"delay_spread_s": [None, 0]}, schemes=["exact"], n_drops=2)
    assert shown(across)["panels"][0]["data"][-1]["x"] == ["none", "0.0"]
