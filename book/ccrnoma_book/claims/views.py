"""The tables and figures of the chapters that judge the paper."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ccrnoma.figures import scheme_style, theme
from ccrnoma.figures.output import inline_html, publish
from ccrnoma.figures.sweeps import sweep_figure
from ccrnoma.study import summarize
from ccrnoma_book.claims import paper, readings, rule
from ccrnoma_book.claims.evidence import share
from ccrnoma_book.claims.rule import Check, Estimate
from ccrnoma_book.claims.scorecard import CLAIMS, PAPERS_GROUPS

Scores = dict[str, dict[str, list[Check]]]
Gains = Mapping[tuple[str, str], Estimate]
NOT_NEEDED = "not needed"  # an undecided check of a claim that another check has failed
_LOG_RATIOS = (-0.1, 1)  # the ends of the gains' axis
_MARKS = {
    rule.HOLDS: ("✓", theme.GREEN),
    rule.TRIVIAL: ("○", theme.SKY),
    rule.FAILS: ("✗", theme.RED),
    rule.AT_LIMIT: ("≈", theme.ORANGE),
    rule.UNDECIDED: ("?", theme.GREY),
}
_STYLES = ((theme.BLUE, "circle"), (theme.ORANGE, "diamond"), (theme.PINK, "square"))


class Row(NamedTuple):
    """A claim, a note under it, and its checks in each column.

    For one check of a claim, ``lost`` names the columns in which the claim has failed.
    """

    text: str
    note: str
    checks: Mapping[str, Sequence[Check]]
    lost: Sequence[str] = ()


def claim_rows(card: Mapping[str, Scores], *groups: str) -> list[Row]:
    """The claims of some groups of a card, by default of all."""
    return [
        Row(CLAIMS[group][key].text, f"Paper: {CLAIMS[group][key].paper_value}", checks)
        for group in groups or card
        for key, checks in card[group].items()
    ]


def marked(check: Check) -> str:
    """A check's estimate, after its own verdict as a sign."""
    estimate = check.estimate.text(check.unit).replace(" to ", "\u00a0to\u00a0")
    return f"{_MARKS[check.verdict][0]}\u00a0{estimate}"


def figure_panels(by_distance: pd.DataFrame, by_users: pd.DataFrame) -> list[Any]:
    """The curves of Figs. 3 and 4, with their intervals and one legend."""
    panels = [
        sweep_figure(summarize(rows, metrics=metric, by=x), x=x, metric=metric, title=title)
        for rows, x, metric, title in (
            (by_distance, "normalized_distance", "pu_rate", "Fig. 3, PUs"),
            (by_distance, "normalized_distance", "su_rate", "Fig. 3, SUs"),
            (by_users, "n_pus", "rate_per_user", "Fig. 4"),
        )
    ]
    panels[-1].update_layout(xaxis_title="Users of each kind, K = J")
    return [panel.update_layout(meta=theme.SHARED_LEGEND, height=300) for panel in panels]


def check_rows(card: Mapping[str, Scores]) -> list[Row]:
    """Every check of every claim, with the range that it had to meet."""
    return [
        Row(
            CLAIMS[group][key].text,
            f"Range: {_range(same[0])}",
            {name: [check] for name, check in zip(found, same, strict=True)},
            [name for name, own in found.items() if rule.deciding(own).verdict == rule.FAILS],
        )
        for group, scores in card.items()
        for key, found in scores.items()
        for same in zip(*found.values(), strict=True)
    ]


