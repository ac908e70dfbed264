import numpy as np
import pandas as pd
import pytest

import whaletrials
from whaletrials import InputError, RunError, run_trials, tune
from whaletrials.results import comparison
from whaletrials.studies import cla_review
from whaletrials.surveys.sightings import Sightings
from whaletrials.trials import statistics
from whaletrials.trials.catalogue import resolve
from whaletrials.trials.monitoring import Monitoring


def share(observed, *, rate=0.01):
    return rate * observed.estimates[-1]


@pytest.mark.parametrize("variant", ["C", "NH"])
def test_the_hundred_year_tunings_meet_their_target(variant):
    result = run_trials("T1-D1", variant, replicates=2000, seed=7)
    assert result.value("final_depletion_p50") == pytest.approx(0.723, abs=0.012)


def test_the_printed_table_is_matched_for_the_adopted_tuning():
    result = cla_review.run(cla_review.TABLE_TRIALS, resolve("C"), [100], 400, seed=7)
    rows = cla_review.compare(result.statistics, 400).dropna(subset="published")
    rows = rows[~rows["statistic"].str.contains("continuing")]
    assert len(rows) == 16
    assert ((rows["value"] - rows["published"]).abs() <= rows["allowance"]).all()


def test_the_committees_test_passes_c_and_fails_the_others():
    rows = cla_review.amendment_test(resolve("C,CL,N"), 200, seed=7)
    verdicts = rows[rows["statistic"] == "amendment_passes"]
    assert dict(zip(verdicts["variant"], verdicts["value"], strict=True)) == {
        "C": 1,
        "CL": 0,
        "N": 0,
    }


def test_a_rule_sees_the_past_and_nothing_else():
    seen = []
    run_trials(
        "T1-D1",
        lambda o: seen.append(o) or 2.0,
        replicates=2,
        years=12,
        survey_interval=4,
        survey_lag=3,
        decision_interval=6,
    )
    last = seen[-1]
    assert [each.year for each in seen] == [0, 0, 6, 6]
    assert set(vars(last)) == {
        "year",
        "catch_years",
        "catches",
        "survey_years",
        "estimates",
        "cvs",
        "zero_multipliers",
    }
    assert last.survey_years.tolist() == [-3, 1]
    assert last.catches.tolist() == [1] * 30 + [2] * 6
    with pytest.raises(ValueError, match="read-only"):
        last.catches[0] = 0


def test_futures_are_shared_by_rules_trials_and_lengths_of_run():
    def by_hand(observed):
        return (
            0.01
            * observed.estimates[-1]
            * np.exp(-0.842 * np.sqrt(np.log1p(observed.cvs[-1] ** 2)))
        )

    alone = (
        run_trials("T1-S1", "pbr", replicates=20, seed=3).data["final_depletion"].to_numpy().ravel()
    )
    among = run_trials("T1-D1,T1-S1", ["C", by_hand], replicates=230, seed=3).data[
        "final_depletion"
    ]
    np.testing.assert_allclose(among.sel(trial="T1-S1", variant="by_hand")[:20], alone, rtol=1e-12)


