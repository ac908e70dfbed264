"""What a fit says of the whales that were really there, seen or not, with 95% intervals.

A number of whales is its expectation given the catalogue. Its variance is that of the parameters,
by the delta method, plus what would remain unknown of each whale's fate if they were known.
"""

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from whaletrials.numerics.kernel import Array
from whaletrials.studies.gray.photo_id import stages
from whaletrials.studies.gray.photo_id.catalogue import Catalogue
from whaletrials.studies.gray.photo_id.design import Case
from whaletrials.studies.gray.photo_id.fit import Fit, fit, jacobian
from whaletrials.studies.gray.photo_id.likelihood import Likelihood
from whaletrials.studies.gray.photo_id.residuals import forecasts
from whaletrials.studies.gray.photo_id.stages import EAST, WEST

GROWTH_YEARS = 20
# Each is estimated by year. The last two need two stocks.
NUMBERS = ("abundance", "reproductive_females", "western_breeders", "western_reproductive_females")
RATES = ["survival", "calf_survival", "female_share", "separation"]
RATES += ["first_pregnancy", "pregnancy_after_calf", "pregnancy_after_rest"]
PARTS = ("", "_se", "_p2_5", "_p97_5")  # The first axis of an estimate.

_Z = 1.959964
_EVERY = np.arange(stages.COMPONENTS)
_GROUPS = np.array([_EVERY != stages.CALF, np.isin(_EVERY, (stages.MOTHER, stages.OTHER_FEMALE))])


def _adder(group: Array) -> sparse.csr_array:
    return sparse.csr_array((np.ones(group.size), (group.ravel(), np.arange(group.size))))


