"""The book's own source as one zip file, from a clone or from that file unpacked."""

import os
import shutil
import subprocess
import zipfile
from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path

NAME = "ccrnoma-source.zip"
# Whatever else stands at the top, such as a papermill run's output, is the reader's own.
_FOLDERS = (".binder", ".ci", ".github", "benchmarks", "book", "ccrnoma", "notebooks", "tests")
_FILES = (
    *(".gitignore", "CHANGELOG.md", "CITATION.cff", "LICENSE", "README.md"),
    *("_config.yml", "_toc.yml"),
    *("conftest.py", "pyproject.toml", "requirements.txt", "tasks.py"),
)


def source_files(root: Path) -> list[str]:
    """Paths from ``root``: in a clone, those that git tracks; else those it would not ignore."""
    if (root / ".git").exists() and shutil.which("git"):
        listed = subprocess.run(["git", "ls-files", "-z"], cwd=root, capture_output=True)
        names = os.fsdecode(listed.stdout).split("\0")[:-1]
        if names:
            return [name for name in names if _is_plain_file(root / name)]
    ignored = [line.strip("/") for line in (root / ".gitignore").read_text("utf-8").splitlines()]
    paths = (path for name in (*_FOLDERS, *_FILES) for path in _walk(root / name, ignored))
    return sorted(path.relative_to(root).as_posix() for path in paths)


def _is_plain_file(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def _walk(path: Path, ignored: list[str]) -> Iterator[Path]:
    if path.is_symlink() or any(fnmatch(path.name, pattern) for pattern in ignored):
        return
    if path.is_dir():
        for child in path.iterdir():
            yield from _walk(child, ignored)
    elif path.is_file():
        yield path


def write(root: Path, target: Path) -> None:
    """The same source gives the same bytes: the entries carry no time and no owner."""
    with zipfile.ZipFile(target, "w") as archive:
        for name in source_files(root):
            entry = zipfile.ZipInfo(f"ccrnoma-source/{name}")
            entry.external_attr = (0o100755 if os.access(root / name, os.X_OK) else 0o100644) << 16
            archive.writestr(entry, (root / name).read_bytes(), zipfile.ZIP_DEFLATED)
