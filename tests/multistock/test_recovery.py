"""Studies that are only tables give back the truth that made their data."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tests.multistock import plain
from tests.multistock.plain import FIRST, SEXES

from whaletrials import data_path, read_study

TRUTH = json.loads(Path(__file__).with_name("two_stocks_truth.json").read_text())


def estimates(fits):
    return fits.frame("parameters").set_index("parameter")["estimate"].to_dict()


def test_the_two_stocks_of_an_independent_program():
    fits = read_study(data_path("two_stocks")).condition("I-true")
    assert fits.value("converged") == 1 and fits.value("misfit") == 0
    for stock, values in TRUTH["stocks"].items():
        assert {name: fits.value(name, stock=stock) for name in values} == pytest.approx(
            values, rel=0.001
        )
    assert {k: estimates(fits)[k] for k in TRUTH["parameters"]} == pytest.approx(
        TRUTH["parameters"], rel=0.001
    )


@pytest.mark.parametrize("count", [1, 3, 5])
def test_a_chain_of_stocks_that_overlap(count, tmp_path):
    random, areas = np.random.default_rng(count), [f"sea {k}" for k in range(count + 1)]
    sizes, weights = random.uniform(2000, 30000, count), random.uniform(0.1, 3, count)
    mixing, rows = np.zeros((count, 2, count + 1)), []
    for stock, weight in enumerate(weights):
        mixing[stock, :, stock : stock + 2] = np.array([1, weight]) / (1 + weight)
        rows += [
            {"stock": f"S{stock}", "area": areas[stock + step], "weight": text}
            for step, text in enumerate([1, f"w{stock}"])
        ]
    pressure = np.where(np.arange(60) < 25, 0.03, 0.002)[:, None, None] * [0.6, 0.4]
    catches = pressure * (sizes @ mixing[:, 0])[:, None]
    whales, _ = plain.simulate(sizes, mixing, catches)
    tables, then = (
        plain.core_tables(areas, catches, whales, rows),
        whales[50, ..., 1:].sum(axis=(2, 3)),
    )
    shares = [
        (FIRST + 50, areas[s], f"S{s}", then[s, s] / then[:, s].sum(), 0.03)
        for s in range(1, count)
    ]
    tables["stock_shares"] = pd.DataFrame(shares, columns=["year", "area", "stock", "share", "se"])
    fits = read_study(plain.write(tmp_path, tables)).condition()
    assert fits.select("pristine_abundance")["value"].to_numpy() == pytest.approx(sizes, rel=0.002)
    now = whales[-1, ..., 1:].sum(axis=(1, 2, 3))
    assert fits.select("status_abundance")["value"].to_numpy() == pytest.approx(now, rel=0.002)


def test_sexes_that_mix_differently_with_dispersal_marks_ages_and_catch_rates(tmp_path):
    areas, sizes, alpha = ["North", "South"], np.array([6000.0, 9000.0]), 0.03
    mixing = np.array([[[0.8, 0.2], [0.5, 0.5]], [[0, 1.0], [0, 1.0]]])
    rows = [
        {"stock": "A", "area": "North", "weight": "females_north", "group": "female"},
        {"stock": "A", "area": "North", "weight": 1, "group": "male"},
        {"stock": "A", "area": "South", "weight": 1},
        {"stock": "B", "area": "South", "weight": 1},
    ]
    out = alpha * sizes.sum() / (2 * sizes)
    moves, releases = (
        np.array([[1 - out[0], out[0]], [out[1], 1 - out[1]]]),
        [(10, 0, 50_000), (12, 1, 50_000)],
    )
    catches, selectivity = (
        np.tile([[50.0, 25], [70, 80]], (60, 1, 1)),
        np.array([plain.ogive(6, 1.5), plain.ogive(4, 1)]),
    )
    whales, recaptures = plain.simulate(sizes, mixing, catches, selectivity, moves, releases)
    north = whales[:, :, 0].sum(axis=1)
    found = [
        (FIRST + releases[r][0], areas[releases[r][1]], FIRST + year, areas[area], round(count))
        for (r, year, area), count in np.ndenumerate(recaptures)
    ]
    aged = [
        (FIRST + year, "North", SEXES[sex], age, count)
        for year in (20, 40)
        for (sex, age), count in np.ndenumerate(np.round(50 * north[year] * selectivity[0]))
        if age
    ]
    tables = plain.core_tables(areas, catches, whales, rows) | {
        "dispersal": pd.DataFrame(
            [{"hypothesis": "H", "stock": "B", "with_stock": "A", "rate": "alpha"}]
        ),
        "hunts": pd.DataFrame(
            [{"hunt": "Boats", "area": "North", "a50": "half", "delta": "width"}]
        ),
        "parameters": pd.DataFrame([{"parameter": "females_north", "lower": 0.5, "upper": 20}]),
        "sex_ratios": pd.DataFrame(
            [(FIRST + 30, "North", north[30, 0, 1:].sum() / north[30, :, 1:].sum(), 0.01)],
            columns=["year", "area", "proportion_female", "se"],
        ),
        "tag_releases": pd.DataFrame(
            [(FIRST + y, areas[a], n) for y, a, n in releases], columns=["year", "area", "released"]
        ),
        "tag_recoveries": pd.DataFrame(
            found,
            columns=["release_year", "release_area", "recovery_year", "recovery_area", "count"],
        ).query("count > 0"),
        "ages": pd.DataFrame(aged, columns=["year", "area", "sex", "age", "count"]),
        "cpue": pd.DataFrame(
            [
                ("Logs", FIRST + y, "North", (north[y] @ selectivity[0]).sum() / 1000, 0.1)
                for y in range(0, 60, 10)
            ],
            columns=["series", "year", "area", "cpue", "cv"],
        ),
        "survey_plan": pd.DataFrame(
            [{"year": 2012, "area": "North", "repeat_every": 4, "cv": 0.3}]
        ),
    }
    fits = read_study(plain.write(tmp_path, tables)).condition(replicates=2, starts=3)
    truth = {"K_A": 6000, "K_B": 9000, "females_north": 4, "alpha": alpha, "half": 6, "width": 1.5}
    assert estimates(fits) == pytest.approx(truth, rel=0.02)
    assert fits.value("objective_cpue") < 0.01 and fits.value("misfit") == 0
    seen = []
    fits.project(rule=lambda observed: seen.append(observed) or 10, years=20)
    assert list(seen[-1].survey_years[-4:]) == [2012, 2016, 2020, 2024]


def test_two_hunts_in_an_area_and_a_matrix_that_comes_by_chance(tmp_path):
    areas, catches = ["In", "Out"], np.tile([[20.0, 20], [10, 10]], (60, 1, 1))
    young = np.array([plain.ogive(1, 1), plain.ogive(4, 1)])
    whales, _ = plain.simulate([8000.0], np.array([[[0.35, 0.65]] * 2]), catches, young)
    cells = [("In", "usual", 1), ("Out", "usual", 1), ("In", "other", 1), ("Out", "other", 4)]
    rows = [
        {"stock": "A", "area": area, "matrix": matrix, "weight": w} for area, matrix, w in cells
    ]
    tables = plain.core_tables(areas, catches, whales, rows)
    tables["hunts"] = pd.DataFrame(
        {"hunt": ["Old", "New"], "area": "In", "a50": [9, 1], "delta": 1}
    )
    tables["catches"]["hunt"] = np.where(tables["catches"]["area"] == "In", "New", "")
    fits = read_study(plain.write(tmp_path, tables)).condition()
    assert fits.value("pristine_abundance") == pytest.approx(8000, rel=0.001)
    seen = []
    fits.project(
        rule=lambda observed: seen.append(observed.estimates[-1]) or 0, replicates=40, years=12
    )
    shares = np.array(seen[-40:]) / fits.value("status_abundance")
    assert (shares < 0.3).any() and (shares > 0.42).any()


def test_what_the_data_cannot_tell_apart_is_named():
    study = read_study(data_path("two_stocks"))
    mixing = study.tables["mixing"]
    mixing.loc[mixing["weight"] == "1", "weight"] = ["bay", "1", "1"]
    fits = read_study(data_path("two_stocks"), mixing=mixing).condition("I-true")
    assert fits.notes == ["Not determined in I-true: bay, coastal_on_shelf."]
