"""A solution with its problem, as one JSON document."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from ccrnoma._version import __version__
from ccrnoma.auditing import audit
from ccrnoma.files import matlab, storage
from ccrnoma.files.storage import PathLike
from ccrnoma.model import checks
from ccrnoma.model.allocation import Allocation
from ccrnoma.model.channels import Channels
from ccrnoma.model.problem import Problem
from ccrnoma.prices import Prices
from ccrnoma.solution import Solution

FORMAT = "ccrnoma-solution"
FORMAT_VERSION = 3
SUFFIXES = (".json", ".mat")

# The fields that each version added. These never change: in older files a field has its default.
_POWERS = ("primary_power_w", "relay_pu_power_w", "relay_su_power_w")
_BUDGETS, _WEIGHTS = ("primary_budget_w", "secondary_budget_w"), ("pu_weight", "su_weight")
_ADDED: dict[str, dict[int, tuple[str, ...]]] = {
    "channels": {1: ("direct", "feeder", "relay_pu", "relay_su")},
    "problem": {
        1: ("channels", *_BUDGETS, "min_rate", *_WEIGHTS, "sic", "allowed_pairs", "relay_alone"),
        2: ("su_min_rate", "sic_residual", "goal", "oma"),
        3: ("circuit_power_w",),
    },
    "allocation": {1: ("pu", "su", "relayed", *_POWERS), 2: ("pu_time_share",)},
}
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
    file = storage.checked_path(path, SUFFIXES)
    if not isinstance(solution, Solution):
        raise ValueError(f"solution must be what solve returns, not {type(solution).__name__}")
    text = to_json(solution)
    if len(text) > storage.MAX_TEXT_BYTES:
        raise ValueError(f"solution is over the limit of {storage.MAX_TEXT_BYTES // 2**20} MiB")
    with storage.atomic(file) as draft, draft.open("wb") as stream:
        if file.suffix.lower() == ".json":
            stream.write(text.encode())
        else:
            matlab.write(stream, {"solution": _struct(text), "json": text})


def _struct(text: str) -> dict[str, Any]:
    entries = json.loads(text)
    del entries["history"]  # its keys differ from step to step, so it stays in the text
    return entries | {name: _restored(entries[name]) for name in ("upper_bound", "gap")}


def load_solution(path: PathLike) -> Solution:
    """Read what ``save_solution`` or ``ccrnoma solve --json`` wrote.

    The allocation is audited again, and its rates and prices are recomputed. The bound and a proof
    of infeasibility are taken on trust: solve ``solution.problem`` again to check them.

    Raises:
        ValueError: The file is damaged, of a newer format, or fails the audit.
        OSError: The file cannot be opened.
    """
    file = storage.checked_path(path, SUFFIXES)
    with storage.reading(file, storage.MAX_TEXT_BYTES):
        with storage.damage_reported("a solution that save_solution wrote"):
            document = json.loads(_text(file))
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise ValueError("this is not a solution that ccrnoma saved")
        storage.check_version(document.get("format_version"), FORMAT_VERSION)
        try:
            return _solution(document)
        except KeyError as error:
            raise ValueError(f"the entry {error} is missing") from None
        except (TypeError, AttributeError, OverflowError) as error:
            raise ValueError(f"an entry has the wrong form ({error})") from None


def _text(file: Path) -> str | bytes:
    if file.suffix.lower() == ".json":
        return file.read_bytes()
    variables = storage.library("scipy.io").loadmat(file, variable_names=["json"])
    if "json" not in variables:
        raise storage.Unsupported("it lacks the text json that save_solution writes")
    return variables["json"].item()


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


def _held(part: str, version: int = FORMAT_VERSION) -> list[str]:
    return [name for since, names in _ADDED[part].items() if since <= version for name in names]


def _entries(document: dict[str, Any], part: str, version: int) -> dict[str, Any]:
    """No default may stand in for a field that the file has lost, or that its version lacks."""
    stored = document[part]
    entries = {name: stored[name] for name in _held(part, version)}
    if later := [name for name in _held(part) if name in stored and name not in entries]:
        raise ValueError(f"format version {version} cannot hold {', '.join(later)}")
    return entries


def _plain(value: Any) -> Any:
    if isinstance(value, Prices):
        value = vars(value)
    for part, record in _RECORDS.items():
        if isinstance(value, record):
            if lost := checks.changed_fields(value, but=_held(part)):
                raise ValueError(f"format version {FORMAT_VERSION} cannot hold {', '.join(lost)}")
            value = {name: getattr(value, name) for name in _held(part)}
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
