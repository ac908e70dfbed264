"""The Catch Limit Algorithm's limit from a record: on one grid, or on finer ones until it settles.

A trial uses one coarse grid, and a real limit is refined. Either may meet a *difficult* record, whose
posterior is too sharp for the quick method. That record is refined by a slower, safer method.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from whaletrials.errors import RunError
from whaletrials.numerics.kernel import Array, kernel
from whaletrials.rules.cla_posterior import (
    Evidence,
    PosteriorGrid,
    Priors,
    accumulate,
    keep_to_prior,
    last_rise,
    march,
    march_closely,
    masses,
    new_grid,
)
from whaletrials.rules.cla_quantile import (
    heaviest_lane,
    mass_in_prior,
    quantile,
    quantile_by_bisection,
    share_in_prior,
)
from whaletrials.rules.cla_settings import Tuning
from whaletrials.rules.rule import Observed

FIRST_STEP = 0.1
_FIRST_LANES = 32
_MOST_LANES = 512
_MOST_UNRESOLVED = 1e-3  # As a share of the posterior.
# On a usual record, a trial's coarse grid is often within the first of these, and seldom beyond the second.
_TRIAL_TOLERANCE = 2e-3
_MOST_TRIAL_ERROR = 1e-2
# Long trials of a depleted stock meet thousands of steep records. Unless one lane has more of the posterior
# than this, shorter steps serve for them, in a hundredth of the safer method's time.
_MOST_IN_ONE_LANE = 0.4
# With less of its mass than this inside the prior on depletion, a grid has too few nodes there.
_LEAST_IN_PRIOR = 0.1
_MOST_NARROWINGS = 6
_RULED_OUT = 1e-12  # As a share of the posterior, in one lane.
_PASSES = 4  # At most, over the grid of a difficult record.
_LOGS, _WEIGHTS, _SIGHTINGS = 0, 1, 2


class Refined(NamedTuple):
    """A limit from the finest grid that was tried."""

    limit: float  # In whales a year.
    error: float  # Its change at the last refinement.
    converged: bool
    grid: PosteriorGrid


class _Method(NamedTuple):
    is_difficult: bool
    first_step: float  # The spacing of the first grid.
    # Whether to go on until even a tiny limit is within the tolerance of itself. A limit that is tiny from a
    # small productivity can be had that closely, but a trial would spend seconds on a millionth of the stock.
    pursues_tiny_limits: bool = False


_USUAL = _Method(is_difficult=False, first_step=FIRST_STEP)
_DIFFICULT = _Method(is_difficult=True, first_step=FIRST_STEP, pursues_tiny_limits=True)
_DIFFICULT_IN_TRIAL = _Method(is_difficult=True, first_step=0.4)  # A trial may meet thousands.


def nominal_limits(
    observed: Observed,
    tuning: Tuning,
    grid: PosteriorGrid,
    step: float,
    precision: Array | None = None,
    is_difficult: bool = False,
) -> Array:
    """The limit for each replicate in whales a year, or nan where this grid and method give none.

    Args:
        observed: a batch.
        tuning: the algorithm's settings.
        grid: space to work in. The last replicate's posterior is left in it.
        step: the spacing of that grid.
        precision: the inverse covariance of the log estimates, with zeros for zero estimates. By
            default they are independent.
        is_difficult: whether to use the slower, safer method.
    """
    if len(observed.catch_years):
        catches = np.array(observed.catches, float, order="C")
    else:
        catches = np.zeros((len(observed.catches), 1))
    catches[~catches.any(axis=1), -1] = 1.0  # With no catch at all, D would say nothing of K.
    first_year = observed.year - catches.shape[1]

    is_positive = observed.estimates > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.where(is_positive, np.log(observed.estimates), 0.0)
        weights = np.where(is_positive, observed.cvs**-2.0, 0.0)
        sightings = np.where(is_positive, 0.0, 1 / observed.zero_multipliers)
    if precision is None:
        precision = np.zeros((0, 0))
    else:
        weights = precision.sum(axis=1)[None]

    at_unit_slope = _assess(
        catches=catches,
        times=observed.survey_years.astype(np.int64) - first_year,
        surveys=np.ascontiguousarray(np.stack([logs, weights, sightings], axis=1)),
        precision=np.ascontiguousarray(precision),
        priors=tuning.settings(step),
        if_steep=tuning.settings(FIRST_STEP),
        grid=grid,
        passes=_PASSES if is_difficult else None,
    )
    return tuning.slope * at_unit_slope


@kernel
def _assess(  # noqa: PLR0917 (numba has no keyword-only parameters)
    catches: Array,
    times: Array,
    surveys: Array,
    precision: Array,
    priors: Priors,
    if_steep: Priors,
    grid: PosteriorGrid,
    passes: int | None,
) -> Array:
    """Limits at a slope of 1, from catches[replicate, year] and surveys[replicate, 3, survey]."""
    limits = np.zeros(len(catches))
    since_first_catch = np.empty_like(times)
    for replicate in range(len(catches)):
        first_catch = 0
        while catches[replicate, first_catch] == 0:
            first_catch += 1
        information = 0.0
        for survey in range(len(times)):
            since_first_catch[survey] = max(times[survey] - first_catch, 0)
            information += surveys[replicate, _WEIGHTS, survey]
        if not information > 0:  # With no estimate above zero, the limit is 0.
            continue

        evidence = Evidence(
            catches=catches[replicate][first_catch:],
            times=since_first_catch,
            logs=surveys[replicate, _LOGS],
            weights=surveys[replicate, _WEIGHTS],
            precision=precision,
            sightings=surveys[replicate, _SIGHTINGS],
        )
        if passes is not None:  # numba compiles this branch only once it is needed.
            limits[replicate] = _assess_closely(evidence, priors, grid, passes)
        else:
            limits[replicate] = _assess_quickly(evidence, priors, if_steep, grid)
    return limits


@kernel
def _assess_quickly(
    evidence: Evidence, priors: Priors, if_steep: Priors, grid: PosteriorGrid
) -> float:
    """The limit at a slope of 1, or nan for a difficult record.

    A steep record on a coarse grid is marched again, with the shorter step of `if_steep`.
    """
    is_narrowed = priors.min_depletion > 0 or priors.max_depletion < 1
    top, is_steep = march(evidence, priors, grid)
    if is_steep:
        has_shorter_step = if_steep.step < priors.step
        has_enough_lanes = len(grid.prior) >= _FIRST_LANES
        if is_narrowed or not has_shorter_step or not has_enough_lanes:
            return np.nan
        top, _ = march(evidence, if_steep, grid)
    if np.isnan(top):
        return np.nan

    accumulate(grid, top)
    if is_steep and heaviest_lane(priors, grid) > _MOST_IN_ONE_LANE:
        return np.nan
    if is_narrowed and share_in_prior(priors, grid) < _LEAST_IN_PRIOR:
        return np.nan
    return quantile(priors, grid)


@kernel
def _assess_closely(evidence: Evidence, priors: Priors, grid: PosteriorGrid, passes: int) -> float:
    """The limit at a slope of 1 for a difficult record. Each pass shows the next where the peak is."""
    peak = np.inf
    for _ in range(passes):
        if not march_closely(evidence, priors, grid, peak):
            return np.nan
        last_peak = peak
        peak = keep_to_prior(grid, priors)
        if abs(peak - last_peak) < 1.0:
            break
    accumulate(grid, peak)
    return quantile_by_bisection(priors, grid)


def refined_limit(observed: Observed, tuning: Tuning, precision: Array | None = None) -> Refined:
    """The limit on grids that are doubled until it settles.

    Args:
        observed: one record, with an estimate above zero.
        tuning: the algorithm's settings, which say how close is close enough.
        precision: as for `nominal_limits`.
    """
    refined = _refine(observed, tuning, precision, _USUAL)
    if np.isnan(refined.limit):
        refined = _refine(observed, tuning, precision, _DIFFICULT)
    elif last_rise(refined.grid) > 0 or tuning.min_depletion > 0 or tuning.max_depletion < 1:
        # Every grid may have missed the same peak, or lost a narrow prior's mass in rounding. Their
        # agreement would then prove nothing.
        roughly = replace(tuning, tolerance=_TRIAL_TOLERANCE)
        safer = _refine(observed, roughly, precision, _DIFFICULT_IN_TRIAL)
        if abs(safer.limit - refined.limit) > _MOST_TRIAL_ERROR * safer.limit + safer.error:
            refined = _refine(observed, tuning, precision, _DIFFICULT)
    if np.isnan(refined.limit):
        raise _cannot_compute(observed, refined)
    return refined


def difficult_limit(observed: Observed, tuning: Tuning) -> float:
    """A trial's limit under a `tuning`, for one `observed` record on which its coarse grid gave none."""
    tuning = replace(tuning, tolerance=_TRIAL_TOLERANCE)
    refined = _refine(observed, tuning, precision=None, method=_DIFFICULT_IN_TRIAL)
    is_close = refined.error <= _MOST_TRIAL_ERROR * _scale_of(refined.limit, observed)
    # A trial has nowhere to say that one of its limits is in doubt.
    if not (is_close and _unresolved(refined.grid) < _MOST_UNRESOLVED):
        raise _cannot_compute(observed, refined)
    return refined.limit


