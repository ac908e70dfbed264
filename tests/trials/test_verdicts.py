"""The rules of a verdict, on classes that are written by hand."""

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import whaletrials as wt
from whaletrials.trials.acceptability import CLASSES

UNACCEPTABLE, BORDERLINE, ACCEPTABLE = range(3)
SOUND_FIT = {"misfit": 0, "converged": 1, "catch_not_taken": 0}


def verdict(classes, catches=None, fits=None, support=None, stock_is_gone=False):
    """`classes` has each variant's class in the trials T0, T1 and so on. There is one stock."""
    trials = [f"T{number}" for number in range(len(next(iter(classes.values()))))]
    rows = []
    for place, trial in enumerate(trials):
        for statistic, value in (SOUND_FIT | (fits or {}).get(trial, {})).items():
            rows.append({"trial": trial, "statistic": statistic, "value": value})
        for variant, codes in classes.items():
            margin = 0.1 * (codes[place] - 1.5)
            values = {
                ("acceptability", None): codes[place],
                ("acceptability_support", None): (support or {}).get(trial, 1),
                ("safety_margin_72", None): margin,
                ("mean_commercial_catch_p50", None): (catches or {}).get(variant, 10),
                ("stock_acceptability", "North"): codes[place],
                ("stock_safety_margin_72", "North"): margin,
            }
            for (statistic, stock), value in values.items():
                keys = {"trial": trial, "variant": variant, "stock": stock}
                rows.append({**keys, "statistic": statistic, "value": value})
    statistics = pd.DataFrame(rows)
    if stock_is_gone:
        statistics.loc[statistics["stock"] == "North", "value"] = None
    result = wt.Result(statistics).extended(
        trials=pd.DataFrame({"trial": trials, "weight": "high"}),
        variants=pd.DataFrame({"variant": list(classes), "description": "invented"}),
    )
    result.data.attrs["replicates"] = 100
    return wt.verdict(result)


@given(st.lists(st.integers(UNACCEPTABLE, ACCEPTABLE), min_size=1, max_size=4))
def test_a_variant_stands_at_its_worst_class(codes):
    assert verdict({"V1": codes}).variants.at["V1", "standing"] == CLASSES[min(codes)]


def test_the_headline_names_the_worst_class_and_the_table_names_where_it_arises():
    found = verdict({"V1": [ACCEPTABLE, ACCEPTABLE], "V2": [ACCEPTABLE, UNACCEPTABLE]})
    assert "V1 is acceptable; V2 is unacceptable in some trial" in found.headline
    assert found.variants["decided by"].tolist() == ["", "North in T1"]
    assert found.hardest(1) == ["T1"]


@pytest.mark.parametrize("fault", [{"misfit": 1}, {"converged": 0}, {"catch_not_taken": 3}])
def test_a_class_from_a_failed_fit_cannot_condemn_a_variant_and_cannot_be_passed_over(fault):
    found = verdict({"V1": [ACCEPTABLE, UNACCEPTABLE]}, fits={"T1": fault})
    assert found.classes["set_aside"].tolist() == ["", "the fit fails"]
    assert found.variants.at["V1", "standing"] == "undecided"
    assert "at face value, V1 is unacceptable" in found.details


def test_a_class_that_resampling_often_changes_is_set_aside():
    found = verdict({"V1": [BORDERLINE, BORDERLINE]}, support={"T0": 0.89, "T1": 0.9})
    assert found.classes["set_aside"].tolist() == ["it could change by chance", ""]
    assert found.variants.at["V1", "standing"] == "borderline"


def test_the_highest_yield_is_sought_among_the_acceptable_variants_alone():
    classes = {"low": [ACCEPTABLE], "high": [ACCEPTABLE], "greedy": [BORDERLINE]}
    found = verdict(classes, catches={"low": 5, "high": 20, "greedy": 90})
    assert "Of the acceptable ones, high (invented) yields most: 20 whales" in found.details


def test_nothing_is_judged_if_every_stock_is_gone_before_management():
    found = verdict({"V1": [UNACCEPTABLE]}, stock_is_gone=True)
    assert found.headline.startswith("No variant can be firmly judged")
