"""Means and paired gains with confidence intervals, and the shares of drops left unsolved."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ccrnoma.model import checks
from ccrnoma.model.checks import Bools, Floats, Ints
from ccrnoma.model.goals import GOALS
from ccrnoma.model.scenario import SETTINGS
from ccrnoma.study import intervals
from ccrnoma.study.columns import (
    COST,
    KINDS,
    NUMBER_COLUMNS,
    OBJECTIVES,
    OUTAGE,
    PER_USER,
    RECORD,
    SCORE,
    SHARE,
    TEXT_COLUMNS,
    VALID,
    checked_kinds,
    is_rate_under,
    kind_under,
    known_kind,
)
from ccrnoma.study.metrics import NAMES, members
from ccrnoma.study.points import SIZES

RATES = ("objective", "pu_rate", "su_rate", "total_rate", "rate_per_user")
UNSOLVED = ("zero", "exclude-infeasible", "common")
THROUGHPUTS = ("sum", "per-subcarrier")
_NEEDED = ("drop", "seed", "scheme", "status", "drop_infeasible", "n_subcarriers")
_COMPARED = ("gain", "low", "high", "difference", "difference_low", "difference_high")
SUMMARY_COLUMNS = (
    *(*_COMPARED, "scheme", "baseline", "metric", "mean", "n_used", "n_drops"),
    *("infeasible_share", "unsolved_share", "unproven_share"),
    *("unserved_share", "baseline_unserved_share", "open_gap", "baseline_open_gap"),
)
_ROW_NUMBERS = re.compile(r"index|level_0|Unnamed: \d+")  # left by reset_index and read_csv


class _Rows(NamedTuple):
    """One scheme's drops at one point."""

    drop: Ints
    solved: Bools
    proven: Bools
    infeasible: Bools
    open_gaps: Floats  # 0 unless the solve stopped short of its proof
    scores: Floats  # a column for each metric; NaN where the drop is left out


