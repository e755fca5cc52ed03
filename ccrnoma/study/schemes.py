"""Schemes: a built-in method or a user's function, and the row that each gives for a drop."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ccrnoma import rates
from ccrnoma.auditing import audit
from ccrnoma.model import checks
from ccrnoma.model.allocation import Allocation
from ccrnoma.model.channels import Channels
from ccrnoma.model.goals import GOALS
from ccrnoma.model.problem import Problem
from ccrnoma.model.scenario import Scenario
from ccrnoma.solution import Solution
from ccrnoma.solvers.support import Refusal
from ccrnoma.solving import BASELINES, check_support, option_names, solve, solve_all
from ccrnoma.study.columns import VALID
from ccrnoma.study.user_code import UserCode, by_label, seed_global_generators

# By name: the keywords of ``solve``, and how many drops of the paper's size make a chunk.
BUILT_IN: dict[str, tuple[dict[str, Any], int]] = {
    "exact": ({"method": "exact", "max_nodes": 2000}, 50),
    "sca": ({"method": "sca", "variant": "tuned"}, 2),
    "sca-paper": ({"method": "sca", "variant": "paper"}, 2),
    "polyblock": ({"method": "polyblock", "max_iterations": 10_000}, 1),
    "no-sic": ({"method": "no-sic", "max_nodes": 2000}, 50),
    "random-pairing": ({"method": "random-pairing", "max_nodes": 2000}, 50),
    "direct-only": ({"method": "direct-only", "max_nodes": 2000}, 50),
    "oma": ({"method": "oma", "max_nodes": 2000}, 50),
}
DEFAULT_SCHEMES = ("exact", "no-sic", "random-pairing")
_USER_CHUNK = 10
_NOT_OPTIONS = {
    "time_limit_s": "the clock would make results differ between runs; "
    "use max_nodes or max_iterations",
    "seed": "each drop passes its own; set the study's seed",
}

Row = dict[str, Any]
Timed = tuple[Solution, float]  # with the seconds that it took


@dataclass(frozen=True)
class Scheme:
    """``options`` are the keywords of ``solve`` or, given ``code``, of the user's function."""

    label: str
    options: dict[str, Any]
    chunk_drops: int
    code: UserCode | None = None

    @property
    def proves_drops_infeasible(self) -> bool:
        """Whether its ``infeasible`` is about the paper's problem, not a baseline's."""
        return self.code is None and not is_baseline(self.options)

    def describe(self) -> dict[str, Any]:
        return self.options if self.code is None else self.code.describe()

    def check(self, problem: Problem, labels: dict[str, Any]) -> None:
        """Refuse a point that it cannot solve, where its mean would read as zero."""
        try:
            if self.code is None:
                check_support(problem, self.options["method"])
        except Refusal as error:
            at = f" at {labels}" if labels else ""
            raise ValueError(f"scheme {self.label!r} cannot run{at}: {error}") from None

    def warm_up(self) -> None:
        """Check the options' values and load the solver, so that no drop is timed with that."""
        if self.code is None and (identity := repr(self.options)) not in _warm:
            tiny = Scenario(n_subcarriers=1, n_pus=1, n_sus=1).draw()
            solve(tiny, time_limit_s=None, **self.options)
            _warm.add(identity)

    def run(self, problems: list[Problem], seeds: list[int], failure: str | None) -> list[Timed]:
        """Whatever goes wrong on a drop is recorded, so that the drop does not vanish."""
        if failure is not None:
            return [(_failed(each, self.label, "error", failure), math.nan) for each in problems]
        self.warm_up()
        if "max_nodes" in self.options:  # only the exact method gains from a batch
            try:
                return self._solve(problems, seeds)
            except Exception as error:  # one by one, then, to find the drops at fault
                self._raise_if_fatal(error)
        return [self._run_one(*drop) for drop in zip(problems, seeds, strict=True)]

    def _solve(self, problems: list[Problem], seeds: list[int]) -> list[Timed]:
        options = dict(self.options)
        return solve_all(problems, options.pop("method"), options, seeds)

    def _run_one(self, problem: Problem, seed: int) -> Timed:
        seed_global_generators(seed)
        start = time.perf_counter()
        try:
            if self.code is None:
                return self._solve([problem], [seed])[0]
            result = self.code.call(problem, seed)
            time_s = time.perf_counter() - start
            return audited(problem, result, self.label), time_s
        except (Exception, SystemExit) as error:
            self._raise_if_fatal(error)
            message = f"{type(error).__name__}: {error}"
            return _failed(problem, self.label, "error", message), time.perf_counter() - start

    def _raise_if_fatal(self, error: BaseException | None) -> None:
        if isinstance(error, Refusal) and self.code is None:  # a size, which only a solve shows
            raise ValueError(f"scheme {self.label!r} cannot run: {error}") from None
        # Compiled code can turn Ctrl-C into a SystemError, which must not pass for a failed drop.
        while isinstance(error, SystemError):
            error = error.__context__ or error.__cause__
        if isinstance(error, KeyboardInterrupt):
            raise KeyboardInterrupt from None


_warm: set[str] = set()


def is_baseline(described: Mapping[str, Any]) -> bool:
    """Whether the scheme that ``describe`` gave this for solves a changed problem."""
    return described.get("method") in BASELINES


def labelled(schemes: Any) -> dict[str, Any]:
    """What the caller gave as ``schemes``, as names and functions by label."""
    found = by_label("schemes", schemes)
    if not found or not all(label and isinstance(label, str) for label in found):
        raise ValueError(
            "schemes must be a non-empty list of names and functions, or a dict from labels "
            f"to those, not {schemes!r}"
        )
    for label in BUILT_IN:
        if callable(found.get(label)) and not isinstance(schemes, Mapping):
            raise ValueError(
                f"schemes: your function {label!r} has a built-in scheme's name; "
                "label it with a dict, such as {'mine': function}"
            )
    return found


