"""The years of the rangewide model, in lanes. Equation numbers are those of Punt (2015)."""

from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array, inline, kernel, step
from whaletrials.numerics.lanes import Pack, blocks, spread
from whaletrials.numerics.vector_math import power
from whaletrials.population import steps

ABORIGINAL, COMMERCIAL, BYCATCH = range(3)  # The groups of ages that a fleet can take.
ABUNDANCE, MATURE_FEMALES, YOUNG, IMMIGRANTS, UNMET = range(
    5
)  # What is recorded each year, by stock.
NORTH, PCFG = 0, 1  # Every hypothesis has these two stocks first.


class Biology(NamedTuple):
    """What no parameter changes. Arrays end in lanes."""

    survival: Array  # [stock, age]
    maturity: Array  # [age]
    selectivity: Array  # [group, sex, age]
    birth_rate: Array  # [stock]: calves per mature female at carrying capacity.
    compensation: float


class StockParameters(NamedTuple):
    """The parameters of the stocks. Arrays end in lanes."""

    capacity: Array  # [stock]
    depletion: Array  # [stock], in the first year.
    resilience: Array  # [stock]
    die_off_survival: Array  # [stock]
    dispersal: Array  # [link]: North to PCFG, and back.
    presence: Array  # [stock, 1, ground]: X over the ground's carrying capacity.
    reliance: Array  # [stock, ground]: ψX / ΣψX.


class Removals(NamedTuple):
    """The fleets, with those that take bycatch last, and the events of each year."""

    exposure: Array  # [stock, group, fleet, lane]: X, in the fleet's own group only.
    catches: Array  # [year, hunting fleet, sex]
    catchability: Array  # [bycatch fleet, lane]
    pulses: Array  # [year]: whales that move from North to PCFG.
    die_offs: Array  # [year]: whether there is one.


@inline
def _escapement(survival: float, maturity: Array, lane: int, wanted: Pack) -> Pack:
    """The u = 1 - γ of equation 5.4 that leaves a share `wanted` of the mature whales per calf.

    Their number is convex and rising in u, so Newton's method falls to the root from u = 1.
    """
    oldest, u, target = len(maturity) - 1, spread(1.0), spread(0.0)
    for iteration in range(16):
        kept = survival * u
        mature = maturity[oldest, lane] / (1.0 - kept)
        slope = mature / (1.0 - kept)
        for age in range(oldest - 1, 0, -1):
            slope = slope * kept + mature
            mature = mature * kept + maturity[age, lane]
        if iteration == 0:
            target = wanted * mature
        u -= (mature - target) / (slope * survival)
    return u


@step
def _start(numbers: Array, biology: Biology, parameters: StockParameters) -> None:
    """The stable ages under the harvest of ages 1+ that holds each stock at its depletion."""
    stocks, sexes, ages, lanes = numbers.shape
    survival = biology.survival[0, 0, 0]
    for lane in blocks(lanes):
        for stock in range(stocks):
            depletion = parameters.depletion[stock, lane]
            room = 1.0 - power(depletion, spread(biology.compensation))
            wanted = 1.0 / (1.0 + parameters.resilience[stock, lane] * room)
            kept = survival * _escapement(survival, biology.maturity, lane, wanted)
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
    """Equations 4.1 and 4.2: hunts take a number of whales, and bycatch a share."""
    hunts, sexes, lanes = removals.catches.shape[1], rates.shape[1], rates.shape[2]
    for lane in blocks(lanes):
        for fleet in range(hunts):
            for sex in range(sexes):
                catches[fleet, sex, lane] = removals.catches[year, fleet, sex]
    steps.exploit(available, catches, rates)
    for lane in blocks(lanes):
        for fleet in range(hunts, len(rates)):
            for sex in range(sexes):
                rate = removals.catchability[fleet - hunts, lane]
                rates[fleet, sex, lane] = rate
                catches[fleet, sex, lane] = rate * available[fleet, sex, lane]


