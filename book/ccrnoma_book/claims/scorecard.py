"""Each claim of the paper's abstract and results, as checks on the evidence."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import pandas as pd

from ccrnoma.solving import DEFAULT_GAPS
from ccrnoma_book.claims import paper, sca_record
from ccrnoma_book.claims.evidence import Evidence, change, ends, mean, share
from ccrnoma_book.claims.rule import (
    CLOSE,
    CONSIDERABLE,
    ROUGHLY,
    UNDECIDED,
    VISIBLE,
    Check,
    Estimate,
    deciding,
)

RISES, FALLS = 1, -1
DIRECTIONS = {RISES: "rises", FALLS: "falls"}
_SYMBOLS = {"normalized_distance": "distance", "n_pus": "K", "min_rate": "R_{req}"}


class Claim(NamedTuple):
    """What the paper says, in our words; what it gives as the value; and how to test it."""

    short: str
    text: str
    paper_value: str
    checks: Callable[[Evidence], Iterator[Check]]
    is_slow: bool = False  # too slow for a second look, unless that is recorded

    def settled(self, evidence: Evidence) -> list[Check]:
        """Its checks. If they leave it undecided, each open one is judged once more.

        That second look has fresh drops, whose number is fixed beforehand: to add drops until a
        verdict appears would make a wrong one likelier than the interval says.
        """
        checks = list(self.checks(evidence))
        if self.is_slow or not _is_open(deciding(checks)) or (fresh := evidence.fresh) is None:
            return checks
        return [
            _on_fresh(second, fresh.n_drops) if first.verdict == UNDECIDED else first
            for first, second in zip(checks, self.checks(fresh), strict=True)
        ]


def _is_open(check: Check) -> bool:
    """Whether it is undecided, though it had drops enough for an interval."""
    return check.verdict == UNDECIDED and not math.isnan(check.estimate.low)


def _on_fresh(check: Check, n_drops: int) -> Check:
    return check._replace(what=f"{check.what}, on {n_drops:,} fresh drops")


def trend(
    table: pd.DataFrame, metric: str, column: str, direction: int, of: str = "", **reading: Any
) -> Iterator[Check]:
    """The mean moves visibly from the first point to the last, and no step visibly goes back."""
    points = sorted(table[column].unique().tolist())
    steps = [(*ends(points), VISIBLE)]
    if len(points) > 2:
        steps += [(before, after, -VISIBLE) for before, after in pairwise(points)]
    for before, after, least in steps:
        limits = (least, math.inf) if direction == RISES else (-math.inf, -least)
        what = f"{of and f'{of}: '}{_SYMBOLS[column]} from {before:g} to {after:g}"
        yield Check(what, change(table, metric, column, before, after, **reading), *limits)


def gain_check(key: tuple[str, str], gain: Estimate, within: float = ROUGHLY) -> Check:
    """One gain against the paper's value."""
    quoted = paper.GAINS[key]
    return Check(paper.gain_name(*key), gain, quoted * (1 - within), quoted * (1 + within))


def gain_checks(gains: Mapping[tuple[str, str], Estimate], within: float = ROUGHLY) -> list[Check]:
    return [gain_check(key, gains[key], within) for key in paper.GAINS]


def _considerable(e: Evidence, metric: str, baseline: str) -> Check:
    what = paper.gain_name(metric, baseline)
    return Check(what, change(e.gains, metric, "scheme", baseline, "exact"), CONSIDERABLE)


def _total_gain(e: Evidence) -> Iterator[Check]:
    yield _considerable(e, "total_rate", "no-sic")


def _all_gains(e: Evidence) -> Iterator[Check]:
    return (_considerable(e, *key) for key in paper.GAINS)


def _quoted_gain(metric: str, baseline: str, e: Evidence) -> Iterator[Check]:
    yield gain_check((metric, baseline), change(e.gains, metric, "scheme", baseline, "exact"))


def _near(rows: pd.DataFrame, metric: str, scheme: str, what: str, allowed: float) -> Check:
    ours, direct_only = (share(rows, metric, name) for name in (scheme, "direct-only"))
    return Check(what, ours, 1 - allowed, 1 + allowed, "share", direct_only)


def _polyblock(e: Evidence) -> Iterator[Check]:
    what = "objective, N = K = J = 2, on drops that need the relay"
    yield _near(e.polyblock_small, "objective", "polyblock", what, DEFAULT_GAPS["polyblock"])


def _close(scheme: str, metrics: Sequence[str], e: Evidence) -> Iterator[Check]:
    for metric in metrics:
        axis = "normalized_distance" if metric in paper.USERS else "n_pus"
        for scenario in e.sca_points(axis, scheme):
            what = f"{paper.CURVES[metric]} at {_SYMBOLS[axis]} = {getattr(scenario, axis):g}"
            check = _near(e.sca(scenario, scheme), metric, scheme, what, CLOSE)
            fresh = sca_record.rows(scenario, scheme, sca_record.FRESH_SEED)
            if _is_open(check) and fresh and e.seed == 0:
                rows = e.sca(scenario, scheme, fresh=True)
                check = _on_fresh(_near(rows, metric, scheme, what, CLOSE), rows["seed"].nunique())
            yield check


def _complexity(e: Evidence) -> Iterator[Check]:
    estimate = mean(e.polyblock_race, "gap_left")
    yield Check("polyblock's gap when SCA has finished", estimate, DEFAULT_GAPS["polyblock"])


def _with_distance(metric: str, direction: int, e: Evidence) -> Iterator[Check]:
    table = e.distances if metric in e.distances else e.relay_use
    return trend(table, metric, "normalized_distance", direction)