def by_scheme(name: str, given: Any, labels: Iterable[str], example: str) -> dict[str, Any]:
    """Check the argument ``name``, which has a dict for each of some schemes."""
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(isinstance(v, Mapping) for v in given.values()):
        raise ValueError(f"{name} must be a dict by scheme, such as {example}, not {given!r}")
    checks.known(f"scheme in {name}", given, list(labels))
    return dict(given)


def resolve(schemes: Any, options: Any) -> list[Scheme]:
    """Check what the caller gave as ``schemes`` and ``options``."""
    schemes = labelled(schemes)
    options = by_scheme("options", options, schemes, "{'exact': {'gap': 1e-4}}")
    return [_scheme(label, scheme, options.get(label, {})) for label, scheme in schemes.items()]


def audited(problem: Problem, result: Any, label: str) -> Solution:
    """What a user's scheme returned, rated on this problem. Its status may be ``violation``."""
    # Only the allocation is taken from a Solution: its bound may be for another problem.
    allocation = result.allocation if isinstance(result, Solution) else result
    if allocation is None:
        return _failed(problem, label, "unknown", "the scheme returned no allocation")
    if not isinstance(allocation, Allocation):
        raise TypeError(f"a scheme returns an Allocation or None, not {type(result).__name__}")
    if allocation.pu_time_share is not None:
        problem = problem.replace(oma=True)
    report = audit(problem, allocation)
    rated = {name: getattr(report, name) for name in ("objective", "pu_rates", "su_rates")}
    if report.ok:
        return Solution(
            problem=problem, method=label, status="feasible", allocation=allocation, **rated
        )
    # An allocation that misses only floors can still be sent, and outage counts whom it fails.
    can_be_sent = audit(problem.replace(min_rate=0, su_min_rate=0), allocation).ok
    sent = {"allocation": allocation, **rated} if can_be_sent else {}
    return _failed(problem, label, "violation", "; ".join(report.violations), **sent)


def row_of(solution: Solution, arrived: Solution, is_kept: bool = False) -> Row:
    """``arrived`` is the solution with the rates that the true gains deliver."""
    row: Row = {
        "status": solution.status,
        "message": "" if solution.status == "optimal" else solution.message,
        "upper_bound": solution.upper_bound,
        "gap": solution.gap,
    }
    if solution.status in VALID:
        row |= {"planned_objective": solution.objective} | _measures(arrived)
        row |= {"arrays": _arrays(arrived)} if is_kept else {}
    return row


def delivered(solution: Solution, true: Channels | None) -> Solution:
    """With the rates that arrive over these gains. The bound is about the plan, so it goes."""
    if true is None or (allocation := solution.allocation) is None:
        return solution
    arrived = rates.delivered_rates(solution.problem, allocation, true)
    pu_rates = rates.per_user_rates(allocation.pu, arrived.pu, true.n_pus)
    su_rates = rates.per_user_rates(allocation.su, arrived.su, true.n_sus)
    problem, power_w = solution.problem, solution.consumed_power_w or 0.0
    objective = GOALS[problem.goal].objective(problem, pu_rates, su_rates, power_w)
    return replace(
        solution, objective=objective, upper_bound=None, pu_rates=pu_rates, su_rates=su_rates
    )


def _failed(problem: Problem, label: str, status: Any, message: str, **sent: Any) -> Solution:
    return Solution(problem=problem, method=label, status=status, message=message[:1000], **sent)


def _scheme(label: str, given: Any, options: Mapping[str, Any]) -> Scheme:
    if callable(given):
        if options:
            raise ValueError(f"options[{label!r}]: give your function those with functools.partial")
        return Scheme(label, {}, _USER_CHUNK, UserCode.checked("scheme", label, given, "a problem"))
    defaults, chunk_drops = BUILT_IN[checks.choice("scheme", given, BUILT_IN)]
    for option, reason in _NOT_OPTIONS.items():
        if option in options:
            raise ValueError(f"options[{label!r}] cannot set {option}: {reason}")
    allowed = [name for name in option_names(defaults["method"]) if name not in _NOT_OPTIONS]
    checks.known(f"option of scheme {label!r}", options, allowed)
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in options.items()}
    return Scheme(label, defaults | plain, chunk_drops)


def _arrays(solution: Solution) -> dict[str, list[Any]]:
    arrays = {field.name: getattr(solution.allocation, field.name) for field in fields(Allocation)}
    arrays |= {"pu_rates": solution.pu_rates, "su_rates": solution.su_rates}
    return {name: values.tolist() for name, values in arrays.items() if values is not None}


def _measures(solution: Any) -> Row:
    allocation = solution.allocation
    relay_power_w = allocation.relay_pu_power_w + allocation.relay_su_power_w
    pu_rates, su_rates = solution.pu_rates.tolist(), solution.su_rates.tolist()
    total = sum(pu_rates) + sum(su_rates)
    return {
        "objective": solution.objective,
        "pu_rate": sum(pu_rates) / len(pu_rates),
        "su_rate": sum(su_rates) / max(len(su_rates), 1),
        "min_pu_rate": min(pu_rates),
        "total_rate": total,
        "rate_per_user": total / (len(pu_rates) + len(su_rates)),
        "primary_power_w": float(allocation.primary_power_w.sum()),
        "secondary_power_w": float(relay_power_w.sum()),
        "consumed_power_w": solution.consumed_power_w,
        "n_relayed": int(np.count_nonzero(allocation.relayed)),
    }
