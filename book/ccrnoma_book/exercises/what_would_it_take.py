"""The check of the exercise on readings of the paper."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ccrnoma_book.claims import evidence, paper
from ccrnoma_book.claims.rule import Estimate
from ccrnoma_book.exercises.verdicts import exercise, filled_in, require


@exercise
def unsolved_drops(gains_by_choice: Mapping[str, Any], solved: pd.DataFrame) -> str:
    lines = []
    for choice, gains in gains_by_choice.items():
        found, expected = filled_in(gains), evidence.quoted_gains(solved, choice)
        require(
            isinstance(found, Mapping)
            and all(isinstance(found.get(key), Estimate) for key in expected)
            and np.allclose([found[key] for key in expected], [*expected.values()], equal_nan=True),
            f"Those are not the gains of reading A with `unsolved={choice!r}`.",
        )
        lines.append(f"with `{choice}` {', '.join(expected[key].brief() for key in paper.GAINS)}")
    return f"The four gains are, {'; '.join(lines)}."
