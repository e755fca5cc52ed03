"""A cheap scheme and some shorthands for the tests of studies."""

import numpy as np
import pandas as pd

import ccrnoma

SMALL = ccrnoma.Scenario.preset("weak-direct", n_subcarriers=4, n_pus=2, n_sus=2, min_rate=0)


def equal_power(problem, share=1.0):
    """Direct links only, the PUs in turn, and this share of the budget spread evenly."""
    n = problem.channels.n_subcarriers
    return ccrnoma.Allocation(
        pu=np.arange(n) % problem.channels.n_pus,
        su=np.full(n, -1),
        relayed=np.zeros(n, dtype=bool),
        primary_power_w=np.full(n, share * problem.primary_budget_w / n),
        relay_pu_power_w=np.zeros(n),
        relay_su_power_w=np.zeros(n),
    )


def study(scenario=SMALL, **keywords):
    defaults = {"schemes": ["exact"], "n_drops": 4, "n_jobs": 1, "progress": False}
    return ccrnoma.run_study(scenario, **defaults | keywords)


def assert_same_results(left, right):
    pd.testing.assert_frame_equal(
        left.drop(columns="time_s"), right.drop(columns="time_s"), check_exact=True
    )


def reused(earlier, later):
    """How many rows came from the store: only those repeat their time to the nanosecond."""
    earlier_cells = set(zip(earlier["drop"], earlier["time_s"], strict=True))
    return sum(cell in earlier_cells for cell in zip(later["drop"], later["time_s"], strict=True))
