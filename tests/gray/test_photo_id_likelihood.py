"""The likelihood against a plain listing of every life that a whale could have led."""

from collections import defaultdict
from itertools import product
from math import exp, log, prod

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from whaletrials.studies.gray.photo_id import read_catalogue
from whaletrials.studies.gray.photo_id.cases import Case
from whaletrials.studies.gray.photo_id.estimates import Census
from whaletrials.studies.gray.photo_id.likelihood import Likelihood

# s: seen. c: a calf alone. k: a calf with its mother. m: a mother with her calf. 2002 had no season.
HISTORIES = {
    "Ada": "m..ms.s",
    "Bea": "k...s..",
    "Cal": "...k..s",
    "Dot": "sm.....",
    "Eve": ".k.....",
    "Fay": "....c.s",
    "Gus": "s....s.",
    "Hal": ".s.s...",
    "Ivy": ".....s.",
    "Jo": ".....s.",
    "Kit": "....s..",
}
MOTHERS = {"Bea": "Ada", "Cal": "Ada", "Eve": "Dot"}
SEXES = {"Bea": "F", "Cal": "M", "Gus": "M", "Kit": "F"}
MATCHES, TRACKED, MATCH_CHANCE = {("Bea", 2006), ("Gus", 2007)}, "Fay", 0.3
YEARS, SEASONS = 7, [0, 1, 3, 4, 5, 6]
STAGES = [("F", s) for s in [*range(12), "pregnant", "lactating", "resting"]]
STAGES += [("M", age) for age in range(13)]
RICHEST = Case(2, 2, True, True, True, True, True)


def tiny_catalogue(sightings_alone=False):
    seen = [(w, 2000 + t, x) for w, h in HISTORIES.items() for t, x in enumerate(h) if x != "."]
    seen = pd.DataFrame(seen, columns=["whale", "year", "as"])
    if sightings_alone:
        return read_catalogue(seen)
    matches = [(*match, "photo") for match in MATCHES] + [(TRACKED, 2006, "track")]
    return read_catalogue(
        seen,
        calves=seen[seen["as"].isin(["c", "k"])],
        mothers=pd.DataFrame(MOTHERS.items(), columns=["calf", "mother"]),
        sexes=pd.DataFrame(SEXES.items(), columns=["whale", "sex"]),
        matches=pd.DataFrame(matches, columns=["whale", "year", "kind"]),
        match_chance=MATCH_CHANCE,
    )


