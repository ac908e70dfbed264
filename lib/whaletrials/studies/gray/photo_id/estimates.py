"""What a fit says of the whales that were really there, seen or not, with 95% intervals.

A number of whales is its expectation given the catalogue. Its variance is that of the parameters,
by the delta method, plus what would remain unknown of each whale's fate if they were known.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from whaletrials.numerics.kernel import Array
from whaletrials.results.tidy import percentile_name
from whaletrials.running.store import Arrays
from whaletrials.studies.gray.photo_id import stages
from whaletrials.studies.gray.photo_id.cases import Case
from whaletrials.studies.gray.photo_id.catalogue import Catalogue
from whaletrials.studies.gray.photo_id.fit import Fit, fit, jacobian
from whaletrials.studies.gray.photo_id.likelihood import NEVER_SEEN, Likelihood
from whaletrials.studies.gray.photo_id.rates import Rates
from whaletrials.studies.gray.photo_id.residuals import forecasts
from whaletrials.studies.gray.photo_id.stages import EAST, WEST

GROWTH_YEARS = 20
# Each is estimated by year. The last two need two stocks.
NUMBERS = ("abundance", "reproductive_females", "western_breeders", "western_reproductive_females")
RATES = (
    "survival",
    "calf_survival",
    "female_share",
    "separation",
    "first_pregnancy",
    "pregnancy_after_calf",
    "pregnancy_after_rest",
)
WITH_INTERVALS = (*NUMBERS, *RATES, "growth", "migrating_share")

# The first axis of an estimate with an interval, and what each part adds to its statistic's name.
VALUE, STANDARD_ERROR, LOW, HIGH = range(4)
PARTS = ("", "_se", f"_{percentile_name(2.5)}", f"_{percentile_name(97.5)}")
BAND = [LOW, VALUE, HIGH]  # The parts that stand for these percentiles.
BAND_PERCENTS = [2.5, 50, 97.5]
_Z = 1.959964  # The 97.5th percentile of the standard normal distribution.

# The two groups that are counted, and [group, component] whether each holds a component.
_AGED_1_PLUS, _REPRODUCTIVE = range(2)
_COMPONENTS = np.arange(stages.COMPONENTS)
_GROUPS = np.array(
    [_COMPONENTS != stages.CALF, np.isin(_COMPONENTS, (stages.MOTHER, stages.OTHER_FEMALE))]
)


class _Fates(NamedTuple):
    """What the catalogue says of who was alive, at one set of parameters.

    Attributes:
        counted: [stock, whale, group × year], the chance that it counts, were it of that stock.
        membership: [stock, family], the chance of each stock.
        never_seen: [stock, group × year], the expected number of whales that were never seen.
    """

    counted: Array
    membership: Array
    never_seen: Array


def _adder(owner: Array) -> sparse.csr_array:
    """The matrix that adds up the items of each owner, given the index of each item's owner."""
    return sparse.csr_array((np.ones(owner.size), (owner.ravel(), np.arange(owner.size))))


