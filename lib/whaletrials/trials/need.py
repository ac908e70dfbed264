"""How well a subsistence hunt's need is met (IWC 2013, Annex E, Appendix 2, section F)."""

import numpy as np

from whaletrials.numerics.kernel import Array

_SHORT_BY = 0.02  # Whales. A catch that is within this of the need meets it.
_SMALL_CATCH = 10  # Whales. N11 measures a kink against at least this.


def ratio(top: Array, bottom: Array) -> Array:
    """top/bottom, or 0 where the bottom is."""
    return np.divide(top, bottom, out=np.zeros_like(top * bottom), where=bottom > 0)


def _longest_run(happens: Array) -> Array:
    """The most blocks in a row in which something happens[block, replicate]."""
    so_far = np.cumsum(happens, axis=0)
    at_last_break = np.maximum.accumulate(np.where(happens, 0, so_far), axis=0)
    longest: Array = (so_far - at_last_break).max(axis=0)
    return longest


def need_statistics(catches: Array, needs: Array, before: float) -> dict[str, Array]:
    """The annex's statistics, by replicate. No catch counts for more than its need.

    Args:
        catches: [block, replicate], in whales. A block is one year or several.
        needs: the whales that are needed in each block.
        before: the catch in the block before the first.
    """
    catches = np.minimum(catches, needs[:, None])
    is_short = catches < needs[:, None] - _SHORT_BY

    series = np.vstack([np.full(catches.shape[1], before), catches])
    changes = np.diff(series, axis=0)
    total_before_changes = series[:-1].sum(axis=0)
    mean_of_neighbours = (series[2:] + series[:-2]) / 2
    kinks = abs(series[1:-1] - mean_of_neighbours) / np.maximum(mean_of_neighbours, _SMALL_CATCH)
    return {
        "need_satisfaction": catches.sum(axis=0) / needs.sum(),  # N1
        "shortfall_length": -_longest_run(is_short) / len(needs),  # N2
        "need_met_share": 1 - is_short.mean(axis=0),  # N4
        "mean_need_satisfaction": (catches / needs[:, None]).mean(axis=0),  # N9
        "aav": ratio(abs(changes).sum(axis=0), total_before_changes),  # N10
        "anti_curvature": kinks.mean(axis=0),  # N11
        "mean_downstep": ratio(np.maximum(-changes, 0).sum(axis=0), total_before_changes),  # N12
    }
