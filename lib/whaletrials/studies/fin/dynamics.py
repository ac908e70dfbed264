"""The fin whale's year (sections B to D), and the fate of marked whales (G.2 and G.3).

Surveys and marking see the whales at the start of a year. Then come the catch, survival and ageing,
dispersal, and births. Years are counted from the pristine one.
"""

from typing import NamedTuple

from whaletrials.numerics.kernel import Array, step
from whaletrials.numerics.lanes import blocks, spread
from whaletrials.population import steps


class Herd(NamedTuple):
    """The state and the rates of every lane, with room for a year's sums."""

    numbers: Array  # [stock, sex, age, lane]
    capacity: Array  # [stock, lane], mature females.
    selectivity: Array  # [period, 1, sex, age, lane]
    period: Array  # [year]
    usual_mixing: Array  # [stock, 1, area, lane]
    shifted_mixing: Array  # Its change for a shift of 1.
    shift: Array  # [year]
    survival: Array  # [stock, age, lane]
    maturity: Array  # [age, lane]
    links: Array  # [link, (from, to)]
    dispersal: Array  # [link, lane]
    births: Array  # [(pristine rate, resilience, compensation), stock, lane]
    mixing: Array  # This year's.
    mothers: Array  # [stock, lane]
    depletion: Array  # [stock, lane]
    tallies: Array  # [stock, 1, sex, lane]
    exposure: Array  # [stock, 1, sex, lane]
    rates: Array  # [area, sex, lane]
    flows: Array  # [link, lane]
    one_plus: Array  # [1, sex, age, lane]: 1 from age 1 on.


class Marks(NamedTuple):
    """Marked whales. Each release is followed alone for a time, and then joins a common pool.

    A cell with no recapture adds a term that is linear in its prediction, so the pool serves for all
    such cells at once. It is the last entry of `tagged` and `rows`.
    """

    releases: Array  # [release, (year, area, last year alone, first stock, last stock + 1)]
    female_share: Array  # [release]
    rows: Array  # [release, year]: the row of `recaptures` to fill, or -1.
    pooled: bool  # Whether releases join the pool, or are dropped.
    released: Array  # [release, lane], less same-season recoveries and the first season's losses.
    survival: Array  # [stock, age, lane], of whale and mark.
    tagged: Array  # [release, stock, sex, age, lane]
    recaptures: Array  # [row, area, lane], whether reported or not.


class Record(NamedTuple):
    """What `run` notes of each year, before its catch."""

    counted: Array  # [year]: whether to fill `abundance`.
    samples: Array  # [sample, (year, area, sex)]
    abundance: Array  # [year, area, sex, lane], aged 1+.
    available: Array  # [year, area, sex, lane], weighted by selectivity.
    mothers: Array  # [year, stock, lane]
    ages: Array  # [sample, age, lane], weighted by selectivity.


@step
def distribute(herd: Herd, year: int) -> None:
    """Set this year's mixing matrix."""
    stocks, _, areas, lanes = herd.mixing.shape
    for lane in blocks(lanes):
        for stock in range(stocks):
            for area in range(areas):
                moved = herd.shift[year] * herd.shifted_mixing[stock, 0, area, lane]
                herd.mixing[stock, 0, area, lane] = herd.usual_mixing[stock, 0, area, lane] + moved


@step
def census(herd: Herd, out: Array) -> None:
    """out[area, sex, lane] = the whales aged 1+ (F.2)."""
    steps.tally(herd.numbers, herd.one_plus, herd.tallies)
    steps.mix(herd.tallies, herd.mixing, out)


@step
def hunt(herd: Herd, year: int, catches: Array, available: Array) -> None:
    """Find the exploitation rates that take catches[area, sex, lane] (D.2), and each stock's risk."""
    steps.tally(herd.numbers, herd.selectivity[herd.period[year]], herd.tallies)
    steps.mix(herd.tallies, herd.mixing, available)
    steps.exploit(available, catches, herd.rates)
    steps.expose(herd.rates, herd.mixing, herd.exposure)


@step
def renew(herd: Herd, year: int) -> None:
    """Take the catch that `hunt` set, and go on to the start of the next year (B.1 and C.1)."""
    numbers, mothers, depletion, births = herd.numbers, herd.mothers, herd.depletion, herd.births
    steps.harvest(numbers, herd.selectivity[herd.period[year]], herd.exposure)
    steps.survive_and_age(numbers, herd.survival)
    steps.disperse(numbers, herd.links, herd.dispersal, herd.flows)
    steps.count_mothers(numbers, herd.maturity, mothers)
    for lane in blocks(numbers.shape[-1]):
        for stock in range(len(numbers)):
            depletion[stock, lane] = mothers[stock, lane] / herd.capacity[stock, lane]
    steps.give_birth(numbers, mothers, depletion, births[0], births[1], births[2], 0.0)
    if herd.shift[year + 1] != herd.shift[year]:
        distribute(herd, year + 1)


