"""Figures with controls: precomputed on the site, recomputed on each move in JupyterLab."""

from ccrnoma.widgets.controls import Slider, explore

__all__ = ["Slider", "explore"]
