"""The minke whale's past, a year at a time (sections B to D).

Surveys see the whales at the start of a year. Then come the catch, survival and births. The steps
allow one selectivity for each group, so a group here is a row of the mixing matrix paired with a
selectivity curve, and it reaches only the hunts that have that curve.
"""

from typing import NamedTuple

from whaletrials.numerics.kernel import Array, step
from whaletrials.numerics.lanes import blocks
from whaletrials.population import steps


class Herd(NamedTuple):
    """The state and the rates of every lane, with room for a year's sums."""

    numbers: Array  # [stock, sex, age, lane]
    capacity: Array  # [stock, lane], of the component that density acts on.
    density_on_mothers: bool
    survey_weights: Array  # [group, sex, age, lane]
    catch_weights: Array
    high_and_low: Array  # [2, stock, group, hunt, lane]
    survival: Array  # [stock, age, lane]
    maturity: Array  # [age, lane]
    births: Array  # [(pristine rate, resilience, compensation), stock, lane]
    mixing: Array  # [stock, group, hunt, lane], this year's.
    depletion: Array  # [stock, lane]
    tallies: Array  # [stock, group, sex, lane]
    rates: Array  # [hunt, sex, lane]


class Record(NamedTuple):
    """What `run` notes at the start of each year, and of the year after the last."""

    counted: Array  # [year]: whether to fill `abundance`.
    abundance: Array  # [year, hunt, sex, lane]: ages 1+ in the hunt's sub-area.
    available: Array  # [year, hunt, sex, lane], weighted by selectivity.
    mothers: Array  # [year, stock, lane]. The caller fills year 0 of this and the next.
    one_plus: Array  # [year, stock, lane]


@step
def _distribute(herd: Herd, high: Array) -> None:
    """This year's matrix: a share high[lane] of the high one, and the rest of the low one."""
    stocks, groups, hunts, lanes = herd.mixing.shape
    pair = herd.high_and_low
    for lane in blocks(lanes):
        share = high[lane]
        for stock in range(stocks):
            for group in range(groups):
                for hunt in range(hunts):
                    from_low = (1.0 - share) * pair[1, stock, group, hunt, lane]
                    herd.mixing[stock, group, hunt, lane] = (
                        share * pair[0, stock, group, hunt, lane] + from_low
                    )


@step
def _breed(herd: Herd, mothers: Array, one_plus: Array) -> None:
    steps.count_mothers(herd.numbers, herd.maturity, mothers)
    steps.count(herd.numbers, one_plus)
    crowd, births = mothers if herd.density_on_mothers else one_plus, herd.births
    for lane in blocks(mothers.shape[-1]):
        for stock in range(len(mothers)):
            herd.depletion[stock, lane] = crowd[stock, lane] / herd.capacity[stock, lane]
    steps.give_birth(herd.numbers, mothers, herd.depletion, births[0], births[1], births[2], 0.0)


@step
def run(herd: Herd, high: Array, catches: Array, record: Record) -> None:
    """Take catches[year, hunt, sex, lane] from a pristine herd, mixing by high[year, lane]."""
    for year in range(len(catches) + 1):
        _distribute(herd, high[year])
        if record.counted[year]:
            steps.tally(herd.numbers, herd.survey_weights, herd.tallies)
            steps.mix(herd.tallies, herd.mixing, record.abundance[year])
        if year == len(catches):
            break
        steps.tally(herd.numbers, herd.catch_weights, herd.tallies)
        steps.mix(herd.tallies, herd.mixing, record.available[year])
        steps.exploit(record.available[year], catches[year], herd.rates)
        steps.expose(herd.rates, herd.mixing, herd.tallies)
        steps.harvest(herd.numbers, herd.catch_weights, herd.tallies)
        steps.survive_and_age(herd.numbers, herd.survival)
        _breed(herd, record.mothers[year + 1], record.one_plus[year + 1])
