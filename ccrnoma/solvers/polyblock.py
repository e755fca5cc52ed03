"""The paper's problem as a monotonic one, solved by ``ccrnoma.monotonic``.

The coordinates are rates: on each subcarrier, each PU's direct rate, each PU's relayed rate and
each SU's rate. The objective is their weighted sum. The conormal set is the floors: the PUs' (C2)
and any that SUs have. The normal set holds the rates that use one mode per subcarrier (C5–C8) and
whose least powers fit both budgets (C3, C4); the least feeder power meets C1 exactly. Those powers
rise with every rate, however much of the PU's signal the SU hears. The paper instead leaves C7 and
C8 to interference penalties, which lets two PUs share a subcarrier once they have floors.
"""

import math
import time

import numpy as np

import ccrnoma.monotonic as monotonic
from ccrnoma.model.allocation import Allocation
from ccrnoma.model.checks import Bools, Floats, Ints
from ccrnoma.model.problem import Problem
from ccrnoma.solution import Outcome
from ccrnoma.solvers import physics
from ccrnoma.solvers.modes import useful_sus
from ccrnoma.solvers.support import BASIC, Refusal, Support

SUPPORT = Support(BASIC | {"sic", "sic_residual", "su_min_rate"})
MAX_COORDINATES = 512
DIRECT, RELAYED, SECONDARY = range(3)

# Rounding must never shut out a feasible point. Both margins are far inside the audit's.
_BUDGET_MARGIN = 1e-12
_FLOOR_MARGIN = 1e-10


def run(
    problem: Problem,
    *,
    gap: float,
    time_limit_s: float,
    max_iterations: int | None = None,
    max_memory_mb: float = 256.0,
) -> Outcome:
    """Search from the equal-power point until the gap closes or a limit is reached."""
    started = time.perf_counter()
    channels = problem.channels
    size = channels.n_subcarriers * (2 * channels.n_pus + channels.n_sus)
    if size > MAX_COORDINATES:
        raise Refusal(
            f"problem is too large for polyblock: N(2K + J) = {size:,} coordinates, the limit is "
            f"{MAX_COORDINATES}, and the cost is exponential in them. Use method='exact'"
        )
    space = RateSpace(problem)
    left_s = max(time_limit_s - (time.perf_counter() - started), 0.0)
    result = monotonic.maximize(
        space.objective,
        normal=space.affordable,
        conormal=space.meets_floors,
        # The search would prove a crowded problem infeasible only by trying every assignment.
        upper=np.zeros_like(space.upper) if space.crowded else space.upper,
        start=space.equal_power_point(),
        gap=gap,
        time_limit_s=None if left_s == math.inf else left_s,
        max_iterations=max_iterations,
        max_memory_mb=max_memory_mb,
        vectorized=True,
    )
    if result.status == "infeasible":
        message = f"{space.conflict()} {result.message}"
        return Outcome(infeasible=True, history=result.history, message=message)
    advice = "" if result.status == "optimal" else " method='exact' is far faster."
    return Outcome(
        allocation=None if result.x is None else space.allocation(result.x),
        upper_bound=result.upper_bound,
        history=result.history,
        message=result.message + advice,
    )


