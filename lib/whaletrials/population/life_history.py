"""Survival, maturity and recruitment by age, and the age structure that they imply."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from whaletrials.errors import InputError, as_list, check_number, check_whole, choose_one
from whaletrials.numerics.kernel import Array

COMPONENTS = ("1+", "mature")
_LARGEST_PLAUSIBLE_MORTALITY = 0.3


def implausible_mortality(rates: Sequence[float] | Array) -> str:
    """A warning if these rates of natural mortality look like rates of survival, and otherwise ""."""
    rate = float(np.median(rates))
    if rate <= _LARGEST_PLAUSIBLE_MORTALITY:
        return ""
    return (
        f"a natural_mortality of {rate:.3g} is implausible, since only {np.exp(-rate):.0%} would survive "
        f"each year. If it is the rate of survival, the mortality is {abs(np.log(rate)):.3g}."
    )


def ogive(oldest: int, midpoint: float, width: float, first_age: int = 1) -> Array:
    """1/(1 + exp(-(age - midpoint)/width)) for ages 0 to `oldest`, and 0 below `first_age`.

    A width of 0 is a knife edge, which is 1 from the midpoint on.
    """
    ages = np.arange(oldest + 1)
    share = expit((ages - midpoint) / width) if width else (ages >= midpoint).astype(float)
    return np.where(ages < first_age, 0.0, share)


def per_calf(survival: Array) -> Array:
    """Numbers at age for each calf born, given survival[age, ...]. The last age is a plus group."""
    numbers = np.concatenate([np.ones_like(survival[:1]), np.cumprod(survival[:-1], axis=0)])
    numbers[-1] /= 1 - survival[-1]
    return numbers


@dataclass(frozen=True, eq=False)
class LifeHistory:
    """Rates by age, from calves (age 0) to a plus group."""

    mortality: Array  # Instantaneous natural mortality, per year.
    maturity: Array  # Share that has reached first parturition.
    recruitment: Array  # Share that is open to the hunt in an unexploited stock.

    def __post_init__(self) -> None:
        if not len(self.mortality) == len(self.maturity) == len(self.recruitment) > 2:
            raise InputError(
                "A life history needs the same three or more ages in each of its rates."
            )
        if not np.all((self.mortality > 0) & (self.mortality < 5)):
            raise InputError("Natural mortality must be above 0 and below 5 at every age.")
        for name, share in [("Maturity", self.maturity), ("Recruitment", self.recruitment)]:
            if share[0] != 0 or not 0 < share[-1] <= 1 or not np.all(np.diff(share) >= 0):
                raise InputError(f"{name} must be 0 for calves, then rise with age to at most 1.")

    @property
    def warnings(self) -> list[str]:
        """What is implausible about it."""
        doubt = implausible_mortality(self.mortality)
        return [doubt[0].upper() + doubt[1:]] if doubt else []

    def component(self, name: str) -> Array:
        """The weight of each age in the "1+" or "mature" component."""
        if choose_one("population component", name, COMPONENTS) == "mature":
            return self.maturity
        return np.minimum(np.arange(len(self.mortality)), 1.0)

    def per_calf(self, taken: Array | float = 0.0, mortality_factor: complex = 1.0) -> Array:
        """Equilibrium numbers at age per calf, if a share `taken[age]` is caught each year."""
        return per_calf(np.exp(-self.mortality * mortality_factor) * (1 - taken))


def life_history(
    natural_mortality: Any,
    age_at_maturity: float,
    maturity_width: float,
    age_at_recruitment: float,
    recruitment_width: float,
    oldest_age: int,
) -> LifeHistory:
    """A life history with logistic ogives, which reach 1 in the last two ages.

    `natural_mortality` is one rate; or two, for ages up to 4 and for the oldest, with a straight
    line between; or one for each age.
    """
    oldest = check_whole("oldest_age", oldest_age, 5, 200)
    try:
        rates = [
            check_number("natural_mortality", float(m), 0.001, 1)
            for m in as_list(natural_mortality)
        ]
    except (TypeError, ValueError) as error:
        raise InputError(f"natural_mortality: {error}") from None
    if len(rates) not in (1, 2, oldest + 1):
        raise InputError(f"natural_mortality must be 1, 2 or {oldest + 1} rates, not {len(rates)}.")
    mortality = (
        rates
        if len(rates) > 2
        else np.interp(range(oldest + 1), [4, oldest], [rates[0], rates[-1]])
    )
    ogives = []
    for name, age, width in [
        ("maturity", age_at_maturity, maturity_width),
        ("recruitment", age_at_recruitment, recruitment_width),
    ]:
        shape = (
            check_number(f"age_at_{name}", age, 1, oldest - 1),
            check_number(f"{name}_width", width, 0, 50),
        )
        ogives.append(np.concatenate([ogive(oldest - 2, *shape), [1.0, 1.0]]))
    return LifeHistory(np.array(mortality), *ogives)
