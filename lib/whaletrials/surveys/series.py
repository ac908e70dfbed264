"""A series of abundance estimates: the real ones, and then simulated ones as their results come in."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array


class Estimate(NamedTuple):
    """One survey of a series."""

    year: int
    available: int  # The first year whose limit may use it.
    compute: Callable[[], Array]  # [3, replicate]: estimate, CV and zero multiplier.


class Series:
    """Estimates in order of time. Each is computed once, when it is first asked for."""

    def __init__(self, estimates: Sequence[Estimate], replicates: int) -> None:
        self._estimates = sorted(estimates, key=lambda each: each.year)
        self.years = np.array([each.year for each in self._estimates], int)
        self.available = np.array([each.available for each in self._estimates], int)
        self._values = np.full((3, replicates, len(estimates)), np.nan)
        self._computed = np.zeros(len(estimates), bool)

    def values(self, index: int) -> Array:
        """[3, replicate] for one survey."""
        if not self._computed[index]:
            self._values[..., index], self._computed[index] = self._estimates[index].compute(), True
        return self._values[..., index]

    def known(self, year: int) -> tuple[Array, Array]:
        """The years, and the values [3, replicate, survey], of the results that are in by `year`."""
        ready = self.available <= year
        for index in np.flatnonzero(ready & ~self._computed):
            self.values(int(index))
        return self.years[ready], self._values[..., ready]
