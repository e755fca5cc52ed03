"""What a file's numbers mean: as the caller says, or else linear gains unless the file objects."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccrnoma.files.links import VALUES, Links
from ccrnoma.model import checks
from ccrnoma.model.channels import MAX_GAIN
from ccrnoma.model.checks import Floats

_WEAKEST_USUAL_GAIN = 1e-3  # an SNR of -30 dB at one watt
_STRONGEST_NORMALISED_GAIN = 1e9  # for fading of mean 1, over a noise that only sets the SNR


def _words(pattern: str) -> re.Pattern[str]:
    """Whole words. After a number, as in "a 30 dB wall", a unit is that number's alone."""
    return re.compile(rf"(?<![^\W_])(?<!\d[ -])(?:{pattern})(?![^\W_])", re.I)


_DB = _words(r"decibels?|([^\W\d_]+(?=(?-i:dB))|si?nr|cnr|gains?|loss|power|pl|rssi)?dB[mW]?")
_AMPLITUDE = _words(r"amplitudes?|magnitudes?|modulus|envelope|mag|abs|sqrt|\|[a-z]\w*\|")
_SQUARED = re.compile(r"squared|(?<=[|)e])\s*(\^|\*\*)\s*2|²", re.I)
_OTHER_UNIT = _words(
    r"[mµμunpk]W|[mµμu]V|(milli|micro)(watt|volt)s?|volt(s|age)?|nepers?|percent|thousands|scaled"
    r"|(\d*log\d+|\d+log|ln|logarithmic)(?![ -]?(normal|distance))|log[ -](scale|gains?|units?)"
    r"|(path)?loss(es)?(?![ _-](exp|model))|[x×] ?(1e|10\^|10\*\*|10)[-−⁻]?[\d⁰-⁹¹²³]+"
    r"|attenuations?|units?\s*[:=]\s*(?!\s|linear|1/W|per W|none)\w+"
)
_LINEAR = re.compile(
    r"(lin(ear)?|[1W]?/ ?W|(per|at 1) ?W(att)?|W(att)?\^?[-⁻][1¹]|power|gains?|ratio|si?nr|cnr|over"
    r"|noise|normali[sz]ed|channel|scale|units?|unitless|dimensionless|measured|simulated"
    r"|[-–:,_ ()\[\]])*+",
    re.I,
)
_ADVICE = {
    "db": "speaks of dB: pass values='db' with noise_dbm, "
    "or values='linear' if the gains are not in dB",
    "complex": "speaks of amplitudes ({!r}): pass values='complex' with noise_dbm to square them, "
    "or values='linear' if they are power gains",
    "other": "speaks of {!r}, which is not understood: convert the numbers, "
    "or pass values='linear' if they are linear power gains",
}


def meaning(unit: str) -> str | None:
    """The ``values`` that a unit stands for, "other" for any other known unit, or None."""
    if re.search(r"(?<![^\W_])(dB|decibel)", unit, re.I) or _DB.search(unit):
        return "db"
    if _AMPLITUDE.search(unit) or re.search(r"[|√]|complex", unit, re.I):
        return "linear" if _SQUARED.search(unit) else "complex"
    if _OTHER_UNIT.search(unit) or re.search(r"[%°∠]|rms|^(V|Np|deg|rad|real|imag|phase)$", unit):
        return "other"
    return "linear" if _LINEAR.fullmatch(unit) else None


@dataclass
class Reading:
    """What the caller says that the numbers are. ``values`` is None if they said nothing."""

    values: str | None
    noise_dbm: float | None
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

    def unit(self, place: str, unit: str) -> None:
        """Refuse any unit but that of a linear gain."""
        if (said := meaning(unit)) != "linear":
            self._refuse(place, said or "other", unit)

    def remark(self, place: str, text: str) -> None:
        """Refuse free text that names another unit: dB and amplitudes would pass for gains."""
        if _DB.search(text):
            self._refuse(place, "db", text)
        if (match := _AMPLITUDE.search(text)) and not _SQUARED.search(text):
            self._refuse(place, "complex", match[0])
        if match := _OTHER_UNIT.search(text):
            self._refuse(place, "other", match[0])

    def names(self, names: Collection[str]) -> None:
        """Beside capitals or names in words, f is as likely a frequency as the paper's F."""
        letters = [name for name in names if name in ("f", "h", "g")]
        if letters and self.values is None and not all(re.match(r"[fhg](?!e)", n) for n in names):
            raise ValueError(
                f"{letters[0]} may not be the paper's {letters[0].upper()}: "
                "pass values='linear' if it holds those gains"
            )

    def _refuse(self, place: str, said: str, text: str) -> None:
        if self.values is None:
            raise ValueError(f"{place} {_ADVICE[said].format(text[:40])}")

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