def summarize(
    table: pd.DataFrame,
    *,
    metrics: str | Sequence[str] = RATES,
    unsolved: str = "zero",
    throughput: str = "sum",
    confidence: float = 0.95,
    by: str | Sequence[str] | None = None,
    kinds: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Each scheme's mean at each point, with Student's t interval, or a binomial one for a share.

    Args:
        table: From ``run_study``, whole, filtered or concatenated.
        metrics: Numeric or boolean columns of the table, your own too; ``"user_rates"`` and its
            like stand for a column per user. Outages and boolean columns are shares.
        unsolved: Which drops count. With ``"zero"`` all do, and one that a scheme does not serve
            delivers zero. ``"exclude-infeasible"`` leaves out those that are proven infeasible
            and that no scheme in the table serves. ``"common"`` keeps only those that every
            scheme serves. A cost, such as a power, is always a mean over served drops; so is
            the objective of least power, which a summary gives in watts. A share keeps the
            infeasible drops, and an outage keeps every drop.
        throughput: Rates as the ``"sum"`` over subcarriers, or ``"per-subcarrier"``.
        confidence: The intervals' level.
        by: The columns that tell points apart; by default ``scenario``, every setting
            in the table, your own columns left of ``drop``, and ``changed_settings`` where
            studies that differ in it were joined. ``[]`` pools all rows.
        kinds: For a number of your own that is missing on some drops: ``"score"`` if it is zero
            there, or ``"cost"`` for its mean over the served drops.

    Returns:
        A row per point, scheme and ``metric``: ``mean``, ``low`` and ``high`` over ``n_used`` of
        the ``n_drops``. Four shares of all drops follow. ``infeasible_share``: proven infeasible
        for the paper's problem. ``unsolved_share``: not so proven, yet this scheme has no valid
        allocation. ``unproven_share``: this scheme proved neither optimality nor infeasibility.
        ``unserved_share``: it has no valid allocation, for whatever reason. ``open_gap`` is the
        mean of the gaps that solves left open, with 0 for the rest. A column of your own that has
        one value for each point comes last, for use as an axis.
    """
    keys = _point_columns(table, by)
    kinds, confidence = kinds_of(table, metrics, kinds, unsolved), _level(confidence)
    limits = {metric: limits_of(table, metric) for metric in kinds}
    records = []
    for labels, axes, schemes in _scored_points(table, keys, kinds, unsolved, throughput):
        for scheme, rows in schemes.items():
            shares = {
                "infeasible_share": rows.infeasible.mean(),
                "unsolved_share": (~rows.solved & ~rows.infeasible).mean(),
                "unproven_share": (~rows.proven).mean(),
                "unserved_share": (~rows.solved).mean(),
                "open_gap": rows.open_gaps.mean(),
            }
            for (metric, kind), scores in zip(kinds.items(), rows.scores.T, strict=True):
                values = scores[~np.isnan(scores)]
                mean, *ends = (intervals.share if kind == SHARE else intervals.mean)(
                    values, confidence
                )
                low, high = np.clip(ends, *limits[metric]).tolist()
                records.append(
                    labels
                    | {"scheme": scheme, "metric": metric, "mean": mean, "low": low, "high": high}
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
    unsolved: str = "zero",
    throughput: str = "sum",
    confidence: float = 0.95,
    by: str | Sequence[str] | None = None,
    kinds: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """What one scheme gains over each of the others, on the drops that both ran.

    The other arguments are those of ``summarize``.

    Returns:
        A row per point, ``baseline`` and ``metric``. ``gain`` is the ratio of the two means
        minus 1, so 0.24 is 24% more; its interval (``low``, ``high``) is by the delta method.
        It is NaN where the baseline's mean is zero. ``difference``, ``difference_low`` and
        ``difference_high`` are in the metric's unit. ``n_used`` counts the pairs. For a
        share, both intervals are built from binomial ones. ``unserved_share`` and
        ``baseline_unserved_share`` are the shares of those drops that each does not serve, and
        ``open_gap`` and ``baseline_open_gap`` are as in ``summarize``.
    """
    keys = _point_columns(table, by)
    kinds, confidence = kinds_of(table, metrics, kinds, unsolved), _level(confidence)
    scored = list(_scored_points(table, keys, kinds, unsolved, throughput))
    checks.choice("scheme", scheme, table["scheme"].unique().tolist())
    records = []
    for labels, axes, schemes in scored:
        for baseline in [name for name in schemes if name != scheme and scheme in schemes]:
            both = schemes[scheme], schemes[baseline]
            _, *shared = np.intersect1d(both[0].drop, both[1].drop, return_indices=True)
            paired = np.array([rows.scores[at] for rows, at in zip(both, shared, strict=True)])
            doubts = {}
            for whose, rows, at in zip(("", "baseline_"), both, shared, strict=True):
                doubts[f"{whose}unserved_share"] = _share(~rows.solved[at])
                doubts[f"{whose}open_gap"] = _share(rows.open_gaps[at])
            for (metric, kind), pairs in zip(kinds.items(), paired.transpose(2, 0, 1), strict=True):
                ours, theirs = pairs[:, ~np.isnan(pairs).any(axis=0)]
                compare = intervals.of_shares if kind == SHARE else intervals.of_means
                gain, difference = compare(ours, theirs, confidence)
                if min(ours.min(initial=0), theirs.min(initial=0)) >= 0:  # at most all is lost
                    gain = gain._replace(low=float(np.maximum(gain.low, -1)))
                records.append(
                    labels
                    | {"scheme": scheme, "baseline": baseline, "metric": metric}
                    | dict(zip(_COMPARED, (*gain, *difference), strict=True))
                    | {"n_used": len(ours), **doubts}
                    | axes
                )
    if not records:
        raise ValueError(
            f"table has no other scheme to compare {scheme!r} with at the same point. To compare "
            "across different scenarios, name the columns of a point in by"
        )
    return _described(records, table, unsolved, throughput, confidence)


def samples(
    table: pd.DataFrame, metric: str, unsolved: str, throughput: str, kinds: Any
) -> pd.DataFrame:
    """A row per point and scheme, with the sorted ``values`` that would enter its mean."""
    keys = _point_columns(table, None)
    kinds = kinds_of(table, metric, kinds, unsolved)
    return pd.DataFrame(
        labels
        | {"scheme": scheme, "values": np.sort(rows.scores[~np.isnan(rows.scores)])}
        | {"unserved_share": _share(~rows.solved)}
        for labels, _, schemes in _scored_points(table, keys, kinds, unsolved, throughput)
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


def kinds_of(table: pd.DataFrame, metrics: Any, declared: Any, unsolved: str) -> dict[str, str]:
    """The kind of each column that these metrics name. That of the user's own is never guessed."""
    numbers = [str(name) for name in table.select_dtypes("number")] if declared else []
    declared = checked_kinds(declared, [n for n in numbers if not known_kind(table, n)])
    kinds = {}
    for name in _metric_columns(table, metrics):
        if kind := known_kind(table, name) or declared.get(name):
            kinds[name] = kind
            continue
        kinds[name] = RECORD
        counted = table["status"].isin(VALID) if unsolved == "common" else True
        if n_missing := int((table[name].isna() & counted).sum()):
            raise ValueError(
                f"{name!r} has no value in {n_missing:,} of {len(table):,} rows, so say what it "
                f"is: kinds={{{name!r}: 'score'}} counts those drops as zero, as for a rate, and "
                f"kinds={{{name!r}: 'cost'}} takes the mean over the served drops, as for a power"
            )
    return kinds


def goals_of(table: pd.DataFrame) -> set[str]:
    """Of a study's table, or of a summary of it."""
    return set(table.attrs.get("goals") or _goal_by_row(table))


def _goal_by_row(table: pd.DataFrame) -> pd.Series:
    goals = pd.Series(SETTINGS["goal"].default, table.index)
    if "changed_settings" in table:
        changes = _changes(table)
        for goal in GOALS:
            goals[changes.isin([c for c in changes.unique() if f"goal={goal!r}" in c])] = goal
    return table["goal"].fillna(goals) if "goal" in table else goals


def limits_of(table: pd.DataFrame, metric: str) -> tuple[float, float]:
    """The range that an estimate must not leave: a quantity that is never negative stays so."""
    is_signed = metric not in OBJECTIVES and (table[metric] < 0).any()
    return -np.inf if is_signed else 0, 1 if metric == "jain_index" else np.inf


def _share(answers: Bools | Floats) -> float:
    return float(answers.mean()) if len(answers) else np.nan


def _metric_columns(table: pd.DataFrame, metrics: Any) -> list[str]:
    columns = [column for name in _listed(metrics) for column in members(name, table)]
    if not columns:
        raise ValueError("metrics must name at least one column")
    if lacking := [name for name in columns if name in NAMES and name not in table]:
        raise ValueError(f"table has no {lacking[0]}: ask for it with run_study(metrics={lacking})")
    for name in columns:  # rows of a joined study that did not measure it
        if name in table and (name in (*KINDS, *NAMES) or PER_USER.fullmatch(name)):
            is_served = table["status"].isin(VALID).to_numpy() & _has_user(table, name)
            if KINDS.get(name) != RECORD and (n_rows := table[name][is_served].isna().sum()):
                raise ValueError(
                    f"{n_rows:,} served rows have no {name}: ask for it in every study that you "
                    "join, or leave out the rows of those that lack it"
                )
    kinds = {str(name): table[name].infer_objects().dtype.kind for name in columns if name in table}
    if not all(kinds.get(name, "O") in "biuf" for name in columns):
        checks.known("metric", columns, [str(n) for n in table.select_dtypes(["number", "bool"])])
    return columns


def _has_user(table: pd.DataFrame, metric: str) -> Any:
    """Which rows have the user that a column is about; for any other column, all."""
    user = PER_USER.fullmatch(metric)
    return table[f"n_{user[1]}s"].to_numpy() > int(user[3]) if user else True


def _scored_points(
    table: pd.DataFrame, keys: list[str], kinds: dict[str, str], unsolved: str, throughput: str
) -> Iterator[tuple[dict[str, Any], dict[str, Any], dict[str, _Rows]]]:
    """For each point: its labels, the user's other columns that describe it, each scheme's rows."""
    checks.choice("unsolved", unsolved, UNSOLVED)
    checks.choice("throughput", throughput, THROUGHPUTS)
    measured = [*kinds, *table.attrs.get("study", {}).get("metrics", ())]
    table = table.copy(deep=False)
    table.attrs = {}  # pandas would copy them at every step
    goals = _goal_by_row(table)
    if "changed_settings" in keys:
        table["changed_settings"] = _changes(table).replace("", "defaults")
    point, drop = _numbered(table, keys), _numbered(table, [*keys, "seed"])
    solved = table["status"].isin(VALID).to_numpy()
    proven = table["status"].isin(["optimal", "infeasible"]).to_numpy()
    gaps = np.nan_to_num(table.reindex(columns=["gap"])["gap"].to_numpy(float)) * (solved & ~proven)
    # In a concatenated table the proof may stand in another scheme's row.
    infeasible = np.isin(drop, drop[table["drop_infeasible"].to_numpy(dtype=bool)])
    left_out = {
        "exclude-infeasible": infeasible & ~np.isin(drop, drop[solved]),
        "common": np.isin(drop, drop[~solved]),
    }

    scores = table[list(kinds)].to_numpy(dtype=float, na_value=np.nan, copy=True)
    for (metric, kind), values in zip(kinds.items(), scores.T, strict=True):
        if kind == SCORE:
            values[_has_user(table, metric) & np.isnan(values)] = 0.0
        elif kind == COST:
            values[~solved] = np.nan
        if metric in OBJECTIVES:  # in watts, for least power
            is_cost = goals.isin([goal for goal in GOALS if kind_under(goal, metric) == COST])
            values[is_cost] = np.where(solved, 0 - values, np.nan)[is_cost]
        if kind != SHARE:
            if throughput == "per-subcarrier":
                is_rate = goals.isin([goal for goal in GOALS if is_rate_under(goal, metric)])
                values /= np.where(is_rate, table["n_subcarriers"], 1)
            values[left_out.get(unsolved, [])] = np.nan
        elif unsolved == "common" and not OUTAGE.fullmatch(metric):
            values[left_out[unsolved]] = np.nan

    by_point: dict[int, dict[str, _Rows]] = {}
    group, names = _numbered(table, [*keys, "scheme"]), table["scheme"].to_numpy()
    for at in np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1]):
        rows = _Rows(drop[at], solved[at], proven[at], infeasible[at], gaps[at], scores[at])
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
    checks.known("column in by", keys, columns)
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
    if "changed_settings" in columns and (changes := _changes(table)).nunique() > 1:
        labels += ["changed_settings"] * (not _describes_points(changes, _numbered(table, labels)))
    return labels


def _changes(table: pd.DataFrame) -> pd.Series:
    return table["changed_settings"].astype(object).fillna("")


def _listed(names: str | Sequence[str]) -> list[str]:
    return list(names) if np.iterable(names) and not isinstance(names, str) else [str(names)]


def _level(confidence: float) -> float:
    if not 0 < checks.number("confidence", confidence) < 1:
        raise ValueError(f"confidence must be between 0 and 1, such as 0.95, not {confidence}")
    return float(confidence)


def _described(
    records: list[dict[str, Any]], table: pd.DataFrame, unsolved: str, throughput: str, level: float
) -> pd.DataFrame:
    result = pd.DataFrame(records)
    readings = {"unsolved": unsolved, "throughput": throughput, "confidence": level}
    result.attrs = {**table.attrs, "summary": readings}
    result.attrs["goals"] = sorted(goals_of(table))  # only the table's rows say what they were
    return result
