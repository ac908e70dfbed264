"""The survey plan, the variants and the aboriginal hunts, against the paper's tables and sums by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from whaletrials import catch_limit, read_study
from whaletrials.errors import RunError
from whaletrials.studies.atlantic_minke import Conditioning, Implementation, read_trials

CENTRAL, EASTERN = ("CIP", "CG", "CIC", "CM"), ("EN", "EW", "ESW", "ESE", "EB")


def flat(observed, *, limit=1000.0):
    return limit


@pytest.fixture(scope="module")
def conditioning(data):
    return Conditioning(read_trials("NM03-4"), data, replicates=2, starts=1)


def first_limits(result, variant):
    return result.select("first_limit", variant=variant).set_index("area")["value"]


def test_the_plan_repeats_as_in_table_3b():
    schedule = read_study("na_minke").regime("NM03-4", ["V1"], range(2015, 2115))
    years = {area: dates[:4] for area, dates in schedule.planned.items()}
    assert years["ESE"] == [2014, 2021, 2027, 2033]
    assert years["CM"] == [2015, 2022, 2029, 2036]
    assert years["WG"] == [2015, 2025, 2035, 2045]
    assert "WC" not in years
    pools = {pool.year: pool.parts for pool in schedule.pools(EASTERN)}
    assert list(pools)[:9] == [1989, 1995, 1998, 2005, 2010, 2015, 2021, 2027, 2033]
    assert {part[:2] for part in pools[2027]} == {
        ("EW", 2026),
        ("ESW", 2027),
        ("ESE", 2027),
        ("EB", 2028),
        ("EN", 2029),
    }


def test_v5_sets_the_algorithms_limit_for_the_central_area_less_the_strikes(data, conditioning):
    def both(*repeats):  # The logs, by inverse variance.
        precisions = [cv**-2 for _, cv in repeats]
        mean = np.average(np.log([n for n, _ in repeats]), weights=precisions)
        return np.exp(mean), sum(precisions) ** -0.5

    windows = {  # Table 2, at the mean year of the surveys.
        1988: [(8431, 0.245), (1555, 0.26), (24532, 0.32), (4732, 0.23)],
        1998: [
            (4854 / 2, 0.27),
            (3391 / 2, 0.82),
            (7349 / 2, 0.31),
            (43633, 0.19),
            both((12043, 0.28), (26718, 0.14)),
        ],
        2008: [
            (1350, 0.38),
            (1048, 0.6),
            both((20834, 0.35), (9588, 0.24)),
            both((26739, 0.39), (10991, 0.36)),
        ],
    }
    rows = [
        (year, sum(n for n, _ in own), sum((n * cv) ** 2 for n, cv in own) ** 0.5)
        for year, own in windows.items()
    ]
    caught = data.catches[:, data.hunts["area"].isin(CENTRAL)].sum(axis=(1, 2))
    catches = pd.DataFrame({"year": data.years, "catch": caught})
    nominal = catch_limit(
        catches, pd.DataFrame(rows, columns=["year", "estimate", "se"]), 2015
    ).nominal
    limits = first_limits(
        Implementation(conditioning, "V5", years=10, sex_ratio_rule=False).run(), "V5"
    )
    assert limits["CIC"] == pytest.approx(nominal - 12, rel=0.005)
    assert limits["CG"] == 12
    assert limits["WG"] == pytest.approx(
        0.02 * 16609 * np.exp(-1.645 * np.log(1 + 0.428**2) ** 0.5)
    )


def test_limits_are_cascaded_and_cut_for_the_sex_ratio(data, conditioning):
    result = Implementation(conditioning, rule=[flat], years=10).run()
    index = {}
    for area, own in data.surveys.groupby("area"):
        index[area] = np.exp(
            np.average(
                np.log(own["estimate"]), weights=0.9 ** (2015 - own["year"]) / own["cv"] ** 2
            )
        )
    v1, v2, v3, v4 = (first_limits(result, f"V{n} flat") for n in range(1, 5))
    assert v1["CIC"] == pytest.approx(1000 * index["CIC"] / sum(index[area] for area in CENTRAL))
    assert v1["CIC"] < v4["CIC"] < 1000
    females, males = data.catches[-5:, data.hunts.index.get_loc("EN")].sum(axis=0)
    assert females > males > 0
    uncut = first_limits(
        Implementation(conditioning, "V1", flat, years=10, sex_ratio_rule=False).run(), "V1"
    )
    assert uncut[["EN", "EW", "ESE", "EB"]].sum() == pytest.approx(1000)
    assert v1["EN"] == pytest.approx(uncut["EN"] * 0.5 * (females + males) / females)
    assert (v2[["EB", "ESE"]].sum(), v3["EB"]) == (0, 0)
    assert min(v2["EW"], v3["EW"]) > v1["EW"]
    for keys in ({"stock": "O"}, {"area": "CM"}):
        assert 0 < result.value("final_depletion_p5", variant="V1", **keys) < 10
    assert result.value("abundance_2015_p50", variant=None, stock="O") > 100_000


def test_a_limit_within_the_strikes_is_set_to_zero(conditioning):
    limits = first_limits(
        Implementation(conditioning, "V1", "constant_catch(catch=12)", years=10).run(), "V1"
    )
    assert (limits["CIC"], limits["CG"]) == (0, 12)
    assert limits["EW"] > 0


def test_a_users_rule_meets_the_same_futures(conditioning):
    result = Implementation(conditioning, "V2", "pbr", "pbr", years=30).run()
    ours, theirs = (result.select(variant=label)["value"] for label in ("V2", "V2 pbr"))
    assert_allclose(ours, theirs)


def test_a_users_strike_rule_is_capped_by_need_and_named_when_it_fails(conditioning):
    def share(observed):
        return observed.estimates[-1] / 100

    plan = Implementation(conditioning, "V1", strike_rule=share, needs="150,12", years=10)
    assert_allclose(first_limits(plan.run(), "V1")[["WG", "CG"]], [150, 10.48])
    with pytest.raises(RunError, match="trial NM03-4, replicate 1, year 2015"):
        Implementation(conditioning, "V1", strike_rule=lambda observed: np.inf, years=10).run()
