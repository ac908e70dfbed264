"""Estimates of abundance from surveys (IWC 2016, Annex D, G.1 and G.4).

An estimate is lognormal about the whales aged 1+ in its area, so the term in the objective is

    Σ ln²(estimate / whales) / CV²
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.fitting.local import Local, from_residuals
from whaletrials.multistock.observations.kind import Observations, labelled, residual_table
from whaletrials.multistock.past import Past
from whaletrials.multistock.variation import abundance_sd
from whaletrials.numerics.kernel import Array

_FEWEST_WHALES = 1e-6  # So that an empty area has a logarithm.


@dataclass(frozen=True, eq=False, kw_only=True)
class Surveys(Observations):
    """Estimates of whales aged 1+. A cell is what is fitted: one survey, or the sum of several.

    Attributes:
        time: [cell], in years from the pristine one.
        area: [cell], the place of its area in the model.
        pooling: [cell, survey], 1 where a survey is a part of a cell.
        estimates: [survey], in whales.
        cvs: [survey], their coefficients of variation.
        sd: [cell], the standard deviation of the log of its estimate, which is taken to be its CV.
        least: a bootstrap estimate below this number of whales is drawn again.
        centred: whether a real estimate is the median of its bootstrap, as the fit takes it to be. If not
            it is the mean, as in the IWC's trials, and the bootstrap fits lie below the best one.
    """

    name: str = "abundance"
    process: str = "estimates"
    time: Array
    area: Array
    pooling: Array
    estimates: Array
    cvs: Array
    sd: Array
    least: float = 0.0
    centred: bool = False

    @classmethod
    def of(
        cls,
        time: Array | pd.Series,
        area: Array | pd.Series,
        estimates: Array | pd.Series,
        cvs: Array | pd.Series,
        *,
        add: bool = False,
        least: float = 0.0,
        centred: bool = False,
    ) -> Self:
        """The surveys, from arrays with an entry for each.

        Args:
            time: in years from the pristine one.
            area: the place of its area in the model.
            estimates: whales aged 1+.
            cvs: their coefficients of variation.
            add: whether surveys of one time and area are of its parts, and so must be added up.
            least: a bootstrap estimate below this number of whales is drawn again.
            centred: whether a real estimate is the median of its bootstrap, and not the mean.
        """
        estimates = np.array(estimates)
        cvs = np.array(cvs)
        cells = np.column_stack([time, area])
        cell_of_survey = np.arange(len(time))
        if add:
            cells, cell_of_survey = np.unique(cells, axis=0, return_inverse=True)
        pooling = np.eye(len(cells))[:, cell_of_survey.ravel()]
        standard_errors = np.sqrt(pooling @ (estimates * cvs) ** 2)
        cell_time, cell_area = cells.T
        return cls(
            time=cell_time,
            area=cell_area,
            pooling=pooling,
            estimates=estimates,
            cvs=cvs,
            sd=standard_errors / (pooling @ estimates),
            least=least,
            centred=centred,
        )

    def watch(self, past: Past) -> None:
        """Have the `past` count the whales in the years of the surveys."""
        past.record.counted[self.time] = True

    def predict(self, past: Past) -> Array:
        """[cell, lane]: the whales aged 1+ that the `past` has in each cell."""
        by_sex = past.record.abundance[self.time, past.present_hunts[self.area]]
        return by_sex.sum(axis=1)

    def _log_ratios(self, predicted: Array) -> Array:
        observed = (self.pooling @ self.estimates)[:, None]
        return np.log(observed / np.maximum(predicted, _FEWEST_WHALES))

    def local(self, predicted: Array, parameters: int) -> Local:
        """See `Observations.local`. The term is G.4."""
        return from_residuals(self._log_ratios(predicted) / self.sd[:, None], parameters)

    def redrawn(self, random: np.random.Generator, fitted: Array) -> Self:
        """See `Observations.redrawn`. Each is lognormal about the real estimate (G.1)."""
        cvs = self.cvs
        shift = 0.0 if self.centred else cvs**2 / 2
        # Where an estimate is itself near `least`, the floor is one standard deviation below the median
        # draw, so that most draws still pass.
        floor = np.minimum(self.least, self.estimates * np.exp(-shift - cvs))
        drawn = np.zeros(len(cvs))
        too_low = drawn <= floor
        while too_low.any():
            errors = np.exp(cvs * random.standard_normal(len(cvs)) - shift)
            drawn[too_low] = (self.estimates * errors)[too_low]
            too_low = drawn <= floor
        return replace(self, estimates=drawn)

    def residuals(self, past: Past) -> pd.DataFrame:
        """The log of each estimate over its prediction, in the first lane of the `past`."""
        return residual_table(
            series=[f"surveys of {past.model.areas[area]}" for area in self.area],
            kind="survey",
            year=past.model.years.start + self.time,
            residual=self._log_ratios(self.predict(past))[:, 0],
            sd=np.hypot(self.sd, abundance_sd(past, self.time, self.area)),
        )

    def allowing_for(self, extra_sd: Array) -> Self:
        """See `Observations.allowing_for`. The CVs are widened, for the fit and for its bootstrap."""
        by_survey = extra_sd @ self.pooling
        return replace(self, sd=np.hypot(self.sd, extra_sd), cvs=np.hypot(self.cvs, by_survey))

    def dataset(self, past: Past) -> xr.Dataset:
        """The estimates and their CVs, by the years and areas of the `past`.

        Two estimates of one year and area are drawn as their weighted geometric mean.
        """
        shape = (len(past.record.counted), len(past.model.areas))
        precision = np.zeros(shape)
        weighted_logs = np.zeros(shape)
        cells = (self.time, self.area)
        np.add.at(precision, cells, self.sd**-2)
        np.add.at(weighted_logs, cells, np.log(self.pooling @ self.estimates) / self.sd**2)
        precision[precision == 0] = np.nan
        estimates = np.exp(weighted_logs / precision)
        return xr.Dataset(
            {
                "survey_estimate": labelled("year area", estimates, "Estimate of whales aged 1+"),
                "survey_cv": labelled("year area", precision**-0.5, "CV used in fitting"),
            }
        )
