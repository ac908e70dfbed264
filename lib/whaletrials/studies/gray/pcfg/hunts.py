"""The two hunts in the closed loop, with the surveys that they go by (sections B to D)."""

from functools import cached_property

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import padded
from whaletrials.rules import makah
from whaletrials.rules.rule import Rule, apply, takes_batches
from whaletrials.rules.strike_limit import BLOCK_YEARS as BLOCK
from whaletrials.rules.strike_limit import StrikeLimits
from whaletrials.running.streams import draws
from whaletrials.studies.gray.pcfg.dynamics import FIRST_YEAR, NORTH, PCFG
from whaletrials.studies.gray.pcfg.future import YEARS, Future, availability
from whaletrials.studies.gray.pcfg.history import ANCHOR
from whaletrials.studies.gray.pcfg.inputs import HUNT_RANGE, PCFG_RANGE, SHORE, STRATA, Inputs
from whaletrials.studies.gray.pcfg.plans import MOST_STRIKES, Plan, Season, season_limits
from whaletrials.studies.gray.pcfg.trials import Settings
from whaletrials.studies.gray.pcfg.triggers import Triggers
from whaletrials.surveys.series import Series
from whaletrials.surveys.sightings import Sightings
from whaletrials.trials.loop import Futures, closed_loop
from whaletrials.trials.record import Record, past_estimates

MAKAH_NEED = 7  # Strikes a year, in the trials of 2012.
_FIRST_NEED = 150
_YEARS_AHEAD = 3  # Each northern limit after the first is set this long before its block.
_SAMPLING_CV = {NORTH: 0.075, PCFG: 0.097}
# The hunt of 2012 goes by the smaller range from Oregon to southern Vancouver Island.
_HUNT_RANGE_SHARE, _HUNT_RANGE_SD = 0.744, 0.11
_FIRST_FALSE_MATCH = 0.01
MAKAH_STRATA = [STRATA.index("pcfg_dec_may"), STRATA.index("pcfg_jun_nov")]


def block_needs(final_need: float) -> Array:
    """The northern need in each block. It rises evenly over the century."""
    yearly = _FIRST_NEED + (final_need - _FIRST_NEED) * np.arange(YEARS) / YEARS
    return yearly.reshape(-1, BLOCK).sum(axis=1)


class Chance:
    """The randomness of the hunt and the errors of the surveys, which all plans share."""

    def __init__(self, future: Future, futures: Futures, most_strikes: int = MAKAH_NEED) -> None:
        seed, replicates, count = futures.seed, futures.replicates, future.count
        # A strike's draws do not depend on how many strikes the plans allow.
        shape = max(most_strikes, MAKAH_NEED), YEARS, makah.DRAWS_PER_STRIKE
        self.strikes = (
            draws(seed, "further strikes", replicates, lambda r: r.random(shape))
            .swapaxes(0, 1)
            .copy()
        )
        self.strikes[:, :MAKAH_NEED, :4] = draws(
            seed, "strikes", replicates, lambda r: r.random((YEARS, MAKAH_NEED, 4))
        )
        normal = draws(seed, "hunt range", replicates, lambda random: random.standard_normal(YEARS))
        self.range_share = _HUNT_RANGE_SHARE * np.exp(
            _HUNT_RANGE_SD * normal - _HUNT_RANGE_SD**2 / 2
        )
        capacity, self.errors = future.biology.capacity, {}
        for stock, pristine, name in [
            (NORTH, capacity.sum(axis=0), "north"),
            (PCFG, capacity[PCFG], "pcfg"),
        ]:
            ratio = (pristine / future.history.sizes[stock, ANCHOR])[:count]
            theta2 = _SAMPLING_CV[stock] ** 2 / (0.02 + 0.012 * ratio)
            eta = future.drawn[f"extra_cv_{name}"][:count] ** 2 / (0.1 + 0.013 * ratio)
            self.errors[stock] = Sightings.with_extra_variance(pristine[:count], theta2, eta)


def most_strikes(plans: list[tuple[Plan, Rule | None]]) -> int:
    """The most that any season of these plans may have."""
    if any(rule and not takes_batches(rule) for _, rule in plans):
        return MOST_STRIKES
    return int(max(max(plan.summer_strikes, plan.winter_strikes) for plan, _ in plans))


