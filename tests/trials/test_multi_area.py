"""Multi-area management on a toy: two stocks in two areas, managed as three sub-areas."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from whaletrials.errors import RunError
from whaletrials.numerics.lanes import in_lanes
from whaletrials.population.equilibrium import Productivity
from whaletrials.population.life_history import LifeHistory, ogive
from whaletrials.population.multi_stock import MultiStock
from whaletrials.reporting import multi_area_plots
from whaletrials.surveys.sightings import Sightings
from whaletrials.trials import acceptability
from whaletrials.trials.loop import Futures
from whaletrials.trials.management import SmallArea, Variant
from whaletrials.trials.multi_area import Pool, Setting, SurveyPlan, project
from whaletrials.trials.variant_trials import Case, run_variants

YEARS, FUTURES = range(2000, 2020), Futures("toy", range(3), 1)
LIFE = LifeHistory(np.full(11, 0.07), ogive(10, 5, 0), ogive(10, 1, 0))
PRODUCTIVITY = Productivity(LIFE, 0.02)
A, B, C = (SmallArea((name,), name) for name in "ABC")


def toy(female_share=0.5, on_one_plus=False):
    capacity = np.array([4000.0, 2000.0])
    numbers = capacity[:, None, None] * PRODUCTIVITY.birth_rate * np.array([LIFE.per_calf()] * 2)
    weights = [[LIFE.recruitment] * 2]
    rates = 2 * PRODUCTIVITY.birth_rate, PRODUCTIVITY.resilience, PRODUCTIVITY.compensation
    arrays = [
        numbers,
        [np.exp(-LIFE.mortality)] * 2,
        LIFE.maturity,
        [[r, r] for r in rates],
        capacity,
    ]
    return MultiStock(
        *(in_lanes(each, 16) for each in arrays),
        in_lanes(numbers[:, :, 1:].sum(axis=(1, 2)), 16) if on_one_plus else None,
        *(in_lanes(weights, 16),) * 2,
        lambda year: in_lanes([[[1.0, 0.0]], [[0.25, 0.75]]], 16),
        in_lanes([female_share] * 2, 16),
        pristine_grounds=in_lanes([4500, 1500], 16),
    )


def setting(**changes):
    """A and B share the first area. Each was surveyed once, in 1998."""
    surveys = pd.DataFrame(
        {"year": 1998, "area": list("ABC"), "estimate": [3000, 1000, 4000], "cv": 0.2}
    )
    usual = Setting(
        *(YEARS, YEARS[::5], {"A": 0, "B": 0, "C": 1}, np.zeros((10, 3, 2)), surveys, {}),
        lambda areas: [Pool(1998, tuple((area, 1998, 1.0) for area in areas))],
    )
    return replace(usual, **changes)


def one_per_cent(observed):
    return 0.01 * observed.estimates[-1]


def catches(variant, model=None, rule=one_per_cent, **changes):
    return project(model or toy(), setting(**changes), variant, rule, FUTURES)["catches"][..., 0]


@pytest.mark.parametrize("on_one_plus", [False, True])
def test_unhunted_stocks_stay_at_capacity(on_one_plus):
    run = project(toy(on_one_plus=on_one_plus), setting(), None, one_per_cent, FUTURES)
    assert run["mature_females"][-1, :, 0] == pytest.approx([4000, 2000])
    assert run["area_mature_females"][-1, :, 0] == pytest.approx([4500, 1500])


def test_small_areas_cascading_and_shares_that_are_not_taken():
    assert catches(Variant(((A,), (C,))))[0] == pytest.approx([30, 0, 40])
    assert catches(Variant(((SmallArea(("A", "C"), "C"),),)))[0] == pytest.approx([0, 0, 70])
    cascade = Variant(((A, SmallArea(("B",), None), C),))
    assert catches(cascade, rule=lambda observed: 16)[0] == pytest.approx([6, 0, 8])


def test_a_medium_area_caps_the_small_areas_within_it():
    capped = Variant(((A,), (B,), (C,)), medium_areas=(("A", "B"),))
    assert catches(capped, rule=lambda observed: 10)[0] == pytest.approx([5, 5, 10])


def test_phase_out_acts_yearly_until_a_survey_arrives():
    plan = SurveyPlan([2013], Sightings(1e4, 1e-12, 1e-12, 0.01, 0.01, 10), share=0.5)
    variant = Variant(((A,),), phase_out_period=10)
    taken = catches(variant, rule=lambda observed: 10, plans={"A": plan})[:, 0]
    assert taken == pytest.approx([10] * 9 + [8, 6, 4, 2, 0, 0] + [10] * 5)


def test_a_survey_counts_its_share_of_the_area_before_the_catch_and_waits_for_the_lag():
    errors = Sightings(1e4, 1e-12, 1e-12, 0.01, 0.01, 10)
    plans = {"A": SurveyPlan([2003, 2009], errors, share=0.5, coverage=0.8)}
    run = project(toy(), setting(plans=plans), Variant(((A,),)), one_per_cent, FUTURES)
    first, second = 0.004 * run["abundance"][[3, 9], 0, 0]
    assert run["catches"][::5, 0, 0] == pytest.approx([30, first, first, second], rel=1e-4)


def test_the_sex_ratio_rule_looks_at_the_last_five_years():
    past = np.zeros((10, 3, 2))
    past[:5, 0], past[5:, 0] = [0, 100], [6, 4]
    variant = Variant(((A,),), sex_ratio_rule=True)
    assert catches(variant, toy(0.75), past_catches=past)[[0, 5], 0] == pytest.approx([25, 20])
    assert catches(variant, toy(0.25))[5, 0] == pytest.approx(30)


def test_aboriginal_strikes_come_first_up_to_their_need():
    both = Variant(((SmallArea(("A", "B"), "A"),),))
    hunt = {"aboriginal": {"B": lambda observed: 0.05 * observed.estimates[-1]}}
    assert catches(None, **hunt)[0] == pytest.approx([0, 50, 0])
    assert catches(both, **hunt)[0] == pytest.approx([0, 50, 0])
    run = project(toy(), setting(**hunt, needs={"B": 12}), both, one_per_cent, FUTURES)
    assert run["catches"][7, :, 0] == pytest.approx([28, 12, 0])
    assert run["commercial"][7, :, 0] == pytest.approx([28, 0, 0])


def test_a_limit_beyond_the_whales_present_is_recorded_as_what_was_taken():
    run = project(toy(), setting(), Variant(((C,),)), lambda observed: 1e6, FUTURES)
    assert run["limits"][0, 2, 0] == 1e6
    assert run["catches"][:, 2] == pytest.approx(run["abundance"][:-1, 1])


def test_a_failing_rule_is_named_with_its_trial_replicate_and_year():
    with pytest.raises(RunError, match="trial toy, replicate 1, year 2005"):
        catches(Variant(((A,),)), rule=lambda observed: 2000 - observed.year)


@pytest.mark.parametrize(
    ("second_stock", "wanted"),
    [((0.1, 0.85), 2), ((0.75, 0.1), 2), ((0.65, 0.1), 1), ((0.55, 0.65), 0)],
)
def test_either_statistic_passes_a_stock_and_the_worst_stock_decides(second_stock, wanted):
    ours = acceptability.lower_ends(in_lanes([(0.9, 0.9), second_stock], 20), 1)
    thresholds = acceptability.lower_ends(in_lanes([[(0.6, 0.7), (0.7, 0.8)]] * 2, 20), 1)
    rows = acceptability.classify(ours, thresholds, ["first", "second"])
    values = {(row["statistic"], row.get("stock")): row["value"] for row in rows}
    assert values["acceptability", None] == values["stock_acceptability", "second"] == wanted
    assert (
        values["stock_acceptability", "first"] == 2 and values["acceptability_support", None] == 1
    )
    assert values["safety_margin_72", None] == pytest.approx(
        max(np.subtract(second_stock, (0.7, 0.8)))
    )


def test_trials_by_variants_by_rules_with_their_plots():
    variants = {"V1": Variant(((A,),)), "V2": Variant(((C,),))}
    case = Case(
        *(
            "toy",
            lambda variant, futures: (toy(), setting()),
            variants,
            YEARS,
            ["north", "south"],
            ["A", "C"],
        ),
        PRODUCTIVITY,
        grounds=["first", "second"],
    )
    result = run_variants([case], {"": one_per_cent, " bold": lambda observed: 400}, 8, 1)
    assert result.value("total_catch_p50", variant="V2", area="C") == 800
    assert result.value("mean_commercial_catch_p50", variant="V1") == pytest.approx(30)
    assert result.value("initial_depletion_p50", variant="V1", area="second") == pytest.approx(1)
    assert result.value("final_depletion_p5", variant="V2", stock="north") == pytest.approx(1)
    lax, strict = (
        result.value(f"threshold_{t}_final_depletion_p5", stock="south") for t in (60, 72)
    )
    assert lax < strict < 0.99
    grid = multi_area_plots.acceptability_grid(result).axes[0]
    assert [text.get_text()[0] for text in grid.texts][::3] == ["A", "U"]
    assert len(multi_area_plots.catch_against_risk(result, ["toy"]).axes[0].containers) == 4
