"""Find a table's header row, and what each of its columns holds."""

import csv
import difflib
import re

import numpy as np

from ccrnoma.files import links, storage
from ccrnoma.files.cells import NO_RESULT, any_number
from ccrnoma.files.links import PAPER_NAMES, plain
from ccrnoma.files.units import meaning, name_and_unit

STAMP = "# ccrnoma channels format"
NO_SUS = "# no SUs"
LABELS = ("drop", "subcarrier")
WITHIN_LINES = 100
COMMENT = re.compile(r"[#%]+\s|#[A-Z]?[a-z]|```")  # a row that starts with #N/A is no comment

_CONTENT = re.compile(r'[^\s,;|"]')
_CODE = {plain(link): link for link in PAPER_NAMES}
_PAPER = {plain(symbol): link for link, symbol in PAPER_NAMES.items()}
# Such as G_2 beside relay_su_1, or H_1_imag.
_PART_OF_A_LINK = re.compile(
    r"(?:[FHG]|(?i:[ps]u))[ _]?\d+|(?i:(?:f_?st|[fhg])[ _\d]*(?:im|imag|phase|angle))"
)


class Header:
    """What each column holds. With no header, ``line`` is the one above the first row."""

    def __init__(self, line: int, delimiter: str, names: list[str], no_sus: bool) -> None:
        self.line, self.delimiter, self.names = line, delimiter, names
        self.labels = _labels(names)  # the positions of the drop and subcarrier columns, if any
        self.columns = _columns(names, no_sus)  # each link's positions, in the order of its users
        self.gains = [position for found in self.columns.values() for position in found]
        self.read = [*self.gains, *self.labels.values()]
        # The others are the index, which is unnamed and comes first, and the unknown columns.
        first = next(position for position, name in enumerate(names) if name)
        unread = sorted(set(range(len(names))) - set(self.read))
        self.others = [position for position in unread if position < first or names[position]]
        _check_others([names[position] for position in self.others])
        self.unit_rows: dict[int, list[str]] = {}  # the gains' units, by line


def find_header(top: list[str], given: list[str] | None) -> Header:
    """The layout of a table with these first lines, and with the names that the caller gave."""
    for line in top:
        if match := re.search(rf"{STAMP} (\d+)", line):
            storage.check_version(int(match[1]), links.FORMAT_VERSION)
    found = header_line(top)
    if given is not None:
        if found and _names_every_link(found[2]):
            raise ValueError(f"line {found[0]} names the columns already: do not name them again")
        return Header(*_above_the_numbers(top, len(given)), given, no_sus=True)
    if not found:
        raise ValueError(
            f"no header in the first {len(top)} lines: put the names feeder, direct_1…, "
            "relay_pu_1…, relay_su_1… above the columns, or give them in the file's order, "
            "as in columns='feeder,direct_1,relay_pu_1,relay_su_1'"
        )
    number, delimiter, names = found
    for above, line in enumerate(top[: number - 1], 1):
        if re.fullmatch(r"(?:[-+.\deE]+[,;|\s]+){4,}", line.lstrip()):
            raise ValueError(f"line {above} is a row of numbers above the header in line {number}")
    no_sus = any(plain(line) == plain(NO_SUS) for line in top[:number])
    below = _filled_lines(top, number)
    delimiter = _delimiter_of_rows(below, delimiter, len(_filled(names)))
    # pandas' to_string puts the name of an index on a line of its own.
    is_named = delimiter == " " and below.get(number + 1, "").strip().isidentifier()
    index = below.pop(number + 1).strip() if is_named else ""
    try:
        header = Header(number, delimiter, names, no_sus)
    except ValueError as error:
        raise ValueError(f"line {number}: {error}") from None
    unit_rows = _unit_rows(below, header)
    rows = [line for at, line in below.items() if at not in unit_rows]
    if _has_row_names(rows[:3], header, top[number - 1]):
        header = Header(number, delimiter, [index, *names], no_sus)
        unit_rows |= {number + 1: []} if index else {}
    header.unit_rows = unit_rows
    return header


def header_line(top: list[str]) -> tuple[int, str, list[str]] | None:
    """The number, delimiter and cells of the line that names the most links."""
    best, most = None, 1
    for number, line in enumerate(top, 1):
        for delimiter in ",;\t " if "(|" in line else ",;\t| ":  # not the bars of (|h|)
            names = split(line.lstrip("#% "), delimiter)  # numpy.savetxt comments its header
            count = sum(any(_link(name, style) for style in (_CODE, _PAPER)) for name in names)
            if count > most:
                best, most = (number, delimiter, names), count
    return best


def split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    # Far too many cells for a header: leave enough of them to be refused as such.
    return [cell.strip() for cell in cells[: 10 * links.MAX_USERS]]


def _filled_lines(top: list[str], after: int) -> dict[int, str]:
    """The lines that are neither comments nor empty rows, by number."""
    lines = enumerate(top[after:], after + 1)
    return {n: line for n, line in lines if _CONTENT.search(line) and not COMMENT.match(line)}


def _unit_rows(below: dict[int, str], header: Header) -> dict[int, list[str]]:
    rows = {}
    for number, line in below.items():
        cells = split(line, header.delimiter) + [""] * len(header.names)
        units = [cells[position] for position in header.gains]
        if _count_numbers(cells) or not any(units) or not all(map(meaning, units)):
            break
        rows[number] = units
    return rows


def _count_numbers(cells: list[str]) -> int:
    return sum(cell == NO_RESULT or any_number(cell) is not None for cell in cells)


