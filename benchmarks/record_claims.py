"""Record an experiment on SCA that is too slow for the book's build. Each takes some minutes."""

import argparse
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from ccrnoma import Scenario
from ccrnoma.study.versions import versions
from ccrnoma_book.claims import closeness, paper, records, unrounded


def measure_closeness() -> pd.DataFrame:
    parts = [(preset, part) for preset in paper.PRESETS for part in closeness.RECORDED_DROPS]
    tables = {
        (preset, part): closeness.measure(
            Scenario.preset(preset), part, n_drops=closeness.RECORDED_DROPS[part]
        )
        for preset, part in tqdm(parts)
    }
    return pd.concat(tables, names=["preset", "part"]).reset_index(["preset", "part"])


def measure_unrounded() -> pd.DataFrame:
    work = [
        (run, seed, variation)
        for variation, n_drops in unrounded.RECORDED_DROPS.items()
        for run in unrounded.runs(variation)
        for seed in range(n_drops)
    ]
    return pd.DataFrame(unrounded.measure(*job) for job in tqdm(work, mininterval=5))


EXPERIMENTS = {
    "closeness": (measure_closeness, closeness.TABLE),
    "unrounded": (measure_unrounded, unrounded.TABLE),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=EXPERIMENTS)
    parser.add_argument("--output", type=Path, help="by default the table that the book reads")
    arguments = parser.parse_args()
    measure, default = EXPERIMENTS[arguments.experiment]
    output = arguments.output or default
    if output.is_dir() or not output.parent.is_dir():
        parser.error(f"--output must name a file in a folder that exists, not {output}")
    table = measure()
    table.attrs = {"versions": versions()}
    records.save(table, output, arguments.experiment, decimals=4)


if __name__ == "__main__":
    main()
