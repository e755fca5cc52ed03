"""Each claim of the paper's abstract and results, as checks on the evidence."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import pandas as pd

from ccrnoma.solving import DEFAULT_GAPS
from ccrnoma_book.claims import paper
from ccrnoma_book.claims.evidence import USER_COUNTS, Evidence, change, ends, mean, quoted_gains
from ccrnoma_book.claims.rule import CLOSE, CONSIDERABLE, ROUGHLY, VISIBLE, Check, Estimate

RISES, FALLS = 1, -1
_NAMES = {"exact": "the optimum", **paper.BASELINES}
_SYMBOLS = {"normalized_distance": "distance", "n_pus": "K", "min_rate": "R_{req}"}


class Claim(NamedTuple):
    """What the paper says, in our words; what it gives as the value; and how to test it."""

    text: str
    paper_value: str
    checks: Callable[[Evidence], Iterator[Check]]


def trend(
    table: pd.DataFrame, metric: str, column: str, direction: int, of: str = "", **reading: Any
) -> Iterator[Check]:
    """The mean moves visibly from the first point to the last, and no step visibly goes back."""
    points = table[column].unique().tolist()
    steps = [(*ends(points), VISIBLE)]
    if len(points) > 2:
        steps += [(before, after, -VISIBLE) for before, after in pairwise(points)]
    for before, after, least in steps:
        limits = (least, math.inf) if direction == RISES else (-math.inf, -least)
        what = f"{of and f'{of}: '}{_SYMBOLS[column]} from {before:g} to {after:g}"
        yield Check(what, change(table, metric, column, before, after, **reading), *limits)


def gain_checks(gains: Mapping[tuple[str, str], Estimate], within: float = ROUGHLY) -> list[Check]:
    """The four gains against the paper's values."""
    return [
        Check(paper.gain_name(*key), gains[key], value * (1 - within), value * (1 + within))
        for key, value in paper.GAINS.items()
    ]


def _considerable(e: Evidence, metric: str, baseline: str) -> Check:
    what = paper.gain_name(metric, baseline)
    return Check(what, change(e.gains, metric, "scheme", baseline, "exact"), CONSIDERABLE)


def _total_gain(e: Evidence) -> Iterator[Check]:
    yield _considerable(e, "total_rate", "no-sic")


def _all_gains(e: Evidence) -> Iterator[Check]:
    return (_considerable(e, *key) for key in paper.GAINS)


def _quoted_gain(index: int, e: Evidence) -> Iterator[Check]:
    yield gain_checks(quoted_gains(e.gains))[index]


def _shortfall(table: pd.DataFrame, scheme: str, where: str, allowed: float) -> Check:
    estimate = change(table, "objective", "scheme", "exact", scheme)
    return Check(where, estimate, -allowed)


def _polyblock(e: Evidence) -> Iterator[Check]:
    yield _shortfall(e.polyblock_small, "polyblock", "N = K = J = 2", DEFAULT_GAPS["polyblock"])


def _sca_paper(e: Evidence) -> Iterator[Check]:
    yield _shortfall(e.sca_paper, "sca-paper", f"distance {paper.FIG3_DISTANCE:g}", CLOSE)


def _sca_tuned(e: Evidence) -> Iterator[Check]:
    for where, rows in e.sca_tuned.groupby("scenario", sort=False):
        yield _shortfall(rows, "sca", str(where), CLOSE)


def _complexity(e: Evidence) -> Iterator[Check]:
    estimate = mean(e.polyblock_race, "gap_left")
    yield Check("polyblock's gap when SCA has finished", estimate, DEFAULT_GAPS["polyblock"])


def _with_distance(metric: str, direction: int, e: Evidence) -> Iterator[Check]:
    table = e.distances if metric in e.distances else e.relay_use
    return trend(table, metric, "normalized_distance", direction)


