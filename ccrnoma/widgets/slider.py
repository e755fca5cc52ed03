"""One description of a control, for the site and for JupyterLab."""

import html
import json
import uuid
from collections.abc import Callable, Iterable
from typing import Any

from ccrnoma.figures import output


class Slider:
    """A control that steps through ``values``. Words and booleans become radio buttons.

    Args:
        name: The keyword that the drawing function receives.
        label: What the reader sees.
        values: The positions, in order.
        value: Where it starts: the first position by default, else the nearest.
        text: How a value is written, such as ``"{:g} dB"``; or a function that writes it.
        fold: In JupyterLab, the title of a closed group that holds it. By default it is in view.
    """

    def __init__(
        self,
        name: str,
        label: str,
        values: Iterable[Any],
        *,
        value: Any = None,
        text: str | Callable[[Any], str] = "",
        fold: str = "",
    ) -> None:
        self.name, self.label, self.fold = name, label, fold
        self.values = [item.item() if hasattr(item, "item") else item for item in values]
        if not self.values:
            raise ValueError(f"values of slider {name!r} is empty: give at least one")
        self.is_choice = all(isinstance(item, str | bool) for item in self.values)
        write = text if callable(text) else (text or ("{}" if self.is_choice else "{:g}")).format
        self.texts = [write(item) for item in self.values]
        if value is None or value in self.values:
            self.start = 0 if value is None else self.values.index(value)
        elif self.is_choice:
            raise ValueError(f"value of slider {name!r} must be in {self.values}, not {value!r}")
        else:
            self.start = min(range(len(self.values)), key=lambda i: abs(self.values[i] - value))

    def html(self) -> str:
        """The control as ``controls.js`` expects it."""
        label = output.inline_html(self.label)
        common = f'class="ccr-control" data-labels="{html.escape(json.dumps(self.texts))}"'
        name = html.escape(self.label.replace("_{", " ").replace("}", ""))
        if not self.is_choice:
            return (
                f'<div {common}>{label}<output></output><input type="range" aria-label="{name}" '
                f'min="0" max="{len(self.values) - 1}" value="{self.start}"></div>'
            )
        group = uuid.uuid4().hex
        buttons = "".join(
            f'<label><input type="radio" name="{group}" value="{i}"'
            f"{' checked' * (i == self.start)}> {output.inline_html(text)}</label>"
            for i, text in enumerate(self.texts)
        )
        span = f"<span>{label}</span>"
        return f'<div {common} role="radiogroup" aria-label="{name}">{span}{buttons}</div>'