class Plain:
    """The model with two classes, one whale and one year at a time. Year None has no effects."""

    def __init__(self, design, point, sightings_alone):
        self.x = {name: point[term.places] for name, term in design.terms.items()}
        self.alone = sightings_alone
        self.apart = 1 if sightings_alone else expit(self.x["separation"][0])
        values, vectors = np.linalg.eig(self.matrix(None))
        stable = np.abs(vectors[:, values.real.argmax()])
        stable /= sum(n for n, (_, age) in zip(stable, STAGES, strict=True) if age != 0)
        self.arriving = [exp(self.x["founders"][0]) * stable]
        self.numbers = self.arriving[:]
        for t in range(1, YEARS):
            self.arriving.append(
                stable * exp(self.x["immigrants"][0] + self.x["immigrants_year"][t - 1])
            )
            self.numbers.append(self.matrix(t - 1) @ self.numbers[-1] + self.arriving[-1])
        self.seen = {key: self.sighting(*key) for key in product(range(2), range(YEARS), range(5))}
        self.lives = [
            (t, life, kind, rate * chance / 2)
            for t, (index, stage) in product(range(YEARS), enumerate(STAGES))
            for rate in [(self.numbers if stage[1] == 0 else self.arriving)[t][index]]
            for life, chance in self.futures(stage, t)
            for kind in range(2)
        ]

    def moves(self, stage, t):
        def effect(name):
            return 0 if t is None else self.x[name][t]

        sex, age = stage
        calf_survival = expit(self.x["calf_survival"][0] + effect("calf_survival_year"))
        survival = calf_survival if age == 0 else expit(self.x["survival"][0])
        if sex == "M":
            return {(sex, min(age + 1, 12)): survival}
        if age == "pregnant":
            return {(sex, "lactating"): survival}
        if age in ("lactating", "resting"):
            name = "pregnancy_after_calf" if age == "lactating" else "pregnancy_after_rest"
            logit, otherwise = self.x[name][0], "resting"
        elif age + 1 >= 7:
            logit = self.x["first_pregnancy"][0] + self.x["maturation_slope"][0] * (age + 1 - 12)
            otherwise = min(age + 1, 11)
        else:
            return {(sex, age + 1): survival}
        chance = expit(logit + effect("calving_year"))
        return {(sex, "pregnant"): survival * chance, (sex, otherwise): survival * (1 - chance)}

    def matrix(self, t):
        matrix = np.array([[self.moves(a, t).get(b, 0) for a in STAGES] for b in STAGES])
        female, mothers = expit(self.x["female_share"][0]), STAGES.index(("F", "lactating"))
        matrix[STAGES.index(("F", 0))] = female * matrix[mothers]
        matrix[STAGES.index(("M", 0))] = (1 - female) * matrix[mothers]
        return matrix

    def futures(self, stage, t):
        moves = self.moves(stage, t) if t < YEARS - 1 else {}
        yield [stage], 1 - sum(moves.values())
        for following, chance in moves.items():
            for rest, onward in self.futures(following, t + 1):
                yield [stage, *rest], chance * onward

    def sighting(self, kind, t, component):
        if t not in SEASONS:
            return 0
        x, season = self.x, SEASONS.index(t)
        logit = x["sighting"][0] + x["year"][season] + x["component"][component]
        logit += x["year_component"][5 * season + component] + (kind - 0.5) * 2**0.5 * x["class"][0]
        return expit(logit + x["class_component"][5 * kind + component])

    def records(self, stage, kind, t):
        """The chance of each thing that a season can record."""
        adult = {12: 2, "lactating": 3, "pregnant": 4, "resting": 4}
        p = self.seen[kind, t, 0 if stage[1] == 0 else adult.get(stage[1], 1)]
        if stage[1] == 0:
            paired = (1 - self.apart) * (self.seen[0, t, 3] + self.seen[1, t, 3]) / 2
            lone = p * self.apart
            return {".": 1 - paired - lone, "s" if self.alone else "c": lone, "k": paired}
        if stage[1] == "lactating":
            return {".": 1 - p, "s": p * self.apart, "m": p * (1 - self.apart)}
        return {".": 1 - p, "s": p}

    def transients(self, t):
        return exp(self.x["transients"][0] + self.x["transients_year"][SEASONS.index(t)])

    def explanations(self, whale, history, eastern):
        """Each life that fits a history, as (weight, whether it is aged 1+ in each year)."""
        seasons = [t for t in range(YEARS) if history[t] != "."]
        known = whale is not None and not self.alone
        matched = {year for name, year in MATCHES if name == whale and known}
        if not eastern and known and (matched or whale == TRACKED):
            return
        for born, life, kind, weight in self.lives:
            alive = range(born, born + len(life))
            if not all(t in alive for t in [*seasons, *(year - 2001 for year in matched)]):
                continue
            if known and SEXES.get(whale, life[0][0]) != life[0][0]:
                continue
            for t, stage in zip(alive, life, strict=True):
                weight *= self.records(stage, kind, t).get(history[t], 0)
                if (
                    weight and history[t] == "k"
                ):  # Its birth is given, as part of its mother's story.
                    births = self.numbers[t][STAGES.index(("F", "lactating"))]
                    weight /= births * self.records(stage, kind, t)["k"]
                if known and eastern and 2001 + t >= 2006 and t + 1 - seasons[0] >= 6:
                    weight *= MATCH_CHANCE if 2001 + t in matched else 1 - MATCH_CHANCE
            yield weight, [t in alive and life[t - born][1] != 0 for t in range(YEARS)]
        if history.replace(".", "") == "s":
            yield self.transients(seasons[0]) / (2 if known and whale in SEXES else 1), [0] * YEARS

    def solve(self):
        """The log-likelihood, and the mean and variance of each year's whales aged 1+."""
        stocks = {True: 1} if self.alone else {True: expit(self.x["eastern_share"][0])}
        stocks |= {} if self.alone else {False: 1 - stocks[True]}
        mothers, weights, counted = {} if self.alone else MOTHERS, {}, {}
        for (whale, history), stock in product({**HISTORIES, None: "." * YEARS}.items(), stocks):
            history = history.translate(str.maketrans("ckm", "sss")) if self.alone else history
            found = list(self.explanations(whale, history, stock))
            weights[whale, stock] = sum(weight for weight, _ in found)
            counted[whale, stock] = sum(weight * np.array(older) for weight, older in found)
        sums, unseen = defaultdict(float), counted[None, True]
        for choice in product(stocks, repeat=len(HISTORIES)):
            stock = dict(zip(HISTORIES, choice, strict=True))
            weight = prod(weights[each] for each in stock.items())
            weight *= prod(
                stocks[stock[w]] if w not in mothers else stock[w] == stock[mothers[w]]
                for w in stock
            )
            if weight:
                chances = np.array([counted[each] / weights[each] for each in stock.items()])
                sums[0] += weight
                sums[1] += weight * chances.sum(0)
                sums[2] += weight * (chances.sum(0) ** 2 + (chances * (1 - chances)).sum(0))
        unpaired = sum(
            weight * (1 - self.records(life[0], kind, born).get("k", 0))
            for born, life, kind, weight in self.lives
        )
        seen = unpaired - weights[None, True] + sum(map(self.transients, SEASONS))
        mean = sums[1] / sums[0]
        return log(sums[0]) - seen, mean + unseen, sums[2] / sums[0] - mean**2 + unseen


def somewhere(likelihood):
    start = likelihood.design.start()
    return start + np.random.default_rng(7).normal(0, 0.5, len(start))


@pytest.mark.parametrize("alone", [False, True], ids=["all the data", "sightings alone"])
def test_likelihood_and_abundance_equal_brute_force(alone):
    case = Case(**vars(RICHEST) | {"stocks": 2 - alone})
    likelihood = Likelihood(tiny_catalogue(alone), case, transients=True)
    point, census = somewhere(likelihood), Census(likelihood)
    value, mean, variance = Plain(likelihood.design, point, alone).solve()
    assert likelihood(point)[0] == pytest.approx(value, rel=1e-8)
    assert census.expected(point).sum(axis=0)[0] == pytest.approx(mean, rel=1e-7)
    assert census.variance(point, np.ones(case.stocks))[0] == pytest.approx(variance, rel=1e-7)


@pytest.mark.parametrize(
    ("case", "alone", "transients"),
    [(RICHEST, False, True), (Case(2), False, False), (Case(1, 3), True, True)],
)
def test_the_gradient_is_exact(case, alone, transients):
    likelihood = Likelihood(tiny_catalogue(alone), case, transients)
    point = somewhere(likelihood)
    steps = 1e-5 * np.eye(len(point))
    rises = [likelihood(point + step)[0] - likelihood(point - step)[0] for step in steps]
    assert likelihood(point)[1] == pytest.approx(np.array(rises) / 2e-5, abs=1e-7)
