"""Find a table's header row, and what each of its columns holds."""

import csv
import difflib
import re
from dataclasses import dataclass

from ccrnoma.files import links, storage
from ccrnoma.files.links import PAPER_NAMES, plain

STAMP = "# ccrnoma channels format"
NO_SUS = "# no SUs"
LABELS = ("drop", "subcarrier")

_CODE = {plain(link): link for link in PAPER_NAMES}
_PAPER = {plain(symbol): link for link, symbol in PAPER_NAMES.items()}
_UNIT = re.compile(r"\s*[(\[][^\W\d][^()\[\]]*[)\]]\s*$|\s*[(\[]1/W[)\]]\s*$|[ _]dB\s*$", re.I)


@dataclass(frozen=True)
class Header:
    line: int  # counted from 1
    delimiter: str
    names: list[str]
    labels: dict[str, int]  # the positions of the drop and subcarrier columns, if any
    columns: dict[str, list[int]]  # each link's positions, in the order of its users


def find_header(lines: list[str]) -> Header:
    """The header is the line that names the most links; those above it are titles."""
    for line in lines:
        if match := re.search(rf"{STAMP} (\d+)", line):
            storage.check_version(int(match[1]), links.FORMAT_VERSION)
    best: tuple[int, int, str, list[str]] = (0, 0, "", [])
    for number, line in enumerate(lines, 1):
        for delimiter in ",;\t| ":
            names = _split(line, delimiter)
            count = sum(any(_link(name, style) for style in (_CODE, _PAPER)) for name in names)
            if count > best[0]:
                best = count, number, delimiter, names
    count, number, delimiter, names = best
    if count < 2:
        raise ValueError(
            f"no header in the first {len(lines)} lines: a table has one row per subcarrier, "
            "under the names feeder, direct_1…, relay_pu_1…, relay_su_1…"
        )
    for above, line in enumerate(lines[: number - 1], 1):
        if re.fullmatch(r"(?:[-+.\deE]+[,;|\s]+){4,}", line.lstrip()):
            raise ValueError(f"line {above} is a row of numbers above the header in line {number}")
    no_sus = any(plain(line) == plain(NO_SUS) for line in lines[:number])
    try:
        labels, columns = _labels(names), _columns(names, no_sus)
        _check_others(names, {*labels.values(), *(i for c in columns.values() for i in c)})
    except ValueError as error:
        raise ValueError(f"line {number}: {error}") from None
    return Header(number, delimiter, names, labels, columns)


def _split(line: str, delimiter: str) -> list[str]:
    text = line.lstrip("#% ")  # numpy.savetxt writes its header as a comment
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    # Far too many cells for a header: leave enough of them to be refused as such.
    return [cell.strip() for cell in cells[: 10 * links.MAX_USERS]]


def _link(name: str, style: dict[str, str]) -> tuple[str, int] | None:
    """The link and the user that a column's name means."""
    if name[:1].isdigit() or len(name) > 100:
        return None
    match = re.fullmatch(r"(\D+)(\d*)\W*", _UNIT.sub("", name))
    link = match and style.get(plain(match[1]))
    return (link, int(match[2] or 1)) if match and link else None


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


def _check_others(names: list[str], used: set[int]) -> None:
    """Ignoring a misspelt column would lose a user, or merge drops."""
    others = [name for position, name in enumerate(names) if name and position not in used]
    for name in others:
        stem = re.sub(r"\d+", "", plain(name))
        if near := difflib.get_close_matches(stem, [*_CODE, *LABELS], n=1, cutoff=0.8):
            meant = _CODE.get(near[0], near[0])
            raise ValueError(f"column {name!r} looks like a {meant} column: correct or remove it")
    if others:
        links.warn(f"these columns are ignored: {', '.join(map(repr, others))}")
