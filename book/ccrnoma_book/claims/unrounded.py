"""Figs. 3 and 4 at Table I from Algorithm 1's last iterate, taken as it is."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import pandas as pd

from ccrnoma import baselines
from ccrnoma.model.problem import Problem
from ccrnoma.model.scenario import Scenario
from ccrnoma.solvers.sca.algorithm import TABLE_1_RHO
from ccrnoma.study.plan import SEEDS_PER_STUDY
from ccrnoma_book import RECORDED
from ccrnoma_book.claims import forced_relay, paper, records
from ccrnoma_book.claims.evidence import Sweeps
from ccrnoma_book.claims.iterates import Choices, iterate, relax

TABLE = RECORDED / "unrounded.csv"
PROPOSED, FORCED = "sca-paper", forced_relay.SCHEME
DISTANCES = (0.15, paper.FIG3_DISTANCE, 0.95)
USER_COUNTS = (1, 2, 4)  # with six of each, one drop takes as long as all the other points
MAIN = "Our defaults"
VARIATIONS = {
    MAIN: Choices(),
    "Start: random shares": Choices(start="random shares"),
    "Start: a random allocation": Choices(start="random allocation"),
    "Stop: after one step": Choices(max_iterations=1),
    "Stop: at 0.001%": Choices(converged_within=1e-5),
    "ρ ÷ 10": Choices(rho=TABLE_1_RHO / 10),
    "ρ × 10": Choices(rho=TABLE_1_RHO * 10),
    "C7 as printed": Choices(c7_as_printed=True),
}
FRESH = "Our defaults, on fresh drops"  # a second look at the trends with distance
RECORDED_DROPS = dict.fromkeys(VARIATIONS, 12) | {MAIN: 20, FRESH: 100}


class Run(NamedTuple):
    """One scheme at one point of a figure."""

    scheme: str
    normalized_distance: float
    n_pus: int
    min_rate: float = paper.FIG4_FLOORS[0]


def runs(variation: str) -> Iterator[Run]:
    """Both figures in full for the defaults; otherwise what the gains and the trends need."""
    if variation == FRESH:
        yield from (Run(PROPOSED, distance, 3) for distance in DISTANCES)
        return
    others = [*paper.BASELINES, FORCED] if variation == MAIN else list(paper.BASELINES)
    for distance in DISTANCES:
        compared = variation == MAIN or distance == paper.FIG3_DISTANCE
        yield from (Run(s, distance, 3) for s in (PROPOSED, *(others if compared else ())))
    for count in USER_COUNTS:
        schemes = (PROPOSED, *(others if variation == MAIN else ()))
        yield from (Run(s, paper.FIG4_DISTANCE, count) for s in schemes)
    if variation == MAIN:
        yield Run(PROPOSED, paper.FIG4_DISTANCE, USER_COUNTS[-1], paper.FIG4_FLOORS[-1])


def measure(run: Run, seed: int, variation: str = MAIN) -> dict[str, Any]:
    """One row of the table: the last iterate's rates on one drop."""
    settings, seed = run._asdict(), seed + SEEDS_PER_STUDY * (variation == FRESH)
    scheme = settings.pop("scheme")
    problem = Scenario(**settings, n_sus=run.n_pus).draw(seed=seed)
    relaxation = relax(_changed(problem, scheme, seed))
    (_, *points), failed = iterate(relaxation, VARIATIONS.get(variation, Choices()), seed)
    row = {"variation": variation, **run._asdict(), "seed": seed, "steps": len(points)}
    return row | {"failed": failed} | (relaxation.measures(points[-1]) if points else {})


def _changed(problem: Problem, scheme: str, seed: int) -> Problem:
    if scheme == PROPOSED:
        return problem
    if scheme == "no-sic":
        return baselines.no_sic(problem)
    paired = baselines.random_pairing(problem, seed=seed)
    return forced_relay.without_direct_links(paired) if scheme == FORCED else paired


@cache
def recorded() -> pd.DataFrame:
    """The table, with the columns that a study's summaries need."""
    table = records.load(TABLE)
    table.attrs = {}
    return table.assign(
        drop=table["seed"],
        status=table["steps"].map(lambda steps: "feasible" if steps else "unknown"),
        drop_infeasible=False,
        n_subcarriers=Scenario().n_subcarriers,
        rate_per_user=(table["pu_rate"] + table["su_rate"]) / 2,
    )


def sweeps(variation: str = MAIN) -> Sweeps:
    """One variation's recorded figures, for the scorecard's checks."""
    table = recorded()
    rows = table[table["variation"] == variation].replace({"scheme": {PROPOSED: "exact"}})
    in_fig4 = rows["normalized_distance"] == paper.FIG4_DISTANCE
    found = Sweeps(rows[~in_fig4], rows[in_fig4 & (rows["min_rate"] == paper.FIG4_FLOORS[0])])
    found.floors = rows[(rows["scheme"] == "exact") & (rows["n_pus"] == USER_COUNTS[-1])]
    found.fresh = sweeps(FRESH) if variation == MAIN else None
    return found
