"""Solve the problems that arrive on standard input, with whichever ccrnoma is on the path.

``benchmarks.release`` runs this file once for each version, so it uses only names that both have.
"""

import pickle
import sys
import time
from typing import Any

import ccrnoma


def answer(links: dict[str, Any], settings: dict[str, Any], options: dict[str, Any]) -> Any:
    """The result of one solve, and the CPU time that it took."""
    problem = ccrnoma.Problem(ccrnoma.Channels(**links), **settings)
    found: tuple[Any, ...]
    started_s = time.process_time()
    if options.get("method") == "greedy":
        from ccrnoma.solvers.greedy import greedy  # here, to keep cvxpy out of a first solve

        allocation = greedy(problem)
        objective = ccrnoma.audit(problem, allocation).objective if allocation else None
        found = ("feasible" if allocation else "unknown", objective, None, "", [])
    else:
        solution = ccrnoma.solve(problem, time_limit_s=None, **options)
        keys = [list(row) for row in solution.history]
        found = (solution.status, solution.objective, solution.upper_bound, solution.message, keys)
    return (*found, time.process_time() - started_s)


def study(preset: str, seed: int) -> float:
    """The CPU time of nine distances, 50 drops and three schemes."""
    scenario, sweep = ccrnoma.Scenario.preset(preset), [step / 10 for step in range(1, 10)]
    plan: dict[str, Any] = {"seed": seed, "n_jobs": 1, "progress": False}
    ccrnoma.run_study(scenario, n_drops=1, **plan)  # loads pandas
    started_s = time.process_time()
    ccrnoma.run_study(scenario, sweep={"normalized_distance": sweep}, n_drops=50, **plan)
    return time.process_time() - started_s


def main() -> None:
    reply: Any = ccrnoma.__file__
    while True:
        pickle.dump(reply, sys.stdout.buffer)
        sys.stdout.buffer.flush()
        try:
            function, arguments = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        reply = (study if function == "study" else answer)(*arguments)


if __name__ == "__main__":
    main()
