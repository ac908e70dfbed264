"""The stocks, their hunts and their catches: all of a trial that is not an observation."""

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
Values: TypeAlias = Mapping[str, Array]  # Each parameter, by lane.
Ogive: TypeAlias = tuple[Term, Term]  # The age at half selection, and the width.
# A selectivity: fixed by age, or an ogive for each period and sex.
Curve: TypeAlias = Array | tuple[tuple[Ogive, Ogive], ...]


def by_lane(terms: Sequence[Term], values: Values) -> Array:
    """[term, lane]."""
    lanes = len(next(iter(values.values())))
    rows = [values[term] if isinstance(term, str) else np.full(lanes, term) for term in terms]
    return np.array(rows, float).reshape(-1, lanes)


class Hunt(NamedTuple):
    """A hunt, with the places of its area and its selectivity in the model."""

    name: str
    area: int
    curve: int = 0


class Exchange(NamedTuple):
    """Two stocks, by place, between which equal numbers disperse each way when both are pristine."""

    first: int
    second: int
    rate: Term


class Shift(NamedTuple):
    """The other mixing matrix gains weight steadily up to `peak`, and loses it by `end` if not 0."""

    share: float
    start: int
    peak: int
    end: int = 0


@dataclass(frozen=True, eq=False)
class Model:
    """The population model of one trial. Each stock's size is the parameter K_ and its name."""

    stocks: tuple[str, ...]
    areas: tuple[str, ...]
    years: range  # From the pristine year to the last before management.
    productivity: Productivity
    density_on: str  # What births respond to: "1+" or "mature".
    parameters: Parameters
    mixing: Mixing
    groups: Array  # [group, sex, age]: the whales that each row of a mixing matrix speaks of.
    hunts: tuple[Hunt, ...]  # Every area has one. Its last is the one that goes on.
    curves: tuple[Curve, ...]
    catches: Array  # [year, hunt, sex]
    exchanges: tuple[Exchange, ...] = ()
    selectivity_change: int = 0  # The first year of a second period, if there is one.
    shift: Shift | None = None
    other_chance: float = 0.0  # With no shift, the chance that a year has the other matrix.
    mixing_sd: float = 0.0  # Of the log of the first stock's weight in each area, in future years.

    @property
    def structure(self) -> Array:
        """[sex, age] for one pristine whale aged 1+."""
        per_calf = self.productivity.life.per_calf()
        return np.tile(per_calf / (2 * per_calf[1:].sum()), (2, 1))

    @property
    def mature_share(self) -> float:
        """Pristine mature females for each whale aged 1+."""
        return float(self.structure[FEMALE] @ self.productivity.life.maturity)

    @property
    def in_area(self) -> Array:
        """[area, hunt]: 1 where the hunt is in the area."""
        return np.eye(len(self.areas))[:, [hunt.area for hunt in self.hunts]]

    @property
    def present_hunts(self) -> Array:
        """The place of each area's last hunt."""
        return (self.in_area * np.arange(1, len(self.hunts) + 1)).argmax(axis=1)

    def sizes(self, values: Values, shares: Array) -> Array:
        """Pristine whales aged 1+ [stock, lane], given the mixing matrices."""
        return np.array([values[f"K_{stock}"] for stock in self.stocks])

    def other_share(self, years: range) -> Array:
        """[year]: the weight of the other matrix, on average."""
        if not self.shift:
            return np.full(len(years), float(self.other_chance))
        share, *knots = self.shift if self.shift.end else self.shift[:3]
        return np.interp(years, knots, [0, share, 0][: len(knots)])

    def selectivity(self, values: Values) -> Array:
        """[period, curve, sex, age, lane]. An ogive is D.3, 0 for calves and 1 at the two oldest ages."""
        ages, lanes = np.arange(self.groups.shape[-1])[:, None], len(next(iter(values.values())))
        found = np.empty((1 + bool(self.selectivity_change), len(self.curves), 2, len(ages), lanes))
        for place, curve in enumerate(self.curves):
            if isinstance(curve, np.ndarray):
                found[:, place] = curve[:, None]
                continue
            terms = by_lane([term for period in curve for sex in period for term in sex], values)
            midpoint, width = np.moveaxis(terms.reshape(-1, 2, 2, 1, lanes), 2, 0)
            found[:, place] = expit((ages - midpoint) / width)
            found[:, place, :, 0], found[:, place, :, -2:] = 0, 1
        return found

    def dispersal(self, values: Values, sizes: Array) -> Array:
        """[link, lane], there and back for each exchange: D = α (K + K')/2K, at most 0.99 (B.2a).

        The printed rate is four times this one, which is that of the IWC's program.
        """
        rates = by_lane([exchange.rate for exchange in self.exchanges], values)
        links = np.empty((2 * len(rates), sizes.shape[-1]))
        for place, (i, j, _) in enumerate(self.exchanges):
            out = np.minimum(rates[place] * (sizes[i] + sizes[j]) / (2 * sizes[i]), 0.99)
            links[2 * place], links[2 * place + 1] = (
                out,
                np.minimum(out * sizes[i] / sizes[j], 0.99),
            )
        return links
