"""``solve``: check the options, run one method, audit its result."""

import inspect
import math
import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from importlib import import_module
from types import ModuleType
from typing import Any

from ccrnoma import baselines
from ccrnoma.model import checks
from ccrnoma.model.problem import Problem
from ccrnoma.solution import Outcome, Solution, certify

DEFAULT_GAPS = {"exact": 1e-6, "polyblock": 1e-2, "sca": 1e-6}
BASELINES: dict[str, Callable[..., Problem]] = {
    "no-sic": baselines.no_sic,
    "random-pairing": baselines.random_pairing,
    "direct-only": baselines.direct_only,
    "oma": baselines.oma,
}
METHODS = (*DEFAULT_GAPS, *BASELINES)


def solve(
    problem: Problem,
    *,
    method: str = "exact",
    gap: float | None = None,
    time_limit_s: float | None = 60.0,
    **options: Any,
) -> Solution:
    """Solve a problem. Any allocation returned has passed the audit.

    Args:
        problem: What to solve.
        method: An algorithm (``"exact"``, ``"polyblock"``, ``"sca"``) or a baseline
            (``"no-sic"``, ``"random-pairing"``, ``"direct-only"``, ``"oma"``). A baseline
            changes the problem and solves that with the exact method.
        gap: Stop once the solution's ``gap``, the relative distance to the bound, is at most this.
            The default is 1e-6, and 1e-2 for polyblock.
        time_limit_s: Then return the best point so far with its true gap. None for no limit.
            Loading or compiling the solver is not counted.
        **options: The method's own. The exact method and the baselines take ``max_nodes``.
            Random pairing also takes ``seed`` and ``pairing`` (``"admissible"`` or ``"all"``).
            Polyblock takes ``max_iterations`` and ``max_memory_mb``. SCA takes ``variant``
            (``"tuned"`` or ``"paper"``), ``max_iterations`` and ``rho``.

    The exact method takes every setting of a problem. Polyblock refuses ``goal`` and ``oma``.
    SCA refuses those too, and needs perfect SIC.

    Raises:
        ValueError: An unknown method or option, a bad value, or a setting of the problem that
            the method does not support.
    """
    if not isinstance(problem, Problem):
        raise ValueError(
            f"problem must be a Problem, such as scenario.draw(seed=0) or Problem(channels), "
            f"not {type(problem).__name__}"
        )
    options |= {"gap": gap, "time_limit_s": time_limit_s}
    return solve_all([problem], method, options)[0][0]


def solve_all(
    problems: Sequence[Problem], method: str, options: dict[str, Any], seeds: Sequence[int] = ()
) -> list[tuple[Solution, float]]:
    """``solve`` for a batch, with one of ``seeds`` for each problem if the method takes a seed.

    Each solution comes with its seconds: those of its own search, and an equal share of the rest.
    """
    checks.known(f"option of method {method!r}", options, option_names(method))
    algorithm, started_s = "exact" if method in BASELINES else method, time.perf_counter()
    options, gap, limit_s = dict(options), options.get("gap"), options.get("time_limit_s")
    gap = DEFAULT_GAPS[algorithm] if gap is None else checks.number("gap", gap)
    limit_s = math.inf if limit_s is None else checks.number("time_limit_s", limit_s)
    if change := BASELINES.get(method):
        own = {name: options.pop(name) for name in _keywords(change) if name in options}
        if seeds and "seed" in _keywords(change):
            problems = [change(p, **own, seed=s) for p, s in zip(problems, seeds, strict=True)]
        else:
            problems = [change(problem, **own) for problem in problems]
    for problem in problems:
        check_support(problem, method)
    run = partial(_solver(algorithm).run, **options | {"gap": gap, "time_limit_s": limit_s})
    outcomes = run(problems) if algorithm == "exact" else list(map(run, problems))
    if method != "direct-only":
        outcomes = list(map(_noting_unused_relay, problems, outcomes))
    solutions = certify(problems, outcomes, method=method, gap=gap)
    rest_s = time.perf_counter() - started_s - sum(outcome.own_time_s for outcome in outcomes)
    times_s = (outcome.own_time_s + rest_s / len(outcomes) for outcome in outcomes)
    return list(zip(solutions, times_s, strict=True))


def check_support(problem: Problem, method: str) -> None:
    """Refuse a setting that the method cannot take."""
    _solver("exact" if method in BASELINES else method).SUPPORT.check(problem, method)


def option_names(method: str) -> tuple[str, ...]:
    """The keywords that ``solve`` takes with this method."""
    if checks.choice("method", method, METHODS) in BASELINES:
        return _keywords(_solver("exact").run) + _keywords(BASELINES[method])
    return _keywords(_solver(method).run)


def _noting_unused_relay(problem: Problem, outcome: Outcome) -> Outcome:
    """The relay serves a PU only beside an SU, which may be why a floor is out of reach."""
    if outcome.allocation or problem.relay_alone:
        return outcome
    unpaired = ~problem.admissible_pairs().any(axis=(0, 2)) & (problem.min_rate > 0)
    if not unpaired.any():
        return outcome
    cause = f"PU {unpaired.argmax()} can be paired with no SU, so the relay never serves it"
    if not problem.channels.n_sus:
        cause = "With no SU the relay is never used"
    note = f"{cause}: set relay_alone=True to let it serve a PU alone."
    return outcome._replace(message=f"{outcome.message} {note}")


@cache
def _solver(algorithm: str) -> ModuleType:
    # Imported on first use: numba and cvxpy each take a while to load.
    return import_module(f"ccrnoma.solvers.{algorithm}")


@cache
def _keywords(function: Callable[..., Any]) -> tuple[str, ...]:
    parameters = inspect.signature(function).parameters.values()
    return tuple(p.name for p in parameters if p.kind is p.KEYWORD_ONLY)
