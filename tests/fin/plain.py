"""The fin whale model for one set of parameters, written straight from the equations.

It follows every release in every year, and shares no dynamics or likelihood with the library.
"""

from types import SimpleNamespace

import numpy as np
from scipy.special import gammaln

AGES = np.arange(26)
SEXES = ["female", "male"]


def selectivity(assumed, values, year):
    later = "_later" if 0 < assumed.selectivity_change <= year else ""
    curves = []
    for sex in SEXES:
        name = (sex if "a50_female" in values else "male") + later
        curve = 1 / (1 + np.exp(-(AGES - values[f"a50_{name}"]) / values[f"delta_{name}"]))
        curve[0], curve[24:] = 0, 1
        if assumed.selectivity_decline:
            curve = np.where(AGES <= 8, curve / curve[8], 0.96 ** (AGES - 8.0))
        curves.append(curve)
    return np.array(curves)


def mixing(assumed, values, year):
    gamma1, gamma3 = values["gamma1"], values.get("gamma3", 0)
    matrix = assumed.hypothesis.matrix(gamma1, gamma3)
    if assumed.shift_share:
        share = 0.3 * min(max(year - 1985, 0), 20) / 20
        if assumed.shift_end and year > 2005:
            share = 0.3 * max(2025 - year, 0) / 20
        matrix[2, 2:4] = share, 1 - share
    return matrix


def transfers(hypothesis, values, capacity):
    moves = np.zeros((len(capacity),) * 2)
    for i, j in hypothesis.neighbours:
        alpha = values[f"alpha_{hypothesis.stocks[i]}_{hypothesis.stocks[j]}"]
        moves[i, j] = min(0.99, alpha * (capacity[i] + capacity[j]) / (2 * capacity[i]))
        moves[j, i] = min(0.99, moves[i, j] * capacity[i] / capacity[j])
    return moves + np.diag(1 - moves.sum(axis=1))


def older(whales, moves):
    aged = np.zeros_like(whales)
    aged[..., 1:] = whales[..., :-1]
    aged[..., -1] += whales[..., -1]
    return np.einsum("ij,...iga->...jga", moves, aged)


def simulate(assumed, data, values, future=()):
    """By year: whales [area, sex, age], selected whales, mature females, and recaptures by release.

    `future` continues the catches, each year as [area, sex].
    """
    hypothesis, survival = assumed.hypothesis, np.exp(-assumed.mortality)
    place, productivity = hypothesis.place, assumed.productivity()
    capacity = np.array([values[f"K_{stock}"] for stock in hypothesis.stocks])
    calves = (1 - survival) / survival**6
    pristine = calves * survival**AGES / np.where(AGES == 25, 1 - survival, 1)
    whales = capacity[:, None, None] * np.array([pristine, pristine])
    moves = transfers(hypothesis, values, capacity)
    reported = np.array([values["psi"] if a in ("EC", "WG") else 1 for a in hypothesis.areas])
    left = {}
    for each in data.releases.itertuples():
        key = each.year, place(each.area)
        left[key] = left.get(key, 0) + each.released
    for each in data.recoveries.query("release_year == recovery_year").itertuples():
        area = place(each.release_area)
        left[each.release_year, area] -= each.count / reported[area]
    tagged = np.zeros((len(left), *whales.shape))
    run = SimpleNamespace(present={}, selected={}, mothers={}, recaptures={}, missing=0.0)
    run.releases = list(left)
    catches = [*(hypothesis.pooling() @ data.catches[assumed.catch_series]), *future]
    for year, catch in enumerate([*catches, 0 * catches[0]], data.years.start):
        share, chosen = mixing(assumed, values, year), selectivity(assumed, values, year)
        run.present[year] = np.einsum("jk,jga->kga", share, whales)
        run.selected[year] = run.present[year] * chosen
        run.mothers[year] = whales[:, 0, 6:].sum(axis=1)
        available = run.selected[year].sum(axis=2)
        rate = np.minimum(catch / available, 1)
        run.missing += (catch - rate * available).sum()
        spared = 1 - np.einsum("jk,kg,ga->jga", share, rate, chosen)
        if 1965 <= year <= data.last_recovery_year:
            exposed = (tagged * chosen).sum(axis=3)
            run.recaptures[year] = reported * np.einsum("rjg,jk,kg->rk", exposed, share, rate)
            tagged = tagged * spared * survival * np.exp(-assumed.tag_loss_later)
            for index, (released, area) in enumerate(left):
                if released == year:
                    sexes = (
                        catch[area] / catch[area].sum() if catch[area].any() else np.full(2, 0.5)
                    )
                    there = share[:, area, None, None] * whales * (AGES > 0)
                    there *= (sexes / there.sum(axis=(0, 2)))[:, None]
                    first_season = np.sqrt(survival * np.exp(-assumed.tag_loss_first))
                    tagged[index] = max(left[year, area], 0) * there * first_season
            tagged = older(tagged, moves)
        whales = older(whales * spared * survival, moves)
        mothers = whales[:, 0, 6:].sum(axis=1)
        room = 1 - (mothers / capacity) ** productivity.compensation
        whales[:, :, 0] = np.maximum(calves * mothers * (1 + productivity.resilience * room), 0)[
            :, None
        ]
    return run


