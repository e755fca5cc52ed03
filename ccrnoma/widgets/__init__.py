"""Figures with controls: precomputed on the site, recomputed on each move in JupyterLab."""

from ccrnoma.widgets.controls import explore
from ccrnoma.widgets.labs import live_drop, live_sweep
from ccrnoma.widgets.live_study import LiveStudy
from ccrnoma.widgets.slider import Slider

__all__ = ["LiveStudy", "Slider", "explore", "live_drop", "live_sweep"]
