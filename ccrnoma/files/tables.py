"""Channels as a table, with one row per subcarrier."""

import csv
import itertools
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ccrnoma.files import links, rows, storage
from ccrnoma.files.cells import NO_RESULT, any_number, number_reader
from ccrnoma.files.header import (
    COMMENT,
    NO_SUS,
    STAMP,
    WITHIN_LINES,
    Header,
    find_header,
    name_and_unit,
    split,
)
from ccrnoma.files.links import Links
from ccrnoma.files.reading import Reading, meaning
from ccrnoma.model.checks import Floats

# Each call starts again at a table's first line.
Lines = Callable[[], Iterator[str]]

MAX_TABLE_GAINS = 2**24
_MAX_LINE_LENGTH = 2**20
_ROWS_BETWEEN_CHECKS = 256
# Windows' code pages share the signs that occur in numbers, and a title may be garbled freely.
# So two stand for them all: the usual one, and one that has a character for every byte.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "cp1256"]
_DIGITS = re.compile(r"\d+")


@dataclass(frozen=True)
class Layout:
    """What the caller says about a table."""

    decimal: str | None
    columns: list[str] | None
    rows_per_drop: int | None


class _BadCell(ValueError):
    def __init__(self, position: int, message: str) -> None:
        super().__init__(message)
        self.position = position


def read_table(source: Lines, reading: Reading, layout: Layout) -> Links:
    top = list(itertools.islice(source(), WITHIN_LINES))
    header = find_header(top, layout.columns)
    _heed_the_top(top, header, reading, has_header=layout.columns is None)
    asides = _survey(source, header, layout.rows_per_drop)
    for line, text in asides.items():
        reading.remark(f"line {line}", text)

    n_links, positions = len(header.gains), [*header.gains, *header.labels.values()]
    numbers, lines = _read_numbers(source, header, positions, reading, layout.decimal)
    gains = reading.gains(
        numbers[:, :n_links], lambda row, column: _place(header, lines[row], positions[column])
    )
    labels = dict(zip(header.labels, numbers[:, n_links:].T, strict=True))
    order = rows.arrange(labels, lines, layout.rows_per_drop)
    if layout.rows_per_drop is None:
        others = rows.telling_columns(header)
        cells = [row for _, row in _rows(source, header, others)] if others else []
        unread = dict(zip(others, zip(*cells, strict=True), strict=True))
        for doubt in itertools.chain(
            rows.doubts(header, order, lines, unread, asides),
            rows.damaged_first_row(top, header) if layout.columns else (),
            () if reading.ours else rows.unlabelled_summary(numbers[:, :n_links], lines[-1]),
        ):
            raise ValueError(
                f"{doubt}. If the rows are right, pass rows_per_drop={order.shape[1]}, "
                "or less if drops follow one another"
            )
    gains = gains[order]
    _check_gains(gains.size)
    counts = [len(found) for found in header.columns.values()]
    links.check_size(gains.shape[0], gains.shape[1], counts[1], counts[3])
    return dict(zip(header.columns, np.split(gains, np.cumsum(counts)[:-1], axis=2), strict=True))


def write_table(stream: BinaryIO, gains: Links, delimiter: str, many: bool) -> None:
    table = np.concatenate(list(gains.values()), axis=2)
    _check_gains(table.size)
    names = ["drop"] * many + ["subcarrier", "feeder"]
    for link in list(gains)[1:]:
        names += [f"{link}_{user + 1}" for user in range(gains[link].shape[2])]
    titles = [f"{STAMP} {links.FORMAT_VERSION}"] + [NO_SUS] * (gains["relay_su"].size == 0)
    stream.write("\n".join([*titles, delimiter.join(names), ""]).encode())
    for drop, subcarrier in np.ndindex(table.shape[:2]):
        cells = [drop] * many + [subcarrier, *table[drop, subcarrier].tolist()]
        stream.write(f"{delimiter.join(map(repr, cells))}\n".encode())


def _check_gains(count: int) -> None:
    if count > MAX_TABLE_GAINS:
        raise ValueError(
            f"{count:,} gains are over a table's limit of {MAX_TABLE_GAINS:,}: use .npz"
        )


def text_lines(path: Path) -> Lines:
    data = path.read_bytes()
    detect = storage.library("charset_normalizer").from_bytes
    text = detect(data, cp_isolation=_ENCODINGS, threshold=np.inf).best()
    if text is None or data.startswith(b"PK\x03\x04"):
        raise ValueError("this is not text: if it is a workbook, name it .xlsx or save it as CSV")
    encoding = text.encoding

    def lines() -> Iterator[str]:
        with path.open(encoding=encoding) as stream:
            while line := stream.readline(_MAX_LINE_LENGTH):
                if len(line) == _MAX_LINE_LENGTH:
                    raise ValueError(f"a line is over the limit of {_MAX_LINE_LENGTH:,} characters")
                yield line.removeprefix("\N{BYTE ORDER MARK}")

    return lines


def _heed_the_top(top: list[str], header: Header, reading: Reading, has_header: bool) -> None:
    """Show the reading all that is said about the numbers: in names, units rows and titles."""
    names = [header.names[position] for position in header.gains]
    bare_names, units = zip(*map(name_and_unit, names), strict=True)
    in_db = [meaning(unit) == "db" for unit in units]
    place = f"line {header.line}" if has_header else "columns"
    if any(in_db) and not all(in_db):
        raise ValueError(
            f"{place}: column {names[in_db.index(True)]!r} is in dB and "
            f"{names[in_db.index(False)]!r} is not: use one unit throughout"
        )
    for unit in units:
        reading.unit(place, unit)
    reading.names(bare_names if has_header else [])
    for number, line in enumerate(top, 1):
        reading.ours |= STAMP in line
        if number in header.unit_rows:
            for position in header.gains:
                reading.unit(f"line {number}", header.unit_rows[number][position])
        elif number != header.line or not has_header:
            reading.remark(f"line {number}", line)
        elif 0 in header.others:  # an index may be named after what the table holds
            reading.remark(place, header.names[0])


