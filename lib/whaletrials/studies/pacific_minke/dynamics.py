"""The year: eight months of bycatch and then catch, followed by survival, dispersal and births.

A removal is shared among the whales that it meets, by stock and age (D.1, D.2):

    F = removal / Σ over stocks and ages of V S N        N falls by Σ over grounds of F V S N

Here N is the whales of one sex, V their share that is on the ground, and S the selectivity, which is 1
for bycatch. A ground is a sub-area as one kind of removal meets its whales. A netted area is a
sub-area that has set nets. A lane is one vector of parameters.
"""

from typing import NamedTuple

import numpy as np

from whaletrials.numerics.kernel import Array, kernel, step
from whaletrials.numerics.lanes import blocks, spread
from whaletrials.numerics.vector_math import power
from whaletrials.population import steps
from whaletrials.population.steps import FEMALE, MALE, SEXES
from whaletrials.studies.pacific_minke.biology import ALL, RECRUITED

# A fit is steered away from taking more than this of a sub-area's whales at once. The margin below 1
# keeps it clear of the point at which catch would go untaken.
MOST_RATE = 0.9

KINDS_OF_REMOVAL = ("direct", "bycatch")
DIRECT, BYCATCH = range(len(KINDS_OF_REMOVAL))
_SEX_COUNT = len(SEXES)


class Biology(NamedTuple):
    """The rates of the stocks.

    Attributes:
        weights: [component, group, sex, age, lane], the share of an age in a component and group.
        survival: [stock, age, lane], the share that survives a year's natural deaths.
        maturity: [age, lane], the share of the females that is mature.
        capacity: [stock, lane], the mature females of an unexploited stock.
        birth_rate: [stock, lane], calves a year for each mature female at that capacity (B of C.1).
        resilience: [stock, lane], A of C.1.
        compensation: [stock, lane], z of C.1.
        links: [link, 2], the stock that whales disperse from, and the stock that they go to.
        dispersal: [link, lane], the share of the whales aged 1+ that goes each year.
    """

    weights: Array
    survival: Array
    maturity: Array
    capacity: Array
    birth_rate: Array
    resilience: Array
    compensation: Array
    links: Array
    dispersal: Array


class Hunt(NamedTuple):
    """The direct catches.

    Attributes:
        mixing: [month, stock, group, ground, lane], the share of a group that the hunt meets.
        catches: [year, month, ground, sex], in whales.
        areas: [ground], its place among all the sub-areas.
    """

    mixing: Array
    catches: Array
    areas: Array


class Nets(NamedTuple):
    """The bycatch. A netted area's yearly total is `known`, or else constant × effort × P^power.

    Attributes:
        mixing: [month, stock, group, ground, lane], the share of a group that the nets meet.
        allocation: [month, ground, sex], shares of the total of the ground's netted area.
        source: [ground], its netted area.
        areas: [ground], its place among all the sub-areas.
        presence: [stock, group, netted area, lane], the mixing that gives P, the whales there.
        known: [year, netted area], in whales, or nan if it is not known.
        effort: [year, netted area], the number of nets.
        constants: [netted area, lane], A of D.6, or the recent rate of D.7.
        power: the power of abundance that bycatch follows.
    """

    mixing: Array
    allocation: Array
    source: Array
    areas: Array
    presence: Array
    known: Array
    effort: Array
    constants: Array
    power: float


class Record(NamedTuple):
    """What a run leaves.

    Attributes:
        tallies: [year, component, stock, group, sex, lane], whales at the start of each year.
        exposed: [year, netted area, lane], P^power at the start of each year.
        untaken: [area, lane], removals for which there were too few whales, over all years.
        overdraw: [area, lane], Σ (whales wanted beyond MOST_RATE of those present)².
        taken: [DIRECT or BYCATCH, year, area, stock, lane], the whales removed. A fit does not need
            them, and saves time with an array that has no stocks.
    """

    tallies: Array
    exposed: Array
    untaken: Array
    overdraw: Array
    taken: Array


class _Removal(NamedTuple):
    """One month's bycatch or direct catch."""

    wanted: Array  # [ground, sex, lane], in whales.
    weights: Array  # [group, sex, age, lane], of the component that it takes.
    mixing: Array  # [stock, group, ground, lane]
    areas: Array  # [ground], its place among all the sub-areas.


class _Scratch(NamedTuple):
    """Space for the working of a removal, so that no month allocates any."""

    tallies: Array  # [stock, group, sex, lane], the whales that can be taken.
    exposure: Array  # [stock, group, sex, lane], the share of them that is taken.
    available: Array  # [ground, sex, lane], the whales on each ground.
    rates: Array  # [ground, sex, lane], the share of them that is taken.


@step
def _remove(
    numbers: Array, removal: _Removal, scratch: _Scratch, record: Record, taken: Array
) -> None:
    """Take a removal in proportion to the whales on each ground (D.1, D.2).

    The whales are added to taken[area, stock, lane], and any shortfall to the `record`.
    """
    wanted, weights, mixing, areas = removal
    tallies = scratch.tallies
    available = scratch.available[: len(areas)]
    rates = scratch.rates[: len(areas)]
    steps.tally(numbers, weights, tallies)
    steps.mix(tallies, mixing, available)
    steps.exploit(available, wanted, rates)
    steps.expose(rates, mixing, scratch.exposure)
    steps.harvest(numbers, weights, scratch.exposure)
    for lane in blocks(numbers.shape[-1]):
        for ground in range(len(areas)):
            area = areas[ground]
            for sex in range(_SEX_COUNT):
                on_hand = available[ground, sex, lane]
                shortfall = wanted[ground, sex, lane] - on_hand
                record.untaken[area, lane] += max(shortfall, 0.0)
                overdrawn = max(shortfall + (1 - MOST_RATE) * on_hand, 0.0)
                record.overdraw[area, lane] += overdrawn * overdrawn
                for stock in range(taken.shape[1]):
                    whales = spread(0.0)
                    for group in range(len(weights)):
                        share_there = mixing[stock, group, ground, lane]
                        whales += share_there * tallies[stock, group, sex, lane]
                    taken[area, stock, lane] += rates[ground, sex, lane] * whales


