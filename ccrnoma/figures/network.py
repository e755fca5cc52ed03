"""One drop in pictures: where everyone stands, the gains, the time slot and the rates."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ccrnoma import rates
from ccrnoma.figures.theme import GREY, INK, PU, SU, banner, panel, translucent
from ccrnoma.model.allocation import Allocation
from ccrnoma.model.checks import Floats
from ccrnoma.model.goals import GOALS
from ccrnoma.model.problem import Problem
from ccrnoma.model.propagation import Layout
from ccrnoma.model.scenario import Scenario
from ccrnoma.solution import Solution

Panel = dict[str, Any]

_LINKS = {
    "direct": ("Direct", "F", PU, "solid"),
    "feeder": ("Feeder", "F<sub>ST</sub>", GREY, "solid"),
    "relay_pu": ("Relay to PU", "H", PU, "dot"),
    "relay_su": ("Relay to SU", "G", SU, "solid"),
}
_MOST_LABELLED_ROWS = _MOST_NAMES = 64
_SMALLEST_MAP_PX = np.array([305, 238])  # on a phone; names that are apart there are so anywhere
_TURNS = np.pi / 8 * np.array([0, 8, 4, 12, 2, 14, 6, 10, *range(1, 16, 2)])  # upright ones first
_AROUND = np.c_[np.sin(_TURNS), np.cos(_TURNS)]
_SHORTEST_LABELLED_BLOCK = 0.12  # of the slot
# Automatic margins and label placement make plotly measure and draw twice.
_QUICK_AXIS = {"automargin": False, "ticklabeloverflow": "allow", "fixedrange": True}
_LIMIT = {"symbol": "line-ew", "size": 22, "line": {"color": INK, "width": 2.5}}
_NO_ALLOCATION = {
    "infeasible": "Infeasible: no allocation<br>can meet the floors",
    "unknown": "No allocation found,<br>and no proof that none exists",
}


def network_view(
    scenario: Scenario, seed: int, solution: Solution, *, top_rate: float | None = None
) -> list[Panel | str]:
    """The status in words, the map, the time slot and the rates of a solved drop."""
    return [
        status_line(solution),
        map_panel(scenario, seed, solution),
        slot_panel(solution),
        rates_panel(solution, top_rate=top_rate),
    ]


def status_line(solution: Solution) -> str:
    """What was found, and how much of it is proven."""
    if solution.allocation is None or solution.objective is None:
        start = "Infeasible (proven)" if solution.status == "infeasible" else "Undecided"
        return f"{start}: {solution.message}"
    proof = "proven optimal" if solution.status == "optimal" else "not proven optimal"
    if solution.status != "optimal" and solution.gap is not None:
        proof += f" (gap {solution.gap:.1e})"
    relayed, goal = solution.allocation.relayed, GOALS[solution.problem.goal]
    value = format(goal.sense * solution.objective, "z.1f" if goal.least_scale else "z.4g")
    has_circuits = solution.problem.circuit_power_w > 0 and not goal.consumed_power
    consumed = f" It consumes {solution.consumed_power_w:.4g} W." * has_circuits
    return (
        f"Relayed: {relayed.sum()} of {relayed.size} subcarriers. "
        f"{goal.label}: {value} {goal.unit}, {proof}.{consumed}"
    )


def map_panel(scenario: Scenario, seed: int, solution: Solution | None = None) -> Panel:
    """The drop from above: every link, or with a solution those in use, as wide as their rates."""
    layout = scenario.layout(seed=seed)
    relay, origin = layout.relay_m, np.zeros(2)
    ends = {
        "direct": (origin, layout.pus_m),
        "feeder": (origin, relay[None]),
        "relay_pu": (relay, layout.pus_m),
        "relay_su": (relay, layout.sus_m),
    }
    carried = _link_rates(solution.problem, solution.allocation) if solution else None
    traces: list[dict[str, Any]] = []
    for link, (name, symbol, colour, dash) in _LINKS.items():
        start, stops = ends[link]
        name = name if solution else f"{name}, {symbol}"
        line = {"color": colour, "dash": dash, "width": 2}
        traces.append({"x": [None], "y": [None], "mode": "lines", "name": name, "line": line})
        for i, stop in enumerate(stops):
            if carried is None or carried[link][i] > 0:
                width = 1.5 if carried is None else 1 + carried[link][i] / scenario.n_subcarriers
                segment = {"x": [start[0], stop[0]], "y": [start[1], stop[1]], "mode": "lines"}
                style = {"line": {**line, "width": min(width, 9)}, "hoverinfo": "skip"}
                traces.append({**segment, **style, "showlegend": False})
    primary_m, secondary_m = scenario.primary_radius_m, scenario.secondary_radius_m
    # The frame holds every position of the relay, so that it stays still while the relay moves.
    rim_m = primary_m / 7
    corners_m = [[-secondary_m / 2, secondary_m], [primary_m, -secondary_m]]
    far_sus_m = layout.sus_m[np.hypot(*(layout.sus_m - relay).T) > secondary_m]  # placed by hand
    x_m, y_m = np.vstack([layout.pus_m, far_sus_m, corners_m]).T
    right_m = max(primary_m + secondary_m, x_m.max() + rim_m)
    frame_m = np.array([[x_m.min() - rim_m, y_m.min() - rim_m], [right_m, y_m.max() + rim_m / 2]])
    rim_label = {"showarrow": False, "textangle": 90, "xshift": 10, "font": {"size": 11}}
    hidden = {"showgrid": False, "tickangle": 0, **_QUICK_AXIS}
    return panel(
        [*traces, *_nodes(layout, frame_m, primary_m)],
        x="Metres from the primary base station",
        height=340,
        margin=_margin(left=10, bottom=92),
        meta="wide",
        xaxis={"range": frame_m[:, 0].tolist(), **hidden},
        yaxis={"range": frame_m[:, 1].tolist(), "scaleanchor": "x", "visible": False, **hidden},
        annotations=[{"x": primary_m, "y": 0, "text": "edge of the primary cell", **rim_label}],
        shapes=[_cell(origin, primary_m, PU, 0), _cell(relay, secondary_m, SU, 0.1)],
    )


def gains_panel(problem: Problem, links: tuple[str, ...] = tuple(_LINKS), **layout: Any) -> Panel:
    """Each link's gain on each subcarrier, in dB."""
    traces = []
    for link in links:
        _, symbol, colour, dash = _LINKS[link]
        gains = getattr(problem.channels, link).reshape(problem.channels.n_subcarriers, -1)
        for user, column in enumerate(gains.T):
            who = "" if link == "feeder" else f", {'SU' if link == 'relay_su' else 'PU'} {user}"
            marker = ("circle", "square", "diamond", "triangle-up")[user % 4]
            traces.append(
                {
                    "y": 10 * np.log10(np.where(column > 0, column, np.nan)),
                    "name": symbol + who,
                    "mode": "lines+markers",
                    "line": {"color": colour, "dash": dash, "width": 1.5},
                    "marker": {"symbol": marker + "-open" * (link == "relay_pu"), "size": 9},
                }
            )
    return panel(traces, x="Subcarrier", y="Gain over noise (dB per W)", **layout)


