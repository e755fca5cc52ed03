"""The mathematics of SCA's two relaxations, against formulas written out here."""

import math

import numpy as np
import pytest

from benchmarks.sca_ablation import WithPlainPowers
from ccrnoma import Scenario
from ccrnoma.solvers.sca.algorithm import TABLE_1_RHO
from ccrnoma.solvers.sca.big_m import BigMSubproblem
from ccrnoma.solvers.sca.modes import list_modes
from ccrnoma.solvers.sca.perspective import PerspectiveSubproblem
from ccrnoma_book import example

both = pytest.mark.parametrize("kind", [BigMSubproblem, PerspectiveSubproblem])


def modes_of(seed=example.SEED, drop_dominated=False, **settings):
    problem = example.scenario(**settings).draw(seed=seed)
    return list_modes(problem, drop_dominated=drop_dominated, max_modes=1000)


def true_rates(modes, powers):
    """Each mode's PU, SU and feeder rate, from powers in the big-M subproblem's order."""
    problem, channels, n = modes.problem, modes.problem.channels, modes.subcarrier
    primary = powers * problem.primary_budget_w / channels.n_subcarriers
    secondary = powers * problem.secondary_budget_w / channels.n_subcarriers
    pairs, fed = np.flatnonzero(modes.relayed), sorted(set(n[modes.relayed]))
    pu = np.log2(1 + primary[: len(modes)] * channels.direct[n, modes.pu])
    su, feeder = np.zeros((2, len(modes)))
    for p_su, m in zip(secondary[len(modes) + len(fed) :], pairs, strict=True):
        h, g = channels.relay_pu[n[m], modes.pu[m]], channels.relay_su[n[m], modes.su[m]]
        pu[m] = np.log2(1 + secondary[m] * h / (1 + p_su * h)) / 2
        su[m] = np.log2(1 + p_su * g) / 2
        feeder[m] = np.log2(1 + primary[len(modes) + fed.index(n[m])] * channels.feeder[n[m]]) / 2
    return pu, su, feeder


def put(subproblem, indicators, powers):
    """Give the variables these values, with every logarithm's cone tight."""
    subproblem.indicators.value, subproblem.powers.value = indicators, powers
    below, _, argument = subproblem.logs.cones.args
    below.value = np.log(argument.value)


@pytest.mark.parametrize("seed", range(5))
def test_paper_surrogates_touch_and_lie_on_the_safe_side(seed):
    modes, rng, rho = modes_of(seed, secondary_budget_w=3), np.random.default_rng(seed), 7.0
    subproblem = BigMSubproblem(modes)

    def draw():
        powers = 10 ** rng.uniform(-6, 0, subproblem.powers.size)
        return rng.random(subproblem.indicators.size), powers

    def excess(b, powers):
        """Surrogate less truth, for the cost, C1 and C2."""
        put(subproblem, b, powers)
        pu, su, feeder = true_rates(modes, powers)
        cost = -(2 * pu + su).sum() + rho * (b - b**2).sum()
        c1, c2 = (subproblem.constraints[label].expr.value for label in ("C1", "C2"))
        return (
            np.atleast_1d(subproblem.program.objective.value * modes.value_unit - cost),
            c1 / (2 * math.log(2)) - (pu - feeder)[modes.relayed],
            c2 - (modes.problem.min_rate - np.bincount(modes.pu, pu)),
        )

    here = draw()
    subproblem.expand_at(subproblem.point(*here), rho)
    assert np.concatenate(excess(*here)) == pytest.approx(0, abs=1e-8)
    for _ in range(10):
        assert all(part.min() > -1e-9 and part.max() > 1e-6 for part in excess(*draw()))


