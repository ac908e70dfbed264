"""The data of a case, and their negative log-likelihood: equations 6.1 to 6.4 of Punt (2015).

    objective = Σ over data of [r² / V + ln(V / v)] / 2

The residual r is that of the logarithm for a survey or a mean bycatch, and a plain difference for a
mixing proportion or the mean immigration. v is a datum's sampling variance. V adds to it a variance
that each series of surveys shares. Past catches that the stocks could not yield are penalised too.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from whaletrials.fitting.local import Local, from_residuals, perturb
from whaletrials.numerics.kernel import Array, inline, step
from whaletrials.studies.gray.rangewide.areas import AREA_INDEX, AREAS, SURVEY_AREAS
from whaletrials.studies.gray.rangewide.dynamics import (
    ABUNDANCE,
    ALL_STOCKS,
    IMMIGRANTS,
    PCFG,
    UNMET,
    YOUNG,
)
from whaletrials.studies.gray.rangewide.inputs import FIRST_YEAR, Inputs
from whaletrials.studies.gray.rangewide.model import Model, Run

BYCATCH_SD = 0.05  # Of the logarithm.
IMMIGRATION_SD = 0.05  # Whales a year. A stand-in: the paper does not print its weight.
UNMET_SD = 0.5  # Whales. A stock must have been large enough to yield its catches.
IMMIGRATION_YEARS = range(2001, 2009)

_TINY = 1e-12  # Whales. It keeps the logarithm of an extinct stock finite.
_SCANNED_HALVINGS = 20
_BISECTIONS = 40


def observations(inputs: Inputs, model: Model) -> pd.DataFrame:
    """A row for each datum of the `inputs` that a `model` is fitted to.

    The order is that of `Likelihood`: the surveys, the proportions, the bycatch, the immigration.
    """
    case = model.case
    surveys = inputs.surveys[inputs.surveys["fitted"]]
    netted = [list(AREAS)[area] for area in model.bycatch_areas]
    bycatch = inputs.bycatch[netted].to_numpy() * case.bycatch_factor
    by_kind = {
        "survey": surveys.assign(se=np.sqrt(np.log1p(surveys["cv"] ** 2))),
        "proportion": inputs.proportions[inputs.proportions["hypothesis"] == case.hypothesis],
        "bycatch": pd.DataFrame({"area": netted, "estimate": bycatch, "se": BYCATCH_SD}),
        "immigration": pd.DataFrame({"estimate": [case.immigration], "se": IMMIGRATION_SD}),
    }
    labelled = [rows.assign(kind=kind) for kind, rows in by_kind.items()]
    table = pd.concat(labelled, ignore_index=True)
    table = table[["kind", "area", "stock", "year", "estimate", "se"]]
    return table.fillna({"area": "", "stock": ""})


@inline
def _cost(squares: Array, variances: Array, added: float) -> float:
    total = 0.0
    for i in range(len(squares)):
        total += np.log(variances[i] + added) + squares[i] / (variances[i] + added)
    return total


@step
def added_variance(squares: Array, variances: Array) -> float:
    """The s² ≥ 0 that minimises Σ ln(v + s²) + r²/(v + s²): a scan, then bisection of the slope.

    Args:
        squares: [survey], r², the squared residual of each logarithm in a series.
        variances: [survey], v, the sampling variance of each.
    """
    largest_square = 0.0
    for square in squares:
        largest_square = max(largest_square, square)

    best = 0.0
    least_cost = _cost(squares, variances, 0.0)
    for halvings in range(_SCANNED_HALVINGS):
        candidate = largest_square * 0.5**halvings
        cost = _cost(squares, variances, candidate)
        if cost < least_cost:
            best = candidate
            least_cost = cost

    smallest_candidate = largest_square * 0.5 ** (_SCANNED_HALVINGS - 1)
    low = best / 2
    high = max(best * 2, smallest_candidate)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        slope = 0.0
        for i in range(len(squares)):
            total = variances[i] + middle
            slope += (total - squares[i]) / (total * total)
        if slope < 0:
            low = middle
        else:
            high = middle
    return low


def _rows_of_record(years: range) -> slice:
    return slice(years.start - FIRST_YEAR, years.stop - FIRST_YEAR)


_IMMIGRATION_ROWS = _rows_of_record(IMMIGRATION_YEARS)


@dataclass(frozen=True, eq=False, kw_only=True)
class Likelihood:
    """The data of a case as arrays, in the order of `observations`.

    Attributes:
        model: the case's model.
        observed: [datum], its value. Surveys and bycatch are kept as logarithms.
        variance: [datum], its sampling variance, on the same scale.
        logged: [datum], whether it is kept as a logarithm.
        series: the indices of the data in each survey series, which share an added variance.
        years: [survey or proportion], its year, counted from the model's first.
        areas: [survey or proportion], the index of its area.
        share_of: [proportion], the index of its stock.
        bycatch_years: the years that the bycatch is a mean over, counted in the same way.
    """

    model: Model
    observed: Array
    variance: Array
    logged: Array
    series: tuple[Array, ...]
    years: Array
    areas: Array
    share_of: Array
    bycatch_years: slice

    @classmethod
    def of(cls, inputs: Inputs, model: Model) -> "Likelihood":
        """The likelihood of the real data in the `inputs`, under a `model`."""
        table = observations(inputs, model)
        dated = table.dropna(subset="year")
        is_survey = table["kind"] == "survey"
        series = [np.flatnonzero(is_survey & (table["area"] == area)) for area in SURVEY_AREAS]
        logged = table["kind"].isin(["survey", "bycatch"]).to_numpy()
        observed = table["estimate"].to_numpy(float, copy=True)
        observed[logged] = np.log(observed[logged])
        share_of = [model.stocks.index(stock) for stock in table["stock"] if stock]
        return cls(
            model=model,
            observed=observed,
            variance=table["se"].to_numpy(float) ** 2,
            logged=logged,
            series=tuple(series),
            years=np.array(dated["year"] - FIRST_YEAR, int),
            areas=np.array(dated["area"].map(AREA_INDEX), int),
            share_of=np.array(share_of, int),
            bycatch_years=_rows_of_record(inputs.bycatch_years),
        )

    @property
    def proportions(self) -> slice:
        """Where the mixing proportions are among the data. The surveys come before them."""
        return slice(len(self.years) - len(self.share_of), len(self.years))

    @property
    def bycatch(self) -> slice:
        """Where the bycatch of each area is among the data. Only the immigration comes after it."""
        return slice(len(self.years), -1)

    def expected(self, run: Run) -> Array:
        """[datum, lane]: the value of each datum in a `run`, on the scale of `observed`."""
        proportions = self.proportions
        exposure = run.exposure[:, self.areas].swapaxes(0, 1)
        whales = run.record[self.years, ABUNDANCE] * exposure  # [survey or proportion, stock, lane]
        totals = whales.sum(axis=1) + _TINY
        surveyed = totals[: proportions.start]
        of_the_stock = whales[np.arange(proportions.start, proportions.stop), self.share_of]
        shares = of_the_stock / totals[proportions]

        young = run.record[self.bycatch_years, YOUNG].mean(axis=0)
        bycatch = (run.catchability * young[:, None]).sum(axis=0) + _TINY
        immigration = run.record[_IMMIGRATION_ROWS, IMMIGRANTS, PCFG].mean(axis=0)
        return np.vstack([np.log(surveyed), shares, np.log(bycatch), immigration])

    def total_variance(self, expected: Array) -> Array:
        """[datum]: its variance about the `expected` value, with the best added variance for its series."""
        squares = (self.observed - expected) ** 2
        variance = self.variance.copy()
        for rows in self.series:
            variance[rows] += added_variance(squares[rows], variance[rows])
        return variance

    def __call__(self, point: Array) -> Local:
        """The objective near a `point` of log parameters, less the constant Σ ln(sampling SD).

        The added variances are at their best for the point, so they add nothing to the gradient.
        """
        run = self.model.run(perturb(point))  # Lane 0 holds the point itself.
        expected = self.expected(run)
        variance = self.total_variance(expected[:, 0])
        residuals = (self.observed[:, None] - expected) / np.sqrt(2 * variance)[:, None]
        unmet = run.record[:, UNMET, ALL_STOCKS].sum(axis=0) / (np.sqrt(2) * UNMET_SD)
        local = from_residuals(np.vstack([residuals, unmet]), len(point))
        cost_of_added_variance = np.log(variance / self.variance).sum() / 2
        return local._replace(value=local.value + cost_of_added_variance)

    def simulated(self, run: Run, generator: np.random.Generator) -> "Likelihood":
        """The likelihood of data drawn about the first lane of a `run`, with the fitted variances.

        The errors are normal on the scale of `observed`, and come from the `generator`.
        """
        expected = self.expected(run)[:, 0]
        error_sd = np.sqrt(self.total_variance(expected))
        return replace(self, observed=generator.normal(expected, error_sd))
