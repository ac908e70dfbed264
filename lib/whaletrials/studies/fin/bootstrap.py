"""The pseudo-data of a bootstrap replicate (section G, and item 6.1.2 for multinomial ages)."""

import numpy as np

from whaletrials.numerics.kernel import Array
from whaletrials.running.streams import stream
from whaletrials.studies.fin.likelihood import Likelihood, Problem, Targets

AGE_ERRORS = ("lognormal", "multinomial")
_LEAST_ESTIMATE = 50


class Resampler:
    """Draws targets about the data. The spread of the ages is that about the best fit."""

    def __init__(self, problem: Problem, best: Array, age_errors: str) -> None:
        self.problem, self.age_errors = problem, age_errors
        likelihood = Likelihood(problem, problem.observed)
        likelihood(best)
        observed = problem.observed.ages
        self.age_variance = (likelihood.age_residuals()[:, 0] ** 2).sum() / problem.age_cells
        fitted = problem.age_shares()[..., 0]
        self.fitted = fitted / fitted.sum(axis=1, keepdims=True)
        # McAllister and Ianelli's ratio of real to effective sample size, pooled over the samples.
        self.sizes = problem.data.ages.sum(axis=1).to_numpy()
        scatter = self.sizes @ ((observed - self.fitted) ** 2).sum(axis=1)
        self.overdispersion = scatter / (self.fitted * (1 - self.fitted)).sum()

    def draw(self, seed: int, replicate: int) -> Targets:
        """One replicate. Its random numbers are the same in every trial."""
        return Targets(
            self._estimates(stream(seed, "fin estimates", replicate)),
            self._recoveries(stream(seed, "fin marks", replicate)),
            self._ages(stream(seed, "fin ages", replicate)),
        )

    def _estimates(self, random: np.random.Generator) -> Array:
        """G.1, drawn again where it falls below 50 whales."""
        observed = self.problem.observed.estimates
        cv = self.problem.surveys["cv_with_additional_variance"].to_numpy()
        least = np.minimum(_LEAST_ESTIMATE, observed * np.exp(-(cv**2) / 2 - cv))
        drawn = np.zeros(len(cv))
        while (low := drawn <= least).any():
            drawn[low] = (observed * np.exp(cv * random.standard_normal(len(cv)) - cv**2 / 2))[low]
        return drawn

    def _recoveries(self, random: np.random.Generator) -> Array:
        """Each release's marks, drawn with replacement along with their fates."""
        data, counts = self.problem.data, self.problem.observed.recoveries.copy()
        years, areas = (data.recoveries[f"release_{key}"].to_numpy() for key in ("year", "area"))
        for year, area, released in data.releases[["year", "area", "released"]].to_numpy():
            own = (years == year) & (areas == area)
            fates = np.append(counts[own], released - counts[own].sum())
            counts[own] = random.multinomial(released, fates / released)[:-1]
        return counts

    def _ages(self, random: np.random.Generator) -> Array:
        observed = self.problem.observed.ages
        if self.age_errors == "multinomial":
            sizes = np.clip(np.round(self.sizes / self.overdispersion), 1, 1e9).astype(np.int64)
            drawn = random.multinomial(sizes, self.fitted)
        else:
            spread = np.sqrt(self.age_variance / np.where(observed > 0, observed, np.inf))
            drawn = observed * np.exp(spread * random.standard_normal(observed.shape))
        return drawn / drawn.sum(axis=1, keepdims=True)
