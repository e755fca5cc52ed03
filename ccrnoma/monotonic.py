"""Monotonic optimisation by outer polyblock approximation. It knows nothing of radio.

The problem is to maximise an increasing function over the points of a box that lie in

- a *normal* set, which with any point holds all smaller ones (think of a budget), and
- a *conormal* set, which with any point holds all larger ones (think of a floor).

A polyblock is a union of boxes that share their lower corner. An increasing function is largest
at one of their upper corners, the vertices, so a polyblock that covers the feasible set gives an
upper bound. Each iteration takes the best vertex, reduces its box, projects it on to the normal
set and splits it there. Vertices that cannot beat the best point are dropped, and so are improper
ones (those under another) while that pays. The cost grows exponentially with the dimension: this
is a method for a handful of variables.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ccrnoma.model import checks
from ccrnoma.model.checks import Bools, Floats

__all__ = ["Result", "Step", "maximize"]

MAX_DIMENSION = 1024
MAX_HISTORY = 2000
_PROJECTION_BITS = 32  # a projection is located to 2**-32 of its box
_REDUCTION_BITS = 8  # reduction rounds outwards, so it may be coarse
_MAX_BATCH = 2048  # vertices projected together
_MAX_CALL = 2**15  # numbers in one vectorised call, so that the clock is read often
_EARLY_ITERATIONS = 100
_COPIES = 3  # of the vertex array that exist while it is rebuilt


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """What ``maximize`` found.

    Attributes:
        status: ``"optimal"`` (proven within the gap asked), ``"feasible"``, ``"infeasible"``
            (proven) or ``"unknown"`` (no point and no proof).
        x: The best feasible point found, or None.
        objective: Its value, or None.
        upper_bound: No feasible point does better. None for an infeasible problem.
        iterations: How many vertices were taken up.
        history: Dicts with ``iteration``, ``objective``, ``upper_bound`` and ``vertices`` (their
            number), from the start to the end. A long run is thinned evenly to 2,000 rows.
        message: Why the search stopped.
    """

    status: Literal["optimal", "feasible", "infeasible", "unknown"]
    x: Floats | None
    objective: float | None
    upper_bound: float | None
    iterations: int
    history: tuple[dict[str, Any], ...]
    message: str


@dataclass(frozen=True, kw_only=True, eq=False)
class Step:
    """The search at one moment, as a callback sees it. Arrays of points have one point a row.

    Attributes:
        iteration: How many vertices have been taken up; 0 at the start.
        chosen: The vertices just projected, after their reduction. There is at most one while
            the polyblock has fewer than 32 vertices, and none if reduction emptied its box.
        projections: Where each of them met the boundary of the normal set.
        vertices: The polyblock after the cuts.
        x: The best feasible point so far, or None.
        objective: Its value, or None.
        upper_bound: No feasible point does better. None once infeasibility is proven.
    """

    iteration: int
    chosen: Floats
    projections: Floats
    vertices: Floats
    x: Floats | None
    objective: float | None
    upper_bound: float | None


def maximize(
    objective: Callable[[Floats], Any],
    *,
    normal: Callable[[Floats], Any],
    conormal: Callable[[Floats], Any] | None = None,
    upper: ArrayLike,
    lower: ArrayLike | None = None,
    start: ArrayLike | None = None,
    gap: float = 1e-2,
    time_limit_s: float | None = 60.0,
    max_iterations: int | None = None,
    max_memory_mb: float = 256.0,
    reduce: bool = True,
    vectorized: bool = False,
    callback: Callable[[Step], Any] | None = None,
) -> Result:
    """Maximise an increasing function over a normal set intersected with a conormal set.

    The bounds hold at every step, provided that the three functions are monotone as described;
    that cannot be checked. They need not be smooth, and the sets need not be convex.

    Example:
        >>> result = maximize(
        ...     lambda x: 2 * x[0] + x[1],
        ...     normal=lambda x: x[0] + x[1] <= 1,
        ...     conormal=lambda x: x[0] * x[1] >= 0.16,
        ...     upper=[1, 1],
        ...     gap=1e-4,
        ... )
        >>> result.status, round(result.objective, 3)
        ('optimal', 1.8)

    Args:
        objective: Maps a point to a finite number that never falls when a coordinate rises.
        normal: Whether a point is in the normal set: if true, also at every smaller point.
        conormal: Whether it is in the conormal set: if true, also at every larger point.
            None for no such constraint.
        upper: The upper corner of the box to search. The functions are called only in the box.
        lower: Its lower corner; the origin by default.
        start: A point to beat. It is ignored unless it is feasible.
        gap: Stop once (upper bound − objective) / max(abs(objective), 1) is at most this.
        time_limit_s: Then return the best point so far and its bound. None for no limit.
        max_iterations: Likewise after taking up this many vertices. None for no limit.
        max_memory_mb: Likewise before the vertices outgrow this, working copies included.
        reduce: Whether to shrink a vertex's box, before projecting, to the part that could hold
            a better feasible point and that no sibling covers. Turn it off only to see the
            plain algorithm, which is far slower.
        vectorized: Whether the functions take many points at once, as the columns of an array
            of shape (dimension, points), and return one value for each. This is far faster.
        callback: Called with a ``Step`` at the start and after every round of cuts.

    Raises:
        ValueError: A bad argument, or a function that returns the wrong kind of value.
    """
    low, high, start = _checked_box(lower, upper, start)
    limit_s = math.inf if time_limit_s is None else checks.number("time_limit_s", time_limit_s)
    most = math.inf if max_iterations is None else checks.integer("max_iterations", max_iterations)
    clock, deadline = _Clock(), time.perf_counter() + limit_s
    room = (
        checks.positive("max_memory_mb", max_memory_mb) * 1e6 / (8 * _COPIES * (2 * len(low) + 1))
    )
    vectorized = checks.flag("vectorized", vectorized)
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function or None, not {callback!r}")
    search = _Search(
        objective=_on_columns("objective", objective, vectorized, clock),
        normal=_on_columns("normal", normal, vectorized, clock),
        conormal=(
            (lambda points: np.ones(points.shape[1], dtype=np.bool_))
            if conormal is None
            else _on_columns("conormal", conormal, vectorized, clock)
        ),
        lower=low,
        upper=high,
        gap=checks.number("gap", gap),
        reduce=checks.flag("reduce", reduce),
        max_vertices=room,
        vectorized=vectorized,
        clock=clock,
    )
    search.begin(start)
    clock.deadline = deadline  # only now, so that even a limit of zero leaves a bound

    history: list[dict[str, Any]] = []
    rounds, stride, stopped_by = 0, 1, "the limit of floating-point precision"
    try:
        while True:
            if rounds % stride == 0:
                history.append(search.row())
                if len(history) == MAX_HISTORY:
                    history, stride = history[::2], 2 * stride
            if callback:
                callback(search.step())
            if not search.values.size:
                break
            if search.iteration >= most:
                raise _Limit("the iteration limit")
            search.advance(most - search.iteration)
            rounds += 1
    except _Limit as limit:
        stopped_by = str(limit)
    last = search.row()
    history = [row for row in history if row["iteration"] < search.iteration] + [last]

    status: Any = "unknown" if search.x is None else "feasible"
    message = f"Stopped at {stopped_by}"
    if last["upper_bound"] is None:
        status, message = "infeasible", "Proved that no point is feasible"
    elif last["upper_bound"] <= search.target:
        status, message = "optimal", "Closed the gap"
    return Result(
        status=status,
        x=search.x,
        objective=last["objective"],
        upper_bound=last["upper_bound"],
        iterations=search.iteration,
        history=tuple(history),
        message=f"{message} after {search.iteration:,} iteration{'s' * (search.iteration != 1)}.",
    )


class _Limit(Exception):
    """A limit was reached; the text says which."""


class _Clock:
    deadline = math.inf

    def check(self) -> None:
        if time.perf_counter() >= self.deadline:
            raise _Limit("the time limit")


@dataclass(kw_only=True)
class _Search:
    """The polyblock and the best point. Here every array of points has one point a column.

    Every feasible point is worth at most ``set_aside`` or lies in a box from a column of
    ``bases`` to the same column of ``tops``, the vertices, whose objectives are ``values``. These
    change only at the end of ``advance``, so a limit may interrupt anywhere.
    """

    objective: Callable[[Floats], Floats]
    normal: Callable[[Floats], Bools]
    conormal: Callable[[Floats], Bools]
    lower: Floats
    upper: Floats
    gap: float
    reduce: bool
    max_vertices: float
    vectorized: bool
    clock: _Clock
    iteration: int = 0
    x: Floats | None = None
    best: float = -math.inf
    target: float = -math.inf  # only points worth more than this are still sought
    set_aside: float = -math.inf

    def begin(self, start: Floats | None) -> None:
        for point in (self.lower, self.upper) if start is None else (start, self.lower, self.upper):
            self.offer(point)
        possible = self.normal(self.lower) & self.conormal(self.upper)
        self.keep(self.lower, self.upper, self.objective(self.upper), possible)
        self.chosen = self.projections = self.upper[:, :0]

    def advance(self, at_most: float) -> None:
        """Take up the best vertices: reduce, project, split, and drop what is of no more use."""
        # A large polyblock is worked on in batches, which spreads NumPy's overhead.
        count = min(len(self.values) // 16, _MAX_BATCH, 2**17 // len(self.lower) ** 2)
        count = int(min(max(count, 1), at_most))
        picked = np.argpartition(-self.values, count - 1)[:count]
        bases, tops = self.bases[:, picked], self.tops[:, picked]
        inner_bases = bases
        if self.reduce:
            bases, inner_bases, tops = self.reduced(bases, tops)

        outside, inside = self.descend(tops, bases, self.excluded)
        self.offer(inside)
        short = ~self.conormal(inside)
        self.offer(self.descend_within_floors(tops[:, short], inner_bases[:, short]))

        # A vertex that its own projection cannot be told from keeps its place in the bound.
        stuck = (outside == tops).all(axis=0)
        self.set_aside = self.objective(tops[:, stuck]).max(initial=self.set_aside)
        bases, parents, outside = bases[:, ~stuck], tops[:, ~stuck], outside[:, ~stuck]
        new_bases, children = self.split(bases, parents, self.deepened(outside, bases))
        if len(self.values) + children.shape[1] > self.max_vertices:
            raise _Limit("the memory limit")

        values = np.concatenate([self.values, self.objective(children)])
        all_bases, all_tops = np.hstack([self.bases, new_bases]), np.hstack([self.tops, children])
        stays = np.ones(len(values), dtype=np.bool_)
        stays[picked] = False
        # Reduced boxes hardly overlap, so later on this would cost more than it saves.
        if not self.reduce or self.iteration < _EARLY_ITERATIONS:
            self.drop_improper(all_bases, all_tops, stays, first_new=len(self.values))
        self.keep(all_bases, all_tops, values, stays)
        self.chosen, self.projections = tops, inside
        self.iteration += count

    def reduced(self, bases: Floats, tops: Floats) -> tuple[Floats, Floats, Floats]:
        """Shrink each box around all its points that are still sought. Empty boxes go.

        Returns the bases, the bases rounded up instead of down, and the tops.
        """
        self.set_aside = max(self.set_aside, self.target)
        # However high the other coordinates are, each must reach this far to be of interest...
        inner_bases, bases = self.slide(tops, bases, self.promising)
        alive = self.normal(bases)
        bases, inner_bases, tops = bases[:, alive], inner_bases[:, alive], tops[:, alive]
        # ...and with the others that low, it can afford to go this far.
        reached, barred = self.slide(bases, tops, self.normal)
        tops = np.where(reached == barred, tops, np.nextafter(barred, -np.inf))
        alive = self.promising(tops)
        return bases[:, alive], np.minimum(inner_bases, tops)[:, alive], tops[:, alive]

    def descend_within_floors(self, tops: Floats, bases: Floats) -> Floats:
        """Project again, holding the coordinates that the conormal set needs. Only a heuristic."""
        edge = self.descend(tops, bases, self.conormal)[0]
        axis, column = np.nonzero(edge > bases)
        needed = ~self.conormal(_moved(edge[:, column], axis, bases[axis, column]))
        bases = bases.copy()
        bases[axis[needed], column[needed]] = edge[axis[needed], column[needed]]
        return self.descend(tops, bases, self.excluded)[1]

    def deepened(self, outside: Floats, bases: Floats) -> Floats:
        """Lower each coordinate to its base, or just above, if the point stays outside.

        A lower point cuts more. Where two coordinates exclude each other, one cut then says so.
        """
        cuts = outside.copy()
        for axis in np.flatnonzero((cuts > bases).any(axis=1)):
            for level in (bases[axis], np.nextafter(bases[axis], np.inf)):
                column = np.flatnonzero(cuts[axis] > level)
                column = column[self.excluded(_moved(cuts[:, column], axis, level[column]))]
                cuts[axis, column] = level[column]
        return cuts

    def split(self, bases: Floats, tops: Floats, cuts: Floats) -> tuple[Floats, Floats]:
        """Remove the cone above each cut, and return the boxes that are left.

        No point at or above a cut is in the normal set. So its vertex gives way to one child for
        each coordinate, lowered to just under the cut in that coordinate alone.
        """
        axis, column = np.nonzero(cuts > bases)
        children = _moved(tops[:, column], axis, np.nextafter(cuts[axis, column], -np.inf))
        new_bases = bases[:, column]
        if self.reduce:
            # A child need not cover what its elder siblings do, so no point is searched twice.
            elder = np.arange(len(tops))[:, None] < axis
            new_bases = np.where(elder, cuts[:, column], new_bases)
        alive = self.conormal(children)
        alive[alive] = self.hopeful(self.objective(children[:, alive]))
        return new_bases[:, alive], children[:, alive]

    def drop_improper(self, bases: Floats, tops: Floats, stays: Bools, first_new: int) -> None:
        """Drop each new vertex that lies under another, whose box then grows to hold its own."""
        for new in range(first_new, len(stays)):
            self.clock.check()
            stays[new] = False
            above = np.flatnonzero(stays & (tops >= tops[:, new, None]).all(axis=0))
            if above.size:
                bases[:, above[0]] = np.minimum(bases[:, above[0]], bases[:, new])
            else:
                stays[new] = True

    def slide(self, points: Floats, ends: Floats, holds: Callable[[Floats], Bools]) -> Any:
        """Move each coordinate alone towards its end: the last level that holds, the first not.

        Both are the end itself where the test holds all the way.
        """
        good, bad = ends.copy(), ends.copy()
        axis, column = np.nonzero(points != ends)
        fails = ~holds(_moved(points[:, column], axis, ends[axis, column]))
        axis, column = axis[fails], column[fails]
        good[axis, column] = points[axis, column]
        bad[axis, column] = np.nextafter(points[axis, column], ends[axis, column])
        # A coordinate that cannot move at all is pinned exactly, which bisection would not do.
        moves = holds(_moved(points[:, column], axis, bad[axis, column]))
        axis, column = axis[moves], column[moves]
        origins = points[:, column]

        def path(levels: Floats) -> Floats:
            trials = np.repeat(origins[:, None, :], len(levels), axis=1)
            trials[axis, :, np.arange(len(axis))] = levels.T
            return trials

        good[axis, column], bad[axis, column] = self.bisect(
            points[axis, column], ends[axis, column], path, holds, _REDUCTION_BITS
        )
        return good, bad

    def descend(self, tops: Floats, bases: Floats, holds: Callable[[Floats], Bools]) -> Any:
        """Go down the box's diagonal from each top: the last point that holds, the first not.

        A coordinate stops at its base while the others go on. A ray to the base would instead
        jam near a face of the box, splitting ever thinner slices off a thin coordinate.
        """
        width = np.maximum(self.upper - self.lower, np.finfo(np.float64).tiny)
        far = ((tops - bases) / width).max(axis=0)

        def path(depths: Floats) -> Floats:
            points = np.maximum(tops[:, None] - width[:, None] * depths, bases[:, None])
            return np.where(depths >= far, bases[:, None], points)

        depths = self.bisect(np.zeros_like(far), far * holds(tops), path, holds, _PROJECTION_BITS)
        return path(np.stack(depths)).swapaxes(0, 1)

    def bisect(
        self,
        good: Floats,
        bad: Floats,
        path: Callable[[Floats], Floats],
        holds: Callable[[Floats], Bools],
        precision_bits: int,
    ) -> tuple[Floats, Floats]:
        """Narrow many intervals at once, each with one end where the test holds and one not."""
        if not good.size:
            return good, bad
        size = good.size * len(self.lower)
        # A few intervals are cut in many places at once: the calls cost more than the points.
        bits = 1 if not self.vectorized or size > 3000 else 2 if size > 300 else 4
        shares, each = np.linspace(0, 1, 2**bits + 1)[:, None], np.arange(good.size)
        for _ in range(precision_bits // bits):
            grid = good + shares * (bad - good)
            grid[-1] = bad
            passed = holds(path(grid[1:-1]).reshape(len(self.lower), -1)).reshape(-1, good.size)
            last = np.logical_and.accumulate(passed).sum(axis=0)
            good, bad = grid[last, each], grid[last + 1, each]
        return good, bad

    def promising(self, points: Floats) -> Bools:
        return self.conormal(points) & (self.objective(points) > self.target)

    def hopeful(self, values: Floats) -> Bools:
        """Which values beat the target. The best of the others stays in the bound."""
        hopeful = values > self.target
        self.set_aside = values[~hopeful].max(initial=self.set_aside)
        return hopeful

    def excluded(self, points: Floats) -> Bools:
        return ~self.normal(points)

    def keep(self, bases: Floats, tops: Floats, values: Floats, stays: Bools) -> None:
        """Make these boxes the polyblock, less the hopeless ones."""
        stays[stays] = self.hopeful(values[stays])
        self.bases, self.tops = bases.compress(stays, axis=1), tops.compress(stays, axis=1)
        self.values = values[stays]

    def offer(self, points: Floats) -> None:
        """Remember the best of these points if it is feasible and the best so far."""
        points = points[:, self.normal(points) & self.conormal(points)]
        values = self.objective(points)
        if values.max(initial=-math.inf) > self.best:
            self.x, self.best = points[:, values.argmax()].copy(), float(values.max())
            # Slightly inside the gap, so that a caller's rounding cannot reopen it.
            self.target = self.best + 0.999 * self.gap * max(abs(self.best), 1.0)

    def row(self) -> dict[str, Any]:
        bound = float(self.values.max(initial=max(self.set_aside, self.best)))
        return {
            "iteration": self.iteration,
            "objective": None if self.x is None else self.best,
            "upper_bound": None if bound == -math.inf else bound,
            "vertices": len(self.values),
        }

    def step(self) -> Step:
        return Step(
            **{**self.row(), "vertices": self.tops.T.copy()},
            chosen=self.chosen.T.copy(),
            projections=self.projections.T.copy(),
            x=None if self.x is None else self.x.copy(),
        )


def _moved(points: Floats, axis: Any, level: Any) -> Floats:
    """A copy of the points, each with one coordinate set to its level."""
    moved = points.copy()
    moved[axis, np.arange(points.shape[1])] = level
    return moved


def _checked_box(lower: Any, upper: Any, start: Any) -> tuple[Floats, Floats, Floats | None]:
    """The corners and the starting point as columns."""
    shape = checks.array("upper", upper).shape
    if len(shape) != 1 or not 1 <= shape[0] <= MAX_DIMENSION:
        raise ValueError(f"upper must list 1 to {MAX_DIMENSION} numbers, not have shape {shape}")

    def column(name: str, value: Any) -> Floats:
        point = checks.array(name, value).astype(np.float64)
        if point.shape != shape:
            raise ValueError(f"{name} must have the shape of upper, {shape}, not {point.shape}")
        if not (np.abs(point) <= 1e300).all():
            raise ValueError(f"{name} must be finite: the search needs a bounded box")
        return point[:, None]

    low, high = column("lower", np.zeros(shape) if lower is None else lower), column("upper", upper)
    if (low > high).any():
        raise ValueError(
            f"lower must not exceed upper, but does in coordinate {np.argmax(low > high)}"
        )
    return low, high, None if start is None else np.clip(column("start", start), low, high)


def _on_columns(
    name: str, function: Any, vectorized: bool, clock: _Clock
) -> Callable[[Floats], Any]:
    """The caller's function as one of many points, with its answers checked."""
    if not callable(function):
        raise ValueError(f"{name} must be a function of a point, not {function!r}")
    is_test = name != "objective"

    def timed(points: Floats) -> Any:
        clock.check()
        return function(points)

    def call(points: Floats) -> NDArray[Any]:
        if not points.size:
            return np.empty(0, dtype=np.bool_ if is_test else np.float64)
        if points.size > _MAX_CALL:
            return np.concatenate([call(half) for half in np.array_split(points, 2, axis=1)])
        points = checks.read_only(points.view())
        values = np.asarray(timed(points) if vectorized else [timed(x) for x in points.T])
        if values.shape != points.shape[1:]:
            hint = ": points are columns, so sum over axis=0" if vectorized else ""
            raise ValueError(f"{name} must return one value for each point{hint}")
        if is_test:
            if values.dtype.kind != "b":
                raise ValueError(f"{name} must return True or False, as in g(x) <= 0")
            return values
        if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
            raise ValueError("objective must return a finite number at every point of the box")
        return values.astype(np.float64, copy=False)

    return call
