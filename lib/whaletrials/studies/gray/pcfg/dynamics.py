"""The biology of the two stocks, and their year."""

from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array, inline, kernel
from whaletrials.numerics.lanes import Pack, blocks
from whaletrials.numerics.vector_math import log, power
from whaletrials.population import steps
from whaletrials.population.equilibrium import solve_compensation

NORTH, PCFG = 0, 1
STOCKS = ("north", "PCFG")
AGES = 16
FIRST_YEAR = 1930
NORTH_SCALE = 20_000  # Immigration is quoted for a north stock of this size.
_LEAST_BIRTH_RATE = 1e-6


class Biology(NamedTuple):
    """Each field is [stock, lane]."""

    capacity: Array  # Ages 1+.
    msyr: Array
    resilience: Array
    compensation: Array
    birth_rate: Array
    calf_survival: Array
    survival: Array
    staying: Array  # The share that does not emigrate in a year.
    first_parturition: Array


def derive(drawn: dict[str, Array]) -> Biology:
    """A, z, the pristine birth rate and calf survival that go with the drawn parameters (A.7).

    A harvest rate F on ages 1+ calls for R(F) = (1 - F)^(1 - a) (1 - S(1 - F))/(1 - S) times the
    pristine birth rate, a being the age at first parturition. Emigration balances immigration at
    carrying capacity (A1.4); the bracket in it is the IWC program's.
    """
    survival, age = drawn["survival"], drawn["first_parturition"]
    capacity, msyr, msyl = (
        np.array([drawn[f"{name}_north"], drawn[f"{name}_pcfg"]])
        for name in ("carrying_capacity", "msyr", "msyl")
    )
    dying = 1 - survival * (1 - msyr)
    needed = (1 - msyr) ** (1 - age) * dying / (1 - survival)
    slope = needed * ((age - 1) / (1 - msyr) + survival / dying)
    compensation = solve_compensation((needed - 1) / (msyr * slope), msyl)
    resilience = (needed - 1) / (1 - msyl**compensation)
    birth_rate = drawn["max_pregnancy_rate"] / (1 + resilience)
    calf_survival = 2 * (1 - survival) / (birth_rate * survival ** (age - 1))
    arriving = drawn["immigration"] * capacity[NORTH] / NORTH_SCALE
    leaving = arriving / (capacity[PCFG] * (1 + (1 - survival) * survival ** (AGES - 2)))
    staying = np.array([np.ones_like(leaving), 1 - leaving])
    shared = np.array([survival] * 2), staying, np.array([age] * 2, float)
    return Biology(capacity, msyr, resilience, compensation, birth_rate, calf_survival, *shared)


def feasible(biology: Biology) -> Array:
    """Whether calves survive, and no better than adults, in both stocks."""
    calves = biology.calf_survival
    holds = (calves > 0) & (calves <= biology.survival) & (biology.staying > 0)
    return holds[NORTH] & holds[PCFG]


class State(NamedTuple):
    """Some stocks in some lanes: their numbers, their rates by age, and space to work in."""

    numbers: Array  # [stock, sex, age, lane]
    survival: Array  # [stock, age, lane]
    maturity: Array  # [age, lane]
    fertility: Array  # [3, stock, lane]: the birth rate, resilience and compensation.
    hunted: Array  # [1, sex, age, lane]: ages 1+.
    available: Array  # [stock, 1, sex, lane]
    exposure: Array  # [stock, 1, sex, lane]
    mature_females: Array  # [stock, lane]


