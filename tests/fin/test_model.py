"""The model at fixed parameters, against the IWC's program and against the plain version."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from tests.fin import plain

from whaletrials.numerics.lanes import in_lanes
from whaletrials.studies.fin.history import history
from whaletrials.studies.fin.likelihood import Likelihood, Problem
from whaletrials.studies.fin.specification import read_trials

FITTED = [f"NF-B{hypothesis}-{msyr}" for hypothesis in (1, 3, 4, 7) for msyr in (1, 4)]


@pytest.fixture(scope="module")
def assumptions():
    return {trial.name: trial.assumptions for trial in read_trials("all")}


def with_females(data):
    """Made-up female ages, which free the females' selectivity."""
    females = data.ages.iloc[::-1].set_axis(data.ages.index).rename(index={"male": "female"})
    return replace(data, ages=pd.concat([data.ages, females]))


def terms_at(problem, values):
    points = in_lanes(problem.model.point(values), problem.herd.numbers.shape[-1])
    terms, _ = Likelihood(problem, problem.observed).terms(points)
    return {name: term[0] for name, term in terms.items()}


@pytest.mark.parametrize("name", FITTED)
def test_the_reference_objective_and_trajectories(name, assumptions, data, reference):
    assumed, productivity = assumptions[name], assumptions[name].productivity()
    assert productivity.resilience == pytest.approx(reference[name]["A"], abs=1e-5)
    assert productivity.compensation == pytest.approx(reference[name]["z"], abs=1e-5)
    for ages, tables in [("males_only", data), ("both_sexes", with_females(data))]:
        fit, problem = reference[name][ages], Problem(assumed, tables)
        terms, wanted = terms_at(problem, fit["parameters"]), fit["objective"]
        if ages == "both_sexes":  # Judge the males' ages alone, since the females' are made up.
            males = problem.observed.ages * (np.arange(len(tables.ages)) < len(data.ages))[:, None]
            residuals = Likelihood(problem, problem.observed._replace(ages=males)).age_residuals()
            wanted = fit["objective_at_these_parameters_with_male_ages_only"]
            assert (residuals[:, 0] ** 2).sum() / 1050 == pytest.approx(wanted["sigma2"], rel=1e-5)
            del terms["ages"]
        assert terms == pytest.approx({term: wanted[term] for term in terms}, abs=0.003)
        past = history(
            problem.model, problem.catches, problem.model.point(fit["parameters"])[:, None]
        )
        depletion = past.mothers[2014 - 1864, :, 0] / past.mothers[0, :, 0]
        assert depletion == pytest.approx(list(fit["depletion_2014"].values()), rel=1e-5)
        for year, areas in fit["abundance_1plus"].items():
            assert past.abundance[int(year) - 1864, :, 0] == pytest.approx(
                list(areas.values()), rel=1e-5
            )


@pytest.mark.parametrize("name", ["NF-B1-1", "NF-B3-4", "NF-B4-1", "NF-B7-4"])
def test_the_reference_in_detail(name, assumptions, data, reference):
    fit, hypothesis = reference[name]["both_sexes"], assumptions[name].hypothesis
    oracle, problem = fit["oracle"], Problem(assumptions[name], with_females(data), every_cell=True)
    terms_at(problem, fit["parameters"])
    record, tagging, years = problem.record, problem.tagging, np.array(oracle["years"]) - 1864
    for ours, theirs in [
        (record.mothers, "mature_females"),
        (record.abundance.sum(axis=2), "abundance_1plus"),
    ]:
        np.testing.assert_allclose(ours[years, :, 0].T, list(oracle[theirs].values()), rtol=1e-5)
    reported = tagging.reporting(np.array([fit["parameters"]["psi"]]))[:, 0]
    labels = [
        f"{hypothesis.areas[a]} {1864 + y}" for y, a in zip(tagging.year, tagging.area, strict=True)
    ]
    recaptures = problem.marks.recaptures[..., 0] * reported
    totals = {
        label: recaptures[rows[rows >= 0]].sum()
        for label, rows in zip(labels, tagging.rows, strict=False)
    }
    wanted = dict.fromkeys(totals, 0) | oracle["predicted_recaptures_all_years_and_areas"]
    assert totals == pytest.approx(wanted, rel=1e-4)
    for release, year, area, _, predicted in oracle["recapture_cells"]:
        cell = recaptures[
            tagging.rows[labels.index(release), year - 1864], hypothesis.areas.index(area)
        ]
        assert cell == pytest.approx(predicted, rel=1e-4, abs=1e-9)
    for year, shares in oracle["predicted_male_proportions_ages_1_to_25"].items():
        sample = data.ages.index.get_loc((int(year), "WI", "male"))
        assert problem.age_shares()[sample, :, 0] == pytest.approx(shares, abs=1e-5)


KINDS = "B2-1 B5-4 B6-1 B7-1 B8-4 H3-1 A3-4 C3-1 T1-1 U1-4 W1-1 G1-4 F3-1 S4-1 R3-1 R3b-4 R4b-1"


@pytest.mark.parametrize("name", KINDS.split())
def test_each_kind_of_trial_against_the_plain_version(name, assumptions, data):
    assumed, tables = replace(assumptions[f"NF-{name}"], age_weight=0.5), with_females(data)
    problem = Problem(assumed, tables)
    model, likelihood = problem.model, Likelihood(problem, problem.observed)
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
    problem = Problem(assumed, data)
    value = Likelihood(problem, problem.observed)(problem.model.point(values)).value
    assert value == pytest.approx(plain.objective(assumed, data, values), abs=1e-6)


@pytest.mark.parametrize("hypothesis", range(1, 9))
def test_with_no_catch_every_stock_stays_at_capacity(hypothesis, assumptions, data):
    problem = Problem(assumptions[f"NF-B{hypothesis}-4"], data)
    past = history(problem.model, 0 * problem.catches, problem.model.start[:, None])
    assert past.mothers[-1] == pytest.approx(past.mothers[0], rel=1e-10)
    assert past.abundance[-1].sum() == pytest.approx(past.herd.numbers[:, :, 1:, 0].sum())
