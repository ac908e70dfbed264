"""What follows conditioning: the stocks, their mixing and their surveys under management.

A `Regime` says how a trial's areas are surveyed and managed. A `Future` joins that to the fitted
history, and gives the closed loop its stocks and all that its managers know. A lane is one replicate,
and is the last axis of an array. Lanes come in blocks of 16, so the last few may only be padding.

A mixing matrix says what share of each group of a stock is in each area. A group is the whales of some
ages and sexes that move alike, such as the adult females. A trial may have a second matrix, the "other" one.
Either it has a set weight in each year (`other_share`), or it holds by chance (`other_chance`).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from whaletrials.multistock.past import Past
from whaletrials.multistock.problem import Problem
from whaletrials.multistock.variation import shake
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import padded
from whaletrials.population.multi_stock import MultiStock
from whaletrials.population.steps import FEMALE
from whaletrials.rules.rule import Rule
from whaletrials.running.streams import draws
from whaletrials.surveys.cycles import Survey, cycles, left_out, surveys_in
from whaletrials.surveys.pooling import Pool
from whaletrials.surveys.sightings import Sightings
from whaletrials.trials.loop import Futures
from whaletrials.trials.management import Areas, Variant, combined
from whaletrials.trials.multi_area import Setting, SurveyPlan

_FEWEST_WHALES = 1e-6  # So that the surveys of an empty area have a finite error.


@dataclass(frozen=True, eq=False, kw_only=True)
class Regime:
    """How a trial's areas are surveyed and managed.

    Attributes:
        years: of management.
        variants: the ways of setting limits, by name.
        hunted: the areas whose catches are reported.
        surveys: the real ones that managers have, with the columns `year`, `area`, `estimate`, `cv`,
            and perhaps the name of a `cycle`.
        planned: the years of each area's simulated surveys.
        like: future surveys will be as precise as these were, with the columns `year`, `area` and `cv`.
        interval: the years between assessments.
        equivalent_interval: the same, in the single-stock trials whose results a variant must match
            to be acceptable. It is only passed on from here.
        lag: the years before a survey can be used.
        real_lag: the same, for a real survey. The papers hold those back like any other.
        extra_cv: the error in future surveys that their reported CVs leave out.
        aboriginal: the rule of each area that has an aboriginal hunt.
        needs: the most that each such hunt may strike, in whales a year.
        by_ground: whether there are statistics for the mature females of each area, or feeding ground,
            as well as for those of each stock.
    """

    years: range
    variants: Mapping[str, Variant]
    hunted: Sequence[str]
    surveys: pd.DataFrame
    planned: Mapping[str, Sequence[int]]
    like: pd.DataFrame
    interval: int = 6
    equivalent_interval: int = 5
    lag: int = 2
    real_lag: int = 2
    extra_cv: float = 0.0
    aboriginal: Mapping[str, Rule] = field(default_factory=dict)
    needs: Mapping[str, float] = field(default_factory=dict)
    by_ground: bool = False

    def dates(self, area: str) -> list[int]:
        """The years of the surveys of an `area`, real and simulated."""
        real = self.surveys.loc[self.surveys["area"] == area, "year"]
        return [*real, *self.planned.get(area, ())]

    def assessed_areas(self) -> list[Areas]:
        """Each set of areas that the rule is run on, in any variant."""
        groups = [group for variant in self.variants.values() for group in variant.groups]
        return list(dict.fromkeys(map(combined, groups)))

    def real_surveys(self, areas: Areas) -> list[Survey]:
        """Those that have been made in these `areas`."""
        in_areas = self.surveys[self.surveys["area"].isin(areas)]
        return surveys_in(in_areas.to_dict("records"))

    def pools(self, areas: Areas) -> Sequence[Pool]:
        """The estimates for these `areas` together, each made of one cycle of surveys.

        Real surveys are matched among themselves first, as they are for a real limit. Simulated ones
        may then finish a cycle that was under way.
        """
        real = self.real_surveys(areas)
        real_pools = cycles(real, areas, self.interval)

        last_cycle = max(real, key=lambda survey: survey.year).cycle if real else ""
        spare = []
        for survey in left_out(real, real_pools):
            if survey.cycle in ("", last_cycle):
                spare.append(Survey(survey.area, survey.year))
        simulated = [Survey(area, year) for area in areas for year in self.planned.get(area, ())]
        later_pools = cycles([*spare, *simulated], areas, self.interval)
        # A table that keeps some real surveys apart is not overruled here.
        with_simulated = [
            pool
            for pool in later_pools
            if any(Survey(area, year) not in spare for area, year, _ in pool.parts)
        ]
        return [*real_pools, *with_simulated]

    def behind_first_limit(self, areas: Areas) -> list[Survey]:
        """The real surveys that a rule for these `areas` together is given for its first limit."""
        in_hand = [
            survey
            for survey in self.real_surveys(areas)
            if survey.year + self.real_lag <= self.years.start
        ]
        if len(areas) == 1:
            return in_hand
        start = self.years.start
        ready = {(survey.area, survey.year) for survey in in_hand}
        for area, years in self.planned.items():
            ready |= {(area, year) for year in years if year + self.lag <= start}
        complete = []
        for pool in self.pools(areas):
            # A part may be a joint survey, whose label is that of no one area.
            parts = {(area, year) for area, year, _ in pool.parts if area in areas}
            if parts <= ready:
                complete.append(pool)
        unused = left_out(in_hand, complete)
        return [survey for survey in in_hand if survey not in unused]

    def setting(self, past: Past, variant: str | None, futures: Futures) -> Setting:
        """All that managers know and do in some replicates.

        Args:
            past: the history of each replicate.
            variant: the name of the one to be run, or None for no commercial catch. A subclass may
                survey differently for each.
            futures: the replicates, and their seed.
        """
        model = past.model
        return Setting(
            years=self.years,
            assessments=self.years[:: self.interval],
            located={area: place for place, area in enumerate(model.areas)},
            past_catches=model.area_catches,
            past_surveys=self.surveys,
            plans=self._survey_plans(past, replicates=len(futures.replicates)),
            pools=self.pools,
            lag=self.lag,
            real_lag=self.real_lag,
            aboriginal=self.aboriginal,
            needs=self.needs,
        )

    def _survey_plans(self, past: Past, replicates: int) -> dict[str, SurveyPlan]:
        """Each area's future surveys, as precise as those in `like` were at the size it then had."""
        model = past.model
        aged_one_plus = model.productivity.life.component("1+")
        pristine = past.pristine(aged_one_plus).sum(axis=1)[:, :replicates]  # Both sexes together.
        whales = past.abundance()[..., :replicates]
        plans = {}
        for area, years in self.planned.items():
            place = model.areas.index(area)
            like = self.like[self.like["area"] == area]
            size_when_surveyed = whales[like["year"] - model.years.start, place].mean(axis=0)
            reported = Sightings.like_past(
                pristine=np.maximum(pristine[place], _FEWEST_WHALES),
                past_size=np.maximum(size_when_surveyed, _FEWEST_WHALES),
                past_cvs=like["cv"].to_numpy(),
            )
            plans[area] = SurveyPlan(years=years, errors=reported).with_extra_cv(self.extra_cv)
        return plans


