"""A study applies a setting, with what it does to the delivered rates, or refuses it by name."""

import math

import numpy as np
import pytest

from ccrnoma import Scenario, solve
from ccrnoma.model.scenario import SETTINGS
from ccrnoma.study import idle, score_allocations, summarize
from ccrnoma.study.schemes import Scheme
from tests.study_support import SMALL, assert_same_results, study

DROPS = [SMALL.draw(seed=seed).channels for seed in range(4)]


def arriving(problem, a, true):
    """Each user's delivered rate, signal by signal from the decoding conditions."""

    def rates(c, n):
        k, j, q, p_pu, p_su = (x[n] for x in (a.pu, a.su, *powers))
        if not a.relayed[n]:
            return math.log2(1 + q * c.direct[n, k]), math.inf, 0
        h, g = c.relay_pu[n, k], c.relay_su[n, j]
        if problem.oma:
            turns = (p_pu * h, a.pu_time_share[n]), (p_su * g, 1 - a.pu_time_share[n])
            hop, own = (t * math.log2(1 + snr / t) if t else 0 for snr, t in turns)
        else:
            left = problem.sic_residual if problem.sic else 1
            hop = math.log2(1 + p_pu * h / (1 + p_su * h))
            own = math.log2(1 + p_su * g / (1 + left * p_pu * g))
        uses_sic = problem.sic and not problem.oma
        at_su = math.log2(1 + p_pu * g / (1 + p_su * g)) if uses_sic else math.inf
        return min(math.log2(1 + q * c.feeder[n]), hop) / 2, at_su / 2, own / 2

    powers = a.primary_power_w, a.relay_pu_power_w, a.relay_su_power_w
    pus, sus = np.zeros(true.n_pus), np.zeros(true.n_sus)
    for n in np.flatnonzero(a.pu >= 0):
        (to_pu, _, to_su), (pu_link, at_su, su_link) = rates(problem.channels, n), rates(true, n)
        pus[a.pu[n]] += to_pu * (pu_link >= to_pu)
        sus[a.su[n]] += to_su * (at_su >= to_pu and su_link >= to_su)
    return pus, sus


@pytest.mark.parametrize("settings", [{}, {"sic_residual": 1e-4}, {"goal": "max-min"}])
def test_a_row_has_the_rates_that_the_true_channels_deliver(settings):
    scenario = SMALL.replace(csi_error=0.3, csi_outage=0.4, min_rate=2, **settings)
    asked = ["user_rates", "outage"]
    table = study(scenario, schemes=["exact", "no-sic", "oma"], metrics=asked, n_drops=12)
    served = table.dropna(subset="objective")
    for row in served.itertuples():
        plan = solve(scenario.draw(seed=row.seed), method=row.scheme, max_nodes=2000)
        true = scenario.replace(csi_error=0).draw(seed=row.seed).channels
        pus, sus = arriving(plan.problem, plan.allocation, true)
        got = row.pu_rate_0, row.pu_rate_1, row.su_rate_0, row.su_rate_1
        assert got == pytest.approx([*pus, *sus], abs=1e-9)
        assert row.objective == pytest.approx(
            min(got) if settings.get("goal") else 2 * pus.sum() + sus.sum()
        )
        assert (row.planned_objective, row.gap) == (plan.objective, plan.gap)
        assert row.outage == (pus.min() < 2 - 1e-6)
    assert 0 < served["outage"].mean() < 1


def test_the_means_are_those_of_an_independent_computation_and_no_error_beats_knowledge():
    errors = [(0, 0.1), (0.01, 0.1), (0.1, 0.1), (0.1, 0.03), (0.1, 0.003), (0.1, 0.9)]
    sweep = {("csi_error", "csi_outage"): errors}
    table = study(Scenario.preset("weak-direct"), sweep=sweep, n_drops=80)
    planned, got = (summarize(table, metrics=m)["mean"] for m in ("planned_objective", "objective"))
    assert planned[:5].tolist() == pytest.approx([583.4, 568.7, 533.8, 503.0, 446.0], abs=0.05)
    assert got[:5].tolist() == pytest.approx([583.4, 496.1, 471.4, 486.6, 444.8], abs=0.05)
    assert got[5] < got[0] < planned[5]


def test_a_model_of_the_channels_gives_the_true_gains_too_and_a_data_set_the_plan(tmp_path):
    scenario, file = SMALL.replace(csi_error=0.3, csi_outage=0.4), tmp_path / "d.npz"
    own = study(scenario, channels=lambda s, seed: s.draw(seed=seed).channels, keep=file)
    assert own["objective"].equals(study(scenario)["objective"])
    assert (own["objective"] < own["planned_objective"]).any()
    scores = score_allocations(file, dict(np.load(file)))
    assert (
        scores["score"].tolist()
        == scores["reference"].tolist()
        == own["planned_objective"].tolist()
    )


