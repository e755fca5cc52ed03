"""Channels as a table, with one row per subcarrier."""

import csv
import itertools
import json
import math
import operator
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ccrnoma.files import links, rows, storage
from ccrnoma.files.cells import fault, leading_numbers
from ccrnoma.files.header import COMMENT, NO_SUS, STAMP, WITHIN_LINES, Header, find_header
from ccrnoma.files.links import Links
from ccrnoma.files.reading import Reading
from ccrnoma.files.units import meaning, name_and_unit
from ccrnoma.model.checks import Floats

MAX_TABLE_GAINS = 2**24
_MAX_LINE_LENGTH = 2**20
# Windows' code pages share the signs that occur in numbers, and a title may be garbled freely.
# So two stand for them all: the usual one, and one that has a character for every byte.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "cp1256"]


def read_table(source: Iterator[str], reading: Reading) -> Links:
    top = list(itertools.islice(source, WITHIN_LINES))
    header = find_header(top, reading.columns)
    _heed_the_top(top, header, reading)
    body = itertools.chain(top, source)
    lines, packed, unread, comments = _gather(body, header, reading.rows_per_drop)
    for line, text in comments.items():
        reading.remark(f"line {line}", text)

    def place(row: int, column: int) -> str:
        return f"line {lines[row]}, column {header.names[header.read[column]]!r}"

    numbers = _numbers(packed, header, reading, place)
    values, labels = np.hsplit(numbers, [len(header.gains)])
    gains = reading.gains(values, place)
    labelled = dict(zip(header.labels, labels.T, strict=True))
    order = rows.arrange(labelled, lines, reading.rows_per_drop)
    if reading.rows_per_drop is None:
        for doubt in itertools.chain(
            rows.doubts(header, order, lines, unread),
            () if header.labels else rows.blocks(lines, comments),
            rows.damaged_first_row(top, header) if reading.columns else (),
            () if reading.ours else rows.unlabelled_summary(values, lines[-1]),
        ):
            raise ValueError(
                f"{doubt}. If the rows are right, pass rows_per_drop={order.shape[1]}, "
                "or less if drops follow one another"
            )
    counts = [len(found) for found in header.columns.values()]
    links.check_size(order.shape[0], order.shape[1], counts[1], counts[3])
    return dict(zip(header.columns, np.dsplit(gains[order], np.cumsum(counts)[:-1]), strict=True))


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
        raise ValueError(f"the gains are over a table's limit of {MAX_TABLE_GAINS:,}: use .npz")


def _encoding(data: bytes) -> str:
    detect = storage.library("charset_normalizer").from_bytes
    text = detect(data, cp_isolation=_ENCODINGS, threshold=np.inf).best()
    if text is None or data.startswith(b"PK\x03\x04"):
        raise ValueError("this is not text: if it is a workbook, name it .xlsx or save it as CSV")
    return text.encoding


def text_lines(path: Path) -> Iterator[str]:
    with path.open(encoding=_encoding(path.read_bytes())) as stream:
        while line := stream.readline(_MAX_LINE_LENGTH):
            if len(line) == _MAX_LINE_LENGTH:
                raise ValueError(f"a line is over the limit of {_MAX_LINE_LENGTH:,} characters")
            yield line.removeprefix("\N{BYTE ORDER MARK}")


def _heed_the_top(top: list[str], header: Header, reading: Reading) -> None:
    """Show the reading all that is said about the numbers: in names, units rows and titles."""
    names = [header.names[position] for position in header.gains]
    bare_names, units = zip(*map(name_and_unit, names), strict=True)
    in_db = [meaning(unit) == "db" for unit in units]
    if any(in_db) and not all(in_db):
        raise ValueError(
            f"column {names[in_db.index(True)]!r} is in dB and "
            f"{names[in_db.index(False)]!r} is not: use one unit throughout"
        )
    for name, unit in zip(names, units, strict=True):
        reading.unit(f"column {name!r}", unit)
    reading.names([] if reading.columns else bare_names)
    for number, line in enumerate(top, 1):
        reading.ours |= STAMP in line
        if number in header.unit_rows:
            for unit in header.unit_rows[number]:
                reading.unit(f"line {number}", unit)
        elif number != header.line or reading.columns:
            reading.remark(f"line {number}", line)
        elif 0 in header.others:  # an index may be named after what the table holds
            reading.remark(f"line {number}", header.names[0])


