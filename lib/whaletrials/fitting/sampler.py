"""Tempered sequential Monte Carlo on the unit cube.

Particles start from the uniform prior. Each stage raises the likelihood's power by as much as
halves their effective number, resamples them, and then moves them by Metropolis steps of two kinds.

- An independence proposal is a fresh point from a mixture of normal distributions, fitted to the particles on
  the probit scale. It can cross a long, bent ridge in one step. Each half of the particles draws from
  the mixture of the other half, since a mixture fitted to a particle would favour leaving it.
- A walk is a differential-evolution step on a random subset of the coordinates. It still makes
  headway where the mixture fits badly.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from whaletrials.errors import RunError
from whaletrials.fitting.mixture import Mixture, fit_mixture
from whaletrials.numerics.kernel import Array

# From points[coordinate, particle] to the log-likelihood of each, which is -inf if it is infeasible.
LogLikelihood: TypeAlias = Callable[[Array], Array]

_MOST_PRIOR_BATCHES = 200
_MOST_STAGES = 200
_TARGET_ACCEPTANCE = 0.25
_MOST_COMPONENTS = 6
_REFIT_EVERY = 12  # Moves.
_SNAPSHOTS = 4  # Of the particles, three moves apart, that a mixture is fitted to.


class Posterior(NamedTuple):
    """Equally weighted draws, in random order, and how the sampling went."""

    points: Array  # [coordinate, particle], on the unit cube.
    log_likelihood: Array
    powers: Array  # The likelihood's power at each stage.
    acceptance: Array  # The share of moves accepted at each stage.
    feasible_share: float  # Of draws from the prior.
    distinct_share: float  # Of the final particles.
    # The largest correlation of a coordinate before and after the last stage's moves.
    memory: float
    log_evidence: float
    evaluations: int

    def diagnostics(self) -> dict[str, Array]:
        """Every field, as a task returns it."""
        return {key: np.asarray(getattr(self, field)) for field, key in DIAGNOSTICS.items()}


# The key under which a task returns each field, beside its draws.
DIAGNOSTICS = {field: f"sampler_{field}" for field in Posterior._fields}


def sample(
    log_likelihood: LogLikelihood,
    dimensions: int,
    random: np.random.Generator,
    particles: int = 1000,
    moves: int = 18,
) -> Posterior:
    """Sample the posterior, making half of `moves` moves at each stage and twice `moves` at the last."""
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
        acceptance.append(cloud.mix(powers[-1], 2 * moves if powers[-1] == 1 else -(-moves // 2)))
    cloud.shuffle()
    pairs = zip(cloud.starts, cloud.points, strict=True)
    memory = max(abs(np.corrcoef(*pair)[0, 1]) for pair in pairs)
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
        """Systematic resampling. It keeps the order, so that relatives stay in the same half."""
        count = len(weights)
        marks = (np.arange(count) + self.random.random()) / count * weights.sum()
        chosen = np.minimum(np.searchsorted(np.cumsum(weights), marks), count - 1)
        self.points, self.values = self.points[:, chosen], self.values[chosen]
        self.starts = self.points.copy()

    def shuffle(self) -> Array:
        """Put the particles in a random order, and return it."""
        order = self.random.permutation(len(self.values))
        self.points, self.starts = self.points[:, order], self.starts[:, order]
        self.values = self.values[order]
        return order

    def mix(self, power: float, moves: int) -> float:
        """Two independence proposals to each walk, for every particle. Returns the share accepted."""
        dimensions, count = self.points.shape
        components = int(np.clip(count // (12 * dimensions), 1, _MOST_COMPONENTS))
        halves = slice(count // 2), slice(count // 2, None)
        snapshots, accepted = [ndtri(self.points)], []
        for move in range(moves):
            if move % _REFIT_EVERY == 0:
                if move:
                    # Dealing the halves afresh frees a family that has multiplied where the other
                    # half's mixture does not reach. Any sooner, before copies part, biases it.
                    order = self.shuffle()
                    snapshots = [each[:, order] for each in snapshots]
                seen = [np.hstack([each[:, half] for each in snapshots]) for half in halves]
                mixtures = [fit_mixture(points, components) for points in reversed(seen)]
            if move % 3 == 2:
                accepted.append(self._walk(power))
                snapshots = [*snapshots, ndtri(self.points)][-_SNAPSHOTS:]
            else:
                accepted.append(self._propose_afresh(power, mixtures, halves))
        return float(np.mean(accepted))

    def _propose_afresh(
        self, power: float, mixtures: list[Mixture], halves: tuple[slice, slice]
    ) -> float:
        old = ndtri(self.points)
        new, correction = np.empty_like(old), np.empty(len(self.values))
        for mixture, half in zip(mixtures, halves, strict=True):
            new[:, half] = mixture.draw(len(self.values[half]), self.random)
            correction[half] = mixture.log_density(old[:, half]) - mixture.log_density(new[:, half])
        # On the probit scale the prior is a standard normal.
        return self._decide(power, ndtr(new), correction + 0.5 * (old**2 - new**2).sum(axis=0))

    def _walk(self, power: float) -> float:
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
        share = self._decide(power, proposed, 0.0)
        self.stride = min(self.stride * np.exp(2 * (share - _TARGET_ACCEPTANCE)), 1.5)
        return share

    def _decide(self, power: float, proposed: Array, correction: Array | float) -> float:
        """Accept or refuse each proposal, given the log of its Hastings ratio."""
        count = len(self.values)
        inside = ((proposed > 0) & (proposed < 1)).all(axis=0)
        values = np.full(count, -np.inf)
        if inside.any():
            values[inside] = self._evaluate(proposed[:, inside])
        accepted = (
            -self.random.standard_exponential(count) < power * (values - self.values) + correction
        )
        self.points[:, accepted], self.values[accepted] = proposed[:, accepted], values[accepted]
        return float(accepted.mean())
