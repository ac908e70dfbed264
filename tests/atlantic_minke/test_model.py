"""The model against the plain equations and the laws that it must keep, and the fit against known truth."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tests.atlantic_minke import plain

from whaletrials.numerics.lanes import in_lanes
from whaletrials.population.multi_stock import Projection
from whaletrials.studies.atlantic_minke import (
    Conditioning,
    Implementation,
    Readings,
    read_trials,
    statements,
)
from whaletrials.studies.atlantic_minke.future import Future, replay, yearly_shares
from whaletrials.studies.atlantic_minke.likelihood import PENALTY, Likelihood, Problem
from whaletrials.studies.atlantic_minke.search import descend, plain_start
from whaletrials.studies.atlantic_minke.tables import AREAS
from whaletrials.trials.loop import Futures

HYPOTHESES = ["NM01-1", "NM02-4", "NM03-1", "NM04-4"]


def somewhere(problem):
    """A point with unequal parameters, and stocks large enough for the catch."""
    start = plain_start(problem)
    return (
        start
        + 2 * problem.model.is_capacity
        + 0.3 * np.random.default_rng(3).standard_normal(len(start))
    )


def built(problem, point):
    """The model and setting of one replicate's future."""
    plan = Implementation(Conditioning([problem.trial], problem.data))
    future = Future(problem.trial, problem.data, point[:, None], plan.years, plan.schedule, {}, {})
    return future.build(None, Futures("test", [0], 1))


@pytest.mark.parametrize(
    ("name", "matrices", "density_on"),
    [("NM01-4", ("Bi", "Ai"), "1+"), ("NM13-1", ("B13", "A13"), "mature")],
)
def test_past_objective_and_future_follow_the_plain_equations(data, name, matrices, density_on):
    (trial,) = read_trials(name, readings=Readings(density_on=density_on))
    problem = Problem(trial, data)
    point, targets = somewhere(problem), problem.draw(1, 0)
    past, stacked = replay(problem, point[:, None], [targets])
    values = dict(zip(problem.model.names, np.exp(point), strict=True))
    low, high = pair = [plain.matrix(each, values) for each in matrices]
    sizes = {stock: values.get(f"K_{stock}", 0.0) for stock in trial.matrices.stocks}
    others = plain.in_area(plain.pristine(sizes), high, "EN")
    sizes["E-2"] = others / plain.in_area(plain.pristine({"E-2": 1}), high, "EN")  # Half of EN.
    start = plain.pristine(sizes)
    births = trial.productivity.resilience, trial.productivity.compensation
    crowd = plain.one_plus if density_on == "1+" else plain.mothers
    states, mixings = {1914: start}, dict(enumerate((pair[int(h)] for h in targets.high), 1914))
    for year, caught in zip(data.years, data.catches, strict=True):
        catches = {
            (data.hunts["area"].iloc[h], data.hunts.index[h], plain.SEXES[g]): caught[h, g]
            for h, g in np.argwhere(caught)
        }
        states[year + 1] = plain.year(states[year], start, mixings[year], catches, *births, crowd)
    assert_allclose(past.herd.numbers[..., 0].ravel(), list(states[2015].values()), rtol=1e-9)

    objective = 0.0
    for survey, target in zip(problem.surveys.itertuples(), targets.estimates, strict=True):
        whales = plain.in_area(states[survey.year], mixings[survey.year], survey.area)
        objective += 0.5 * (np.log(target / whales) / survey.cv) ** 2
    for area, target in zip(AREAS, targets.survey_ratios, strict=True):
        females, males = (
            sum(plain.in_area(start, v, area, area, [g]) for v in (low, high)) for g in plain.SEXES
        )
        objective += (
            0.5
            * ((females / (females + males) - target) / (0.1 if area in ("CIP", "ESW") else 0.05))
            ** 2
        )
    likelihood = Likelihood(problem)
    likelihood.aim_at(targets)
    assert likelihood(point).value == pytest.approx(objective, rel=1e-9)

    factors = problem.fishery_fit(past, stacked.fishery_ratios)[0][:, 0]
    for hunt, factor, target in zip(
        problem.fisheries.itertuples(), factors, targets.fishery_ratios, strict=True
    ):
        years = range(2008, 2014)
        females, males = np.array(
            [
                [plain.in_area(states[t], mixings[t], hunt.area, hunt.hunt, [g]) for t in years]
                for g in plain.SEXES
            ]
        )
        weights = data.catches[np.array(years) - 1914, data.hunts.index.get_loc(hunt.hunt)].sum(
            axis=1
        )
        assert np.average(females / (females + factor * males), weights=weights) == pytest.approx(
            target
        )

    model, numbers = built(problem, point)[0], states[2015]
    projection, female = (
        Projection(model, range(2015, 2021)),
        dict(zip(problem.fisheries["hunt"], targets.fishery_ratios, strict=True)),
    )
    catches = {("WG", "WG-ab"): 150, ("CIC", "CIC"): 300, ("ESE", "ESE"): 500}
    by_sex = {
        (*k, g): c * s
        for k, c in catches.items()
        for g, s in zip(plain.SEXES, (female[k[1]], 1 - female[k[1]]), strict=True)
    }
    for year in projection.years:
        mixing = pair[
            bool(model.mixing(year)[-1, :, AREAS.index("CM"), 0].any())
        ]  # E-2 is in CM if high.
        numbers = plain.year(numbers, start, mixing, by_sex, *births, crowd)
        projection.advance(
            year, in_lanes([sum(c for k, c in catches.items() if k[0] == a) for a in AREAS], 16)
        )
    assert_allclose(projection.numbers[..., 0].ravel(), list(numbers.values()), rtol=1e-9)


