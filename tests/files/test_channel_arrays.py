"""Arrays in .npz and .mat files: names, orientation, MATLAB's habits, and limits."""

import io
import itertools
import struct
import sys
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from ccrnoma import Channels, load_channels, load_drops
from ccrnoma.files import variables

KINDS = ("npz", "v5", "v7", "v7.3")
pytestmark = pytest.mark.filterwarnings("error")


def gains(n=5, k=2, j=3, drops=()):
    rng = np.random.default_rng(0)
    shapes = {"F": (n, k), "F_ST": (n,), "H": (n, k), "G": (n, j)}
    return {name: rng.random((*drops, *shape)) for name, shape in shapes.items()}


def channels(a, drop=...):
    return Channels(
        direct=a["F"][drop], feeder=a["F_ST"][drop], relay_pu=a["H"][drop], relay_su=a["G"][drop]
    )


def save_v73(path, arrays):
    """As MATLAB does: a 512-byte header, reversed axes, pairs for complex, a shape for empty."""

    def store(file, arrays):
        for name, values in arrays.items():
            if isinstance(values, dict):
                store(file.create_group(name), values)
                continue
            if isinstance(values, str):
                file[name] = np.uint16([[ord(letter)] for letter in values])
                file[name].attrs["MATLAB_class"] = np.bytes_("char")
                continue
            data = np.atleast_2d(values).T
            if np.iscomplexobj(data):
                data = np.rec.fromarrays([data.real, data.imag], names="real,imag")
            file[name] = data if data.size else np.uint64(data.shape)
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
            if not data.size:
                file[name].attrs["MATLAB_empty"] = np.uint8(1)

    with h5py.File(path, "w", userblock_size=512) as file:
        store(file, arrays)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.fixture
def write(tmp_path):
    def write(arrays, kind="npz"):
        path = tmp_path / ("drop.npz" if kind == "npz" else "drop.mat")
        if kind == "npz":
            np.savez(path, **arrays)
        elif kind == "v7.3":
            save_v73(path, arrays)
        else:
            scipy.io.savemat(path, arrays, do_compression=kind == "v7")
        return path

    return write


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [(5, 2, 3), (5, 1, 1), (1, 2, 3), (1, 1, 1), (4, 2, 0), (3, 3, 2)])
def test_shapes(write, kind, size):
    a = gains(*size)
    for feeder in (a["F_ST"], a["F_ST"][:, None], a["F_ST"][None]):
        assert load_channels(write({**a, "F_ST": feeder}, kind)) == channels(a)


@pytest.mark.parametrize("kind", KINDS)
def test_transposed_arrays_and_other_variables(write, kind):
    a = gains()
    stored = {"direct": a["F"].T, "Feeder": a["F_ST"], "H": a["H"], "G": a["G"].T, "h": [1j]}
    assert load_channels(write(stored, kind)) == channels(a)


@pytest.mark.parametrize("kind", KINDS)
def test_a_square_array_is_never_read_backwards_in_silence(write, kind):
    for size in [(3, 3, 2), (3, 2, 3), (3, 3, 1), (3, 3, 3)]:
        a = gains(*size)
        path = write({name: np.atleast_2d(values.T) for name, values in a.items()}, kind)
        with pytest.raises(ValueError, match=r"orientation is unclear .*F is .*pass axes"):
            load_channels(path)
        assert load_channels(path, axes="user,subcarrier") == channels(a)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [(3, 3, 3), (3, 3, 1), (3, 1, 3), (2, 2, 0)])
def test_square_arrays_with_no_sign_either_way_need_axes(write, kind, size):
    a = gains(*size)
    path = write({**a, "F_ST": a["F_ST"][:, None]}, kind)
    with pytest.raises(ValueError, match=r"orientation is unclear .*pass axes"):
        load_channels(path)
    assert load_channels(path, axes="subcarrier, user") == channels(a)


def test_many_drops_of_square_arrays_need_axes_too(write):
    a = gains(3, 3, 3)
    path = write({name: np.stack([values] * 5) for name, values in a.items()})
    with pytest.raises(ValueError, match="axes='drop,subcarrier,user' or"):
        load_drops(path)
    assert load_drops(path, axes="drop,subcarrier,user") == [channels(a)] * 5


PADDINGS = {
    "antennas and symbols": lambda values: values.T[None, :, None, None, :],
    "a transmitter": lambda values: values.T[None],
    "between the axes": lambda values: values.T[:, None, :],
    "at the end": lambda values: values[:, :, None],
    "at both ends": lambda values: values[None, :, :, None],
}


