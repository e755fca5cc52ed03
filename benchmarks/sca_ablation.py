"""Undo each of SCA's departures from the paper alone: python -m benchmarks.sca_ablation"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any
from unittest import mock

import cvxpy as cp
import numpy as np
import pandas as pd
from tqdm import tqdm

from benchmarks.sca_quality import SETTINGS
from ccrnoma import Problem, Scenario, audit
from ccrnoma.model.checks import Floats
from ccrnoma.solvers.sca import algorithm, conic
from ccrnoma.solvers.sca.algorithm import RECIPES, Recipe, Search
from ccrnoma.solvers.sca.big_m import BigMSubproblem
from ccrnoma.solvers.sca.modes import Modes, summing_matrix
from ccrnoma.solvers.sca.perspective import PerspectiveSubproblem
from ccrnoma.solvers.sca.subproblem import Point, Subproblem
from ccrnoma_book.sca_quality import ABLATION_SEEDS, ABLATION_TABLE, optimum_bound


class PrintedC7(BigMSubproblem):
    """c_k + Σ_j s_kj ≤ 1 for each PU, with no tie to c_ST."""

    def __init__(self, modes: Modes) -> None:
        super().__init__(modes)
        n, k = modes.problem.channels.direct.shape
        per_pu = summing_matrix(modes.subcarrier * k + modes.pu, n * k)
        self.constraints["C7"] = per_pu @ self.indicators[: len(modes)] <= 1


class PrintedC13(BigMSubproblem):
    """C13 repeats C12, so nothing ties the SU's power to its indicator."""

    def __init__(self, modes: Modes) -> None:
        super().__init__(modes)
        n = modes.problem.channels.n_subcarriers
        self.constraints["C10–C13"] = self.powers[: self.indicators.size] <= n * self.indicators


class _AllPairs(Modes):
    """Pairs that fail the SIC condition are present, and worth nothing in the objective."""

    @property
    def admissible(self) -> np.ndarray:
        return ~self.relayed | (self.relay_pu_snr <= self.su_snr)

    @property
    def pu_weight(self) -> Floats:
        return super().pu_weight * self.admissible

    @property
    def su_weight(self) -> Floats:
        return super().su_weight * self.admissible


class PrintedC2(BigMSubproblem):
    """Every pair counts towards a floor, whether or not its SU can cancel."""

    def __init__(self, modes: Modes) -> None:
        n, k, j = modes.problem.admissible_pairs().shape
        subcarrier, pu, option = np.nonzero(np.ones((n, k, 1 + j)))
        self._all = _AllPairs(modes.problem, subcarrier, pu, su=option - 1, relayed=option > 0)
        super().__init__(self._all)

    def point(self, indicators: Floats, powers: Floats) -> Point:
        point = super().point(indicators, powers)
        return replace(point, value=point.value[self._all.admissible])


class WithPlainPowers(BigMSubproblem):
    """C14–C21: each product of an indicator and a power is tied to a plain power."""

    def __init__(self, modes: Modes) -> None:
        super().__init__(modes)
        n, pairs, size = modes.problem.channels.n_subcarriers, self._pairs, self.powers.size
        # A PU's pairs on a subcarrier share one p_PU and an SU's share one p_SU; a q is alone.
        owner = np.c_[np.zeros((size, 2)), np.arange(size)]
        owner[pairs] = np.c_[np.full(len(pairs), 1), modes.subcarrier[pairs], modes.pu[pairs]]
        owner[self._su] = np.c_[np.full(len(pairs), 2), modes.subcarrier[pairs], modes.su[pairs]]
        index = np.unique(owner, axis=0, return_inverse=True)[1]
        plain = cp.Variable(index.max() + 1, nonneg=True)[index]
        off = 1 - self.indicators[self._indicator]
        self.constraints["C14, C16, C18, C20"] = self.powers >= plain - n * off
        self.constraints["C15, C17, C19, C21"] = self.powers <= plain


class RawLogarithms(BigMSubproblem):
    """The solver sees 1 + SNR itself."""

    def __init__(self, modes: Modes) -> None:
        super().__init__(modes)
        argument = 1 + self.logs.gains @ self.powers
        self.constraints["logarithms"] = cp.ExpCone(
            self.logs.concave, np.ones(argument.size), argument
        )


