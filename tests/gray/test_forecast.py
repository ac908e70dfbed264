"""The forecast of the PCFG, against a Kalman filter written out and against closed forms."""

import numpy as np
import pandas as pd
import pytest

import whaletrials as wt
from whaletrials.rules.forecast import RunningForecast, log_moments, model_weights

YEARS = np.arange(2002, 2021)
SIZES = 200 * np.exp(np.random.default_rng(3).normal(0.01, 0.06, len(YEARS)).cumsum())
SURVEYS = pd.DataFrame({"year": YEARS, "estimate": SIZES, "cv": 0.06})


def run(surveys=SURVEYS, **options):
    return wt.forecast.run(wt.forecast.read_inputs(surveys, **options))


def filtered(drives):
    """The mean log size two years on, for the state (x, μ, β), over a fine grid in ln σ."""
    logs, variances = log_moments(SIZES, 0.06 + 0 * SIZES)
    weights, means = [], []
    for log_sd in np.linspace(np.log(0.002), np.log(0.5), 300):
        state, spread, weight = np.array([logs[0], 0, 0]), np.diag([variances[0], 1, 1]), 0
        for t, drive in enumerate(drives, 1):
            step = np.array([[1, 1, drive], [0, 1, 0], [0, 0, 1]])
            state, spread = (
                step @ state,
                step @ spread @ step.T + np.diag([np.exp(2 * log_sd), 0, 0]),
            )
            if t < len(logs):
                miss, total = logs[t] - state[0], spread[0, 0] + variances[t]
                weight -= (np.log(total) + miss**2 / total) / 2
                state, spread = (
                    state + spread[0] * miss / total,
                    spread - np.outer(spread[0], spread[0]) / total,
                )
        weights.append(weight - log_sd**2 / 2)
        means.append(state[0])
    return np.exp(np.average(means, weights=np.exp(weights - np.max(weights))))


def test_the_base_and_calf_models_are_the_kalman_filters():
    calves = pd.Series(np.random.default_rng(4).poisson(7, len(YEARS) + 1), range(2002, 2022))
    result = run(pcfg_calves=pd.DataFrame({"year": calves.index, "calves": calves}))
    drives = ((calves - calves.mean()) / calves.std()).to_numpy()
    for model, own in [("base", 0 * drives), ("pcfg_calves", drives)]:
        found = result.value("abundance", model=model, year=2022)
        assert found == pytest.approx(filtered(own), rel=2e-4)
    assert result.select("weight")["value"].sum() == pytest.approx(1)
    assert "northbound_calves is left out" in result.notes[0]


def test_the_forecast_inside_the_trials_is_the_base_model():
    logs, variances = (each[:, None] for each in log_moments(SIZES, 0.06 + 0 * SIZES))
    running = RunningForecast(YEARS[0], logs[0], variances[0])
    for own in zip(YEARS[1:], logs[1:], variances[1:], strict=True):
        running.update(*own)
    assert running.at(2022).abundance[0] == pytest.approx(filtered(np.zeros(20)), rel=1e-3)


def test_known_kills_come_off_the_forecast():
    usual, hunted = (run(models="base", kills=each) for each in [(0, 0), (0, 3)])
    keys = {"model": "base", "year": 2022}
    assert hunted.value("abundance", **keys) == pytest.approx(usual.value("abundance", **keys) - 3)


def test_a_model_that_is_named_must_have_its_data():
    with pytest.raises(wt.InputError, match="pcfg_calves was not given"):
        run(models="pcfg_calves")
    with pytest.raises(wt.InputError, match="at least 4 estimates"):
        run(SURVEYS[:3])


def test_whales_killed_in_the_first_year_take_their_growth_with_them():
    usual = run(SURVEYS[:5], models="base").select("abundance", model="base")["value"].to_numpy()
    hunted = run(SURVEYS[:5], models="base", kills=(10, 0)).select("abundance", model="base")
    growth = usual[1] / usual[0]
    assert usual - hunted["value"].to_numpy() == pytest.approx([10, 10 * growth])


@pytest.mark.parametrize(
    ("size", "cv", "clears_abundance", "clears_minimum"),
    [(300, 0.02, True, True), (189, 0.001, False, True), (200, 0.3, True, False)],
)
def test_a_forecast_must_clear_both_triggers(size, cv, clears_abundance, clears_minimum):
    steady = pd.DataFrame(
        {"year": range(2010, 2016), "estimate": size * np.sqrt(1 + cv**2), "cv": cv}
    )
    rows = run(steady, models="base").select(model="base", year=2016)
    values = rows.set_index("statistic")["value"]
    assert (values["abundance"] >= 192) == clears_abundance
    assert (values["minimum_abundance"] >= 171) == clears_minimum
    assert values["clears_triggers"] == (clears_abundance and clears_minimum)


def test_a_hindcast_is_the_forecast_that_could_have_been_made_two_years_before():
    hindcast = run(SURVEYS[:8], models="base").frame("hindcast", model="base", year=2009)
    made_in_2007 = run(SURVEYS[:6], models="base").value("abundance", model="base", year=2009)
    assert hindcast["abundance"].item() == pytest.approx(made_in_2007)


def test_the_model_that_foresees_the_estimates_best_has_the_most_weight():
    """If one model gives each of three estimates twice the density, its odds are 2³ to 1."""
    left_out = np.log([[0.2, 0.4, 0.6], [0.1, 0.2, 0.3]])
    weights = model_weights(left_out, np.random.default_rng(1), draws=10).mean(axis=1)
    assert weights == pytest.approx([8 / 9, 1 / 9])


@pytest.mark.parametrize(("latest", "opens"), [(300, 1), (185, 0)])
def test_the_season_opens_only_if_the_latest_estimate_clears_the_triggers_too(latest, opens):
    estimates = {"year": range(2008, 2016), "estimate": [300] * 7 + [latest]}
    result = run(pd.DataFrame(estimates).assign(cv=[0.02] * 7 + [0.4]), models="base")
    assert result.value("clears_triggers", model="average", year=2017) == 1
    assert result.value("season_opens") == opens
