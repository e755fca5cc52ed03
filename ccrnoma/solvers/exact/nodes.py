"""The nodes of the search, and how one is split in two."""

import math

import numpy as np

from ccrnoma._checks import Floats, Ints
from ccrnoma.solvers.exact.branching import Branch
from ccrnoma.solvers.exact.compiling import inlined, kernel
from ccrnoma.solvers.exact.rows import ANY, LIMIT, in_group
from ccrnoma.solvers.exact.table import Record, Table


class Node:
    """The allocations that use only ``table[live]`` and keep ``counts``, with a warm start."""

    def __init__(
        self,
        bound: float,
        table: Table,
        live: Ints,
        counts: Ints,
        prices: Floats,
        temperature: float,
        own_table: bool,
    ) -> None:
        self.bound, self.table, self.live, self.counts = bound, table, live, counts
        self.prices, self.temperature, self.own_table = prices, temperature, own_table
        self.order = 0  # in which it was opened

    def __lt__(self, other: "Node") -> bool:
        """Whether it is searched sooner."""
        return self.bound > other.bound or (self.bound == other.bound and self.order < other.order)

    @property
    def n_bytes(self) -> int:
        arrays = self.live.nbytes + self.counts.nbytes + self.prices.nbytes
        return 1000 + arrays + self.own_table * self.table.nbytes


def drop_modes(node: Node, mode_bounds: Floats, cutoff: float) -> float:
    """Drop the modes whose bounds do not pass the cutoff, and return the highest of those."""
    kept = np.empty(len(node.live), dtype=np.int64)
    n_kept, highest = _sift(node.live, mode_bounds, cutoff, kept)
    node.live = kept[:n_kept].copy()
    return highest


@kernel
def _sift(live: Ints, mode_bounds: Floats, cutoff: float, kept: Ints) -> tuple[int, float]:
    n_kept, highest = 0, -math.inf
    for place in range(len(live)):
        if mode_bounds[place] <= cutoff:
            highest = max(highest, mode_bounds[place])
        else:
            kept[n_kept] = live[place]
            n_kept += 1
    return n_kept, highest


def split(node: Node, branch: Branch, temperature: float) -> list[Node]:
    """Two nodes that hold this one's best allocation, the likelier first; or none."""
    table, live, own_table = node.table, node.live, node.own_table
    if branch.subcarrier == ANY:
        children = [node][:0]
        if not branch.kinds:
            return children
        for sign, limit in ((1, math.ceil(branch.amount)), (-1, math.floor(branch.amount))):
            count = np.array([branch.pu, branch.su, branch.kinds, sign, limit])
            counts, prices = with_count(node, count)
            children.append(Node(node.bound, table, live, counts, prices, temperature, own_table))
        return children if branch.amount % 1 > 0.3 else children[::-1]

    by_sinr = branch.sinr > 0 and branch.mode in live
    if by_sinr:  # cut every interfered mode of the subcarrier there, and choose the lower parts
        cut = (twins_of(table, live, branch.subcarrier) != ANY) & table["interfered"][live]
        cut &= (table["low"][live] < branch.sinr) & (branch.sinr < table["high"][live])
        upper = np.cumsum(1 + cut) - 1
        table, own_table = table[np.repeat(live, 1 + cut)], True
        table["high"][upper[cut] - 1] = table["low"][upper[cut]] = branch.sinr
        live = np.arange(len(table))

    # Either the subcarrier takes a chosen mode, or neither it nor any twin of it does.
    # Nothing is lost: if a twin takes one, the two subcarriers can trade places.
    twins = twins_of(table, live, branch.subcarrier)
    here = table["subcarrier"][live] == branch.subcarrier
    member = np.zeros(len(live), dtype=np.bool_)
    for index in live[here]:
        if by_sinr:
            chosen = table["interfered"][index] and table["high"][index] <= branch.sinr
        else:
            in_it = in_group(table[index], branch.pu, branch.su, branch.kinds)
            chosen = index == branch.mode or in_it
        if chosen:
            member |= twins == index
    parts = live[member | ~here], live[~member]
    if len(live) in (len(parts[0]), len(parts[1])):
        return [node][:0]
    children = [
        Node(node.bound, table, part, node.counts, node.prices.copy(), temperature, own_table)
        for part in parts
    ]
    return children if by_sinr or branch.amount > 0.5 else children[::-1]


def split_anywhere(node: Node) -> list[Node]:
    """The last resort, when the prices point nowhere: any mode that has a rival."""
    subcarriers = node.table["subcarrier"][node.live]
    rivals = np.flatnonzero(subcarriers[1:] == subcarriers[:-1])
    if not rivals.size:
        return [node][:0]
    branch = Branch(0.0, 1.0, int(subcarriers[rivals[0]]), ANY, ANY, 0, node.live[rivals[0]], 0.0)
    return split(node, branch, node.temperature)


def with_count(node: Node, count: Ints) -> tuple[Ints, Floats]:
    """The node's counts and prices, after adding a count or tightening the one like it."""
    counts = np.empty((len(node.counts) + 1, len(count)), dtype=np.int64)
    n_added = _place_count(node.counts, count, counts)
    prices = np.concatenate((node.prices, np.zeros(n_added)))
    return counts[: len(node.counts) + n_added], prices


@kernel
def _place_count(old: Ints, count: Ints, counts: Ints) -> int:
    """Copy the old counts, and write the new one over that of its group and sign, or after all."""
    place = len(old)
    for row in range(len(old)):
        is_like = True
        for column in range(len(count)):
            counts[row, column] = old[row, column]
            is_like &= column == LIMIT or old[row, column] == count[column]
        place = row if is_like else place
    for column in range(len(count)):
        counts[place, column] = count[column]
    return int(place == len(old))


def twins_of(table: Table, live: Ints, subcarrier: int) -> Ints:
    """On each subcarrier whose modes equal this one's, the matching mode; elsewhere ANY."""
    twins = np.full(len(live), ANY)
    _find_twins(table, live, subcarrier, twins)
    return twins


@kernel
def _find_twins(table: Table, live: Ints, subcarrier: int, twins: Ints) -> None:
    starts = [0]
    model = 0
    for place in range(1, len(live)):
        if table[live[place]].subcarrier != table[live[place - 1]].subcarrier:
            if table[live[place]].subcarrier == subcarrier:
                model = len(starts)
            starts.append(place)
    starts.append(len(live))
    first, size = starts[model], starts[model + 1] - starts[model]
    for n in range(len(starts) - 1):
        same = starts[n + 1] - starts[n] == size
        for i in range(size):
            same = same and _alike(table[live[starts[n] + i]], table[live[first + i]])
        if same:
            for i in range(size):
                twins[starts[n] + i] = live[first + i]


@inlined
def _alike(a: Record, b: Record) -> bool:
    users = a.pu == b.pu and a.su == b.su and a.kind == b.kind and a.su_priced == b.su_priced
    users &= a.su_weight == b.su_weight
    return users and a.f == b.f and a.h == b.h and a.g == b.g and (a.low, a.high) == (b.low, b.high)
