"""The stocks, their hunts and their catches: all of a trial that is not an observation.

Stocks have ages and sexes, start pristine, and mix in areas where they are hunted (IWC 2016, Annex D,
Appendix 3). This module turns the values of a trial's parameters into the sizes, selectivity and
dispersal of the stocks. A lane is one set of those values, and is the last axis of an array.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import expit

from whaletrials.fitting.search import Parameters
from whaletrials.multistock.mixing import Mixing
from whaletrials.numerics.kernel import Array
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.steps import FEMALE

Term: TypeAlias = float | str  # A number, or the name of a parameter.
Values: TypeAlias = Mapping[str, Array]  # Each parameter's values [lane], by its name.
Ogive: TypeAlias = tuple[Term, Term]  # The age at half selection, and the width, in years.
# A selectivity: fixed by age, or an ogive for each period and sex.
Curve: TypeAlias = Array | tuple[tuple[Ogive, Ogive], ...]

SIZE_PREFIX = "K_"
_MOST_DISPERSAL = 0.99  # The share of a stock that may leave for one other in a year.


def size_parameter(stock: str) -> str:
    """The name of the parameter that is the pristine size of a `stock`."""
    return f"{SIZE_PREFIX}{stock}"


def _lanes_of(values: Values) -> int:
    any_parameter = next(iter(values.values()))
    return len(any_parameter)


def by_lane(terms: Sequence[Term], values: Values) -> Array:
    """[term, lane]: what each of the `terms` comes to, at these `values` of the parameters."""
    lanes = _lanes_of(values)
    rows = [values[term] if isinstance(term, str) else np.full(lanes, term) for term in terms]
    return np.array(rows, float).reshape(-1, lanes)


class Hunt(NamedTuple):
    """The whaling of one area with one selectivity.

    Attributes:
        name: as the tables have it.
        area: the place of its area in `Model.areas`.
        curve: the place of its selectivity in `Model.curves`.
    """

    name: str
    area: int
    curve: int = 0


class Exchange(NamedTuple):
    """Two stocks between which equal numbers disperse each way when both are pristine.

    Attributes:
        first: the place of one in `Model.stocks`.
        second: the place of the other.
        rate: α, the share of each that would move in a year if they were of one size.
    """

    first: int
    second: int
    rate: Term


class Shift(NamedTuple):
    """A change of distribution, in which the other mixing matrix steadily gains weight.

    Attributes:
        share: its greatest weight, from 0 to 1.
        start: the last year before it gains any.
        peak: the year in which it reaches `share`.
        end: the year by which it has steadily lost it again, or 0 if it never does.
    """

    share: float
    start: int
    peak: int
    end: int = 0


@dataclass(frozen=True, eq=False)
class Model:
    """The population model of one trial.

    Attributes:
        stocks: the names of the breeding stocks.
        areas: the names of the areas in which they mix.
        years: from the pristine year to the last before management.
        productivity: the life history, with its MSY rate and level.
        density_on: the whales that births respond to: "1+" or "mature".
        parameters: those that are estimated. `size_parameter` names the size of each stock.
        mixing: where each stock goes.
        groups: [group, sex, age], 1 for the whales that each row of a mixing matrix speaks of.
        hunts: every area has at least one. Its last is the one that goes on under management.
        curves: the selectivities of the hunts.
        catches: [year, hunt, sex], in whales.
        exchanges: the pairs of stocks between which whales disperse.
        selectivity_change: the first year of a second period of selectivity, or 0 if there is none.
        shift: any steady change from the usual mixing matrix to the other.
        other_chance: with no shift, the chance that a year has the other matrix.
        mixing_sd: the standard deviation of the log of the first stock's weight in each area, in
            future years.
    """

    stocks: tuple[str, ...]
    areas: tuple[str, ...]
    years: range
    productivity: Productivity
    density_on: str
    parameters: Parameters
    mixing: Mixing
    groups: Array
    hunts: tuple[Hunt, ...]
    curves: tuple[Curve, ...]
    catches: Array
    exchanges: tuple[Exchange, ...] = ()
    selectivity_change: int = 0
    shift: Shift | None = None
    other_chance: float = 0.0
    mixing_sd: float = 0.0

    @property
    def stock_of_size(self) -> dict[str, str]:
        """The parameters that are the size of a stock, each with the name of its stock.

        A stock whose size follows from those of the others has none.
        """
        stocks = {size_parameter(stock): stock for stock in self.stocks}
        return {name: stocks[name] for name in self.parameters.names if name in stocks}

    @property
    def recorded_years(self) -> range:
        """The years at whose start the whales can be counted: `years`, and the first of management."""
        return range(self.years.start, self.years.stop + 1)

    @property
    def periods(self) -> int:
        """The number of periods that have a selectivity of their own."""
        return 2 if self.selectivity_change else 1

    @property
    def structure(self) -> Array:
        """[sex, age]: the whales of a pristine stock, for each one aged 1+."""
        per_calf = self.productivity.life.per_calf()
        one_sex = per_calf / (2 * per_calf[1:].sum())
        return np.tile(one_sex, (2, 1))

    @property
    def mature_share(self) -> float:
        """Pristine mature females for each whale aged 1+."""
        return float(self.structure[FEMALE] @ self.productivity.life.maturity)

    @property
    def in_area(self) -> Array:
        """[area, hunt]: 1 where the hunt is in the area."""
        hunt_areas = [hunt.area for hunt in self.hunts]
        return np.eye(len(self.areas))[:, hunt_areas]

    @property
    def area_catches(self) -> Array:
        """[year, area, sex]: the whales that all the hunts of an area caught."""
        return self.in_area @ self.catches

    @property
    def present_hunts(self) -> Array:
        """[area]: the place of each area's last hunt."""
        numbered_from_one = self.in_area * np.arange(1, len(self.hunts) + 1)
        return numbered_from_one.argmax(axis=1)

    def sizes(self, values: Values, shares: Array) -> Array:
        """Pristine whales aged 1+ [stock, lane].

        Args:
            values: of the parameters.
            shares: V[matrix, stock, group, area, lane], for a subclass that ties one stock's size to
                its share of an area.
        """
        return np.array([values[size_parameter(stock)] for stock in self.stocks])

    def other_share(self, years: range) -> Array:
        """[year]: the weight of the other mixing matrix in these `years`, on average."""
        shift = self.shift
        if shift is None:
            return np.full(len(years), float(self.other_chance))
        if shift.end:
            return np.interp(years, [shift.start, shift.peak, shift.end], [0, shift.share, 0])
        return np.interp(years, [shift.start, shift.peak], [0, shift.share])

    def selectivity(self, values: Values) -> Array:
        """[period, curve, sex, age, lane]: the share of an age that is open to a hunt.

        An ogive is S = 1 / (1 + exp(-(age - a50) / δ)) (D.3), at these `values` of the parameters.
        It is 0 for calves, and 1 at the two oldest ages.
        """
        ages = np.arange(self.groups.shape[-1])[:, None]
        lanes = _lanes_of(values)
        selectivity = np.empty((self.periods, len(self.curves), 2, len(ages), lanes))
        for place, curve in enumerate(self.curves):
            if isinstance(curve, np.ndarray):
                selectivity[:, place] = curve[:, None]
                continue
            terms = [term for period in curve for ogive in period for term in ogive]
            # The axes are period, sex, the two terms of an ogive, age and lane.
            ogives = by_lane(terms, values).reshape(-1, 2, 2, 1, lanes)
            a50, width = np.moveaxis(ogives, 2, 0)
            selectivity[:, place] = expit((ages - a50) / width)
            selectivity[:, place, :, 0] = 0
            selectivity[:, place, :, -2:] = 1
        return selectivity

    def dispersal(self, values: Values, sizes: Array) -> Array:
        """[link, lane]: the share of a stock that moves in a year, there and back for each exchange.

        From a stock of size K to one of size K' it is D = α (K + K')/2K, and back it is D K/K'.
        Neither is more than 0.99 (B.2a). The printed rate is four times this one, which is that of the
        IWC's program.

        Args:
            values: of the parameters.
            sizes: [stock, lane], pristine whales.
        """
        rates = by_lane([exchange.rate for exchange in self.exchanges], values)
        links = np.empty((2 * len(rates), sizes.shape[-1]))
        for place, exchange in enumerate(self.exchanges):
            first_size = sizes[exchange.first]
            second_size = sizes[exchange.second]
            uncapped = rates[place] * (first_size + second_size) / (2 * first_size)
            there = np.minimum(uncapped, _MOST_DISPERSAL)
            back = np.minimum(there * first_size / second_size, _MOST_DISPERSAL)
            links[2 * place] = there
            links[2 * place + 1] = back
        return links
