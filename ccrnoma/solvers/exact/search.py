"""Branch and bound: dive to a leaf, then go on from the node with the highest bound."""

import heapq
import itertools
import math
import time
from typing import Any

import numpy as np

from ccrnoma._checks import Floats
from ccrnoma.solvers.exact.bounding import advance
from ccrnoma.solvers.exact.branching import Branch
from ccrnoma.solvers.exact.newton import guess_prices
from ccrnoma.solvers.exact.nodes import NO_COUNTS, Node, split, split_anywhere
from ccrnoma.solvers.exact.options import OPTION, Table
from ccrnoma.solvers.exact.primal import RESIDUAL

SHARPNESS = 0.3  # branch once the smoothing hides at most this part of a node's gap
REHEAT = 3.0  # a child starts this much warmer than its parent ended
MAX_EVALUATIONS = 300  # before a node is split, converged or not
WORK_PER_CALL = 3_000_000  # options evaluated; Python sees Ctrl-C only between calls
OVERHEAD = 3  # a call's set-up and rounding, in evaluations
CAUTION = 2.0  # the next call may be this much slower than the last, on a shared machine
SECONDS_PER_OPTION = 1.5e-7  # a cautious guess for one evaluation, until it is measured
HURRIED = 100  # evaluations
GRACE_S = 0.005  # past the deadline, so that even a limit of 0 gives a small problem a first try
MAX_OPEN_BYTES = 400e6
NOTHING_FOUND = -1e-300  # no objective is negative, so a bound below this proves infeasibility


def too_short(time_limit_s: float, n_options: int) -> bool:
    """Whether not even one evaluation would fit, so that listing the options is no use."""
    return time_limit_s + GRACE_S < SECONDS_PER_OPTION * n_options * (1 + OVERHEAD)


class Search:
    """One run. Objectives and bounds are in units of the largest weight, in which 1 is ``one``."""

    def __init__(self, table: Table, floors: Floats, gap: float, one: float) -> None:
        self.floors, self.gap, self.one = np.array(floors), gap, one
        self.objective = NOTHING_FOUND
        n_subcarriers = int(table[-1]["subcarrier"]) + 1
        self.modes = np.empty(n_subcarriers, dtype=OPTION)  # of the best allocation, once found
        self.powers = np.empty((3, n_subcarriers))
        self.n_nodes = 0
        self.history: list[dict[str, Any]] = []
        self._cutoff = NOTHING_FOUND  # a bound this low ends a node
        self._closed_bound = -math.inf  # the highest bound on what has been set aside
        self._open: list[tuple[float, int, Node]] = []
        self._open_bytes = 0
        self._deadline_s = math.inf
        responses_per_option = 2 if table[:64]["interfered"].any() else 1
        self._seconds_per_option = SECONDS_PER_OPTION * responses_per_option
        self._order = itertools.count()
        prices = np.empty(2 + len(floors))
        guess_prices(table, prices)
        temperature = 0.3 * float(prices[0] + prices[1]) / n_subcarriers
        root = Node(math.inf, table, np.arange(len(table)), NO_COUNTS, prices, temperature)
        self._node: Node | None = root

    @property
    def bound(self) -> float:
        """No allocation does better."""
        current = self._node.bound if self._node else -math.inf
        waiting = -self._open[0][0] if self._open else -math.inf
        return max(self._closed_bound, current, waiting, self.objective)

    @property
    def found(self) -> bool:
        return self.objective >= 0

    @property
    def infeasible(self) -> bool:
        return self.bound < 0

    def run(self, deadline_s: float, max_nodes: float) -> str | None:
        """Search until done, or return the limit that stopped it."""
        self._deadline_s = deadline_s
        while self._node:
            if self._node.bound > self._cutoff:
                late = self.n_nodes and time.perf_counter() >= deadline_s
                if late or self._affordable(self._node) < 1:
                    return "time"
                if self.n_nodes >= max_nodes:
                    return "node"
                if self._open_bytes > MAX_OPEN_BYTES:
                    return "memory"
                self.n_nodes += 1
            children = self._visit(self._node)
            for child in children[1:]:
                heapq.heappush(self._open, (-child.bound, next(self._order), child))
                self._open_bytes += child.n_bytes
            self._node = children[0] if children else self._pop()
            if self.n_nodes.bit_count() == 1:
                self.record()
        return None

    def record(self) -> None:
        row = {"nodes": self.n_nodes, "objective": self.objective, "upper_bound": self.bound}
        if row not in self.history[-1:]:
            self.history.append(row)

    def _pop(self) -> Node | None:
        if not self._open or -self._open[0][0] <= self._cutoff:
            return None
        node = heapq.heappop(self._open)[2]
        self._open_bytes -= node.n_bytes
        return node

    def _affordable(self, node: Node) -> int:
        """How many evaluations of this node fit before the deadline."""
        left_s = self._deadline_s + GRACE_S - time.perf_counter()
        return int(min(left_s / (self._seconds_per_option * len(node.live)) - OVERHEAD, 1e9))

    def _visit(self, node: Node) -> list[Node]:
        """Bound the node and look for an allocation in it. Returns what is left to search."""
        spent, sharpness = 0, SHARPNESS
        while node.bound > self._cutoff:
            cutoff, n_live = self._cutoff, len(node.live)
            slight = 0.01 * min(self.gap, 1e-4) * max(self.objective, self.one)
            budget = min(max(WORK_PER_CALL // n_live, 1), MAX_EVALUATIONS - spent)
            option_bounds = np.empty(n_live)
            affordable = self._affordable(node)
            # With little time, round the first guess before a step can be cut off halfway.
            hurried = node.bound == math.inf and affordable < HURRIED
            started_s = time.perf_counter()
            bound, node.temperature, finished, evaluations, objective, branch = advance(
                node.table,
                node.live,
                node.counts,
                self.floors,
                node.prices,
                node.temperature,
                self.objective,
                cutoff,
                sharpness,
                slight if sharpness else RESIDUAL,
                budget,
                1 if hurried else affordable,
                spent + budget == MAX_EVALUATIONS,
                self.modes,
                self.powers,
                option_bounds,
            )
            if n_live > 1000:  # smaller calls are too short to time, or to matter
                elapsed_s = time.perf_counter() - started_s
                self._seconds_per_option = CAUTION * elapsed_s / (n_live * (evaluations + OVERHEAD))
            node.bound = min(node.bound, bound)
            spent = 0 if finished else spent + budget
            if objective > self.objective:
                self.objective = objective
                self._cutoff = self.objective + 0.99 * self.gap * max(self.objective, self.one)
                self.record()
            if node.bound <= self._cutoff:
                break
            hopeless = option_bounds <= self._cutoff
            self._closed_bound = float(option_bounds[hopeless].max(initial=self._closed_bound))
            node.live = node.live[~hopeless]
            if time.perf_counter() >= self._deadline_s or self._affordable(node) < 1:
                return [node]
            if not finished or self._cutoff > cutoff + slight:
                continue

            warm = min(REHEAT * node.temperature, node.bound - self._cutoff)
            if children := split(node, Branch(*branch), warm):
                return children
            if len(node.live) < n_live:  # what was fractional has just been dropped
                continue
            if sharpness:  # nothing is fractional, so converge fully
                sharpness = 0.0
            elif children := split_anywhere(node):
                return children
            else:
                break
        self._closed_bound = max(self._closed_bound, node.bound)
        return []