def slot_panel(solution: Solution) -> Panel:
    """The time slot, one row per subcarrier. Stripes are two signals sent at once.

    Under OMA the relay's half is split between the PU and the SU, by their time shares.
    """
    a, n_subcarriers = solution.allocation, solution.problem.channels.n_subcarriers
    traces = [] if a is None else _slot_blocks(solution.problem, a)
    ticks = {"tickvals": [0, 0.5, 1], "ticktext": ["0", "T/2", "T"]}
    return panel(
        traces,
        x="Time",
        y="Subcarrier",
        title="The time slot",
        height=_height(n_subcarriers),
        margin=_margin(left=48, bottom=48),
        barmode="overlay",
        showlegend=False,
        xaxis={"range": [0, 1.01], "tickangle": 0, **ticks, **_QUICK_AXIS},
        yaxis={
            "range": [n_subcarriers - 0.5, -0.5],
            "dtick": 1 + n_subcarriers // 11,
            "showgrid": False,
            **_QUICK_AXIS,
        },
        annotations=[] if a else [banner(_NO_ALLOCATION[solution.status])],
    )


def rates_panel(solution: Solution, *, top_rate: float | None = None) -> Panel:
    """Each user's rate, with its floor. ``top_rate`` fixes the axis."""
    return user_rates_panel(solution.problem, solution.allocation, top_rate=top_rate)