def test_tuned_surrogate_touches_and_lies_above_the_penalty():
    subproblem, rng, rho = PerspectiveSubproblem(modes_of()), np.random.default_rng(0), 7.0
    _, point = subproblem.step(subproblem.start(), 0, math.inf)
    subproblem.expand_at(here := subproblem.start(), rho)
    for b in (here.indicators, *rng.random((5, len(here.indicators)))):
        subproblem.indicators.value = b
        surrogate = subproblem.program.objective.value * subproblem.modes.value_unit
        excess = surrogate - (rho * (b - b**2).sum() - point.objective)
        assert excess == pytest.approx(rho * ((b - here.indicators) ** 2).sum(), abs=1e-4)


@both
@pytest.mark.parametrize("rho", [1.0, 20.0, TABLE_1_RHO])
@pytest.mark.parametrize("seed", [example.SEED, 1])
def test_at_a_fixed_rho_the_penalised_objective_never_worsens(kind, rho, seed):
    subproblem = kind(modes_of(seed, min_rate=10))
    point, values = subproblem.start(), []
    for _ in range(6):
        verdict, point = subproblem.step(point, rho, math.inf)
        assert verdict == "solved"
        values.append(point.objective - rho * point.penalty)
    assert np.diff(values).min() >= -1e-6 * (point.objective + rho)


@both
def test_the_subproblem_is_compiled_once_at_the_papers_size(kind):
    modes = list_modes(Scenario().draw(seed=0), drop_dominated=False, max_modes=1000)
    subproblem, compiled = kind(modes), []
    point = subproblem.start()
    for rho in (0, 5):
        verdict, point = subproblem.step(point, rho, math.inf)
        assert verdict == "solved"
        compiled.append(subproblem.program._cache.param_prog)
    assert compiled[0] is compiled[1] is not None


def test_paper_start_and_iterates_meet_the_true_constraints():
    modes = modes_of(min_rate=2)
    subproblem = BigMSubproblem(modes)
    points = [subproblem.start()]
    for _ in range(3):
        points.append(subproblem.step(points[-1], TABLE_1_RHO, math.inf)[1])
    for point in points:
        pu, su, feeder = true_rates(modes, point.powers)
        assert point.value == pytest.approx(2 * pu + su)
        assert (pu - feeder)[modes.relayed].max() <= 1e-6
        assert np.bincount(modes.pu, pu).min() >= 2 - 1e-6


def test_c14_to_c21_change_nothing():
    values = []
    for subproblem in (BigMSubproblem(modes_of()), WithPlainPowers(modes_of())):
        assert subproblem.step(subproblem.start(), 1.0, math.inf)[0] == "solved"
        values.append(subproblem.program.value)
    assert values[0] == pytest.approx(values[1], rel=1e-6)


def test_dropping_dominated_sus_keeps_the_relaxations_value():
    sizes, values = [], []
    for drop in (False, True):
        modes = modes_of(drop_dominated=drop, n_sus=4, su_weight=(1, 3, 1, 2))
        subproblem = PerspectiveSubproblem(modes)
        sizes.append(len(modes))
        values.append(subproblem.step(subproblem.start(), 0, math.inf)[1].objective)
    assert sizes[1] < sizes[0]
    assert values[0] == pytest.approx(values[1], rel=1e-6)


@pytest.mark.parametrize("su_weight", [0.5, 1.9, 3])
@pytest.mark.parametrize("primary_budget_w", [1e-4, 10])
def test_a_pairs_best_split_agrees_with_a_grid(su_weight, primary_budget_w):
    modes = modes_of(su_weight=su_weight, primary_budget_w=primary_budget_w)
    pairs = modes.take(modes.relayed)
    part = np.r_[0, np.geomspace(1e-12, 1, 20_000)][:, None]
    h, g = pairs.relay_pu_snr, pairs.su_snr
    sinr = np.minimum(pairs.primary_snr, (1 - part) * h / (1 + part * h))
    grid = (2 * np.log2(1 + sinr) + su_weight * np.log2(1 + part * g)) / 2
    assert pairs.value_at(1.0) == pytest.approx(grid.max(axis=0), rel=1e-3)
