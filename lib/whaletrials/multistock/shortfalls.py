"""How far the stocks fall short of supplying the historical catch. A fit pays a penalty for that.

A cell is a year, area and sex with a catch C, and F is the exploitation rate that would take it.
Where F is above 1 there are too few whales, and the shortfall is

    C ln F

Near F = 1 this is the catch not taken, but unlike that it is almost linear in the parameters.
Where hunts share an area, F is the sum of their rates.
"""

import numpy as np
from scipy.sparse import csr_array

from whaletrials.multistock.model import Model
from whaletrials.multistock.past import Past
from whaletrials.numerics.kernel import Array

_WATCHED_YEARS = 2  # For each area and sex.
_FEWEST_WHALES = 1e-6  # So that the rate in an empty area is finite.


class Shortfalls:
    """The cells of a `model` that have a catch, in order of area, sex and year.

    Attributes:
        catches: [cell, 1], in whales.
        areas: [cell], the place of its area in the model.
    """

    def __init__(self, model: Model) -> None:
        # An entry is a year, hunt and sex with a catch. A series is an area and a sex.
        self._rows = np.flatnonzero(model.catches)
        year, hunt, sex = np.nonzero(model.catches)
        area = model.in_area.argmax(axis=0)[hunt]
        series = 2 * area + sex
        cells, cell_of_entry = np.unique([series, year], axis=1, return_inverse=True)
        self._series, _ = cells
        self.areas = self._series // 2

        entries = np.arange(len(year))
        self._catch_by_cell = csr_array(
            (model.catches[year, hunt, sex], (cell_of_entry.ravel(), entries)),
            shape=(len(self._series), len(entries)),
        )
        self.catches = self._catch_by_cell.sum(axis=1)[:, None]

        start_of_series = np.searchsorted(self._series, self._series)
        rank_in_series = np.arange(len(self._series)) - start_of_series
        self._watched = rank_in_series < _WATCHED_YEARS

    def measure(self, past: Past) -> Array:
        """F[cell, lane], from a `past` that has been run."""
        available = past.record.available.reshape(-1, past.lanes).take(self._rows, axis=0)
        return self._catch_by_cell @ (1 / (available + _FEWEST_WHALES))

    def split(self, rates: Array) -> tuple[Array, Array]:
        """C ln F in the worst years of each area and sex, and its sum over the rest with F > 1.

        The optimiser steers by the first. With every year, its steps cost more than the model.

        Args:
            rates: F[cell, lane], from `measure`. The first lane decides which years are the worst.

        Returns:
            Whales [watched cell, lane], and whales [lane].
        """
        worst_first = np.lexsort((-rates[:, 0], self._series))
        is_short = rates[worst_first, 0] > 1
        watched = worst_first[self._watched]
        rest = worst_first[~self._watched & is_short]
        in_watched = self.catches[watched] * np.log(rates[watched])
        in_rest = self.catches[rest] * np.log(rates[rest])
        return in_watched, in_rest.sum(axis=0)
