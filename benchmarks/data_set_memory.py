"""The peak memory of a study that keeps a data set of optima, at the paper's size.

Run ``python -m benchmarks.data_set_memory``. It solves in one process, so the peak includes the
solver's. The second format is written from the store, so each drop is solved once.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import ccrnoma

LIMIT_MB = 1000


def measure(n_drops: int, file: Path) -> tuple[float, int]:
    """This process's peak in MB, and how many rows are proven optimal."""
    table = ccrnoma.run_study(
        schemes=["exact"],
        n_drops=n_drops,
        keep=file,
        store=file.parent / "store",
        n_jobs=1,
        progress=False,
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_bytes = peak if sys.platform == "darwin" else 1024 * peak
    return peak_bytes / 1e6, int((table["status"] == "optimal").sum())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-drops", type=int, default=100_000)
    n_drops, peaks_mb = parser.parse_args().n_drops, []
    ccrnoma.solve(ccrnoma.Scenario().draw())  # compiling has a peak of its own, once per install
    with tempfile.TemporaryDirectory() as folder:
        for file in (Path(folder) / "optima.npz", Path(folder) / "optima.mat"):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                peak_mb, n_optimal = fresh.submit(measure, n_drops, file).result()
            peaks_mb.append(peak_mb)
            print(
                f"{file.suffix}: {n_optimal:,} optima in {n_drops:,} drops, a file of "
                f"{file.stat().st_size / 1e6:.0f} MB, a peak of {peak_mb:.0f} MB",
                flush=True,
            )
    return int(max(peaks_mb) > LIMIT_MB)


if __name__ == "__main__":
    sys.exit(main())
