"""One real catch limit, computed to a stated accuracy, with the posterior behind it."""

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from whaletrials.errors import MOST_YEARS, InputError, RunError, check_whole
from whaletrials.files import record, series
from whaletrials.files.choices import Source
from whaletrials.numerics.kernel import Array
from whaletrials.rules import cla_posterior
from whaletrials.rules.adjustments import phase_out
from whaletrials.rules.cla import Tuning, named_tuning, nominal_limits
from whaletrials.rules.cla_posterior import Grid
from whaletrials.rules.rule import Observed
from whaletrials.running.progress import announce_compiling

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_SURVEYS = 500
_FIRST_LANES, _FIRST_STEP = 32, 0.1
announce_compiling()


@dataclass(frozen=True, eq=False, repr=False)
class CatchLimit:
    """A limit in whales a year, and why it is what it is."""

    year: int
    nominal: float
    limit: float  # After phase-out.
    converged: bool
    error: float  # The change in `nominal` at the last refinement of the grid.
    probability_protected: float | None  # That depletion is at or below the protection level.
    posterior: pd.DataFrame  # productivity, depletion, carrying_capacity, catch and weight by node.
    tuning: Tuning
    observed: Observed
    remarks: tuple[str, ...]  # What was assumed or left out.
    readings: tuple[record.Reading, ...] = ()  # Of its tables.

    @property
    def warnings(self) -> list[str]:
        """Any doubts about what the tables mean."""
        return [text for reading in self.readings for text in reading.warnings]

    def schedule(self) -> dict[int, float]:
        """The limit in each year of the assessment cycle, if no new survey arrives."""
        years = range(self.year, self.year + self.tuning.assessment_cycle)
        return {year: self.nominal * _standing(self.observed, self.tuning, year) for year in years}

    def as_dict(self) -> dict[str, Any]:
        """The plain numbers."""
        names = ("year", "nominal", "limit", "converged", "error", "probability_protected")
        tuning = {"probability": self.tuning.probability, "slope": self.tuning.slope}
        return {name: getattr(self, name) for name in (*names, "warnings")} | tuning

    def plot(self) -> "Figure":
        """The data, the posterior of depletion, and the distribution that the limit is taken from."""
        from whaletrials.reporting.rule_plots import explain_limit

        return explain_limit(self)

    def __repr__(self) -> str:
        tuning, last = self.tuning, self.observed.survey_years[-1]
        standing = _standing(self.observed, tuning, self.year)
        lines = [
            f"Catch limit for {self.year}: {self.limit:,.2f} whales",
            f"Nominal limit: {self.nominal:,.2f} "
            f"(probability {tuning.probability:g}, slope {tuning.slope:g})",
            f"Phase-out: {f'{1 - standing:.0%} off' if standing < 1 else 'none'} (last survey {last})",
        ]
        if self.probability_protected is not None:
            lines.append(
                f"Chance that the stock is at or below {tuning.protection_level:g} of K: "
                f"{self.probability_protected:.0%}"
            )
        if not self.converged:
            lines.append("NOT CONVERGED: do not rely on this limit.")
        return "\n".join([*lines, *(f"In doubt: {text}" for text in self.warnings)])


def _standing(observed: Observed, tuning: Tuning, year: int) -> float:
    since = year - int(observed.survey_years[-1])
    return phase_out(since, tuning.phase_out_period, tuning.phase_out_proportion)


def catch_limit(
    catches: Source,
    surveys: Source,
    year: int,
    *,
    tuning: str | Tuning = "C",
    probability: float | None = None,
    slope: float | None = None,
    covariance: Any = None,
) -> CatchLimit:
    """The Catch Limit Algorithm's limit for `year`, from the catches and surveys before it.

    `probability` and `slope` replace the tuning's. `covariance` is that of the log estimates, and
    replaces their CVs. It has a row for each row of `surveys` as given, or for each that is not
    zero; or it is a DataFrame labelled by year.
    """
    year = check_whole("year", year, 1000, 3000)
    changes: dict[str, Any] = {"probability": probability, "slope": slope}
    chosen = tuning if isinstance(tuning, Tuning) else named_tuning(tuning)
    chosen = replace(
        chosen, **{name: value for name, value in changes.items() if value is not None}
    )
    taken = series.read_catches(catches)
    seen = series.read_surveys(surveys, needs_cv=covariance is None)
    observed, remarks = _observed(taken, seen, year)
    readings = tuple(map(record.reading_of, (taken, seen)))
    remarks = [text for each in readings for text in each.remarks] + remarks
    precision = (
        None if covariance is None else _precision(covariance, seen, len(observed.estimates))
    )
    if not observed.estimates.any():
        empty = pd.DataFrame(
            columns=["productivity", "depletion", "carrying_capacity", "catch", "weight"]
        )
        remarks.append("No estimate is above zero, so the limit is 0 and there is no posterior.")
        return CatchLimit(
            year, 0.0, 0.0, True, 0.0, None, empty, chosen, observed, tuple(remarks), readings
        )
    nominal, error, converged, grid = _refine(observed, chosen, precision)
    if not converged:
        remarks.append(
            f"The integration did not converge: its last refinement moved the limit by {error:.2g}."
        )
        warnings.warn(remarks[-1], RuntimeWarning, stacklevel=2)
    protected = cla_posterior.probability_below(0.0, chosen.settings(_FIRST_STEP), grid)[0]
    limit, nodes = nominal * _standing(observed, chosen, year), _posterior(grid, chosen)
    return CatchLimit(
        year,
        nominal,
        limit,
        converged,
        error,
        protected,
        nodes,
        chosen,
        observed,
        tuple(remarks),
        readings,
    )


