"""Yield curves, and a check on them by projection."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from whaletrials.numerics.kernel import Array
from whaletrials.numerics.lanes import in_lanes, padded
from whaletrials.population import steps
from whaletrials.population.equilibrium import Productivity

_PROJECTION_YEARS = 4000


def _summary(productivity: Productivity, rates: Array, numbers: Array) -> pd.DataFrame:
    """From numbers[age, rate] for each pristine calf. Yield is a share of the pristine 1+ stock."""
    life = productivity.life
    pristine, one_plus = life.per_calf(), life.component("1+")
    return pd.DataFrame(
        {
            "rate": rates,
            "depletion_1plus": one_plus @ numbers / (one_plus @ pristine),
            "depletion_mature": life.maturity @ numbers / (life.maturity @ pristine),
            "yield": rates
            * (life.component(productivity.msyr_on) @ numbers)
            / (one_plus @ pristine),
        }
    )


def yield_at(productivity: Productivity, rates: Array) -> pd.DataFrame:
    """Equilibrium depletion and yield at each harvest rate."""
    return _summary(
        productivity, rates, np.array([productivity.equilibrium(rate) for rate in rates]).T
    )


def extinction_rate(productivity: Productivity, harvested: str | None = None) -> float:
    """The least harvest rate that no stock can bear."""
    low, high = 0.0, 1.0
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if productivity.equilibrium(middle, harvested).any() else (low, middle)
        )
    return high


def yield_curve(productivity: Productivity, points: int = 80) -> pd.DataFrame:
    """The whole curve, with its points crowded where it is steep, near extinction."""
    return yield_at(
        productivity, extinction_rate(productivity) * (1 - np.linspace(1, 0, points) ** 2.5)
    )


def msy_rate(productivity: Productivity, harvested: str) -> float:
    """The rate that gives the same stock its largest yield when this component is harvested."""
    weights = productivity.life.component(harvested)
    best = minimize_scalar(
        lambda rate: -rate * weights @ productivity.equilibrium(rate, harvested),
        bounds=(0, extinction_rate(productivity, harvested)),
        method="bounded",
        options={"xatol": 1e-9},
    )
    return float(best.x)


def projected_yield(productivity: Productivity, rates: Array) -> pd.DataFrame:
    """As `yield_at`, but by running the population engine for 4,000 years at each rate."""
    life, exposure = productivity.life, padded(rates)[None, None, None]
    lanes, on_births = exposure.shape[-1], productivity.acts_on == "fecundity"
    numbers = in_lanes(life.per_calf()[None, None], lanes)
    weights = in_lanes(life.component(productivity.msyr_on)[None, None], lanes)
    crowding = life.component(productivity.density_on)
    crowding = crowding / (crowding @ life.per_calf())
    resilience, compensation = productivity.resilience, productivity.compensation
    birth_rate, gain, shape = in_lanes(
        [[productivity.birth_rate], [resilience * on_births], [compensation]], lanes
    )
    for _ in range(_PROJECTION_YEARS):
        crowded = (crowding @ numbers[0, 0]) ** compensation
        factor = np.ones(lanes) if on_births else (1 + resilience * crowded) / (1 + resilience)
        steps.harvest(numbers, weights, exposure)
        steps.survive_and_age(numbers, np.exp(-np.outer(life.mortality, factor))[None])
        females, depletion = life.maturity @ numbers[0], crowding @ numbers[0]
        steps.give_birth(numbers, females, depletion, birth_rate, gain, shape, 0.0)
    return _summary(productivity, rates, numbers[0, 0, :, : len(rates)])
