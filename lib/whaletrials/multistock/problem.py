"""A model with its observations: the objective, its bootstrap, and where searches start."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri

from whaletrials.fitting.local import Local, Objective, penalised, perturb, slopes
from whaletrials.fitting.optimiser import Minimum
from whaletrials.fitting.search import Searchable
from whaletrials.multistock.model import Model
from whaletrials.multistock.observations import Observations
from whaletrials.multistock.past import Past, replay
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import WIDTH, in_lanes
from whaletrials.population.steps import FEMALE
from whaletrials.running.store import Arrays
from whaletrials.running.streams import stream

if TYPE_CHECKING:
    from whaletrials.multistock.fits import Summary

PENALTY = 10.0  # For each whale of the historical catch that was not there to be taken.
_WATCHED_YEARS, _RECENT_YEARS = 2, 5


class Data(NamedTuple):
    """What one fit aims at."""

    observations: tuple[Observations, ...]
    other_share: Array  # [year], up to the first of management: the weight of the other matrix.


class Shortfalls:
    """C ln F for each year, area and sex with a catch C, F being the rate that would take it.

    Near F = 1 this is the catch not taken, but unlike that it is almost linear in the parameters.
    Where hunts share an area, F is the sum of their rates.
    """

    def __init__(self, model: Model) -> None:
        year, hunt, sex = np.nonzero(model.catches)
        area = model.in_area.argmax(axis=0)[hunt]
        cells, cell = np.unique([2 * area + sex, year], axis=1, return_inverse=True)
        self._rows, self._series = np.flatnonzero(model.catches), cells[0]
        entries = model.catches[year, hunt, sex], (cell.ravel(), np.arange(len(year)))
        self._by_cell = csr_array(entries, shape=(cells.shape[1], len(year)))
        self.catches, self.areas = self._by_cell.sum(axis=1)[:, None], cells[0] // 2
        rank = np.arange(len(self._series)) - np.searchsorted(self._series, self._series)
        self._watched = rank < _WATCHED_YEARS

    def measure(self, past: Past) -> Array:
        """F[cell, lane]."""
        whales = past.record.available.reshape(-1, past.lanes).take(self._rows, axis=0)
        return self._by_cell @ (1 / (whales + 1e-6))

    def split(self, rates: Array) -> tuple[Array, Array]:
        """C ln F in the worst years of each area and sex, and its sum over the rest with F > 1.

        The optimiser steers by the first. With every year, its steps cost more than the model.
        """
        order = np.lexsort((-rates[:, 0], self._series))
        worst, rest = order[self._watched], order[~self._watched & (rates[order, 0] > 1)]
        watched, others = (self.catches[cells] * np.log(rates[cells]) for cells in (worst, rest))
        return watched, others.sum(axis=0)


class Likelihood:
    """The objective for one set of data, as the optimiser calls it. Not for sharing between threads."""

    def __init__(self, problem: "Problem", data: Data, every_year: bool = False) -> None:
        self.problem, self.past = problem, Past(problem.model, WIDTH, every_year)
        self.shortfalls = problem.shortfalls()
        for each in data.observations:
            each.watch(self.past)
        self.aim_at(data)

    def aim_at(self, data: Data) -> "Likelihood":
        """Fit these data from now on."""
        self.observations = [each for each in data.observations if each.weight]
        self.past.drivers.other_share[:] = data.other_share[:, None]
        return self

    def run(self, points: Array) -> list[Array]:
        """Each kind's predictions and then the shortfalls, for one block of lanes."""
        self.past.reset(points)
        for each in self.observations:
            each.prepare(self.past)
        self.past.run()
        predicted = [each.predict(self.past) for each in self.observations]
        return [*predicted, self.shortfalls.measure(self.past)]

    def terms(self, point: Array) -> tuple[dict[str, float], Local]:
        """Each kind's weighted term, and the whole objective with its penalty."""
        points, size, scale = perturb(point), len(point), self.problem.scale
        # One block of lanes at a time stays in the cache, and is a third faster than all at once.
        runs = [self.run(points[:, at : at + WIDTH]) for at in range(0, points.shape[1], WIDTH)]
        *predicted, measured = map(np.hstack, zip(*runs, strict=True)) if runs[1:] else runs[0]
        watched, rest = self.shortfalls.split(measured)
        penalty, terms = scale * PENALTY, {}
        value, gradient, curvature = (
            penalty * rest[0],
            penalty * slopes(rest, size),
            np.zeros((size, size)),
        )
        for each, own in zip(self.observations, predicted, strict=True):
            term, weight = each.local(own, size), scale * each.weight
            terms[each.name] = weight * term.value
            value, gradient = value + weight * term.value, gradient + weight * term.gradient
            curvature += weight * term.curvature
        return terms, penalised(Local(value, gradient, curvature), watched, penalty)

    def __call__(self, point: Array) -> Local:
        return self.terms(point)[1]