class Census:
    """The whales aged 1+, and the reproductive females: the two groups, by stock and year."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        self.by_history, self.by_family = _adder(likelihood.owner), _adder(likelihood.family)

    def _fates(self, point: Array) -> tuple[Array, Array, Array]:
        """Chances [stock, whale, group × year] that each whale is counted, were it of that stock;
        chances [stock, family] of the stocks; and whales never seen [stock, group × year]."""
        _, rates, intensity, membership = self.likelihood.forward(point)
        counted = []
        for stock, only in enumerate(np.eye(len(intensity))):
            weight = only[:, None] / intensity
            weight[stock, -1] = rates.shares[stock]
            present = _GROUPS.astype(float) @ self.likelihood.backward(rates, weight)[1]
            by_lane = present.transpose(0, 3, 2, 1).reshape(self.by_history.shape[1], -1)
            counted.append((self.by_history @ by_lane)[: intensity.shape[1]])
        each = np.array(counted)
        return each[:, self.likelihood.history], membership, each[:, -1]

    def expected(self, point: Array) -> Array:
        """[stock, group, year]"""
        counted, membership, unseen = self._fates(point)
        seen = (membership[:, None, self.likelihood.family] @ counted)[:, 0]
        return (seen + unseen).reshape(len(seen), len(_GROUPS), -1)

    def variance(self, point: Array, weights: Array) -> Array:
        """[group, year] The variance of Σ weights[stock] × whales, with the parameters known."""
        counted, membership, unseen = self._fates(point)
        weights, chance = weights[:, None, None], membership[..., None]
        mean = weights * np.array([self.by_family @ each for each in counted])
        within = weights**2 * np.array([self.by_family @ (each * (1 - each)) for each in counted])
        between = (mean - (chance * mean).sum(axis=0)) ** 2
        total = (chance * (within + between)).sum(axis=(0, 1)) + weights.ravel() ** 2 @ unseen
        return total.clip(0).reshape(len(_GROUPS), -1)


def growth(abundance: Array) -> Array:
    """The mean yearly increase over the last 20 years of the last axis, or over all if fewer."""
    span = min(GROWTH_YEARS, abundance.shape[-1] - 1)
    return (abundance[..., -1] / abundance[..., -1 - span]) ** (1 / span) - 1


def _lognormal(value: Array, variance: Array, least: Array | float = 0) -> Array:
    factor = np.exp(_Z * np.sqrt(np.log1p(variance / value.clip(1e-9) ** 2)))
    low = np.maximum(value / factor, np.minimum(least, value))
    return np.array([value, np.sqrt(variance), low, value * factor])


def _logit_normal(centre: float, error: float) -> Array:
    value, low, high = expit([centre, centre - _Z * error, centre + _Z * error])
    return np.array([value, error * value * (1 - value), low, high])


def _numbers(catalogue: Catalogue, likelihood: Likelihood, found: Fit) -> dict[str, Array]:
    census = Census(likelihood)
    mean = census.expected(found.point)
    slopes = jacobian(census.expected, found.point)  # [parameter, stock, group, year]

    def from_parameters(slope: Array) -> Array:
        return (slope * np.tensordot(found.covariance, slope, 1)).sum(axis=0)

    total, slope = mean.sum(axis=0), slopes.sum(axis=1)
    fates = census.variance(found.point, np.ones(len(mean)))
    variance = from_parameters(slope) + fates
    estimates = {
        NUMBERS[0]: _lognormal(total[0], variance[0], catalogue.known_alive),
        NUMBERS[1]: _lognormal(total[1], variance[1]),
    }
    span = min(GROWTH_YEARS, len(catalogue.years) - 1)
    ends, rate = [-1 - span, -1], growth(total[0])
    by_ends = np.array([-1, 1]) / total[0, ends] / span  # Slopes of log(1 + growth).
    error = np.sqrt(from_parameters(slope[:, 0, ends] @ by_ends) + fates[0, ends] @ by_ends**2)
    low, high = (1 + rate) * np.exp([-_Z * error, _Z * error]) - 1
    estimates["growth"] = np.array([rate, (1 + rate) * error, low, high])
    if len(mean) == 2:
        variance = from_parameters(slopes[:, WEST]) + census.variance(found.point, np.eye(2)[WEST])
        for group, name in enumerate(NUMBERS[2:]):
            estimates[name] = _lognormal(mean[WEST, group], variance[group])
        by_stock = np.array([1, -1]) / mean[:, 0, -1]  # Slopes of the share's logit.
        variance = from_parameters(slopes[:, :, 0, -1] @ by_stock)
        variance += census.variance(found.point, by_stock)[0, -1]
        share = mean[EAST, 0, -1] / total[0, -1]
        estimates["migrating_share"] = _logit_normal(logit(share), float(np.sqrt(variance)))
    return estimates


def estimate(catalogue: Catalogue, case: Case, transients: bool = False) -> dict[str, Array]:
    """Fit a case. The names in NUMBERS and RATES, `growth` and `migrating_share` have PARTS."""
    likelihood = Likelihood(catalogue, case, transients)
    found, terms = fit(likelihood), likelihood.design.terms
    results = _numbers(catalogue, likelihood, found)
    for name, (places, random) in terms.items():
        first = places.start
        if name in RATES:
            results[name] = _logit_normal(found.point[first], found.covariance[first, first] ** 0.5)
            results[f"{name}_information"] = found.freedom[first]
        elif random:
            results[f"{name}_sd"] = found.sd[first]
    rates = likelihood.forward(found.point).rates
    if transients:
        results["immigrants"] = np.r_[np.nan, rates.arrivals[1:]]
        results["transients"] = rates.transients
    summary = {
        "log_likelihood": found.log_likelihood,
        "degrees_of_freedom": found.freedom.sum(),
        "aic": 2 * (found.freedom.sum() - found.log_likelihood),
        "stocks": case.stocks,
        "converged": found.converged,
    }
    results["sighting"] = np.where(catalogue.surveyed[:, None], rates.sighting.mean(axis=0), np.nan)
    results["forecasts"] = forecasts(catalogue, rates)
    return results | {name: np.array(value, float) for name, value in summary.items()}
