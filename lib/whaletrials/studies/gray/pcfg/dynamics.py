"""The biology of the two stocks, and their year (IWC 2013, Annex E, Appendix 2, section A).

The stocks are the north stock and the Pacific Coast Feeding Group (PCFG). Each has two sexes, and
ages from 0 to a plus group at 15. In a year:

1. Some whales aged 1+ move from the north stock to the PCFG.
2. Catches are taken by sex, evenly over ages 1+.
3. Whales survive and age. The PCFG also loses a share to emigration.
4. Calves = mature females × b [1 + A (1 - (X/K)^z)], where X is the stock's size (ages 1+).

A lane is a draw from the priors or from the posterior.
"""

from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array, inline, kernel
from whaletrials.numerics.lanes import Pack, blocks
from whaletrials.numerics.vector_math import log, power
from whaletrials.population import steps
from whaletrials.population.equilibrium import solve_compensation

NORTH, PCFG = 0, 1
STOCKS = ("north", "PCFG")  # As results label them.
STOCKS_IN_NAMES = ("north", "pcfg")  # As the names of parameters spell them, as in msyr_pcfg.
AGES = 16
FIRST_YEAR = 1930
NORTH_SCALE = 20_000  # Immigration is quoted for a north stock of this size.
_LEAST_BIRTH_RATE = 1e-6
_NEWTON_STEPS = 5


class Biology(NamedTuple):
    """The rates of both stocks. Each field is [stock, lane].

    Attributes:
        capacity: K, in whales aged 1+.
        msyr: the share of ages 1+ that is taken each year at maximum sustainable yield.
        resilience: A, the share by which the birth rate rises as the stock tends to nothing.
        compensation: z, the degree of compensation.
        birth_rate: b, the calves a year of a mature female at carrying capacity.
        calf_survival: the share of calves that survive their first year.
        survival: S, the share of older whales that survive a year.
        staying: the share that does not emigrate in a year.
        first_parturition: the age in years at which a female first has a calf.
    """

    capacity: Array
    msyr: Array
    resilience: Array
    compensation: Array
    birth_rate: Array
    calf_survival: Array
    survival: Array
    staying: Array
    first_parturition: Array


def by_stock(drawn: dict[str, Array], parameter: str) -> Array:
    """[stock, lane]: a `parameter` that each stock has, such as "msyr", from those `drawn`."""
    return np.array([drawn[f"{parameter}_{stock}"] for stock in STOCKS_IN_NAMES])


def derive(drawn: dict[str, Array]) -> Biology:
    """A, z, the pristine birth rate and calf survival that go with the drawn parameters (A.7).

    A harvest rate F on ages 1+ calls for R(F) = (1 - F)^(1 - a) (1 - S(1 - F))/(1 - S) times the
    pristine birth rate, a being the age at first parturition. A and z are set so that the yield is
    greatest at the MSY rate, and the stock is then at the MSY level.

    Args:
        drawn: each parameter by name, as [lane].
    """
    survival = drawn["survival"]
    age = drawn["first_parturition"]
    capacity = by_stock(drawn, "carrying_capacity")
    msyr = by_stock(drawn, "msyr")
    msyl = by_stock(drawn, "msyl")

    dying = 1 - survival * (1 - msyr)
    births_needed = (1 - msyr) ** (1 - age) * dying / (1 - survival)  # R at the MSY rate.
    slope = births_needed * ((age - 1) / (1 - msyr) + survival / dying)  # dR/dF there.
    compensation = solve_compensation((births_needed - 1) / (msyr * slope), msyl)
    resilience = (births_needed - 1) / (1 - msyl**compensation)
    birth_rate = drawn["max_pregnancy_rate"] / (1 + resilience)
    calf_survival = 2 * (1 - survival) / (birth_rate * survival ** (age - 1))

    # Emigration balances immigration at carrying capacity (A1.4). The bracket that turns the
    # PCFG's ages 1+ into all its ages is the IWC program's.
    immigrants = drawn["immigration"] * capacity[NORTH] / NORTH_SCALE
    pcfg_with_calves = capacity[PCFG] * (1 + (1 - survival) * survival ** (AGES - 2))
    emigrating = immigrants / pcfg_with_calves

    return Biology(
        capacity=capacity,
        msyr=msyr,
        resilience=resilience,
        compensation=compensation,
        birth_rate=birth_rate,
        calf_survival=calf_survival,
        survival=np.array([survival, survival]),
        staying=np.array([np.ones_like(emigrating), 1 - emigrating]),
        first_parturition=np.array([age, age], float),
    )


