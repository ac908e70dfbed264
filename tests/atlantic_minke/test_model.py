"""The model against the plain equations and the laws that it must keep, and the fit against known truth."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tests.atlantic_minke import plain

from whaletrials.fitting.search import bootstrap_fits, descend
from whaletrials.multistock.future import Future, yearly_shares
from whaletrials.multistock.problem import Data
from whaletrials.numerics.lanes import in_lanes
from whaletrials.population.multi_stock import Projection
from whaletrials.studies.atlantic_minke import Conditioning, Readings, read_trials, statements
from whaletrials.studies.atlantic_minke.inputs import AREAS
from whaletrials.studies.atlantic_minke.problem import MinkeProblem as Problem
from whaletrials.trials.loop import Futures

HYPOTHESES = ["NM01-1", "NM02-4", "NM03-1", "NM04-4"]


def somewhere(problem):
    """A point with unequal parameters, and stocks large enough for the catch."""
    start = problem.model.parameters.start
    return start + 2 * problem.is_size + 0.3 * np.random.default_rng(3).standard_normal(len(start))


def built(problem, point, data):
    """The model and setting of the first bootstrap replicate's future."""
    study = Conditioning(read_trials("NM01-1"), data).study()
    regime = study.regime("NM01-1", ["V1"], range(2015, 2115))
    return Future(problem, regime, np.c_[point, point]).build(None, Futures("test", [0], 1))


