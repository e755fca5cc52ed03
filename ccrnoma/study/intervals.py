"""Estimates from a sample of drops, each with its confidence interval."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit

from ccrnoma.model.checks import Floats


class Estimate(NamedTuple):
    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


def mean(values: Floats, confidence: float) -> Estimate:
    """With Student's t interval."""
    n = len(values)
    if n < 2:
        return Estimate(*values.tolist())
    middle = float(values.mean())
    margin = float(stdtrit(n - 1, (1 + confidence) / 2) * values.std(ddof=1) / math.sqrt(n))
    return Estimate(middle, middle - margin, middle + margin)


def share(values: Floats, confidence: float) -> Estimate:
    """With Clopper and Pearson's interval.

    A drop is one trial even where its value is a share of its users, who fail together. Values
    between 0 and 1 vary less than yes-or-no ones with the same mean, so this errs on the safe side.
    """
    if not len(values):
        return Estimate()
    hits, misses, tail = float(values.sum()), float((1 - values).sum()), (1 - confidence) / 2
    low = float(betaincinv(hits, misses + 1, tail)) if hits else 0.0
    high = float(betaincinv(hits + 1, misses, 1 - tail)) if misses else 1.0
    return Estimate(hits / len(values), low, high)


def of_means(ours: Floats, theirs: Floats, confidence: float) -> tuple[Estimate, Estimate]:
    """The ratio of paired means minus 1, by the delta method, and their difference."""
    difference = mean(ours - theirs, confidence)
    if theirs.sum() == 0:
        return Estimate(), difference
    ratio = float(ours.sum() / theirs.sum())
    error = mean((ours - ratio * theirs) / theirs.mean(), confidence)
    margin = error.high - error.value
    return Estimate(ratio - 1, ratio - 1 - margin, ratio - 1 + margin), difference


def of_shares(ours: Floats, theirs: Floats, confidence: float) -> tuple[Estimate, Estimate]:
    """The same for shares, from the far ends of two binomial intervals, so never of no width."""
    more, less = (share(np.maximum(s * (ours - theirs), 0), confidence) for s in (1, -1))
    difference = Estimate(more.value - less.value, more.low - less.high, more.high - less.low)
    if theirs.sum() == 0:
        return Estimate(), difference
    a, b = share(ours, confidence), share(theirs, confidence)
    return Estimate(a.value / b.value - 1, a.low / b.high - 1, a.high / b.low - 1), difference
