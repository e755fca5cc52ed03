"""Baseline 2 read more narrowly: the drawn pair must be relayed, on every subcarrier."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ccrnoma.model.allocation import Allocation
from ccrnoma.model.problem import Problem
from ccrnoma.model.scenario import Scenario
from ccrnoma.solving import solve
from ccrnoma.study import run_study
from ccrnoma_book.claims import paper
from ccrnoma_book.claims.evidence import change
from ccrnoma_book.claims.rule import Check
from ccrnoma_book.claims.scorecard import gain_check

SCHEME = "must-relay"


def without_direct_links(problem: Problem) -> Problem:
    channels = replace(problem.channels, direct=np.zeros_like(problem.channels.direct))
    return problem.replace(channels=channels)


def must_relay(problem: Problem, seed: int) -> Allocation | None:
    """The best powers for the drawn pairs, with no direct transmission to fall back on."""
    relayed = without_direct_links(problem)
    return solve(relayed, method="random-pairing", seed=seed, time_limit_s=None).allocation


def study(scenario: Scenario, *, n_drops: int, seed: int) -> pd.DataFrame:
    """The optimum and this baseline, at the distance of the paper's gains."""
    return run_study(
        scenario.replace(normalized_distance=paper.FIG3_DISTANCE),
        schemes={"exact": "exact", SCHEME: must_relay},
        n_drops=n_drops,
        seed=seed,
        n_jobs=1,
        progress=False,
    )


def gain_checks(table: pd.DataFrame) -> dict[str, Check]:
    """By metric, the gains over this baseline against those that the paper quotes for its own."""
    return {
        metric: gain_check(
            (metric, "random-pairing"), change(table, metric, "scheme", SCHEME, "exact")
        )
        for metric in paper.USERS
    }
