"""A season of a hunt that is limited strike by strike, as the Makah hunt is.

The hunters may strike whales of the local stock, the Pacific Coast Feeding Group, or migrants. A whale is
*counted* against the local limits if it is landed and matched to the catalogue, rightly or not, and
perhaps in part if it is lost. See IWC (2013), Annex E, Appendix 2, section D, and 50 CFR 216.114 and 216.115.
"""

from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array, inline, kernel

# The rows of a season's limits, and what `ENDED_BY` then says. The caps are what is left of them.
LIMITS = ("strikes", "landed", "lost", "counted", "pcfg_cap", "female_cap")
BY_WESTERN_WHALE = len(LIMITS)
# The rows of a season's outcome. All but the last are in whales.
LANDED, LOST, LOCAL, LOCAL_FEMALES, COUNTED, COUNTED_FEMALES, ENDED_BY = range(7)
DRAWS_PER_STRIKE = 6
_BY_STRIKES = LIMITS.index("strikes")
_NONE = -1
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


@inline
def _limit_reached(limits: Array, strikes: int, tally: Array) -> int:
    """The first of the `LIMITS` that one more strike could break, or `_NONE`."""
    counts = (
        float(strikes),
        tally[LANDED],
        tally[LOST],
        tally[COUNTED],
        tally[COUNTED],
        tally[COUNTED_FEMALES],
    )
    for limit in range(len(counts)):
        if not counts[limit] + 1 <= limits[limit] + _ROUNDING:
            return limit
    return _NONE


@inline
def _strike(tally: Array, chances: Chances, replicate: int, draws: Array) -> bool:
    """Add one strike to the `tally`. Returns whether it landed a western whale."""
    is_local = draws[0] < chances.local[replicate]
    is_lost = draws[1] < chances.lost
    is_female = draws[4] < chances.female
    if is_local:
        tally[LOCAL] += 1
        if is_female:
            tally[LOCAL_FEMALES] += 1

    if is_lost:
        tally[LOST] += 1
        if draws[2] < chances.lost_counted:
            tally[COUNTED] += chances.presumed_share
            tally[COUNTED_FEMALES] += chances.presumed_share * chances.presumed_female
        return False

    tally[LANDED] += 1
    chance_of_match = 1 - chances.missed[replicate] if is_local else chances.false_match
    if draws[3] < chance_of_match:
        tally[COUNTED] += 1
        if is_female:
            tally[COUNTED_FEMALES] += 1
    return not is_local and draws[5] < chances.western[replicate]


@kernel
def season(limits: Array, chances: Chances, uniform: Array) -> Array:
    """[outcome, replicate]: what a season's strikes come to.

    No strike is made that could take any count past its limit. The hunters never learn what a lost
    whale was, and neither does any rule.

    Args:
        limits: [limit, replicate] in whales, in the order of `LIMITS`.
        chances: of what a strike may bring.
        uniform: [strike, draw, replicate], random numbers for as many strikes as there could be.
    """
    outcome = np.zeros((ENDED_BY + 1, limits.shape[1]))
    for replicate in range(limits.shape[1]):
        tally = outcome[:, replicate]
        for strikes in range(len(uniform) + 1):
            reached = _limit_reached(limits[:, replicate], strikes, tally)
            if reached != _NONE:
                tally[ENDED_BY] = reached
                break
            if strikes == len(uniform):
                tally[ENDED_BY] = _BY_STRIKES
                break
            if _strike(tally, chances, replicate, uniform[strikes, :, replicate]):
                tally[ENDED_BY] = BY_WESTERN_WHALE
                break
    return outcome
