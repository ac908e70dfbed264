"""Rules of a line or two."""

import numpy as np

from whaletrials.errors import check_number
from whaletrials.numerics.kernel import Array
from whaletrials.rules.rule import Observed, vectorised

NORMAL_80, _NORMAL_95 = 0.842, 1.645


def lower_bound(observed: Observed, deviations: float, skip_zeros: bool = False) -> Array:
    """N exp(-deviations × √ln(1 + CV²)) for the latest estimate N, or 0 if there is none."""
    if not len(observed.survey_years):
        return np.zeros(observed.catches.shape[:-1])
    bounds = observed.estimates * np.exp(-deviations * np.sqrt(np.log1p(observed.cvs**2)))
    bounds = np.where(observed.estimates > 0, bounds, 0.0)[..., ::-1]
    latest = np.argmax((bounds > 0) | (not skip_zeros), axis=-1)
    return np.take_along_axis(bounds, latest[..., None], axis=-1)[..., 0]


@vectorised
def constant_catch(observed: Observed, *, catch: float = 1.0) -> Array:
    """The same catch every year."""
    return np.full(observed.catches.shape[:-1], check_number("catch", catch, 0))[()]


@vectorised
def pbr(
    observed: Observed, *, max_growth_rate: float = 0.04, recovery_factor: float = 0.5
) -> Array:
    """Potential Biological Removal: Nmin × Rmax/2 × Fr, with Nmin the 20th percentile."""
    rate = check_number("max_growth_rate", max_growth_rate, 0, 1) / 2
    return (
        lower_bound(observed, NORMAL_80)
        * rate
        * check_number("recovery_factor", recovery_factor, 0)
    )


@vectorised
def interim_stand_in(observed: Observed, *, rate: float = 0.02, need: float = np.inf) -> Array:
    """A stand-in for Greenland's interim rule: 2% of the latest estimate's 5th percentile.

    IWC (2013), Annex E, item 6, gives only the percentile. The rate is inferred from its advice of
    178 minke whales on an estimate of 17,307.
    """
    return np.minimum(check_number("rate", rate, 0, 1) * lower_bound(observed, _NORMAL_95), need)


@vectorised
def bycatch_limit(observed: Observed, *, rate: float = 0.02, most: float = 7) -> Array:
    """Whole whales of a PBR on the latest positive estimate: the Makah plan's bycatch limit."""
    return np.floor(np.minimum(most, rate * lower_bound(observed, NORMAL_80, skip_zeros=True)))
