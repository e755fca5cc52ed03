"""A study's results as arrays, each shaped (points, drops, schemes) or with one more axis."""

import dataclasses
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ccrnoma.model.allocation import Allocation
from ccrnoma.model.checks import Bools
from ccrnoma.study.columns import NUMBER_COLUMNS, TEXT_COLUMNS
from ccrnoma.study.schemes import Row

Cell = tuple[int, int, int]
# The type of an array that is not of floats, and what it holds without an allocation.
_BLANKS = {"pu": np.int16(-1), "su": np.int16(-1), "relayed": np.False_}


class Results:
    """``columns`` are the table's, and ``arrays`` the allocations and rates that are kept."""

    def __init__(
        self, shape: Cell, metrics: Sequence[str], kept_size: Sequence[int] | None
    ) -> None:
        self.done = np.zeros(shape, dtype=np.bool_)
        self.metrics = list(metrics)
        self.columns: dict[str, Any] = {name: np.empty(shape) for name in NUMBER_COLUMNS}
        # A metric may turn out to be a number or a yes-or-no answer.
        self.columns |= {name: np.empty(shape, dtype=object) for name in (*TEXT_COLUMNS, *metrics)}
        self.arrays: dict[str, Any] = {}
        if kept_size is not None:
            n, k, j = kept_size
            lengths = {field.name: n for field in dataclasses.fields(Allocation)}
            for name, length in (lengths | {"pu_rates": k, "su_rates": j}).items():
                self.arrays[name] = np.full((*shape, length), _BLANKS.get(name, np.nan))

    def fill(self, cell: Cell, row: Row) -> None:
        for name, column in self.columns.items():  # among numbers, None becomes NaN
            column[cell] = sys.intern(row[name]) if name in TEXT_COLUMNS else row.get(name)
        for name, array in self.arrays.items():
            array[cell] = row.get("arrays", {}).get(name, _BLANKS.get(name, np.nan))
        self.done[cell] = True

    def copy(self, cells: Any, earlier: "Results", their_cells: Any) -> None:
        self.done[cells] = earlier.done[their_cells]
        for name, column in self.columns.items():  # it may have had fewer users
            column[cells] = earlier.columns[name][their_cells] if name in earlier.columns else None

    def column(self, name: str, cells: Bools) -> Any:
        values = self.columns[name].ravel() if cells.all() else self.columns[name][cells]
        if name not in self.metrics:
            return values
        if pd.api.types.infer_dtype(values) != "boolean":
            return values.astype(float)
        return pd.array(values, dtype="boolean") if pd.isna(values).any() else values.astype(bool)
