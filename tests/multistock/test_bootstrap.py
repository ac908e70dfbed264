"""A bootstrap redraws each kind of data with the scatter that its own distribution has."""

import numpy as np
import pytest

from whaletrials.multistock.marks import Marks
from whaletrials.multistock.observations import Ages, Indices, Shares, Surveys

DRAWS = 2000  # A standard deviation is then known to about 1.6%.
NOW = np.zeros(2, int)  # The time and the place of two observations.


def redrawn(observations, field, fitted=None):
    random = np.random.default_rng(1)
    return np.array([getattr(observations.redrawn(random, fitted), field) for _ in range(DRAWS)])


def test_surveys_are_lognormal_with_their_cv_and_their_estimate_as_the_mean():
    surveys = Surveys.of(NOW, NOW, estimates=[1000.0, 5000.0], cvs=[0.1, 0.5])
    drawn = redrawn(surveys, "estimates")
    assert np.log(drawn).std(axis=0) == pytest.approx([0.1, 0.5], rel=0.06)
    assert drawn.mean(axis=0) == pytest.approx([1000, 5000], rel=0.04)


def test_centred_surveys_have_their_estimate_as_the_median():
    surveys = Surveys.of(NOW, NOW, estimates=[1000.0, 5000.0], cvs=[0.1, 0.5], centred=True)
    assert np.median(redrawn(surveys, "estimates"), axis=0) == pytest.approx([1000, 5000], rel=0.04)


@pytest.mark.parametrize("stock", [None, NOW], ids=["females", "a stock"])
def test_shares_are_normal_with_their_standard_error(stock):
    observed = np.array([0.3, 0.6])
    se = np.array([0.02, 0.08])
    shares = Shares(name="shares", time=NOW, area=NOW, shares=observed, se=se, stock=stock)
    drawn = redrawn(shares, "shares")
    assert drawn.std(axis=0) == pytest.approx(se, rel=0.06)
    assert drawn.mean(axis=0) == pytest.approx(observed, abs=0.01)


def test_catch_rates_have_their_covariance():
    covariance = np.array([[0.04, 0.04], [0.04, 0.09]])
    indices = Indices(
        process="cpue",
        series=np.array(["A", "B"]),
        time=NOW,
        hunt=NOW,
        logs=np.array([1.0, 2.0]),
        covariance=covariance,
    )
    drawn = redrawn(indices, "logs")
    assert np.cov(drawn.T) == pytest.approx(covariance, rel=0.12)
    assert drawn.mean(axis=0) == pytest.approx([1, 2], abs=0.03)


def one_sample_of_two_ages(errors):
    return Ages.of(samples=np.zeros((1, 3), int), counts=np.array([[60.0, 40.0]]), errors=errors)


def test_lognormal_ages_scatter_as_much_as_the_data_do_about_the_fit():
    drawn = redrawn(one_sample_of_two_ages("lognormal"), "shares", fitted=np.array([0.5, 0.5]))
    # Rescaling leaves the ratio of two shares alone, and each log has a variance of σ²/p.
    log_ratios = np.log(drawn[:, 0, 0] / drawn[:, 0, 1])
    variance = (0.6 * np.log(0.6 / 0.5) ** 2 + 0.4 * np.log(0.4 / 0.5) ** 2) / 2
    assert log_ratios.std() == pytest.approx(np.sqrt(variance / 0.6 + variance / 0.4), rel=0.06)
    assert log_ratios.mean() == pytest.approx(np.log(0.6 / 0.4), abs=0.02)


def test_multinomial_ages_scatter_as_much_as_the_data_do_about_the_fit():
    # The shares miss the fit by 0.1, which is the standard error of a sample of 25 and not of 100.
    drawn = redrawn(one_sample_of_two_ages("multinomial"), "shares", fitted=np.array([0.5, 0.5]))
    assert drawn[:, 0, 0].std() == pytest.approx(0.1, rel=0.06)
    assert drawn[:, 0, 0].mean() == pytest.approx(0.5, abs=0.01)


def test_the_recoveries_of_each_release_are_binomial():
    marks = Marks(
        releases=np.array([[0, 0, 100], [1, 0, 400]]),
        recoveries=np.array([[0, 2, 0], [0, 3, 0], [1, 3, 0]]),
        counts=np.array([10, 50, 80]),
        last=5,
        reporting=(1.0,),
    )
    drawn = redrawn(marks, "counts")
    # √(100 × 0.1 × 0.9), √(100 × 0.5 × 0.5) and √(400 × 0.2 × 0.8).
    assert drawn.std(axis=0) == pytest.approx([3, 5, 8], rel=0.06)
    assert drawn.mean(axis=0) == pytest.approx([10, 50, 80], rel=0.03)
