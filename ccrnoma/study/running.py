"""``run_study``: plan the work, reuse what is stored, compute the rest, build the table."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
from tqdm import tqdm

from ccrnoma.model import checks
from ccrnoma.model.channels import Channels
from ccrnoma.model.scenario import Scenario
from ccrnoma.study import datasets, workers
from ccrnoma.study.plan import Study
from ccrnoma.study.schemes import DEFAULT_SCHEMES

SchemeLike = str | Callable[..., Any]


def run_study(
    scenario: Scenario | Mapping[str, Scenario] | None = None,
    *,
    sweep: Mapping[Any, Iterable[Any]] | None = None,
    schemes: Iterable[SchemeLike] | Mapping[str, SchemeLike] = DEFAULT_SCHEMES,
    n_drops: int | None = None,
    seed: int = 0,
    drops: Sequence[Channels] | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    sample: Mapping[str, Mapping[str, int]] | None = None,
    store: str | os.PathLike[str] | None = None,
    version: str | int | None = None,
    metrics: Iterable[SchemeLike] | Mapping[str, Callable[..., Any] | None] = (),
    channels: Callable[[Scenario, int], Channels] | None = None,
    keep: str | os.PathLike[str] | None = None,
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
            ``"random-pairing"``, ``"direct-only"``, ``"oma"``, and functions from a ``Problem``
            to an ``Allocation`` (or None). A function with a parameter ``seed`` gets the drop's.
            A dict gives each scheme a label.
        n_drops: Drops at each point: 100 by default, or all of ``drops``.
        seed: Drop d has the seed ``seed * 10**9 + d``, so studies of two seeds share no drop.
        drops: Your own channels, in place of random ones. The scenario then gives only budgets,
            floors, weights and the rules, and a setting that would change a gain is refused.
        options: Keywords of ``solve`` by scheme, such as ``{"no-sic": {"max_nodes": 5000}}``.
        sample: Slow schemes that run on a part of the study, such as
            ``{"sca": {"n_points": 3, "n_drops": 16}}``: on the first 16 drops, at 3 evenly spread
            values of the last swept setting.
        store: A folder that keeps finished work, so that a rerun computes only what is missing.
        version: Your name for the present state of your own functions and of all that they read.
            Results that depend on one are stored only with it, and reused only under the same.
        metrics: More columns: any of ``"user_rates"`` (or ``"pu_rates"``, ``"su_rates"``),
            ``"outage"``, ``"pu_outage"``, ``"su_outage"``, ``"user_outages"``,
            ``"min_user_rate"``, ``"jain_index"``, ``"energy_efficiency"``, and functions from a
            ``Solution`` to a number, or to True or False. A dict gives each function a label,
            and has None for a built-in name.
        channels: Your own model of the channels: a function from a scenario and a seed to
            ``Channels``, which is called for every drop at every point.
        keep: An ``.npz`` or ``.mat`` file for each row's channels, allocation and results.
        n_jobs: Worker processes; by default all cores, or what ``joblib.parallel_config`` says.
        progress: Whether to show a progress bar.

    Returns:
        One row per point, drop and scheme. Only ``time_s`` depends on how the study was run.
        ``attrs["study"]`` holds the settings, seed and versions.

    Raises:
        ValueError: Before anything is computed, a bad setting, scheme or option, one that acts at
            no point, or one that a scheme cannot take. Later, a metric of your own that fails on
            a valid allocation.
    """
    arguments = dict(locals())
    del arguments["n_jobs"], arguments["progress"]  # the rest say what to compute
    n_jobs, hidden = workers.worker_count(n_jobs), not checks.flag("progress", progress)
    study = Study(**arguments)
    file = None if keep is None else datasets.writable_file(keep, study)
    return completed(study, n_jobs, hidden=hidden, file=file)


def completed(study: Study, n_jobs: int, *, hidden: bool = False, file: Any = None) -> pd.DataFrame:
    """Compute what a study lacks, and return its table."""
    if unstored := study.unstored:  # said now, while it can still save a long run
        warnings.warn(unstored, stacklevel=3)
    total, stored = int(study.wanted.sum()), int((study.done & study.wanted).sum())
    with tqdm(total=total, initial=stored, unit="solve", smoothing=0, disable=hidden) as bar:
        for n_solves in study.compute(study.wanted, n_jobs):
            bar.update(n_solves)
    table = study.table(study.wanted)
    if file is not None:
        datasets.save(study, table, file)
    for message in study.failures(table):
        if message != unstored:
            warnings.warn(message, stacklevel=3)
    return table
