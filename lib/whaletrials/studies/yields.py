"""Yield curves, as in IWC (2016), Annex D, and a check on them by projection.

A harvest rate is the share of the harvested component that is taken each year. Yield is in whales a year,
as a share of the pristine stock aged 1+. `population.equilibrium` has the equations.
"""

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import in_lanes, padded
from whaletrials.population import steps
from whaletrials.population.equilibrium import Productivity

_PROJECTION_YEARS = 4000


def _summary(productivity: Productivity, rates: Array, numbers: Array) -> pd.DataFrame:
    """Depletion and yield at each rate, from numbers[age, rate] for each pristine calf."""
    life = productivity.life
    one_plus = life.component("1+")
    pristine_one_plus = one_plus @ life.per_calf()
    pristine_mature = life.maturity @ life.per_calf()
    harvested = life.component(productivity.msyr_on) @ numbers
    return pd.DataFrame(
        {
            "rate": rates,
            "depletion_1plus": one_plus @ numbers / pristine_one_plus,
            "depletion_mature": life.maturity @ numbers / pristine_mature,
            "yield": rates * harvested / pristine_one_plus,
        }
    )


def yield_at(productivity: Productivity, rates: Array) -> pd.DataFrame:
    """Equilibrium depletion and yield.

    Args:
        productivity: the stock's life history and density dependence.
        rates: the shares that are taken each year, one for each row.
    """
    numbers = np.array([productivity.equilibrium(rate) for rate in rates])
    return _summary(productivity, rates, numbers.T)


def extinction_rate(productivity: Productivity, harvested: str | None = None) -> float:
    """The least harvest rate that no stock can bear.

    Args:
        productivity: the stock's life history and density dependence.
        harvested: the component that is hunted. By default, the one that defines MSYR.
    """
    bearable, too_high = 0.0, 1.0
    for _ in range(30):
        middle = (bearable + too_high) / 2
        if productivity.equilibrium(middle, harvested).any():
            bearable = middle
        else:
            too_high = middle
    return too_high


def yield_curve(productivity: Productivity, points: int = 80) -> pd.DataFrame:
    """The whole curve, as `yield_at` gives it.

    Args:
        productivity: the stock's life history and density dependence.
        points: how many to give. They are crowded where the curve is steep, near extinction.
    """
    shares = 1 - np.linspace(1, 0, points) ** 2.5
    return yield_at(productivity, extinction_rate(productivity) * shares)


def msy_rate(productivity: Productivity, harvested: str) -> float:
    """The harvest rate that gives a stock its largest yield.

    Args:
        productivity: the stock's life history and density dependence.
        harvested: the component that is hunted, "1+" or "mature".
    """
    weights = productivity.life.component(harvested)
    best = minimize_scalar(
        lambda rate: -rate * weights @ productivity.equilibrium(rate, harvested),
        bounds=(0, extinction_rate(productivity, harvested)),
        method="bounded",
        options={"xatol": 1e-9},
    )
    return float(best.x)


def projected_yield(productivity: Productivity, rates: Array) -> pd.DataFrame:
    """As `yield_at`, but by running the steps of a year 4,000 times.

    Args:
        productivity: the stock's life history and density dependence.
        rates: the shares that are taken each year. Each is run in a lane of its own.
    """
    life = productivity.life
    exposure = padded(rates)[None, None, None]
    lanes = exposure.shape[-1]
    numbers = in_lanes(life.per_calf()[None, None], lanes)  # One stock, with the sexes pooled.
    harvested = in_lanes(life.component(productivity.msyr_on)[None, None], lanes)
    crowd = life.component(productivity.density_on)
    share_of_capacity = crowd / (crowd @ life.per_calf())  # For one whale of each age.

    resilience = productivity.resilience
    on_births = productivity.acts_on == "fecundity"
    birth_rate = np.full((1, lanes), productivity.birth_rate)
    birth_resilience = np.full((1, lanes), resilience if on_births else 0.0)
    compensation = np.full((1, lanes), productivity.compensation)
    mortality_factor = np.ones(lanes)

    for _ in range(_PROJECTION_YEARS):
        if not on_births:
            crowding = (share_of_capacity @ numbers[0, 0]) ** productivity.compensation
            mortality_factor = (1 + resilience * crowding) / (1 + resilience)
        steps.harvest(numbers, harvested, exposure)
        steps.survive_and_age(numbers, np.exp(-np.outer(life.mortality, mortality_factor))[None])
        steps.give_birth(
            numbers,
            mature_females=life.maturity @ numbers[0],
            depletion=share_of_capacity @ numbers[0],
            birth_rate=birth_rate,
            resilience=birth_resilience,
            compensation=compensation,
            least_rate=0.0,
        )
    return _summary(productivity, rates, numbers[0, 0, :, : len(rates)])
