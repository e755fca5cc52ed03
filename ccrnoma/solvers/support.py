"""What a method supports. A setting that it has not declared is refused, never ignored."""

from collections.abc import Collection
from dataclasses import dataclass

from ccrnoma.model.checks import changed_fields
from ccrnoma.model.problem import Problem

# Every method honours these. A new setting goes into the declaration of each method that does.
BASIC = frozenset(
    {"channels", "primary_budget_w", "secondary_budget_w", "min_rate"}
    | {"pu_weight", "su_weight", "allowed_pairs", "relay_alone", "circuit_power_w"}
)


class Refusal(ValueError):
    """A method cannot take this problem's settings or size."""


@dataclass(frozen=True)
class Support:
    """The fields of ``Problem`` that a method honours. Any other must be at its default."""

    settings: Collection[str]

    def check(self, problem: Problem, method: str) -> None:
        for name, default in changed_fields(problem, but=self.settings).items():
            raise Refusal(
                f"method {method!r} does not support {name}: it needs {name}={default!r}. "
                "Set that, or use method='exact'"
            )
