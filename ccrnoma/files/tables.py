"""Channels as a text table, with one row per subcarrier."""

import codecs
import csv
import itertools
import re
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ccrnoma._checks import Floats, Ints
from ccrnoma.files import links
from ccrnoma.files.cells import number_reader
from ccrnoma.files.header import NO_SUS, STAMP, Header, find_header
from ccrnoma.files.links import Links, Units

MAX_TABLE_GAINS = 2**24
_MAX_LINE_LENGTH = 2**20
_HEADER_WITHIN_LINES = 100
_COMMENT = re.compile(r"[#%]+\s|#[A-Z]?[a-z]")  # a row that starts with #N/A is not a comment
_UNIT = re.compile(r"[(\[]?(dB|linear|1?/W|per W(att)?|-+|)[)\]]?", re.I)
# After a number, as in "a 30 dB wall", it is the unit of that number alone.
_SAYS_DB = re.compile(r"(?<![^\W_])(?<!\d[ -])(dB|decibels?)(?![^\W_])|\bin dBm\b", re.I)


class _BadCell(ValueError):
    def __init__(self, position: int, message: str) -> None:
        super().__init__(message)
        self.position = position


def read_table(path: Path, units: Units, decimal: str | None) -> Links:
    top = list(itertools.islice(_lines(path), _HEADER_WITHIN_LINES))
    header = find_header(top)
    _check_decibels(top, header, units)
    positions = [position for found in header.columns.values() for position in found]
    n_rows = sum(
        bool(re.search(r"\d", x)) for x in itertools.islice(_lines(path), header.line, None)
    )
    _check_gains(n_rows * len(positions))
    if "drop" not in header.labels:
        links.check_size(1, n_rows, 1, 0)

    positions += header.labels.values()
    numbers, lines = _read_numbers(path, header, positions, units, decimal)
    n_links = len(positions) - len(header.labels)
    gains = units.gains(numbers[:, :n_links], lambda r, c: _place(header, lines[r], positions[c]))
    gains = gains[_arrange(dict(zip(header.labels, numbers[:, n_links:].T, strict=True)), lines)]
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


def _lines(path: Path) -> Iterator[str]:
    with path.open("rb") as stream:
        start = stream.read(4)
    if start == b"PK\x03\x04":
        raise ValueError("this is a workbook or an archive, not text: save it as CSV")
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


def _check_decibels(top: list[str], header: Header, units: Units) -> None:
    """Positive dB values would pass for gains, so heed any sign of them."""
    names = [header.names[position] for found in header.columns.values() for position in found]
    in_db = [bool(re.search(r"[\W_]dB", name, re.I)) for name in names]
    if any(in_db) and not all(in_db):
        raise ValueError(
            f"line {header.line}: column {names[in_db.index(True)]!r} is in dB and "
            f"{names[in_db.index(False)]!r} is not: use one unit throughout"
        )
    marked = [n for n, line in enumerate(top, 1) if n != header.line and _SAYS_DB.search(line)]
    marked = [header.line] * any(in_db) + marked
    if marked and units.values is None:
        raise ValueError(
            f"line {marked[0]} speaks of dB: pass values='db' with noise_dbm, "
            "or values='linear' if the gains are not in dB"
        )