def padded(a, padding):
    return {name: PADDINGS[padding](v.reshape(len(v), -1)) for name, v in a.items()}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("padding", PADDINGS)
@pytest.mark.parametrize("size", [(5, 2, 3), (3, 2, 1), (1, 2, 3), (4, 2, 0)])
def test_axes_of_length_one_do_not_count(write, kind, padding, size):
    a = gains(*size)
    assert load_channels(write(padded(a, padding), kind)) == channels(a)


def test_axes_of_length_one_settle_nothing(write):
    path = write(padded(square := gains(3, 3, 1), "antennas and symbols"))
    with pytest.raises(ValueError, match="orientation is unclear"):
        load_channels(path)
    for axes in ("user,subcarrier", "drop,user,subcarrier"):
        assert load_channels(path, axes=axes) == channels(square)
    for a in (gains(drops=[4]), gains(3, 3, 1, drops=[4])):
        path = write({n: np.atleast_3d(v).swapaxes(1, 2)[:, :, None, None] for n, v in a.items()})
        with pytest.raises(ValueError, match="axes='drop,user,subcarrier'"):
            load_drops(path)
        assert load_drops(path, axes="drop,user,subcarrier") == [channels(a, d) for d in range(4)]


def test_drops_of_one_subcarrier_are_not_taken_for_one_drop(write):
    a = gains(n=1, drops=[4])
    expected = [channels(a, drop) for drop in range(4)]
    assert load_drops(write(a)) == expected
    path = write({name: np.moveaxis(values, 0, -1) for name, values in a.items()}, "v7")
    with pytest.raises(ValueError, match="axes='subcarrier,user,drop'"):
        load_drops(path)
    assert load_drops(path, axes="subcarrier,user,drop") == expected


@pytest.mark.parametrize("kind", KINDS)
def test_complex_coefficients(write, kind):
    path = write({name: (3 + 4j) * values for name, values in gains().items()}, kind)
    loaded = load_channels(path, values="complex", noise_dbm=20)
    assert loaded.relay_su == pytest.approx(250 * gains()["G"] ** 2)
    with pytest.raises(ValueError, match="is complex: pass values='complex'"):
        load_channels(path)


def test_small_integers_do_not_overflow(write):
    path = write({name: np.full(v.shape, -128, dtype=np.int8) for name, v in gains().items()})
    assert (load_channels(path, values="complex", noise_dbm=30).direct == 128**2).all()


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
@pytest.mark.parametrize("size", [(5, 2, 3, 4), (5, 1, 2, 4), (5, 2, 3, 1), (1, 1, 1, 4), (2,) * 4])
def test_many_drops_in_any_named_order(write, order, size):
    a = gains(*size[:3], drops=size[3:])
    stored = {name: np.atleast_3d(values).transpose(order) for name, values in a.items()}
    stored["F_ST"] = stored["F_ST"].squeeze(order.index(2))
    stored = {name: v[:, :, 0] if v.shape[2:] == (1,) else v for name, v in stored.items()}
    axes = ",".join(("drop", "subcarrier", "user")[axis] for axis in order)
    expected = [channels(a, drop) for drop in range(size[3])]
    assert load_drops(write(stored, "v7.3"), axes=axes) == expected


def test_many_drops_come_first_unless_named(write):
    a = gains(drops=[4])
    assert load_drops(write(a)) == [channels(a, drop) for drop in range(4)]
    with pytest.raises(ValueError, match="axes='subcarrier,user,drop'"):
        load_drops(write({name: np.moveaxis(v, 0, -1) for name, v in a.items()}, "v5"))
    for size, n_drops in (((2, 2, 2), 2), ((4, 1, 1), 5)):
        both_ways = gains(*size, drops=[n_drops])
        path = write({name: values.squeeze() for name, values in both_ways.items()})
        with pytest.raises(ValueError, match=r"unclear .*axes='drop,subcarrier,user'"):
            load_drops(path)
        expected = [channels(both_ways, drop) for drop in range(n_drops)]
        assert load_drops(path, axes="drop,subcarrier,user") == expected