class RateSpace:
    """The coordinates and the two sets. Methods take points as the columns of an array."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        channels, self.pairs = problem.channels, problem.admissible_pairs()
        n_pus, n_sus = channels.n_pus, channels.n_sus
        self.floors = np.r_[problem.min_rate, problem.su_min_rate]  # of all users, PUs first
        # A subcarrier serves at most one user of each kind.
        needy = max(np.count_nonzero(problem.min_rate), np.count_nonzero(problem.su_min_rate))
        self.crowded = needy > channels.n_subcarriers
        # Each coordinate's SNR at a whole budget; infinite at a station that it does not use.
        feeder = np.broadcast_to(channels.feeder[:, None], channels.direct.shape)
        primary = problem.primary_budget_w * np.hstack([channels.direct, feeder])
        secondary = problem.secondary_budget_w * np.hstack([channels.relay_pu, channels.relay_su])
        primary = np.pad(primary, [(0, 0), (0, n_sus)], constant_values=np.inf)
        secondary = np.pad(secondary, [(0, 0), (n_pus, 0)], constant_values=np.inf)
        snr = np.minimum(primary, secondary)

        relayable, sus = self.pairs.any(axis=2) | problem.relay_alone, useful_sus(problem)
        wanted = (problem.pu_weight > 0) | (problem.min_rate > 0)
        useful = np.hstack([np.ones_like(relayable) & wanted, relayable & wanted, sus])
        useful &= snr > 1e-300
        # With nothing worth sending, one coordinate that is pinned to zero keeps the box a box.
        self.subcarrier, slot = np.nonzero(useful if useful.any() else [[True]])
        at = self.subcarrier, slot
        self.kind = np.repeat([DIRECT, RELAYED, SECONDARY], [n_pus, n_pus, n_sus])[slot]
        self.user = slot - n_pus * self.kind
        self.weight = np.r_[problem.pu_weight, problem.pu_weight, problem.su_weight][slot]
        self.nats = 1 / physics.bits_per_nat(self.kind != DIRECT)
        self.snr = snr[at] * useful[at]
        self.upper = np.log1p(self.snr) / self.nats

        owner = self.user + n_pus * (self.kind == SECONDARY)
        self.of_user = 1.0 * (owner == np.arange(n_pus + n_sus)[:, None])
        self.on = 1.0 * (self.subcarrier == np.arange(channels.n_subcarriers)[:, None])
        self.primary_cost = 1 / np.maximum(primary[at], 1e-300)
        relay_cost = 1 / np.maximum(secondary[at], 1e-300)
        for_pu, for_su = self.on * (self.kind == RELAYED), self.on * (self.kind == SECONDARY)
        self.relay_users = np.vstack([for_pu, for_su])
        self.relay_costs = self.relay_users * relay_cost

        # Two coordinates of one subcarrier exclude each other, unless they are an admissible pair.
        pu, su = np.nonzero(for_pu.T @ for_su)
        self.clash = (self.on.T @ self.on - np.eye(len(slot))).astype(np.float32)
        barred = ~self.pairs[self.subcarrier[pu], self.user[pu], self.user[su]]
        self.clash[pu, su] = self.clash[su, pu] = barred

    def objective(self, rates: Floats) -> Floats:
        return self.weight @ rates

    def meets_floors(self, rates: Floats) -> Bools:
        floors = self.floors[:, None] * (1 - _FLOOR_MARGIN)
        return (self.of_user @ rates >= floors).all(axis=0)

    def affordable(self, rates: Floats) -> Bools:
        active = (rates > 0).astype(np.float32)
        one_mode = ((self.clash @ active) * active).sum(axis=0) == 0
        sinr = np.expm1(self.nats[:, None] * rates) * one_mode
        for_pu, for_su = self._relay_shares(sinr)
        spent = np.maximum(self.primary_cost @ sinr, (for_pu + for_su).sum(axis=0))
        return one_mode & (spent <= 1 + _BUDGET_MARGIN)

    def _relay_shares(self, sinr: Floats) -> tuple[Floats, Floats]:
        """The least p_PU and p_SU on each subcarrier, as shares of the secondary budget."""
        pu, su = (self.relay_users @ sinr).reshape(2, len(self.on), -1)
        h, g = (self.relay_costs @ np.sign(sinr)).reshape(2, len(self.on), -1)
        residual = self.problem.sic_residual if self.problem.sic else 1.0
        return physics.powers(pu, su, 0.0, h, g, residual)[1:]

    def equal_power_point(self) -> Floats:
        """One user per subcarrier at an N-th of each budget: first one in need, else the best."""
        rates = np.log1p(self.snr / len(self.on)) / self.nats
        point, free = np.zeros_like(rates), np.ones(len(rates), dtype=np.bool_)
        while free.any():
            lacking = self.floors - self.of_user @ point
            needed = free & (self.of_user[lacking.argmax()] * lacking.max() > 0)
            pick = np.argmax(rates * needed if needed.any() else (1 + self.weight * rates) * free)
            point[pick] = rates[pick]
            free &= self.subcarrier != self.subcarrier[pick]
        return point

    def allocation(self, rates: Floats) -> Allocation:
        problem, n = self.problem, len(self.on)
        pu, su, relayed = np.full(n, -1), np.full(n, -1), np.zeros(n, dtype=np.bool_)
        for i in np.flatnonzero(rates):
            (su if self.kind[i] == SECONDARY else pu)[self.subcarrier[i]] = self.user[i]
            relayed[self.subcarrier[i]] = self.kind[i] != DIRECT
        # A relayed subcarrier names both users, even if one gets no power.
        for i in np.flatnonzero(relayed):
            if pu[i] < 0:
                pu[i] = self.pairs[i, :, su[i]].argmax()
            elif su[i] < 0 and not problem.relay_alone:
                su[i] = self.pairs[i, pu[i]].argmax()
        sinr = np.expm1(self.nats * rates)
        shares = np.hstack(self._relay_shares(sinr[:, None]))
        relay_w = problem.secondary_budget_w * shares / max(shares.sum(), 1.0)
        return Allocation(
            pu=pu,
            su=su,
            relayed=relayed,
            primary_power_w=problem.primary_budget_w * self.on @ (self.primary_cost * sinr),
            relay_pu_power_w=relay_w[:, 0],
            relay_su_power_w=relay_w[:, 1],
        )

    def conflict(self) -> str:
        """Which floors make an infeasible problem so."""
        floors, n_pus = self.floors, self.problem.channels.n_pus
        most = (self.of_user[:, None] * self.on * self.upper).max(axis=2).sum(axis=1)
        if len(short := np.flatnonzero(most < floors)):
            user = short[0]
            reason = (
                f"even with both whole budgets on every subcarrier it would get {most[user]:.6g}"
            )
            if user >= n_pus and not self.pairs[:, :, user - n_pus].any():
                reason = "it can be paired with no PU on any subcarrier"
            return (
                f"{self._named(short[:1])} cannot reach its floor of {floors[user]:.6g} bit/s/Hz: "
                f"{reason}."
            )
        needy = np.flatnonzero(floors)
        if len(needy) == 1:
            return f"The budgets cannot carry the floor of {self._named(needy)}."
        reason = "no split of the subcarriers and budgets carries them"
        if self.crowded:
            pus, sus = needy[needy < n_pus], needy[needy >= n_pus]
            needy = pus if len(pus) > len(self.on) else sus
            reason = f"each needs a subcarrier of its own, and N is {len(self.on)}"
        return f"The floors of {self._named(needy)} cannot all be met: {reason}."

    def _named(self, users: Ints) -> str:
        """Such as "PUs 0, 2 and SU 1"."""
        n_pus = self.problem.channels.n_pus
        kinds = {"PU": users[users < n_pus], "SU": users[users >= n_pus] - n_pus}
        return " and ".join(
            f"{kind}{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"
            for kind, numbers in kinds.items()
            if len(numbers)
        )
