"""The chapter's Algorithm A: dive while that looks good, then go on from the highest bound."""

import heapq
import math
from typing import NamedTuple

import numpy as np

from ccrnoma.model.checks import Floats
from ccrnoma.solvers.exact.bounding import Best, bound_and_round
from ccrnoma.solvers.exact.ceilings import make_memories
from ccrnoma.solvers.exact.compiling import allocating, merged, step
from ccrnoma.solvers.exact.descent import Stop
from ccrnoma.solvers.exact.energy import tariff_at
from ccrnoma.solvers.exact.nodes import Node, any_branch, bytes_of, drop_modes, restarted, split
from ccrnoma.solvers.exact.primal import SETTLED
from ccrnoma.solvers.exact.rows import first_counts
from ccrnoma.solvers.exact.table import MODE, Demands, Table
from ccrnoma.solvers.exact.timing import Timer, affordable, is_late, tick
from ccrnoma.solvers.exact.upper_bound import below_any_objective

LOSS_PART = 0.3  # split once the sharing loss is at most this part of the way down to the cutoff
DIVE_PART = 0.8  # a dive ends below this part of the way up from the cutoff to the highest bound
REHEAT = 3.0  # a child starts at this multiple of its parent's temperature, unless under max-min
LEAST_HEAT = 3e-5  # or else at this part of its bound, at least
MAX_EVALUATIONS = 300  # before a node is split, converged or not
WORK_PER_DESCENT = 3_000_000  # modes evaluated; the clock and Ctrl-C are read only in between
CHECKS_BEFORE_DEADLINE = 4  # at least, since evaluations can get dearer as the prices move
HURRIED_BELOW = 100  # evaluations left at the start
USED_GAP = 0.99  # the rest of the gap is left for the audit's rounding

LIMIT_NAMES = ("", "time", "node", "memory", "size")
NO_LIMIT, TIME_LIMIT, NODE_LIMIT, MEMORY_LIMIT, SIZE_LIMIT = range(5)

STATE = np.dtype(
    [
        ("closed_bound", np.float64),  # the highest of the closed nodes and the dropped modes
        ("open_bound", np.float64),  # the highest of the nodes that wait
        ("n_nodes", np.int64),
        ("n_records", np.int64),
    ]
)


class Limits(NamedTuple):
    gap: float
    deadline_s: float
    max_nodes: float
    max_open_bytes: float


class Search(NamedTuple):
    """One run. Objectives and bounds are in units of the largest weight.

    The gap is relative to the objective, or to ``least_scale`` where that is larger. Under
    max-min they are square roots of the lowest rate, though ``gap`` is that of the rate itself,
    and only allocations that serve every user are searched. ``energy`` has the other goals'.
    """

    demands: Demands
    gap: float
    least_scale: float
    timer: Timer
    best: Best
    state: Table  # one record
    history: Floats  # rows of nodes, objective and bound. If it is full, the last is the latest
    memories: Table  # of the table's modes, from node to node: see ``ceilings``


@allocating
def make_search(
    table: Table, demands: Demands, gap: float, least_scale: float, timer: Timer, history: Floats
) -> Search:
    n, state = table[-1].subcarrier + 1, np.empty(1, dtype=STATE)
    state[0].closed_bound = state[0].open_bound = -math.inf
    state[0].n_nodes = state[0].n_records = 0
    best = Best(np.empty(n, dtype=MODE), np.empty((4, n)), np.full(1, -math.inf))
    return Search(demands, gap, least_scale, timer, best, state, history, make_memories(table))


@merged
def run_search(search: Search, table: Table, limits: Limits) -> tuple[int, float]:
    """Returns the limit that stopped it, and a bound that no allocation passes."""
    state, counts = search.state[0], first_counts(search.demands)
    root = Node(math.inf, table, np.arange(len(table)), np.empty((0, 2)), counts, np.empty(0), 0.0)
    node = restarted(root, search.demands)
    # The open nodes wait in places, and a heap of (−bound, age, place) says whose turn it is.
    # Once they fill half the memory, further ones go on a stack, which is worked off first.
    places, free, heap, stack, open_bytes = [root], [0], [(0.0, 0, 0)][:0], [root][:0], 0
    while True:
        if node.bound > cutoff_of(search):
            stopped_by = _limit_reached(search, node, limits, open_bytes)
            if stopped_by:
                return stopped_by, _record(search, node.bound)
            state.n_nodes += 1
        children, cutoff = _visit(search, node), cutoff_of(search)
        is_cramped = len(stack) > 0 or open_bytes > limits.max_open_bytes / 2
        dives = len(children) > 0
        if dives and not is_cramped:
            dives = children[0].bound - cutoff >= DIVE_PART * (state.open_bound - cutoff)
        for child in children[int(dives) :]:
            open_bytes += bytes_of(child)
            if is_cramped:
                stack.append(child)
                continue
            if not len(free):
                free.append(len(places))
                places.append(root)
            places[free[-1]] = child
            heapq.heappush(heap, (-child.bound, state.n_nodes, free.pop()))
        if dives:
            node = children[0]
        elif len(stack):
            node = stack.pop()
        elif len(heap) and -heap[0][0] > cutoff:
            free.append(heapq.heappop(heap)[2])
            node, places[free[-1]] = places[free[-1]], root
        else:
            return NO_LIMIT, _record(search, -math.inf)
        open_bytes -= 0 if dives else bytes_of(node)
        state.open_bound = -heap[0][0] if len(heap) else -math.inf
        if len(stack):  # the others on it are parts of its first node's sibling
            state.open_bound = max(state.open_bound, stack[0].bound)
        if state.n_nodes & (state.n_nodes - 1) == 0:  # a power of two
            _record(search, node.bound)


