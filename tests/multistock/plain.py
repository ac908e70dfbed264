"""An invented study of any shape, simulated straight from the equations and written as a user's tables.

It shares nothing with the library but the solution for A and z.
"""

import numpy as np
import pandas as pd

from whaletrials import Productivity, life_history

LIFE = {"natural_mortality": 0.06, "age_at_maturity": 7, "maturity_width": 1.0}
LIFE |= {"age_at_recruitment": 4, "recruitment_width": 1.0, "oldest_age": 18}
AGES, SEXES, FIRST = np.arange(19), ("female", "male"), 1950


def ogive(midpoint, width):
    return np.where(AGES >= 17, 1, (AGES > 0) / (1 + np.exp((midpoint - AGES) / width)))


def simulate(sizes, mixing, catches, selectivity=None, moves=None, releases=()):
    """From mixing[stock, sex, area], catches[year, area, sex] and any selectivity[area, age].

    Returns whales[year, stock, area, sex, age], and recaptures[release, year, area].
    """
    rates, maturity, survival = Productivity(life_history(**LIFE), 0.02), ogive(7, 1), np.exp(-0.06)
    per_calf = survival**AGES / np.where(AGES == 18, 1 - survival, 1)
    start = np.array(sizes)[:, None, None] * np.array([per_calf] * 2) / (2 * per_calf[1:].sum())
    selectivity = np.array([ogive(4, 1)] * mixing.shape[2]) if selectivity is None else selectivity
    moves = np.eye(len(sizes)) if moves is None else moves
    numbers, marked = start, np.zeros((len(releases), *start.shape))
    whales, recaptures = [], np.zeros((len(releases), len(catches), mixing.shape[2]))

    def older(left):
        aged = np.concatenate([0 * left[..., :1], left[..., :-1]], axis=-1)
        aged[..., -1] += left[..., -1]
        return np.einsum("ij,...iga->...jga", moves, aged)

    for year, caught in enumerate(catches):
        whales.append(np.einsum("sgk,sga->skga", mixing, numbers))
        rate = caught / np.einsum("skga,ka->kg", whales[-1], selectivity).clip(1e-300)
        risk = np.einsum("sgk,kg,ka->skga", mixing, rate, selectivity)
        recaptures[:, year] = np.einsum("rsga,skga->rk", marked, risk)
        marked = marked * (1 - risk.sum(axis=1)) * survival
        for release, (when, area, count) in enumerate(releases):
            if when == year:
                present = whales[-1][:, area] * (AGES > 0)
                of_sex = count * caught[area] / caught[area].sum() / present.sum(axis=(0, 2))
                marked[release] = present * of_sex[:, None] * survival**0.5
        marked, numbers = older(marked), older(numbers * (1 - risk.sum(axis=1)) * survival)
        depletion = numbers[..., 1:].sum(axis=(1, 2)) / sizes
        births = 1 + rates.resilience * (1 - depletion**rates.compensation)
        numbers[:, :, 0] = (numbers[:, 0] @ maturity * births / (maturity @ per_calf))[:, None]
    return np.array([*whales, np.einsum("sgk,sga->skga", mixing, numbers)]), recaptures


def core_tables(areas, catches, whales, mixing_rows, years=(40, 48, 55, 59)):
    """The tables that every study has, with exact surveys."""
    caught = [(FIRST + y, areas[k], SEXES[g], c) for (y, k, g), c in np.ndenumerate(catches) if c]
    seen = [
        (FIRST + y, a, whales[y, :, k, :, 1:].sum(), 0.1)
        for y in years
        for k, a in enumerate(areas)
    ]
    return {
        "study": pd.DataFrame(LIFE.items(), columns=["setting", "value"]),
        "mixing": pd.DataFrame(mixing_rows).assign(hypothesis="H"),
        "catches": pd.DataFrame(caught, columns=["year", "area", "sex", "catch"]),
        "surveys": pd.DataFrame(seen, columns=["year", "area", "estimate", "cv"]),
        "trials": pd.DataFrame([{"trial": "T", "hypothesis": "H", "msyr": 0.02}]),
        "variants": pd.DataFrame([{"variant": "V", "small_area": areas[0], "taken_in": areas[0]}]),
    }


def write(folder, tables):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder
