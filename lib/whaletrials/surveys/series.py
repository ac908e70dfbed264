"""A series of abundance estimates: the real ones, and then simulated ones as their results come in."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array

# The rows of a survey's values. The last is the estimate that one sighting would have given.
ESTIMATE, CV, ZERO_MULTIPLIER = 0, 1, 2


class Estimate(NamedTuple):
    """One survey of a series."""

    year: int
    available: int  # The first year whose limit may use it.
    compute: Callable[[], Array]  # Gives its values, as [3, replicate].


class Series:
    """The `estimates` of one area in each of the `replicates`, in order of time.

    A simulated survey counts a stock that the loop has yet to reach. So each is computed when it is
    first asked for, and only then.
    """

    def __init__(self, estimates: Sequence[Estimate], replicates: int) -> None:
        self._estimates = sorted(estimates, key=lambda estimate: estimate.year)
        self.years = np.array([estimate.year for estimate in self._estimates], int)
        self.available = np.array([estimate.available for estimate in self._estimates], int)
        self._values = np.full((3, replicates, len(estimates)), np.nan)
        self._computed = np.zeros(len(estimates), bool)

    def values(self, index: int) -> Array:
        """[3, replicate] for the survey with this `index`."""
        if not self._computed[index]:
            self._values[..., index] = self._estimates[index].compute()
            self._computed[index] = True
        return self._values[..., index]

    def known(self, year: int) -> tuple[Array, Array]:
        """The years, and the values [3, replicate, survey], of the results that are in by `year`."""
        in_hand = self.available <= year
        for index in np.flatnonzero(in_hand & ~self._computed):
            self.values(int(index))
        return self.years[in_hand], self._values[..., in_hand]
