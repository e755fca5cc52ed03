"""A solution's JSON document in a .mat file: as a struct for MATLAB, and as text for loading."""

import io
import json
from pathlib import Path

import numpy as np

from ccrnoma.files import matlab

SUFFIX = ".mat"


def encoded(document: bytes, file: Path) -> bytes:
    """What this file is to hold: the document itself, unless it is a .mat file."""
    if file.suffix.lower() != SUFFIX:
        return document
    entries = json.loads(document)
    del entries["history"]  # its keys differ from step to step, so it stays in the text
    if entries["upper_bound"] == "inf":
        entries["upper_bound"] = entries["gap"] = np.inf
    matlab.write(stream := io.BytesIO(), {"solution": entries, "json": document.decode()})
    return stream.getvalue()


def decoded(file: Path) -> str | bytes:
    """The document in a file of either kind."""
    data = file.read_bytes()
    if file.suffix.lower() != SUFFIX:
        return data
    from scipy.io import loadmat

    try:
        return str(loadmat(io.BytesIO(data), variable_names=["json"])["json"].item())
    except Exception:  # SciPy has many errors for a damaged file
        raise ValueError(
            "it is damaged, or lacks the text json that save_solution writes"
        ) from None
