"""The columns of a study's table, and what a drop with no valid allocation counts for in each."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ccrnoma.model import checks
from ccrnoma.model.goals import GOALS, RATE_UNIT

SCORE = "score"  # what is delivered, so an unserved drop counts as zero
COST = "cost"  # what is spent, where zero would flatter: the mean is over the served drops
SHARE = "share"  # from 0 to 1 on every drop, with a binomial interval
RECORD = "record"  # averaged wherever it has a value

VALID = ("optimal", "feasible")  # the statuses of a served drop
TEXT_COLUMNS = ("status", "message")
OBJECTIVES = ("objective", "planned_objective")
NUMBER_COLUMNS = {
    **dict.fromkeys(OBJECTIVES, SCORE),
    "upper_bound": RECORD,
    "gap": RECORD,
    "pu_rate": SCORE,
    "su_rate": SCORE,
    "min_pu_rate": SCORE,
    "total_rate": SCORE,
    "rate_per_user": SCORE,
    "primary_power_w": COST,
    "secondary_power_w": COST,
    "consumed_power_w": COST,
    "n_relayed": COST,
    "time_s": RECORD,
}
PER_USER = re.compile(r"(pu|su)_(rate|outage)_(\d+)")
OUTAGE = re.compile(r"([ps]u_)?outage|[ps]u_outage_\d+")
KINDS = NUMBER_COLUMNS | dict.fromkeys(("min_user_rate", "jain_index", "energy_efficiency"), SCORE)


def kind_under(goal: str, name: str) -> str | None:
    return COST if name in OBJECTIVES and GOALS[goal].sense < 0 else KINDS.get(name)


def is_rate_under(goal: str, name: str) -> bool:
    """Whether it is a sum over subcarriers in bit/s/Hz."""
    if name in (*OBJECTIVES, "upper_bound"):
        return GOALS[goal].unit == RATE_UNIT
    user = PER_USER.fullmatch(name)
    return user[2] == "rate" if user else name in KINDS and "rate" in name


def known_kind(table: pd.DataFrame, name: str) -> str | None:
    """None for a number of the user's own."""
    if pd.api.types.is_bool_dtype(table[name].infer_objects()):
        return SHARE
    if OUTAGE.fullmatch(name):  # a column of the user's own may count outages under this name
        return SHARE if table[name].dropna().between(0, 1).all() else None
    return SCORE if PER_USER.fullmatch(name) else KINDS.get(name)


def checked_kinds(kinds: Any, own: list[str]) -> dict[str, str]:
    """What the caller gave as ``kinds``, for these numbers of their own."""
    if not isinstance(kinds := {} if kinds is None else kinds, Mapping):
        raise ValueError(f"kinds must be a dict such as {{'mine': 'cost'}}, not {kinds!r}")
    checks.known("column of your own in kinds", kinds, own)
    return {n: checks.choice(f"kinds[{n!r}]", kind, (SCORE, COST)) for n, kind in kinds.items()}
