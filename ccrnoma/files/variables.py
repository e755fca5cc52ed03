"""List what a .npz or .mat file holds, without loading any large array or any object."""

import math
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ccrnoma.files import storage

MAX_STRUCT_BYTES = 2**29
_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
NUMBERS = {"number", "double", "single", *_INTEGERS}  # any of NumPy's, and MATLAB's classes
_FOREIGN = "this is one of Octave's own formats, or from save -ascii: save it with save -v7"
_FOREIGN_START = re.compile(rb"Octave-|\x1f\x8b|(#.*\n)*# name: |[-+.,\deE\s]+\Z")
_damage_reported = partial(
    storage.damage_reported, "written by numpy.savez or by MATLAB's save -v7 or -v7.3"
)


class Variable(NamedTuple):
    kind: str  # one of NUMBERS, "char", "struct", or whatever else it holds
    shape: tuple[int, ...] = ()
    loader: Callable[[], Any] = dict
    unit: str = ""

    def load(self) -> Any:
        """Its array, or the variables of a struct."""
        with _damage_reported():
            return self.loader()


Variables = dict[str, Variable]


@contextmanager
def opened(path: Path) -> Iterator[Variables]:
    with path.open("rb") as stream, ExitStack() as stack:
        start = stream.read(516)
        if _FOREIGN_START.match(start):
            raise ValueError(_FOREIGN)
        with _damage_reported():
            if path.suffix.lower() == ".npz":
                variables = _npz_variables(stack.enter_context(np.lib.npyio.NpzFile(stream)))
            elif b"\x89HDF" in (start[:4], start[512:]):
                h5py = storage.library("h5py")
                variables = _hdf5_variables(
                    h5py, stack.enter_context(h5py.File(stream, "r")), set()
                )
            else:
                variables = _scipy_variables(storage.library("scipy.io"), stream)
        yield variables


def _of_numpy(dtype: np.dtype[Any], shape: tuple[int, ...], loader: Callable[[], Any]) -> Variable:
    if dtype.kind in "SU":
        return Variable("char", (*shape, dtype.itemsize), loader)
    other = "struct array" if dtype.names else dtype.name
    return Variable("number" if dtype.kind in "iufc" else other, shape, loader)


def _npz_variables(archive: Any) -> Variables:
    variables = {}
    for member in archive.zip.namelist():
        if member.endswith(".npy"):
            with archive.zip.open(member) as data:
                is_first = npy.read_magic(data) == (1, 0)
                read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
                shape, _, dtype = read_header(data)
            name = member.removesuffix(".npy")
            variables[name] = _of_numpy(dtype, shape, partial(archive.get, name))
    return variables


def _scipy_variables(scipy_io: Any, stream: BinaryIO) -> Variables:
    """SciPy cannot list a file with a string, table or date, so show it one variable at a time."""

    def load(file: BinaryIO, name: str) -> NDArray[Any]:
        return scipy_io.loadmat(file, variable_names=[name])[name]

    version_4 = scipy_io.matlab.matfile_version(stream)[0] == 0  # which has only matrices
    files = [("", stream)] if version_4 else scipy_io.matlab.varmats_from_mat(stream)
    variables, struct_bytes = {}, 0
    for _, file in files:
        try:
            listed = scipy_io.whosmat(file, chars_as_strings=False)
        except TypeError:
            listed = [("an object", (), "string, table or date")]
        for name, shape, kind in listed:
            loaded = partial(load, file, name)
            if kind != "struct" or math.prod(shape) != 1:
                variables[name] = Variable(kind.replace("struct", "struct array"), shape, loaded)
            elif struct_bytes + _unpacked_bytes(file) > MAX_STRUCT_BYTES:  # it is loaded whole
                limit = f"struct, over the limit of {MAX_STRUCT_BYTES // 2**20} MiB for structs"
                variables[name] = Variable(limit)
            else:
                struct_bytes += _unpacked_bytes(file)
                variables[name] = Variable(kind, loader=partial(_fields, loaded))
    variables.pop("__function_workspace__", None)  # where MATLAB keeps the objects' contents
    return variables


def _unpacked_bytes(file: Any) -> int:
    """For a MAT-file of one variable. SciPy does not tell this before it has unpacked it all."""
    data = file.getvalue()
    try:
        size = zlib.decompressobj().decompress(data[136:4096], 8)[4:]
    except zlib.error:  # it is not compressed
        return len(data)
    return int.from_bytes(size, "little" if data[126:128] == b"IM" else "big")


def _fields(load: Callable[[], NDArray[Any]]) -> Variables:
    record, variables = load(), {}
    for name in record.dtype.names or ():
        value = record[name].item()
        loaded = partial(np.asarray, value)
        if type(value) is not np.ndarray:
            variables[name] = Variable(type(value).__name__)
        elif value.dtype.names and value.size == 1:
            variables[name] = Variable("struct", loader=partial(_fields, loaded))
        else:
            variables[name] = _of_numpy(value.dtype, value.shape, loaded)
    return variables


def _hdf5_variables(h5py: Any, group: Any, seen: set[Any]) -> Variables:
    """MATLAB's v7.3, which stores every array with its axes reversed."""

    def load(dataset: Any) -> NDArray[Any]:
        data = np.asarray(dataset[()])
        return (data["real"] + 1j * data["imag"] if data.dtype.names else data).T

    def attribute(item: Any, name: str, default: str = "") -> str:
        value = item.attrs.get(name, default)
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

    def describe(name: str) -> Variable:
        # Links, like external storage, would read other files.
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            return Variable("link")
        if isinstance(item := group[name], h5py.Group):
            if "OCTAVE_NEW_FORMAT" in item.attrs:
                raise storage.Unsupported(_FOREIGN)
            kind = "sparse" if "MATLAB_sparse" in item.attrs else "struct"
            return Variable(kind, loader=partial(_hdf5_variables, h5py, item, seen))
        if item.is_virtual or item.external:
            return Variable("link")
        kind = attribute(item, "MATLAB_class", "number")
        pair = item.dtype.names == ("real", "imag")
        parts = [item.dtype["real"], item.dtype["imag"]] if pair else [item.dtype]
        if any(part.kind not in "iufc" for part in parts):
            return Variable(item.dtype.name)
        if item.attrs.get("MATLAB_empty"):
            return Variable(kind, (0, 0), partial(np.zeros, 0))
        if kind == "char":
            return Variable(kind, item.shape, lambda: np.array([*map(chr, load(item).ravel())]))
        unit = attribute(item, "units") or attribute(item, "unit")
        return Variable(kind, item.shape[::-1], partial(load, item), unit)

    if group.id in seen:  # a group can hold itself
        return {}
    seen.add(group.id)
    # MATLAB keeps the contents of cells and objects under names that start with #.
    return {name: describe(name) for name in group if not name.startswith("#")}