def feasible(biology: Biology) -> Array:
    """[lane]: whether the `biology` is possible in both stocks.

    Some calves must survive, and no better than adults, and not every whale may emigrate.
    """
    calves = biology.calf_survival
    possible = (calves > 0) & (calves <= biology.survival) & (biology.staying > 0)
    return possible[NORTH] & possible[PCFG]


class State(NamedTuple):
    """Some stocks in some lanes: their numbers, their rates, and space to work in.

    An axis of length 1 is the shared steps' axis of groups. This model has only one group.

    Attributes:
        numbers: whales, as [stock, sex, age, lane].
        survival: the share that survives a year and does not emigrate, as [stock, age, lane].
        maturity: 1 for the ages at which females calve and otherwise 0, as [age, lane].
        birth_rate: as in `Biology`.
        resilience: as in `Biology`.
        compensation: as in `Biology`.
        hunted: 1 for ages 1+ and 0 for calves, as [1, sex, age, lane].
        available: the whales aged 1+ before the latest catch, as [stock, 1, sex, lane].
        exposure: the share of them that the catch took, as [stock, 1, sex, lane].
        mature_females: the whales that could have borne the latest calves, as [stock, lane].
    """

    numbers: Array
    survival: Array
    maturity: Array
    birth_rate: Array
    resilience: Array
    compensation: Array
    hunted: Array
    available: Array
    exposure: Array
    mature_females: Array


@kernel
def unstack(stacked: Array) -> Biology:
    """A `Biology` again, from its fields `stacked` as [field, stock, lane]."""
    return Biology(
        capacity=stacked[0],
        msyr=stacked[1],
        resilience=stacked[2],
        compensation=stacked[3],
        birth_rate=stacked[4],
        calf_survival=stacked[5],
        survival=stacked[6],
        staying=stacked[7],
        first_parturition=stacked[8],
    )


@kernel
def new_state(stacked: Array) -> State:
    """Stocks whose numbers are still to be set, from a `Biology` `stacked` as [field, stock, lane].

    The state's birth rate, resilience and compensation share memory with that array.
    """
    biology = unstack(stacked)
    stocks, lanes = biology.capacity.shape
    survival = np.empty((stocks, AGES, lanes))
    maturity = np.empty((AGES, lanes))
    hunted = np.empty((1, 2, AGES, lanes))
    for lane in blocks(lanes):
        for age in range(AGES):
            maturity[age, lane] = biology.first_parturition[0, lane] <= age
            for sex in range(2):
                hunted[0, sex, age, lane] = 1.0 if age > 0 else 0.0
            natural_survival = biology.survival if age > 0 else biology.calf_survival
            for stock in range(stocks):
                staying = biology.staying[stock, lane]
                survival[stock, age, lane] = natural_survival[stock, lane] * staying
    return State(
        numbers=np.empty((stocks, 2, AGES, lanes)),
        survival=survival,
        maturity=maturity,
        birth_rate=biology.birth_rate,
        resilience=biology.resilience,
        compensation=biology.compensation,
        hunted=hunted,
        available=np.empty((stocks, 1, 2, lanes)),
        exposure=np.empty((stocks, 1, 2, lanes)),
        mature_females=np.empty((stocks, lanes)),
    )


