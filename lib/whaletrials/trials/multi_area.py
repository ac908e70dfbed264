"""One run of a multi-stock model under one management variant, with its surveys and its catches.

Managers divide the sea into sub-areas, which need not be the model's areas: two may share one.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import padded
from whaletrials.population.multi_stock import MultiStock, Projection
from whaletrials.population.steps import SEXES
from whaletrials.rules.rule import Rule
from whaletrials.running.store import Arrays
from whaletrials.surveys.pooling import Pool, pooled, repeats_pooled
from whaletrials.surveys.series import Estimate, Series
from whaletrials.surveys.sightings import Sightings
from whaletrials.trials.loop import Futures, RuleManager, closed_loop
from whaletrials.trials.management import Areas, Management, Variant
from whaletrials.trials.record import Record, past_estimates


@dataclass(frozen=True)
class SurveyPlan:
    """A sub-area's future surveys. `share` and `coverage` may be [survey, replicate]."""

    years: Sequence[int]
    errors: Sightings
    share: Array | float = 1.0  # Of the whales of the model's area that are in this sub-area.
    coverage: Array | float = 1.0  # Multiplies the estimate and leaves its CV.

    def with_extra_cv(self, extra_cv: float) -> "SurveyPlan":
        """The same surveys, with an `extra_cv` of error that the CVs which they report leave out."""
        true_variance = self.errors.lognormal_variance + extra_cv**2
        return replace(self, errors=replace(self.errors, lognormal_variance=true_variance))


@dataclass(frozen=True)
class Setting:
    """All that managers know and do, whatever the variant. Areas are the sub-areas that they use."""

    years: range  # Of management.
    assessments: Sequence[int]
    located: Mapping[str, int]  # The model's area for each sub-area.
    past_catches: Array  # [year, sub-area, sex] as reported, up to `years.start`.
    past_surveys: pd.DataFrame  # year, area (any label that a pool names), estimate, cv.
    plans: Mapping[str, SurveyPlan]
    pools: Callable[[Areas], Sequence[Pool]]  # The estimates for two or more sub-areas together.
    lag: int = 2  # The years from a survey to the first limit that may use it.
    real_lag: int = 2  # The same, for a real survey.
    aboriginal: Mapping[str, Rule] = field(default_factory=dict)  # Run at each assessment.
    needs: Mapping[str, float] = field(default_factory=dict)  # The most that each may strike.


class _Records:
    """What managers know of each sub-area, and of several together, as a run goes on.

    Attributes:
        catches: [year, sub-area, sex, replicate] from the first year on record. The run fills it in.
    """

    def __init__(self, setting: Setting, projection: Projection, futures: Futures) -> None:
        self._setting = setting
        self._projection = projection
        self._futures = futures
        self._areas = list(setting.located)
        self._replicates = len(futures.replicates)

        past_years = len(setting.past_catches)
        self.first_year = setting.years.start - past_years
        years = past_years + len(setting.years)
        self.catches = np.zeros((years, len(self._areas), len(SEXES), self._replicates))
        self.catches[:past_years] = setting.past_catches[..., None]
        # Each is made once, so that every rule that uses a survey sees the same one.
        self._series = cache(self._new_series)
        self.record = cache(self._new_record)

    def catches_by_sex(self, areas: Areas) -> Array:
        """[year, sex, replicate] in these sub-areas together."""
        return self.catches[:, [self._areas.index(area) for area in areas]].sum(axis=1)

    def _new_record(self, areas: Areas) -> Record:
        if len(areas) == 1:
            surveys = self._series(areas[0])
        else:
            estimates = [self._pooled(pool) for pool in self._setting.pools(areas)]
            surveys = Series(estimates, self._replicates)
        return Record(
            first_year=self.first_year,
            catches=lambda: self.catches_by_sex(areas).sum(axis=1),
            surveys=surveys,
        )

    def _new_series(self, area: str) -> Series:
        setting = self._setting
        real = setting.past_surveys[setting.past_surveys["area"] == area]
        estimates = past_estimates(real, first_limit=setting.years.start, lag=setting.real_lag)
        if area in setting.plans:
            estimates += self._simulated(area, setting.plans[area])
        return Series(estimates, self._replicates)

    def _simulated(self, area: str, plan: SurveyPlan) -> list[Estimate]:
        start = self._setting.years.start
        shares = np.broadcast_to(plan.share, (len(plan.years), self._replicates))

        def true_size(year: int) -> Array:
            # A survey planned just before management counts the stock as management finds it.
            whales = self._projection.abundance[max(year - start, 0), self._setting.located[area]]
            return whales[: self._replicates] * shares[list(plan.years).index(year)]

        return self._futures.surveys(
            process=f"survey {area}",
            errors=plan.errors,
            years=plan.years,
            lag=self._setting.lag,
            true=true_size,
            bias=plan.coverage,
            start=start,
        )

    def _pooled(self, pool: Pool) -> Estimate:
        surveys: dict[str, list[int]] = {}  # By sub-area, their places in its series.
        weights = {}
        for area, year, weight in pool.parts:
            surveys.setdefault(area, []).append(list(self._series(area).years).index(year))
            weights[area] = weight

        def compute() -> Array:
            parts = []
            for area, places in surveys.items():
                parts.append(repeats_pooled([self._series(area).values(place) for place in places]))
            return pooled(parts, list(weights.values()))

        in_hand = [self._series(area).available[places].max() for area, places in surveys.items()]
        return Estimate(year=pool.year, available=max(in_hand), compute=compute)


