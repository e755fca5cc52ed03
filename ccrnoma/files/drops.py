"""Load and save channels, one drop or many, in the format that the file's name implies."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ccrnoma import _checks
from ccrnoma.channels import Channels
from ccrnoma.files import archives, links, storage, tables
from ccrnoma.files.orientation import parse_axes
from ccrnoma.files.storage import PathLike

_ARCHIVES = (".npz", ".mat")
_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_SUFFIXES = (*_ARCHIVES, *_DELIMITERS)


def load_channels(
    path: PathLike,
    *,
    values: str | None = None,
    noise_dbm: float | None = None,
    axes: str | None = None,
    decimal: str | None = None,
) -> Channels:
    """Read one drop from a ``.csv``, ``.tsv``, ``.txt``, ``.npz`` or ``.mat`` file.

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

    Raises:
        ValueError: The contents are wrong, unclear or too large. The message names the place.
        OSError: The file cannot be opened.
    """
    gains = _read(path, values, noise_dbm, axes, decimal)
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
) -> list[Channels]:
    """Read a file of one or more drops. The options are those of ``load_channels``.

    A table numbers its drops in a ``drop`` column. Arrays have the drop as their first axis,
    unless ``axes`` says otherwise, as in MATLAB's usual ``"subcarrier,user,drop"``.
    """
    gains = _read(path, values, noise_dbm, axes, decimal)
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


def _read(path: PathLike, values: Any, noise_dbm: Any, axes: Any, decimal: Any) -> links.Links:
    file = storage.checked_path(path, _SUFFIXES)
    if values is not None:
        values = _checks.choice("values", str(values).lower(), links.VALUES)
    if noise_dbm is not None:
        noise_dbm = _checks.number("noise_dbm", noise_dbm, -300, 300)
    elif values in ("db", "complex"):
        raise ValueError(
            f"values={values!r} needs noise_dbm, the noise power on one subcarrier: "
            "30 (one watt) if the values are over noise already"
        )
    units = links.Units(values, noise_dbm)
    if file.suffix.lower() in _ARCHIVES:
        if decimal is not None:
            raise ValueError(f"decimal applies to tables, not to {file.suffix} files")
        order = None if axes is None else parse_axes(axes)
        with storage.reading(file, archives.MAX_ARCHIVE_BYTES):
            return archives.read_archive(file, units, order)
    if axes is not None:
        raise ValueError("axes applies to .npz and .mat files: a table has one row per subcarrier")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    with storage.reading(file, storage.MAX_TEXT_BYTES):
        return tables.read_table(file, units, decimal)


def _drop(gains: links.Links, index: int) -> Channels:
    arrays = {link: values[index] for link, values in gains.items()}
    return Channels(**{**arrays, "feeder": arrays["feeder"][:, 0]})
