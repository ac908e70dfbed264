"""Several stocks that mix on their feeding grounds, projected a year at a time.

A year is: catch by area and sex, survival, dispersal, births (IWC 2016, Annex D, B.1 to D.2).
Shapes are those of `steps`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.population import steps


@dataclass(frozen=True)
class MultiStock:
    """The state at the start of management, and what governs it. Lanes are replicates, padded."""

    numbers: Array  # [stock, sex, age, lane]
    survival: Array  # [stock, age, lane]
    maturity: Array  # [age, lane]
    birth_rate: Array  # [stock, lane], like the next four.
    resilience: Array
    compensation: Array
    mature_capacity: Array  # Pristine mature females.
    one_plus_capacity: Array | None  # If given, density acts on ages 1+ and not on mature females.
    survey_weights: Array  # [group, sex, age, lane]: membership, and 0 for calves.
    catch_weights: Array  # [group, sex, age, lane]: membership times selectivity.
    mixing: Callable[[int], Array]  # From a year to [stock, group, area, lane].
    female_share: Array  # [area, lane] of a future catch.
    links: Array = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    dispersal: Array | None = None  # [link, lane]


class Projection:
    """One run of a `MultiStock`. Its arrays start at `years.start`, and have lanes last."""

    def __init__(self, model: MultiStock, years: range) -> None:
        self.model, self.years, self.numbers = model, years, model.numbers.copy()
        (stocks, sexes, _, lanes), areas = model.numbers.shape, len(model.female_share)
        self.mature_females = np.zeros((len(years) + 1, stocks, lanes))
        self.abundance = np.zeros((len(years) + 1, areas, lanes))  # Ages 1+, before the catch.
        self.area_mature_females = np.zeros_like(self.abundance)
        self.catches = np.zeros((len(years), areas, sexes, lanes))  # As taken.
        self._tallies = np.zeros((stocks, len(model.survey_weights), sexes, lanes))
        self._present, self._rates = np.zeros((2, areas, sexes, lanes))
        self._mothers = model.survey_weights * model.maturity
        self._count(years.start)

    def _in_areas(self, weights: Array, mixing: Array) -> Array:
        steps.tally(self.numbers, weights, self._tallies)
        steps.mix(self._tallies, mixing, self._present)
        return self._present

    def _count(self, year: int) -> None:
        now, self._mixing = year - self.years.start, self.model.mixing(year)
        steps.count_mothers(self.numbers, self.model.maturity, self.mature_females[now])
        self.abundance[now] = self._in_areas(self.model.survey_weights, self._mixing).sum(axis=1)
        self.area_mature_females[now] = self._in_areas(self._mothers, self._mixing)[:, steps.FEMALE]

    def advance(self, year: int, catches: Array) -> None:
        """Take what can be taken of catches[area, lane], and go on to the next year."""
        model, numbers, now = self.model, self.numbers, year - self.years.start
        by_sex = np.stack(
            [catches * model.female_share, catches * (1 - model.female_share)], axis=1
        )
        available = self._in_areas(model.catch_weights, self._mixing)
        steps.exploit(available, by_sex, self._rates)
        self.catches[now] = np.minimum(by_sex, available)
        steps.expose(self._rates, self._mixing, self._tallies)
        steps.harvest(numbers, model.catch_weights, self._tallies)
        steps.survive_and_age(numbers, model.survival)
        if model.dispersal is not None:
            steps.disperse(numbers, model.links, model.dispersal, np.empty_like(model.dispersal))
        self._count(year + 1)  # Calves are in none of the counts.
        mothers = self.mature_females[now + 1]
        depletion = mothers / model.mature_capacity
        if model.one_plus_capacity is not None:
            steps.count(numbers, depletion)
            depletion /= model.one_plus_capacity
        steps.give_birth(
            numbers, mothers, depletion, model.birth_rate, model.resilience, model.compensation, 0.0
        )
