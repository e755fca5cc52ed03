"""List what a .npz or .mat file holds, without loading any large array or any object."""

import math
import re
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ccrnoma.files import storage

MAX_STRUCT_BYTES = 2**29
_MAX_TEXT_LENGTH = 4096  # any longer text is not the name of a unit
_MATLAB_NUMBERS = {"double", "single", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64))}
_OCTAVE = "this is one of Octave's own formats: save it with save -v7"


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...] = ()
    not_numbers: str | None = None  # what it holds instead, if so
    load: Callable[[], NDArray[Any]] = lambda: np.zeros(0)
    fields: Callable[[], "Variables"] = dict  # of a struct
    text: Callable[[], str] = str  # empty unless it is a short one
    unit: str = ""


Variables = dict[str, Variable]


def npz_variables(stream: BinaryIO, stack: ExitStack) -> Variables:
    archive = stack.enter_context(zipfile.ZipFile(stream))

    def load(member: str) -> NDArray[Any]:
        with archive.open(member) as data:
            return np.lib.format.read_array(data, allow_pickle=False)

    variables = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as data:
                if np.lib.format.read_magic(data) == (1, 0):
                    shape, _, dtype = np.lib.format.read_array_header_1_0(data)
                else:
                    shape, _, dtype = np.lib.format.read_array_header_2_0(data)
            short = dtype.kind in "SU" and 0 < math.prod(shape) * dtype.itemsize <= _MAX_TEXT_LENGTH
            variables[member.removesuffix(".npy")] = Variable(
                shape,
                None if dtype.kind in "iufc" else dtype.name,
                partial(load, member),
                text=partial(_text, partial(load, member)) if short else str,
            )
    return variables


def mat_variables(stream: BinaryIO, stack: ExitStack) -> Variables:
    start = stream.read(516)
    if b"\x89HDF" in (start[:4], start[512:]):
        h5py = storage.library("h5py")
        return _hdf5_variables(h5py, stack.enter_context(h5py.File(stream, "r")), set())
    if start.startswith((b"Octave-", b"\x1f\x8b")) or re.search(rb"(?m)^# name: ", start):
        raise storage.Unsupported(_OCTAVE)
    if re.fullmatch(rb"[-+.,\deE\s]+", start):
        raise storage.Unsupported(
            "this is text, as from save -ascii: save it with save -v7, or name it .txt"
        )
    return _scipy_variables(storage.library("scipy.io"), stream)


def _text(load: Callable[[], NDArray[Any]]) -> str:
    return " ".join(load().astype(str).ravel()).strip()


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
            if kind in _MATLAB_NUMBERS:
                variables[name] = Variable(shape, load=loaded)
            elif kind == "char" and math.prod(shape) <= _MAX_TEXT_LENGTH:
                variables[name] = Variable(not_numbers=kind, text=partial(_text, loaded))
            elif kind != "struct" or math.prod(shape) != 1:
                variables[name] = Variable(not_numbers=kind.replace("struct", "struct array"))
            elif struct_bytes + _unpacked_bytes(file) > MAX_STRUCT_BYTES:  # it is loaded whole
                limit = f"struct, over the limit of {MAX_STRUCT_BYTES // 2**20} MiB for structs"
                variables[name] = Variable(not_numbers=limit)
            else:
                struct_bytes += _unpacked_bytes(file)
                variables[name] = Variable((), kind, fields=partial(_fields, loaded))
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
            variables[name] = Variable(not_numbers=type(value).__name__)
        elif value.dtype.kind in "iufc":
            variables[name] = Variable(value.shape, load=loaded)
        elif value.dtype.kind == "U":
            variables[name] = Variable(not_numbers="char", text=partial(_text, loaded))
        elif value.dtype.names and value.size == 1:
            variables[name] = Variable(not_numbers="struct", fields=partial(_fields, loaded))
        else:
            variables[name] = Variable(not_numbers="struct array" if value.dtype.names else "cell")
    return variables


def _hdf5_variables(h5py: Any, group: Any, seen: set[Any]) -> Variables:
    """MATLAB's v7.3, which stores every array with its axes reversed."""

    def load(dataset: Any) -> NDArray[Any]:
        data = np.asarray(dataset[()])
        return (data["real"] + 1j * data["imag"] if data.dtype.names else data).T

    def attribute(item: Any, name: str, default: str = "") -> str:
        value = item.attrs.get(name, default)
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

    def describe(item: Any) -> Variable:
        if "OCTAVE_NEW_FORMAT" in item.attrs:
            raise storage.Unsupported(_OCTAVE)
        if isinstance(item, h5py.Group):
            if "MATLAB_sparse" in item.attrs:
                return Variable(not_numbers="sparse")
            return Variable((), "struct", fields=partial(_hdf5_variables, h5py, item, seen))
        if item.is_virtual or item.external:
            return Variable(not_numbers="link")
        kind = attribute(item, "MATLAB_class", "double")
        pair = item.dtype.names == ("real", "imag")
        parts = [item.dtype["real"], item.dtype["imag"]] if pair else [item.dtype]
        if kind == "char" and item.dtype == "uint16" and item.size <= _MAX_TEXT_LENGTH:
            return Variable(not_numbers=kind, text=lambda: "".join(map(chr, load(item).ravel())))
        if kind not in _MATLAB_NUMBERS:
            return Variable(not_numbers=kind)
        if any(part.kind not in "iufc" for part in parts):
            return Variable(not_numbers=item.dtype.name)
        if item.attrs.get("MATLAB_empty"):
            return Variable((0, 0))
        unit = attribute(item, "units") or attribute(item, "unit")
        return Variable(item.shape[::-1], load=partial(load, item), unit=unit)

    if group.id in seen:  # a group can hold itself
        return {}
    seen.add(group.id)
    return {
        # Links, like external storage, would read other files.
        name: describe(group[name])
        if isinstance(group.get(name, getlink=True), h5py.HardLink)
        else Variable(not_numbers="link")
        for name in group
        if not name.startswith("#")  # where MATLAB keeps the contents of cells and objects
    }
