"""Decide which axis of each array is the drop, the subcarrier and the user."""

import itertools

import numpy as np

from ccrnoma.files.links import AXES, Links
from ccrnoma.files.reading import Reading
from ccrnoma.model.checks import Floats

_MATLAB_AXES = ("subcarrier", "user", "drop")


def orient(arrays: Links, names: dict[str, str], reading: Reading) -> Links:
    """Views in shape (drops, subcarriers, users)."""
    shapes = ", ".join(f"{names[link]} is {values.shape}" for link, values in arrays.items())
    for link, values in arrays.items():
        if values.size == 0 and link != "relay_su":
            raise ValueError(f"{names[link]} is empty")
    filled = {link: values for link, values in arrays.items() if values.size}
    padded = any(values.ndim > 3 for values in filled.values())
    if padded:  # simulators keep an axis for antennas, symbols and the like, even of length 1
        filled = {link: values.squeeze() for link, values in filled.items()}
    axes = reading.axes
    if reading.ours and not axes:
        axes = AXES if filled["direct"].ndim > 2 or not _is_vector(filled["feeder"]) else AXES[1:]
    if _is_vector(filled["feeder"]) and (padded or _is_one_drop(filled, axes)):
        result = _one_drop(filled, [axis for axis in axes or () if axis != "drop"], shapes)
    else:
        result = _many_drops(filled, axes, shapes, padded)
    result.setdefault("relay_su", np.zeros((*result["feeder"].shape[:2], 0)))
    return result


def _is_vector(values: Floats) -> bool:
    return sum(length > 1 for length in values.shape) <= 1


def _is_one_drop(arrays: Links, axes: tuple[str, ...] | None) -> bool:
    """A feeder that is a vector may also count drops of one subcarrier each."""
    if axes:
        return "drop" not in axes
    as_matlab = arrays["feeder"].shape[:-1] == (1,) and _fit(arrays, _MATLAB_AXES)
    flat = all(values.ndim <= 2 for values in arrays.values())
    return flat or arrays["feeder"].size == 1 or not (_fit(arrays, AXES) or as_matlab)


def _one_drop(arrays: Links, axes: list[str], shapes: str) -> Links:
    """The feeder's length is N, which settles the orientation of any array but a square one."""
    n, arrays = arrays["feeder"].size, {link: values.squeeze() for link, values in arrays.items()}
    matrices = {values.shape for values in arrays.values() if values.ndim == 2}
    # A square array is read as the other matrices are, if they have subcarriers down the rows.
    if not axes and (n, n) in matrices and {rows for rows, _ in matrices - {(n, n)}} != {n}:
        raise ValueError(
            f"the orientation is unclear ({shapes}), since a square array reads both ways: "
            "pass axes='subcarrier,user' or axes='user,subcarrier'"
        )
    result = {}
    for link, values in arrays.items():
        if _is_vector(values):
            values = values.reshape((1, -1) if n == 1 else (-1, 1))
        elif axes[0] == "user" if axes else values.shape[0] != n:
            values = values.T
        result[link] = values[None]
    if not _consistent(result):
        raise ValueError(
            f"the shapes do not match ({shapes}): each array needs the feeder's {n} subcarriers"
            f"{' where axes says' if axes else ''}, and direct and relay_pu need the same PUs"
        )
    return result


def _many_drops(arrays: Links, axes: tuple[str, ...] | None, shapes: str, padded: bool) -> Links:
    """Shapes cannot tell drops from subcarriers, so any order but the usual one must be named."""
    fits = {
        order: found for order in itertools.permutations(AXES) if (found := _fit(arrays, order))
    }
    options = " or ".join(f"axes={','.join(order)!r}" for order in fits)
    advice = f": pass {options}, whichever is true" * bool(fits)
    if (axes or AXES) not in fits:
        order = ",".join(axes or AXES)
        raise ValueError(f"the shapes do not match the order {order!r} ({shapes}){advice}")
    is_square = ("drop", "user", "subcarrier") in fits and arrays["direct"].shape[2:] > (1,)
    if not axes and (padded or is_square or _MATLAB_AXES in fits):
        raise ValueError(f"the order of the axes is unclear ({shapes}){advice}")
    return fits[axes or AXES]


def _fit(arrays: Links, order: tuple[str, ...]) -> Links | None:
    def readings(values: Floats) -> list[Floats]:
        # A lone user's axis may be left out, and MATLAB drops trailing axes of length 1.
        values = values.reshape(values.shape + (1,) * (2 - values.ndim))
        full = [values]
        if values.ndim == 2:
            full = [np.expand_dims(values, order.index("user")), values[:, :, None]]
        return [v.transpose([order.index(axis) for axis in AXES]) for v in full if v.ndim == 3]

    for choice in itertools.product(*map(readings, arrays.values())):
        if _consistent(result := dict(zip(arrays, choice, strict=True))):
            return result
    return None


def _consistent(gains: Links) -> bool:
    return (
        all(values.ndim == 3 for values in gains.values())
        and len({values.shape[:2] for values in gains.values()}) == 1
        and gains["feeder"].shape[2] == 1
        and gains["direct"].shape == gains["relay_pu"].shape
    )
