"""The IWC's standard model of a sighting survey (IWC 2016, Annex D, Appendix 3, F.1 to F.7).

    estimate = Z W,    Z = bias × β² P* Y,    W ~ Poisson(P/(β² P*)),    ln Y ~ N(0, ln(1 + α²))

P is the true number and P* the pristine one, so the true CV² is about α² + β² P*/P. There is no
correction for the bias of the lognormal. The reported CV is itself random.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from whaletrials.numerics.kernel import Array, kernel
from whaletrials.running.streams import draws

EARLIEST_SURVEY = 30  # Years before management that a survey can be simulated.
_MANY_SIGHTINGS = 70  # From here on the IWC's programs take W to be its mean.


class Noise(NamedTuple):
    """The random part of a run of surveys, each [survey, replicate]."""

    normal: Array
    uniform: Array
    chi_square: Array  # Divided by its degrees of freedom.


@dataclass(frozen=True)
class Sightings:
    """A survey's errors. Each field but the last two may differ by replicate."""

    pristine: Array | float  # P*
    lognormal_variance: Array | float  # α²
    poisson_variance: Array | float  # β²
    reported_constant: Array | float  # The reported CV² is ln(1 + constant + poisson/(β² W)) χ²/n,
    reported_poisson: Array | float
    degrees_of_freedom: int
    reported_from_estimate: bool = False  # or has W Y in place of W.

    @classmethod
    def with_extra_variance(
        cls, pristine: Array | float, theta2: Array | float, eta: Array | float, freedom: int = 19
    ) -> "Sightings":
        """Sampling error θ²(0.02 + 0.012 P*/P), which is reported, and η(0.1 + 0.013 P*/P), which
        is not (IWC 2013, Annex E, Appendix 2, B1.6 and B1.8)."""
        sampling = 0.02 * theta2, 0.012 * theta2
        return cls(pristine, sampling[0] + 0.1 * eta, sampling[1] + 0.013 * eta, *sampling, freedom)

    @classmethod
    def like_past(
        cls,
        pristine: Array,
        past_size: Array,
        past_cvs: Array,
        freedom: int = 10,
        effort: float = 1,
    ) -> "Sightings":
        """As precise as past surveys were at a mean size of `past_size`, given `effort` times theirs.

        τ² = mean(CV²)/(0.12 + 0.025 P*/size), α² = 0.12 τ² and β² = 0.025 τ² (F.4).
        """
        tau2 = np.mean(np.square(past_cvs)) / (0.12 + 0.025 * pristine / past_size) / effort
        variances = 0.12 * tau2, 0.025 * tau2
        return cls(pristine, *variances, *variances, round(freedom * effort), True)

    def noise(self, seed: int, process: str, replicates: Iterable[int], times: Array) -> Noise:
        """Draws for surveys at these times, in years from the start of management."""
        places = np.asarray(times) + EARLIEST_SURVEY
        shape = places.max(initial=0) + 1, 2 + self.degrees_of_freedom
        normal = draws(
            seed, process, replicates, lambda random: random.standard_normal(shape)[places]
        )
        return Noise(normal[:, 0], ndtr(normal[:, 1]), np.mean(normal[:, 2:] ** 2, axis=1))

    def observe(self, true: Array, noise: Noise, survey: int) -> Array:
        """[3, replicate]: the estimates, their reported CVs (nan for a zero), and Z."""
        error = np.exp(noise.normal[survey] * np.sqrt(np.log1p(self.lognormal_variance)))
        unit = self.poisson_variance * self.pristine
        seen = _poisson(
            np.ascontiguousarray(true / unit), np.ascontiguousarray(noise.uniform[survey])
        )
        size = np.where(seen > 0, seen, np.nan) * (error if self.reported_from_estimate else 1.0)
        variance = self.reported_constant + self.reported_poisson / (self.poisson_variance * size)
        cv = np.sqrt(np.log1p(variance) * noise.chi_square[survey])
        return np.stack([unit * error * seen, cv, unit * error])


@kernel
def _poisson(means: Array, uniform: Array) -> Array:
    """By inversion, so that a slightly larger stock never gives fewer sightings."""
    counts = means.copy()
    for i in range(len(means)):
        if means[i] < _MANY_SIGHTINGS:
            count, chance = 0, math.exp(-means[i])
            total = chance
            while total < uniform[i] and count < 10 * _MANY_SIGHTINGS:
                count += 1
                chance *= means[i] / count
                total += chance
            counts[i] = count
    return counts
