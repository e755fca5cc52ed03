"""What the channel formats share: the links' names, the limits, and the meaning of a value."""

import inspect
import re
import unicodedata
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ccrnoma._checks import Floats
from ccrnoma.channels import MAX_GAIN
from ccrnoma.scenario import MAX_GAINS, MAX_SUBCARRIERS, MAX_USERS

FORMAT_VERSION = 1
PAPER_NAMES = {"feeder": "F_ST", "direct": "F", "relay_pu": "H", "relay_su": "G"}
VALUES = ("linear", "db", "complex")
MAX_DROPS = 100_000
MAX_FILE_GAINS = 2**26

# Each link's gains, of shape (drops, subcarriers, users); the feeder counts as one user.
Links = dict[str, Floats]


def plain(name: str) -> str:
    """A name without its case, spaces and punctuation: ``" Relay PU_1"`` is ``"relaypu1"``."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name)).lower()


def check_size(n_drops: int, n_subcarriers: int, n_pus: int, n_sus: int) -> None:
    gains = n_subcarriers * (2 * n_pus + n_sus + 1)
    for what, count, limit in (
        ("drops", n_drops, MAX_DROPS),
        ("subcarriers", n_subcarriers, MAX_SUBCARRIERS),
        ("PUs", n_pus, MAX_USERS),
        ("SUs", n_sus, MAX_USERS),
        ("gains in a drop", gains, MAX_GAINS),
        ("gains", n_drops * gains, MAX_FILE_GAINS),
    ):
        if count > limit:
            raise ValueError(f"{count:,} {what} are over the limit of {limit:,}")


def warn(message: str) -> None:
    """Warn at the line that asked for the file."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__package__") == __package__:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)


@dataclass(frozen=True)
class Units:
    """What the caller says that a file's numbers are. ``values`` is None if they said nothing."""

    values: str | None
    noise_dbm: float | None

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
            warn("some gains are above 0 dB before the noise is applied: negate path losses")
        return gains
