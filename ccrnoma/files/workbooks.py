"""A sheet of an .xlsx workbook, turned into the lines of a table. No formula is ever run.

This drives openpyxl's parser itself. ``load_workbook`` either holds a whole sheet in memory or
hides which rows are hidden, and it shows a formula that was never calculated as an empty cell.
"""

import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

from ccrnoma.files import storage
from ccrnoma.files.cells import NO_RESULT
from ccrnoma.files.header import WITHIN_LINES, find_header, header_line
from ccrnoma.files.links import Links
from ccrnoma.files.reading import Reading
from ccrnoma.files.tables import check_rows, read_table

_MAX_PIECE_BYTES = 2**24  # of XML that is parsed in one piece: a row, the styles, the texts
_MAX_PACKING = 200  # sheets of numbers pack to about a tenth
_MAX_ROWS = 2**20  # Excel's own
_damage_reported = partial(storage.damage_reported, "an .xlsx workbook without a password")


def read_workbook(
    path: Path, reading: Reading, decimal: str | None, columns: list[str] | None, name: str | None
) -> Links:
    storage.library("defusedxml")  # with which openpyxl refuses XML entities
    excel = storage.library("openpyxl.reader.excel")
    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of what it would lose on saving
        with _damage_reported():
            book = excel.ExcelReader(stream, read_only=True, data_only=True, keep_links=False)
            _check_size(book.archive)
            book.read_manifest()
            book.read_strings()
            book.read_workbook()
            excel.apply_stylesheet(book.archive, book.wb)
            sheets = {
                sheet.name: _Sheet(book, part.target)
                for sheet, part in book.parser.find_sheets()
                if part.Type.endswith("/worksheet")
            }
            notes = [
                re.sub("<[^<>]*>", " ", book.archive.read(part).decode(errors="replace"))
                for part in book.valid_files
                if re.fullmatch(r"xl/(comments|drawings/).*\.xml", part)
            ]
        name = _choose(sheets, name, columns, reading)
        reading.remark(f"the name of sheet {name!r}", name)
        reading.remark(
            "a cell's format", " , ".join(book.wb._number_formats).replace("0", "#"), sure=False
        )
        reading.remark("a note or a text box", " ".join(notes), sure=False)
        try:
            # Parsing up to a limit could take minutes, so count the rows in the raw XML first.
            header = find_header(sheets[name].top(), columns)
            n_rows = max(sheets[name].count_filled_rows() - WITHIN_LINES, 0)
            check_rows(header, n_rows, 1, 0 if "drop" in header.labels else n_rows)
            gains = read_table(sheets[name].lines, reading, decimal, columns)
        except ValueError as error:
            raise ValueError(f"sheet {name!r}: {error}") from None
    for hidden in sheets[name].hidden[:1]:
        reading.doubt(f"sheet {name!r}: hidden rows and columns are read too, such as {hidden}")
    return gains


def _check_size(archive: zipfile.ZipFile) -> None:
    """From the archive's directory, beyond whose sizes ``zipfile`` never unpacks."""
    parts = archive.infolist()
    if sum(part.file_size for part in parts) > storage.MAX_TEXT_BYTES:
        raise storage.Unsupported(
            f"unpacked, the workbook is over the limit of {storage.MAX_TEXT_BYTES // 2**20} MiB: "
            "use .npz"
        )
    for part in parts:
        whole = not re.match("xl/(worksheets/[^/]*$|media/|calcChain)", part.filename)
        limit = _MAX_PIECE_BYTES if whole else storage.MAX_TEXT_BYTES
        if part.file_size > min(limit, 2**20 + _MAX_PACKING * part.compress_size):
            raise storage.Unsupported(
                f"its part {part.filename} unpacks to {part.file_size:,} bytes, which is over the "
                "limit: save the sheet as CSV"
            )


