"""A study as a grid of cells to fill: ``run_study`` fills them at once, a widget in rounds."""

import hashlib
import heapq
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any

import joblib
import numpy as np
import pandas as pd

from ccrnoma.model import checks
from ccrnoma.model.channels import LINKS, Channels
from ccrnoma.model.checks import Bools
from ccrnoma.model.scenario import SETTINGS, fields_of
from ccrnoma.study import chunks, idle, points, versions, workers
from ccrnoma.study.columns import NUMBER_COLUMNS, TEXT_COLUMNS
from ccrnoma.study.drops import Drop, checked_model, problem_on, scenarios_for
from ccrnoma.study.metrics import Metrics
from ccrnoma.study.results import Results
from ccrnoma.study.schemes import Scheme, by_scheme, resolve
from ccrnoma.study.store import Store
from ccrnoma.study.user_code import UserCode

DEFAULT_DROPS = 100
SEEDS_PER_STUDY = 10**9
MAX_SEED = 2**32  # keeps every drop's seed within 64 bits
MAX_ROWS = 50_000_000
TAKEN_NAMES = (
    *(*SETTINGS, *NUMBER_COLUMNS, *TEXT_COLUMNS, "scenario", "changed_settings"),
    *("drop", "seed", "scheme", "drop_infeasible", "channels", "arrays"),
)
_PAPER_SIZE = 32 * (3 + 3)


