"""The Catch Limit Algorithm of the Revised Management Procedure, and its tunings.

The limit is a posterior quantile of slope × μ × max(0, D - protection level) × P(T).
`cla_posterior` has the model. The settings are those of IWC (2016), Annex D, Table 1.
"""

from dataclasses import dataclass
from functools import lru_cache
from threading import get_ident

import numpy as np

from whaletrials.errors import InputError, check_number, check_whole, choose_one
from whaletrials.numerics.kernel import Array, kernel
from whaletrials.numerics.lanes import WIDTH
from whaletrials.rules.cla_posterior import (
    Evidence,
    Grid,
    Settings,
    accumulate,
    march,
    new_grid,
    quantile,
)
from whaletrials.rules.rule import Observed, vectorised

# Beyond this many years of catches, productivity is known too sharply for 16 nodes.
_SHORT_HISTORY = 130


@dataclass(frozen=True)
class Tuning:
    """Every setting of the algorithm. The defaults are the adopted tuning, C."""

    probability: float = 0.402
    slope: float = 3.0
    protection_level: float = 0.54
    min_productivity: float = 0.0
    max_productivity: float = 0.05
    min_depletion: float = 0.0
    max_depletion: float = 1.0
    min_bias: float = 0.0
    max_bias: float = 5 / 3
    scale_factor: float = 4.0  # The log-likelihood is divided by its square.
    phase_out_period: float = 8
    phase_out_proportion: float = 0.2
    assessment_cycle: int = 5  # The years for which a limit stands.
    tolerance: float = 2e-4  # How closely a single limit is computed, relative to its size.
    refinements: int = 5  # How many times the grid may be refined to reach that.

    def __post_init__(self) -> None:
        check_number("probability", self.probability, 0, 1, strict=True)
        check_number("slope", self.slope, 0, 1000)
        check_number("protection_level", self.protection_level, 0.05, 0.85)
        for name, most in [("productivity", 0.3), ("depletion", 1), ("bias", 100)]:
            low = check_number(f"min_{name}", getattr(self, f"min_{name}"), 0, most)
            if not check_number(f"max_{name}", getattr(self, f"max_{name}"), 0, most) > low:
                raise InputError(f"max_{name} must be above min_{name}.")
        check_number("scale_factor", self.scale_factor, 0.1, 100)
        check_number("phase_out_period", self.phase_out_period, 0)
        check_number("phase_out_proportion", self.phase_out_proportion, 0, 1)
        check_whole("assessment_cycle", self.assessment_cycle, 1, 100)
        check_number("tolerance", self.tolerance, 0, 1, strict=True)
        check_whole("refinements", self.refinements, 1, 6)

    def settings(self, step: float) -> Settings:
        """What the kernels need."""
        return Settings._make(
            [*(float(getattr(self, n)) for n in Settings._fields[:-1]), float(step)]
        )


TUNINGS = {
    "C": Tuning(),
    "CL": Tuning(probability=0.769),
    "NH": Tuning(probability=0.5, slope=1.83),
    "N": Tuning(probability=0.5, slope=4.7157),
    "0.60": Tuning(probability=0.5222),
}
TUNING_ALIASES = {"0.6": "0.60", "0.72": "C"}


def is_tuning(name: object) -> bool:
    """Whether this is the name of a tuning."""
    return str(name).strip().upper() in (*TUNINGS, *TUNING_ALIASES)


def named_tuning(name: object) -> Tuning:
    """C, CL, NH, N or 0.60."""
    return TUNINGS[choose_one("tuning", TUNING_ALIASES.get(str(name), name), TUNINGS)]


def nominal_limits(
    observed: Observed, tuning: Tuning, grid: Grid, step: float, precision: Array | None = None
) -> Array:
    """The limit for each replicate of a batch, or nan where the grid could not be completed.

    `precision` is the inverse covariance of the log estimates, with zeros for zero estimates.
    The last replicate's posterior is left in `grid`.
    """
    years = len(observed.catch_years)
    catches = np.array(
        observed.catches if years else np.zeros((len(observed.catches), 1)), float, order="C"
    )
    catches[~catches.any(axis=1), -1] = 1.0  # With no catch at all, D would say nothing of K.
    seen = observed.estimates > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.where(seen, np.log(observed.estimates), 0.0)
        weights = np.where(seen, observed.cvs**-2.0, 0.0)
        sightings = np.where(seen, 0.0, 1 / observed.zero_multipliers)
    if precision is not None:
        weights = precision.sum(axis=1)[None]
    times = observed.survey_years.astype(np.int64) - (observed.year - catches.shape[1])
    surveys = np.ascontiguousarray(np.stack([logs, weights, sightings], axis=1))
    matrix = np.zeros((0, 0)) if precision is None else np.ascontiguousarray(precision)
    return tuning.slope * _assess(catches, times, surveys, matrix, tuning.settings(step), grid)


@kernel
def _assess(
    catches: Array, times: Array, surveys: Array, precision: Array, settings: Settings, grid: Grid
) -> Array:
    limits, since = np.zeros(len(catches)), np.empty_like(times)
    for replicate in range(len(catches)):
        first, information = 0, 0.0
        while catches[replicate, first] == 0:
            first += 1
        own = surveys[replicate]
        for i in range(len(times)):
            since[i], information = max(times[i] - first, 0), information + own[1, i]
        if information > 0:
            history = catches[replicate][first:]
            top = march(Evidence(history, since, own[0], own[1], precision, own[2]), settings, grid)
            if np.isnan(top):
                limits[replicate] = np.nan
            else:
                accumulate(grid, top)
                limits[replicate] = quantile(settings, grid)
    return limits


@lru_cache(16)
def _reused_grid(
    thread: int, lanes: int, step: float, surveys: int, low: float, high: float
) -> Grid:
    return new_grid(lanes, step, surveys, low, high)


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
    step: float = 0.5,
) -> Array:
    """The Catch Limit Algorithm's nominal limit, as a rule.

    `step` sets the grid: 0.5 serves the single-stock trials, and 0.2 real catch histories.
    `zero_closes_hunt` imitates the program behind IWC (2016), which could not use a zero estimate.
    """
    tuning = Tuning(
        *(probability, slope, protection_level, min_productivity, max_productivity),
        *(min_depletion, max_depletion, min_bias, max_bias, scale_factor),
    )
    batch = observed if observed.catches.ndim == 2 else observed.pick(None)
    coarse = (
        check_number("step", step, 0.005, 1) >= 0.5 and len(observed.catch_years) <= _SHORT_HISTORY
    )
    room = 64 * (len(observed.survey_years) // 64 + 1)
    grid = _reused_grid(
        get_ident(), WIDTH * (1 if coarse else 2), step, room, min_productivity, max_productivity
    )
    limits = nominal_limits(batch, tuning, grid, step)
    if zero_closes_hunt:
        limits[(batch.estimates == 0).any(axis=1)] = 0.0
    return limits if batch is observed else limits[0]
