from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from tests.gray import pcfg_reference, pcfg_scalar

from whaletrials import InputError, Result, data_path
from whaletrials.running.streams import stream
from whaletrials.studies.gray import pcfg
from whaletrials.studies.gray.pcfg import review
from whaletrials.studies.gray.pcfg.dynamics import derive, feasible
from whaletrials.studies.gray.pcfg.events import event_times
from whaletrials.studies.gray.pcfg.future import Future
from whaletrials.studies.gray.pcfg.trials import problem_of
from whaletrials.trials.need import need_statistics

INPUTS, SETTINGS = pcfg.read_inputs(), pcfg.Settings()


def run(trials, variants, rule=(), replicates=100, inputs=INPUTS, **settings):
    cases = {trial.trial: (trial, pcfg.Settings(**settings)) for trial in pcfg.read_trials(trials)}
    return pcfg.run_cases(
        cases, pcfg.hunt_plans(pcfg.read_variants(variants), rule), inputs, replicates, 5
    )


@pytest.mark.parametrize("case", pcfg_reference.CASES, ids=lambda case: case["trial"])
def test_the_iwc_programs_trajectories_are_matched(case):
    (trial,) = pcfg.read_trials(case["trial"])
    random = trial.events in ("episodic", "pulse")
    times = (
        np.array([case["event_t"]["north"], case["event_t"]["pcfg"]]) if random else np.ones((2, 3))
    )
    future = Future(pcfg_reference.drawn(case), INPUTS, trial, times[..., None])
    incidental, untouched = future.begin(trial.pcfg_share), future.begin(None)
    for projection in (incidental, untouched):
        projection.advance(0, 100, 0.0)
    sizes = np.hstack([future.history.sizes[..., 0], incidental.sizes[..., 0].T])
    np.testing.assert_allclose(sizes, [case["north"], case["pcfg"]], rtol=1e-4)
    np.testing.assert_allclose(
        untouched.sizes[100, :, 0], case["size_2111_with_no_catch_at_all"], rtol=1e-4
    )
    mothers = case["pcfg_mature_females_1930_2011_2111"][1:]
    np.testing.assert_allclose(incidental.mature_females[[0, 100], 1, 0], mothers, rtol=1e-4)


@pytest.mark.parametrize("name", ["GP01D", "GB05B"])
def test_the_kernels_are_the_scalar_model_across_the_prior(name):
    problem = problem_of(pcfg.read_trials(name)[0], INPUTS, SETTINGS)
    drawn = problem.parameters(stream(1, "test").random((len(problem.free), 400)))
    biology = derive(drawn)
    lanes = np.flatnonzero(feasible(biology))
    scalar = np.array([pcfg_scalar.log_likelihood(problem, drawn, biology, lane) for lane in lanes])
    assert np.isfinite(scalar).sum() > 50 and np.isinf(scalar).any()
    np.testing.assert_allclose(problem.log_likelihood(drawn)[lanes], scalar, rtol=1e-4, atol=0.01)


def test_the_published_table_is_matched_from_our_own_conditioning():
    names = "GB01A,GP01B,GP08B,GP12B"
    rows = pcfg.compare(run(names, "1,2"), pcfg.read_trials(names)).statistics.dropna(
        subset="published"
    )
    assert len(rows) == 39
    assert ((rows["value"] - rows["published"]).abs() <= rows["allowance"]).all()


def test_the_north_stock_needs_the_strike_limit_algorithm_when_need_is_high():
    # The IWC's program gives 0.797 with the algorithm, and 0.765 if need is always taken.
    low = [
        run("GB06A", 1, north_takes_need=flag).value("final_depletion_p5", stock="north")
        for flag in (False, True)
    ]
    assert low == pytest.approx([0.797, 0.765], abs=0.015)


def headline(result, variant):
    return result.select(
        ["final_depletion_p50", "landings_p50", "need_satisfaction_p5"], variant=variant
    )["value"].tolist()


def test_all_strikes_in_may_is_variant_2_and_a_users_rule_meets_the_same_futures():
    usual = run("GB01A", "1,2,7", {"two": lambda observed: 2.5}, replicates=20)
    assert (
        headline(run("GB01A", 1, replicates=20, may_share=1.0), 1)
        == headline(usual, 2)
        != headline(usual, 1)
    )
    assert headline(usual, "1 two") == headline(usual, 7)


def test_the_bycatch_limit_goes_by_a_four_year_old_survey():
    latest = {}
    run(
        "GB51A",
        1,
        lambda observed: latest.update({observed.year: observed.survey_years[-1]}) or 1,
        replicates=2,
    )
    assert [latest[year] for year in (2011, 2014, 2015, 2016, 2017, 2022, 2023)] == [
        2007,
        2010,
        2010,
        2012,
        2013,
        2013,
        2019,
    ]


