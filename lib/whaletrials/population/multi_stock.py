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
    """Find the exploitation rates that take catches[hunt, sex, lane] (D.2), and each stock's risk."""
    steps.tally(state.numbers, selectivity, state.tallies)
    steps.mix(state.tallies, state.mixing, available)
    steps.exploit(available, catches, state.rates)
    steps.expose(state.rates, state.mixing, state.exposure)


@step
def advance(state: State, selectivity: Array) -> None:
    """Take the catch that `hunt` set, and go on to the start of the next year (B.1 and C.1)."""
    numbers, mature, depletion = state.numbers, state.mature_females, state.depletion
    steps.harvest(numbers, selectivity, state.exposure)
    steps.survive_and_age(numbers, state.survival)
    if len(state.links):
        steps.disperse(numbers, state.links, state.dispersal, state.flows)
    steps.count_mature_females(numbers, state.maturity, mature)
    if not state.density_on_mature:
        steps.count(numbers, depletion)
    crowd, births = mature if state.density_on_mature else depletion, state.births
    for lane in blocks(numbers.shape[-1]):
        for stock in range(len(numbers)):
            depletion[stock, lane] = crowd[stock, lane] / state.capacity[stock, lane]
    steps.give_birth(numbers, mature, depletion, births[0], births[1], births[2], 0.0)


def room(stocks: int, groups: int, hunts: int, links: int, lanes: int) -> dict[str, Any]:
    """The fields of a `State` that only hold a year's sums."""
    shapes = {
        "mixing": (stocks, groups, hunts),
        "rates": (hunts, 2),
        "flows": (links,),
        **dict.fromkeys(["mature_females", "depletion"], (stocks,)),
        **dict.fromkeys(["tallies", "exposure"], (stocks, groups, 2)),
    }
    return {name: np.zeros((*shape, lanes)) for name, shape in shapes.items()}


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
    """One run of a `MultiStock`. Its arrays start at `years.start`, and have lanes last."""

    def __init__(self, model: MultiStock, years: range) -> None:
        self.model, self.years, self.numbers = model, years, model.numbers.copy()
        (stocks, sexes, _, lanes), areas = model.numbers.shape, len(model.female_share)
        self.mature_females = np.zeros((len(years) + 1, stocks, lanes))
        self.abundance = np.zeros((len(years) + 1, areas, lanes))  # Ages 1+, before the catch.
        self.area_mature_females = np.zeros_like(self.abundance)
        self.catches = np.zeros((len(years), areas, sexes, lanes))  # As taken.
        on_mature = model.one_plus_capacity is None
        self._state = State(
            self.numbers,
            model.mature_capacity if model.one_plus_capacity is None else model.one_plus_capacity,
            *(on_mature, model.survival, model.maturity, model.births, model.links),
            np.zeros((0, lanes)) if model.dispersal is None else model.dispersal,
            **room(stocks, len(model.survey_weights), areas, len(model.links), lanes),
        )
        self._present = np.zeros((areas, sexes, lanes))
        self._mature_weights = model.survey_weights * model.maturity
        self._count(years.start)

    def _in_areas(self, weights: Array) -> Array:
        steps.tally(self.numbers, weights, self._state.tallies)
        steps.mix(self._state.tallies, self._state.mixing, self._present)
        return self._present

    def _count(self, year: int) -> None:
        now, self._state.mixing[:] = year - self.years.start, self.model.mixing(year)
        steps.count_mature_females(self.numbers, self.model.maturity, self.mature_females[now])
        self.abundance[now] = self._in_areas(self.model.survey_weights).sum(axis=1)
        self.area_mature_females[now] = self._in_areas(self._mature_weights)[:, steps.FEMALE]

    def advance(self, year: int, catches: Array) -> None:
        """Take what can be taken of catches[area, lane], and go on to the next year."""
        female, selectivity = self.model.female_share, self.model.catch_weights
        by_sex = np.stack([catches * female, catches * (1 - female)], axis=1)
        hunt(self._state, selectivity, by_sex, self._present)
        self.catches[year - self.years.start] = np.minimum(by_sex, self._present)
        advance(self._state, selectivity)
        self._count(year + 1)