def _rows(path: Path, header: Header, positions: list[int]) -> Iterator[tuple[int, list[str]]]:
    """Each data row's line number, and its cells at these positions."""
    body = itertools.islice(_lines(path), header.line, None)
    reader = csv.reader(
        ("" if _COMMENT.match(line) else line for line in body),
        delimiter=header.delimiter,
        skipinitialspace=True,
        strict=True,
    )
    width, line, started = len(header.names), header.line, False
    # An unnamed first column is the index that pandas and R write.
    unnamed = [position for position in range(1, width) if not header.names[position]]
    try:
        for row in reader:
            line = header.line + reader.line_num
            row = [cell.strip() for cell in row] + [""] * (width - len(row))
            if any(row[width:]) or any(row[position] for position in unnamed):
                raise ValueError(
                    f"line {line} has a value under no column name: "
                    "name the column or, with decimal commas, separate cells by semicolons"
                )
            cells = [row[position] for position in positions]
            if any(row) and (started or not (any(cells) and all(map(_UNIT.fullmatch, cells)))):
                if header.delimiter == " " and sum(map(bool, row)) < sum(map(bool, header.names)):
                    raise ValueError(
                        f"line {line} has too few cells, and spaces do not show which is empty"
                    )
                started = True
                yield line, cells
    except csv.Error as error:
        raise ValueError(f"after line {line}: check the quotation marks ({error})") from None


def _place(header: Header, line: int, position: int) -> str:
    return f"line {line}, column {header.names[position]!r}"


def _read_numbers(
    path: Path, header: Header, positions: list[int], units: Units, decimal: str | None
) -> tuple[Floats, list[int]]:
    """Read with the one decimal mark that suits every cell."""
    readings, errors = {}, []
    for mark in decimal or ".,":
        try:
            readings[mark] = _read_with(mark, path, header, positions, units)
        except _BadCell as error:
            errors.append(error)
    if not readings:
        raise max(errors, key=lambda error: error.position)
    if len(readings) == 1:
        return next(iter(readings.values()))
    (point, lines), (comma, _) = readings.values()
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
    mark: str, path: Path, header: Header, positions: list[int], units: Units
) -> tuple[Floats, list[int]]:
    read, numbers, lines = number_reader(mark), array("d"), []
    for line, cells in _rows(path, header, positions):
        lines.append(line)
        for position, cell in zip(positions, cells, strict=True):
            value = read(cell)
            if isinstance(value, float):
                numbers.append(value)
            elif value is not None and units.values == "complex":
                numbers.append(abs(value))
            else:
                cause = f"{cell[:40]!r} is not a number with {mark!r} as its decimal mark"
                if value is not None:
                    cause = f"{cell} is complex: pass values='complex' with noise_dbm"
                elif not cell:
                    cause = "the cell is empty (a blocked link is 0, or -inf in dB)"
                raise _BadCell(len(numbers), f"{_place(header, line, position)}: {cause}")
    if not lines:
        raise ValueError(f"there are no rows under the header in line {header.line}")
    return np.frombuffer(numbers).reshape(len(lines), -1), lines


def _arrange(labels: dict[str, Floats], lines: list[int]) -> Ints:
    """The rows' indices in shape (drops, subcarriers), sorted by their labels."""
    for name, values in labels.items():
        # Longer numbers are rounded, so that two drops could become one.
        for row in np.flatnonzero(~(abs(values) < 1e15))[:1]:
            raise ValueError(
                f"line {lines[row]}: the {name} is {values[row]}: use numbers of up to 15 digits"
            )
    drop = labels.get("drop", np.zeros(len(lines)))
    subcarrier = labels.get("subcarrier", np.arange(len(lines)))
    drops, counts = np.unique(drop, return_counts=True)
    for odd in np.flatnonzero(counts != counts[0])[:1]:
        raise ValueError(
            f"drop {drops[odd]:g} has {counts[odd]} rows, and drop {drops[0]:g} has {counts[0]}"
        )
    order = np.lexsort((subcarrier, drop)).reshape(len(drops), -1)
    if "subcarrier" in labels:
        found = subcarrier[order]
        for d, n in np.argwhere(found[:, 1:] == found[:, :-1])[:1]:
            raise ValueError(
                f"lines {lines[order[d, n]]} and {lines[order[d, n + 1]]} are both subcarrier "
                f"{found[d, n]:g}: several drops need a column named drop"
            )
        for d, _ in np.argwhere(found != found[0])[:1]:
            raise ValueError(f"drops {drops[0]:g} and {drops[d]:g} have different subcarriers")
    return order