def top_rate(solutions: Iterable[Solution]) -> float:
    """An axis limit that holds every user's rate in all these solutions."""
    found = [r for s in solutions for r in (s.pu_rates, s.su_rates) if r is not None]
    return 1.05 * float(np.concatenate([[1.0], *found]).max())


def user_rates_panel(
    problem: Problem, allocation: Allocation | None, *, top_rate: float | None = None
) -> Panel:
    """``rates_panel`` for any allocation, feasible or not."""
    carried = _link_rates(problem, allocation)
    pus, sus = _names("PU", problem.channels.n_pus), _names("SU", problem.channels.n_sus)
    bars = [
        ("Direct", pus, carried["direct"], {"color": PU}),
        ("Relayed", pus, carried["relay_pu"], _block_marker(PU, stripes=PU)),
        ("SU", sus, carried["relay_su"], {"color": SU}),
    ]
    traces: list[dict[str, Any]] = [
        {"type": "bar", "name": name, "x": x, "y": y, "marker": marker, "showlegend": name != "SU"}
        for name, x, y, marker in bars
    ]
    users, floors = pus, problem.min_rate
    if problem.su_min_rate.any():
        users, floors = pus + sus, np.concatenate([floors, problem.su_min_rate])
    traces.append({"name": "Floor", "x": users, "y": floors, "mode": "markers", "marker": _LIMIT})
    return panel(
        traces,
        y="bit/s/Hz",
        title="Rates, summed over subcarriers",
        height=_height(problem.channels.n_subcarriers),
        margin=_margin(left=56, bottom=68),
        barmode="stack",
        legend={"traceorder": "normal"},
        xaxis=_QUICK_AXIS,
        yaxis=_QUICK_AXIS | ({"range": [0, top_rate]} if top_rate else {"rangemode": "tozero"}),
    )


def budgets_panel(problem: Problem, allocation: Allocation) -> Panel:
    """What each base station spends, against its budget."""
    a = allocation
    stations = ["Primary (C4)", "Relay (C3)"]
    budgets_w = [problem.primary_budget_w, problem.secondary_budget_w]
    for_pus_w = [a.primary_power_w.sum(), a.relay_pu_power_w.sum()]
    bar = {"type": "bar", "x": stations, "width": 0.4}
    return panel(
        [
            {**bar, "name": "PUs", "y": for_pus_w, "marker": {"color": PU}},
            {**bar, "name": "SUs", "y": [0, a.relay_su_power_w.sum()], "marker": {"color": SU}},
            {"name": "Budget", "x": stations, "y": budgets_w, "mode": "markers", "marker": _LIMIT},
        ],
        y="Watts",
        title="Power spent",
        height=250,
        barmode="stack",
        legend={"traceorder": "normal"},
        yaxis={"range": [0, 1.6 * max(budgets_w)]},
    )


