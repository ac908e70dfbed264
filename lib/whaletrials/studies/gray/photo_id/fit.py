"""Penalised maximum likelihood, with the SDs of the random effects estimated as in REML.

With I the information in the data and P the priors' precision, a parameter's effective degrees of
freedom are the diagonal of (I + P)⁻¹ I. A random term's variance is the fixed point of
σ² = (Σ u² + s²) / (its degrees of freedom + 1), where the u are its effects. One imagined effect of
size s keeps σ off zero.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from whaletrials.numerics.kernel import Array
from whaletrials.studies.gray.photo_id.design import Design
from whaletrials.studies.gray.photo_id.likelihood import Likelihood

_STEP = 1e-5  # Of a finite difference.
_IMAGINED_EFFECT = 0.3
_SD_TOLERANCE = 0.02  # Relative, and far inside the SDs' own uncertainty.
_GAIN_TOLERANCE = 1e-6  # Twice the gain in log-likelihood that one more Newton step would bring.
_LARGEST_SD = 3.0
_LARGEST_FIRST_SCALE = 0.3
_MOST_ROUNDS = 30
_UNDAMPED_ROUNDS = 5
_MOST_SD_UPDATES = 40  # In each round.
_FAR_WORSE = 1e10


class Fit(NamedTuple):
    """A fitted case.

    Attributes:
        point: [parameter], the best values, as logits and logs.
        covariance: [parameter, parameter], that of their errors, from the curvature there.
        sd: [parameter], the SD of its prior.
        freedom: [parameter], its effective degrees of freedom, from 0 to 1.
        log_likelihood: that of the data alone, without the priors.
        converged: whether both the parameters and the SDs settled, at a true maximum.
    """

    point: Array
    covariance: Array
    sd: Array
    freedom: Array
    log_likelihood: float
    converged: bool


def jacobian(function: Callable[[Array], Array], point: Array) -> Array:
    """[parameter, output], the derivatives of a `function` at a `point`, by forward differences."""
    here = function(point)
    steps = _STEP * np.eye(len(point))
    return np.array([function(point + step) - here for step in steps]) / _STEP


def fit(likelihood: Likelihood, start: Array | None = None) -> Fit:
    """Alternate between the best parameters for the SDs, and the best SDs for those.

    Args:
        likelihood: the case and its data.
        start: [parameter], where to begin, if not where the design suggests.
    """
    design = likelihood.design
    point = design.start() if start is None else start
    sd = design.sd
    scale = np.diag(np.minimum(sd, _LARGEST_FIRST_SCALE))
    for attempt in range(_MOST_ROUNDS):
        point = _climb(likelihood, point, sd, scale)
        value, gradient = likelihood(point)
        observed = _observed_information(likelihood, point)
        information = _without_negative_curvature(observed)
        covariance = _covariance(information, sd)

        from_mean = point - design.mean
        penalised_slope = gradient - from_mean / sd**2
        is_at_top = penalised_slope @ covariance @ penalised_slope < _GAIN_TOLERANCE
        better_sd = _best_sd(design, information, gradient + information @ from_mean, sd)
        settled = is_at_top and np.allclose(better_sd, sd, rtol=_SD_TOLERANCE, atol=0)
        if settled or attempt == _MOST_ROUNDS - 1:
            break
        # Half steps damp any see-saw between the SDs and the curvature.
        sd = better_sd if attempt < _UNDAMPED_ROUNDS else np.sqrt(sd * better_sd)
        scale = linalg.cholesky(_covariance(information, sd), lower=True)

    freedom = _freedom(covariance, sd)
    converged = bool(settled)
    try:
        covariance = _covariance(observed, sd)
    except linalg.LinAlgError:  # A saddle point.
        converged = False
    return Fit(
        point=point,
        covariance=covariance,
        sd=sd,
        freedom=freedom,
        log_likelihood=value,
        converged=converged,
    )


def _observed_information(likelihood: Likelihood, point: Array) -> Array:
    """Minus the second derivatives of the log-likelihood, made symmetric."""

    def gradient(parameters: Array) -> Array:
        _, slopes = likelihood(parameters)
        return slopes

    observed = -jacobian(gradient, point)
    return (observed + observed.T) / 2


def _without_negative_curvature(information: Array) -> Array:
    """A direction of negative curvature tells nothing, and must not count as negative freedom."""
    curvatures, directions = linalg.eigh(information)
    return (directions * curvatures.clip(0)) @ directions.T


def _covariance(information: Array, sd: Array) -> Array:
    """(I + P)⁻¹"""
    cholesky, _ = linalg.cho_factor(information + np.diag(sd**-2), check_finite=False)
    inverse, _ = linalg.lapack.dpotri(cholesky)  # It fills only the upper triangle.
    upper = np.triu(inverse)
    return upper + np.triu(upper, 1).T


def _freedom(covariance: Array, sd: Array) -> Array:
    """The diagonal of (I + P)⁻¹ I."""
    return 1 - np.diag(covariance) / sd**2


def _climb(likelihood: Likelihood, start: Array, sd: Array, scale: Array) -> Array:
    """The penalised maximum, sought in coordinates that `scale` makes nearly independent."""

    def objective(move: Array) -> tuple[float, Array]:
        point = start + scale @ move
        with np.errstate(all="ignore"):
            value, gradient = likelihood(point)
        if not np.isfinite(value + gradient.sum()):  # A wild step, which the search will shorten.
            return _FAR_WORSE, 0 * move
        standardised = (point - likelihood.design.mean) / sd
        penalty = standardised @ standardised / 2
        return penalty - value, (standardised / sd - gradient) @ scale

    options = {"ftol": 0, "gtol": 1e-5, "maxcor": 30, "maxfun": 1000}
    found = optimize.minimize(objective, 0 * start, jac=True, method="L-BFGS-B", options=options)
    return start + scale @ found.x


def _best_sd(design: Design, information: Array, score: Array, sd: Array) -> Array:
    """The fixed point for a quadratic log-likelihood, whose slope at the priors' mean is `score`."""
    random_terms = [term.places for term in design.terms.values() if term.random]
    if not random_terms:
        return sd
    largest = np.minimum(2 * sd, _LARGEST_SD)  # The quadratic cannot be trusted far.
    for _ in range(_MOST_SD_UPDATES):
        covariance = _covariance(information, sd)
        effects = covariance @ score
        freedom = _freedom(covariance, sd)
        before = sd
        sd = before.copy()
        for places in random_terms:
            squares = effects[places] @ effects[places] + _IMAGINED_EFFECT**2
            variance = squares / (freedom[places].sum() + 1)
            sd[places] = np.sqrt(variance).clip(0, largest[places])
        if np.allclose(sd, before, rtol=_SD_TOLERANCE / 10, atol=0):
            break
    return sd
