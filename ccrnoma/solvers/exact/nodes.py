"""The nodes of the search, and how one is split in two."""

import math
from typing import NamedTuple

import numpy as np

from ccrnoma.model.checks import Floats, Ints
from ccrnoma.solvers.exact.compiling import allocating, inlined, step
from ccrnoma.solvers.exact.rows import ANY, LIMIT, first_prices, in_group, scale_of_earnings
from ccrnoma.solvers.exact.table import MODE, Demands, Record, Table

FIRST_TEMPERATURE = 0.3  # of the scale of the earnings, per subcarrier
NARROWEST_CUT = 5e-4  # nats. If so narrow a range leaves a gap, rounding errors are the cause
ROUND_UP_ABOVE = 0.3  # a count with a larger fractional part is first tried at the next number


class Node(NamedTuple):
    """The allocations that use only ``table[live]`` and keep the rest, with prices to try."""

    bound: float
    table: Table
    live: Ints
    windows: Floats  # (N, 2), or empty: limits on the PU's SINR in a subcarrier's interfered modes
    counts: Ints
    prices: Floats
    temperature: float


class Branch(NamedTuple):
    """The group (pu, su, kinds) is used ``amount`` times, which is not a whole number.

    That is over all subcarriers, or on one. With ``mode`` set, the group is that mode of the
    table; with ``sinr`` too, it is all that the subcarrier's interfered modes offer up to it.
    """

    score: float
    amount: float
    subcarrier: int
    pu: int
    su: int
    kinds: int
    mode: int
    sinr: float


NO_BRANCH = Branch(0.0, 0.0, ANY, ANY, ANY, 0, ANY, 0.0)


@step
def bytes_of(node: Node) -> int:
    return 1000 + node.live.nbytes + node.windows.nbytes + node.counts.nbytes + node.prices.nbytes


@allocating
def modes_of(node: Node) -> Table:
    """Its live modes, within their windows."""
    if len(node.live) == len(node.table) and not len(node.windows):
        return node.table
    modes = np.empty(len(node.live), dtype=MODE)
    for place in range(len(modes)):
        modes[place] = node.table[node.live[place]]
        mode = modes[place]
        if len(node.windows) and mode.interfered:
            mode.low = max(mode.low, node.windows[mode.subcarrier, 0])
            mode.high = min(mode.high, node.windows[mode.subcarrier, 1])
    return modes


@allocating
def restarted(node: Node, demands: Demands) -> Node:
    """The node with first guesses for its prices and temperature."""
    bound, table, live, windows, counts, _, _ = node
    prices = first_prices(table, demands, len(counts))
    temperature = (
        FIRST_TEMPERATURE * scale_of_earnings(demands, prices) / (table[-1].subcarrier + 1)
    )
    return Node(bound, table, live, windows, counts, prices, temperature)


@allocating
def drop_modes(node: Node, mode_bounds: Floats, cutoff: float) -> tuple[Node, float]:
    """The node without the modes whose bounds do not pass the cutoff, and the highest of those."""
    bound, table, live, windows, counts, prices, temperature = node
    is_kept, highest = np.empty(len(live), dtype=np.bool_), -math.inf
    for place in range(len(live)):
        is_kept[place] = not mode_bounds[place] <= cutoff
        highest = highest if is_kept[place] else max(highest, mode_bounds[place])
    return Node(bound, table, live[is_kept], windows, counts, prices, temperature), highest


