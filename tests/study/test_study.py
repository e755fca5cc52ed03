import functools
import random
import sys
import tracemalloc

import numpy as np
import pytest

import ccrnoma
from tests.study_support import SMALL, assert_same_results, equal_power, study

SOLVE_OPTIONS = {
    "exact": {},
    "sca": {"method": "sca"},
    "sca-paper": {"method": "sca", "variant": "paper"},
    "polyblock": {"method": "polyblock", "max_iterations": 10_000},
    "no-sic": {"method": "no-sic"},
    "random-pairing": {"method": "random-pairing"},
    "direct-only": {"method": "direct-only"},
    "oma": {"method": "oma"},
}


def test_every_row_is_the_solve_of_the_drop_that_its_seed_draws():
    scenario = SMALL.replace(n_subcarriers=2)
    table = study(
        scenario, sweep={"min_rate": [0, 1]}, schemes=list(SOLVE_OPTIONS), n_drops=2, seed=7
    )
    assert len(table) == 2 * 2 * 8
    for row in table.itertuples():
        problem = scenario.replace(min_rate=row.min_rate).draw(seed=row.seed)
        seeded = {"seed": row.seed} if row.scheme == "random-pairing" else {}
        solution = ccrnoma.solve(problem, **SOLVE_OPTIONS[row.scheme], **seeded)
        assert row.status == solution.status
        if (a := solution.allocation) is None:
            assert np.isnan(row.objective)
            continue
        total = solution.pu_rates.sum() + solution.su_rates.sum()
        assert row.objective == pytest.approx(solution.objective)
        assert row.pu_rate == pytest.approx(solution.pu_rates.mean())
        assert row.su_rate == pytest.approx(solution.su_rates.mean())
        assert row.min_pu_rate == pytest.approx(solution.pu_rates.min())
        assert (row.total_rate, row.rate_per_user) == pytest.approx((total, total / 4))
        assert row.primary_power_w == pytest.approx(a.primary_power_w.sum())
        assert row.secondary_power_w == pytest.approx(
            (a.relay_pu_power_w + a.relay_su_power_w).sum()
        )
        assert row.n_relayed == a.relayed.sum()


def test_keys_make_a_grid_and_a_tuple_moves_together():
    table = study(sweep={"min_rate": np.arange(2), ("n_pus", "n_sus"): [1, (2, 0)]}, n_drops=1)
    assert table.iloc[:, :3].to_numpy().tolist() == [[0, 1, 1], [0, 2, 0], [1, 1, 1], [1, 2, 0]]
    assert table["su_rate"].iloc[1] == 0


def test_named_scenarios_and_settings_of_every_kind():
    scenarios = {"a": SMALL, "b": SMALL.replace(primary_budget_w=1)}
    sweep = {"pu_weight": [2, (1, 3)], "noise_per": ["band"], "relay_alone": [True]}
    table = study(scenarios, sweep=sweep, n_drops=1)
    assert table["scenario"].tolist() == ["a", "a", "b", "b"]
    assert table["pu_weight"].tolist() == [2, (1, 3)] * 2
    assert len(ccrnoma.study.summarize(table, metrics="objective")) == 4


def test_study_seeds_share_no_drop_and_more_drops_extend_a_study():
    seeds = [set(study(seed=seed)["seed"]) for seed in (0, 1, 2**32)]
    assert len(set.union(*seeds)) == 12
    assert_same_results(study(n_drops=3), study(n_drops=60).iloc[:3])


def test_options_reach_the_scheme_with_that_label():
    table = study(
        schemes={"admissible": "random-pairing", "all": "random-pairing"},
        options={"all": {"pairing": "all"}},
        n_drops=10,
    )
    for row in table.itertuples():
        problem = SMALL.draw(seed=row.seed)
        solution = ccrnoma.solve(
            problem, method="random-pairing", seed=row.seed, pairing=row.scheme
        )
        assert row.objective == solution.objective
    assert table.groupby("scheme")["objective"].sum().nunique() == 2


