"""A figure that follows its sliders: on the site, in JupyterLab or in a batch run."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

from ccrnoma.figures import output
from ccrnoma.widgets.slider import Slider

MAX_VIEWS = 2000  # on the site every combination of values is stored in the page


def explore(draw: Callable[..., Any], sliders: Sequence[Slider], *, caption: str, alt: str) -> None:
    """Show a figure that follows its sliders.

    ``draw`` takes one keyword per slider and returns what ``figures.show`` takes. The site stores
    every combination; JupyterLab draws each on demand; a batch run shows the starting one.
    """
    movable = [slider for slider in sliders if len(slider.values) > 1]
    if output.building_book():
        if (count := math.prod(len(slider.values) for slider in sliders)) > MAX_VIEWS:
            raise ValueError(f"sliders make {count} views, over {MAX_VIEWS}: give fewer values")
        names = [slider.name for slider in sliders]
        grid = itertools.product(*(slider.values for slider in sliders))
        views = [draw(**dict(zip(names, values, strict=True))) for values in grid]
        controls = "".join(slider.html() for slider in movable)
        controls = controls and f'<div class="ccr-controls">{controls}</div>'
        markup = output.figure_html(views, caption=caption, alt=alt, controls=controls)
        output.publish({"text/html": markup})
    elif has_reader():
        show_live(draw, sliders, caption=caption, alt=alt)
    else:
        start = {slider.name: slider.values[slider.start] for slider in sliders}
        output.show(draw(**start), caption=caption, alt=alt)


def show_live(draw: Callable[..., Any], sliders: Sequence[Slider], **more: Any) -> None:
    """``explore`` in JupyterLab. ``more`` goes to ``LiveFigure``."""
    from ccrnoma.widgets import inputs, live

    widgets = {slider.name: inputs.for_slider(slider) for slider in sliders}
    folds = {slider.name: slider.fold for slider in sliders}
    live.LiveFigure(draw, widgets, **more).display(inputs.arranged(widgets, folds))


def has_reader() -> bool:
    """Whether a person runs this cell. Batch runners such as papermill refuse keyboard input."""
    from IPython.core.getipython import get_ipython

    kernel = getattr(get_ipython(), "kernel", None)
    return kernel is not None and bool(kernel.get_parent().get("content", {}).get("allow_stdin"))
