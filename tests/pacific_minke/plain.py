"""The model of Allison et al. (2022), one equation at a time, reading the tables for itself.

It is the oracle for the kernels, and the baseline of the benchmark. Sex 0 is female.
"""

import numpy as np
import pandas as pd

from whaletrials.files.workspace import data_path

AGES, MONTHS, SEXES = np.arange(21), range(3, 11), ("female", "male")
SURVIVAL = np.exp(
    [-0.085 if a <= 4 else -0.115 if a >= 20 else -0.0775 - 0.001875 * a for a in AGES]
)
MATURITY = (AGES >= 3) / (1 + np.exp(-(AGES - 7) / 1.2))
SELECTIVITY = 1 / (1 + np.exp(-(AGES - 4) / 1.2))
COUNTED = {"all": np.ones(21), "1+": 1.0 * (AGES > 0), "recruited": SELECTIVITY, "mature": MATURITY}
NEARSHORE = ("7CS", "7CN")


def table(name):
    text = dict.fromkeys(["area", "months"], str)
    return pd.read_csv(data_path(f"wnp_minke/{name}.csv"), comment="#", dtype=text)


def folded(months):
    return sorted({min(max(int(month), 3), 10) for month in months.split()})


def mixing(matrices, gammas, areas):
    """V[month][area][stock, sex, age]."""
    cells = table("mixing_matrices")
    cells["weight"] = cells["coefficient"] * cells["parameter"].map(gammas).fillna(1)
    cells["weight"] /= cells.groupby(["matrix", "group", "month"])["weight"].transform("sum")
    share = cells.set_index(["matrix", "group", "month", "area"])["weight"].to_dict()

    def by_age(matrix, sex, q, k):
        ends = [share.get((matrix, group, q, k), 0) for group in ("juvenile", f"adult_{sex}")]
        return np.interp(AGES, [4, 10], ends)

    return {
        q: {k: np.array([[by_age(m, sex, q, k) for sex in SEXES] for m in matrices]) for k in areas}
        for q in MONTHS
    }


def allocation(kind):
    """Q[area, month, sex]."""
    rows = table("month_allocation").query("kind == @kind")
    rows = rows.assign(q=rows["percent"] / rows.groupby("area")["percent"].transform("sum"))
    return {(r.area, r.month, SEXES.index(r.sex)): r.q for r in rows.itertuples()}


def proportions(kind, hypothesis, stocks):
    """Table 2 as {(area, month): shares by stock}."""
    rows = table("removal_stock_proportions")
    rows = rows[(rows["kind"] == kind) & rows["hypotheses"].str.contains(hypothesis)]
    found = {}
    for (area, months), own in rows.groupby(["area", "months"]):
        samples = own.set_index("stock")["samples"].reindex(stocks, fill_value=0).to_numpy()
        found |= {(area, q): samples / samples.sum() for q in folded(months)}
    return found


def pristine(sizes):
    ages = np.concatenate([[1], np.cumprod(SURVIVAL[:-1])])
    ages[-1] /= 1 - SURVIVAL[-1]
    return np.array([[size / 2 * ages / ages[1:].sum()] * 2 for size in sizes])


def present(numbers, v, area):
    """P of D.6: all ages, averaged over the months."""
    return np.mean([(v[q][area] * numbers).sum() for q in MONTHS])


def take(numbers, chance, catch, sex):
    """D.1 and D.2 in one sub-area, for one sex."""
    removed = np.zeros_like(numbers)
    removed[:, sex] = catch * (chance * numbers)[:, sex] / (chance * numbers)[:, sex].sum()
    return removed


def renew(numbers, start, resilience, compensation, dispersal):
    """B.1 and C.1. dispersal[j, k] is the rate from stock j to stock k."""
    survivors, older = numbers * SURVIVAL, np.zeros_like(numbers)
    older[..., 1:] = survivors[..., :-1]
    older[..., -1] += survivors[..., -1]
    older = older * (1 - dispersal.sum(axis=1))[:, None, None] + np.einsum(
        "kj,kga->jga", dispersal, older
    )
    mothers, capacity = older[:, 0] @ MATURITY, start[:, 0] @ MATURITY
    rate = (
        2
        * start[:, 0, 0]
        / capacity
        * (1 + resilience * (1 - (mothers / capacity) ** compensation))
    )
    older[:, :, 0] = (mothers * np.maximum(rate, 0) / 2)[:, None]
    return older


