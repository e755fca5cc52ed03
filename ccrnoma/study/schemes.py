"""Schemes: a built-in method or a user's function, and the row that each gives for a drop."""

import inspect
import random
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccrnoma import _checks
from ccrnoma.allocation import Allocation
from ccrnoma.auditing import audit
from ccrnoma.problem import Problem
from ccrnoma.scenario import Scenario
from ccrnoma.solution import Solution
from ccrnoma.solving import BASELINES, option_names, solve
from ccrnoma.study.user_code import UserCode

# By name: the keywords of ``solve``, and how many drops of the paper's size make a chunk.
BUILT_IN: dict[str, tuple[dict[str, Any], int]] = {
    "exact": ({"method": "exact", "max_nodes": 2000}, 50),
    "sca": ({"method": "sca", "variant": "tuned"}, 2),
    "sca-paper": ({"method": "sca", "variant": "paper"}, 2),
    "polyblock": ({"method": "polyblock", "max_iterations": 10_000}, 1),
    "no-sic": ({"method": "no-sic", "max_nodes": 200}, 50),
    "random-pairing": ({"method": "random-pairing", "max_nodes": 2000}, 50),
    "direct-only": ({"method": "direct-only", "max_nodes": 2000}, 50),
}
DEFAULT_SCHEMES = ("exact", "no-sic", "random-pairing")
_USER_CHUNK = 10
_NOT_OPTIONS = {
    "time_limit_s": "the clock would make results differ between runs; "
    "use max_nodes or max_iterations",
    "seed": "each drop passes its own; set the study's seed",
}

TEXT_COLUMNS = ("status", "message")
NUMBER_COLUMNS = (
    "objective",
    "upper_bound",
    "gap",
    "pu_rate",
    "su_rate",
    "min_pu_rate",
    "total_rate",
    "rate_per_user",
    "primary_power_w",
    "secondary_power_w",
    "n_relayed",
    "time_s",
)
Row = dict[str, Any]


@dataclass(frozen=True)
class Scheme:
    """``options`` are the keywords of ``solve`` or, given ``code``, of the user's function."""

    label: str
    options: dict[str, Any]
    chunk_drops: int
    takes_seed: bool
    code: UserCode | None = None

    @property
    def proves_drops_infeasible(self) -> bool:
        """Whether its ``infeasible`` is about the paper's problem, not a baseline's."""
        return self.code is None and self.options["method"] not in BASELINES

    def describe(self) -> dict[str, Any]:
        if self.code is None:
            return self.options
        return {"function": self.code.name, "fingerprint": self.code.fingerprint}

    def warm_up(self) -> None:
        """Check the options' values and load the solver, so that no drop is timed with that."""
        if self.code is None and (identity := repr(self.options)) not in _warm:
            tiny = Scenario(n_subcarriers=1, n_pus=1, n_sus=1).draw()
            solve(tiny, time_limit_s=None, **self.options)
            _warm.add(identity)

    def row(self, problem: Problem, seed: int) -> Row:
        """Run on one drop. Whatever goes wrong is recorded, so that the drop does not vanish."""
        seeded: dict[str, Any] = {"seed": seed} if self.takes_seed else {}
        if self.code is not None:
            _seed_global_generators(seed)
        start = time.perf_counter()
        try:
            if self.code is None:
                result = solve(problem, time_limit_s=None, **self.options, **seeded)
                time_s = time.perf_counter() - start
                row = _solution_row(result)
            else:
                result = self.code.function(problem, **seeded)
                time_s = time.perf_counter() - start
                row = _audited_row(problem, result)
        except (Exception, SystemExit) as error:
            if _was_interrupted(error):
                raise KeyboardInterrupt from None
            time_s = time.perf_counter() - start
            row = {"status": "error", "message": f"{type(error).__name__}: {error}"[:1000]}
        return row | {"time_s": time_s}


_warm: set[str] = set()


def labelled(schemes: Any) -> dict[str, Any]:
    """What the caller gave as ``schemes``, as names and functions by label."""
    if isinstance(schemes, str) or callable(schemes):
        schemes = [schemes]
    if isinstance(schemes, Mapping):
        pairs = list(schemes.items())
    elif isinstance(schemes, Iterable):
        pairs = [(_name(scheme), scheme) for scheme in schemes]
        if clash := [label for label, scheme in pairs if callable(scheme) and label in BUILT_IN]:
            raise ValueError(
                f"schemes: your function {clash[0]!r} has a built-in scheme's name; "
                "label it with a dict, such as {'mine': function}"
            )
    else:
        pairs = []
    labels = [label for label, _ in pairs]
    if not labels or not all(label and isinstance(label, str) for label in labels):
        raise ValueError(
            "schemes must be a non-empty list of names and functions, or a dict from labels "
            f"to those, not {schemes!r}"
        )
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise ValueError(
            f"schemes has {twice[0]!r} twice: label them with a dict, such as {{'a': f, 'b': g}}"
        )
    return dict(pairs)


