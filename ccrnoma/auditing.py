"""Check an allocation against its problem from the powers alone. It knows nothing of solvers."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccrnoma import rates
from ccrnoma.model import checks
from ccrnoma.model.allocation import Allocation
from ccrnoma.model.channels import Channels
from ccrnoma.model.checks import Bools, Floats, Ints
from ccrnoma.model.problem import Problem

TOLERANCE = 1e-7  # relative to the floor or budget in question
# The fields of a Problem that the audit accounts for. It refuses any other that is changed.
_AUDITED = frozenset(
    {"channels", "primary_budget_w", "secondary_budget_w", "min_rate"}
    | {"pu_weight", "su_weight", "sic", "allowed_pairs", "relay_alone"}
    | {"su_min_rate", "sic_residual", "goal", "oma", "circuit_power_w"}
)
# Not read from ``goals``, whose definitions the solvers follow.
_OBJECTIVES = {
    "sum-rate": lambda weighted, lowest, power_w: weighted,
    "max-min": lambda weighted, lowest, power_w: lowest,
    "energy-efficiency": lambda weighted, lowest, power_w: weighted / power_w,
    "min-power": lambda weighted, lowest, power_w: 0.0 - power_w,  # never −0
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Report(checks.ArrayRecord):
    """What an audit found.

    Attributes:
        slack: By the paper's label, the room left in the tightest instance of each constraint;
            negative when broken. ``C1`` is the feeder's spare rate and ``C2`` the rate above the
            floor, in bit/s/Hz. ``C3`` and ``C4`` are unspent watts. ``C5`` to ``C8``, ``SIC``
            (under SIC) and ``allowed_pairs`` (where given) are minus the number of subcarriers
            at fault. C1 is never negative: relay power beyond the feeder's rate is only wasted.
            ``su_min_rate`` (where an SU has a floor) is to the SUs what C2 is to the PUs.
        violations: One sentence for each broken constraint, starting with its label.
        objective: That of the problem's ``goal``.
        pu_rates: Each PU's rate in bit/s/Hz, summed over subcarriers.
        su_rates: Each SU's.
        consumed_power_w: The circuit power, plus the mean radiated power over the slot.
    """

    slack: dict[str, float]
    violations: tuple[str, ...]
    objective: float
    pu_rates: Floats
    su_rates: Floats
    consumed_power_w: float

    @property
    def ok(self) -> bool:
        """Whether every constraint holds, floors and budgets to 1e-7 relative."""
        return not self.violations

    def __str__(self) -> str:
        return "\n".join(self.violations) or "All constraints hold."


def audit(problem: Problem, allocation: Allocation) -> Report:
    """Check C1–C8 and the pairing rules, and recompute the rates.

    Raises:
        ValueError: The allocation has another length than the problem, or names a user that
            the problem lacks; it has time shares without ``oma``, or relays under ``oma``
            without them; or the problem has a setting that the audit cannot check.
    """
    return audit_all([(problem, allocation)])[0]


def audit_all(pairs: Iterable[tuple[Problem, Allocation]]) -> list[Report]:
    """``audit`` for each. Neighbours of one form are checked together, which is far quicker."""
    groups = itertools.groupby(pairs, lambda pair: _checked_form(*pair))
    return [report for _, alike in groups for report in _audit_alike(*zip(*alike, strict=True))]


def _audit_alike(problems: Sequence[Problem], each: Sequence[Allocation]) -> Iterator[Report]:
    # To a rule about single subcarriers, drops that are laid end to end are one long drop.
    a, whole, n_drops = Allocation(**_end_to_end(each)), problems[0], len(problems)
    if n_drops > 1:
        links = _end_to_end([problem.channels for problem in problems])
        pairs = _end_to_end(problems, ["allowed_pairs"])
        whole = whole._with(channels=Channels._unchecked(*links.values()), **pairs)
    n_pus, n_sus, by_drop = whole.channels.n_pus, whole.channels.n_sus, (n_drops, -1)
    for name, users, count in (("pu", a.pu, n_pus), ("su", a.su, n_sus)):
        if not checks.within(users, -1, count - 1):
            raise ValueError(
                f"{name} names user {users.max()}, but the problem has {count}, counted from 0"
            )

    carried = rates.subcarrier_rates(whole, a)
    pu_rates = _rates_by_drop(a.pu.reshape(by_drop), carried.pu, n_pus)
    su_rates = _rates_by_drop(a.su.reshape(by_drop), carried.su, n_sus)
    spare = np.where(a.relayed, carried.feeder - carried.pu, np.inf).reshape(by_drop).min(axis=1)
    powers_w = np.array([a.relay_pu_power_w + a.relay_su_power_w, a.primary_power_w])
    used_w = powers_w.reshape(2, *by_drop).sum(axis=2).T.tolist()
    radiated_w = a.radiated_power_w.reshape(by_drop).sum(axis=1).tolist()
    faults = _mode_faults(whole, a)
    at_fault = np.array([faulty for faulty, _ in faults.values()]).reshape(len(faults), *by_drop)
    n_faults = at_fault.sum(axis=2).T.tolist()

    for d, problem in enumerate(problems):
        slack = {"C1": float(spare[d]) if spare[d] < np.inf else 0.0}
        violations = _check_limits(problem, pu_rates[d], su_rates[d], used_w[d], slack)
        for f, (label, count) in enumerate(zip(faults, n_faults[d], strict=True)):
            slack[label] = float(-count)
            if count:
                where = f"{at_fault[f, d].argmax()}" + f" and {count - 1} more" * (count > 1)
                violations.append(f"{label}: {faults[label][1]} on subcarrier {where}")
        pu, su, power_w = pu_rates[d], su_rates[d], problem.circuit_power_w + radiated_w[d]
        weighted = float(problem.pu_weight.dot(pu) + problem.su_weight.dot(su))
        objective = _OBJECTIVES[problem.goal](weighted, min(pu.tolist() + su.tolist()), power_w)
        yield Report._unchecked(slack, tuple(violations), objective, pu, su, power_w)


def _end_to_end(records: Sequence[Any], names: Iterable[str] = ()) -> dict[str, Any]:
    """The records' arrays, joined along the subcarriers."""
    first = vars(records[0])
    given = (name for name in names or first if first[name] is not None)
    return {name: np.concatenate([vars(record)[name] for record in records]) for name in given}