@allocating
def split(node: Node, branch: Branch, temperature: float) -> list[Node]:
    """Two nodes that hold this one's best allocation, the likelier first; or none."""
    bound, table, live, windows, counts, prices, _ = node
    if branch.subcarrier == ANY:
        if not branch.kinds:
            return [node][:0]
        more = _with_count(node, branch, 1, math.ceil(branch.amount), temperature)
        fewer = _with_count(node, branch, -1, math.floor(branch.amount), temperature)
        return [more, fewer] if branch.amount % 1 > ROUND_UP_ABOVE else [fewer, more]

    modes, by_sinr = modes_of(node), False
    for place in range(len(live)):
        by_sinr |= live[place] == branch.mode and modes[place].low < branch.sinr < modes[place].high
    # Either the subcarrier takes a chosen mode, or neither it nor any twin of it does.
    # Nothing is lost: if a twin takes one, the two subcarriers can trade places.
    twins = _twins_of(modes, branch.subcarrier)
    if_taken, if_not = np.empty(len(live), dtype=np.bool_), np.empty(len(live), dtype=np.bool_)
    below, above = (_copied(node), _copied(node)) if by_sinr else (windows, windows)
    for place in range(len(live)):
        mode, n = modes[twins[place]], modes[place].subcarrier
        if by_sinr:  # a mode that spans the SINR is chosen in part
            chosen = mode.interfered and mode.low < branch.sinr
            wholly = chosen and mode.high <= branch.sinr
            if twins[place] != ANY:
                above[n, 0] = below[branch.subcarrier, 1] = branch.sinr
        else:
            is_in_group = in_group(mode, branch.pu, branch.su, branch.kinds)
            chosen = wholly = is_in_group or live[twins[place]] == branch.mode
        if_not[place] = twins[place] == ANY or not wholly
        if_taken[place] = n != branch.subcarrier or chosen
    taken = Node(bound, table, live[if_taken], below, counts, prices.copy(), temperature)
    barred = Node(bound, table, live[if_not], above, counts, prices.copy(), temperature)
    if not by_sinr and len(live) in (len(taken.live), len(barred.live)):
        return [node][:0]
    return [taken, barred] if by_sinr or branch.amount > 0.5 else [barred, taken]


@allocating
def _copied(node: Node) -> Floats:
    """Its windows, for a child to narrow."""
    if len(node.windows):
        return node.windows.copy()
    windows = np.zeros((node.table[-1].subcarrier + 1, 2))
    for window in windows:
        window[1] = math.inf
    return windows


@allocating
def any_branch(node: Node) -> Branch:
    """The last resort, when the prices point nowhere: any mode that has a rival.

    With none left, the interfered mode with the widest range of rates is cut in the middle.
    """
    modes, branch, widest = modes_of(node), NO_BRANCH, NARROWEST_CUT
    for place in range(len(modes)):
        mode, n = modes[place], int(np.int64(modes[place].subcarrier))
        if place + 1 < len(modes) and n == modes[place + 1].subcarrier:
            return Branch(0.0, 1.0, n, ANY, ANY, 0, node.live[place], 0.0)
        low, high = math.log1p(mode.low), math.log1p(mode.high)
        if mode.interfered and high - low > widest:
            middle, widest = math.expm1((low + high) / 2), high - low
            branch = Branch(0.0, 1.0, n, ANY, ANY, 0, node.live[place], middle)
    return branch


@allocating
def _with_count(node: Node, branch: Branch, sign: int, limit: int, temperature: float) -> Node:
    """The node with one more count, or with a tighter limit on that of the same group and sign."""
    count, old = (branch.pu, branch.su, branch.kinds, sign, limit), node.counts
    counts, place = np.empty((len(old) + 1, len(count)), dtype=np.int64), len(old)
    for row in range(len(old)):
        is_like = True
        for column in range(len(count)):
            counts[row, column] = old[row, column]
            is_like &= column == LIMIT or old[row, column] == count[column]
        place = row if is_like else place
    for column in range(len(count)):
        counts[place, column] = count[column]
    n_added = int(place == len(old))
    counts, prices = counts[: len(old) + n_added], np.zeros(len(node.prices) + n_added)
    for row in range(len(node.prices)):
        prices[row] = node.prices[row]
    return Node(node.bound, node.table, node.live, node.windows, counts, prices, temperature)


@allocating
def _twins_of(modes: Table, subcarrier: int) -> Ints:
    """On each subcarrier whose modes equal this one's, the matching mode's place; elsewhere ANY."""
    twins, starts = np.full(len(modes), ANY), np.zeros(modes[-1].subcarrier + 2, dtype=np.int64)
    for place in range(len(modes)):  # every subcarrier has a live mode
        starts[modes[place].subcarrier + 1] = place + 1
    first, size = starts[subcarrier], starts[subcarrier + 1] - starts[subcarrier]
    for n in range(len(starts) - 1):
        same = starts[n + 1] - starts[n] == size
        for i in range(size):
            same = same and _alike(modes[starts[n] + i], modes[first + i])
        for i in range(size if same else 0):
            twins[starts[n] + i] = first + i
    return twins


@inlined
def _alike(a: Record, b: Record) -> bool:
    users = a.pu == b.pu and a.su == b.su and a.kind == b.kind and a.su_priced == b.su_priced
    users &= a.su_weight == b.su_weight
    return users and a.f == b.f and a.h == b.h and a.g == b.g and (a.low, a.high) == (b.low, b.high)
