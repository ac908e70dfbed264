"""Fitting the two-stock model to the surveys (IWC 2013, Annex E, Appendix 2, A.8).

The shore counts see both stocks, and the estimates for 41 to 52°N see the PCFG. With X the whales
aged 1+ that a series sees, its log estimates are jointly normal about ln(0.1 + bias × X) (A8.1).
Their covariance is that of sampling, with an extra variance added to each (A8.2):

    extra CV² × (0.1 + 0.013 K/X) / (0.1 + 0.013 K/X in 1968)

For the shore counts, K is that of the north stock alone, as in the IWC's program.
"""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from whaletrials.fitting.gaussian import gaussian_misfit
from whaletrials.fitting.sampler import sample
from whaletrials.numerics.kernel import Array
from whaletrials.running.store import Arrays
from whaletrials.running.streams import stream
from whaletrials.studies.gray.pcfg.dynamics import (
    FIRST_YEAR,
    NORTH,
    PCFG,
    Biology,
    derive,
    feasible,
)
from whaletrials.studies.gray.pcfg.history import ANCHOR, reconstruct
from whaletrials.studies.gray.pcfg.inputs import Inputs, log_covariance

Prior: TypeAlias = float | tuple[float, float]  # A fixed value, or the ends of a uniform prior.

LEAST_PCFG_CAPACITY = 100
# What the IWC's program used. `calving_interval` is the reciprocal of `max_pregnancy_rate`.
PROGRAM_PRIORS: dict[str, Prior] = {
    "survival": (0.95, 0.99),
    "first_parturition": (6, 13),  # Rounded down.
    "calving_interval": (1 / 0.6, 1 / 0.3),
    "carrying_capacity_north": (16_000, 70_000),
    "carrying_capacity_pcfg": (LEAST_PCFG_CAPACITY, 500),
    "size_1968_north": (8_000, 16_000),
    "size_1968_pcfg": (20, 150),
    "extra_cv_north": (0.1, 0.3),
    "extra_cv_pcfg": (0.05, 0.3),
    "msyl_north": 0.6,
    "msyl_pcfg": 0.6,
}
# What Table 3 prints.
PAPER_PRIORS: dict[str, Prior] = {
    **PROGRAM_PRIORS,
    "max_pregnancy_rate": (0.3, 0.6),
    "size_1968_pcfg": (50, 300),
    "extra_cv_north": (0.0, 0.35),
    "extra_cv_pcfg": (0.0, 0.35),
}
del PAPER_PRIORS["calving_interval"]


class Index(NamedTuple):
    """One series of estimates, as the likelihood takes it.

    Attributes:
        times: the year of each estimate, counted from 1930.
        logs: the logarithm of each, in whales.
        covariance: of the logarithms, from sampling alone, as [estimate, estimate].
        bias: the factor by which each is expected to differ from the true size.
    """

    times: Array
    logs: Array
    covariance: Array
    bias: Array


class _Errors(NamedTuple):
    """How one series differs from the model. The arrays are [estimate, lane]."""

    series: Index
    residuals: Array  # Log estimates less their predictions.
    extra_variances: Array


