"""A benchmark's results, in sections that are run and saved one at a time."""

import json
import os
from pathlib import Path
from typing import Any

FORMAT_VERSION = 2


def sections_in(path: Path) -> dict[str, Any]:
    """Call this before a long run too: it raises for a file that could not take the results."""
    if not os.access(path.parent, os.W_OK):
        raise SystemExit(f"cannot write {path}: its folder is missing or read-only")
    if not path.exists():
        return {}
    try:
        results = json.loads(path.read_text("utf-8"))
        if results["format_version"] == FORMAT_VERSION:
            return results["sections"]
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise SystemExit(f"{path} is not a benchmark's file of version {FORMAT_VERSION}: name another")


def save_section(path: Path, name: str, section: dict[str, Any]) -> None:
    """Replace one section, and keep the others."""
    results = {"format_version": FORMAT_VERSION, "sections": sections_in(path) | {name: section}}
    # A comparison of NumPy numbers is a NumPy boolean, which json does not take.
    text = json.dumps(results, indent=1, ensure_ascii=False, default=lambda value: value.item())
    path.write_text(text + "\n", "utf-8")
