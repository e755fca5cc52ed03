"""Read and write channels and solutions. Nothing in a file is ever executed."""

from ccrnoma.files.drops import load_channels, load_drops, save_channels
from ccrnoma.files.solutions import load_solution, save_solution

__all__ = ["load_channels", "load_drops", "load_solution", "save_channels", "save_solution"]