class Census:
    """Two groups of whales, given the data in a `likelihood`: all aged 1+, and reproductive females."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        self.by_history = _adder(likelihood.owner)
        self.by_family = _adder(likelihood.family)

    def _fates(self, point: Array) -> _Fates:
        _, rates, intensity, membership = self.likelihood.forward(point)
        counted = np.array(
            [self._counted(rates, intensity, stock) for stock in range(len(intensity))]
        )
        return _Fates(
            counted=counted[:, self.likelihood.history],
            membership=membership,
            never_seen=counted[:, NEVER_SEEN],
        )

    def _counted(self, rates: Rates, intensity: Array, stock: int) -> Array:
        """[history, group × year]: the chance that a whale is counted, were it of this stock."""
        # Dividing by λ turns the expected whales with a history into the chances of one whale.
        weight = np.zeros_like(intensity)
        weight[stock] = 1 / intensity[stock]
        weight[stock, NEVER_SEEN] = rates.shares[stock]
        # These arrays are large, so each takes the place of the last.
        _, present = self.likelihood.backward(rates, weight)  # [block, year, component, lane]
        present = _GROUPS.astype(float) @ present  # [block, year, group, lane]
        present = present.transpose(0, 3, 2, 1).reshape(self.likelihood.owner.size, -1)
        return (self.by_history @ present)[: intensity.shape[1]]

    def expected(self, point: Array) -> Array:
        """[stock, group, year] The expected whales, if the parameters are at a `point`."""
        fates = self._fates(point)
        stock_of_whales = fates.membership[:, None, self.likelihood.family]
        catalogued = (stock_of_whales @ fates.counted)[:, 0]
        return (catalogued + fates.never_seen).reshape(len(catalogued), len(_GROUPS), -1)

    def variance(self, point: Array, weights: Array) -> Array:
        """[group, year] The variance of Σ `weights`[stock] × whales, if the `point` is known.

        Each family adds the variance within its stock, and that between the stocks that it may
        belong to. The whales never seen are a Poisson number.
        """
        fates = self._fates(point)
        weight = weights[:, None, None]
        chance_of_stock = fates.membership[..., None]
        mean = weight * self._in_families(fates.counted)
        within = weight**2 * self._in_families(fates.counted * (1 - fates.counted))
        between = (mean - (chance_of_stock * mean).sum(axis=0)) ** 2
        of_families = (chance_of_stock * (within + between)).sum(axis=(0, 1))
        total = of_families + weights**2 @ fates.never_seen
        return total.clip(0).reshape(len(_GROUPS), -1)

    def _in_families(self, values: Array) -> Array:
        """Values [stock, whale, ...] as sums [stock, family, ...]."""
        return np.array([self.by_family @ of_stock for of_stock in values])


def _years_of_growth(abundance: Array) -> int:
    return min(GROWTH_YEARS, abundance.shape[-1] - 1)


def growth(abundance: Array) -> Array:
    """The mean yearly increase in `abundance` [..., year] over its last 20 years, or all if fewer."""
    years = _years_of_growth(abundance)
    return (abundance[..., -1] / abundance[..., -1 - years]) ** (1 / years) - 1


def _lognormal(value: Array, variance: Array, least: Array | float = 0) -> Array:
    """The `PARTS` of a number of whales, whose interval does not reach below the `least` known."""
    log_sd = np.sqrt(np.log1p(variance / value.clip(1e-9) ** 2))
    factor = np.exp(_Z * log_sd)
    low = np.maximum(value / factor, np.minimum(least, value))
    return np.array([value, np.sqrt(variance), low, value * factor])


def _logit_normal(centre: float, error: float) -> Array:
    """The `PARTS` of a chance, from its logit and the standard error of that."""
    value, low, high = expit([centre, centre - _Z * error, centre + _Z * error])
    return np.array([value, error * value * (1 - value), low, high])


class _Numbers:
    """The numbers of whales at a fit, with their intervals."""

    def __init__(self, likelihood: Likelihood, fitted: Fit) -> None:
        self.fitted = fitted
        self.census = Census(likelihood)
        self.whales = self.census.expected(fitted.point)  # [stock, group, year]
        self.slopes = jacobian(self.census.expected, fitted.point)  # With parameters first.
        self.total = self.whales.sum(axis=0)
        self.slopes_of_total = self.slopes.sum(axis=1)
        self.fates_of_total = self._from_fates(np.ones(len(self.whales)))

    def _from_parameters(self, slopes: Array) -> Array:
        """The variance by the delta method, given a quantity's slopes [parameter, ...]."""
        return (slopes * np.tensordot(self.fitted.covariance, slopes, 1)).sum(axis=0)

    def _from_fates(self, weights: Array) -> Array:
        return self.census.variance(self.fitted.point, weights)

    def of_all_stocks(self, known_alive: Array) -> Arrays:
        variance = self._from_parameters(self.slopes_of_total) + self.fates_of_total
        total = self.total
        return {
            "abundance": _lognormal(total[_AGED_1_PLUS], variance[_AGED_1_PLUS], known_alive),
            "reproductive_females": _lognormal(total[_REPRODUCTIVE], variance[_REPRODUCTIVE]),
            "growth": self._growth(),
        }

    def of_two_stocks(self) -> Arrays:
        western = self.whales[WEST]
        western_only = np.eye(2)[WEST]
        variance = self._from_parameters(self.slopes[:, WEST]) + self._from_fates(western_only)
        return {
            "western_breeders": _lognormal(western[_AGED_1_PLUS], variance[_AGED_1_PLUS]),
            "western_reproductive_females": _lognormal(
                western[_REPRODUCTIVE], variance[_REPRODUCTIVE]
            ),
            "migrating_share": self._migrating_share(),
        }

    def _growth(self) -> Array:
        abundance = self.total[_AGED_1_PLUS]
        rate = growth(abundance)
        years = _years_of_growth(abundance)
        ends = [-1 - years, -1]
        by_ends = np.array([-1, 1]) / abundance[ends] / years  # Slopes of log(1 + growth).
        from_parameters = self._from_parameters(
            self.slopes_of_total[:, _AGED_1_PLUS, ends] @ by_ends
        )
        from_fates = self.fates_of_total[_AGED_1_PLUS, ends] @ by_ends**2
        log_error = np.sqrt(from_parameters + from_fates)
        low, high = (1 + rate) * np.exp([-_Z * log_error, _Z * log_error]) - 1
        return np.array([rate, (1 + rate) * log_error, low, high])

    def _migrating_share(self) -> Array:
        """The eastern part of the last abundance."""
        latest = self.whales[:, _AGED_1_PLUS, -1]
        by_stock = np.array([1, -1]) / latest  # Slopes of the share's logit.
        variance = self._from_parameters(self.slopes[:, :, _AGED_1_PLUS, -1] @ by_stock)
        variance += self._from_fates(by_stock)[_AGED_1_PLUS, -1]
        share = latest[EAST] / self.total[_AGED_1_PLUS, -1]
        return _logit_normal(logit(share), float(np.sqrt(variance)))


