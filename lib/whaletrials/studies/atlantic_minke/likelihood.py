"""The objective of section G, and the targets of a bootstrap replicate.

    L1 = ½ Σ ln²(P/P̂)/CV²     L2 = ½ Σ (λ̂1 - λ1)²/σ1²     L3 = ½ Σ (λ̂2 - λ2)²/σ2²

Catches are given by sex, so a hunt's factor ω on males cancels from the dynamics (D.1 and D.2) and
moves its own λ̂2 alone. L3 is therefore 0 at any minimum: the search leaves it out, and
`fishery_fit` solves for each ω afterwards.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from whaletrials.errors import InputError
from whaletrials.fitting.optimiser import Local, from_residuals, penalised, perturb
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import WIDTH, in_lanes
from whaletrials.population.steps import FEMALE, MALE
from whaletrials.running.streams import stream
from whaletrials.studies.atlantic_minke.model import Model, Past
from whaletrials.studies.atlantic_minke.specification import Trial
from whaletrials.studies.atlantic_minke.tables import AREAS, Data

PENALTY = 5.0  # For each whale of the historical catch that is not taken.
_RATIO_BOUNDS = 0.02, 0.98
_WATCHED_YEARS = 2


class Targets(NamedTuple):
    """What one fit aims at."""

    estimates: Array  # [survey]
    survey_ratios: Array  # [area]
    fishery_ratios: Array  # [fishery]
    high: Array  # [year]: the weight on the high matrix, up to the first year of management.


class Problem:
    """A trial, and the data that it is fitted to."""

    def __init__(self, trial: Trial, data: Data) -> None:
        self.trial, self.data, self.model = trial, data, Model(trial, data)
        self.surveys, ratios = data.fitted_surveys, data.sex_ratios
        self.cvs = self.surveys["cv"].to_numpy()
        self.survey_times = self.surveys["year"].to_numpy() - data.years.start
        self.survey_hunts = data.hunt_of(self.surveys["area"])
        self.survey_selectivity = self.model.selectivity[data.hunt_of(AREAS, earliest=True)]
        self.survey_ratios = ratios[ratios["kind"] == "survey"]
        weights = np.where(np.array(AREAS) == "EN", trial.en_weight, 1.0)
        self.ratio_precision = np.sqrt(weights) / self.survey_ratios["se"].to_numpy()
        first, last = trial.sex_ratio_years
        period = (ratios["first_year"] == first) & (ratios["last_year"] == last)
        self.fisheries = ratios[(ratios["kind"] == "fishery") & period]
        if self.fisheries.empty:
            raise InputError(
                f"{ratios.attrs['source']} has no fishery sex ratio for {first}–{last}, "
                f"which trial {trial.name} asks for."
            )
        self.observed = Targets(
            self.surveys["estimate"].to_numpy(),
            self.survey_ratios["proportion_female"].to_numpy(),
            self.fisheries["proportion_female"].to_numpy(),
            np.full(len(data.years) + 1, 0.5),
        )

    def draw(self, seed: int, replicate: int) -> Targets:
        """One replicate's targets (G.1). Its random numbers are the same in every trial."""

        def normal(process: str, count: int) -> Array:
            return stream(seed, f"minke {process}", replicate).standard_normal(count)

        estimates = self.observed.estimates * np.exp(
            self.cvs * normal("estimates", len(self.cvs)) - self.cvs**2 / 2
        )
        survey, fishery = (
            np.clip(
                table["proportion_female"].to_numpy()
                + table["se"].to_numpy() * normal(kind, len(table)),
                *_RATIO_BOUNDS,
            )
            for kind, table in [
                ("survey ratios", self.survey_ratios),
                ("fishery ratios", self.fisheries),
            ]
        )
        high = self.observed.high
        if self.trial.random_past:
            high = (normal("past mixing", len(high)) > 0).astype(float)
        return Targets(estimates, survey, fishery, high)

    def predicted(self, past: Past) -> Array:
        """[survey, lane]: the model's counterpart of each estimate."""
        return past.record.abundance[self.survey_times, self.survey_hunts].sum(axis=1)

    def fishery_fit(self, past: Past, targets: Array) -> tuple[Array, Array]:
        """The ω that meets targets[fishery, lane], and the λ̂2 that it gives (G.7 and G.8)."""
        first, last = self.trial.sex_ratio_years
        years = np.isin(self.data.years, range(first, last + 1))
        years = years if years.any() else np.arange(len(years)) == len(years) - 1
        hunts = self.data.hunts.index.get_indexer(self.fisheries["hunt"])
        available = np.maximum(past.record.available[years][:, hunts], 1e-30)
        weights = self.data.catches[years][:, hunts].sum(axis=2)[..., None] + 1e-30
        odds = available[:, :, MALE] / available[:, :, FEMALE]
        low, high = np.full(targets.shape, -80.0), np.full(targets.shape, 80.0)
        for _ in range(60):  # λ̂2 falls as ω rises.
            middle = (low + high) / 2
            fitted = (weights / (1 + np.exp(middle) * odds)).sum(axis=0) / weights.sum(axis=0)
            low, high = np.where(fitted > targets, [middle, high], [low, middle])
        return np.exp(middle), fitted


