"""The model at fixed parameters, against the IWC's program and against the plain version."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from tests.fin import plain

from whaletrials.multistock.past import replay
from whaletrials.multistock.problem import Likelihood
from whaletrials.studies.fin import read_trials
from whaletrials.studies.fin.problem import FinProblem

FITTED = [f"NF-B{hypothesis}-{msyr}" for hypothesis in (1, 3, 4, 7) for msyr in (1, 4)]


@pytest.fixture(scope="module")
def assumptions():
    return {trial.name: trial.assumptions for trial in read_trials("all")}


def with_females(data):
    """Made-up female ages, which free the females' selectivity."""
    females = data.ages.iloc[::-1].set_axis(data.ages.index).rename(index={"male": "female"})
    return replace(data, ages=pd.concat([data.ages, females]))


def run_at(problem, values):
    """The terms of the objective, and the past with every year and every cell of the marks."""
    surveys, marks, *others = problem.data.observations
    observations = surveys, replace(marks, every_cell=True), *others
    likelihood = Likelihood(problem, problem.data._replace(observations=observations), True)
    point = problem.model.parameters.point(values)
    likelihood.terms(point)
    terms = problem.objective().terms(point)[0]
    likelihood.run(np.tile(point[:, None], 16))
    return terms, likelihood.past, observations


@pytest.mark.parametrize("name", FITTED)
def test_the_reference_objective_and_trajectories(name, assumptions, data, reference):
    assumed, productivity = assumptions[name], assumptions[name].productivity()
    assert productivity.resilience == pytest.approx(reference[name]["A"], abs=1e-5)
    assert productivity.compensation == pytest.approx(reference[name]["z"], abs=1e-5)
    for ages, tables in [("males_only", data), ("both_sexes", with_females(data))]:
        fit, problem = reference[name][ages], FinProblem(assumed, tables)
        (terms, past, (_, _, aged, _)), wanted = (
            run_at(problem, fit["parameters"]),
            fit["objective"],
        )
        if ages == "both_sexes":  # Judge the males' ages alone, since the females' are made up.
            males = aged.shares * (np.arange(len(tables.ages)) < len(data.ages))[:, None]
            residuals = replace(aged, shares=males).scaled_residuals(aged.predict(past))
            wanted = fit["objective_at_these_parameters_with_male_ages_only"]
            assert (residuals[:, 0] ** 2).sum() / 1050 == pytest.approx(wanted["sigma2"], rel=1e-5)
            del terms["ages"]
        assert terms == pytest.approx({term: wanted[term] for term in terms}, abs=0.003)
        mature = past.record.mature_females[..., 0]
        depletion = list(fit["depletion_2014"].values())
        assert mature[2014 - 1864] / mature[0] == pytest.approx(depletion, rel=1e-5)
        for year, areas in fit["abundance_1plus"].items():
            whales = past.abundance()[int(year) - 1864, :, 0]
            assert whales == pytest.approx(list(areas.values()), rel=1e-5)


@pytest.mark.parametrize("name", ["NF-B1-1", "NF-B3-4", "NF-B4-1", "NF-B7-4"])
def test_the_reference_in_detail(name, assumptions, data, reference):
    fit, areas = reference[name]["both_sexes"], assumptions[name].hypothesis.areas
    oracle, problem = fit["oracle"], FinProblem(assumptions[name], with_females(data))
    _, past, (_, marks, ages, _) = run_at(problem, fit["parameters"])
    years = np.array(oracle["years"]) - 1864
    for ours, theirs in [
        (past.record.mature_females, "mature_females"),
        (past.abundance(), "abundance_1plus"),
    ]:
        np.testing.assert_allclose(ours[years, :, 0].T, list(oracle[theirs].values()), rtol=1e-5)
    labels = [
        f"{areas[a]} {1864 + y}" for y, a in zip(marks.plan.time, marks.plan.area, strict=True)
    ]
    recaptures = dict(zip(labels, marks.cells(past)[1], strict=True))
    wanted = dict.fromkeys(labels, 0) | oracle["predicted_recaptures_all_years_and_areas"]
    assert {label: own.sum() for label, own in recaptures.items()} == pytest.approx(
        wanted, rel=1e-4
    )
    for release, year, area, _, predicted in oracle["recapture_cells"]:
        cell = recaptures[release][year - 1864, areas.index(area)]
        assert cell == pytest.approx(predicted, rel=1e-4, abs=1e-9)
    fitted = ages.predict(past)[:, 0].reshape(ages.shares.shape)
    for year, shares in oracle["predicted_male_proportions_ages_1_to_25"].items():
        sample = data.ages.index.get_loc((int(year), "WI", "male"))
        assert fitted[sample] == pytest.approx(shares, abs=1e-5)


KINDS = "B2-1 B5-4 B6-1 B7-1 B8-4 H3-1 A3-4 C3-1 T1-1 U1-4 W1-1 G1-4 F3-1 S4-1 R3-1 R3b-4 R4b-1"


@pytest.mark.parametrize("name", KINDS.split())
def test_each_kind_of_trial_against_the_plain_version(name, assumptions, data):
    assumed, tables = replace(assumptions[f"NF-{name}"], age_weight=0.5), with_females(data)
    problem = FinProblem(assumed, tables)
    model, likelihood = problem.model.parameters, problem.objective()
    point = model.start + np.random.default_rng(1).uniform(0, 0.1, len(model.names))
    values = {key: value[0] for key, value in model.values(point[:, None]).items()}
    likelihood(model.start)  # One run must leave nothing behind for the next.
    assert likelihood(point).value == pytest.approx(
        plain.objective(assumed, tables, values), abs=1e-6
    )


def test_catch_that_is_not_there_costs_ten_a_whale(assumptions, data, reference):
    assumed = assumptions["NF-B3-4"]
    values = reference["NF-B3-4"]["males_only"]["parameters"] | {
        "a50_male": 17.5,
        "a50_female": 17.5,
    }
    assert plain.simulate(assumed, data, values).missing > 1
    problem = FinProblem(assumed, data)
    value = problem.objective()(problem.model.parameters.point(values)).value
    assert value == pytest.approx(plain.objective(assumed, data, values), abs=1e-6)


@pytest.mark.parametrize("hypothesis", range(1, 9))
def test_with_no_catch_every_stock_stays_at_capacity(hypothesis, assumptions, data):
    model = FinProblem(assumptions[f"NF-B{hypothesis}-4"], data).model
    past = replay(replace(model, catches=0 * model.catches), model.parameters.start[:, None])
    assert past.record.mature_females[-1] == pytest.approx(past.record.mature_females[0], rel=1e-10)
    assert past.abundance()[-1, :, 0].sum() == pytest.approx(past.state.numbers[:, :, 1:, 0].sum())
