"""Numbers as spreadsheets and programming languages spell them."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from itertools import takewhile
from typing import Any

import numpy as np

from ccrnoma.model.checks import Floats

NO_RESULT = "=?"  # stands for a workbook's formula that was never calculated
_EXPONENT = re.compile(r"(?<=[\d.])(D(?=[-+])|f|\*\^)(?=[-+]?\d)")  # Fortran, Julia, Mathematica


def number_reader(decimal: str) -> Callable[[str], complex | None]:
    """A function from a cell to its number under this decimal mark, or to None."""
    point, group = re.escape(decimal), "," if decimal == "." else "."
    ungrouped = rf"(?:\d+{point}?\d*|{point}\d+)(?:[eE][+-]?\d+)?"
    simple = re.compile(rf"[+-]?{ungrouped}")
    grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group} '’])\d{{3}}(?:\1\d{{3}})*(?:{point}\d+)?")
    pair = re.compile(
        rf"(?:([+-]?{ungrouped}) *(?=[+-]))?(\+ *-|[+-]?) *({ungrouped})? *\*?(?:[ijIJ]|im)"
    )
    bracketed = re.compile(rf"\( *([+-]?{ungrouped}) *, *([+-]?{ungrouped}) *\)")  # C++, Fortran

    def read(cell: str) -> complex | None:
        if len(cell) > 100:
            return None
        if simple.fullmatch(cell):
            return float(cell.replace(",", "."))
        if re.search("[²³¹\u2070-\u209f]", cell):
            return None  # normalising would turn 10³ into 103
        text = unicodedata.normalize("NFKC", cell).replace("−", "-").strip()
        text = _EXPONENT.sub("e", text)
        if simple.fullmatch(text) or text.lower() in ("-inf", "inf", "nan"):
            return float(text.replace(",", "."))
        if match := grouped.fullmatch(text):
            return float(text.replace(match[1], "").replace(",", "."))
        if decimal == "." and (match := bracketed.fullmatch(text)):
            return complex(float(match[1]), float(match[2]))
        # NumPy brackets a complex number. Around a real one, brackets are an accountant's minus.
        if match := pair.fullmatch(text[1:-1] if text[:1] + text[-1:] == "()" else text):
            real, sign, imaginary = ((part or "").replace(",", ".") for part in match.groups())
            if real or imaginary:
                return complex(float(real or 0), float(imaginary or 1) * (-1 if "-" in sign else 1))
        return None

    return read


_READERS = number_reader("."), number_reader(",")


def any_number(cell: str) -> complex | None:
    """The cell's number under either decimal mark, to tell data from words."""
    return next((number for read in _READERS if (number := read(cell)) is not None), None)


def leading_numbers(cells: Iterable[str], decimal: str, allow_complex: bool) -> Floats:
    """The cells' numbers, as far as the first cell that has none. A complex one gives its size."""
    kinds = (float, complex) if allow_complex else float
    numbers: Any = takewhile(lambda x: isinstance(x, kinds), map(number_reader(decimal), cells))
    return np.fromiter((x if isinstance(x, float) else abs(x) for x in numbers), float)


def fault(cell: str, decimal: str, is_gain: bool) -> str:
    """Why a cell gives no real number under this decimal mark."""
    if cell == NO_RESULT:
        return "the formula has no stored result: recalculate and save the workbook"
    if not cell and is_gain:
        return "the cell is empty (a blocked link is 0, or -inf in dB)"
    if not cell:
        return "the cell is empty, or merged with the one above: fill in every row"
    if number_reader(decimal)(cell) is not None:
        return f"{cell} is complex: pass values='complex' with noise_dbm"
    hint = f" with {decimal!r} as its decimal mark" * (any_number(cell) is not None)
    return f"{cell[:40]!r} is not a number{hint}"