def unfaded(scenario, seed):
    return scenario.mean_gains(seed=seed)


@pytest.mark.parametrize(
    ("settings", "keywords", "name"),
    [
        *(
            ({name: value}, {"drops": DROPS}, name)
            for name, value in {
                **{"noise_dbm": -90, "extra_loss_db": 3, "direct_loss_db": 20, "shadowing_db": 8},
                **{"direct_blocked": True, "noise_per": "band", "primary_antenna_dbi": 0},
                **{"csi_error": 0.1, "rician_k_db": 3, "feeder_antennas": "both"},
            }.items()
        ),
        ({}, {"drops": DROPS, "sweep": {"normalized_distance": [0.55]}}, "normalized_distance"),
        ({"goal": "max-min"}, {"sweep": {"su_weight": [1, 2]}}, "su_weight"),
        ({}, {"sweep": {"goal": ["max-min"], "pu_weight": [1, 2]}}, "pu_weight"),
        ({}, {"sweep": {"csi_outage": [0.1, 0.2]}}, "csi_outage"),
        ({"direct_blocked": True}, {"sweep": {"direct_loss_db": [0, 9]}}, "direct_loss_db"),
        ({"n_sus": 0}, {"sweep": {"secondary_budget_dbm": [0, 9]}}, "secondary_budget"),
        ({}, {"channels": unfaded, "sweep": {"rician_k_db": [0, 9]}}, "rician_k_db"),
        ({"csi_error": 0.1}, {"channels": unfaded}, "csi_error"),
        ({"min_rate": 1}, {"metrics": "su_outage"}, "su_outage.*su_min_rate"),
        ({"su_min_rate": 1}, {"metrics": "pu_outage"}, "pu_outage.*set min_rate"),
        ({}, {"metrics": "outage"}, "no PU or SU has one"),
        ({}, {"schemes": ["sca"], "sweep": {"sic_residual": [0, 0.1]}}, "'sca'.*sic_residual"),
        ({"goal": "max-min"}, {"schemes": ["exact", "polyblock"]}, "'polyblock'.*goal"),
    ],
)
def test_what_cannot_act_is_refused_before_any_solve(settings, keywords, name, monkeypatch):
    monkeypatch.setattr(Scheme, "run", None)
    with pytest.raises(ValueError, match=name):
        study(SMALL.replace(**settings), **keywords)


def test_a_size_that_a_scheme_cannot_take_is_refused():
    with pytest.raises(ValueError, match=r"'polyblock' cannot run.*too large"):
        study(SMALL.replace(n_subcarriers=128), schemes=["polyblock"])


def test_what_acts_at_some_point_is_taken():
    assert len(study(sweep={"csi_error": [0, 0.1], "csi_outage": [0.1, 0.2]})) == 16
    table = study(sweep={"su_min_rate": [0, 1e4]}, metrics=["su_outage", "user_outages"], n_drops=1)
    assert table.filter(like="outage").to_dict("list") == {
        name: [0, 1] for name in ("su_outage", "su_outage_0", "su_outage_1")
    }
    sample = {"sca": {"n_points": 1, "n_drops": 1}}
    assert len(study(sweep={"sic_residual": [0, 1]}, schemes=["sca"], sample=sample)) == 1


def test_the_geometry_that_own_drops_came_from_is_not_listed_as_applied():
    table = study(SMALL.replace(carrier_hz=3.5e9), drops=DROPS)
    assert_same_results(table, study(Scenario(min_rate=0), drops=DROPS))
    assert table.attrs == study(Scenario(min_rate=0), drops=DROPS).attrs
    assert table["changed_settings"][0].startswith(
        "n_subcarriers=4, n_pus=2, n_sus=2, min_rate=0.0, d"
    )


OTHER_VALUES = {"bandwidth_hz": 1e8, "secondary_antenna_dbi": 20, "secondary_radius_m": 40}
OTHER_VALUES |= {"csi_outage": 0.4, "sic_residual": 0.1, "su_min_rate": 5}


@pytest.mark.parametrize("rule", idle.RULES, ids=lambda rule: rule.reason)
def test_a_setting_that_is_called_idle_changes_no_result(rule):
    when = {name: values[0] for name, values in rule.when.items()}
    scheme = when.pop("scheme", "random-pairing")
    scenario = SMALL.replace(**{"min_rate": 1} | when)
    before = study(scenario, schemes=[scheme])["objective"].tolist()
    for name in rule.settings:
        if name == "pairing":
            options = {scheme: {name: "all"}} if scheme == "random-pairing" else None
            after = study(scenario, schemes=[scheme], options=options)
        else:
            last = (SETTINGS[name].choices or SETTINGS[name].steps or [True])[-1]
            after = study(
                scenario.replace(**{name: OTHER_VALUES.get(name, last)}), schemes=[scheme]
            )
        assert after["objective"].tolist() == pytest.approx(before, rel=1e-5, nan_ok=True), name
