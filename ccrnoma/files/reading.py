"""What a file's numbers mean, and every doubt about it.

Nothing that could change the meaning is dropped in silence. A reader shows each unit, title and
comment to its ``Reading``, and tells it of whatever else it leaves out. What is probably misread
is an error; what may be misread is a doubt, which becomes a warning once the file has been read.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccrnoma._checks import Floats
from ccrnoma.channels import MAX_GAIN
from ccrnoma.files.links import PAPER_NAMES, Links

_WEAKEST_USUAL_GAIN = 1e-3  # an SNR of -30 dB at one watt


def _words(pattern: str) -> re.Pattern[str]:
    """Whole words. After a number, as in "a 30 dB wall", a unit is that number's alone."""
    return re.compile(rf"(?<![^\W_])(?<!\d[ -])(?:{pattern})(?![^\W_])", re.I)


_DB = _words(r"dB|decibels?|in dBm")
_DB_JOINED = _words(r"dB[mW]|[^\W\d_]+(?-i:dB)[mW]?|(si?nr|cnr|gains?|loss|power|pl|rssi)dB[mW]?")
_AMPLITUDE = _words(r"amplitudes?|magnitudes?|modulus|envelope|mag|abs|sqrt|\|[a-z]\w*\|")
_SQUARED = re.compile(r"squared|(?<=[|)e])\s*(\^|\*\*)\s*2|²", re.I)
_OTHER_UNIT = _words(
    r"[mµμunpk]W|[mµμu]V|(milli|micro)(watt|volt)s?|volt(s|age)?|rms|nepers?|percent|[kMG]?Hz"
    r"|(\d*log\d*|ln|logarithmic)(?![ -]?(normal|distance|file))|attenuations?|scaled|thousands"
    r"|(path)?loss(es)?(?![ _-](exp|model))|[x×] ?(1e|10\^|10\*\*|10)[-−⁻]?[\d⁰-⁹¹²³]+"
    r"|units?\s*[:=]\s*(?!\s|linear|1/W|per W|none)\w+"
)
# A line that names a setting, or power as well, may give the unit of something else.
_ASIDE = re.compile(r"noise|transmit|\btx|budget|[:=,;\t]\s*[-+]?[\d.]+[\s,;]*$", re.I)
_POWER = re.compile(r"power|linear|order|\bnot\b", re.I)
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
    if re.search(r"(?<![^\W_])(dB|decibel)", unit, re.I) or _DB_JOINED.search(unit):
        return "db"
    if _AMPLITUDE.search(unit) or re.search(r"[|√]|complex", unit, re.I):
        return "linear" if _SQUARED.search(unit) else "complex"
    if _OTHER_UNIT.search(unit) or re.search(r"[%°∠]|^(V|Np|deg|rad|real|imag|phase)$", unit):
        return "other"
    return "linear" if _LINEAR.fullmatch(unit) else None


@dataclass
class Reading:
    """What the caller says that the numbers are. ``values`` is None if they said nothing."""

    values: str | None
    noise_dbm: float | None
    ours: bool = False  # the file carries our format's version
    doubts: dict[str, str] = field(default_factory=dict)

    def doubt(self, message: str, topic: str = "") -> None:
        """Warn later, and of each topic only once."""
        self.doubts.setdefault(topic or message, message)

    def unit(self, place: str, unit: str, *, shared: bool = True) -> None:
        """Heed a unit. An unknown word that is not ``shared`` by all links may be a user's name."""
        said = meaning(unit)
        if said == (self.values or "linear") or not unit.strip("-–:()[] "):
            return
        if self.values is None:
            self._object(place, said or "other", unit, sure=shared or said is not None)
        elif (self.values, unit.lower()) != ("complex", "linear"):
            message = f"{place} says {unit[:40]!r}, but is read with values={self.values!r}"
            self.doubt(message, f"unit {said}")

    def remark(self, place: str, text: str, *, sure: bool = True) -> None:
        """Heed free text. Positive dB values and amplitudes would both pass for gains."""
        if self.values is not None:
            return
        if _DB.search(text):
            self._object(place, "db", text, sure=sure)
        if _DB_JOINED.search(text):
            self._object(place, "db", text, sure=sure and not _ASIDE.search(text))
        if (match := _AMPLITUDE.search(text)) and not _SQUARED.search(text):
            self._object(place, "complex", match[0], sure=sure and not _POWER.search(text))
        if match := _OTHER_UNIT.search(text):
            self._object(place, "other", match[0], sure=False)

    def name(self, found: str, link: str) -> None:
        """Heed a name that was matched to a link: f is as likely a frequency as the paper's F."""
        if found.islower() and found.upper() == PAPER_NAMES[link] and len(found) == 1:
            self.doubt(
                f"{found} is taken for {found.upper()}, the {link} gains, though its case "
                f"differs: if that is right, name it {found.upper()} or {link}"
            )

    def _object(self, place: str, said: str, text: str, *, sure: bool) -> None:
        message = f"{place} {_ADVICE[said].format(text[:40])}"
        if sure:
            raise ValueError(message)
        self.doubt(message, said)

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
        gains: Any = numbers.astype(np.complex128 if numbers.dtype.kind == "c" else np.float64)
        with np.errstate(over="ignore"):
            if self.values == "complex":
                gains = np.abs(gains) ** 2
            elif self.values == "db":
                gains = 10 ** (gains / 10)
            else:
                refuse(gains < 0, "is negative: if these are dB, pass values='db' with noise_dbm")
            if self.noise_dbm is not None:
                gains /= 10 ** (self.noise_dbm / 10 - 3)
        refuse(gains > MAX_GAIN, f"gives a gain over the limit of {MAX_GAIN:g}: check the units")
        if self.values == "db" and (self.noise_dbm or 0) < 0 and (numbers > 0).any():
            self.doubt("some gains are above 0 dB before the noise is applied: negate path losses")
        elif self.values in (None, "linear") and (self.noise_dbm or 0) < 0 and (numbers > 1).any():
            self.doubt(
                "some gains are above 1 before the noise is applied: "
                "if they are over noise already, leave out noise_dbm"
            )
        return gains

    def check_scale(self, gains: Links) -> None:
        """Path gains that were never divided by the noise make every floor infeasible."""
        if self.noise_dbm is not None:
            return
        strongest = max(values.max(initial=0) for values in gains.values())
        usual = sum(np.count_nonzero(values >= _WEAKEST_USUAL_GAIN) for values in gains.values())
        if 0 < strongest <= 1 and 2 * usual < sum(map(np.count_nonzero, gains.values())):
            self.doubt(
                f"the largest gain is {strongest:.2g}, so these look like path gains: pass "
                "noise_dbm, the noise power on one subcarrier, or 30 if they are over noise already"
            )
