"""Time every method on the same seeded drops, and judge the speed targets.

python -m benchmarks.speed [--sections paper hard ...]

It needs the built book and an otherwise idle machine for about half an hour. Each section,
once it ends, replaces its part of the results that the book's benchmark page shows.
The verdicts on the targets are only printed.
"""

import argparse
import os
import platform
import sys
import traceback
from importlib.metadata import version
from pathlib import Path
from typing import Any

from benchmarks.recording import save_section, sections_in
from benchmarks.speed_sections import SECTIONS, Options, Target
from ccrnoma_book import RECORDED

RESULTS = RECORDED / "speed.json"


def run(name: str, options: Options) -> dict[str, Any]:
    rows = []
    for result in SECTIONS[name](options):
        if isinstance(result, Target):
            line = f"{'met' if result.met else 'MISSED':>13}  {': '.join(result[:3])}"
        else:
            rows.append(result)
            keys = ("group", "preset", "method", "name", "settings", "equal")
            label = " ".join(str(result[key]) for key in keys if result.get(key))
            line = f"{result['median_s'] * 1e3:10.2f} ms  {label}"
        print(line, flush=True)
    packages = {name: version(name) for name in ("numba", "cvxpy", "clarabel", "pyscipopt")}
    return {
        "machine": f"{processor()}, {os.cpu_count()} cores, {platform.system()}",
        "versions": {"Python": platform.python_version(), **packages},
        "rows": rows,
    }


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":", 1)[1].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def main() -> int:
    parser = argparse.ArgumentParser(description="Time every method and judge the targets.")
    parser.add_argument("--sections", nargs="+", choices=SECTIONS, default=SECTIONS)
    parser.add_argument("--output", type=Path, default=RESULTS, help="where the results go")
    parser.add_argument("--max-drops", type=int, default=1000, help="fewer for a rough look")
    arguments = parser.parse_args()
    if arguments.max_drops < 1:
        parser.error("--max-drops must be at least 1")
    sections_in(arguments.output)
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[name] = "1"

    options, failed = Options(arguments.max_drops), []
    for name in (name for name in SECTIONS if name in arguments.sections):
        print(f"Section {name}", flush=True)
        try:
            if (section := run(name, options))["rows"]:
                save_section(arguments.output, name, section)
        except Exception:  # one section's trouble should not cost the others
            traceback.print_exc()
            failed.append(name)
    if failed:
        print("Failed, and not saved. Repeat with: --sections", *failed, file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
