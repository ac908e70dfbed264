"""A multi-stock model under multi-area management, with its surveys, catches and statistics."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import padded
from whaletrials.population.multi_stock import MultiStock, Projection
from whaletrials.rules.rule import Rule
from whaletrials.running.store import Arrays
from whaletrials.surveys.pooling import Pool, pooled, repeats_pooled
from whaletrials.surveys.series import Estimate, Series
from whaletrials.surveys.sightings import Sightings
from whaletrials.trials.loop import Futures, Hunt, closed_loop
from whaletrials.trials.management import Areas, Management, Variant
from whaletrials.trials.record import Record, past_estimates
from whaletrials.trials.statistics import Rows, summarise


@dataclass(frozen=True)
class SurveyPlan:
    """A sub-area's future surveys. `share` and `coverage` may be [survey, replicate]."""

    years: Sequence[int]
    errors: Sightings
    share: Array | float = 1.0  # Of the whales of the model's area that are in this sub-area.
    coverage: Array | float = 1.0  # Multiplies the estimate and leaves its CV.


@dataclass(frozen=True)
class Setting:
    """All that managers know and do, whatever the variant. Areas are the sub-areas that they use."""

    years: range  # Of management.
    assessments: Sequence[int]
    located: Mapping[str, int]  # The model's area for each sub-area. Two may share one.
    past_catches: Array  # [year, sub-area, sex] as reported, up to `years.start`.
    past_surveys: pd.DataFrame  # year, area (any label that a pool names), estimate, cv.
    plans: Mapping[str, SurveyPlan]
    pools: Callable[[Areas], Sequence[Pool]]  # The estimates for two or more sub-areas together.
    lag: int = 2
    aboriginal: Mapping[str, Rule] = field(default_factory=dict)  # Run at each assessment.
    needs: Mapping[str, float] = field(default_factory=dict)  # The most that each may strike.


class _Run:
    """One variant on one set of futures."""

    def __init__(self, model: MultiStock, setting: Setting, futures: Futures) -> None:
        self.setting, self.futures, self.count = setting, futures, len(futures.replicates)
        self.areas, self.projection = list(setting.located), Projection(model, setting.years)
        self.past = len(setting.past_catches)
        self.catches = np.zeros((self.past + len(setting.years), len(self.areas), 2, self.count))
        self.catches[: self.past] = setting.past_catches[..., None]
        self.places = np.eye(len(model.female_share))[list(setting.located.values())]
        self.series, self.record = cache(self._series), cache(self._record)

    def _series(self, area: str) -> Series:
        setting, first = self.setting, self.setting.years.start
        real = setting.past_surveys[setting.past_surveys["area"] == area]
        estimates = past_estimates(real, first, setting.lag)
        if plan := setting.plans.get(area):
            shares = np.broadcast_to(plan.share, (len(plan.years), self.count))

            def true(year: int) -> Array:
                # A survey planned just before management counts the stock as management finds it.
                whales = self.projection.abundance[max(year - first, 0), setting.located[area]]
                return whales[: self.count] * shares[list(plan.years).index(year)]

            process = f"survey {area}"
            estimates += self.futures.surveys(
                process, plan.errors, plan.years, setting.lag, true, plan.coverage, start=first
            )
        return Series(estimates, self.count)

    def _pooled(self, pool: Pool) -> Estimate:
        parts: dict[str, list[int]] = {}
        for area, year, _ in pool.parts:
            parts.setdefault(area, []).append(list(self.series(area).years).index(year))
        weights = list({area: weight for area, _, weight in pool.parts}.values())

        def compute() -> Array:
            repeats = [[self.series(area).values(i) for i in own] for area, own in parts.items()]
            return pooled(list(map(repeats_pooled, repeats)), weights)

        available = max(self.series(area).available[own].max() for area, own in parts.items())
        return Estimate(pool.year, available, compute)

    def by_sex(self, areas: Areas) -> Array:
        return self.catches[:, [self.areas.index(area) for area in areas]].sum(axis=1)

    def _record(self, areas: Areas) -> Record:
        surveys = self.series(areas[0])
        if len(areas) > 1:
            surveys = Series([self._pooled(pool) for pool in self.setting.pools(areas)], self.count)
        return Record(
            self.setting.years.start - self.past, lambda: self.by_sex(areas).sum(axis=1), surveys
        )

    def advance(self, start: int, stop: int, limits: Array) -> None:
        for year in range(start, stop):
            wanted, now = self.places.T @ limits, year - self.setting.years.start
            self.projection.advance(year, padded(wanted))
            met = (
                self.projection.catches[now][..., : self.count]
                / np.maximum(wanted, 1e-300)[:, None]
            )
            self.catches[self.past + now] = (
                limits[:, None] * met[list(self.setting.located.values())]
            )


