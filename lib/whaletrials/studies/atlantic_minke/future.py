"""What follows conditioning: the stocks, their mixing and their surveys under management (E, F)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import padded
from whaletrials.population.multi_stock import MultiStock
from whaletrials.rules.rule import Rule
from whaletrials.running.streams import draws
from whaletrials.studies.atlantic_minke.likelihood import Problem, Targets
from whaletrials.studies.atlantic_minke.model import Past
from whaletrials.studies.atlantic_minke.schedule import Schedule
from whaletrials.studies.atlantic_minke.specification import HIGH, LOW, Trial
from whaletrials.studies.atlantic_minke.tables import AREAS, Data
from whaletrials.surveys.sightings import Sightings
from whaletrials.trials.loop import Futures
from whaletrials.trials.multi_area import Setting, SurveyPlan

ASSESSMENT_INTERVAL, SURVEY_LAG = 6, 2


def replay(problem: Problem, points: Array, targets: Sequence[Targets]) -> tuple[Past, Targets]:
    """The past of each fit in points[parameter, fit], and their targets, all in padded lanes."""
    stacked = Targets(*(padded(np.stack(each, axis=-1)) for each in zip(*targets, strict=True)))
    past = Past(problem.model, stacked.high.shape[-1])
    past.run(padded(points), stacked.high)
    return past, stacked


def yearly_shares(
    shares: Array, sd: float, years: range, futures: Futures
) -> Callable[[int], Array]:
    """From a year to V[stock, row, area, lane], given shares[(high, low), ...].

    The high or the low matrix is drawn with even chances. The first stock's weight in each sub-area
    is then multiplied by a lognormal variate whose log has this `sd`, and its rows are rescaled.
    """
    shape = len(years) + 1, 1 + len(AREAS)
    noise = padded(
        draws(futures.seed, "minke mixing", futures.replicates, lambda r: r.standard_normal(shape))
    )

    def in_year(year: int) -> Array:
        normal = noise[year - years.start]
        drawn = np.where(normal[0] > 0, shares[HIGH], shares[LOW])
        if sd:
            drawn[0] *= np.exp(sd * normal[1:])
            drawn[0] /= drawn[0].sum(axis=1, keepdims=True)
        return drawn

    return in_year


@dataclass(frozen=True, eq=False)
class Future:
    """One conditioned trial, ready to be projected."""

    trial: Trial
    data: Data
    points: Array  # [parameter, replicate]
    years: range
    schedule: Schedule
    strike_rules: dict[str, Rule]
    needs: dict[str, float]

    def build(self, variant: str | None, futures: Futures) -> tuple[MultiStock, Setting]:
        """The model and the setting for a batch of replicates. They are the same in every variant."""
        problem = Problem(self.trial, self.data)
        drawn = [problem.draw(futures.seed, each) for each in futures.replicates]
        past, targets = replay(problem, self.points[:, list(futures.replicates)], drawn)
        return self._stocks(problem, past, targets, futures), self._setting(past, len(drawn))

    def _stocks(
        self, problem: Problem, past: Past, targets: Targets, futures: Futures
    ) -> MultiStock:
        model, herd, hunts = problem.model, past.herd, self.data.hunt_of(AREAS)
        shares = yearly_shares(past.shares, self.trial.mixing_sd, self.years, futures)
        # A hunt with no fishery sex ratio takes the sexes as its selectivity finds them.
        female_share = past.survey_sex_ratios(model.selectivity[hunts])
        fitted = problem.fishery_fit(past, targets.fishery_ratios)[1]
        female_share[[AREAS.index(area) for area in problem.fisheries["area"]]] = fitted
        return MultiStock(
            *(herd.numbers, herd.survival, herd.maturity),
            *(herd.births[0], herd.births[1], herd.births[2]),
            mature_capacity=past.record.mothers[0],
            one_plus_capacity=None if herd.density_on_mothers else past.capacity,
            survey_weights=herd.survey_weights,
            catch_weights=herd.catch_weights,
            mixing=lambda year: model.by_hunt(shares(year), hunts),
            female_share=female_share,
        )

    def _setting(self, past: Past, count: int) -> Setting:
        data, fitted, plans = self.data, self.data.fitted_surveys, {}
        pristine, whales = past.pristine().sum(axis=1)[:, :count], past.abundance()[..., :count]
        for area, years in self.schedule.planned.items():
            real, place = fitted[fitted["area"] == area], AREAS.index(area)
            then = whales[real["year"] - data.years.start, place].mean(axis=0)
            errors = Sightings.like_past(
                pristine[place], np.maximum(then, 1e-6), real["cv"].to_numpy()
            )
            plans[area] = SurveyPlan(years, errors)
        return Setting(
            self.years,
            self.years[::ASSESSMENT_INTERVAL],
            {area: place for place, area in enumerate(AREAS)},
            data.in_area @ data.catches,
            data.surveys,
            plans,
            self.schedule.pools,
            SURVEY_LAG,
            self.strike_rules,
            self.needs,
        )
