"""Decide which axis of each array is the drop, the subcarrier and the user."""

import itertools
import re
from typing import Any

import numpy as np

from ccrnoma._checks import Floats
from ccrnoma.files.links import Links

AXES = ("drop", "subcarrier", "user")


def parse_axes(axes: Any) -> tuple[str, ...]:
    words = re.findall(r"\w+", axes) if isinstance(axes, str) else axes
    order = tuple(str(w).lower().removesuffix("s") for w in words) if np.iterable(words) else ()
    if sorted(order) not in (list(AXES), list(AXES[1:])):
        raise ValueError(
            f"axes must give the arrays' order, such as 'user,subcarrier' or "
            f"'subcarrier,user,drop', not {axes!r}"
        )
    return order


def orient(
    arrays: dict[str, Floats],
    names: dict[str, str],
    axes: tuple[str, ...] | None,
    *,
    trusted: bool,
) -> tuple[Links, str]:
    """Views in shape (drops, subcarriers, users), and any doubt. We wrote a ``trusted`` file."""
    shapes = ", ".join(f"{names[link]} is {values.shape}" for link, values in arrays.items())
    for link, values in arrays.items():
        if values.size == 0 and link != "relay_su":
            raise ValueError(f"{names[link]} is empty")
    filled = {link: values for link, values in arrays.items() if values.size}
    many = any(values.ndim > 2 for values in filled.values()) or not _is_vector(arrays["feeder"])
    if many or len(axes or ()) == 3:
        result, doubt = _many_drops(filled, axes, shapes)
    else:
        result, doubt = _one_drop(filled, axes or (AXES[1:] if trusted else None), shapes)
    result.setdefault("relay_su", np.zeros((*result["feeder"].shape[:2], 0)))
    advice = f"{shapes}: read as {doubt}, but another order fits too. To be sure, pass axes={doubt}"
    return result, advice if doubt and not trusted else ""


def _is_vector(values: Floats) -> bool:
    return sum(length > 1 for length in values.shape) <= 1


def _one_drop(arrays: Links, axes: tuple[str, ...] | None, shapes: str) -> tuple[Links, str]:
    """The feeder's length is N, which settles the orientation of any array but a square one."""
    n = arrays["feeder"].size
    matrices = [values for values in arrays.values() if not _is_vector(values)]
    doubt = ""
    if axes is None and any(values.shape == (n, n) for values in matrices):
        witnesses = [values for values in matrices if values.shape != (n, n)]
        doubt = "" if witnesses else "'subcarrier,user'"
        if any(values.shape[0] != n for values in witnesses or arrays.values()):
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
    return result, doubt


def _many_drops(arrays: Links, axes: tuple[str, ...] | None, shapes: str) -> tuple[Links, str]:
    """Shapes cannot tell drops from subcarriers, so any order but the usual one must be named."""
    fits = {
        order: found for order in itertools.permutations(AXES) if (found := _fit(arrays, order))
    }
    if (axes or AXES) not in fits:
        options = " or ".join(f"axes={','.join(order)!r}" for order in fits)
        raise ValueError(
            f"the shapes do not match the order {','.join(axes or AXES)!r} ({shapes})"
            + f": pass {options}, whichever is true" * bool(fits)
        )
    unsure = not axes and ("subcarrier", "user", "drop") in fits
    return fits[axes or AXES], repr(",".join(AXES)) if unsure else ""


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
        len({values.shape[:2] for values in gains.values()}) == 1
        and gains["feeder"].shape[2] == 1
        and gains["direct"].shape == gains["relay_pu"].shape
    )
