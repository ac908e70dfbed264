"""The rangewide model in plain Python, straight from equations 1.1 to 5.5 of Punt (2015)."""

import math
from itertools import product

from scipy.optimize import brentq

S, Z, X = math.exp(-0.05), 2.39, 15
AGES = range(X + 1)
MATURE = [0.0] + [1 / (1 + math.exp(-(a - 8) / 1.2)) for a in range(1, 14)] + [1.0, 1.0]
OPEN = {"aboriginal": range(1, X + 1), "commercial": range(5, X + 1), "bycatch": range(6)}
GROUNDS = {
    "North": ["nbs_cs"],
    "PCFG": ["bc_nca_jun_nov"],
    "WFG": ["sakhalin"],
    "Western": [
        "vietnam_south_china_sea",
        "korea_west_sea_of_japan",
        "east_sea_of_japan_pacific_japan",
        "okhotsk_other",
    ],
}


def per_calf(gamma):
    numbers = [1.0, S]
    for _ in range(2, X + 1):
        numbers.append(numbers[-1] * S * (1 - gamma))
    numbers[X] /= 1 - S * (1 - gamma)
    return numbers


def mature(numbers):
    return sum(m * n for m, n in zip(MATURE, numbers, strict=True))


B_K = 2 / mature(per_calf(0))


def depletion_under(gamma, resilience):
    return max(1 - (2 / (mature(per_calf(gamma)) * B_K) - 1) / resilience, 0) ** (1 / Z)


def start(capacity, depletion, resilience):
    gamma = brentq(lambda g: depletion_under(g, resilience) ** Z - depletion**Z, 0, 0.5, xtol=1e-15)
    shape = per_calf(gamma)
    calves = depletion * capacity / sum(shape[1:])
    return [[calves * n / 2 for n in shape] for _ in range(2)]


def trajectory(p, mixing, catches, last_year):
    """For each year, the 1+ numbers and mature females by stock, bycatch by area, and immigrants.

    p: parameters by name. mixing[stock, area]. catches[year]: (fleet, area, sex, whales).
    """
    stocks = sorted({stock for stock, _ in mixing})
    K = {j: p[f"carrying_capacity_{j}"] for j in stocks}
    N = {j: start(K[j], p[f"depletion_1930_{j}"], p[f"resilience_{j}"]) for j in stocks}

    def x(j, area):
        return mixing.get((j, area), 0.0)

    def adults(numbers):
        return sum(numbers[0][1:]) + sum(numbers[1][1:])

    def crowding(area):
        return sum(x(j, area) * adults(N[j]) for j in stocks) / sum(
            x(j, area) * K[j] for j in stocks
        )

    for year in range(1930, last_year + 1):
        left = {j: [list(N[j][0]), list(N[j][1])] for j in stocks}
        for fleet, area, sex, whales in catches.get(year, ()):
            exposed = sum(x(j, area) * N[j][sex][a] for j in stocks for a in OPEN[fleet])
            for j, a in product(stocks, OPEN[fleet]):
                left[j][sex][a] -= whales * x(j, area) * N[j][sex][a] / exposed
        bycatch = {name[13:]: 0.0 for name in p if name.startswith("catchability_")}
        for area, j, sex, a in product(bycatch, stocks, range(2), OPEN["bycatch"]):
            taken = p[f"catchability_{area}"] * x(j, area) * N[j][sex][a]
            left[j][sex][a] -= taken
            bycatch[area] += taken
        left = {j: [[n * S for n in row] for row in left[j]] for j in stocks}

        event = year in (1999, 2000)
        out = p["dispersal"] + 20 * event / adults(left["North"])
        back = p["dispersal"] * K["North"] / K["PCFG"]
        immigrants = out * adults(left["North"])
        for sex, a in product(range(2), AGES[1:]):
            net = out * left["North"][sex][a] - back * left["PCFG"][sex][a]
            left["North"][sex][a] -= net
            left["PCFG"][sex][a] += net
        sizes, mothers = {j: adults(N[j]) for j in stocks}, {j: mature(N[j][0]) for j in stocks}
        yield sizes, mothers, bycatch, immigrants

        for j, sex in product(stocks, range(2)):
            spared = p["die_off_survival"] if event and j == "North" else 1.0
            row = [n * spared for n in left[j][sex]]
            N[j][sex] = [0.0, *row[: X - 1], row[X - 1] + row[X]]
        for j in stocks:
            F = sum(x(j, g) * crowding(g) ** Z for g in GROUNDS[j]) / sum(
                x(j, g) for g in GROUNDS[j]
            )
            births = max(0, B_K * (1 + p[f"resilience_{j}"] * (1 - F))) * mature(N[j][0])
            N[j][0][0] = N[j][1][0] = births / 2


def arguments(inputs, case, parameters):
    """The mixing and catches for `trajectory`, from the tables."""
    known = parameters | {"chi_1": case.chi_1, "chi_2": case.chi_2, "1": 1.0}
    cells = inputs.mixing[inputs.mixing["hypothesis"] == case.hypothesis]
    mixing = {(row.stock, row.area): known[row.exposure] for row in cells.itertuples()}
    catches = {}
    for row in inputs.catches.itertuples():
        fleet = row.fleet or ("commercial" if row.area in GROUNDS["Western"] else "aboriginal")
        for sex in {"female": [0], "male": [1], "unknown": [0, 1]}[row.sex]:
            whales = row.catch / (2 if row.sex == "unknown" else 1)
            catches.setdefault(row.year, []).append((fleet, row.area, sex, whales))
    return mixing, catches
