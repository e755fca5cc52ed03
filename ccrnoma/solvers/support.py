"""What a method supports. A setting that it has not declared is refused, never ignored."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from ccrnoma.model.checks import changed_fields
from ccrnoma.model.problem import Problem

# Every method honours these. A new setting goes into the declaration of each method that does.
BASIC = frozenset(
    {"channels", "primary_budget_w", "secondary_budget_w", "min_rate"}
    | {"pu_weight", "su_weight", "allowed_pairs", "relay_alone", "circuit_power_w"}
)
_COMMON_REASONS = {
    "goal": "it maximises only the weighted sum of rates",
    "oma": "it has no time shares",
}


class Refusal(ValueError):
    """A method cannot take this problem's settings or size."""


@dataclass(frozen=True)
class Support:
    """A method's declaration.

    Attributes:
        settings: The fields of ``Problem`` that it honours. Any other must be at its default.
        reasons: Why it leaves out a setting, where that is on purpose.
    """

    settings: Collection[str]
    reasons: Mapping[str, str] = field(default_factory=dict)

    def check(self, problem: Problem, method: str) -> None:
        for name, default in changed_fields(problem, but=self.settings).items():
            reason = {**_COMMON_REASONS, **self.reasons}.get(name)
            why = f"{reason}. Use method='exact'" if reason else f"it needs {name}={default!r}"
            raise Refusal(f"method {method!r} does not support {name}: {why}")
