"""Named arrays in .npz and .mat files. Shapes are read first, so a huge array is never loaded."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ccrnoma.files import links, storage
from ccrnoma.files.links import PAPER_NAMES, Links, Units, plain
from ccrnoma.files.orientation import orient

MAX_ARCHIVE_BYTES = 2**32
_VERSION_NAME = "ccrnoma_channels_format"
_MATLAB_NUMBERS = {"double", "single", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64))}


@dataclass(frozen=True)
class _Entry:
    shape: tuple[int, ...]
    not_numbers: str | None  # what it holds instead, if so
    load: Callable[[], NDArray[Any]]


def read_archive(path: Path, units: Units, axes: tuple[str, ...] | None) -> Links:
    with ExitStack() as stack:
        with _damage_reported():
            lister = _npz_entries if path.suffix.lower() == ".npz" else _mat_entries
            entries = lister(stack.enter_context(path.open("rb")), stack)
        if version := entries.get(_VERSION_NAME):
            with _damage_reported():
                is_number = math.prod(version.shape) == 1 and not version.not_numbers
                found = version.load().item() if is_number else None
            storage.check_version(found, links.FORMAT_VERSION)
        names = {link: _find(link, entries) for link in PAPER_NAMES}
        if (
            count := sum(math.prod(entries[n].shape) for n in names.values())
        ) > links.MAX_FILE_GAINS:
            raise ValueError(f"{count:,} gains are over the limit of {links.MAX_FILE_GAINS:,}")
        # Stand-ins that take no memory let the shapes be checked before anything is loaded.
        hollow = {link: np.broadcast_to(0.0, entries[name].shape) for link, name in names.items()}
        shaped = orient(hollow, names, axes, trusted=bool(version), quiet=True)
        links.check_size(*shaped["direct"].shape, shaped["relay_su"].shape[2])  # type: ignore
        gains = {}
        for link, name in names.items():
            with _damage_reported():
                numbers = entries[name].load().reshape(entries[name].shape)
            gains[link] = units.gains(np.atleast_1d(numbers), partial(_place, path, name))
    return orient(gains, names, axes, trusted=bool(version), quiet=False)


def write_archive(stream: BinaryIO, gains: Links, suffix: str, many: bool) -> None:
    arrays: dict[str, Any] = {**gains, "feeder": gains["feeder"][:, :, 0]}
    arrays = {link: values if many else values[0] for link, values in arrays.items()}
    arrays[_VERSION_NAME] = links.FORMAT_VERSION
    if suffix == ".npz":
        np.savez(stream, **arrays)
    else:
        from scipy.io import savemat

        # Compression brings a checksum, so damage is noticed.
        savemat(stream, arrays, oned_as="column", do_compression=True)


def _place(path: Path, name: str, *index: int) -> str:
    if path.suffix.lower() == ".mat":
        return f"{name}({', '.join(str(i + 1) for i in index)})"
    return f"{name}[{', '.join(map(str, index))}]"


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise ValueError(
            f"the file is damaged, or not written by numpy.savez or by MATLAB's save -v7 or -v7.3 "
            f"({error})"
        ) from None


def _find(link: str, entries: dict[str, _Entry]) -> str:
    spellings = (link, PAPER_NAMES[link])
    found = [name for name in entries if name in spellings] or [
        name for name in entries if plain(name) in map(plain, spellings)
    ]
    if len(found) > 1:
        raise ValueError(f"both {found[0]} and {found[1]} could be the {link} gains: keep one")
    if not found:
        in_struct = any(entry.not_numbers == "struct" for entry in entries.values())
        raise ValueError(
            f"array {link} (or {PAPER_NAMES[link]}) is missing; the file holds {list(entries)[:20]}"
            + ": save a struct's fields with save(file, '-struct', name)" * in_struct
        )
    if kind := entries[found[0]].not_numbers:
        raise ValueError(f"{found[0]} must be a full array of numbers, not of type {kind}")
    return found[0]


def _npz_entries(stream: BinaryIO, stack: ExitStack) -> dict[str, _Entry]:
    archive = stack.enter_context(zipfile.ZipFile(stream))

    def load(member: str) -> NDArray[Any]:
        with archive.open(member) as data:
            return np.lib.format.read_array(data, allow_pickle=False)

    entries = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as data:
                if np.lib.format.read_magic(data) == (1, 0):
                    shape, _, dtype = np.lib.format.read_array_header_1_0(data)
                else:
                    shape, _, dtype = np.lib.format.read_array_header_2_0(data)
            other = None if dtype.kind in "iufc" else dtype.name
            entries[member.removesuffix(".npy")] = _Entry(shape, other, partial(load, member))
    return entries


def _mat_entries(stream: BinaryIO, stack: ExitStack) -> dict[str, _Entry]:
    from scipy.io import loadmat, whosmat

    start = stream.read(516)
    if b"\x89HDF" in (start[:4], start[512:]):
        return _hdf5_entries(stream, stack)

    def load(name: str) -> NDArray[Any]:
        return loadmat(stream, variable_names=[name])[name]

    return {
        name: _Entry(shape, None if kind in _MATLAB_NUMBERS else kind, partial(load, name))
        for name, shape, kind in whosmat(stream)
    }


def _hdf5_entries(stream: BinaryIO, stack: ExitStack) -> dict[str, _Entry]:
    """MATLAB's v7.3, which stores every array with its axes reversed."""
    import h5py

    def load(dataset: Any) -> NDArray[Any]:
        data = np.asarray(dataset[()])
        return (data["real"] + 1j * data["imag"] if data.dtype.names else data).T

    file = stack.enter_context(h5py.File(stream, "r"))
    entries = {}
    for name in file:
        # Links and external storage would read other files.
        item = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
        kind = "link" if item is None else item.attrs.get("MATLAB_class", "double")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if isinstance(item, h5py.Group):
            kind = "sparse" if "MATLAB_sparse" in item.attrs else "struct"
        elif item is not None and (item.is_virtual or item.external):
            kind = "link"
        elif kind in _MATLAB_NUMBERS and item is not None:
            parts = [item.dtype[n] for n in ("real", "imag")] if _is_pair(item) else [item.dtype]
            kind = kind if all(part.kind in "iufc" for part in parts) else item.dtype.name
        if item is None or kind not in _MATLAB_NUMBERS:
            entries[name] = _Entry((), kind, partial(np.zeros, 0))
        elif item.attrs.get("MATLAB_empty"):
            entries[name] = _Entry((0, 0), None, partial(np.zeros, 0))
        else:
            entries[name] = _Entry(item.shape[::-1], None, partial(load, item))
    return entries


def _is_pair(dataset: Any) -> bool:
    return dataset.dtype.names == ("real", "imag")
