"""A trial's removals and biology, laid out in lanes and run from the pristine state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import WIDTH, in_lanes
from whaletrials.studies.pacific_minke.biology import GROUPS, LIFE, STABLE_AGES, WEIGHTS
from whaletrials.studies.pacific_minke.bycatch import Bycatch
from whaletrials.studies.pacific_minke.dynamics import Biology, Hunt, Nets, Record, advance
from whaletrials.studies.pacific_minke.geography import AREAS

_MOTHERS = LIFE.maturity @ STABLE_AGES  # Pristine mature females for each whale aged 1+.
_WEIGHTS, _MATURITY = in_lanes(WEIGHTS, WIDTH), in_lanes(LIFE.maturity, WIDTH)
_MOST_DISPERSAL = 0.5


@dataclass(frozen=True, eq=False)
class History:
    """What drives the stocks through `years`. Its methods work on one block of lanes."""

    years: range
    catches: Array  # [year, month, area, sex], all in occupied waters.
    bycatch: Bycatch
    allocation: Array  # Q of the bycatch, [month, area, sex].
    nearshore: Array  # Table 2b, [month, area, stock].
    offshore: Array  # Table 2a, likewise.
    future: Array  # Direct catches after the last year, like `catches`.
    resilience: float
    compensation: float
    dispersal: tuple[tuple[int, int, float], ...]  # From which stock, to which, at what rate.

    def biology(self, sizes: Array) -> Biology:
        """The rates for pristine sizes[stock, lane]. Flows balance there: D_jk K_j = D_kj K_k."""
        links, rates = [], []
        for origin, goal, rate in self.dispersal:
            # Only a search far from any fit meets the cap, which keeps numbers positive.
            flow = np.minimum(rate * sizes[origin], _MOST_DISPERSAL * sizes[goal])
            links += [(origin, goal), (goal, origin)]
            rates += [flow / sizes[origin], flow / sizes[goal]]
        constants = 2 * STABLE_AGES[0] / _MOTHERS, self.resilience, self.compensation
        birth_rate, resilience, compensation = (np.full(sizes.shape, each) for each in constants)
        survival = in_lanes([np.exp(-LIFE.mortality)] * len(sizes), WIDTH)
        return Biology(
            *(
                _WEIGHTS,
                survival,
                _MATURITY,
                _MOTHERS * sizes,
                birth_rate,
                resilience,
                compensation,
            ),
            np.array(links, dtype=int).reshape(-1, 2),
            np.array(rates).reshape(-1, WIDTH),
        )

    @cached_property
    def _hunted(self) -> tuple[Array, Array]:
        return hunted(self.catches)

    @cached_property
    def _net_grounds(self) -> tuple[Array, Array, Array]:
        """The netted area, stock (-1 for any) and allocation of each ground of past bycatch.

        In 7CS and 7CN each stock's fixed share is taken from the whole stock, wherever it is.
        """
        grounds = []
        for source, area in enumerate(self.bycatch.areas):
            shares = self.nearshore[:, area]
            parts = {-1: np.where(shares.any(axis=1), 0.0, 1.0)} | dict(enumerate(shares.T))
            for stock, part in parts.items():
                if part.any():
                    grounds.append((source, stock, self.allocation[:, area] * part[:, None]))
        sources, stocks, allocations = zip(*grounds, strict=True)
        return np.array(sources), np.array(stocks), np.stack(allocations, axis=1)

    def hunt(self, shares: Array) -> Hunt:
        """Past direct catches, given V[month, area, stock, group, lane]."""
        areas, catches = self._hunted
        return Hunt(on_grounds(shares, areas), catches, areas)

    def nets(self, shares: Array, constants: Array) -> Nets:
        """Past bycatch, given V and the constants of D.6."""
        sources, stocks, allocation = self._net_grounds
        bycatch, areas = self.bycatch, self.bycatch.areas[sources]
        mixing = on_grounds(shares, areas)
        for ground in np.flatnonzero(stocks >= 0):
            mixing[:, :, :, ground] = 0
            mixing[:, stocks[ground], :, ground] = 1
        presence = on_grounds(shares, bycatch.areas).mean(axis=0)
        series = bycatch.known * bycatch.uplift, bycatch.effort * bycatch.uplift
        return Nets(
            mixing, allocation, sources, areas, presence, *series, constants, float(bycatch.power)
        )

    def run(
        self, sizes: Array, shares: Array, constants: Array, by_stock: bool = False
    ) -> tuple[Record, Array]:
        """The record of the past, and the numbers at the start of the year after it."""
        numbers, nets = pristine(sizes), self.nets(shares, constants)
        return simulate(numbers, self.biology(sizes), self.hunt(shares), nets, by_stock), numbers


def pristine(sizes: Array) -> Array:
    """numbers[stock, sex, age, lane] of unexploited stocks with sizes[stock, lane] aged 1+."""
    return np.ascontiguousarray(sizes[:, None, None] * np.stack([STABLE_AGES] * 2)[..., None])


def hunted(catches: Array) -> tuple[Array, Array]:
    """The sub-areas that have any catch, and the catches in those alone."""
    areas = np.flatnonzero(catches.any(axis=(0, 1, 3)))
    return areas, np.ascontiguousarray(catches[:, :, areas])


def on_grounds(shares: Array, areas: Array) -> Array:
    """V in some sub-areas, as the kernel's [month, stock, group, ground, lane]."""
    return np.ascontiguousarray(shares.take(areas, axis=1).transpose(0, 2, 3, 1, 4))


def simulate(numbers: Array, biology: Biology, hunt: Hunt, nets: Nets, by_stock: bool) -> Record:
    """Advance `numbers` through the years of the hunt. `by_stock` keeps the removals too."""
    years, stocks = len(hunt.catches), len(numbers)
    record = Record(
        np.empty((years, len(WEIGHTS), stocks, len(GROUPS), 2, WIDTH)),
        np.empty((years, len(nets.constants), WIDTH)),
        np.zeros((len(AREAS), WIDTH)),
        np.zeros((len(AREAS), WIDTH)),
        np.zeros((2, years, len(AREAS), stocks * by_stock, WIDTH)),
    )
    advance(numbers, biology, hunt, nets, record)
    return record
