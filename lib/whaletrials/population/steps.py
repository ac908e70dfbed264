"""The steps of a year, which every model calls in its own order.

The state is `numbers[stock, sex, age, lane]`; the last age is a plus group. A lane is a replicate,
a draw from a prior or a perturbed parameter vector. Arrays are C-contiguous, with a multiple of 16
lanes (see `numerics.lanes`). A model that pools the sexes has one sex.

Whales reach areas through groups (juveniles, adult males and so on, or just one group):

    weights[group, sex, age, lane]     share of an age in the group, times any selectivity
    mixing[stock, group, area, lane]   share of a group that is in the area

so a catch is `tally`, `mix`, `exploit`, `expose`, `harvest`, and a survey is `tally`, `mix`.
The equations are B.1, C.1, D.1 and D.2 of IWC (2016), Annex D, Appendix 3.
"""

from whaletrials.numerics.kernel import Array, step
from whaletrials.numerics.lanes import blocks, spread
from whaletrials.numerics.vector_math import power

FEMALE, MALE = 0, 1
SEXES = ("female", "male")


@step
def count(numbers: Array, out: Array) -> None:
    """out[stock, lane] = the sum of `numbers` over the whales aged 1 or more."""
    stocks, sexes, ages, lanes = numbers.shape
    for lane in blocks(lanes):
        for stock in range(stocks):
            total = spread(0.0)
            for sex in range(sexes):
                for age in range(1, ages):
                    total += numbers[stock, sex, age, lane]
            out[stock, lane] = total


@step
def count_mature_females(numbers: Array, maturity: Array, out: Array) -> None:
    """out[stock, lane] = Σ over ages 1+ of maturity[age, lane] × the females among `numbers`."""
    stocks, _, ages, lanes = numbers.shape
    for lane in blocks(lanes):
        for stock in range(stocks):
            total = spread(0.0)
            for age in range(1, ages):
                total += maturity[age, lane] * numbers[stock, FEMALE, age, lane]
            out[stock, lane] = total


@step
def tally(numbers: Array, weights: Array, out: Array) -> None:
    """out[stock, group, sex, lane] = Σ over ages of weights × numbers."""
    stocks, sexes, ages, lanes = numbers.shape
    for lane in blocks(lanes):
        for stock in range(stocks):
            for group in range(len(weights)):
                for sex in range(sexes):
                    total = spread(0.0)
                    for age in range(ages):
                        total += weights[group, sex, age, lane] * numbers[stock, sex, age, lane]
                    out[stock, group, sex, lane] = total


@step
def mix(tallies: Array, mixing: Array, out: Array) -> None:
    """out[area, sex, lane] = Σ over stocks and groups of mixing × tallies."""
    stocks, groups, sexes, lanes = tallies.shape
    for lane in blocks(lanes):
        for area in range(len(out)):
            for sex in range(sexes):
                total = spread(0.0)
                for stock in range(stocks):
                    for group in range(groups):
                        total += mixing[stock, group, area, lane] * tallies[stock, group, sex, lane]
                out[area, sex, lane] = total


@step
def exploit(available: Array, catches: Array, out: Array) -> None:
    """out[area, sex, lane] = catches / available, at most 1.

    What is taken is out × available; the caller accounts for any catch beyond that.
    """
    areas, sexes, lanes = available.shape
    for lane in blocks(lanes):
        for area in range(areas):
            for sex in range(sexes):
                whales = max(available[area, sex, lane], 1e-300)
                out[area, sex, lane] = min(catches[area, sex, lane] / whales, 1.0)


@step
def expose(rates: Array, mixing: Array, out: Array) -> None:
    """out[stock, group, sex, lane] = Σ over areas of mixing × rates: the risk that a group runs."""
    stocks, groups, sexes, lanes = out.shape
    for lane in blocks(lanes):
        for stock in range(stocks):
            for group in range(groups):
                for sex in range(sexes):
                    total = spread(0.0)
                    for area in range(len(rates)):
                        total += mixing[stock, group, area, lane] * rates[area, sex, lane]
                    out[stock, group, sex, lane] = total


