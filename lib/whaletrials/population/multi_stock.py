"""The year of several stocks that mix on their feeding grounds. It serves both past and future.

Surveys see the whales at the start of a year. Then come the catch by hunt and sex, survival and
ageing, dispersal, and births (IWC 2016, Annex D, B.1 to D.2). Shapes are those of `steps`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array, step
from whaletrials.numerics.lanes import blocks
from whaletrials.population import steps

_BIRTH_RATE, _RESILIENCE, _COMPENSATION = 0, 1, 2


class State(NamedTuple):
    """The whales and the rates of every lane, with room for a year's sums."""

    numbers: Array  # [stock, sex, age, lane]
    capacity: Array  # [stock, lane], of the component that density acts on.
    density_on_mature: bool
    survival: Array  # [stock, age, lane]
    maturity: Array  # [age, lane]
    births: Array  # [(pristine rate, resilience, compensation), stock, lane]
    links: Array  # [link, (from, to)]
    dispersal: Array  # [link, lane]
    mixing: Array  # [stock, group, hunt, lane], this year's.
    mature_females: Array  # [stock, lane]
    depletion: Array  # [stock, lane]
    tallies: Array  # [stock, group, sex, lane]
    exposure: Array  # [stock, group, sex, lane]
    rates: Array  # [hunt, sex, lane]
    flows: Array  # [link, lane]


@step
def hunt(state: State, selectivity: Array, catches: Array, available: Array) -> None:
    """Find the exploitation rates that take the catches (D.2), and the risk that each stock runs.

    Args:
        state: it gets the `rates` and the `exposure`.
        selectivity: [group, sex, age, lane], the share of each age that is in a group and may be taken.
        catches: [hunt, sex, lane], in whales.
        available: [hunt, sex, lane]. It gets the whales that each hunt could take.
    """
    steps.tally(state.numbers, selectivity, state.tallies)
    steps.mix(state.tallies, state.mixing, available)
    steps.exploit(available, catches, state.rates)
    steps.expose(state.rates, state.mixing, state.exposure)


@step
def advance(state: State, selectivity: Array) -> None:
    """Take the catch that `hunt` set with this `selectivity`, and take the `state` a year on (B.1, C.1)."""
    numbers = state.numbers
    steps.harvest(numbers, selectivity, state.exposure)
    steps.survive_and_age(numbers, state.survival)
    if len(state.links):
        steps.disperse(numbers, state.links, state.dispersal, state.flows)

    steps.count_mature_females(numbers, state.maturity, state.mature_females)
    if state.density_on_mature:
        crowd = state.mature_females
    else:
        crowd = state.depletion  # It holds the count until that is divided by K.
        steps.count(numbers, crowd)
    for lane in blocks(numbers.shape[-1]):
        for stock in range(len(numbers)):
            state.depletion[stock, lane] = crowd[stock, lane] / state.capacity[stock, lane]

    steps.give_birth(
        numbers,
        mature_females=state.mature_females,
        depletion=state.depletion,
        birth_rate=state.births[_BIRTH_RATE],
        resilience=state.births[_RESILIENCE],
        compensation=state.births[_COMPENSATION],
        least_rate=0.0,
    )


def room(stocks: int, groups: int, hunts: int, links: int, lanes: int) -> dict[str, Any]:
    """The fields of a `State` that only hold a year's sums.

    They are sized for so many `stocks`, `groups`, `hunts`, `links` of dispersal and `lanes`.
    """
    sexes = len(steps.SEXES)
    return {
        "mixing": np.zeros((stocks, groups, hunts, lanes)),
        "mature_females": np.zeros((stocks, lanes)),
        "depletion": np.zeros((stocks, lanes)),
        "tallies": np.zeros((stocks, groups, sexes, lanes)),
        "exposure": np.zeros((stocks, groups, sexes, lanes)),
        "rates": np.zeros((hunts, sexes, lanes)),
        "flows": np.zeros((links, lanes)),
    }


@dataclass(frozen=True)
class MultiStock:
    """The state at the start of management, and what governs it. Lanes are replicates, padded."""

    numbers: Array  # [stock, sex, age, lane]
    survival: Array  # [stock, age, lane]
    maturity: Array  # [age, lane]
    births: Array  # As in `State`.
    mature_capacity: Array  # [stock, lane], pristine mature females.
    one_plus_capacity: Array | None  # If given, density acts on ages 1+ and not on mature females.
    survey_weights: Array  # [group, sex, age, lane]: membership, and 0 for calves.
    catch_weights: Array  # [group, sex, age, lane]: membership times selectivity.
    mixing: Callable[[int], Array]  # From a year to [stock, group, area, lane].
    female_share: Array  # [area, lane] of a future catch.
    links: Array = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    dispersal: Array | None = None  # [link, lane]
    pristine_grounds: Array | None = None  # [area, lane], mature females.


class Projection:
    """One run of a `model` through the `years` of management.

    Attributes:
        mature_females: [year, stock, lane] at the start of each year, from `years.start`.
        abundance: [year, area, lane], the whales aged 1+ before the catch.
        area_mature_females: [year, area, lane].
        catches: [year, area, sex, lane], the whales actually taken.
    """

    def __init__(self, model: MultiStock, years: range) -> None:
        self.model = model
        self.years = years
        self.numbers = model.numbers.copy()
        stocks, sexes, _, lanes = model.numbers.shape
        areas = len(model.female_share)

        self.mature_females = np.zeros((len(years) + 1, stocks, lanes))
        self.abundance = np.zeros((len(years) + 1, areas, lanes))
        self.area_mature_females = np.zeros_like(self.abundance)
        self.catches = np.zeros((len(years), areas, sexes, lanes))

        one_plus = model.one_plus_capacity
        self._state = State(
            numbers=self.numbers,
            capacity=model.mature_capacity if one_plus is None else one_plus,
            density_on_mature=one_plus is None,
            survival=model.survival,
            maturity=model.maturity,
            births=model.births,
            links=model.links,
            dispersal=np.zeros((0, lanes)) if model.dispersal is None else model.dispersal,
            **room(
                stocks=stocks,
                groups=len(model.survey_weights),
                hunts=areas,
                links=len(model.links),
                lanes=lanes,
            ),
        )
        self._present = np.zeros((areas, sexes, lanes))
        self._mature_weights = model.survey_weights * model.maturity
        self._count(years.start)

    def advance(self, year: int, catches: Array) -> None:
        """Take what can be taken of catches[area, lane] in a `year`, and go on to the next."""
        female_share = self.model.female_share
        by_sex = np.stack([catches * female_share, catches * (1 - female_share)], axis=1)
        hunt(self._state, self.model.catch_weights, by_sex, self._present)
        self.catches[year - self.years.start] = np.minimum(by_sex, self._present)
        advance(self._state, self.model.catch_weights)
        self._count(year + 1)

    def _in_areas(self, weights: Array) -> Array:
        """[area, sex, lane]: the whales now in each area, with each age given these weights."""
        steps.tally(self.numbers, weights, self._state.tallies)
        steps.mix(self._state.tallies, self._state.mixing, self._present)
        return self._present

    def _count(self, year: int) -> None:
        """Mix the stocks as they are in this year, and record their sizes."""
        now = year - self.years.start
        self._state.mixing[:] = self.model.mixing(year)
        steps.count_mature_females(self.numbers, self.model.maturity, self.mature_females[now])
        self.abundance[now] = self._in_areas(self.model.survey_weights).sum(axis=1)
        self.area_mature_females[now] = self._in_areas(self._mature_weights)[:, steps.FEMALE]
