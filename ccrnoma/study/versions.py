"""What code is running: the part of a stored result's key that is not a setting."""

import hashlib
import sys
import time
from functools import cache
from importlib import metadata
from pathlib import Path

from ccrnoma import _version

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("numpy", "scipy", "numba", "cvxpy", "clarabel")
_PRESENTATION = ("figures", "widgets", "files", "cli", "parameters", "__main__")


def solving_code() -> dict[str, str] | None:
    """``versions()``, or None if the source changed after import and may not be what runs."""
    now = time.time()
    edited = any(_version.IMPORTED_AT < path.stat().st_mtime <= now for path in _sources())
    return None if edited or _source_digest() != versions()["source"] else versions()


@cache
def versions() -> dict[str, str]:
    """The package's version, a digest of its solving code, and the numerical libraries'."""
    return {
        "ccrnoma": _version.__version__,
        "source": _source_digest(),
        "python": "{}.{}".format(*sys.version_info),
        **{name: metadata.version(name) for name in _LIBRARIES},
    }


def _sources() -> list[Path]:
    return sorted(
        path
        for path in _PACKAGE.rglob("[!.]*.py")
        if not path.relative_to(_PACKAGE).parts[0].startswith(_PRESENTATION)
    )


def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in _sources():
        digest.update(path.relative_to(_PACKAGE).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()