def test_only_a_proof_for_the_papers_problem_marks_a_drop_infeasible():
    blocked = SMALL.replace(direct_blocked=True, relay_alone=True)
    table = study(blocked, sweep={"min_rate": [1e-3, 1e4]}, schemes=["exact", "direct-only"])
    assert (table.query("scheme == 'direct-only'")["status"] == "infeasible").all()
    assert table["drop_infeasible"].tolist() == [False] * 8 + [True] * 8


def test_a_users_scheme_is_audited_and_its_failures_are_recorded():
    def erratic(problem, seed):
        match seed:
            case 0:
                return equal_power(problem)
            case 1:
                return equal_power(problem, share=2)
            case 2:
                return 1 / 0
            case 3:
                return None
            case 4:
                return "an allocation"
            case 5:
                sys.exit(3)
            case 6:
                return equal_power(SMALL.replace(n_subcarriers=3).draw())
        return ccrnoma.solve(problem.replace(primary_budget_w=1))

    with pytest.warns(UserWarning, match="'erratic' failed on 5 drops"):
        table = study(schemes=[erratic], n_drops=8)
    assert (
        " ".join(table["status"]) == "feasible violation error unknown error error error feasible"
    )
    assert table["message"][1].startswith("C4")
    assert table["message"][2] == "ZeroDivisionError: division by zero"
    assert table["objective"].notna().tolist() == [True] + [False] * 6 + [True]
    assert table["upper_bound"].isna().all()
    gains = SMALL.draw(seed=0).channels.direct[range(4), [0, 1, 0, 1]]
    assert table["objective"][0] == pytest.approx(2 * np.log2(1 + 2.5 * gains).sum())


def test_ctrl_c_wrapped_by_compiled_code_still_stops_the_study():
    def interrupted(problem):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    with pytest.raises(KeyboardInterrupt):
        study(schemes=[interrupted])


def test_global_generators_follow_the_drop_and_are_put_back():
    def lottery(problem):
        return equal_power(problem, np.random.rand() * random.random())  # noqa: NPY002

    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    table = study(schemes=[lottery])
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before  # noqa: NPY002
    assert table["primary_power_w"].nunique() == 4
    assert_same_results(table, study(schemes=[lottery]))


def test_own_drops_take_the_scenarios_budgets_and_floors():
    drops = [SMALL.replace(n_subcarriers=n).draw(seed=n).channels for n in (3, 5)]
    scenario = ccrnoma.Scenario(min_rate=0.1, min_rate_basis="band")
    table = study(scenario, drops=drops, n_drops=None, sweep={"primary_budget_w": [1, 5]})
    assert table["n_subcarriers"].tolist() == [3, 5, 3, 5]
    for row in table.itertuples():
        problem = ccrnoma.Problem(
            drops[row.drop], primary_budget_w=row.primary_budget_w, min_rate=0.1 * row.n_subcarriers
        )
        assert row.objective == pytest.approx(ccrnoma.solve(problem).objective)


def test_own_drops_set_the_number_of_users_for_a_sweep_of_weights():
    drops = [SMALL.draw(seed=1).channels]
    table = study(None, drops=drops, n_drops=1, sweep={"pu_weight": [(1, 5), (5, 1)]})
    for row in table.itertuples():
        problem = ccrnoma.Problem(drops[0], pu_weight=row.pu_weight)
        assert row.objective == pytest.approx(ccrnoma.solve(problem).objective)


def test_named_scenarios_must_differ_in_what_own_drops_use():
    own = {"drops": [SMALL.draw(seed=1).channels], "n_drops": 1}
    with pytest.raises(ValueError, match=r"scenario: direct_loss_db .* no effect"):
        study({"a": SMALL, "b": SMALL.replace(direct_loss_db=0)}, **own)
    table = study({"a": SMALL, "b": SMALL.replace(primary_budget_w=1)}, **own)
    assert table["objective"][0] > table["objective"][1]


def test_progress_counts_every_solve(capsys):
    study(schemes=["exact", "direct-only"], progress=True)
    assert "8/8" in capsys.readouterr().err


