"""A mixture of normal distributions fitted to particles, for the sampler to propose from.

Points are [coordinate, particle].
"""

from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array

_ROUNDS = 14
_JITTER = 1e-12
_BORROWED = 3  # Points' worth of the pooled covariance in each component, so that none collapses.
_DOUBT = 15  # Points' worth of belief that a component has no correlations.


class Proposal(NamedTuple):
    """A mixture of normal distributions. Its components are along the first axis."""

    shares: Array
    means: Array  # [component, coordinate, 1]
    factors: Array  # Cholesky factors of the covariances.

    def log_parts(self, points: Array) -> Array:
        """The log of each component's part in the density at some `points`, less a constant."""
        standardised = np.linalg.inv(self.factors) @ (points - self.means)
        log_widths = np.log(self.factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
        log_heights = np.log(self.shares) - log_widths
        return log_heights[:, None] - 0.5 * np.einsum("kdp,kdp->kp", standardised, standardised)

    def log_density(self, points: Array) -> Array:
        """The log density at some `points`, less a constant."""
        return np.logaddexp.reduce(self.log_parts(points))

    def draw(self, count: int, random: np.random.Generator) -> Array:
        """`count` independent points, from a `random` stream."""
        components = random.choice(len(self.shares), count, p=self.shares)
        points = random.standard_normal((self.means.shape[1], count))
        for component, (mean, factor) in enumerate(zip(self.means, self.factors, strict=True)):
            belongs = components == component
            points[:, belongs] = mean + factor @ points[:, belongs]
        return points


def fit_mixture(points: Array, components: int) -> Proposal:
    """A mixture of so many `components` for some `points`, by a few rounds of expectation-maximisation."""
    mixture = _from_memberships(points, _slices(points, components))
    if components == 1:
        return mixture
    for _ in range(_ROUNDS):
        log_parts = mixture.log_parts(points)
        parts = np.exp(log_parts - log_parts.max(axis=0))
        mixture = _from_memberships(points, parts / parts.sum(axis=0))
    return mixture


def _slices(points: Array, components: int) -> Array:
    """First memberships[component, particle]: equal slices across the points' strongest ridge."""
    standardised = points - points.mean(axis=1, keepdims=True)
    standardised /= standardised.std(axis=1, keepdims=True) + _JITTER
    _, directions = np.linalg.eigh(standardised @ standardised.T)
    ridge = directions[:, -1]
    ridge = ridge * np.sign(ridge[abs(ridge).argmax()])  # Its sign must not depend on the machine.
    ranks = (ridge @ standardised).argsort(kind="stable").argsort()
    slices = ranks * components // len(ranks)
    return (slices == np.arange(components)[:, None]).astype(float)


def _from_memberships(points: Array, memberships: Array) -> Proposal:
    counts = memberships.sum(axis=1) + _JITTER
    means = (memberships @ points.T / counts[:, None])[..., None]
    centred = points - means
    scatter = (centred * memberships[:, None]) @ centred.transpose(0, 2, 1)

    sizes = counts[:, None, None]
    identity = np.eye(len(points))
    covariances = (scatter + _BORROWED * scatter.sum(axis=0) / counts.sum()) / (sizes + _BORROWED)
    covariances *= (sizes + _DOUBT * identity) / (sizes + _DOUBT)
    return Proposal(
        shares=counts / counts.sum(),
        means=means,
        factors=np.linalg.cholesky(covariances + _JITTER * identity),
    )