def _survey(source: Lines, header: Header, rows_per_drop: int | None) -> dict[int, str]:
    """Refuse too large a table as soon as that shows, before any number is parsed.

    Returns the first of each kind of comment or other text among the rows, by line.
    """
    asides: dict[str, tuple[int, str]] = {}
    sizes: Counter[object] = Counter()
    drop, n_rows = header.labels.get("drop"), 0
    for number, line in itertools.islice(enumerate(source(), 1), header.skipped, None):
        if COMMENT.match(line) or not _DIGITS.search(line):
            asides.setdefault(_DIGITS.sub("0", line), (number, line))
            continue
        label: object = n_rows // rows_per_drop if rows_per_drop else 0
        if drop is not None:
            label = "".join(split(line, header.delimiter)[drop : drop + 1])
        sizes[label] += 1
        n_rows += 1
        if n_rows % _ROWS_BETWEEN_CHECKS:
            continue
        try:
            links.check_size(len(sizes), 0, 0, 0)
            links.check_size(1, sizes[label], 0, 0)
            _check_gains(n_rows * len(header.gains))
        except ValueError as error:
            raise ValueError(f"at least {error}") from None
    return dict(asides.values())


def _rows(source: Lines, header: Header, positions: list[int]) -> Iterator[tuple[int, list[str]]]:
    """Each data row's line number, and its cells at these positions."""
    body = itertools.islice(source(), header.skipped, None)
    reader = csv.reader(
        ("" if COMMENT.match(line) else line for line in body),
        delimiter=header.delimiter,
        skipinitialspace=True,
        strict=True,
    )
    width, line = len(header.names), header.skipped
    known = {*header.gains, *header.labels.values(), *header.others}
    unnamed = [position for position in range(width) if position not in known]
    try:
        for row in reader:
            line = header.skipped + reader.line_num
            row = [cell.strip() for cell in row] + [""] * (width - len(row))
            if any(row[width:]) or any(row[position] for position in unnamed):
                stray = next(p for p in [*unnamed, *range(width, len(row))] if row[p])
                hint = " or, with decimal commas, separate cells by semicolons"
                raise ValueError(
                    f"line {line} has a value under no column name, {row[stray][:40]!r} in cell "
                    f"{stray + 1}: name the column" + hint * (header.delimiter == ",")
                )
            if any(row):
                if header.delimiter == " " and sum(map(bool, row)) < len(known):
                    raise ValueError(
                        f"line {line} has too few cells, and spaces do not show which is empty"
                    )
                yield line, [row[position] for position in positions]
    except csv.Error as error:
        raise ValueError(f"after line {line}: check the quotation marks ({error})") from None


def _place(header: Header, line: int, position: int) -> str:
    return f"line {line}, column {header.names[position]!r}"


def _read_numbers(
    source: Lines, header: Header, positions: list[int], reading: Reading, decimal: str | None
) -> tuple[Floats, list[int]]:
    """Read with the one decimal mark that suits every cell."""
    parsed, errors = {}, []
    for mark in decimal or ".,":
        try:
            parsed[mark] = _read_with(mark, source, header, positions, reading)
        except _BadCell as error:
            errors.append(error)
    if not parsed:
        raise max(errors, key=lambda error: error.position)
    if len(parsed) == 1:
        return next(iter(parsed.values()))
    (point, lines), (comma, _) = parsed.values()
    # Both fit only if every mark has three digits after it. Trust the mark that the separator
    # implies, as long as that makes it a decimal mark, which gives the smaller number.
    usual, other = (comma, point) if header.delimiter == ";" else (point, comma)
    for row, column in np.argwhere(abs(usual) > abs(other))[:1]:
        raise ValueError(
            f"{_place(header, lines[row], positions[column])} could be {other[row, column]:g} or "
            f"{usual[row, column]:g}: pass decimal='.' or decimal=','"
        )
    return usual, lines


def _read_with(
    mark: str, source: Lines, header: Header, positions: list[int], reading: Reading
) -> tuple[Floats, list[int]]:
    read, numbers, lines = number_reader(mark), array("d"), []
    for line, cells in _rows(source, header, positions):
        lines.append(line)
        for position, cell in zip(positions, cells, strict=True):
            value = read(cell)
            if isinstance(value, float):
                numbers.append(value)
            elif value is not None and reading.values == "complex":
                numbers.append(abs(value))
            else:
                cause = f"{cell[:40]!r} is not a number"
                if value is not None:
                    cause = f"{cell} is complex: pass values='complex' with noise_dbm"
                elif any_number(cell) is not None:
                    cause += f" with {mark!r} as its decimal mark"
                elif cell == NO_RESULT:
                    cause = "the formula has no stored result: recalculate and save the workbook"
                elif not cell and position in header.labels.values():
                    cause = "the cell is empty, or merged with the one above: fill in every row"
                elif not cell:
                    cause = "the cell is empty (a blocked link is 0, or -inf in dB)"
                raise _BadCell(len(numbers), f"{_place(header, line, position)}: {cause}")
    if not lines:
        raise ValueError(f"there are no rows under the header in line {header.line}")
    return np.frombuffer(numbers).reshape(len(lines), -1), lines
