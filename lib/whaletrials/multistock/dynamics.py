"""The past, a year at a time, with the fate of marked whales (IWC 2016, Annex D, G.2 and G.3).

Years count from the pristine one. The steps allow one selectivity for each group, so a group here is
a row of the mixing matrix paired with a selectivity curve, and reaches only the hunts with that curve.
"""

from typing import NamedTuple

from whaletrials.numerics.kernel import Array, step
from whaletrials.numerics.lanes import any_lane, blocks, spread
from whaletrials.population import steps
from whaletrials.population.multi_stock import State, advance, hunt


class Drivers(NamedTuple):
    """What changes from year to year."""

    catches: Array  # [year, hunt, sex, lane]
    selectivity: Array  # [period, group, sex, age, lane]
    period: Array  # [year]
    matrices: Array  # [(usual, and any other), stock, group, hunt, lane]
    other_share: Array  # [year, lane]
    one_plus: Array  # [group, sex, age, lane]: membership, and 0 for calves.
    hunt_areas: Array  # [hunt]


class Tagged(NamedTuple):
    """Marked whales. Each release is followed alone for a time, and then joins a common pool.

    A cell with no recapture adds a term that is linear in its prediction, so the pool serves for all
    such cells at once. It is the last entry of `releases`, `rows` and `numbers`.
    """

    releases: Array  # [release, (year, hunt, last year alone, first stock, last stock + 1)]
    female_share: Array  # [release]
    rows: Array  # [release, year]: the row of `recaptures` to fill, or -1.
    pooled: bool  # Whether releases join the pool, or are dropped.
    released: Array  # [release, lane], less same-season recoveries.
    first_survival: Array  # [age]: that of the year of release, over that of a later year.
    survival: Array  # [stock, age, lane], of whale and mark.
    numbers: Array  # [release, stock, sex, age, lane]
    recaptures: Array  # [row, area, lane], whether reported or not.


class Record(NamedTuple):
    """What `run` notes of each year, before its catch."""

    counted: Array  # [year]: whether to fill `tallies` and `abundance`.
    samples: Array  # [sample, (year, hunt, sex)]
    tallies: Array  # [year, stock, group, sex, lane], aged 1+.
    abundance: Array  # [year, hunt, sex, lane], aged 1+ in the hunt's area.
    available: Array  # [year, hunt, sex, lane], weighted by selectivity.
    mature_females: Array  # [year, stock, lane]
    ages: Array  # [sample, age, lane], weighted by selectivity.


@step
def _distribute(state: State, drivers: Drivers, year: int) -> None:
    """Set this year's mixing matrix, if it differs from last year's."""
    stocks, groups, hunts, lanes = state.mixing.shape
    matrices, last = drivers.matrices, len(drivers.matrices) - 1
    for lane in blocks(lanes):
        share = drivers.other_share[year, lane]
        if year and not any_lane(abs(share - drivers.other_share[year - 1, lane])):
            continue
        for stock in range(stocks):
            for group in range(groups):
                for place in range(hunts):
                    usual = (1.0 - share) * matrices[0, stock, group, place, lane]
                    other = share * matrices[last, stock, group, place, lane]
                    state.mixing[stock, group, place, lane] = usual + other


@step
def _recapture(state: State, drivers: Drivers, tagged: Tagged, year: int, release: int) -> None:
    """Hunt the whales of one release, among the stocks that can hold any."""
    first, last = tagged.releases[release, 3], tagged.releases[release, 4]
    numbers, tallies = tagged.numbers[release][first:last], state.tallies
    selectivity, row = drivers.selectivity[drivers.period[year]], tagged.rows[release, year]
    if row >= 0:
        steps.tally(numbers, selectivity, tallies[first:last])
        for lane in blocks(numbers.shape[-1]):
            for area in range(tagged.recaptures.shape[1]):
                tagged.recaptures[row, area, lane] = 0.0
            for place in range(len(state.rates)):
                females, males = spread(0.0), spread(0.0)
                for stock in range(first, last):
                    for group in range(len(selectivity)):
                        share = state.mixing[stock, group, place, lane]
                        females += share * tallies[stock, group, steps.FEMALE, lane]
                        males += share * tallies[stock, group, steps.MALE, lane]
                caught = females * state.rates[place, steps.FEMALE, lane]
                caught += males * state.rates[place, steps.MALE, lane]
                tagged.recaptures[row, drivers.hunt_areas[place], lane] += caught
    steps.harvest(numbers, selectivity, state.exposure[first:last])


