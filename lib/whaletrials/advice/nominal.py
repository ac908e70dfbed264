"""The Catch Limit Algorithm's limit to a stated accuracy, with the posterior behind it."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, RunError
from whaletrials.numerics.kernel import Array
from whaletrials.rules import cla_posterior
from whaletrials.rules.cla import Tuning, nominal_limits
from whaletrials.rules.cla_posterior import Grid
from whaletrials.rules.rule import Observed
from whaletrials.running.progress import announce_compiling

_FIRST_LANES, _FIRST_STEP = 32, 0.1
_NODES = ["productivity", "depletion", "carrying_capacity", "catch", "weight"]
announce_compiling()


@dataclass(frozen=True, eq=False)
class Nominal:
    """A limit before any adjustment."""

    limit: float
    error: float = 0.0  # Its change at the last refinement of the grid.
    converged: bool = True
    probability_protected: float | None = None
    posterior: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_NODES))
    remark: str = ""


def precise_limit(observed: Observed, tuning: Tuning, precision: Array | None = None) -> Nominal:
    """The limit for one set of observations. `precision` is from `precision_of`."""
    if not observed.estimates.any():
        return Nominal(
            0.0, remark="No estimate is above zero, so the limit is 0 and there is no posterior."
        )
    limit, error, converged, grid = _refine(observed, tuning, precision)
    remark = ""
    if not converged:
        remark = (
            f"The integration did not converge: its last refinement moved the limit by {error:.2g}."
        )
        warnings.warn(remark, RuntimeWarning, stacklevel=2)
    protected = cla_posterior.probability_below(0.0, tuning.settings(_FIRST_STEP), grid)[0]
    return Nominal(limit, error, converged, protected, _posterior(grid, tuning), remark)


def precision_of(covariance: Any, surveys: pd.DataFrame, year: int) -> Array:
    """The inverse covariance among the surveys before `year`, with zeros for zero estimates."""
    positive, used = surveys[surveys["estimate"] > 0], int((surveys["year"] < year).sum())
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
