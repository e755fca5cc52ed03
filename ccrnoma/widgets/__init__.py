"""Figures with controls: precomputed on the site, recomputed on each move in JupyterLab."""

from ccrnoma.widgets.controls import Slider, explore
from ccrnoma.widgets.labs import live_drop, live_sweep

__all__ = ["Slider", "explore", "live_drop", "live_sweep"]
