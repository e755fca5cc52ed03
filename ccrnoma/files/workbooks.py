"""A sheet of an .xlsx workbook, turned into the lines of a table. No formula is ever run."""

import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

from ccrnoma.files import storage
from ccrnoma.files.cells import NO_RESULT
from ccrnoma.files.header import WITHIN_LINES, header_line
from ccrnoma.files.links import Links
from ccrnoma.files.reading import Reading
from ccrnoma.files.tables import read_table

_MAX_PIECE_BYTES = 2**24  # of XML that is parsed in one piece: a row, the styles, the texts
_MAX_PACKING = 200  # sheets of numbers pack to about a tenth
_MAX_ROWS = 2**20  # Excel's own
_ROW = re.compile(rb'<(?:\w+:)?row\b(?:[^<>]*?\br="(\d+)")?')
_damage_reported = partial(storage.damage_reported, "an .xlsx workbook without a password")


def read_workbook(path: Path, reading: Reading) -> Links:
    storage.library("defusedxml")  # with which openpyxl refuses XML entities
    load = partial(storage.library("openpyxl").load_workbook, read_only=True, keep_links=False)
    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of what it would lose on saving
        with _damage_reported(), zipfile.ZipFile(stream) as archive:
            _check_parts(archive)
            # A program that cannot calculate stores 0 for each formula, and asks Excel to do it.
            # openpyxl reports that request for every workbook, so look in the XML.
            asks = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
            formulas, results = load(stream), load(stream, data_only=True)

        def lines(name: str) -> Iterator[str]:
            return _lines(formulas[name], results[name], zero_is_result=not asks)

        names, name = [sheet.title for sheet in formulas.worksheets], reading.sheet
        if name is None:
            name = _only_table(names, lines, has_header=reading.columns is None)
        elif name not in names:
            raise ValueError(f"there is no sheet {name!r}, only {str(names[:20])[1:-1]}")
        reading.remark(f"the name of sheet {name!r}", name)
        try:
            return read_table(lines(name), reading)
        except ValueError as error:
            raise ValueError(f"sheet {name!r}: {error}") from None


def _check_parts(archive: zipfile.ZipFile) -> None:
    """The sizes are from the archive's directory, beyond which ``zipfile`` never unpacks."""
    parts = archive.infolist()
    if sum(part.file_size for part in parts) > storage.MAX_TEXT_BYTES:
        raise storage.Unsupported(
            f"unpacked, the workbook is over the limit of {storage.MAX_TEXT_BYTES // 2**20} MiB: "
            "use .npz"
        )
    for part in parts:
        is_sheet = re.match("xl/worksheets/[^/]*$", part.filename)
        whole = not (is_sheet or re.match("xl/(media/|calcChain)", part.filename))
        limit = _MAX_PIECE_BYTES if whole else storage.MAX_TEXT_BYTES
        if part.file_size > min(limit, 2**20 + _MAX_PACKING * part.compress_size):
            raise storage.Unsupported(
                f"its part {part.filename} unpacks to {part.file_size:,} bytes, which is over the "
                "limit: save the sheet as CSV"
            )
        if is_sheet:
            _check_rows(archive.read(part))


def _check_rows(xml: bytes) -> None:
    """openpyxl holds a row in memory whole, and skips one that is out of order in silence."""
    last = start = longest = 0
    for row in _ROW.finditer(xml):
        if not last < (number := int(row[1] or last + 1)) <= _MAX_ROWS:
            raise ValueError(f"row {number} follows row {last}")
        last, start, longest = number, row.start(), max(longest, row.start() - start)
    if max(longest, len(xml) - start) > _MAX_PIECE_BYTES:
        raise storage.Unsupported(f"a row is over the limit of {_MAX_PIECE_BYTES // 2**20} MiB")


def _only_table(names: list[str], lines: Callable[[str], Iterator[str]], has_header: bool) -> str:
    tops = {name: list(itertools.islice(lines(name), WITHIN_LINES)) for name in names}
    filled = [name for name in names if any(map(str.strip, tops[name]))]
    if not filled:
        raise ValueError(f"the workbook is empty, in the first {WITHIN_LINES} rows of each sheet")
    tables = [name for name in filled if has_header and header_line(tops[name])] or filled
    if len(tables) > 1:
        raise ValueError(
            f"the sheets {str(tables[:20])[1:-1]} could each be the table: pick one, "
            f"as in sheet={tables[0]!r}"
        )
    return tables[0]


def _lines(formulas: Any, results: Any, zero_is_result: bool) -> Iterator[str]:
    """From two views of a sheet: in that of the results, a formula with none is an empty cell."""
    formulas.reset_dimensions()  # some programs state a wrong size
    results.reset_dimensions()
    result_rows, size = enumerate(results.iter_rows()), 0
    with _damage_reported():
        for number, cells in enumerate(formulas.iter_rows()):
            values = [cell.value for cell in cells]
            if calculated := [p for p, cell in enumerate(cells) if cell.data_type == "f"]:
                stored = next(row for n, row in result_rows if n == number)
                for position in calculated:
                    values[position] = _result(stored[position], zero_is_result)
            # A far cell, or a long text used many times, takes few bytes in the file.
            size += len(values) + sum(len(value) for value in values if isinstance(value, str))
            if size > storage.MAX_TEXT_BYTES:
                raise storage.Unsupported("as text, the sheet is over a table's size limit")
            yield "\t".join(map(_text, values)).rstrip("\t") + "\t\n"


def _result(cell: Any, zero_is_result: bool) -> Any:
    lacking = cell.value is None or (cell.value == 0 and not zero_is_result)
    return NO_RESULT if lacking and cell.data_type != "str" else cell.value


def _text(value: Any) -> str:
    if isinstance(value, float) and not value.is_integer():
        # With no decimal mark, it reads the same whichever mark suits the numbers stored as text.
        sign, digits, exponent = Decimal(repr(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    if isinstance(value, float):
        return str(int(value))
    return "" if value is None else " ".join(str(value).replace('"', "'").split())
