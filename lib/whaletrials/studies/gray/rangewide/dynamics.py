"""The years of the rangewide model, in lanes. Equation numbers are those of Punt (2015).

Whales have a stock, a sex and an age. X is a stock's exposure in a sub-area. In each year (1.1):

1. Each mature female bears b_K [1 + A (1 - F)] calves. The crowding F is the mean of (N/K)^z over
   the stock's feeding grounds, weighted by X (2.1 to 2.6).
2. Hunts take their catches in proportion to X × numbers, and bycatch takes a share λX (4.1 to 4.3).
3. Some of North move to PCFG, and some of PCFG move back (3.1).
4. Natural deaths follow, and all grow a year older. In some years North also suffers a die-off.

A lane is one set of parameter values (see `numerics.lanes`).
"""

from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array, inline, kernel, step
from whaletrials.numerics.lanes import Pack, blocks, spread
from whaletrials.numerics.vector_math import power
from whaletrials.population import steps
from whaletrials.population.steps import FEMALE, MALE

SEXES = 2
ABORIGINAL, COMMERCIAL, BYCATCH = range(3)  # The groups of ages that a fleet can take.
NORTH, PCFG = 0, 1  # Every hypothesis has these two stocks first.
TO_PCFG, TO_NORTH, LINKS = range(3)  # The two directions of dispersal, and their number.

# What is recorded of each stock each year, in whales.
ABUNDANCE = 0  # Aged 1+.
MATURE_FEMALES = 1
YOUNG = 2  # Of the ages that are taken as bycatch.
IMMIGRANTS = 3  # From North. Only the PCFG has any.
UNMET = 4  # Removals that could not be taken. Those of all stocks are kept under `ALL_STOCKS`.
QUANTITIES = 5
ALL_STOCKS = 0

_NEWTON_STEPS = 16


class Biology(NamedTuple):
    """What no parameter changes.

    Attributes:
        survival: [stock, age, lane], the share that survives a year. It is the same throughout.
        maturity: [age, lane], the share of females that are mature.
        selectivity: [group, sex, age, lane], 1 for the ages that a group of fleets takes.
        birth_rate: [stock, lane], calves a year for each mature female at carrying capacity.
        compensation: z, the power to which depletion is raised.
    """

    survival: Array
    maturity: Array
    selectivity: Array
    birth_rate: Array
    compensation: float


class StockParameters(NamedTuple):
    """The parameters of the stocks.

    Attributes:
        capacity: [stock, lane], the carrying capacity K, in whales aged 1+.
        depletion: [stock, lane], the size in the first year, as a share of K.
        resilience: [stock, lane], A, the relative rise of the birth rate in a very small stock.
        die_off_survival: [stock, lane], the share that survives a die-off.
        dispersal: [link, lane], the yearly share that moves from North to PCFG, and back.
        presence: [stock, 1, ground, lane], X over the feeding ground's carrying capacity.
        reliance: [stock, ground, lane], ψX / ΣψX, the ground's weight in the stock's crowding.
    """

    capacity: Array
    depletion: Array
    resilience: Array
    die_off_survival: Array
    dispersal: Array
    presence: Array
    reliance: Array


class Removals(NamedTuple):
    """The fleets, with those that take bycatch last, and the events of each year.

    Attributes:
        exposure: [stock, group, fleet, lane], X, in the fleet's own group of ages only.
        catches: [year, hunting fleet, sex], in whales.
        catchability: [bycatch fleet, lane], λ, the share of the exposed whales taken in a year.
        pulses: [year], the extra whales that move from North to PCFG.
        die_offs: [year], whether there is one.
    """

    exposure: Array
    catches: Array
    catchability: Array
    pulses: Array
    die_offs: Array


