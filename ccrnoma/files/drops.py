"""Load and save channels, one drop or many, in the format that the file's name implies."""

import warnings
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from ccrnoma import _checks
from ccrnoma.channels import Channels
from ccrnoma.files import archives, links, storage, tables, workbooks
from ccrnoma.files.header import parse_columns
from ccrnoma.files.orientation import parse_axes
from ccrnoma.files.reading import Reading
from ccrnoma.files.storage import PathLike

_ARCHIVES = (".npz", ".mat")
_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_SUFFIXES = (*_ARCHIVES, *_DELIMITERS)
_WORKBOOK = ".xlsx"  # is read, but not written
_APPLIES_TO = {
    "axes": (_ARCHIVES, ".npz and .mat files"),
    "decimal": ((*_DELIMITERS, _WORKBOOK), "tables"),
    "columns": ((*_DELIMITERS, _WORKBOOK), "tables"),
    "sheet": ((_WORKBOOK,), "workbooks"),
}


def load_channels(
    path: PathLike,
    *,
    values: str | None = None,
    noise_dbm: float | None = None,
    axes: str | None = None,
    decimal: str | None = None,
    columns: str | Iterable[str] | None = None,
    sheet: str | None = None,
) -> Channels:
    """Read one drop from a ``.csv``, ``.tsv``, ``.txt``, ``.xlsx``, ``.npz`` or ``.mat`` file.

    Whatever is not understood, and could change the meaning, gives an error or a warning.

    Args:
        path: A table with one row per subcarrier and the columns ``feeder``, ``direct_1``…,
            ``relay_pu_1``…, ``relay_su_1``…; or four arrays with those names or the paper's
            (``F_ST``, ``F``, ``H``, ``G``).
        values: ``"linear"`` power gains (assumed unless the file shows signs of another unit),
            power gains in ``"db"``, or ``"complex"`` channel coefficients.
        noise_dbm: The noise power on one subcarrier, by which the gains are divided. Required
            with ``"db"`` and ``"complex"``; 30 (one watt) if they are over noise already.
        axes: For arrays, their order where it is unclear, such as ``"user,subcarrier"``.
        decimal: For a table, its decimal mark where that is unclear: ``"."`` or ``","``.
        columns: For a table with no header, the name of each column in turn, as a list or as
            ``"feeder direct_1 relay_pu_1 relay_su_1"``.
        sheet: For a workbook with several tables, the name of the sheet to read.

    Raises:
        ValueError: The contents are wrong, unclear or too large. The message names the place.
        OSError: The file cannot be opened.
        ImportError: The library that reads this type of file is missing or broken.
    """
    gains = _read(path, values, noise_dbm, axes=axes, decimal=decimal, columns=columns, sheet=sheet)
    if (count := len(gains["feeder"])) > 1:
        raise ValueError(f"{path}: the file holds {count} drops: read it with load_drops")
    return _drop(gains, 0)


def load_drops(
    path: PathLike,
    *,
    values: str | None = None,
    noise_dbm: float | None = None,
    axes: str | None = None,
    decimal: str | None = None,
    columns: str | Iterable[str] | None = None,
    sheet: str | None = None,
) -> list[Channels]:
    """Read a file of one or more drops. The options are those of ``load_channels``.

    A table numbers its drops in a ``drop`` column. Arrays have the drop as their first axis,
    unless ``axes`` says otherwise, as in MATLAB's usual ``"subcarrier,user,drop"``.
    """
    gains = _read(path, values, noise_dbm, axes=axes, decimal=decimal, columns=columns, sheet=sheet)
    return [_drop(gains, index) for index in range(len(gains["feeder"]))]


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


def _read(path: PathLike, values: Any, noise_dbm: Any, **layout: Any) -> links.Links:
    file = storage.checked_path(path, (*_SUFFIXES, _WORKBOOK))
    suffix = file.suffix.lower()
    if values is not None:
        values = _checks.choice("values", str(values).lower(), links.VALUES)
    if noise_dbm is not None:
        noise_dbm = _checks.number("noise_dbm", noise_dbm, -300, 300)
    elif values in ("db", "complex"):
        raise ValueError(
            f"values={values!r} needs noise_dbm, the noise power on one subcarrier: "
            "30 (one watt) if the values are over noise already"
        )
    for name, (suffixes, files) in _APPLIES_TO.items():
        if layout[name] is not None and suffix not in suffixes:
            raise ValueError(f"{name} applies to {files}, not to {suffix} files")
    if (decimal := layout["decimal"]) not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    if not isinstance(sheet := layout["sheet"], str | None):
        raise ValueError(f"sheet must be a sheet's name, not {sheet!r}")
    axes = None if layout["axes"] is None else parse_axes(layout["axes"])
    columns = None if layout["columns"] is None else parse_columns(layout["columns"])

    reading = Reading(values, noise_dbm)
    max_bytes = archives.MAX_ARCHIVE_BYTES if suffix in _ARCHIVES else storage.MAX_TEXT_BYTES
    with storage.reading(file, max_bytes):
        if suffix in _ARCHIVES:
            gains = archives.read_archive(file, reading, axes)
        elif suffix == _WORKBOOK:
            gains = workbooks.read_workbook(file, reading, decimal, columns, sheet)
        else:
            gains = tables.read_table(partial(tables.text_lines, file), reading, decimal, columns)
    if not reading.ours:
        reading.remark("the file's name", file.stem, sure=False)
    reading.check_scale(gains)
    for doubt in reading.doubts.values():
        warnings.warn(doubt, stacklevel=3)
    return gains


def _drop(gains: links.Links, index: int) -> Channels:
    arrays = {link: values[index] for link, values in gains.items()}
    return Channels(**{**arrays, "feeder": arrays["feeder"][:, 0]})
