"""A search over the paper's open readings for those that come nearest its four quoted gains."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from ccrnoma.baselines import PAIRINGS
from ccrnoma.model import checks
from ccrnoma.model.scenario import Scenario
from ccrnoma.study import run_study, summarize
from ccrnoma.study.versions import versions
from ccrnoma_book import RECORDED
from ccrnoma_book.claims import paper, records
from ccrnoma_book.claims.evidence import SCHEMES, quoted_gains

TABLE = RECORDED / "readings.csv"
SEEDS = (2**32 - 1, 2**32)  # of the two rounds; any lower seed gives fresh drops
LEAST_FEASIBLE_SHARE = 0.25  # below it a gain rests on too few drops to be ranked
# Leaving out the drops that no scheme serves changes no gain, so it is no further reading.
UNSOLVED = ("zero", "common")
OPTIONS = {"gap": 1e-3, "max_nodes": 30}


def _each(setting: str, *values: Any) -> dict[str, dict[str, Any]]:
    return {str(value): {setting: value} for value in values}


# For each open point, its readings by label, the default first. Noise over the band only
# raises every SNR, so it shares an axis with the loss on all links.
AXES: dict[str, dict[str, dict[str, Any]]] = {
    "direct": _each("direct_loss_db", 0, 10, 20, 30, 40) | {"blocked": {"direct_blocked": True}},
    "all_links": _each("extra_loss_db", 0, 10, 20, 30) | {"band-noise": {"noise_per": "band"}},
    "placement": _each("user_placement", "radius", "area"),
    "shadowing": _each("shadowing_db", 0, 8),
    "antennas": _each("feeder_antennas", "primary", "both"),
    "relay_alone": {"no": {"relay_alone": False}, "yes": {"relay_alone": True}},
    "floor": _each("min_rate_basis", "sum", "band"),
}
READING = [*AXES, "pairing", "unsolved"]
GAINS = dict(zip(("pu_1", "pu_2", "su_1", "su_2"), paper.GAINS, strict=True))


def scenario(reading: Mapping[Any, Any]) -> Scenario:
    """The physics of a reading, or of a row of the table."""
    chosen = (options[reading[axis]] for axis, options in AXES.items())
    return Scenario(**{name: value for settings in chosen for name, value in settings.items()})


def miss(gains: Any) -> Any:
    """How far four gains, in the order of ``GAINS``, are from the paper's.

    A gain g is a ratio 1 + g of throughputs. The miss is the root mean square of the logarithms
    of our ratios over the paper's, as a factor less 1: at 0.1 a typical ratio is 10% off.
    """
    quoted = np.array(list(paper.GAINS.values()))
    with np.errstate(divide="ignore"):
        errors = np.log1p(np.asarray(gains, dtype=float)) - np.log1p(quoted)
    return np.expm1(np.sqrt(np.mean(errors**2, axis=-1)))


def measure(physics: Mapping[str, str], n_drops: int, seed: int) -> Iterator[dict[str, Any]]:
    """One row for each reading of baseline 2 and of unsolved drops, from one set of solves."""
    schemes = {"exact": "exact", "no-sic": "no-sic"} | dict.fromkeys(PAIRINGS, "random-pairing")
    common: dict[str, Any] = {"seed": seed, "n_jobs": 1, "progress": False}
    solved = run_study(
        scenario(physics).replace(normalized_distance=paper.FIG3_DISTANCE),
        schemes=schemes,
        options={s: OPTIONS | ({"pairing": s} if s in PAIRINGS else {}) for s in schemes},
        n_drops=n_drops,
        **common,
    )
    users = run_study(
        scenario(physics).replace(normalized_distance=paper.FIG4_DISTANCE),
        sweep={("n_pus", "n_sus"): [2, 4]},
        schemes=["exact"],
        options={"exact": OPTIONS},
        n_drops=max(n_drops // 2, 1),
        **common,
    )
    solved.attrs = users.attrs = {}  # pandas would copy them at every step
    infeasible = solved["drop_infeasible"].mean()
    for unsolved in UNSOLVED:
        few, many = summarize(users, metrics="rate_per_user", unsolved=unsolved)["mean"]
        for pairing in PAIRINGS:
            rows = solved[solved["scheme"].isin(["exact", "no-sic", pairing])]
            rows = rows.assign(scheme=rows["scheme"].replace(pairing, "random-pairing"))
            found = quoted_gains(rows, unsolved)
            gains = {name: found[key].value for name, key in GAINS.items()}
            ranked = 1 - infeasible >= LEAST_FEASIBLE_SHARE
            yield {**physics, "pairing": pairing, "unsolved": unsolved, **gains} | {
                "miss": miss(list(gains.values())) if ranked else np.nan,
                "infeasible": infeasible,
                "fig4_change": many / few - 1 if ranked and few > 0 else np.nan,
            }


def search(
    axes: Mapping[str, Any] = AXES, n_drops: tuple[int, int] = (24, 200), n_finalists: int = 60
) -> pd.DataFrame:
    """Every combination on a few drops, then the nearest physics again on many others."""
    labels = itertools.product(*axes.values())
    candidates: list[Any] = [dict(zip(axes, chosen, strict=True)) for chosen in labels]
    rounds = []
    for number, (drops, seed) in enumerate(zip(n_drops, SEEDS, strict=True), start=1):
        bar = tqdm(candidates, desc=f"Round {number}", mininterval=5)
        rows = pd.DataFrame(row for physics in bar for row in measure(physics, drops, seed))
        rounds.append(rows.assign(round=number))
        ranked = rows.dropna(subset="miss").sort_values("miss", kind="stable")
        candidates = ranked[list(axes)].drop_duplicates().head(n_finalists).to_dict("records")
    table = pd.concat(rounds, ignore_index=True)
    table.attrs = {"n_drops": list(n_drops), "options": OPTIONS, "versions": versions()}
    return table


def nearest(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """The last round's best rows, each with other physics."""
    last = table[table["round"] == table["round"].max()].dropna(subset="miss")
    return last.sort_values("miss", kind="stable").drop_duplicates(list(AXES)).head(count)


def rerun(
    reading: Mapping[Any, Any],
    *,
    n_drops: int,
    seed: int,
    sweep: Mapping[Any, Any] | None = None,
    schemes: Sequence[str] = SCHEMES,
) -> pd.DataFrame:
    """A study of one reading at the usual accuracy, on drops that the search never saw."""
    return run_study(
        scenario(reading).replace(normalized_distance=paper.FIG3_DISTANCE),
        sweep=sweep,
        schemes=schemes,
        options={s: {"pairing": reading["pairing"]} for s in schemes if s == "random-pairing"},
        n_drops=n_drops,
        seed=checks.integer("seed", seed, 0, min(SEEDS) - 1),
        n_jobs=1,
        progress=False,
    )


def save(table: pd.DataFrame, path: Path = TABLE) -> None:
    records.save(table, path, "readings", decimals=3)


def load(path: Path = TABLE) -> pd.DataFrame:
    return records.load(path, dtype=dict.fromkeys(READING, str))
