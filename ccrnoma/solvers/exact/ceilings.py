"""Ceilings on what an interfered mode earns, from what it earned at earlier prices.

Where users contend there are thousands of such modes, each slow to solve, and few near the best.

Let both budgets' prices be at least c times what they were. A use of the mode then earns at most c
times what it did, plus its two rates times the rise of their pay over c times the former pay.
The mode's range limits those rates.
"""

import math

import numpy as np

from ccrnoma.model.checks import Ints
from ccrnoma.solvers.exact.compiling import inlined, merged, step
from ccrnoma.solvers.exact.table import SHARED, Record, Table
from ccrnoma.solvers.physics import Terms

MEMORY = np.dtype(
    [
        ("earnings", np.float64),  # when it was last solved, at this α and these terms
        ("alpha", np.float64),
        ("m", np.float64),
        ("primary_cost", np.float64),
        ("price", np.float64),  # 0 until then
        ("least_nats", np.float64),  # that the PU can get
        ("most_nats", np.float64),
        ("most_su_nats", np.float64),
    ]
)


@merged
def make_memories(modes: Table) -> Table:
    """None unless users contend."""
    kinds = 0
    for index in range(len(modes)):
        kinds |= modes[index].kind
    memories = np.empty(len(modes) if kinds & SHARED else 0, dtype=MEMORY)
    for index in range(len(memories)):
        memories[index].price = 0.0
    return memories


@step
def recall(kept: Table, live: Ints, memories: Table) -> None:
    """Start a node's memories from those that the search has kept of the whole table."""
    for place in range(len(memories)):
        memories[place] = kept[live[place]]


@step
def keep(kept: Table, table: Table, live: Ints, modes: Table, memories: Table) -> None:
    """Keep a node's memories, except of narrowed modes: those say nothing of the whole range."""
    for place in range(len(memories)):
        mode, whole = modes[place], table[live[place]]
        if mode.low == whole.low and mode.high == whole.high:
            kept[live[place]] = memories[place]


@inlined
def remember(memory: Record, mode: Record, alpha: float, terms: Terms, earnings: float) -> None:
    if not memory.price:
        memory.least_nats, memory.most_nats = math.log1p(mode.low), math.log1p(mode.high)
        memory.most_su_nats = math.log1p(1 / (mode.g + mode.residual * mode.low))
    memory.earnings, memory.alpha, memory.m = earnings, alpha, terms.m
    memory.primary_cost, memory.price = terms.primary_cost, terms.price


@inlined
def ceiling(memory: Record, alpha: float, terms: Terms) -> float:
    """No use of the mode within the secondary budget earns more."""
    if not memory.price:
        return math.inf
    part = min(terms.primary_cost / memory.primary_cost, terms.price / memory.price)  # c
    rise, su_rise = alpha - part * memory.alpha, max(terms.m - part * memory.m, 0.0)
    from_pu = rise * (memory.most_nats if rise > 0 else memory.least_nats)
    return part * memory.earnings + from_pu + su_rise * memory.most_su_nats
