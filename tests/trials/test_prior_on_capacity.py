"""The posterior under a prior on K after heavy whaling, on invented data, with a grid as oracle.

The grid has no change of variable. For each growth rate it finds the least K that survives the catches,
crowds its values of K just above that, and weights each by its width in ln K.
"""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from whaletrials import Monitoring, life_history, own_stock, resolve
from whaletrials.fitting.posterior import interleaved
from whaletrials.onestock import conditioning
from whaletrials.onestock.priors import Prior
from whaletrials.onestock.ridge import capacity_through_size
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.single_stock import ONE_PLUS, Stock

LIFE = life_history([0.08], 6, 0, 3.82, 0.79, 12)
YEARS = np.arange(1930, 2011)
WHALING = np.select([YEARS < 1950, YEARS < 1970], [6000.0, 1500.0])
SURVEYS = pd.DataFrame({"year": [1980, 1990, 2000], "estimate": [400, 520, 1300], "cv": 0.4})
PERCENTS = np.array([5, 50, 95])


@cache
def productivity(msyr):
    return Productivity(LIFE, msyr=msyr, msyl=0.6)


def closer(edges, weights, cells):
    """New edges, which leave out the cells at either end that have next to no weight."""
    first, last = np.searchsorted(np.cumsum(weights), [1e-4, 1 - 1e-4])
    return np.linspace(edges[max(first - 1, 0)], edges[min(last + 2, len(weights))], cells + 1)


@dataclass(frozen=True)
class Case:
    catches: np.ndarray = field(default_factory=WHALING.copy)
    surveys: pd.DataFrame = field(default_factory=SURVEYS.copy)
    model: str = "logistic"
    rates: tuple = (0.0, 0.11)
    capacity: tuple = (100, 160_000)
    extra_cv: float = 0.0
    depletion: float = 1.0

    def problem(self, **options):
        has_ages = self.model == "age_structured"
        return own_stock.assessment(
            catches=pd.DataFrame({"year": YEARS, "catch": self.catches}),
            surveys=self.surveys,
            life=LIFE,
            msyr=self.rates if has_ages else 0.02,
            msyl=0.6,
            extra_cv=self.extra_cv,
            capacity=self.capacity,
            model=self.model,
            growth_rate=None if has_ages else self.rates,
            initial_depletion=self.depletion,
            **options,
        )

    def history(self, capacity, rates):
        """Sizes[year, rate, K], and whether each stock gave all its catches."""
        if self.model == "logistic":
            sizes = [self.depletion * capacity]
            for catch in self.catches:
                now = sizes[-1]
                growth = rates[:, None] * now * (1 - (now / capacity) ** 2.38980)
                sizes.append(np.maximum(now + growth - catch, 0))
            return np.array(sizes), np.min(sizes, axis=0) >= 1
        solved = [productivity(rate) for rate in rates]
        shapes = np.array([[each.resilience, each.compensation] for each in solved]).T
        mature_share = LIFE.maturity @ LIFE.per_calf() / LIFE.per_calf()[1:].sum()
        stock = Stock(
            solved[0],
            mature_capacity=mature_share * capacity.ravel(),
            years=len(YEARS),
            shape=shapes.repeat(capacity.shape[1], axis=1),
        )
        stock.advance(0, len(YEARS), self.catches[:, None])
        survives = (stock.catches >= self.catches[:, None]).all(axis=0)
        return stock.sizes[ONE_PLUS].reshape(-1, *capacity.shape), survives.reshape(capacity.shape)

    def grid(self):
        """K, the last size and the posterior weight at each point. It closes in on where the weight is."""
        rates = np.linspace(*self.rates, 61)
        log_heights = np.linspace(np.log(1e-9), 0, 101)
        for _ in range(2):
            *_, weights = self.grid_between(rates, log_heights)
            rates = closer(rates, weights.sum(axis=1), cells=150)
        log_heights = closer(log_heights, weights.sum(axis=0), cells=300)
        return self.grid_between(rates, log_heights)

    def grid_between(self, edges_of_rates, log_heights):
        """A height runs from 0 at the least K that survives, to 1 at the top of the prior."""
        rates = (edges_of_rates[1:] + edges_of_rates[:-1]) / 2
        least, most = np.log(self.capacity)
        dies = np.full((len(rates), 1), least)
        lives = np.full((len(rates), 1), most)
        for _ in range(45):
            middle = (dies + lives) / 2
            _, survives = self.history(np.exp(middle), rates)
            dies = np.where(survives, dies, middle)
            lives = np.where(survives, middle, lives)
        edges = lives + (most - lives) * np.exp(log_heights)
        capacity = np.exp((edges[:, 1:] + edges[:, :-1]) / 2)
        sizes, survives = self.history(capacity, rates)
        weights = np.diff(edges) * survives
        for survey in self.surveys.itertuples():
            size = np.maximum(sizes[survey.year - YEARS[0]], 1e-9)
            if survey.estimate == 0:
                weights *= np.exp(-size / survey.zero_multiplier)
            else:
                variance = np.log1p(survey.cv**2 + self.extra_cv**2)
                weights *= np.exp(-(np.log(survey.estimate / size) ** 2) / (2 * variance))
        return capacity, sizes[-1], weights / weights.sum()


