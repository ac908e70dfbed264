"""The likelihood of the marks that were recovered in the catch (IWC 2016, Annex D, G.5).

A cell is one release, with one year and area of recovery. Its r recaptures are negative binomial about
their prediction U. With a = λU, the term in the objective is the sum over every cell of

    -2 [ln Γ(a + r) - ln Γ(a) - ln Γ(r + 1) + a ln(λ/(1 + λ)) - r ln(1 + λ)]

Now ln Γ(a + r) - ln Γ(a) = Σ ln(a + i) over i below r. So each recapture is one term, and all that is
left is a constant, and a part that is linear in the sum of U over every cell.

Times are in years from the pristine one, and areas are places in the model.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self, TypedDict

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse.csgraph import connected_components
from scipy.special import betainc, gammaln, ndtri

from whaletrials.files.table import refuse
from whaletrials.fitting.local import Local, from_total
from whaletrials.multistock.dynamics import NO_ROW, Tagged
from whaletrials.multistock.mark_plan import MarkPlan, plan_marks
from whaletrials.multistock.model import Model, Term, by_lane
from whaletrials.multistock.observations.kind import TINY, Observations, labelled, residual_table
from whaletrials.multistock.past import Past, aligned
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import in_lanes
from whaletrials.population.steps import FEMALE

DISPERSION = 2.0  # λ: recaptures have variance U (1 + λ)/λ.
_FLOOR = 1e-10  # Of a, since a mark may be found where the model has none.
_OBSERVED, _PREDICTED = 0, 1  # Along the first axis of `Marks.cells`.
_FEWEST_EXPECTED = 0.5  # A year and area with no recapture has a residual if it expects more.
_LEAST_TAIL = 1e-9  # Of a probability, so that its normal score is finite.


class MarkArrays(TypedDict):
    """The fields of `Marks` that come from tables."""

    releases: Array
    recoveries: Array
    counts: Array


def recoveries_of(
    releases: pd.DataFrame, found: pd.DataFrame, years: range, place: Callable[[str], int]
) -> MarkArrays:
    """The arrays of `Marks`. It raises for a recovery that no release can explain.

    Args:
        releases: with the columns `year`, `area` and `released`.
        found: the recoveries, with the columns `release_year`, `release_area`, `recovery_year`,
            `recovery_area` and `count`.
        years: of the model.
        place: from an area's name to its place in the model.
    """
    known = pd.MultiIndex.from_frame(releases[["year", "area"]])
    claimed = pd.MultiIndex.from_frame(found[["release_year", "release_area"]])
    release = known.get_indexer(claimed)
    refuse(found, release < 0, "release_year", "no marks were released in {release_area} that year")
    too_early = found["recovery_year"] < found["release_year"]
    refuse(found, too_early, "recovery_year", "it is before the release")
    recovered_so_far = found["count"].groupby(release).cumsum()
    too_many = recovered_so_far > releases["released"].to_numpy()[release]
    refuse(found, too_many, "release_year", "more marks are recovered than released")

    release_time = releases["year"] - years.start
    release_area = releases["area"].map(place)
    recovery_time = found["recovery_year"] - years.start
    recovery_area = found["recovery_area"].map(place)
    return MarkArrays(
        releases=np.column_stack([release_time, release_area, releases["released"]]),
        recoveries=np.column_stack([release, recovery_time, recovery_area]).astype(int),
        counts=found["count"].to_numpy(),
    )


class _Recaptures(NamedTuple):
    """The recaptures that count, with an entry for each single mark."""

    row: Array  # Of its prediction in `Tagged.recaptures`.
    area: Array
    earlier: Array  # i, [mark, 1]: the number of others before it in its cell.
    constant: float  # The part of the term that no parameter changes.


@dataclass(frozen=True, eq=False, kw_only=True)
class Marks(Observations):
    """Marks that were placed in whales, and those of them that were found in the catch.

    Attributes:
        releases: [release, column], the time, the area and the number of marks.
        recoveries: [recovery, column], the row of `releases`, and the time and area of recovery.
        counts: [recovery], the number of marks.
        last: the last time at which marks were looked for.
        reporting: Ψ by area: the share of recovered marks that are reported.
        loss_first: the instantaneous rate at which marks are shed in the year of release, per year.
        loss_later: that in later years.
        shortest_lag: the fewest years from release to recapture that count.
        longest_lag: the most.
        every_cell: whether every cell has a prediction of its own. That is slower, and is for reports.
    """

    name: str = "tags"
    process: str = "marks"
    releases: Array
    recoveries: Array
    counts: Array
    last: int
    reporting: tuple[Term, ...]
    loss_first: float = 0.0
    loss_later: float = 0.0
    shortest_lag: int = 1
    longest_lag: int = 1000
    every_cell: bool = False

    @cached_property
    def plan(self) -> MarkPlan:
        """How long each release is followed alone, with a row for each year of that."""
        return plan_marks(
            self.releases,
            self.recoveries,
            last=self.last,
            shortest_lag=self.shortest_lag,
            longest_lag=self.longest_lag,
            may_pool=not self.every_cell,
        )

    @cached_property
    def _recaptures(self) -> _Recaptures:
        plan = self.plan
        _, time, area = self.recoveries[plan.counted].T
        row = plan.rows[plan.release_of[plan.counted], time]
        cell_of_mark = np.repeat(np.column_stack([row, area]), self.counts[plan.counted], axis=0)
        cells, marks_in_cell = np.unique(cell_of_mark, axis=0, return_counts=True)
        marks = marks_in_cell.sum()
        first_in_cell = marks_in_cell.cumsum() - marks_in_cell
        earlier = np.arange(marks) - np.repeat(first_in_cell, marks_in_cell)
        constant = 2 * (gammaln(marks_in_cell + 1).sum() + marks * np.log1p(DISPERSION))
        mark_row, mark_area = np.repeat(cells, marks_in_cell, axis=0).T
        return _Recaptures(
            row=mark_row, area=mark_area, earlier=earlier[:, None], constant=constant
        )

    @cached_property
    def _same_season(self) -> Array:
        """[release, 1]: the marks that were recovered in the year of their release."""
        plan = self.plan
        _, recovery_time, _ = self.recoveries.T
        at_once = np.where(recovery_time == plan.time[plan.release_of], self.counts, 0)
        return np.bincount(plan.release_of, weights=at_once, minlength=len(plan.time))[:, None]

    def _stock_spans(self, model: Model) -> Array:
        """For each release, the first stock that its marks can be in or reach, and the last plus 1."""
        goes_to = np.asarray(model.mixing.present.any(axis=(0, 2)))  # [stock, area]
        linked = np.eye(len(model.stocks))
        for exchange in model.exchanges:
            linked[exchange.first, exchange.second] = 1
        # Stocks have one label if dispersal joins them, directly or through others.
        _, labels = connected_components(linked, directed=False)
        spans = []
        for area in self.plan.area:
            reached = np.flatnonzero(np.isin(labels, labels[goes_to[:, area]]))
            spans.append((reached[0], reached[-1] + 1))
        return np.array(spans)

    def _release_table(self, past: Past) -> Array:
        """`Tagged.releases`. Its last row is the pool, which has every stock and no hunt of its own."""
        plan = self.plan
        hunts = past.present_hunts[plan.area]
        releases = np.column_stack([plan.time, hunts, plan.end, self._stock_spans(past.model)])
        last_time = plan.rows.shape[1] - 1
        pool = [plan.time.min(), 0, last_time, 0, len(past.model.stocks)]
        return np.ascontiguousarray(np.vstack([releases, pool]), np.int64)

    def _female_shares(self, model: Model) -> Array:
        """[release]: marks go to the sexes as the catch of their year and area does, or else evenly."""
        caught = model.area_catches[self.plan.time, self.plan.area]
        total = caught.sum(axis=1)
        return np.where(total > 0, caught[:, FEMALE] / np.maximum(total, TINY), 0.5)

    def watch(self, past: Past) -> None:
        """Have the `past` follow the marked whales, and count all whales in the years of release."""
        model, plan, lanes = past.model, self.plan, past.lanes
        stocks = len(model.stocks)
        releases = len(plan.time)
        mortality = model.productivity.life.mortality
        later_survival = np.exp(-mortality - self.loss_later)
        # The kernel applies a later year's survival to all, but new marks face half a first year's.
        first_survival = np.exp(mortality + self.loss_later - (mortality + self.loss_first) / 2)
        tagged = Tagged(
            releases=self._release_table(past),
            female_share=self._female_shares(model),
            rows=plan.rows.astype(np.int64),
            pooled=plan.pooled,
            released=np.zeros((releases, lanes)),
            first_survival=first_survival,
            survival=in_lanes([later_survival] * stocks, lanes),
            numbers=np.zeros((releases + 1, stocks, 2, len(mortality), lanes)),
            recaptures=np.zeros((plan.rows.max() + 1, len(model.areas), lanes)),
        )
        past.tagged = aligned(tagged)
        past.record.counted[plan.time] = True

    def prepare(self, past: Past) -> None:
        """Empty the pool of the `past`, and set the marks that each release leaves at large."""
        reported = by_lane(self.reporting, past.values)[self.plan.area]
        at_large = self.plan.released[:, None] - self._same_season / reported
        past.tagged.released[:] = np.maximum(at_large, 0)
        past.tagged.numbers[-1] = 0

    def predict(self, past: Past) -> Array:
        """[mark, lane]: U in the cell of each recapture, and last the sum of U over the whole `past`."""
        found = self._recaptures
        caught = past.tagged.recaptures
        reported = by_lane(self.reporting, past.values)
        in_own_cell = caught[found.row, found.area] * reported[found.area]
        in_all_cells = (caught.sum(axis=0) * reported).sum(axis=0)
        return np.vstack([in_own_cell, in_all_cells])

    def local(self, predicted: Array, parameters: int) -> Local:
        """See `Observations.local`. The term is G.5."""
        found = self._recaptures
        in_own_cell, in_all_cells = predicted[:-1], predicted[-1]
        logs = np.log(np.maximum(DISPERSION * in_own_cell + found.earlier, _FLOOR))
        linear = 2 * DISPERSION * np.log1p(1 / DISPERSION) * in_all_cells
        total = found.constant + linear - 2 * logs.sum(axis=0)
        return from_total(total, logs, parameters)

    def redrawn(self, random: np.random.Generator, fitted: Array) -> Self:
        """See `Observations.redrawn`. A release's marks are drawn with replacement, with their fates."""
        counts = self.counts.copy()
        _, _, numbers_released = self.releases.T
        release_of, _, _ = self.recoveries.T
        for release, released in enumerate(numbers_released):
            from_release = release_of == release
            never_found = released - counts[from_release].sum()
            fates = np.append(counts[from_release], never_found)
            counts[from_release] = random.multinomial(released, fates / released)[:-1]
        return replace(self, counts=counts)

    def _followed_alone(self) -> tuple[Array, Array]:
        """The release and the time of each row of predictions that is not the pool's."""
        release, time = np.nonzero(self.plan.rows[:-1] != NO_ROW)
        return release, time

    def cells(self, past: Past) -> Array:
        """Recaptures [source, release, time, area], observed and then predicted.

        The predictions are those of the first lane of the `past`. It needs `every_cell`.
        """
        plan = self.plan
        cells = np.zeros((2, len(plan.time), len(past.record.counted), len(past.model.areas)))
        _, recovery_time, recovery_area = self.recoveries[plan.counted].T
        found_in = (plan.release_of[plan.counted], recovery_time, recovery_area)
        np.add.at(cells[_OBSERVED], found_in, self.counts[plan.counted])

        release, time = self._followed_alone()
        caught = past.tagged.recaptures[plan.rows[release, time], :, 0]
        reported = by_lane(self.reporting, past.values)[:, 0]
        cells[_PREDICTED, release, time] = caught * reported
        return cells

    def residuals(self, past: Past) -> pd.DataFrame:
        """For each year and area of the `past`, the normal score of the count of recaptures.

        The score is that of the middle of the count's probability, under the negative binomial.
        """
        observed, predicted = self.cells(past).sum(axis=1)
        times, areas = np.nonzero((observed > 0) | (predicted > _FEWEST_EXPECTED))
        counts = observed[times, areas]
        size = DISPERSION * predicted[times, areas] + _FLOOR
        success = DISPERSION / (1 + DISPERSION)
        chance_of_fewer = betainc(size, counts + TINY, success)
        chance_of_no_more = betainc(size, counts + 1, success)
        middle = np.mean([chance_of_fewer, chance_of_no_more], axis=0)
        return residual_table(
            series=[f"marks found in {past.model.areas[area]}" for area in areas],
            kind="score",
            year=past.model.years.start + times,
            residual=ndtri(np.clip(middle, _LEAST_TAIL, 1 - _LEAST_TAIL)),
            sd=1.0,
        )

    def dataset(self, past: Past) -> xr.Dataset:
        """Recaptures, observed and in the first lane of the `past`, added up in three ways."""
        plan = self.plan
        cells = self.cells(past)
        areas = list(past.model.areas)
        release, time = self._followed_alone()
        lag = time - plan.time[release]
        lags = self.last - plan.time.min() + 1
        by_lag = []
        for source in cells:
            in_any_area = source[release, time].sum(axis=-1)
            by_lag.append(np.bincount(lag, weights=in_any_area, minlength=lags))
        released_in = np.eye(len(areas))[:, plan.area]  # [area, release]
        by_release_area = released_in @ cells.sum(axis=2)

        what = "Marks recovered"
        variables = {
            "recaptures": labelled("source year area", cells.sum(axis=1), what),
            "recaptures_by_lag": labelled("source years_at_large", np.array(by_lag), what),
            "recaptures_by_release": labelled("source release_area area", by_release_area, what),
        }
        labels = {"years_at_large": np.arange(lags), "release_area": areas}
        return xr.Dataset(variables, coords=labels)