@step
def harvest(numbers: Array, weights: Array, exposure: Array) -> None:
    """numbers ×= 1 - Σ over groups of weights × exposure, floored at zero."""
    stocks, sexes, ages, lanes = numbers.shape
    for lane in blocks(lanes):
        for stock in range(stocks):
            for sex in range(sexes):
                first = exposure[stock, 0, sex, lane]
                for age in range(ages):
                    left = 1.0 - weights[0, sex, age, lane] * first
                    for group in range(1, len(weights)):
                        left -= weights[group, sex, age, lane] * exposure[stock, group, sex, lane]
                    numbers[stock, sex, age, lane] *= max(left, 0.0)


@step
def scale(numbers: Array, factors: Array) -> None:
    """numbers ×= factors[stock, lane], at every age: a die-off, or a month's natural survival."""
    stocks, sexes, ages, lanes = numbers.shape
    for lane in blocks(lanes):
        for stock in range(stocks):
            factor = factors[stock, lane]
            for sex in range(sexes):
                for age in range(ages):
                    numbers[stock, sex, age, lane] *= factor


@step
def survive_and_age(numbers: Array, survival: Array) -> None:
    """numbers[a + 1] = survival[stock, a, lane] × numbers[a], pooling the last age. No calves are left."""
    stocks, sexes, ages, lanes = numbers.shape
    for lane in blocks(lanes):
        for stock in range(stocks):
            for sex in range(sexes):
                younger = spread(0.0)
                for age in range(ages):
                    survivors = numbers[stock, sex, age, lane] * survival[stock, age, lane]
                    numbers[stock, sex, age, lane] = younger
                    younger = survivors
                numbers[stock, sex, ages - 1, lane] += younger


@step
def disperse(numbers: Array, links: Array, rates: Array, flows: Array) -> None:
    """Move a share rates[link, lane] of ages 1+ from stock links[link, 0] to links[link, 1].

    Every flow comes from the same numbers, and whales are conserved. `flows` is scratch space,
    shaped like `rates`.
    """
    _, sexes, ages, lanes = numbers.shape
    for lane in blocks(lanes):
        for sex in range(sexes):
            for age in range(1, ages):
                for link in range(len(links)):
                    flows[link, lane] = rates[link, lane] * numbers[links[link, 0], sex, age, lane]
                for link in range(len(links)):
                    flow = flows[link, lane]
                    numbers[links[link, 0], sex, age, lane] -= flow
                    numbers[links[link, 1], sex, age, lane] += flow


@step
def give_birth(  # noqa: PLR0917 (numba has no keyword-only parameters)
    numbers: Array,
    mature_females: Array,
    depletion: Array,
    birth_rate: Array,
    resilience: Array,
    compensation: Array,
    least_rate: float,
) -> None:
    """Calves = mature_females × max(least_rate, b [1 + A (1 - depletion^z)]), shared evenly by sex.

    This is the Pella-Tomlinson form. Every array but the first is [stock, lane].

    `equilibrium` solves the same form for the A and z that give an MSYR, and so do the two gray whale
    models. If you change it here alone, a stock no longer has the MSYR that it was given.

    Args:
        numbers: it gets the calves.
        mature_females: the number that may give birth.
        depletion: of the component that density acts on, as a share of its K.
        birth_rate: b, the calves of both sexes that a female has each year in a pristine stock.
        resilience: A.
        compensation: z.
        least_rate: the fewest calves that a female has each year.
    """
    stocks, sexes, _, lanes = numbers.shape
    for lane in blocks(lanes):
        for stock in range(stocks):
            room = 1.0 - power(depletion[stock, lane], compensation[stock, lane])
            rate = birth_rate[stock, lane] * (1.0 + resilience[stock, lane] * room)
            calves = mature_females[stock, lane] * max(rate, least_rate) * (1.0 / sexes)
            for sex in range(sexes):
                numbers[stock, sex, 0, lane] = calves
