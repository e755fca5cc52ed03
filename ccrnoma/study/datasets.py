"""A study's problems and allocations as arrays in one file, with a row for each of the table's."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ccrnoma.files import archives, matlab, storage
from ccrnoma.model.channels import LINKS, Channels
from ccrnoma.model.checks import Floats
from ccrnoma.model.goals import GOALS
from ccrnoma.model.problem import Problem
from ccrnoma.solving import DEFAULT_GAPS
from ccrnoma.study.columns import VALID
from ccrnoma.study.drops import problems
from ccrnoma.study.plan import Study
from ccrnoma.study.schemes import is_baseline
from ccrnoma.study.store import writable_folder
from ccrnoma.study.user_code import global_generators_restored

FORMAT = "ccrnoma-data-set"
VERSION = 2
SUFFIXES = (".npz", ".mat")
_COLUMNS = ("seed", "scheme", "status", "objective", "planned_objective", "upper_bound")
_MOST_MATLAB_BYTES = 2**31  # in one array


def writable_file(path: Any, study: Study) -> Path:
    file = storage.checked_path(path, SUFFIXES)
    writable_folder("keep's folder", file.parent)
    if file.is_dir():
        raise ValueError(f"keep must name a file, and {file} is a folder")
    n, *users = study.sizes[0, 0].tolist()
    if _is_mat(file) and 8 * int(study.wanted.sum()) * n * max(users) >= _MOST_MATLAB_BYTES:
        raise ValueError("keep: an array would pass the 2 GB that a .mat file allows: use .npz")
    return file


def save(study: Study, table: pd.DataFrame, file: Path) -> None:
    """``table`` is that of the study's wanted cells."""
    settings = list(study.grid[0].scenario.problem_settings(1))
    arrays = _problem_arrays(study, settings)
    for name, kept in study.results.arrays.items():
        # A view where it can be, since a copy would double the memory.
        rows = (
            kept.reshape(len(table), kept.shape[-1]) if study.wanted.all() else kept[study.wanted]
        )
        if name != "pu_time_share" or not np.isnan(rows).all():
            arrays[name] = rows
    # A baseline's proofs are about a changed problem, which the file does not hold.
    changed = table["scheme"].isin([s.label for s in study.schemes if is_baseline(s.options)])
    status = np.where(table["status"].isin(VALID), "baseline", "unknown")
    table = table.assign(
        status=table["status"].mask(changed, status), upper_bound=table["upper_bound"].mask(changed)
    )
    for name in _COLUMNS:
        is_text = not pd.api.types.is_numeric_dtype(table[name])
        arrays[name] = np.array(table[name].tolist()) if is_text else table[name].to_numpy()
    layout = {name: [values.dtype.str, values.shape] for name, values in arrays.items()}
    meta = {"format": FORMAT, "version": VERSION, "settings": settings, "arrays": layout}
    # The last entry lets load_drops take the axes on trust.
    arrays |= {"meta": json.dumps(meta | table.attrs, default=str), "ccrnoma_channels_format": 1}
    with storage.atomic(file) as draft, draft.open("w+b") as stream:
        if _is_mat(file):
            matlab.write(stream, arrays)
        else:
            np.savez(stream, **arrays)


def load(path: Any) -> tuple[Callable[[int], Problem], Floats]:
    """A function from a row to its problem, and each row's optimum, or NaN if it proves none."""
    file = storage.checked_path(path, SUFFIXES)
    with storage.reading(file, archives.MAX_ARCHIVE_BYTES):
        try:
            meta = json.loads(_read(file, "meta").item())
            version = meta["version"] if meta["format"] == FORMAT else None
        except Exception:  # each library has its own errors for a damaged file
            version = None
        if version is None:
            raise ValueError("the file is damaged, or not one that run_study(keep=...) wrote")
        storage.check_version(version, VERSION)
        # Version 1 has only the planned objective, under the plain name.
        arrays, planned = {}, "objective" if version == 1 else "planned_objective"
        for name in (*LINKS, *meta["settings"], "scheme", planned, "upper_bound"):
            try:
                dtype, shape = meta["arrays"][name]
                arrays[name] = _read(file, name).astype(dtype, copy=False).reshape(shape)
            except Exception as error:
                raise ValueError(f"array {name} is missing or damaged ({error})") from None
        baselines = [label for label, s in meta["study"]["schemes"].items() if is_baseline(s)]
        least = [GOALS[goal].least_scale for goal in arrays["goal"]]
        slack = DEFAULT_GAPS["exact"] * np.maximum(abs(arrays[planned]), least)
        is_proven = arrays["upper_bound"] - arrays[planned] <= slack
        is_proven &= ~np.isin(arrays["scheme"], baselines)

    def problem(row: int) -> Problem:
        channels = Channels(**{link: arrays[link][row] for link in LINKS})
        return Problem(channels, **{name: arrays[name][row] for name in meta["settings"]})

    return problem, np.where(is_proven, arrays[planned], np.nan)


@global_generators_restored()
def _problem_arrays(study: Study, settings: list[str]) -> dict[str, Any]:
    """Drawn again, which costs little beside a solve, so that no chunk need hold channels."""
    counts, firsts, row = study.wanted.sum(axis=2), [], 0
    arrays: dict[str, Any] = {}
    for (p, d), count in np.ndenumerate(counts):
        (problem,) = problems(study.grid[p].scenario, [study.drop(d)])
        for link in LINKS:
            if link not in arrays:
                arrays[link] = np.empty((counts.sum(), *getattr(problem.channels, link).shape))
            arrays[link][row : row + count] = getattr(problem.channels, link)
        if d == 0:  # the drops are of one size, so a point's settings are the same for all
            firsts.append(problem)
        row += count
    for name in settings:
        arrays[name] = np.repeat([getattr(f, name) for f in firsts], counts.sum(axis=1), axis=0)
    return arrays


def _is_mat(file: Path) -> bool:
    return file.suffix.lower() == ".mat"


def _read(file: Path, name: str) -> Any:
    if not _is_mat(file):
        with np.load(file) as archive:
            return archive[name]
    from scipy.io import loadmat

    values = loadmat(file, variable_names=[name])[name]
    return np.concatenate(values.ravel().tolist()) if values.dtype == object else values
