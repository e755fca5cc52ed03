"""Regenerate the table behind "What would it take?". It takes some minutes on one core."""

import argparse
from pathlib import Path

from ccrnoma_book.claims import readings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--output", type=Path, default=readings.TABLE, help="by default the table the book reads"
    )
    output = parser.parse_args().output
    if output.is_dir() or not output.parent.is_dir():
        parser.error(f"--output must name a file in a folder that exists, not {output}")
    table = readings.search()
    readings.save(table, output)
    print(readings.nearest(table, 5).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
