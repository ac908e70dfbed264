"""One estimate for several areas, from the surveys of each (Allison et al. 2022, section E).

A survey's values are [3, replicate]: its estimate in whales, its CV, and its zero multiplier.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from whaletrials.numerics.kernel import Array


@dataclass(frozen=True)
class Pool:
    """An estimate for several areas: Σ weight × estimate over its parts.

    Attributes:
        year: its date. It is in hand once all of its parts are.
        parts: each is (area, year of its survey, weight). Repeats of an area have one weight, and are
            first made one by `repeats_pooled`.
    """

    year: int
    parts: tuple[tuple[str, int, float], ...]


def mean_year(years: Iterable[int]) -> int:
    """The date of surveys taken together: the mean of their `years`, or the later of the two nearest."""
    return math.floor(np.mean(list(years)) + 0.5)


def pooled(parts: Sequence[Array], weights: Sequence[Array | float]) -> Array:
    """The weighted sum of independent estimates O, with CV² = Σ(w O CV)²/(Σ w O)².

    Args:
        parts: the values of each survey.
        weights: w for each survey. It may differ by replicate.
    """
    estimates, cvs, multipliers = np.stack(parts, axis=1)
    shares = np.array([np.broadcast_to(weight, estimates.shape[1:]) for weight in weights])
    total = (shares * estimates).sum(axis=0)
    standard_error = np.sqrt(np.nansum((shares * estimates * cvs) ** 2, axis=0))
    cv = standard_error / np.where(total > 0, total, np.nan)
    multiplier = (shares * multipliers).mean(axis=0)
    return np.stack([total, cv, multiplier])


def repeats_pooled(repeats: Sequence[Array]) -> Array:
    """The values of several `repeats` of one area's survey, as one.

    Their logs are weighted by 1/CV². Weighting the estimates themselves by their variances would favour
    whichever happened to be low. With a zero among them, their plain mean is taken.
    """
    if len(repeats) == 1:
        return repeats[0]
    estimates, cvs, multipliers = np.stack(repeats, axis=1)
    precisions = 1 / np.maximum(cvs, 1e-100) ** 2
    precision = precisions.sum(axis=0)
    logs = np.log(np.maximum(estimates, 1e-300))
    estimate = np.exp((precisions * logs).sum(axis=0) / precision)
    weighted = np.stack([estimate, precision**-0.5, multipliers.mean(axis=0)])

    plain_mean = pooled(repeats, weights=[1 / len(repeats)] * len(repeats))
    has_a_zero = np.isnan(precision)  # A zero estimate has no CV.
    return np.where(has_a_zero, plain_mean, weighted)