@step
def _add_whales(numbers: Array, counted: Array, sign: float, out: Array) -> None:
    """out[lane] += sign × the whales of all stocks, given those aged 1+."""
    for lane in blocks(len(out)):
        for stock in range(len(numbers)):
            calves = numbers[stock, 0, 0, lane] + numbers[stock, 1, 0, lane]
            out[lane] += sign * (counted[stock, lane] + calves)


@step
def _account(tallies: Array, catches: Array, record: Array) -> None:
    """Record the whales young enough for bycatch, and add the removals asked for to those unmet."""
    for lane in blocks(record.shape[-1]):
        for sex in range(2):
            for stock in range(len(tallies)):
                record[YOUNG, stock, lane] += tallies[stock, BYCATCH, sex, lane]
            for fleet in range(len(catches)):
                record[UNMET, 0, lane] += catches[fleet, sex, lane]


@step
def _set_moves(
    left: Array, survival: float, dispersal: Array, pulse: float, moves: Array, record: Array
) -> None:
    """Equation 3.1. The pulse is a number of the whales that survive the year."""
    for lane in blocks(left.shape[-1]):
        survivors = max(survival * left[NORTH, lane], 1e-300)
        share = min(dispersal[0, lane] + pulse / survivors, 1.0)
        moves[0, lane] = share
        moves[1, lane] = min(dispersal[1, lane], 1.0)
        record[IMMIGRANTS, PCFG, lane] = share * survivors


@kernel
def run_years(
    biology: Biology, parameters: StockParameters, removals: Removals, record: Array
) -> None:
    """Fill record[year, quantity, stock, lane], which must be zero, by equation 1.1.

    Numbers are those at the start of the year. Removals that could not be taken are recorded, for
    all stocks together, under the first.
    """
    stocks, groups, fleets, lanes = removals.exposure.shape
    numbers = np.zeros((stocks, 2, len(biology.maturity), lanes))
    tallies, risks = np.zeros((stocks, groups, 2, lanes)), np.zeros((stocks, groups, 2, lanes))
    by_fleet = (fleets, 2, lanes)
    available, catches, rates = np.zeros(by_fleet), np.zeros(by_fleet), np.zeros(by_fleet)
    depletion = np.zeros((parameters.reliance.shape[1], 1, lanes))
    left, crowding = np.zeros((stocks, lanes)), np.zeros((stocks, lanes))
    moves, flows = np.zeros((2, lanes)), np.zeros((2, lanes))
    linear = np.ones((stocks, lanes))  # Crowding already holds the power z.
    links = np.array([[NORTH, PCFG], [PCFG, NORTH]])
    _start(numbers, biology, parameters)
    for year in range(len(record)):
        now = record[year]
        steps.count(numbers, now[ABUNDANCE])
        steps.count_mature_females(numbers, biology.maturity, now[MATURE_FEMALES])
        if year:
            steps.mix(now[ABUNDANCE].reshape(stocks, 1, 1, lanes), parameters.presence, depletion)
            _crowd(depletion, parameters.reliance, biology.compensation, crowding)
            steps.give_birth(
                numbers,
                now[MATURE_FEMALES],
                crowding,
                biology.birth_rate,
                parameters.resilience,
                linear,
                0.0,
            )
        steps.tally(numbers, biology.selectivity, tallies)
        steps.mix(tallies, removals.exposure, available)
        _set_rates(available, removals, year, catches, rates)
        steps.expose(rates, removals.exposure, risks)
        _account(tallies, catches, now)
        _add_whales(numbers, now[ABUNDANCE], -1.0, now[UNMET, 0])
        steps.harvest(numbers, biology.selectivity, risks)
        steps.count(numbers, left)
        _add_whales(numbers, left, 1.0, now[UNMET, 0])
        # All ages survive alike, so whales can move first: only those aged 1+ this year may.
        survival = biology.survival[0, 0, 0]
        _set_moves(left, survival, parameters.dispersal, removals.pulses[year], moves, now)
        steps.disperse(numbers, links, moves, flows)
        steps.survive_and_age(numbers, biology.survival)
        if removals.die_offs[year]:
            steps.scale(numbers, parameters.die_off_survival)
