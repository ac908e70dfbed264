"""Records on which the algorithm's quick method finds no limit, against a plain integration."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import log_ndtr

from whaletrials import Observed, Tuning, catch_limit, cla
from whaletrials.advice.nominal import precise_limit
from whaletrials.errors import RunError
from whaletrials.rules import cla_integration
from whaletrials.rules.cla import TUNINGS
from whaletrials.rules.cla_integration import difficult_limit, nominal_limits
from whaletrials.rules.cla_posterior import new_grid
from whaletrials.trials import single_stock
from whaletrials.trials.loop import Futures
from whaletrials.trials.standard import standard_trials


def record(catches, survey_years, estimates, cvs):
    """The limit is for year 0."""
    estimates = np.broadcast_to(np.array(estimates, float), len(survey_years))
    return Observed(
        year=0,
        catch_years=np.arange(-len(catches), 0),
        catches=np.array(catches, float),
        survey_years=np.array(survey_years),
        estimates=estimates,
        cvs=np.where(estimates > 0, cvs, np.nan),
        zero_multipliers=np.full(len(estimates), max(estimates.max() / 100, 1e-3)),
    )


def plain_limit(seen, tuning, capacities, productivities):
    """The definition, on a plain grid between these ends. A cell's prior is its width in depletion."""
    low, high = productivities
    mu = (low + (high - low) * (np.arange(300) + 0.5) / 300)[:, None]
    k = np.geomspace(*capacities, 801)  # The edges of the cells, and their middles.
    shortfall = np.zeros((len(mu), len(k)))  # 1 - P/K
    ratios = []
    for year, catch in zip(seen.catch_years, seen.catches, strict=True):
        for estimate in seen.estimates[seen.survey_years == year]:
            ratios.append(np.log(estimate / (k * (1 - shortfall)))[:, 1::2])
        growth = 1.4184 * mu * (1 - shortfall) * shortfall * (2 - shortfall)
        shortfall = np.minimum(shortfall + catch / k - growth, 1 - 1e-12)

    weights = (tuning.scale_factor * seen.cvs) ** -2.0
    sd = weights.sum() ** -0.5
    mean = np.average(ratios, axis=0, weights=weights)
    misfit = np.tensordot(weights, (np.array(ratios) - mean) ** 2, axes=1)
    log_likelihood = mean - misfit / 2 + log_ndtr((np.log(tuning.max_bias) - mean) / sd - sd)
    edges = shortfall[:, ::2].clip(1 - tuning.max_depletion, 1 - tuning.min_depletion)
    width = -np.diff(edges, axis=1)
    log_likelihood[width <= 0] = -np.inf
    mass = (width * np.exp(log_likelihood - log_likelihood.max())).ravel()

    depletion = 1 - shortfall[:, 1::2]
    surplus = np.maximum(depletion - tuning.protection_level, 0) * depletion * k[1::2]
    catches = (tuning.slope * mu * surplus).ravel()
    order = np.argsort(catches)
    return np.interp(tuning.probability, np.cumsum(mass[order]) / mass.sum(), catches[order])


FIVE_YEARLY = np.arange(-100, 0, 5)
# Each has its record, and the ranges of K and of productivity that hold its posterior.
DIFFICULT = {
    "a long rest after small catches": (
        record([16] * 15 + [0] * 90, FIVE_YEARLY, 12_000, 0.1),
        (3e3, 1e6),
        (0, 0.05),
    ),
    "a peak in K far beyond the estimates": (
        record([2000] * 60, np.arange(-60, 0, 2), 70_000, 0.004),
        (1e5, 1e8),
        (0, 0.05),
    ),
    "a size known so well that each lane has one catch": (
        record([2] * 30, np.arange(-30, 0), 100_000, 0.002),
        (5.9e4, 6e6),
        (0, 0.05),
    ),
    "a sliver of productivity": (
        record([5] * 10 + [0] * 290, FIVE_YEARLY, 50_000, 0.1),
        (1e4, 3e6),
        (0, 0.05),
    ),
}


@pytest.mark.parametrize("name", DIFFICULT)
def test_a_difficult_record_gets_the_limit_of_the_definition(name):
    seen, capacities, productivities = DIFFICULT[name]
    tuning = Tuning()
    grid = new_grid(lanes=32, step=0.5, surveys=len(seen.estimates), low=0, high=0.05)
    assert np.isnan(nominal_limits(seen.pick(None), tuning, grid, step=0.5))

    wanted = plain_limit(seen, tuning, capacities, productivities)
    assert cla(seen) == pytest.approx(wanted, rel=0.01)


@pytest.mark.parametrize("step", [0.5, 0.3, 0.2, 0.19])
def test_fifteen_years_of_catch_and_ninety_of_none(step):
    years = np.array([1998, 2006, 2015, 2023, *range(2029, 2114, 6)]) - 2115
    estimates = [8174, 8490, 8770, 8963, 8081, 11622, 7121, 11528, 7182, 9686, 15449, 14953, 9501]
    estimates += [12731, 14162, 11565, 12359, 11281, 18670]
    cvs = [0.25, 0.25, 0.25, 0.25, 0.188, 0.287, 0.144, 0.258, 0.227, 0.168, 0.174, 0.189, 0.092]
    cvs += [0.264, 0.17, 0.222, 0.191, 0.178, 0.196]
    seen = record([16] * 15 + [0] * 90, years, estimates, cvs)
    assert cla(seen, step=step) == pytest.approx(24.9, rel=0.01)


