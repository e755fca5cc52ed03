"""Pictures of the polyblock method: its steps in the plane, its bounds and its cost."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ccrnoma.figures import theme
from ccrnoma.model.checks import Floats
from ccrnoma.monotonic import Step
from ccrnoma_book import words

Panel = dict[str, Any]
History = Sequence[Mapping[str, Any]]

_STEP_HEIGHT_PX = 400


def set_traces(normal: Callable[[Floats], Any], conormal: Callable[[Floats], Any]) -> list[Panel]:
    """The two sets within the unit square, traced from their tests."""
    x, y = np.linspace(0, 1, 201), np.linspace(0, 1, 2001)
    grid = np.stack(np.meshgrid(x, y, indexing="ij")).reshape(2, -1)
    top = np.where(_on_grid(normal, grid).reshape(len(x), -1), y, 0).max(axis=1)
    bottom = np.where(_on_grid(conormal, grid).reshape(len(x), -1), y, 1).min(axis=1)
    feasible = _line([*x, *x[::-1]], [*top, *np.minimum(top, bottom)[::-1]], "Feasible")
    return [
        feasible | _filled(theme.GREEN, 0.4) | {"line": {"width": 0}},
        _line(x, top, "Normal set: below", color=theme.GREEN),
        _line(x[bottom < 1], bottom[bottom < 1], "Conormal set: above", dash="dash"),
    ]


def grid_optimum(
    objective: Callable[[Floats], Any],
    normal: Callable[[Floats], Any],
    conormal: Callable[[Floats], Any],
    top: Floats,
) -> float | None:
    """The best value on a fine grid up to ``top``, whatever a reader has made of the two sets."""
    grid = np.stack(np.meshgrid(*np.linspace(0, top, 1001).T)).reshape(2, -1)
    values = _on_grid(objective, grid)[_on_grid(normal, grid) & _on_grid(conormal, grid)]
    return float(values.max()) if values.size else None


def _on_grid(function: Callable[[Floats], Any], grid: Floats) -> Any:
    """At each column of the grid: all at once if the function allows that, as the chapter's do."""
    with suppress(TypeError, ValueError):
        if np.shape(values := function(grid)) == grid.shape[1:]:
            return values
    return np.array([function(point) for point in grid.T])


def as_record(step: Step) -> dict[str, Any]:
    """A step of ``monotonic.maximize``, in the form that the chapter's own loop records."""
    cut = {"v": step.chosen[0], "z": step.projections[0]} if len(step.chosen) else {}
    lower = -np.inf if step.objective is None else step.objective
    upper = -np.inf if step.upper_bound is None else step.upper_bound
    return {"vertices": step.vertices, "best": step.x, "lower": lower, "upper": upper, **cut}


def as_history(steps: History) -> History:
    """The records of the chapter's own loop, in the form of a solution's ``history``."""
    return [
        {
            "iteration": number,
            "upper_bound": step["upper"],
            "objective": None if step["best"] is None else step["lower"],
        }
        for number, step in enumerate(steps)
    ]


def bounds_text(steps: History) -> str:
    """Where a run ended."""
    lower, upper = steps[-1]["lower"], steps[-1]["upper"]
    if steps[-1]["best"] is None:
        bound = f"a bound of {upper:.3f}" if np.isfinite(upper) else "no vertex left"
        return f"no feasible point and {bound}"
    apart = f", {upper / lower - 1:.1%} apart" if lower > 0 else ""
    return f"bounds of {lower:.3f} and {upper:.3f}{apart}"


def step_view(
    sets: list[Panel], steps: History, iteration: int, optimum: float | None, *, longest: int
) -> list[Any]:
    """One iteration of a run in the plane: its polyblock, and its place on the bounds."""
    index = min(iteration, len(steps) - 1)
    step = steps[index]
    found = "no feasible point yet" if step["best"] is None else f"best point {step['lower']:.3f}"
    text = f"Upper bound {words.number(step['upper'])}, {found}, vertices: {len(step['vertices'])}."
    if step is steps[-1]:
        text += f" The search ended at iteration {index}."
    first = steps[0]["upper"]
    heights = [min(0.4 * first, 0.75 * (optimum or first)), 1.025 * first]
    frame: Panel = {"xaxis": {"range": [-1, longest]}, "yaxis": {"range": heights}}
    bounds = bounds_panel(as_history(steps), optimum, at=index, height=_STEP_HEIGHT_PX, **frame)
    return [text, plane_panel(sets, steps, index), bounds]


