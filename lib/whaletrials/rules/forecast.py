"""NOAA's forecasts of a series of estimates (Mahoney et al. 2025), with no sampler.

With v = ln(1 + CV²), y = ln N - v/2 is normal about the true log size x with variance v, and

    x(t+1) = x(t) + g(t),    g(t) = μ + β c(t) + σ ε(t),    or g(t) = g(t-1) + σ ε(t)

The first x has a flat prior, and μ, β and ln σ are each N(0, 1). Given σ, and β where the covariate c
has an error of its own, all is jointly normal. So a posterior is a mixture over a grid of those.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtr, softmax

from whaletrials.numerics.kernel import Array

MINIMUM_PERCENTILE = 0.2
_SIGMAS = np.geomspace(0.002, 3, 74)
_BETAS = np.sinh(np.linspace(-4.4, 4.4, 61)) / 20  # Close together near zero.
_FLAT = 100.0  # The variance of the first log size.


def log_moments(estimates: Array, cvs: Array) -> tuple[Array, Array]:
    """y and v."""
    variances = np.log1p(cvs**2)
    return np.log(estimates) - variances / 2, variances


class Mixture(NamedTuple):
    """The posterior of a log size: normal distributions, one to a node."""

    weights: Array
    means: Array
    sds: Array

    def below(self, level: float) -> Array:
        """The chance of a log size under this."""
        return (self.weights * ndtr((level - self.means) / self.sds)).sum(axis=0)

    @property
    def abundance(self) -> Array:
        """exp of the mean."""
        return np.exp((self.weights * self.means).sum(axis=0))

    def percentile(self, share: float = MINIMUM_PERCENTILE) -> float:
        """Of the size itself."""
        middle = float(np.log(self.abundance))
        return float(np.exp(brentq(lambda x: self.below(x) - share, middle - 50, middle + 50)))


class Forecast(NamedTuple):
    """One model's fit."""

    sizes: list[Mixture]  # For every year from the first estimate to the last forecast.
    left_out: Array  # The log density of each estimate, given the others.


def _steps(
    count: int, fitted: int, walk: bool, covariate: tuple[Array, Array] | None
) -> tuple[Array, Array, Array]:
    """By node: the log prior, and the mean and covariance of the yearly steps g."""
    index, sigma = np.arange(count), _SIGMAS[:, None, None]
    prior, noise, means = (
        -(np.log(_SIGMAS) ** 2) / 2,
        np.eye(count),
        np.zeros((len(_SIGMAS), count)),
    )
    if walk:
        # NOAA's program takes one more step in g before forecasting, and adds noise to each forecast.
        turns = index + 1 + (index >= fitted)
        noise = np.minimum.outer(turns, turns) + np.diag(index >= fitted)
    covariance = 1 + sigma**2 * noise
    if covariate is None:
        return prior, means, covariance
    values, variances = covariate
    if not variances.any():
        return prior, means, covariance + np.outer(values, values)
    prior = (prior[:, None] - _BETAS**2 / 2 + np.log(np.gradient(_BETAS))).ravel()
    covariance = covariance[:, None] + _BETAS[:, None, None] ** 2 * np.diag(variances)
    return (
        prior,
        np.tile(np.outer(_BETAS, values), (len(_SIGMAS), 1)),
        covariance.reshape(-1, count, count),
    )


def forecast(
    times: Array,
    logs: Array,
    variances: Array,
    ahead: int,
    *,
    walk: bool = False,
    covariate: tuple[Array, Array] | None = None,
) -> Forecast:
    """From y and v at times that start from 0. A covariate is its mean and variance for each step."""
    count = times[-1] + ahead
    prior, step_means, step_covariance = _steps(count, times[-1], walk, covariate)
    sums = np.tri(count + 1, count, -1)
    means, covariance = logs[0] + step_means @ sums.T, _FLAT + sums @ step_covariance @ sums.T
    observed = covariance[:, times][:, :, times] + np.diag(variances)
    precision, misses = np.linalg.inv(observed), logs - means[:, times]
    alpha = np.einsum("nij,nj->ni", precision, misses)
    log_weights = prior - ((alpha * misses).sum(axis=1) + np.linalg.slogdet(observed)[1]) / 2
    log_weights -= logsumexp(log_weights)
    own = precision.diagonal(0, 1, 2)
    densities = (np.log(own / (2 * np.pi)) - alpha**2 / own) / 2
    left_out = -logsumexp(log_weights[:, None] - densities, axis=0)
    kept = log_weights > -25  # The other nodes have no weight to speak of.
    means, covariance, precision, alpha = (
        means[kept],
        covariance[kept],
        precision[kept],
        alpha[kept],
    )
    across = covariance[:, :, times]
    spread = covariance.diagonal(0, 1, 2) - ((across @ precision) * across).sum(axis=2)
    means, sds = means + np.einsum("nti,ni->nt", across, alpha), np.sqrt(np.maximum(spread, 1e-12))
    weights = np.exp(log_weights[kept])
    return Forecast(
        [Mixture(weights, *each) for each in zip(means.T, sds.T, strict=True)], left_out
    )


def model_weights(left_out: Array, random: np.random.Generator, draws: int = 20_000) -> Array:
    """[model, draw] of pseudo-BMA+, from left_out[model, estimate]. The weights are its means."""
    count = left_out.shape[1]
    return softmax(count * left_out @ random.dirichlet(np.ones(count), draws).T, axis=0)


def averaged(mixtures: list[Mixture], weights: Array) -> Mixture:
    """The mixture of several models' posteriors."""
    parts = [
        (weight * own.weights, own.means, own.sds)
        for own, weight in zip(mixtures, weights, strict=True)
    ]
    return Mixture(*np.concatenate(parts, axis=1))


class RunningForecast:
    """The base model in many replicates: a Kalman filter on (x, μ) at each σ. Arrays are [σ, replicate]."""

    def __init__(self, year: int, logs: Array, variances: Array) -> None:
        zeros = np.zeros((len(_SIGMAS), len(logs)))
        self.year, self._log_weights = year, zeros - np.log(_SIGMAS)[:, None] ** 2 / 2
        self._size, self._trend = zeros + logs, zeros
        self._variances = zeros + variances, zeros, zeros + 1  # Of x, of x with μ, and of μ.

    def _predicted(self, year: int) -> tuple[Array, Array, Array]:
        gap, (size, both, trend) = year - self.year, self._variances
        spread = size + 2 * gap * both + gap**2 * trend + gap * _SIGMAS[:, None] ** 2
        return self._size + gap * self._trend, spread, both + gap * trend

    def update(self, year: int, logs: Array, variances: Array) -> None:
        """Take in a later estimate."""
        mean, spread, both = self._predicted(year)
        total, miss = spread + variances, logs - mean
        self._log_weights = self._log_weights - (miss**2 / total + np.log(total)) / 2
        self._size, self._trend = mean + spread / total * miss, self._trend + both / total * miss
        left = variances / total
        self.year, self._variances = (
            year,
            (spread * left, both * left, self._variances[2] - both**2 / total),
        )

    def at(self, year: int) -> Mixture:
        """The forecast for a year."""
        mean, spread, _ = self._predicted(year)
        return Mixture(softmax(self._log_weights, axis=0), mean, np.sqrt(spread))
