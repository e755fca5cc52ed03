"""Decide which drop and subcarrier each row of a table is, and heed any sign that it is not."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ccrnoma._checks import Floats, Ints
from ccrnoma.files.cells import any_number
from ccrnoma.files.header import COMMENT, Header, header_line
from ccrnoma.files.links import plain
from ccrnoma.files.reading import Reading

_LAYOUT = "several drops need a column named drop, and each user needs columns of its own"
_ONE_DROP = "If the rows are one drop, number them in a column named subcarrier"
_DROPS = "drop|trial|run|reali[sz]ation|snapshot|seed|packet|frame|sample|iteration"
_USERS = "user|ue|pu|su"
_SUBCARRIERS = r"|n|k|i|sc|tone|carrier|f|freq\w*|row|unnamed\d+|level\d"
_NUMBERED = "(s|index|idx|id|number|no)?"
_BLOCK = re.compile(rf"\W*({_DROPS}|{_USERS})[\W_]*{_NUMBERED}\W*\d", re.I)
_SUMMARY = re.compile(r"(grand)?total|sum|mean|average|avg|median|std|min|max|count|all")
_NUMBER = re.compile(r"(?:(?<!\w)[-+−])?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?", re.I)
_MAX_TELLING_COLUMNS = 16


def telling_columns(header: Header) -> list[int]:
    """The unread columns whose cells could show that the rows are not what they seem."""
    others = [p for p in header.others if not header.names[p] or "subcarrier" not in header.labels]
    return sorted(others, key=lambda p: not _is_key(header, p))[:_MAX_TELLING_COLUMNS]


def arrange(
    header: Header,
    numbers: Floats,
    lines: list[int],
    unread: dict[int, tuple[str, ...]],
    asides: dict[int, str],
    reading: Reading,
) -> Ints:
    """The rows' indices in shape (drops, subcarriers). ``numbers`` ends with the labels."""
    n_links = len(header.gains)
    index = [
        cells for position, cells in unread.items() if not header.names[position] and any(cells)
    ]
    for cells in index:
        _heed_odd_rows(cells, lines, "subcarrier" in header.labels, reading)
    order = _sorted(dict(zip(header.labels, numbers[:, n_links:].T, strict=True)), lines)
    if ignored := [header.names[position] for position in header.others if header.names[position]]:
        reading.doubt(f"these columns are ignored: {', '.join(map(repr, ignored))}")
    if not header.labels:
        _heed_gaps(lines, asides, bool(index), reading)
    if "subcarrier" not in header.labels and unread:
        last = None
        for drop in order.tolist():
            cells_of = {p: [cells[row] for row in drop] for p, cells in unread.items()}
            if cells_of != last:
                _heed_repeats(header, cells_of, [lines[row] for row in drop], reading)
            last = cells_of
    _heed_last_row(numbers[:, :n_links], lines[-1], reading)
    return order


def _sorted(labels: dict[str, Floats], lines: list[int]) -> Ints:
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
                f"{found[d, n]:g}: {_LAYOUT}"
            )
        for d, _ in np.argwhere(found != found[0])[:1]:
            raise ValueError(f"drops {drops[0]:g} and {drops[d]:g} have different subcarriers")
    return order


def _is_key(header: Header, position: int) -> bool:
    """Whether a column's name, or its lack of one, says that it tells the rows apart."""
    # Beside the columns of several users, a user is more likely a result than a key.
    users = f"|{_USERS}|j" * all(len(found) <= 1 for found in header.columns.values())
    pattern = f"({_SUBCARRIERS}|{_DROPS}{users}){_NUMBERED}"
    return bool(re.fullmatch(pattern, plain(header.names[position])))


def _heed_odd_rows(
    index: Sequence[str], lines: list[int], numbered: bool, reading: Reading
) -> None:
    """A row that is labelled unlike the others, such as a mean, may be no subcarrier."""
    form_of = {label: _NUMBER.sub("0", label).replace("-", "") for label in set(index)}
    usual = Counter(map(form_of.__getitem__, index)).most_common(1)[0][0]
    for label, line in zip(index, lines, strict=True):
        odd = form_of[label] != usual and (usual == "" or "0" in usual) and not numbered
        summary = form_of[label] != "0" and _SUMMARY.fullmatch(plain(label))
        if odd or summary:
            row = f"line {line}: the row labelled {label[:40]!r} does not look like a subcarrier"
            if summary or line in (lines[0], lines[-1]):
                raise ValueError(f"{row}: remove it, or label it like the others")
            reading.doubt(f"{row}, but is read as one", "index")


