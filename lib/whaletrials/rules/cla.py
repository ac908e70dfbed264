"""The Catch Limit Algorithm of the Revised Management Procedure, and its tunings.

The limit is a posterior quantile of slope × μ × max(0, D - protection level) × P(T), where μ is
productivity, P(T) is the number of whales now, and D is their depletion. `cla_posterior` has the model.
`cla_settings` has the settings, which are those of IWC (2016), Annex D, Table 1.
"""

from functools import lru_cache
from threading import get_ident

import numpy as np

from whaletrials.errors import check_number, choose_one
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import WIDTH
from whaletrials.rules.cla_integration import difficult_limit, nominal_limits
from whaletrials.rules.cla_posterior import PosteriorGrid, new_grid
from whaletrials.rules.cla_settings import Tuning as Tuning
from whaletrials.rules.rule import Observed, vectorised

# Beyond this many years of catches, productivity is known too sharply for 16 nodes.
_SHORT_HISTORY = 130
_COARSE_STEP = 0.5
_SURVEYS_AT_A_TIME = 64  # A grid has room for a multiple of this, so that it can be used again.


TUNINGS = {
    "C": Tuning(),
    "CL": Tuning(probability=0.769),
    "NH": Tuning(probability=0.5, slope=1.83),
    "N": Tuning(probability=0.5, slope=4.7157),
    "0.60": Tuning(probability=0.5222),
}
TUNING_ALIASES = {"0.6": "0.60", "0.72": "C"}


def is_tuning(name: object) -> bool:
    """Whether this is the `name` of a tuning."""
    return str(name).strip().upper() in (*TUNINGS, *TUNING_ALIASES)


def named_tuning(name: object) -> Tuning:
    """The tuning with this `name`: C, CL, NH, N or 0.60."""
    return TUNINGS[choose_one("tuning", TUNING_ALIASES.get(str(name), name), TUNINGS)]


@lru_cache(16)
def _reused_grid(
    thread: int, lanes: int, step: float, surveys: int, low: float, high: float
) -> PosteriorGrid:
    """Each `thread` has a grid of its own, since the kernels write in it."""
    return new_grid(lanes=lanes, step=step, surveys=surveys, low=low, high=high)


@vectorised
def cla(
    observed: Observed,
    *,
    probability: float = Tuning.probability,
    slope: float = Tuning.slope,
    protection_level: float = Tuning.protection_level,
    min_productivity: float = Tuning.min_productivity,
    max_productivity: float = Tuning.max_productivity,
    min_depletion: float = Tuning.min_depletion,
    max_depletion: float = Tuning.max_depletion,
    min_bias: float = Tuning.min_bias,
    max_bias: float = Tuning.max_bias,
    scale_factor: float = Tuning.scale_factor,
    zero_closes_hunt: bool = False,
    step: float = _COARSE_STEP,
) -> Array:
    """The Catch Limit Algorithm's nominal limit in whales a year, as a rule.

    Args:
        observed: the catches and surveys of one replicate, or of a batch.
        probability: the limit is this quantile of the posterior of the catch.
        slope: of the control law.
        protection_level: the share of K at or below which there is no catch.
        min_productivity: the lower end of the uniform prior on productivity, per year.
        max_productivity: its upper end.
        min_depletion: the lower end of the uniform prior on depletion, as a share of K.
        max_depletion: its upper end.
        min_bias: the lower end of the uniform prior on survey bias, which multiplies an estimate.
        max_bias: its upper end.
        scale_factor: the log-likelihood is divided by its square.
        zero_closes_hunt: whether any zero estimate makes the limit 0. That imitates the program behind
            IWC (2016), which could not use one.
        step: the spacing of the grid. 0.5 serves the single-stock trials, and 0.2 real catch histories.
    """
    tuning = Tuning(
        probability=probability,
        slope=slope,
        protection_level=protection_level,
        min_productivity=min_productivity,
        max_productivity=max_productivity,
        min_depletion=min_depletion,
        max_depletion=max_depletion,
        min_bias=min_bias,
        max_bias=max_bias,
        scale_factor=scale_factor,
    )
    is_batch = observed.catches.ndim == 2
    batch = observed if is_batch else observed.pick(None)

    is_coarse = check_number("step", step, 0.005, 1) >= _COARSE_STEP
    is_short = len(observed.catch_years) <= _SHORT_HISTORY
    grid = _reused_grid(
        thread=get_ident(),
        lanes=WIDTH if is_coarse and is_short else 2 * WIDTH,
        step=step,
        surveys=_SURVEYS_AT_A_TIME * (len(observed.survey_years) // _SURVEYS_AT_A_TIME + 1),
        low=min_productivity,
        high=max_productivity,
    )
    limits = nominal_limits(batch, tuning, grid, step)
    if zero_closes_hunt:
        limits[(batch.estimates == 0).any(axis=1)] = 0.0
    for replicate in np.flatnonzero(np.isnan(limits)).tolist():
        limits[replicate] = difficult_limit(batch.pick(replicate), tuning)
    return limits if is_batch else limits[0]