def without(label: str) -> Callable[[Modes], Subproblem]:
    """The tuned relaxation less one constraint."""

    def build(modes: Modes) -> Subproblem:
        subproblem = PerspectiveSubproblem(modes)
        del subproblem.constraints[label]
        return subproblem

    return build


@dataclass(frozen=True)
class Trial:
    variant: str
    change: str
    recipe: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    attempts: tuple[dict[str, float], ...] = conic.ATTEMPTS
    converged_within: float = algorithm.CONVERGED_WITHIN


TRIALS = [
    Trial("paper", "None"),
    Trial("paper", "C7 as printed", {"subproblem": PrintedC7}),
    Trial("paper", "C13 as printed", {"subproblem": PrintedC13}),
    Trial("paper", "C2 as printed", {"subproblem": PrintedC2}),
    Trial("paper", "C14–C21 kept", {"subproblem": WithPlainPowers}),
    Trial("paper", "Raw logarithms, no retry", {"subproblem": RawLogarithms}, attempts=({},)),
    Trial("paper", "Stop at 0.0001%", converged_within=1e-6),
    Trial("paper", "Rounded by indicator", {"round_by_rate": False}),
    Trial("paper", "No repair", {"repair_floors": False}),
    Trial("tuned", "None"),
    Trial("tuned", "The paper's relaxation", {"subproblem": BigMSubproblem, "round_by_rate": True}),
    Trial("tuned", "No whole subcarriers", {"subproblem": without("whole subcarriers")}),
    Trial("tuned", "No big-M constraints", {"subproblem": without("C10–C13")}),
    Trial("tuned", "Dominated SUs kept", {"drop_dominated": False}),
    Trial("tuned", "Table I's ρ throughout", {"growing_rho": False}),
    Trial("tuned", "ρ = 0 only", options={"max_iterations": 1}),
    Trial("tuned", "Last iterate rounded only", {"round_every_iterate": False}),
    Trial("tuned", "No runners-up", {"runners_up": False}),
    Trial("tuned", "No repair", {"repair_floors": False}),
]


def run_trial(trial: Trial, problem: Problem, optimum: float) -> dict[str, Any]:
    recipe: Recipe = replace(RECIPES[trial.variant], **trial.recipe)
    started = time.process_time()
    with (
        mock.patch.object(conic, "ATTEMPTS", trial.attempts),
        mock.patch.object(algorithm, "CONVERGED_WITHIN", trial.converged_within),
    ):
        outcome = Search(problem, recipe).run(**trial.options)
    time_s = time.process_time() - started
    report = audit(problem, outcome.allocation) if outcome.allocation else None
    if report and not report.ok:
        raise RuntimeError(f"{trial.change}: {report}")
    relaxed = [row["objective"] for row in outcome.history]
    return {
        "variant": trial.variant,
        "change": trial.change,
        "found": report is not None,
        "share": report.objective / optimum if report else np.nan,
        "relaxed": relaxed[0 if recipe.growing_rho else -1] / optimum if relaxed else np.nan,
        "failed": outcome.message.startswith(("The conic solver", "A subproblem")),
        "time_s": time_s,
    }


def main() -> None:
    rows = []
    drops = [(*setting, seed) for setting in SETTINGS for seed in ABLATION_SEEDS]
    for preset, floor, seed in tqdm(drops):
        problem = Scenario.preset(preset, min_rate=floor).draw(seed=seed)
        if optimum := optimum_bound(problem):
            rows += [{**run_trial(trial, problem, optimum), "min_rate": floor} for trial in TRIALS]
    table = pd.DataFrame(rows).groupby(["variant", "change", "min_rate"], sort=False)
    summary = table.agg(
        drops=("found", "size"),
        found=("found", "sum"),
        failed=("failed", "sum"),
        share=("share", "mean"),
        relaxed=("relaxed", "mean"),
        time=("time_s", "median"),
    )
    # Seconds depend on the machine, so only the ratio to the unchanged variant is kept.
    summary["time"] /= summary.groupby(["variant", "min_rate"])["time"].transform("first")
    summary.round(5).to_csv(ABLATION_TABLE)


if __name__ == "__main__":
    main()