@kernel
def new_state(biology: Array) -> State:
    """Empty stocks, from a `Biology` stacked as [field, stock, lane]."""
    own = unstack(biology)
    stocks, lanes = own.capacity.shape
    survival, maturity = np.empty((stocks, AGES, lanes)), np.empty((AGES, lanes))
    hunted, fertility = np.empty((1, 2, AGES, lanes)), np.empty((3, stocks, lanes))
    for lane in blocks(lanes):
        for age in range(AGES):
            maturity[age, lane] = own.first_parturition[0, lane] <= age
            hunted[0, 0, age, lane] = hunted[0, 1, age, lane] = min(age, 1)
            for stock in range(stocks):
                rate = own.survival[stock, lane] if age else own.calf_survival[stock, lane]
                survival[stock, age, lane] = rate * own.staying[stock, lane]
        for stock in range(stocks):
            fertility[0, stock, lane] = own.birth_rate[stock, lane]
            fertility[1, stock, lane] = own.resilience[stock, lane]
            fertility[2, stock, lane] = own.compensation[stock, lane]
    available, exposure = np.empty((stocks, 1, 2, lanes)), np.empty((stocks, 1, 2, lanes))
    numbers, mature_females = np.empty((stocks, 2, AGES, lanes)), np.empty((stocks, lanes))
    return State(
        numbers, survival, maturity, fertility, hunted, available, exposure, mature_females
    )


@kernel
def unstack(b: Array) -> Biology:
    """The fields of a stacked `Biology`."""
    return Biology(b[0], b[1], b[2], b[3], b[4], b[5], b[6], b[7], b[8])


@inline
def stable_start(numbers: Array, own: Biology, lane: Pack, size: Pack) -> None:
    """The stable ages of one stock of this size (A6.3): solve R(γ) = 1 + A(1 - (size/K)^z)."""
    survival, age = own.survival[0, lane], own.first_parturition[0, lane]
    gain = own.resilience[0, lane] * (
        1.0 - power(size / own.capacity[0, lane], own.compensation[0, lane])
    )
    wanted = log((1.0 + gain) * (1.0 - survival))
    rate = min(gain / (age - 1.0 + survival / (1.0 - survival)), 0.5)
    for _ in range(5):
        dying = 1.0 - survival * (1.0 - rate)
        miss = log(dying) + (1.0 - age) * log(1.0 - rate) - wanted
        rate = min(max(rate - miss / ((age - 1.0) / (1.0 - rate) + survival / dying), 0.0), 0.9)
    passing = survival * (1.0 - rate)
    whales = 0.5 * size * (1.0 - passing)
    numbers[0, 0, 0, lane] = numbers[0, 1, 0, lane] = whales / own.calf_survival[0, lane]
    for index in range(1, AGES):
        each = whales if index < AGES - 1 else whales / (1.0 - passing)
        numbers[0, 0, index, lane] = numbers[0, 1, index, lane] = each
        whales *= passing


@inline
def migrate(numbers: Array, stock: int, movers: Array, lane: Pack, share: Pack) -> None:
    """Ages 1+ of the north stock leave in this share, into `movers`; or the PCFG takes them in."""
    for sex in range(2):
        for age in range(1, AGES):
            if stock == NORTH:
                movers[sex, age, lane] = share * numbers[sex, age, lane]
                numbers[sex, age, lane] -= movers[sex, age, lane]
            else:
                numbers[sex, age, lane] += movers[sex, age, lane]


@inline
def live(state: State, catches: Array, depletion: Array) -> None:
    """After migration: catches[stock, sex, lane], survival, and births at depletion[stock, lane].

    The depletion is that of the year before. The paper has no such lag, but its program does.
    """
    steps.tally(state.numbers, state.hunted, state.available)
    for stock in range(len(catches)):  # To the engine, each stock is an area of its own.
        steps.exploit(state.available[stock], catches[stock : stock + 1], state.exposure[stock])
    steps.harvest(state.numbers, state.hunted, state.exposure)
    steps.survive_and_age(state.numbers, state.survival)
    steps.count_mature_females(state.numbers, state.maturity, state.mature_females)
    rates = state.fertility
    steps.give_birth(
        state.numbers,
        state.mature_females,
        depletion,
        rates[0],
        rates[1],
        rates[2],
        _LEAST_BIRTH_RATE,
    )
