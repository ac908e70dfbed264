"""What follows conditioning: the stocks, their mixing and their surveys under management."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from whaletrials.multistock.past import Past
from whaletrials.multistock.problem import Problem
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import padded
from whaletrials.population.multi_stock import MultiStock
from whaletrials.population.steps import FEMALE
from whaletrials.rules.rule import Rule
from whaletrials.running.streams import draws
from whaletrials.surveys.pooling import Pool, cycles
from whaletrials.surveys.sightings import Sightings
from whaletrials.trials.loop import Futures
from whaletrials.trials.management import Areas, Variant
from whaletrials.trials.multi_area import Setting, SurveyPlan


@dataclass(frozen=True, eq=False, kw_only=True)
class Regime:
    """How a trial's areas are surveyed and managed."""

    years: range
    variants: Mapping[str, Variant]
    hunted: Sequence[str]  # The areas whose catches are reported.
    surveys: pd.DataFrame  # Those that managers have: year, area, estimate, cv.
    planned: Mapping[str, Sequence[int]]  # The years of each area's simulated surveys.
    like: pd.DataFrame  # year, area, cv: the surveys whose precision those will have.
    interval: int = 6  # Years between assessments.
    equivalent_interval: int = 5  # The same, in the single-stock trials that set the thresholds.
    lag: int = 2  # Years before a survey can be used.
    extra_cv: float = 0.0  # Error in future surveys that their reported CVs leave out.
    aboriginal: Mapping[str, Rule] = field(default_factory=dict)
    needs: Mapping[str, float] = field(default_factory=dict)
    by_ground: bool = False  # Whether the mature females of each area have statistics too.

    def dates(self, area: str) -> list[int]:
        """The years of an area's surveys, real and simulated."""
        real = self.surveys.loc[self.surveys["area"] == area, "year"]
        return [*real, *self.planned.get(area, ())]

    def pools(self, areas: Areas) -> Sequence[Pool]:
        """The estimates for these areas together. Real surveys are matched among themselves first."""
        dates, start = {area: self.dates(area) for area in areas}, self.years.start
        real = cycles({a: [y for y in own if y < start] for a, own in dates.items()}, self.interval)
        used = {part[:2] for pool in real for part in pool.parts}
        spare = {a: [y for y in own if (a, y) not in used] for a, own in dates.items()}
        return [*real, *cycles(spare, self.interval)]

    def setting(self, past: Past, variant: str | None, futures: Futures) -> Setting:
        """All that managers know and do in these replicates."""
        model, count, plans = past.model, len(futures.replicates), {}
        pristine = past.pristine(model.productivity.life.component("1+")).sum(axis=1)[:, :count]
        whales = past.abundance()[..., :count]
        for area, years in self.planned.items():
            like, place = self.like[self.like["area"] == area], model.areas.index(area)
            then = np.maximum(whales[like["year"] - model.years.start, place].mean(axis=0), 1e-6)
            errors = Sightings.like_past(
                np.maximum(pristine[place], 1e-6), then, like["cv"].to_numpy()
            )
            errors = replace(
                errors, lognormal_variance=errors.lognormal_variance + self.extra_cv**2
            )
            plans[area] = SurveyPlan(years, errors)
        return Setting(
            self.years,
            self.years[:: self.interval],
            {area: place for place, area in enumerate(model.areas)},
            model.in_area @ model.catches,
            *(self.surveys, plans, self.pools, self.lag, self.aboriginal, self.needs),
        )


def yearly_shares(
    past: Past, years: range, process: str, futures: Futures
) -> Callable[[int], Array]:
    """From a year to V[stock, group, area, lane].

    If the other matrix comes by chance, it is drawn. With a `mixing_sd`, the first stock's weight in
    each area is then multiplied by a lognormal variate, and its rows are rescaled.
    """
    model, shape = past.model, (len(years) + 1, 1 + len(past.model.areas))
    other = model.other_share(range(years.start, years.stop + 1))[:, None]
    if model.other_chance or model.mixing_sd:
        noise = padded(
            draws(futures.seed, process, futures.replicates, lambda r: r.standard_normal(shape))
        )
        other = noise[:, 0] > -ndtri(model.other_chance) if model.other_chance else other

    def in_year(year: int) -> Array:
        share = other[year - years.start]
        drawn = (1 - share) * past.shares[0] + share * past.shares[-1]
        if model.mixing_sd:
            drawn[0] *= np.exp(model.mixing_sd * noise[year - years.start, 1:])
            drawn[0] /= drawn[0].sum(axis=1, keepdims=True)
        return drawn

    return in_year


@dataclass(frozen=True, eq=False)
class Future:
    """One conditioned trial, ready to be projected."""

    problem: Problem
    regime: Regime
    points: Array  # [parameter, fit]: the best fit, and then any bootstrap fits.

    def build(self, variant: str | None, futures: Futures) -> tuple[MultiStock, Setting]:
        """The stocks and the setting for a batch. Replicate i projects bootstrap fit i, or the best."""
        problem, seed = self.problem, futures.seed
        own = [each if self.points.shape[1] > 1 else None for each in futures.replicates]
        past = problem.replay(self.points[:, [0 if i is None else i + 1 for i in own]], seed, own)
        shares = yearly_shares(past, self.regime.years, f"{problem.prefix} mixing", futures)
        state = past.state
        stocks = MultiStock(
            *(state.numbers, state.survival, state.maturity, state.births),
            mature_capacity=past.record.mature_females[0],
            one_plus_capacity=None if state.density_on_mature else past.sizes,
            survey_weights=past.drivers.one_plus,
            catch_weights=past.drivers.selectivity[-1],
            mixing=lambda year: past.by_hunt(shares(year), past.present_hunts),
            female_share=problem.female_share(past, seed, own),
            links=state.links,
            dispersal=state.dispersal,
            pristine_grounds=past.pristine(problem.model.productivity.life.maturity)[:, FEMALE],
        )
        return stocks, self.regime.setting(past, variant, futures)