def _rates_by_drop(users: Ints, carried: Floats, n_users: int) -> Floats:
    apart = np.where(users < 0, -1, users + n_users * np.arange(len(users))[:, None])
    totals = rates.per_user_rates(apart.ravel(), carried, len(users) * n_users)
    return checks.read_only(totals).reshape(len(users), n_users)


def _check_limits(
    problem: Problem, pu_rates: Floats, su_rates: Floats, used: list[float], slack: dict[str, float]
) -> list[str]:
    """Add the slack of the floors and the budgets, and return their violations."""
    violations, floors = [], [("C2", "PU", pu_rates.tolist(), problem.min_rate.tolist())]
    if any(su_floors := problem.su_min_rate.tolist()):
        floors.append(("su_min_rate", "SU", su_rates.tolist(), su_floors))
    for label, user, got, asked in floors:
        with_floors = list(zip(got, asked, strict=True))
        slack[label] = min([rate - floor for rate, floor in with_floors])
        violations += [
            f"{label}: {user} {k} gets {rate:.9g} bit/s/Hz, below its floor of {floor:.9g}"
            for k, (rate, floor) in enumerate(with_floors)
            if rate < floor * (1 - TOLERANCE)
        ]
    for label, station, used_w, budget_w in (
        ("C3", "secondary", used[0], problem.secondary_budget_w),
        ("C4", "primary", used[1], problem.primary_budget_w),
    ):
        slack[label] = budget_w - used_w
        if used_w > budget_w * (1 + TOLERANCE):
            violations.append(
                f"{label}: the {station} base station spends {used_w:.9g} W of {budget_w:.9g} W"
            )
    return violations


def _mode_faults(problem: Problem, a: Allocation) -> dict[str, tuple[Bools, str]]:
    has_pu, has_su = a.pu >= 0, a.su >= 0
    lacks_su = ~has_su & (a.relay_su_power_w > 0) if problem.relay_alone else ~has_su
    relay_is_on = has_su | (a.relay_pu_power_w > 0) | (a.relay_su_power_w > 0)
    faults = {
        "C5": (a.relayed & lacks_su, "relaying with no SU named"),
        "C6": (a.relayed & ~has_pu, "relaying with no PU named"),
        "C7": (~a.relayed & relay_is_on, "an SU or relay power without relaying"),
        "C8": (~a.relayed & ~has_pu & (a.primary_power_w > 0), "primary power with no receiver"),
    }
    paired = a.relayed & has_pu & has_su
    n, k, j = paired.nonzero()[0], a.pu[paired], a.su[paired]
    if problem.sic and not problem.oma:
        fails = paired.copy()
        fails[n] = problem.channels.relay_pu[n, k] > problem.channels.relay_su[n, j]
        faults["SIC"] = (fails, "the SU cannot decode the PU's signal (H > G)")
    if problem.allowed_pairs is not None:
        barred = paired.copy()
        barred[n] = ~problem.allowed_pairs[n, k, j]
        faults["allowed_pairs"] = (barred, "a pair that is not allowed")
    return faults


def _checked_form(problem: Problem, allocation: Allocation) -> list[Any]:
    """Check that the two fit, and return all about them but the contents of their arrays."""
    checks.instance("problem", problem, Problem)
    checks.instance("allocation", allocation, Allocation)
    for name, default in checks.changed_fields(problem, but=_AUDITED).items():
        raise ValueError(f"the audit cannot check {name} unless it is {default!r}")
    if problem.goal not in _OBJECTIVES:
        raise ValueError(f"the audit cannot check the goal {problem.goal!r}")
    if allocation.pu_time_share is None:
        if problem.oma and allocation.relayed.any():
            raise ValueError("under oma an allocation that relays needs a pu_time_share")
    elif not problem.oma:
        raise ValueError(
            "the allocation has a pu_time_share, so it needs the problem with oma=True, "
            "such as its solution's own problem"
        )
    channels = problem.channels
    if len(allocation.pu) != channels.n_subcarriers:
        raise ValueError(
            f"allocation covers {len(allocation.pu)} subcarriers, "
            f"but the problem has {channels.n_subcarriers}"
        )
    values = *vars(problem).values(), allocation.pu, allocation.pu_time_share
    return [getattr(value, "shape", value) for value in values if value is not channels]
