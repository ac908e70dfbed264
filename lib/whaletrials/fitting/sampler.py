"""Tempered sequential Monte Carlo on the unit cube.

Particles start from the uniform prior. Each stage raises the likelihood's power by as much as
halves their effective number, resamples them, and then moves them by Metropolis steps of two kinds.

- An independence proposal is a fresh point from a mixture of normal distributions, fitted to the particles on
  the probit scale. It can cross a long, bent ridge in one step. Each half of the particles draws from
  the mixture of the other half, since a mixture fitted to a particle would favour leaving it.
- A walk is a differential-evolution step on a random subset of the coordinates. It still makes
  headway where the mixture fits badly.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from whaletrials.errors import RunError
from whaletrials.fitting.mixture import Proposal, fit_mixture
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
    """Draw from a posterior whose prior is uniform on the unit cube.

    Args:
        log_likelihood: of points on the cube.
        dimensions: of the cube.
        random: the stream for every draw.
        particles: the number of draws.
        moves: each particle makes half this many at each stage, and twice as many at the last.
    """
    cloud = _Cloud(log_likelihood, dimensions, particles, random)
    log_evidence = np.log(cloud.feasible_share)
    power = 0.0
    powers: list[float] = []
    acceptance = []
    while power < 1:
        if len(powers) >= _MOST_STAGES:
            raise RunError(
                "The sampler cannot reach the posterior: the model may not fit the data."
            )
        best = cloud.values.max()
        rise = _rise(cloud.values - best, most=1 - power)
        power = 1.0 if rise == 1 - power else power + rise
        weights = np.exp(rise * (cloud.values - best))
        log_evidence += np.log(weights.mean()) + rise * best
        cloud.resample(weights)
        acceptance.append(cloud.mix(power, 2 * moves if power == 1 else math.ceil(moves / 2)))
        powers.append(power)

    cloud.shuffle()
    correlations = [
        np.corrcoef(before, after)[0, 1]
        for before, after in zip(cloud.starts, cloud.points, strict=True)
    ]
    return Posterior(
        points=cloud.points,
        log_likelihood=cloud.values,
        powers=np.array(powers),
        acceptance=np.array(acceptance),
        feasible_share=cloud.feasible_share,
        distinct_share=np.unique(cloud.points, axis=1).shape[1] / particles,
        memory=float(max(map(abs, correlations))),
        log_evidence=float(log_evidence),
        evaluations=cloud.evaluations,
    )


def _rise(relative: Array, most: float) -> float:
    """The rise in power that halves the effective sample size, or `most` if that does less."""

    def above_half(log_rise: float) -> float:
        weights = np.exp(np.exp(log_rise) * relative)
        effective_size = weights.sum() ** 2 / (weights @ weights)
        return effective_size - len(weights) / 2

    log_most = np.log(most)
    if above_half(log_most) >= 0:
        return most
    return float(np.exp(brentq(above_half, log_most - 80, log_most, xtol=1e-13)))


class _Cloud:
    """The particles. They start as feasible draws from the prior.

    Attributes:
        points: [coordinate, particle].
        values: the log-likelihood of each.
        starts: where they were before this stage's moves.
    """

    def __init__(
        self, target: LogLikelihood, dimensions: int, particles: int, random: np.random.Generator
    ) -> None:
        self.target = target
        self.random = random
        self.evaluations = 0
        self.stride = 1.0  # It scales a walk, and is tuned as they go.
        self.points = np.empty((dimensions, 0))
        self.values = np.empty(0)
        for _ in range(_MOST_PRIOR_BATCHES):
            points = random.random((dimensions, particles))
            values = self._evaluate(points)
            is_feasible = np.isfinite(values)
            self.points = np.hstack([self.points, points[:, is_feasible]])
            self.values = np.hstack([self.values, values[is_feasible]])
            if len(self.values) >= particles:
                break
        else:
            raise RunError(
                f"Only {len(self.values)} of {self.evaluations:,} draws from the priors can have "
                "survived the catches. Widen the priors, or check the catches and their units."
            )
        self.feasible_share = len(self.values) / self.evaluations
        self.points = self.points[:, :particles]
        self.values = self.values[:particles]

    def _evaluate(self, points: Array) -> Array:
        self.evaluations += points.shape[1]
        values = self.target(np.ascontiguousarray(points))
        is_undefined = ~(values < np.inf)
        if is_undefined.any():
            raise RunError(f"The likelihood is undefined at {points[:, is_undefined][:, 0]}.")
        return values

    def resample(self, weights: Array) -> None:
        """Systematic resampling. It keeps the order, so that relatives stay in the same half."""
        count = len(weights)
        marks = (np.arange(count) + self.random.random()) / count * weights.sum()
        chosen = np.minimum(np.searchsorted(np.cumsum(weights), marks), count - 1)
        self.points = self.points[:, chosen]
        self.values = self.values[chosen]
        self.starts = self.points.copy()

    def shuffle(self) -> Array:
        """Put the particles in a random order, and return it."""
        order = self.random.permutation(len(self.values))
        self.points = self.points[:, order]
        self.starts = self.starts[:, order]
        self.values = self.values[order]
        return order

    def mix(self, power: float, moves: int) -> float:
        """Two independence proposals to each walk, for every particle. Returns the share accepted."""
        dimensions, count = self.points.shape
        components = int(np.clip(count // (12 * dimensions), 1, _MOST_COMPONENTS))
        halves = [slice(count // 2), slice(count // 2, None)]
        snapshots = [ndtri(self.points)]
        accepted = []
        for move in range(moves):
            if move % _REFIT_EVERY == 0:
                if move > 0:
                    # Dealing the halves afresh frees a family that has multiplied where the other
                    # half's mixture does not reach. Any sooner, before copies part, biases it.
                    order = self.shuffle()
                    snapshots = [snapshot[:, order] for snapshot in snapshots]
                proposals = []
                for other_half in reversed(halves):
                    seen = np.hstack([snapshot[:, other_half] for snapshot in snapshots])
                    proposals.append(fit_mixture(seen, components))
            if move % 3 == 2:
                accepted.append(self._walk(power))
                snapshots = [*snapshots, ndtri(self.points)][-_SNAPSHOTS:]
            else:
                accepted.append(self._propose_afresh(power, proposals, halves))
        return float(np.mean(accepted))

    def _propose_afresh(
        self, power: float, proposals: list[Proposal], halves: list[slice]
    ) -> float:
        old = ndtri(self.points)
        new = np.empty_like(old)
        log_hastings = np.empty(len(self.values))
        for proposal, half in zip(proposals, halves, strict=True):
            new[:, half] = proposal.draw(len(self.values[half]), self.random)
            going_back = proposal.log_density(old[:, half])
            log_hastings[half] = going_back - proposal.log_density(new[:, half])
        # On the probit scale the prior is a standard normal.
        log_prior_ratio = 0.5 * (old**2 - new**2).sum(axis=0)
        return self._decide(power, ndtr(new), log_hastings + log_prior_ratio)

    def _walk(self, power: float) -> float:
        """Each particle steps along the line between two others, in some of its coordinates."""
        random = self.random
        dimensions, count = self.points.shape
        particles = np.arange(count)
        first, second = (particles + random.integers(1, count, (2, count))) % count
        moving = random.random((dimensions, count)) < random.choice([0.2, 0.5, 1.0], count)
        moving[random.integers(dimensions, size=count), particles] = True  # At least one must.

        usual_size = self.stride * 2.38 / np.sqrt(2 * moving.sum(axis=0))
        size = usual_size * random.lognormal(0, 0.5, count)
        jump = size * (self.points[:, first] - self.points[:, second])
        proposed = self.points + moving * (jump + random.normal(0, 1e-6, jump.shape))
        share = self._decide(power, proposed, correction=0.0)
        self.stride = min(self.stride * np.exp(2 * (share - _TARGET_ACCEPTANCE)), 1.5)
        return share

    def _decide(self, power: float, proposed: Array, correction: Array | float) -> float:
        """Accept or refuse each proposal, given the log of its Hastings ratio."""
        count = len(self.values)
        is_inside = ((proposed > 0) & (proposed < 1)).all(axis=0)
        values = np.full(count, -np.inf)
        if is_inside.any():
            values[is_inside] = self._evaluate(proposed[:, is_inside])
        log_ratio = power * (values - self.values) + correction
        log_uniform = -self.random.standard_exponential(count)
        accepted = log_uniform < log_ratio
        self.points[:, accepted] = proposed[:, accepted]
        self.values[accepted] = values[accepted]
        return float(accepted.mean())
