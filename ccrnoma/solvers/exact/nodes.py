"""The nodes of the search, and how one is split in two."""

import math
from typing import NamedTuple

import numpy as np

from ccrnoma.model.checks import Floats, Ints
from ccrnoma.solvers.exact.compiling import allocating, inlined, merged, step
from ccrnoma.solvers.exact.rows import ANY, LIMIT, first_prices, in_group, scale_of_earnings
from ccrnoma.solvers.exact.table import MODE, Demands, Record, Table

FIRST_TEMPERATURE = 0.3  # of the scale of the earnings, per subcarrier
ROUND_UP_ABOVE = 0.3  # a count with a larger fractional part is first tried at the next number


class Node(NamedTuple):
    """The allocations that use only ``table[live]`` and keep ``counts``, with prices to try."""

    bound: float
    table: Table
    live: Ints
    counts: Ints
    prices: Floats
    temperature: float
    own_table: bool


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
    arrays = node.live.nbytes + node.counts.nbytes + node.prices.nbytes
    return 1000 + arrays + node.own_table * node.table.nbytes


@allocating
def restarted(node: Node, demands: Demands) -> Node:
    """The node with first guesses for its prices and temperature."""
    bound, table, live, counts, _, _, own_table = node
    prices = first_prices(table, demands, len(counts))
    temperature = (
        FIRST_TEMPERATURE * scale_of_earnings(demands, prices) / (table[-1].subcarrier + 1)
    )
    return Node(bound, table, live, counts, prices, temperature, own_table)


@allocating
def drop_modes(node: Node, mode_bounds: Floats, cutoff: float) -> tuple[Node, float]:
    """The node without the modes whose bounds do not pass the cutoff, and the highest of those."""
    bound, table, live, counts, prices, temperature, own_table = node
    is_kept, highest = np.empty(len(live), dtype=np.bool_), -math.inf
    for place in range(len(live)):
        is_kept[place] = not mode_bounds[place] <= cutoff
        highest = highest if is_kept[place] else max(highest, mode_bounds[place])
    return Node(bound, table, live[is_kept], counts, prices, temperature, own_table), highest


@allocating
def split(node: Node, branch: Branch, temperature: float) -> list[Node]:
    """Two nodes that hold this one's best allocation, the likelier first; or none."""
    bound, table, live, counts, prices, _, own_table = node
    if branch.subcarrier == ANY:
        if not branch.kinds:
            return [node][:0]
        more = _with_count(node, branch, 1, math.ceil(branch.amount), temperature)
        fewer = _with_count(node, branch, -1, math.floor(branch.amount), temperature)
        return [more, fewer] if branch.amount % 1 > ROUND_UP_ABOVE else [fewer, more]

    by_sinr = branch.sinr > 0 and branch.mode in live
    if by_sinr:
        table, own_table = _cut(table, live, branch), True
        live = np.arange(len(table))
    # Either the subcarrier takes a chosen mode, or neither it nor any twin of it does.
    # Nothing is lost: if a twin takes one, the two subcarriers can trade places.
    twins = _twins_of(table, live, branch.subcarrier)
    if_taken, if_not = np.empty(len(live), dtype=np.bool_), np.empty(len(live), dtype=np.bool_)
    for place in range(len(live)):
        mode = table[twins[place]]
        if by_sinr:
            chosen = mode.interfered and mode.high <= branch.sinr
        else:
            chosen = twins[place] == branch.mode or in_group(
                mode, branch.pu, branch.su, branch.kinds
            )
        if_not[place] = twins[place] == ANY or not chosen
        if_taken[place] = table[live[place]].subcarrier != branch.subcarrier or chosen
    taken = Node(bound, table, live[if_taken], counts, prices.copy(), temperature, own_table)
    barred = Node(bound, table, live[if_not], counts, prices.copy(), temperature, own_table)
    if len(live) in (len(taken.live), len(barred.live)):
        return [node][:0]
    return [taken, barred] if by_sinr or branch.amount > 0.5 else [barred, taken]


@step
def any_branch(node: Node) -> Branch:
    """The last resort, when the prices point nowhere: any mode that has a rival."""
    for place in range(len(node.live) - 1):
        subcarrier = int(np.int64(node.table[node.live[place]].subcarrier))
        if subcarrier == node.table[node.live[place + 1]].subcarrier:
            return Branch(0.0, 1.0, subcarrier, ANY, ANY, 0, node.live[place], 0.0)
    return NO_BRANCH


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
    return Node(node.bound, node.table, node.live, counts, prices, temperature, node.own_table)


@merged
def _cut(table: Table, live: Ints, branch: Branch) -> Table:
    """The live modes, with the interfered ones of the subcarrier and its twins cut at the SINR."""
    twins = _twins_of(table, live, branch.subcarrier)
    pieces, count = np.empty(2 * len(live), dtype=MODE), 0
    for place in range(len(live)):
        mode = table[live[place]]
        pieces[count] = pieces[count + 1] = mode
        if twins[place] != ANY and mode.interfered and mode.low < branch.sinr < mode.high:
            pieces[count].high = pieces[count + 1].low = branch.sinr
            count += 1
        count += 1
    return pieces[:count].copy()


@allocating
def _twins_of(table: Table, live: Ints, subcarrier: int) -> Ints:
    """On each subcarrier whose modes equal this one's, the matching mode; elsewhere ANY."""
    twins, starts = np.full(len(live), ANY), np.zeros(table[-1].subcarrier + 2, dtype=np.int64)
    for place in range(len(live)):  # every subcarrier has a live mode
        starts[table[live[place]].subcarrier + 1] = place + 1
    first, size = starts[subcarrier], starts[subcarrier + 1] - starts[subcarrier]
    for n in range(len(starts) - 1):
        same = starts[n + 1] - starts[n] == size
        for i in range(size):
            same = same and _alike(table[live[starts[n] + i]], table[live[first + i]])
        for i in range(size if same else 0):
            twins[starts[n] + i] = live[first + i]
    return twins


@inlined
def _alike(a: Record, b: Record) -> bool:
    users = a.pu == b.pu and a.su == b.su and a.kind == b.kind and a.su_priced == b.su_priced
    users &= a.su_weight == b.su_weight
    return users and a.f == b.f and a.h == b.h and a.g == b.g and (a.low, a.high) == (b.low, b.high)
