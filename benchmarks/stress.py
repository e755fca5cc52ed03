"""Try to break the exact method's bounds on seeded random problems.

python -m benchmarks.stress [--problems 12000]
"""

import argparse
import json
import math
import sys
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from joblib import Parallel, delayed
from tqdm import tqdm

from benchmarks.random_problems import REGIMES, random_problem
from benchmarks.references import MARGIN, enumerate_modes, floors_out_of_reach, scip
from ccrnoma import Problem, Solution, audit, solve
from ccrnoma_book import RECORDED

# (reference, most subcarriers, most users, SIC), taken in turn
KINDS = (
    ("enumeration", 2, 2, True),
    ("SCIP", 4, 3, True),
    ("SCIP", 2, 2, False),
    ("audit only", 32, 5, True),
    ("audit only", 32, 5, False),
)
MAX_NODES = 5000
RESULTS = RECORDED / "stress.json"
FORMAT_VERSION = 1


class Check(NamedTuple):
    regime: str
    status: str
    comparison: str


def check(seed: int) -> Check:
    """Solve one problem. ``solve`` audits its allocation; a reference then attacks its bound."""
    reference, n_subcarriers, n_users, sic = KINDS[seed % len(KINDS)]
    regime = REGIMES[seed // len(KINDS) % len(REGIMES)]
    problem = random_problem(
        seed, regime, max_subcarriers=n_subcarriers, max_users=n_users, sic=sic
    )
    solution = solve(problem, time_limit_s=None, max_nodes=MAX_NODES)
    if reference == "audit only":
        return Check(regime, solution.status, "")
    return Check(regime, solution.status, compare(solution, ask(reference, problem)))


def ask(reference: str, problem: Problem) -> float | None:
    """The objective that a reference reaches: −inf if it shows infeasibility, None if it fails.

    Only a point that passes the audit counts, because solvers have tolerances.
    """
    if reference == "enumeration":
        rival = enumerate_modes(problem)
        infeasible = rival is None and floors_out_of_reach(problem)
    else:
        try:
            result = scip(problem, gap=1e-6, time_limit_s=1, margin=10 * MARGIN)
        except Exception:  # PySCIPOpt raises nothing narrower for its numerical troubles
            return None
        rival, infeasible = result.allocation, result.status == "infeasible"
    if rival is not None and (report := audit(problem, rival)).ok:
        return report.objective
    return -math.inf if infeasible else None


def compare(solution: Solution, reached: float | None) -> str:
    """A reference that fails says nothing, whatever our status is."""
    if reached is None:
        return "reference failed"
    if solution.status == "infeasible":
        return "agrees" if reached == -math.inf else "WRONG"
    if solution.upper_bound is None:
        return "no bound"
    excess = (reached - solution.upper_bound) / max(reached, 1)
    return "WRONG" if excess > 2e-7 else "agrees" if excess >= -1e-4 else "reference found less"


def main() -> int:
    parser = argparse.ArgumentParser(description="Try to break the exact method's bounds.")
    parser.add_argument("--problems", type=int, default=12_000)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", type=Path, default=RESULTS, help="where the tally goes")
    arguments = parser.parse_args()
    check(0)  # compile before the workers start
    runs = Parallel(arguments.jobs, return_as="generator")(
        delayed(check)(seed) for seed in range(arguments.problems)
    )
    checks = list(tqdm(runs, total=arguments.problems, mininterval=5))
    rows = [_tally(kind, checks[place :: len(KINDS)]) for place, kind in enumerate(KINDS)]
    still_open = Counter(c.regime for c in checks if c.status in ("feasible", "unknown"))
    results = {
        "format_version": FORMAT_VERSION,
        "n_problems": len(checks),
        "max_nodes": MAX_NODES,
        "open_by_regime": ", ".join(f"{name} {count}" for name, count in still_open.most_common()),
        "rows": rows,
    }
    arguments.output.write_text(json.dumps(results, indent=1) + "\n")
    print(*rows, sep="\n")
    wrong = [seed for seed, c in enumerate(checks) if c.comparison == "WRONG"]
    print("Seeds with an open gap:", *(s for s, c in enumerate(checks) if c.status == "feasible"))
    print("Seeds with no answer:", *(s for s, c in enumerate(checks) if c.status == "unknown"))
    print("Seeds with a wrong bound:", *wrong)
    return bool(wrong)


def _tally(kind: tuple[str, int, int, bool], checks: list[Check]) -> dict[str, str | int]:
    reference, n_subcarriers, n_users, sic = kind
    counts = Counter(word for check in checks for word in (check.status, check.comparison))
    return {
        "Problems": f"N ≤ {n_subcarriers}, K and J ≤ {n_users}, {'SIC' if sic else 'no SIC'}",
        "Reference": reference,
        "Optimal": counts["optimal"],
        "Infeasible": counts["infeasible"],
        "Open": counts["feasible"] + counts["unknown"],
        "Agrees": counts["agrees"],
        "Weaker": counts["reference found less"],
        "Failed": counts["reference failed"],
        "Wrong": counts["WRONG"],
    }


if __name__ == "__main__":
    sys.exit(main())