def _with_users(metric: str, e: Evidence) -> Iterator[Check]:
    yield from trend(e.users, metric, "n_pus", RISES, _NAMES["exact"])
    for name, rows in e.baseline_users.groupby("scheme", sort=False):
        yield from trend(rows, metric, "n_pus", RISES, _NAMES[str(name)])


def _grows_faster(metric: str, e: Evidence) -> Iterator[Check]:
    rows = e.users[e.users["n_pus"].isin(ends(USER_COUNTS))]
    for name, theirs in e.baseline_users.groupby("scheme", sort=False):
        lead = rows.assign(lead=rows[metric].fillna(0) - theirs[metric].fillna(0).to_numpy())
        estimate = change(lead, "lead", "n_pus", *ends(USER_COUNTS), relative=False)
        yield Check(f"growth of the lead over {_NAMES[str(name)]}", estimate, 0, unit="bit/s/Hz")
    yield from trend(rows, metric, "n_pus", RISES, _NAMES["exact"])


def _marginal(metric: str, e: Evidence) -> Iterator[Check]:
    rows = e.baseline_users[e.baseline_users["scheme"] == "random-pairing"]
    yield next(trend(rows, metric, "n_pus", RISES))._replace(least=0, most=CONSIDERABLE)


def _with_floor(e: Evidence) -> Iterator[Check]:
    for name, rows in e.floors.groupby("scheme", sort=False):
        yield from trend(rows, "rate_per_user", "min_rate", FALLS, _NAMES[str(name)])


def _fig4(metric: str, quantity: str) -> dict[str, Claim]:
    return {
        f"{metric} rises": Claim(
            f"{quantity} rises with K = J, in every scheme", "rises", partial(_with_users, metric)
        ),
        f"{metric} faster": Claim(
            "It grows faster for the optimum than for the baselines",
            "faster",
            partial(_grows_faster, metric),
        ),
        f"{metric} marginal": Claim(
            "Baseline 2 gains little from more users", "marginal", partial(_marginal, metric)
        ),
    }


CLAIMS: dict[str, dict[str, Claim]] = {
    "algorithms": {
        "polyblock": Claim(
            "Monotonic optimisation finds the optimum (our repaired form)", "optimal", _polyblock
        ),
        "sca-paper": Claim("The paper's SCA, rounded, is near the optimum", "close", _sca_paper),
        "sca": Claim("The tuned SCA is near it at the ends of both figures", "similar", _sca_tuned),
        "complexity": Claim("SCA costs less than monotonic optimisation", "lower", _complexity),
    },
    "gains": {
        "total": Claim("SIC raises the total throughput", "considerably", _total_gain),
        "all": Claim("Both baselines give PUs and SUs less", "substantially", _all_gains),
        **{
            " ".join(key): Claim(
                paper.gain_name(*key),
                f"roughly {value:.0%}",
                partial(_quoted_gain, index),
            )
            for index, (key, value) in enumerate(paper.GAINS.items())
        },
    },
    "distance": {
        metric: Claim(text, word, partial(_with_distance, metric, direction))
        for metric, text, word, direction in (
            ("pu_rate", "PU throughput falls with distance", "falls", FALLS),
            ("su_rate", "SU throughput rises with distance", "rises", RISES),
            ("n_assisted", "Fewer PUs are relayed", "falls", FALLS),
            ("relay_pu_power_w", "The relay spends less power on PUs", "falls", FALLS),
        )
    },
    "users": _fig4("rate_per_user", "Throughput per user")
    | {"floor": Claim("A higher R_{req} lowers it, in every scheme", "lower", _with_floor)},
    # Not the paper's claims: the same words about the total, in case that is what it plots.
    "total": _fig4("total_rate", "Total throughput"),
}


def score(evidence: dict[str, Evidence], group: str) -> dict[str, dict[str, list[Check]]]:
    """The checks of one group of claims, by claim and scenario."""
    return {
        key: {name: list(claim.checks(found)) for name, found in evidence.items()}
        for key, claim in CLAIMS[group].items()
    }
