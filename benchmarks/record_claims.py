"""Record an experiment on SCA that is too slow for the book's build.

`sca` takes about two hours of one core, and `unrounded` some minutes.
"""

import argparse
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from ccrnoma.study.versions import versions
from ccrnoma_book.claims import records, sca_record, unrounded

STORE = Path(__file__).parents[1] / "results" / "sca_store"


def measure_sca(store: Path, n_jobs: int | None) -> pd.DataFrame:
    work = [job for runs in sca_record.PARTS.values() for job in runs.items()]
    return pd.concat(sca_record.measure(*job, store=store, n_jobs=n_jobs) for job in tqdm(work))


def measure_unrounded() -> pd.DataFrame:
    work = [
        (run, seed, variation)
        for variation, n_drops in unrounded.RECORDED_DROPS.items()
        for run in unrounded.runs(variation)
        for seed in range(n_drops)
    ]
    return pd.DataFrame(unrounded.measure(*job) for job in tqdm(work, mininterval=5))


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    experiments = parser.add_subparsers(dest="experiment", required=True)
    sca = experiments.add_parser("sca", help="its curves in Figs. 3 and 4, and the scorecard's")
    sca.add_argument("--store", type=Path, default=STORE, help="keeps finished work, to resume")
    sca.add_argument("--jobs", type=int, help="worker processes; by default all cores")
    last = experiments.add_parser("unrounded", help="Algorithm 1's last iterate")
    for each, table in ((sca, sca_record.TABLE), (last, unrounded.TABLE)):
        each.add_argument("--output", type=Path, default=table, help="by default the book's table")
    given = parser.parse_args(words)
    if given.output.is_dir() or not given.output.parent.is_dir():
        parser.error(f"--output must name a file in a folder that exists, not {given.output}")
    is_sca = given.experiment == "sca"
    measured = measure_sca(given.store, given.jobs) if is_sca else measure_unrounded()
    measured.attrs = {"versions": versions()}
    records.save(measured, given.output, given.experiment, decimals=4)


if __name__ == "__main__":
    main()
