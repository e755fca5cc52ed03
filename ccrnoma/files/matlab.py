"""Write a MATLAB file, version 5.

SciPy's writer counts a text's letters but stores it in UTF-8, and Octave then cuts it short.
"""

import struct
import zlib
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

_HEADER = b"MATLAB 5.0 MAT-file".ljust(116) + bytes(8) + b"\0\1IM"
# The format's numbers for the types of elements, and for the classes of arrays.
_INT8, _UINT8, _INT32, _UINT32, _DOUBLE, _INT64, _MATRIX, _ZIPPED = 1, 2, 5, 6, 9, 12, 14, 15
_UTF16, _UTF32 = 17, 18
_CELLS, _STRUCT, _TEXT, _DOUBLES, _INT64S, _LOGICALS = 1, 2, 4, 6, 14, 0x209
_NAME_BYTES = 64


def write(stream: IO[bytes], variables: Mapping[str, Any]) -> None:
    """A dict becomes a struct, a vector a column, and an array of texts or lists a cell array.

    Numbers become doubles, since MATLAB rounds any result that involves an integer. Only ``seed``
    stays whole, as a double would lose its last digits.
    """
    stream.write(_HEADER)
    for name, value in variables.items():
        packed = zlib.compress(_matrix(value, name, is_variable=True))
        stream.writelines([struct.pack("<II", _ZIPPED, len(packed)), packed])


def _matrix(value: Any, name: str = "", *, is_variable: bool = False) -> bytes:
    if isinstance(value, Mapping):
        fields = b"".join(field.encode().ljust(_NAME_BYTES, b"\0") for field in value)
        parts = [struct.pack("<HHi", _INT32, 4, _NAME_BYTES), _element(_INT8, fields)]
        kind, shape, parts = _STRUCT, (1, 1), parts + [_matrix(value[n], n) for n in value]
    elif isinstance(value, str):
        wide = max(value, default="") > "\uffff"
        code, encoding = (_UTF32, "utf-32-le") if wide else (_UTF16, "utf-16-le")
        kind, shape = _TEXT, (int(bool(value)), len(value))
        parts = [_element(code, value.encode(encoding))]
    else:
        values = np.asarray([] if value is None else value)
        shape = values.shape if values.ndim > 1 else (values.size, int(values.size > 0))
        kind, parts = _entries(values, name)
    head = [
        _element(_UINT32, struct.pack("<II", kind, 0)),
        _element(_INT32, np.array(shape, "<i4").tobytes()),
        _element(_INT8, name.encode() if is_variable else b""),
    ]
    return _element(_MATRIX, *head, *parts)


def _entries(values: Any, name: str) -> tuple[int, list[bytes]]:
    if values.dtype.kind in "OU":
        return _CELLS, [_matrix(item) for item in values.ravel("F").tolist()]
    if values.dtype == bool:
        return _LOGICALS, [_element(_UINT8, values.tobytes("F"))]
    if name == "seed" and values.dtype.kind == "i":
        return _INT64S, [_element(_INT64, values.astype("<i8").tobytes("F"))]
    return _DOUBLES, [_element(_DOUBLE, values.astype("<f8", copy=False).tobytes("F"))]


def _element(kind: int, *parts: bytes) -> bytes:
    size = sum(map(len, parts))
    return b"".join([struct.pack("<II", kind, size), *parts, bytes(-size % 8)])
