"""The past, a year at a time, with the fate of marked whales (IWC 2016, Annex D, G.2 and G.3).

In each year the stocks spread over the areas, are counted and are hunted. Then they survive, age,
disperse and give birth. Marked whales go through the same year, but for the births. The marks that a
hunt recovers are

    U = Σ T V S F    over stocks, sexes and ages

where T is the marked whales, V their share in the hunt's area, S the hunt's selectivity, and F its
exploitation rate.

Years count from the pristine one. The steps allow one selectivity for each group, so a group here is
a row of the mixing matrix paired with a selectivity curve, and reaches only the hunts with that curve.
A lane is one set of parameter values. Many are run at once.
"""

from typing import NamedTuple

from whaletrials.numerics.kernel import Array, step
from whaletrials.numerics.lanes import any_lane, blocks, spread
from whaletrials.population import steps
from whaletrials.population.multi_stock import State, advance, hunt

# The columns of `Tagged.releases`.
RELEASE_YEAR, RELEASE_HUNT, LAST_YEAR_ALONE, FIRST_STOCK, STOP_STOCK = range(5)
# The columns of `YearlyRecord.samples`.
SAMPLE_YEAR, SAMPLE_HUNT, SAMPLE_SEX = range(3)
NO_ROW = -1  # In `Tagged.rows`: the recaptures of that release and year are not wanted.
_FEWEST_WHALES = 1e-30  # Keeps a division by an empty area finite.


class Drivers(NamedTuple):
    """What changes from year to year.

    Attributes:
        catches: [year, hunt, sex, lane], in whales.
        selectivity: [period, group, sex, age, lane], the share of an age that is in a group and open
            to its hunts.
        period: [year], the period of `selectivity` that applies.
        matrices: [matrix, stock, group, hunt, lane], the share of a group that is in a hunt's area.
            The usual mixing matrix is first, and any other is last.
        other_share: [year, lane], the weight of the other matrix, from 0 to 1.
        one_plus: [group, sex, age, lane], the share of an age that is in a group, and 0 for calves.
        hunt_areas: [hunt], the place of each hunt's area.
    """

    catches: Array
    selectivity: Array
    period: Array
    matrices: Array
    other_share: Array
    one_plus: Array
    hunt_areas: Array


class Tagged(NamedTuple):
    """Marked whales. Each release is followed alone for a time, and then joins a common pool.

    A cell (a release, year and area) with no recapture adds a term to the likelihood that is linear in
    its prediction, so the pool serves for all such cells at once. It is the last entry of `releases`,
    `rows` and `numbers`.

    Attributes:
        releases: [release, column]. The columns are its year, a hunt of its area, the last year in
            which it is followed alone, the first stock that can hold its marks, and the last plus 1.
        female_share: [release], the share of its marks that are in females.
        rows: [release, year], the row of `recaptures` to fill, or `NO_ROW`.
        pooled: whether releases join the pool, or are dropped.
        released: [release, lane], the marks placed, less same-season recoveries.
        first_survival: [age], the survival of the year of release, over that of a later year.
        survival: [stock, age, lane], the yearly survival of whale and mark together.
        numbers: [release, stock, sex, age, lane], the marked whales that are alive.
        recaptures: [row, area, lane], the marked whales caught, whether reported or not.
    """

    releases: Array
    female_share: Array
    rows: Array
    pooled: bool
    released: Array
    first_survival: Array
    survival: Array
    numbers: Array
    recaptures: Array


class YearlyRecord(NamedTuple):
    """What `run` notes of each year, before its catch. All numbers are of whales.

    Attributes:
        counted: [year], whether to fill `tallies` and `abundance`.
        samples: [sample, column], the year, hunt and sex of each sample of ages.
        tallies: [year, stock, group, sex, lane], aged 1+.
        abundance: [year, hunt, sex, lane], aged 1+ in the hunt's area.
        available: [year, hunt, sex, lane], weighted by the hunt's selectivity.
        mature_females: [year, stock, lane].
        ages: [sample, age, lane], weighted by the hunt's selectivity.
    """

    counted: Array
    samples: Array
    tallies: Array
    abundance: Array
    available: Array
    mature_females: Array
    ages: Array


@step
def _distribute(state: State, drivers: Drivers, year: int) -> None:
    """Set this year's mixing matrix, if it differs from last year's."""
    stocks, groups, hunts, lanes = state.mixing.shape
    matrices = drivers.matrices
    last = len(matrices) - 1
    for lane in blocks(lanes):
        share = drivers.other_share[year, lane]
        if year > 0 and not any_lane(abs(share - drivers.other_share[year - 1, lane])):
            continue
        for stock in range(stocks):
            for group in range(groups):
                for place in range(hunts):
                    usual = (1.0 - share) * matrices[0, stock, group, place, lane]
                    other = share * matrices[last, stock, group, place, lane]
                    state.mixing[stock, group, place, lane] = usual + other


@step
def _recapture(state: State, drivers: Drivers, tagged: Tagged, year: int, release: int) -> None:
    """Hunt the whales of one release, among the stocks that can hold any (G.3)."""
    first = tagged.releases[release, FIRST_STOCK]
    stop = tagged.releases[release, STOP_STOCK]
    marked = tagged.numbers[release][first:stop]
    tallies = state.tallies
    selectivity = drivers.selectivity[drivers.period[year]]
    row = tagged.rows[release, year]
    if row != NO_ROW:
        steps.tally(marked, selectivity, tallies[first:stop])
        for lane in blocks(marked.shape[-1]):
            for area in range(tagged.recaptures.shape[1]):
                tagged.recaptures[row, area, lane] = 0.0
            for place in range(len(state.rates)):
                females = spread(0.0)
                males = spread(0.0)
                for stock in range(first, stop):
                    for group in range(len(selectivity)):
                        share = state.mixing[stock, group, place, lane]
                        females += share * tallies[stock, group, steps.FEMALE, lane]
                        males += share * tallies[stock, group, steps.MALE, lane]
                caught = females * state.rates[place, steps.FEMALE, lane]
                caught += males * state.rates[place, steps.MALE, lane]
                tagged.recaptures[row, drivers.hunt_areas[place], lane] += caught
    steps.harvest(marked, selectivity, state.exposure[first:stop])


