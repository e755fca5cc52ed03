"""``load_store``: all that a store holds, whichever release wrote it, as one table."""

import os
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import pandas as pd

from ccrnoma.model.declarations import NONE
from ccrnoma.model.scenario import Scenario
from ccrnoma.study import points, store
from ccrnoma.study.columns import NUMBER_COLUMNS
from ccrnoma.study.plan import SEEDS_PER_STUDY
from ccrnoma.study.schemes import BUILT_IN, is_baseline


def load_store(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """The rows in a study's ``store``, with the code that made them. Nothing is computed.

    Returns:
        A table like that of ``run_study``, for ``summarize`` and ``save_table``. Its points are
        told apart by ``ccrnoma_version``, by ``code``, by ``channels`` if any were your own, and
        by the settings in which they differ. ``code`` is a key of ``attrs["code"]``, which has
        the digest of the source and the libraries' versions. Rows that were run with ``keep``
        have their allocation and rates in ``arrays``.
    """
    is_folder = isinstance(folder, str | os.PathLike) and Path(folder).expanduser().is_dir()
    paths = sorted(Path(folder).expanduser().glob("*/*.json")) if is_folder else []
    chunks = [chunk for path in paths if (chunk := store.intact_chunk(path))]
    if not chunks:
        raise ValueError(f"folder must be one that run_study(store=...) has filled, not {folder!r}")
    if n_damaged := len(paths) - len(chunks):
        warnings.warn(f"Damaged files of the store, which are left out: {n_damaged}", stacklevel=2)
    scenarios = [Scenario(**chunk["key"]["scenario"]) for chunk in chunks]
    varied = [n for n in vars(scenarios[0]) if len({getattr(s, n) for s in scenarios}) > 1]
    versions: dict[str, set[str]] = defaultdict(set)
    for chunk in chunks:
        versions[_label(chunk["key"])] |= {_version(chunk["key"])} - {""}
    rows: dict[Any, dict[str, Any]] = {}
    for chunk, scenario in zip(chunks, scenarios, strict=True):
        key = chunk["key"]
        point, scheme = _point(key, scenario, varied), _label(key)
        if len(versions[scheme]) > 1 and _version(key):
            scheme += f", version {_version(key)}"
        shared: dict[str, Any] = {name: getattr(scenario, name) for name in points.SIZES}
        if key["first_channels"]:  # a row has its own drop's size, from format 3 on
            del shared["n_subcarriers"]
        shared["changed_settings"] = points.changed_settings(scenario, varied) or None
        for row in chunk["rows"]:
            seed = key["seed"] * SEEDS_PER_STUDY + row["drop"]
            drop = (*point.values(), seed, row["channels"])
            proves = row["status"] == "infeasible" and not is_baseline(key["scheme"])
            found = {"planned_objective": row.get("objective"), **shared, **row, **point}
            found |= {"seed": seed, "scheme": scheme, "drop_infeasible": proves}
            # The same solve may be stored again, with other metrics.
            rows[drop, scheme] = rows.get((drop, scheme), {}) | found
    infeasible = {drop for (drop, _), row in rows.items() if row["drop_infeasible"]}
    table = pd.DataFrame(row | {"drop_infeasible": d in infeasible} for (d, _), row in rows.items())
    first = [*point, "drop", "seed", "scheme", "status", *NUMBER_COLUMNS, "drop_infeasible"]
    table = table.reindex(columns=list(dict.fromkeys([*first, *points.SIZES, *table])))
    table = table.astype(dict.fromkeys(NUMBER_COLUMNS, float))
    table = table.drop(columns=[n for n in ("channels", "changed_settings") if not table[n].any()])
    table.attrs["code"] = {_short(chunk["key"]["code"]): chunk["key"]["code"] for chunk in chunks}
    return table


def _point(key: dict[str, Any], scenario: Scenario, varied: list[str]) -> dict[str, Any]:
    channels = (key["first_channels"] or "")[:12]
    if model := key.get("channels"):
        channels = f"{model['function']}, version {key.get('version') or _short(model)}"
    code = {"ccrnoma_version": key["code"]["ccrnoma"], "code": _short(key["code"])}
    settings = {name: NONE if (at := getattr(scenario, name)) is None else at for name in varied}
    return code | {"channels": channels} | settings


def _label(key: dict[str, Any]) -> str:
    """A built-in scheme's name, with any options of its own, or else what the user called it."""
    scheme = key["scheme"]
    if "function" in scheme:
        return key.get("label", scheme["function"])
    name = "sca-paper" if scheme.get("variant") == "paper" else scheme["method"]
    changed = [f"{n}={value}" for n, value in scheme.items() if BUILT_IN[name][0].get(n) != value]
    return f"{name} ({', '.join(changed)})" if changed else name


def _version(key: dict[str, Any]) -> str:
    """Of a scheme's and its metrics' functions. Before format 3, each was described by a digest."""
    described = (key["scheme"], *key.get("metrics", {}).values())
    own = [each for each in described if each and "function" in each]
    return (key.get("version") or _short(own)) if own else ""


def _short(value: Any) -> str:
    return store.digest(value)[:12]
