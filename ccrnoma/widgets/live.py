"""A figure in JupyterLab: every move calls the drawing function in the kernel."""

import asyncio
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from importlib.resources import files
from typing import Any

import anywidget
import ipywidgets
import traitlets
from IPython.display import display

from ccrnoma.figures.output import inline_html, plain_view
from ccrnoma.widgets.still import Still

_PAUSE_BEFORE_RUN_S = 0.04  # a slider that is being dragged starts no run on its way
_PAUSE_BETWEEN_STEPS_S = 0.002  # the kernel hears the controls only between steps
_QUIET_BEFORE_STILL_S = 1.0  # the browser draws a still even while it is hidden


def _read(package: str, *paths: str) -> str:
    return "".join((files(package) / path).read_text(encoding="utf-8") for path in paths)


@cache
def _plotly_library() -> ipywidgets.Text:
    return ipywidgets.Text(_read("plotly", "package_data/plotly.min.js"))


class Panels(anywidget.AnyWidget):
    """Draws the JSON in ``view`` with the site's own script.

    An anywidget that takes over two seconds to start ignores all later updates, which a busy
    browser brings about. So plotly.js and the views travel in plain widgets that are never shown.
    """

    _esm = _read("ccrnoma", "figures/legend.js", "figures/panels.js", "widgets/live.js")
    _css = _read("ccrnoma", "figures/panels.css", "widgets/live.css")
    library_id = traitlets.Unicode().tag(sync=True)
    view_id = traitlets.Unicode().tag(sync=True)
    alt = traitlets.Unicode().tag(sync=True)

    def __init__(self, *, alt: str) -> None:
        self.view = ipywidgets.Text("null")
        super().__init__(alt=alt, view_id=self.view.model_id, library_id=_plotly_library().model_id)


class LiveFigure(ipywidgets.VBox):
    """Controls above a figure.

    ``draw`` takes a keyword for each input. It returns a view, or yields (share done, view or
    None) as its result improves; the next move abandons such a run. The steps run on the kernel's
    own event loop, so never at the same time as a cell.
    """

    def __init__(
        self,
        draw: Callable[..., Any],
        inputs: Mapping[str, ipywidgets.Widget],
        *,
        caption: str,
        alt: str,
    ) -> None:
        self.draw, self.inputs, self.caption = draw, inputs, caption
        self.progress = ipywidgets.FloatProgress(max=1, layout={"flex": "1", "width": "auto"})
        self.panels = Panels(alt=alt)
        self.error: Exception | None = None
        self._steps: Iterator[tuple[float, Any]] | None = None
        self._still: Still | None = None
        self._loop: asyncio.AbstractEventLoop | None = None
        with suppress(RuntimeError):
            self._loop = asyncio.get_running_loop()
        self._footer = ipywidgets.HTML(f"<em>{inline_html(caption)}</em>")
        super().__init__()
        self.add_class("ccr-live")
        for widget in inputs.values():
            widget.observe(lambda _: self.refresh(), names="value")
        self.refresh()
        while self.is_running and self.panels.view.value == "null":
            self._step()

    @property
    def is_running(self) -> bool:
        return self._steps is not None

    def display(
        self,
        *controls: ipywidgets.Widget,
        below: Sequence[ipywidgets.Widget] = (),
        n_panels: int | None = None,
    ) -> None:
        """Put it in the notebook, under its controls. ``n_panels`` is the most it will show."""
        self.children = [*controls, self.panels, self._footer, *below]
        n_panels = n_panels or len(self._state["panels"])
        self._still = Still(n_panels=n_panels, caption=self.caption, alt=self.panels.alt)
        self.add_class(self._still.live_class)
        display(self, exclude=["text/plain"])
        self._save_still(self._state)

    def refresh(self) -> None:
        """Draw the inputs' current values."""
        self._steps, self.error = None, None
        try:
            view = self.draw(**{name: widget.value for name, widget in self.inputs.items()})
        except Exception as error:
            self._fail(error)
            return
        if isinstance(view, Iterator):
            self._steps, self.progress.value = view, 0
            self._later(_PAUSE_BEFORE_RUN_S, self._advance, view)
        else:
            self._show(view)

    def finish(self) -> None:
        """Take all remaining steps now."""
        while self.is_running:
            self._step()

    def _advance(self, steps: Iterator[tuple[float, Any]]) -> None:
        if steps is self._steps:
            self._step()
            self._later(_PAUSE_BETWEEN_STEPS_S, self._advance, steps)

    def _step(self) -> None:
        steps, view = self._steps, None
        try:
            share, view = next(steps or iter(()))
        except (Exception, KeyboardInterrupt) as error:
            if steps is self._steps:  # with subshells, a move can come in the middle of a step
                self._steps = None
                if not isinstance(error, StopIteration):
                    self._fail(error)
            return
        if view is not None:
            self.progress.value = share
            self._show(view)

    def _show(self, view: Any) -> None:
        self._state = plain_view(view)
        self.panels.view.value = json.dumps(self._state)
        self._later(_QUIET_BEFORE_STILL_S, self._save_still, self._state)

    def _fail(self, error: BaseException) -> None:
        # An exception in a callback goes to a hidden log and would leave a stale figure.
        interrupted = RuntimeError("interrupted; move a control to start again")
        self.error = error if isinstance(error, Exception) else interrupted
        self._show(f"This setting could not be drawn. {type(self.error).__name__}: {self.error}")

    def _save_still(self, state: dict[str, Any]) -> None:
        if self._still is not None and state is self._state:
            moved = (w for w in self.inputs.values() if hasattr(w, "label"))
            self._still.publish(state, "; ".join(f"{w.tooltip}: {w.label}" for w in moved))

    def _later(self, delay_s: float, action: Callable[[Any], None], argument: Any) -> None:
        if self._loop is not None:
            self._loop.call_soon_threadsafe(self._loop.call_later, delay_s, action, argument)
