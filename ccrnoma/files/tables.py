"""Channels as a table, with one row per subcarrier."""

import codecs
import csv
import itertools
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ccrnoma._checks import Floats
from ccrnoma.files import links, rows
from ccrnoma.files.cells import NO_RESULT, number_reader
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

# Each call starts again at a table's first line.
Lines = Callable[[], Iterator[str]]

MAX_TABLE_GAINS = 2**24
_MAX_LINE_LENGTH = 2**20
_DIGITS = re.compile(r"\d+")


class _BadCell(ValueError):
    def __init__(self, position: int, message: str) -> None:
        super().__init__(message)
        self.position = position


def read_table(
    source: Lines, reading: Reading, decimal: str | None, columns: list[str] | None
) -> Links:
    top = list(itertools.islice(source(), WITHIN_LINES))
    header = find_header(top, columns)
    _heed_the_top(top, header, reading, has_header=columns is None)
    asides = _survey(source, header)
    for line, text in asides.items():
        reading.remark(f"line {line}", text)

    n_links, positions = len(header.gains), [*header.gains, *header.labels.values()]
    numbers, lines = _read_numbers(source, header, positions, reading, decimal)
    gains = reading.gains(
        numbers[:, :n_links], lambda row, column: _place(header, lines[row], positions[column])
    )
    others = rows.telling_columns(header)
    cells = [row for _, row in _rows(source, header, others)] if others else []
    unread = dict(zip(others, zip(*cells, strict=True), strict=True))
    gains = gains[rows.arrange(header, numbers, lines, unread, asides, reading)]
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


def check_rows(header: Header, n_rows: int, n_drops: int, n_subcarriers: int) -> None:
    """Apply the limits to what has been counted of a table so far."""
    try:
        links.check_size(n_drops, 0, 0, 0)
        links.check_size(1, n_subcarriers, 0, 0)
        _check_gains(n_rows * len(header.gains))
    except ValueError as error:
        raise ValueError(f"at least {error}") from None


def _check_gains(count: int) -> None:
    if count > MAX_TABLE_GAINS:
        raise ValueError(
            f"{count:,} gains are over a table's limit of {MAX_TABLE_GAINS:,}: use .npz"
        )


def text_lines(path: Path) -> Iterator[str]:
    with path.open("rb") as stream:
        start = stream.read(4)
    if start == b"PK\x03\x04":
        raise ValueError(
            "this is a workbook or an archive, not text: name it .xlsx, or save it as CSV"
        )
    encoding = "utf-8-sig"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in start[:2]:
        encoding = "utf-16-le" if start[0] else "utf-16-be"
    # Names and numbers are ASCII, so a title in a legacy encoding may be garbled freely.
    with path.open(encoding=encoding, errors="replace") as text:
        while line := text.readline(_MAX_LINE_LENGTH):
            if len(line) == _MAX_LINE_LENGTH:
                raise ValueError(f"a line is over the limit of {_MAX_LINE_LENGTH:,} characters")
            yield line


def _heed_the_top(top: list[str], header: Header, reading: Reading, has_header: bool) -> None:
    """Show the reading all that is said about the numbers: in names, units rows and titles."""
    names = [header.names[position] for position in header.gains]
    units = [name_and_unit(name)[1] for name in names]
    in_db = [meaning(unit) == "db" for unit in units]
    place = f"line {header.line}" if has_header else "columns"
    if any(in_db) and not all(in_db):
        raise ValueError(
            f"{place}: column {names[in_db.index(True)]!r} is in dB and "
            f"{names[in_db.index(False)]!r} is not: use one unit throughout"
        )
    for unit, count in Counter(units).items():
        reading.unit(place, unit, shared=count == len(units))
    for link, positions in header.columns.items():
        for position in positions[:1]:
            reading.name(name_and_unit(header.names[position])[0], link)
    for number, line in enumerate(top, 1):
        reading.ours |= STAMP in line
        if number in header.unit_rows:
            for position in header.gains:
                reading.unit(f"line {number}", header.unit_rows[number][position])
        elif number != header.line or not has_header:
            reading.remark(f"line {number}", line)
        else:  # an index may be named after what the table holds
            reading.remark(place, header.names[0] * (0 in header.others), sure=False)
    for number, line in enumerate([] if has_header else top[: header.line], 1):
        wide = sum(map(bool, split(line, header.delimiter))) >= len(names)
        if (wide or 2 * sum(map(str.isdigit, line)) > len(line)) and not COMMENT.match(line):
            reading.doubt(f"line {number} is taken for a title, and is not read", "title")


def _survey(source: Lines, header: Header) -> dict[int, str]:
    """Refuse too large a table as soon as that shows, before any number is parsed.

    Returns the first of each kind of comment or empty row among the rows, by line.
    """
    asides: dict[str, tuple[int, str]] = {}
    sizes: Counter[str] = Counter()
    drop, number, n_rows = header.labels.get("drop"), header.skipped, 0
    body = itertools.islice(source(), header.skipped, None)
    while batch := list(itertools.islice(body, 256)):
        data = list(itertools.filterfalse(COMMENT.match, filter(_DIGITS.search, batch)))
        for offset, line in enumerate(batch if len(data) < len(batch) else [], 1):
            if COMMENT.match(line) or not _DIGITS.search(line):
                asides.setdefault(_DIGITS.sub("0", line), (number + offset, line))
        number, n_rows, labels = number + len(batch), n_rows + len(data), [""] * len(data)
        if drop is not None:
            with suppress(csv.Error):  # reading the rows will say where
                reader = csv.reader(data, delimiter=header.delimiter, skipinitialspace=True)
                labels = [row[drop] for row in reader if len(row) > drop]
        sizes.update(labels)
        check_rows(header, n_rows, len(sizes), max(map(sizes.__getitem__, labels), default=0))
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
                cause = f"{cell[:40]!r} is not a number with {mark!r} as its decimal mark"
                if value is not None:
                    cause = f"{cell} is complex: pass values='complex' with noise_dbm"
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
