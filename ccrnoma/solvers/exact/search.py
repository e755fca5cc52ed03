"""Branch and bound: dive to a leaf, then go on from the node with the highest bound.

This runs as Python, which can read the clock and hear Ctrl-C between kernels. The book also
compiles it and ``nodes`` for its pages, so both keep to the Python that numba understands.
"""

import heapq
import math
from enum import IntEnum

import numpy as np

from ccrnoma.solvers.exact.bounding import Best, Part, advance
from ccrnoma.solvers.exact.branching import Branch
from ccrnoma.solvers.exact.descent import Goal, Progress
from ccrnoma.solvers.exact.nodes import Node, drop_modes, split, split_anywhere
from ccrnoma.solvers.exact.pacing import Pace
from ccrnoma.solvers.exact.primal import SETTLED
from ccrnoma.solvers.exact.rows import ANY, first_counts, first_prices, price_of_budgets
from ccrnoma.solvers.exact.table import MODE, Demands, Table
from ccrnoma.solvers.exact.upper_bound import BELOW_ANY_OBJECTIVE

SHARPNESS = 0.3  # branch once the smoothing hides at most this part of a node's gap
REHEAT = 3.0  # a child starts this much warmer than its parent ended
MAX_EVALUATIONS = 300  # before a node is split, converged or not
WORK_PER_CALL = 3_000_000  # modes evaluated; Python sees Ctrl-C only between calls
HURRIED_BELOW = 100  # evaluations left at the start
MAX_OPEN_BYTES = 400e6


class Limit(IntEnum):
    """What stopped a search before it was done."""

    NONE = 0
    TIME = 1
    NODE = 2
    MEMORY = 3


