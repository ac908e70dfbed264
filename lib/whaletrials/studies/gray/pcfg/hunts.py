"""The two hunts in the closed loop, with the surveys that they go by (sections B to D)."""

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import padded
from whaletrials.rules import makah
from whaletrials.rules.rule import Rule
from whaletrials.rules.strike_limit import StrikeLimits
from whaletrials.running.streams import draws
from whaletrials.studies.gray.pcfg.dynamics import FIRST_YEAR, NORTH, PCFG
from whaletrials.studies.gray.pcfg.future import YEARS, Future, availability
from whaletrials.studies.gray.pcfg.history import ANCHOR
from whaletrials.studies.gray.pcfg.inputs import HUNT_RANGE, SHORE, STRATA, Inputs
from whaletrials.studies.gray.pcfg.trials import Settings, Variant
from whaletrials.surveys.series import Estimate, Series, past_estimates
from whaletrials.surveys.sightings import Sightings
from whaletrials.trials.loop import Futures, Hunt, Record, closed_loop

BLOCK = makah.BLOCK_YEARS
_FIRST_NEED = 150
_YEARS_AHEAD = 3  # Each northern limit after the first is set this long before its block.
_SAMPLING_CV = {NORTH: 0.075, PCFG: 0.097}
# The hunt goes by the smaller range from Oregon to southern Vancouver Island.
_HUNT_RANGE_SHARE, _HUNT_RANGE_SD = 0.744, 0.11
_FIRST_FALSE_MATCH = 0.01
MAKAH_STRATA = [STRATA.index("pcfg_dec_may"), STRATA.index("pcfg_jun_nov")]


def block_needs(final_need: float) -> Array:
    """The northern need in each block. It rises evenly over the century."""
    return (
        (_FIRST_NEED + (final_need - _FIRST_NEED) * np.arange(YEARS) / YEARS)
        .reshape(-1, BLOCK)
        .sum(axis=1)
    )


class Chance:
    """The randomness of the hunt and the errors of the surveys, which all variants share."""

    def __init__(self, future: Future, futures: Futures) -> None:
        seed, replicates, count = futures.seed, futures.replicates, future.count
        shape = YEARS, makah.MOST_STRUCK, makah.DRAWS_PER_STRIKE
        self.strikes = draws(seed, "strikes", replicates, lambda random: random.random(shape))
        normal = draws(seed, "hunt range", replicates, lambda random: random.standard_normal(YEARS))
        self.range_share = _HUNT_RANGE_SHARE * np.exp(
            _HUNT_RANGE_SD * normal - _HUNT_RANGE_SD**2 / 2
        )
        capacity = future.biology.capacity
        self.errors = {}
        for stock, pristine, name in [
            (NORTH, capacity.sum(axis=0), "north"),
            (PCFG, capacity[PCFG], "pcfg"),
        ]:
            ratio = (pristine / future.history.sizes[stock, ANCHOR])[:count]
            theta2 = _SAMPLING_CV[stock] ** 2 / (0.02 + 0.012 * ratio)
            eta = future.drawn[f"extra_cv_{name}"][:count] ** 2 / (0.1 + 0.013 * ratio)
            self.errors[stock] = Sightings.with_extra_variance(pristine[:count], theta2, eta)


class Hunts:
    """One variant on one trial's futures. Arrays are [t, ..., replicate]."""

    def __init__(
        self,
        future: Future,
        chance: Chance,
        inputs: Inputs,
        variant: Variant,
        settings: Settings,
        futures: Futures,
    ) -> None:
        self.trial, self.chance, self.inputs, self.futures = future.trial, chance, inputs, futures
        self.count, self.settings = future.count, settings
        self.share = self.trial.pcfg_share if np.isnan(variant.pcfg_share) else variant.pcfg_share
        self.may_share = float(variant.may_share or settings.may_share)
        self.projection = future.begin(self.share)
        self.northern, self.makah = np.zeros((YEARS, self.count)), np.zeros((YEARS, 3, self.count))
        self.years = range(inputs.first_year, inputs.first_year + YEARS, BLOCK)
        self._algorithm = StrikeLimits(self.count, _YEARS_AHEAD)
        self._shore = self._shore_counts()

    @property
    def strikes(self) -> Array:
        """Makah strikes."""
        return self.makah[:, makah.LANDED] + self.makah[:, makah.LOST]

    def _size(self, year: int) -> Array:
        return self.projection.sizes[year - self.inputs.first_year, :, : self.count]

    def _with_past(self, strata: list[int], future: Array) -> Array:
        past = self.inputs.catches[:, strata].sum(axis=(1, 2))
        return np.concatenate([past[:, None].repeat(self.count, 1), future])

    def _shore_counts(self) -> Series:
        first = self.inputs.first_year
        years = [first + 1, *range(first + 6, first + YEARS, 10)]
        errors, lag = self.chance.errors[NORTH], _YEARS_AHEAD + 1
        counts = self.futures.surveys(
            "shore", errors, years, lag, lambda year: self._size(year).sum(axis=0), start=first
        )
        return Series(past_estimates(self.inputs.series(SHORE), first) + counts, self.count)

    def _local_surveys(self) -> list[Estimate]:
        first, gap, lag = (
            self.inputs.first_year,
            int(self.trial.pcfg_survey_interval),
            self.settings.survey_lag,
        )
        times = np.arange(YEARS) if gap == 1 else np.array([1, *range(2, YEARS, gap)])
        bias = self.trial.pcfg_bias * self.chance.range_share[times]
        errors, years = self.chance.errors[PCFG], (first + times).tolist()
        future = self.futures.surveys(
            "PCFG", errors, years, lag, lambda year: self._size(year)[PCFG], bias, start=first
        )
        return past_estimates(self.inputs.series(HUNT_RANGE), first, lag) + future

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

    def run(self, bycatch_rule: Rule) -> None:
        """Run the century, with this rule for the number of PCFG whales that may be counted."""
        years = range(self.years.start, self.years.stop)
        surveys = Series(self._local_surveys(), self.count)
        record = Record(FIRST_YEAR, lambda: self._with_past(MAKAH_STRATA, self.strikes), surveys)
        closed_loop(self._year, [self, Hunt(bycatch_rule, record, years, self.futures)], years)

    def _year(self, year: int, _: int, northern: Array, limit: Array) -> None:
        trial, t, (north, local) = self.trial, year - self.inputs.first_year, self._size(year)
        missed = np.full(self.count, float(trial.miss_rate))
        if trial.pcfg_survey_interval > 1:  # Whales born since the last survey are in no catalogue.
            young = self.projection.herd.numbers[
                PCFG, :, 1 : int(trial.pcfg_survey_interval), : self.count
            ]
            missed += (1 - missed) * young.sum(axis=(0, 1)) / np.maximum(local, 1e-9)
        self.makah[t] = makah.season(
            np.array(limit),
            self.makah[t - t % BLOCK : t, makah.LANDED].sum(axis=0),
            local / np.maximum(local + availability(self.share) * north, 1e-9),
            missed,
            _FIRST_FALSE_MATCH + (trial.final_false_match - _FIRST_FALSE_MATCH) * t / (YEARS - 1),
            float(trial.loss_rate),
            self.may_share,
            self.chance.strikes[t],
        )
        landed, lost, on_local = self.makah[t]
        sexes = np.array([trial.female_share, 1 - trial.female_share])[:, None]
        self.northern[t] = northern
        self.projection.advance(
            t,
            t + 1,
            padded(np.array([northern / 2 + (landed + lost - on_local) * sexes, on_local * sexes])),
        )