def yearly_shares(
    past: Past, years: range, process: str, futures: Futures
) -> Callable[[int], Array]:
    """A function from a future year to V[stock, group, area, lane], a group's share in each area.

    If the other matrix comes by chance, it is drawn. With a `mixing_sd`, the first stock's weight in
    each area is then multiplied by a lognormal variate, and its rows are rescaled. That serves the Atlantic
    minke trials, in which only one stock varies in this way.

    Args:
        past: the history of each replicate, with its mixing matrices.
        years: of management. The function also serves for the year after the last.
        process: the name of the random stream.
        futures: the replicates, and their seed.
    """
    model = past.model
    other_share = model.other_share(range(years.start, years.stop + 1))[:, None]
    if model.other_chance or model.mixing_sd:
        # Each year has one draw to choose its matrix, and then one for each area.
        shape = (len(years) + 1, 1 + len(model.areas))
        normal = draws(
            futures.seed, process, futures.replicates, lambda random: random.standard_normal(shape)
        )
        normal = padded(normal)
        matrix_draws, area_draws = normal[:, 0], normal[:, 1:]
        if model.other_chance:
            other_share = matrix_draws > -ndtri(model.other_chance)  # True with that chance.

    def in_year(year: int) -> Array:
        time = year - years.start
        shares = past.blended_shares(other_share[time])
        if model.mixing_sd:
            shake(shares, model.mixing_sd * area_draws[time])
        return shares

    return in_year


@dataclass(frozen=True, eq=False)
class Future:
    """One conditioned trial, ready to be projected.

    Attributes:
        problem: its model and data.
        regime: how it is surveyed and managed.
        points: [parameter, fit], the best fit and then any bootstrap fits.
        extra_cvs: any further error of future surveys that their CVs leave out, by the place of their
            area in the model.
    """

    problem: Problem
    regime: Regime
    points: Array
    extra_cvs: Mapping[int, float] = field(default_factory=dict)

    def build(self, variant: str | None, futures: Futures) -> tuple[MultiStock, Setting]:
        """The stocks at the start of management, and all that managers know, for some replicates.

        Replicate i projects bootstrap fit i. With no bootstrap, they all project the best fit.

        Args:
            variant: the name of the one to be run, or None for no commercial catch.
            futures: the replicates, and their seed.
        """
        problem = self.problem
        replicates: list[int | None]  # None stands for the fit to the real data.
        if self.points.shape[1] > 1:
            replicates = list(futures.replicates)
            fits = [replicate + 1 for replicate in futures.replicates]
        else:
            replicates = [None] * len(futures.replicates)
            fits = [0] * len(futures.replicates)
        past = problem.replay(self.points[:, fits], futures.seed, replicates)

        shares_in = yearly_shares(past, self.regime.years, f"{problem.prefix} mixing", futures)
        state = past.state
        stocks = MultiStock(
            numbers=state.numbers,
            survival=state.survival,
            maturity=state.maturity,
            births=state.births,
            mature_capacity=past.record.mature_females[0],  # In the pristine year.
            # `past.sizes` is each stock's pristine number of whales aged 1+.
            one_plus_capacity=None if state.density_on_mature else past.sizes,
            survey_weights=past.drivers.one_plus,
            catch_weights=past.drivers.selectivity[-1],  # That of the last period.
            # An area may have had several kinds of whaling, or hunts, each with its selectivity. Only
            # today's goes on, so this gives [stock, group, area, lane] as that one meets the whales.
            mixing=lambda year: past.by_hunt(shares_in(year), past.present_hunts),
            female_share=problem.female_share(past, futures.seed, replicates),
            links=state.links,  # The pairs of stocks between which whales disperse.
            dispersal=state.dispersal,
            pristine_grounds=past.pristine(problem.model.productivity.life.maturity)[:, FEMALE],
        )
        setting = self.regime.setting(past, variant, futures)
        plans = {
            area: plan.with_extra_cv(self.extra_cvs.get(setting.located[area], 0.0))
            for area, plan in setting.plans.items()
        }
        return stocks, replace(setting, plans=plans)
