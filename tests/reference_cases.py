"""Problems with optima recorded from SCIP, an independent solver."""

import json
from pathlib import Path

from ccrnoma import Channels, Problem

FOLDER = Path(__file__).parent / "cases"
LINKS = ("direct", "feeder", "relay_pu", "relay_su")


def names(pattern="*"):
    return sorted(path.stem for path in FOLDER.glob(f"{pattern}.json"))


def load(name):
    """The problem, its recorded result, and the one without SIC (or None)."""
    case = json.loads((FOLDER / f"{name}.json").read_text())
    expected, no_sic = case.pop("expected"), case.pop("expected_no_sic", None)
    channels = Channels(**{link: case.pop(link) for link in LINKS})
    return Problem(channels, **case), expected, no_sic
