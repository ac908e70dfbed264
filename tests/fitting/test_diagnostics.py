import numpy as np
import pandas as pd
import pytest

from whaletrials import Result
from whaletrials.fitting.diagnostics import at_bounds, check_fit, prior_notes, with_fit_check


def series(residuals, sd=0.1, grown=False):
    extra = np.sqrt(max(np.mean(np.square(residuals)) - sd**2, 0)) if grown else 0.0
    years = 1990 + np.arange(len(residuals))
    table = {"series": "counts", "year": years, "residual": residuals, "sd": sd, "extra_sd": extra}
    return pd.DataFrame(table)


@pytest.mark.parametrize(("count", "extra"), [(3, 0), (10, 0), (30, 0), (8, 0.2), (30, 0.2)])
def test_pure_noise_fails_at_most_one_time_in_ten(count, extra):
    noise = np.random.default_rng(1).normal(0, np.hypot(0.1, extra), (400, count))
    data = pd.concat(series(each, grown=extra).assign(trial=i) for i, each in enumerate(noise))
    assert 0.005 < check_fit(data)[1]["fails"].mean() < 0.1 + 2 * 0.015  # Two Monte Carlo errors.


@pytest.mark.parametrize(
    ("pattern", "finding"),
    [
        (np.linspace(-0.6, 0.6, 20), "rise against"),
        (np.r_[np.zeros(18), -0.6, -0.7], "latest data lie below"),
        (np.r_[np.zeros(10), np.full(14, 0.5), np.zeros(10)], "run above"),
    ],
)
def test_patterns_are_seen_through_an_extra_variance_that_has_grown_to_hide_them(pattern, finding):
    data = series(pattern + 0.05 * np.cos(2.0 * np.arange(len(pattern))), grown=True)
    result = with_fit_check(Result(pd.DataFrame()), data.assign(trial="A"))
    assert result.frame("residuals")["standardised"].pow(2).mean() == pytest.approx(1)
    assert result.value("misfit", trial="A") == 1
    assert finding in result.warnings[0] and "counts in A" in result.warnings[0]


def test_bounds_and_priors_get_notes():
    assert at_bounds(np.array([0.0, 0.5]), np.zeros(2), np.ones(2)).tolist() == [True, False]
    even = np.linspace(0, 1, 500)
    notes = prior_notes({"flat": even, "piled": even**5, "known": 0.4 + even / 10})
    assert [note.rpartition(": ")[2] for note in notes] == ["flat.", "piled."]
