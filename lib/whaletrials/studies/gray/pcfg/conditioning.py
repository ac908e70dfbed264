"""Fitting the two-stock model to the surveys (A.8)."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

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

# What the IWC's program used. `calving_interval` is the reciprocal of `max_pregnancy_rate`.
PROGRAM_PRIORS: dict[str, Prior] = {
    "survival": (0.95, 0.99),
    "first_parturition": (6, 13),  # Rounded down.
    "calving_interval": (1 / 0.6, 1 / 0.3),
    "carrying_capacity_north": (16_000, 70_000),
    "carrying_capacity_pcfg": (100, 500),
    "size_1968_north": (8_000, 16_000),
    "size_1968_pcfg": (20, 150),
    "extra_cv_north": (0.1, 0.3),
    "extra_cv_pcfg": (0.05, 0.3),
    "msyl_north": 0.6,
    "msyl_pcfg": 0.6,
}
# What Table 3 prints.
PAPER_PRIORS = {
    name: prior for name, prior in PROGRAM_PRIORS.items() if name != "calving_interval"
} | {
    "max_pregnancy_rate": (0.3, 0.6),
    "size_1968_pcfg": (50, 300),
    "extra_cv_north": (0.0, 0.35),
    "extra_cv_pcfg": (0.0, 0.35),
}


class Index(NamedTuple):
    """One series of estimates."""

    times: Array  # Years from 1930.
    logs: Array
    covariance: Array
    bias: Array


@dataclass(frozen=True)
class Problem:
    """All that a conditioning depends on. Trials that share it share their conditioning.

    `priors` must also give `msyr_north`, `msyr_pcfg`, `immigration`, `pulse` (nan for none) and
    those of `Inputs.die_off_priors`.
    """

    priors: dict[str, Prior]
    catches: Array  # [stock, year, sex]
    shore: Index
    pcfg: Index
    linked: dict[str, str] = field(default_factory=dict)  # Each takes the other's quantile.
    as_published: bool = False  # Whether its data and its case are the paper's.

    @property
    def free(self) -> list[str]:
        """The parameters that are the coordinates of the unit cube."""
        return [
            name
            for name, prior in self.priors.items()
            if isinstance(prior, tuple) and name not in self.linked
        ]

    def parameters(self, points: Array) -> dict[str, Array]:
        """Every parameter at points[coordinate, lane]."""
        drawn = {}
        for name, prior in self.priors.items():
            if isinstance(prior, tuple):
                quantile = points[self.free.index(self.linked.get(name, name))]
                drawn[name] = prior[0] + (prior[1] - prior[0]) * quantile
            else:
                drawn[name] = np.full(points.shape[1], prior, float)
        drawn["first_parturition"] = np.floor(drawn["first_parturition"])
        if "calving_interval" in drawn:
            drawn["max_pregnancy_rate"] = 1 / drawn.pop("calving_interval")
        return drawn

    def log_likelihood(self, drawn: dict[str, Array]) -> Array:
        """A8.1 summed over both series, or -inf where the parameters are not feasible."""
        values, biology = np.full(len(drawn["survival"]), -np.inf), derive(drawn)
        lanes = np.flatnonzero(feasible(biology))
        if len(lanes):
            drawn, biology = (
                {n: v[lanes] for n, v in drawn.items()},
                Biology(*np.array(biology)[..., lanes]),
            )
            past = reconstruct(biology, drawn, self.catches)
            misfit = sum(
                gaussian_misfit(index.covariance, extra, errors)
                for index, errors, extra in self._errors(drawn, biology, past.sizes).values()
            )
            values[lanes] = np.where(past.feasible, -misfit, -np.inf)
        return values

    def residuals(self, drawn: dict[str, Array]) -> pd.DataFrame:
        """The table for `with_fit_check`: each log estimate less its fit, as medians over the draws."""
        biology = derive(drawn)
        sizes = reconstruct(biology, drawn, self.catches).sizes
        tables = [
            pd.DataFrame(
                {
                    "series": name,
                    "year": FIRST_YEAR + index.times,
                    "residual": np.median(errors, axis=1),
                    "sd": np.sqrt(np.diag(index.covariance)),
                    "extra_sd": np.sqrt(np.median(extra, axis=1)),
                }
            )
            for name, (index, errors, extra) in self._errors(drawn, biology, sizes).items()
        ]
        return pd.concat(tables, ignore_index=True)

    def _errors(
        self, drawn: dict[str, Array], biology: Biology, sizes: Array
    ) -> dict[str, tuple[Index, Array, Array]]:
        """By series: its index, and its residuals and extra variances (A8.2) as [estimate, lane]."""
        found = {}
        for name, index, counted, stock, extra_cv in [
            ("the shore counts", self.shore, sizes.sum(axis=0), NORTH, drawn["extra_cv_north"]),
            ("the PCFG estimates", self.pcfg, sizes[PCFG], PCFG, drawn["extra_cv_pcfg"]),
        ]:
            counted = np.maximum(counted[[ANCHOR, *index.times]], 1e-9)
            spreads = 0.1 + 0.013 * biology.capacity[stock] / counted
            errors = index.logs[:, None] - np.log(0.1 + index.bias[:, None] * counted[1:])
            found[name] = index, errors, extra_cv**2 * spreads[1:] / spreads[0]
        return found


def index_of(inputs: Inputs, area: str, bias: Any = 1.0) -> Index:
    """A series with its stand-in covariance, and a bias for each estimate or for all."""
    rows = inputs.fitted(area)
    times, logs = rows["year"].to_numpy() - FIRST_YEAR, np.log(rows["estimate"].to_numpy())
    return Index(times, logs, log_covariance(rows, area), bias * np.ones(len(rows)))


def condition(problem: Problem, particles: int, seed: int, moves: int = 18, run: int = 0) -> Arrays:
    """Posterior draws of every parameter, by name, and the sampler's diagnostics."""

    def target(points: Array) -> Array:
        return problem.log_likelihood(problem.parameters(points))

    posterior = sample(
        target, len(problem.free), stream(seed, "conditioning", run), particles, moves
    )
    return problem.parameters(posterior.points) | posterior.diagnostics()
