"""A figure in JupyterLab: every move calls the drawing function in the kernel."""

import json
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from typing import Any

import anywidget
import ipywidgets
import traitlets
from IPython.display import display

from ccrnoma.figures.output import inline_html, plain_view, publish_plotly
from ccrnoma.widgets.activity import Activity, later
from ccrnoma.widgets.settings import in_words
from ccrnoma.widgets.still import Still

_PAUSE_BEFORE_RUN_S = 0.04  # a slider that is being dragged starts no run on its way
_PAUSE_BETWEEN_STEPS_S = 0.002  # the kernel hears the controls only between steps
_QUIET_BEFORE_STILL_S = 1.0  # the browser draws a still even while it is hidden
_PATIENCE_FOR_BROWSER_S = 3.0
_BUSY = "The controls are off while cells run. To stop those, interrupt the kernel (■)."
_activity = cache(Activity)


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
    None) as its result improves; the next move abandons such a run. ``idle`` names the inputs that
    do nothing at some values, and ``stopped`` gives the view of a run that was cut short.
    """

    def __init__(
        self,
        draw: Callable[..., Any],
        inputs: Mapping[str, ipywidgets.Widget],
        *,
        caption: str,
        alt: str,
        idle: Callable[[dict[str, Any]], Collection[str]] = lambda _: (),
        stopped: Callable[[], Any] = lambda: "Stopped. Move a control to start again.",
    ) -> None:
        self.draw, self.inputs, self.caption = draw, inputs, caption
        self.idle, self.stopped = idle, stopped
        self.progress = ipywidgets.FloatProgress(max=1, layout={"flex": "1", "width": "auto"})
        self.panels = Panels(alt=alt)
        self.error: Exception | None = None
        self.is_stopped = False
        self.on_change: Callable[[], None] = lambda: None  # when a run starts, stops or ends
        self._steps: Iterator[tuple[float, Any]] | None = None
        self._still: Still | None = None
        self._idle_now: Collection[str] = ()
        self._pressed: list[Callable[[], None]] = []
        self._notice = ipywidgets.HTML().add_class("ccr-notice")
        super().__init__()
        self.add_class("ccr-live")
        for widget in inputs.values():
            widget.observe(lambda _: self.refresh(), names="value")
        self.panels.view.on_msg(lambda *_: self._act())
        _activity().watch(self)
        self.refresh()
        self.run(until=lambda: self.panels.view.value != "null")

    @property
    def is_running(self) -> bool:
        return self._steps is not None

    def display(
        self, controls: ipywidgets.Widget, *below: ipywidgets.Widget, n_panels: int | None = None
    ) -> None:
        """Put it in the notebook, under its controls. ``n_panels`` is the most it will show."""
        footer = ipywidgets.HTML(f"<em>{inline_html(self.caption)}</em>")
        self.children = [controls, self._notice, self.panels, footer, *below]
        n_panels = n_panels or len(self._state["panels"])
        self._still = Still(n_panels=n_panels, caption=self.caption, alt=self.panels.alt)
        self.add_class(self._still.live_class)
        self.update_controls()
        publish_plotly()
        display(self, exclude=["text/plain"])
        self._save_still(self._state)

    def update_controls(self) -> None:
        """Disable every control that would do nothing now."""
        is_busy, idle = _activity().is_busy, [self.inputs.get(name) for name in self._idle_now]
        self._notice.value = _BUSY * is_busy
        for widget in _family(self):
            if widget.has_trait("disabled"):
                is_fixed = len(getattr(widget, "options", ())) == 1
                widget.disabled = is_busy or is_fixed or widget in idle

    def button(self, label: str, action: Callable[[], None]) -> ipywidgets.Widget:
        """A press takes effect only after every move that was made before it.

        The browser holds back a control's moves until the kernel has taken its first, but sends a
        press at once. By the time that it echoes a message, it has sent those moves.
        """

        def press(_: Any) -> None:
            self._pressed.append(action)
            self.panels.view.send({})
            if not later(_PATIENCE_FOR_BROWSER_S, self._act):
                self._act()

        button = ipywidgets.Button(description=label, layout={"width": "6em", "flex": "none"})
        button.on_click(press)
        return button

    def refresh(self) -> None:
        """Draw the inputs' current values."""
        self._steps, self.error, self.is_stopped = None, None, False
        values = {name: widget.value for name, widget in self.inputs.items()}
        try:
            self._idle_now = self.idle(values)
            view = self.draw(**values)
        except Exception as error:
            view = self._failed(error)
        if isinstance(view, Iterator):
            self._steps, self.progress.value = view, 0
            later(_PAUSE_BEFORE_RUN_S, self._advance, view)
        else:
            self._show(view)
        self.update_controls()
        self.on_change()

    def run(self, until: Callable[[], bool] = lambda: False) -> None:
        """Take the remaining steps now."""
        with self._interruptible():
            while self.is_running and not until():
                self._step()

    def stop(self) -> None:
        if self.is_running:
            self._steps, self.is_stopped = None, True
            self._show(self.stopped())
            self.on_change()

    def _act(self) -> None:
        while self._pressed:
            self._pressed.pop(0)()

    def _advance(self, steps: Iterator[tuple[float, Any]]) -> None:
        if steps is not self._steps:
            return
        if is_free := not (_activity().is_busy or self._pressed):
            with self._interruptible():
                self._step()
        later(_PAUSE_BETWEEN_STEPS_S if is_free else _PAUSE_BEFORE_RUN_S, self._advance, steps)

    @contextmanager
    def _interruptible(self) -> Iterator[None]:
        """An interrupt stops the run, and is no error."""
        try:
            _activity().is_in_step = True
            yield
        except KeyboardInterrupt:
            self.stop()
        finally:
            _activity().is_in_step = False

    def _step(self) -> None:
        steps, view = self._steps, None
        try:
            share, view = next(steps or iter(()))
        except Exception as error:
            if steps is self._steps:  # with subshells, a move can come in the middle of a step
                self._steps = None
                if not isinstance(error, StopIteration):
                    self._show(self._failed(error))
                self.on_change()
            return
        if view is not None:
            self.progress.value = share
            self._show(view)

    def _show(self, view: Any) -> None:
        self._state = plain_view(view)
        self.panels.view.value = json.dumps(self._state)
        later(_QUIET_BEFORE_STILL_S, self._save_still, self._state)

    def _failed(self, error: Exception) -> str:
        # An exception in a callback goes to a hidden log and would leave a stale figure.
        self.error = error
        return f"This setting could not be drawn. {type(error).__name__}: {in_words(str(error))}"

    def _save_still(self, state: dict[str, Any]) -> None:
        if self._still is not None and state is self._state:
            moved = (w for w in self.inputs.values() if hasattr(w, "label"))
            self._still.publish(state, "; ".join(f"{w.tooltip}: {w.label}" for w in moved))


def _family(widget: ipywidgets.Widget) -> Iterator[ipywidgets.Widget]:
    yield widget
    for child in getattr(widget, "children", ()):
        yield from _family(child)
