"""Equilibrium yield, and the resilience A and compensation z that give an MSYR and MSYL.

With X the depletion of the component that density acts on, either births are multiplied by
1 + A(1 - X^z), or natural mortality is multiplied by (1 + A X^z)/(1 + A). Both are linear in X^z:

    (1 - X^z) × scale = response(F)

where the response to a harvest rate F is what keeps one mature whale replacing itself. For
fecundity the scale is A and the response is Q(0)/Q(F) - 1, Q being mature whales per calf. For
mortality the scale is A/(1 + A) and the response is 1 - q(F), q being the factor on mortality that
restores Q(0). Yield is F X H/P, with H and P the harvested and density-dependent numbers per calf,
and it peaks at X = MSYL when

    1 + F (ln H/P)' = F (ln response)' × (MSYL^-z - 1)/z.

See Punt (1999), A full description of the standard BALEEN II model, as cited by IWC (2016).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from whaletrials.errors import InputError, check_number, choose_one
from whaletrials.numerics.kernel import Array
from whaletrials.population.life_history import LifeHistory

PROCESSES = ("fecundity", "mortality")
_LEAST_MORTALITY = 1e-6  # As a factor on the pristine rate.


def solve_compensation(ratio: Array | float, msyl: Array | float) -> Array:
    """The z with (msyl^-z - 1)/z = ratio. It is negative when ratio < -ln MSYL.

    With u = -z ln MSYL, ln((e^u - 1)/u) is convex and rising, so Newton's method cannot stray.
    """
    u_per_z = -np.log(msyl)
    target = np.log(ratio / u_per_z)
    u = 2 * target + 1e-9
    for _ in range(60):
        slope = np.where(abs(u) < 1e-4, 0.5, -1 / np.expm1(-u) - 1 / u)
        change = (np.log(np.expm1(u) / u) - target) / slope
        u = u - change
        if not np.any(abs(change) > 1e-13 * (1 + abs(u))):
            break
    return u / u_per_z


@dataclass(frozen=True, eq=False)
class Productivity:
    """A life history with the density dependence that gives it an MSYR and an MSYL.

    Attributes:
        life: the rates by age.
        msyr: the share of the stock that is taken each year at the maximum sustainable yield.
        msyl: the size of the stock at that yield, as a share of K.
        msyr_on: the component whose harvest defines MSYR, "1+" or "mature".
        density_on: the component that density dependence and MSYL refer to.
        acts_on: what responds to density, "fecundity" or "mortality".
    """

    life: LifeHistory
    msyr: float
    msyl: float = 0.6
    msyr_on: str = "1+"
    density_on: str = "1+"
    acts_on: str = "fecundity"

    def __post_init__(self) -> None:
        check_number("msyr", self.msyr, 1e-7, 0.5, strict=True)
        check_number("msyl", self.msyl, 0.05, 0.95)
        process = choose_one("density dependence", self.acts_on, PROCESSES)
        object.__setattr__(self, "acts_on", process)

    def _numbers(self, rate: float, harvested: str | None = None) -> tuple[float, Array]:
        """The response to a harvest rate, and the numbers at age per calf that go with it."""
        life = self.life
        taken = rate * life.component(harvested or self.msyr_on)
        pristine = life.maturity @ life.per_calf()
        if self.acts_on == "fecundity":
            numbers = life.per_calf(taken)
            return pristine / (life.maturity @ numbers) - 1, numbers

        def excess(factor: float) -> float:
            return life.maturity @ life.per_calf(taken, factor) - pristine

        if excess(_LEAST_MORTALITY) < 0:  # Not even immortal whales could bear this harvest.
            return np.nan, life.per_calf(taken)
        factor = brentq(excess, _LEAST_MORTALITY, 1.001, xtol=1e-15)
        return 1 - factor, life.per_calf(taken, factor)

    def _logs(self, rate: float) -> Array:
        """ln response and ln H/P, at a harvest rate."""
        response, numbers = self._numbers(rate)
        harvested = self.life.component(self.msyr_on) @ numbers
        crowd = self.life.component(self.density_on) @ numbers
        return np.log([response, harvested / crowd])

    @cached_property
    def _scale_and_compensation(self) -> tuple[float, float]:
        # Each slope is F times a derivative, from a small step to each side of MSYR.
        rise = self._logs(self.msyr * (1 + 1e-5)) - self._logs(self.msyr * (1 - 1e-5))
        response_slope, share_slope = rise / 2e-5
        with np.errstate(invalid="ignore"):
            z = float(solve_compensation((1 + share_slope) / response_slope, self.msyl))
        response, _ = self._numbers(self.msyr)
        return response / (1 - self.msyl**z), z

    @property
    def feasible(self) -> bool:
        """Whether A and z exist and, if density acts on mortality, keep it positive at all sizes."""
        scale, z = self._scale_and_compensation
        return bool(np.isfinite(scale * z) and (self.acts_on == "fecundity" or 0 < scale < 1))

    @property
    def resilience(self) -> float:
        """The resilience A. It raises `InputError`, with the feasible range, if there is none."""
        if not self.feasible:
            raise InputError(
                f"msyr: with density dependence on {self.acts_on} and MSYL {self.msyl:g}, this life "
                f"history cannot sustain {self.msyr:g} of its {self.msyr_on} whales. The feasible "
                f"range is 0 to {self.largest_msyr():.4f}."
            )
        scale = self._scale_and_compensation[0]
        return scale if self.acts_on == "fecundity" else scale / (1 - scale)

    @property
    def compensation(self) -> float:
        """The degree of compensation z."""
        return self._scale_and_compensation[1]

    @property
    def birth_rate(self) -> float:
        """Calves per mature whale in the pristine stock. Per mature female it is twice this."""
        return 1 / (self.life.maturity @ self.life.per_calf())

    @property
    def most_calves_per_female(self) -> float:
        """Calves per mature female a year in a nearly empty sea."""
        gain = self.resilience if self.acts_on == "fecundity" else 0.0
        return 2 * self.birth_rate * (1 + gain) if self.compensation > 0 else np.inf

    @property
    def largest_growth_rate(self) -> float:
        """The yearly growth of a nearly empty sea, where density acts on fecundity (Euler and Lotka)."""
        births = self.birth_rate * (1 + self.resilience)

        def excess(growth: float) -> float:
            # A stock that grows has the age structure of one that loses this share each year.
            numbers = self.life.per_calf(taken=growth / (1 + growth))
            return float(births * self.life.maturity @ numbers - 1)

        return brentq(excess, 0, 10)

    def largest_msyr(self, most_calves: float = np.inf) -> float:
        """The largest feasible MSYR at this MSYL.

        Args:
            most_calves: the most that a mature female may bear in a year.
        """
        low, high = 0.0, 0.5
        for _ in range(20):
            trial = replace(self, msyr=(low + high) / 2)
            if trial.feasible and trial.most_calves_per_female <= most_calves:
                low = trial.msyr
            else:
                high = trial.msyr
        return low

    def equilibrium(self, rate: float, harvested: str | None = None) -> Array:
        """Numbers at age under a constant harvest rate, for one pristine calf. Zero if extinct.

        Args:
            rate: the share that is taken each year.
            harvested: the component that it is a share of. By default, the one that defines MSYR.
        """
        response, numbers = self._numbers(rate, harvested)
        scale, z = self._scale_and_compensation
        if not response / scale < 1:
            return np.zeros_like(numbers)
        crowd = self.life.component(self.density_on)
        depletion = (1 - response / scale) ** (1 / z)
        size = depletion * (crowd @ self.life.per_calf())
        return numbers * size / (crowd @ numbers)
