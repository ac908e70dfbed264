import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from whaletrials import InputError, Observed, Tuning, catch_limit, cla
from whaletrials.errors import RunError
from whaletrials.rules import adjustments

CASES = {
    c["name"]: c
    for c in json.loads(Path(__file__).with_name("cla_cases.json").read_text())["cases"]
}


def tables(name):
    case = CASES[name]
    return (
        pd.DataFrame(case["catches"], columns=["year", "catch"]),
        pd.DataFrame(case["surveys"]),
        case["year"],
    )


@pytest.mark.parametrize("name", CASES)
def test_the_iwcs_limits_are_matched(name):
    case = CASES[name]
    tuning = {key: case[key] for key in ("probability", "slope")}
    result = catch_limit(*tables(name), covariance=case.get("covariance"), **tuning)
    assert result.converged
    assert result.nominal == pytest.approx(case["limit"], rel=0.002, abs=0)
    if "covariance" not in case:
        assert cla(result.observed, step=0.2, **tuning) == pytest.approx(
            case["limit"], rel=0.005, abs=0
        )


def brute_force(seen, tuning):
    """The definition: a plain grid in productivity, depletion and bias, with K by bisection."""

    def grid(low, high, count):
        return low + (high - low) * (np.arange(count) + 0.5) / count

    mu, depletion = np.meshgrid(
        grid(tuning.min_productivity, tuning.max_productivity, 120),
        grid(tuning.min_depletion, tuning.max_depletion, 500),
    )
    log_k = np.full(mu.shape, 12.0)
    for halving in range(32):
        sizes = [k := np.exp(log_k)]
        for catch in seen.catches:
            sizes.append(
                np.maximum(sizes[-1] * (1 + 1.4184 * mu * (1 - (sizes[-1] / k) ** 2)) - catch, 0)
            )
        log_k += np.where(sizes[-1] > depletion * k, -4, 4) / 2**halving
    log_l = 0.0
    bias = grid(tuning.min_bias, tuning.max_bias, 100)[:, None, None]
    for year, estimate, cv, z in zip(
        seen.survey_years, seen.estimates, seen.cvs, seen.zero_multipliers, strict=True
    ):
        expected = bias * sizes[max(year - seen.catch_years[0], 0)]
        log_l -= np.log(estimate / expected) ** 2 / (2 * cv**2) if estimate else expected / z
    weight = np.exp(log_l / tuning.scale_factor**2).sum(axis=0).ravel()
    catch = (
        tuning.slope * mu * np.maximum(depletion - tuning.protection_level, 0) * sizes[-1]
    ).ravel()
    order = np.argsort(catch)
    return np.interp(tuning.probability, np.cumsum(weight[order]) / weight.sum(), catch[order])


@pytest.mark.parametrize(
    "tuning",
    [
        Tuning(min_productivity=0.01, max_productivity=0.03, min_depletion=0.3, max_depletion=0.9),
        Tuning(min_bias=0.7, max_bias=1.2, scale_factor=2, protection_level=0.4, probability=0.3),
    ],
)
def test_every_other_setting_does_what_the_definition_says(tuning):
    result = catch_limit(*tables("survey_before_first_catch_a_CL"), tuning=tuning)
    assert result.nominal == pytest.approx(brute_force(result.observed, tuning), rel=0.005)


@settings(max_examples=8)
@given(
    st.sampled_from(["fin_WI_C", "zero_estimate_a_C", "recovering_a_C"]),
    st.floats(0.01, 1000),
    st.randoms(),
)
def test_scale_carries_through_and_row_order_does_not_matter(name, scale, random):
    catches, surveys, year = tables(name)
    usual = catch_limit(catches, surveys, year).nominal
    catches["catch"] *= scale
    for column in {"estimate", "zero_multiplier"} & set(surveys):
        surveys[column] = surveys[column] * scale
    shuffled = [
        each.sample(frac=1, random_state=random.randrange(99)) for each in (catches, surveys)
    ]
    assert catch_limit(*shuffled, year).nominal == pytest.approx(scale * usual, rel=1e-6)


def test_the_limit_rises_with_the_probability_and_is_the_posteriors_quantile():
    results = [catch_limit(*tables("fin_WI_C"), probability=p) for p in (0.1, 0.4, 0.5, 0.9)]
    assert results[0].nominal == 0 < results[1].nominal < results[2].nominal < results[3].nominal
    nodes = results[2].posterior
    assert nodes.loc[nodes["catch"] <= results[2].nominal, "weight"].sum() == pytest.approx(
        0.5, abs=0.005
    )