@pytest.mark.parametrize(
    ("change", "kind", "message"),
    [
        ({"H": None}, "v5", r"array relay_pu \(or H\) is missing"),
        ({"H": None, "all": {"H": 1}}, "v5", "-struct"),
        ({"H": None, "a": gains(), "b": gains()}, "v7", "both a and b hold channels"),
        ({"H": None, "a": {**gains(), "H": "text"}}, "v7", r"a\.H must be a full array"),
        ({"H": None, "a": {**gains(), "G": -gains()["G"]}}, "v7.3", r"a\.G\(1, 1\): .* negative"),
        ({"H": None, "a": np.zeros(2, dtype=[("H", "f8")])}, "v7", r"a \(struct array\)"),
        *(({"units": "dB"}, kind, "variable units speaks of 'dB'") for kind in KINDS),
        ({"direct": np.ones((5, 2))}, "npz", "both F and direct"),
        ({"H": np.ones((5, 3))}, "npz", r"shapes do not match .*H is \(5, 3\)"),
        ({"G": np.ones((4, 3))}, "v7.3", r"shapes do not match .*G is \(4, 3\)"),
        ({"G": np.ones((5, 3, 2, 2))}, "npz", "shapes do not match"),
        ({"F": np.ones((0, 0))}, "v7.3", "F is empty"),
        ({"F_ST": [1, 1, -80, 1, 1]}, "npz", r"F_ST\[2\]: -80 is negative: if these are dB"),
        ({"F_ST": [1, 1, np.nan, 1, 1]}, "v7.3", r"F_ST\(1, 3\): nan"),
        ({"F": "text"}, "v5", "F must be a full array of numbers"),
        ({"F": np.ones((5, 2), dtype=bool)}, "npz", "F must be a full array of numbers"),
        ({"ccrnoma_channels_format": 2}, "v5", "version 2.*upgrade"),
        ({"ccrnoma_channels_format": 2, "F": None}, "npz", "version 2.*upgrade"),
    ],
)
def test_refused_with_place_and_cause(write, change, kind, message):
    arrays = {name: v for name, v in {**gains(), **change}.items() if v is not None}
    with pytest.raises(ValueError, match=message):
        load_channels(write(arrays, kind))


def matlab_object(name, matlab_class, compressed):
    """How MATLAB stores a string, a table or a datetime: no shape, and a pointer to elsewhere."""

    def element(kind, data):
        if 0 < len(data) <= 4:
            return struct.pack("<HH", kind, len(data)) + data.ljust(4, b"\0")
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    pointer = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 6, 1))
    pointer += element(1, b"") + element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    names = b"".join(element(1, text.encode()) for text in (name, "MCOS", matlab_class))
    whole = element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, pointer))
    packed = zlib.compress(whole)
    return struct.pack("<II", 15, len(packed)) + packed if compressed else whole


@pytest.mark.parametrize("kind", ["v5", "v7"])
def test_a_workspace_with_strings_tables_and_dates(write, kind):
    objects = {"note": "string", "T": "table", "measured_on": "datetime", "G": "string"}
    *others, text = (matlab_object(*item, kind == "v7") for item in objects.items())
    path = write({**gains(), "cells": np.array([1, "a"], dtype=object)}, kind)
    whole = path.read_bytes()
    path.write_bytes(whole[:128] + others[0] + others[1] + whole[128:] + others[2])
    assert load_channels(path) == channels(gains())
    path = write({name: values for name, values in gains().items() if name != "G"}, kind)
    path.write_bytes(path.read_bytes() + text)
    with pytest.raises(ValueError, match=r"\(or G\) is missing; .* an object \(string, table"):
        load_channels(path)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_the_arrays_in_a_struct(write, kind):
    fields = {**gains(), "site": "roof"}
    for workspace in ({"ch": fields, "f": [2.4e9], "p": {"N": 5}}, {"run": {"ch": fields}}):
        assert load_channels(write(workspace, kind)) == channels(gains())
    assert load_channels(write({**gains(), "old": gains(n=4)}, kind)) == channels(gains())


def test_a_struct_that_also_holds_a_string(write):
    path = write({"ch": {**gains(), "note": 0.0}}, "v5")
    whole = path.read_bytes()
    last_field = whole.rindex(struct.pack("<III", 14, 56, 6))
    body = whole[136:last_field] + matlab_object("", "string", compressed=False)
    path.write_bytes(whole[:132] + struct.pack("<I", len(body)) + body)
    assert load_channels(path) == channels(gains())


def test_a_struct_is_not_loaded_beyond_the_limit_or_in_circles(write, monkeypatch):
    monkeypatch.setattr(variables, "MAX_STRUCT_BYTES", 10_000)
    zeros = {name: 0 * values for name, values in gains(n=500).items()}  # which pack to little
    for kind in ("v5", "v7"):
        with pytest.raises(ValueError, match=r"ch \(struct, over the limit"):
            load_channels(write({"ch": zeros}, kind))
    path = write({"ch": gains()}, "v7.3")
    with h5py.File(path, "r+") as file:
        file["ch/again"] = file["ch"]
    assert load_channels(path) == channels(gains())


