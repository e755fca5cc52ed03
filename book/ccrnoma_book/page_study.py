"""Describe a ``LiveStudy`` as JSON, so that ``live/study.js`` can compute it again in the page."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ccrnoma.figures import comparison, output, sweeps, theme
from ccrnoma.model import checks
from ccrnoma.model.declarations import NONE
from ccrnoma.model.goals import GOALS
from ccrnoma.model.scenario import SETTINGS, fields_of
from ccrnoma.study.columns import COST, NUMBER_COLUMNS, SCORE, is_rate_under, kind_under
from ccrnoma.study.points import SIZES, names_of
from ccrnoma.study.schemes import BUILT_IN
from ccrnoma.study.summaries import THROUGHPUTS
from ccrnoma.widgets import LiveStudy
from ccrnoma.widgets.choice import Choice
from ccrnoma.widgets.settings import setting_slider
from ccrnoma.widgets.study_controls import has_a_slider_each, study_sliders
from ccrnoma_book import page_form
from ccrnoma_book.page_solver import SCHEMES as PAGE_SCHEMES

MAX_DROPS = 1000
MAX_SOLVES = 200_000
MAX_AXIS_VALUES = 50
MEASURED = ("min_user_rate", "jain_index", "outage")  # what the page can add to a table's columns
_SCRIPTS = "words form study_run study_means study_view study_files study"
_NOTEBOOK_ONLY = ("sca_points", "sca_drops", "output_dir", "store", "n_jobs")


def publish(figure: LiveStudy, lists: Sequence[str]) -> None:
    """On the site, give controls to the figure that this cell has shown.

    ``lists`` names the notebook's parameter behind each key of the sweep.
    """
    if output.building_book():
        data = page_form.json_script(description(figure, lists))
        output.publish({"text/html": f'<div class="ccr-study" data-live="{_SCRIPTS}">{data}</div>'})


def description(figure: LiveStudy, lists: Sequence[str]) -> dict[str, Any]:
    scores = [name for name, kind in NUMBER_COLUMNS.items() if kind in (SCORE, COST)]
    checks.known("metric for a page", figure.metrics, [*scores, *MEASURED])
    start = figure.choice
    form = _form(start, lists)
    controlled = {*(control["name"] for control in form["controls"]), *fields_of(start.swept)}
    return {
        "name": figure.name,
        "form": form,
        "presets": {name: dataclasses.asdict(each) for name, each in start.scenarios.items()},
        "fixed": {name: value for name, value in start.settings.items() if name not in controlled},
        "sweep": [
            {"parameter": parameter, "settings": names_of(key)}
            for parameter, key in zip(lists, start.sweep, strict=True)
        ],
        "metrics": list(figure.metrics),
        "measured": [name for name in figure.metrics if name in MEASURED],
        "costs": {
            goal: [m for m in figure.metrics if kind_under(goal, m) == COST] for goal in GOALS
        },
        "rates": {goal: [m for m in figure.metrics if is_rate_under(goal, m)] for goal in GOALS},
        "arrows_at": figure.arrows_at,
        "built_only": [name for name in start.ticked_schemes if name not in PAGE_SCHEMES],
        "max_solves": MAX_SOLVES,
        "t_quantiles": stdtrit(np.arange(1, MAX_DROPS), 0.975).round(9).tolist(),
        "look": _look(figure),
    }


def _form(start: Choice, lists: Sequence[str]) -> dict[str, Any]:
    sliders = study_sliders(start)
    rules = {"n_drops": page_form.number(1, MAX_DROPS, whole=True)}
    schemes = {name: theme.scheme_style(name).label for name in PAGE_SCHEMES}
    ticked = [name for name in PAGE_SCHEMES if name in start.ticked_schemes]
    slow = {name: "needs Python" for name in BUILT_IN if name not in PAGE_SCHEMES}
    presets = {name: name for name in start.scenarios}
    refused = dict.fromkeys(_NOTEBOOK_ONLY, "only the notebook has this parameter")
    for parameter, key in zip(lists, start.sweep, strict=True):
        varied = [name for name in SETTINGS if fields_of([name])[0] in fields_of(names_of(key))]
        refused |= dict.fromkeys(varied, f"this figure varies it, so set {parameter}")
    return page_form.description(
        [
            *_swept_controls(start, lists),
            *(page_form.control(each, rules.get(each.name)) for each in sliders if not each.fold),
            page_form.typed("seed", "Seed", start.seed, page_form.SEED),
            page_form.ticks("preset", "Presets", presets, start.ticked_scenarios),
            page_form.ticks("schemes", "Schemes", schemes, ticked, slow),
            *(page_form.control(each) for each in sliders if each.fold),
        ],
        refused=refused,
    )


def _swept_controls(start: Choice, lists: Sequence[str]) -> Iterator[page_form.Control]:
    for parameter, (key, values) in zip(lists, start.sweep.items(), strict=True):
        name = names_of(key)[0]
        item = page_form.setting_rule(name)
        steps = [NONE if step is None else step for step in values]
        if has_a_slider_each(start, key):
            rule = page_form.list_of(item, longest=len(sweeps.VARIANT_DASHES), repeats=True)
            yield page_form.slider_for_each(parameter, setting_slider(name, steps[0]), steps, rule)
        else:
            rule = page_form.list_of(item, longest=MAX_AXIS_VALUES)
            yield page_form.typed(parameter, _title(key), steps, rule)


def _title(key: Any) -> str:
    name, *tied = names_of(key)
    return sweeps.axis_title(name, tied)


def _y_titles(figure: LiveStudy, goal: str) -> dict[str, dict[str, str]]:
    table = pd.DataFrame({"goal": [goal]})
    return {
        throughput: {name: sweeps.metric_title(name, throughput, table) for name in figure.metrics}
        for throughput in THROUGHPUTS
    }


def _look(figure: LiveStudy) -> dict[str, Any]:
    """The styles and labels of ``comparison_view``, so that the page's copy holds none."""
    start = figure.choice
    styles = {name: theme.scheme_style(name) for name in PAGE_SCHEMES}
    return {
        "schemes": {
            name: {"trace": style.trace(), "band": sweeps.band_look(style.colour)}
            | {"short_label": style.short_label}
            for name, style in styles.items()
        },
        "layout": sweeps.curves_layout() | comparison.PANEL_LAYOUT | {"template": theme.TEMPLATE},
        "x_title": _title(list(start.sweep)[-1]),
        "y_titles": {goal: _y_titles(figure, goal) for goal in GOALS},
        "sizes": SIZES,
        "variant_dashes": sweeps.VARIANT_DASHES,
        "nothing_to_draw": sweeps.NOTHING_TO_DRAW,
        "arrow_schemes": comparison.ARROW_SCHEMES,
        "arrow": comparison.ARROW_LOOK,
        "chip": comparison.CHIP_LOOK,
        "headroom": comparison.HEADROOM,
        "ring": sweeps.RING,
        "square": sweeps.SQUARE,
        "open_above": sweeps.OPEN_ABOVE,
        "squares_note": comparison.SQUARES_NOTE,
        "marks": theme.MARKS,
        "hover": sweeps.UNSERVED_HOVER,
        "most_listed_shares": sweeps.MOST_LISTED_SHARES,
        "reference_note": comparison.REFERENCE_NOTE,
        "rings_note": comparison.RINGS_NOTE,
        "unsolved_notes": comparison.UNSOLVED_NOTES,
        "few_drops": comparison.FEW_DROPS,
        "grey": theme.GREY,
        "ink": theme.INK,
        "print_ink": output.PRINT_INK,
    }