class Study:
    """What to compute in each cell of (points, drops, schemes), and the results so far."""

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
        metrics: Any = (),
        channels: Any = None,
        keep: Any = None,
        store: Any = None,
        version: Any = None,
    ) -> None:
        """The arguments are those of ``run_study``."""
        if drops is not None and channels is not None:
            raise ValueError("give drops or channels, not both")
        self.scenarios, self.drops = points.named_scenarios(scenario), drops
        if drops is not None:
            self.scenarios = scenarios_for(drops, self.scenarios, sweep)
        self.grid = grid = points.grid(self.scenarios, sweep)
        self.swept = [name for name in grid[0].labels if name != "scenario"]
        at_points = [point.scenario for point in grid]
        for name, reason in idle.reasons(at_points).items():
            if name in fields_of(self.swept):
                raise ValueError(f"sweep: {name} has no effect at any point, since {reason}")
        self.schemes = schemes = resolve(schemes, options)
        if n_drops is None:
            n_drops = DEFAULT_DROPS if drops is None else len(drops)
        most_drops = MAX_ROWS if drops is None else len(drops)
        self.n_drops = n_drops = checks.integer("n_drops", n_drops, 1, most_drops)
        self.seed = checks.integer("seed", seed, 0, MAX_SEED)
        shape = len(grid), n_drops, len(schemes)
        if len(grid) * n_drops * len(schemes) > MAX_ROWS:
            raise ValueError(
                f"sweep, n_drops and schemes make over {MAX_ROWS:,} rows: ask for fewer"
            )
        self.wanted = np.ones(shape, dtype=np.bool_)
        self.sample = self._thin(sample or {}, sweep)
        self.metrics = Metrics.of(metrics, TAKEN_NAMES).for_floors(at_points)
        self.seeds = range(self.seed * SEEDS_PER_STUDY, self.seed * SEEDS_PER_STUDY + n_drops)
        self.model = None if channels is None else checked_model(channels, at_points, self.seeds)
        self.version = self._checked_version(version)
        own = list(drops or ())[:n_drops]
        self.digests = dict(enumerate(map(_channels_digest, own)))
        by_point = [[points.size(each)] for each in at_points]
        sizes = np.array([[*map(points.size, own)]] if own else by_point)
        self.is_kept, largest = keep is not None, sizes.max(axis=(0, 1)).tolist()
        if self.is_kept and (sizes != largest).any():
            raise ValueError(
                "keep needs drops of one size, to stack them in arrays: run a study for each "
                "number of subcarriers and users"
            )
        self.sizes = np.broadcast_to(sizes, (*shape[:2], len(points.SIZES)))
        self._check_points()
        columns = self.metrics.columns(*largest[1:])
        self.results = Results(shape, columns, largest if self.is_kept else None)
        self.done = self.results.done
        self.unstored, self._has_own_workers = "", False
        self.store = None if store is None else self._read(Store(store))

    def compute(self, cells: Bools, n_jobs: int) -> Iterator[int]:
        """Fill these cells; after each chunk, yield how many solves it held."""
        missing = cells & ~self.done
        schemes = [scheme for s, scheme in enumerate(self.schemes) if missing[..., s].any()]
        if not schemes:
            return
        for scheme in schemes:
            scheme.warm_up()  # here first, so that the workers find the solver compiled
        codes = [code for scheme in schemes for code in self._own_code(scheme)]
        if codes and joblib.effective_n_jobs(n_jobs) > 1 and not self._has_own_workers:
            for code in codes:
                _ = code.parcel  # fails now, clearly, if it cannot travel
            workers.retire()
            self._has_own_workers = True
        # In order of their drops, whose random draws a worker can then use at several points.
        by_point = (self._chunks(p, missing[p]) for p in range(len(self.grid)))
        ordered = heapq.merge(*by_point, key=lambda chunk: chunk.drops[0].number)
        with closing(workers.run_all(ordered, n_jobs)) as results:
            for finished in results:
                self._keep(finished)
                yield sum(map(len, finished.rows.values()))

    def adopt(self, earlier: "Study") -> None:
        """Take over what an earlier study of the same random drops has from built-in code."""
        shared = slice(min(self.n_drops, earlier.n_drops))
        places = {repr(key): (p, s) for p, s, key in earlier._keys() if "version" not in key}
        for p, s, key in self._keys():
            if repr(key) in places and self.store is None:  # a store does this, and must miss none
                old_p, old_s = places[repr(key)]
                self.results.copy((p, shared, s), earlier.results, (old_p, shared, old_s))

    def drop(self, d: int) -> Drop:
        return Drop(d, self.seeds[d], self.model if self.drops is None else self.drops[d])

    def table(self, cells: Bools) -> pd.DataFrame:
        """The rows of these cells, which must be filled."""
        p, d, s = cells.nonzero()
        labels = pd.DataFrame([point.labels for point in self.grid])
        can_prove = [scheme.proves_drops_infeasible for scheme in self.schemes]
        proofs = cells & can_prove & (self.results.columns["status"] == "infeasible")
        columns = {name: labels[name].to_numpy()[p] for name in labels} | {
            "drop": np.ascontiguousarray(d),
            "seed": self.seeds[0] + d,
            "scheme": np.array([scheme.label for scheme in self.schemes], dtype=object)[s],
            **{name: self.results.column(name, cells) for name in ("status", *NUMBER_COLUMNS)},
            "drop_infeasible": proofs.any(axis=2)[p, d],
            **{name: self.sizes[p, d, i] for i, name in enumerate(points.SIZES)},
            **{n: self.results.column(n, cells) for n in ("message", *self.results.metrics)},
        }
        # attrs do not survive pd.concat, and a name may be used twice, so the rows must say this.
        changed = {name: self._changed_settings(name) for name in self.scenarios}
        if any(changed.values()):
            by_point = [changed[point.labels.get("scenario", "")] for point in self.grid]
            columns["changed_settings"] = np.array(by_point, dtype=object)[p]
        table, digests = pd.DataFrame(columns, copy=False), "".join(self.digests.values())
        table.attrs["study"] = {
            "scenarios": {name: dict(vars(s)) for name, s in self.scenarios.items()},
            "swept": self.swept,
            "schemes": {scheme.label: scheme.describe() for scheme in self.schemes},
            "n_drops": int(cells.any(axis=(0, 2)).sum()),
            "seed": self.seed,
            "own_drops_sha256": hashlib.sha256(digests.encode()).hexdigest() if digests else None,
            "versions": dict(versions.versions()),
            **self._extras(sample=self.sample, version=self.version),
        }
        return table

    def failures(self, table: pd.DataFrame) -> Iterator[str]:
        """What went wrong while this table was computed."""
        if self.unstored:
            yield self.unstored
        failed = table.loc[table["status"].isin(["error", "violation"]), ["scheme", "message"]]
        for label, messages in failed.groupby("scheme", sort=False)["message"]:
            drops = "1 drop" if len(messages) == 1 else f"{len(messages)} drops"
            yield (
                f"scheme {label!r} failed on {drops}, with the status 'error' or 'violation'. "
                f"The first: {messages.iloc[0]}"
            )

    def _own_code(self, scheme: Scheme) -> list[UserCode]:
        """The user's functions behind a scheme's rows."""
        return [code for code in (scheme.code, self.model, *self.metrics.own.values()) if code]

    def _extras(self, **extras: Any) -> dict[str, Any]:
        """Of these entries and of what else a study may ask for, those that are in use."""
        extras |= {
            "metrics": self.metrics.describe(),
            "channels": self.model and self.model.describe(),
            "kept": self.is_kept,
        }
        return {name: value for name, value in extras.items() if value}

    def _changed_settings(self, name: str) -> str:
        changed = [points.changed_settings(self.scenarios[name], self.swept, name)]
        if self.model:  # with what a functools.partial has fixed
            fixed = getattr(self.model.function, "keywords", None) or ""
            changed.append(f"channels={self.model.describe()['function']}{fixed!s:.200}")
        changed += [f"drops={self.digests[0][:12]}"] if self.digests else []
        return ", ".join(filter(None, changed))

    def _checked_version(self, version: Any) -> str | None:
        if version is None:
            return None
        if isinstance(version, bool) or not isinstance(version, str | int) or version == "":
            raise ValueError(f"version must be a text or a whole number, not {version!r}")
        if not any(map(self._own_code, self.schemes)):
            raise ValueError("version is that of your own functions, and this study has none")
        return str(version)

    def _check_points(self) -> None:
        """Values given for each user must suit every drop, and each scheme must take them."""
        own = {(drop.n_pus, drop.n_sus) for drop in self.drops or ()}
        for point, wanted in zip(self.grid, self.wanted, strict=True):
            # Its channels play no part in what a method supports, so the least drop will do.
            for n_pus, n_sus in own or [(point.scenario.n_pus, point.scenario.n_sus)]:
                problem = problem_on(point.scenario, _least_drop(n_pus, n_sus))
                for s in np.flatnonzero(wanted.any(axis=0)):
                    self.schemes[s].check(problem, point.labels)

    def _thin(self, sample: Any, sweep: Any) -> dict[str, dict[str, int]]:
        """Check ``sample``, and want no cell outside it."""
        labels, sizes = [scheme.label for scheme in self.schemes], {}
        for label, given in by_scheme("sample", sample, labels, "{'sca': {'n_drops': 16}}").items():
            checks.known(f"size in sample[{label!r}]", given, ("n_points", "n_drops"))
            size = {n: checks.integer(f"sample[{label!r}]: {n}", given[n], 1) for n in given}
            cells = self.wanted[..., labels.index(label)]
            cells[:, size.get("n_drops", self.n_drops) :] = False
            cells[~points.spread(self.grid, sweep, size.get("n_points", len(self.grid)))] = False
            sizes[label] = size
        return sizes

    def _read(self, store: Store) -> Store | None:
        """Fill the cells that the store has, and return it unless it cannot be used."""
        if versions.solving_code() is None:
            self.unstored = "ccrnoma changed after import, so the store is not used: restart Python"
            return None
        if self.version is None and (own := [c for s in self.schemes for c in self._own_code(s)]):
            self.unstored = (
                f"what depends on your {own[0].title} is not stored, and is recomputed on every "
                "run: to keep it, pass version='1', and change that whenever its results change"
            )
        for p, s, key in self._keys():
            for row in store.read(key):
                if row["drop"] < self.n_drops and row["channels"] == self.digests.get(row["drop"]):
                    self.results.fill((p, row["drop"], s), row)
        return store

    def _chunks(self, p: int, missing: Bools) -> Iterator[chunks.Chunk]:
        n, k, j = self.sizes[p].max(axis=0).tolist()
        # Schemes that lack the same drops share a chunk, so each drop is drawn once.
        sharing: dict[tuple[int, ...], dict[int, Scheme]] = {}
        for s, scheme in enumerate(self.schemes):
            length = max(1, scheme.chunk_drops // max(1, n * (k + j) // _PAPER_SIZE))
            lacking = np.flatnonzero(missing[:, s]).tolist()
            for start in range(0, len(lacking), length):
                sharing.setdefault(tuple(lacking[start : start + length]), {})[s] = scheme
        for numbers, schemes in sorted(sharing.items()):
            drops = [self.drop(d) for d in numbers]
            asked = self.metrics, self.is_kept, self.store is not None
            yield chunks.Chunk(p, self.grid[p], schemes, drops, *asked)

    def _keep(self, finished: chunks.Finished) -> None:
        p = finished.point_index
        for s, rows in finished.rows.items():
            for row in rows:
                self.results.fill((p, row["drop"], s), row)
            if self.store is None or (key := self._key(p, s)) is None:
                continue
            if finished.code != key["code"]:
                self.unstored = "some results were not stored: a worker's code differs from yours"
            # An exception may be passing, such as a lack of memory, so it is tried again.
            elif rows := [row for row in rows if row["status"] != "error"]:
                try:
                    self.store.write(key, [row | self._of_drop(p, row["drop"]) for row in rows])
                except OSError as error:
                    self.unstored = f"some results were not stored: {error}"

    def _keys(self) -> Iterator[tuple[int, int, dict[str, Any]]]:
        cells = np.ndindex(len(self.grid), len(self.schemes))
        return ((p, s, key) for p, s in cells if (key := self._key(p, s)))

    def _key(self, p: int, s: int) -> dict[str, Any] | None:
        """All that a result depends on, or None where a function of the user's has no version."""
        scheme = self.schemes[s]
        if (own := self._own_code(scheme)) and self.version is None:
            return None
        return {
            "scenario": vars(self.grid[p].scenario),
            "scheme": scheme.describe(),
            "seed": self.seed,
            "first_channels": self.digests.get(0),
            "code": versions.versions(),
        } | self._extras(
            version=own and self.version,
            label=scheme.code and scheme.label,
            floored="user_outages" in self.metrics.names and self.metrics.floored,
        )

    def _of_drop(self, p: int, d: int) -> dict[str, Any]:
        """What a stored row must say of a user's own drop, which no key can."""
        size = zip(points.SIZES, self.sizes[p, d].tolist(), strict=True) if self.digests else ()
        return {"channels": self.digests.get(d), **dict(size)}


def _least_drop(n_pus: int, n_sus: int) -> Channels:
    to_pus, to_sus = np.ones((1, n_pus)), np.ones((1, n_sus))
    return Channels(direct=to_pus, feeder=np.ones(1), relay_pu=to_pus, relay_su=to_sus)


def _channels_digest(channels: Channels) -> str:
    gains = b"".join(getattr(channels, link).tobytes() for link in LINKS)
    return hashlib.sha256(repr(points.size(channels)).encode() + gains).hexdigest()