def test_version_4(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", gains(), format="4")
    assert load_channels(tmp_path / "a.mat") == channels(gains())


@pytest.mark.parametrize(
    "start",
    [b"# Created by Octave\n# name: F\n# type: matrix\n", b"Octave-1-L\0", b"  1.0e+00  2\n", None],
)
def test_other_formats_under_the_name_mat_are_not_called_damaged(tmp_path, start):
    if start:
        (tmp_path / "a.mat").write_bytes(start)
    else:
        with h5py.File(tmp_path / "a.mat", "w") as file:
            file.create_group("F").attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    with pytest.raises(ValueError, match=r"a\.mat: this is .*: save it with save -v7"):
        load_channels(tmp_path / "a.mat")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"F": None, "f": gains()["F"]}, "f may not be the paper's F"),
        ({"H": None, "h": gains()["H"]}, "h may not be the paper's H"),
        ({"units": "furlongs"}, "speaks of 'furlongs'"),
    ],
)
def test_values_settles_a_doubt_about_a_variable(write, kind, change, message):
    path = write({name: v for name, v in {**gains(), **change}.items() if v is not None}, kind)
    with pytest.raises(ValueError, match=f"{message}.*values='linear'"):
        load_channels(path)
    assert load_channels(path, values="linear") == channels(gains())


@pytest.mark.parametrize("kind", KINDS)
def test_names_that_are_all_in_lower_case(write, kind):
    arrays = {name.lower(): values for name, values in gains().items()}
    assert load_channels(write({**arrays, "units": "1/W", "scale": 2}, kind)) == channels(gains())


def test_a_unit_kept_as_an_attribute(write):
    path = write(gains(), "v7.3")
    with h5py.File(path, "r+") as file:
        file["G"].attrs["units"] = "dB"
    with pytest.raises(ValueError, match="G speaks of 'dB'"):
        load_channels(path)


@pytest.mark.parametrize("error", ["ImportError", "ValueError", "AttributeError"])
def test_a_failed_import_is_not_blamed_on_the_file(write, tmp_path, monkeypatch, error):
    path = write(gains(), "v7.3")
    (tmp_path / "h5py.py").write_text(f"raise {error}('numpy.dtype size changed')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "h5py")
    with pytest.raises(ImportError, match=r"needs h5py, .*size changed.*pip install"):
        load_channels(path)


def test_a_pickle_is_never_loaded(write, tmp_path):
    class Trace:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    assert load_channels(write({**gains(), "notes": np.array([Trace()])})) == channels(gains())
    with pytest.raises(ValueError, match="not of type object"):
        load_channels(write({**gains(), "F": np.array([Trace()])}))
    assert not (tmp_path / "ran").exists()


def test_a_link_to_another_file_is_not_followed(write, tmp_path):
    save_v73(tmp_path / "other.mat", gains())
    path = write(gains(), "v7.3")
    with h5py.File(path, "r+") as file:
        del file["F"]
        file["F"] = h5py.ExternalLink(tmp_path / "other.mat", "F")
    with pytest.raises(ValueError, match="not of type link"):
        load_channels(path)


@pytest.mark.parametrize("kind", KINDS)
def test_a_truncated_file(write, kind):
    path = write(gains(), kind)
    whole = path.read_bytes()
    for length in np.linspace(1, len(whole) - 9, 25, dtype=int):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"damaged|missing"):
            load_channels(path)


@pytest.mark.parametrize("n", [70_000, 10**10])
def test_huge_arrays_are_refused_before_allocating(tmp_path, n):
    with (
        zipfile.ZipFile(tmp_path / "a.npz", "w") as zipped,
        h5py.File(tmp_path / "a.mat", "w") as h5,
    ):
        for name, shape in {"F": (n, 64), "F_ST": (n, 1), "H": (n, 64), "G": (n, 64)}.items():
            header = io.BytesIO()
            fields = {"descr": "<f8", "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(header, fields)
            zipped.writestr(f"{name}.npy", header.getvalue())
            h5.create_dataset(name, shape[::-1], "f8", chunks=(1, 1000))
    tracemalloc.start()
    try:
        for name in ("a.npz", "a.mat"):
            with pytest.raises(ValueError, match="over the limit"):
                load_channels(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()
