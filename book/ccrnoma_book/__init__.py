"""What only the book needs: its example network, pictures, claims and recorded tables."""

from pathlib import Path

RECORDED = Path(__file__).with_name("recorded")  # written by the scripts in benchmarks/