def _heed_repeats(
    header: Header, unread: dict[int, list[str]], lines: list[int], reading: Reading
) -> None:
    """Within one drop, a column that repeats may count the rows of several drops or users."""
    regular = {}
    for position, cells in unread.items():
        name, counts = header.names[position], Counter(cells)
        what = f"column {name!r}" if name else "the index"
        if 1 < len(counts) < len(cells):
            label = next(cell for cell in cells if counts[cell] > 1)
            first, second, *_ = (n for n, cell in zip(lines, cells, strict=True) if cell == label)
            repeats = f"{what} repeats ({label[:40]!r} in lines {first} and {second})"
            if _is_key(header, position):
                raise ValueError(f"{repeats}: {_LAYOUT}. {_ONE_DROP}")
            if len(set(counts.values())) == 1:
                regular[name] = cells
                reading.doubt(f"{repeats}, but the rows are read as one drop: {_LAYOUT}", "repeats")
        elif not name and any(cells) and not _ascends(cells):
            reading.doubt(
                "the index does not count upwards, and is ignored: the rows are read as "
                "subcarriers, in the file's order. To sort by it, name it subcarrier",
                "index",
            )
    for (one, these), (other, those) in itertools.combinations(regular.items(), 2):
        pairs = set(zip(these, those, strict=True))
        if len(set(these)) * len(set(those)) == len(pairs) == len(lines):
            raise ValueError(
                f"there is a row for each pair of {one!r} and {other!r}: {_LAYOUT}. {_ONE_DROP}"
            )


def _ascends(labels: list[str]) -> bool:
    found = [_NUMBER.findall(label) for label in labels]
    if any(len(numbers) != 1 for numbers in found):
        return False
    return bool((np.diff([(any_number(numbers[0]) or 0).real for numbers in found]) > 0).all())


def _heed_gaps(lines: list[int], asides: dict[int, str], indexed: bool, reading: Reading) -> None:
    """With no labels, only comments and empty rows show where a drop ends or a row is missing."""
    between = {line: text.strip(" \r\n") for line, text in asides.items() if line < lines[-1]}
    comments = [line for line in between if COMMENT.match(asides[line])]
    for line in comments:
        if _BLOCK.match(between[line]) or header_line([between[line]]):
            raise ValueError(
                f"line {line}, {between[line][:40]!r}, starts another block of rows: "
                f"{_LAYOUT}. {_ONE_DROP}"
            )
    empty = [line for line, text in between.items() if re.fullmatch(r'[,;|"\s]+', text)]
    ends = np.flatnonzero(np.diff(lines) > 1) + 1
    sizes = np.diff([0, *ends, len(lines)])
    if between and len(set(sizes)) == 1 < len(sizes) and (comments or sizes[0] > 1):
        reading.doubt(
            f"from line {min(between)} on, comments or empty rows part {len(sizes)} blocks of "
            f"equal size, which are read as one drop: several drops need a column named drop"
        )
    elif empty and not indexed:
        reading.doubt(f"line {empty[0]} has only empty cells, and is not counted as a subcarrier")


def _heed_last_row(gains: Floats, line: int, reading: Reading) -> None:
    """A summary that has lost its label is known by its values, even when they are rounded."""
    above, last = gains[:-1], gains[-1]
    if len(above) < 3 or not (abs(gains) < 1e100).all() or (above == above[0]).all():
        return
    for name, summary in (("mean", above.mean(axis=0)), ("sum", above.sum(axis=0))):
        if np.isclose(last, summary, rtol=1e-12, atol=0.01 * above.std(axis=0)).all():
            reading.doubt(
                f"line {line} is the {name} of the rows above, but is read as a subcarrier"
            )