class _Run:
    """The whales, the hunts and the records of one variant on one set of futures.

    Attributes:
        commercial_limits: [year, sub-area, replicate], in whales.
        limits: the same, with the aboriginal strikes added.
    """

    def __init__(self, model: MultiStock, setting: Setting, futures: Futures) -> None:
        self.setting = setting
        self.areas = list(setting.located)
        self.replicates = len(futures.replicates)
        self.projection = Projection(model, setting.years)
        self.records = _Records(setting, self.projection, futures)
        self.assessments = {setting.years.start, *setting.assessments}
        self.commercial_limits = np.zeros((len(setting.years), len(self.areas), self.replicates))
        self.limits = np.zeros_like(self.commercial_limits)

        self._model_areas = list(setting.located.values())
        # [model's area, sub-area]: 1 where the one holds the other.
        self._holds = np.eye(len(model.female_share))[self._model_areas].T
        self._aboriginal = {
            area: RuleManager(
                rule, self.records.record((area,)), years=self.assessments, futures=futures
            )
            for area, rule in setting.aboriginal.items()
        }
        self._strikes_set_in = cache(self._set_strikes)

    def strikes(self, year: int) -> dict[str, Array]:
        """The aboriginal limits in force in a year, which are those of the last assessment."""
        return self._strikes_set_in(max(when for when in self.assessments if when <= year))

    def _set_strikes(self, year: int) -> dict[str, Array]:
        return {
            area: np.minimum(hunt.decide(year), self.setting.needs.get(area, np.inf))
            for area, hunt in self._aboriginal.items()
        }

    def advance(self, start: int, stop: int, commercial_limits: Array) -> None:
        """Take what can be taken of these limits and of the aboriginal ones, and record it."""
        limits = commercial_limits.copy()
        for area, strikes in self.strikes(start).items():
            limits[self.areas.index(area)] += strikes
        wanted = self._holds @ limits

        for year in range(start, stop):
            now = year - self.setting.years.start
            self.commercial_limits[now] = commercial_limits
            self.limits[now] = limits
            self.projection.advance(year, padded(wanted))
            # Sub-areas that share an area of the model also share any shortfall there.
            taken = self.projection.catches[now][..., : self.replicates]
            share_taken = taken / np.maximum(wanted, 1e-300)[:, None]
            caught = limits[:, None] * share_taken[self._model_areas]
            self.records.catches[year - self.records.first_year] = caught


def project(
    model: MultiStock, setting: Setting, variant: Variant | None, rule: Rule, futures: Futures
) -> Arrays:
    """Run one variant through the years of management.

    Args:
        model: the stocks as management finds them.
        setting: what managers know and do.
        variant: how limits are set. With None there are only the aboriginal hunts.
        rule: it gives each nominal limit.
        futures: which replicates to run.

    Returns:
        Whales by [year, ..., replicate]. `mature_females` is by stock. `abundance` (ages 1+) and
        `area_mature_females` are by the model's areas. `limits` and `catches` are by sub-area, and
        include the aboriginal hunts, which the `commercial` catches leave out.
    """
    run = _Run(model, setting, futures)
    manager = Management(
        variant=variant or Variant(groups=()),
        rule=rule,
        areas=run.areas,
        assessments=run.assessments,
        years=setting.years,
        futures=futures,
        record=run.records.record,
        catches_by_sex=run.records.catches_by_sex,
        strikes=run.strikes,
    )
    closed_loop(run.advance, managers=[manager], years=setting.years)

    catches = run.records.catches[len(setting.past_catches) :].sum(axis=2)
    commercial_share = run.commercial_limits / np.maximum(run.limits, 1e-300)
    return {
        "mature_females": run.projection.mature_females[..., : run.replicates],
        "abundance": run.projection.abundance[..., : run.replicates],
        "area_mature_females": run.projection.area_mature_females[..., : run.replicates],
        "limits": run.limits,
        "catches": catches,
        "commercial": commercial_share * catches,
    }
