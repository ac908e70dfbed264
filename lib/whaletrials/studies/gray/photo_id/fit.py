"""Penalised maximum likelihood, with the SDs of the random effects estimated as in REML.

With I the information in the data and P the priors' precision, a parameter's effective degrees of
freedom are the diagonal of (I + P)⁻¹ I. A random term's variance is the fixed point of
σ² = (Σ u² + s²) / (its degrees of freedom + 1): one imagined effect of size s keeps σ off zero.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from whaletrials.numerics.kernel import Array
from whaletrials.studies.gray.photo_id.design import Design
from whaletrials.studies.gray.photo_id.likelihood import Likelihood

_STEP = 1e-5
_IMAGINED_EFFECT = 0.3
_SD_TOLERANCE = 0.02  # Relative, and far inside the SDs' own uncertainty.
_LARGEST_SD = 3.0
_MOST_ROUNDS = 30
_FAR_WORSE = 1e10


class Fit(NamedTuple):
    """A fitted case."""

    point: Array
    covariance: Array
    sd: Array  # Of each parameter's prior.
    freedom: Array  # Each parameter's effective degrees of freedom, from 0 to 1.
    log_likelihood: float
    converged: bool


def jacobian(function: Callable[[Array], Array], point: Array) -> Array:
    """[parameter, output], by forward differences."""
    here = function(point)
    return np.array([function(point + step) - here for step in _STEP * np.eye(len(point))]) / _STEP


def fit(likelihood: Likelihood, start: Array | None = None) -> Fit:
    """Alternate between the best parameters for the SDs, and the best SDs for those."""
    design = likelihood.design
    point, sd = design.start() if start is None else start, design.sd
    scale = np.diag(np.minimum(sd, 0.3))
    for attempt in range(_MOST_ROUNDS):
        point = _climb(likelihood, point, sd, scale)
        value, gradient = likelihood(point)
        observed = -jacobian(lambda x: likelihood(x)[1], point)
        observed = (observed + observed.T) / 2
        # A direction of negative curvature tells nothing, and must not count as negative freedom.
        values, vectors = linalg.eigh(observed)
        information = (vectors * values.clip(0)) @ vectors.T
        covariance = _inverse(information, sd)
        slope = gradient - (point - design.mean) / sd**2
        better = _best_sd(design, information, gradient + information @ (point - design.mean), sd)
        settled = slope @ covariance @ slope < 1e-6 and np.allclose(better, sd, _SD_TOLERANCE, 0)
        if settled or attempt == _MOST_ROUNDS - 1:
            break
        # Half steps damp any see-saw between the SDs and the curvature.
        sd = better if attempt < 5 else np.sqrt(sd * better)
        scale = linalg.cholesky(_inverse(information, sd), lower=True)
    freedom = 1 - np.diag(covariance) / sd**2
    try:
        return Fit(point, _inverse(observed, sd), sd, freedom, value, bool(settled))
    except linalg.LinAlgError:  # A saddle point.
        return Fit(point, covariance, sd, freedom, value, False)


def _inverse(information: Array, sd: Array) -> Array:
    factor = linalg.cho_factor(information + np.diag(sd**-2), check_finite=False)
    upper = np.triu(linalg.lapack.dpotri(factor[0])[0])
    return upper + np.triu(upper, 1).T


def _climb(likelihood: Likelihood, start: Array, sd: Array, scale: Array) -> Array:
    """The penalised maximum, sought in coordinates that `scale` makes nearly independent."""

    def objective(move: Array) -> tuple[float, Array]:
        point = start + scale @ move
        with np.errstate(all="ignore"):
            value, gradient = likelihood(point)
        if not np.isfinite(value + gradient.sum()):  # A wild step, which the search will shorten.
            return _FAR_WORSE, 0 * move
        standard = (point - likelihood.design.mean) / sd
        return standard @ standard / 2 - value, (standard / sd - gradient) @ scale

    options = {"ftol": 0, "gtol": 1e-5, "maxcor": 30, "maxfun": 1000}
    found = optimize.minimize(objective, 0 * start, jac=True, method="L-BFGS-B", options=options)
    return start + scale @ found.x


def _best_sd(design: Design, information: Array, score: Array, sd: Array) -> Array:
    """The fixed point for a quadratic log-likelihood, whose slope at the priors' mean is `score`."""
    random = [term.places for term in design.terms.values() if term.random]
    most = np.minimum(2 * sd, _LARGEST_SD)  # The quadratic cannot be trusted far.
    for _ in range(40 if random else 0):
        covariance, before, sd = _inverse(information, sd), sd, sd.copy()
        effects, freedom = covariance @ score, 1 - np.diag(covariance) / sd**2
        for places in random:
            squares = effects[places] @ effects[places] + _IMAGINED_EFFECT**2
            sd[places] = np.sqrt(squares / (freedom[places].sum() + 1)).clip(0, most[places])
        if np.allclose(sd, before, _SD_TOLERANCE / 10, 0):
            break
    return sd