def _filled(cells: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    return cells[: max((position + 1 for position, cell in enumerate(cells) if cell), default=0)]


def _delimiter_of_rows(below: dict[int, str], of_header: str, width: int) -> str:
    """numpy.savetxt writes the header as it was typed, whatever separates the numbers."""
    row = next((line for line in below.values() if re.search(r"\d", line)), "")
    for delimiter in of_header + ";\t|, ":
        cells = _filled(split(row, delimiter))
        if _count_numbers(cells) == len(cells) >= width:
            return delimiter
    return of_header


def _above_the_numbers(top: list[str], width: int) -> tuple[int, str]:
    """For a table with no header: how many lines precede its first row, and its delimiter."""
    for number, line in _filled_lines(top, 0).items():
        delimiter = max(";\t|, ", key=lambda mark: _count_numbers(split(line, mark)))
        cells = _filled(split(line, delimiter))
        numbers = _count_numbers(cells)
        full = numbers and len(cells) == width and delimiter != " "  # with cells such as NA
        if not (full or 2 * numbers > sum(map(bool, cells))):
            continue
        if [cell for cell in cells if cell] == [str(n) for n in range(width - (not cells[0]))]:
            raise ValueError(
                f"line {number} counts from 0, as pandas numbers its columns: "
                "remove the line or, if it holds gains, write its 0 as 0.0"
            )
        if len(cells) != width:
            raise ValueError(f"line {number} has {len(cells)} cells, for {width} column names")
        return number - 1, delimiter
    raise ValueError(f"no row of numbers in the first {len(top)} lines")


def _has_row_names(lines: list[str], header: Header, heading: str) -> bool:
    """R and pandas' to_string begin each row with its name, and leave no gap in the header.

    A last column without a name, or a decimal comma, also adds a cell. So ask for a second sign.
    """
    rows = [_filled(split(line, header.delimiter)) for line in lines]
    if not rows or any(len(row) != len(_filled(header.names)) + 1 for row in rows):
        return False

    def counts(position: int, steps: set[int]) -> bool:
        cells = [row[position] for row in rows]
        if not all(re.fullmatch("[0-9]{1,9}", cell) for cell in cells):
            return False
        evident = len(rows) == 3 or cells[0] in ("0", "1")
        return evident and set(np.diff([int(cell) for cell in cells])) <= steps

    quoted = lines[0].startswith('"') and lines[0].count('"') < 2 * len(rows[0])
    words = not _count_numbers([row[0] for row in rows])
    indented = header.delimiter == heading[0] == " " and lines[0][0] != " "
    if indented or (quoted and counts(0, {1})) or ((quoted or words) and 0 not in header.others):
        return True
    # A subcarrier column counts too, so that one must be found again in the second cells.
    return (
        counts(0, {1})
        and (0 in header.gains or counts(1, {0, 1}))
        and (len(rows) > 1 or header.delimiter != ",")
    )


def _link(name: str, style: dict[str, str]) -> tuple[str, int] | None:
    """The link and the user that a column's name means."""
    if name[:1].isdigit() or len(name) > 100:
        return None
    match = re.fullmatch(r"(\D+)(\d*)\W*", name_and_unit(name)[0])
    link = match and style.get(plain(match[1]))
    return (link, int(match[2] or 1)) if match and link else None


def _names_every_link(names: list[str]) -> bool:
    found = (_link(name, style) for name in names for style in (_CODE, _PAPER))
    return {link for link, _ in filter(None, found)} >= {"feeder", "direct", "relay_pu"}


def _labels(names: list[str]) -> dict[str, int]:
    labels: dict[str, int] = {}
    for position, name in enumerate(names):
        label = re.sub(r"(s|index|idx|id|number|no)$", "", plain(name))
        if label in LABELS and labels.setdefault(label, position) != position:
            raise ValueError(f"there are two {label} columns")
    return labels


def _columns(names: list[str], no_sus: bool) -> dict[str, list[int]]:
    users: dict[str, dict[int, int]] = {link: {} for link in PAPER_NAMES}
    for style in (_CODE, _PAPER):
        # Beside direct_1, a column f is more likely a frequency than the paper's F.
        unnamed = {link for link in users if not users[link]}
        for position, name in enumerate(names):
            link, user = _link(name, style) or ("", 0)
            if link in unnamed and users[link].setdefault(user, position) != position:
                raise ValueError(f"columns {names[users[link][user]]!r} and {name!r} are the same")
    feeder = users.pop("feeder")
    if len(feeder) != 1:
        raise ValueError(f"column feeder is {'repeated' if feeder else 'missing'}")
    first = 0 if any(0 in found for found in users.values()) else 1
    n_pus = max([first, *users["direct"], *users["relay_pu"]]) + 1 - first
    n_sus = max([first - no_sus, *users["relay_su"]]) + 1 - first
    links.check_size(1, 1, n_pus, n_sus)
    columns = {"feeder": list(feeder.values())}
    for link, found in users.items():
        wanted = range(first, first + (n_sus if link == "relay_su" else n_pus))
        if missing := [user for user in wanted if user not in found]:
            hint = f": if there is no SU, put the line '{NO_SUS}' above the header"
            hint = hint if link == "relay_su" and not found else ""
            raise ValueError(f"column {link}_{missing[0]} is missing{hint}")
        columns[link] = [found[user] for user in wanted]
    return columns


def _check_others(others: list[str]) -> None:
    """Ignoring a misspelt column would lose a user, or merge drops."""
    for name in others:
        stem = re.sub(r"\d+", "", plain(name))
        if near := difflib.get_close_matches(stem, [*_CODE, *LABELS], n=1, cutoff=0.8):
            meant = _CODE.get(near[0], near[0])
            raise ValueError(f"column {name!r} looks like a {meant} column: correct or remove it")
        if _PART_OF_A_LINK.fullmatch(name):
            raise ValueError(f"column {name!r} looks like a link's column: rename or remove it")
