"""What the caller says about a file. Unless told otherwise, its numbers are linear gains."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccrnoma.files import units
from ccrnoma.files.links import AXES, MAX_SUBCARRIERS, VALUES, Links
from ccrnoma.model import checks
from ccrnoma.model.channels import MAX_GAIN
from ccrnoma.model.checks import Floats

_WEAKEST_USUAL_GAIN = 1e-3  # an SNR of -30 dB at one watt
_STRONGEST_NORMALISED_GAIN = 1e9  # for fading of mean 1, over a noise that only sets the SNR


@dataclass
class Reading:
    """The arguments of ``load_channels``, each None unless it was given."""

    values: str | None
    noise_dbm: float | None
    axes: Any
    decimal: str | None
    columns: Any
    sheet: str | None
    rows_per_drop: int | None
    ours: bool = False  # the file carries our format's version

    def __post_init__(self) -> None:
        if self.values is not None:
            self.values = checks.choice("values", str(self.values).lower(), VALUES)
        if self.noise_dbm is not None:
            self.noise_dbm = checks.number("noise_dbm", self.noise_dbm, -300, 300)
        elif self.values not in (None, "linear"):
            raise ValueError(
                f"values={self.values!r} needs noise_dbm, the noise power on one subcarrier: "
                "30 (one watt) if the values are over noise already"
            )
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.rows_per_drop is not None:
            rows = checks.integer("rows_per_drop", self.rows_per_drop, 1, MAX_SUBCARRIERS)
            self.rows_per_drop = rows
        if self.columns is not None:
            self.columns = _listed("columns", self.columns, "feeder,direct_1,relay_pu_1,relay_su_1")
        if self.axes is not None:
            named = _listed("axes", self.axes, "subcarrier,user,drop")
            self.axes = tuple(axis.lower().removesuffix("s") for axis in named)
            if sorted(self.axes) not in (list(AXES), list(AXES[1:])):
                raise ValueError(f"axes must order subcarrier, user and perhaps drop, not {named}")

    def unit(self, place: str, unit: str) -> None:
        """Refuse any unit but that of a linear gain: dB and amplitudes would pass for gains."""
        if self.values is None and units.meaning(unit) != "linear":
            raise ValueError(
                f"{place} speaks of {unit[:40]!r}: pass values='db' with noise_dbm for dB, "
                "values='loss-db' for losses, values='complex' to square amplitudes, "
                "or values='linear' for linear power gains. Convert any other unit first"
            )

    def remark(self, place: str, text: str) -> None:
        self.unit(place, units.mentioned(text))

    def names(self, names: Collection[str]) -> None:
        """Beside capitals or names in words, f is as likely a frequency as the paper's F."""
        letters = [name for name in names if name in ("f", "h", "g")]
        if letters and self.values is None and not all(re.match(r"[fhg](?!e)", n) for n in names):
            raise ValueError(
                f"{letters[0]} may not be the paper's {letters[0].upper()}: "
                "pass values='linear' if it holds those gains"
            )

    def gains(self, numbers: NDArray[Any], place: Callable[..., str]) -> Floats:
        """Linear gains over noise, per watt. ``place`` puts an index into words."""

        def refuse(bad: NDArray[np.bool_], cause: str) -> None:
            if bad.any():
                index = np.unravel_index(bad.argmax(), bad.shape)
                raise ValueError(f"{place(*index)}: {numbers[index]:g} {cause}")

        refuse(np.isnan(numbers), "is not a gain: write 0 for a blocked link")
        if self.values != "complex" and numbers.dtype.kind == "c":
            refuse(numbers.imag != 0, "is complex: pass values='complex' with noise_dbm")
            numbers = numbers.real
        noise_w = 1.0 if self.noise_dbm is None else 10 ** (self.noise_dbm / 10 - 3)
        with np.errstate(over="ignore"):
            gains: Any = numbers.astype(np.complex128 if numbers.dtype.kind == "c" else np.float64)
            if self.values == "complex":
                gains = np.abs(gains) ** 2
            elif self.values in ("db", "loss-db"):
                gains = 10 ** (gains / (10 if self.values == "db" else -10))
            else:
                refuse(gains < 0, "is negative: if these are dB, pass values='db' with noise_dbm")
            if self.values != "complex" and (self.noise_dbm or 0) < 0:
                other = "'db' for gains" if self.values == "loss-db" else "'loss-db' for losses"
                refuse(
                    gains > max(1, _STRONGEST_NORMALISED_GAIN * noise_w),
                    "would be a path that amplifies: pass noise_dbm=30 if the values are over "
                    f"noise already, or values={other} in dB",
                )
            gains /= noise_w
        refuse(gains > MAX_GAIN, f"gives a gain over the limit of {MAX_GAIN:g}: check the units")
        return gains

    def check_scale(self, gains: Links) -> None:
        """Path gains that were never divided by the noise make every floor infeasible."""
        if self.noise_dbm is not None or self.ours:
            return
        strongest = max(values.max(initial=0) for values in gains.values())
        usual = sum(np.count_nonzero(values >= _WEAKEST_USUAL_GAIN) for values in gains.values())
        if 0 < strongest <= 1 and 2 * usual < sum(map(np.count_nonzero, gains.values())):
            raise ValueError(
                f"the largest gain is {strongest:.2g}, so these look like path gains: pass "
                "noise_dbm, the noise power on one subcarrier, or 30 if they are over noise already"
            )


def _listed(argument: str, given: Any, example: str) -> list[str]:
    """Names from a list, or from a text in which commas or else spaces part them."""
    names = given.split("," if "," in given else None) if isinstance(given, str) else given
    names = list(names) if np.iterable(names) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f"{argument} must name each in turn, such as {example!r}, not {given!r}")
    return [name.strip() for name in names]