def assert_are_percentiles(found, values, weights):
    """The grid has 5%, 50% and 95% of its weight below them, within four errors of 1,000 draws."""
    below = np.array([weights[values < each].sum() for each in found])
    wanted = PERCENTS / 100
    assert (abs(below - wanted) < 4 * np.sqrt(wanted * (1 - wanted) / 1000)).all(), below


def run(problem):
    return own_stock.run(problem, resolve("pbr"), Monitoring(), years=2, replicates=8, seed=1)


@pytest.fixture(scope="module")
def under_capacity():
    return run(Case().problem())


@pytest.fixture(scope="module")
def under_recent_size():
    return run(Case().problem(recent_year=2000))


def test_it_agrees_with_the_grid_as_the_main_prior_and_as_the_other(
    under_capacity, under_recent_size
):
    capacity, size, weights = Case().grid()
    for result, prefix in [(under_capacity, ""), (under_recent_size, "other_prior_")]:
        for name, values in [("carrying_capacity", capacity), ("current_size", size)]:
            found = [result.value(f"{prefix}{name}_p{percent}") for percent in PERCENTS]
            assert_are_percentiles(found, values, weights)
        assert not any("sampler" in warning or "solved" in warning for warning in result.warnings)


ZERO = pd.DataFrame({"year": [2005], "estimate": 0, "zero_multiplier": 300})
BEFORE_WHALING = pd.DataFrame({"year": [1930], "estimate": 100_000, "cv": 0.1})
CASES = {
    "with ages": Case(model="age_structured", rates=(0.005, 0.05), capacity=(100, 200_000)),
    "a narrow prior": Case(capacity=(110_000, 112_000)),
    "a prior far above the surveys": Case(capacity=(200_000, 900_000)),
    "a zero estimate": Case(surveys=pd.concat([SURVEYS, ZERO])),
    "only a zero after whaling": Case(surveys=pd.concat([BEFORE_WHALING, ZERO])),
    "a large extra CV": Case(surveys=SURVEYS[:1], extra_cv=3),
    "a start below K": Case(depletion=0.5, capacity=(100, 400_000)),
    "catches after the surveys": Case(catches=WHALING + 250 * (YEARS > 2000)),
    "no catches": Case(catches=0 * WHALING, capacity=(300, 3000)),
}


@pytest.mark.parametrize("name", CASES)
def test_no_part_of_the_posterior_is_cut_off(name):
    case = CASES[name]
    problem = case.problem()
    drawn = interleaved(conditioning.posterior(problem, seed=1, particles=240))
    quantities, _ = conditioning.status(problem, drawn)
    capacity, size, weights = case.grid()
    for quantity, values in [("carrying_capacity", capacity), ("current_size", size)]:
        assert_are_percentiles(np.percentile(quantities[quantity], PERCENTS), values, weights)


