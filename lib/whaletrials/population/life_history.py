"""Survival, maturity and recruitment by age, and the age structure that they imply."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from whaletrials.errors import InputError, Numbers, as_list, check_number, check_whole, choose_one
from whaletrials.numerics.kernel import Array

COMPONENTS = ("1+", "mature")
_LARGEST_PLAUSIBLE_MORTALITY = 0.3
_LAST_YOUNG_AGE = 4  # Mortality that changes with age is level up to this age.


def implausible_mortality(rates: Sequence[float] | Array) -> str:
    """A warning if these yearly `rates` of natural mortality look like survival, and otherwise ""."""
    rate = float(np.median(rates))
    if rate <= _LARGEST_PLAUSIBLE_MORTALITY:
        return ""
    return (
        f"a natural_mortality of {rate:.3g} is implausible, since only {np.exp(-rate):.0%} would survive "
        f"each year. If it is the rate of survival, the mortality is {abs(np.log(rate)):.3g}."
    )


def ogive(oldest: int, midpoint: float, width: float, first_age: int = 1) -> Array:
    """The share of each age that is mature, or recruited: 1/(1 + exp(-(age - midpoint)/width)).

    Args:
        oldest: the last age, in years. The first is 0.
        midpoint: the age at which the share is one half.
        width: in years. A width of 0 is a knife edge, which is 1 from the midpoint on.
        first_age: below this age the share is 0.
    """
    ages = np.arange(oldest + 1)
    share = expit((ages - midpoint) / width) if width else (ages >= midpoint).astype(float)
    return np.where(ages < first_age, 0.0, share)


def per_calf(survival: Array) -> Array:
    """Numbers at age for each calf born, given survival[age, ...]. The last age is a plus group."""
    calves = np.ones_like(survival[:1])
    numbers = np.concatenate([calves, np.cumprod(survival[:-1], axis=0)])
    numbers[-1] /= 1 - survival[-1]
    return numbers


@dataclass(frozen=True, eq=False)
class LifeHistory:
    """Rates by age, from calves (age 0) to a plus group.

    Attributes:
        mortality: instantaneous natural mortality, per year.
        maturity: the share that has reached first parturition.
        recruitment: the share that is open to the hunt in an unexploited stock.
    """

    mortality: Array
    maturity: Array
    recruitment: Array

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
        """The weight of each age in the component with this `name`: "1+" or "mature"."""
        if choose_one("population component", name, COMPONENTS) == "mature":
            return self.maturity
        ages = np.arange(len(self.mortality))
        return np.where(ages >= 1, 1.0, 0.0)

    def per_calf(self, taken: Array | float = 0.0, mortality_factor: complex = 1.0) -> Array:
        """Equilibrium numbers at age, for each calf born.

        Args:
            taken: the share of each age that is caught in a year.
            mortality_factor: it multiplies natural mortality at every age.
        """
        return per_calf(np.exp(-self.mortality * mortality_factor) * (1 - taken))


def life_history(
    natural_mortality: Numbers,
    age_at_maturity: float,
    maturity_width: float,
    age_at_recruitment: float,
    recruitment_width: float,
    oldest_age: int,
) -> LifeHistory:
    """A life history with logistic ogives, which reach 1 in the last two ages.

    Args:
        natural_mortality: per year. It is one rate; or two, for ages up to 4 and for the oldest, with
            a straight line between; or one for each age.
        age_at_maturity: the age in years at which half of the females have had a calf.
        maturity_width: the spread of that age, in years. 0 is a knife edge.
        age_at_recruitment: the age in years at which half of the whales are open to the hunt.
        recruitment_width: the spread of that age, in years.
        oldest_age: the age of the plus group, in years.
    """
    oldest = check_whole("oldest_age", oldest_age, 5, 200)
    return LifeHistory(
        mortality=_mortality_by_age(natural_mortality, oldest),
        maturity=_checked_ogive("maturity", age_at_maturity, maturity_width, oldest),
        recruitment=_checked_ogive("recruitment", age_at_recruitment, recruitment_width, oldest),
    )


def _mortality_by_age(natural_mortality: Numbers, oldest: int) -> Array:
    try:
        rates = [
            check_number("natural_mortality", float(rate), 0.001, 1)
            for rate in as_list(natural_mortality)
        ]
    except (TypeError, ValueError) as error:
        raise InputError(f"natural_mortality: {error}") from None
    if len(rates) == oldest + 1:
        return np.array(rates)
    if len(rates) not in (1, 2):
        raise InputError(f"natural_mortality must be 1, 2 or {oldest + 1} rates, not {len(rates)}.")
    return np.interp(range(oldest + 1), [_LAST_YOUNG_AGE, oldest], [rates[0], rates[-1]])


def _checked_ogive(name: str, age: float, width: float, oldest: int) -> Array:
    younger_ages = ogive(
        oldest - 2,
        midpoint=check_number(f"age_at_{name}", age, 1, oldest - 1),
        width=check_number(f"{name}_width", width, 0, 50),
    )
    return np.concatenate([younger_ages, [1.0, 1.0]])
