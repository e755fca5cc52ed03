"""``run_study``: plan the work, reuse what is stored, compute the rest, build the table."""

import dataclasses
import hashlib
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from ccrnoma import _checks
from ccrnoma.channels import Channels
from ccrnoma.scenario import Scenario
from ccrnoma.study import chunks, points, versions
from ccrnoma.study.schemes import NUMBER_COLUMNS, TEXT_COLUMNS, Row, Scheme, resolve
from ccrnoma.study.store import Store

DEFAULT_DROPS = 100
SEEDS_PER_STUDY = 10**9
MAX_SEED = 2**32  # keeps every drop's seed within 64 bits
MAX_ROWS = 50_000_000
_PAPER_SIZE = 32 * (3 + 3)

SchemeLike = str | Callable[..., Any]


def run_study(
    scenario: Scenario | Mapping[str, Scenario] | None = None,
    *,
    sweep: Mapping[Any, Iterable[Any]] | None = None,
    schemes: Iterable[SchemeLike] | Mapping[str, SchemeLike] = (
        "exact",
        "no-sic",
        "random-pairing",
    ),
    n_drops: int | None = None,
    seed: int = 0,
    drops: Sequence[Channels] | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    store: str | os.PathLike[str] | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run schemes on the same drops at every point of a sweep.

    Args:
        scenario: The settings that are not swept; Table I by default. A dict of named scenarios
            runs each, and adds the column ``scenario``.
        sweep: Values by setting. Several keys make a grid. A tuple of settings moves together:
            ``{("n_pus", "n_sus"): [1, 2, 4]}``, or with a tuple of values at each step.
        schemes: Any of ``"exact"``, ``"sca"``, ``"sca-paper"``, ``"polyblock"``, ``"no-sic"``,
            ``"random-pairing"``, ``"direct-only"``, and functions from a ``Problem`` to an
            ``Allocation`` (or None). A function with a parameter ``seed`` gets the drop's.
            A dict gives each scheme a label.
        n_drops: Drops at each point: 100 by default, or all of ``drops``.
        seed: Drop d has the seed ``seed * 10**9 + d``, so studies of two seeds share no drop.
        drops: Your own channels, in place of random ones. The scenario then gives only budgets,
            floors, weights and ``relay_alone``.
        options: Keywords of ``solve`` by scheme, such as ``{"no-sic": {"max_nodes": 1000}}``.
        store: A folder that keeps finished work, so that a rerun computes only what is missing.
        n_jobs: Worker processes; by default all cores, or what ``joblib.parallel_config`` says.
        progress: Whether to show a progress bar.

    Returns:
        One row per point, drop and scheme. Only ``time_s`` depends on how the study was run.
        ``attrs["study"]`` holds the settings, seed and versions.

    Raises:
        ValueError: A bad setting, scheme or option. Nothing has been computed yet.
    """
    scenarios = points.named_scenarios(scenario)
    if drops is not None:
        scenarios = points.sized_for(drops, scenarios)
    grid = points.grid(scenarios, sweep)
    if drops is not None:
        points.check_own_drops(drops, grid)
    if n_drops is None:
        n_drops = DEFAULT_DROPS if drops is None else len(drops)
    study = _Study(
        grid,
        resolve(schemes, options),
        _checks.integer("n_drops", n_drops, 1, MAX_ROWS if drops is None else len(drops)),
        _checks.integer("seed", seed, 0, MAX_SEED),
        drops,
    )
    workers, hidden = chunks.worker_count(n_jobs), not _checks.flag("progress", progress)
    _warn_about_code(study.schemes, storing=store is not None)
    if store is not None:
        study.open(Store(store))

    stored = int(study.done.sum())
    with tqdm(
        total=study.done.size, initial=stored, unit="solve", smoothing=0, disable=hidden
    ) as bar:
        if unfinished := [s for i, s in enumerate(study.schemes) if not study.done[..., i].all()]:
            with closing(chunks.run_all(study.missing_chunks(), unfinished, workers)) as results:
                for finished in results:
                    study.keep(finished)
                    bar.update(sum(map(len, finished.rows.values())))

    table = study.table()
    table.attrs["study"] = {
        "scenarios": {name: dataclasses.asdict(value) for name, value in scenarios.items()},
        "swept": [name for name in grid[0].labels if name != "scenario"],
        "schemes": {scheme.label: scheme.describe() for scheme in study.schemes},
        "n_drops": study.n_drops,
        "seed": study.seed,
        "own_drops_sha256": _digest(*(d.encode() for d in study.digests)) if drops else None,
        "versions": dict(versions.versions()),
    }
    _warn_about_failures(table, study.unstored)
    return table


class _Study:
    """The result's columns, each shaped (points, drops, schemes), and which cells are filled."""

    def __init__(
        self,
        grid: list[points.Point],
        schemes: list[Scheme],
        n_drops: int,
        seed: int,
        drops: Sequence[Channels] | None,
    ) -> None:
        self.grid, self.schemes, self.drops = grid, schemes, drops
        self.n_drops, self.seed = n_drops, seed
        shape = len(grid), n_drops, len(schemes)
        if len(grid) * n_drops * len(schemes) > MAX_ROWS:
            raise ValueError(
                f"sweep, n_drops and schemes make over {MAX_ROWS:,} rows: ask for fewer"
            )
        self.done = np.zeros(shape, dtype=np.bool_)
        self.columns: dict[str, Any] = {
            name: np.empty(shape, dtype=object) for name in TEXT_COLUMNS
        }
        self.columns |= {name: np.empty(shape) for name in NUMBER_COLUMNS}
        self.store: Store | None = None
        self.unstored = ""
        self.digests: list[str] = []
        if drops is None:
            self.sizes = np.array([[_size(point.scenario)] for point in grid])
        else:
            self.sizes = np.array([[_size(drops[d]) for d in range(n_drops)]])
            self.digests = [_channels_digest(drops[d]) for d in range(n_drops)]
        self.sizes = np.broadcast_to(self.sizes, (*shape[:2], len(points.SIZES)))

    def open(self, store: Store) -> None:
        if versions.solving_code() is None:
            _warn("ccrnoma's source changed after import, so the store is not used: restart Python")
            return
        self.store = store
        for p, s in np.ndindex(len(self.grid), len(self.schemes)):
            for row in store.read(key) if (key := self._key(p, s)) else ():
                if row["drop"] < self.n_drops and row["channels"] == self._channels_id(row["drop"]):
                    self._fill(p, s, row)

    def missing_chunks(self) -> Iterator[chunks.Chunk]:
        for p, point in enumerate(self.grid):
            n, k, j = self.sizes[p].max(axis=0).tolist()
            # Schemes that lack the same drops share a chunk, so each drop is drawn once.
            sharing: dict[tuple[int, ...], dict[int, Scheme]] = {}
            for s, scheme in enumerate(self.schemes):
                length = max(1, scheme.chunk_drops // max(1, n * (k + j) // _PAPER_SIZE))
                missing = np.flatnonzero(~self.done[p, :, s]).tolist()
                for start in range(0, len(missing), length):
                    sharing.setdefault(tuple(missing[start : start + length]), {})[s] = scheme
            for numbers, schemes in sharing.items():
                yield chunks.Chunk(p, point, schemes, [self._drop(d) for d in numbers])

    def keep(self, finished: chunks.Finished) -> None:
        p = finished.point_index
        for s, rows in finished.rows.items():
            for row in rows:
                self._fill(p, s, row)
            if self.store is None or (key := self._key(p, s)) is None:
                continue
            if finished.code != key["code"]:
                self.unstored = "some results were not stored: a worker's code differs from yours"
            # An exception may be passing, such as a lack of memory, so it is tried again.
            elif rows := [row for row in rows if row["status"] != "error"]:
                try:
                    self.store.write(
                        key, [r | {"channels": self._channels_id(r["drop"])} for r in rows]
                    )
                except OSError as error:
                    self.unstored = f"some results were not stored: {error}"

    def table(self) -> pd.DataFrame:
        def spread(values: Any) -> Any:
            return np.broadcast_to(values, self.done.shape).flatten()

        labels = pd.DataFrame([point.labels for point in self.grid])
        drop = np.arange(self.n_drops)[:, None]
        proofs = self.columns["status"][..., [s.proves_drops_infeasible for s in self.schemes]]
        columns = {name: spread(labels[name].to_numpy()[:, None, None]) for name in labels} | {
            "drop": spread(drop),
            "seed": spread(self.seed * SEEDS_PER_STUDY + drop),
            "scheme": spread(np.array([scheme.label for scheme in self.schemes], dtype=object)),
            **{name: self.columns[name].ravel() for name in ("status", *NUMBER_COLUMNS)},
            "drop_infeasible": spread((proofs == "infeasible").any(axis=2, keepdims=True)),
            **{name: spread(self.sizes[..., [i]]) for i, name in enumerate(points.SIZES)},
            "message": self.columns["message"].ravel(),
        }
        return pd.DataFrame(columns, copy=False)

    def _key(self, p: int, s: int) -> dict[str, Any] | None:
        scheme = self.schemes[s]
        if scheme.code is not None and scheme.code.fingerprint is None:
            return None
        return {
            "scenario": dataclasses.asdict(self.grid[p].scenario),
            "scheme": scheme.describe(),
            "seed": self.seed,
            "first_channels": self._channels_id(0),
            "code": versions.versions(),
        }

    def _drop(self, d: int) -> chunks.Drop:
        channels = None if self.drops is None else self.drops[d]
        return chunks.Drop(d, self.seed * SEEDS_PER_STUDY + d, channels)

    def _channels_id(self, d: int) -> str | None:
        return self.digests[d] if self.digests else None

    def _fill(self, p: int, s: int, row: Row) -> None:
        cell = p, row["drop"], s
        for name in TEXT_COLUMNS:
            self.columns[name][cell] = sys.intern(row[name])
        for name in NUMBER_COLUMNS:
            self.columns[name][cell] = row.get(name)  # None becomes NaN
        self.done[cell] = True


def _size(source: Scenario | Channels) -> list[int]:
    return [getattr(source, name) for name in points.SIZES]


def _channels_digest(channels: Channels) -> str:
    gains = [getattr(channels, link.name) for link in dataclasses.fields(channels)]
    return _digest(repr(_size(channels)).encode(), *(array.tobytes() for array in gains))


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()


def _warn_about_code(schemes: list[Scheme], *, storing: bool) -> None:
    for scheme in schemes:
        if scheme.code is not None and scheme.code.holds_generator:
            _warn(
                f"scheme {scheme.label!r} keeps a random generator between drops, so its results "
                "depend on the number of workers and are never stored: give it a parameter "
                "seed, and make the generator from that"
            )
        elif scheme.code is not None and scheme.code.doubt and storing:
            _warn(
                f"scheme {scheme.label!r} is recomputed on every run: it {scheme.code.doubt}, "
                "so a change could go unnoticed"
            )


def _warn_about_failures(table: pd.DataFrame, unstored: str) -> None:
    if unstored:
        _warn(unstored)
    failed = table.loc[table["status"].isin(["error", "violation"]), ["scheme", "message"]]
    for label, messages in failed.groupby("scheme", sort=False)["message"]:
        _warn(
            f"scheme {label!r} failed on {len(messages)} drops, which have the status 'error' "
            f"or 'violation'. The first: {messages.iloc[0]}"
        )


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)