def plane_panel(sets: list[Panel], steps: History = (), index: int = 0) -> Panel:
    """The sets and, given a run's steps, its polyblock after step ``index`` with that cut."""
    traces = list(sets)
    if steps:
        step = steps[index]
        traces = [trace | {"showlegend": False} for trace in sets]
        outline = _line(*_staircase(step["vertices"]), "Polyblock", color=theme.BLUE)
        traces.insert(0, outline | _filled(theme.BLUE, 0.16))
        if index:
            before = _staircase(steps[index - 1]["vertices"])
            traces.append(_line(*before, "Before", color=theme.GREY, dash="dot", width=1))
        traces.append(_dots(step["vertices"], "Vertices", theme.BLUE, "square", 6))
        if "z" in step:
            (x0, y0), (x1, y1) = step["z"], step["v"]
            cut = _line([x0, x1, x1, x0, x0], [y0, y0, y1, y1, y0], "Cut", color=theme.RED, width=1)
            traces.insert(-1, cut | _filled(theme.RED, 0.25))
            traces.append(_dots(step["z"][None], "Projection", theme.RED, "circle", 8))
        if step["best"] is not None:
            traces.append(_dots(step["best"][None], "Best point", theme.ORANGE, "star", 14))
    reach = steps[0]["vertices"].max(initial=1) if steps else 1
    axis = {"range": [0, 1.04 * reach], "constrain": "domain", "dtick": 0.25 * reach}
    return theme.panel(
        traces,
        x="x<sub>0</sub>",
        y="x<sub>1</sub>",
        height=_STEP_HEIGHT_PX if steps else 480,
        margin={"b": 120 if steps else 60},  # holds the frame still as the legend changes
        xaxis=axis,
        yaxis=axis | {"scaleanchor": "x"},
    )


def bounds_panel(
    history: History, optimum: float | None, *, at: int | None = None, **layout: Any
) -> Panel:
    """Both bounds by iteration, with the true optimum and a mark at iteration ``at``."""
    iterations = [row["iteration"] for row in history]
    traces = [
        _line(iterations, [row[key] for row in history], name, color=colour, dash=dash, shape="hv")
        for key, name, colour, dash in (
            ("upper_bound", "Upper bound", theme.BLUE, "solid"),
            ("objective", "Best point", theme.ORANGE, "dash"),
        )
    ]
    if optimum is not None:
        traces.append(_line(iterations, [optimum] * len(history), "Optimum", dash="dot", width=1))
    if at is not None:
        marks = [[at, history[at][key] or np.nan] for key in ("upper_bound", "objective")]
        traces.append(_dots(np.array(marks), "Now", theme.INK, "circle-open", 11))
    return theme.panel(traces, **{"x": "Iteration", "y": "Objective", **layout})


def vertices_panel(history: History, **layout: Any) -> Panel:
    """How many vertices are stored, by iteration."""
    x, y = ([row[key] for row in history] for key in ("iteration", "vertices"))
    trace = _line(x, y, "Vertices", color=theme.BLUE)
    return theme.panel([trace], x="Iteration", y="Vertices stored", **layout)


def cost_panel(runs: Sequence[Mapping[str, Any]], against: str, **layout: Any) -> Panel:
    """Each run's ``iterations`` against one of its settings; ``closed`` is false if cut short.

    The line joins the medians, as far as most runs closed.
    """
    points = np.array([[run[against], max(run["iterations"], 1)] for run in runs])
    closed = np.array([run["closed"] for run in runs])
    settings = [x for x in np.unique(points[:, 0]) if closed[points[:, 0] == x].mean() > 0.5]
    medians = [np.median(points[points[:, 0] == x, 1]) for x in settings]
    traces = [
        _line(settings, medians, "Median", color=theme.BLUE),
        _dots(points[closed], "One drop", theme.BLUE, "circle-open", 8),
        _dots(points[~closed], "Stopped unfinished", theme.RED, "triangle-up", 10),
    ]
    return theme.panel(traces, y="Iterations", yaxis={"type": "log", "dtick": 1}, **layout)


def _staircase(vertices: Floats) -> tuple[list[float], list[float]]:
    """The outline of the union of the boxes from the origin to each vertex."""
    x, y, height = [0.0], [0.0], 0.0
    for right, top in sorted(vertices.tolist(), reverse=True):
        if top > height:
            x, y, height = [*x, right, right], [*y, height, top], top
    return [*x, 0.0], [*y, height]


def _line(x: Any, y: Any, name: str, **line: Any) -> Panel:
    return {
        "type": "scatter",
        "mode": "lines",
        "x": np.array(x, dtype=float).round(4).tolist(),
        "y": [None if value is None else round(float(value), 4) for value in y],
        "name": name,
        "line": {"color": theme.INK, "width": 2, **line},
    }


def _dots(points: Floats, name: str, colour: str, symbol: str, size: int) -> Panel:
    marker = {"color": colour, "symbol": symbol, "size": size}
    points = points[np.isfinite(points).all(axis=1)]
    return _line(points[:, 0], points[:, 1], name) | {"mode": "markers", "marker": marker}


def _filled(colour: str, opacity: float) -> Panel:
    return {"fill": "toself", "fillcolor": theme.translucent(colour, opacity), "hoverinfo": "skip"}
