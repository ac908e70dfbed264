"""The priors and the likelihood of one closed stock, with ages or without.

MSYR, MSYL and density dependence refer to ages 1+, as the IWC agreed for future trials (IWC 2016,
Annex D, item 5.1.1). A prior on a recent size, catches as ranges, indices and the floor are those of
Zerbini et al. (2019), Royal Society Open Science 6: 190368.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import RectBivariateSpline
from scipy.optimize.elementwise import find_root
from scipy.special import ndtri

from whaletrials.files.reading import Reading
from whaletrials.fitting.gaussian import gaussian_misfit
from whaletrials.numerics.kernel import Array
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.logistic import LogisticStock, shape_for
from whaletrials.population.single_stock import ONE_PLUS, Stock
from whaletrials.running.store import Arrays

_CLOSE_ENOUGH = 1e-4  # Of a recent size, as a share of it.


class Prior(NamedTuple):
    """Uniform between two ends, or uniform in the logarithm, or normal with this mean and SD."""

    first: float
    second: float
    kind: Literal["uniform", "log-uniform", "normal"] = "uniform"

    @property
    def is_fixed(self) -> bool:
        """Whether it has only one value."""
        return self.second == (0 if self.kind == "normal" else self.first)

    def at(self, quantiles: Array) -> Array:
        """Its values at these quantiles."""
        if self.kind == "normal":
            return np.maximum(
                self.first + self.second * ndtri(np.clip(quantiles, 1e-9, 1 - 1e-9)), 0
            )
        if self.kind == "log-uniform":
            return self.first * (self.second / self.first) ** quantiles
        return self.first + (self.second - self.first) * quantiles

    def __str__(self) -> str:
        first, second = (f"{end:,.0f}" if end >= 100 else f"{end:.4g}" for end in self[:2])
        ends = f"mean {first}, SD {second}" if self.kind == "normal" else f"{first} to {second}"
        return f"fixed at {first}" if self.is_fixed else f"{self.kind}, {ends}"


@dataclass(frozen=True, eq=False)
class Assessment:
    """The data, the life history and the priors. The first prior is on K, or on a recent size."""

    years: range  # Of the history. Management begins at its end.
    ranges: dict[str, Array]  # By catch series: [(low, high), year].
    surveys: pd.DataFrame
    covariance: Array | None  # Of the logarithms of the positive estimates.
    indices: pd.DataFrame
    productivity: Productivity | None  # At the largest MSYR; None for the logistic model.
    priors: dict[str, Prior]
    constants: dict[str, float]  # Settings that might have had a prior.
    other_size_prior: dict[str, Prior]  # The one that was not chosen, for comparison.
    recent_year: int
    status_year: int
    least_size: float = 0.0
    readings: tuple[Reading, ...] = ()  # The accounts of its tables.
    doubts: tuple[str, ...] = ()  # About its settings.

    @property
    def free(self) -> list[str]:
        """The parameters that the sampler draws."""
        return [name for name, prior in self.priors.items() if not prior.is_fixed]

    @property
    def catches(self) -> Array:
        """[year]: the catches as managers know them, with every prior at its middle."""
        return self.removals(self.parameters(np.full((len(self.priors), 1), 0.5)))[:, 0]

    @property
    def prior_table(self) -> pd.DataFrame:
        """Each prior in words."""
        words = {name: str(prior) for name, prior in self.priors.items()}
        return pd.DataFrame(words.items(), columns=["parameter", "prior"])

    def with_other_prior(self) -> "Assessment":
        """The same, with the prior on K in place of that on a recent size, or the reverse."""
        size, *rest = self.priors.items()
        return replace(
            self, priors=self.other_size_prior | dict(rest), other_size_prior=dict([size])
        )

    def parameters(self, points: Array) -> Arrays:
        """From the unit cube, which has a coordinate for each prior."""
        pairs = zip(self.priors.items(), points, strict=True)
        drawn = {name: prior.at(point) for (name, prior), point in pairs}
        return {
            name: np.full(points.shape[1], value) for name, value in self.constants.items()
        } | drawn

    @cached_property
    def _shapes(self) -> list[RectBivariateSpline]:
        """A, z and the largest growth rate, as smooth functions of MSYR and MSYL."""
        assert self.productivity is not None
        (low, high, _), usual = self.priors["msyr"], self.productivity.msyl
        least, most, _ = self.priors.get("msyl", Prior(usual, usual + 0.003))
        rates, levels = (
            np.linspace(min(low, 0.9 * high), high, 14),
            np.linspace(least, most, 4 + int(60 * (most - least))),
        )
        solved = [
            [replace(self.productivity, msyr=r, msyl=level) for level in levels] for r in rates
        ]
        values = [
            [(p.resilience, p.compensation, p.largest_growth_rate) for p in row] for row in solved
        ]
        return [
            RectBivariateSpline(rates, levels, own) for own in np.array(values).transpose(2, 0, 1)
        ]

    def derive(self, points: Array) -> Arrays:
        """Every parameter, from the `free` coordinates. K is nan where none gives the recent size."""
        cube = np.full((len(self.priors), points.shape[1]), 0.5)
        cube[[list(self.priors).index(name) for name in self.free]] = points[: len(self.free)]
        drawn = self.parameters(cube)
        if self.productivity is None:
            drawn["compensation"] = z = (
                shape_for(drawn["msyl"] if "msyl" in self.priors else drawn["msyl"][:1])
                + 0 * cube[0]
            )
            drawn["msyr"] = drawn["growth_rate"] * z / (1 + z)
        else:
            for name, spline in zip(
                ("resilience", "compensation", "growth_rate"), self._shapes, strict=True
            ):
                drawn[name] = spline.ev(drawn["msyr"], drawn["msyl"])
        if "recent_size" in drawn:
            drawn["carrying_capacity"] = self._capacity(drawn)
        return drawn

    def removals(self, drawn: Arrays) -> Array:
        """[year, draw]: Σ over series of m [low + θ (high - low)]."""
        total = np.zeros((len(self.years), len(drawn["msyl"])))
        for name, (low, high) in self.ranges.items():
            landed = low[:, None] + np.outer(high - low, drawn.get("catch_position", 0.0))
            total += landed * drawn.get(f"multiplier_{name}", 1.0)
        return total

    def _start(self, drawn: Arrays, years: int) -> Stock | LogisticStock:
        capacity, depletion = drawn["carrying_capacity"], drawn["initial_depletion"]
        if self.productivity is None:
            return LogisticStock(
                capacity, drawn["growth_rate"], drawn["compensation"], years, depletion
            )
        life, shape = self.productivity.life, np.array([drawn["resilience"], drawn["compensation"]])
        mature_share = (life.maturity @ life.per_calf()) / life.per_calf()[1:].sum()
        return Stock(self.productivity, capacity * mature_share, years, shape, depletion)

    def stock(self, drawn: Arrays, more_years: int = 0) -> Stock | LogisticStock:
        """Each draw's stock, taken through the history."""
        stock = self._start(drawn, len(self.years) + more_years)
        stock.advance(0, len(self.years), self.removals(drawn))
        return stock

    def _capacity(self, drawn: Arrays) -> Array:
        """The K that gives each recent size. Catch that is not there counts as negative whales."""
        span, target = self.recent_year - self.years.start, drawn["recent_size"]
        wanted, names = self.removals(drawn)[:span], list(drawn)

        def miss(capacity: Array, draw: Array) -> Array:
            own = {name: drawn[name][draw] for name in names} | {"carrying_capacity": capacity}
            stock, catches = self._start(own, span), wanted[:, draw]
            stock.advance(0, span, catches)
            short = (catches - stock.catches).sum(axis=0)
            size = np.where(short > 0, -short, stock.sizes[ONE_PLUS, -1])
            return np.arcsinh(size / target[draw] * 20) - np.arcsinh(20)

        most = 2 * (target + wanted.sum(axis=0)) / drawn["initial_depletion"]
        tolerances = {"fatol": _CLOSE_ENOUGH, "xrtol": 1e-13}
        found = find_root(
            miss, (0.5 * target, most), args=(np.arange(len(target)),), tolerances=tolerances
        )
        return np.where(abs(found.f_x) <= 10 * _CLOSE_ENOUGH, found.x, np.nan)

    def _errors(self, table: pd.DataFrame, drawn: Arrays, sizes: Array) -> tuple[Array, Array]:
        """ln(estimate/size), and its variance ln(1 + CV² + extra CV²), as [row, draw]."""
        counted = np.maximum(sizes[table["year"].to_numpy() - self.years.start], 1e-9)
        estimates, cvs = (table[name].to_numpy()[:, None] for name in ("estimate", "cv"))
        return np.log(estimates / counted), np.log1p(cvs**2 + drawn["extra_cv"] ** 2)

    @cached_property
    def _series(self) -> list[tuple[str, pd.DataFrame]]:
        indices = self.indices.groupby("series", sort=False)
        return [
            ("the surveys", self.surveys[self.surveys["estimate"] > 0]),
            *((f"index {n}", t) for n, t in indices),
        ]

    def _fits(self, drawn: Arrays, sizes: Array) -> list[tuple[Array, Array]]:
        """Residuals and variances of each series. An index's ln q is its weighted mean residual."""
        (surveys, *indices) = [self._errors(table, drawn, sizes) for _, table in self._series]
        return [surveys, *((r - np.average(r, 0, 1 / v), v) for r, v in indices)]

    def log_likelihood(self, drawn: Arrays) -> Array:
        """Lognormal estimates with an extra CV; a zero is the chance of no sighting, exp(-P/Z).

        Each ln q has a flat prior, and is integrated out.
        """
        stock = self.stock(
            drawn | {"carrying_capacity": np.nan_to_num(drawn["carrying_capacity"], nan=1.0)}
        )
        sizes, zeros = stock.sizes[ONE_PLUS], self.surveys[self.surveys["estimate"] == 0]
        (logs, variances), *indices = self._fits(drawn, sizes)
        misfit = (logs**2 / variances + np.log(variances)).sum(axis=0) / 2
        if self.covariance is not None:
            stated = np.log1p(self._series[0][1][["cv"]].to_numpy() ** 2)
            misfit = gaussian_misfit(self.covariance, variances - stated, logs)
        for logs, variances in indices:
            misfit += (
                (logs**2 / variances + np.log(variances)).sum(axis=0)
                + np.log((1 / variances).sum(axis=0))
            ) / 2
        unseen = sizes[zeros["year"].to_numpy() - self.years.start]
        misfit += (unseen / zeros[["zero_multiplier"]].to_numpy()).sum(axis=0)
        possible = (stock.catches >= self.removals(drawn)).all(axis=0) & (
            sizes.min(axis=0) >= self.least_size
        )
        return np.where(possible & np.isfinite(drawn["carrying_capacity"]), -misfit, -np.inf)

    def residuals(self, drawn: Arrays) -> pd.DataFrame:
        """Medians over the draws. A correlated estimate's is what those before it do not predict."""
        tables: list[pd.DataFrame] = []
        fits = self._fits(drawn, self.stock(drawn).sizes[ONE_PLUS])
        for (name, table), (logs, variances) in zip(self._series, fits, strict=True):
            stated, residual = np.log1p(table["cv"].to_numpy() ** 2), np.median(logs, axis=1)
            extra = np.maximum(np.median(variances, axis=1) - stated, 0).round(12)
            if self.covariance is not None and not tables:
                factor = np.linalg.cholesky(self.covariance + np.diag(extra))
                residual, stated = (
                    np.linalg.solve(factor, residual) * np.diag(factor),
                    np.diag(factor) ** 2 - extra,
                )
            columns = {"residual": residual, "sd": np.sqrt(stated), "extra_sd": np.sqrt(extra)}
            tables.append(
                pd.DataFrame({"series": name, "year": table["year"].to_numpy(), **columns})
            )
        return pd.concat(tables)