@pytest.mark.parametrize("name", HYPOTHESES)
def test_an_unexploited_population_stays_at_carrying_capacity(data, name):
    problem = Problem(*read_trials(name), replace(data, catches=0 * data.catches))
    model = built(problem, somewhere(problem))[0]
    projection = Projection(model, range(2015, 2115))
    for year in projection.years:
        projection.advance(year, np.zeros((len(AREAS), 16)))
    assert_allclose(projection.mature_females / model.mature_capacity, 1, rtol=1e-10)
    assert_allclose(
        projection.abundance.sum(axis=1) / model.one_plus_capacity.sum(axis=0), 1, rtol=1e-10
    )


def test_mixing_conserves_whales_in_every_trial(data):
    trials = read_trials()
    assert len(trials) == 23
    for trial in trials:
        problem = Problem(trial, data)
        past = replay(problem, somewhere(problem)[:, None], [problem.draw(1, 0)])[0]
        assert_allclose(past.abundance().sum(axis=1), past.record.one_plus.sum(axis=1), rtol=1e-12)


@pytest.mark.parametrize(
    ("readings", "sd", "ratio"),
    [(Readings(), 0.709, 4), (Readings("random", "variance", "larger"), 0.709**0.5, 0.25)],
)
def test_only_the_first_cryptic_stock_is_shaken(data, readings, sd, ratio):
    (trial,) = read_trials("NM04-1", readings=readings)
    problem = Problem(trial, data)
    past = replay(problem, somewhere(problem)[:, None], [problem.observed])[0]
    years = range(2015, 2415)
    in_year = yearly_shares(past.shares, trial.mixing_sd, years, Futures("test", range(16), 1))
    change = np.log([in_year(year) / past.shares[0] for year in years])
    assert_allclose(change[:, 1], 0, atol=1e-12)
    assert np.std(change[:, 0, 0, 3] - change[:, 0, 0, 7]) == pytest.approx(sd * 2**0.5, rel=0.03)
    assert_allclose(past.capacity[1] / past.capacity[0], ratio)


def test_bootstrap_targets_are_centred_on_the_data(data):
    problem = Problem(*read_trials("NM01-1"), data)
    estimates, ratios, _, high = map(
        np.array, zip(*(problem.draw(1, r) for r in range(400)), strict=True)
    )
    assert np.mean(estimates / problem.observed.estimates) == pytest.approx(1, abs=0.012)
    assert np.mean(np.log(estimates).std(axis=0) / problem.cvs) == pytest.approx(1, abs=0.03)
    assert_allclose(ratios.std(axis=0), problem.survey_ratios["se"], rtol=0.15)
    assert set(high.flat) == {0, 1}
    assert high.mean() == pytest.approx(0.5, abs=0.01)
    steady = Problem(*read_trials("NM01-1", readings=Readings("mean")), data)
    assert set(steady.draw(1, 0).high) == {0.5}


@pytest.mark.parametrize("name", HYPOTHESES)
def test_simulated_data_give_back_their_parameters(data, name):
    problem = Problem(*read_trials(name), data)
    truth, targets = somewhere(problem), problem.draw(1, 0)
    past = replay(problem, truth[:, None], [targets])[0]
    ratios = past.survey_sex_ratios(problem.survey_selectivity)[:, 0]
    likelihood = Likelihood(problem)
    likelihood.aim_at(
        targets._replace(estimates=problem.predicted(past)[:, 0], survey_ratios=ratios)
    )
    assert likelihood(truth).constraints.max() < 0  # The true stocks can bear the catch.
    found = descend(likelihood, plain_start(problem) + 1.5 * problem.model.is_capacity, 1e-9)
    assert found.converged
    assert_allclose(np.exp(found.point), np.exp(truth), rtol=0.01)


def test_the_penalty_covers_every_year_of_catch_not_taken(data):
    problem = Problem(*read_trials("NM03-1"), data)
    point = plain_start(problem) - 2 * problem.model.is_capacity
    past = replay(problem, point[:, None], [problem.observed])[0]
    rates = data.in_area @ (data.catches / (past.record.available[..., 0] + 1e-6))
    penalty = PENALTY * np.sum(data.in_area @ data.catches * np.log(np.maximum(rates, 1)))
    assert (rates > 1).sum() > 50
    seen = (
        np.log(problem.observed.estimates / np.maximum(problem.predicted(past)[:, 0], 1e-6))
        / problem.cvs
    )
    ratios = (
        past.survey_sex_ratios(problem.survey_selectivity)[:, 0] - problem.observed.survey_ratios
    )
    misfit = (seen @ seen + np.sum((ratios / problem.survey_ratios["se"]) ** 2)) / 2
    assert Likelihood(problem)(point).value == pytest.approx(misfit + penalty)


def test_forcing_the_en_ratio_and_the_statements(data):
    trials = read_trials(["NM01-1", "NM11-1"])
    result = Conditioning(trials, data, starts=1).run()
    free, forced = (
        result.value("survey_sex_ratio", trial=t.name, area="EN") - 0.403 for t in trials
    )
    assert 0 < forced < free - 0.005  # E-2's own even sex ratio keeps it from the target.
    assert result.keys == ["trial", "variant", "stock", "area"]
    assert result.select("converged")["value"].all()
    holds = statements(result, trials, data).set_index("Statement")["Holds"]
    assert holds["No trial follows the decline in CIP or the swings in CG"] == "yes"
    assert holds["Pooling the sex samples gives back each survey ratio"] == "yes"
    assert holds["They are worst in NM05 and NM06"] == "not tested"
    result.data["abundance"] = result.data["survey_estimate"]
    holds = statements(result, trials, data).set_index("Statement")["Holds"]
    assert holds["No trial follows the decline in CIP or the swings in CG"] == "no"
