"""Resource allocation for MC-NOMA with cognitive relaying (arXiv 1707.06483)."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ccrnoma._version import __version__ as __version__
from ccrnoma.auditing import audit
from ccrnoma.model.allocation import Allocation
from ccrnoma.model.channels import Channels
from ccrnoma.model.problem import Problem
from ccrnoma.model.scaling import scale_to_budgets
from ccrnoma.model.scenario import Scenario
from ccrnoma.solution import Solution
from ccrnoma.solving import solve

if TYPE_CHECKING:
    from ccrnoma.files import load_channels, load_drops, load_solution, save_channels, save_solution
    from ccrnoma.study import run_study

__all__ = [
    "Allocation",
    "Channels",
    "Problem",
    "Scenario",
    "Solution",
    "audit",
    "load_channels",
    "load_drops",
    "load_solution",
    "run_study",
    "save_channels",
    "save_solution",
    "scale_to_budgets",
    "solve",
]


def __getattr__(name: str) -> Any:
    # Files and studies need pandas and SciPy, which a plain solve should not wait for.
    if name in __all__:
        home = "ccrnoma.study" if name == "run_study" else "ccrnoma.files"
        return getattr(import_module(home), name)
    raise AttributeError(f"module 'ccrnoma' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
