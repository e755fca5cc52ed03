"""Figures with controls: precomputed on the site, recomputed on each move in JupyterLab."""

from ccrnoma.widgets.controls import Slider, explore
from ccrnoma.widgets.labs import live_drop, live_sweep
from ccrnoma.widgets.live_study import LiveStudy

__all__ = ["LiveStudy", "Slider", "explore", "live_drop", "live_sweep"]
