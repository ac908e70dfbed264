"""The check of fit, on residuals whose size and pattern are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from whaletrials import Result
from whaletrials.fitting import departures
from whaletrials.fitting.diagnostics import check_fit, with_fit_check
from whaletrials.fitting.undetermined import at_bounds, prior_notes


def series(residuals, sd=0.1, grown=False, name="counts", **columns):
    extra = np.sqrt(max(np.mean(np.square(residuals)) - sd**2, 0)) if grown else 0.0
    years = 1990 + np.arange(len(residuals))
    table = {"series": name, "year": years, "residual": residuals, "sd": sd, "extra_sd": extra}
    return pd.DataFrame(table | columns)


def wobble(count):
    return 0.05 * np.cos(2.0 * np.arange(count))


def checked(*every_series):
    return with_fit_check(Result(pd.DataFrame()), pd.concat(every_series).assign(trial="A"))


def share_that_fail(residuals, sd):
    """Of the fits in residuals[fit, area, survey], each area about a level that is fitted to it."""
    residuals = residuals - residuals.mean(axis=-1, keepdims=True)
    tables = [
        series(residuals[fit, area], sd=sd, name=f"area {area}", trial=fit)
        for fit, area in np.ndindex(residuals.shape[:2])
    ]
    _, verdicts = check_fit(pd.concat(tables))
    return verdicts.groupby("trial")["fails"].any().mean()


@pytest.mark.parametrize(("areas", "surveys"), [(1, 3), (1, 10), (1, 30), (3, 5)])
@pytest.mark.parametrize("unstated", [0, 0.3])
def test_noise_fails_at_most_one_time_in_ten(areas, surveys, unstated):
    noise = np.random.default_rng(1).normal(0, np.hypot(0.15, unstated), (150, areas, surveys))
    assert share_that_fail(noise, sd=0.15) <= 0.1


@pytest.mark.parametrize("areas", [1, 3])
def test_a_last_survey_that_falls_to_a_quarter_fails_nine_times_in_ten(areas):
    noise = np.random.default_rng(1).normal(0, 0.2, (60, areas, 8))
    noise[:, 0, -1] += np.log(0.25)
    assert share_that_fail(noise, sd=0.2) >= 0.9


def test_a_fall_is_seen_even_if_the_fit_has_tilted_towards_it():
    years = np.arange(8)
    logs = np.append(wobble(7) * 3, np.log(0.25))
    about_line = logs - np.polyval(np.polyfit(years, logs, 1), years)
    assert checked(series(about_line, sd=0.2)).value("misfit") == 1


def test_a_drift_is_tested_as_in_a_plain_regression():
    residuals = np.linspace(-0.2, 0.2, 12) + 4 * wobble(12)
    years = np.arange(12.0)
    data = departures.Residuals(years, residuals, sd=np.full(12, 0.01), extra_sd=np.zeros(12))
    (drift,) = (pattern for pattern in departures.PATTERNS if pattern.name == "drift")
    found = departures.pattern_in({"counts": data}, drift).alone["counts"]
    line = stats.linregress(years, residuals)
    assert (found.size, found.chance) == pytest.approx((11 * line.slope, line.pvalue), rel=1e-4)


@pytest.mark.parametrize(
    ("pattern", "finding"),
    [
        (np.log(2) * np.linspace(-0.5, 0.5, 21), "rise against the fit, by 100% in all"),
        (np.r_[np.zeros(18), -0.7, -0.7], "latest data lie 50% below"),
        (np.full(6, 0.53), "data lie 70% above the fit"),
    ],
)
def test_patterns_are_seen_through_an_extra_variance_that_has_grown_to_hide_them(pattern, finding):
    noise = np.resize([0.02, -0.02], len(pattern))
    result = checked(series(pattern + noise, grown=True))
    assert result.frame("residuals")["standardised"].pow(2).mean() == pytest.approx(1)
    assert result.value("misfit", trial="A") == 1
    assert finding in result.warnings[0] and "counts in A" in result.warnings[0]


@pytest.mark.parametrize(("fall", "misfit"), [(0.17, 0), (0.23, 1)])
def test_only_a_departure_of_over_a_fifth_fails_however_sure_it_is(fall, misfit):
    result = checked(series(np.r_[np.zeros(9), np.log(1 - fall)], sd=0.01))
    assert result.value("misfit") == misfit
    assert result.value("fit_caveats") == 1 - misfit


def test_falls_that_are_each_too_small_to_tell_fail_together():
    one = np.r_[wobble(5), -0.45]
    assert checked(series(one, sd=0.2)).value("misfit") == 0
    result = checked(*(series(one, sd=0.2, name=f"area {area}") for area in range(5)))
    assert result.value("misfit") == 1 and "as other series do" in result.warnings[0]


def test_two_surveys_fail_only_if_no_likely_extra_cv_could_explain_them():
    assert checked(series([0.3, -0.3])).value("misfit") == 0
    assert checked(series([0.9, -0.9])).value("misfit") == 1


def test_scatter_is_a_caveat_that_gives_the_extra_cv():
    # The residuals are ±0.5 at a stated 0.3, and 0.3² + 0.4² = 0.5².
    result = checked(series(np.resize([0.5, -0.5], 20), sd=0.3))
    assert (result.value("misfit"), result.value("fit_caveats")) == (0, 1)
    assert "need an extra CV of 0.40" in result.warnings[0]
    assert result.frame("fit_check")["extra_sd_needed"].item() == pytest.approx(0.4)


def test_a_drift_that_leaves_each_point_within_its_error_is_still_allowed_for():
    result = checked(series(np.linspace(-0.2, 0.2, 40), sd=0.15))
    assert result.value("misfit") == 1
    assert result.frame("fit_check")["extra_sd_needed"].item() == 0.2


def test_a_long_run_in_the_middle_is_a_caveat():
    hump = np.r_[np.full(10, -0.2), np.full(14, 0.3), np.full(10, -0.2)]
    result = checked(series(hump + wobble(34), grown=True))
    assert result.value("misfit") == 0 and "run 35% above" in result.warnings[0]


def test_other_data_never_fail_and_their_caveat_has_its_size():
    ages = np.r_[wobble(10), np.full(4, 8.0)]
    result = checked(series(ages, sd=0.5, kind="age"))
    assert (result.value("misfit"), result.value("fit_caveats")) == (0, 1)
    assert "lie 8 years above" in result.warnings[0]


def test_a_residual_that_is_not_a_number_fails():
    assert checked(series([0.0, np.nan, 0.1], kind="age")).value("misfit") == 1


def test_bounds_and_priors_get_notes():
    assert at_bounds(np.array([0.0, 0.5]), np.zeros(2), np.ones(2)).tolist() == [True, False]
    even = np.linspace(0, 1, 500)
    notes = prior_notes({"flat": even, "piled": even**5, "known": 0.4 + even / 10})
    assert [note.rpartition(": ")[2] for note in notes] == ["flat.", "piled."]
