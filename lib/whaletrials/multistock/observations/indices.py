"""Catch rates, as indices of abundance (IWC 2016, Annex D, G.8 and G.9).

A catch rate is lognormal about q times the whales that are open to a hunt. Each series has its own
catchability q, and ln q is the mean of its residuals. With C their covariance, the term in the
objective is

    η' C⁻¹ η,    η = ln(catch rate) - ln(whales) - ln q
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.fitting.local import Local, from_residuals
from whaletrials.multistock.observations.kind import Observations, labelled, residual_table
from whaletrials.multistock.past import Past
from whaletrials.multistock.variation import abundance_sd
from whaletrials.numerics.kernel import Array

_FEWEST_WHALES = 1e-10  # So that an empty area has a logarithm.


@dataclass(frozen=True, eq=False, kw_only=True)
class Indices(Observations):
    """Series of catch per unit of effort. A point is one year of one series.

    Attributes:
        series: [point], the name of its series.
        time: [point], in years from the pristine one.
        hunt: [point], the place of its hunt in the model.
        logs: [point], the logarithm of the catch rate.
        covariance: [point, point], of the logarithms.
        mean_weights: [point], the weight of its residual in the mean of its series.
    """

    name: str = "cpue"
    series: Array
    time: Array
    hunt: Array
    logs: Array
    covariance: Array
    mean_weights: Array | float = 1.0

    @cached_property
    def _centring(self) -> Array:
        """The matrix that takes each series' mean, ln q, from the residuals (G.8)."""
        in_same_series = self.series[:, None] == self.series
        weights = in_same_series * self.mean_weights
        return np.eye(len(weights)) - weights / weights.sum(axis=1, keepdims=True)

    @cached_property
    def _standardising(self) -> Array:
        """The matrix that does that, and then makes them independent with a variance of 1 (G.9)."""
        return np.linalg.solve(np.linalg.cholesky(self.covariance), self._centring)

    def predict(self, past: Past) -> Array:
        """[point, lane]: the logarithm of the whales that are open to each hunt in the `past`."""
        available = past.record.available[self.time, self.hunt].sum(axis=1)
        return np.log(available + _FEWEST_WHALES)

    def local(self, predicted: Array, parameters: int) -> Local:
        """See `Observations.local`."""
        return from_residuals(self._standardising @ (self.logs[:, None] - predicted), parameters)

    def redrawn(self, random: np.random.Generator, fitted: Array) -> Self:
        """See `Observations.redrawn`. The logarithms are normal about the real ones.

        With no `process` they are left as they are, as in the fin whale trials.
        """
        errors = np.linalg.cholesky(self.covariance) @ random.standard_normal(len(self.logs))
        return replace(self, logs=self.logs + errors) if self.process else self

    def _misses(self, past: Past) -> Array:
        """η[point] in the first lane."""
        return self._centring @ (self.logs - self.predict(past)[:, 0])

    def residuals(self, past: Past) -> pd.DataFrame:
        """The log of each catch rate over its prediction, in the first lane of the `past`."""
        from_mixing = abundance_sd(past, self.time, past.drivers.hunt_areas[self.hunt])
        return residual_table(
            series=[f"index {name}" for name in self.series],
            kind="index",
            year=past.model.years.start + self.time,
            residual=self._misses(past),
            sd=np.hypot(np.sqrt(np.diag(self.covariance)), from_mixing),
        )

    def allowing_for(self, extra_sd: Array) -> Self:
        """See `Observations.allowing_for`. The extra error of each point is independent."""
        covariance = self.covariance + np.diag(extra_sd**2)
        if np.ndim(self.mean_weights) == 0:  # Every point counts alike in q, whatever its error.
            return replace(self, covariance=covariance)
        return replace(self, covariance=covariance, mean_weights=1 / np.diag(covariance))

    def dataset(self, past: Past) -> xr.Dataset:
        """The observed catch rates, and those of the first lane of the `past`."""
        model = past.model
        fitted_logs = self.logs - self._misses(past)
        rates = np.exp([self.logs, fitted_logs])
        areas = [model.areas[model.hunts[hunt].area] for hunt in self.hunt]
        return xr.Dataset(
            {"cpue": labelled("source cpue_point", rates, "Catch per unit of effort")},
            coords={
                "cpue_series": ("cpue_point", self.series.tolist()),
                "cpue_year": ("cpue_point", model.years.start + self.time),
                "cpue_area": ("cpue_point", areas),
            },
        )