def estimate(catalogue: Catalogue, case: Case, transients: bool = False) -> Arrays:
    """Fit a case, and give its estimates by name. Those in `WITH_INTERVALS` have an axis of `PARTS`.

    Args:
        catalogue: the data.
        case: the effects to estimate.
        transients: whether to allow for immigrants, and for whales that visit only once.
    """
    likelihood = Likelihood(catalogue, case, transients)
    fitted = fit(likelihood)

    numbers = _Numbers(likelihood, fitted)
    estimates = numbers.of_all_stocks(catalogue.known_alive)
    if case.stocks == 2:
        estimates.update(numbers.of_two_stocks())

    for name, term in likelihood.design.terms.items():
        first = term.places.start
        if name in RATES:
            error = fitted.covariance[first, first] ** 0.5
            estimates[name] = _logit_normal(fitted.point[first], error)
            estimates[f"{name}_information"] = fitted.freedom[first]
        elif term.random:
            estimates[f"{name}_sd"] = fitted.sd[first]

    rates = likelihood.forward(fitted.point).rates
    if transients:
        # The first year's arrivals are the founders.
        estimates["immigrants"] = np.append(np.nan, rates.arrivals[1:])
        estimates["transients"] = rates.transients
    mean_sighting = rates.sighting.mean(axis=0)
    estimates["sighting"] = np.where(catalogue.surveyed[:, None], mean_sighting, np.nan)
    estimates["forecasts"] = forecasts(catalogue, rates)

    degrees_of_freedom = fitted.freedom.sum()
    summary = {
        "log_likelihood": fitted.log_likelihood,
        "degrees_of_freedom": degrees_of_freedom,
        "aic": 2 * (degrees_of_freedom - fitted.log_likelihood),
        "stocks": case.stocks,
        "converged": fitted.converged,
    }
    for name, value in summary.items():
        estimates[name] = np.array(value, float)
    return estimates
