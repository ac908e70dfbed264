"""Rules of a line or two. Each returns a limit in whales a year."""

import numpy as np

from whaletrials.errors import check_number
from whaletrials.numerics.kernel import Array
from whaletrials.rules.rule import Observed, vectorised

# The 80th and 95th percentiles of the standard normal distribution.
NORMAL_80 = 0.842
_NORMAL_95 = 1.645


def lower_bound(observed: Observed, deviations: float, skip_zeros: bool = False) -> Array:
    """N exp(-deviations × √ln(1 + CV²)) for the latest estimate N, or 0 if there is none.

    Args:
        observed: one replicate, or a batch.
        deviations: how many standard deviations of its logarithm the bound lies below the estimate.
        skip_zeros: whether to take the latest estimate that is above zero.
    """
    if not len(observed.survey_years):
        return np.zeros(observed.catches.shape[:-1])
    log_sd = np.sqrt(np.log1p(observed.cvs**2))
    bounds = observed.estimates * np.exp(-deviations * log_sd)
    bounds = np.where(observed.estimates > 0, bounds, 0.0)
    if not skip_zeros:
        return bounds[..., -1]
    newest_first = bounds[..., ::-1]
    latest = np.argmax(newest_first > 0, axis=-1, keepdims=True)
    return np.take_along_axis(newest_first, latest, axis=-1)[..., 0]


@vectorised
def constant_catch(observed: Observed, *, catch: float = 1.0) -> Array:
    """The same catch every year.

    Args:
        observed: it is not looked at.
        catch: in whales a year.
    """
    limits = np.full(observed.catches.shape[:-1], check_number("catch", catch, 0))
    return limits[()]  # For one replicate, this is a plain number.


@vectorised
def pbr(
    observed: Observed, *, max_growth_rate: float = 0.04, recovery_factor: float = 0.5
) -> Array:
    """Potential Biological Removal: Nmin × Rmax/2 × Fr (Wade 1998).

    Args:
        observed: Nmin is the 20th percentile of its latest estimate.
        max_growth_rate: Rmax, per year.
        recovery_factor: Fr, from 0.1 to 1.
    """
    rate = check_number("max_growth_rate", max_growth_rate, 0, 1) / 2
    factor = check_number("recovery_factor", recovery_factor, 0)
    return lower_bound(observed, NORMAL_80) * rate * factor


@vectorised
def interim_stand_in(observed: Observed, *, rate: float = 0.02, need: float = np.inf) -> Array:
    """A stand-in for Greenland's interim rule: 2% of the latest estimate's 5th percentile.

    IWC (2013), Annex E, item 6, gives only the percentile. The rate is inferred from its advice of
    178 minke whales on an estimate of 17,307.

    Args:
        observed: only its latest estimate is used.
        rate: the share of that percentile that may be taken each year.
        need: the most that may be taken, in whales a year.
    """
    share = check_number("rate", rate, 0, 1)
    return np.minimum(share * lower_bound(observed, _NORMAL_95), need)


@vectorised
def bycatch_limit(observed: Observed, *, rate: float = 0.02, most: float = 7) -> Array:
    """Whole whales of a PBR on the latest positive estimate: the Makah plan's bycatch limit.

    Args:
        observed: the estimates of the PCFG.
        rate: Rmax/2 × Fr, per year.
        most: the highest limit, in whales a year.
    """
    minimum_abundance = lower_bound(observed, NORMAL_80, skip_zeros=True)
    return np.floor(np.minimum(most, rate * minimum_abundance))
