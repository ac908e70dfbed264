"""The ways in which a series of residuals can depart from a fit, each with its size and its chance.

A *pattern* is a column x in the regression residual = level + size × x + error:

    latest    x is 1 in the last one to four years, and otherwise 0
    drift     x runs from 0 in the first year to 1 in the last
    offset    x is 1 throughout, and there is no level

The error has the variance sd² + τ². Data often scatter more than they claim to, and a τ that the model has
fitted grows to hide a bad fit. So τ is estimated afresh, from the scatter about the pattern itself, and the
size is tested by Student's t. Two further tests take the stated errors at their word: one for `scatter`,
and one for a `run` of years on one side.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, ndtr, stdtr

from whaletrials.numerics.kernel import Array

# A series with these degrees of freedom has a τ of its own. A shorter one borrows from its like.
_ENOUGH_FREEDOM = 8
# With fewer than these, Student's t can find almost nothing.
_LITTLE_FREEDOM = 4
_LEAST_VARIANCE = 1e-12  # For a datum that claims to have no error.
_FEWEST_IN_RUN = 4  # With fewer points a run cannot be told from scatter.


class Residuals(NamedTuple):
    """The residuals of one data series, in order of time and on the scale of its likelihood."""

    years: Array  # They are nan if the data have no dates.
    residuals: Array
    sd: Array
    extra_sd: Array  # As the model has fitted it.

    @property
    def dates(self) -> Array:
        """Its distinct years. It has none if any datum lacks one."""
        return np.unique(self.years) if np.isfinite(self.years).all() else np.zeros(0)

    @property
    def standardised(self) -> Array:
        """The residuals in standard deviations, with the fitted extra variance."""
        return self.residuals / np.hypot(self.sd, self.extra_sd)


class Departure(NamedTuple):
    """What one test found.

    Attributes:
        name: "latest", "drift", "offset", "run" or "scatter".
        size: on the scale of the residuals. That of scatter is the extra sd that is needed.
        chance: of a departure as large as this, if the model were right.
        years: those concerned.
    """

    name: str
    size: float
    chance: float
    years: Array


class Pattern(NamedTuple):
    """A shape that residuals might have.

    Attributes:
        name: as in `Departure`.
        share: its part of the false alarms that are allowed.
        fewest_dates: a series with fewer distinct years cannot show it.
        columns: gives those of the regression for a series. The last is x.
    """

    name: str
    share: float
    fewest_dates: int
    columns: Callable[[Residuals], list[Array]]

    def suits(self, series: Residuals) -> bool:
        """Whether a `series` is long enough to show it."""
        return len(series.dates) >= self.fewest_dates


def _offset(series: Residuals) -> list[Array]:
    return [np.ones(len(series.residuals))]


def _drift(series: Residuals) -> list[Array]:
    time = (series.years - series.dates[0]) / np.ptp(series.dates)
    return [*_offset(series), time]


def _latest(
    series: Residuals, count: int, baseline: Callable[[Residuals], list[Array]] = _offset
) -> list[Array]:
    is_recent = series.years >= series.dates[-count]
    return [*baseline(series), is_recent.astype(float)]


# More than half of a series' years would be no recent change. A model that is free to tilt can lean
# towards its last point and so hide it. That point is therefore set against a line too.
PATTERNS = (
    Pattern("latest", share=0.15, fewest_dates=2, columns=partial(_latest, count=1)),
    Pattern(
        "latest", share=0.25, fewest_dates=6, columns=partial(_latest, count=1, baseline=_drift)
    ),
    Pattern("latest", share=0.10, fewest_dates=4, columns=partial(_latest, count=2)),
    Pattern("latest", share=0.05, fewest_dates=6, columns=partial(_latest, count=3)),
    Pattern("latest", share=0.05, fewest_dates=8, columns=partial(_latest, count=4)),
    Pattern("drift", share=0.25, fewest_dates=3, columns=_drift),
    Pattern("offset", share=0.15, fewest_dates=0, columns=_offset),
)


class _Regression(NamedTuple):
    """One series, and the columns [point, coefficient] to be fitted to it. The last is the pattern."""

    series: Residuals
    design: Array

    @property
    def freedom(self) -> int:
        points, coefficients = self.design.shape
        return points - coefficients

    def solved(self, extra_sd: float) -> tuple[float, float, float]:
        """The pattern's size, the variance of that, and the χ² of what is left, at this τ."""
        weights = 1 / (self.series.sd**2 + extra_sd**2 + _LEAST_VARIANCE)
        weighted = self.design.T * weights
        covariance = np.linalg.inv(weighted @ self.design)
        coefficients = covariance @ weighted @ self.series.residuals
        left = self.series.residuals - self.design @ coefficients
        return coefficients[-1], covariance[-1, -1], weights @ left**2


def _sd_that_explains(chi_squared: Callable[[float], float], freedom: int, most: float) -> float:
    """The τ at which χ² equals its degrees of freedom (Paule and Mandel 1982), or else 0."""
    if freedom == 0 or chi_squared(0.0) <= freedom:
        return 0.0
    return brentq(lambda extra_sd: chi_squared(extra_sd) - freedom, 0.0, most, rtol=1e-6)


class _Scatter(NamedTuple):
    """An estimate of τ, and its degrees of freedom."""

    extra_sd: float
    freedom: int