def overview(card: Mapping[str, Scores]) -> list[dict[str, Any]]:
    """Every verdict on a claim of the paper, in a panel for each group of claims."""
    colours = [theme.translucent(colour, 0.3) for _, colour in _MARKS.values()]
    scale = [[(i + end) / len(colours), c] for i, c in enumerate(colours) for end in (0, 1)]
    panels = []
    for group, title in PAPERS_GROUPS.items():
        scores = card[group]
        verdicts = [[rule.deciding(c).verdict for c in found.values()] for found in scores.values()]
        heatmap = {
            "type": "heatmap",
            "x": list(next(iter(scores.values()))),
            "y": [CLAIMS[group][key].short for key in scores],
            "z": [[list(_MARKS).index(verdict) for verdict in row] for row in verdicts],
            "text": [[f"{_MARKS[verdict][0]} {verdict}" for verdict in row] for row in verdicts],
            "texttemplate": "%{text}",
            "textfont": {"color": theme.INK, "size": 11},
            "zmin": -0.5,
            "zmax": len(colours) - 0.5,
            "colorscale": scale,
            "showscale": False,
            "xgap": 3,
            "ygap": 3,
            "hoverinfo": "skip",
        }
        axis = {"type": "category", "showgrid": False, "fixedrange": True, "automargin": False}
        axis |= {"tickfont": {"size": 11}, "showline": False, "ticks": ""}
        panels.append(
            theme.panel(
                [heatmap],
                title=title,
                height=62 + 28 * len(scores),
                margin={"l": 160, "r": 0, "t": 54, "b": 8},
                xaxis=axis | {"side": "top", "tickangle": 0},
                yaxis=axis | {"autorange": "reversed"},
            )
        )
    return panels


def share_rows(
    rows: pd.DataFrame,
    metrics: Mapping[str, str],
    schemes: Sequence[str],
    of: str = "exact",
    **reading: Any,
) -> list[dict[str, str]]:
    """Some schemes' means at one point, as shares of another's, under the titles of ``metrics``."""
    return [
        {"Scheme": scheme_style(scheme).label}
        | {
            title: share(rows, metric, scheme, of, **reading).text("share")
            for metric, title in metrics.items()
        }
        for scheme in schemes
    ]


def verdict_table(rows: Sequence[Row], *, caption: str, folded: bool = False) -> None:
    """Show each claim's verdicts, with its first check and the one that decides it.

    Where those are two, each has its own sign, since the first may hold in a claim that fails.
    """

    def line(tag: str, cells: Sequence[str]) -> str:
        style = "text-align:left;vertical-align:top"
        return "<tr>" + "".join(f'<{tag} style="{style}">{c}</{tag}>' for c in cells) + "</tr>"

    def aside(text: str) -> str:
        return f'<div style="font-size:.85em;opacity:.8">{inline_html(text)}</div>'

    def measured(check: Check, claim: str, *, is_signed: bool) -> str:
        notes = [] if check.what == claim else [check.what]
        if check.direct_only:
            notes.append(f"direct only: {check.direct_only.brief(check.unit)}")
        if math.isnan(check.estimate.low) and not math.isnan(check.estimate.value):
            notes.append("too few drops for a verdict")
        estimate = check.estimate.text(check.unit).replace(" to ", "&nbsp;to&nbsp;")
        sign = f"{_MARKS[check.verdict][0]}&nbsp;" * is_signed
        return f"<div>{sign}{estimate}</div>{aside('; '.join(notes))}"

    def cell(checks: Sequence[Check], claim: str, is_lost: bool) -> str:
        first, deciding = checks[0], rule.deciding(checks)
        mark, colour = _MARKS[verdict := deciding.verdict]
        if is_lost and verdict == rule.UNDECIDED:
            mark, verdict = "–", NOT_NEEDED
        style = f"background:{theme.translucent(colour, 0.25)};padding:0 .3em;white-space:nowrap"
        shown = [first] if deciding is first else [first, deciding]
        numbers = "".join(measured(check, claim, is_signed=len(shown) > 1) for check in shown)
        return f'<b style="{style}">{mark} {verdict}</b>{numbers}'

    head = line("th", ["Claim", *map(inline_html, rows[0].checks)])
    body, plain = "", []
    for text, note, checks, lost in rows:
        claim = inline_html(text) + aside(note)
        body += line("td", [claim, *(cell(c, text, name in lost) for name, c in checks.items())])
        cells = (
            f"{rule.deciding(c).verdict} {c[0].estimate.text(c[0].unit)}" for c in checks.values()
        )
        plain.append("\t".join([text, *cells]))
    grid = f'<div tabindex="0"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>'
    if folded:
        inner = f"<details><summary>{inline_html(caption)}</summary>{grid}</details>"
    else:
        inner = f'{grid}<p class="ccr-caption">{inline_html(caption)}</p>'
    publish({"text/html": f'<div class="ccr-table">{inner}</div>', "text/plain": "\n".join(plain)})


