"""The grounds on which a plan lets no season open (50 CFR 216.114(d)(4), (e) and (f)).

estimate           The PCFG's latest estimate is under the plan's least abundance.
minimum            Its 20th percentile, N exp(-0.842 √ln(1 + CV²)), is under the least minimum.
forecast           The forecast for the season is under the least abundance.
forecast_minimum   The forecast's 20th percentile is under the least minimum.
eastern            The whole eastern stock is judged to be low.
western            A western whale has lately been identified among those landed.
"""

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
_ESTIMATE, _MINIMUM, _FORECAST, _FORECAST_MINIMUM, _EASTERN, _WESTERN = range(len(GROUNDS))
FIRST_FORECAST_YEAR = 2002  # NOAA leaves out the years in which the catalogue was still filling.


class Triggers:
    """One plan's triggers in a batch of replicates.

    Args:
        plan: it gives their thresholds.
        years: of management.
        count: the number of replicates.
        surveys: gives the series of estimates for an area.

    Attributes:
        met: whether each of the `GROUNDS` kept a season shut, as [t, ground, replicate].
    """

    def __init__(
        self, plan: Plan, years: int, count: int, surveys: Callable[[str], Series]
    ) -> None:
        self.met = np.zeros((years, len(GROUNDS), count), bool)
        self._plan = plan
        self._surveys = surveys
        self._forecast: RunningForecast | None = None
        self._estimates_used = 0  # By the forecast.

    def closed(self, year: int, t: int, ended_by: Array) -> Array:
        """[replicate]: whether this year's season stays shut. The grounds are noted in `met`.

        Args:
            year: of the season.
            t: the same year, counted from 0 at the start of management.
            ended_by: what ended each earlier year's season, as [t, replicate].
        """
        plan = self._plan
        met = self.met[t]
        if plan.has_abundance_trigger:
            self._judge_pcfg(year, met)
        if plan.least_eastern_share:
            # The rule does not say how the eastern stock would be judged. Here its latest count is
            # set against the highest so far.
            _, (counts, _, _) = self._surveys(SHORE).known(year)
            met[_EASTERN] = counts[:, -1] < plan.least_eastern_share * counts.max(axis=1)
        if plan.western_closure > 0:
            recent_endings = ended_by[-int(plan.western_closure) :]
            met[_WESTERN] = (recent_endings == makah.BY_WESTERN_WHALE).any(axis=0)
        return np.asarray(met.any(axis=0))

    def _judge_pcfg(self, year: int, met: Array) -> None:
        """Fill in the four grounds of met[ground, replicate] that rest on the PCFG's abundance."""
        plan = self._plan
        years, (estimates, cvs, _) = self._surveys(PCFG_RANGE).known(year)
        if not len(years):  # Nothing shows that the PCFG is large enough.
            met[[_ESTIMATE, _MINIMUM, _FORECAST, _FORECAST_MINIMUM]] = True
            return

        latest = estimates[:, -1]
        log_sd = np.sqrt(np.log1p(np.nan_to_num(cvs[:, -1]) ** 2))
        minimum = latest * np.exp(-NORMAL_80 * log_sd)
        met[_ESTIMATE] = latest < plan.least_abundance
        met[_MINIMUM] = minimum < plan.least_minimum

        forecast = self._updated_forecast(years, estimates, cvs).at(year)
        chance_under_minimum = forecast.below(np.log(max(plan.least_minimum, 1e-300)))
        met[_FORECAST] = forecast.abundance < plan.least_abundance
        met[_FORECAST_MINIMUM] = chance_under_minimum > MINIMUM_PERCENTILE

    def _updated_forecast(self, years: Array, estimates: Array, cvs: Array) -> RunningForecast:
        """The forecast, once it has taken in any of estimates[replicate, survey] that are new."""
        # If every estimate is from before NOAA's first year, the forecast starts from the latest.
        first = min(int(np.searchsorted(years, FIRST_FORECAST_YEAR)), len(years) - 1)
        for survey in range(max(self._estimates_used, first), len(years)):
            # An estimate of zero counts as one whale, with a CV of 1.
            logs, variances = log_moments(
                np.maximum(estimates[:, survey], 1), np.nan_to_num(cvs[:, survey], nan=1)
            )
            if self._forecast is None:
                self._forecast = RunningForecast(years[survey], logs, variances)
            else:
                self._forecast.update(years[survey], logs, variances)
        self._estimates_used = len(years)
        assert self._forecast is not None
        return self._forecast