def _scatter_about(regressions: Sequence[_Regression]) -> _Scatter:
    """One τ for all these series, about a level and a pattern that each has to itself."""

    def chi_squared(extra_sd: float) -> float:
        return sum(regression.solved(extra_sd)[-1] for regression in regressions)

    freedom = sum(regression.freedom for regression in regressions)
    squares = sum((regression.series.residuals**2).sum() for regression in regressions)
    return _Scatter(_sd_that_explains(chi_squared, freedom, most=2 * np.sqrt(squares)), freedom)


def _scatter_of_each(regressions: Sequence[_Regression]) -> list[_Scatter]:
    """A short series takes the τ of all the series, unless its own is larger."""
    shared = _scatter_about(regressions)
    found = []
    for regression in regressions:
        alone = _scatter_about([regression])
        if alone.freedom >= _ENOUGH_FREEDOM:
            found.append(alone)
        else:
            found.append(_Scatter(max(alone.extra_sd, shared.extra_sd), shared.freedom))
    return found


def _tested(
    regressions: Sequence[_Regression], scatters: Sequence[_Scatter], generous_sd: float | None
) -> tuple[float, float]:
    """The size of a pattern that these series have in common, and its chance."""

    def size_and_distance(least_sd: float) -> tuple[float, float]:
        solutions = [
            regression.solved(max(scatter.extra_sd, least_sd))
            for regression, scatter in zip(regressions, scatters, strict=True)
        ]
        sizes, variances, _ = np.transpose(solutions)
        size = np.average(sizes, weights=1 / variances)
        return size, abs(size) * np.sqrt((1 / variances).sum())

    size, distance = size_and_distance(0.0)
    freedom = max(scatter.freedom for scatter in scatters)
    chance = 2 * stdtr(freedom, -distance) if freedom else 1.0
    if freedom < _LITTLE_FREEDOM and generous_sd is not None:
        _, distance = size_and_distance(generous_sd)
        chance = min(chance, 2 * ndtr(-distance))
    return float(size), float(chance)


class Patterns(NamedTuple):
    """How far some series show one pattern, each by its name.

    Attributes:
        alone: by itself.
        together: the chance of the size that they have in common, for those that lean that way. It is
            empty unless several were tested.
    """

    alone: dict[str, Departure]
    together: dict[str, float]


def pattern_in(
    by_name: dict[str, Residuals], pattern: Pattern, generous_sd: float | None = None
) -> Patterns:
    """Test some series of one kind for a pattern, each alone and then all together.

    Args:
        by_name: the series.
        pattern: one of `PATTERNS`.
        generous_sd: a τ that such data seldom exceed. Where there are too few points to estimate τ, a
            departure counts if even this much could not explain it.
    """
    regressions = {}
    for name, series in by_name.items():
        if pattern.suits(series):
            regressions[name] = _Regression(series, design=np.column_stack(pattern.columns(series)))
    every_regression = list(regressions.values())
    scatters = _scatter_of_each(every_regression)

    alone = {}
    for (name, regression), scatter in zip(regressions.items(), scatters, strict=True):
        size, chance = _tested([regression], [scatter], generous_sd)
        years = regression.series.years
        if pattern.name == "latest":
            years = years[regression.design[:, -1] > 0]
        alone[name] = Departure(pattern.name, size=size, chance=chance, years=years)

    together = {}
    if len(alone) > 1:
        common_size, common_chance = _tested(every_regression, scatters, generous_sd)
        for name, departure in alone.items():
            if departure.size * common_size > 0:
                together[name] = common_chance
    return Patterns(alone=alone, together=together)


def extra_sd_needed(series: Residuals) -> float:
    """The τ that would make the residuals of a `series` as large as its errors, and no larger."""

    def chi_squared(extra_sd: float) -> float:
        return (series.residuals**2 / (series.sd**2 + extra_sd**2 + _LEAST_VARIANCE)).sum()

    largest = abs(series.residuals).max()
    return _sd_that_explains(chi_squared, freedom=len(series.residuals), most=2 * largest)


def scatter_in(series: Residuals) -> Departure:
    """Whether Σz² of a `series` is too large for χ² on as many degrees of freedom as it has points."""
    z = series.standardised
    chance = chdtrc(len(z), z @ z)
    if len(z) == 1:  # One point has a side, and no scatter.
        return Departure("offset", size=series.residuals[0], chance=chance, years=series.years)
    is_far = abs(z) >= min(2, abs(z).max())
    return Departure(
        "scatter",
        size=extra_sd_needed(series),
        chance=chance,
        years=series.years[is_far],
    )


def run_in(series: Residuals) -> Departure:
    """The stretch of years of a `series` that lies furthest to one side, by |Σz|/√length."""
    z = series.standardised
    if len(series.dates) < _FEWEST_IN_RUN:
        return Departure("run", size=0.0, chance=1.0, years=series.years)
    sums = np.append(0, z.cumsum())
    starts, stops = np.triu_indices(len(z) + 1, 2)  # Every stretch of two points or more.
    runs = (sums[stops] - sums[starts]) / np.sqrt(stops - starts)
    worst = abs(runs).argmax()
    stretch = slice(starts[worst], stops[worst])
    # Overlapping stretches are far from independent: they count for about 2n tests, not n²/2.
    tries = min(len(runs), 2 * len(z))
    return Departure(
        "run",
        size=float(series.residuals[stretch].mean()),
        chance=tries * 2 * ndtr(-abs(runs[worst])),
        years=series.years[stretch],
    )
