"""How well a subsistence hunt's need is met (IWC 2013, Annex E, Appendix 2, section F)."""

import numpy as np

from whaletrials.numerics.kernel import Array

_SHORT_BY = 0.02


def ratio(top: Array, bottom: Array) -> Array:
    """top/bottom, or 0 where the bottom is."""
    return np.divide(top, bottom, out=np.zeros_like(top * bottom), where=bottom > 0)


def need_statistics(catches: Array, needs: Array, before: float) -> dict[str, Array]:
    """From catches[block, replicate], each block's need, and the catch in the block before."""
    catches = np.minimum(catches, needs[:, None])
    short = catches < needs[:, None] - _SHORT_BY
    shortfalls = np.cumsum(short, axis=0)
    runs: Array = shortfalls - np.maximum.accumulate(shortfalls * ~short, axis=0)
    series = np.vstack([np.full(catches.shape[1], before), catches])
    changes, middles = np.diff(series, axis=0), (series[2:] + series[:-2]) / 2
    return {
        "need_satisfaction": catches.sum(axis=0) / needs.sum(),  # N1
        "shortfall_length": -runs.max(axis=0) / len(needs),  # N2
        "need_met_share": 1 - short.mean(axis=0),  # N4
        "mean_need_satisfaction": (catches / needs[:, None]).mean(axis=0),  # N9
        "aav": ratio(abs(changes).sum(axis=0), series[:-1].sum(axis=0)),  # N10
        "anti_curvature": (abs(series[1:-1] - middles) / np.maximum(middles, 10)).mean(
            axis=0
        ),  # N11
        "mean_downstep": ratio(np.maximum(-changes, 0).sum(axis=0), series[:-1].sum(axis=0)),  # N12
    }
