"""Load and save channels, one drop or many, in the format that the file's name implies."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ccrnoma.files import archives, links, storage, tables, workbooks
from ccrnoma.files.reading import Reading
from ccrnoma.files.storage import PathLike
from ccrnoma.model.channels import Channels

_ARCHIVES = (".npz", ".mat")
_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_SUFFIXES = (*_ARCHIVES, *_DELIMITERS)
_WORKBOOK = ".xlsx"  # is read, but not written
_TABLES = (*_DELIMITERS, _WORKBOOK)


def load_channels(
    path: PathLike,
    *,
    values: str | None = None,
    noise_dbm: float | None = None,
    axes: str | None = None,
    decimal: str | None = None,
    columns: str | Iterable[str] | None = None,
    sheet: str | None = None,
    rows_per_drop: int | None = None,
) -> Channels:
    """Read one drop from a ``.csv``, ``.tsv``, ``.txt``, ``.xlsx``, ``.npz`` or ``.mat`` file.

    A file is read, or refused with the argument that settles the doubt.

    Args:
        path: A table with one row per subcarrier and the columns ``feeder``, ``direct_1``…,
            ``relay_pu_1``…, ``relay_su_1``…; or four arrays with those names or the paper's
            (``F_ST``, ``F``, ``H``, ``G``).
        values: ``"linear"`` power gains (assumed unless the file shows signs of another unit),
            power gains in ``"db"``, path losses in dB (``"loss-db"``), or ``"complex"`` channel
            coefficients. It overrules whatever the file says.
        noise_dbm: The noise power on one subcarrier, by which the gains are divided. Required
            unless they are linear; 30 (one watt) if they are over noise already.
        axes: For arrays, their order where it is unclear, such as ``"user,subcarrier"``.
        decimal: For a table, its decimal mark where that is unclear: ``"."`` or ``","``.
        columns: For a table with no header, the name of each column in turn, as a list or as
            ``"feeder direct_1 relay_pu_1 relay_su_1"``.
        sheet: For a workbook with several tables, the name of the sheet to read.
        rows_per_drop: For a table whose rows leave a doubt, the number of subcarriers. Unless
            there is a ``drop`` column, each run of this many rows is a drop.

    Raises:
        ValueError: The contents are wrong, unclear or too large. The message names the place.
        OSError: The file cannot be opened.
        ImportError: The library that reads this type of file is missing or broken.
    """
    drops = load_drops(**locals())  # which are just the arguments
    if len(drops) > 1:
        raise ValueError(f"{path}: the file holds {len(drops)} drops: read it with load_drops")
    return drops[0]


def load_drops(
    path: PathLike,
    *,
    values: str | None = None,
    noise_dbm: float | None = None,
    axes: str | None = None,
    decimal: str | None = None,
    columns: str | Iterable[str] | None = None,
    sheet: str | None = None,
    rows_per_drop: int | None = None,
) -> list[Channels]:
    """Read a file of one or more drops. The options are those of ``load_channels``.

    A table needs a ``drop`` column or ``rows_per_drop``. Arrays have the drop as their first
    axis, unless ``axes`` says otherwise, as in MATLAB's usual ``"subcarrier,user,drop"``.
    """
    file = storage.checked_path(path, (*_SUFFIXES, _WORKBOOK))
    suffix = file.suffix.lower()
    for name, given, suffixes, files in (
        ("axes", axes, _ARCHIVES, ".npz and .mat files"),
        ("decimal", decimal, _TABLES, "tables"),
        ("columns", columns, _TABLES, "tables"),
        ("rows_per_drop", rows_per_drop, _TABLES, "tables"),
        ("sheet", sheet, (_WORKBOOK,), "workbooks"),
    ):
        if given is not None and suffix not in suffixes:
            raise ValueError(f"{name} applies to {files}, not to {suffix} files")
    reading = Reading(values, noise_dbm, axes, decimal, columns, sheet, rows_per_drop)
    max_bytes = archives.MAX_ARCHIVE_BYTES if suffix in _ARCHIVES else storage.MAX_TEXT_BYTES
    with storage.reading(file, max_bytes):
        if suffix in _ARCHIVES:
            gains = archives.read_archive(file, reading)
        elif suffix == _WORKBOOK:
            gains = workbooks.read_workbook(file, reading)
        else:
            gains = tables.read_table(tables.text_lines(file), reading)
        reading.check_scale(gains)
    return [
        Channels(feeder=feeder[:, 0], direct=direct, relay_pu=relay_pu, relay_su=relay_su)
        for feeder, direct, relay_pu, relay_su in zip(*gains.values(), strict=True)
    ]


def save_channels(channels: Channels | Iterable[Channels], path: PathLike) -> None:
    """Write one drop, or several of the same size, as linear gains over noise per watt.

    The name's ending picks the format. Every digit is kept, and a file that exists is replaced
    only once the new one is complete.
    """
    file = storage.checked_path(path, _SUFFIXES)
    many = isinstance(channels, Iterable)
    drops: list[Any] = list(channels) if isinstance(channels, Iterable) else [channels]
    if not drops or not all(isinstance(drop, Channels) for drop in drops):
        raise ValueError("channels must be a Channels, such as problem.channels, or a list of them")
    sizes = [(drop.n_subcarriers, drop.n_pus, drop.n_sus) for drop in drops]
    for index, size in enumerate(sizes):
        if size != sizes[0]:
            raise ValueError(f"channels[{index}] is {drops[index]}, but channels[0] is {drops[0]}")
    links.check_size(len(drops), *sizes[0])
    gains = {
        link: np.atleast_3d(np.stack([getattr(drop, link) for drop in drops]))
        for link in links.PAPER_NAMES
    }
    suffix = file.suffix.lower()
    with storage.atomic(file) as draft, draft.open("w+b") as stream:
        if suffix in _ARCHIVES:
            archives.write_archive(stream, gains, suffix, many)
        else:
            tables.write_table(stream, gains, _DELIMITERS[suffix], many)