class Hunts:
    """One plan on one trial's futures. Arrays are [t, ..., replicate]."""

    def __init__(
        self,
        future: Future,
        chance: Chance,
        inputs: Inputs,
        plan: Plan,
        settings: Settings,
        futures: Futures,
    ) -> None:
        self.trial, self.chance, self.inputs, self.futures = future.trial, chance, inputs, futures
        self.count, self.settings, self.plan, self._past = (
            future.count,
            settings,
            plan,
            future.history.sizes,
        )
        self.share = self.trial.pcfg_share if np.isnan(plan.pcfg_share) else plan.pcfg_share
        self.projection = future.begin(self.share)
        self.northern, self.western_chance = np.zeros((2, YEARS, self.count))
        self.makah = np.zeros((YEARS, makah.ENDED_BY + 1, self.count))
        self.years = range(inputs.first_year, inputs.first_year + YEARS, BLOCK)
        self._algorithm = StrikeLimits(self.count, _YEARS_AHEAD)
        self.triggers = Triggers(plan, YEARS, self.count, self._surveys)

    @property
    def strikes(self) -> Array:
        """Makah strikes."""
        return self.makah[:, makah.LANDED] + self.makah[:, makah.LOST]

    def _size(self, year: int) -> Array:
        if year < self.inputs.first_year:
            return self._past[:, year - FIRST_YEAR, : self.count]
        return self.projection.sizes[year - self.inputs.first_year, :, : self.count]

    def _with_past(self, strata: list[int], future: Array) -> Array:
        past = self.inputs.catches[:, strata].sum(axis=(1, 2))
        return np.concatenate([past[:, None].repeat(self.count, 1), future])

    @cached_property
    def _shore(self) -> Series:
        first = self.inputs.first_year
        years = [first + 1, *range(first + 6, first + YEARS, 10)]
        errors, lag = self.chance.errors[NORTH], _YEARS_AHEAD + 1
        counts = self.futures.surveys(
            "shore", errors, years, lag, lambda year: self._size(year).sum(axis=0), start=first
        )
        return Series(past_estimates(self.inputs.series(SHORE), first) + counts, self.count)

    def _local(
        self, area: str, process: str, times: Array, lag: int, bias: Array | float
    ) -> Series:
        first, errors = self.inputs.first_year, self.chance.errors[PCFG]
        future = self.futures.surveys(
            *(process, errors, (first + times).tolist(), lag, lambda year: self._size(year)[PCFG]),
            self.trial.pcfg_bias * bias,
            start=first,
        )
        return Series(past_estimates(self.inputs.series(area), first, lag) + future, self.count)

    @cached_property
    def _hunt_range(self) -> Series:
        gap = int(self.trial.pcfg_survey_interval)
        times = np.arange(YEARS) if gap == 1 else np.array([1, *range(2, YEARS, gap)])
        return self._local(
            HUNT_RANGE, "PCFG", times, self.settings.survey_lag, self.chance.range_share[times]
        )

    @cached_property
    def _whole_range(self) -> Series:
        """Estimates that the first seasons would have, but that are not out yet, are simulated."""
        age, last = int(self.plan.estimate_age), self.inputs.series(PCFG_RANGE)["year"].max()
        times = np.arange(
            max(-age, last + 1 - self.inputs.first_year),
            YEARS,
            int(self.trial.pcfg_survey_interval),
        )
        return self._local(PCFG_RANGE, "PCFG range", times, age, 1.0)

    def _surveys(self, name: str) -> Series:
        if name == SHORE:
            return self._shore
        return self._whole_range if name == PCFG_RANGE else self._hunt_range

    def decide(self, year: int) -> Array:
        """The northern hunt's yearly catch in the block that starts now."""
        t = year - self.inputs.first_year
        need = block_needs(self.trial.final_need)[t // BLOCK]
        if self.settings.north_takes_need:
            return np.full(self.count, need / BLOCK)
        known = self.northern + self.strikes * (np.arange(YEARS) < t - _YEARS_AHEAD)[:, None]
        record = Record(
            FIRST_YEAR, lambda: self._with_past(list(range(len(STRATA))), known), self._shore
        )
        return np.minimum(self._algorithm(record.observed(year), need), need) / BLOCK

    def run(self, rule: Rule | None) -> None:
        """Run the century, with any rule for each season's limits."""
        self._rule, self._on_record = rule, self._with_past(MAKAH_STRATA, self.strikes)

        def advance(start: int, stop: int, northern: Array) -> None:
            for year in range(start, stop):
                self._year(year, northern)

        closed_loop(advance, [self], range(self.years.start, self.years.stop))

    def _by_rule(self, rule: Rule, year: int, season: str, so_far: Array) -> Array:
        """[limit, replicate] as `season_limits` gives them."""
        names = [HUNT_RANGE] if takes_batches(rule) else [HUNT_RANGE, SHORE, PCFG_RANGE]
        series = {
            n: Record(FIRST_YEAR, lambda: self._on_record, self._surveys(n)).observed(year)
            for n in names
        }
        counts = {
            "counted": so_far[makah.COUNTED],
            "counted_females": so_far[makah.COUNTED_FEMALES],
        }
        seen = Season(**vars(series[HUNT_RANGE]), season=season, series=series, **counts)
        limits = apply(rule, seen, self.futures.trial, self.futures.replicates, season_limits).T
        return limits if limits.ndim == 2 else np.vstack([np.full((3, self.count), np.nan), limits])

    def _limits(self, year: int, season: str) -> Array:
        plan, t = self.plan, year - self.inputs.first_year
        so_far = self.makah[t - t % int(plan.cap_years) : t].sum(axis=0)
        strikes, landed = (getattr(plan, f"{season}_{name}") for name in ("strikes", "landed"))
        own = strikes, landed, plan.lost, np.inf, plan.pcfg_cap, plan.female_cap
        limits = np.array(own, float)[:, None].repeat(self.count, 1)
        if self._rule:
            ruled = self._by_rule(self._rule, year, season, so_far)
            limits[: len(ruled)] = np.where(np.isnan(ruled), limits[: len(ruled)], ruled)
        limits[1] = np.minimum(limits[1], plan.landed_cap - so_far[makah.LANDED])
        limits[4:] -= so_far[[makah.COUNTED, makah.COUNTED_FEMALES]]
        limits[0, self.triggers.closed(year, t, self.makah[:t, makah.ENDED_BY])] = 0
        return limits

    def _chances(self, year: int, season: str) -> makah.Chances:
        """In summer every whale struck is taken to be, and is counted as, one of the PCFG."""
        trial, plan, t = self.trial, self.plan, year - self.inputs.first_year
        (north, local), none = self._size(year), np.zeros(self.count)
        strike = float(trial.loss_rate), float(trial.female_share)
        if season == "summer":
            return makah.Chances(
                1 + none, none, none, 1.0, *strike, 1.0, 1.0, float(plan.presumed_female)
            )
        missed, false_match = none + trial.miss_rate, 0.0
        if plan.matching_errors:
            false_match = _FIRST_FALSE_MATCH + (
                trial.final_false_match - _FIRST_FALSE_MATCH
            ) * t / (YEARS - 1)
        if (gap := int(trial.pcfg_survey_interval)) > 1:  # Whales born since are in no catalogue.
            young = self.projection.state.numbers[PCFG, :, 1:gap, : self.count]
            missed += (1 - missed) * young.sum(axis=(0, 1)) / np.maximum(local, 1e-9)
        self.western_chance[t] = self.settings.western_whales / (
            self.settings.western_whales + north + 1e-9
        )
        return makah.Chances(
            local / np.maximum(local + availability(self.share) * north, 1e-9),
            none if np.isnan(plan.western_closure) else self.western_chance[t].copy(),
            *(missed, false_match, *strike, float(plan.lost_counted or self.settings.may_share)),
            *(float(plan.presumed_share), float(plan.presumed_female)),
        )

    def _year(self, year: int, northern: Array) -> None:
        t, female = year - self.inputs.first_year, self.trial.female_share
        if (season := self.plan.season(t)) != "closed":
            self.makah[t] = makah.season(
                self._limits(year, season), self._chances(year, season), self.chance.strikes[t]
            )
        landed, lost, on_local = self.makah[t, : makah.LOCAL + 1]
        sexes = np.array([female, 1 - female])[:, None]
        self.northern[t], self._on_record[year - FIRST_YEAR] = northern, landed + lost
        removed = [northern / 2 + (landed + lost - on_local) * sexes, on_local * sexes]
        self.projection.advance(t, t + 1, padded(np.array(removed)))
