"""The year: eight months of bycatch and then catch, followed by survival, dispersal and births."""

from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array, kernel, step
from whaletrials.numerics.lanes import blocks, spread
from whaletrials.numerics.vector_math import power
from whaletrials.population import steps
from whaletrials.studies.pacific_minke.biology import ALL, RECRUITED

# A fit is steered away from taking more than this of a sub-area's whales at once. The margin below 1
# keeps it clear of the point at which catch would go untaken.
MOST_RATE = 0.9


class Biology(NamedTuple):
    """The rates of the stocks. Arrays are [stock, lane] unless marked."""

    weights: Array  # [component, group, sex, age, lane]
    survival: Array  # [stock, age, lane]
    maturity: Array  # [age, lane]
    capacity: Array  # Mature females.
    birth_rate: Array
    resilience: Array
    compensation: Array
    links: Array  # [link, 2]: from which stock to which.
    dispersal: Array  # [link, lane]


class Hunt(NamedTuple):
    """Direct catches, on grounds: each is a sub-area as the hunt meets its whales."""

    mixing: Array  # [month, stock, group, ground, lane]
    catches: Array  # [year, month, ground, sex]
    areas: Array  # [ground]: its place among all the sub-areas.


class Nets(NamedTuple):
    """Bycatch. A netted area's yearly total is `known`, or else constant × effort × P^power."""

    mixing: Array  # [month, stock, group, ground, lane]
    allocation: Array  # [month, ground, sex]: shares of the total of the ground's netted area.
    source: Array  # [ground]: its netted area.
    areas: Array  # [ground]: its place among all the sub-areas.
    presence: Array  # [stock, group, netted area, lane]: the mixing that gives P.
    known: Array  # [year, netted area], nan if not known.
    effort: Array  # [year, netted area]
    constants: Array  # [netted area, lane]
    power: float


class Record(NamedTuple):
    """What a run leaves. Whales are counted at the start of each year."""

    tallies: Array  # [year, component, stock, group, sex, lane]
    exposed: Array  # [year, netted area, lane]: P^power.
    untaken: Array  # [area, lane]: removals for which there were too few whales, over all years.
    overdraw: Array  # [area, lane]: Σ (whales wanted beyond MOST_RATE of those present)².
    taken: Array  # [direct or bycatch, year, area, stock, lane]. A fit saves time with no stocks.


@step
def _remove(
    numbers: Array,
    weights: Array,
    mixing: Array,
    wanted: Array,
    areas: Array,
    scratch: tuple[Array, Array, Array],
    record: Record,
    taken: Array,
) -> None:
    """Take wanted[ground, sex, lane] in proportion to the whales on each ground (D.1, D.2)."""
    tallies, exposure, space = scratch
    available, rates = space[0][: len(areas)], space[1][: len(areas)]
    steps.tally(numbers, weights, tallies)
    steps.mix(tallies, mixing, available)
    steps.exploit(available, wanted, rates)
    steps.expose(rates, mixing, exposure)
    steps.harvest(numbers, weights, exposure)
    for lane in blocks(numbers.shape[-1]):
        for ground in range(len(areas)):
            for sex in range(2):
                excess = wanted[ground, sex, lane] - available[ground, sex, lane]
                record.untaken[areas[ground], lane] += max(excess, 0.0)
                excess = max(excess + (1 - MOST_RATE) * available[ground, sex, lane], 0.0)
                record.overdraw[areas[ground], lane] += excess * excess
                for stock in range(taken.shape[1]):
                    whales = spread(0.0)
                    for group in range(len(weights)):
                        whales += (
                            mixing[stock, group, ground, lane] * tallies[stock, group, sex, lane]
                        )
                    taken[areas[ground], stock, lane] += rates[ground, sex, lane] * whales


@step
def _yearly_bycatch(nets: Nets, year: int, whales: Array, exposed: Array, totals: Array) -> None:
    """D.6 and D.7, from whales[netted area, sex, lane]."""
    for lane in blocks(totals.shape[-1]):
        for area in range(len(totals)):
            size = whales[area, 0, lane] + whales[area, 1, lane]
            if nets.power != 1:
                size = power(size, spread(nets.power))
            exposed[area, lane] = size
            if np.isnan(nets.known[year, area]):
                totals[area, lane] = nets.constants[area, lane] * nets.effort[year, area] * size
            else:
                totals[area, lane] = nets.known[year, area]


@step
def _share_out(nets: Nets, month: int, totals: Array, wanted: Array) -> None:
    """D.5: a month's bycatch on each ground, from the yearly totals."""
    for lane in blocks(wanted.shape[-1]):
        for ground in range(len(nets.areas)):
            total = totals[nets.source[ground], lane]
            for sex in range(2):
                wanted[ground, sex, lane] = nets.allocation[month, ground, sex] * total


@step
def _set_catches(catches: Array, wanted: Array) -> bool:
    """Put catches[ground, sex] in every lane, and say whether there are any."""
    total = 0.0
    for lane in blocks(wanted.shape[-1]):
        for ground in range(len(catches)):
            for sex in range(2):
                wanted[ground, sex, lane] = catches[ground, sex]
                total += catches[ground, sex]
    return total > 0


@step
def _annual_update(
    numbers: Array, biology: Biology, mature_females: Array, depletion: Array, flows: Array
) -> None:
    """B.1 and C.1."""
    steps.survive_and_age(numbers, biology.survival)
    steps.disperse(numbers, biology.links, biology.dispersal, flows)
    steps.count_mature_females(numbers, biology.maturity, mature_females)
    for lane in blocks(numbers.shape[-1]):
        for stock in range(len(numbers)):
            depletion[stock, lane] = mature_females[stock, lane] / biology.capacity[stock, lane]
    rates = biology.birth_rate, biology.resilience, biology.compensation
    steps.give_birth(numbers, mature_females, depletion, rates[0], rates[1], rates[2], 0.0)


@kernel
def advance(numbers: Array, biology: Biology, hunt: Hunt, nets: Nets, record: Record) -> None:
    """Run numbers[stock, sex, age, lane] through every year of `record`, in place."""
    stocks, _, _, lanes = numbers.shape
    grounds, netted = max(len(hunt.areas), len(nets.areas)), len(nets.constants)
    by_group = stocks, biology.weights.shape[1], 2, lanes
    scratch = np.empty(by_group), np.empty(by_group), np.empty((2, grounds, 2, lanes))
    wanted, whales = np.empty((grounds, 2, lanes)), np.empty((netted, 2, lanes))
    mature_females, depletion = np.empty((stocks, lanes)), np.empty((stocks, lanes))
    totals, flows = np.empty((netted, lanes)), np.empty((len(biology.links), lanes))
    for year in range(len(record.tallies)):
        for component in range(len(biology.weights)):
            steps.tally(numbers, biology.weights[component], record.tallies[year, component])
        steps.mix(record.tallies[year, ALL], nets.presence, whales)
        _yearly_bycatch(nets, year, whales, record.exposed[year], totals)
        netting = totals.any()
        for month in range(len(hunt.mixing)):
            if netting:
                _share_out(nets, month, totals, wanted)
                weights, taken = biology.weights[ALL], record.taken[1, year]
                _remove(
                    numbers, weights, nets.mixing[month], wanted, nets.areas, scratch, record, taken
                )
            if _set_catches(hunt.catches[year, month], wanted):
                weights, taken = biology.weights[RECRUITED], record.taken[0, year]
                _remove(
                    numbers, weights, hunt.mixing[month], wanted, hunt.areas, scratch, record, taken
                )
        _annual_update(numbers, biology, mature_females, depletion, flows)
