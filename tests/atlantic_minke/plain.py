"""The minke whale's year in scalars, straight from equations B.1 to G.8 and the bundled matrices."""

import csv
import math
from collections import defaultdict

from whaletrials.files.workspace import data_path

AGES, SEXES = range(21), ("female", "male")
A50 = {"WG-ab": 1, "CIP": 4, "CG": 4, "CIC": 4, "CM": 4}  # Every other hunt has 5.


def survival(age):
    return math.exp(-(0.085 if age <= 4 else 0.115 if age >= 20 else 0.0775 + 0.001875 * age))


def maturity(age):
    return 1 / (1 + math.exp(-(age - 8) / 1.2)) if age >= 3 else 0.0


def selectivity(hunt, age):
    return 1 / (1 + math.exp(-(age - A50.get(hunt, 5)) / 1.2)) if age else 0.0


def group(sex, age):
    return "adult_female" if sex == "female" and age >= 10 else "adult_male_and_juvenile"


def matrix(name, parameters):
    """V[stock, group, area]. A parameter that is not given is 1."""
    weights, totals = {}, defaultdict(float)
    with data_path("na_minke/mixing_matrices.csv").open() as file:
        for row in csv.DictReader(file):
            if row["matrix"] == name:
                factors = [parameters.get(each, 1.0) for each in row["parameters"].split("*")]
                weight = float(row["coefficient"]) * math.prod(factors)
                weights[row["stock"], row["group"], row["area"]] = weight
                totals[row["stock"], row["group"]] += weight
    return defaultdict(float, {key: weight / totals[key[:2]] for key, weight in weights.items()})


def pristine(sizes):
    """N[stock, sex, age] for these numbers of whales aged 1+."""
    alive = [1.0]
    for age in AGES[:-1]:
        alive.append(alive[-1] * survival(age))
    alive[-1] /= 1 - survival(20)
    total = 2 * sum(alive[1:])
    return {
        (j, g, a): size * alive[a] / total for j, size in sizes.items() for g in SEXES for a in AGES
    }


def mothers(numbers, stock):
    return sum(maturity(age) * numbers[stock, "female", age] for age in AGES)


def one_plus(numbers, stock):
    return sum(numbers[stock, sex, age] for sex in SEXES for age in AGES[1:])


def in_area(numbers, mixing, area, hunt=None, sexes=SEXES):
    """The whales aged 1+ (F.2) or, given a hunt, those open to it (D.2)."""
    return sum(
        mixing[stock, group(sex, age), area]
        * (selectivity(hunt, age) if hunt else age > 0)
        * whales
        for (stock, sex, age), whales in numbers.items()
        if sex in sexes
    )


def year(numbers, start, mixing, catches, resilience, compensation, crowd=one_plus):
    """Next year's numbers, after catches[area, hunt, sex]. `start` is the pristine state."""
    left = dict(numbers)
    for (area, hunt, sex), catch in catches.items():
        rate = catch / in_area(numbers, mixing, area, hunt, [sex])
        for stock, own, age in numbers:
            if own == sex:
                share = mixing[stock, group(sex, age), area] * selectivity(hunt, age)
                left[stock, sex, age] -= rate * share * numbers[stock, sex, age]
    after = dict.fromkeys(numbers, 0.0)
    for (stock, sex, age), whales in left.items():
        after[stock, sex, min(age + 1, 20)] += whales * survival(age)
    for stock in {key[0] for key in numbers}:
        rate = 2 * start[stock, "female", 0] / mothers(start, stock)
        room = 1 - (crowd(after, stock) / crowd(start, stock)) ** compensation
        calves = rate * mothers(after, stock) * (1 + resilience * room)
        after[stock, "female", 0] = after[stock, "male", 0] = calves / 2
    return after