def _range(check: Check) -> str:
    least, most = (f"{x:.0%}" for x in (check.least, check.most))
    text = f"≥ {least}" if check.most == math.inf else f"{least} to {most}"
    return (f"≤ {most}" if check.least == -math.inf else text).replace("-", "−")


def gains_view(found: Mapping[str, Gains], within: float = rule.ROUGHLY) -> list[Any]:
    """The panel of gains, after a line on each gain that it cannot show."""
    low, high = (10**end - 1 for end in _LOG_RATIOS)
    missing = [
        f"Not drawn: {name}'s {paper.gain_name(*key)}, {gain.text()}."
        for name, gains in found.items()
        for key, gain in gains.items()
        if not low <= gain.value <= high
    ]
    return [*missing, _gains_panel(found, within)]


def _gains_panel(found: Mapping[str, Gains], within: float) -> dict[str, Any]:
    """Up to three sets of the four gains, as ratios, on the ranges that the paper's allow."""
    at, quoted = np.arange(len(paper.GAINS)), np.array(list(paper.GAINS.values()))
    traces: list[dict[str, Any]] = [
        {
            "type": "bar",
            "name": f"The paper's gain, ±{within:.0%} of it",
            "x": at,
            "base": 1 + quoted * (1 - within),
            "y": 2 * within * quoted,
            "marker": {"color": theme.translucent(theme.GREY, 0.35)},
            "hoverinfo": "skip",
        }
    ]
    for index, (name, gains) in enumerate(found.items()):
        value, low, high = np.array(list(gains.values())).T
        colour, symbol = _STYLES[index]
        traces.append(
            {
                "type": "scatter",
                "mode": "markers",
                "name": name,
                "x": at + 0.2 * (index - (len(found) - 1) / 2),
                "y": 1 + value,
                "error_y": {"array": high - value, "arrayminus": value - low},
                "marker": {"color": colour, "symbol": symbol, "size": 9},
                "hovertemplate": "%{y:.2f}",
            }
        )
    names = [f"{paper.USERS[m]}s,<br>{paper.BASELINES[b]}" for m, b in paper.GAINS]
    return theme.panel(
        traces,
        y="Optimum ÷ baseline",
        height=400,
        xaxis={"tickvals": at, "ticktext": names, "tickangle": 0, "tickfont": {"size": 11}},
        yaxis={"type": "log", "range": _LOG_RATIOS, "tickvals": [1, 1.5, 2, 3, 5, 10]},
    )


def miss_panel(rows: pd.DataFrame) -> dict[str, Any]:
    """The least miss among some rows of the search, by the two losses."""
    direct, all_links = list(readings.AXES["direct"]), list(readings.AXES["all_links"])
    all_links.insert(0, all_links.pop())  # noise over the band makes the strongest links
    least = rows.groupby(["all_links", "direct"])["miss"].min().unstack()
    percent = 100 * least.reindex(index=all_links, columns=direct).to_numpy()

    def label(value: float) -> str:
        return "" if np.isnan(value) else f"{value:.0f}" if value < 999 else "999+"

    heatmap = {
        "type": "heatmap",
        "x": direct,
        "y": all_links,
        "z": percent,
        "text": [[label(value) for value in row] for row in percent],
        "texttemplate": "%{text}",
        "zmin": 20,
        "zmax": 120,
        "colorscale": "Viridis",
        "reversescale": True,
        "showscale": False,
        "hoverinfo": "skip",
    }
    axis = {"type": "category", "showgrid": False}
    return theme.panel(
        [heatmap],
        x="Extra loss on direct links (dB)",
        y="Extra loss on all links (dB)",
        title="Least miss (%)",
        xaxis=axis,
        yaxis=axis,
    )


def departures(reading: Mapping[Any, Any]) -> str:
    """How a reading differs from the defaults, as settings that can be typed."""
    settings = {
        name: value
        for axis, options in readings.AXES.items()
        if reading[axis] != next(iter(options))
        for name, value in options[reading[axis]].items()
    }
    defaults = {"pairing": "admissible", "unsolved": "zero"}
    settings |= {name: reading[name] for name in defaults if reading[name] != defaults[name]}
    return ", ".join(f"`{name}={value!r}`" for name, value in settings.items()) or "none"
