"""The adopted hunt: its exact cases, its limits, and a user's own plans."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import whaletrials as wt
from whaletrials.rules import makah
from whaletrials.studies.gray.makah_hunt.review import with_later_surveys
from whaletrials.studies.gray.pcfg import run
from whaletrials.studies.gray.pcfg.plans import Plan
from whaletrials.studies.gray.pcfg.triggers import GROUNDS, Triggers
from whaletrials.surveys.series import Estimate, Series

ADOPTED = {
    "plan": "mine", "seasons": "summer winter", "summer_strikes": 2, "summer_landed": 1,
    "winter_strikes": 3, "winter_landed": 3, "lost": 3, "pcfg_cap": 16, "female_cap": 8,
    "presumed_share": 0.28,
}  # fmt: skip


def study(*plans, **options):
    return wt.read_study("makah_hunt", plans=pd.DataFrame(plans) if plans else None, **options)


def hunts_of(fits, plans, monkeypatch, **options):
    """The record of every season, [t, count, replicate], for each plan."""
    kept, paths = [], run._paths
    monkeypatch.setattr(run, "_paths", lambda *given: kept.append(given[1]) or paths(*given))
    fits.project(plans, **options)
    return [hunts.makah for hunts in kept]


@pytest.fixture(scope="module")
def fits():
    return study().condition("base", replicates=40)


# Strikes, landings, true PCFG strikes and the chance that those pass 16, by exact enumeration.
@pytest.mark.parametrize(
    ("caps", "loss", "winters", "exact"),
    [
        ((np.inf, np.inf), 0.5, True, [22.5, 11.25, 11.7, 0.0120]),
        ((16, 8), 0.5, True, [21.8733, 10.9366, 11.4613, 0.0052]),
        ((16, 8), 0.0, True, [19.8716, 19.8716, 9.1560, 0]),
        ((16, 8), 1.0, True, [25, 0, 14.2, 0.0965]),
        ((16, 8), 0.5, False, [7.5, 3.75, 7.5, 0]),
    ],
)
def test_ten_years_give_the_exact_means(caps, loss, winters, exact):
    count, random = 200_000, np.random.default_rng(1)
    totals, none = np.zeros((makah.ENDED_BY + 1, count)), np.zeros(count)
    for year in range(0, 10, 1 if winters else 2):
        strikes, landed, share = (3, 3, 0.28) if year % 2 else (2, 1, 1.0)
        limits = np.array([strikes, landed, 3, np.inf, *caps])[:, None].repeat(count, 1)
        limits[4:] -= totals[[makah.COUNTED, makah.COUNTED_FEMALES]]
        chances = makah.Chances(none + share, none, none, 0.0, loss, 0.5, 1.0, share, 0.5)
        totals += makah.season(limits, chances, random.random((3, makah.DRAWS_PER_STRIKE, count)))
    landed, local = totals[makah.LANDED], totals[makah.LOCAL]
    found = np.array([landed + totals[makah.LOST], landed, local, local > 16])
    assert (abs(found.mean(1) - exact) <= 4 * found.std(1) / count**0.5 + 5e-5).all()


def test_the_closed_loop_gives_the_exact_means_of_summer_hunts():
    result = study().condition("base", replicates=400).project("summer_only", triggers=False)
    for name, exact in [("strikes", 7.5), ("landings", 3.75)]:
        row = result.select(f"first_decade_{name}_mean").iloc[0]
        assert abs(row["value"] - exact) < 4 * row["mc_error"]


@settings(max_examples=12, deadline=None, derandomize=True)
@given(*[st.integers(1, 6)] * 4, st.integers(1, 12), st.sampled_from([3, 10]), st.floats(0, 1))
def test_no_future_breaks_a_limit(strikes, landed, lost, females, landings, years, loss):
    landed, cap = min(landed, strikes), females + 2.5
    plan = ADOPTED | {
        "winter_strikes": strikes, "winter_landed": landed, "lost": lost, "pcfg_cap": cap,
        "female_cap": females, "landed_cap": landings, "cap_years": years,
    }  # fmt: skip
    with pytest.MonkeyPatch.context() as patch:
        (own,) = hunts_of(
            study(plan, loss_rate=loss).condition("base", replicates=16), "mine", patch
        )
    struck = own[:, makah.LANDED] + own[:, makah.LOST]
    assert struck.any() and struck[::2].max() <= 2 and struck[1::2].max() <= strikes
    assert own[::2, makah.LANDED].max() <= 1 and own[1::2, makah.LANDED].max() <= landed
    assert own[:, makah.LOST].max() <= lost
    most = np.add.reduceat(own, range(0, 100, years)).max(axis=(0, 2))
    assert (
        most[[makah.LANDED, makah.COUNTED, makah.COUNTED_FEMALES]]
        <= [landings, cap, females + 1e-9]
    ).all()


def test_a_trigger_above_the_stock_closes_every_season_unless_switched_off():
    own = study(ADOPTED | {"least_abundance": 5000}).condition("base", replicates=10)
    assert own.project("mine").value("century_strikes_mean") == 0
    assert own.project("mine", triggers=False).value("first_decade_strikes_mean") > 15


def test_a_function_sees_each_series_by_name_and_sets_the_seasons_limits(fits):
    seen = set()

    def one_in_summer(season):
        seen.update(season.series)
        return {"strikes": int(season.season == "summer")}

    result = fits.project([one_in_summer], triggers=False)
    assert result.value("first_decade_strikes_mean", plan="adopted one_in_summer") == 5
    assert seen == {"shore", "pcfg_41_52n", "pcfg_or_svi"}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"summer_landed": 3}, "more whales are landed than struck"),
        ({"female_cap": 20}, "above pcfg_cap"),
        ({"seasons": "summer"}, "has no winter season"),
        ({"seasons": "spring"}, "spring"),
        ({"least_abundance": 100, "least_minimum": 171}, "above least_abundance"),
    ],
)
def test_a_plan_that_contradicts_itself_is_refused_by_row(change, words):
    with pytest.raises(wt.InputError, match=f"(?s)row.*{words}"):
        study(ADOPTED | {"plan": "fine"}, ADOPTED | change)


def test_the_base_trial_follows_the_fall_and_the_model_of_2012_says_that_it_cannot(fits):
    assert fits.value("status_abundance_p50", stock="north") < 18_000
    assert fits.value("misfit") == 0
    tables = study().tables
    old = wt.read_study("pcfg", catches=tables["catches"], surveys=tables["surveys"])
    stale = old.condition("GB01A", replicates=40)
    assert stale.value("misfit") == 1 and "shore" in stale.warnings[0]


def test_an_imprecise_estimate_has_a_lower_minimum_and_so_shuts_the_season():
    # The 20th percentile of 200 whales is 183.9 with a CV of 0.1, and 169.3 with one of 0.2.
    estimates_and_cvs = np.array([[200, 200], [0.1, 0.2], [np.nan, np.nan]])
    series = Series([Estimate(2023, 2025, estimates_and_cvs.copy)], replicates=2)
    plan = Plan("mine", "summer", least_abundance=192, least_minimum=171)
    triggers = Triggers(plan, years=1, count=2, surveys=lambda area: series)
    triggers.closed(2025, t=0, ended_by=np.zeros((0, 2)))
    met = dict(zip(GROUNDS, triggers.met[0].tolist(), strict=True))
    assert met["estimate"] == [False, False]
    assert met["minimum"] == [False, True]


def one_strike_each_winter(pcfg_share, miss_rate=0.0):
    """Futures in which every strike is landed, and nothing stops the hunt."""
    plan = {"plan": "mine", "seasons": "winter", "winter_strikes": 1, "pcfg_share": pcfg_share}
    trials = study().tables["trials"].loc[["base"]].reset_index().assign(miss_rate=miss_rate)
    fits = study(plan, trials=trials, loss_rate=0).condition("base", replicates=40)
    return fits.project("mine", keep_replicates=True)


@pytest.mark.parametrize(("miss_rate", "counted"), [(0, 10), (1, 0)])
def test_a_pcfg_whale_that_is_not_recognised_is_not_counted(miss_rate, counted):
    result = one_strike_each_winter(pcfg_share=1, miss_rate=miss_rate)
    assert result.value("first_decade_true_strikes_mean") == 10
    assert result.value("first_decade_counted_strikes_mean") == counted


def test_only_a_strike_that_misses_the_pcfg_can_be_on_a_western_whale():
    assert one_strike_each_winter(pcfg_share=1).value("chance_western_strike_century") == 0
    result = one_strike_each_winter(pcfg_share=0.001)
    north = result.data["replicate_size"].sel(stock="north").isel(year=slice(10))
    expected = 1 - (north / (north + 199)).prod("year").mean()
    found = result.value("chance_western_strike_first_decade")
    assert found == pytest.approx(float(expected), rel=0.02)


def test_a_later_estimate_is_outside_the_old_futures_only_if_no_trial_holds_it():
    # The stock stays at 1,000 in one trial and at 2,000 in the other. 1,500 is four CVs from the first,
    # and three from the second.
    sizes = np.multiply.outer([1000.0, 2000.0], np.ones((1, 2, 2, 2))) * [[[1]], [[0]]]
    data = xr.Dataset(
        {
            "replicate_size": (["trial", "variant", "stock", "year", "replicate"], sizes),
            "parameters": (["parameter", "replicate"], np.zeros((2, 2))),
        },
        coords={
            "trial": ["low", "high"],
            "variant": ["1"],
            "stock": ["north", "PCFG"],
            "year": [2015, 2020],
            "parameter": ["extra_cv_north", "extra_cv_pcfg"],
        },
    )
    later = pd.DataFrame(
        {"area": "shore", "year": [2015, 2020], "estimate": [1000, 1500], "cv": 0.1}
    )
    review = with_later_surveys(wt.Result(pd.DataFrame(), data), later)
    assert review.frame("outside").to_numpy().tolist() == [["shore", 2020]]
