"""A season of a hunt that is limited strike by strike, as the Makah hunt is.

See IWC (2013), Annex E, Appendix 2, section D, and 50 CFR 216.114 and 216.115.
"""

from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array, kernel

# The rows of a season's limits, and what `ENDED_BY` then says. The caps are what is left of them.
LIMITS = ("strikes", "landed", "lost", "counted", "pcfg_cap", "female_cap")
BY_WESTERN_WHALE = len(LIMITS)
LANDED, LOST, LOCAL, LOCAL_FEMALES, COUNTED, COUNTED_FEMALES, ENDED_BY = range(7)
DRAWS_PER_STRIKE = 6
_ROUNDING = 1e-9


class Chances(NamedTuple):
    """What a strike may bring. The first three are by replicate."""

    local: Array  # That it falls on the local stock.
    western: Array  # That it falls on a western whale, if not. A landed one ends the season.
    missed: Array  # That a landed local whale is not recognised.
    false_match: float  # That another landed whale is counted as local.
    lost: float
    female: float
    lost_counted: float  # That a lost whale counts at all,
    presumed_share: float  # and then as this much of a local whale,
    presumed_female: float  # of which this much is female.


@kernel
def season(limits: Array, chances: Chances, uniform: Array) -> Array:
    """[outcome, replicate], from limits[limit, replicate] and uniform[strike, draw, replicate].

    No strike is made that could take any count past its limit. The hunters never learn what a lost
    whale was, and neither does any rule.
    """
    outcome = np.zeros((ENDED_BY + 1, limits.shape[1]))
    for replicate in range(limits.shape[1]):
        own = outcome[:, replicate]
        for strike in range(len(uniform) + 1):
            counts = (
                1.0 * strike,
                own[LANDED],
                own[LOST],
                own[COUNTED],
                own[COUNTED],
                own[COUNTED_FEMALES],
            )
            reached = 0
            while (
                reached < len(counts)
                and counts[reached] + 1 <= limits[reached, replicate] + _ROUNDING
            ):
                reached += 1
            if reached < len(counts) or strike == len(uniform):
                own[ENDED_BY] = reached % len(counts)
                break
            stock, loss, month, match, sex, origin = uniform[strike, :, replicate]
            local, female = stock < chances.local[replicate], sex < chances.female
            own[LOCAL] += local
            own[LOCAL_FEMALES] += local and female
            if loss < chances.lost:
                counted = (month < chances.lost_counted) * chances.presumed_share
                own[LOST] += 1
                own[COUNTED_FEMALES] += counted * chances.presumed_female
            else:
                counted = 1.0 * (
                    match < (1 - chances.missed[replicate] if local else chances.false_match)
                )
                own[LANDED] += 1
                own[COUNTED_FEMALES] += counted * female
            own[COUNTED] += counted
            if loss >= chances.lost and not local and origin < chances.western[replicate]:
                own[ENDED_BY] = BY_WESTERN_WHALE
                break
    return outcome
