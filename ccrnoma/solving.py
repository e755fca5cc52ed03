"""``solve``: check the options, run one method, audit its result."""

import dataclasses
import inspect
import math
from collections.abc import Callable
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

from ccrnoma import _checks, baselines
from ccrnoma.problem import Problem
from ccrnoma.solution import Solution, certify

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
        gap: Stop once (upper bound − objective) / max(objective, 1) is at most this.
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
    _checks.known(f"option of method {method!r}", options, option_names(method))
    algorithm = "exact" if method in BASELINES else method
    gap = DEFAULT_GAPS[algorithm] if gap is None else _checks.number("gap", gap)
    limit_s = math.inf if time_limit_s is None else _checks.number("time_limit_s", time_limit_s)
    if change := BASELINES.get(method):
        problem = change(problem, **{n: options.pop(n) for n in _keywords(change) if n in options})
    check_support(problem, method)
    outcome = _solver(algorithm).run(problem, gap=gap, time_limit_s=limit_s, **options)
    if outcome.allocation is None and method != "direct-only" and (note := _unused_relay(problem)):
        outcome = dataclasses.replace(outcome, message=f"{outcome.message} {note}")
    return certify(problem, outcome, method=method, gap=gap)


def check_support(problem: Problem, method: str) -> None:
    """Refuse a setting that the method cannot take."""
    _solver("exact" if method in BASELINES else method).SUPPORT.check(problem, method)


def option_names(method: str) -> tuple[str, ...]:
    """The keywords that ``solve`` takes with this method."""
    if _checks.choice("method", method, METHODS) in BASELINES:
        return _keywords(_solver("exact").run) + _keywords(BASELINES[method])
    return _keywords(_solver(method).run)


def _unused_relay(problem: Problem) -> str:
    """The relay serves a PU only beside an SU, which may be why a floor is out of reach."""
    if problem.relay_alone:
        return ""
    unpaired = ~problem.admissible_pairs().any(axis=(0, 2)) & (problem.min_rate > 0)
    if not unpaired.any():
        return ""
    cause = f"PU {unpaired.argmax()} can be paired with no SU, so the relay never serves it"
    if not problem.channels.n_sus:
        cause = "With no SU the relay is never used"
    return f"{cause}: set relay_alone=True to let it serve a PU alone."


@cache
def _solver(algorithm: str) -> ModuleType:
    # Imported on first use: numba and cvxpy each take a while to load.
    return import_module(f"ccrnoma.solvers.{algorithm}")


@cache
def _keywords(function: Callable[..., Any]) -> tuple[str, ...]:
    parameters = inspect.signature(function).parameters.values()
    return tuple(p.name for p in parameters if p.kind is p.KEYWORD_ONLY)
