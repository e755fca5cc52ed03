"""What a method supports. A setting that it has not declared is refused, never ignored."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ccrnoma.problem import Problem

# Every method honours these. A new setting goes into the declaration of each method that does.
BASIC = frozenset(
    {"channels", "primary_budget_w", "secondary_budget_w", "min_rate"}
    | {"pu_weight", "su_weight", "allowed_pairs", "relay_alone"}
)


class Refusal(ValueError):
    """A method cannot take this problem's settings or size."""


@dataclass(frozen=True)
class Support:
    """A method's declaration.

    Attributes:
        settings: The fields of ``Problem`` that it honours. Any other must be at its default.
        refusals: What to say about a setting that it leaves out on purpose.
    """

    settings: Collection[str]
    refusals: Mapping[str, str] = field(default_factory=dict)

    def check(self, problem: Problem, method: str) -> None:
        for name, default in changed_fields(problem, but=self.settings).items():
            plain = f"method {method!r} does not support {name}: it needs {name}={default!r}"
            raise Refusal(self.refusals.get(name, plain))


def changed_fields(record: Any, *, but: Collection[str]) -> dict[str, Any]:
    """The default of each field of a dataclass that is set otherwise, the named ones aside."""
    fields = record.__dataclass_fields__
    return {
        name: fields[name].default
        for name in sorted(fields.keys() - but)
        if np.any(getattr(record, name) != fields[name].default)
    }