def test_trials_can_start_in_2025_on_longer_series():
    catches = pd.concat(
        [
            pd.read_csv(data_path("gray/catches.csv")),
            pd.DataFrame(
                {"year": range(2011, 2025), "area": "north", "sex": "unknown", "catch": 125}
            ),
        ]
    )
    synthetic = pd.DataFrame(
        {
            "year": 2020,
            "area": ["shore", "pcfg_41_52n", "pcfg_or_svi"],
            "estimate": [20_000, 300, 220],
            "cv": 0.05,
        }
    )
    inputs = pcfg.read_inputs(
        catches, pd.concat([pd.read_csv(data_path("gray/abundance.csv")), synthetic])
    )
    longer, usual = (run("GB01A", 1, replicates=20, inputs=each).data for each in (inputs, INPUTS))
    assert longer["year"].values[[0, -1]].tolist() == [2025, 2125]
    assert (
        longer["size"].sel(stock="PCFG", percentile=50)[0, 0, 0]
        > 1.05 * usual["size"].sel(stock="PCFG", percentile=50)[0, 0, 0]
    )
    assert not pcfg.as_published(inputs, SETTINGS)


def test_the_table_has_the_papers_trials():
    counts = {
        name: len(pcfg.read_trials(name)) for name in ("evaluation", "robustness", "dropped", "all")
    }
    assert counts == {"evaluation": 72, "robustness": 44, "dropped": 3, "all": 116}
    with pytest.raises(InputError, match="Did you mean 'GB01A'"):
        pcfg.read_trials("GB1A")
    linked = problem_of(pcfg.read_trials("GP59B")[0], INPUTS, SETTINGS).parameters(
        np.full((9, 1), 0.25)
    )
    assert (linked["size_1968_north"], linked["size_1968_pcfg"]) == (10_000, 52.5)


def test_events_are_three_distinct_years_shared_only_in_trial_9():
    (trial,) = pcfg.read_trials("GB07A")
    times = event_times(trial, 1, range(300))
    assert times.min() == 1 and times[:, 0].max() == 75 and times[:, 1:].max() == 50
    assert np.diff(np.sort(times, axis=1), axis=1).all() and (times[0] != times[1]).any()
    shared = event_times(replace(trial, events="pulse"), 1, range(300))
    assert (shared[0] == shared[1]).all()


def test_need_statistics_by_hand():
    found = need_statistics(
        np.array([[10.0], [5], [8], [30]]), np.array([10.0, 10, 10, 20]), before=12
    )
    expected = [43 / 50, -0.5, 0.5, 3.3 / 4, 22 / 35, (1.5 / 10 + 4 / 10 + 4.5 / 12.5) / 3, 7 / 35]
    assert [float(value[0]) for value in found.values()] == pytest.approx(expected)


def test_a_survey_that_sees_half_the_whales_doubles_the_prior_on_their_size_in_1968():
    low_shore, low_pcfg = (
        problem_of(trial, INPUTS, SETTINGS).priors for trial in pcfg.read_trials("GB01D,GP58B")
    )
    assert low_shore["size_1968_north"] == (16_000, 32_000)
    assert low_shore["size_1968_pcfg"] == (20, 150)
    assert low_pcfg["size_1968_north"] == (8_000, 16_000)
    assert low_pcfg["size_1968_pcfg"] == (40, 300)


@pytest.mark.parametrize(("reach", "pcfg_survival"), [("north", 1.0), ("both", 0.8)])
def test_a_die_off_recurs_with_its_own_years_and_survival(reach, pcfg_survival):
    (trial,) = pcfg.read_trials("GB01A")
    recurring = replace(trial, die_off_interval=20, die_offs_reach=reach)
    case = next(case for case in pcfg_reference.CASES if case["trial"] == "GB01A")
    drawn = pcfg_reference.drawn(case) | {"survival_1999_2000": np.array([0.8])}

    def sizes(trial):
        projection = Future(drawn, INPUTS, trial, np.ones((2, 3, 1))).begin(None)
        projection.advance(0, 100, 0.0)
        return projection.sizes[..., 0]

    ratio = sizes(recurring) / sizes(trial)
    np.testing.assert_array_equal(ratio[: 2019 - 2011], 1)
    np.testing.assert_allclose(ratio[2019 - 2011], [0.8, pcfg_survival])
    sudden_falls = 2012 + np.flatnonzero(ratio[1:, 0] < 0.9 * ratio[:-1, 0])
    assert sudden_falls.tolist() == [2019, 2020, 2039, 2040, 2059, 2060, 2079, 2080, 2099, 2100]


def test_a_variant_is_judged_and_screened_by_the_better_of_its_two_depletions():
    names = ["final_depletion_p5", "rescaled_depletion_p5", "late_trend_p5"]
    values = {
        "GB01A": [0.4, 0.9, 1.0],
        "GB01B": [0.7, 0.5, 0.9],
        "GB01C": [0.3, 0.5, 1.0],
        "GB01D": [0.3, 0.61, 1.0],
    }
    rows = [
        {"trial": trial, "statistic": name, "value": value}
        for trial in values
        for name, value in zip(names, values[trial], strict=True)
    ]
    statistics = pd.DataFrame(rows).assign(variant=1, stock="PCFG", mc_error=0.01)
    result = Result(statistics, xr.Dataset())
    trials = pcfg.read_trials(list(values))
    findings = review.criterion(result, trials)["finding"]
    assert findings.tolist() == ["meets", "meets", "misses", "too close to call"]
    screened = review.screening(result, trials)
    assert screened["(1) Depleted"].tolist() == [False, False, True, False]
    assert screened["Picked"].tolist() == [False, True, True, False]
