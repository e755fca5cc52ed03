"""Means and paired gains with confidence intervals, and the shares of drops left unsolved."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ccrnoma.model import checks
from ccrnoma.model.checks import Floats, Ints
from ccrnoma.model.goals import GOALS
from ccrnoma.model.scenario import SETTINGS
from ccrnoma.study import columns, intervals
from ccrnoma.study.columns import COST, KINDS, OBJECTIVES, PER_USER, RECORD, SCORE, SHARE, VALID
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
    doubts: dict[str, Any]  # by a summary's column, such as unserved_share: each drop's part in it
    scores: dict[str, Floats]  # by metric; NaN where the drop is left out

    def at(self, places: Ints) -> "_Rows":
        doubts = {name: values[places] for name, values in self.doubts.items()}
        return _Rows(self.drop[places], doubts, {n: v[places] for n, v in self.scores.items()})

    def shares(self) -> dict[str, float]:
        return {name: v.mean() if len(v) else np.nan for name, v in self.doubts.items()}


class _Point(NamedTuple):
    labels: dict[str, Any]
    axes: dict[str, Any]  # the user's other columns that have one value here
    schemes: dict[str, _Rows]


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
    kinds, points = _scored(table, metrics, unsolved, throughput, by, kinds)
    limits = {metric: limits_of(table, metric) for metric in kinds}
    confidence, records = _level(confidence), []
    for labels, axes, schemes in points:
        for scheme, rows in schemes.items():
            shares = rows.shares()
            for metric, scores in rows.scores.items():
                values = scores[~np.isnan(scores)]
                estimate = intervals.share if kinds[metric] == SHARE else intervals.mean
                mean, *ends = estimate(values, confidence)
                low, high = np.clip(ends, *limits[metric]).tolist()
                found = {"scheme": scheme, "metric": metric, "mean": mean, "low": low, "high": high}
                counts = {"n_used": len(values), "n_drops": len(scores)}
                records.append(labels | found | counts | shares | axes)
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
    kinds, points = _scored(table, metrics, unsolved, throughput, by, kinds)
    checks.choice("scheme", scheme, table["scheme"].unique().tolist())
    confidence, records = _level(confidence), []
    for labels, axes, schemes in points:
        for baseline in [name for name in schemes if name != scheme and scheme in schemes]:
            ours, theirs = schemes[scheme], schemes[baseline]
            _, in_ours, in_theirs = np.intersect1d(ours.drop, theirs.drop, return_indices=True)
            ours, theirs = ours.at(in_ours), theirs.at(in_theirs)
            doubts = {
                whose + name: shares[name]
                for whose, shares in (("", ours.shares()), ("baseline_", theirs.shares()))
                for name in ("unserved_share", "open_gap")
            }
            for metric, kind in kinds.items():
                compared = _compared(ours.scores[metric], theirs.scores[metric], kind, confidence)
                names = {"scheme": scheme, "baseline": baseline, "metric": metric}
                records.append(labels | names | compared | doubts | axes)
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
    records = []
    for labels, _, schemes in _scored(table, metric, unsolved, throughput, None, kinds)[1]:
        for scheme, rows in schemes.items():
            scores = np.concatenate(list(rows.scores.values()))
            found = {"scheme": scheme, "values": np.sort(scores[~np.isnan(scores)])}
            records.append(labels | found | {"unserved_share": rows.shares()["unserved_share"]})
    return pd.DataFrame(records)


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
    names = [column for name in _listed(metrics) for column in members(name, table)]
    if not names:
        raise ValueError("metrics must name at least one column")
    if lacking := [name for name in names if name in NAMES and name not in table]:
        raise ValueError(f"table has no {lacking[0]}: ask for it with run_study(metrics={lacking})")
    numbers = [str(n) for n, dtype in table.infer_objects().dtypes.items() if dtype.kind in "biuf"]
    own = [name for name in numbers if not columns.known_kind(table, name)] if declared else []
    declared, served = columns.checked_kinds(declared, own), table["status"].isin(VALID).to_numpy()
    kinds, counted = {}, served | (unsolved != "common")
    for name in names:
        is_built_in = name in (*KINDS, *NAMES) or PER_USER.fullmatch(name)
        is_due = is_built_in and name in table and KINDS.get(name) != RECORD
        if is_due and (n_missing := table[name][served & _has_user(table, name)].isna().sum()):
            raise ValueError(
                f"{n_missing:,} served rows have no {name}: ask for it in every study that you "
                "join, or leave out the rows of those that lack it"
            )
        checks.choice("metric", name, numbers)
        kind = columns.known_kind(table, name) or declared.get(name)
        if not kind and (n_missing := table[name][counted].isna().sum()):
            raise ValueError(
                f"{name!r} has no value in {n_missing:,} of {len(table):,} rows, so say what it "
                f"is: kinds={{{name!r}: 'score'}} counts those drops as zero, as for a rate, and "
                f"kinds={{{name!r}: 'cost'}} takes the mean over the served drops, as for a power"
            )
        kinds[name] = kind or RECORD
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


def _compared(ours: Floats, theirs: Floats, kind: str, confidence: float) -> dict[str, Any]:
    both = ~np.isnan(ours) & ~np.isnan(theirs)
    ours, theirs = ours[both], theirs[both]
    compare = intervals.of_shares if kind == SHARE else intervals.of_means
    gain, difference = compare(ours, theirs, confidence)
    if min(ours.min(initial=0), theirs.min(initial=0)) >= 0:  # at most all is lost
        gain = gain._replace(low=float(np.maximum(gain.low, -1)))
    return dict(zip(_COMPARED, (*gain, *difference), strict=True)) | {"n_used": len(ours)}


def _has_user(table: pd.DataFrame, metric: str) -> Any:
    """Which rows have the user that a column is about; for any other column, all."""
    user = PER_USER.fullmatch(metric)
    return table[f"n_{user[1]}s"].to_numpy() > int(user[3]) if user else True


def _scored(
    table: pd.DataFrame, metrics: Any, unsolved: str, throughput: str, by: Any, declared: Any
) -> tuple[dict[str, str], list[_Point]]:
    """The kind of each metric's column, and what every drop counts for in it."""
    keys, kinds = _point_columns(table, by), kinds_of(table, metrics, declared, unsolved)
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
    gaps = np.nan_to_num(table.reindex(columns=["gap"])["gap"].to_numpy(float))
    # In a concatenated table the proof may stand in another scheme's row.
    infeasible = np.isin(drop, drop[table["drop_infeasible"].to_numpy(dtype=bool)])
    doubts = {
        "infeasible_share": infeasible,
        "unsolved_share": ~solved & ~infeasible,
        "unproven_share": ~proven,
        "unserved_share": ~solved,
        "open_gap": gaps * (solved & ~proven),
    }
    left_out = {
        "exclude-infeasible": infeasible & ~np.isin(drop, drop[solved]),
        "common": np.isin(drop, drop[~solved]),
    }

    rows = _Rows(drop, doubts, {})
    for metric, kind in kinds.items():
        rows.scores[metric] = values = table[metric].to_numpy(float, na_value=np.nan, copy=True)
        if kind == SCORE:
            values[_has_user(table, metric) & np.isnan(values)] = 0.0
        elif kind == COST:
            values[~solved] = np.nan
        if metric in OBJECTIVES:  # in watts, for least power
            is_cost = goals.isin([g for g in GOALS if columns.kind_under(g, metric) == COST])
            values[is_cost] = np.where(solved, 0 - values, np.nan)[is_cost]
        if throughput == "per-subcarrier" and kind != SHARE:
            is_rate = goals.isin([goal for goal in GOALS if columns.is_rate_under(goal, metric)])
            values /= np.where(is_rate, table["n_subcarriers"], 1)
        if kind != SHARE or (unsolved == "common" and not columns.OUTAGE.fullmatch(metric)):
            values[left_out.get(unsolved, [])] = np.nan

    axes = _axes(table, point, [*keys, *measured])
    firsts = table.iloc[np.unique(point, return_index=True)[1]][[*keys, *axes, "scheme"]]
    points = [
        _Point({name: first[name] for name in keys}, {name: first[name] for name in axes}, {})
        for first in firsts.to_dict("records")
    ]
    group, names = _numbered(table, [*keys, "scheme"]), table["scheme"].to_numpy()
    for at in np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1]):
        points[point[at[0]]].schemes[str(names[at[0]])] = rows.at(at)
    return kinds, points