def test_covariance_follows_the_rows_as_given_or_its_own_labels():
    catches, surveys, year = tables("serial_error_a_CL")
    matrix, order = np.array(CASES["serial_error_a_CL"]["covariance"]), [3, 0, 5, 1, 4, 2]
    labelled = pd.DataFrame(matrix, surveys["year"], surveys["year"])
    usual = catch_limit(catches, surveys, year, covariance=matrix).nominal
    for covariance in (
        matrix[np.ix_(order, order)],
        labelled,
        labelled.rename(index=str, columns=str),
    ):
        assert catch_limit(
            catches, surveys.iloc[order], year, covariance=covariance
        ).nominal == pytest.approx(usual)
    for bad in (matrix[:3, :3], -matrix, labelled.rename(index=lambda year: year + 1)):
        with pytest.raises(InputError, match="covariance"):
            catch_limit(catches, surveys, year, covariance=bad)


def test_phase_out_and_data_from_the_year_itself():
    catches, surveys, _ = tables("fin_WI_C")
    results = [catch_limit(catches, surveys, year) for year in (2015, 2016, 2019, 2020)]
    assert [each.limit / each.nominal for each in results] == pytest.approx([1, 0.8, 0.2, 0])
    early = catch_limit(catches[catches["year"] < 2007], surveys[surveys["year"] < 2007], 2007)
    assert catch_limit(catches, surveys, 2007).nominal == early.nominal
    with pytest.raises(InputError, match="no survey before 1980"):
        catch_limit(catches, surveys, 1980)


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_wild_data_end_in_a_limit_or_say_that_they_do_not(seed):
    random = np.random.default_rng(seed)
    years, count = int(random.choice([1, 5, 80, 400, 999])), int(random.integers(1, 8))
    catches = (
        10 ** random.uniform(-6, 8)
        * random.random(years)
        * (random.random(years) < random.random())
    )
    estimates = 10 ** random.uniform(-2, 9, count) * (random.random(count) > 0.2)
    survey_years = np.sort(random.integers(-years - 5, 0, count))
    seen = Observed(
        0,
        np.arange(-years, 0),
        catches,
        survey_years,
        estimates,
        10 ** random.uniform(-3, 1, count),
        estimates + 50,
    )
    try:
        assert 0 <= cla(seen) < np.inf
    except RunError as error:
        assert "cannot compute a limit" in str(error)


def test_a_limit_that_floats_cannot_resolve_says_so():
    catches = pd.DataFrame({"year": range(1010, 1020), "catch": 1000})
    surveys = pd.DataFrame({"year": [1990, 2000], "estimate": [3000, 5000], "cv": 0.05})
    with pytest.warns(RuntimeWarning, match="did not converge"):
        result = catch_limit(catches, surveys, 2005, tuning=Tuning(refinements=2))
    assert not result.converged
    assert "NOT CONVERGED" in str(result)


def area(years, estimates, cvs):
    return Observed(
        2015,
        np.arange(0),
        np.zeros(0),
        np.array(years),
        np.array(estimates),
        np.array(cvs),
        np.ones(len(cvs)),
    )


def test_cascading_shares_by_weighted_geometric_means():
    weights = np.array([0.9**10 / 0.04, 0.9**5 / 0.16])
    first = np.exp(weights @ np.log([1000, 4000]) / weights.sum())
    areas = [
        area([2005, 2010], [1000, 4000], [0.2, 0.4]),
        area([2000, 2014], [500, 0], [0.3, np.nan]),
        area([], [], []),
    ]
    assert adjustments.cascade(100.0, areas) == pytest.approx(
        [100 * first / (first + 500), 50000 / (first + 500), 0]
    )


def test_the_sex_ratio_rule_and_capping():
    assert adjustments.sex_ratio_factor(np.array([80, 40, 0]), np.array([20, 60, 0])).tolist() == [
        0.625,
        1,
        1,
    ]
    assert adjustments.cap(np.array([[30.0, 3], [10, 1]]), np.array([20, 20])).tolist() == [
        [15, 3],
        [5, 1],
    ]


def test_strongly_correlated_surveys():
    catches = pd.DataFrame({"year": range(1960, 2020), "catch": 100})
    surveys = pd.DataFrame({"year": range(2001, 2020, 2), "estimate": range(15000, 17000, 200)})
    result = catch_limit(catches, surveys, 2020, covariance=0.01 * (0.8 + 0.2 * np.eye(10)))
    assert result.converged and result.nominal == pytest.approx(181.13, abs=0.05)