@pytest.mark.parametrize("answer", [np.nan, -1, None, "3", np.inf])
def test_a_bad_limit_names_the_trial_replicate_and_year(answer):
    with pytest.raises(RunError, match="trial T1-R1, replicate 1, year 15"):
        run_trials("T1-R1", lambda observed: answer if observed.year == 15 else 0, replicates=3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"trials": "T1-D9"}, "Did you mean 'T1-D"),
        ({"rule": "pbrr"}, "Did you mean 'pbr'"),
        ({"rule": "pbr(recovery=1)"}, "Did you mean 'recovery_factor'"),
        ({"rule": lambda observed, *, rate: rate}, "default for each setting"),
        ({"replicates": 10**9}, "replicates must be"),
        ({"replicates": 10**5, "years": 1000, "rule": "C,N"}, "would store"),
        ({"survey_intervl": 3}, "Did you mean 'survey_interval'"),
        ({"trials": "T1-D7", "density_dependence": "mortality"}, "feasible range"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        run_trials(**{"trials": "T1-D1"} | arguments)


def test_tuning_meets_its_target_and_knows_its_error():
    found = [
        tune(share, "rate", target=0.7, bounds=(0.001, 0.02), replicates=100, seed=s)
        for s in range(6)
    ]
    assert all(each.converged for each in found)
    again = run_trials("T1-D1", found[0].rule, replicates=100, seed=0)
    assert again.value("final_depletion_p50") == pytest.approx(0.7, abs=0.001)
    spread = np.std([each.value for each in found], ddof=1) / np.mean(
        [each.mc_error for each in found]
    )
    assert 0.3 < spread < 2.5
    assert found[0].plot().axes and again.plot().axes and "±" in again._repr_html_()


def test_tuning_says_when_it_cannot():
    with pytest.raises(InputError, match=r"ranges from 0\.9\d* to 0\.9"):
        tune(share, "rate", target=0.5, bounds=(0.0001, 0.001), replicates=10)
    jumpy = tune(lambda observed, *, x=0.0: 20.0 * (x > 0.5), "x", bounds=(0, 1), replicates=4)
    assert not jumpy.converged


def test_surveys_have_the_stated_mean_and_spread():
    errors, count = Monitoring().errors(1000.0), 20_000
    estimate, cv, _ = errors.observe(
        np.full(count, 600.0), errors.noise(1, "s", range(count), [0]), 0
    )
    assert estimate.mean() == pytest.approx(600 * np.sqrt(1.12), rel=0.01)
    assert estimate.std() / estimate.mean() == pytest.approx(
        np.sqrt(1.12 * (1 + 0.025 / 0.6) - 1), rel=0.03
    )
    assert np.sqrt(np.mean(cv**2)) == pytest.approx(0.2, abs=0.003)
    assert Sightings.like_past(1.0, 0.5, np.array([0.2])).lognormal_variance == pytest.approx(
        0.12 * 0.04 / 0.17
    )


def test_the_interim_stand_in_gives_the_advice_that_it_was_inferred_from():
    seen = whaletrials.Observed(2013, *map(np.array, ([], [], [2007], [17307.0], [0.42], [np.nan])))
    assert whaletrials.interim_stand_in(seen) == pytest.approx(178.4, abs=0.1)
    assert whaletrials.interim_stand_in(seen, need=12) == 12


def test_percentiles_follow_the_iwc_and_their_error_is_the_bootstraps():
    assert statistics.percentiles(np.arange(1.0, 101)).tolist() == [5, 50.5, 96]
    assert np.isnan(statistics.percentiles(np.array([1, 2, np.nan]))).all()
    random = np.random.default_rng(1)
    values = random.lognormal(size=400)
    resampled = statistics.percentiles(random.choice(values, (4000, 400)), (5,))
    assert statistics.percentile_error(values, 5) == pytest.approx(resampled.std(), rel=0.06)


def test_published_values_find_their_rows_whatever_the_type_of_a_key():
    ours = pd.DataFrame({"variant": ["1", "1 mine", None], "statistic": "x", "value": 0.0})
    theirs = pd.DataFrame({"variant": [1], "statistic": "x", "published": 2.0})
    assert comparison.published_for(ours, theirs)["published"].fillna(0).tolist() == [2, 0, 0]


def test_a_survey_has_the_same_error_whichever_other_years_are_surveyed():
    def seen(interval):
        found = []

        def no_catch(observed):
            found.append(dict(zip(observed.survey_years, observed.estimates, strict=True)))
            return 0

        run_trials("T1-D1", no_catch, replicates=2, years=40, survey_interval=interval)
        return found[-1]

    often, seldom = seen(5), seen(10)
    assert len(seldom) == 4 and seldom.items() <= often.items()


def test_the_rule_sees_the_historical_catch_as_it_was_reported():
    def half_of_the_record(observed):
        return observed.catches[:30].mean() / 2

    def total_catch(**settings):
        result = run_trials("T1-D1", half_of_the_record, replicates=2, years=5, **settings)
        return result.value("total_catch_p50")

    assert total_catch(reported_catch=0.4) == pytest.approx(0.4 * total_catch())


def test_four_times_the_effort_gives_a_quarter_of_the_variance():
    for effort in (1, 4):
        errors = Sightings.like_past(
            pristine=1e4, past_size=5e3, past_cvs=[0.1, 0.3], effort=effort
        )
        true_variance = errors.lognormal_variance + errors.poisson_variance * 1e4 / 5e3
        assert true_variance == pytest.approx((0.1**2 + 0.3**2) / 2 / effort)