def project(
    model: MultiStock, setting: Setting, variant: Variant | None, rule: Rule, futures: Futures
) -> Arrays:
    """Run one variant, or with None the aboriginal hunts alone. Arrays are [year, ..., replicate]:

    `mature_females` by stock; `abundance` (ages 1+) and `area_mature_females` by the model's areas;
    and by sub-area `limits` and `catches`, aboriginal ones included, and the `commercial` catches.
    """
    run, years = _Run(model, setting, futures), setting.years
    commercial, allowed = np.zeros((2, len(years), len(run.areas), run.count))
    turns = {years.start, *setting.assessments}
    hunts = {
        area: Hunt(own, run.record((area,)), turns, futures)
        for area, own in setting.aboriginal.items()
    }

    @cache
    def strikes_set_in(year: int) -> dict[str, Array]:
        return {
            area: np.minimum(hunt.decide(year), setting.needs.get(area, np.inf))
            for area, hunt in hunts.items()
        }

    def strikes(year: int) -> dict[str, Array]:
        return strikes_set_in(max(turn for turn in turns if turn <= year))

    def advance(start: int, stop: int, limits: Array) -> None:
        commercial[start - years.start : stop - years.start] = limits
        limits = limits.copy()
        for area, limit in strikes(start).items():
            limits[run.areas.index(area)] += limit
        allowed[start - years.start : stop - years.start] = limits
        run.advance(start, stop, limits)

    manager = partial(Management, variant or Variant(()), rule, run.areas, turns, years, futures)
    closed_loop(advance, [manager(run.record, run.by_sex, strikes)], years)
    names = ("mature_females", "abundance", "area_mature_females")
    sizes = {name: getattr(run.projection, name)[..., : run.count] for name in names}
    catches = run.catches[run.past :].sum(axis=2)
    share = commercial / np.maximum(allowed, 1e-300)
    return sizes | {"limits": allowed, "catches": catches, "commercial": share * catches}


def size_statistics(sizes: Array, pristine: Array, unhunted: Array, **keys: Any) -> Rows:
    """Section J's statistics of mature females[year, replicate], in numbers and as depletion.

    `lowest_relative_size` is the lowest ratio to the run with no commercial catch.
    """
    numbers = {"initial": sizes[0], "final": sizes[-1], "lowest": sizes.min(axis=0)}
    values = {f"{when}_mature_females": size for when, size in numbers.items()}
    values |= {f"{when}_depletion": size / pristine for when, size in numbers.items()}
    values["lowest_relative_size"] = relative_size(sizes, unhunted)
    return [row for name, each in values.items() for row in summarise(name, each, **keys)]


def relative_size(sizes: Array, unhunted: Array) -> Array:
    """The lowest ratio over years to the same replicate with no commercial catch."""
    alive = unhunted > 0
    return np.where(alive, sizes / np.where(alive, unhunted, 1.0), 1.0).min(axis=0)


def catch_statistics(catches: Array, **keys: Any) -> Rows:
    """Section J's statistics of catches[year, replicate]."""
    values = {
        "total_catch": catches.sum(axis=0),
        "first_decade_catch": catches[:10].mean(axis=0),
        "last_decade_catch": catches[-10:].mean(axis=0),
    }
    return [row for name, each in values.items() for row in summarise(name, each, **keys)]
