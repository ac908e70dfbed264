"""The Catch Limit Algorithm of the Revised Management Procedure, and its tunings.

The limit is a posterior quantile of slope × μ × max(0, D - protection level) × P(T), where μ is
productivity, P(T) is the number of whales now, and D is their depletion. `cla_posterior` has the model.
The settings are those of IWC (2016), Annex D, Table 1.
"""

from dataclasses import dataclass
from functools import lru_cache
from threading import get_ident

import numpy as np

from whaletrials.errors import InputError, check_number, check_whole, choose_one
from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import WIDTH
from whaletrials.rules.cla_integration import difficult_limit, nominal_limits
from whaletrials.rules.cla_posterior import PosteriorGrid, Priors, new_grid
from whaletrials.rules.rule import Observed, vectorised

# Beyond this many years of catches, productivity is known too sharply for 16 nodes.
_SHORT_HISTORY = 130
_COARSE_STEP = 0.5
_SURVEYS_AT_A_TIME = 64  # A grid has room for a multiple of this, so that it can be used again.


@dataclass(frozen=True)
class Tuning:
    """Every setting of the Catch Limit Algorithm. The defaults are the adopted tuning, C.

    Attributes:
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
        phase_out_period: the years after a survey at which a limit starts to fall. 0 is at once.
        phase_out_proportion: the share of the limit that then goes each year. 0 switches phase-out off.
        assessment_cycle: the years for which a limit stands.
        tolerance: how closely a single limit is computed, relative to its size.
        refinements: how many times the grid may be refined to reach that.
    """

    probability: float = 0.402
    slope: float = 3.0
    protection_level: float = 0.54
    min_productivity: float = 0.0
    max_productivity: float = 0.05
    min_depletion: float = 0.0
    max_depletion: float = 1.0
    min_bias: float = 0.0
    max_bias: float = 5 / 3
    scale_factor: float = 4.0
    phase_out_period: float = 8
    phase_out_proportion: float = 0.2
    assessment_cycle: int = 5
    tolerance: float = 2e-4
    refinements: int = 5

    def __post_init__(self) -> None:
        check_number("probability", self.probability, 0, 1, strict=True)
        check_number("slope", self.slope, 0, 1000)
        check_number("protection_level", self.protection_level, 0.05, 0.85)
        _check_prior("productivity", self.min_productivity, self.max_productivity, most=0.3)
        _check_prior("depletion", self.min_depletion, self.max_depletion, most=1)
        _check_prior("bias", self.min_bias, self.max_bias, most=100)
        check_number("scale_factor", self.scale_factor, 0.1, 100)
        check_number("phase_out_period", self.phase_out_period, 0)
        check_number("phase_out_proportion", self.phase_out_proportion, 0, 1)
        check_whole("assessment_cycle", self.assessment_cycle, 1, 100)
        check_number("tolerance", self.tolerance, 0, 1, strict=True)
        check_whole("refinements", self.refinements, 1, 6)

    def settings(self, step: float) -> Priors:
        """What the kernels need. Each is a float, so that they are compiled only once.

        Args:
            step: the spacing of the grid in K, on the scale of logit depletion.
        """
        return Priors(
            probability=float(self.probability),
            protection_level=float(self.protection_level),
            min_depletion=float(self.min_depletion),
            max_depletion=float(self.max_depletion),
            min_bias=float(self.min_bias),
            max_bias=float(self.max_bias),
            scale_factor=float(self.scale_factor),
            step=float(step),
        )


def _check_prior(name: str, low: float, high: float, most: float) -> None:
    low = check_number(f"min_{name}", low, 0, most)
    high = check_number(f"max_{name}", high, 0, most)
    if not high > low:
        raise InputError(f"max_{name} must be above min_{name}.")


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