@merged
def _visit(search: Search, node: Node) -> list[Node]:
    """Lines 3 to 6: bound, round, and close or split. Returns what is left of the node.

    If the prices show nothing to split on, there are three remedies, in this order: converge them
    fully, start them afresh, and split anywhere.
    """
    state, timer = search.state[0], search.timer
    left, loss_part, has_restarted = MAX_EVALUATIONS, LOSS_PART, False  # evaluations left
    while node.bound > cutoff_of(search):
        n_live, objective = len(node.live), search.best.objective[0]
        stop = _next_stop(search, node, loss_part, left)
        demands = _demands_at(search, stop.cutoff)
        node, progress, branch, mode_bounds = bound_and_round(
            node, demands, stop, stop.pause_after == left, search.best, search.memories
        )
        tick(timer, n_live, progress.n_evaluations)
        if search.best.objective[0] > objective:
            _record(search, node.bound)
        cutoff = cutoff_of(search)
        if node.bound <= cutoff:
            break
        node, dropped_bound = drop_modes(node, mode_bounds, cutoff)
        state.closed_bound = max(state.closed_bound, dropped_bound)
        if is_late(timer) or affordable(timer, len(node.live)) < 1:
            return [node]
        left = MAX_EVALUATIONS if progress.finished else left - stop.pause_after
        if not progress.finished or cutoff > stop.cutoff + _negligible(search, objective):
            continue  # the descent only paused, or a higher cutoff may now be within its reach

        # Prices can run off along a flat direction, until rounding hides every slope.
        ran_off = not has_restarted and progress.rounding > node.bound - cutoff
        if not ran_off:
            children = split(node, branch, _reheated(node, node.bound - cutoff, demands.max_min))
            if len(children):
                return children
            if len(node.live) < n_live:  # what was torn has just been dropped
                continue
            if loss_part:  # nothing is torn, so converge fully
                loss_part = 0.0
                continue
        if not has_restarted:
            node, loss_part, has_restarted = restarted(node, demands), LOSS_PART, True
            continue
        children = split(node, any_branch(node), node.temperature)
        if len(children):
            return children
        break
    state.closed_bound = max(state.closed_bound, node.bound)
    return [node][:0]


@step
def _reheated(node: Node, room: float, max_min: bool) -> float:
    """The temperature for its children. ``room`` is how far its bound is above the cutoff."""
    if max_min:
        return min(max(node.temperature, min(LEAST_HEAT * node.bound, 0.03 * room)), room)
    return min(REHEAT * node.temperature, room)


@allocating
def _demands_at(search: Search, cutoff: float) -> Demands:
    """Under efficiency the tariff follows the cutoff, and bounds then say nothing below it."""
    floors, n_pus, n_sus, max_min, tariff = search.demands
    if tariff.circuit_power_w and cutoff > 0:
        search.state[0].closed_bound = max(search.state[0].closed_bound, cutoff)
        tariff = tariff_at(tariff, cutoff)
    return Demands(floors, n_pus, n_sus, max_min, tariff)


@step
def cutoff_of(search: Search) -> float:
    """A node whose bound is this low is finished."""
    objective = search.best.objective[0]
    if objective == -math.inf:
        return below_any_objective(search.demands)
    scale = max(abs(objective), search.least_scale)
    if search.demands.max_min:
        return math.sqrt(objective**2 + USED_GAP * search.gap * scale**2)
    return objective + USED_GAP * search.gap * scale


@step
def _negligible(search: Search, objective: float) -> float:
    """A change of a bound that is small beside the gap."""
    size = abs(objective) if objective > -math.inf else 0.0
    return 0.01 * min(search.gap, 1e-4) * max(size, search.least_scale)


@step
def _next_stop(search: Search, node: Node, loss_part: float, evaluations_left: int) -> Stop:
    tolerance = _negligible(search, search.best.objective[0]) if loss_part else SETTLED
    pause_after = min(max(WORK_PER_DESCENT // len(node.live), 1), evaluations_left)
    abort_after = affordable(search.timer, len(node.live))
    pause_after = min(pause_after, abort_after // CHECKS_BEFORE_DEADLINE + 1)
    if node.bound == math.inf and abort_after < HURRIED_BELOW:
        abort_after = 1  # round the first guess, before a step can be cut off halfway
    return Stop(cutoff_of(search), loss_part, tolerance, pause_after, abort_after)


@step
def _limit_reached(search: Search, node: Node, limits: Limits, open_bytes: int) -> int:
    n_nodes, timer = search.state[0].n_nodes, search.timer
    if (n_nodes > 0 and is_late(timer)) or affordable(timer, len(node.live)) < 1:
        return TIME_LIMIT
    if n_nodes >= limits.max_nodes:
        return NODE_LIMIT
    return MEMORY_LIMIT if open_bytes > limits.max_open_bytes else NO_LIMIT


@step
def _record(search: Search, node_bound: float) -> float:
    """Add to the history, and return the bound on the whole problem."""
    state, history, objective = search.state[0], search.history, search.best.objective[0]
    bound = max(state.closed_bound, node_bound, state.open_bound, objective)
    row, last = (float(state.n_nodes), objective, bound), state.n_records - 1
    if last < 0 or row != (history[last, 0], history[last, 1], history[last, 2]):
        state.n_records = min(state.n_records + 1, len(history))
        for column in range(3):
            history[state.n_records - 1, column] = row[column]
    return bound
