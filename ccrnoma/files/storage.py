"""What every stored format shares: paths, versions, messages and atomic writes."""

import os
import shutil
import stat
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 2**29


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


@contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """A stream whose contents replace the file only once they are complete."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("x+b") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if path.exists():
            shutil.copymode(path, partial)
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def check_version(found: Any, newest: int) -> None:
    if isinstance(found, bool) or not isinstance(found, int | float) or not found >= 1:
        raise ValueError(f"the format version must be a number from 1, not {found!r}")
    if found > newest:
        raise ValueError(
            f"this is format version {found:g}, and this ccrnoma reads up to version {newest}: "
            "upgrade ccrnoma"
        )
