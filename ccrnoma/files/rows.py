"""Decide which drop and subcarrier each row of a table is, and find any sign that it is not."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ccrnoma.files.header import COMMENT, Header, header_line, split
from ccrnoma.files.links import plain
from ccrnoma.model.checks import Floats, Ints

_DROPS = "drop|trial|run|reali[sz]ation|snapshot|seed|packet|frame|iteration"
_USERS = "user|ue|pu|su"
_COUNTERS = r"|n|k|i|j|sc|tone|carrier|f|freq\w*|sample|row|unnamed\d+|level\d"
_NUMBERED = "(s|index|idx|id|number|no)?"
_BLOCK = re.compile(rf"\W*({_DROPS}|sample|{_USERS})[\W_]*{_NUMBERED}\W*\d", re.I)
_SUMMARY = re.compile(r"(grand)?total|sum|mean|average|avg|median|std|min|max|count|all")
_NUMBER = re.compile(r"(?:(?<!\w)[-+−])?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?", re.I)
_MAX_TELLING_COLUMNS = 16
_LAYOUT = "several drops need a column named drop, and each user needs columns of its own"


def arrange(labels: dict[str, Floats], lines: list[int], rows_per_drop: int | None) -> Ints:
    """The rows' indices in shape (drops, subcarriers), sorted by their labels."""
    for name, values in labels.items():
        # Longer numbers are rounded, so that two drops could become one.
        for row in np.flatnonzero(~(abs(values) < 1e15))[:1]:
            raise ValueError(
                f"line {lines[row]}: the {name} is {values[row]}: use numbers of up to 15 digits"
            )
    drop = labels.get("drop", np.arange(len(lines)) // (rows_per_drop or len(lines)))
    subcarrier = labels.get("subcarrier", np.arange(len(lines)))
    drops, counts = np.unique(drop, return_counts=True)
    for odd in np.flatnonzero(counts != (rows_per_drop or counts[0]))[:1]:
        other = f"drop {drops[0]:g} has {counts[0]}"
        other = f"rows_per_drop is {rows_per_drop}" if rows_per_drop else other
        raise ValueError(f"drop {drops[odd]:g} has {counts[odd]} rows, and {other}")
    order = np.lexsort((subcarrier, drop)).reshape(len(drops), -1)
    if "subcarrier" in labels:
        found = subcarrier[order]
        for d, n in np.argwhere(found[:, 1:] == found[:, :-1])[:1]:
            stacked = ". If drops follow one another, pass rows_per_drop" * ("drop" not in labels)
            raise ValueError(
                f"lines {lines[order[d, n]]} and {lines[order[d, n + 1]]} are both subcarrier "
                f"{found[d, n]:g}: {_LAYOUT}{stacked}"
            )
        for d, _ in np.argwhere(found != found[0])[:1]:
            raise ValueError(f"drops {drops[0]:g} and {drops[d]:g} have different subcarriers")
    return order


def telling_columns(header: Header) -> list[int]:
    """The unread columns whose cells could show that the rows are not what they seem."""
    others = [p for p in header.others if not header.names[p] or "subcarrier" not in header.labels]
    others.sort(key=lambda p: not _is_named(header.names[p], f"{_COUNTERS}|{_DROPS}|{_USERS}"))
    return others[:_MAX_TELLING_COLUMNS]


def doubts(
    header: Header, order: Ints, lines: list[int], unread: dict[int, list[str]]
) -> Iterator[str]:
    """Each sign that a row is no subcarrier, or that what is read as one drop is several."""
    for position, cells in unread.items():
        yield from _odd_rows(header, header.names[position], cells, lines)
        for drop in [] if "subcarrier" in header.labels else order.tolist():
            yield from _repeats(header, header.names[position], {lines[r]: cells[r] for r in drop})


def damaged_first_row(top: list[str], header: Header) -> Iterator[str]:
    """With no header, such a row would pass for a title."""
    for number, line in enumerate(top[: header.line], 1):
        several = sum(map(bool, split(line, header.delimiter))) > 1
        if several and 2 * sum(map(str.isdigit, line)) > len(line) and not COMMENT.match(line):
            yield f"line {number} is taken for a title, but may be a row: correct it"


def unlabelled_summary(gains: Floats, line: int) -> Iterator[str]:
    """A last row that sums up the others is known by its values, even when they are rounded."""
    above, last = gains[:-1], gains[-1]
    if len(above) >= 3 and (abs(gains) < 1e100).all() and (above != above[0]).any():
        for name, summary in (("mean", above.mean(axis=0)), ("sum", above.sum(axis=0))):
            if np.isclose(last, summary, rtol=1e-12, atol=0.01 * above.std(axis=0)).all():
                yield f"line {line} is the {name} of the rows above: remove it"


def _is_named(name: str, words: str) -> bool:
    return bool(re.fullmatch(f"({words}){_NUMBERED}", plain(name)))


def _odd_rows(header: Header, name: str, cells: list[str], lines: list[int]) -> Iterator[str]:
    """A row that is labelled unlike the others, such as a mean, may be no subcarrier."""
    form_of = {label: _NUMBER.sub("0", label).replace("-", "") for label in set(cells)}
    usual = Counter(map(form_of.__getitem__, cells)).most_common(1)[0][0]
    numbered = _is_named(name, _COUNTERS) and (usual == "" or "0" in usual)
    ends = (lines[0], lines[-1]) if numbered and "subcarrier" not in header.labels else ()
    summaries = {label for label in form_of if _SUMMARY.fullmatch(plain(label))}
    if name and len(form_of) == 1:
        return  # a setting, such as a detector's "max"
    for label, line in zip(cells, lines, strict=True):
        if label in summaries or (line in ends and form_of[label] != usual):
            yield f"line {line}: the row labelled {label[:40]!r} may be no subcarrier: remove it"


def _repeats(header: Header, name: str, cells: dict[int, str]) -> Iterator[str]:
    """Within one drop, a column may show that the rows count several drops or users."""
    counts, what = Counter(cells.values()), f"column {name!r}" if name else "the index"
    # Beside the columns of several users, a user is more likely a result than a key.
    users = f"|{_USERS}" * all(len(found) <= 1 for found in header.columns.values())
    if 1 < len(counts) < len(cells) and (
        len(set(counts.values())) == 1 or _is_named(name, _COUNTERS)
    ):
        label = next(cell for cell, count in counts.items() if count > 1)
        first, second, *_ = (line for line, cell in cells.items() if cell == label)
        yield f"{what} repeats ({label[:40]!r} in lines {first} and {second}): {_LAYOUT}"
    if len(counts) > 1 and _is_named(name, _DROPS + users):
        yield f"{what} changes from row to row: {_LAYOUT}"


def blocks(lines: list[int], comments: dict[int, str]) -> Iterator[str]:
    """With no labels, only comments and empty rows show where a drop ends."""
    for line, text in comments.items():
        if lines[0] < line < lines[-1] and (_BLOCK.match(text) or header_line([text])):
            yield f"line {line}, {text.strip()[:40]!r}, starts another block of rows: {_LAYOUT}"
    sizes = np.diff([0, *np.flatnonzero(np.diff(lines) > 1) + 1, len(lines)])
    if len(sizes) > 1 and sizes.min() == sizes.max() > 1:
        yield f"comments or empty rows part {len(sizes)} blocks of {sizes[0]} rows: {_LAYOUT}"