def test_a_coarse_grid_that_ends_while_the_likelihood_climbs_is_not_believed():
    years = np.arange(-100, 0, 2)
    seen = record([40] * 18 + [0] * 182, years, 1000 * np.exp(0.04 * years), 0.04)
    # A real limit is refined, and checked by the safer method. The coarse grid alone is 20% above it.
    refined = precise_limit(seen, Tuning(probability=0.5222, tolerance=2e-3))
    assert cla(seen, probability=0.5222, step=0.2) == pytest.approx(refined.limit, rel=0.02)
    grid = new_grid(lanes=32, step=0.2, surveys=len(years), low=0, high=0.05)
    assert np.isnan(nominal_limits(seen.pick(None), Tuning(), grid, step=0.2))


def test_a_steep_record_that_few_lanes_would_halve():
    years = np.arange(-60, 0, 5)
    seen = record([300] * 18 + [0] * 82, years, 5000 * np.exp(0.02 * years), 0.03)
    wanted = plain_limit(seen, Tuning(), capacities=(4300, 7000), productivities=(0, 0.05))
    assert cla(seen) == pytest.approx(wanted, rel=0.01)


def test_a_steep_record_with_much_of_its_posterior_in_one_lane():
    years = np.arange(-100, 0, 2)
    seen = record([300] * 18 + [0] * 182, years, 5000 * np.exp(0.04 * years), 0.06)
    # A plain grid cannot resolve so long a recovery. The quick method can, with many more lanes.
    grid = new_grid(lanes=512, step=0.11, surveys=len(years), low=0, high=0.05)
    (wanted,) = nominal_limits(seen.pick(None), Tuning(), grid, step=0.11)
    assert cla(seen) == pytest.approx(wanted, rel=0.01)


@pytest.mark.parametrize("step", [0.5, 0.2])
def test_a_trial_has_its_limit_though_the_data_favour_a_depletion_outside_the_prior(step):
    years = np.arange(-60, 0, 2)
    seen = record([100] * 60, years, 5000 * np.exp(0.02 * years), 0.03)
    tuning = Tuning(max_depletion=0.9)
    wanted = plain_limit(seen, tuning, capacities=(2000, 61_000), productivities=(0, 0.05))
    assert cla(seen, max_depletion=0.9, step=step) == pytest.approx(wanted, rel=0.01)


def test_surveys_that_contradict_the_prior_on_depletion():
    seen = record([2] * 30, [-1], 9000, 0.04)
    tuning = Tuning(max_depletion=0.9)
    wanted = plain_limit(seen, tuning, capacities=(480, 601), productivities=(0, 0.006))
    assert difficult_limit(seen, tuning) == pytest.approx(wanted, rel=0.03)

    years = np.arange(-30, 0)
    collapsing = record([100] * 30, years, 100 - 100 * years, 0.03)
    tuning = Tuning(min_depletion=0.7)
    wanted = plain_limit(collapsing, tuning, capacities=(4000, 12_000), productivities=(0, 0.05))
    assert difficult_limit(collapsing, tuning) == pytest.approx(wanted, rel=0.03)


def test_few_lanes_serve_when_the_size_is_known_sharply():
    seen, capacities, productivities = DIFFICULT[
        "a size known so well that each lane has one catch"
    ]
    tuning = Tuning(probability=0.45, refinements=1)
    wanted = plain_limit(seen, tuning, capacities, productivities)
    assert difficult_limit(seen, tuning) == pytest.approx(wanted, rel=0.01)


def test_a_productivity_below_every_usual_lane_is_found():
    seen = record([2] * 30, [-1], 30_000, 0.002)
    tuning = Tuning(max_depletion=0.9)
    wanted = plain_limit(seen, tuning, capacities=(599.9, 600.0001), productivities=(0, 8e-6))
    closely = cla_integration._refine(seen, tuning, None, method=cla_integration._DIFFICULT)
    assert closely.limit == pytest.approx(wanted, rel=0.03)
    # A trial needs so small a limit only to within a five-millionth of the estimate.
    assert difficult_limit(seen, tuning) == pytest.approx(wanted, abs=2e-7 * 30_000)


def test_a_real_limit_is_found_for_a_difficult_record():
    seen, capacities, productivities = DIFFICULT["a peak in K far beyond the estimates"]
    catches = pd.DataFrame({"year": 2020 + seen.catch_years, "catch": seen.catches})
    surveys = pd.DataFrame(
        {"year": 2020 + seen.survey_years, "estimate": seen.estimates, "cv": seen.cvs}
    )
    found = catch_limit(catches, surveys, 2020)
    assert found.converged
    wanted = plain_limit(seen, Tuning(), capacities, productivities)
    assert found.nominal == pytest.approx(wanted, rel=0.005)


