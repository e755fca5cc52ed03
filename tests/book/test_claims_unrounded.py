"""Algorithm 1's last iterate and the forced baseline, against the library and closed forms."""

import cvxpy as cp
import numpy as np
import pytest

from ccrnoma import Scenario, audit, baselines, solve
from ccrnoma_book.claims import forced_relay, unrounded
from ccrnoma_book.claims.iterates import Choices, iterate, relax

SMALL = Scenario(n_subcarriers=4, n_pus=2, n_sus=2)


@pytest.mark.parametrize("seed", range(3))
def test_the_iterates_are_those_of_the_papers_variant(seed):
    problem = SMALL.draw(seed=seed)
    history = solve(problem, method="sca", variant="paper", time_limit_s=None).history
    relaxation = relax(problem)
    (_, *points), failed = iterate(relaxation, Choices())
    assert not failed
    assert [p.objective for p in points] == pytest.approx([row["objective"] for row in history])
    found = relaxation.measures(points[-1])
    assert found["active_modes"] == history[-1]["modes_per_subcarrier"]


@pytest.mark.parametrize("sic", [True, False])
@pytest.mark.parametrize("start", ["equal shares", "random shares", "random allocation"])
def test_every_point_has_the_papers_rates_and_each_step_climbs(sic, start):
    problem = SMALL.draw(seed=1).replace(sic=sic)
    relaxation, choices = relax(problem), Choices(start=start, max_iterations=4)
    points, failed = iterate(relaxation, choices, seed=1)
    assert not failed
    modes, channels = relaxation.modes, problem.channels
    n, k, j, pair = modes.subcarrier, modes.pu, modes.su, modes.relayed
    for point in points:
        watts = point.powers * 10 / 4
        own, p_su = watts[: len(modes)], watts[-pair.sum() :]
        q, p_pu, feeder_w = own[~pair], own[pair], watts[len(modes) : -pair.sum()]
        h, g = channels.relay_pu[n, k][pair], channels.relay_su[n, j][pair]
        relayed = np.log2(1 + p_pu * h / (p_su * h + 1)) / 2
        pu = np.log2(1 + q * channels.direct[n, k][~pair]).sum() + relayed.sum()
        su = np.log2(1 + p_su * g / (1 + (not sic) * p_pu * g)).sum() / 2
        found = relaxation.measures(point)
        assert [found[name] for name in ("pu_rate", "su_rate", "objective")] == pytest.approx(
            [pu / 2, su / 2, 2 * pu + su]
        )
        assert max(q.sum() + feeder_w.sum(), p_pu.sum() + p_su.sum()) <= 10 + 1e-6
        fed = np.unique(n[pair], return_inverse=True)[1]
        assert (relayed <= np.log2(1 + feeder_w[fed] * channels.feeder[n[pair]]) / 2 + 1e-4).all()
    penalised = [point.objective - choices.rho * point.penalty for point in points]
    assert (np.diff(penalised) > -1e-3).all()
    assert (points[0].penalty == 0) == (start == "random allocation")


def test_without_sic_the_surrogate_touches_the_true_throughput_and_is_elsewhere_below_it():
    relaxation = relax(baselines.no_sic(SMALL.draw(seed=2)))
    here, elsewhere = relaxation.start(), relaxation.random_start(0, binary=False)
    relaxation.expand_at(here, rho=0)
    cones = [c for name, c in relaxation.constraints.items() if "logarithms" in name]

    def surrogate(point):
        fixed = [*cones, relaxation.powers == point.powers]
        value = cp.Problem(cp.Maximize(relaxation.throughput), fixed).solve(solver=cp.CLARABEL)
        return value * relaxation.modes.value_unit

    assert surrogate(here) == pytest.approx(here.objective, rel=1e-6)
    assert surrogate(elsewhere) < elsewhere.objective


def test_c7_as_printed_frees_the_pairs_from_the_feeders_indicator():
    found = {}
    for printed in (False, True):
        relaxation = relax(SMALL.draw(seed=1))
        points, _ = iterate(relaxation, Choices(c7_as_printed=printed))
        modes, b = relaxation.modes, points[-1].indicators
        found[printed] = b[: len(modes)][modes.relayed].sum() - b[len(modes) :].sum()
    assert found[False] <= 1e-6 < found[True]


def test_the_forced_baseline_relays_the_drawn_pairs_and_nothing_else():
    problem = Scenario().draw(seed=0)
    paired = baselines.random_pairing(problem, seed=7)
    allocation = forced_relay.must_relay(problem, seed=7)
    report = audit(paired, allocation)
    assert report.ok
    assert allocation.relayed[allocation.pu >= 0].all()
    # With one mode on each subcarrier Algorithm 1 has nothing to share, and is a second solver.
    points, _ = iterate(relax(forced_relay.without_direct_links(paired)), Choices())
    assert points[-1].objective == pytest.approx(report.objective, rel=2e-3)


@pytest.mark.parametrize("variation", unrounded.VARIATIONS)
def test_the_record_is_whole_and_is_what_the_code_gives(variation):
    record = unrounded.recorded().query("variation == @variation")
    by_run = record.groupby(list(unrounded.Run._fields))
    n_drops = unrounded.RECORDED_DROPS[variation]
    assert by_run.size().to_dict() == dict.fromkeys(unrounded.runs(variation), n_drops)
    run = unrounded.Run("random-pairing", 0.55, 3)
    again, row = unrounded.measure(run, 0, variation), by_run.get_group(run).iloc[0]
    for name in ("pu_rate", "su_rate", "objective"):
        assert again[name] == pytest.approx(row[name], rel=0.01)


def test_the_second_look_shares_no_drop_with_the_first_and_is_what_the_code_gives():
    first = unrounded.sweeps()
    again = unrounded.measure(unrounded.Run(unrounded.PROPOSED, 0.15, 3), 0, unrounded.FRESH)
    rows = first.fresh.distances
    assert not set(rows["seed"]) & set(first.distances["seed"])
    assert set(rows.groupby("normalized_distance").size()) == {100}
    assert again["pu_rate"] == pytest.approx(rows["pu_rate"].iloc[0], rel=0.01)


@pytest.mark.parametrize("scheme", [unrounded.PROPOSED, "no-sic", unrounded.FORCED])
def test_the_other_schemes_are_recorded_as_the_code_gives_them(scheme):
    run = unrounded.Run(scheme, 0.6, 2)
    record = unrounded.recorded().set_index(["variation", *run._fields, "seed"])
    again, row = unrounded.measure(run, 0), record.loc[(unrounded.MAIN, *run, 0)]
    for name in ("pu_rate", "su_rate", "objective"):
        assert again[name] == pytest.approx(row[name], rel=0.01)