@step
def _release(
    state: State, drivers: Drivers, tagged: Tagged, release: int, abundance: Array, into: Array
) -> None:
    """Add a release's marks, shared over stocks and ages as the whales of each sex are (G.2c)."""
    _, _, ages, lanes = into.shape
    place, female = tagged.releases[release, 1], tagged.female_share[release]
    for lane in blocks(lanes):
        for sex in range(2):
            marks = tagged.released[release, lane] * (female if sex == steps.FEMALE else 1 - female)
            each = marks / max(abundance[place, sex, lane], 1e-30)
            for stock in range(tagged.releases[release, 3], tagged.releases[release, 4]):
                for group in range(len(drivers.one_plus)):
                    share = each * state.mixing[stock, group, place, lane]
                    for age in range(1, ages):
                        kept = drivers.one_plus[group, sex, age, lane] * tagged.first_survival[age]
                        whales = state.numbers[stock, sex, age, lane]
                        into[stock, sex, age, lane] += share * kept * whales


@step
def _pool(source: Array, target: Array) -> None:
    """Move every whale from `source` to `target`, which leaves a release empty for the next run."""
    stocks, sexes, ages, lanes = source.shape
    for lane in blocks(lanes):
        for stock in range(stocks):
            for sex in range(sexes):
                for age in range(ages):
                    target[stock, sex, age, lane] += source[stock, sex, age, lane]
                    source[stock, sex, age, lane] = 0.0


@step
def _follow_marks(
    state: State, drivers: Drivers, tagged: Tagged, year: int, abundance: Array
) -> None:
    """A year of the marked whales, between `hunt` and `advance`. Marks are not fished at once."""
    pool = len(tagged.releases) - 1
    if tagged.pooled:
        _recapture(state, drivers, tagged, year, pool)
    for release in range(pool + 1):
        start, end = tagged.releases[release, 0], tagged.releases[release, 2]
        first, last = tagged.releases[release, 3], tagged.releases[release, 4]
        numbers = tagged.numbers[release]
        if not start <= year <= end or (release == pool and not tagged.pooled):
            continue
        if release < pool and year == start:
            into = tagged.numbers[pool if year == end else release]
            _release(state, drivers, tagged, release, abundance, into)
        elif release < pool:
            _recapture(state, drivers, tagged, year, release)
        if release == pool or year < end:
            steps.survive_and_age(numbers[first:last], tagged.survival[first:last])
            steps.disperse(numbers, state.links, state.dispersal, state.flows)
        elif year > start:
            _pool(numbers[first:last], tagged.numbers[pool][first:last])


@step
def _sample_ages(state: State, selectivity: Array, record: Record, sample: int) -> None:
    stocks, _, ages, lanes = state.numbers.shape
    place, sex = record.samples[sample, 1], record.samples[sample, 2]
    for lane in blocks(lanes):
        for age in range(ages):
            total = spread(0.0)
            for group in range(len(selectivity)):
                present = spread(0.0)
                for stock in range(stocks):
                    share = state.mixing[stock, group, place, lane]
                    present += share * state.numbers[stock, sex, age, lane]
                total += present * selectivity[group, sex, age, lane]
            record.ages[sample, age, lane] = total


@step
def run(state: State, drivers: Drivers, tagged: Tagged, record: Record) -> None:
    """Take the catches from pristine stocks. The pool of marks must start empty."""
    pool = len(tagged.releases) - 1
    for year in range(len(drivers.catches) + 1):
        _distribute(state, drivers, year)
        if record.counted[year]:
            steps.tally(state.numbers, drivers.one_plus, record.tallies[year])
            steps.mix(record.tallies[year], state.mixing, record.abundance[year])
        for lane in blocks(state.numbers.shape[-1]):
            for stock in range(len(state.numbers)):
                record.mature_females[year, stock, lane] = state.mature_females[stock, lane]
        if year == len(drivers.catches):
            break
        selectivity = drivers.selectivity[drivers.period[year]]
        for sample in range(len(record.samples)):
            if record.samples[sample, 0] == year:
                _sample_ages(state, selectivity, record, sample)
        hunt(state, selectivity, drivers.catches[year], record.available[year])
        if pool >= 0 and tagged.releases[pool, 0] <= year <= tagged.releases[pool, 2]:
            _follow_marks(state, drivers, tagged, year, record.abundance[year])
        advance(state, selectivity)
