"""The assessment of one stock, on invented data, with a grid as oracle."""

import numpy as np
import pandas as pd
import pytest
from tests import cases

from whaletrials import InputError, Monitoring, data_path, life_history, own_stock, resolve
from whaletrials.population.logistic import shape_for

LIFE = life_history([0.08], 6, 0, 3.82, 0.79, 25)
YEARS = np.arange(1900, 2020)
LOW = np.where(YEARS < 1920, 500.0, 0)
CATCHES = pd.DataFrame({"year": YEARS, "series": "old", "low": LOW, "high": 1.4 * LOW})
SURVEYS = pd.DataFrame({"year": [2005, 2015], "estimate": [5200, 7400], "cv": [0.15, 0.1]})
INDEX = pd.DataFrame(
    {"series": "calls", "year": [1985, 1995, 2010], "estimate": [20, 36, 70], "cv": 0.2}
)


def assess(catches=CATCHES, surveys=SURVEYS, extra_cv=0, **options):
    return own_stock.assessment(catches, surveys, LIFE, [0.01, 0.04], 0.6, extra_cv, **options)


def run(problem, rule="pbr", **options):
    return own_stock.run(problem, resolve(rule), Monitoring(), 20, 16, 1, **options)


def logistic(capacity, rate, catches, start=1.0):
    sizes = [start * capacity + 0 * rate]
    for catch in catches:
        now = sizes[-1]
        sizes.append(np.maximum(now + rate * now * (1 - (now / capacity) ** 2.38980) - catch, 1))
    return np.array(sizes)


def median(values, weights):
    order = np.argsort(values, axis=None)
    total = np.cumsum(weights.ravel()[order])
    return values.ravel()[order][np.searchsorted(total, total[-1] / 2)]


def test_the_backwards_method_agrees_with_a_grid():
    middles = (np.arange(40) + 0.5) / 40
    rate, recent, theta = np.meshgrid(
        0.08 * middles, 2000 + 12000 * middles, middles[2::5], indexing="ij"
    )
    catches = 1.2 * LOW[:, None, None, None] * (1 + 0.4 * theta)
    low, high = np.full(rate.shape, 1000.0), np.full(rate.shape, 1e5)
    for _ in range(40):
        sizes = logistic((low + high) / 2, rate, catches)
        low, high = np.where(sizes[105] > recent, [low, (low + high) / 2], [(low + high) / 2, high])
    logs = [
        np.log(t["estimate"].to_numpy()[:, None, None, None] / sizes[t["year"] - 1900])
        for t in (SURVEYS, INDEX)
    ]
    misfit = np.tensordot(1 / np.log1p(SURVEYS["cv"] ** 2), logs[0] ** 2, 1)
    misfit += ((logs[1] - logs[1].mean(axis=0)) ** 2).sum(axis=0) / np.log(1.04)
    weights = np.exp(-misfit / 2) * (sizes.min(axis=0) >= 250)
    result = run(
        assess(
            model="logistic", growth_rate=[0, 0.08], recent_size=[2000, 14000], recent_year=2005,
            indices=INDEX, least_size=250, status_year=2010,
            catch_multipliers=pd.DataFrame({"series": ["old"], "mean": [1.2], "sd": [0]}),
        )
    )  # fmt: skip
    wanted = {"carrying_capacity": low, "current_size": sizes[110], "growth_rate": rate}
    for name, values in (wanted | {"lowest_size": sizes.min(axis=0)}).items():
        assert result.value(f"{name}_p50") == pytest.approx(median(values, weights), rel=0.04), name
    assert result.data["lowest_size"].min() >= 250
    by_capacity = weights * np.gradient(np.log(low), axis=1)  # The same, with ln K uniform.
    other = result.value("other_prior_carrying_capacity_p50")
    assert other == pytest.approx(median(low, by_capacity), rel=0.04)


def test_the_largest_constant_catch_and_need_in_closed_form():
    nothing = pd.DataFrame({"year": [2015], "catch": [0]})
    problem = assess(
        nothing, SURVEYS[1:], model="logistic", growth_rate=0.04, initial_depletion=0.5
    )
    result = run(problem, "constant_catch(catch=30),constant_catch(catch=80)", need=60)
    size = np.quantile(result.data["current_size"], 0.3)
    surplus = 0.04 * size * (1 - result.value("current_depletion_p50") ** shape_for(0.6))
    assert result.value("largest_constant_catch") == pytest.approx(surplus, rel=0.002)
    assert list(result.select("need_satisfaction_p50")["value"]) == [0.5, 1]
    assert list(result.select("mean_catch_p50")["value"]) == [30, 60]


def test_correlated_estimates_are_worth_less():
    nothing, cov = pd.DataFrame({"year": [2005], "catch": [0]}), [[0.04, 0.036], [0.036, 0.04]]
    surveys = SURVEYS.assign(estimate=5000, cv=0.2)
    result = run(assess(nothing, surveys, covariance=pd.DataFrame(cov, [2005, 2015], [2005, 2015])))
    assert np.log(result.data["carrying_capacity"]).std() == pytest.approx(0.038**0.5, rel=0.05)