def _axes(table: pd.DataFrame, point: Ints, taken: list[str]) -> list[str]:
    """The user's own numeric columns that have one value at each point."""
    ours = (*_NEEDED, *SIZES, *KINDS, *NAMES, *SUMMARY_COLUMNS, *taken)
    numeric = [name for name, kind in table.dtypes.items() if kind.kind in "iuf"]
    own = [n for n in numeric if isinstance(n, str) and n not in ours and not PER_USER.match(n)]
    return [name for name in own if _describes_points(table[name], point)]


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
    keys = _labels(table) if by is None else _listed(by)
    checks.known("column in by", keys, [str(name) for name in table])
    if table.duplicated([*keys, "seed", "scheme"]).any():
        raise ValueError(
            "table has a drop twice for one point and scheme: remove the repeated rows, "
            "or name the columns that tell points apart in by"
        )
    return keys


def _labels(table: pd.DataFrame) -> list[str]:
    """Settings count wherever they stand: ``concat`` puts a later table's at the far right."""
    names = [str(name) for name in table]
    left = names[: names.index("drop")]
    results = (*_NEEDED, *columns.TEXT_COLUMNS, *columns.NUMBER_COLUMNS, "changed_settings")
    own_drops = table.attrs.get("study", {}).get("own_drops_sha256")

    def is_label(name: str) -> bool:
        if name in SIZES:  # every table has these, swept or not
            return name in left or (not own_drops and table[name].nunique() > 1)
        if name in results or _ROW_NUMBERS.fullmatch(name):
            return False
        return name in left or name in ("scenario", *SETTINGS)

    labels = list(filter(is_label, names))
    if "changed_settings" in table and (changes := _changes(table)).nunique() > 1:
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
