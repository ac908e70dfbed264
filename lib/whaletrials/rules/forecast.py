"""NOAA's forecasts of a series of estimates (Mahoney et al. 2025), with no sampler.

With v = ln(1 + CV²), y = ln N - v/2 is normal about the true log size x with variance v, and

    x(t+1) = x(t) + g(t),    g(t) = μ + β c(t) + σ ε(t),    or g(t) = g(t-1) + σ ε(t)

The first x has a flat prior, and μ, β and ln σ are each N(0, 1). Given σ, and β where the covariate c
has an error of its own, all is jointly normal. So a posterior is a mixture over a grid of those, and
each point of the grid is called a node.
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
_LEAST_LOG_WEIGHT = -25  # A node below this has no weight to speak of.


def log_moments(estimates: Array, cvs: Array) -> tuple[Array, Array]:
    """y and v, from the `estimates` in whales and their `cvs`."""
    variances = np.log1p(cvs**2)
    return np.log(estimates) - variances / 2, variances


class Mixture(NamedTuple):
    """The posterior of a log size: normal distributions, one to a node."""

    weights: Array
    means: Array
    sds: Array

    def below(self, level: float) -> Array:
        """The chance of a log size under this `level`."""
        return (self.weights * ndtr((level - self.means) / self.sds)).sum(axis=0)

    @property
    def abundance(self) -> Array:
        """exp of the mean, in whales."""
        return np.exp((self.weights * self.means).sum(axis=0))

    def percentile(self, share: float = MINIMUM_PERCENTILE) -> float:
        """The number of whales that has this `share` of the posterior below it."""
        middle = float(np.log(self.abundance))
        level = brentq(lambda level: self.below(level) - share, middle - 50, middle + 50)
        return float(np.exp(level))


class Forecast(NamedTuple):
    """One model's fit."""

    sizes: list[Mixture]  # For every year from the first estimate to the last forecast.
    left_out: Array  # The log density of each estimate, given the others.


class _Steps(NamedTuple):
    """The prior of the yearly steps g."""

    log_weights: Array  # [node]
    means: Array  # [node, step]
    covariance: Array  # [node, step, step]


