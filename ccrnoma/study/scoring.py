"""Audit and rate a batch of allocations that were made elsewhere, such as by a neural network."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ccrnoma.model import checks
from ccrnoma.model.allocation import Allocation
from ccrnoma.model.goals import GOALS
from ccrnoma.model.problem import Problem
from ccrnoma.model.scaling import scale_to_budgets
from ccrnoma.solving import solve
from ccrnoma.study import datasets
from ccrnoma.study.columns import NUMBER_COLUMNS, RECORD
from ccrnoma.study.schemes import BUILT_IN, Row, audited, row_of

_FIELDS = [field.name for field in dataclasses.fields(Allocation)]
_NUMBERS = [n for n, kind in NUMBER_COLUMNS.items() if kind != RECORD and n != "planned_objective"]


def score_allocations(
    problems: str | os.PathLike[str] | Iterable[Problem],
    predicted: Mapping[str, Any],
    *,
    rows: Any = None,
    scale: bool = False,
) -> pd.DataFrame:
    """Audit one predicted allocation for each problem, as a study audits a scheme of your own.

    Args:
        problems: A file that ``run_study(keep=...)`` wrote, or a list of problems.
        predicted: For each field of ``Allocation``, an array of shape (problems, N). A row whose
            powers are all NaN is no allocation. A row with time shares is rated under ``oma``.
        rows: Which of the problems ``predicted`` is for: a slice, indices or a mask.
        scale: Whether to pass each allocation through ``scale_to_budgets`` first.

    Returns:
        A row for each problem, under its index, with a study's ``status``, rates, powers and
        ``message``. ``score`` is the objective, or without a valid allocation 0; for least power
        NaN, since 0 would be the best. For a file, ``reference`` is the optimum of that row's
        problem: the file's own where it is proven, and otherwise solved here by the exact method.
        Both are rated on the file's gains.
    """
    scale, optima = checks.flag("scale", scale), None
    if isinstance(problems, str | os.PathLike):
        problem_at, optima = datasets.load(problems)
        index = _chosen(len(optima), rows)
    else:
        given = list(problems) if isinstance(problems, Iterable) else []
        if not given or not all(isinstance(problem, Problem) for problem in given):
            raise ValueError("problems must be a list of Problems, or the file of a study's keep")
        problem_at, index = given.__getitem__, _chosen(len(given), rows)
    arrays, records = _arrays(predicted, len(index)), []
    for place, row in enumerate(index):
        problem = problem_at(row)
        record = _row(problem, {name: values[place] for name, values in arrays.items()}, scale)
        record["score"] = record.get("objective", 0 if GOALS[problem.goal].sense > 0 else None)
        if optima is not None:
            record["reference"] = _optimum(problem) if np.isnan(optima[row]) else optima[row]
        records.append(record)
    numbers = ["score", *_NUMBERS] if optima is None else ["score", "reference", *_NUMBERS]
    table = pd.DataFrame(records, index=index, columns=["status", *numbers, "message"])
    return table.astype(dict.fromkeys(numbers, float))


def _optimum(problem: Problem) -> float | None:
    return solve(problem, time_limit_s=None, **BUILT_IN["exact"][0]).objective


def _chosen(count: int, rows: Any) -> Any:
    try:
        return np.arange(count)[slice(None) if rows is None else rows].ravel()
    except (IndexError, TypeError) as error:
        raise ValueError(f"rows must pick among the {count:,} problems: {error}") from None


def _arrays(predicted: Any, count: int) -> dict[str, Any]:
    needed = [name for name in _FIELDS if name != "pu_time_share"]
    if not isinstance(predicted, Mapping) or not all(name in predicted for name in needed):
        raise ValueError(f"predicted must be a dict with the arrays {', '.join(needed)}")
    arrays = {n: checks.array(f"predicted[{n!r}]", predicted[n]) for n in _FIELDS if n in predicted}
    for name, values in arrays.items():
        if values.ndim != 2 or values.shape != (count, *arrays["pu"].shape[1:]):
            raise ValueError(
                f"predicted[{name!r}] must have shape ({count}, N), a row for each problem and a "
                f"column for each subcarrier, not {values.shape}; rows picks some of the problems"
            )
    return arrays


def _row(problem: Problem, fields: dict[str, Any], scale: bool) -> Row:
    if len(fields["pu"]) != (n := problem.channels.n_subcarriers):
        raise ValueError(f"predicted covers {len(fields['pu'])} subcarriers, not {n}")
    if np.isnan(fields.get("pu_time_share", np.nan)).all():
        fields.pop("pu_time_share", None)
    try:
        allocation = None if np.isnan(fields["primary_power_w"]).all() else Allocation(**fields)
        if scale and allocation is not None:
            allocation = scale_to_budgets(problem, allocation)
        solution = audited(problem, allocation, "predicted")
        return row_of(solution, solution)
    except ValueError as error:
        return {"status": "error", "message": str(error)}
