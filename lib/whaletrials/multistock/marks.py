"""Marks: their releases, the cells that hold recaptures, and their likelihood (Annex D, G.5)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse.csgraph import connected_components
from scipy.special import betainc, gammaln, ndtri

from whaletrials.files.table import refuse
from whaletrials.fitting.local import Local, from_total
from whaletrials.multistock.dynamics import Tagged
from whaletrials.multistock.model import Model, Term, by_lane
from whaletrials.multistock.observations import Observations, labelled, residual_table
from whaletrials.multistock.past import Past, aligned
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import in_lanes

DISPERSION = 2.0  # λ: recaptures have variance U (1 + λ)/λ.
_FLOOR = 1e-10


def recoveries_of(
    releases: pd.DataFrame, found: pd.DataFrame, years: range, place: Callable[[str], int]
) -> dict[str, Any]:
    """The arrays of `Marks`, from a table of releases and one of recoveries with their `count`."""
    keys = pd.MultiIndex.from_frame(releases[["year", "area"]])
    release = keys.get_indexer(pd.MultiIndex.from_frame(found[["release_year", "release_area"]]))
    refuse(found, release < 0, "release_year", "no marks were released in {release_area} that year")
    refuse(
        found,
        found["recovery_year"] < found["release_year"],
        "recovery_year",
        "it is before the release",
    )
    beyond = found["count"].groupby(release).cumsum() > releases["released"].to_numpy()[release]
    refuse(found, beyond, "release_year", "more marks are recovered than released")
    return {
        "releases": np.c_[
            releases["year"] - years.start, releases["area"].map(place), releases["released"]
        ],
        "recoveries": np.c_[
            release, found["recovery_year"] - years.start, found["recovery_area"].map(place)
        ].astype(int),
        "counts": found["count"].to_numpy(),
    }


class _Plan(NamedTuple):
    """The releases, with those of one year and area as one, and where their recaptures are kept."""

    time: Array
    area: Array
    released: Array
    end: Array  # The last year in which each is followed alone.
    pooled: bool
    rows: Array  # As in `Tagged`.
    found: Array  # For each row of `recoveries`: its release,
    counted: Array  # and whether the likelihood counts it.


@dataclass(frozen=True, eq=False, kw_only=True)
class Marks(Observations):
    """Recaptures by release, year and area, negative binomial about their prediction U.

    With a = λU, a cell of r recaptures has ln Γ(a + r) - ln Γ(a) = Σ ln(a + i) over i below r. So
    each recapture is one term, and all that is left is linear in the sum of U over every cell.
    """

    name: str = "tags"
    process: str = "marks"
    releases: Array  # [release, (time, area, number)]
    recoveries: Array  # [row, (release, time, area)]
    counts: Array  # [row]
    last: int  # The last time at which marks were looked for.
    reporting: tuple[Term, ...]  # Ψ by area: the share of recovered marks that are reported.
    loss_first: float = 0.0  # Instantaneous rates, per year.
    loss_later: float = 0.0
    shortest_lag: int = 1  # The years from release to recapture that count.
    longest_lag: int = 1000
    every_cell: bool = False  # If so, no release is pooled: slower, for reports.

    @cached_property
    def plan(self) -> _Plan:
        """How long each release is followed alone, with a row for each year of that."""
        cells, merged = np.unique(self.releases[:, :2], axis=0, return_inverse=True)
        (start, area), merged = cells.T, merged.ravel()
        found, when = merged[self.recoveries[:, 0]], self.recoveries[:, 1]
        counted = (when - start[found] >= self.shortest_lag) & (
            when - start[found] <= self.longest_lag
        )
        pooled = not self.every_cell and bool(start.min() + self.longest_lag >= self.last)
        end = start + (self.shortest_lag - 1 if pooled else self.longest_lag)
        np.maximum.at(end, found[counted], when[counted])
        end = np.maximum(np.minimum(end, self.last), start)
        times = np.arange(max(self.last, start.max()) + 1)
        filled = (times >= start[:, None] + self.shortest_lag) & (times <= end[:, None])
        filled = np.vstack([filled, pooled & (times > start.min()) & (times <= self.last)])
        rows = np.where(filled, np.cumsum(filled).reshape(filled.shape) - 1, -1)
        released = np.bincount(merged, self.releases[:, 2])
        return _Plan(start, area, released, end, pooled, rows, found, counted)

    @cached_property
    def _each(self) -> tuple[Array, Array, Array, float]:
        """Each recapture's row, area and number of others before it in its cell, and the constant."""
        plan, (_, when, area) = self.plan, self.recoveries[self.plan.counted].T
        places = np.c_[plan.rows[plan.found[plan.counted], when], area]
        each = np.repeat(places, self.counts[plan.counted], axis=0)
        cells, sizes = np.unique(each, axis=0, return_counts=True)
        earlier = np.arange(sizes.sum()) - np.repeat(sizes.cumsum() - sizes, sizes)
        constant = 2 * (gammaln(sizes + 1).sum() + sizes.sum() * np.log1p(DISPERSION))
        row, area = np.repeat(cells, sizes, axis=0).T
        return row, area, earlier[:, None], constant

    @cached_property
    def _same_season(self) -> Array:
        at_once = self.counts * (self.recoveries[:, 1] == self.plan.time[self.plan.found])
        return np.bincount(self.plan.found, at_once, len(self.plan.time))[:, None]

    def _stock_spans(self, model: Model) -> Array:
        """For each release, the run of stocks that its marks can be in or disperse to."""
        present, linked = model.mixing.present.sum(axis=(0, 2)) > 0, np.eye(len(model.stocks))
        for first, second, _ in model.exchanges:
            linked[first, second] = 1
        group = connected_components(linked, directed=False)[1]
        reached = [np.flatnonzero(np.isin(group, group[present[:, a]])) for a in self.plan.area]
        return np.array([(stocks[0], stocks[-1] + 1) for stocks in reached])

    def watch(self, past: Past) -> None:
        model, plan, lanes = past.model, self.plan, past.lanes
        stocks, mortality = len(model.stocks), model.productivity.life.mortality
        releases = np.c_[
            plan.time, past.present_hunts[plan.area], plan.end, self._stock_spans(model)
        ]
        pool = [plan.time.min(), 0, plan.rows.shape[1] - 1, 0, stocks]
        caught = (model.in_area @ model.catches)[plan.time, plan.area]
        total = caught.sum(axis=1)
        tagged = Tagged(
            np.ascontiguousarray(np.vstack([releases, pool]), np.int64),
            np.where(total > 0, caught[:, 0] / np.maximum(total, 1e-300), 0.5),
            plan.rows.astype(np.int64),
            plan.pooled,
            np.zeros((len(releases), lanes)),
            # The kernel applies a later year's survival to all, but new marks face half a first year's.
            np.exp(mortality + self.loss_later - (mortality + self.loss_first) / 2),
            in_lanes([np.exp(-mortality - self.loss_later)] * stocks, lanes),
            np.zeros((len(releases) + 1, stocks, 2, len(mortality), lanes)),
            np.zeros((plan.rows.max() + 1, len(model.areas), lanes)),
        )
        past.tagged, past.record.counted[plan.time] = aligned(tagged), True

    def prepare(self, past: Past) -> None:
        """Empty the pool, and set the number of marks that each release leaves at large."""
        reported = by_lane(self.reporting, past.values)[self.plan.area]
        left = self.plan.released[:, None] - self._same_season / reported
        past.tagged.released[:], past.tagged.numbers[-1] = np.maximum(left, 0), 0

    def predict(self, past: Past) -> Array:
        """U in the cell of each recapture, and last the sum of U over every cell."""
        (row, area, *_), recaptures = self._each, past.tagged.recaptures
        reported = by_lane(self.reporting, past.values)
        total = (recaptures.sum(axis=0) * reported).sum(axis=0)
        return np.vstack([recaptures[row, area] * reported[area], total])

    def local(self, predicted: Array, parameters: int) -> Local:
        *_, earlier, constant = self._each
        logs = np.log(np.maximum(DISPERSION * predicted[:-1] + earlier, _FLOOR))
        linear = 2 * DISPERSION * np.log1p(1 / DISPERSION) * predicted[-1]
        return from_total(constant + linear - 2 * logs.sum(axis=0), logs, parameters)

    def redrawn(self, random: np.random.Generator, fitted: Array) -> Self:
        """Each release's marks, drawn with replacement along with their fates."""
        counts = self.counts.copy()
        for release, released in enumerate(self.releases[:, 2]):
            own = self.recoveries[:, 0] == release
            fates = np.append(counts[own], released - counts[own].sum())
            counts[own] = random.multinomial(released, fates / released)[:-1]
        return replace(self, counts=counts)

    def cells(self, past: Past) -> Array:
        """[(observed, predicted), release, time, area] in the first lane. It needs `every_cell`."""
        plan, (_, when, area) = self.plan, self.recoveries[self.plan.counted].T
        cells = np.zeros((2, len(plan.time), len(past.record.counted), len(past.model.areas)))
        np.add.at(cells[0], (plan.found[plan.counted], when, area), self.counts[plan.counted])
        release, time = np.nonzero(plan.rows[:-1] >= 0)
        recaptures = past.tagged.recaptures[plan.rows[release, time], :, 0]
        cells[1, release, time] = recaptures * by_lane(self.reporting, past.values)[:, 0]
        return cells

    def residuals(self, past: Past) -> pd.DataFrame:
        """For each year and area, the normal score of the middle of the count's probability."""
        observed, predicted = self.cells(past).sum(axis=1)
        time, area = np.nonzero((observed > 0) | (predicted > 0.5))
        counts, size = observed[time, area], DISPERSION * predicted[time, area] + _FLOOR
        at_most = [
            betainc(size, counts + more, DISPERSION / (1 + DISPERSION)) for more in (1e-300, 1)
        ]
        scores = ndtri(np.clip(np.mean(at_most, axis=0), 1e-9, 1 - 1e-9))
        series = [f"marks found in {past.model.areas[each]}" for each in area]
        return residual_table(series, past.model.years.start + time, scores, 1.0)

    def dataset(self, past: Past) -> xr.Dataset:
        plan, cells, areas = self.plan, self.cells(past), list(past.model.areas)
        release, time = np.nonzero(plan.rows[:-1] >= 0)
        lag, lags = time - plan.time[release], self.last - plan.time.min() + 1
        by_lag = [np.bincount(lag, each[release, time].sum(axis=-1), lags) for each in cells]
        sums = {
            "recaptures": ("year area", cells.sum(axis=1)),
            "recaptures_by_lag": ("years_at_large", np.array(by_lag)),
            "recaptures_by_release": (
                "release_area area",
                np.eye(len(areas))[:, plan.area] @ cells.sum(axis=2),
            ),
        }
        return xr.Dataset(
            {k: labelled(f"source {dims}", v, "Marks recovered") for k, (dims, v) in sums.items()},
            {"years_at_large": np.arange(lags), "release_area": areas},
        )