@dataclass(frozen=True)
class Problem:
    """All that a conditioning depends on. Trials that share it share their conditioning.

    Attributes:
        priors: by parameter. Besides those of `PROGRAM_PRIORS` it must give `msyr_north`,
            `msyr_pcfg`, `immigration`, `pulse` (nan for none) and those of `Inputs.die_off_priors`.
        catches: all the whales removed, as [stock, year, sex] from 1930.
        shore: the shore counts.
        pcfg: the estimates of the PCFG.
        linked: for a parameter that is not drawn, the one whose quantile of the prior it takes.
        as_published: whether its data and its case are the paper's.
    """

    priors: dict[str, Prior]
    catches: Array
    shore: Index
    pcfg: Index
    linked: dict[str, str] = field(default_factory=dict)
    as_published: bool = False

    @property
    def free(self) -> list[str]:
        """The parameters that are the coordinates of the unit cube, on which the sampler works."""
        return [
            name
            for name, prior in self.priors.items()
            if isinstance(prior, tuple) and name not in self.linked
        ]

    def parameters(self, points: Array) -> dict[str, Array]:
        """Every parameter by name, as [lane], at points[coordinate, lane] of the unit cube."""
        free = self.free
        drawn = {}
        for name, prior in self.priors.items():
            if isinstance(prior, tuple):
                low, high = prior
                coordinate = free.index(self.linked.get(name, name))
                drawn[name] = low + (high - low) * points[coordinate]
            else:
                drawn[name] = np.full(points.shape[1], prior, float)
        drawn["first_parturition"] = np.floor(drawn["first_parturition"])
        if "calving_interval" in drawn:
            drawn["max_pregnancy_rate"] = 1 / drawn.pop("calving_interval")
        return drawn

    def log_likelihood(self, drawn: dict[str, Array]) -> Array:
        """[lane]: A8.1 summed over both series, or -inf where the `drawn` values are not feasible."""
        log_likelihoods = np.full(len(drawn["survival"]), -np.inf)
        biology = derive(drawn)
        # Most draws from the prior fail on their biology, which costs far less than their history.
        lanes = np.flatnonzero(feasible(biology))
        if not len(lanes):
            return log_likelihoods
        drawn = {name: values[lanes] for name, values in drawn.items()}
        biology = Biology._make(np.array(biology)[..., lanes])
        past = reconstruct(biology, drawn, self.catches)
        misfit = sum(
            gaussian_misfit(errors.series.covariance, errors.extra_variances, errors.residuals)
            for errors in self._errors(drawn, biology, past.sizes).values()
        )
        log_likelihoods[lanes] = np.where(past.feasible, -misfit, -np.inf)
        return log_likelihoods

    def residuals(self, drawn: dict[str, Array]) -> pd.DataFrame:
        """The table for `with_fit_check`: each log estimate less its fit, as a median over `drawn`."""
        biology = derive(drawn)
        sizes = reconstruct(biology, drawn, self.catches).sizes
        tables = []
        for name, errors in self._errors(drawn, biology, sizes).items():
            columns = {
                "series": name,
                "year": FIRST_YEAR + errors.series.times,
                "residual": np.median(errors.residuals, axis=1),
                "sd": np.sqrt(np.diag(errors.series.covariance)),
                "extra_sd": np.sqrt(np.median(errors.extra_variances, axis=1)),
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def _errors(
        self, drawn: dict[str, Array], biology: Biology, sizes: Array
    ) -> dict[str, _Errors]:
        """The errors of both series, by their names for a reader, given sizes[stock, year, lane]."""
        return {
            "the shore counts": _errors_of(
                self.shore,
                whales=sizes.sum(axis=0),
                capacity=biology.capacity[NORTH],
                extra_cv=drawn["extra_cv_north"],
            ),
            "the PCFG estimates": _errors_of(
                self.pcfg,
                whales=sizes[PCFG],
                capacity=biology.capacity[PCFG],
                extra_cv=drawn["extra_cv_pcfg"],
            ),
        }


def _errors_of(series: Index, whales: Array, capacity: Array, extra_cv: Array) -> _Errors:
    """The errors of a series that sees whales[year, lane]."""
    surveyed = np.maximum(whales[series.times], 1e-9)
    in_1968 = np.maximum(whales[ANCHOR], 1e-9)
    predicted = 0.1 + series.bias[:, None] * surveyed
    scale = _extra_variance_scale(capacity, surveyed)
    return _Errors(
        series=series,
        residuals=series.logs[:, None] - np.log(predicted),
        extra_variances=extra_cv**2 * scale / _extra_variance_scale(capacity, in_1968),
    )


def _extra_variance_scale(capacity: Array, size: Array) -> Array:
    """How a survey's extra variance grows as a stock's `size` falls below its `capacity` (A8.2)."""
    return 0.1 + 0.013 * capacity / size


def index_of(inputs: Inputs, area: str, bias: Array | float = 1.0) -> Index:
    """A series with its stand-in covariance.

    Args:
        inputs: the data.
        area: the name of the series.
        bias: a factor for each fitted estimate, or one for all.
    """
    surveys = inputs.fitted(area)
    return Index(
        times=surveys["year"].to_numpy() - FIRST_YEAR,
        logs=np.log(surveys["estimate"].to_numpy()),
        covariance=log_covariance(surveys, area),
        bias=bias * np.ones(len(surveys)),
    )


def condition(problem: Problem, particles: int, seed: int, moves: int = 18, run: int = 0) -> Arrays:
    """One run of the sampler. `draws_of` and `sampling_of` take what it returns apart.

    Args:
        problem: what is to be fitted.
        particles: the number of posterior draws.
        seed: it fixes the random numbers.
        moves: sets how often each particle is moved. See `sample`.
        run: runs with different numbers are independent.
    """

    def log_likelihood(points: Array) -> Array:
        return problem.log_likelihood(problem.parameters(points))

    posterior = sample(
        log_likelihood,
        dimensions=len(problem.free),
        random=stream(seed, "conditioning", run),
        particles=particles,
        moves=moves,
    )
    return problem.parameters(posterior.points) | posterior.diagnostics()
