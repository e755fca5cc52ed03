"""What every method returns, and the one place where a status is decided."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

from ccrnoma.auditing import TOLERANCE, Report, audit_all
from ccrnoma.model import checks
from ccrnoma.model.allocation import Allocation
from ccrnoma.model.checks import Floats
from ccrnoma.model.goals import GOALS
from ccrnoma.model.problem import Problem
from ccrnoma.prices import Prices, prices_of

Status = Literal["optimal", "feasible", "infeasible", "unknown"]


class Outcome(NamedTuple):
    """A solver's raw result, before the audit. Set a bound or ``infeasible`` only when proven."""

    allocation: Allocation | None = None
    upper_bound: float | None = None
    infeasible: bool = False
    history: Sequence[dict[str, Any]] = ()
    message: str = ""
    own_time_s: float = 0.0  # of the time for a batch, what went to this problem alone


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution(checks.ArrayRecord):
    """An audited result.

    Attributes:
        problem: The problem that everything else refers to; for a baseline, the changed one.
        method: The name given to ``solve``.
        status: ``"optimal"`` (proven within the gap asked), ``"feasible"``, ``"infeasible"``
            (proven) or ``"unknown"`` (no allocation and no proof).
        allocation: The best allocation found, or None.
        objective: Its value under the problem's ``goal``, recomputed from the powers; None without
            an allocation. Higher is always better, so least power has minus the watts here.
        upper_bound: No allocation does better than this; None where the method proves nothing.
        pu_rates: Each PU's rate in bit/s/Hz, summed over subcarriers; None without an allocation.
        su_rates: Each SU's.
        history: One dict per recorded step, ready for ``pandas.DataFrame``.
        message: Why the method stopped; for an infeasible problem, which floors conflict.
    """

    problem: Problem
    method: str
    status: Status
    allocation: Allocation | None = None
    objective: float | None = None
    upper_bound: float | None = None
    pu_rates: Floats | None = None
    su_rates: Floats | None = None
    history: tuple[dict[str, Any], ...] = ()
    message: str = ""

    @property
    def gap(self) -> float | None:
        """(upper_bound − objective) / max(objective, 1); None unless both are known.

        For least power it is relative to the power itself, however small.
        """
        if self.objective is None or self.upper_bound is None:
            return None
        return GOALS[self.problem.goal].gap(self.upper_bound, self.objective)

    @property
    def consumed_power_w(self) -> float | None:
        """The circuit power, plus the mean radiated power over the slot; None with no powers."""
        if self.allocation is None:
            return None
        return self.problem.circuit_power_w + float(self.allocation.radiated_power_w.sum())

    @cached_property
    def prices(self) -> Prices | None:
        """What each budget is worth and each floor costs, worked out from the powers.

        None without an allocation, or if its powers are not the best for its choice of users.
        """
        return None if self.allocation is None else prices_of(self.problem, self.allocation)

    def __repr__(self) -> str:
        objective = "" if self.objective is None else f", objective {self.objective:.7g}"
        gap = "" if self.gap is None else f", gap {self.gap:.1e}"
        return f"<Solution by {self.method}: {self.status}{objective}{gap}>"


def certify(
    problems: Sequence[Problem], outcomes: Sequence[Outcome], *, method: str, gap: float
) -> list[Solution]:
    """Audit a solver's outcomes, and give each the status that it has earned."""
    pairs = list(zip(problems, outcomes, strict=True))
    reports = iter(audit_all((p, outcome.allocation) for p, outcome in pairs if outcome.allocation))
    return [_judged(p, o, next(reports) if o.allocation else None, method, gap) for p, o in pairs]


def _judged(
    problem: Problem, outcome: Outcome, report: Report | None, method: str, gap: float
) -> Solution:
    common: dict[str, Any] = {
        "problem": problem,
        "method": method,
        "history": tuple(outcome.history),
        "message": outcome.message,
    }
    bound = None if outcome.upper_bound is None else float(outcome.upper_bound)
    if report is None:
        if outcome.infeasible:
            return Solution(status="infeasible", **common)
        return Solution(status="unknown", upper_bound=bound, **common)

    if not report.ok:
        raise RuntimeError(f"a bug in method {method!r}: its allocation fails the audit. {report}")
    goal = GOALS[problem.goal]
    if bound is not None:
        if goal.gap(bound, report.objective) < -10 * TOLERANCE:
            raise RuntimeError(
                f"a bug in method {method!r}: its bound {bound} is below its own objective "
                f"{report.objective}"
            )
        # A point that uses the audit's tolerance may pass the bound by a rounding error.
        bound = max(bound, report.objective)
    proven = bound is not None and goal.gap(bound, report.objective) <= gap
    return Solution(
        status="optimal" if proven else "feasible",
        allocation=outcome.allocation,
        objective=report.objective,
        upper_bound=bound,
        pu_rates=report.pu_rates,
        su_rates=report.su_rates,
        **common,
    )
