"""The statistics of risk and of catch in a multi-area trial (IWC 2016, Annex D, Appendix 3, section J)."""

import numpy as np

from whaletrials.errors import Label
from whaletrials.numerics.kernel import Array
from whaletrials.trials.statistics import Rows, summarise, with_keys

_DECADE = 10


def relative_size(sizes: Array, unhunted: Array) -> Array:
    """The lowest ratio of sizes[year, ...] to the same replicate when `unhunted`, over the years.

    A year in which even the unhunted stock is gone counts as 1.
    """
    is_alive = unhunted > 0
    ratios = sizes / np.where(is_alive, unhunted, 1.0)
    return np.where(is_alive, ratios, 1.0).min(axis=0)


def size_statistics(sizes: Array, pristine: Array, unhunted: Array, **keys: Label) -> Rows:
    """The initial, final and lowest sizes, in numbers and as depletion.

    Args:
        sizes: mature females, by [year, replicate].
        pristine: their number before any catch, by replicate.
        unhunted: the sizes in the run with no commercial catch.
        **keys: the labels of the rows.
    """
    initial = sizes[0]
    final = sizes[-1]
    lowest = sizes.min(axis=0)
    quantities = {
        "initial_mature_females": initial,
        "final_mature_females": final,
        "lowest_mature_females": lowest,
        "initial_depletion": initial / pristine,
        "final_depletion": final / pristine,
        "lowest_depletion": lowest / pristine,
        "lowest_relative_size": relative_size(sizes, unhunted),
    }
    return _summarised(quantities, keys)


def catch_statistics(catches: Array, **keys: Label) -> Rows:
    """The total of catches[year, replicate], and their yearly mean early and late, with these `keys`."""
    quantities = {
        "total_catch": catches.sum(axis=0),
        "first_decade_catch": catches[:_DECADE].mean(axis=0),
        "last_decade_catch": catches[-_DECADE:].mean(axis=0),
    }
    return _summarised(quantities, keys)


def _summarised(quantities: dict[str, Array], keys: dict[str, Label]) -> Rows:
    rows: Rows = []
    for name, values in quantities.items():
        rows += summarise(name, values)
    return with_keys(rows, keys)
