"""Means and paired gains with confidence intervals, and the shares of drops left unsolved."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ccrnoma import _checks
from ccrnoma._checks import Bools, Floats, Ints
from ccrnoma.scenario import SETTINGS
from ccrnoma.study import intervals
from ccrnoma.study.metrics import COSTS, NAMES, OUTAGE, PER_USER, members
from ccrnoma.study.points import SIZES
from ccrnoma.study.schemes import NUMBER_COLUMNS, TEXT_COLUMNS

RATES = ("objective", "pu_rate", "su_rate", "total_rate", "rate_per_user")
UNSOLVED = ("exclude-infeasible", "zero", "common")
THROUGHPUTS = ("sum", "per-subcarrier")
_PER_SUBCARRIER = (*RATES, "min_pu_rate", "min_user_rate", "upper_bound")
_NOT_SCORES = (*COSTS, "upper_bound", "gap", "time_s")  # a missing value is left out, not zero
_NEEDED = ("drop", "seed", "scheme", "status", "drop_infeasible", "n_subcarriers")
_COMPARED = ("gain", "low", "high", "difference", "difference_low", "difference_high")
SUMMARY_COLUMNS = (
    *(*_COMPARED, "scheme", "baseline", "metric", "mean", "n_used", "n_drops"),
    *("infeasible_share", "unsolved_share", "unproven_share"),
)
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
    """Each scheme's mean at each point, with Student's t interval, or a binomial one for a share.

    Args:
        table: From ``run_study``, whole, filtered or concatenated.
        metrics: Numeric or boolean columns of the table, your own too; ``"user_rates"`` and its
            like stand for a column per user. Outages and boolean columns are shares.
        unsolved: What to do with drops that have no allocation. ``"exclude-infeasible"`` leaves
            out those proven infeasible for the paper's problem, and on the rest a scheme that
            finds nothing scores zero. ``"zero"`` keeps every drop, scoring likewise.
            ``"common"`` keeps only the drops that every scheme solves. Powers and ``n_relayed``
            never score zero: they are left out. A share keeps the infeasible drops, and an outage
            keeps every drop.
        throughput: Rates as the ``"sum"`` over subcarriers, or ``"per-subcarrier"``.
        confidence: The intervals' level.
        by: The columns that tell points apart; by default ``scenario``, every setting
            in the table, your own columns left of ``drop``, and ``changed_settings`` where
            studies that differ in it were joined. ``[]`` pools all rows.

    Returns:
        A row per point, scheme and ``metric``: ``mean``, ``low`` and ``high`` over ``n_used`` of
        the ``n_drops``. Three shares of all drops follow. ``infeasible_share``: proven infeasible
        for the paper's problem. ``unsolved_share``: not so proven, yet this scheme has no valid
        allocation. ``unproven_share``: this scheme proved neither optimality nor infeasibility.
        A column of your own that has one value for each point comes last, for use as an axis.
    """
    keys = _point_columns(table, by)
    metrics, confidence = _metric_columns(table, metrics), _level(confidence)
    estimates = [intervals.share if is_share(table, m) else intervals.mean for m in metrics]
    records = []
    for labels, axes, schemes in _scored_points(table, keys, metrics, unsolved, throughput):
        for scheme, rows in schemes.items():
            shares = {
                "infeasible_share": rows.infeasible.mean(),
                "unsolved_share": (~rows.solved & ~rows.infeasible).mean(),
                "unproven_share": (~rows.proven).mean(),
            }
            for metric, estimate, scores in zip(metrics, estimates, rows.scores.T, strict=True):
                values = scores[~np.isnan(scores)]
                records.append(
                    labels
                    | {"scheme": scheme, "metric": metric}
                    | dict(zip(("mean", "low", "high"), estimate(values, confidence), strict=True))
                    | {"n_used": len(values), "n_drops": len(scores)}
                    | shares
                    | axes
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
        ``difference_high`` are in the metric's unit. ``n_used`` counts the pairs. For a
        share, both intervals are built from binomial ones.
    """
    keys = _point_columns(table, by)
    metrics, confidence = _metric_columns(table, metrics), _level(confidence)
    compare = {
        m: intervals.of_shares if is_share(table, m) else intervals.of_means for m in metrics
    }
    scored = list(_scored_points(table, keys, metrics, unsolved, throughput))
    _checks.choice("scheme", scheme, table["scheme"].unique().tolist())
    records = []
    for labels, axes, schemes in scored:
        for baseline in [name for name in schemes if name != scheme and scheme in schemes]:
            both = schemes[scheme], schemes[baseline]
            _, *shared = np.intersect1d(both[0].drop, both[1].drop, return_indices=True)
            paired = np.array([rows.scores[at] for rows, at in zip(both, shared, strict=True)])
            for metric, pairs in zip(metrics, paired.transpose(2, 0, 1), strict=True):
                ours, theirs = pairs[:, ~np.isnan(pairs).any(axis=0)]
                gain, difference = compare[metric](ours, theirs, confidence)
                records.append(
                    labels
                    | {"scheme": scheme, "baseline": baseline, "metric": metric}
                    | dict(zip(_COMPARED, (*gain, *difference), strict=True))
                    | {"n_used": len(ours)}
                    | axes
                )
    if not records:
        raise ValueError(f"table has no other scheme to compare {scheme!r} with")
    return _described(records, table, unsolved, throughput, confidence)