class Search:
    """One run. Objectives and bounds are in units of the largest weight.

    The gap is relative to the objective, or to ``least_scale`` where that is larger. Under
    max-min they are square roots of the lowest rate, though ``gap`` is that of the rate itself,
    and only allocations that serve every user are searched.
    """

    def __init__(
        self, table: Table, demands: Demands, gap: float, least_scale: float, pace: Pace
    ) -> None:
        self.demands, self.gap, self.least_scale = demands, gap, least_scale
        self.objective = BELOW_ANY_OBJECTIVE
        n = int(table[-1]["subcarrier"]) + 1
        self.best = Best(np.empty(n, dtype=MODE), np.empty((4, n)), np.array([self.objective]))
        self.n_nodes = 0
        self.history = [(0, 0.0, 0.0)][:0]  # of nodes, objective and bound; typed for numba
        self._cutoff = BELOW_ANY_OBJECTIVE  # a bound this low ends a node
        self._closed_bound = -math.inf  # the highest bound on what has been set aside
        self._open_bytes = 0
        self._n_opened = 0
        self._pace = pace
        counts = first_counts(demands)
        self._node = Node(math.inf, table, np.arange(len(table)), counts, np.empty(0), 0.0, False)
        self._start_cold(self._node)
        self._open = [self._node][:0]  # a heap
        self._is_done = False

    @property
    def bound(self) -> float:
        """No allocation does better."""
        current = -math.inf if self._is_done else self._node.bound
        waiting = self._open[0].bound if len(self._open) else -math.inf
        return max(self._closed_bound, current, waiting, self.objective)

    @property
    def found(self) -> bool:
        return self.objective > BELOW_ANY_OBJECTIVE

    @property
    def infeasible(self) -> bool:
        return self.bound <= BELOW_ANY_OBJECTIVE

    @property
    def gave_up(self) -> bool:
        """Whether a node was set aside that could neither be closed nor split."""
        return self._closed_bound > self._cutoff

    def run(self, max_nodes: float) -> Limit:
        """Search until done, or return the limit that stopped it."""
        while not self._is_done:
            if self._node.bound > self._cutoff:
                late = self.n_nodes > 0 and self._pace.late
                if late or self._pace.affordable(len(self._node.live)) < 1:
                    return Limit.TIME
                if self.n_nodes >= max_nodes:
                    return Limit.NODE
                if self._open_bytes > MAX_OPEN_BYTES:
                    return Limit.MEMORY
                self.n_nodes += 1
            children = self._visit(self._node)
            for child in children[1:]:
                child.order = self._n_opened = self._n_opened + 1
                heapq.heappush(self._open, child)
                self._open_bytes += child.n_bytes
            if len(children):
                self._node = children[0]
            else:
                self._pop()
            if self.n_nodes & (self.n_nodes - 1) == 0:  # a power of two
                self.record()
        return Limit.NONE

    def record(self) -> None:
        row = self.n_nodes, self.objective, self.bound
        if not len(self.history) or row != self.history[-1]:
            self.history.append(row)

    @property
    def _scale(self) -> float:
        return max(self.objective, self.least_scale)

    def _start_cold(self, node: Node) -> None:
        node.prices = first_prices(node.table, self.demands, len(node.counts))
        node.temperature = 0.3 * float(price_of_budgets(node.prices)) / len(self.best.modes)

    def _pop(self) -> None:
        self._is_done = not len(self._open) or self._open[0].bound <= self._cutoff
        if not self._is_done:
            self._node = heapq.heappop(self._open)
            self._open_bytes -= self._node.n_bytes

    def _visit(self, node: Node) -> list[Node]:
        """Bound the node and look for an allocation in it. Returns what is left to search."""
        left, sharpness, is_warm = MAX_EVALUATIONS, SHARPNESS, True
        while node.bound > self._cutoff:
            n_live, slight = len(node.live), 0.01 * min(self.gap, 1e-4) * self._scale
            goal = self._goal(node, sharpness, slight if sharpness else SETTLED, left)
            progress, branch = self._advance(node, goal, goal.pause_after == left)
            left = MAX_EVALUATIONS if progress.finished else left - goal.pause_after
            if node.bound <= self._cutoff:
                break
            if self._pace.late or self._pace.affordable(len(node.live)) < 1:
                return [node]
            if not progress.finished or self._cutoff > goal.cutoff + slight:
                continue

            # Prices can run off along a flat direction, until rounding hides every slope.
            left_open = node.bound - self._cutoff
            if not (is_warm and progress.rounding > left_open):
                children = split(node, branch, min(REHEAT * node.temperature, left_open))
                if len(children):
                    return children
                if len(node.live) < n_live:  # what was torn has just been dropped
                    continue
                if sharpness:  # nothing is torn, so converge fully
                    sharpness = 0.0
                    continue
            if is_warm:
                self._start_cold(node)
                sharpness, is_warm = SHARPNESS, False
                continue
            children = split_anywhere(node)
            if len(children):
                return children
            break
        self._closed_bound = max(self._closed_bound, node.bound)
        return [node][:0]

    def _goal(self, node: Node, sharpness: float, tolerance: float, evaluations_left: int) -> Goal:
        pause_after = min(max(WORK_PER_CALL // len(node.live), 1), evaluations_left)
        stop_after = self._pace.affordable(len(node.live))
        if node.bound == math.inf and stop_after < HURRIED_BELOW:
            stop_after = 1  # round the first guess, before a step can be cut off halfway
        return Goal(self._cutoff, sharpness, tolerance, pause_after, stop_after)

    def _advance(self, node: Node, goal: Goal, last_call: bool) -> tuple[Progress, Branch]:
        """Make one compiled call, keep what it found, and drop the modes that it rules out."""
        live, mode_bounds = node.live, np.empty(len(node.live))
        part = Part(node.table, live, node.counts, self.demands, node.prices, node.temperature)
        self._pace.start_call()
        reached, chosen = advance(part, goal, last_call, self.best, mode_bounds)
        progress, branch = Progress(*reached), Branch(*chosen)
        self._pace.end_call(len(live), progress.n_evaluations)

        node.bound, node.temperature = min(node.bound, progress.bound), progress.temperature
        if self.best.objective[0] > self.objective:
            self.objective = float(self.best.objective[0])
            self._cutoff = self.objective + 0.99 * self.gap * self._scale
            if self.demands.max_min:
                self._cutoff = math.sqrt(self.objective**2 + 0.99 * self.gap * self._scale**2)
            self.record()
        if node.bound > self._cutoff:
            dropped_bound = drop_modes(node, mode_bounds, self._cutoff)
            self._closed_bound = max(self._closed_bound, dropped_bound)
        if branch.mode != ANY:  # the kernel counts only the live modes
            score, amount, subcarrier, pu, su, kinds, mode, sinr = branch
            branch = Branch(score, amount, subcarrier, pu, su, kinds, int(live[mode]), sinr)
        return progress, branch
