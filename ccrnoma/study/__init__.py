"""Sweep settings over schemes and drops, summarise the results and export them."""

from ccrnoma.study.export import save_table
from ccrnoma.study.running import run_study
from ccrnoma.study.scoring import score_allocations
from ccrnoma.study.stored_rows import load_store
from ccrnoma.study.summaries import paired_gains, summarize

__all__ = [
    "load_store",
    "paired_gains",
    "run_study",
    "save_table",
    "score_allocations",
    "summarize",
]