@step
def _recapture(herd: Herd, marks: Marks, year: int, release: int) -> None:
    """Hunt the whales of one release, among the stocks that can hold any."""
    first, last = marks.releases[release, 3], marks.releases[release, 4]
    tagged, tallies = marks.tagged[release][first:last], herd.tallies
    selectivity, row = herd.selectivity[herd.period[year]], marks.rows[release, year]
    if row >= 0:
        steps.tally(tagged, selectivity, tallies[first:last])
        for lane in blocks(tagged.shape[-1]):
            for area in range(len(herd.rates)):
                total = spread(0.0)
                for stock in range(first, last):
                    for sex in range(2):
                        risk = herd.mixing[stock, 0, area, lane] * herd.rates[area, sex, lane]
                        total += risk * tallies[stock, 0, sex, lane]
                marks.recaptures[row, area, lane] = total
    steps.harvest(tagged, selectivity, herd.exposure[first:last])


@step
def _release(herd: Herd, marks: Marks, release: int, abundance: Array, into: Array) -> None:
    """Add a release's marks, shared over stocks and ages as the whales of each sex are (G.2c)."""
    _, _, ages, lanes = into.shape
    area, female = marks.releases[release, 1], marks.female_share[release]
    for lane in blocks(lanes):
        for sex in range(2):
            number = marks.released[release, lane] * (female if sex == steps.FEMALE else 1 - female)
            each = number / max(abundance[area, sex, lane], 1e-30)
            for stock in range(marks.releases[release, 3], marks.releases[release, 4]):
                share = each * herd.mixing[stock, 0, area, lane]
                for age in range(1, ages):
                    into[stock, sex, age, lane] += share * herd.numbers[stock, sex, age, lane]


@step
def _pour(source: Array, target: Array) -> None:
    """Move every whale from `source` to `target`, which leaves a release empty for the next run."""
    stocks, sexes, ages, lanes = source.shape
    for lane in blocks(lanes):
        for stock in range(stocks):
            for sex in range(sexes):
                for age in range(ages):
                    target[stock, sex, age, lane] += source[stock, sex, age, lane]
                    source[stock, sex, age, lane] = 0.0


@step
def _follow_marks(herd: Herd, marks: Marks, year: int, abundance: Array) -> None:
    """A year of the marked whales, after `hunt` and before `renew`. Marks are not fished at once."""
    pool = len(marks.releases) - 1
    if marks.pooled:
        _recapture(herd, marks, year, pool)
    for release in range(pool + 1):
        start, end = marks.releases[release, 0], marks.releases[release, 2]
        first, last = marks.releases[release, 3], marks.releases[release, 4]
        tagged = marks.tagged[release]
        if not start <= year <= end or (release == pool and not marks.pooled):
            continue
        if release < pool and year == start:
            _release(
                herd, marks, release, abundance, marks.tagged[pool if year == end else release]
            )
        elif release < pool:
            _recapture(herd, marks, year, release)
        if release == pool or year < end:
            steps.survive_and_age(tagged[first:last], marks.survival[first:last])
            steps.disperse(tagged, herd.links, herd.dispersal, herd.flows)
        elif year > start:
            _pour(tagged[first:last], marks.tagged[pool][first:last])


@step
def _sample_ages(herd: Herd, record: Record, year: int, sample: int) -> None:
    stocks, _, ages, lanes = herd.numbers.shape
    area, sex = record.samples[sample, 1], record.samples[sample, 2]
    selectivity = herd.selectivity[herd.period[year]]
    for lane in blocks(lanes):
        for age in range(ages):
            total = spread(0.0)
            for stock in range(stocks):
                total += herd.mixing[stock, 0, area, lane] * herd.numbers[stock, sex, age, lane]
            record.ages[sample, age, lane] = total * selectivity[0, sex, age, lane]


@step
def run(herd: Herd, marks: Marks, catches: Array, record: Record) -> None:
    """Take catches[year, area, sex, lane] from a pristine herd. The pool of marks must start empty."""
    pool = len(marks.releases) - 1
    distribute(herd, 0)
    for year in range(len(catches) + 1):
        if record.counted[year]:
            census(herd, record.abundance[year])
        for lane in blocks(herd.mothers.shape[-1]):
            for stock in range(len(herd.mothers)):
                record.mothers[year, stock, lane] = herd.mothers[stock, lane]
        if year == len(catches):
            break
        for sample in range(len(record.samples)):
            if record.samples[sample, 0] == year:
                _sample_ages(herd, record, year, sample)
        hunt(herd, year, catches[year], record.available[year])
        if marks.releases[pool, 0] <= year <= marks.releases[pool, 2]:
            _follow_marks(herd, marks, year, record.abundance[year])
        renew(herd, year)