@pytest.mark.parametrize(
    "size_at",
    [
        lambda capacity, _: np.maximum(capacity - 900, 0) * 50,
        lambda capacity, _: 1000 * np.exp(3 * np.sin(2 * np.log(capacity))),
        lambda capacity, _: np.where(capacity > 700, 5000.0, 20.0),
        lambda capacity, _: 0 * capacity,
    ],
    ids=["steep", "rising and falling", "a jump with no solution", "level"],
)
def test_with_its_weights_k_has_its_prior_however_size_depends_on_it(size_at):
    positions = (np.arange(200_000) + 0.5) / 200_000
    solved = capacity_through_size(positions, Prior(100, 10_000, "log-uniform"), size_at)
    weights = np.exp(solved.log_prior) / len(positions)
    for capacity in (200, 800, 1000, 5000, 10_000):
        share = np.log(capacity / 100) / np.log(100)
        assert weights[solved.capacity <= capacity].sum() == pytest.approx(share, abs=0.005)


def test_a_fixed_k_stays_fixed():
    problem = Case(capacity=(120_000, 120_000)).problem()
    drawn = problem.derive(np.array([[0.2, 0.9]]))
    assert list(drawn["carrying_capacity"]) == [120_000, 120_000]
    assert list(drawn["log_prior"]) == [0, 0]


def test_notes_on_the_prior_speak_of_k_and_not_of_the_size_that_is_sampled():
    """Across so narrow a prior K is almost uniform, while the size at a survey is well known."""
    result = run(CASES["a narrow prior"].problem())
    assert "The data say little, and the posterior is much the prior: carrying_capacity." in (
        result.notes
    )


def test_the_other_prior_has_its_own_diagnostics(under_capacity, under_recent_size):
    for result in (under_capacity, under_recent_size):
        assert result.value("other_prior_sampler_runs") == 8
        assert 1 < result.value("other_prior_sampler_r_hat") < 1.05
        assert result.value("other_prior_sampler_r_hat") != result.value("sampler_r_hat")


def test_runs_that_disagree_under_the_other_prior_are_named_and_widen_its_errors(
    under_recent_size, monkeypatch
):
    """Each run is made to stay in its own eighth of the growth rate's prior."""
    problem = Case().problem(recent_year=2000)
    points = np.random.default_rng(1).random((8, 2, 100))
    points[:, 1] = (np.arange(8)[:, None] + points[:, 1]) / 8
    points[:, 0] = 0.5 + points[:, 0] / 10
    other = problem.with_other_prior()
    (template, *_) = conditioning.posterior(other, seed=1, particles=100)
    runs = [template | other.derive(each) | {"sampler_points": each} for each in points]
    monkeypatch.setattr(conditioning, "posterior", lambda *_, **__: runs)

    statistics = under_recent_size.statistics
    alone = replace(
        under_recent_size, statistics=statistics[~statistics["statistic"].str.match("other")]
    )
    result = conditioning.with_other_prior(alone, problem, seed=1)
    stuck = "The sampler has stuck in the comparison under the prior on K"
    assert any(warning.startswith(stuck) for warning in result.warnings)
    (error,) = result.select("other_prior_carrying_capacity_p50")["mc_error"]
    assert error > 0.2 * interleaved(runs)["carrying_capacity"].std()


def test_draws_at_the_limit_of_the_arithmetic_bring_a_warning():
    """A stock held at a few hundred by a steady catch is balanced ever more finely as time goes on."""
    case = Case(catches=np.where(YEARS < 1935, 6000.0, 100.0), rates=(0.1, 0.6))
    problem = replace(case, surveys=SURVEYS[2:]).problem(recent_year=2000)
    runs = conditioning.posterior(problem, seed=1, particles=60)
    warnings = conditioning.sampler_warnings(problem, runs, fit="this fit")
    assert any(each.startswith("K cannot be solved finely enough in this fit") for each in warnings)