def _with_users(metric: str, e: Evidence) -> Iterator[Check]:
    yield from trend(e.users, metric, "n_pus", RISES, e.proposed)
    for name, rows in e.baseline_users.groupby("scheme", sort=False):
        yield from trend(rows, metric, "n_pus", RISES, paper.BASELINES[str(name)])


def _grows_faster(metric: str, e: Evidence) -> Iterator[Check]:
    few, many = e.users["n_pus"].min(), e.users["n_pus"].max()
    rows = e.users[e.users["n_pus"].isin([few, many])]
    yield from trend(rows, metric, "n_pus", RISES, e.proposed)
    at_first = mean(rows[rows["n_pus"] == few], metric).value or math.nan
    for name, theirs in e.baseline_users.groupby("scheme", sort=False):
        lead = rows[metric].fillna(0) - theirs[metric].fillna(0).to_numpy()
        leads = rows.assign(lead=lead / at_first)
        estimate = change(leads, "lead", "n_pus", few, many, relative=False)
        yield Check(f"growth of the lead over {paper.BASELINES[str(name)]}", estimate, VISIBLE)


def _marginal(metric: str, e: Evidence) -> Iterator[Check]:
    rows = e.baseline_users[e.baseline_users["scheme"] == "random-pairing"]
    yield next(trend(rows, metric, "n_pus", RISES))._replace(least=0, most=CONSIDERABLE)


def _with_floor(e: Evidence) -> Iterator[Check]:
    names = {"exact": e.proposed, **paper.BASELINES}
    for name, rows in e.floors.groupby("scheme", sort=False):
        yield from trend(rows, "rate_per_user", "min_rate", FALLS, names[str(name)])


def _fig4(metric: str, quantity: str) -> dict[str, Claim]:
    return {
        f"{metric} rises": Claim(
            f"{quantity} rises",
            f"{quantity} rises with K = J, in every scheme",
            "rises",
            partial(_with_users, metric),
        ),
        f"{metric} faster": Claim(
            "Faster than the baselines'",
            "It grows faster than it does for the baselines",
            "faster",
            partial(_grows_faster, metric),
        ),
        f"{metric} marginal": Claim(
            "Baseline 2's rises a little",
            "Baseline 2 gains little from more users",
            "marginal",
            partial(_marginal, metric),
        ),
    }


CLAIMS: dict[str, dict[str, Claim]] = {
    "algorithms": {
        "polyblock": Claim(
            "Polyblock is optimal",
            "Polyblock, in our repaired form, finds the optimum",
            "optimal",
            _polyblock,
            is_slow=True,
        ),
        **{
            f"sca {metric}": Claim(
                f"SCA is close: {curve}",
                f"The paper's SCA, rounded, is close to the optimum in {curve}",
                "close" if metric in paper.USERS else "similar",
                partial(_close, "sca-paper", [metric]),
                is_slow=True,
            )
            for metric, curve in paper.CURVES.items()
        },
        "complexity": Claim(
            "SCA is cheaper", "SCA costs less than polyblock", "lower", _complexity, is_slow=True
        ),
    },
    "gains": {
        "total": Claim(
            "SIC raises the total", "SIC raises the total throughput", "considerably", _total_gain
        ),
        "all": Claim(
            "Baselines are far behind",
            "Both baselines give PUs and SUs less",
            "substantially",
            _all_gains,
        ),
        **{
            " ".join(key): Claim(
                f"{paper.USERS[key[0]]}s +{value:.0%} on {paper.BASELINES[key[1]]}",
                paper.gain_name(*key),
                f"roughly {value:.0%}",
                partial(_quoted_gain, *key),
            )
            for key, value in paper.GAINS.items()
        },
    },
    "distance": {
        metric: Claim(
            short, text, DIRECTIONS[direction], partial(_with_distance, metric, direction)
        )
        for metric, short, text, direction in (
            ("pu_rate", "PUs lose", "PU throughput falls with distance", FALLS),
            ("su_rate", "SUs gain", "SU throughput rises with distance", RISES),
            ("n_assisted", "Fewer PUs are relayed", "Fewer PUs are relayed", FALLS),
            ("relay_pu_power_w", "Less power for PUs", "The relay spends less power on PUs", FALLS),
        )
    },
    "users": _fig4("rate_per_user", "Throughput per user")
    | {
        "floor": Claim(
            "A higher floor lowers it",
            "A higher R_{req} lowers it, in every scheme",
            "lower",
            _with_floor,
        )
    },
    # Not the paper's claims: its words about our own variant, and about the total in case that is
    # what it plots.
    "ours": {
        "tuned": Claim(
            "Our tuned SCA is close",
            "Our tuned SCA is close to the optimum on all three curves",
            "no such claim",
            partial(_close, "sca", list(paper.CURVES)),
            is_slow=True,
        )
    },
    "total": _fig4("total_rate", "Total throughput"),
}
# The groups that hold the paper's claims, with a heading for each.
PAPERS_GROUPS = {
    "algorithms": "The algorithms",
    "gains": "Fig. 3: the gains",
    "distance": "Fig. 3: relay moves out",
    "users": "Fig. 4: more users",
}


def score(
    evidence: Mapping[str, Evidence], group: str, *keys: str
) -> dict[str, dict[str, list[Check]]]:
    """The checks of one group of claims, or of some of them, by claim and scenario."""
    return {
        key: {name: claim.settled(found) for name, found in evidence.items()}
        for key, claim in CLAIMS[group].items()
        if key in keys or not keys
    }


def score_figures(evidence: Mapping[str, Evidence]) -> dict[str, dict[str, dict[str, list[Check]]]]:
    """By group, the claims that the curves of the two figures can decide."""
    return {
        "distance": score(evidence, "distance", *paper.USERS),
        "gains": score(evidence, "gains", *map(" ".join, paper.GAINS)),
        "users": score(evidence, "users", *_fig4("rate_per_user", "")),
    }