def samples(table: pd.DataFrame, metric: str, unsolved: str, throughput: str) -> pd.DataFrame:
    """A row per point and scheme, with the sorted ``values`` that would enter its mean."""
    keys = _point_columns(table, None)
    scored = _scored_points(table, keys, _metric_columns(table, metric), unsolved, throughput)
    return pd.DataFrame(
        labels | {"scheme": scheme, "values": np.sort(rows.scores[~np.isnan(rows.scores)])}
        for labels, _, schemes in scored
        for scheme, rows in schemes.items()
    )


def with_axis(table: pd.DataFrame, x: str) -> pd.DataFrame:
    """The table with ``x`` among the columns that label a point, if it is the user's own."""
    if x not in table or x in (labels := _labels(table)):
        return table
    if not _describes_points(table[x], _numbered(table, labels)):
        raise ValueError(
            f"x must have one value at each point, and {x!r} has not; for one mean against "
            "another, use sweep_figure"
        )
    return table[[x, *table.columns.drop(x)]]


def is_share(table: pd.DataFrame, metric: str) -> bool:
    if OUTAGE.fullmatch(metric):  # a column of the user's own may count outages under this name
        return bool(table[metric].dropna().between(0, 1).all())
    return pd.api.types.is_bool_dtype(table[metric])


def _metric_columns(table: pd.DataFrame, metrics: Any) -> list[str]:
    columns = [column for name in _listed(metrics) for column in members(name, table)]
    if not columns:
        raise ValueError("metrics must name at least one column")
    if lacking := [name for name in columns if name in NAMES and name not in table]:
        raise ValueError(f"table has no {lacking[0]}: ask for it with run_study(metrics={lacking})")
    _checks.known("metric", columns, [str(n) for n in table.select_dtypes(["number", "bool"])])
    return columns


def _scored_points(
    table: pd.DataFrame, keys: list[str], metrics: list[str], unsolved: str, throughput: str
) -> Iterator[tuple[dict[str, Any], dict[str, Any], dict[str, _Rows]]]:
    """For each point: its labels, the user's other columns that describe it, each scheme's rows."""
    _checks.choice("unsolved", unsolved, UNSOLVED)
    _checks.choice("throughput", throughput, THROUGHPUTS)
    measured = [*metrics, *table.attrs.get("study", {}).get("metrics", ())]
    table = table.copy(deep=False)
    table.attrs = {}  # pandas would copy them at every step
    if "changed_settings" in keys:
        table["changed_settings"] = table["changed_settings"].fillna("defaults")
    point, drop = _numbered(table, keys), _numbered(table, [*keys, "seed"])
    solved = table["status"].isin(["optimal", "feasible"]).to_numpy()
    proven = table["status"].isin(["optimal", "infeasible"]).to_numpy()
    # In a concatenated table the proof may stand in another scheme's row.
    infeasible = np.isin(drop, drop[table["drop_infeasible"].to_numpy(dtype=bool)])
    left_out = {"exclude-infeasible": infeasible, "common": np.isin(drop, drop[~solved])}

    scores = table[metrics].to_numpy(dtype=float, na_value=np.nan, copy=True)
    for metric, values in zip(metrics, scores.T, strict=True):
        user = PER_USER.fullmatch(metric)
        if not is_share(table, metric):
            if metric not in _NOT_SCORES:
                exists = table[f"n_{user[1]}s"].to_numpy() > int(user[3]) if user else True
                values[~solved & exists & np.isnan(values)] = 0.0
            if throughput == "per-subcarrier" and (user or metric in _PER_SUBCARRIER):
                values /= table["n_subcarriers"].to_numpy()
            values[left_out.get(unsolved, [])] = np.nan
        elif unsolved == "common" and not OUTAGE.fullmatch(metric):
            values[left_out[unsolved]] = np.nan

    by_point: dict[int, dict[str, _Rows]] = {}
    group, names = _numbered(table, [*keys, "scheme"]), table["scheme"].to_numpy()
    for at in np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1]):
        rows = _Rows(drop[at], solved[at], proven[at], infeasible[at], scores[at])
        by_point.setdefault(point[at[0]], {})[str(names[at[0]])] = rows
    firsts = table.iloc[np.unique(point, return_index=True)[1]]
    own = [name for name in _own_columns(table) if name not in (*keys, *measured)]
    axes = [name for name in own if _describes_points(table[name], point)]
    records = firsts[[*keys, *axes, "scheme"]].to_dict("records")
    for first, schemes in zip(records, by_point.values(), strict=True):
        yield {name: first[name] for name in keys}, {name: first[name] for name in axes}, schemes


def _own_columns(table: pd.DataFrame) -> list[str]:
    ours = (*_NEEDED, *SIZES, *NUMBER_COLUMNS, *NAMES, *SUMMARY_COLUMNS)
    numeric = [name for name, kind in table.dtypes.items() if kind.kind in "iuf"]
    return [n for n in numeric if isinstance(n, str) and n not in ours and not PER_USER.match(n)]


def _describes_points(column: pd.Series, point: Ints) -> bool:
    return bool(column.notna().all() and column.groupby(point).nunique().max() == 1)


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

    labels = [name for name in columns if is_label(name) and name != "changed_settings"]
    if "changed_settings" in columns and table["changed_settings"].nunique(dropna=False) > 1:
        # Only where one mean would mix them: two schemes may be compared across scenarios.
        mixed = table.groupby([*labels, "scheme"], dropna=False, sort=False)["changed_settings"]
        if mixed.nunique(dropna=False).max() > 1:
            labels.append("changed_settings")
    return labels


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