@step
def _yearly_bycatch(nets: Nets, year: int, whales: Array, exposed: Array, totals: Array) -> None:
    """D.6 and D.7, from whales[netted area, sex, lane].

    It fills exposed[netted area, lane] with P^power, and `totals` likewise with the year's bycatch.
    """
    for lane in blocks(totals.shape[-1]):
        for area in range(len(totals)):
            abundance = whales[area, FEMALE, lane] + whales[area, MALE, lane]
            if nets.power != 1:
                abundance = power(abundance, spread(nets.power))
            exposed[area, lane] = abundance
            if np.isnan(nets.known[year, area]):
                totals[area, lane] = (
                    nets.constants[area, lane] * nets.effort[year, area] * abundance
                )
            else:
                totals[area, lane] = nets.known[year, area]


@step
def _share_out(nets: Nets, month: int, totals: Array, wanted: Array) -> None:
    """D.5: a month's bycatch, wanted[ground, sex, lane], from the year's totals[netted area, lane]."""
    for lane in blocks(wanted.shape[-1]):
        for ground in range(len(nets.areas)):
            total = totals[nets.source[ground], lane]
            for sex in range(_SEX_COUNT):
                wanted[ground, sex, lane] = nets.allocation[month, ground, sex] * total


@step
def _set_catches(catches: Array, wanted: Array) -> bool:
    """Put catches[ground, sex] in every lane of `wanted`, and say whether there are any."""
    total = 0.0
    for lane in blocks(wanted.shape[-1]):
        for ground in range(len(catches)):
            for sex in range(_SEX_COUNT):
                wanted[ground, sex, lane] = catches[ground, sex]
                total += catches[ground, sex]
    return total > 0


@step
def _end_year(
    numbers: Array, biology: Biology, mature_females: Array, depletion: Array, flows: Array
) -> None:
    """Survival and dispersal (B.1), and births (C.1). The last three arrays are scratch space."""
    steps.survive_and_age(numbers, biology.survival)
    steps.disperse(numbers, biology.links, biology.dispersal, flows)
    steps.count_mature_females(numbers, biology.maturity, mature_females)
    for lane in blocks(numbers.shape[-1]):
        for stock in range(len(numbers)):
            depletion[stock, lane] = mature_females[stock, lane] / biology.capacity[stock, lane]
    steps.give_birth(
        numbers,
        mature_females=mature_females,
        depletion=depletion,
        birth_rate=biology.birth_rate,
        resilience=biology.resilience,
        compensation=biology.compensation,
        least_rate=0.0,
    )


@kernel
def advance(numbers: Array, biology: Biology, hunt: Hunt, nets: Nets, record: Record) -> None:
    """Run the stocks through every year of a record, in place.

    Args:
        numbers: [stock, sex, age, lane], the whales at the start of the first year. It is left with
            those at the start of the year after the last.
        biology: their rates.
        hunt: the direct catches.
        nets: the bycatch.
        record: it is filled. Its `untaken`, `overdraw` and `taken` must start at zero.
    """
    stocks, _, _, lanes = numbers.shape
    components, groups = biology.weights.shape[:2]
    grounds = max(len(hunt.areas), len(nets.areas))
    netted_areas = len(nets.constants)
    by_ground = np.empty((2, grounds, _SEX_COUNT, lanes))
    scratch = _Scratch(
        tallies=np.empty((stocks, groups, _SEX_COUNT, lanes)),
        exposure=np.empty((stocks, groups, _SEX_COUNT, lanes)),
        available=by_ground[0],
        rates=by_ground[1],
    )
    wanted = np.empty((grounds, _SEX_COUNT, lanes))
    whales_near_nets = np.empty((netted_areas, _SEX_COUNT, lanes))
    yearly_bycatch = np.empty((netted_areas, lanes))
    mature_females = np.empty((stocks, lanes))
    depletion = np.empty((stocks, lanes))
    flows = np.empty((len(biology.links), lanes))

    for year in range(len(record.tallies)):
        for component in range(components):
            steps.tally(numbers, biology.weights[component], record.tallies[year, component])
        steps.mix(record.tallies[year, ALL], nets.presence, whales_near_nets)
        _yearly_bycatch(
            nets, year, whales_near_nets, exposed=record.exposed[year], totals=yearly_bycatch
        )
        has_bycatch = yearly_bycatch.any()
        for month in range(len(hunt.mixing)):
            if has_bycatch:
                _share_out(nets, month, yearly_bycatch, wanted)
                bycatch = _Removal(
                    wanted=wanted,
                    weights=biology.weights[ALL],
                    mixing=nets.mixing[month],
                    areas=nets.areas,
                )
                _remove(numbers, bycatch, scratch, record, taken=record.taken[BYCATCH, year])
            has_catch = _set_catches(hunt.catches[year, month], wanted)
            if has_catch:
                catch = _Removal(
                    wanted=wanted,
                    weights=biology.weights[RECRUITED],
                    mixing=hunt.mixing[month],
                    areas=hunt.areas,
                )
                _remove(numbers, catch, scratch, record, taken=record.taken[DIRECT, year])
        _end_year(numbers, biology, mature_females, depletion, flows)
