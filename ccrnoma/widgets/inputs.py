"""The ipywidgets that stand for a figure's controls. Each has a ``value``."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import ipywidgets

from ccrnoma.figures.output import inline_html
from ccrnoma.widgets.slider import Slider


def for_slider(slider: Slider) -> ipywidgets.Widget:
    kind = ipywidgets.Dropdown if slider.is_choice else ipywidgets.SelectionSlider
    options = list(zip(slider.texts, slider.values, strict=True))
    return kind(options=options, index=slider.start, **_labelled(slider.label))


def text_box(label: str, value: str) -> ipywidgets.Widget:
    """Its value changes on Enter, or when the cursor leaves it."""
    return ipywidgets.Text(value, continuous_update=False, **_labelled(label))


class Ticks(ipywidgets.Box, ipywidgets.ValueWidget):
    """A row of check boxes, whose ``value`` is the names of those that are ticked."""

    def __init__(self, title: str, labels: Mapping[str, str], ticked: Collection[str]) -> None:
        self.boxes = {
            name: ipywidgets.Checkbox(name in ticked, indent=False, **_labelled(label))
            for name, label in labels.items()
        }
        super().__init__([ipywidgets.Label(title), *self.boxes.values()], value=self._ticked())
        self.add_class("ccr-ticks")
        for box in self.boxes.values():
            box.observe(lambda _: setattr(self, "value", self._ticked()), names="value")
        self.observe(self._tick, names="value")

    def _ticked(self) -> tuple[str, ...]:
        return tuple(name for name, box in self.boxes.items() if box.value)

    def _tick(self, change: Any) -> None:
        for name, box in self.boxes.items():
            box.value = name in change.new


def grid(widgets: Iterable[ipywidgets.Widget]) -> ipywidgets.Widget:
    return ipywidgets.GridBox(list(widgets)).add_class("ccr-inputs")


def folded(title: str, *widgets: ipywidgets.Widget) -> ipywidgets.Widget:
    return ipywidgets.Accordion([ipywidgets.VBox(widgets)], titles=[title])


def arranged(
    widgets: Mapping[str, ipywidgets.Widget], folds: Mapping[str, str], *buttons: ipywidgets.Widget
) -> ipywidgets.Widget:
    """A figure's controls. ``folds`` gives, by name, the title of a closed group to put one in."""
    groups: dict[str, list[ipywidgets.Widget]] = {"": []}
    for name, widget in widgets.items():
        groups.setdefault(folds.get(name, ""), []).append(widget)
    parts = [folded(title, grid(own)) if title else grid(own) for title, own in groups.items()]
    return ipywidgets.Box([*parts, *buttons]).add_class("ccr-live-controls")


def _labelled(label: str) -> dict[str, Any]:
    # ipywidgets strips <sub> from a description, but lets a span through.
    markup = re.sub(r"<sub>(.*?)</sub>", r'<span class="ccr-sub">\1</span>', inline_html(label))
    tooltip = label.replace("_{", " ").replace("}", "")
    return {"description": markup, "description_allow_html": True, "tooltip": tooltip}
