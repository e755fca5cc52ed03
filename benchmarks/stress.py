"""Try to break the exact method's bounds on seeded random problems.

python -m benchmarks.stress [--runs paper extended energy] [--problems N]
"""

import argparse
import math
import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from joblib import Memory, Parallel, delayed
from tqdm import tqdm

from benchmarks.cases import ENERGY_GOALS, EXTENDED_REGIMES, Case, Kind, ask, extended_case
from benchmarks.random_problems import REGIMES, random_problem
from benchmarks.recording import save_section, sections_in
from ccrnoma import Scenario, Solution, solve
from ccrnoma_book import RECORDED

GAP = 1e-6
MAX_NODES = 5000
RESULTS = RECORDED / "stress.json"


class Run(NamedTuple):
    """The seeds take the kinds in turn, each as often as its share, and then the next regime."""

    n_problems: int
    regimes: tuple[str, ...]
    shares: dict[Kind, int]

    def plan(self, seed: int) -> tuple[Kind, str]:
        turns = [kind for kind, share in self.shares.items() for _ in range(share)]
        kind = turns[seed % len(turns)]
        if kind.access == "middle peaks":
            return kind, "strong"
        return kind, self.regimes[seed // len(turns) % len(self.regimes)]


RUNS = {
    "paper": Run(
        12_000,
        REGIMES,
        {
            Kind("enumeration", "SIC", "sum-rate", 2, 2): 1,
            Kind("SCIP", "SIC", "sum-rate", 4, 3): 1,
            Kind("SCIP", "no SIC", "sum-rate", 2, 2): 1,
            Kind("audit only", "SIC", "sum-rate", 32, 5): 1,
            Kind("audit only", "no SIC", "sum-rate", 32, 5): 1,
        },
    ),
    # SCIP takes some twenty times as long as the others, hence its small share.
    "extended": Run(
        10_000,
        EXTENDED_REGIMES,
        {
            Kind("enumeration", "SIC", "sum-rate", 3, 3): 11,
            Kind("enumeration", "SIC", "max-min", 3, 3): 11,
            Kind("enumeration", "OMA", "sum-rate", 3, 2): 8,
            Kind("enumeration", "OMA", "max-min", 3, 2): 12,
            Kind("SCIP", "residual", "sum-rate", 2, 2): 1,
            Kind("SCIP", "residual", "max-min", 2, 2): 1,
            Kind("SCIP", "no SIC", "sum-rate", 2, 2): 1,
            Kind("SCIP", "no SIC", "max-min", 2, 2): 1,
            Kind("planted", "SIC", "sum-rate", 32, 4): 6,
            Kind("planted", "SIC", "max-min", 16, 3): 4,
            Kind("planted", "OMA", "sum-rate", 32, 4): 6,
            Kind("planted", "OMA", "max-min", 16, 3): 4,
            Kind("planted", "residual", "sum-rate", 32, 4): 17,
            Kind("planted", "residual", "max-min", 16, 3): 5,
            Kind("planted", "middle peaks", "sum-rate", 4, 1): 3,
            Kind("planted", "no SIC", "sum-rate", 32, 4): 5,
            Kind("planted", "no SIC", "max-min", 16, 3): 4,
        },
    ),
    "energy": Run(
        5000,
        EXTENDED_REGIMES,
        {
            Kind(reference, access, goal, *sizes): share
            for goal in ENERGY_GOALS
            for reference, access, sizes, share in (
                ("enumeration", "SIC", (2, 2), 6),
                ("enumeration", "SIC", (3, 2), 1),
                ("enumeration", "OMA", (2, 2), 4),
                ("SCIP", "residual", (2, 2), 1),
                ("SCIP", "no SIC", (2, 2), 1),
                ("planted", "SIC", (32, 4), 3),
                ("planted", "OMA", (32, 4), 3),
                ("planted", "residual", (32, 4), 3),
                ("planted", "no SIC", (32, 4), 3),
            )
        },
    ),
}


class Check(NamedTuple):
    kind: Kind
    regime: str
    status: str
    comparison: str


def case_of(run: str, seed: int) -> Case:
    kind, regime = RUNS[run].plan(seed)
    if run != "paper":
        return extended_case(seed, regime, kind)
    sizes = {"max_subcarriers": kind.max_subcarriers, "max_users": kind.max_users}
    problem = random_problem(seed, regime, **sizes, sic=kind.access == "SIC")
    return Case(problem, None if kind.reference == "audit only" else ask(kind.reference, problem))


def check(seed: int, run: str = "paper", make: Callable[[str, int], Case] = case_of) -> Check:
    """Solve one problem. ``solve`` audits its allocation; a reference then attacks its bound."""
    (kind, regime), (problem, reached) = RUNS[run].plan(seed), make(run, seed)
    try:
        solution = solve(problem, gap=GAP, time_limit_s=None, max_nodes=MAX_NODES)
    except Exception as error:
        error.add_note(f"The problem is stress.case_of({run!r}, {seed}).problem")
        raise
    comparison = "" if kind.reference == "audit only" else compare(solution, reached)
    return Check(kind, regime, solution.status, comparison)


def compare(solution: Solution, reached: float | None) -> str:
    """A reference that fails says nothing, whatever our status is."""
    if reached is None:
        return "reference failed"
    if solution.status == "infeasible":
        return "agrees" if reached == -math.inf else "WRONG"
    bound, unit = solution.upper_bound, solution.problem.goal != "min-power"  # watts can be tiny
    if bound is not None and reached > bound + 2e-7 * abs(bound) + 1e-12 * unit:
        return "WRONG"
    if solution.status != "optimal" or bound is None:
        return "open"
    return "agrees" if bound - reached <= 1e-4 * max(abs(bound), unit) else "reference found less"


def tally(checks: list[Check]) -> dict[str, Any]:
    still_open = Counter(c.regime for c in checks if c.status in ("feasible", "unknown"))
    kinds = dict.fromkeys(check.kind for check in checks)
    return {
        "n_problems": len(checks),
        "gap": GAP,
        "max_nodes": MAX_NODES,
        "open_by_regime": dict(still_open.most_common()),
        "rows": [_row(kind, [c for c in checks if c.kind == kind]) for kind in kinds],
    }


def _row(kind: Kind, checks: list[Check]) -> dict[str, Any]:
    counts = Counter(word for check in checks for word in (check.status, check.comparison))
    return kind._asdict() | {
        "n_optimal": counts["optimal"],
        "n_infeasible": counts["infeasible"],
        "n_open": counts["feasible"] + counts["unknown"],
        "n_agree": counts["agrees"],
        "n_weaker": counts["reference found less"],
        "n_failed": counts["reference failed"],
        "n_wrong": counts["WRONG"],
    }


def main() -> int:
    parser = argparse.ArgumentParser(description="Try to break the exact method's bounds.")
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=RUNS, help="all by default")
    parser.add_argument("--problems", type=int, help="in each run; fewer for a rough look")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", type=Path, default=RESULTS, help="where the tally goes")
    parser.add_argument(
        "--cache",
        type=Path,
        help="a folder that keeps the references' answers; empty it after changing a reference",
    )
    arguments = parser.parse_args()
    sections_in(arguments.output)
    solve(Scenario().draw())  # compile before the workers start
    make, any_wrong = Memory(arguments.cache, verbose=0).cache(case_of), False
    for run in arguments.runs:
        seeds = range(arguments.problems or RUNS[run].n_problems)
        results = Parallel(arguments.jobs, return_as="generator")(
            delayed(check)(seed, run, make) for seed in seeds
        )
        checks = list(tqdm(results, run, len(seeds), mininterval=5))
        section = tally(checks)
        save_section(arguments.output, run, section)
        print(*section["rows"], sep="\n")
        for title, word in (
            ("an open gap", "feasible"),
            ("no answer", "unknown"),
            ("a wrong bound", "WRONG"),
        ):
            print(f"Seeds with {title}:", *(seed for seed in seeds if word in checks[seed]))
        any_wrong |= any(check.comparison == "WRONG" for check in checks)
    return any_wrong


if __name__ == "__main__":
    sys.exit(main())
