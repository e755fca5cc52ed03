"""What every stored format shares: paths, versions, messages and atomic writes."""

import importlib
import os
import shutil
import stat
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 2**29


class Unsupported(ValueError):
    """The file is not damaged, but it is of a form or a size that is not read."""


def checked_path(path: Any, suffixes: Collection[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be a file's name, not {type(path).__name__}")
    result = Path(path).expanduser()
    if result.suffix.lower() not in suffixes:
        raise ValueError(f"{result}: the file's type must be one of {', '.join(suffixes)}")
    return result


@contextmanager
def reading(path: Path, max_bytes: int) -> Iterator[None]:
    """Refuse what cannot be a file of ours, and put the file's name in every message."""
    status = path.stat()
    try:
        if not stat.S_ISREG(status.st_mode):
            raise ValueError("this is not an ordinary file")
        if status.st_size == 0:
            raise ValueError("the file is empty")
        if status.st_size > max_bytes:
            raise ValueError(f"the file is over the limit of {max_bytes // 2**20:,} MiB")
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def library(name: str) -> Any:
    """Import what only some formats need. One built for another NumPy can raise anything."""
    try:
        return importlib.import_module(name)
    except Exception as error:
        package = name.partition(".")[0]
        raise ImportError(
            f"this type of file needs {package}, which failed to import ({error}): "
            f"run pip install --upgrade {package}",
            name=package,
        ) from error


@contextmanager
def damage_reported(expected: str) -> Iterator[None]:
    """Blame the file for a library's error, unless the fault is this machine's."""
    try:
        yield
    except (ImportError, MemoryError, PermissionError, Unsupported):
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise ValueError(f"the file is damaged, or not {expected} ({error})") from None


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A draft to write to, which replaces the file only once it is complete."""
    path = path.resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with suppress(FileExistsError):  # a file in a folder's place: writing says so more clearly
            path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("r+b") as stream:
            os.fsync(stream.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(draft)):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def check_version(found: Any, newest: int) -> None:
    if isinstance(found, bool) or not isinstance(found, int | float) or not found >= 1:
        raise ValueError(f"the format version must be a number from 1, not {found!r}")
    if found > newest:
        raise ValueError(
            f"this is format version {found:g}, and this ccrnoma reads up to version {newest}: "
            "upgrade ccrnoma"
        )
