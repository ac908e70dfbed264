"""The bookkeeping of marks: releases, the cells that hold recaptures, and their likelihood (G.5)."""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import gammaln

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import in_lanes
from whaletrials.studies.fin.dynamics import Marks
from whaletrials.studies.fin.specification import OLDEST, Assumptions
from whaletrials.studies.fin.tables import Data

DISPERSION = 2.0  # λ: recaptures have variance U (1 + λ)/λ.
_FLOOR = 1e-10


class Tagging:
    """The releases as one trial sees them. With `every_cell`, none is pooled: slower, for reports."""

    def __init__(self, assumed: Assumptions, data: Data, catches: Array, every_cell: bool) -> None:
        self.assumed, hypothesis, origin = assumed, assumed.hypothesis, data.years.start
        self.western = np.isin(hypothesis.areas, ["EC", "WG"])  # Where not every mark is reported.
        # Releases of one year in EG and in WI are one release when those areas are one.
        listed = np.c_[data.releases["year"] - origin, data.releases["area"].map(hypothesis.place)]
        releases, merged = np.unique(listed, axis=0, return_inverse=True)
        self.year, self.area = releases.T
        self.released = np.bincount(merged.ravel(), data.releases["released"])
        found = data.recoveries
        index = {pair: i for i, pair in enumerate(map(tuple, releases))}
        pairs = zip(
            found["release_year"] - origin, found["release_area"].map(hypothesis.place), strict=True
        )
        self.found_release = np.array([index[pair] for pair in pairs], int)
        self.found_year = (found["recovery_year"] - origin).to_numpy()
        self.found_area = found["recovery_area"].map(hypothesis.place).to_numpy()
        self.found_lag = self.found_year - self.year[self.found_release]
        self.counts = (self.found_lag >= assumed.shortest_lag) & (
            self.found_lag <= assumed.longest_lag
        )
        caught = catches[self.year, self.area]
        total = caught.sum(axis=1)
        self.female_share = np.where(total > 0, caught[:, 0] / np.maximum(total, 1e-300), 0.5)
        self._plan(data.last_recovery_year - origin, every_cell)

    def _plan(self, last: int, every_cell: bool) -> None:
        """Decide how long each release is followed alone, and give each year of that a row."""
        assumed, start = self.assumed, self.year
        self.pooled = not every_cell and bool(start.min() + assumed.longest_lag >= last)
        end = start + (assumed.shortest_lag - 1 if self.pooled else assumed.longest_lag)
        np.maximum.at(end, self.found_release[self.counts], self.found_year[self.counts])
        end = np.maximum(np.minimum(end, last), start)
        years = np.arange(max(last, start.max()) + 1)
        filled = (years >= start[:, None] + assumed.shortest_lag) & (years <= end[:, None])
        filled = np.vstack([filled, self.pooled & (years > start.min()) & (years <= last)])
        self.rows = np.where(filled, np.cumsum(filled).reshape(filled.shape) - 1, -1)
        pool = [start.min(), 0, years[-1], 0, len(assumed.hypothesis.stocks)]
        self._releases = np.vstack([np.c_[start, self.area, end, self._stock_spans()], pool])

    def _stock_spans(self) -> Array:
        """For each release, the run of stocks that its marks can be in or disperse to."""
        hypothesis = self.assumed.hypothesis
        present, linked = abs(hypothesis.terms).sum(axis=-1) > 0, np.eye(len(hypothesis.stocks))
        if self.assumed.shift_share:
            present[hypothesis.stocks.index("C2"), hypothesis.place("EG")] = True
        for pair in hypothesis.neighbours:
            linked[pair] = 1
        group = connected_components(linked, directed=False)[1]
        reached = [np.flatnonzero(np.isin(group, group[present[:, area]])) for area in self.area]
        return np.array([(stocks[0], stocks[-1] + 1) for stocks in reached])

    def marks(self, lanes: int) -> Marks:
        """Room for a run. `release` completes it."""
        hypothesis = self.assumed.hypothesis
        stocks, releases = len(hypothesis.stocks), len(self.year)
        survival = np.exp(-self.assumed.mortality - self.assumed.tag_loss_later)
        return Marks(
            np.ascontiguousarray(self._releases, np.int64),
            self.female_share,
            self.rows.astype(np.int64),
            self.pooled,
            np.zeros((releases, lanes)),
            in_lanes(np.full((stocks, OLDEST + 1), survival), lanes),
            np.zeros((releases + 1, stocks, 2, OLDEST + 1, lanes)),
            np.zeros((self.rows.max() + 1, len(hypothesis.areas), lanes)),
        )

    def reporting(self, psi: Array) -> Array:
        """Ψ[area, lane], the share of recovered marks that are reported."""
        return np.where(self.western[:, None], psi, 1.0)

    def release(self, marks: Marks, same_season: Array, psi: Array) -> None:
        """Empty the pool, and set the number of marks that each release leaves at large."""
        assumed = self.assumed
        left = self.released[:, None] - same_season[:, None] / self.reporting(psi)[self.area]
        # The kernel applies a later year's survival to all, but new marks face half a first year's.
        first = (assumed.mortality + assumed.tag_loss_first) / 2
        marks.released[:] = np.maximum(left, 0) * np.exp(
            assumed.mortality + assumed.tag_loss_later - first
        )
        marks.tagged[-1] = 0


class Recaptures:
    """A count for each row of `Data.recoveries`, arranged for the likelihood.

    With a = λU, a cell of r recaptures has ln Γ(a + r) - ln Γ(a) = Σ ln(a + i) over i below r. So
    each recapture is one term, and all that is left is linear in the sum of U over every cell.
    """

    def __init__(self, tagging: Tagging, counts: Array) -> None:
        at_once = counts * (tagging.found_lag == 0)
        self.same_season = np.bincount(tagging.found_release, at_once, len(tagging.year))
        used = tagging.counts
        rows = tagging.rows[tagging.found_release[used], tagging.found_year[used]]
        each = np.repeat(np.c_[rows, tagging.found_area[used]], counts[used], axis=0)
        cells, sizes = np.unique(each, axis=0, return_counts=True)
        self.row, self.area = np.repeat(cells, sizes, axis=0).T
        self._earlier = (np.arange(sizes.sum()) - np.repeat(sizes.cumsum() - sizes, sizes))[:, None]
        self._constant = 2 * (gammaln(sizes + 1).sum() + sizes.sum() * np.log1p(DISPERSION))

    def deviance(self, recaptures: Array, reporting: Array) -> tuple[Array, Array]:
        """-2 ln L by lane, and the logarithms [recapture, lane] whose slopes give its curvature."""
        expected = recaptures[self.row, self.area] * reporting[self.area]
        logs = np.log(np.maximum(DISPERSION * expected + self._earlier, _FLOOR))
        total = (recaptures.sum(axis=0) * reporting).sum(axis=0)
        linear = 2 * DISPERSION * np.log1p(1 / DISPERSION) * total
        return self._constant + linear - 2 * logs.sum(axis=0), logs
