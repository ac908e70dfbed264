"""One stock with no ages, for a species that has no life table (Pella and Tomlinson 1969).

    N[t+1] = N[t] + r N[t] (1 - (N[t]/K)^z) - C[t]

Its MSYL solves (1 + z) MSYL^z = 1, and its MSYR is r z/(1 + z).
"""

from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array, step
from whaletrials.numerics.lanes import blocks, padded
from whaletrials.numerics.vector_math import power

_FEWEST = 1.0  # A catch leaves this many whales.


def shape_for(msyl: Array | float) -> Array:
    """The z that gives this `msyl`, which is a share of K and must be above 1/e."""
    z = np.full(np.shape(msyl), 100.0)
    for _ in range(40):  # Newton's method on ln(1 + z) + z ln MSYL, which is concave.
        z -= (np.log1p(z) + z * np.log(msyl)) / (1 / (1 + z) + np.log(msyl))
    return z


class _Biology(NamedTuple):
    """K, r and z, each by lane."""

    capacity: Array
    growth_rate: Array
    shape: Array


class LogisticStock:
    """It serves wherever a `single_stock.Stock` does, and all its components are the same whales.

    Args:
        capacity: K in whales, by replicate like the next two.
        rate: r, per year.
        shape: z.
        years: how many it can be run for.
        depletion: the share of K at which each replicate starts.

    Attributes:
        sizes: [component, year, replicate], the whales at the start of each year.
        catches: [year, replicate], the whales actually taken.
        pristine: [component, replicate], which is K.
    """

    def __init__(
        self, capacity: Array, rate: Array, shape: Array, years: int, depletion: Array
    ) -> None:
        replicates = len(capacity)
        self._biology = _Biology(
            capacity=padded(capacity), growth_rate=padded(rate), shape=padded(shape)
        )
        lanes = len(self._biology.capacity)
        self._sizes = np.zeros((years + 1, lanes))
        self._sizes[0] = padded(capacity * depletion)
        self._catches = np.zeros((years, lanes))
        # These are views, which leave out the lanes that only pad.
        self.sizes = np.broadcast_to(self._sizes[:, :replicates], (2, years + 1, replicates))
        self.catches = self._catches[:, :replicates]
        self.pristine = np.array([capacity, capacity])

    def advance(self, start: int, stop: int, limits: Array | float) -> None:
        """Run from year `start` to `stop`, counted from the first, taking what it can of `limits`."""
        self.catches[start:stop] = limits
        _advance(self._biology, start, stop, self._catches, self._sizes)


@step
def _advance(biology: _Biology, start: int, stop: int, catches: Array, sizes: Array) -> None:
    for year in range(start, stop):
        for lane in blocks(sizes.shape[-1]):
            now = sizes[year, lane]
            crowding = power(now / biology.capacity[lane], biology.shape[lane])
            grown = now + biology.growth_rate[lane] * now * (1.0 - crowding)
            catches[year, lane] = min(catches[year, lane], max(grown - _FEWEST, 0.0))
            sizes[year + 1, lane] = max(grown - catches[year, lane], _FEWEST)