def _link_rates(problem: Problem, a: Allocation | None) -> dict[str, Floats]:
    n_pus, n_sus = problem.channels.n_pus, problem.channels.n_sus
    if a is None:
        return dict(zip(_LINKS, map(np.zeros, (n_pus, 1, n_pus, n_sus)), strict=True))
    carried = rates.subcarrier_rates(problem, a)
    relayed = rates.per_user_rates(a.pu, carried.pu * a.relayed, n_pus)
    return {
        "direct": rates.per_user_rates(a.pu, carried.pu * ~a.relayed, n_pus),
        "feeder": relayed.sum(keepdims=True),
        "relay_pu": relayed,
        "relay_su": rates.per_user_rates(a.su, carried.su, n_sus),
    }


def _slot_blocks(problem: Problem, a: Allocation) -> list[dict[str, Any]]:
    """A trace of bars for each kind of block, and then one of all their labels."""
    carried, n_rows = rates.subcarrier_rates(problem, a), len(a.pu)
    to_pu, to_su = carried.pu > 0, carried.su > 0
    at_once = to_pu & to_su & (a.pu_time_share is None)
    pu_length = 0.5 if a.pu_time_share is None else a.pu_time_share / 2
    su_length = 0.5 if a.pu_time_share is None else (1 - a.pu_time_share) / 2
    kinds: list[Any] = [
        (~a.relayed & to_pu, 0, 1, "PU {k}, direct", _block_marker(PU)),
        (a.relayed & to_pu, 0, 0.5, "to the relay", _block_marker(GREY)),
        (a.relayed & at_once, 0.5, 0.5, "PU {k} + SU {j}", _block_marker(PU, stripes=SU)),
        (a.relayed & to_pu & ~at_once, 0.5, pu_length, "PU {k}", _block_marker(PU)),
        (a.relayed & to_su & ~at_once, 1 - su_length, su_length, "SU {j}", _block_marker(SU)),
    ]
    hover = [
        f"{f'PU {a.pu[n]}' if to_pu[n] else 'PU'}: {carried.pu[n]:.2f} bit/s/Hz<br>"
        f"{f'SU {a.su[n]}' if to_su[n] else 'SU'}: {carried.su[n]:.2f} bit/s/Hz"
        for n in range(n_rows)
    ]
    bar = {"type": "bar", "orientation": "h", "width": 0.86, "hoverinfo": "text"}
    font = {"color": INK, "size": 13 if n_rows < 12 else min(11, 340 / n_rows)}
    # Plotly measures each label that belongs to a bar, which a moving slider would feel.
    labels: dict[str, list[Any]] = {"x": [], "y": [], "text": []}
    traces = []
    for chosen, start, length, text, marker in kinds:
        start, length = np.full(n_rows, start), np.full(n_rows, length)
        if (rows := np.flatnonzero(chosen)).size:
            place = {"y": rows, "x": length[rows].tolist(), "base": start[rows].tolist()}
            traces.append({**bar, **place, "marker": marker, "hovertext": [hover[n] for n in rows]})
        for n in rows[length[rows] >= _SHORTEST_LABELLED_BLOCK]:
            labels["x"].append(start[n] + length[n] / 2)
            labels["y"].append(n)
            labels["text"].append(text.format(k=a.pu[n], j=a.su[n]))
    if n_rows <= _MOST_LABELLED_ROWS:
        traces.append({**labels, "mode": "text", "textfont": font, "hoverinfo": "skip"})
    return traces


def _block_marker(colour: str, stripes: str | None = None) -> dict[str, Any]:
    fill = translucent(colour, 0.3)
    marker = {"color": fill, "line": {"color": colour, "width": 1}}
    if stripes is None:
        return marker
    pattern = {"shape": "/", "bgcolor": fill, "fgcolor": stripes, "fgopacity": 0.5}
    return {**marker, "pattern": {**pattern, "size": 14, "solidity": 0.45}}


def _names(kind: str, count: int) -> list[str]:
    return [f"{kind} {user}" for user in range(count)]


def _height(n_subcarriers: int) -> int:
    return min(max(250, 60 + 14 * n_subcarriers), 560)


def _margin(*, left: int, bottom: int) -> dict[str, Any]:
    return {"l": left, "b": bottom, "autoexpand": False}