@inline
def _escapement(survival: float, maturity: Array, lane: int, wanted: Pack) -> Pack:
    """The u = 1 - γ of equation 5.4 that leaves a share `wanted` of the mature whales per calf.

    Their number is convex and rising in u, so Newton's method falls to the root from u = 1.
    """
    oldest = len(maturity) - 1
    escapement = spread(1.0)
    target = spread(0.0)
    for iteration in range(_NEWTON_STEPS):
        kept = survival * escapement
        # Horner's rule, from the plus group down, gives the sum and its slope in `kept` together.
        mature = maturity[oldest, lane] / (1.0 - kept)
        slope = mature / (1.0 - kept)
        for age in range(oldest - 1, 0, -1):
            slope = slope * kept + mature
            mature = mature * kept + maturity[age, lane]
        if iteration == 0:  # Nothing is harvested yet.
            target = wanted * mature
        escapement -= (mature - target) / (slope * survival)
    return escapement


@step
def _start(numbers: Array, biology: Biology, parameters: StockParameters) -> None:
    """The stable ages under the harvest of ages 1+ that holds each stock at its depletion."""
    stocks, sexes, ages, lanes = numbers.shape
    survival = biology.survival[0, 0, 0]
    for lane in blocks(lanes):
        for stock in range(stocks):
            depletion = parameters.depletion[stock, lane]
            room = 1.0 - power(depletion, spread(biology.compensation))
            # In a stable stock, the mature whales per calf fall as far as the birth rate rises.
            wanted = 1.0 / (1.0 + parameters.resilience[stock, lane] * room)
            kept = survival * _escapement(survival, biology.maturity, lane, wanted)
            # The yearlings of one sex, and then each older age in turn.
            cohort = depletion * parameters.capacity[stock, lane] * (1.0 - kept) / sexes
            for sex in range(sexes):
                numbers[stock, sex, 0, lane] = cohort / survival
            for age in range(1, ages):
                for sex in range(sexes):
                    pooled = cohort / (1.0 - kept) if age == ages - 1 else cohort
                    numbers[stock, sex, age, lane] = pooled
                cohort *= kept


@step
def _crowd(depletion: Array, reliance: Array, compensation: float, out: Array) -> None:
    """Equation 2.1: out[stock] = Σ over grounds of reliance × depletion^z."""
    stocks, grounds, lanes = reliance.shape
    for lane in blocks(lanes):
        for stock in range(stocks):
            out[stock, lane] = 0.0
        for ground in range(grounds):
            pressure = power(depletion[ground, 0, lane], spread(compensation))
            for stock in range(stocks):
                out[stock, lane] += reliance[stock, ground, lane] * pressure


@step
def _set_rates(
    available: Array, removals: Removals, year: int, catches: Array, rates: Array
) -> None:
    """Equations 4.1 and 4.2: hunts take a number of whales, and bycatch a share.

    It fills `catches` and `rates`. Like `available`, they are [fleet, sex, lane].
    """
    fleets, sexes, lanes = rates.shape
    hunts = removals.catches.shape[1]
    for lane in blocks(lanes):
        for fleet in range(hunts):
            for sex in range(sexes):
                catches[fleet, sex, lane] = removals.catches[year, fleet, sex]
    steps.exploit(available, catches, rates)
    for lane in blocks(lanes):
        for fleet in range(hunts, fleets):
            for sex in range(sexes):
                rate = removals.catchability[fleet - hunts, lane]
                rates[fleet, sex, lane] = rate
                catches[fleet, sex, lane] = rate * available[fleet, sex, lane]


@step
def _add_whales(numbers: Array, aged_1_plus: Array, sign: float, out: Array) -> None:
    """out[lane] += sign × the whales of all stocks, calves included."""
    for lane in blocks(len(out)):
        for stock in range(len(numbers)):
            calves = numbers[stock, FEMALE, 0, lane] + numbers[stock, MALE, 0, lane]
            out[lane] += sign * (aged_1_plus[stock, lane] + calves)


@step
def _account(tallies: Array, catches: Array, record: Array) -> None:
    """Record the whales young enough for bycatch, and add the removals asked for to those unmet."""
    for lane in blocks(record.shape[-1]):
        for sex in range(SEXES):
            for stock in range(len(tallies)):
                record[YOUNG, stock, lane] += tallies[stock, BYCATCH, sex, lane]
            for fleet in range(len(catches)):
                record[UNMET, ALL_STOCKS, lane] += catches[fleet, sex, lane]


