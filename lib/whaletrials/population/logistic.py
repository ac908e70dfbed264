"""One stock with no ages, for a species that has no life table (Pella and Tomlinson 1969).

    N[t+1] = N[t] + r N[t] (1 - (N[t]/K)^z) - C[t]

Its MSYL solves (1 + z) MSYL^z = 1, and its MSYR is r z/(1 + z).
"""

import numpy as np

from whaletrials.numerics.kernel import Array, step
from whaletrials.numerics.lanes import blocks, padded
from whaletrials.numerics.vector_math import power

_FEWEST = 1.0  # A catch leaves this many whales.


def shape_for(msyl: Array | float) -> Array:
    """The z that gives this MSYL, which must be above 1/e."""
    z = np.full(np.shape(msyl), 100.0)
    for _ in range(40):  # Newton's method on ln(1 + z) + z ln MSYL, which is concave.
        z -= (np.log1p(z) + z * np.log(msyl)) / (1 / (1 + z) + np.log(msyl))
    return z


class LogisticStock:
    """It serves wherever a `single_stock.Stock` does, and all its components are the same whales."""

    def __init__(
        self, capacity: Array, rate: Array, shape: Array, years: int, depletion: Array
    ) -> None:
        self._rates, count = padded(np.array([capacity, rate, shape])), len(capacity)
        self._sizes = np.zeros((years + 1, self._rates.shape[1]))
        self._catches = np.zeros_like(self._sizes[1:])
        self._sizes[0] = padded(capacity * depletion)
        self.sizes = np.broadcast_to(self._sizes[:, :count], (2, years + 1, count))
        self.catches, self.pristine = self._catches[:, :count], np.array([capacity, capacity])

    def advance(self, start: int, stop: int, limits: Array | float) -> None:
        """Run from year `start` to `stop`, counted from the first, taking what it can of `limits`."""
        self.catches[start:stop] = limits
        _advance(self._rates, start, stop, self._catches, self._sizes)


@step
def _advance(rates: Array, start: int, stop: int, catches: Array, sizes: Array) -> None:
    for year in range(start, stop):
        for lane in blocks(sizes.shape[-1]):
            now, capacity = sizes[year, lane], rates[0, lane]
            grown = now + rates[1, lane] * now * (1.0 - power(now / capacity, rates[2, lane]))
            catches[year, lane] = min(catches[year, lane], max(grown - _FEWEST, 0.0))
            sizes[year + 1, lane] = max(grown - catches[year, lane], _FEWEST)
