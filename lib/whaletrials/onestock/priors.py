"""The priors of one stock's assessment, from the values that a user gives for them."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtri

from whaletrials.errors import InputError, Numbers, as_list, check_number, choose_one
from whaletrials.numerics.kernel import Array
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.life_history import LifeHistory
from whaletrials.population.logistic import shape_for

MOST_CALVES_PER_FEMALE = 1.0


class Prior(NamedTuple):
    """Uniform between two ends, or uniform in the logarithm, or normal with this mean and SD."""

    first: float
    second: float
    kind: Literal["uniform", "log-uniform", "normal"] = "uniform"

    @property
    def is_fixed(self) -> bool:
        """Whether it has only one value."""
        if self.kind == "normal":
            return self.second == 0
        return self.second == self.first

    def at(self, quantiles: Array) -> Array:
        """Its values at these `quantiles`. A normal prior is cut off at zero."""
        if self.kind == "normal":
            deviations = ndtri(np.clip(quantiles, 1e-9, 1 - 1e-9))
            return np.maximum(self.first + self.second * deviations, 0)
        if self.kind == "log-uniform":
            return self.first * (self.second / self.first) ** quantiles
        return self.first + (self.second - self.first) * quantiles

    def __str__(self) -> str:
        first = _number_in_words(self.first)
        second = _number_in_words(self.second)
        if self.is_fixed:
            return f"fixed at {first}"
        if self.kind == "normal":
            return f"normal, mean {first}, SD {second}"
        return f"{self.kind}, {first} to {second}"


def _number_in_words(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.4g}"


def uniform_prior(name: str, values: Numbers, low: float, high: float) -> Prior:
    """A uniform prior, if its ends are possible.

    Args:
        name: of the parameter, for a message.
        values: its two ends, or one value at which it is fixed.
        low: the least that an end may be.
        high: the most.
    """
    try:
        ends = [check_number(name, float(value), low, high) for value in as_list(values)]
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: {str(error).removeprefix(name + ' ')}") from None
    if len(ends) not in (1, 2) or ends[0] > ends[-1]:
        raise InputError(
            f"{name} must be one value, or a lower and then a higher one, not {values!r}."
        )
    return Prior(ends[0], ends[-1])


def growth_prior(
    model: str, life: LifeHistory, msyr: Numbers, msyl: Prior, growth_rate: Numbers
) -> tuple[Productivity | None, dict[str, Prior]]:
    """The prior on how fast the stock grows, by name, and for a model with ages its highest productivity.

    Args:
        model: "age_structured" or "logistic".
        life: the rates by age.
        msyr: its prior, per year. It is the prior of the model with ages.
        msyl: its prior, as a share of K.
        growth_rate: the prior of the logistic model, per year. With None, the range that `msyr` implies.
    """
    msyr_prior = uniform_prior("msyr", msyr, 0.0005, 0.49)
    if choose_one("model", model, ("age_structured", "logistic")) == "age_structured":
        if growth_rate is not None:
            raise InputError(
                "growth_rate is a prior of model=logistic. The age-structured model takes msyr."
            )
        return _highest_productivity(life, msyr_prior, msyl), {"msyr": msyr_prior}

    middle_msyl = check_number("msyl", msyl.first, 0.38, 0.9) / 2 + msyl.second / 2
    if growth_rate is None:
        z = float(shape_for(middle_msyl))
        growth_rate = [rate * (1 + z) / z for rate in (msyr_prior.first, msyr_prior.second)]
    prior = uniform_prior("growth_rate", growth_rate, 0, 1)
    if prior.second * shape_for(msyl.second) >= 2:
        raise InputError("growth_rate: at this MSYL, so fast a stock would swing about K for ever.")
    return None, {"growth_rate": prior}


def _highest_productivity(life: LifeHistory, msyr: Prior, msyl: Prior) -> Productivity:
    """That at the upper ends of both priors, if the highest MSYR is possible at either end of MSYL."""
    for level in (msyl.first, msyl.second):
        productivity = Productivity(life, msyr=msyr.second, msyl=level)
        if productivity.feasible and productivity.most_calves_per_female <= MOST_CALVES_PER_FEMALE:
            continue
        raise InputError(
            f"msyr: this life history cannot sustain {msyr.second:g} at MSYL {level:g} without "
            "each mature female bearing more than one calf a year. The feasible range is 0 to "
            f"{productivity.largest_msyr(MOST_CALVES_PER_FEMALE):.4f}."
        )
    return productivity


def size_priors(
    capacity: Numbers, recent_size: Numbers, estimates: Array, removed: float, depletion: float
) -> dict[str, Prior]:
    """The two priors that may fix the stock's size: on `carrying_capacity`, and on `recent_size`.

    With no ends given, either runs from a quarter of the smallest estimate to five times the largest.
    For K, all the catches are added to that.

    Args:
        capacity: the ends of the log-uniform prior on K, in whales.
        recent_size: the ends of the uniform prior on a recent size, in whales.
        estimates: the positive ones, in whales.
        removed: the most whales that the catches can have killed.
        depletion: the least share of K at which the history can start.
    """
    least = estimates.min() / 4
    most = 5 * estimates.max()
    if capacity is None:
        capacity = least, (removed + most) / depletion
    if recent_size is None:
        recent_size = least, most
    on_capacity = uniform_prior("carrying_capacity", capacity, 1e-6, 1e15)
    return {
        "carrying_capacity": on_capacity._replace(kind="log-uniform"),
        "recent_size": uniform_prior("recent_size", recent_size, 1e-6, 1e15),
    }