def _observed(
    catches: pd.DataFrame, surveys: pd.DataFrame, year: int
) -> tuple[Observed, list[str]]:
    used, source = surveys[surveys["year"] < year], surveys.attrs["source"]
    if used.empty:
        raise InputError(f"year: {source} has no survey before {year}, and a limit needs one.")
    if len(used) > MOST_SURVEYS:
        raise InputError(f"{source}: {len(used):,} surveys is over the limit of {MOST_SURVEYS}.")
    past = catches[catches["year"] < year]
    years = range(min([year - 1, *past["year"]]), year)
    if len(years) > MOST_YEARS:
        raise InputError(
            f"year: {year} is over the limit of {MOST_YEARS:,} years after the first catch."
        )
    remarks = []
    if len(used) < len(surveys) or len(past) < len(catches):
        remarks.append(f"Catches and surveys from {year} on are not used.")
    if not past["catch"].any():
        remarks.append(f"There is no catch, so the algorithm assumes one whale in {year - 1}.")
    elif (last := past["year"].max()) < year - 1:
        remarks.append(
            f"The catch series ends in {last}; the missing years up to {year - 1} count as zero."
        )
    totals = series.catch_array(past, years).sum(axis=(1, 2))
    columns = (used[name].to_numpy() for name in ("year", "estimate", "cv", "zero_multiplier"))
    return Observed(year, np.array(years), totals, *columns), remarks


def _precision(covariance: Any, surveys: pd.DataFrame, used: int) -> Array:
    """The inverse covariance among the first `used` surveys, with zeros for zero estimates."""
    positive = surveys[surveys["estimate"] > 0]
    try:
        if isinstance(covariance, pd.DataFrame) and list(covariance.index) != list(
            range(len(covariance))
        ):
            given = positive.sort_index()["year"]
            covariance = covariance.rename(index=int, columns=int).loc[given, given]
        matrix = np.array(covariance, float, ndmin=2)
    except (TypeError, ValueError, KeyError):
        raise InputError(
            "covariance must be a square table of numbers, and any labels must be the surveys' years."
        ) from None
    rows = surveys if len(matrix) == len(surveys) else positive
    if matrix.shape != (len(rows),) * 2:
        raise InputError(
            f"covariance has shape {matrix.shape}, but there are {len(positive)} positive estimates."
        )
    places = np.flatnonzero(surveys["estimate"].to_numpy()[:used] > 0)
    order = np.searchsorted(np.sort(rows.index), surveys.index[places])
    matrix = matrix[np.ix_(order, order)]
    if not (np.allclose(matrix, matrix.T) and (np.linalg.eigvalsh(matrix) > 1e-10).all()):
        raise InputError("covariance must be symmetric and positive definite.")
    precision = np.zeros((used, used))
    precision[np.ix_(places, places)] = np.linalg.inv(matrix)
    return precision


def _refine(
    observed: Observed, tuning: Tuning, precision: Array | None
) -> tuple[float, float, bool, Grid]:
    """Double the grid's resolution until the limit settles."""
    previous = np.nan
    for level in range(tuning.refinements + 1):
        lanes, step = _FIRST_LANES * 2 ** min(level, 4), _FIRST_STEP / 2**level
        bounds = tuning.min_productivity, tuning.max_productivity
        for room in (1, 8):  # Weights of both signs, from a covariance, call for shorter steps.
            grid = cla_posterior.new_grid(lanes, step, len(observed.estimates), *bounds, room)
            limit = float(nominal_limits(observed.pick(None), tuning, grid, step, precision)[0])
            if not np.isnan(limit):
                break
        else:
            raise RunError(
                "The limit cannot be computed: the catches and surveys are too far apart in scale."
            )
        error, previous = abs(limit - previous), limit
        # A limit that has barely left zero cannot be had to a relative accuracy.
        if settled := error <= tuning.tolerance * max(limit, 1e-4 * observed.estimates.max()):
            break
    return limit, error, bool(settled and _unresolved(grid) < 1e-3), grid


def _masses(grid: Grid) -> Array:
    """The share of the posterior from each node to the next, and in row 0 below the first."""
    used = np.arange(len(grid.below))[:, None] <= grid.counts
    masses = np.diff(grid.below, axis=0, prepend=0) * used
    return masses / masses.sum()


def _unresolved(grid: Grid) -> float:
    """The share of the posterior where depletion leaps between one float and the next.

    That happens after many centuries of recovery, and no refinement can cure it.
    """
    leaps = np.diff(grid.depletion, axis=0, prepend=0) > 0.1
    return float(_masses(grid)[leaps].sum())


def _posterior(grid: Grid, tuning: Tuning) -> pd.DataFrame:
    node, lane = np.nonzero(np.arange(len(grid.below))[:, None] < grid.counts)
    productivity, depletion = grid.productivity[lane], grid.depletion[node, lane]
    catch, masses = grid.catch[node, lane], _masses(grid)
    weight = (masses[node, lane] + masses[node + 1, lane]) * (
        (tuning.min_depletion <= depletion) & (depletion <= tuning.max_depletion)
    )
    return pd.DataFrame(
        {
            "productivity": productivity,
            "depletion": depletion,
            "carrying_capacity": catch
            / (productivity * depletion * (depletion - tuning.protection_level)),
            "catch": tuning.slope * np.maximum(catch, 0),
            "weight": weight / weight.sum(),
        }
    )
