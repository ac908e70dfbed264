"""The ages of the catch (IWC 2016, Annex D, G.11).

A sample is the aged whales of one year, hunt and sex, and a cell is one age of one sample. With p a
cell's observed share of its sample and π the predicted share, the term in the objective is

    Σ ln(σ²/p) + X/σ²,    X = Σ p ln²(p/π),    σ² = X / the number of cells

where the sums are over the cells that hold a whale.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.fitting.local import Local, from_total
from whaletrials.multistock.model import Model
from whaletrials.multistock.observations.kind import TINY, Observations, labelled, residual_table
from whaletrials.multistock.past import Past, aligned
from whaletrials.numerics.kernel import Array
from whaletrials.population.steps import SEXES

AGE_ERRORS = ("lognormal", "multinomial")
_LEAST_SHARE = 1e-10  # Of a prediction, so that it has a logarithm.
# These keep the effective size of a sample finite when the fit is exact.
_LEAST_SCATTER = 1e-12
_LARGEST_SAMPLE = 1e9


def age_samples(table: pd.DataFrame, oldest: int) -> pd.DataFrame:
    """A row of counts for each year, area and sex, with a column for each age from 1.

    Args:
        table: with the columns `year`, `area`, `sex`, `age` and `count`.
        oldest: the age of the plus group, in which older whales are counted.
    """
    aged = table[table["count"] > 0]
    aged = aged.assign(age=aged["age"].clip(upper=oldest))
    counts = aged.pivot_table(
        values="count", index=["year", "area", "sex"], columns="age", aggfunc="sum", fill_value=0
    )
    return counts.reindex(columns=range(1, oldest + 1), fill_value=0).astype(float)


class _FilledCells(NamedTuple):
    """The cells that hold a whale."""

    places: Array  # Among all cells, sample by sample.
    root_shares: Array  # √p, [cell, 1]
    log_shares: Array  # ln p, [cell, 1]


class _SampleLabels(NamedTuple):
    """When and where each sample was taken, and of which sex."""

    years: Array
    areas: list[str]
    sexes: list[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class Ages(Observations):
    """Samples of the ages of whales that were caught.

    Attributes:
        samples: [sample, column]. The columns are its time in years from the pristine one, the place
            of its hunt in the model, and its sex.
        shares: [sample, age from 1], p: the share of a sample's whales that have each age.
        sizes: [sample], the number of whales that were aged.
        cells: the number of cells over which σ² is an average.
        errors: how a bootstrap redraws the shares: one of `AGE_ERRORS`.
    """

    name: str = "ages"
    process: str = "ages"
    samples: Array
    shares: Array
    sizes: Array
    cells: int
    errors: str = "multinomial"

    @classmethod
    def of(
        cls,
        samples: Array,
        counts: Array,
        cells: int = 0,
        *,
        weight: float = 1.0,
        errors: str = "multinomial",
    ) -> Self:
        """The samples, from the numbers of whales in them.

        Args:
            samples: [sample, column], the time, hunt and sex of each.
            counts: [sample, age from 1], in whales.
            cells: the number over which σ² is an average. By default it is those that hold a whale.
            weight: the factor on the term in the objective.
            errors: how a bootstrap redraws the shares: one of `AGE_ERRORS`.
        """
        sizes = counts.sum(axis=1)
        return cls(
            samples=samples,
            shares=counts / sizes[:, None],
            sizes=sizes,
            cells=cells or int(np.count_nonzero(counts)),
            weight=weight,
            errors=errors,
        )

    @cached_property
    def _filled(self) -> _FilledCells:
        places = np.flatnonzero(self.shares)
        shares = self.shares.reshape(-1, 1)[places]
        return _FilledCells(places=places, root_shares=np.sqrt(shares), log_shares=np.log(shares))

    def watch(self, past: Past) -> None:
        """Have the `past` note the ages that are open to the hunt of each sample."""
        _, ages, lanes = past.record.ages.shape
        record = past.record._replace(
            samples=np.ascontiguousarray(self.samples, np.int64),
            ages=np.zeros((len(self.samples), ages, lanes)),
        )
        past.record = aligned(record)

    def predict(self, past: Past) -> Array:
        """π[cell, lane] in the `past`, with the cells sample by sample."""
        available = past.record.ages[:, 1:]
        # This product is the sum over ages.
        totals = np.ones((1, available.shape[1])) @ available + TINY
        return np.maximum(available / totals, _LEAST_SHARE).reshape(-1, past.lanes)

    def scaled_residuals(self, predicted: Array) -> Array:
        """√p ln(p/π) for each cell that holds a whale, where π is `predicted` [cell, lane]."""
        filled = self._filled
        log_predicted = np.log(predicted.take(filled.places, axis=0))
        return filled.root_shares * (filled.log_shares - log_predicted)

    def local(self, predicted: Array, parameters: int) -> Local:
        """See `Observations.local`. The term is G.11."""
        residuals = self.scaled_residuals(predicted)
        filled_cells = len(residuals)
        squares = np.einsum("il,il->l", residuals, residuals) + TINY  # X, in each lane.
        variance = squares / self.cells
        # With σ² at its estimate, the term depends on the parameters through ln X alone.
        total = filled_cells * np.log(variance) + self.cells - self._filled.log_shares.sum()
        for_curvature = np.sqrt(filled_cells / squares[0]) * residuals
        return from_total(total, for_curvature, parameters)

    def redrawn(self, random: np.random.Generator, fitted: Array) -> Self:
        """See `Observations.redrawn`. The field `errors` chooses between two ways."""
        if self.errors == "lognormal":
            drawn = self._lognormal_draw(random, fitted)
        else:
            drawn = self._multinomial_draw(random, fitted)
        return replace(self, shares=drawn / drawn.sum(axis=1, keepdims=True))

    def _lognormal_draw(self, random: np.random.Generator, fitted: Array) -> Array:
        """Each observed share p, with an error of variance σ²/p in its logarithm (section G)."""
        observed = self.shares
        variance = (self.scaled_residuals(fitted[:, None]) ** 2).sum() / self.cells
        sd = np.sqrt(variance / np.where(observed > 0, observed, np.inf))
        return observed * np.exp(sd * random.standard_normal(observed.shape))

    def _multinomial_draw(self, random: np.random.Generator, fitted: Array) -> Array:
        """Counts about the fitted shares, in samples of their effective size (item 6.1.2)."""
        expected = fitted.reshape(self.shares.shape)
        expected = expected / expected.sum(axis=1, keepdims=True)
        # McAllister and Ianelli's ratio of real to effective sample size, over all the samples.
        real_scatter = self.sizes @ ((self.shares - expected) ** 2).sum(axis=1)
        multinomial_scatter = (expected * (1 - expected)).sum()
        effective_sizes = self.sizes * multinomial_scatter / max(real_scatter, _LEAST_SCATTER)
        whales = np.clip(np.round(effective_sizes), 1, _LARGEST_SAMPLE).astype(np.int64)
        return random.multinomial(whales, expected)

    def _labels(self, model: Model) -> _SampleLabels:
        time, hunts, sexes = self.samples.T
        return _SampleLabels(
            years=model.years.start + time,
            areas=[model.areas[model.hunts[hunt].area] for hunt in hunts],
            sexes=[SEXES[sex] for sex in sexes],
        )

    def _fitted_shares(self, past: Past) -> Array:
        """π[sample, age from 1] in the first lane."""
        return self.predict(past)[:, 0].reshape(self.shares.shape)

    def residuals(self, past: Past) -> pd.DataFrame:
        """Each sample's mean age less its prediction, in years, in the first lane of the `past`.

        The likelihood estimates its own variance, and so does this: the column `extra_sd` is the
        scatter beyond that of sampling.
        """
        fitted = self._fitted_shares(past)
        ages = np.arange(1, self.shares.shape[-1] + 1)
        variance_of_mean = (fitted @ ages**2 - (fitted @ ages) ** 2) / self.sizes
        misses = (self.shares - fitted) @ ages
        extra_variance = max(np.mean(misses**2 - variance_of_mean), 0)
        labels = self._labels(past.model)
        series = [
            f"mean age of {sex}s in {area}"
            for sex, area in zip(labels.sexes, labels.areas, strict=True)
        ]
        table = residual_table(
            series=series,
            kind="age",
            year=labels.years,
            residual=misses,
            sd=np.sqrt(variance_of_mean),
        )
        return table.assign(extra_sd=np.sqrt(extra_variance))

    def dataset(self, past: Past) -> xr.Dataset:
        """The observed shares, and those of the first lane of the `past`."""
        shares = np.array([self.shares, self._fitted_shares(past)])
        labels = self._labels(past.model)
        return xr.Dataset(
            {"age_shares": labelled("source sample age", shares, "Share of the aged catch")},
            coords={
                "sample_year": ("sample", labels.years),
                "sample_area": ("sample", labels.areas),
                "sample_sex": ("sample", labels.sexes),
                "age": np.arange(1, shares.shape[-1] + 1),
            },
        )