def _scale_of(limit: float, observed: Observed) -> float:
    """What a limit's error is set against. One that has barely left zero has no relative accuracy."""
    return max(limit, 1e-4 * observed.estimates.max())


def _refine(
    observed: Observed, tuning: Tuning, precision: Array | None, method: _Method
) -> Refined:
    """Double the grid's resolution until the limit settles. It is nan if any grid gives none."""
    if method.is_difficult:
        tuning = _narrowed(observed, tuning, precision, method)
    previous = np.nan
    for level in range(tuning.refinements + 1):
        limit, grid = _on_grid(observed, tuning, precision, level, method)
        if np.isnan(limit):
            return Refined(limit=limit, error=np.nan, converged=False, grid=grid)
        error = abs(limit - previous)
        previous = limit
        scale = limit if method.pursues_tiny_limits else _scale_of(limit, observed)
        if error <= tuning.tolerance * scale:
            break
    has_settled = error <= tuning.tolerance * _scale_of(limit, observed)
    converged = bool(has_settled and _unresolved(grid) < _MOST_UNRESOLVED)
    return Refined(limit=limit, error=error, converged=converged, grid=grid)


def _narrowed(
    observed: Observed, tuning: Tuning, precision: Array | None, method: _Method
) -> Tuning:
    """The tuning without the productivities that the data rule out, so that no lane is spent on them.

    Their prior is uniform, so that leaves the posterior as it is.
    """
    for _ in range(_MOST_NARROWINGS):
        limit, grid = _on_grid(observed, tuning, precision, level=0, method=method)
        if np.isnan(limit):
            break
        by_lane = np.array(
            [mass_in_prior(lane, tuning.settings(FIRST_STEP), grid) for lane in range(_FIRST_LANES)]
        )
        possible = np.flatnonzero(by_lane > _RULED_OUT * by_lane.sum())
        edges = [tuning.min_productivity, *grid.productivity, tuning.max_productivity]
        low = edges[possible[0]]  # That of the lane before.
        high = edges[possible[-1] + 2]
        has_halved = high - low < (tuning.max_productivity - tuning.min_productivity) / 2
        if not high > low:
            break
        tuning = replace(tuning, min_productivity=low, max_productivity=high)
        if not has_halved:
            break
    return tuning


