"""The ipywidgets side of ``explore``: every move calls the drawing function in the kernel."""

import asyncio
import json
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from importlib.resources import files
from typing import Any

import anywidget
import ipywidgets
import traitlets

from ccrnoma.figures.output import inline_html, plain_view
from ccrnoma.widgets.controls import Slider


def _read(package: str, path: str) -> str:
    return (files(package) / path).read_text(encoding="utf-8")


@cache
def _plotly_library() -> ipywidgets.Text:
    return ipywidgets.Text(_read("plotly", "package_data/plotly.min.js"))


class Panels(anywidget.AnyWidget):
    """Draws the JSON in ``view`` with the site's own script.

    An anywidget that takes over two seconds to start ignores all later updates, which a busy
    browser brings about. So plotly.js and the views travel in plain widgets that are never shown.
    """

    _esm = _read("ccrnoma", "figures/panels.js") + _read("ccrnoma", "widgets/live.js")
    _css = _read("ccrnoma", "figures/panels.css")
    library_id = traitlets.Unicode().tag(sync=True)
    view_id = traitlets.Unicode().tag(sync=True)
    alt = traitlets.Unicode().tag(sync=True)

    def __init__(self, *, alt: str) -> None:
        self.view = ipywidgets.Text("null")
        super().__init__(alt=alt, view_id=self.view.model_id, library_id=_plotly_library().model_id)


class LiveFigure(ipywidgets.VBox):
    """Sliders above a figure.

    ``draw`` returns a view, or yields (share done, view) as its result improves. The next move of
    a slider abandons such a run.
    """

    def __init__(
        self, draw: Callable[..., Any], sliders: Sequence[Slider], *, caption: str, alt: str
    ) -> None:
        self.draw, self.sliders = draw, sliders
        self.inputs = {slider.name: _input_for(slider) for slider in sliders}
        self.progress = ipywidgets.FloatProgress(max=1, layout={"display": "none", "width": "auto"})
        self.panels = Panels(alt=alt)
        self._steps: Iterator[tuple[float, Any]] | None = None
        controls = ipywidgets.Box(list(self.inputs.values()), layout={"flex_flow": "row wrap"})
        footer = ipywidgets.HTML(f'<p style="line-height:1.4"><em>{inline_html(caption)}</em></p>')
        super().__init__([controls, self.progress, self.panels, footer])
        for widget in self.inputs.values():
            widget.observe(lambda _: self.refresh(), names="index")
        self.refresh()

    def refresh(self) -> None:
        """Draw the sliders' current values."""
        self._steps = None
        try:
            view = self.draw(**{s.name: s.values[self.inputs[s.name].index] for s in self.sliders})
        except Exception as error:
            self._show_error(error)
            return
        if isinstance(view, Iterator):
            self._steps = view
            self.progress.layout.display = None
            self._advance(view)
        else:
            self._show(view)

    def _advance(self, steps: Iterator[tuple[float, Any]]) -> None:
        if steps is not self._steps:
            return
        try:
            self.progress.value, view = next(steps)
        except StopIteration:
            return
        except Exception as error:
            self._show_error(error)
            return
        self._show(view)
        # Back to the kernel's event loop between steps, so that it hears the sliders.
        asyncio.get_running_loop().call_later(0.02, self._advance, steps)

    def _show(self, view: Any) -> None:
        self.panels.view.value = json.dumps(plain_view(view))

    def _show_error(self, error: Exception) -> None:
        # An exception in a callback goes to a hidden log and would leave a stale figure.
        self._show(f"This setting could not be drawn. {type(error).__name__}: {error}")


def _input_for(slider: Slider) -> ipywidgets.Widget:
    kind = ipywidgets.Dropdown if slider.is_choice else ipywidgets.SelectionSlider
    return kind(
        options=[(text, i) for i, text in enumerate(slider.texts)],
        index=slider.start,
        description=re.sub(r"_\{([^{}]+)\}", r"_\1", slider.label),
        style={"description_width": "12em"},
        layout={"width": "30em"},
        disabled=len(slider.values) == 1,
    )
