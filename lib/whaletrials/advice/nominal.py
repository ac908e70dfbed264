"""The Catch Limit Algorithm's limit to a stated accuracy, with the posterior behind it.

In a trial the algorithm runs once on a coarse grid. For a real limit the grid is refined until the limit
settles.
"""

import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from whaletrials.errors import InputError
from whaletrials.numerics.kernel import Array
from whaletrials.rules.cla import Tuning
from whaletrials.rules.cla_integration import FIRST_STEP, refined_limit
from whaletrials.rules.cla_posterior import PosteriorGrid, masses
from whaletrials.rules.cla_quantile import probability_below
from whaletrials.rules.rule import Observed
from whaletrials.running.progress import announce_compiling

_NODES = ["productivity", "depletion", "carrying_capacity", "catch", "weight"]
announce_compiling()


@dataclass(frozen=True, eq=False)
class Nominal:
    """A limit before any adjustment.

    Attributes:
        limit: in whales a year.
        error: its change at the last refinement of the grid.
        converged: whether that was within the tuning's tolerance.
        probability_protected: the chance that depletion is at or below the protection level.
        posterior: a row for each node of the grid.
        remark: anything that must be said of it.
    """

    limit: float
    error: float = 0.0
    converged: bool = True
    probability_protected: float | None = None
    posterior: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_NODES))
    remark: str = ""

    @property
    def size(self) -> float:
        """The posterior median of the whales in the year of the limit. There must be a posterior."""
        sizes = self.posterior["depletion"] * self.posterior["carrying_capacity"]
        weights = self.posterior["weight"].clip(lower=0)
        return float(np.nanquantile(sizes, 0.5, weights=weights, method="inverted_cdf"))


def precise_limit(observed: Observed, tuning: Tuning, precision: Array | None = None) -> Nominal:
    """The limit from one `observed` record under a `tuning`. Any `precision` is from `precision_of`."""
    if not observed.estimates.any():
        remark = "No estimate is above zero, so the limit is 0 and there is no posterior."
        return Nominal(limit=0.0, remark=remark)
    refined = refined_limit(observed, tuning, precision)
    remark = ""
    if not refined.converged:
        remark = (
            "The integration did not converge: its last refinement moved the limit by "
            f"{refined.error:.2g}."
        )
        warnings.warn(remark, RuntimeWarning, stacklevel=2)
    # The control law gives no catch just where the stock is protected.
    protected, _ = probability_below(0.0, tuning.settings(FIRST_STEP), refined.grid)
    return Nominal(
        limit=refined.limit,
        error=refined.error,
        converged=refined.converged,
        probability_protected=protected,
        posterior=_posterior(refined.grid, tuning),
        remark=remark,
    )


def rough_posterior(observed: Observed, tuning: Tuning) -> Nominal:
    """The algorithm's view of an `observed` stock under a `tuning`, closely enough to check its size."""
    refined = refined_limit(observed, replace(tuning, refinements=1))
    return Nominal(limit=refined.limit, posterior=_posterior(refined.grid, tuning))


def precision_of(covariance: ArrayLike | pd.DataFrame, surveys: pd.DataFrame, year: int) -> Array:
    """The inverse covariance among the surveys before a year, with zeros for zero estimates.

    Args:
        covariance: of the log estimates, as `catch_limit` takes it.
        surveys: one series in order of time, indexed by the rows of its file.
        year: that of the limit.
    """
    positive = surveys[surveys["estimate"] > 0]
    matrix = _as_matrix(covariance, years=positive.sort_index()["year"])
    covered = surveys if len(matrix) == len(surveys) else positive
    if matrix.shape != (len(covered), len(covered)):
        raise InputError(
            f"covariance has shape {matrix.shape}, but there are {len(positive)} positive estimates."
        )

    # The matrix is in the order of the file, and the algorithm takes the surveys in order of time.
    past = surveys[surveys["year"] < year]
    places = np.flatnonzero(past["estimate"] > 0)
    in_matrix = np.searchsorted(np.sort(covered.index), past.index[places])
    matrix = matrix[np.ix_(in_matrix, in_matrix)]
    if not (np.allclose(matrix, matrix.T) and (np.linalg.eigvalsh(matrix) > 1e-10).all()):
        raise InputError("covariance must be symmetric and positive definite.")
    precision = np.zeros((len(past), len(past)))
    precision[np.ix_(places, places)] = np.linalg.inv(matrix)
    return precision


def _as_matrix(covariance: ArrayLike | pd.DataFrame, years: pd.Series) -> Array:
    """The covariance as numbers. If it is labelled by year, it is put in the order of these."""
    try:
        if isinstance(covariance, pd.DataFrame):
            has_labels = list(covariance.index) != list(range(len(covariance)))
            if has_labels:
                covariance = covariance.rename(index=int, columns=int).loc[years, years]
        return np.array(covariance, float, ndmin=2)
    except (TypeError, ValueError, KeyError):
        raise InputError(
            "covariance must be a square table of numbers, and any labels must be the surveys' years."
        ) from None


def _posterior(grid: PosteriorGrid, tuning: Tuning) -> pd.DataFrame:
    node, lane = np.nonzero(np.arange(len(grid.below))[:, None] < grid.counts)
    productivity = grid.productivity[lane]
    depletion = grid.depletion[node, lane]
    catch = grid.catch[node, lane]  # μ (D - protection level) D K

    shares = masses(grid)
    is_in_prior = (tuning.min_depletion <= depletion) & (depletion <= tuning.max_depletion)
    weight = (shares[node, lane] + shares[node + 1, lane]) * is_in_prior
    above_protection = depletion - tuning.protection_level
    return pd.DataFrame(
        {
            "productivity": productivity,
            "depletion": depletion,
            "carrying_capacity": catch / (productivity * depletion * above_protection),
            "catch": tuning.slope * np.maximum(catch, 0),
            "weight": weight / weight.sum(),
        }
    )
