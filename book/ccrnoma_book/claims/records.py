"""Tables too slow for the build: a CSV file under one comment line of version and settings."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

VERSION = 1


def save(table: pd.DataFrame, path: Path, kind: str, *, decimals: int) -> None:
    header = json.dumps({"format": f"ccrnoma-{kind}", "version": VERSION, **table.attrs})
    path.write_text(f"# {header}\n" + table.round(decimals).to_csv(index=False), encoding="utf-8")


def load(path: Path, **csv_options: Any) -> pd.DataFrame:
    """The table, with its comment line as ``attrs``."""
    with path.open(encoding="utf-8") as file:
        header = json.loads(file.readline().removeprefix("#"))
        if header["version"] > VERSION:
            raise ValueError(
                f"{path.name} has version {header['version']}, and this ccrnoma reads up to "
                f"{VERSION}: upgrade it, or record the table again with its script in benchmarks/"
            )
        table: pd.DataFrame = pd.read_csv(file, **csv_options)
    table.attrs = header
    return table
