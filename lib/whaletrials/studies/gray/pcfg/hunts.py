"""The two hunts in the closed loop (IWC 2013, Annex E, Appendix 2, sections C and D).

The northern hunt takes only north whales, half of each sex. Its strike limit algorithm sets a limit
for each block of five years. The Makah hunt follows a plan, season by season and strike by strike.
With N and P the sizes of the stocks, a winter strike falls on the PCFG with a chance of
P / (P + δ N), and a summer strike always does. Every struck whale dies.

Time t is 0 in the first year of management.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import padded
from whaletrials.rules import makah
from whaletrials.rules.rule import Rule, apply, takes_batches
from whaletrials.rules.strike_limit import BLOCK_YEARS, StrikeLimits
from whaletrials.running.streams import draws
from whaletrials.studies.gray.pcfg.dynamics import FIRST_YEAR, PCFG
from whaletrials.studies.gray.pcfg.events import YEARS
from whaletrials.studies.gray.pcfg.future import Future, availability
from whaletrials.studies.gray.pcfg.inputs import HUNT_RANGE, PCFG_RANGE, SHORE, STRATA
from whaletrials.studies.gray.pcfg.monitoring import YEARS_AHEAD, Monitoring, SurveyErrors
from whaletrials.studies.gray.pcfg.plans import RuledPlan
from whaletrials.studies.gray.pcfg.season import MOST_STRIKES, SEASON_LIMITS, Season, season_limits
from whaletrials.studies.gray.pcfg.trials import Settings
from whaletrials.studies.gray.pcfg.triggers import Triggers
from whaletrials.trials.loop import Futures, closed_loop
from whaletrials.trials.record import Record

MAKAH_NEED = 7  # Strikes a year, in the trials of 2012.
_MAKAH_STRATA = ("pcfg_dec_may", "pcfg_jun_nov")
_FIRST_NEED = 150  # Of the northern hunt, in whales a year.
_FIRST_FALSE_MATCH = 0.01
_DRAWS_OF_2012 = 4  # The random numbers of a strike that the trials of 2012 need.

# The rows of a season's limits.
_STRIKE_LIMIT = makah.LIMITS.index("strikes")
_LANDED_LIMIT = makah.LIMITS.index("landed")
_LOST_LIMIT = makah.LIMITS.index("lost")
_COUNTED_LIMIT = makah.LIMITS.index("counted")
_PCFG_CAP = makah.LIMITS.index("pcfg_cap")
_FEMALE_CAP = makah.LIMITS.index("female_cap")


def block_needs(final_need: float) -> Array:
    """The northern need in whales for each block. It rises evenly to `final_need` whales a year."""
    yearly = _FIRST_NEED + (final_need - _FIRST_NEED) * np.arange(YEARS) / YEARS
    return yearly.reshape(-1, BLOCK_YEARS).sum(axis=1)


def _most_strikes(plans: Iterable[RuledPlan]) -> int:
    """The most that any season of these plans may have."""
    most = MAKAH_NEED
    for plan, rule in plans:
        if rule and not takes_batches(rule):  # Only such a rule can set the limit on strikes.
            return MOST_STRIKES
        most = max(most, int(plan.summer_strikes), int(plan.winter_strikes))
    return most


def strike_draws(futures: Futures, plans: Iterable[RuledPlan]) -> Array:
    """Uniform numbers as [t, strike, draw, replicate], for these `futures` and any of the `plans`.

    A strike's draws do not depend on how many strikes the plans allow. Those that the trials of 2012
    need come from a stream of their own.
    """
    seed, replicates = futures.seed, futures.replicates
    shape = (_most_strikes(plans), YEARS, makah.DRAWS_PER_STRIKE)
    by_strike = draws(seed, "further strikes", replicates, lambda random: random.random(shape))
    uniform = by_strike.swapaxes(0, 1).copy()
    shape_of_2012 = (YEARS, MAKAH_NEED, _DRAWS_OF_2012)
    uniform[:, :MAKAH_NEED, :_DRAWS_OF_2012] = draws(
        seed, "strikes", replicates, lambda random: random.random(shape_of_2012)
    )
    return uniform


class Shared(NamedTuple):
    """What every plan meets in one trial, so that plans differ only by what they do.

    Attributes:
        future: the trial's replicates.
        settings: those that apply to every trial.
        futures: the seed and the numbers of the replicates.
        survey_errors: how the simulated surveys err.
        strike_draws: the random numbers of each strike, as [t, strike, draw, replicate].
    """

    future: Future
    settings: Settings
    futures: Futures
    survey_errors: SurveyErrors
    strike_draws: Array


class Hunts:
    """Both hunts on one trial's futures, under one plan. `run` fills in the arrays.

    Args:
        shared: what every plan meets in this trial.
        ruled: the plan for the Makah hunt, with any rule for its seasons' limits.

    Attributes:
        plan: that plan.
        projection: the stocks as they are hunted.
        northern: whales taken by the northern hunt, as [t, replicate].
        makah: what each Makah season brought, as [t, outcome, replicate]. The outcomes are
            `makah.LANDED`, `makah.LOST` and so on.
        western_chance: the chance that a winter strike which misses the PCFG is on a western whale,
            as [t, replicate].
        triggers: it holds the grounds on which seasons stayed shut.
        years: those in which the northern limit is decided.
    """

    def __init__(self, shared: Shared, ruled: RuledPlan) -> None:
        future = shared.future
        self._shared = shared
        self._trial = future.trial
        self._count = future.count
        self._first_year = future.inputs.first_year
        self.plan = ruled.plan
        self._rule = ruled.rule
        self._pcfg_share = self.plan.pcfg_share
        if np.isnan(self._pcfg_share):
            self._pcfg_share = self._trial.pcfg_share

        self.projection = future.begin(self._pcfg_share)
        self._monitoring = Monitoring(
            future,
            self.projection,
            errors=shared.survey_errors,
            futures=shared.futures,
            hunt_range_lag=shared.settings.survey_lag,
            whole_range_lag=int(self.plan.estimate_age),
        )

        self.years = range(self._first_year, self._first_year + YEARS, BLOCK_YEARS)
        self._algorithm = StrikeLimits(self._count, YEARS_AHEAD)
        self.northern = np.zeros((YEARS, self._count))

        self.makah = np.zeros((YEARS, makah.ENDED_BY + 1, self._count))
        self.western_chance = np.zeros((YEARS, self._count))
        self.triggers = Triggers(
            self.plan, years=YEARS, count=self._count, surveys=self._monitoring.series
        )
        self._makah_record = self._with_past_catches(_MAKAH_STRATA, self.strikes)

    @property
    def strikes(self) -> Array:
        """Makah strikes, as [t, replicate]."""
        return self.makah[:, makah.LANDED] + self.makah[:, makah.LOST]

    def run(self) -> None:
        """Run the century."""

        def advance(start: int, stop: int, northern: Array) -> None:
            for year in range(start, stop):
                self._hunt_for_a_year(year, northern)

        closed_loop(advance, [self], range(self.years.start, self.years.stop))

    def decide(self, year: int) -> Array:
        """[replicate]: the northern hunt's whales a year, in the block that starts in this `year`."""
        t = year - self._first_year
        need = block_needs(self._trial.final_need)[t // BLOCK_YEARS]
        if self._shared.settings.north_takes_need:
            return np.full(self._count, need / BLOCK_YEARS)
        # The limit is set ahead. Northern catches up to the block follow from the last limit, but
        # the Makah strikes of those years are still to come.
        is_reported = np.arange(YEARS) < t - YEARS_AHEAD
        known_catches = self.northern + np.where(is_reported[:, None], self.strikes, 0.0)
        record = Record(
            first_year=FIRST_YEAR,
            catches=lambda: self._with_past_catches(STRATA, known_catches),
            surveys=self._monitoring.series(SHORE),
        )
        limit = self._algorithm(record.observed(year), need)
        return np.minimum(limit, need) / BLOCK_YEARS

    def _with_past_catches(self, strata: Iterable[str], later: Array) -> Array:
        """[year, replicate] from 1930: the real catches in these strata, then later[t, replicate]."""
        places = [STRATA.index(stratum) for stratum in strata]
        past = self._shared.future.inputs.catches[:, places].sum(axis=(1, 2))
        return np.concatenate([past[:, None].repeat(self._count, axis=1), later])

    def _hunt_for_a_year(self, year: int, northern: Array) -> None:
        """Hold any Makah season, remove the whales of both hunts, and move the stocks a year on."""
        t = year - self._first_year
        season = self.plan.season(t)
        if season != "closed":
            limits = self._limits(year, season)
            chances = self._summer_chances() if season == "summer" else self._winter_chances(t)
            self.makah[t] = makah.season(limits, chances, self._shared.strike_draws[t])
        struck = self.makah[t, makah.LANDED] + self.makah[t, makah.LOST]
        struck_pcfg = self.makah[t, makah.LOCAL]
        self.northern[t] = northern
        self._makah_record[year - FIRST_YEAR] = struck

        sex_shares = np.array([self._trial.female_share, 1 - self._trial.female_share])[:, None]
        from_north = northern / 2 + (struck - struck_pcfg) * sex_shares
        from_pcfg = struck_pcfg * sex_shares
        self.projection.advance(t, t + 1, whaling=padded(np.array([from_north, from_pcfg])))

    def _limits(self, year: int, season: str) -> Array:
        """[limit, replicate]: the whales that a season may take, in the order of `makah.LIMITS`."""
        plan = self.plan
        t = year - self._first_year
        start_of_caps = t - t % int(plan.cap_years)
        so_far = self.makah[start_of_caps:t].sum(axis=0)

        limits = np.empty((len(makah.LIMITS), self._count))
        limits[_STRIKE_LIMIT] = plan.summer_strikes if season == "summer" else plan.winter_strikes
        limits[_LANDED_LIMIT] = plan.summer_landed if season == "summer" else plan.winter_landed
        limits[_LOST_LIMIT] = plan.lost
        limits[_COUNTED_LIMIT] = np.inf
        if self._rule:
            by_rule = self._limits_by_rule(self._rule, year, season, so_far)
            for row, limit in enumerate(by_rule):
                limits[row] = np.where(np.isnan(limit), limits[row], limit)

        # The caps and the triggers hold whatever a rule says.
        landings_left = plan.landed_cap - so_far[makah.LANDED]
        limits[_LANDED_LIMIT] = np.minimum(limits[_LANDED_LIMIT], landings_left)
        limits[_PCFG_CAP] = plan.pcfg_cap - so_far[makah.COUNTED]
        limits[_FEMALE_CAP] = plan.female_cap - so_far[makah.COUNTED_FEMALES]
        is_shut = self.triggers.closed(year, t, ended_by=self.makah[:t, makah.ENDED_BY])
        limits[_STRIKE_LIMIT, is_shut] = 0
        return limits

    def _limits_by_rule(self, rule: Rule, year: int, season: str, so_far: Array) -> Array:
        """[limit, replicate] in the order of `SEASON_LIMITS`, with nan where the rule sets none."""
        # A rule that takes batches sees only the hunt range, which saves simulating the others.
        areas = [HUNT_RANGE] if takes_batches(rule) else [HUNT_RANGE, SHORE, PCFG_RANGE]
        series = {}
        for area in areas:
            record = Record(
                first_year=FIRST_YEAR,
                catches=lambda: self._makah_record,
                surveys=self._monitoring.series(area),
            )
            series[area] = record.observed(year)
        observed = Season(
            **vars(series[HUNT_RANGE]),
            season=season,
            series=series,
            counted=so_far[makah.COUNTED],
            counted_females=so_far[makah.COUNTED_FEMALES],
        )
        futures = self._shared.futures
        answers = apply(rule, observed, futures.trial, futures.replicates, parse=season_limits)
        if answers.ndim == 2:
            return answers.T
        # A rule that takes batches gives only the limit on whales counted as PCFG.
        limits = np.full((len(SEASON_LIMITS), self._count), np.nan)
        limits[_COUNTED_LIMIT] = answers
        return limits

    def _summer_chances(self) -> makah.Chances:
        """In summer every whale struck is taken to be, and is counted as, one of the PCFG."""
        return makah.Chances(
            local=np.ones(self._count),
            western=np.zeros(self._count),
            missed=np.zeros(self._count),
            false_match=1.0,
            lost=float(self._trial.loss_rate),
            female=float(self._trial.female_share),
            lost_counted=1.0,
            presumed_share=1.0,
            presumed_female=float(self.plan.presumed_female),
        )

    def _winter_chances(self, t: int) -> makah.Chances:
        """In winter the north stock passes by, with some western whales. It notes their chance."""
        plan, settings = self.plan, self._shared.settings
        north, pcfg = self.projection.sizes[t, :, : self._count]
        exposed = pcfg + availability(self._pcfg_share) * north
        self.western_chance[t] = settings.western_whales / (settings.western_whales + north + 1e-9)
        ignores_western = np.isnan(plan.western_closure)
        return makah.Chances(
            local=pcfg / np.maximum(exposed, 1e-9),
            western=np.zeros(self._count) if ignores_western else self.western_chance[t].copy(),
            missed=self._chance_unrecognised(pcfg),
            false_match=self._chance_of_false_match(t),
            lost=float(self._trial.loss_rate),
            female=float(self._trial.female_share),
            lost_counted=float(plan.lost_counted or settings.may_share),
            presumed_share=float(plan.presumed_share),
            presumed_female=float(plan.presumed_female),
        )

    def _chance_unrecognised(self, pcfg_size: Array) -> Array:
        """[replicate]: the chance that a landed PCFG whale is not matched to the catalogue."""
        missed = np.full(self._count, self._trial.miss_rate, float)
        interval = int(self._trial.pcfg_survey_interval)
        if interval > 1:  # Whales born since the last survey are in no catalogue.
            young = self.projection.state.numbers[PCFG, :, 1:interval, : self._count]
            missed += (1 - missed) * young.sum(axis=(0, 1)) / np.maximum(pcfg_size, 1e-9)
        return missed

    def _chance_of_false_match(self, t: int) -> float:
        """The chance that a landed north whale is taken for one of the PCFG. It changes evenly."""
        if not self.plan.matching_errors:
            return 0.0
        rise = self._trial.final_false_match - _FIRST_FALSE_MATCH
        return _FIRST_FALSE_MATCH + rise * t / (YEARS - 1)
