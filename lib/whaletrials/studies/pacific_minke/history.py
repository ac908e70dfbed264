"""A trial's removals and biology, laid out for the kernel and run from the pristine state.

Everything here works on one block of lanes, each of which is a vector of parameters. A ground is a
sub-area as one kind of removal meets its whales, and V is the mixing: the share of each group of each
stock that is in each sub-area.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import WIDTH, in_lanes
from whaletrials.population.steps import SEXES
from whaletrials.studies.pacific_minke.biology import COMPONENTS, GROUPS, LIFE, STABLE_AGES, WEIGHTS
from whaletrials.studies.pacific_minke.bycatch import Bycatch
from whaletrials.studies.pacific_minke.dynamics import (
    KINDS_OF_REMOVAL,
    Biology,
    Hunt,
    Nets,
    Record,
    advance,
)
from whaletrials.studies.pacific_minke.geography import AREAS

# In an unexploited stock, for each whale aged 1+.
_PRISTINE_MATURE_FEMALES = LIFE.maturity @ STABLE_AGES
_PRISTINE_CALVES = len(SEXES) * STABLE_AGES[0]

_WEIGHTS_IN_LANES = in_lanes(WEIGHTS, WIDTH)
_MATURITY_IN_LANES = in_lanes(LIFE.maturity, WIDTH)
_MOST_RETURN_RATE = 0.5  # The share of a stock that may disperse back in one year.
_ANY_STOCK = -1


class Parameters(NamedTuple):
    """What is estimated, in the form that the model uses.

    Attributes:
        sizes: [stock, lane], whales aged 1+. In a history they are those before any catch.
        shares: V[month, area, stock, group, lane].
        constants: [netted area, lane], the bycatch constants A of D.6.
    """

    sizes: Array
    shares: Array
    constants: Array


class Dispersal(NamedTuple):
    """A lasting move of whales from one stock to another.

    Attributes:
        origin: the place among the stocks of the one that they leave.
        destination: that of the one that they join.
        rate: the share of the origin's whales aged 1+ that goes each year.
    """

    origin: int
    destination: int
    rate: float


class HuntedAreas(NamedTuple):
    """The sub-areas that have any direct catch.

    Attributes:
        areas: [ground], its place in AREAS.
        catches: [year, month, ground, sex], in whales.
    """

    areas: Array
    catches: Array


class _NetGrounds(NamedTuple):
    """The grounds of past bycatch."""

    sources: Array  # [ground], its netted area.
    stocks: Array  # [ground], the one stock that it takes, or _ANY_STOCK.
    allocation: Array  # [month, ground, sex], shares of its netted area's yearly bycatch.


@dataclass(frozen=True, eq=False)
class History:
    """What drives the stocks through the past.

    Attributes:
        years: those of the history.
        catches: [year, month, area, sex], the direct catches in whales, all in occupied waters.
        bycatch: the reports and the nets.
        allocation: Q[month, area, sex], the shares of a sub-area's yearly bycatch.
        nearshore: [month, area, stock], each stock's share of the bycatch (Table 2b).
        offshore: likewise, each stock's share of the direct catch (Table 2a).
        future: the direct catches after the last year, like `catches`.
        resilience: A of the birth rate (C.1).
        compensation: z of the birth rate.
        dispersal: the flows between stocks. Each has a return flow, which is not listed.
    """

    years: range
    catches: Array
    bycatch: Bycatch
    allocation: Array
    nearshore: Array
    offshore: Array
    future: Array
    resilience: float
    compensation: float
    dispersal: tuple[Dispersal, ...]

    def run(self, parameters: Parameters, by_stock: bool = False) -> tuple[Record, Array]:
        """Run the past, from unexploited stocks.

        Args:
            parameters: the sizes of the stocks, their mixing and the bycatch constants.
            by_stock: whether to record the whales removed from each stock.

        Returns:
            The record, and numbers[stock, sex, age, lane] at the start of the year after the last.
        """
        numbers = pristine(parameters.sizes)
        record = simulate(
            numbers,
            biology=self.biology(parameters.sizes),
            hunt=self.hunt(parameters.shares),
            nets=self.nets(parameters.shares, parameters.constants),
            by_stock=by_stock,
        )
        return record, numbers

    def biology(self, sizes: Array) -> Biology:
        """The rates for pristine sizes[stock, lane]. Flows balance there: D_jk K_j = D_kj K_k."""
        links = []
        rates = []
        for origin, destination, rate in self.dispersal:
            # Only a search far from any fit meets the cap, which keeps numbers positive.
            flow = np.minimum(rate * sizes[origin], _MOST_RETURN_RATE * sizes[destination])
            links += [(origin, destination), (destination, origin)]
            rates += [flow / sizes[origin], flow / sizes[destination]]
        survival = np.exp(-LIFE.mortality)
        return Biology(
            weights=_WEIGHTS_IN_LANES,
            survival=in_lanes([survival] * len(sizes), WIDTH),
            maturity=_MATURITY_IN_LANES,
            capacity=_PRISTINE_MATURE_FEMALES * sizes,
            birth_rate=np.full(sizes.shape, _PRISTINE_CALVES / _PRISTINE_MATURE_FEMALES),
            resilience=np.full(sizes.shape, self.resilience),
            compensation=np.full(sizes.shape, self.compensation),
            links=np.array(links, dtype=int).reshape(-1, 2),
            dispersal=np.array(rates).reshape(-1, WIDTH),
        )

    def hunt(self, shares: Array) -> Hunt:
        """The past direct catches, given V as shares[month, area, stock, group, lane]."""
        areas, catches = self._hunted
        return Hunt(mixing=on_grounds(shares, areas), catches=catches, areas=areas)

    def nets(self, shares: Array, constants: Array) -> Nets:
        """The past bycatch.

        Args:
            shares: V[month, area, stock, group, lane].
            constants: [netted area, lane], A of D.6.
        """
        grounds = self._net_grounds
        bycatch = self.bycatch
        areas = bycatch.areas[grounds.sources]
        mixing = on_grounds(shares, areas)
        for ground in np.flatnonzero(grounds.stocks != _ANY_STOCK):
            # This ground meets the whole of its own stock, and no other whales.
            mixing[:, :, :, ground] = 0
            mixing[:, grounds.stocks[ground], :, ground] = 1
        return Nets(
            mixing=mixing,
            allocation=grounds.allocation,
            source=grounds.sources,
            areas=areas,
            presence=on_grounds(shares, bycatch.areas).mean(axis=0),
            known=bycatch.known * bycatch.uplift,
            effort=bycatch.effort * bycatch.uplift,
            constants=constants,
            power=float(bycatch.power),
        )

    @cached_property
    def _hunted(self) -> HuntedAreas:
        return hunted(self.catches)

    @cached_property
    def _net_grounds(self) -> _NetGrounds:
        """A netted area is one ground, or else has a ground for each stock.

        In 7CS and 7CN each stock's fixed share is taken from the whole stock, wherever it is.
        """
        sources = []
        stocks = []
        allocations = []
        for source, area in enumerate(self.bycatch.areas):
            fixed_shares = self.nearshore[:, area]  # [month, stock]
            is_fixed = fixed_shares.any(axis=1)
            monthly_shares = {_ANY_STOCK: np.where(is_fixed, 0.0, 1.0)}
            monthly_shares.update(enumerate(fixed_shares.T))
            for stock, share in monthly_shares.items():
                if share.any():
                    sources.append(source)
                    stocks.append(stock)
                    allocations.append(self.allocation[:, area] * share[:, None])
        return _NetGrounds(
            sources=np.array(sources),
            stocks=np.array(stocks),
            allocation=np.stack(allocations, axis=1),
        )


def pristine(sizes: Array) -> Array:
    """numbers[stock, sex, age, lane] of unexploited stocks with sizes[stock, lane] aged 1+."""
    per_whale = np.stack([STABLE_AGES] * len(SEXES))  # [sex, age]
    return np.ascontiguousarray(sizes[:, None, None] * per_whale[..., None])


def hunted(catches: Array) -> HuntedAreas:
    """The sub-areas that have any of catches[year, month, area, sex], and the catches in those."""
    areas = np.flatnonzero(catches.any(axis=(0, 1, 3)))
    return HuntedAreas(areas=areas, catches=np.ascontiguousarray(catches[:, :, areas]))


def on_grounds(shares: Array, areas: Array) -> Array:
    """V in some sub-areas, as the kernel's [month, stock, group, ground, lane].

    Args:
        shares: V[month, area, stock, group, lane].
        areas: the place in AREAS of each ground.
    """
    return np.ascontiguousarray(shares.take(areas, axis=1).transpose(0, 2, 3, 1, 4))


def simulate(numbers: Array, biology: Biology, hunt: Hunt, nets: Nets, by_stock: bool) -> Record:
    """Advance the stocks through the years of a hunt, and return the record of them.

    Args:
        numbers: [stock, sex, age, lane], the whales at the start. It is changed in place.
        biology: their rates.
        hunt: the direct catches.
        nets: the bycatch.
        by_stock: whether to record the whales removed from each stock.
    """
    years = len(hunt.catches)
    stocks = len(numbers)
    stocks_recorded = stocks if by_stock else 0
    record = Record(
        tallies=np.empty((years, len(COMPONENTS), stocks, len(GROUPS), len(SEXES), WIDTH)),
        exposed=np.empty((years, len(nets.constants), WIDTH)),
        untaken=np.zeros((len(AREAS), WIDTH)),
        overdraw=np.zeros((len(AREAS), WIDTH)),
        taken=np.zeros((len(KINDS_OF_REMOVAL), years, len(AREAS), stocks_recorded, WIDTH)),
    )
    advance(numbers, biology, hunt, nets, record)
    return record