def past_year(numbers, v, catches, bycatch, q_bycatch, nearshore):
    """The numbers after a year's removals. catches[month] lists (area, sex, whales)."""
    for q in MONTHS:
        removed = np.zeros_like(numbers)
        for area, total in bycatch.items():
            for sex in range(2):
                whales = total * q_bycatch.get((area, q, sex), 0)
                if whales and area in NEARSHORE:
                    own = numbers[:, sex] / numbers[:, sex].sum(axis=1, keepdims=True)
                    removed[:, sex] += whales * nearshore[area, q][:, None] * own
                elif whales:
                    removed += take(numbers, v[q][area], whales, sex)
        numbers = numbers - removed
        numbers = numbers - sum(
            take(numbers, v[q][k] * SELECTIVITY, n, sex) for k, sex, n in catches[q]
        )
    return numbers


def history(model, values, constants, trial, areas):
    """numbers[year, stock, sex, age] from the pristine state to the year after the last, and V."""
    past, stocks = model.history, model.mixing.stocks
    v = mixing(trial.matrices.split(), values, areas)
    q_bycatch, nearshore = allocation("bycatch"), proportions("bycatch", trial.hypothesis, stocks)
    sizes = [values[f"size_{stock}"] for stock in stocks]
    dispersal = np.zeros((len(stocks),) * 2)
    for j, k, rate in past.dispersal:
        dispersal[j, k], dispersal[k, j] = rate, rate * sizes[j] / sizes[k]
    years = [pristine(sizes)]
    for t in range(len(past.years)):
        bycatch = {}
        for place, k in enumerate(past.bycatch.areas):
            whales = present(years[-1], v, areas[k]) ** trial.bycatch_power
            modelled = constants[place] * past.bycatch.effort[t, place] * whales
            known = past.bycatch.known[t, place]
            bycatch[areas[k]] = (modelled if np.isnan(known) else known) * (
                1 + trial.china * (areas[k] == "5")
            )
        catches = {
            q: [(areas[k], sex, month[k, sex]) for k, sex in np.argwhere(month)]
            for q, month in zip(MONTHS, past.catches[t], strict=True)
        }
        left = past_year(years[-1], v, catches, bycatch, q_bycatch, nearshore)
        years.append(renew(left, years[0], past.resilience, past.compensation, dispersal))
    return np.array(years), v


def objective(whales, trial, stocks):
    """F.4, F.5 and the penalties. whales(years, months, areas, component, sex) is by stock."""
    total = 0.0
    for r in table("surveys").itertuples():
        seen = trial.g0 * whales([r.year], folded(r.months), r.area.split("+"), "1+").sum()
        if r.kind == "zero":
            total += seen * r.track_length * r.half_width / r.area_size / r.overdispersion
            continue
        misfit = np.log(r.estimate / seen) ** 2 / (2 * r.cv**2)
        total += misfit if r.kind == "estimate" else np.log(r.cv) + misfit * (seen < r.estimate)
        if r.kind == "min_and_max":
            most = r.estimate / r.coverage
            total += np.log(r.cv) + (seen > most) * np.log(most / seen) ** 2 / (2 * r.cv**2)

    def share(r, component, sex="both"):
        years = range(r.first_year, r.last_year + 1)
        by_stock = whales(years, folded(r.months), [r.area], component, sex)
        return by_stock[stocks.index(r.stock)] / by_stock.sum()

    counts = table("genetic_assignments")
    varied = (counts["genetics"] == trial.genetics) | (
        (counts["genetics"] == "baseline") & ~counts["area"].isin(NEARSHORE)
    )
    for r in counts[varied & counts["hypotheses"].str.contains(trial.hypothesis)].itertuples():
        if r.count:
            component = "1+" if r.area in ("2C", "10E") else "recruited"
            total -= r.count * np.log(share(r, component, r.sex) / (r.count / r.total))
    for r in table("mixing_proportions").itertuples():
        if trial.hypothesis != "A":
            total += (r.estimate - share(r, "1+")) ** 2 / (2 * r.se**2)
    for area, months, most in [("2C", MONTHS, 300), ("2R", (8, 9), 500)]:
        for q in months:
            total += max(np.log(whales([2009], [q], [area], "1+").sum() / most), 0) ** 2 / (
                2 * 0.02**2
            )
    june = whales(range(1984, 2000), [6], ["12SW"], "1+")
    return total + (june[stocks.index("J")] / june.sum() - 0.2) ** 2 / (2 * 0.005**2)


def observer(numbers_in, v):
    """E.2, given the numbers at the start of each year."""

    def whales(years, months, areas, component, sex="both"):
        numbers = np.mean([numbers_in(year) for year in years], axis=0)
        inside = np.mean([sum(v[q][area] for area in areas) for q in months], axis=0)
        return (inside * numbers * COUNTED[component]).sum(axis=2) @ [
            sex != "male",
            sex != "female",
        ]

    return whales


def true_values(hypothesis):
    """The parameters of the synthetic history."""
    rows = table("synthetic/parameters").query("hypothesis == @hypothesis")
    return rows.set_index("parameter")["value"].to_dict()