def resolve(schemes: Any, options: Any) -> list[Scheme]:
    """Check what the caller gave as ``schemes`` and ``options``."""
    schemes, options = labelled(schemes), {} if options is None else options
    if not isinstance(options, Mapping) or not all(
        isinstance(value, Mapping) for value in options.values()
    ):
        raise ValueError(
            "options must be a dict by scheme, such as {'exact': {'gap': 1e-4}}, "
            f"not {options!r}"
        )
    _checks.known("scheme in options", options, schemes)
    return [
        (_own if callable(scheme) else _built_in)(label, scheme, dict(options.get(label, {})))
        for label, scheme in schemes.items()
    ]


@contextmanager
def global_generators_restored() -> Iterator[None]:
    """Leave the caller's random state as it was, though each drop reseeds it."""
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002


def _was_interrupted(error: BaseException | None) -> bool:
    # Compiled code can turn Ctrl-C into a SystemError, which must not pass for a failed drop.
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__ or error.__cause__ if isinstance(error, SystemError) else None
    return error is not None


def _seed_global_generators(seed: int) -> None:
    # A scheme that calls np.random.rand() then gives the same on any worker.
    random.seed(seed)
    np.random.seed(divmod(seed, 2**32))  # noqa: NPY002


def _name(scheme: Any) -> str:
    if not callable(scheme):
        return str(scheme)
    function = getattr(scheme, "func", scheme)  # see through functools.partial
    return getattr(function, "__name__", type(function).__name__)


def _built_in(label: str, name: Any, options: dict[str, Any]) -> Scheme:
    defaults, chunk_drops = BUILT_IN[_checks.choice("scheme", name, BUILT_IN)]
    for option, reason in _NOT_OPTIONS.items():
        if option in options:
            raise ValueError(f"options[{label!r}] cannot set {option}: {reason}")
    allowed = option_names(defaults["method"])
    _checks.known(
        f"option of scheme {label!r}", options, [n for n in allowed if n not in _NOT_OPTIONS]
    )
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in options.items()}
    return Scheme(label, defaults | plain, chunk_drops, takes_seed="seed" in allowed)


def _own(label: str, function: Callable[..., Any], options: dict[str, Any]) -> Scheme:
    if options:
        raise ValueError(
            f"options[{label!r}]: give your own function its options with functools.partial"
        )
    try:
        signature = inspect.signature(function)
        takes_seed = "seed" in signature.parameters.keys() - getattr(function, "keywords", {})
        signature.bind(None, **({"seed": 0} if takes_seed else {}))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"scheme {label!r} must take a problem and, if it likes, seed: {error}"
        ) from None
    return Scheme(label, {}, _USER_CHUNK, takes_seed, UserCode(_name(function), function))


def _solution_row(solution: Solution) -> Row:
    row: Row = {
        "status": solution.status,
        "message": "" if solution.status == "optimal" else solution.message,
        "upper_bound": solution.upper_bound,
        "gap": solution.gap,
    }
    return row if solution.allocation is None else row | _measures(solution.allocation, solution)


def _audited_row(problem: Problem, result: Any) -> Row:
    # Only the allocation is taken from a Solution: its bound may be for another problem.
    allocation = result.allocation if isinstance(result, Solution) else result
    if allocation is None:
        return {"status": "unknown", "message": "the scheme returned no allocation"}
    if not isinstance(allocation, Allocation):
        raise TypeError(f"a scheme returns an Allocation or None, not {type(result).__name__}")
    report = audit(problem, allocation)
    if not report.ok:
        return {"status": "violation", "message": "; ".join(report.violations)[:1000]}
    return {"status": "feasible", "message": ""} | _measures(allocation, report)


def _measures(allocation: Allocation, rated: Any) -> Row:
    pu_rates, su_rates = rated.pu_rates.tolist(), rated.su_rates.tolist()
    total = sum(pu_rates) + sum(su_rates)
    return {
        "objective": rated.objective,
        "pu_rate": sum(pu_rates) / len(pu_rates),
        "su_rate": sum(su_rates) / max(len(su_rates), 1),
        "min_pu_rate": min(pu_rates),
        "total_rate": total,
        "rate_per_user": total / (len(pu_rates) + len(su_rates)),
        "primary_power_w": float(allocation.primary_power_w.sum()),
        "secondary_power_w": float(
            (allocation.relay_pu_power_w + allocation.relay_su_power_w).sum()
        ),
        "n_relayed": int(np.count_nonzero(allocation.relayed)),
    }
