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


def main() -> None:
    reply: Any = ccrnoma.__file__
    while True:
        pickle.dump(reply, sys.stdout.buffer)
        sys.stdout.buffer.flush()
        try:
            request = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        reply = answer(*request)


if __name__ == "__main__":
    main()
