"""The terms of the objective (F.4 to F.6), and the resampling of their targets (section F, a-b).

A term is a negative log-likelihood, less its value at a perfect fit. With x the target, m what the model
expects and σ the `sd`, the terms of each kind of observation are:

    estimate                              (ln(m / x))² / 2σ²
    minimum                               the same, but only while m is below x
    maximum, ceiling                      the same, but only while m is above x
    zero                                  (m - x + x ln(x / m)) / α, an overdispersed Poisson
    count                                 x ln(x / n m) + n m - x, for a share m of a sample of n
    proportion, share, bycatch, overdraw  (m - x)² / 2σ²
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr, ndtri, xlogy

from whaletrials.numerics.kernel import Array

BYCATCH_SD = 10**0.5  # Whales (F.6).
_STEEPNESS = 30.0  # Δ, per whale: how sharply the term of a minimum or maximum switches on.

# The kinds whose terms are lognormal, each with the side of its target on which a fit is penalised.
_BELOW, _BOTH_SIDES, _ABOVE = -1, 0, 1
_PENALISED_SIDE = {
    "estimate": _BOTH_SIDES,
    "minimum": _BELOW,
    "maximum": _ABOVE,
    "ceiling": _ABOVE,
}


class Terms(NamedTuple):
    """The part of the objective that each observation gives. Each array is [row].

    Attributes:
        values: the terms.
        slopes: the derivative of each in the expected value.
        information: Fisher's information on the expected value, which stands in for the curvature.
    """

    values: Array
    slopes: Array
    information: Array


class _Families(NamedTuple):
    """The rows whose terms have each form."""

    lognormal: Array
    poisson: Array
    multinomial: Array
    normal: Array


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The fixed facts of each observation. Its target may be real, resampled or synthetic.

    Attributes:
        kind: [row], such as "estimate" or "count".
        sd: [row], a CV, a standard error or, for a zero survey, the overdispersion α.
        sample: [row], a number that the counts of one sample share, as do a minimum and its maximum.
        coverage: [row], the share of its area that a survey covered, or nan.
    """

    kind: Array
    sd: Array
    sample: Array
    coverage: Array

    def rows(self, *kinds: str) -> Array:
        """The places of the observations of these `kinds`."""
        return np.flatnonzero(np.isin(self.kind, kinds))

    @cached_property
    def _families(self) -> _Families:
        return _Families(
            lognormal=self.rows(*_PENALISED_SIDE),
            poisson=self.rows("zero"),
            multinomial=self.rows("count"),
            normal=self.rows("proportion", "share", "bycatch", "overdraw"),
        )

    @cached_property
    def _penalised_sides(self) -> Array:
        return np.array([_PENALISED_SIDE[kind] for kind in self.kind[self._families.lognormal]])

    @cached_property
    def constant(self) -> float:
        """The Σ ln σ that F.4b and F.4c add whatever the fit."""
        return float(np.log(self.sd[self.rows("minimum", "maximum")]).sum())

    def sample_sizes(self, targets: Array) -> Array:
        """For each count, the whales in its whole sample, given the targets[row]."""
        rows = self._families.multinomial
        samples = self.sample[rows]
        sizes = np.bincount(samples, weights=targets[rows])
        return sizes[samples]

    def terms(self, expected: Array, targets: Array) -> Terms:
        """Each observation's term, with its slope and information.

        Args:
            expected: [row], what the model expects. A count is expected as a share of its sample.
            targets: [row], what was seen.
        """
        positive = np.maximum(expected, 1e-12)
        terms = np.empty((len(Terms._fields), len(targets)))

        rows = self._families.lognormal
        terms[:, rows] = _lognormal(
            positive[rows], targets[rows], sd=self.sd[rows], sides=self._penalised_sides
        )

        rows = self._families.poisson
        terms[:, rows] = _poisson(positive[rows], targets[rows], overdispersion=self.sd[rows])

        rows = self._families.multinomial
        terms[:, rows] = _multinomial(positive[rows], targets[rows], self.sample_sizes(targets))

        rows = self._families.normal
        terms[:, rows] = _normal(expected[rows], targets[rows], sd=self.sd[rows])
        return Terms(*terms)

    def resample(
        self,
        targets: Array,
        expected: Array,
        random: np.random.Generator,
        *,
        mean_unbiased: bool = True,
    ) -> Array:
        """A new set of targets, drawn at random. Bycatch and the penalties are left alone.

        Args:
            targets: [row], the values that the new ones are drawn about.
            expected: [row], what the model expects. Sightings on zero surveys are drawn about this.
            random: the stream to draw from.
            mean_unbiased: whether estimates keep their mean, as in F.1. Otherwise they keep their
                median, as F.4a assumes.
        """
        drawn = targets.copy()

        rows = self.rows("estimate", "minimum", "maximum")
        drawn[rows] *= self._survey_errors(rows, random, mean_unbiased)

        rows = self.rows("proportion")
        drawn[rows] = _normal_within_0_and_1(targets[rows], self.sd[rows], random)

        counts = self.rows("count")
        for sample in np.unique(self.sample[counts]):
            rows = counts[self.sample[counts] == sample]
            size = targets[rows].sum()
            drawn[rows] = random.multinomial(round(size), targets[rows] / size)

        rows = self.rows("zero")
        drawn[rows] = _overdispersed_counts(expected[rows], self.sd[rows], random)
        return drawn

    def _survey_errors(
        self, rows: Array, random: np.random.Generator, mean_unbiased: bool
    ) -> Array:
        """Lognormal factors on the surveys in these rows (F.1). A maximum moves with its minimum."""
        _, survey = np.unique(self.sample[rows], return_inverse=True)
        noise = random.standard_normal(len(rows))[survey]
        sd = self.sd[rows]
        log_errors = sd * noise
        if mean_unbiased:
            log_errors -= sd**2 / 2
        return np.exp(log_errors)


