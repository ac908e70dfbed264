"""One estimate for several areas, from the surveys of each (Allison et al. 2022, section E)."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from whaletrials.numerics.kernel import Array


@dataclass(frozen=True)
class Pool:
    """An estimate for several areas, dated `year`: Σ weight × estimate over its parts.

    Each part is (area, year of its survey, weight). Repeats of an area have one weight, and are first
    made one by `repeats_pooled`. It is in hand once all of its parts are.
    """

    year: int
    parts: tuple[tuple[str, int, float], ...]


def mean_year(years: Iterable[int]) -> int:
    """The date of surveys taken together: their mean year, or the later of the two nearest."""
    return math.floor(np.mean(list(years)) + 0.5)


def cycles(surveyed: Mapping[str, Iterable[int]], interval: int) -> list[Pool]:
    """Sets of one survey of each area, within `interval` years of each other, in order of time.

    The closest sets are made first, and no survey serves twice.
    """
    spare, pools = {area: sorted(set(years)) for area, years in surveyed.items()}, []
    for spread in range(interval + 1):
        for first in sorted({year for years in spare.values() for year in years}):
            inside = {
                a: [y for y in years if 0 <= y - first <= spread] for a, years in spare.items()
            }
            if all(inside.values()):
                parts = tuple((area, years[-1], 1.0) for area, years in inside.items())
                pools.append(Pool(mean_year(year for _, year, _ in parts), parts))
                for area, year, _ in parts:
                    spare[area].remove(year)
    return sorted(pools, key=lambda pool: pool.year)


def pooled(parts: Sequence[Array], weights: Sequence[Array | float]) -> Array:
    """The weighted sum of independent estimates, each [3, replicate]: CV² = Σ(w O CV)²/(Σ w O)²."""
    sizes, cvs, multipliers = np.stack(parts, axis=1)
    share = np.array([np.broadcast_to(weight, sizes.shape[1:]) for weight in weights])
    total = (share * sizes).sum(axis=0)
    error = np.sqrt(np.nansum((share * sizes * cvs) ** 2, axis=0))
    return np.stack(
        [total, error / np.where(total > 0, total, np.nan), (share * multipliers).mean(axis=0)]
    )


def repeats_pooled(repeats: Sequence[Array]) -> Array:
    """Estimates of one area as one: their logs, weighted by 1/CV². With a zero among them, their mean.

    Weighting the estimates themselves by their variances would favour whichever happened to be low.
    """
    if len(repeats) == 1:
        return repeats[0]
    sizes, cvs, multipliers = np.stack(repeats, axis=1)
    precision = 1 / np.maximum(cvs, 1e-100) ** 2
    total, logs = precision.sum(axis=0), np.log(np.maximum(sizes, 1e-300))
    weighted = np.exp((precision * logs).sum(axis=0) / total), total**-0.5, multipliers.mean(axis=0)
    return np.where(np.isnan(total), pooled(repeats, [1 / len(repeats)] * len(repeats)), weighted)
