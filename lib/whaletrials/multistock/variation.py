"""How much the whales of an area vary from year to year because their mixing does.

The best fit has the average mixing in every year, but a model may hold that mixing varies by chance.
Data then scatter about that fit for a reason that the model itself gives, so the check of fit allows for it.
"""

import numpy as np
from scipy.special import ndtri

from whaletrials.multistock.mixing import USUAL
from whaletrials.multistock.past import Past
from whaletrials.numerics.kernel import Array
from whaletrials.running.streams import stream

_DRAWS = 1000
_FEWEST_WHALES = 1e-6  # So that an empty area has a CV.


def shake(shares: Array, log_factors: Array) -> None:
    """Multiply the first stock's weight in each area by a factor, and rescale its rows, in place.

    Args:
        shares: V[stock, group, area, lane].
        log_factors: [area, lane].
    """
    first_stock = shares[0]  # A view, so the next two lines change `shares`.
    first_stock *= np.exp(log_factors)
    first_stock /= first_stock.sum(axis=1, keepdims=True)


def whales_by_draw(past: Past, times: Array, areas: Array) -> Array:
    """Whales aged 1+ [datum, stock, sex, draw], under many draws of one year's mixing.

    The draws are the same whatever the seed of a run. A model whose mixing is certain has only one.

    Args:
        past: its first lane is used.
        times: [datum], in years from the pristine one.
        areas: [datum], places in the model.
    """
    model = past.model
    usual = past.shares[USUAL][..., :1]
    shares = usual
    if model.other_chance or model.mixing_sd:
        has_other = (np.arange(_DRAWS) + 0.5) / _DRAWS < model.other_chance
        shares = np.where(has_other, past.shares[-1][..., :1], usual)
    if model.mixing_sd:
        normal = ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
        by_area = np.tile(normal, (len(model.areas), 1))
        shake(shares, model.mixing_sd * stream(0, "mixing variation").permuted(by_area, axis=1))

    # The tallies repeat each group for every selectivity curve, so take those of the first curve.
    tallies = past.record.tallies[times, :, :: len(model.curves), :, 0]
    # The letters are datum, stock, group, sex and draw.
    return np.einsum("isgx,sgid->isxd", tallies, shares[:, :, areas])


def abundance_sd(past: Past, times: Array, areas: Array) -> Array:
    """[datum]: √ln(1 + CV²) of an area's whales over the years' mixing. See `whales_by_draw`."""
    whales = whales_by_draw(past, times, areas).sum(axis=(1, 2))
    cv = whales.std(axis=-1) / np.maximum(whales.mean(axis=-1), _FEWEST_WHALES)
    return np.sqrt(np.log1p(cv**2))