class Problem(Searchable):
    """All that a fit depends on. Trials that share one share their fits."""

    prefix = "stocks"  # Begins the names of its random streams.
    scale = 1.0  # Of the objective, where 1 is twice the negative log-likelihood.

    def __init__(
        self, model: Model, observations: Sequence[Observations], random_past: bool = True
    ) -> None:
        self.model, self.random_past = model, random_past and bool(model.other_chance)
        self.lower, self.upper = model.parameters.lower, model.parameters.upper
        self.is_size = np.char.startswith(model.parameters.names, "K_")
        dates = range(model.years.start, model.years.stop + 1)
        self.data = Data(tuple(observations), model.other_share(dates))

    def shortfalls(self) -> Shortfalls:
        """What the penalty is charged on."""
        return Shortfalls(self.model)

    def objective(self) -> Likelihood:
        return Likelihood(self, self.data)

    def past_mixing(self, seed: int, replicate: int) -> Array:
        """[year]: the weight of the other matrix in a bootstrap replicate."""
        if not self.random_past:
            return self.data.other_share
        random = stream(seed, f"{self.prefix} past mixing", replicate)
        normal = random.standard_normal(len(self.data.other_share))
        return (normal > -ndtri(self.model.other_chance)).astype(float)

    def resampler(self, best: Array, seed: int) -> Callable[[int], Data]:
        """From a replicate to its data. Its random numbers are the same in every trial."""
        likelihood = self.objective()
        fitted = likelihood.run(in_lanes(best, WIDTH))

        def draw(replicate: int) -> Data:
            drawn = tuple(
                each.redrawn(stream(seed, f"{self.prefix} {each.process}", replicate), own[:, 0])
                for each, own in zip(likelihood.observations, fitted, strict=False)
            )
            return Data(drawn, self.past_mixing(seed, replicate))

        return draw

    def resampled(self, best: Array, seed: int) -> Callable[[int], Objective]:
        likelihood, draw = self.objective(), self.resampler(best, seed)
        return lambda replicate: likelihood.aim_at(draw(replicate))

    def starts(self, found: list[Minimum]) -> Iterator[Array]:
        """The parameters' own start, and then others scattered about it."""
        start, random = self.model.parameters.start, stream(0, f"{self.prefix} starts")
        yield start
        for _ in count():
            yield start + np.where(self.is_size, 0.3, 1.5) * random.standard_normal(len(start))

    def restarts(self, minima: Arrays, found: list[Minimum]) -> Iterator[Array]:
        """The first start, the best fit, and then the other starts."""
        others = self.starts(found)
        yield from (next(others), minima["point"][:, 0])
        yield from others

    def nudged(self, point: Array) -> Array:
        return point + 0.002 * self.is_size

    def replay(self, points: Array, seed: int, replicates: Sequence[int | None]) -> Past:
        """The past of each fit in points[parameter, fit]. A replicate of None is the best fit."""
        mixing = [
            self.data.other_share if r is None else self.past_mixing(seed, r) for r in replicates
        ]
        return replay(self.model, points, np.stack(mixing, axis=-1))

    def female_share(self, past: Past, seed: int, replicates: Sequence[int | None]) -> Array:
        """[area, lane] of future catches: as in an area's last five years of whaling.

        An area that was never hunted takes the sexes as its selectivity finds them.
        """
        available = past.record.available[-1, past.present_hunts] + 1e-300
        shares = available[:, FEMALE] / available.sum(axis=1)
        for area, caught in enumerate(np.swapaxes(self.model.in_area @ self.model.catches, 0, 1)):
            if len(recent := caught[caught.any(axis=1)][-_RECENT_YEARS:]):
                shares[area] = recent[:, FEMALE].sum() / recent.sum()
        return shares

    def describe(self, summary: "Summary") -> None:
        """Add the statistics and arrays that are peculiar to a paper."""
