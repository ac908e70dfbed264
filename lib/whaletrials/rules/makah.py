"""The Makah hunt, strike by strike (IWC 2013, Annex E, Appendix 2, section D)."""

import numpy as np

from whaletrials.numerics.kernel import Array, kernel

MOST_STRUCK, MOST_LOST, MOST_LANDED = 7, 3, 5
BLOCK_YEARS, MOST_LANDED_IN_BLOCK = 5, 20
DRAWS_PER_STRIKE = 4
LANDED, LOST, LOCAL = 0, 1, 2


@kernel
def season(
    limit: Array,
    landed_in_block: Array,
    local_chance: Array,
    miss_rate: Array,
    false_match: float,
    loss_rate: float,
    may_share: float,
    uniform: Array,
) -> Array:
    """[3, replicate]: whales landed, whales lost, and strikes that fell on the local stock.

    A whale counts towards `limit` if it is landed and matched to the local catalogue, rightly or
    not, or if it is lost in May. The hunters never learn which strikes were local, and neither
    does any rule. `uniform` is [strike, draw, replicate].
    """
    outcome = np.zeros((3, len(limit)))
    for replicate in range(len(limit)):
        room = min(MOST_LANDED, MOST_LANDED_IN_BLOCK - landed_in_block[replicate])
        counted = landed = lost = local = 0
        for strike in range(MOST_STRUCK):
            if counted + 1 > limit[replicate] or lost >= MOST_LOST or landed >= room:
                break
            stock, loss, month, match = uniform[strike, :, replicate]
            is_local = stock < local_chance[replicate]
            local += is_local
            if loss < loss_rate:
                lost += 1
                counted += month < may_share
            else:
                landed += 1
                counted += match < (1 - miss_rate[replicate] if is_local else false_match)
        outcome[LANDED, replicate], outcome[LOST, replicate] = landed, lost
        outcome[LOCAL, replicate] = local
    return outcome
