"""From points of a relaxation to the best allocation that they suggest, and how it was made."""

import numpy as np

from ccrnoma.model.checks import Ints
from ccrnoma.solvers.sca.modes import Modes
from ccrnoma.solvers.sca.powers import Candidate, best_powers
from ccrnoma.solvers.sca.repair import repair
from ccrnoma.solvers.sca.subproblem import Point

RUNNER_UP_SHARE = 0.01  # a mode with less of its subcarrier is not worth a try


class Rounding:
    """Keeps the best allocation found, so that no later failure can lose it."""

    def __init__(self, modes: Modes, *, by_rate: bool, deadline: float) -> None:
        self._modes, self._by_rate, self._deadline = modes, by_rate, deadline
        self._tried: set[bytes] = set()
        self._steps: list[str] = []
        self.best: Candidate | None = None

    def round(self, point: Point, name: str) -> None:
        """Give each subcarrier to its leading mode."""
        if self._improves(self._choice(point)):
            self._steps = [self._rounded(name)]

    def repair_floors(self, point: Point, name: str) -> bool:
        """Round, then move subcarriers to users that lack them. True if that is the new best."""
        choice = self._choice(point)
        found = repair(self._modes, choice, self._deadline)
        if found is None or not self._keep(found):
            return False
        moved = counted(int((found.choice != choice).sum()), "subcarrier")
        self._steps = [self._rounded(name), f"reassigned {moved} to meet the floors"]
        return True

    def try_runners_up(self, point: Point) -> None:
        """Swap in modes that held part of a subcarrier, one at a time, while that helps.

        A user that needs 2.4 subcarriers is pushed to 2 by the penalty and by plain rounding alike,
        and pays for it exponentially in power.
        """
        if (before := self.best) is None:
            return
        shares = point.indicators[: len(self._modes)]
        split = np.flatnonzero((shares > RUNNER_UP_SHARE) & (shares < 1 - RUNNER_UP_SHARE))
        # Ties aside, no more subcarriers are split than there are floors and budgets.
        split = split[np.argsort(-shares[split], kind="stable")]
        split = split[: 2 * (len(self._modes.floors) + 2)]
        while any(self._improves(self._with(mode)) for mode in split.tolist()):
            pass
        if self.best and (changed := int((self.best.choice != before.choice).sum())):
            self._steps.append(f"took the runner-up on {counted(changed, 'subcarrier')}")

    def __str__(self) -> str:
        if self.best is None:
            return "No allocation was found; method='exact' can prove whether there is one."
        powers = "re-solved the powers" if self.best.optimised else "left the powers unoptimised"
        return f"{', '.join(self._steps)} and {powers}."

    def _rounded(self, name: str) -> str:
        rule = "weighted rate" if self._by_rate else "indicator"
        return f"Rounded {name} to each subcarrier's largest {rule}"

    def _choice(self, point: Point) -> Ints:
        score = point.value if self._by_rate else point.indicators[: len(self._modes)]
        return self._modes.best_per_subcarrier(score)

    def _with(self, mode: int) -> Ints:
        assert self.best is not None
        choice = self.best.choice.copy()
        choice[self._modes.slot[mode]] = mode
        return choice

    def _improves(self, choice: Ints) -> bool:
        if choice.tobytes() in self._tried:
            return False
        self._tried.add(choice.tobytes())
        return self._keep(best_powers(self._modes, choice, self._deadline))

    def _keep(self, found: Candidate | None) -> bool:
        if found is None or (self.best and found.objective <= self.best.objective * (1 + 1e-7)):
            return False
        self.best = found
        return True


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