def _steps(count: int, fitted: int, walk: bool, covariate: tuple[Array, Array] | None) -> _Steps:
    """The prior of `count` steps, of which the first `fitted` lie within the data."""
    noise = np.eye(count)
    if walk:
        # NOAA's program takes one more step in g before forecasting, and adds noise to each forecast.
        is_forecast = np.arange(count) >= fitted
        turns = np.arange(count) + np.where(is_forecast, 2, 1)
        noise = np.minimum.outer(turns, turns) + np.diag(is_forecast)
    steps = _Steps(
        log_weights=-(np.log(_SIGMAS) ** 2) / 2,
        means=np.zeros((len(_SIGMAS), count)),
        covariance=1 + _SIGMAS[:, None, None] ** 2 * noise,  # The 1 is the variance of μ.
    )
    if covariate is None:
        return steps

    values, variances = covariate
    if not variances.any():  # Then β can be integrated out, as μ is.
        return steps._replace(covariance=steps.covariance + np.outer(values, values))
    log_weights = steps.log_weights[:, None] - _BETAS**2 / 2 + np.log(np.gradient(_BETAS))
    covariance = steps.covariance[:, None] + _BETAS[:, None, None] ** 2 * np.diag(variances)
    return _Steps(
        log_weights=log_weights.ravel(),
        means=np.tile(np.outer(_BETAS, values), (len(_SIGMAS), 1)),
        covariance=covariance.reshape(-1, count, count),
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
    """Fit one model to a series, and carry it on.

    Args:
        times: of the estimates, in years from the first.
        logs: y at each of those.
        variances: v at each.
        ahead: the years to forecast beyond the last estimate.
        walk: whether the growth rate is itself a random walk.
        covariate: the mean and the variance of c, for each yearly step.
    """
    count = times[-1] + ahead
    steps = _steps(count, fitted=times[-1], walk=walk, covariate=covariate)
    # The prior of x, which is its first value plus the steps so far.
    summing = np.tri(count + 1, count, -1)
    means = logs[0] + steps.means @ summing.T
    covariance = _FLAT + summing @ steps.covariance @ summing.T

    # Each node is weighted by how well it foresees the estimates.
    data_covariance = covariance[:, times][:, :, times] + np.diag(variances)
    precision = np.linalg.inv(data_covariance)
    misses = logs - means[:, times]
    pulls = np.einsum("nij,nj->ni", precision, misses)
    deviance = (pulls * misses).sum(axis=1) + np.linalg.slogdet(data_covariance).logabsdet
    log_weights = steps.log_weights - deviance / 2
    log_weights -= logsumexp(log_weights)

    # The density of each estimate given the others: at each node, and then over the nodes.
    precision_given_others = precision.diagonal(axis1=1, axis2=2)
    log_heights = np.log(precision_given_others / (2 * np.pi))
    log_densities = (log_heights - pulls**2 / precision_given_others) / 2
    left_out = -logsumexp(log_weights[:, None] - log_densities, axis=0)

    # x given the estimates, at the nodes that matter.
    kept = log_weights > _LEAST_LOG_WEIGHT
    covariance = covariance[kept]
    with_data = covariance[:, :, times]
    explained = ((with_data @ precision[kept]) * with_data).sum(axis=2)
    sds = np.sqrt(np.maximum(covariance.diagonal(axis1=1, axis2=2) - explained, 1e-12))
    means = means[kept] + np.einsum("nti,ni->nt", with_data, pulls[kept])
    weights = np.exp(log_weights[kept])
    sizes = [Mixture(weights, means[:, year], sds[:, year]) for year in range(count + 1)]
    return Forecast(sizes=sizes, left_out=left_out)


def model_weights(left_out: Array, random: np.random.Generator, draws: int = 20_000) -> Array:
    """[model, draw] of pseudo-BMA+. The models' weights are its means over the draws.

    Args:
        left_out: [model, estimate], the log density of each estimate given the others.
        random: for the Bayesian bootstrap of the estimates.
        draws: the number of resamples.
    """
    estimates = left_out.shape[1]
    shares = random.dirichlet(np.ones(estimates), draws)
    return softmax(estimates * left_out @ shares.T, axis=0)


def averaged(mixtures: list[Mixture], weights: Array) -> Mixture:
    """One posterior from the `mixtures` of several models, given the models' `weights`."""
    node_weights = [
        weight * mixture.weights for mixture, weight in zip(mixtures, weights, strict=True)
    ]
    return Mixture(
        weights=np.concatenate(node_weights),
        means=np.concatenate([mixture.means for mixture in mixtures]),
        sds=np.concatenate([mixture.sds for mixture in mixtures]),
    )


class RunningForecast:
    """The base model in many replicates: a Kalman filter on (x, μ) at each σ. Arrays are [σ, replicate].

    It starts in the `year` of the first estimate, whose y and v by replicate are `logs` and `variances`.
    """

    def __init__(self, year: int, logs: Array, variances: Array) -> None:
        zeros = np.zeros((len(_SIGMAS), len(logs)))
        self.year = year
        self._log_weights = zeros - np.log(_SIGMAS)[:, None] ** 2 / 2
        self._size = zeros + logs
        self._trend = zeros
        self._size_variance = zeros + variances
        self._trend_variance = zeros + 1
        self._covariance = zeros

    def _predicted(self, year: int) -> tuple[Array, Array, Array]:
        """The mean and the variance of x in a later year, and its covariance with μ."""
        gap = year - self.year
        mean = self._size + gap * self._trend
        carried = self._size_variance + 2 * gap * self._covariance + gap**2 * self._trend_variance
        variance = carried + gap * _SIGMAS[:, None] ** 2
        covariance = self._covariance + gap * self._trend_variance
        return mean, variance, covariance

    def update(self, year: int, logs: Array, variances: Array) -> None:
        """Take in the estimate of a later `year`, whose y and v are `logs` and `variances`."""
        mean, variance, covariance = self._predicted(year)
        total = variance + variances
        miss = logs - mean
        unexplained = variances / total
        self.year = year
        self._log_weights = self._log_weights - (miss**2 / total + np.log(total)) / 2
        self._size = mean + variance / total * miss
        self._trend = self._trend + covariance / total * miss
        self._size_variance = variance * unexplained
        self._covariance = covariance * unexplained
        self._trend_variance = self._trend_variance - covariance**2 / total

    def at(self, year: int) -> Mixture:
        """The forecast for a `year`."""
        mean, variance, _ = self._predicted(year)
        return Mixture(
            weights=softmax(self._log_weights, axis=0), means=mean, sds=np.sqrt(variance)
        )
