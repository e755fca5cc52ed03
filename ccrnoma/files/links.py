"""What the channel formats share: the links' names and the limits."""

import re
import unicodedata

from ccrnoma.model.checks import Floats
from ccrnoma.model.settings import MAX_GAINS, MAX_SUBCARRIERS, MAX_USERS

FORMAT_VERSION = 1
PAPER_NAMES = {"feeder": "F_ST", "direct": "F", "relay_pu": "H", "relay_su": "G"}
VALUES = ("linear", "db", "loss-db", "complex")
AXES = ("drop", "subcarrier", "user")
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
            raise ValueError(f"the number of {what} is over the limit of {limit:,}")
