"""The three series of surveys that the hunts go by: the real estimates, and then simulated ones.

A simulated survey of P whales has a sampling variance of θ² (0.02 + 0.012 P*/P), which is reported,
and an extra one of η (0.1 + 0.013 P*/P), which is not. P* is the carrying capacity. θ² and η are set
so that both variances have their given values at the size in 1968 (IWC 2013, Annex E, Appendix 2,
section B).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.running.streams import draws
from whaletrials.studies.gray.pcfg.dynamics import FIRST_YEAR, NORTH, PCFG
from whaletrials.studies.gray.pcfg.events import YEARS
from whaletrials.studies.gray.pcfg.future import Future, Projection
from whaletrials.studies.gray.pcfg.history import ANCHOR
from whaletrials.studies.gray.pcfg.inputs import HUNT_RANGE, PCFG_RANGE, SHORE
from whaletrials.surveys.series import Series
from whaletrials.surveys.sightings import Sightings
from whaletrials.trials.loop import Futures
from whaletrials.trials.record import past_estimates

YEARS_AHEAD = 3  # Each northern limit after the first is set this long before its block.
_SHORE_SAMPLING_CV = 0.075
_PCFG_SAMPLING_CV = 0.097
# The share of the PCFG that a survey near the hunt sees: its mean, and the SD of its logarithm.
_HUNT_RANGE_SHARE = 0.744
_HUNT_RANGE_SD = 0.11


class SurveyErrors(NamedTuple):
    """How the simulated surveys err. All plans share this.

    Attributes:
        shore: the errors of the shore counts.
        pcfg: those of any estimate of the PCFG.
        hunt_range_share: the share of the PCFG that is seen from Oregon to southern Vancouver
            Island, as [t, replicate]. The hunt of 2012 goes by that smaller range.
    """

    shore: Sightings
    pcfg: Sightings
    hunt_range_share: Array


def survey_errors(future: Future, futures: Futures) -> SurveyErrors:
    """The errors in each replicate of a trial's `future`, with the random numbers of `futures`."""
    capacity = future.biology.capacity[:, : future.count]
    size_1968 = future.history.sizes[:, ANCHOR, : future.count]
    normal = draws(
        futures.seed, "hunt range", futures.replicates, lambda random: random.standard_normal(YEARS)
    )
    lognormal = np.exp(_HUNT_RANGE_SD * normal - _HUNT_RANGE_SD**2 / 2)  # Its mean is 1.
    return SurveyErrors(
        shore=_sightings(
            capacity=capacity.sum(axis=0),
            size_1968=size_1968[NORTH],
            sampling_cv=_SHORE_SAMPLING_CV,
            extra_cv=future.drawn["extra_cv_north"][: future.count],
        ),
        pcfg=_sightings(
            capacity=capacity[PCFG],
            size_1968=size_1968[PCFG],
            sampling_cv=_PCFG_SAMPLING_CV,
            extra_cv=future.drawn["extra_cv_pcfg"][: future.count],
        ),
        hunt_range_share=_HUNT_RANGE_SHARE * lognormal,
    )


def _sightings(capacity: Array, size_1968: Array, sampling_cv: float, extra_cv: Array) -> Sightings:
    ratio = capacity / size_1968
    return Sightings.with_extra_variance(
        pristine=capacity,
        theta2=sampling_cv**2 / (0.02 + 0.012 * ratio),
        eta=extra_cv**2 / (0.1 + 0.013 * ratio),
    )


class Monitoring:
    """The surveys of one projection. A series is only simulated if something asks for it.

    Args:
        future: the trial's replicates.
        projection: the run that is surveyed.
        errors: how the surveys err.
        futures: the source of their random numbers.
        hunt_range_lag: the years before an estimate near the hunt can be used.
        whole_range_lag: the same, for an estimate of the PCFG in its whole range.
    """

    def __init__(
        self,
        future: Future,
        projection: Projection,
        *,
        errors: SurveyErrors,
        futures: Futures,
        hunt_range_lag: int,
        whole_range_lag: int,
    ) -> None:
        self._future = future
        self._projection = projection
        self._errors = errors
        self._futures = futures
        self._hunt_range_lag = hunt_range_lag
        self._whole_range_lag = whole_range_lag
        self._inputs = future.inputs
        self._pcfg_interval = int(future.trial.pcfg_survey_interval)

    def series(self, area: str) -> Series:
        """The real and the simulated estimates for an `area`."""
        if area == SHORE:
            return self._shore
        if area == PCFG_RANGE:
            return self._whole_range
        return self._hunt_range

    def _true_sizes(self, year: int) -> Array:
        """Whales aged 1+, as [stock, replicate]."""
        count = self._future.count
        if year < self._inputs.first_year:
            return self._future.history.sizes[:, year - FIRST_YEAR, :count]
        return self._projection.sizes[year - self._inputs.first_year, :, :count]

    @cached_property
    def _shore(self) -> Series:
        """Both stocks are counted at t = 1 and t = 6, and then in every tenth year."""
        first_year = self._inputs.first_year
        simulated = self._futures.surveys(
            process="shore",
            errors=self._errors.shore,
            years=[first_year + 1, *range(first_year + 6, first_year + YEARS, 10)],
            lag=YEARS_AHEAD + 1,
            true=lambda year: self._true_sizes(year).sum(axis=0),
            start=first_year,
        )
        real = past_estimates(self._inputs.series(SHORE), first_year)
        return Series(real + simulated, self._future.count)

    @cached_property
    def _hunt_range(self) -> Series:
        """Surveys are yearly, or else at t = 1 and t = 2 and then at the trial's interval."""
        if self._pcfg_interval == 1:
            times = np.arange(YEARS)
        else:
            times = np.array([1, *range(2, YEARS, self._pcfg_interval)])
        return self._pcfg_series(
            HUNT_RANGE,
            process="PCFG",
            times=times,
            lag=self._hunt_range_lag,
            share_seen=self._errors.hunt_range_share[times],
        )

    @cached_property
    def _whole_range(self) -> Series:
        """Estimates that the first seasons would have, but that are not out yet, are simulated."""
        last_real_year = self._inputs.series(PCFG_RANGE)["year"].max()
        first_time = max(-self._whole_range_lag, last_real_year + 1 - self._inputs.first_year)
        return self._pcfg_series(
            PCFG_RANGE,
            process="PCFG range",
            times=np.arange(first_time, YEARS, self._pcfg_interval),
            lag=self._whole_range_lag,
            share_seen=1.0,
        )

    def _pcfg_series(
        self, area: str, process: str, times: Array, lag: int, share_seen: Array | float
    ) -> Series:
        first_year = self._inputs.first_year
        simulated = self._futures.surveys(
            process=process,
            errors=self._errors.pcfg,
            years=(first_year + times).tolist(),
            lag=lag,
            true=lambda year: self._true_sizes(year)[PCFG],
            bias=self._future.trial.pcfg_bias * share_seen,
            start=first_year,
        )
        real = past_estimates(self._inputs.series(area), first_year, lag)
        return Series(real + simulated, self._future.count)
