"""A still copy of a live figure, for a saved notebook that is opened with no kernel.

A notebook saves a widget only as a reference into its kernel. So ordinary outputs follow the
widget and are kept up to date, and a style sheet shows either the widget or them.
"""

from typing import Any

from IPython.display import display

from ccrnoma.figures.output import inline_html, still_bundles

_OUTPUT = ".jp-OutputArea-child"
_NOTHING = {"text/plain": ""}


class Still:
    """Publish it right after the widget, which must have the class ``live_class``."""

    def __init__(self, *, n_panels: int, caption: str, alt: str) -> None:
        # Outputs cannot be added once the cell has ended: these are the panels and their legend.
        self.n_slots, self.caption, self.alt = n_panels + 1, caption, alt
        self.live_class = f"ccr-live-{self.n_slots}"
        self._handles: list[Any] = []

    def publish(self, state: dict[str, Any], setting: str) -> None:
        """Show a plain view, or replace the one shown. ``setting`` says what the controls read."""
        bundles = still_bundles(state, self.alt)
        if len(bundles) > self.n_slots:
            return
        bundles += [_NOTHING] * (self.n_slots - len(bundles))
        texts = (
            state["note"],
            f"<em>{inline_html(self.caption)}</em>",
            inline_html(f"A still copy: run the notebook to move the controls. {setting}"),
        )
        footer = "".join(f"<p>{text}</p>" for text in texts if text)
        markup = f'<div class="ccr-still-{self.n_slots}">{footer}</div><style>{self._css()}</style>'
        bundles.append({"text/html": markup, "text/plain": self.caption})
        if not self._handles:
            self._handles = [display(bundle, raw=True, display_id=True) for bundle in bundles]
            return
        for handle, bundle in zip(self._handles, bundles, strict=True):
            handle.update(bundle, raw=True)

    def _css(self) -> str:
        is_live = f":has(> * > .{self.live_class})"
        copies = [_OUTPUT + is_live + " + *" * n for n in range(1, self.n_slots + 2)]
        has_copy = f":has({'+ * ' * (self.n_slots + 1)}> * > .ccr-still-{self.n_slots})"
        return f"{', '.join(copies)}, {_OUTPUT}{has_copy}:not({is_live}) {{ display: none; }}"
