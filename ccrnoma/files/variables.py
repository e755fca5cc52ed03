"""List what a .npz or .mat file holds, without loading any large array or any object."""

import io
import math
import re
import struct
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ccrnoma.files import storage

MAX_STRUCT_BYTES = 2**29
_HEAD_BYTES = 4096  # holds any variable's description, or the whole of a short text
_MATLAB_NUMBERS = {"double", "single", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64))}
_COMPRESSED, _OBJECT = 15, 17  # an element's type and an array's class, in the MAT-file format
_OCTAVE = "this is one of Octave's own formats: save it with save -v7"


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...] = ()
    not_numbers: str | None = None  # what it holds instead, if so
    load: Callable[[], NDArray[Any]] = lambda: np.zeros(0)
    fields: Callable[[], "Variables"] = dict  # of a struct
    text: str = ""  # if it is a short one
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
            short = dtype.kind in "SU" and 0 < math.prod(shape) * dtype.itemsize <= _HEAD_BYTES
            variables[member.removesuffix(".npy")] = Variable(
                shape,
                None if dtype.kind in "iufc" else dtype.name,
                partial(load, member),
                text=_text(partial(load, member)) if short else "",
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
    scipy_io = storage.library("scipy.io")

    def load(name: str, source: BinaryIO = stream) -> NDArray[Any]:
        return scipy_io.loadmat(source, variable_names=[name])[name]

    if scipy_io.matlab.matfile_version(stream)[0] == 0:  # version 4 has only matrices
        return {
            name: Variable(shape, None if kind in _MATLAB_NUMBERS else kind, partial(load, name))
            for name, shape, kind in scipy_io.whosmat(stream)
        }
    return _v7_variables(scipy_io, stream, start[:128], load)


def _text(load: Callable[[], NDArray[Any]]) -> str:
    with suppress(Exception):  # an unreadable note is no reason to refuse the gains
        return " ".join(load().astype(str).ravel()).strip()
    return ""


def _v7_variables(
    scipy_io: Any, stream: BinaryIO, preamble: bytes, load: Callable[..., NDArray[Any]]
) -> Variables:
    """SciPy cannot list a file with a string, table or date, so show it one variable at a time."""
    tag = struct.Struct("<II" if preamble.endswith(b"IM") else ">II")
    variables, position, struct_bytes = {}, len(preamble), 0
    while stream.seek(position) and (start := stream.read(tag.size)):
        kind, size = tag.unpack(start)
        position += tag.size + size
        head = start + stream.read(min(size, 2 * _HEAD_BYTES))
        if kind == _COMPRESSED:
            head = zlib.decompressobj().decompress(head[tag.size :], _HEAD_BYTES)
        size = tag.unpack_from(head)[1]
        if tag.unpack_from(head, 16)[0] & 0xFF == _OBJECT:
            # After its flags come three texts: its name, "MCOS" and its class.
            texts = re.findall(r"[A-Za-z][\w.]*", head[24:].decode("ascii", "replace"))
            name, _, matlab_class = texts[:3]
            variables[name] = Variable(not_numbers=matlab_class)
            continue
        alone = io.BytesIO(preamble + head)
        ((name, shape, matlab_class),) = scipy_io.whosmat(alone)
        if matlab_class in _MATLAB_NUMBERS:
            variables[name] = Variable(shape, load=partial(load, name))
        elif matlab_class == "char" and size < _HEAD_BYTES:
            text = _text(partial(load, name, alone))
            variables[name] = Variable(not_numbers="char", text=text)
        elif matlab_class != "struct" or math.prod(shape) != 1:
            variables[name] = Variable(not_numbers=matlab_class.replace("struct", "struct array"))
        elif struct_bytes + size > MAX_STRUCT_BYTES:  # SciPy loads a struct whole
            limit = f"struct, over the limit of {MAX_STRUCT_BYTES // 2**20} MiB for structs"
            variables[name] = Variable(not_numbers=limit)
        else:
            struct_bytes += size
            variables[name] = Variable((), "struct", fields=partial(_fields, partial(load, name)))
    variables.pop("__function_workspace__", None)  # where MATLAB keeps the objects' contents
    return variables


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
            variables[name] = Variable(not_numbers="char", text=_text(loaded)[:_HEAD_BYTES])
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
        if kind == "char" and item.dtype == "uint16" and item.size <= _HEAD_BYTES:
            return Variable(not_numbers=kind, text="".join(map(chr, load(item).ravel())))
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
