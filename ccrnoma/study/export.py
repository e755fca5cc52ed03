"""Tables as CSV or MATLAB files, with the settings, seeds and versions that made them."""

import json
import os
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ccrnoma.files import matlab
from ccrnoma.files.storage import atomic, checked_path

FORMAT = "ccrnoma-study-table"
VERSION = 1


def save_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> Path:
    """Write a study's table, or a summary of it, as ``.csv`` or ``.mat``, and return the path.

    The settings, seed and versions in ``table.attrs`` go with it as JSON: beside ``name.csv`` in
    ``name.meta.json``, and inside a ``.mat`` file as the text ``meta``, next to the struct
    ``results``, which has a column vector for each column.
    """
    if not isinstance(table, pd.DataFrame):
        raise ValueError(f"table must be a pandas DataFrame, not {type(table).__name__}")
    path = checked_path(path, (".csv", ".mat"))
    meta = json.dumps({"format": FORMAT, "version": VERSION, **table.attrs}, indent=2, default=str)
    # Row numbers go, but not labels, such as those of table.describe().
    if any(table.index.names) or not pd.api.types.is_integer_dtype(table.index):
        table = table.reset_index()
    if path.suffix.lower() == ".mat":
        with atomic(path) as draft, draft.open("wb") as stream:
            matlab.write(stream, {"results": _matlab_columns(table), "meta": meta})
        return path
    beside = path.with_suffix(".meta.json")
    before = beside.read_bytes() if beside.is_file() else None
    with ExitStack() as undo:
        with atomic(path) as draft:
            _write_csv(table, draft)
            _replace(beside, f"{meta}\n".encode())
            undo.callback(_replace, beside, before)  # the old table may be open in a spreadsheet
        undo.pop_all()
    return path


def _replace(path: Path, content: bytes | None) -> None:
    if content is None:
        path.unlink()
        return
    with atomic(path) as draft:
        draft.write_bytes(content)


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    table = table.copy(deep=False)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].map(_not_a_formula)
    table.rename(columns=_not_a_formula).to_csv(path, index=False)


def _not_a_formula(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]", value) else value


def _matlab_columns(table: pd.DataFrame) -> dict[str, Any]:
    columns = {}
    for name, column in table.items():
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,62}", str(name)):
            raise ValueError(f"column {name!r} is not a valid MATLAB name: rename it first")
        if not pd.api.types.is_numeric_dtype(column):
            values = column.astype(object).fillna("").to_numpy()
        elif name == "seed" or column.dtype == bool:
            values = column.to_numpy()
        else:
            values = column.to_numpy(dtype=float, na_value=np.nan)
        columns[str(name)] = values
    return columns