def test_memory_grows_with_little_more_than_the_table():
    def peak_and_size(n_drops):
        tracemalloc.start()
        table = study(
            drops=drops, schemes={str(i): lambda _: None for i in range(10)}, n_drops=n_drops
        )
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([peak, table.memory_usage().sum()])

    drops = [SMALL.draw().channels] * 600
    small = peak_and_size(100)
    peak, size = peak_and_size(600) - small
    assert peak < 2 * size


@pytest.mark.parametrize(
    ("size", "budgets_w", "n_drops"),
    [
        ({"n_points": 2, "n_drops": 2}, [1, 4], 2),
        ({"n_points": 1}, [2], 4),
        ({"n_points": 9, "n_drops": 1}, [1, 2, 4], 1),
        ({"n_drops": 9}, [1, 2, 4], 4),
    ],
)
def test_a_sample_is_a_part_of_the_whole_study(size, budgets_w, n_drops):
    plan = {
        "sweep": {"n_sus": [1, 2], "primary_budget_w": [4, 1, 2]},
        "schemes": ["no-sic", "exact"],
    }
    whole = study(**plan)
    sampled = whole["primary_budget_w"].isin(budgets_w) & (whole["drop"] < n_drops)
    expected = whole[sampled | (whole["scheme"] == "exact")].reset_index(drop=True)
    assert_same_results(study(**plan, sample={"no-sic": size}), expected)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"sample": {"sca": {"n_drops": 1}}}, "unknown scheme in sample"),
        ({"sample": {"exact": {"drops": 1}}}, "did you mean 'n_drops'"),
        ({"sample": {"exact": {"n_points": 0}}}, "n_points must be at least 1"),
        ({"sample": {"exact": 3}}, "sample must be a dict"),
        ({"scenario": "table-1"}, "scenario must be a Scenario"),
        ({"sweep": {"min_rat": [1]}}, "did you mean 'min_rate'"),
        ({"sweep": {"min_rate": 1}}, "must be a list"),
        ({"sweep": {"min_rate": []}}, "is empty"),
        ({"sweep": {"min_rate": [1, 1.0]}}, "twice"),
        ({"sweep": {"min_rate": [1, -1]}}, "min_rate must be"),
        ({"sweep": {"n_pus": [1], ("n_pus", "n_sus"): [1]}}, "names n_pus twice"),
        ({"sweep": {("n_pus", "n_sus"): [(1, 2, 3)]}}, "2 at a time"),
        ({"sweep": {"min_rate": range(10**12)}}, "split it"),
        ({"schemes": ["exakt"]}, "did you mean 'exact'"),
        ({"schemes": []}, "non-empty"),
        ({"schemes": [lambda p: None, lambda p: None]}, "label them"),
        ({"schemes": [lambda p, extra: None]}, "must take a problem"),
        ({"schemes": [functools.partial(equal_power, shar=1)]}, "must take a problem"),
        ({"options": {"exact": {"time_limit_s": 1}}}, "use max_nodes"),
        ({"options": {"exact": {"max_node": 1}}}, "did you mean 'max_nodes'"),
        ({"options": {"exact": {"max_nodes": -1}}}, "max_nodes"),
        ({"options": {"sca": {}}}, "scheme in options"),
        ({"options": {"max_nodes": 1}}, "dict by scheme"),
        ({"n_drops": 0}, "n_drops"),
        ({"n_drops": 10**7, "sweep": {"min_rate": range(9)}}, "rows"),
        ({"seed": -1}, "seed"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"store": True}, "store"),
        ({"store": __file__}, "store"),
        ({"drops": 10}, "use n_drops"),
        ({"drops": [SMALL.draw()]}, r"drops\[0\] must be a Channels"),
        ({"drops": [SMALL.draw().channels]}, "n_drops must be between 1 and 1"),
        ({"drops": [SMALL.draw().channels], "sweep": {"noise_dbm": [0]}}, "no effect"),
    ],
)
def test_bad_input_names_the_field(keywords, message):
    with pytest.raises(ValueError, match=message):
        study(**keywords)


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(UserWarning, match="failed on") as caught:
        ccrnoma.run_study(SMALL, schemes={"bad": lambda _: 1 / 0}, n_drops=1, n_jobs=1)
    assert caught[0].filename == __file__
