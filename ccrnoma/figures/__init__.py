"""The book's figures: one theme, and output that suits the site, JupyterLab and papermill."""

from ccrnoma.figures.output import prose, show, table
from ccrnoma.figures.theme import escape, new_figure, scheme_style

__all__ = ["escape", "new_figure", "prose", "scheme_style", "show", "table"]
