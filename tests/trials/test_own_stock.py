import numpy as np
import pandas as pd
import pytest

from whaletrials import InputError, data_path, own_stock
from whaletrials.population.life_history import life_history
from whaletrials.population.single_stock import ONE_PLUS
from whaletrials.trials.catalogue import resolve
from whaletrials.trials.monitoring import Monitoring

LIFE = life_history([0.08], 6, 0, 3.82, 0.79, 25)
CATCHES = pd.DataFrame({"year": range(1950, 1970), "catch": 350})


def assess(surveys, catches=CATCHES, msyr=(0.01, 0.05)):
    return own_stock.assessment(catches, pd.DataFrame(surveys), LIFE, msyr, 0.6, [0])


def test_known_parameters_come_back_from_synthetic_surveys():
    years = np.arange(1950, 2020, 5)
    blank = assess({"year": years, "estimate": 5000, "cv": 0.02})
    true = blank.derive(np.array([[0.5], [0.5]])) | {"carrying_capacity": np.array([8000.0])}
    sizes = blank.stock(true).sizes[ONE_PLUS, years - 1950, 0]
    problem = assess({"year": years, "estimate": sizes, "cv": 0.02})
    result = own_stock.run(
        problem,
        resolve("constant_catch(catch=0),constant_catch(catch=90),pbr"),
        Monitoring(),
        50,
        40,
        1,
    )
    assert result.value("carrying_capacity_p50") == pytest.approx(8000, rel=0.01)
    assert result.value("msyr_p50") == pytest.approx(0.03, rel=0.03)
    assert result.value("mean_catch_p50", variant="constant_catch(catch=90)") == 90
    assert result.value("rank_final_depletion", variant="constant_catch(catch=0)") == 1
    assert not own_stock.presses_on_prior(problem, result)


def test_an_uncaught_stock_has_the_conjugate_posterior():
    problem = assess({"year": [2000], "estimate": [1000], "cv": [0.2]}, CATCHES[:0])
    result = own_stock.run(problem, resolve("pbr"), Monitoring(), 5, 4, 1)
    logs = np.log(result.data["carrying_capacity"])
    assert (logs.mean(), logs.std()) == pytest.approx(
        (np.log(1000), np.sqrt(np.log(1.04))), abs=0.015
    )


def test_the_trend_of_two_surveys_has_a_closed_form():
    rows = own_stock.trend(pd.DataFrame({"year": [2000, 2010], "estimate": [100, 200], "cv": 0.3}))
    assert [row["value"] for row in rows] == pytest.approx(
        [np.log(2) / 10, np.sqrt(2 * np.log(1.09)) / 10]
    )


def test_an_msyr_beyond_the_life_history_is_refused_with_the_range():
    with pytest.raises(InputError, match=r"feasible range is 0 to 0\.0\d+"):
        assess({"year": [2000], "estimate": [1000], "cv": [0.2]}, msyr=[0.2])


@pytest.mark.parametrize(("name", "area"), [("west_greenland", "WG"), ("west_iceland", "WI")])
def test_the_examples_are_cuts_of_the_fin_whale_tables(name, area):
    every = pd.read_csv(data_path("fin/catches.csv")).query(
        "series == 'best' and area == @area and catch > 0"
    )
    example = pd.read_csv(data_path(f"examples/{name}_catches.csv")).query("catch > 0")
    assert (
        every.groupby("year")["catch"].sum().to_dict()
        == example.set_index("year")["catch"].to_dict()
    )