def survey_term(assumed, data, run):
    table = data.surveys.query("used_in_conditioning")
    column = "prorated_estimate" if assumed.estimates == "prorated" else "estimate"
    total = 0.0
    for (year, area), rows in table.groupby(["year", table["area"].map(assumed.hypothesis.place)]):
        seen = rows[column].sum()
        variance = ((rows[column] * rows["cv_with_additional_variance"]) ** 2).sum() / seen**2
        total += np.log(seen / run.present[year][area, :, 1:].sum()) ** 2 / variance
    return total


def tag_term(assumed, data, run):
    place, total = assumed.hypothesis.place, 0.0
    seen = {year: np.zeros_like(cells) for year, cells in run.recaptures.items()}
    for each in data.recoveries.itertuples():
        release = run.releases.index((each.release_year, place(each.release_area)))
        seen[each.recovery_year][release, place(each.recovery_area)] += each.count
    for year, cells in run.recaptures.items():
        lag = year - np.array(run.releases)[:, 0]
        counted = (lag >= assumed.shortest_lag) & (lag <= assumed.longest_lag)
        a, r = 2 * cells[counted], seen[year][counted]
        gammas = gammaln(np.maximum(a + r, 1e-10)) - gammaln(np.maximum(a, 1e-10)) - gammaln(r + 1)
        total -= 2 * (gammas + a * np.log(2 / 3) - r * np.log(3)).sum()
    return total


def age_term(assumed, data, run):
    shares, spread = [], 0.0
    for (year, area, sex), counts in data.ages.iterrows():
        selected = run.selected[year][assumed.hypothesis.place(area), SEXES.index(sex), 1:]
        p, seen = counts.to_numpy() / counts.sum(), counts.to_numpy() > 0
        spread += (
            p[seen] @ np.log(p[seen] / np.maximum(selected / selected.sum(), 1e-10)[seen]) ** 2
        )
        shares += list(p[seen])
    variance = spread / 1050
    return np.log(variance / np.array(shares)).sum() + spread / variance


def cpue_term(assumed, data, run):
    table = data.cpue
    open_to_hunt = [
        run.selected[r.year][assumed.hypothesis.place(r.area)].sum() for r in table.itertuples()
    ]
    logs = np.log(table["cpue"] / open_to_hunt)
    table = table.assign(residual=logs - logs.groupby(table["series"]).transform("mean"))
    total = (table.query("series == 5")["residual"] ** 2).sum() / 0.228**2
    total += (table.query("series == 6")["residual"] ** 2).sum() / 0.251**2
    for _, rows in table.query("series < 5").groupby("year"):
        covariance = data.cpue_covariance.loc[rows["series"], rows["series"]].to_numpy()
        total += rows["residual"] @ np.linalg.solve(covariance, rows["residual"])
    return total


def objective(assumed, data, values):
    run = simulate(assumed, data, values)
    total = survey_term(assumed, data, run) + 10 * run.missing
    total += 1e5 * np.maximum(0.05 - run.mothers[2014] / run.mothers[1864], 0).sum()
    total += assumed.tag_weight * tag_term(assumed, data, run)
    total += assumed.age_weight * age_term(assumed, data, run)
    return total + (cpue_term(assumed, data, run) if assumed.cpue_weight else 0.0)
