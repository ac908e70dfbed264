"""The terms of the objective (F.4 to F.6), and the resampling of their targets (section F, a-b)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, ndtr, ndtri, xlogy

from whaletrials.numerics.kernel import Array

KINDS = ("estimate", "minimum", "maximum", "ceiling", "zero", "count", "proportion", "share",
         "bycatch", "overdraw")  # fmt: skip
BYCATCH_SD = 10**0.5
_STEEPNESS = 30.0  # Δ, per whale.
_SIDES = {"estimate": 0, "minimum": -1, "maximum": 1, "ceiling": 1}


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The fixed facts of each observation. Its target may be real, resampled or synthetic."""

    kind: Array
    sd: Array  # A CV, a standard error or, for a zero survey, the overdispersion α.
    sample: Array  # Shared by the counts of one sample, and by a minimum and its maximum.
    coverage: Array

    def rows(self, *kinds: str) -> Array:
        """The places of the observations of these kinds."""
        return np.flatnonzero(np.isin(self.kind, kinds))

    @cached_property
    def _families(self) -> tuple[Array, ...]:
        logged = self.rows(*_SIDES)
        sides = np.array([_SIDES[kind] for kind in self.kind[logged]])
        normal = self.rows("proportion", "share", "bycatch", "overdraw")
        return logged, sides, self.rows("zero"), self.rows("count"), normal

    @cached_property
    def constant(self) -> float:
        """The Σ ln σ that F.4b and F.4c add whatever the fit."""
        return float(np.log(self.sd[self.rows("minimum", "maximum")]).sum())

    def sample_sizes(self, targets: Array) -> Array:
        """For each count, the size of its sample."""
        rows = self._families[3]
        return np.bincount(self.sample[rows], targets[rows])[self.sample[rows]]

    def terms(self, expected: Array, targets: Array) -> Array:
        """Each term, its slope in `expected` and its information, as three rows.

        A term is a negative log-likelihood, less its value at a perfect fit.
        """
        logged, sides, zeros, counts, normal = self._families
        out, positive = np.empty((3, len(targets))), np.maximum(expected, 1e-12)

        mean, seen, sd = positive[logged], targets[logged], self.sd[logged]
        # The switch is a fraction of a whale wide and sits where z is 0, so its slope is negligible.
        on = np.where(sides, expit(_STEEPNESS * sides * (mean - seen)), 1.0)
        z = np.log(mean / seen) / sd
        out[:, logged] = on * z**2 / 2, on * z / (sd * mean), on / (sd * mean) ** 2

        mean, seen = positive[zeros], targets[zeros]
        out[:, zeros] = mean - seen + xlogy(seen, seen / mean), 1 - seen / mean, 1 / mean
        out[:, zeros] /= self.sd[zeros]

        share, seen, size = positive[counts], targets[counts], self.sample_sizes(targets)
        # Expected less seen adds to 0 over a sample, and keeps each term positive.
        misfit = xlogy(seen, seen / (size * share)) + size * share - seen
        out[:, counts] = misfit, size - seen / share, size / share

        sd = self.sd[normal]
        z = (expected[normal] - targets[normal]) / sd
        out[:, normal] = z**2 / 2, z / sd, 1 / sd**2
        return out

    def resample(
        self,
        targets: Array,
        expected: Array,
        random: np.random.Generator,
        *,
        mean_unbiased: bool = True,
    ) -> Array:
        """Targets drawn about `targets`; sightings on zero surveys are drawn about `expected`.

        Estimates follow F.1, which keeps their mean. Otherwise they keep their median, as F.4a
        assumes. A maximum moves with its minimum. Bycatch and the penalties are left alone.
        """
        drawn = targets.copy()
        rows = self.rows("estimate", "minimum", "maximum")
        _, survey = np.unique(self.sample[rows], return_inverse=True)
        sd, noise = self.sd[rows], random.standard_normal(len(rows))[survey]
        drawn[rows] *= np.exp(sd * noise - mean_unbiased * sd**2 / 2)

        rows = self.rows("proportion")
        mean, sd = targets[rows], self.sd[rows]
        drawn[rows] = mean + sd * ndtri(random.uniform(ndtr(-mean / sd), ndtr((1 - mean) / sd)))

        rows = self.rows("count")
        for sample in np.unique(self.sample[rows]):
            own = rows[self.sample[rows] == sample]
            drawn[own] = random.multinomial(
                round(targets[own].sum()), targets[own] / targets[own].sum()
            )

        # A gamma mixture of Poissons, whose variance is α times its mean.
        rows = self.rows("zero")
        extra = np.maximum(self.sd[rows] - 1, 1e-9)
        drawn[rows] = random.poisson(random.gamma(expected[rows] / extra, extra))
        return drawn
