"""The settings of the Catch Limit Algorithm (IWC 2016, Annex D, Table 1)."""

from dataclasses import dataclass

from whaletrials.errors import InputError, check_number, check_whole
from whaletrials.rules.cla_posterior import Priors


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
