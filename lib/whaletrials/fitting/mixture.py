"""A mixture of normal distributions fitted to particles, for the sampler to propose from."""

from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array

_ROUNDS = 14
_JITTER = 1e-12
_BORROWED = 3  # Points' worth of the pooled covariance in each component, so that none collapses.
_DOUBT = 15  # Points' worth of belief that a component has no correlations.


class Mixture(NamedTuple):
    """Components are first. Points are [coordinate, particle]."""

    shares: Array
    means: Array  # [component, coordinate, 1]
    factors: Array  # Cholesky factors of the covariances.

    def log_parts(self, points: Array) -> Array:
        """The log of each component's part in the density, less a constant."""
        standard = np.linalg.inv(self.factors) @ (points - self.means)
        heights = np.log(self.shares) - np.log(self.factors.diagonal(0, 1, 2)).sum(axis=1)
        return heights[:, None] - 0.5 * np.einsum("kdp,kdp->kp", standard, standard)

    def log_density(self, points: Array) -> Array:
        """The log density, less a constant."""
        return np.logaddexp.reduce(self.log_parts(points))

    def draw(self, count: int, random: np.random.Generator) -> Array:
        """Independent points."""
        picked = random.choice(len(self.shares), count, p=self.shares)
        points = random.standard_normal((self.means.shape[1], count))
        for component, (mean, factor) in enumerate(zip(self.means, self.factors, strict=True)):
            points[:, picked == component] = mean + factor @ points[:, picked == component]
        return points


def fit_mixture(points: Array, components: int) -> Mixture:
    """A few rounds of expectation-maximisation, from slices across the points' strongest ridge."""
    centred = points - points.mean(axis=1, keepdims=True)
    centred /= centred.std(axis=1, keepdims=True) + _JITTER
    ridge = np.linalg.eigh(centred @ centred.T)[1][:, -1]
    along = (ridge * np.sign(ridge[abs(ridge).argmax()])) @ centred
    slices = along.argsort(kind="stable").argsort() * components // len(along)
    mixture = _from_memberships(points, (slices == np.arange(components)[:, None]).astype(float))
    for _ in range(_ROUNDS if components > 1 else 0):
        logs = mixture.log_parts(points)
        parts = np.exp(logs - logs.max(axis=0))
        mixture = _from_memberships(points, parts / parts.sum(axis=0))
    return mixture


def _from_memberships(points: Array, memberships: Array) -> Mixture:
    counts, identity = memberships.sum(axis=1) + _JITTER, np.eye(len(points))
    means = (memberships @ points.T / counts[:, None])[..., None]
    centred, sizes = points - means, counts[:, None, None]
    scatter = (centred * memberships[:, None]) @ centred.transpose(0, 2, 1)
    covariances = (scatter + _BORROWED * scatter.sum(axis=0) / counts.sum()) / (sizes + _BORROWED)
    covariances *= (sizes + _DOUBT * identity) / (sizes + _DOUBT)
    factors = np.linalg.cholesky(covariances + _JITTER * identity)
    return Mixture(counts / counts.sum(), means, factors)
