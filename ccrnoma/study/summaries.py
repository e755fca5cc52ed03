"""Means and paired gains with confidence intervals, and the shares of drops left unsolved."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ccrnoma import _checks
from ccrnoma._checks import Bools, Floats, Ints
from ccrnoma.scenario import SETTINGS
from ccrnoma.study.points import SIZES
from ccrnoma.study.schemes import NUMBER_COLUMNS, TEXT_COLUMNS

RATES = ("objective", "pu_rate", "su_rate", "total_rate", "rate_per_user")
UNSOLVED = ("exclude-infeasible", "zero", "common")
THROUGHPUTS = ("sum", "per-subcarrier")
_PER_SUBCARRIER = (*RATES, "min_pu_rate", "upper_bound")
_ZERO_IF_UNSOLVED = (*RATES, "min_pu_rate", "primary_power_w", "secondary_power_w", "n_relayed")
_NEEDED = ("drop", "seed", "scheme", "status", "drop_infeasible", "n_subcarriers")
_ROW_NUMBERS = re.compile(r"index|level_0|Unnamed: \d+")  # left by reset_index and read_csv


class _Rows(NamedTuple):
    """One scheme's drops at one point."""

    drop: Ints
    solved: Bools
    proven: Bools
    infeasible: Bools
    scores: Floats  # a column for each metric; NaN where the drop is left out


def summarize(
    table: pd.DataFrame,
    *,
    metrics: str | Sequence[str] = RATES,
    unsolved: str = "exclude-infeasible",
    throughput: str = "sum",
    confidence: float = 0.95,
    by: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Each scheme's mean at each point, with Student's t interval.

    Args:
        table: From ``run_study``, whole, filtered or concatenated.
        metrics: Numeric or boolean columns of the table, your own too.
        unsolved: What to do with drops that have no allocation. ``"exclude-infeasible"`` leaves
            out those proven infeasible for the paper's problem, and on the rest a scheme that
            finds nothing scores zero. ``"zero"`` keeps every drop, scoring likewise.
            ``"common"`` keeps only the drops that every scheme solves.
        throughput: Rates as the ``"sum"`` over subcarriers, or ``"per-subcarrier"``.
        confidence: The intervals' level.
        by: The columns that tell points apart; by default ``scenario``, every setting
            in the table, and your own columns left of ``drop``. ``[]`` pools all rows.

    Returns:
        A row per point, scheme and ``metric``: ``mean``, ``low`` and ``high`` over ``n_used`` of
        the ``n_drops``. Three shares of all drops follow. ``infeasible_share``: proven infeasible
        for the paper's problem. ``unsolved_share``: not so proven, yet this scheme has no valid
        allocation. ``unproven_share``: this scheme proved neither optimality nor infeasibility.
    """
    metrics, confidence = _listed(metrics), _level(confidence)
    records = []
    for labels, schemes in _scored_points(table, metrics, unsolved, throughput, by):
        for scheme, rows in schemes.items():
            shares = {
                "infeasible_share": rows.infeasible.mean(),
                "unsolved_share": (~rows.solved & ~rows.infeasible).mean(),
                "unproven_share": (~rows.proven).mean(),
            }
            for metric, scores in zip(metrics, rows.scores.T, strict=True):
                values = scores[~np.isnan(scores)]
                mean, margin = _mean_and_margin(values, confidence)
                records.append(
                    labels
                    | {"scheme": scheme, "metric": metric}
                    | {"mean": mean, "low": mean - margin, "high": mean + margin}
                    | {"n_used": len(values), "n_drops": len(scores)}
                    | shares
                )
    return _described(records, table, unsolved, throughput, confidence)


def paired_gains(
    table: pd.DataFrame,
    *,
    scheme: str = "exact",
    metrics: str | Sequence[str] = RATES,
    unsolved: str = "exclude-infeasible",
    throughput: str = "sum",
    confidence: float = 0.95,
    by: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """What one scheme gains over each of the others, on the drops that both ran.

    The other arguments are those of ``summarize``.

    Returns:
        A row per point, ``baseline`` and ``metric``. ``gain`` is the ratio of the two means
        minus 1, so 0.24 is 24% more; its interval (``low``, ``high``) is by the delta method.
        It is NaN where the baseline's mean is zero. ``difference``, ``difference_low`` and
        ``difference_high`` are in the metric's unit. ``n_used`` counts the pairs.
    """
    metrics, confidence = _listed(metrics), _level(confidence)
    scored = list(_scored_points(table, metrics, unsolved, throughput, by))
    _checks.choice("scheme", scheme, table["scheme"].unique().tolist())
    records = []
    for labels, schemes in scored:
        for baseline in [name for name in schemes if name != scheme and scheme in schemes]:
            both = schemes[scheme], schemes[baseline]
            _, *shared = np.intersect1d(both[0].drop, both[1].drop, return_indices=True)
            paired = np.array([rows.scores[at] for rows, at in zip(both, shared, strict=True)])
            for metric, pairs in zip(metrics, paired.transpose(2, 0, 1), strict=True):
                ours, theirs = pairs[:, ~np.isnan(pairs).any(axis=0)]
                difference, margin = _mean_and_margin(ours - theirs, confidence)
                gain, gain_margin = _gain_and_margin(ours, theirs, confidence)
                records.append(
                    labels
                    | {"scheme": scheme, "baseline": baseline, "metric": metric}
                    | {"gain": gain, "low": gain - gain_margin, "high": gain + gain_margin}
                    | {"difference": difference, "difference_low": difference - margin}
                    | {"difference_high": difference + margin, "n_used": len(ours)}
                )
    if not records:
        raise ValueError(f"table has no other scheme to compare {scheme!r} with")
    return _described(records, table, unsolved, throughput, confidence)


def _scored_points(
    table: pd.DataFrame, metrics: list[str], unsolved: str, throughput: str, by: Any
) -> Iterator[tuple[dict[str, Any], dict[str, _Rows]]]:
    """For each point, its labels and each scheme's rows."""
    _checks.choice("unsolved", unsolved, UNSOLVED)
    _checks.choice("throughput", throughput, THROUGHPUTS)
    keys = _point_columns(table, by)
    if not metrics:
        raise ValueError("metrics must name at least one column")
    _checks.known("metric", metrics, [str(n) for n in table.select_dtypes(["number", "bool"])])
    table = table.copy(deep=False)
    table.attrs = {}  # pandas would copy them at every step
    point, drop = _numbered(table, keys), _numbered(table, [*keys, "seed"])
    solved = table["status"].isin(["optimal", "feasible"]).to_numpy()
    proven = table["status"].isin(["optimal", "infeasible"]).to_numpy()
    # In a concatenated table the proof may stand in another scheme's row.
    infeasible = np.isin(drop, drop[table["drop_infeasible"].to_numpy(dtype=bool)])
    left_out = {"exclude-infeasible": infeasible, "common": np.isin(drop, drop[~solved])}

    scores = table[metrics].to_numpy(dtype=float, copy=True)
    scores[np.ix_(~solved, np.isin(metrics, _ZERO_IF_UNSOLVED))] = 0.0
    own = ~np.isin(metrics, NUMBER_COLUMNS)
    scores[~solved[:, None] & own & np.isnan(scores)] = 0.0
    if throughput == "per-subcarrier":
        scores[:, np.isin(metrics, _PER_SUBCARRIER)] /= table[["n_subcarriers"]].to_numpy()
    scores[left_out.get(unsolved, [])] = np.nan

    by_point: dict[int, dict[str, _Rows]] = {}
    group, names = _numbered(table, [*keys, "scheme"]), table["scheme"].to_numpy()
    for at in np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1]):
        rows = _Rows(drop[at], solved[at], proven[at], infeasible[at], scores[at])
        by_point.setdefault(point[at[0]], {})[str(names[at[0]])] = rows
    firsts = table.iloc[np.unique(point, return_index=True)[1]]
    for (_, *labels), schemes in zip(firsts[keys].itertuples(), by_point.values(), strict=True):
        yield dict(zip(keys, labels, strict=True)), schemes


