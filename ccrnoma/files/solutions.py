"""A solution with its problem, as one JSON document."""

import json
import math
from typing import Any

import numpy as np

from ccrnoma._version import __version__
from ccrnoma.auditing import audit
from ccrnoma.files import solution_mat, storage
from ccrnoma.files.storage import PathLike
from ccrnoma.model import checks
from ccrnoma.model.allocation import Allocation
from ccrnoma.model.channels import Channels
from ccrnoma.model.problem import Problem
from ccrnoma.prices import Prices
from ccrnoma.solution import Solution

FORMAT = "ccrnoma-solution"
FORMAT_VERSION = 3
SUFFIXES = (".json",)

# What each version holds. These never change: a field that is added later loads at its default.
VERSION_1_SETTINGS = (
    "primary_budget_w",
    "secondary_budget_w",
    "min_rate",
    "pu_weight",
    "su_weight",
    "sic",
    "allowed_pairs",
    "relay_alone",
)
_POWERS = ("primary_power_w", "relay_pu_power_w", "relay_su_power_w")
_VERSION_1 = {
    "channels": ("direct", "feeder", "relay_pu", "relay_su"),
    "problem": ("channels", *VERSION_1_SETTINGS),
    "allocation": ("pu", "su", "relayed", *_POWERS),
}
_VERSION_2 = _VERSION_1 | {
    "problem": (*_VERSION_1["problem"], "su_min_rate", "sic_residual", "goal", "oma"),
    "allocation": (*_VERSION_1["allocation"], "pu_time_share"),
}
_VERSION_3 = _VERSION_2 | {"problem": (*_VERSION_2["problem"], "circuit_power_w")}
_VERSIONS = {1: _VERSION_1, 2: _VERSION_2, 3: _VERSION_3}
_RECORDS = {"channels": Channels, "problem": Problem, "allocation": Allocation}

_NOT_FINITE = ("inf", "-inf", "nan")
_FIELDS = ("method", "status", "message", "objective", "upper_bound", "gap", "pu_rates", "su_rates")


def to_json(solution: Solution) -> str:
    """Strict JSON, which has no infinity: such a number is written as text."""
    document = {"format": FORMAT, "format_version": FORMAT_VERSION, "ccrnoma_version": __version__}
    for name in (*_FIELDS, "consumed_power_w", "allocation", "problem", "prices", "history"):
        document[name] = _plain(getattr(solution, name))
    lines = (f'"{name}": {json.dumps(value, allow_nan=False)}' for name, value in document.items())
    return "{\n  " + ",\n  ".join(lines) + "\n}\n"


def save_solution(solution: Solution, path: PathLike) -> None:
    """Write a solution and its whole problem to a ``.json`` file, or to ``.mat`` for MATLAB.

    Every digit is kept, and a file that exists is replaced only once the new one is complete.
    """
    file = storage.checked_path(path, (*SUFFIXES, solution_mat.SUFFIX))
    if not isinstance(solution, Solution):
        raise ValueError(f"solution must be what solve returns, not {type(solution).__name__}")
    data = to_json(solution).encode()
    if len(data) > storage.MAX_TEXT_BYTES:
        raise ValueError(f"solution is over the limit of {storage.MAX_TEXT_BYTES // 2**20} MiB")
    with storage.atomic(file) as draft:
        draft.write_bytes(solution_mat.encoded(data, file))


def load_solution(path: PathLike) -> Solution:
    """Read what ``save_solution`` or ``ccrnoma solve --json`` wrote.

    The allocation is audited again, and its rates and prices are recomputed. The bound and a proof
    of infeasibility are taken on trust: solve ``solution.problem`` again to check them.

    Raises:
        ValueError: The file is damaged, of a newer format, or fails the audit.
        OSError: The file cannot be opened.
    """
    file = storage.checked_path(path, (*SUFFIXES, solution_mat.SUFFIX))
    with storage.reading(file, storage.MAX_TEXT_BYTES):
        try:
            document = json.loads(solution_mat.decoded(file))
        except (ValueError, RecursionError) as error:
            raise ValueError(f"the file is not valid JSON ({error})") from None
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise ValueError("this is not a solution that ccrnoma saved")
        storage.check_version(document.get("format_version"), FORMAT_VERSION)
        try:
            return _solution(document)
        except KeyError as error:
            raise ValueError(f"the entry {error} is missing") from None
        except (TypeError, AttributeError, OverflowError) as error:
            raise ValueError(f"an entry has the wrong form ({error})") from None


def _solution(document: dict[str, Any]) -> Solution:
    version = checks.integer("format_version", document["format_version"])
    settings = _entries(document, "problem", version)
    problem = Problem(Channels(**settings.pop("channels")), **settings)
    bound = _restored(document["upper_bound"])
    if bound not in (None, math.inf):
        bound = checks.number("upper_bound", bound, -math.inf)
    fields: dict[str, Any] = {
        "problem": problem,
        "method": str(document["method"]),
        "message": str(document["message"]),
        "upper_bound": bound,
        "history": tuple({k: _restored(v) for k, v in s.items()} for s in document["history"]),
    }
    allocated = document["allocation"] is not None
    statuses = ("optimal", "feasible") if allocated else ("infeasible", "unknown")
    if (status := document["status"]) not in statuses or (status == "optimal" and bound is None):
        raise ValueError(f"the status {status!r} does not match the allocation and the bound")
    if not allocated:
        return Solution(status=status, **fields)

    allocation = Allocation(**_entries(document, "allocation", version))
    report = audit(problem, allocation)
    if not report.ok:
        raise ValueError(f"the allocation fails the audit. {report}")
    objective = checks.number("objective", document["objective"], -math.inf)
    if not math.isclose(objective, report.objective, rel_tol=1e-9, abs_tol=1e-12):
        raise ValueError(f"the objective is {objective}, but the powers give {report.objective}")
    if bound is not None and bound < objective:
        raise ValueError(f"the upper bound {bound} is below the objective {objective}")
    fields |= {"pu_rates": report.pu_rates, "su_rates": report.su_rates}
    return Solution(status=status, allocation=allocation, objective=objective, **fields)


def _entries(document: dict[str, Any], part: str, version: int) -> dict[str, Any]:
    """No default may stand in for a field that the file has lost, or that its version lacks."""
    stored = document[part]
    entries = {name: stored[name] for name in _VERSIONS[version][part]}
    if later := [n for n in _VERSIONS[FORMAT_VERSION][part] if n in stored and n not in entries]:
        raise ValueError(f"format version {version} cannot hold {', '.join(later)}")
    return entries


def _plain(value: Any) -> Any:
    if isinstance(value, Prices):
        value = vars(value)
    for part, names in _VERSIONS[FORMAT_VERSION].items():
        if isinstance(value, _RECORDS[part]):
            if lost := checks.changed_fields(value, but=names):
                raise ValueError(f"format version {FORMAT_VERSION} cannot hold {', '.join(lost)}")
            value = {name: getattr(value, name) for name in names}
    if isinstance(value, np.ndarray | np.generic):
        if np.isfinite(value).all():
            return value.tolist()
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _restored(value: Any) -> Any:
    return float(value) if value in _NOT_FINITE else value
