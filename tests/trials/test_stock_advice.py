"""What the trials of one stock tell a rule, and the units and the verdicts of their advice."""

import numpy as np
import pandas as pd
import pytest

from whaletrials import Monitoring, life_history, own_stock, resolve
from whaletrials.onestock.projection import Outlook, projections, replacement_catches
from whaletrials.rules.rule import vectorised

LIFE = life_history([0.08], 6, 0, 3.82, 0.79, 25)
CATCHES = pd.DataFrame({"year": range(1950, 2020), "catch": 20})
SURVEYS = pd.DataFrame({"year": [2005, 2019], "estimate": [1500, 1600], "cv": 0.1})
HALF_AS_MANY_AGAIN = pd.DataFrame({"mean": [1.5]})


def assess(catches=CATCHES, model="logistic", msyl=0.6, **options):
    return own_stock.assessment(
        catches, SURVEYS, LIFE, [0.01, 0.04], msyl, 0, model=model, **options
    )


def some_draws(problem):
    points = np.random.default_rng(1).uniform(0.1, 0.9, (len(problem.free), 6))
    return problem.derive(points) | {"carrying_capacity": np.linspace(2000, 3000, 6)}


def project(problem, rule, monitoring=None, need=np.inf):
    outlook = Outlook(monitoring or Monitoring(), years=30, need=need)
    drawn = some_draws(problem)
    return projections(problem, drawn, {"it": rule}, outlook, replicates=6, seed=1)["it"]


def recording(seen, limit=10.0):
    @vectorised
    def rule(observed):
        seen.append(observed)
        return np.full(len(observed.catches), limit)

    return rule


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    monkeypatch.setenv("WHALETRIALS_JOBS", "1")


@pytest.mark.parametrize("model", ["logistic", "age_structured"])
@pytest.mark.parametrize("limit", [20, 400])  # The stock cannot give the larger one for long.
def test_a_multiplier_depletes_as_a_larger_catch_does(model, limit):
    with_losses = assess(model=model, catch_multipliers=HALF_AS_MANY_AGAIN)
    landed = project(with_losses, recording([], limit))
    killed = project(assess(CATCHES.assign(catch=30), model), recording([], 1.5 * limit))
    assert (landed["depletion"] == killed["depletion"]).all()
    assert landed["catch"] == pytest.approx(killed["catch"] / 1.5)
    assert landed["total_deaths"] == pytest.approx(killed["total_catch"])
    assert (landed["catch"][-1] < limit).all() == (limit == 400)


def test_the_advice_is_in_landed_whales_with_deaths_beside_it():
    def run(problem, catch):
        rules = {"it": resolve(f"constant_catch(catch={catch})").popitem()[1]}
        return own_stock.run(problem, rules, Monitoring(), years=20, replicates=16, seed=1)

    landed = run(assess(catch_multipliers=HALF_AS_MANY_AGAIN), catch=20)
    killed = run(assess(CATCHES.assign(catch=30)), catch=30)
    most = killed.value("largest_constant_catch")
    assert killed.value("largest_constant_deaths") == most
    assert landed.value("largest_constant_deaths") == pytest.approx(most)
    assert landed.value("largest_constant_catch") == pytest.approx(most / 1.5)
    wanted = {"first_limit": 20, "mean_catch": 20, "mean_deaths": 30, "total_deaths": 600}
    for name, whales in wanted.items():
        assert landed.value(f"{name}_p50") == whales
    assert killed.value("mean_deaths_p50") == killed.value("mean_catch_p50") == 30
    assert np.nanmax(landed.data["catch"]) == 20
    assert "about 1.50 die" in landed.data.attrs["management"]
    assert "landed" not in killed.data.attrs["management"]


def test_need_and_the_record_of_catches_are_landed_whales():
    seen = []
    ranges = pd.DataFrame({"year": range(1950, 2020), "low": 10, "high": 30})
    problem = assess(ranges, catch_multipliers=HALF_AS_MANY_AGAIN.assign(sd=0.2))
    outcome = project(problem, recording(seen, limit=50), need=12)
    assert (seen[-1].catches == [20] * 70 + [12] * 25).all()
    assert (outcome["need_satisfaction"] == 1).all()
    assert outcome["mean_deaths"] == pytest.approx(12 * some_draws(problem)["multiplier_catches"])
    assert problem.deaths == pytest.approx(1.5 * problem.catches)


@pytest.mark.parametrize(
    ("last_catches", "multiplier"),
    [
        ({"boats": 0, "ships": 8, "nets": 0}, 1.1),
        ({"boats": 0, "ships": 0, "nets": 8}, 1.0),
        ({"boats": 6, "ships": 3, "nets": 1}, (6 * 2 + 3 * 1.1 + 1) / 10),
        ({"boats": 0, "ships": 0, "nets": 0}, 2.0),
    ],
)
@pytest.mark.filterwarnings("ignore:.*no row for nets")
def test_the_future_takes_the_multiplier_of_the_latest_catches(last_catches, multiplier):
    rows = [(1960, "boats", 100), (2015, "ships", 0)]
    rows += [(2010, series, catch) for series, catch in last_catches.items()]
    problem = assess(
        pd.DataFrame(rows, columns=["year", "series", "catch"]),
        catch_multipliers=pd.DataFrame({"series": ["boats", "ships"], "mean": [2, 1.1]}),
    )
    drawn = some_draws(problem)
    assert problem.future_multiplier(drawn) == pytest.approx(multiplier)
    replacement = replacement_catches(problem, drawn, years=10)
    assert replacement["catch"] * multiplier == pytest.approx(replacement["deaths"])


def test_a_multiplier_acts_on_the_future_of_a_stock_that_was_never_hunted():
    problem = assess(CATCHES.assign(catch=0), catch_multipliers=HALF_AS_MANY_AGAIN)
    assert project(problem, recording([], limit=10))["mean_deaths"] == pytest.approx(15)


@pytest.mark.parametrize("lag", [1, 2, 3, 5, 7, 12])
@pytest.mark.parametrize(
    ("surveys", "decisions"), [(5, 5), (1, 1), (3, 6), (10, 5), (4, 3), (99, 5)]
)
def test_a_survey_is_made_its_lag_before_the_limit_that_uses_it(surveys, decisions, lag):
    seen = []
    monitoring = Monitoring(survey_interval=surveys, survey_lag=lag, decision_interval=decisions)
    project(assess(), recording(seen), monitoring)
    assert [observed.year for observed in seen] == list(range(2020, 2050, decisions))
    for observed in seen:
        results_come_in = range(2020, observed.year + 1, surveys)
        simulated = [year - lag for year in results_come_in if year - lag >= 2020]
        assert list(observed.survey_years) == [2005, 2019, *simulated]
        assert (observed.estimates[:, :2] == [1500, 1600]).all()


def test_a_rule_is_safe_if_nineteen_futures_in_twenty_end_above_the_middle_of_msyl():
    rules = resolve([f"constant_catch(catch={catch})" for catch in (0, 30, 200)])
    result = own_stock.run(assess(msyl=[0.5, 0.8]), rules, Monitoring(), 50, replicates=100, seed=1)
    assert result.value("safe_depletion") == 0.65
    assert list(result.select("safe")["value"]) == [1, 0, 0]
    # The second rule fails on its worst futures alone.
    assert result.value("final_depletion_p50", variant="constant_catch(catch=30)") > 0.65