@inline
def _rate_of_increase(biology: Biology, lane: Pack, size: Pack) -> Pack:
    """The γ that solves R(γ) = 1 + A (1 - (size/K)^z), by Newton's method on the logarithms."""
    survival = biology.survival[0, lane]
    age = biology.first_parturition[0, lane]
    crowding = power(size / biology.capacity[0, lane], biology.compensation[0, lane])
    extra_births = biology.resilience[0, lane] * (1.0 - crowding)
    target = log((1.0 + extra_births) * (1.0 - survival))
    rate = min(extra_births / (age - 1.0 + survival / (1.0 - survival)), 0.5)
    for _ in range(_NEWTON_STEPS):
        dying = 1.0 - survival * (1.0 - rate)
        miss = log(dying) + (1.0 - age) * log(1.0 - rate) - target
        slope = (age - 1.0) / (1.0 - rate) + survival / dying
        rate = min(max(rate - miss / slope, 0.0), 0.9)
    return rate


@inline
def stable_start(numbers: Array, biology: Biology, lane: Pack, size: Pack) -> None:
    """Give one stock the stable ages that go with its size (A6.3).

    With γ its rate of increase, each age has S (1 - γ) times as many whales as the age before.

    Args:
        numbers: the whales to be set, as [1, sex, age, lane].
        biology: of that stock alone.
        lane: the block of lanes.
        size: in whales aged 1+.
    """
    rate = _rate_of_increase(biology, lane, size)
    ratio_of_ages = biology.survival[0, lane] * (1.0 - rate)
    cohort = 0.5 * size * (1.0 - ratio_of_ages)  # The whales of one sex, at first those aged 1.
    calves = cohort / biology.calf_survival[0, lane]
    for sex in range(2):
        numbers[0, sex, 0, lane] = calves
    for age in range(1, AGES):
        is_plus_group = age == AGES - 1
        whales = cohort / (1.0 - ratio_of_ages) if is_plus_group else cohort
        for sex in range(2):
            numbers[0, sex, age, lane] = whales
        cohort *= ratio_of_ages


@inline
def migrate(numbers: Array, stock: int, movers: Array, lane: Pack, share: Pack) -> None:
    """Take the whales that move out of the north stock, or add them to the PCFG.

    Args:
        numbers: the whales of one stock, as [sex, age, lane].
        stock: which one it is. The north stock must come first.
        movers: the whales that move, as [sex, age, lane]. It is filled for the north stock, and
            read for the PCFG.
        lane: the block of lanes.
        share: of the north stock's ages 1+ that move.
    """
    for sex in range(2):
        for age in range(1, AGES):
            if stock == NORTH:
                movers[sex, age, lane] = share * numbers[sex, age, lane]
                numbers[sex, age, lane] -= movers[sex, age, lane]
            else:
                numbers[sex, age, lane] += movers[sex, age, lane]


@inline
def live(state: State, catches: Array, depletion: Array) -> None:
    """The rest of a year after migration: catches, survival and births.

    Args:
        state: the stocks, which are changed in place.
        catches: whales, as [stock, sex, lane].
        depletion: the share of K that births respond to, as [stock, lane]. It is that of the year
            before. The paper has no such lag, but its program does.
    """
    steps.tally(state.numbers, state.hunted, state.available)
    for stock in range(len(catches)):  # To the shared steps, each stock is an area of its own.
        steps.exploit(state.available[stock], catches[stock : stock + 1], state.exposure[stock])
    steps.harvest(state.numbers, state.hunted, state.exposure)
    steps.survive_and_age(state.numbers, state.survival)
    steps.count_mature_females(state.numbers, state.maturity, state.mature_females)
    steps.give_birth(
        numbers=state.numbers,
        mature_females=state.mature_females,
        depletion=depletion,
        birth_rate=state.birth_rate,
        resilience=state.resilience,
        compensation=state.compensation,
        least_rate=_LEAST_BIRTH_RATE,
    )