def test_the_age_structured_stock_reaches_its_recent_size_and_grows_at_its_stated_rate():
    problem = own_stock.assessment(
        CATCHES, SURVEYS, LIFE, 0.04, [0.5, 0.7], 0, recent_size=[5, 9000]
    )
    drawn = problem.derive(np.array([[0.001, 0.7], [0.2, 0.9], [0.5, 0.5]]))
    drawn = {
        name: values[np.isfinite(drawn["carrying_capacity"])] for name, values in drawn.items()
    }
    assert problem.stock(drawn).sizes[0, 115] == pytest.approx(drawn["recent_size"], rel=1e-3)
    rare = drawn | {
        "initial_depletion": 0 * drawn["msyl"] + 1e-7,
        "carrying_capacity": 0 * drawn["msyl"] + 1e14,
    }
    sizes = problem.stock(rare).sizes[0]
    assert sizes[-1] / sizes[-2] - 1 == pytest.approx(drawn["growth_rate"], rel=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"indices": INDEX[:1]}, "calls has one point"),
        ({"catches": CATCHES.assign(high=400)}, "row 1, column 'high': it is below low"),
        ({"capacity": [100, 200]}, "No trajectory can survive the catches"),
        ({"recent_size": [2000, 5000], "least_size": 6000}, "stay above a least_size of 6,000"),
        ({"growth_rate": [0, 0.1]}, "model=logistic"),
        ({"status_year": 1800}, "status_year"),
    ],
)
def test_what_cannot_be_assessed_is_refused_with_the_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        assess(**options)


def test_a_fit_that_fails_says_so_and_the_default_does_not():
    surveys = pd.DataFrame(
        {"year": [1970, 1980, 1990, 2000], "estimate": [9000, 14000, 20000, 26000], "cv": 0.05}
    )
    result = run(assess(pd.DataFrame({"year": range(1950, 2001), "catch": 100}), surveys))
    assert result.value("misfit") == 1 and "1970–2000" in result.warnings[0]
    files = (data_path(f"examples/west_greenland_{name}.csv") for name in ("catches", "surveys"))
    assert run(assess(*files, [0, 0.35])).value("misfit") == 0


def steady(surveys, **options):
    """A stock that has never been hunted, so that its size is K in every year."""
    nothing = pd.DataFrame({"year": [1980], "catch": [0]})
    return assess(nothing, surveys, model="logistic", growth_rate=0.04, **options)


def log_likelihood(problem, capacity, extra_cv=0.0):
    drawn = problem.derive(np.full((len(problem.priors), 1), 0.5))
    drawn |= {"carrying_capacity": np.array([capacity]), "extra_cv": np.array([extra_cv])}
    return problem.log_likelihood(drawn)[0]


def test_a_survey_that_saw_nothing_counts_as_the_chance_of_no_sighting():
    zero = pd.DataFrame({"year": [2010], "estimate": 0, "zero_multiplier": 2000})
    with_zero = steady(pd.concat([SURVEYS, zero]))
    assert log_likelihood(with_zero, 6000.0) - log_likelihood(
        steady(SURVEYS), 6000.0
    ) == pytest.approx(-3)


def test_an_index_counts_as_its_likelihood_integrated_over_catchability():
    log_q = np.linspace(-12, 2, 20_001)
    residuals = np.log(INDEX[["estimate"]].to_numpy() / 6000) - log_q
    found = []
    integrals = []
    for extra_cv in (0.0, 0.5):
        variance = np.log1p(0.2**2 + extra_cv**2)
        densities = np.exp(-(residuals**2) / (2 * variance)) / np.sqrt(variance)
        integrals.append(np.log(densities.prod(axis=0).sum()))
        with_index = log_likelihood(steady(SURVEYS, indices=INDEX), 6000.0, extra_cv)
        found.append(with_index - log_likelihood(steady(SURVEYS), 6000.0, extra_cv))
    assert np.diff(found) == pytest.approx(np.diff(integrals))


@pytest.mark.parametrize(("depletion", "chance"), [(0.5, 0), (0.7, 1)])
def test_the_chance_of_being_above_msyl(depletion, chance):
    nothing = pd.DataFrame({"year": [2015], "catch": [0]})
    problem = assess(
        nothing, SURVEYS[1:], model="logistic", growth_rate=0.04, initial_depletion=depletion
    )
    assert run(problem).value("probability_above_msyl") == chance


@pytest.mark.parametrize("extra_cv", [[0, 0.35], [0, 1]])
def test_a_wide_prior_on_the_extra_cv_does_not_hide_a_rise_that_no_stock_could_make(extra_cv):
    tables = [cases.table(f"misfit_{name}.csv") for name in ("catches", "surveys")]
    assert run(assess(*tables, extra_cv)).value("misfit") == 1