def _lognormal(mean: Array, seen: Array, sd: Array, sides: Array) -> Terms:
    """F.4a to F.4c."""
    # The switch is a fraction of a whale wide and sits where z is 0, so its slope is negligible.
    switch = expit(_STEEPNESS * sides * (mean - seen))
    weight = np.where(sides == _BOTH_SIDES, 1.0, switch)
    z = np.log(mean / seen) / sd
    return Terms(
        values=weight * z**2 / 2,
        slopes=weight * z / (sd * mean),
        information=weight / (sd * mean) ** 2,
    )


def _poisson(mean: Array, seen: Array, overdispersion: Array) -> Terms:
    """F.4d, for the sightings on a survey that had none. A replicate may have some."""
    return Terms(
        values=(mean - seen + xlogy(seen, seen / mean)) / overdispersion,
        slopes=(1 - seen / mean) / overdispersion,
        information=1 / mean / overdispersion,
    )


def _multinomial(share: Array, seen: Array, sample_size: Array) -> Terms:
    """F.5a."""
    mean = sample_size * share
    return Terms(
        # Expected less seen adds to 0 over a sample, and keeps each term positive.
        values=xlogy(seen, seen / mean) + mean - seen,
        slopes=sample_size - seen / share,
        information=sample_size / share,
    )


def _normal(mean: Array, seen: Array, sd: Array) -> Terms:
    """F.5b and F.6."""
    z = (mean - seen) / sd
    return Terms(values=z**2 / 2, slopes=z / sd, information=1 / sd**2)


def _normal_within_0_and_1(mean: Array, sd: Array, random: np.random.Generator) -> Array:
    """Draws from normal distributions that are cut off at 0 and at 1."""
    chance_below_0 = ndtr(-mean / sd)
    chance_below_1 = ndtr((1 - mean) / sd)
    quantiles = random.uniform(chance_below_0, chance_below_1)
    return mean + sd * ndtri(quantiles)


def _overdispersed_counts(mean: Array, overdispersion: Array, random: np.random.Generator) -> Array:
    """Draws from a gamma mixture of Poissons, whose variance is the overdispersion times its mean."""
    extra = np.maximum(overdispersion - 1, 1e-9)
    return random.poisson(random.gamma(shape=mean / extra, scale=extra))