@pytest.mark.parametrize(
    ("name", "matrices", "density_on"),
    [("NM01-4", ("Bi", "Ai"), "1+"), ("NM13-1", ("B13", "A13"), "mature")],
)
def test_past_objective_and_future_follow_the_plain_equations(data, name, matrices, density_on):
    (trial,) = read_trials(name, readings=Readings(density_on=density_on))
    problem = Problem(trial, data)
    point = somewhere(problem)
    targets, past = problem.resampler(point, 1)(0), problem.replay(point[:, None], 1, [0])
    (surveys, ratios), fishery_ratios = targets.observations, problem._targets("fishery", 1, [0])
    values = dict(zip(problem.model.parameters.names, np.exp(point), strict=True))
    low, high = pair = [plain.matrix(each, values) for each in matrices]
    sizes = {stock: values.get(f"K_{stock}", 0.0) for stock in trial.stocks}
    others = plain.in_area(plain.pristine(sizes), high, "EN")
    sizes["E-2"] = others / plain.in_area(plain.pristine({"E-2": 1}), high, "EN")  # Half of EN.
    start = plain.pristine(sizes)
    births = trial.productivity.resilience, trial.productivity.compensation
    crowd = plain.one_plus if density_on == "1+" else plain.mothers
    states, mixings = (
        {1914: start},
        dict(enumerate((pair[int(h)] for h in targets.other_share), 1914)),
    )
    for year, caught in zip(data.years, data.catches, strict=True):
        catches = {
            (data.hunts["area"].iloc[h], data.hunts.index[h], plain.SEXES[g]): caught[h, g]
            for h, g in np.argwhere(caught)
        }
        states[year + 1] = plain.year(states[year], start, mixings[year], catches, *births, crowd)
    assert_allclose(past.state.numbers[..., 0].ravel(), list(states[2015].values()), rtol=1e-9)

    objective = 0.0
    for survey, target in zip(data.fitted_surveys.itertuples(), surveys.estimates, strict=True):
        whales = plain.in_area(states[survey.year], mixings[survey.year], survey.area)
        objective += 0.5 * (np.log(target / whales) / survey.cv) ** 2
    for area, target in zip(AREAS, ratios.shares, strict=True):
        females, males = (
            sum(plain.in_area(start, v, area, area, [g]) for v in (low, high)) for g in plain.SEXES
        )
        objective += (
            0.5
            * ((females / (females + males) - target) / (0.1 if area in ("CIP", "ESW") else 0.05))
            ** 2
        )
    assert problem.objective().aim_at(targets)(point).value == pytest.approx(objective, rel=1e-9)

    factors = problem.fishery_fit(past, fishery_ratios)[0][:, 0]
    for hunt, factor, target in zip(
        problem.fisheries.itertuples(), factors, fishery_ratios[:, 0], strict=True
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

    model, numbers = built(problem, point, data)[0], states[2015]
    projection, female = (
        Projection(model, range(2015, 2021)),
        dict(zip(problem.fisheries["hunt"], fishery_ratios[:, 0], strict=True)),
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
    model = built(problem, somewhere(problem), data)[0]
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
        past = problem.replay(somewhere(problem)[:, None], 1, [0])
        assert_allclose(
            past.abundance().sum(axis=1), past.stock_abundance().sum(axis=1), rtol=1e-12
        )


@pytest.mark.parametrize(
    ("readings", "sd", "ratio"),
    [(Readings(), 0.709, 4), (Readings("random", "variance", "larger"), 0.709**0.5, 0.25)],
)
def test_only_the_first_cryptic_stock_is_shaken(data, readings, sd, ratio):
    (trial,) = read_trials("NM04-1", readings=readings)
    problem = Problem(trial, data)
    past = problem.replay(somewhere(problem)[:, None], 1, [None])
    years = range(2015, 2415)
    in_year = yearly_shares(past, years, "minke mixing", Futures("test", range(16), 1))
    change = np.log([in_year(year) / past.shares[0] for year in years])
    assert_allclose(change[:, 1], 0, atol=1e-12)
    assert np.std(change[:, 0, 0, 3] - change[:, 0, 0, 7]) == pytest.approx(sd * 2**0.5, rel=0.03)
    assert_allclose(past.sizes[1] / past.sizes[0], ratio)


def test_bootstrap_targets_are_centred_on_the_data(data):
    problem = Problem(*read_trials("NM01-1"), data)
    surveys, ratios = problem.data.observations
    drawn = list(map(problem.resampler(somewhere(problem), 1), range(400)))
    estimates = np.array([each.observations[0].estimates for each in drawn])
    shares, high = (
        np.array([each.observations[1].shares for each in drawn]),
        [d.other_share for d in drawn],
    )
    assert np.mean(estimates / surveys.estimates) == pytest.approx(1, abs=0.012)
    assert np.mean(np.log(estimates).std(axis=0) / surveys.cvs) == pytest.approx(1, abs=0.03)
    assert_allclose(shares.std(axis=0), ratios.se, rtol=0.15)
    assert set(np.ravel(high)) == {0, 1}
    assert np.mean(high) == pytest.approx(0.5, abs=0.01)
    steady = Problem(*read_trials("NM01-1", readings=Readings("mean")), data)
    assert set(steady.past_mixing(1, 0)) == {0.5}


@pytest.mark.parametrize("name", HYPOTHESES)
def test_simulated_data_give_back_their_parameters(data, name):
    problem = Problem(*read_trials(name), data)
    truth, (surveys, ratios) = somewhere(problem), problem.data.observations
    past = problem.replay(truth[:, None], 1, [0])
    exact = (
        replace(surveys, estimates=surveys.predict(past)[:, 0]),
        replace(ratios, shares=ratios.predict(past)[:, 0]),
    )
    likelihood = problem.objective().aim_at(Data(exact, problem.past_mixing(1, 0)))
    assert likelihood(truth).constraints.max() < 0  # The true stocks can bear the catch.
    start = problem.model.parameters.start + 1.5 * problem.is_size
    found = descend(problem, likelihood, start, tolerance=1e-9)
    assert found.converged
    assert_allclose(np.exp(found.point), np.exp(truth), rtol=0.01)


@pytest.mark.parametrize("name", HYPOTHESES)
def test_every_search_starts_with_stocks_that_can_supply_the_catch(data, name):
    problem = Problem(*read_trials(name), data)
    for start in islice(problem.starts([]), 4):
        replicate = problem.resampled(start, seed=1)(0)
        assert problem.objective()(start).constraints.max() < 0
        assert replicate(start).constraints.max() < 0


def test_a_rounding_error_in_the_start_does_not_move_a_bootstrap_fit(data):
    sizes = []
    for error in (0, 1e-13):
        problem = Problem(*read_trials("NM01-1"), data)
        problem.model.parameters.start += error
        minima = {"point": somewhere(problem)[:, None]}
        fits = bootstrap_fits(problem, minima, restarts=1, seed=1, replicates=range(2))
        sizes.append(np.exp(fits["point"][problem.is_size]))
    assert_allclose(*sizes, rtol=2e-5)


def test_the_penalty_covers_every_year_of_catch_not_taken(data):
    problem = Problem(*read_trials("NM03-1"), data)
    point = problem.model.parameters.start - 2 * problem.is_size
    past = problem.replay(point[:, None], 1, [None])
    rates = data.in_area @ (data.catches / (past.record.available[..., 0] + 1e-6))
    penalty = 5 * np.sum(data.in_area @ data.catches * np.log(np.maximum(rates, 1)))
    assert (rates > 1).sum() > 50
    terms, total = problem.objective().terms(point)
    assert total.value == pytest.approx(sum(terms.values()) + penalty)


def test_forcing_the_en_ratio_and_the_statements(data):
    trials = read_trials(["NM01-1", "NM11-1"])
    result = Conditioning(trials, data, starts=1).run()
    free, forced = (
        result.value("survey_sex_ratio", trial=t.name, area="EN") - 0.403 for t in trials
    )
    assert 0 < forced < free  # E-2's own even sex ratio keeps it from the target.
    # The free fit is almost as close. Forcing only raises the weight of its miss from 1 to 100.
    added = result.value("objective", trial="NM11-1") - result.value("objective", trial="NM01-1")
    assert added == pytest.approx(99 * (forced / 0.05) ** 2 / 2, abs=0.1)
    assert set(result.keys) == {"trial", "variant", "stock", "area"}
    assert result.select("converged")["value"].all()
    holds = statements(result, trials, data).set_index("Statement")["Holds"]
    assert holds["No trial follows the decline in CIP or the swings in CG"] == "yes"
    assert holds["Pooling the sex samples gives back each survey ratio"] == "yes"
    assert holds["They are worst in NM05 and NM06"] == "not tested"
    result.data["abundance"] = result.data["survey_estimate"]
    holds = statements(result, trials, data).set_index("Statement")["Holds"]
    assert holds["No trial follows the decline in CIP or the swings in CG"] == "no"