class Likelihood:
    """L1 + L2 plus the penalty, with the derivatives that the optimiser needs."""

    def __init__(self, problem: Problem) -> None:
        self.problem, data = problem, problem.data
        counted = np.isin(np.arange(len(data.years) + 1), problem.survey_times)
        self._past, self._overcatch = Past(problem.model, WIDTH, counted), Overcatch(data)
        self.aim_at(problem.observed)

    def aim_at(self, targets: Targets) -> None:
        """Fit these targets from now on."""
        self.targets, self._high = targets, in_lanes(targets.high, WIDTH)

    def _terms(self, points: Array) -> tuple[Array, Array]:
        problem, past, targets = self.problem, self._past, self.targets
        record = past.run(points, self._high)
        predicted = np.maximum(problem.predicted(past), 1e-6)
        ratios = past.survey_sex_ratios(problem.survey_selectivity)
        residuals = [
            np.log(targets.estimates[:, None] / predicted) / problem.cvs[:, None],
            (ratios - targets.survey_ratios[:, None]) * problem.ratio_precision[:, None],
        ]
        return np.vstack(residuals) * np.sqrt(0.5), self._overcatch.rates(record.available)

    def __call__(self, point: Array) -> Local:
        points = perturb(point)
        # One block of lanes at a time stays in the cache, and is a third faster than all at once.
        blocks = [self._terms(each) for each in np.hsplit(points, points.shape[1] // WIDTH)]
        residuals, rates = (np.hstack(parts) for parts in zip(*blocks, strict=True))
        worst, rest = self._overcatch.split(rates)
        return penalised(from_residuals(residuals, len(point), PENALTY * rest), worst, PENALTY)


class Overcatch:
    """C ln F for each year, sub-area and sex with a catch C, F being the rate that would take it.

    Near F = 1 this is the catch not taken, but unlike that it is almost linear in the parameters.
    Where hunts share a sub-area, F is the sum of their rates.
    """

    def __init__(self, data: Data) -> None:
        year, hunt, sex = np.nonzero(data.catches)
        area = data.in_area.argmax(axis=0)[hunt]
        cells, cell = np.unique([2 * area + sex, year], axis=1, return_inverse=True)
        self._rows, self._series = np.flatnonzero(data.catches), cells[0]
        self._by_cell = csr_array((data.catches[year, hunt, sex], (cell, np.arange(len(cell)))))
        self.catches = self._by_cell.sum(axis=1)[:, None]
        rank = np.arange(len(self._series)) - np.searchsorted(self._series, self._series)
        self._watched = rank < _WATCHED_YEARS

    def rates(self, available: Array) -> Array:
        """F[cell, lane] from available[year, hunt, sex, lane]."""
        whales = available.reshape(-1, available.shape[-1]).take(self._rows, axis=0)
        return self._by_cell @ (1 / (whales + 1e-6))

    def split(self, rates: Array) -> tuple[Array, Array]:
        """C ln F in the worst years of each sub-area and sex, and its sum over the rest with F > 1.

        The optimiser steers by the first. Giving it every year made its steps cost more than the model.
        """
        order = np.lexsort((-rates[:, 0], self._series))
        worst, rest = order[self._watched], order[~self._watched & (rates[order, 0] > 1)]
        watched, others = (self.catches[cells] * np.log(rates[cells]) for cells in (worst, rest))
        return watched, others.sum(axis=0)
