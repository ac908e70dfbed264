"""The data of a case, and their negative log-likelihood: equations 6.1 to 6.4 of Punt (2015)."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from whaletrials.fitting.local import Local, from_residuals, perturb
from whaletrials.numerics.kernel import Array, inline, step
from whaletrials.studies.gray.rangewide.dynamics import ABUNDANCE, IMMIGRANTS, PCFG, UNMET, YOUNG
from whaletrials.studies.gray.rangewide.inputs import AREAS, FIRST_YEAR, SURVEY_AREAS, Inputs
from whaletrials.studies.gray.rangewide.model import IMMIGRATION_YEARS, Model, Run

BYCATCH_SD = 0.05
IMMIGRATION_SD = 0.05  # A stand-in: the paper does not print its weight.
UNMET_SD = 0.5  # Whales. A stock must have been large enough to yield its catches.
_TINY = 1e-12


def observations(inputs: Inputs, model: Model) -> pd.DataFrame:
    """A row for each datum that the case is fitted to, in the order that `Likelihood` keeps."""
    surveys = inputs.surveys[inputs.surveys["fitted"]]
    shares = inputs.proportions[inputs.proportions["hypothesis"] == model.case.hypothesis]
    netted = [list(AREAS)[place] for place in model.bycatch_areas]
    bycatch = inputs.bycatch[netted].to_numpy() * model.case.bycatch_factor
    tables = {
        "survey": surveys.assign(se=np.sqrt(np.log1p(surveys["cv"] ** 2))),
        "proportion": shares,
        "bycatch": pd.DataFrame({"area": netted, "estimate": bycatch, "se": BYCATCH_SD}),
        "immigration": pd.DataFrame({"estimate": [model.case.immigration], "se": IMMIGRATION_SD}),
    }
    table = pd.concat([t.assign(kind=kind) for kind, t in tables.items()], ignore_index=True)
    table = table[["kind", "area", "stock", "year", "estimate", "se"]]
    return table.fillna({"area": "", "stock": ""})


@inline
def _cost(squares: Array, variances: Array, added: float) -> float:
    total = 0.0
    for index in range(len(squares)):
        total += np.log(variances[index] + added) + squares[index] / (variances[index] + added)
    return total


@step
def added_variance(squares: Array, variances: Array) -> float:
    """The s² ≥ 0 that minimises Σ ln(v + s²) + r²/(v + s²): a scan, then bisection of the slope."""
    top = 0.0
    for square in squares:
        top = max(top, square)
    best, least = 0.0, _cost(squares, variances, 0.0)
    for halvings in range(20):
        trial = top * 0.5**halvings
        cost = _cost(squares, variances, trial)
        if cost < least:
            best, least = trial, cost
    low, high = best / 2, max(best * 2, top * 0.5**19)
    for _ in range(40):
        middle, slope = (low + high) / 2, 0.0
        for index in range(len(squares)):
            total = variances[index] + middle
            slope += (total - squares[index]) / (total * total)
        low, high = (middle, high) if slope < 0 else (low, middle)
    return low


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Data as arrays [datum]. Surveys and bycatch are kept as logarithms."""

    model: Model
    observed: Array
    variance: Array
    logged: Array
    series: tuple[Array, ...]  # The data of each survey series, which share an added variance.
    places: Array  # [2, survey or proportion]: its year and area.
    share_of: Array  # [proportion]: its stock.
    bycatch_years: slice

    @classmethod
    def of(cls, inputs: Inputs, model: Model) -> "Likelihood":
        """The likelihood of the real data."""
        table = observations(inputs, model)
        dated, surveyed = table.dropna(subset="year"), table["kind"] == "survey"
        logged = table["kind"].isin(["survey", "bycatch"]).to_numpy()
        observed = table["estimate"].to_numpy(float, copy=True)
        observed[logged] = np.log(observed[logged])
        years = inputs.bycatch_years
        return cls(
            model,
            observed,
            table["se"].to_numpy(float) ** 2,
            logged,
            tuple(np.flatnonzero(surveyed & (table["area"] == area)) for area in SURVEY_AREAS),
            np.array([dated["year"] - FIRST_YEAR, dated["area"].map(list(AREAS).index)], int),
            np.array([model.stocks.index(stock) for stock in table["stock"] if stock], int),
            slice(years.start - FIRST_YEAR, years.stop - FIRST_YEAR),
        )

    def expected(self, run: Run) -> Array:
        """[datum, lane]: the model's value of each datum, on the scale of `observed`."""
        years, areas = self.places
        whales = run.record[years, ABUNDANCE] * run.exposure[:, areas].swapaxes(0, 1)
        totals = whales.sum(axis=1) + _TINY
        surveys = len(years) - len(self.share_of)
        shares = whales[np.arange(surveys, len(years)), self.share_of] / totals[surveys:]
        young = run.record[self.bycatch_years, YOUNG].mean(axis=0)
        bycatch = (run.catchability * young[:, None]).sum(axis=0) + _TINY
        first, stop = IMMIGRATION_YEARS.start - FIRST_YEAR, IMMIGRATION_YEARS.stop - FIRST_YEAR
        immigration = run.record[first:stop, IMMIGRANTS, PCFG].mean(axis=0)
        return np.vstack([np.log(totals[:surveys]), shares, np.log(bycatch), immigration])

    def total_variance(self, expected: Array) -> Array:
        """Each datum's variance, with the added variance that best suits its series."""
        squares, variance = (self.observed - expected) ** 2, self.variance.copy()
        for rows in self.series:
            variance[rows] += added_variance(squares[rows], variance[rows])
        return variance

    def __call__(self, point: Array) -> Local:
        """The objective near a point, less the constant Σ ln(sampling SD).

        The added variances are at their best for the point, so they add nothing to the gradient.
        """
        run = self.model.run(perturb(point))
        expected = self.expected(run)
        variance = self.total_variance(expected[:, 0])
        residuals = (self.observed[:, None] - expected) / np.sqrt(2 * variance)[:, None]
        unmet = run.record[:, UNMET, 0].sum(axis=0) / (np.sqrt(2) * UNMET_SD)
        local = from_residuals(np.vstack([residuals, unmet]), len(point))
        return local._replace(value=local.value + np.log(variance / self.variance).sum() / 2)

    def simulated(self, run: Run, generator: np.random.Generator) -> "Likelihood":
        """The likelihood of data drawn about the first lane of a run, with the fitted variances."""
        expected = self.expected(run)[:, 0]
        drawn = generator.normal(expected, np.sqrt(self.total_variance(expected)))
        return replace(self, observed=drawn)
