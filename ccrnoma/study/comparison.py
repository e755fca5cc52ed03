"""The study behind Figs. 3 and 4: quick schemes on every drop, slow ones on a sample of those."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ccrnoma.scenario import Scenario
from ccrnoma.study.running import run_study
from ccrnoma.study.summaries import paired_gains

SLOW_SCHEMES = ("sca", "sca-paper", "polyblock")
MAX_POLYBLOCK_SUBCARRIERS = 4


class Comparison:
    """Runs the study. Slow schemes get ``slow_points`` evenly spread values of the last swept key.

    Attributes:
        table: Every row computed.
        main: The quick schemes' rows; with no quick scheme, the slow ones'.
        sample: The slow schemes' rows and the reference's on the same drops; may be empty.
        reference: The scheme that others are measured against: ``"exact"`` if it ran.
    """

    def __init__(
        self,
        scenarios: Mapping[str, Scenario],
        *,
        sweep: Mapping[Any, Sequence[Any]],
        schemes: Sequence[str],
        n_drops: int,
        slow_points: int,
        slow_drops: int,
        pairing: str,
        **study: Any,
    ) -> None:
        widest = max(scenario.n_subcarriers for scenario in scenarios.values())
        if "polyblock" in schemes and widest > MAX_POLYBLOCK_SUBCARRIERS:
            raise ValueError(
                f"schemes: polyblock would take hours with {widest} subcarriers; set n_subcarriers "
                f"to at most {MAX_POLYBLOCK_SUBCARRIERS}, or use exact, which has the same optimum"
            )
        quick = [name for name in schemes if name not in SLOW_SCHEMES]
        slow = [name for name in schemes if name in SLOW_SCHEMES]
        self.reference = "exact" if "exact" in quick else (quick or slow)[0]
        run, tables = partial(run_study, scenarios, **study), []
        if quick:
            options = {"random-pairing": {"pairing": pairing}} if "random-pairing" in quick else {}
            tables.append(run(sweep=sweep, schemes=quick, n_drops=n_drops, options=options))
        if slow:
            *_, key = sweep
            thinned = {**sweep, key: _spread(sweep[key], slow_points)}
            tables.append(run(sweep=thinned, schemes=slow, n_drops=min(slow_drops, n_drops)))

        self.main, self.table = tables[0], pd.concat(tables, ignore_index=True)
        self.table.attrs = dict(self.main.attrs)
        self.sample = self.table.iloc[:0]
        if quick and slow:
            self.table.attrs["slow_study"] = tables[1].attrs["study"]
            drop = self.table.groupby([*self._point_columns(), "drop"], sort=False)["scheme"]
            compared = self.table["scheme"].isin([self.reference, *slow])
            self.sample = self.table[compared & (drop.transform("size") > len(quick))]
            proofs = self.table.groupby([*self._point_columns(), "drop"])["drop_infeasible"]
            self.table["drop_infeasible"] = proofs.transform("any")

    def change(self, *settings: str, metrics: Sequence[str], **reading: Any) -> pd.DataFrame:
        """The reference's paired gain from the least to the greatest value of tied settings.

        ``trend`` is ``rises`` or ``falls`` if the interval excludes zero and the change exceeds
        0.1%, and ``no clear change`` otherwise. Empty if the setting takes one value.
        """
        rows = self.main[self.main["scheme"] == self.reference]
        values = rows[settings[0]]
        if values.nunique() < 2:
            return pd.DataFrame()
        ends = values.map({values.min(): "least", values.max(): "greatest"})
        others = [name for name in self._point_columns() if name not in settings]
        gains = paired_gains(
            rows.assign(scheme=ends)[ends.notna()],
            scheme="greatest",
            metrics=metrics,
            by=others,
            **reading,
        )
        clear = (gains["low"] * gains["high"] > 0) & (gains["gain"].abs() > 1e-3)
        direction = np.where(gains["gain"] > 0, "rises", "falls")
        return gains.assign(trend=np.where(clear, direction, "no clear change"))

    def _point_columns(self) -> list[str]:
        return ["scenario", *self.main.attrs["study"]["swept"]]


def _spread(values: Sequence[Any], count: int) -> list[Any]:
    places = np.linspace(0, len(values) - 1, count) if count > 1 else [(len(values) - 1) / 2]
    return [sorted(values)[place] for place in sorted({round(float(p)) for p in places})]
