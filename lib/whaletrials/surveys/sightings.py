"""The IWC's standard model of a sighting survey (IWC 2016, Annex D, Appendix 3, F.1 to F.7).

    estimate = Z W,    Z = bias × β² P* Y,    W ~ Poisson(P/(β² P*)),    ln Y ~ N(0, ln(1 + α²))

P is the true number and P* the pristine one, so the true CV² is about α² + β² P*/P. There is no
correction for the bias of the lognormal. The reported CV is itself random:

    reported CV² = ln(1 + a + b/(β² W)) χ²/n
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

    normal: Array  # For Y.
    uniform: Array  # For W.
    chi_square: Array  # χ²/n, for the reported CV.


@dataclass(frozen=True)
class Sightings:
    """A survey's errors. Each field but the last two may differ by replicate."""

    pristine: Array | float  # P*
    lognormal_variance: Array | float  # α²
    poisson_variance: Array | float  # β²
    reported_constant: Array | float  # a
    reported_poisson: Array | float  # b
    degrees_of_freedom: int  # n
    reported_from_estimate: bool = False  # Whether the reported CV has W Y in place of W.

    @classmethod
    def with_extra_variance(
        cls, pristine: Array | float, theta2: Array | float, eta: Array | float, freedom: int = 19
    ) -> "Sightings":
        """A survey with more error than it reports (IWC 2013, Annex E, Appendix 2, B1.6 and B1.8).

        Args:
            pristine: P*, in whales.
            theta2: θ² in the sampling variance θ²(0.02 + 0.012 P*/P), which is reported.
            eta: η in the further variance η(0.1 + 0.013 P*/P), which is not.
            freedom: n.
        """
        sampling_constant = 0.02 * theta2
        sampling_poisson = 0.012 * theta2
        return cls(
            pristine=pristine,
            lognormal_variance=sampling_constant + 0.1 * eta,
            poisson_variance=sampling_poisson + 0.013 * eta,
            reported_constant=sampling_constant,
            reported_poisson=sampling_poisson,
            degrees_of_freedom=freedom,
        )

    @classmethod
    def like_past(
        cls,
        pristine: Array,
        past_size: Array,
        past_cvs: Array,
        freedom: int = 10,
        effort: float = 1,
    ) -> "Sightings":
        """A survey that is as precise as past ones were.

        τ² = mean(CV²)/(0.12 + 0.025 P*/size), α² = 0.12 τ² and β² = 0.025 τ² (F.4).

        Args:
            pristine: P*, in whales.
            past_size: the mean number of whales when those surveys were made.
            past_cvs: their CVs.
            freedom: n, at their effort.
            effort: as a multiple of theirs.
        """
        tau2 = np.mean(np.square(past_cvs)) / (0.12 + 0.025 * pristine / past_size) / effort
        lognormal_variance = 0.12 * tau2
        poisson_variance = 0.025 * tau2
        return cls(
            pristine=pristine,
            lognormal_variance=lognormal_variance,
            poisson_variance=poisson_variance,
            reported_constant=lognormal_variance,
            reported_poisson=poisson_variance,
            degrees_of_freedom=round(freedom * effort),
            reported_from_estimate=True,
        )

    def noise(self, seed: int, process: str, replicates: Iterable[int], times: Array) -> Noise:
        """The draws for a run of surveys.

        Args:
            seed: that of the run.
            process: the name of their random stream.
            replicates: the numbers of the replicates.
            times: of the surveys, in years from the start of management.
        """
        # Every year gets its draws, so that a survey's do not depend on which other years have one.
        rows = np.asarray(times) + EARLIEST_SURVEY
        years = rows.max(initial=0) + 1

        def draw(random: np.random.Generator) -> Array:
            return random.standard_normal((years, 2 + self.degrees_of_freedom))[rows]

        normals = draws(seed, process, replicates, draw)
        return Noise(
            normal=normals[:, 0],
            uniform=ndtr(normals[:, 1]),
            chi_square=np.mean(normals[:, 2:] ** 2, axis=1),
        )

    def observe(self, true: Array, noise: Noise, survey: int) -> Array:
        """[3, replicate]: the estimates, their reported CVs (nan for a zero), and Z.

        Args:
            true: P by replicate, in whales.
            noise: the draws for the whole run of surveys.
            survey: the place of this one among them.
        """
        error = np.exp(noise.normal[survey] * np.sqrt(np.log1p(self.lognormal_variance)))
        whales_per_sighting = self.poisson_variance * self.pristine
        sightings = _poisson(
            np.ascontiguousarray(true / whales_per_sighting),
            np.ascontiguousarray(noise.uniform[survey]),
        )
        multiplier = whales_per_sighting * error

        sample_size = np.where(sightings > 0, sightings, np.nan)
        if self.reported_from_estimate:
            sample_size = sample_size * error
        poisson_part = self.reported_poisson / (self.poisson_variance * sample_size)
        cv = np.sqrt(np.log1p(self.reported_constant + poisson_part) * noise.chi_square[survey])
        return np.stack([multiplier * sightings, cv, multiplier])


@kernel
def _poisson(means: Array, uniform: Array) -> Array:
    """By inversion, so that a slightly larger stock never gives fewer sightings."""
    counts = means.copy()
    for i in range(len(means)):
        if means[i] < _MANY_SIGHTINGS:
            count = 0
            chance = math.exp(-means[i])
            chance_so_far = chance
            while chance_so_far < uniform[i] and count < 10 * _MANY_SIGHTINGS:
                count += 1
                chance *= means[i] / count
                chance_so_far += chance
            counts[i] = count
    return counts
