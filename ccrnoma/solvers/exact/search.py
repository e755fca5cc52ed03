"""Branch and bound: dive to a leaf, then go on from the node with the highest bound."""

import heapq
import itertools
import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccrnoma._checks import Floats, Ints
from ccrnoma.solvers.exact import branching, newton, primal
from ccrnoma.solvers.exact.branching import Branch
from ccrnoma.solvers.exact.compiling import compiled
from ccrnoma.solvers.exact.dual import ANY, LIMIT, Dual, in_group, make_dual
from ccrnoma.solvers.exact.options import OPTION, Table

SHARPNESS = 0.3
REHEAT = 3.0
MAX_EVALUATIONS = 400  # at one node
WORK_PER_CALL = 200_000  # responses; between calls Python reads the clock and sees Ctrl-C
MAX_OPEN_BYTES = 400e6
NOTHING_FOUND = -1e-300  # no objective is negative, so a bound below this proves infeasibility


@dataclass(slots=True)
class Node:
    """The allocations that use only ``table[live]`` and keep ``counts``, with a warm start."""

    bound: float
    table: Table
    live: Ints
    counts: Ints
    prices: Floats
    temperature: float

    @property
    def n_bytes(self) -> int:
        return 800 + self.live.nbytes + self.counts.nbytes + self.prices.nbytes


