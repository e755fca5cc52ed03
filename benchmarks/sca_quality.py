"""Record each heuristic's share of the optimum, drop by drop: python -m benchmarks.sca_quality"""

import pandas as pd
from tqdm import tqdm

from ccrnoma import Scenario
from ccrnoma_book.sca_quality import QUALITY_TABLE, SCHEMES, measure

SETTINGS = [(preset, floor) for preset in ("table-1", "weak-direct") for floor in (1, 32)]
# The tuned variant was developed on seeds below 100, so the second set is a fair test.
SEEDS = [*range(50), *range(1000, 1050)]


def main() -> None:
    tables = {
        (preset, floor): measure(
            Scenario.preset(preset, min_rate=floor), tqdm(SEEDS, desc=f"{preset}, floor {floor}")
        )
        for preset, floor in SETTINGS
    }
    table = pd.concat(tables, names=["preset", "min_rate"]).reset_index(["preset", "min_rate"])
    table = table[["preset", "min_rate", "seed", "optimum", *SCHEMES]]
    table.round(6).to_csv(QUALITY_TABLE, index=False)


if __name__ == "__main__":
    main()
