"""Finished chunks on disk: a folder for each key, and in it one JSON file for each chunk."""

import hashlib
import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ccrnoma.files.storage import atomic
from ccrnoma.study.schemes import Row

FORMAT = "ccrnoma-study-chunk"
VERSION = 3


class Store:
    """A key says what a result depends on, so after a change the old entry is not looked up."""

    def __init__(self, folder: Any) -> None:
        self.folder = writable_folder("store", folder)

    def read(self, key: dict[str, Any]) -> Iterator[Row]:
        """Every intact row under this key. A damaged chunk counts as missing."""
        for path in sorted((self.folder / digest(key)).glob("*.json")):
            if (chunk := intact_chunk(path)) and digest(chunk["key"]) == digest(key):
                yield from chunk["rows"]

    def write(self, key: dict[str, Any], rows: list[Row]) -> None:
        chunk = {"format": FORMAT, "version": VERSION, "key": key, "rows": rows}
        text = json.dumps(chunk | {"sha256": digest([key, rows])})
        # Two runs that compute the same drops pick the same name, and either's file will do.
        inputs = digest([(row["drop"], row["channels"]) for row in rows])[:8]
        name = f"{rows[0]['drop']:06}-{rows[-1]['drop']:06}-{inputs}.json"
        with atomic(self.folder / digest(key) / name) as draft:
            draft.write_text(text, encoding="utf-8")


def intact_chunk(path: Path) -> dict[str, Any] | None:
    """The chunk in this file, or None if it is damaged."""
    try:
        chunk = json.loads(path.read_bytes())
        if chunk["format"] != FORMAT or chunk["version"] <= VERSION:
            return chunk if chunk["sha256"] == digest([chunk["key"], chunk["rows"]]) else None
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return None
    raise ValueError(
        f"store: {path} has format version {chunk['version']}, and this ccrnoma reads "
        f"up to {VERSION}; upgrade ccrnoma or use another folder"
    )


def writable_folder(name: str, path: Any) -> Path:
    """The folder, made if need be."""
    if not isinstance(path, str | os.PathLike) or path == "":
        raise ValueError(f"{name} must be a folder's path or None, not {path!r}")
    folder = Path(path).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(f"{name} must be a folder that can be written to: {error}") from None
    return folder


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
