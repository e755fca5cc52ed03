"""Check an allocation against its problem from the powers alone. It knows nothing of solvers."""

from dataclasses import dataclass

import numpy as np

from ccrnoma import _checks, rates
from ccrnoma._checks import Bools, Floats
from ccrnoma.allocation import Allocation
from ccrnoma.problem import Problem

TOLERANCE = 1e-7  # relative to the floor or budget in question
# The fields of a Problem that the audit accounts for. It refuses any other that is changed.
_AUDITED = frozenset(
    {"channels", "primary_budget_w", "secondary_budget_w", "min_rate"}
    | {"pu_weight", "su_weight", "sic", "allowed_pairs", "relay_alone"}
    | {"su_min_rate", "sic_residual", "goal", "oma"}
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Report(_checks.ArrayRecord):
    """What an audit found.

    Attributes:
        slack: By the paper's label, the room left in the tightest instance of each constraint;
            negative when broken. ``C1`` is the feeder's spare rate and ``C2`` the rate above the
            floor, in bit/s/Hz. ``C3`` and ``C4`` are unspent watts. ``C5`` to ``C8``, ``SIC``
            (under SIC) and ``allowed_pairs`` (where given) are minus the number of subcarriers
            at fault. C1 is never negative: relay power beyond the feeder's rate is only wasted.
            ``su_min_rate`` (where an SU has a floor) is to the SUs what C2 is to the PUs.
        violations: One sentence for each broken constraint, starting with its label.
        objective: The weighted sum of rates, or the lowest rate if the goal is max-min.
        pu_rates: Each PU's rate in bit/s/Hz, summed over subcarriers.
        su_rates: Each SU's.
    """

    slack: dict[str, float]
    violations: tuple[str, ...]
    objective: float
    pu_rates: Floats
    su_rates: Floats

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
    _check_fit(problem, allocation)
    a, channels = allocation, problem.channels
    carried = rates.subcarrier_rates(problem, a)
    pu_rates = rates.per_user_rates(a.pu, carried.pu, channels.n_pus)
    su_rates = rates.per_user_rates(a.su, carried.su, channels.n_sus)

    spare = (carried.feeder - carried.pu)[a.relayed].tolist()
    slack = {"C1": min(spare, default=0.0)}
    violations: list[str] = []
    floors = [("C2", "PU", pu_rates.tolist(), problem.min_rate.tolist())]
    if any(su_floors := problem.su_min_rate.tolist()):
        floors.append(("su_min_rate", "SU", su_rates.tolist(), su_floors))
    for label, user, got, asked in floors:
        with_floors = list(zip(got, asked, strict=True))
        slack[label] = min(rate - floor for rate, floor in with_floors)
        violations += [
            f"{label}: {user} {k} gets {rate:.9g} bit/s/Hz, below its floor of {floor:.9g}"
            for k, (rate, floor) in enumerate(with_floors)
            if rate < floor * (1 - TOLERANCE)
        ]
    relay_w = a.relay_pu_power_w + a.relay_su_power_w
    for label, station, used_w, budget_w in (
        ("C3", "secondary", float(relay_w.sum()), problem.secondary_budget_w),
        ("C4", "primary", float(a.primary_power_w.sum()), problem.primary_budget_w),
    ):
        slack[label] = budget_w - used_w
        if used_w > budget_w * (1 + TOLERANCE):
            violations.append(
                f"{label}: the {station} base station spends {used_w:.9g} W of {budget_w:.9g} W"
            )
    for label, (faulty, fault) in _mode_faults(problem, a).items():
        slack[label] = float(-np.count_nonzero(faulty))
        if slack[label]:
            more = f" and {-slack[label] - 1:.0f} more" if slack[label] < -1 else ""
            violations.append(f"{label}: {fault} on subcarrier {faulty.argmax()}{more}")
    return Report(
        slack=slack,
        violations=tuple(violations),
        objective=objective_of(problem, pu_rates, su_rates),
        pu_rates=_checks.read_only(pu_rates),
        su_rates=_checks.read_only(su_rates),
    )


def objective_of(problem: Problem, pu_rates: Floats, su_rates: Floats) -> float:
    if problem.goal == "max-min":
        return float(min(pu_rates.tolist() + su_rates.tolist()))
    return float(problem.pu_weight.dot(pu_rates) + problem.su_weight.dot(su_rates))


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


def _check_fit(problem: Problem, allocation: Allocation) -> None:
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a Problem, not {type(problem).__name__}")
    if not isinstance(allocation, Allocation):
        raise ValueError(f"allocation must be an Allocation, not {type(allocation).__name__}")
    for name in sorted(problem.__dataclass_fields__.keys() - _AUDITED):
        default = problem.__dataclass_fields__[name].default
        if np.any(getattr(problem, name) != default):
            raise ValueError(f"the audit cannot check {name} unless it is {default!r}")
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
    for name, users, count in (
        ("pu", allocation.pu, channels.n_pus),
        ("su", allocation.su, channels.n_sus),
    ):
        if not _checks.within(users, -1, count - 1):
            raise ValueError(
                f"{name} names user {users.max()}, but the problem has {count}, counted from 0"
            )