def _numbered(table: pd.DataFrame, keys: list[str]) -> Ints:
    """For each row, the number of its group, in order of first appearance."""
    if not keys:
        return np.zeros(len(table), dtype=np.int64)
    return np.asarray(table.groupby(keys, sort=False, dropna=False).ngroup(), dtype=np.int64)


def _point_columns(table: pd.DataFrame, by: Any) -> list[str]:
    if not isinstance(table, pd.DataFrame) or table.empty or not set(_NEEDED) <= set(table):
        raise ValueError(
            f"table must have rows from run_study, with the columns {', '.join(_NEEDED)}"
        )
    columns = [str(name) for name in table]
    keys = _labels(table) if by is None else _listed(by)
    _checks.known("column in by", keys, columns)
    if table.duplicated([*keys, "seed", "scheme"]).any():
        raise ValueError(
            "table has a drop twice for one point and scheme: remove the repeated rows, "
            "or name the columns that tell points apart in by"
        )
    return keys


def _labels(table: pd.DataFrame) -> list[str]:
    """Settings count wherever they stand: ``concat`` puts a later table's at the far right."""
    columns = [str(name) for name in table]
    left = columns[: columns.index("drop")]
    own_drops = table.attrs.get("study", {}).get("own_drops_sha256")

    def is_label(name: str) -> bool:
        if name in SIZES:  # every table has these, swept or not
            return name in left or (not own_drops and table[name].nunique() > 1)
        if name in (*_NEEDED, *TEXT_COLUMNS, *NUMBER_COLUMNS) or _ROW_NUMBERS.fullmatch(name):
            return False
        return name in left or name in ("scenario", *SETTINGS)

    return [name for name in columns if is_label(name)]


def _mean_and_margin(values: Floats, confidence: float) -> tuple[float, float]:
    n = len(values)
    if n < 2:
        return float(values[0]) if n else math.nan, math.nan
    quantile = stdtrit(n - 1, (1 + confidence) / 2)
    return float(values.mean()), float(quantile * values.std(ddof=1) / math.sqrt(n))


def _gain_and_margin(ours: Floats, theirs: Floats, confidence: float) -> tuple[float, float]:
    if theirs.sum() == 0:
        return math.nan, math.nan
    ratio = float(ours.sum() / theirs.sum())
    return ratio - 1, _mean_and_margin((ours - ratio * theirs) / theirs.mean(), confidence)[1]


def _listed(names: str | Sequence[str]) -> list[str]:
    return list(names) if np.iterable(names) and not isinstance(names, str) else [str(names)]


def _level(confidence: float) -> float:
    if not 0 < _checks.number("confidence", confidence) < 1:
        raise ValueError(f"confidence must be between 0 and 1, such as 0.95, not {confidence}")
    return float(confidence)


def _described(
    records: list[dict[str, Any]], table: pd.DataFrame, unsolved: str, throughput: str, level: float
) -> pd.DataFrame:
    result = pd.DataFrame(records)
    readings = {"unsolved": unsolved, "throughput": throughput, "confidence": level}
    result.attrs = {**table.attrs, "summary": readings}
    return result