@step
def _release(
    state: State, drivers: Drivers, tagged: Tagged, release: int, abundance: Array, into: Array
) -> None:
    """Add a release's marks, shared over stocks and ages as the whales of each sex are (G.2c).

    `abundance` is this year's, [hunt, sex, lane]. The marks go `into` [stock, sex, age, lane].
    """
    _, _, ages, lanes = into.shape
    place = tagged.releases[release, RELEASE_HUNT]
    first = tagged.releases[release, FIRST_STOCK]
    stop = tagged.releases[release, STOP_STOCK]
    female_share = tagged.female_share[release]
    for lane in blocks(lanes):
        for sex in range(2):
            sex_share = female_share if sex == steps.FEMALE else 1 - female_share
            marks = tagged.released[release, lane] * sex_share
            marks_per_whale = marks / max(abundance[place, sex, lane], _FEWEST_WHALES)
            for stock in range(first, stop):
                for group in range(len(drivers.one_plus)):
                    marked_share = marks_per_whale * state.mixing[stock, group, place, lane]
                    for age in range(1, ages):
                        kept = drivers.one_plus[group, sex, age, lane] * tagged.first_survival[age]
                        whales = state.numbers[stock, sex, age, lane]
                        into[stock, sex, age, lane] += marked_share * kept * whales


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
    """A year of the marked whales, between `hunt` and `advance`.

    Marks are not hunted in the year of their release. The pool is hunted first and aged last, so a
    release that joins it this year is hunted once and aged once.
    """
    pool = len(tagged.releases) - 1
    if tagged.pooled:
        _recapture(state, drivers, tagged, year, pool)
    for release in range(pool + 1):
        release_year = tagged.releases[release, RELEASE_YEAR]
        last_year = tagged.releases[release, LAST_YEAR_ALONE]
        first = tagged.releases[release, FIRST_STOCK]
        stop = tagged.releases[release, STOP_STOCK]
        marked = tagged.numbers[release]
        is_pool = release == pool
        if not release_year <= year <= last_year or (is_pool and not tagged.pooled):
            continue

        if not is_pool and year == release_year:
            into = tagged.numbers[pool if year == last_year else release]
            _release(state, drivers, tagged, release, abundance, into)
        elif not is_pool:
            _recapture(state, drivers, tagged, year, release)

        if is_pool or year < last_year:
            steps.survive_and_age(marked[first:stop], tagged.survival[first:stop])
            steps.disperse(marked, state.links, state.dispersal, state.flows)
        elif year > release_year:
            _pool(marked[first:stop], tagged.numbers[pool][first:stop])


@step
def _sample_ages(state: State, selectivity: Array, record: YearlyRecord, sample: int) -> None:
    """Note the whales of each age that are open to the hunt which took a sample."""
    stocks, _, ages, lanes = state.numbers.shape
    place = record.samples[sample, SAMPLE_HUNT]
    sex = record.samples[sample, SAMPLE_SEX]
    for lane in blocks(lanes):
        for age in range(ages):
            available = spread(0.0)
            for group in range(len(selectivity)):
                present = spread(0.0)
                for stock in range(stocks):
                    share = state.mixing[stock, group, place, lane]
                    present += share * state.numbers[stock, sex, age, lane]
                available += present * selectivity[group, sex, age, lane]
            record.ages[sample, age, lane] = available


@step
def run(state: State, drivers: Drivers, tagged: Tagged, record: YearlyRecord) -> None:
    """Take the catches from pristine stocks, up to the start of the year after the last.

    Args:
        state: the pristine whales and their rates. It is left as it is at the end.
        drivers: the catches, selectivity and mixing of each year.
        tagged: the marked whales, whose `recaptures` are filled. The pool must start empty.
        record: the arrays to fill.
    """
    years = len(drivers.catches)
    pool = len(tagged.releases) - 1
    has_marks = pool >= 0
    for year in range(years + 1):
        _distribute(state, drivers, year)
        if record.counted[year]:
            steps.tally(state.numbers, drivers.one_plus, record.tallies[year])
            steps.mix(record.tallies[year], state.mixing, record.abundance[year])
        for lane in blocks(state.numbers.shape[-1]):
            for stock in range(len(state.numbers)):
                record.mature_females[year, stock, lane] = state.mature_females[stock, lane]
        if year == years:
            break

        selectivity = drivers.selectivity[drivers.period[year]]
        for sample in range(len(record.samples)):
            if record.samples[sample, SAMPLE_YEAR] == year:
                _sample_ages(state, selectivity, record, sample)
        hunt(state, selectivity, drivers.catches[year], record.available[year])
        if has_marks:
            first_marked = tagged.releases[pool, RELEASE_YEAR]
            last_followed = tagged.releases[pool, LAST_YEAR_ALONE]
            if first_marked <= year <= last_followed:
                _follow_marks(state, drivers, tagged, year, record.abundance[year])
        advance(state, selectivity)