def test_a_limit_is_right_though_its_usual_grid_stops_short_of_the_peak():
    years = np.arange(-60, 0, 2)
    seen = record([100] * 60, years, 10_000 * np.exp(0.02 * years), 0.03)
    found = precise_limit(seen, Tuning(tolerance=2e-3))
    assert found.converged
    right = plain_limit(seen, Tuning(), (5e3, 1e8), (0, 0.05))
    assert found.limit == pytest.approx(right, rel=0.01)
    assert cla(seen) == pytest.approx(right, rel=0.02)
    # The quick method marches on to the peak by itself. Stopping before it would give 16% less.
    grid = new_grid(lanes=32, step=0.2, surveys=len(years), low=0, high=0.05)
    (quick,) = nominal_limits(seen.pick(None), Tuning(), grid, step=0.2)
    assert quick == pytest.approx(right, rel=0.01)


def test_the_steep_records_of_a_long_trial_are_right_without_the_slow_method():
    records = []

    def recording(seen):
        records.append(seen)
        return cla(seen)

    (trial,) = standard_trials("F2-T2-R1")
    capacity = single_stock.capacity_for(trial.productivity, np.full(4, trial.initial_depletion))
    futures = Futures(trial=trial.name, replicates=range(4), seed=1)
    single_stock.project(trial, recording, years=300, futures=futures, capacity=capacity)

    late = [seen for seen in records if len(seen.catches) > 150]
    grid = new_grid(lanes=32, step=0.5, surveys=64, low=0, high=0.05)
    quick = np.array([nominal_limits(seen.pick(None), Tuning(), grid, 0.5)[0] for seen in late])
    assert np.isnan(quick).mean() < 0.05

    for seen in late[::10]:
        slow = difficult_limit(seen, Tuning())
        assert cla(seen) == pytest.approx(slow, rel=0.03, abs=3e-6 * seen.estimates.max())


def test_a_difficult_replicate_leaves_the_others_as_they_are():
    difficult = DIFFICULT["a long rest after small catches"][0]
    usual = record([100] * 105, FIVE_YEARLY, 12_000, 0.3)
    by_replicate = ("catches", "estimates", "cvs", "zero_multipliers")
    stacked = {name: [getattr(usual, name), getattr(difficult, name)] for name in by_replicate}
    batch = Observed(year=0, catch_years=usual.catch_years, survey_years=FIVE_YEARLY, **stacked)
    assert cla(batch).tolist() == [cla(usual), cla(difficult)]


def test_the_edge_of_extinction_is_found_after_a_thousand_years_of_catches():
    """The catches are so small that the stock is at K, whose posterior then has a closed form."""
    seen = record([1e-4] * 999, [-1], 100, 0.1)
    limit = cla(seen, min_productivity=0.299, max_productivity=0.3, probability=0.5)
    # The prior on K is 1/K², so the bias has a density in proportion to b times the likelihood's.
    k = np.geomspace(1, 1e6, 20_001)
    log_bias = np.log(100 / k)
    mass = np.exp(2 * log_bias + log_ndtr((np.log(5 / 3) - log_bias) / 0.4 - 0.4))
    median = np.interp(0.5, np.cumsum(mass) / mass.sum(), k)
    assert limit == pytest.approx(3 * 0.2995 * 0.46 * median, rel=0.01)


@st.composite
def valid_records(draw):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    years = draw(st.sampled_from([1, 15, 105, 140, 250, 350]))
    size = 10 ** random.uniform(1, 6)
    catches = size * 10 ** random.uniform(-7, 2) * random.uniform(0.5, 1, years)
    start, stop = np.sort(random.integers(0, years + 1, 2))
    catches[start : draw(st.sampled_from([start, stop, years]))] = 0

    count = draw(st.sampled_from([1, 3, 10, 40]))
    estimates = size * random.lognormal(0, draw(st.sampled_from([0.02, 0.3, 1])), count)
    estimates[random.random(count) < draw(st.sampled_from([0, 0, 0.3]))] = 0
    survey_years = np.sort(random.integers(-years - 5, 0, count))
    return record(catches, survey_years, estimates, cvs=10 ** random.uniform(-2.5, 0.7))


@settings(max_examples=150)
@given(valid_records(), st.sampled_from(list(TUNINGS)), st.sampled_from([1, 0.5, 0.3, 0.2, 0.1]))
def test_every_valid_record_has_a_limit(seen, name, step):
    tuning = TUNINGS[name]
    limit = cla(seen, probability=tuning.probability, slope=tuning.slope, step=step)
    assert 0 <= limit < np.inf


def test_a_limit_that_cannot_be_computed_says_why():
    with pytest.raises(RunError, match="needs a CV above zero"):
        cla(record([10] * 20, [-1], 1000, 0.0))
    recovered = record([1000] * 10 + [0] * 980, FIVE_YEARLY, 3000, 0.05)
    with pytest.raises(RunError, match="record of 990 years, the least change in K"):
        difficult_limit(recovered, Tuning(min_productivity=0.04, refinements=1))