def _choose(
    sheets: dict[str, "_Sheet"], name: str | None, columns: list[str] | None, reading: Reading
) -> str:
    def listed(names: Any) -> str:
        return ", ".join(map(repr, itertools.islice(names, 20)))

    if name is not None:
        if name not in sheets:
            raise ValueError(f"there is no sheet {name!r}, only {listed(sheets)}")
        return name
    filled = [name for name, sheet in sheets.items() if any(map(str.strip, sheet.lines()))]
    if not filled:
        raise ValueError("the workbook is empty")
    tables = [n for n in filled if columns is None and header_line(sheets[n].top())] or filled
    if len(tables) > 1:
        raise ValueError(
            f"the sheets {listed(tables)} could each be the table: pick one, "
            f"as in sheet={tables[0]!r}"
        )
    if others := [name for name in filled if name != tables[0]]:
        reading.doubt(
            f"these sheets are ignored: {listed(others)}. To be sure, pass sheet={tables[0]!r}"
        )
    return tables[0]


class _Sheet:
    """Parsed only as far as it is asked for, and only once."""

    def __init__(self, book: Any, part: str) -> None:
        self.hidden: list[str] = []
        self._book, self._part, self._since_a_row = book, part, 0
        self._seen: list[str] = []
        self._unseen = self._parse()

    def lines(self) -> Iterator[str]:
        for number in itertools.count():
            if number == len(self._seen):
                with _damage_reported():
                    self._seen += itertools.islice(self._unseen, WITHIN_LINES)
                if number == len(self._seen):
                    return
            yield self._seen[number]

    def top(self) -> list[str]:
        return list(itertools.islice(self.lines(), WITHIN_LINES))

    def count_filled_rows(self) -> int:
        """At most the true count: it misses a row that ends with an empty cell."""
        with _damage_reported(), self._book.archive.open(self._part) as xml:
            pieces = iter(partial(xml.read, 2**20), b"")
            return sum(piece.count(b"</v></c></row>") for piece in pieces)

    def read(self, size: int) -> bytes:
        """For the parser, which keeps all that it reads until a row ends."""
        self._since_a_row += size
        if self._since_a_row > _MAX_PIECE_BYTES:
            raise storage.Unsupported(f"a row is over the limit of {_MAX_PIECE_BYTES // 2**20} MiB")
        return self._xml.read(size)

    def _parse(self) -> Iterator[str]:
        book, module = self._book, storage.library("openpyxl.worksheet._reader")
        # A program that cannot calculate stores 0 for each formula, and asks Excel to do it.
        settings = book.archive.read(book.parser.workbook_part_name)
        no_results = (None, 0) if re.search(rb'fullCalcOnLoad="(1|true)"', settings) else (None,)

        class Parser(module.WorkSheetParser):  # type: ignore[name-defined]
            def parse_cell(self, element: Any) -> dict[str, Any]:
                cell = super().parse_cell(element)
                lacks_result = cell["value"] in no_results and cell["data_type"] != "str"
                if lacks_result and element.find(module.FORMULA_TAG) is not None:
                    cell["value"] = NO_RESULT
                return cell

        parser = Parser(self, book.shared_strings, True, date_formats=book.wb._date_formats)
        last = size = 0
        with book.archive.open(self._part) as self._xml:
            for number, cells in parser.parse():
                if not last < number <= _MAX_ROWS:
                    raise ValueError(f"row {number} follows row {last}")
                values = {c["column"]: c["value"] for c in cells if c["value"] is not None}
                if _is_hidden(parser.row_dimensions.pop(str(number), {})) and values:
                    self.hidden.append(f"row {number}")
                # A far cell, or a long text used many times, takes few bytes in the file.
                texts = [""] * max([2, *values])
                size += len(texts) + sum(len(v) for v in values.values() if isinstance(v, str))
                if size > storage.MAX_TEXT_BYTES:
                    raise storage.Unsupported("as text, the sheet is over a table's size limit")
                for column, value in values.items():
                    texts[column - 1] = _text(value)
                yield from itertools.repeat("\t\n", number - last - 1)
                yield "\t".join(texts) + "\n"
                last, self._since_a_row = number, 0
        self.hidden += [
            f"column {c}" for c, found in parser.column_dimensions.items() if _is_hidden(found)
        ]


def _is_hidden(attributes: dict[str, str]) -> bool:
    return attributes.get("hidden") in ("1", "true")


def _text(value: Any) -> str:
    if isinstance(value, float) and not value.is_integer():
        # With no decimal mark, it reads the same whichever mark suits the numbers stored as text.
        sign, digits, exponent = Decimal(repr(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    if isinstance(value, float):
        return str(int(value))
    return " ".join(str(value).replace('"', "'").split())
