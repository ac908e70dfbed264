"""What a model is fitted to: surveys, shares, ages and catch rates (IWC 2016, Annex D, section G).

Each kind gives twice its negative log-likelihood. A `time` counts years from the pristine one.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.fitting.local import Local, from_residuals, from_total
from whaletrials.multistock.model import Model
from whaletrials.multistock.past import Past, aligned
from whaletrials.numerics.kernel import Array
from whaletrials.population.steps import FEMALE, SEXES

AGE_ERRORS = ("lognormal", "multinomial")


def labelled(dims: str, values: Any, long_name: str) -> xr.Variable:
    """A variable of a result."""
    return xr.Variable(dims.split(), values, {"long_name": long_name})


def residual_table(series: Any, year: Any, residual: Array, sd: Any) -> pd.DataFrame:
    """Residuals as the check of fit takes them."""
    return pd.DataFrame({"series": series, "year": year, "residual": residual, "sd": sd})


@dataclass(frozen=True, eq=False, kw_only=True)
class Observations(ABC):
    """One kind of data. `name` is that of its term in the objective, and `process` of its stream."""

    name: str
    process: str = ""
    weight: float = 1.0

    def watch(self, past: Past) -> None:  # noqa: B027 (most kinds need nothing here)
        """Have the past record what `predict` needs. This is called once."""

    def prepare(self, past: Past) -> None:  # noqa: B027
        """This is called before each run, when the parameters are set."""

    @abstractmethod
    def predict(self, past: Past) -> Array:
        """[prediction, lane] from a run."""

    @abstractmethod
    def local(self, predicted: Array, parameters: int) -> Local:
        """Its term and derivatives, before weighting, from predictions at `perturb`ed points."""

    def redrawn(self, random: np.random.Generator, fitted: Array) -> Self:
        """A bootstrap replicate's data, given the best fit's predictions."""
        return self

    @abstractmethod
    def residuals(self, past: Past) -> pd.DataFrame:
        """Those of the first lane."""

    def dataset(self, past: Past) -> xr.Dataset:
        """Arrays that show the fit of the first lane."""
        return xr.Dataset()


@dataclass(frozen=True, eq=False, kw_only=True)
class Surveys(Observations):
    """Σ ln²(estimate/whales aged 1+)/CV² (G.4). Surveys of parts of an area may be added up first."""

    name: str = "abundance"
    process: str = "estimates"
    time: Array  # [cell], like `area`.
    area: Array
    pooling: Array  # [cell, survey]
    estimates: Array  # [survey], like `cvs`.
    cvs: Array
    sd: Array  # [cell]
    least: float = 0.0  # A bootstrap estimate below this is drawn again.

    @classmethod
    def of(
        cls, time: Any, area: Any, estimates: Any, cvs: Any, *, add: bool = False, **more: Any
    ) -> Self:
        """From an entry for each survey. With `add`, those of one time and area are its parts."""
        estimates, cvs = np.array(estimates), np.array(cvs)
        cells, merged = np.c_[time, area], np.arange(len(time))
        if add:
            cells, merged = np.unique(cells, axis=0, return_inverse=True)
        pooling = np.eye(len(cells))[:, merged.ravel()]
        sd = np.sqrt(pooling @ (estimates * cvs) ** 2) / (pooling @ estimates)
        arrays = {"pooling": pooling, "estimates": estimates, "cvs": cvs, "sd": sd}
        return cls(time=cells[:, 0], area=cells[:, 1], **arrays, **more)

    def watch(self, past: Past) -> None:
        past.record.counted[self.time] = True

    def predict(self, past: Past) -> Array:
        return past.record.abundance[self.time, past.present_hunts[self.area]].sum(axis=1)

    def _logs(self, predicted: Array) -> Array:
        return np.log((self.pooling @ self.estimates)[:, None] / np.maximum(predicted, 1e-6))

    def local(self, predicted: Array, parameters: int) -> Local:
        return from_residuals(self._logs(predicted) / self.sd[:, None], parameters)

    def redrawn(self, random: np.random.Generator, fitted: Array) -> Self:
        """G.1: lognormal, with the estimate as its mean."""
        cv, drawn = self.cvs, np.zeros(len(self.cvs))
        least = np.minimum(self.least, self.estimates * np.exp(-(cv**2) / 2 - cv))
        while (low := drawn <= least).any():
            errors = np.exp(cv * random.standard_normal(len(cv)) - cv**2 / 2)
            drawn[low] = (self.estimates * errors)[low]
        return replace(self, estimates=drawn)

    def residuals(self, past: Past) -> pd.DataFrame:
        series = [f"surveys of {past.model.areas[area]}" for area in self.area]
        logs = self._logs(self.predict(past))[:, 0]
        return residual_table(series, past.model.years.start + self.time, logs, self.sd)

    def dataset(self, past: Past) -> xr.Dataset:
        """Two estimates of one year and area are drawn as their weighted geometric mean."""
        precision, logs = np.zeros((2, len(past.record.counted), len(past.model.areas)))
        cells = self.time, self.area
        np.add.at(precision, cells, self.sd**-2)
        np.add.at(logs, cells, np.log(self.pooling @ self.estimates) / self.sd**2)
        precision[precision == 0] = np.nan
        estimate = labelled("year area", np.exp(logs / precision), "Estimate of whales aged 1+")
        cv = labelled("year area", precision**-0.5, "CV used in fitting")
        return xr.Dataset({"survey_estimate": estimate, "survey_cv": cv})


@dataclass(frozen=True, eq=False, kw_only=True)
class Shares(Observations):
    """Σ (share - predicted)²/se², where the share is of the whales aged 1+ in an area.

    It is the share that belongs to a `stock` or, with none, that is female.
    """

    time: Array
    area: Array
    shares: Array
    se: Array
    stock: Array | None = None
    bounds: tuple[float, float] = (0.0, 1.0)  # Of a bootstrap share.

    def watch(self, past: Past) -> None:
        past.record.counted[self.time] = True

    def predict(self, past: Past) -> Array:
        hunts = past.present_hunts[self.area]
        whales = past.record.abundance[self.time, hunts]
        part = whales[:, FEMALE]
        if self.stock is not None:
            usual, other = (past.drivers.matrices[i][self.stock, :, hunts] for i in (0, -1))
            mixing = usual + past.drivers.other_share[self.time, None] * (other - usual)
            part = (mixing * past.record.tallies[self.time, self.stock].sum(axis=2)).sum(axis=1)
        return part / (whales.sum(axis=1) + 1e-300)

    def local(self, predicted: Array, parameters: int) -> Local:
        return from_residuals((self.shares[:, None] - predicted) / self.se[:, None], parameters)

    def redrawn(self, random: np.random.Generator, fitted: Array) -> Self:
        drawn = self.shares + self.se * random.standard_normal(len(self.se))
        return replace(self, shares=np.clip(drawn, *self.bounds))

    def residuals(self, past: Past) -> pd.DataFrame:
        model = past.model
        whose = (
            ["females"] * len(self.se) if self.stock is None else np.take(model.stocks, self.stock)
        )
        series = [
            f"share of {w} in {model.areas[a]}" for w, a in zip(whose, self.area, strict=True)
        ]
        misses = self.shares - self.predict(past)[:, 0]
        return residual_table(series, model.years.start + self.time, misses, self.se)


def age_samples(table: pd.DataFrame, oldest: int) -> pd.DataFrame:
    """A row of counts for each year, area and sex, with a column for each age up to the plus group."""
    aged = table[table["count"] > 0]
    aged = aged.assign(age=aged["age"].clip(upper=oldest))
    wide = aged.pivot_table("count", ["year", "area", "sex"], "age", aggfunc="sum", fill_value=0)
    return wide.reindex(columns=range(1, oldest + 1), fill_value=0).astype(float)


@dataclass(frozen=True, eq=False, kw_only=True)
class Ages(Observations):
    """Σ ln(σ²/p) + X/σ² over the shares p above zero, where X = Σ p ln²(p/π) and σ² = X/cells (G.11)."""

    name: str = "ages"
    process: str = "ages"
    samples: Array  # [sample, (time, hunt, sex)]
    shares: Array  # [sample, age from 1]
    sizes: Array  # [sample]
    cells: int
    errors: str = "multinomial"

    @classmethod
    def of(cls, samples: Array, counts: Array, cells: int = 0, **more: Any) -> Self:
        """From counts[sample, age from 1]. By default σ² is an average over the cells with a whale."""
        sizes, cells = counts.sum(axis=1), cells or int(np.count_nonzero(counts))
        return cls(
            samples=samples, shares=counts / sizes[:, None], sizes=sizes, cells=cells, **more
        )

    @cached_property
    def _aged(self) -> tuple[Array, Array, Array]:
        """The cells that hold a whale, with the root and the logarithm of their shares."""
        places = np.flatnonzero(self.shares)
        shares = self.shares.reshape(-1, 1)[places]
        return places, np.sqrt(shares), np.log(shares)

    def watch(self, past: Past) -> None:
        room = np.zeros((len(self.samples), *past.record.ages.shape[1:]))
        samples = np.ascontiguousarray(self.samples, np.int64)
        past.record = aligned(past.record._replace(samples=samples, ages=room))

    def predict(self, past: Past) -> Array:
        ages = past.record.ages[:, 1:]
        totals = np.ones((1, ages.shape[1])) @ ages + 1e-300
        return np.maximum(ages / totals, 1e-10).reshape(-1, past.lanes)

    def scaled_residuals(self, predicted: Array) -> Array:
        """√p ln(p/π), for each cell that holds a whale."""
        places, roots, logs = self._aged
        return roots * (logs - np.log(predicted.take(places, axis=0)))

    def local(self, predicted: Array, parameters: int) -> Local:
        rows = self.scaled_residuals(predicted)
        spread = np.einsum("il,il->l", rows, rows) + 1e-300
        # With σ² at its estimate, the term depends on the parameters through ln X alone.
        total = len(rows) * np.log(spread / self.cells) + self.cells - self._aged[2].sum()
        return from_total(total, np.sqrt(len(rows) / spread[0]) * rows, parameters)

    def redrawn(self, random: np.random.Generator, fitted: Array) -> Self:
        """Lognormal about the data, as in section G, or multinomial about the fit (item 6.1.2)."""
        observed = self.shares
        if self.errors == "lognormal":
            variance = (self.scaled_residuals(fitted[:, None]) ** 2).sum() / self.cells
            spread = np.sqrt(variance / np.where(observed > 0, observed, np.inf))
            drawn = observed * np.exp(spread * random.standard_normal(observed.shape))
        else:
            fitted = fitted.reshape(observed.shape)
            fitted = fitted / fitted.sum(axis=1, keepdims=True)
            # McAllister and Ianelli's ratio of real to effective sample size, over all the samples.
            scatter = self.sizes @ ((observed - fitted) ** 2).sum(axis=1)
            sizes = self.sizes * (fitted * (1 - fitted)).sum() / max(scatter, 1e-12)
            drawn = random.multinomial(np.clip(np.round(sizes), 1, 1e9).astype(np.int64), fitted)
        return replace(self, shares=drawn / drawn.sum(axis=1, keepdims=True))

    def _labels(self, model: Model) -> dict[str, Any]:
        time, hunt, sex = self.samples.T
        areas = [model.areas[model.hunts[each].area] for each in hunt]
        return {
            "year": model.years.start + time,
            "area": areas,
            "sex": np.take(SEXES, sex).tolist(),
        }

    def residuals(self, past: Past) -> pd.DataFrame:
        """Of each sample's mean age. The likelihood estimates its own variance, and so does this."""
        fitted = self.predict(past)[:, 0].reshape(self.shares.shape)
        ages, labels = np.arange(1, self.shares.shape[-1] + 1), self._labels(past.model)
        variance = (fitted @ ages**2 - (fitted @ ages) ** 2) / self.sizes
        misses = (self.shares - fitted) @ ages
        series = [
            f"mean age of {s}s in {a}" for s, a in zip(labels["sex"], labels["area"], strict=True)
        ]
        extra = np.sqrt(max(np.mean(misses**2 - variance), 0))
        return residual_table(series, labels["year"], misses, np.sqrt(variance)).assign(
            extra_sd=extra
        )

    def dataset(self, past: Past) -> xr.Dataset:
        shares = np.array([self.shares, self.predict(past)[:, 0].reshape(self.shares.shape)])
        labels = {
            f"sample_{name}": ("sample", own) for name, own in self._labels(past.model).items()
        }
        return xr.Dataset(
            {"age_shares": labelled("source sample age", shares, "Share of the aged catch")},
            labels | {"age": np.arange(1, shares.shape[-1] + 1)},
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Indices(Observations):
    """Catch rates, lognormal about q × the whales open to a hunt. ln q is a series' mean residual."""

    name: str = "cpue"
    series: Array
    time: Array
    hunt: Array
    logs: Array
    covariance: Array  # Of the logarithms.
    mean_weights: Array | float = 1.0  # Of each residual in its series' mean.

    @cached_property
    def _matrices(self) -> tuple[Array, Array]:
        """One that takes each series' mean from the residuals (G.8), and one that also whitens (G.9)."""
        same = (self.series[:, None] == self.series) * self.mean_weights
        centring = np.eye(len(same)) - same / same.sum(axis=1, keepdims=True)
        return centring, np.linalg.solve(np.linalg.cholesky(self.covariance), centring)

    def predict(self, past: Past) -> Array:
        return np.log(past.record.available[self.time, self.hunt].sum(axis=1) + 1e-10)

    def local(self, predicted: Array, parameters: int) -> Local:
        return from_residuals(self._matrices[1] @ (self.logs[:, None] - predicted), parameters)

    def redrawn(self, random: np.random.Generator, fitted: Array) -> Self:
        """With no `process` they are left as they are, as in the fin whale trials."""
        errors = np.linalg.cholesky(self.covariance) @ random.standard_normal(len(self.logs))
        return replace(self, logs=self.logs + errors) if self.process else self

    def _misses(self, past: Past) -> Array:
        return self._matrices[0] @ (self.logs - self.predict(past)[:, 0])

    def residuals(self, past: Past) -> pd.DataFrame:
        series, years = (
            [f"index {name}" for name in self.series],
            past.model.years.start + self.time,
        )
        return residual_table(series, years, self._misses(past), np.sqrt(np.diag(self.covariance)))

    def dataset(self, past: Past) -> xr.Dataset:
        model, rates = past.model, np.exp([self.logs, self.logs - self._misses(past)])
        areas = [model.areas[model.hunts[hunt].area] for hunt in self.hunt]
        labels = {
            "series": self.series.tolist(),
            "year": model.years.start + self.time,
            "area": areas,
        }
        return xr.Dataset(
            {"cpue": labelled("source cpue_point", rates, "Catch per unit of effort")},
            {f"cpue_{name}": ("cpue_point", own) for name, own in labels.items()},
        )