def _gather(
    source: Iterable[str], header: Header, rows_per_drop: int | None
) -> tuple[list[int], list[str], dict[int, list[str]], dict[int, str]]:
    """The rows' line numbers and cells to read, the other cells that matter, and the comments.

    Too large a table is refused as soon as that shows, before any number is parsed.
    """
    lines: list[int] = []
    packed: list[str] = []  # a text for each cell would take three times the memory
    unread: dict[int, list[str]] = {position: [] for position in rows.telling_columns(header)}
    to_read = operator.itemgetter(*header.read)
    comments: dict[int, str] = {}
    sizes: Counter[object] = Counter()
    for line, row in _rows(source, header, comments):
        drop: object = len(lines) // rows_per_drop if rows_per_drop else 0
        if "drop" in header.labels:
            drop = row[header.labels["drop"]]
        sizes[drop] += 1
        lines.append(line)
        links.check_size(len(sizes), sizes[drop], 0, 0)
        _check_gains(len(lines) * len(header.gains))
        packed.append(json.dumps(to_read(row)))
        for position, column in unread.items():
            column.append(row[position])
    if not lines:
        raise ValueError(f"there are no rows under the header in line {header.line}")
    return lines, packed, unread, comments


def _rows(
    source: Iterable[str], header: Header, comments: dict[int, str]
) -> Iterator[tuple[int, list[str]]]:
    """Each data row's line number and cells. The comments among them are added to ``comments``."""

    def data(number: int, text: str) -> str:
        if number <= header.line or number in header.unit_rows:
            return ""
        if COMMENT.match(text):
            comments[number] = text
        return "" if number in comments else text

    body = itertools.starmap(data, enumerate(source, 1))
    reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    width, line, known = len(header.names), header.line, {*header.read, *header.others}
    try:
        for row in reader:
            line, row = reader.line_num, [cell.strip() for cell in row]
            filled = {position for position, cell in enumerate(row) if cell}
            for stray in sorted(filled - known):
                hint = " or, with decimal commas, separate cells by semicolons"
                raise ValueError(
                    f"line {line} has a value under no column name, {row[stray][:40]!r} in cell "
                    f"{stray + 1}: name the column" + hint * (header.delimiter == ",")
                )
            if filled and filled != known and header.delimiter == " ":
                raise ValueError(f"line {line} has too few cells, and spaces do not show which")
            if filled:
                yield line, row + [""] * (width - len(row))
    except csv.Error as error:
        raise ValueError(f"after line {line}: check the quotation marks ({error})") from None


def _numbers(
    packed: list[str], header: Header, reading: Reading, place: Callable[[int, int], str]
) -> Floats:
    """Read with the one decimal mark that suits every cell."""
    shape = len(packed), len(header.read)
    marks = reading.decimal or (",." if header.delimiter == ";" else ".,")  # the usual one first
    parsed = {}
    for mark in marks:
        cells = itertools.chain.from_iterable(map(json.loads, packed))
        parsed[mark] = leading_numbers(cells, mark, reading.values == "complex")
    fits = [found.reshape(shape) for found in parsed.values() if len(found) == math.prod(shape)]
    if not fits:
        count, mark = max((len(found), mark) for mark, found in parsed.items())
        row, column = divmod(count, shape[1])
        cause = fault(json.loads(packed[row])[column], mark, is_gain=column < len(header.gains))
        raise ValueError(f"{place(row, column)}: {cause}")
    # Both fit only if every mark has three digits after it. Trust the mark that the separator
    # implies, as long as that makes it a decimal mark, which gives the smaller number.
    usual, other = fits[0], fits[-1]
    for row, column in np.argwhere(abs(usual) > abs(other))[:1]:
        raise ValueError(
            f"{place(row, column)} could be {other[row, column]:g} or {usual[row, column]:g}: "
            "pass decimal='.' or decimal=','"
        )
    return usual
