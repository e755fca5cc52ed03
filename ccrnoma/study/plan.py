"""A study as a grid of cells to fill: ``run_study`` fills them at once, a widget in rounds."""

import dataclasses
import hashlib
import heapq
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd

from ccrnoma import _checks
from ccrnoma._checks import Bools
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


class Study:
    """The result's columns, each shaped (points, drops, schemes), and which cells are filled."""

    def __init__(
        self,
        scenario: Any,
        *,
        sweep: Any,
        schemes: Any,
        n_drops: int | None,
        seed: int,
        drops: Sequence[Channels] | None = None,
        options: Any = None,
        sample: Any = None,
        store: Any = None,
    ) -> None:
        """The arguments are those of ``run_study``."""
        self.scenarios, self.drops = points.named_scenarios(scenario), drops
        if drops is not None:
            self.scenarios = points.sized_for(drops, self.scenarios)
        self.grid = grid = points.grid(self.scenarios, sweep)
        if drops is not None:
            points.check_own_drops(drops, grid)
        self.schemes = schemes = resolve(schemes, options)
        if n_drops is None:
            n_drops = DEFAULT_DROPS if drops is None else len(drops)
        most_drops = MAX_ROWS if drops is None else len(drops)
        self.n_drops = n_drops = _checks.integer("n_drops", n_drops, 1, most_drops)
        self.seed = _checks.integer("seed", seed, 0, MAX_SEED)
        shape = len(grid), n_drops, len(schemes)
        if len(grid) * n_drops * len(schemes) > MAX_ROWS:
            raise ValueError(
                f"sweep, n_drops and schemes make over {MAX_ROWS:,} rows: ask for fewer"
            )
        self.done = np.zeros(shape, dtype=np.bool_)
        self.wanted = np.ones(shape, dtype=np.bool_)
        self.sample = self._thin(sample or {}, sweep)
        self.columns: dict[str, Any] = {
            name: np.empty(shape, dtype=object) for name in TEXT_COLUMNS
        }
        self.columns |= {name: np.empty(shape) for name in NUMBER_COLUMNS}
        self.store = None if store is None else Store(store)
        self.unstored = ""
        self.digests: list[str] = []
        if drops is None:
            self.sizes = np.array([[_size(point.scenario)] for point in grid])
        else:
            self.sizes = np.array([[_size(drops[d]) for d in range(n_drops)]])
            self.digests = [_channels_digest(drops[d]) for d in range(n_drops)]
        self.sizes = np.broadcast_to(self.sizes, (*shape[:2], len(points.SIZES)))
        if self.store is not None:
            self._read(self.store)

    def compute(self, cells: Bools, workers: int) -> Iterator[int]:
        """Fill these cells; after each chunk, yield how many solves it held."""
        missing = cells & ~self.done
        if unfinished := [s for i, s in enumerate(self.schemes) if missing[..., i].any()]:
            with closing(chunks.run_all(self._chunks(missing), unfinished, workers)) as results:
                for finished in results:
                    self._keep(finished)
                    yield sum(map(len, finished.rows.values()))

    def adopt(self, earlier: "Study") -> None:
        """Take over what an earlier study of the same random drops has for built-in schemes."""
        shared = slice(min(self.n_drops, earlier.n_drops))
        places = {key: cell for cell, key in earlier._built_in_cells()}
        for (p, s), key in self._built_in_cells():
            if key in places and self.store is None:  # a store does this, and must miss nothing
                old_p, old_s = places[key]
                self.done[p, shared, s] = earlier.done[old_p, shared, old_s]
                for name, column in self.columns.items():
                    column[p, shared, s] = earlier.columns[name][old_p, shared, old_s]

    def table(self, cells: Bools) -> pd.DataFrame:
        """The rows of these cells, which must be filled."""
        is_whole = cells.all()

        def spread(values: Any) -> Any:
            return np.broadcast_to(values, cells.shape)[cells]

        def results(name: str) -> Any:
            return self.columns[name].ravel() if is_whole else self.columns[name][cells]

        labels = pd.DataFrame([point.labels for point in self.grid])
        drop = np.arange(self.n_drops)[:, None]
        proofs = cells & [scheme.proves_drops_infeasible for scheme in self.schemes]
        proofs[proofs.nonzero()] = self.columns["status"][proofs] == "infeasible"
        columns = {name: spread(labels[name].to_numpy()[:, None, None]) for name in labels} | {
            "drop": spread(drop),
            "seed": spread(self.seed * SEEDS_PER_STUDY + drop),
            "scheme": spread(np.array([scheme.label for scheme in self.schemes], dtype=object)),
            **{name: results(name) for name in ("status", *NUMBER_COLUMNS)},
            "drop_infeasible": spread(proofs.any(axis=2, keepdims=True)),
            **{name: spread(self.sizes[..., [i]]) for i, name in enumerate(points.SIZES)},
            "message": results("message"),
        }
        table = pd.DataFrame(columns, copy=False)
        table.attrs["study"] = {
            "scenarios": {name: dataclasses.asdict(s) for name, s in self.scenarios.items()},
            "swept": [name for name in labels if name != "scenario"],
            "schemes": {scheme.label: scheme.describe() for scheme in self.schemes},
            "n_drops": int(cells.any(axis=(0, 2)).sum()),
            "seed": self.seed,
            "own_drops_sha256": _digest(*map(str.encode, self.digests)) if self.digests else None,
            "versions": dict(versions.versions()),
            **({"sample": self.sample} if self.sample else {}),
        }
        return table

    def cautions(self) -> Iterator[str]:
        """What a user should know of their own schemes before they run."""
        for scheme in self.schemes:
            if scheme.code is not None and scheme.code.holds_generator:
                yield (
                    f"scheme {scheme.label!r} keeps a random generator between drops, so its "
                    "results depend on the number of workers and are never stored: give it a "
                    "parameter seed, and make the generator from that"
                )
            elif scheme.code is not None and scheme.code.doubt and self.store:
                yield (
                    f"scheme {scheme.label!r} is recomputed on every run: it {scheme.code.doubt}, "
                    "so a change could go unnoticed"
                )

    def failures(self, table: pd.DataFrame) -> Iterator[str]:
        """What went wrong while this table was computed."""
        if self.unstored:
            yield self.unstored
        failed = table.loc[table["status"].isin(["error", "violation"]), ["scheme", "message"]]
        for label, messages in failed.groupby("scheme", sort=False)["message"]:
            yield (
                f"scheme {label!r} failed on {len(messages)} drops, which have the status 'error' "
                f"or 'violation'. The first: {messages.iloc[0]}"
            )

    def _built_in_cells(self) -> Iterator[tuple[tuple[int, int], Any]]:
        for p, s in np.ndindex(len(self.grid), len(self.schemes)):
            if self.schemes[s].code is None:
                yield (p, s), (self.grid[p].scenario, repr(self.schemes[s].options), self.seed)

    def _thin(self, sample: Any, sweep: Any) -> dict[str, dict[str, int]]:
        """Check ``sample``, and want no cell outside it."""
        if not isinstance(sample, Mapping) or not all(
            isinstance(size, Mapping) for size in sample.values()
        ):
            raise ValueError(
                f"sample must be a dict by scheme, such as {{'sca': {{'n_drops': 16}}}}, "
                f"not {sample!r}"
            )
        labels, sizes = [scheme.label for scheme in self.schemes], {}
        _checks.known("scheme in sample", sample, labels)
        for label, given in sample.items():
            _checks.known(f"size in sample[{label!r}]", given, ("n_points", "n_drops"))
            size = {n: _checks.integer(f"sample[{label!r}]: {n}", given[n], 1) for n in given}
            cells = self.wanted[..., labels.index(label)]
            cells[:, size.get("n_drops", self.n_drops) :] = False
            cells[~points.spread(self.grid, sweep, size.get("n_points", len(self.grid)))] = False
            sizes[label] = size
        return sizes

    def _read(self, store: Store) -> None:
        if versions.solving_code() is None:
            self.store = None
            self.unstored = (
                "ccrnoma's source changed after import, so the store is not used: restart Python"
            )
            return
        for p, s in np.ndindex(len(self.grid), len(self.schemes)):
            for row in store.read(key) if (key := self._key(p, s)) else ():
                if row["drop"] < self.n_drops and row["channels"] == self._channels_id(row["drop"]):
                    self._fill(p, s, row)

    def _chunks(self, missing: Bools) -> Iterator[chunks.Chunk]:
        """In order of their drops, whose random draws a worker can then use at several points."""
        by_point = (self._chunks_at(p, missing[p]) for p in range(len(self.grid)))
        return heapq.merge(*by_point, key=lambda chunk: chunk.drops[0].number)

    def _chunks_at(self, p: int, missing: Bools) -> Iterator[chunks.Chunk]:
        n, k, j = self.sizes[p].max(axis=0).tolist()
        # Schemes that lack the same drops share a chunk, so each drop is drawn once.
        sharing: dict[tuple[int, ...], dict[int, Scheme]] = {}
        for s, scheme in enumerate(self.schemes):
            length = max(1, scheme.chunk_drops // max(1, n * (k + j) // _PAPER_SIZE))
            lacking = np.flatnonzero(missing[:, s]).tolist()
            for start in range(0, len(lacking), length):
                sharing.setdefault(tuple(lacking[start : start + length]), {})[s] = scheme
        for numbers, schemes in sorted(sharing.items()):
            drops = [self._drop(d) for d in numbers]
            yield chunks.Chunk(p, self.grid[p], schemes, drops, is_stored=self.store is not None)

    def _keep(self, finished: chunks.Finished) -> None:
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