class Search:
    """One run. Objectives and bounds are in units of the largest weight, in which 1 is ``one``."""

    def __init__(self, table: Table, floors: Floats, gap: float, one: float) -> None:
        self.floors, self.gap, self.one = np.array(floors), gap, one
        self.objective = NOTHING_FOUND
        self.best: tuple[Table, Floats] | None = None  # modes and powers
        self.n_nodes = self.n_evaluations = 0
        self.history: list[dict[str, Any]] = []
        self._closed_bound = -math.inf  # the highest bound on what has been set aside
        self._open: list[tuple[float, int, Node]] = []
        self._open_bytes = 0
        self._order = itertools.count()
        prices = newton.starting_prices(table, len(floors))
        temperature = float(prices[0] + prices[1]) / (table[-1]["subcarrier"] + 1) * 0.3
        no_counts = np.empty((0, 5), dtype=np.int64)
        self._node: Node | None = Node(
            math.inf, table, np.arange(len(table)), no_counts, prices, temperature
        )

    @property
    def bound(self) -> float:
        """No allocation does better."""
        current = self._node.bound if self._node else -math.inf
        waiting = -self._open[0][0] if self._open else -math.inf
        return max(self._closed_bound, current, waiting, self.objective)

    @property
    def infeasible(self) -> bool:
        return self.bound < 0

    @property
    def _cutoff(self) -> float:
        if self.best is None:
            return NOTHING_FOUND
        return self.objective + 0.99 * self.gap * max(self.objective, self.one)

    def run(self, deadline: float, max_nodes: float) -> str | None:
        """Search until done, or return the limit that stopped it."""
        while self._node and self.bound > self._cutoff:
            if self.n_nodes >= max_nodes:
                return "node"
            if self.n_nodes and time.perf_counter() >= deadline:
                return "time"
            if self._open_bytes > MAX_OPEN_BYTES:
                return "memory"
            self.n_nodes += 1
            children = self._visit(self._node, deadline)
            for child in children[1:]:
                heapq.heappush(self._open, (-child.bound, next(self._order), child))
                self._open_bytes += child.n_bytes
            self._node = children[0] if children else self._pop()
            if self.n_nodes.bit_count() == 1:
                self.record()
        return None

    def record(self) -> None:
        found = None if self.best is None else self.objective
        self.history.append({"nodes": self.n_nodes, "objective": found, "upper_bound": self.bound})

    def _pop(self) -> Node | None:
        if not self._open or -self._open[0][0] <= self._cutoff:
            return None
        node = heapq.heappop(self._open)[2]
        self._open_bytes -= node.n_bytes
        return node

    def _visit(self, node: Node, deadline: float) -> list[Node]:
        """Bound the node and look for an allocation in it. Returns what is left to search."""
        spent = 0
        while node.bound > self._cutoff:
            cutoff = self._cutoff
            tolerance = 0.01 * min(self.gap, 1e-4) * max(self.objective, self.one)
            budget = min(max(WORK_PER_CALL // len(node.live), 1), MAX_EVALUATIONS)
            step = _advance(
                node.table, node.live, node.counts, node.prices, node.temperature,
                self.floors, self.objective, cutoff, tolerance, budget, SHARPNESS
            )  # fmt: skip
            bound, node.temperature, done, evaluations, objective, modes, powers = step[:7]
            node.bound = min(node.bound, bound)
            spent += evaluations
            self.n_evaluations += evaluations
            if objective > self.objective:
                self.objective, self.best = objective, (modes, powers)
                self.record()
            if node.bound <= self._cutoff:
                break
            # An option whose own bound is within the cutoff can go.
            option_bounds, branch = step[7:]
            live = node.live
            node.live, dropped_bound = _drop_hopeless(live, option_bounds, self._cutoff)
            self._closed_bound = max(self._closed_bound, dropped_bound)
            if time.perf_counter() >= deadline:
                return [node]
            if spent >= MAX_EVALUATIONS or (done and self._cutoff <= cutoff + tolerance):
                if branch.option != ANY:
                    branch = branch._replace(option=live[branch.option])
                if children := _split(node, branch):
                    return children
                break
        self._closed_bound = max(self._closed_bound, node.bound)
        return []


def _split(node: Node, branch: Branch) -> list[Node]:
    """Two nodes that together hold all of this one, the likelier first."""
    table, live = node.table, node.live
    temperature = node.temperature * REHEAT
    if branch.score > 0 and branch.subcarrier == ANY:
        group = [branch.pu, branch.su, branch.kinds]
        children = []
        for sign, limit in ((1, math.ceil(branch.amount)), (-1, math.floor(branch.amount))):
            counts, prices = _with_count(node.counts, node.prices, np.array([*group, sign, limit]))
            children.append(Node(node.bound, table, live, counts, prices, temperature))
        return children if branch.amount % 1 > 0.3 else children[::-1]

    if branch.sinr > 0 and branch.option in live:
        place = int(np.searchsorted(live, branch.option))
        table = table[np.insert(live, place, branch.option)]
        table[place]["high"] = table[place + 1]["low"] = branch.sinr
        live, branch = np.arange(len(table)), branch._replace(option=place + 1)
    inside, outside = _partition(table, live, *branch[2:7])
    if len(inside) == len(outside) == len(live):
        return []
    children = [
        Node(node.bound, table, part, node.counts, node.prices.copy(), temperature)
        for part in (inside, outside)
    ]
    return children if branch.amount > 0.5 else children[::-1]


@compiled
def _with_count(counts: Ints, prices: Floats, count: Ints) -> tuple[Ints, Floats]:
    """Add a count, or tighten the one with the same group and sign."""
    place = len(counts)
    for row in range(len(counts)):
        same = True
        for column in range(LIMIT):
            same &= counts[row, column] == count[column]
        if same:
            place = row
    extra = int(place == len(counts))
    new_counts = np.empty((len(counts) + extra, len(count)), dtype=np.int64)
    new_prices = np.zeros(len(prices) + extra)
    for row in range(len(new_counts)):
        for column in range(len(count)):
            new_counts[row, column] = count[column] if row == place else counts[row, column]
    for i in range(len(prices)):
        new_prices[i] = prices[i]
    return new_counts, new_prices


@compiled
def _partition(
    table: Table, live: Ints, subcarrier: int, pu: int, su: int, kinds: int, chosen: int
) -> tuple[Ints, Ints]:
    """Keep only the chosen options on a subcarrier, and keep all but them.

    If that leaves one side empty, the first option that has a rival is chosen instead.
    """
    inside, outside = np.empty(len(live), np.int64), np.empty(len(live), np.int64)
    for _ in range(2):
        n_inside = n_outside = 0
        for index in live:
            elsewhere = table[index].subcarrier != subcarrier
            member = index == chosen or in_group(table[index], pu, su, kinds)
            if elsewhere or member:
                inside[n_inside] = index
                n_inside += 1
            if elsewhere or not member:
                outside[n_outside] = index
                n_outside += 1
        if max(n_inside, n_outside) < len(live):
            return inside[:n_inside], outside[:n_outside]
        for place in range(len(live) - 1, 0, -1):
            if table[live[place]].subcarrier == table[live[place - 1]].subcarrier:
                subcarrier, chosen, kinds = table[live[place]].subcarrier, live[place], 0
    return live, live


@compiled
def _drop_hopeless(live: Ints, option_bounds: Floats, cutoff: float) -> tuple[Ints, float]:
    kept, n_kept, dropped_bound = np.empty(len(live), np.int64), 0, -math.inf
    for place in range(len(live)):
        if option_bounds[place] <= cutoff:
            dropped_bound = max(dropped_bound, option_bounds[place])
        else:
            kept[n_kept] = live[place]
            n_kept += 1
    return kept[:n_kept].copy(), dropped_bound


@compiled
def _advance(
    table: Table,
    live: Ints,
    counts: Ints,
    prices: Floats,
    temperature: float,
    floors: Floats,
    to_beat: float,
    cutoff: float,
    tolerance: float,
    budget: int,
    sharpness: float,
) -> tuple[float, float, bool, int, float, Table, Floats, Floats, Branch]:
    options = np.empty(len(live), dtype=OPTION)
    for place in range(len(live)):
        options[place] = table[live[place]]
    dual = make_dual(options, floors, counts)
    bound, temperature, done, spent = newton.minimise(
        dual, prices, temperature, cutoff, sharpness, tolerance, budget
    )
    branch = Branch(0.0, 0.0, ANY, ANY, ANY, 0, ANY, 0.0)
    if bound <= cutoff:
        return bound, temperature, done, spent, -math.inf, options, dual.hessian, prices, branch
    modes = primal.round_shares(dual)
    start = prices[: 2 + len(floors)].copy()
    objective, powers = primal.set_powers(modes, floors, start, temperature, to_beat)
    if done or len(live) < 1000:
        branch = branching.choose_branch(dual, counts, prices, temperature)
    return bound, temperature, done, spent, objective, modes, powers, _option_bounds(dual), branch


@compiled
def _option_bounds(dual: Dual) -> Floats:
    """The bound if a subcarrier had to take this option."""
    options = dual.options
    values = np.full(len(options), -math.inf)
    best = np.full(options[-1].subcarrier + 1, -math.inf)
    for response in dual.responses[: dual.totals[0].n_responses]:
        subcarrier = options[response.option].subcarrier
        values[response.option] = max(values[response.option], response.value)
        best[subcarrier] = max(best[subcarrier], response.value)
    for i in range(len(options)):
        values[i] = dual.totals[0].bound - (best[options[i].subcarrier] - values[i])
    return values


def load_kernels(table: Table) -> None:
    """Call each kernel that Python calls, on a table with one PU."""
    Search(table, np.ones(1), gap=0.0, one=1.0).run(math.inf, 1)
    live, counts = np.arange(len(table)), np.empty((0, 5), dtype=np.int64)
    _drop_hopeless(live, np.ones(len(live)), 0.0)
    _partition(table, live, 0, ANY, ANY, 0, 0)
    _with_count(counts, np.ones(3), np.ones(5, dtype=np.int64))