def _name_places(points_px: Floats, names: list[str], frame_px: Floats, rim_px: float) -> Floats:
    """For each point in turn, the nearest place where its name covers nothing, or else NaN."""
    boxes = [(point, np.array([7, 7])) for point in points_px]  # centres and half sizes
    boxes.append((np.array([rim_px + 10, 0]), np.array([7, 68])))  # the words on the cell's edge
    places = np.full(points_px.shape, np.nan)
    for i, (point, name) in enumerate(zip(points_px[:_MOST_NAMES], names, strict=False)):
        half = np.array([4 * len(name) + 1, 8])
        outwards = _AROUND * (1, 1 if point[1] >= 0 else -1)
        tried = np.vstack([point + outwards * (half + gap) for gap in range(10, 100, 12)])
        at, size = np.array(boxes).transpose(1, 0, 2)
        is_free = (abs(tried[:, None] - at) >= half + size).any(axis=2).all(axis=1)
        is_free &= ((tried - half >= frame_px[0]) & (tried + half <= frame_px[1])).all(axis=1)
        if is_free.any():
            places[i] = tried[is_free.argmax()]
            boxes.append((places[i], half))
    return places


def _nodes(layout: Layout, frame_m: Floats, primary_m: float) -> list[dict[str, Any]]:
    """Lines to the names that a crowd has pushed away, the markers, and the names."""
    n_pus, n_sus = len(layout.pus_m), len(layout.sus_m)
    at_m = np.vstack([[0, 0], layout.relay_m, layout.pus_m, layout.sus_m])
    names = ["Primary BS", "Relay", *_names("PU", n_pus), *_names("SU", n_sus)]
    metres_per_px = (np.ptp(frame_m, axis=0) / _SMALLEST_MAP_PX).max()
    # The plot is wider or higher than the frame, since its two axes have one scale.
    room_px = frame_m.mean(axis=0) / metres_per_px + np.outer([-0.5, 0.5], _SMALLEST_MAP_PX)
    places_px = _name_places(at_m / metres_per_px, names, room_px, primary_m / metres_per_px)
    names_m = metres_per_px * places_px
    half_m = metres_per_px * np.array([[4 * len(name), 8] for name in names])
    edges_m = at_m.clip(names_m - half_m, names_m + half_m)
    is_far = np.hypot(*(edges_m - at_m).T) > 14 * metres_per_px
    leaders_m = np.stack([at_m, edges_m, np.nan * at_m], axis=1)[is_far].reshape(-1, 2)
    marker = {
        "color": [PU, SU] + [PU] * n_pus + [SU] * n_sus,
        "symbol": ["triangle-up"] * 2 + ["circle"] * n_pus + ["square"] * n_sus,
        "size": [20] * 2 + [13] * (n_pus + n_sus),
        "opacity": 1,
        "line": {"width": 0},
    }
    hover = "%{text}: (%{x:.0f} m, %{y:.0f} m)<extra></extra>"
    parts: list[tuple[Floats, dict[str, Any]]] = [
        (leaders_m, {"mode": "lines", "line": {"color": INK, "width": 0.6}, "hoverinfo": "skip"}),
        (at_m, {"mode": "markers", "marker": marker, "text": names, "hovertemplate": hover}),
        (names_m, {"mode": "text", "text": names, "hoverinfo": "skip"}),
    ]
    shared = {"cliponaxis": False, "showlegend": False}
    return [{"x": xy_m[:, 0], "y": xy_m[:, 1], **look, **shared} for xy_m, look in parts]


def _cell(centre_m: Floats, radius_m: float, colour: str, opacity: float) -> dict[str, Any]:
    (x0, y0), (x1, y1) = centre_m - radius_m, centre_m + radius_m
    return {
        **{"type": "circle", "layer": "below", "x0": x0, "y0": y0, "x1": x1, "y1": y1},
        "fillcolor": translucent(colour, opacity),
        "line": {"color": translucent(colour, 0.45), "width": 1},
    }
