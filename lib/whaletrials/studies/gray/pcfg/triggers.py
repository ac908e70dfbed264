"""The grounds on which a plan lets no season open (50 CFR 216.114(d)(4), (e) and (f))."""

from collections.abc import Callable

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.rules import makah
from whaletrials.rules.forecast import MINIMUM_PERCENTILE, RunningForecast, log_moments
from whaletrials.rules.simple import NORMAL_80
from whaletrials.studies.gray.pcfg.inputs import PCFG_RANGE, SHORE
from whaletrials.studies.gray.pcfg.plans import Plan
from whaletrials.surveys.series import Series

GROUNDS = ("estimate", "minimum", "forecast", "forecast_minimum", "eastern", "western")
FIRST_FORECAST_YEAR = 2002  # NOAA leaves out the years in which the catalogue was still filling.


class Triggers:
    """One plan's triggers in a batch of replicates. `met` is [t, ground, replicate]."""

    def __init__(
        self, plan: Plan, years: int, count: int, surveys: Callable[[str], Series]
    ) -> None:
        self._plan, self._surveys, self._used = plan, surveys, 0
        self.met = np.zeros((years, len(GROUNDS), count), bool)
        self._forecast: RunningForecast | None = None

    def _low_abundance(self, year: int) -> list[Array]:
        """An estimate of zero counts as one whale, with a CV of 1."""
        plan, (years, (estimates, cvs, _)) = self._plan, self._surveys(PCFG_RANGE).known(year)
        if not len(years):
            return [np.ones(self.met.shape[-1], bool)] * 4
        first = min(int(np.searchsorted(years, FIRST_FORECAST_YEAR)), len(years) - 1)
        for index in range(max(self._used, first), len(years)):
            moments = log_moments(
                np.maximum(estimates[:, index], 1), np.nan_to_num(cvs[:, index], nan=1)
            )
            if self._forecast:
                self._forecast.update(years[index], *moments)
            else:
                self._forecast = RunningForecast(years[index], *moments)
        assert self._forecast
        self._used, latest, forecast = len(years), estimates[:, -1], self._forecast.at(year)
        minimum = latest * np.exp(-NORMAL_80 * np.sqrt(np.log1p(np.nan_to_num(cvs[:, -1]) ** 2)))
        return [
            latest < plan.least_abundance,
            minimum < plan.least_minimum,
            forecast.abundance < plan.least_abundance,
            forecast.below(np.log(max(plan.least_minimum, 1e-300))) > MINIMUM_PERCENTILE,
        ]

    def closed(self, year: int, t: int, ended_by: Array) -> Array:
        """Whether this year's season stays shut, given what ended_by[t, replicate] each one before.

        The rule does not say how the eastern stock would be judged. Here its latest count is set
        against the highest so far.
        """
        plan, met = self._plan, self.met[t]
        if plan.least_abundance or plan.least_minimum:
            met[:4] = self._low_abundance(year)
        if plan.least_eastern_share:
            counts = self._surveys(SHORE).known(year)[1][0]
            met[4] = counts[:, -1] < plan.least_eastern_share * counts.max(axis=1)
        if plan.western_closure > 0:
            met[5] = (ended_by[-int(plan.western_closure) :] == makah.BY_WESTERN_WHALE).any(axis=0)
        return np.asarray(met.any(axis=0))
