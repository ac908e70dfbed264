"""The objective: twice the negative log-likelihood of G.4 to G.12, plus penalties."""

from typing import Any, NamedTuple

import numpy as np

from whaletrials.errors import InputError
from whaletrials.files.table import fail
from whaletrials.fitting.optimiser import Local, penalised, perturb, slopes
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import WIDTH, in_lanes
from whaletrials.population.steps import SEXES
from whaletrials.studies.fin import dynamics
from whaletrials.studies.fin.hypotheses import JOINED
from whaletrials.studies.fin.marks import Recaptures, Tagging
from whaletrials.studies.fin.model import Model
from whaletrials.studies.fin.specification import OLDEST, Assumptions
from whaletrials.studies.fin.tables import STATUS_YEAR, Data

PENALTY = 10.0  # For each whale of the historical catch that was not there to be taken.
LEAST_DEPLETION = 0.05
_DEPLETION_SCALE = 1e4  # Whales' worth of penalty for each unit of depletion below the least.


class Targets(NamedTuple):
    """The observations that a bootstrap replicate redraws."""

    estimates: Array  # One for each row of `Problem.surveys`.
    recoveries: Array  # A count for each row of `Data.recoveries`.
    ages: Array  # [sample, age from 1], as proportions.


class Problem:
    """One trial's model and data, with room to run them. Not for sharing between threads."""

    def __init__(self, assumed: Assumptions, data: Data, every_cell: bool = False) -> None:
        self.assumed, self.data, hypothesis = assumed, data, assumed.hypothesis
        self.model = Model(assumed, data.years, data.both_sexes)
        self.catches = hypothesis.pooling() @ catch_series(data, assumed.catch_series)
        self.tagging = Tagging(assumed, data, self.catches, every_cell)
        self._arrange_surveys()
        self._arrange_cpue()
        year, area, sex = (data.ages.index.get_level_values(level) for level in range(3))
        samples = np.c_[year - data.years.start, area.map(hypothesis.place), sex.map(SEXES.index)]
        if (change := assumed.selectivity_change) and not min(year) < change <= max(year):
            raise InputError(
                f"selectivity_change: there must be ages both before and from {change}."
            )
        # The divisor of σ² counts both sexes and empty cells, whatever was sampled.
        self.age_cells = 2 * OLDEST * len(set(zip(year, area, strict=True)))
        aged = data.ages.to_numpy()
        estimates = self.surveys[
            "prorated_estimate" if assumed.estimates == "prorated" else "estimate"
        ]
        self.observed = Targets(
            estimates.to_numpy(),
            data.recoveries["count"].to_numpy(),
            aged / aged.sum(axis=1)[:, None],
        )
        variances = self.pooling @ (estimates * self.surveys["cv_with_additional_variance"]) ** 2
        self.survey_cv = np.sqrt(variances) / (self.pooling @ self.observed.estimates)
        self._allocate(samples, every_cell)

    def _arrange_surveys(self) -> None:
        hypothesis, table = self.assumed.hypothesis, self.data.surveys
        self.surveys = table = table[table["used_in_conditioning"]]
        places = np.c_[table["year"] - self.data.years.start, table["area"].map(hypothesis.place)]
        cells, merged = np.unique(places, axis=0, return_inverse=True)
        self.survey_year, self.survey_area = cells.T
        self.pooling = np.eye(len(cells))[:, merged.ravel()]  # [estimate fitted, survey]
        parts = hypothesis.pooling().sum(axis=1)[self.survey_area]
        for row in table.index[(self.pooling.sum(axis=1) < parts)[merged.ravel()]]:
            cause = (
                f"hypothesis {hypothesis.name} fits {JOINED}, so needs both surveyed in this year"
            )
            raise fail(table, row, "area", cause)

    def _arrange_cpue(self) -> None:
        """One matrix takes each series' mean from the log residuals (G.8) and whitens them (G.9)."""
        table = self.data.cpue
        year, names = table["year"].to_numpy(), table["series"].to_numpy()
        self.cpue_cells = (
            year - self.data.years.start,
            table["area"].map(self.assumed.hypothesis.place).to_numpy(),
        )
        self.log_cpue = np.log(table["cpue"].to_numpy())[:, None]
        same = names[:, None] == names
        self.centring = np.eye(len(table)) - same / same.sum(axis=1)
        covariance = self.data.cpue_covariance.loc[names, names].to_numpy() * (
            year[:, None] == year
        )
        self.whitening = np.linalg.solve(np.linalg.cholesky(covariance), self.centring)

    def _allocate(self, samples: Array, every_year: bool) -> None:
        lanes = WIDTH * (len(self.model.names) // WIDTH + 1)
        years, areas, _ = self.catches.shape
        counted = np.full(years + 1, every_year)
        counted[self.survey_year] = counted[self.tagging.year] = True
        self.herd = dynamics.Herd(*map(_aligned, self.model.herd(lanes)))
        self.marks = dynamics.Marks(*map(_aligned, self.tagging.marks(lanes)))
        self.record = dynamics.Record(
            counted,
            np.ascontiguousarray(samples, np.int64),
            np.zeros((years + 1, areas, 2, lanes)),
            np.zeros((years, areas, 2, lanes)),
            np.zeros((years + 1, len(self.herd.numbers), lanes)),
            np.zeros((len(samples), OLDEST + 1, lanes)),
        )
        self._catches = in_lanes(self.catches, lanes)
        self._hunted = np.flatnonzero(self.catches)
        self._wanted = self._catches.reshape(-1, lanes)[self._hunted]
        self._shortfalls = np.zeros((len(self._hunted) + len(self.herd.numbers), lanes))

    def run(self, points: Array, same_season: Array) -> Array:
        """Fill `record` and `marks` for points[parameter, lane]. Returns Ψ[area, lane]."""
        values = self.model.values(points)
        self.model.reset(self.herd, values)
        self.tagging.release(self.marks, same_season, values["psi"])
        dynamics.run(self.herd, self.marks, self._catches, self.record)
        return self.tagging.reporting(values["psi"])

    def age_shares(self) -> Array:
        """π[sample, age from 1, lane] of the last run."""
        ages = self.record.ages[:, 1:]
        return np.maximum(ages / (np.ones((1, OLDEST)) @ ages + 1e-300), 1e-10)

    def cpue_residuals(self) -> Array:
        """ln(CPUE / selected abundance) of the last run, by row and lane."""
        return self.log_cpue - np.log(self.record.available[self.cpue_cells].sum(axis=1) + 1e-10)

    def shortfalls(self) -> Array:
        """[constraint, lane]: each catch less the whales open to it, then each stock's want of 5% of K."""
        available, hunts = self.record.available.reshape(self.catches.size, -1), len(self._hunted)
        depletion = self.record.mothers[STATUS_YEAR - self.data.years.start] / self.herd.capacity
        wanting = self._shortfalls
        np.subtract(self._wanted, available.take(self._hunted, axis=0), out=wanting[:hunts])
        wanting[hunts:] = _DEPLETION_SCALE * (LEAST_DEPLETION - depletion)
        return wanting


def _aligned(value: Any) -> Any:
    """A copy of an array that starts on a cache line, so that no vector load straddles two."""
    if not isinstance(value, np.ndarray):
        return value
    room = np.zeros(value.size + 8, value.dtype)
    copy = room[-room.ctypes.data % 64 // 8 :][: value.size].reshape(value.shape)
    if value.any():
        copy[...] = value
    return copy


def catch_series(data: Data, name: str) -> Array:
    """catches[year, sub-area, sex] of one series."""
    if name.casefold() not in data.catches:
        has = ", ".join(data.catches)
        raise InputError(
            f"catches: the table has no series {name!r} in its series column, only {has}."
        )
    return data.catches[name.casefold()]


class Likelihood:
    """The objective of a problem for one set of targets, as the optimiser calls it."""

    def __init__(self, problem: Problem, targets: Targets) -> None:
        self.problem = problem
        self.recaptures = Recaptures(problem.tagging, targets.recoveries)
        self._log_estimates = np.log(problem.pooling @ targets.estimates)[:, None]
        self._aged = np.flatnonzero(targets.ages)
        shares = targets.ages.reshape(-1, 1)[self._aged]
        lanes = problem.herd.numbers.shape[-1]
        self._log_shares = np.log(shares).repeat(lanes, axis=1)
        self._root_shares = np.sqrt(shares).repeat(lanes, axis=1)
        self._age_constant = problem.age_cells - np.log(shares).sum()

    def age_residuals(self) -> Array:
        """√p ln(p/π) of the last run, for each cell that holds a whale."""
        predicted = self.problem.age_shares()
        predicted = predicted.reshape(-1, predicted.shape[-1]).take(self._aged, axis=0)
        return self._root_shares * (self._log_shares - np.log(predicted))

    def terms(self, points: Array) -> tuple[dict[str, Array], Array]:
        """Each term by lane, and rows[i, lane] whose slopes J give the curvature 2 J'J."""
        problem, assumed = self.problem, self.problem.assumed
        reporting = problem.run(points, self.recaptures.same_season)
        whales = problem.record.abundance[problem.survey_year, problem.survey_area].sum(axis=1)
        surveys = (self._log_estimates - np.log(whales + 1e-10)) / problem.survey_cv[:, None]
        tags, logs = self.recaptures.deviance(problem.marks.recaptures, reporting)
        ages = self.age_residuals()
        spread = np.einsum("il,il->l", ages, ages) + 1e-300
        # With σ² at its estimate, Σ ln(σ²/p) + X/σ² depends on the parameters through ln X alone.
        aged = len(ages) * np.log(spread / problem.age_cells) + self._age_constant
        terms = {
            "abundance": (surveys**2).sum(axis=0),
            "tags": assumed.tag_weight * tags,
            "ages": assumed.age_weight * aged,
        }
        rows = [surveys, assumed.tag_weight**0.5 * logs]
        rows.append(np.sqrt(assumed.age_weight * len(ages) / spread[0]) * ages)
        if assumed.cpue_weight:
            rows.append(assumed.cpue_weight**0.5 * (problem.whitening @ problem.cpue_residuals()))
            terms["cpue"] = (rows[-1] ** 2).sum(axis=0)
        return terms, np.vstack(rows)

    def __call__(self, point: Array) -> Local:
        terms, rows = self.terms(perturb(point))
        total, jacobian = np.sum(list(terms.values()), axis=0), slopes(rows, len(point))
        local = Local(float(total[0]), slopes(total, len(point)), 2 * jacobian.T @ jacobian)
        return penalised(local, self.problem.shortfalls(), PENALTY)
