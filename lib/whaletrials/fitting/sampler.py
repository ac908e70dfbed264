"""Tempered sequential Monte Carlo on the unit cube.

Particles start from the uniform prior. Each stage raises the likelihood's power by as much as
halves their effective number, resamples them, and then moves them by differential-evolution
Metropolis steps on random subsets of the coordinates. The steps take their size and direction from
the other particles, so they follow a ridge without being told of it.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import brentq

from whaletrials.errors import RunError
from whaletrials.numerics.kernel import Array

# From points[coordinate, particle] to the log-likelihood of each, which is -inf if it is infeasible.
LogLikelihood: TypeAlias = Callable[[Array], Array]

_MOST_PRIOR_BATCHES = 200
_MOST_STAGES = 200
_TARGET_ACCEPTANCE = 0.25


class Posterior(NamedTuple):
    """Equally weighted draws, in random order, and how the sampling went."""

    points: Array  # [coordinate, particle], on the unit cube.
    log_likelihood: Array
    powers: Array  # The likelihood's power at each stage.
    acceptance: Array  # The share of moves accepted at each stage.
    feasible_share: float  # Of draws from the prior.
    distinct_share: float  # Of the final particles.
    memory: (
        float  # The largest correlation of a coordinate before and after the last stage's moves.
    )
    log_evidence: float
    evaluations: int


def sample(
    log_likelihood: LogLikelihood,
    dimensions: int,
    random: np.random.Generator,
    particles: int = 1000,
    moves: int = 18,
) -> Posterior:
    """Sample the posterior, making `moves` moves at each stage and three times as many at the last."""
    cloud = _Cloud(log_likelihood, dimensions, particles, random)
    powers, acceptance, log_evidence = [0.0], [], np.log(cloud.feasible_share)
    while powers[-1] < 1:
        if len(powers) > _MOST_STAGES:
            raise RunError(
                "The sampler cannot reach the posterior: the model may not fit the data."
            )
        relative = cloud.values - cloud.values.max()
        rise = _rise(relative, 1 - powers[-1])
        powers.append(1.0 if rise == 1 - powers[-1] else powers[-1] + rise)
        weights = np.exp(rise * relative)
        log_evidence += np.log(weights.mean()) + rise * cloud.values.max()
        cloud.resample(weights)
        before = cloud.points.copy()
        count = moves * (3 if powers[-1] == 1 else 1)
        acceptance.append(np.mean([cloud.move(powers[-1]) for _ in range(count)]))
    memory = max(abs(np.corrcoef(*pair)[0, 1]) for pair in zip(before, cloud.points, strict=True))
    return Posterior(
        cloud.points,
        cloud.values,
        np.array(powers[1:]),
        np.array(acceptance),
        cloud.feasible_share,
        np.unique(cloud.points, axis=1).shape[1] / particles,
        float(memory),
        float(log_evidence),
        cloud.evaluations,
    )


def _rise(relative: Array, most: float) -> float:
    """The rise in power that halves the effective sample size, or `most` if that does less."""

    def spare(log_rise: float) -> float:
        weights = np.exp(np.exp(log_rise) * relative)
        return weights.sum() ** 2 / (weights @ weights) - len(weights) / 2

    top = np.log(most)
    return most if spare(top) >= 0 else float(np.exp(brentq(spare, top - 80, top, xtol=1e-13)))


class _Cloud:
    """The particles."""

    def __init__(
        self, target: LogLikelihood, dimensions: int, particles: int, random: np.random.Generator
    ) -> None:
        self.target, self.random, self.evaluations, self.stride = target, random, 0, 1.0
        self.points, self.values = np.empty((dimensions, 0)), np.empty(0)
        for _ in range(_MOST_PRIOR_BATCHES):
            points = random.random((dimensions, particles))
            values = self._evaluate(points)
            self.points = np.hstack([self.points, points[:, np.isfinite(values)]])
            self.values = np.hstack([self.values, values[np.isfinite(values)]])
            if len(self.values) >= particles:
                break
        else:
            raise RunError(
                f"Only {len(self.values)} of {self.evaluations:,} draws from the priors can have "
                "survived the catches. Widen the priors, or check the catches and their units."
            )
        self.feasible_share = len(self.values) / self.evaluations
        self.points, self.values = self.points[:, :particles], self.values[:particles]

    def _evaluate(self, points: Array) -> Array:
        self.evaluations += points.shape[1]
        values = self.target(np.ascontiguousarray(points))
        if not (values < np.inf).all():
            raise RunError(f"The likelihood is undefined at {points[:, ~(values < np.inf)][:, 0]}.")
        return values

    def resample(self, weights: Array) -> None:
        """Systematic resampling, then a shuffle."""
        count = len(weights)
        marks = (np.arange(count) + self.random.random()) / count * weights.sum()
        chosen = np.minimum(np.searchsorted(np.cumsum(weights), marks), count - 1)
        chosen = self.random.permutation(chosen)
        self.points, self.values = self.points[:, chosen], self.values[chosen]

    def move(self, power: float) -> float:
        """One Metropolis step for every particle. Returns the share accepted."""
        random, (dimensions, count) = self.random, self.points.shape
        own = np.arange(count)
        first, second = (own + random.integers(1, count, (2, count))) % count
        moving = random.random((dimensions, count)) < random.choice([0.2, 0.5, 1.0], count)
        moving[random.integers(dimensions, size=count), own] = True
        size = (
            self.stride * 2.38 / np.sqrt(2 * moving.sum(axis=0)) * random.lognormal(0, 0.5, count)
        )
        jump = size * (self.points[:, first] - self.points[:, second])
        proposed = self.points + moving * (jump + random.normal(0, 1e-6, jump.shape))
        inside = ((proposed > 0) & (proposed < 1)).all(axis=0)
        values = np.full(count, -np.inf)
        if inside.any():
            values[inside] = self._evaluate(proposed[:, inside])
        accepted = -random.standard_exponential(count) < power * (values - self.values)
        self.points[:, accepted], self.values[accepted] = proposed[:, accepted], values[accepted]
        self.stride = min(self.stride * np.exp(accepted.mean() - _TARGET_ACCEPTANCE), 1.5)
        return float(accepted.mean())