def _on_grid(
    observed: Observed, tuning: Tuning, precision: Array | None, level: int, method: _Method
) -> tuple[float, PosteriorGrid]:
    """The limit and the posterior, after this many doublings of the first grid."""
    step = method.first_step / 2**level
    for room in (1, 8):  # Weights of both signs, from a covariance, call for shorter steps.
        grid = new_grid(
            lanes=min(_FIRST_LANES * 2**level, _MOST_LANES),
            step=step,
            surveys=len(observed.estimates),
            low=tuning.min_productivity,
            high=tuning.max_productivity,
            room=room,
        )
        (limit,) = nominal_limits(
            observed.pick(None),
            tuning,
            grid,
            step=step,
            precision=precision,
            is_difficult=method.is_difficult,
        )
        if grid.counts.all():  # Every lane was finished, so more room would change nothing.
            break
    return float(limit), grid


def _unresolved(grid: PosteriorGrid) -> float:
    """The share of the posterior where depletion leaps between one float and the next.

    That happens after many centuries of recovery, and no refinement can cure it.
    """
    leaps = np.diff(grid.depletion[: int(grid.counts.max()) + 1], axis=0, prepend=0) > 0.1
    return float(masses(grid)[leaps].sum())


def _cannot_compute(observed: Observed, refined: Refined) -> RunError:
    """The error for a record that even the safer method could not settle."""
    cvs = observed.cvs[observed.estimates > 0]
    values = np.concatenate([observed.catches, observed.estimates, cvs])
    if not (np.isfinite(values).all() and (values >= 0).all() and cvs.all()):
        cause = (
            "every catch and estimate must be a finite number, 0 or more, and every estimate above "
            "zero needs a CV above zero."
        )
    elif np.isnan(refined.limit):
        cause = (
            f"the catches (up to {observed.catches.max(initial=0):.3g}) and the estimates (up to "
            f"{observed.estimates.max():.3g}, with CVs down to {cvs.min():.2g}) are too far apart in "
            "scale. Check their units."
        )
    elif _unresolved(refined.grid) >= _MOST_UNRESOLVED:
        cause = (
            f"over a record of {len(observed.catches)} years, the least change in K that a computer "
            "can make turns extinction into recovery. Use a shorter record, or a lower max_productivity."
        )
    else:
        cause = (
            f"the surveys, with CVs down to {cvs.min():.2g}, leave so narrow a posterior that the finest "
            f"grid still moved the limit of {refined.limit:.3g} by {refined.error:.2g}. Check that the "
            "CVs are not too small for the scatter of the estimates."
        )
    return RunError(f"The Catch Limit Algorithm cannot compute a limit: {cause}")