@step
def _set_moves(
    left: Array, survival: float, dispersal: Array, pulse: float, moves: Array, record: Array
) -> None:
    """Equation 3.1: moves[link, lane] = the share that moves, of the whales `left` by the hunts.

    The pulse is a number of the whales that survive the year.
    """
    for lane in blocks(left.shape[-1]):
        survivors = max(survival * left[NORTH, lane], 1e-300)
        share = min(dispersal[TO_PCFG, lane] + pulse / survivors, 1.0)
        moves[TO_PCFG, lane] = share
        moves[TO_NORTH, lane] = min(dispersal[TO_NORTH, lane], 1.0)
        record[IMMIGRANTS, PCFG, lane] = share * survivors


@kernel
def run_years(
    biology: Biology, parameters: StockParameters, removals: Removals, record: Array
) -> None:
    """Run the model from its first year, by equation 1.1.

    Args:
        biology: the life history.
        parameters: those of the stocks.
        removals: the fleets, and the events of each year.
        record: [year, quantity, stock, lane]. It must be zero, and is filled with the numbers at
            the start of each year, and with that year's immigrants and unmet removals.
    """
    stocks, groups, fleets, lanes = removals.exposure.shape
    grounds = parameters.reliance.shape[1]
    numbers = np.zeros((stocks, SEXES, len(biology.maturity), lanes))
    tallies = np.zeros((stocks, groups, SEXES, lanes))
    risks = np.zeros((stocks, groups, SEXES, lanes))
    available = np.zeros((fleets, SEXES, lanes))
    catches = np.zeros((fleets, SEXES, lanes))
    rates = np.zeros((fleets, SEXES, lanes))
    ground_depletion = np.zeros((grounds, 1, lanes))
    left = np.zeros((stocks, lanes))
    crowding = np.zeros((stocks, lanes))
    moves = np.zeros((LINKS, lanes))
    flows = np.zeros((LINKS, lanes))
    linear = np.ones((stocks, lanes))  # Crowding already holds the power z.
    links = np.array([[NORTH, PCFG], [PCFG, NORTH]])

    _start(numbers, biology, parameters)
    for year in range(len(record)):
        now = record[year]
        steps.count(numbers, now[ABUNDANCE])
        steps.count_mature_females(numbers, biology.maturity, now[MATURE_FEMALES])

        if year > 0:  # The first year starts with its calves.
            abundance = now[ABUNDANCE].reshape(stocks, 1, 1, lanes)
            steps.mix(abundance, parameters.presence, ground_depletion)
            _crowd(ground_depletion, parameters.reliance, biology.compensation, crowding)
            steps.give_birth(
                numbers,
                mature_females=now[MATURE_FEMALES],
                depletion=crowding,
                birth_rate=biology.birth_rate,
                resilience=parameters.resilience,
                compensation=linear,
                least_rate=0.0,
            )

        steps.tally(numbers, biology.selectivity, tallies)
        steps.mix(tallies, removals.exposure, available)
        _set_rates(available, removals, year, catches=catches, rates=rates)
        steps.expose(rates, removals.exposure, risks)

        # Unmet removals = those asked for - the whales before them + the whales after them.
        _account(tallies, catches, now)
        _add_whales(numbers, now[ABUNDANCE], sign=-1.0, out=now[UNMET, ALL_STOCKS])
        steps.harvest(numbers, biology.selectivity, risks)
        steps.count(numbers, left)
        _add_whales(numbers, left, sign=1.0, out=now[UNMET, ALL_STOCKS])

        # All ages survive alike, so whales can move first: only those aged 1+ this year may.
        _set_moves(
            left,
            survival=biology.survival[0, 0, 0],
            dispersal=parameters.dispersal,
            pulse=removals.pulses[year],
            moves=moves,
            record=now,
        )
        steps.disperse(numbers, links, moves, flows)
        steps.survive_and_age(numbers, biology.survival)
        if removals.die_offs[year]:
            steps.scale(numbers, parameters.die_off_survival)
