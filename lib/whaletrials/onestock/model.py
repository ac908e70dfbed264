"""The priors and the likelihood of one closed stock, with ages or without.

MSYR, MSYL and density dependence refer to ages 1+, as the IWC agreed for future trials (IWC 2016,
Annex D, item 5.1.1). A prior on a recent size, catches as ranges, indices and the floor are those of
Zerbini et al. (2019), Royal Society Open Science 6: 190368.

Throughout, `drawn` holds each parameter's value in every draw, by name.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import RectBivariateSpline
from scipy.optimize.elementwise import find_root

from whaletrials.files.reading import Reading
from whaletrials.fitting.gaussian import gaussian_misfit
from whaletrials.numerics.kernel import Array
from whaletrials.onestock.priors import Prior
from whaletrials.onestock.ridge import Solved, capacity_through_size
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.logistic import LogisticStock, shape_for
from whaletrials.population.single_stock import ONE_PLUS, Stock
from whaletrials.running.store import Arrays
from whaletrials.running.streams import stream

_CLOSE_ENOUGH = 1e-4  # Of a recent size, as a share of it.
_PROBES = 1024
_FEWEST_POSSIBLE = 2


class _Series(NamedTuple):
    """The surveys or one index, with what the likelihood needs of it in every call."""

    name: str
    years: Array
    estimates: Array  # [row, 1]
    cvs: Array  # [row, 1]

    @classmethod
    def of(cls, name: str, table: pd.DataFrame) -> "_Series":
        return cls(
            name=name,
            years=table["year"].to_numpy(),
            estimates=table["estimate"].to_numpy()[:, None],
            cvs=table["cv"].to_numpy()[:, None],
        )


class _Errors(NamedTuple):
    """How a series departs from a trajectory, as [row, draw]."""

    residuals: Array  # ln(estimate/size)
    variances: Array  # ln(1 + CV² + extra CV²)

    def deviance(self) -> Array:
        return (self.residuals**2 / self.variances + np.log(self.variances)).sum(axis=0)


@dataclass(frozen=True, eq=False)
class Assessment:
    """The data, the life history and the priors of one stock.

    Attributes:
        years: of the history. Management begins at its end.
        ranges: by series of catches, [(low, high), year] in landed whales.
        surveys: the estimates, zeros among them.
        covariance: of the logarithms of the positive estimates, if they are not independent.
        indices: the series of relative abundance.
        productivity: at the largest MSYR; None for the logistic model.
        priors: by parameter. The first is on K, or on a recent size.
        constants: the settings that might have had a prior.
        other_size_prior: the one that was not chosen, for comparison.
        recent_year: that of the recent size.
        status_year: the year for which the stock's status is given.
        least_size: the fewest whales aged 1+ that it can ever have had.
        readings: the accounts of its tables.
        doubts: warnings about its settings.
    """

    years: range
    ranges: dict[str, Array]
    surveys: pd.DataFrame
    covariance: Array | None
    indices: pd.DataFrame
    productivity: Productivity | None
    priors: dict[str, Prior]
    constants: dict[str, float]
    other_size_prior: dict[str, Prior]
    recent_year: int
    status_year: int
    least_size: float = 0.0
    readings: tuple[Reading, ...] = ()
    doubts: tuple[str, ...] = ()

    @property
    def free(self) -> list[str]:
        """The parameters that the sampler draws."""
        return [name for name, prior in self.priors.items() if not prior.is_fixed]

    @property
    def size_parameter(self) -> str:
        """What fixes the stock's size: "carrying_capacity" or "recent_size"."""
        return next(iter(self.priors))

    @property
    def size_prior(self) -> Prior:
        """The prior on that parameter."""
        return self.priors[self.size_parameter]

    @property
    def middle_msyl(self) -> float:
        """MSYL as a share of K, or the middle of its prior."""
        if "msyl" in self.constants:
            return self.constants["msyl"]
        return (self.priors["msyl"].first + self.priors["msyl"].second) / 2

    @property
    def catches(self) -> Array:
        """[year]: the whales landed, as managers know them. A range is taken at its middle."""
        middles = [low_and_high.mean(axis=0) for low_and_high in self.ranges.values()]
        return sum(middles, start=np.zeros(len(self.years)))

    @property
    def deaths(self) -> Array:
        """[year]: the whales that those catches killed, with each multiplier at its prior's mean."""
        middle = self.parameters(np.full((len(self.priors), 1), 0.5))
        return self.removals(middle)[:, 0]

    @property
    def has_multipliers(self) -> bool:
        """Whether any series of catches has a multiplier, so that deaths may differ from catches."""
        return any(f"multiplier_{name}" in self.priors for name in self.ranges)

    @property
    def latest_series(self) -> list[str]:
        """The series of the latest year with a catch. If nothing was ever caught, all of them."""
        if not self.catches.any():
            return list(self.ranges)
        latest = np.flatnonzero(self.catches)[-1]
        return [name for name, (_, high) in self.ranges.items() if high[latest] > 0]

    @property
    def prior_table(self) -> pd.DataFrame:
        """Each prior in words."""
        rows = [(name, str(prior)) for name, prior in self.priors.items()]
        return pd.DataFrame(rows, columns=["parameter", "prior"])

    def with_other_prior(self) -> "Assessment":
        """The same, with the prior on K in place of that on a recent size, or the reverse."""
        rest = {name: prior for name, prior in self.priors.items() if name != self.size_parameter}
        return replace(
            self,
            priors=self.other_size_prior | rest,
            other_size_prior={self.size_parameter: self.size_prior},
        )

    def is_possible(self) -> bool:
        """Whether enough draws from the priors have a trajectory that meets every constraint."""
        points = stream(0, "probe").random((len(self.priors), _PROBES))
        possible = np.isfinite(self.log_likelihood(self.derive(points)))
        return bool(possible.sum() >= _FEWEST_POSSIBLE)

    def parameters(self, points: Array) -> Arrays:
        """The parameters at points[prior, draw] of the unit cube, which has a coordinate for each prior."""
        drawn = {name: np.full(points.shape[1], value) for name, value in self.constants.items()}
        for (name, prior), quantiles in zip(self.priors.items(), points, strict=True):
            drawn[name] = prior.at(quantiles)
        return drawn

    def derive(self, points: Array) -> Arrays:
        """Every parameter, from points[free parameter, draw], and the `log_prior` of each point.

        Under a prior on K, the first coordinate places the size at a survey, as `ridge` explains.
        Under a prior on a recent size, K is nan where none gives that size.
        """
        draws = points.shape[1]
        cube = np.full((len(self.priors), draws), 0.5)
        cube[[list(self.priors).index(name) for name in self.free]] = points[: len(self.free)]
        drawn = self.parameters(cube)

        if self.productivity is None:
            # A fixed MSYL need be solved only once.
            levels = drawn["msyl"] if "msyl" in self.priors else drawn["msyl"][:1]
            z = np.full(draws, shape_for(levels))
            drawn["compensation"] = z
            drawn["msyr"] = drawn["growth_rate"] * z / (1 + z)
        else:
            for name, spline in self._density_dependence.items():
                drawn[name] = spline.ev(drawn["msyr"], drawn["msyl"])
        drawn["log_prior"] = np.zeros(draws)
        if "recent_size" in drawn:
            drawn["carrying_capacity"] = self._capacity(drawn)
        elif not self.size_prior.is_fixed:
            solved = self._capacity_through_size(drawn, positions=cube[0])
            drawn["carrying_capacity"] = solved.capacity
            drawn["log_prior"] = solved.log_prior
        return drawn

    def removals(self, drawn: Arrays) -> Array:
        """[year, draw]: the whales killed, Σ over series of m [low + θ (high - low)].

        `drawn` may have a multiplier m for a series, and the position θ within the ranges.
        """
        total = np.zeros((len(self.years), len(drawn["msyl"])))
        for name in self.ranges:
            total += self._landed(name, drawn) * drawn.get(f"multiplier_{name}", 1.0)
        return total

    def future_multiplier(self, drawn: Arrays) -> Array:
        """The whales that will die for each one that is landed, in what was `drawn`.

        It is the multiplier of the latest catches: the deaths of that year over its landings.
        If nothing was ever caught, every series counts alike.
        """
        ones = np.ones(len(drawn["msyl"]))
        if not self.has_multipliers:
            return ones
        if not self.catches.any():
            multipliers = [drawn.get(f"multiplier_{name}", ones) for name in self.ranges]
            return np.mean(multipliers, axis=0)
        latest = np.flatnonzero(self.catches)[-1]
        landed = sum(self._landed(name, drawn)[latest] for name in self.ranges)
        return self.removals(drawn)[latest] / landed

    def stock(self, drawn: Arrays, more_years: int = 0) -> Stock | LogisticStock:
        """The stock that was `drawn`, taken through the history, with room for `more_years`."""
        stock = self._new_stock(drawn, years=len(self.years) + more_years)
        stock.advance(0, len(self.years), self.removals(drawn))
        return stock

    def log_likelihood(self, drawn: Arrays) -> Array:
        """That of what was `drawn`, or -inf where the stock cannot give the catches or falls too low.

        Estimates are lognormal, with an extra CV. A zero is the chance of no sighting, exp(-P/Z).
        The catchability q of each index has a flat prior on ln q, and is integrated out.
        """
        capacity = drawn["carrying_capacity"]
        stock = self.stock(drawn | {"carrying_capacity": np.nan_to_num(capacity, nan=1.0)})
        sizes = stock.sizes[ONE_PLUS]
        surveys, *indices = self._errors(drawn, sizes)

        if self.covariance is None:
            misfit = surveys.deviance() / 2
        else:
            extra = surveys.variances - np.log1p(self._series[0].cvs ** 2)
            misfit = gaussian_misfit(self.covariance, extra=extra, residuals=surveys.residuals)
        for index in indices:
            precision_of_q = (1 / index.variances).sum(axis=0)
            misfit += (index.deviance() + np.log(precision_of_q)) / 2
        zeros = self.surveys[self.surveys["estimate"] == 0]
        unseen = sizes[zeros["year"].to_numpy() - self.years.start]
        misfit += (unseen / zeros[["zero_multiplier"]].to_numpy()).sum(axis=0)

        gives_catches = (stock.catches >= self.removals(drawn)).all(axis=0)
        stays_above_floor = sizes.min(axis=0) >= self.least_size
        return np.where(gives_catches & stays_above_floor & np.isfinite(capacity), -misfit, -np.inf)

    def residuals(self, drawn: Arrays) -> pd.DataFrame:
        """Medians over what was `drawn`, for the check of fit.

        The residual of a correlated estimate is what those before it do not predict.
        """
        tables = []
        every_errors = self._errors(drawn, self.stock(drawn).sizes[ONE_PLUS])
        for series, errors in zip(self._series, every_errors, strict=True):
            residuals = np.median(errors.residuals, axis=1)
            stated = np.log1p(series.cvs[:, 0] ** 2)
            extra = np.maximum(np.median(errors.variances, axis=1) - stated, 0).round(12)
            if self.covariance is not None and series is self._series[0]:
                factor = np.linalg.cholesky(self.covariance + np.diag(extra))
                residuals = np.linalg.solve(factor, residuals) * np.diag(factor)
                stated = np.diag(factor) ** 2 - extra
            columns = {
                "series": series.name,
                "kind": "survey" if series is self._series[0] else "index",
                "year": series.years,
                "residual": residuals,
                "sd": np.sqrt(stated),
                "extra_sd": np.sqrt(extra),
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables)

    @cached_property
    def _density_dependence(self) -> dict[str, RectBivariateSpline]:
        """A, z and the largest growth rate as smooth functions of MSYR and MSYL. Solving is slow."""
        assert self.productivity is not None
        msyr = self.priors["msyr"]
        # A spline needs some width even where a prior has none.
        fixed_msyl = Prior(self.productivity.msyl, self.productivity.msyl + 0.003)
        msyl = self.priors.get("msyl", fixed_msyl)
        rates = np.linspace(min(msyr.first, 0.9 * msyr.second), msyr.second, 14)
        levels = np.linspace(msyl.first, msyl.second, 4 + int(60 * (msyl.second - msyl.first)))

        resilience, compensation, growth_rate = np.empty((3, len(rates), len(levels)))
        for i, rate in enumerate(rates):
            for j, level in enumerate(levels):
                solved = replace(self.productivity, msyr=rate, msyl=level)
                resilience[i, j] = solved.resilience
                compensation[i, j] = solved.compensation
                growth_rate[i, j] = solved.largest_growth_rate
        return {
            "resilience": RectBivariateSpline(rates, levels, resilience),
            "compensation": RectBivariateSpline(rates, levels, compensation),
            "growth_rate": RectBivariateSpline(rates, levels, growth_rate),
        }

    def _landed(self, series: str, drawn: Arrays) -> Array:
        """[year, draw]: the whales landed in one series, low + θ (high - low)."""
        low, high = self.ranges[series]
        return low[:, None] + np.outer(high - low, drawn.get("catch_position", 0.0))

    def _new_stock(self, drawn: Arrays, years: int) -> Stock | LogisticStock:
        if self.productivity is None:
            return LogisticStock(
                capacity=drawn["carrying_capacity"],
                rate=drawn["growth_rate"],
                shape=drawn["compensation"],
                years=years,
                depletion=drawn["initial_depletion"],
            )
        life = self.productivity.life
        mature_share = (life.maturity @ life.per_calf()) / life.per_calf()[1:].sum()
        return Stock(
            productivity=self.productivity,
            mature_capacity=drawn["carrying_capacity"] * mature_share,
            years=years,
            shape=np.array([drawn["resilience"], drawn["compensation"]]),
            depletion=drawn["initial_depletion"],
        )

    def _tried(
        self, drawn: Arrays, draws: Array, capacity: Array, removals: Array
    ) -> Stock | LogisticStock:
        """The stock of some of the `draws`, with this `capacity`, after the removals[year, draw]."""
        trying = {name: values[draws] for name, values in drawn.items()}
        trying["carrying_capacity"] = capacity
        stock = self._new_stock(trying, years=len(removals))
        stock.advance(0, len(removals), removals[:, draws])
        return stock

    def _capacity_through_size(self, drawn: Arrays, positions: Array) -> Solved:
        """K, by way of the least size in any year of a survey or an index. There K shows most."""
        observed = np.union1d(self.surveys["year"], self.indices["year"]) - self.years.start
        removals = self.removals(drawn)[: observed.max()]

        def size_at(capacity: Array, draws: Array) -> Array:
            stock = self._tried(drawn, draws, capacity, removals)
            return stock.sizes[ONE_PLUS, observed].min(axis=0)

        return capacity_through_size(positions, prior=self.size_prior, size_at=size_at)

    def _capacity(self, drawn: Arrays) -> Array:
        """The K that gives each recent size, or nan."""
        target = drawn["recent_size"]
        removals = self.removals(drawn)[: self.recent_year - self.years.start]

        def miss(capacity: Array, draws: Array) -> Array:
            """How far these draws end from their targets, on a scale like that of a logarithm."""
            stock = self._tried(drawn, draws, capacity, removals)
            # Catch that is not there counts as negative whales, so that the miss still rises with K.
            shortfall = (removals[:, draws] - stock.catches).sum(axis=0)
            size = np.where(shortfall > 0, -shortfall, stock.sizes[ONE_PLUS, -1])
            return np.arcsinh(size / target[draws] * 20) - np.arcsinh(20)

        too_small = 0.5 * target
        too_large = 2 * (target + removals.sum(axis=0)) / drawn["initial_depletion"]
        root = find_root(
            miss,
            (too_small, too_large),
            args=(np.arange(len(target)),),
            tolerances={"fatol": _CLOSE_ENOUGH, "xrtol": 1e-15},
        )
        return np.where(abs(root.f_x) <= 10 * _CLOSE_ENOUGH, root.x, np.nan)

    @cached_property
    def _series(self) -> list[_Series]:
        """The positive estimates, and then each index."""
        every_series = [_Series.of("the surveys", self.surveys[self.surveys["estimate"] > 0])]
        for name, table in self.indices.groupby("series", sort=False):
            every_series.append(_Series.of(f"index {name}", table))
        return every_series

    def _errors(self, drawn: Arrays, sizes: Array) -> list[_Errors]:
        """Those of each series, given sizes[year, draw]. An index's ln q is its weighted mean residual."""
        every_errors = []
        for series in self._series:
            counted = np.maximum(sizes[series.years - self.years.start], 1e-9)
            residuals = np.log(series.estimates / counted)
            variances = np.log1p(series.cvs**2 + drawn["extra_cv"] ** 2)
            if series is not self._series[0]:
                residuals = residuals - np.average(residuals, axis=0, weights=1 / variances)
            every_errors.append(_Errors(residuals, variances))
        return every_errors
