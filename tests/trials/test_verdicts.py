"""The rules of a verdict, on classes that are written by hand."""

import re
from dataclasses import dataclass

import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import whaletrials as wt
from whaletrials.trials.acceptability import CLASSES
from whaletrials.trials.qualifiers import QUALIFIERS

UNACCEPTABLE, BORDERLINE, ACCEPTABLE = range(3)


@dataclass(frozen=True)
class Trial:
    """One variant's outcome in a trial with the stocks North, which has its class, and South."""

    code: int = ACCEPTABLE
    weight: str = "high"
    converged: bool = True
    catch_not_taken: float = 0
    misfit: bool = False
    fall: bool = False
    caveat: bool = False
    refit: int | None = None
    refit_converged: bool = True
    support: float = 1
    near_failure: bool = False
    south: str = "sound"  # Or "unclassed", "undetermined" or "partly gone".
    south_is_caught: bool = True


def rows_of(trial, name, variant, catch):
    margin = 0.1 * (trial.code - 1.5)
    near_failure = trial.near_failure or trial.code == UNACCEPTABLE
    values = {
        ("misfit", None, None): trial.misfit,
        ("unexplained_fall", None, None): trial.fall,
        ("fit_caveats", None, None): trial.caveat,
        ("converged", None, None): trial.converged,
        ("catch_not_taken", None, None): trial.catch_not_taken,
        ("size_undetermined", None, "South"): trial.south == "undetermined",
        ("acceptability", variant, None): trial.code,
        ("acceptability_support", variant, None): trial.support,
        ("safety_margin_72", variant, None): margin,
        ("safety_margin_60", variant, None): 0.0 if near_failure else 0.2,
        ("mean_commercial_catch_p50", variant, None): catch,
        ("stock_acceptability", variant, "North"): trial.code,
        ("stock_safety_margin_72", variant, "North"): margin,
        ("stock_acceptability", variant, "South"): None if trial.south == "unclassed" else 2,
        ("stock_safety_margin_72", variant, "South"): None if trial.south == "unclassed" else 1,
        ("stock_is_caught", variant, "South"): trial.south_is_caught,
    }
    if trial.refit is not None and (trial.misfit or trial.caveat):
        values["refit_acceptability", variant, None] = trial.refit
        values["refit_converged", None, None] = trial.refit_converged
    if trial.south == "partly gone":
        values["alive_final_depletion_p5", variant, "South"] = 0.5
    return [
        {"trial": name, "variant": label, "stock": stock, "statistic": statistic, "value": value}
        for (statistic, label, stock), value in values.items()
    ]


def result_of(variants, catches=None):
    """`variants` has each one's outcome, or just its class, in the trials T0, T1 and so on."""
    rows = []
    weights = {}
    for variant, outcomes in variants.items():
        for place, outcome in enumerate(outcomes):
            trial = outcome if isinstance(outcome, Trial) else Trial(outcome)
            weights[f"T{place}"] = trial.weight
            rows += rows_of(trial, f"T{place}", variant, (catches or {}).get(variant, 10))
    statistics = pd.DataFrame(rows).drop_duplicates(["trial", "variant", "stock", "statistic"])
    result = wt.Result(statistics.assign(mc_error=0.01)).extended(
        trials=pd.DataFrame(weights.items(), columns=["trial", "weight"]),
        variants=pd.DataFrame({"variant": list(variants), "description": "invented"}),
    )
    result.data.attrs["replicates"] = 100
    return result


def verdict(variants, catches=None):
    return wt.verdict(result_of(variants, catches))


def standing(*trials):
    return verdict({"V1": trials}).variants.loc["V1"]


def rarely(unusual, usual):
    return st.sampled_from([usual, usual, usual, unusual])


CODES = st.sampled_from([ACCEPTABLE, ACCEPTABLE, BORDERLINE, UNACCEPTABLE])
TRIALS = st.builds(
    Trial,
    code=CODES,
    weight=st.sampled_from(["high", "medium", "low", ""]),
    converged=rarely(unusual=False, usual=True),
    misfit=rarely(unusual=True, usual=False),
    caveat=rarely(unusual=True, usual=False),
    refit=st.none() | CODES,
    support=rarely(0.6, 1),
    near_failure=st.booleans(),
    south=st.sampled_from(["sound", "sound", "unclassed", "undetermined", "partly gone"]),
    south_is_caught=st.booleans(),
)
RUNS = st.lists(TRIALS, min_size=1, max_size=3)


@given(st.lists(CODES, min_size=1, max_size=4))
def test_with_nothing_in_doubt_a_variant_stands_at_its_worst_class(codes):
    assert standing(*codes)["standing"] == CLASSES[min(codes)]


@given(RUNS, TRIALS)
def test_a_further_trial_never_improves_a_standing(trials, further):
    # The one exception has a test of its own below.
    assume(further.weight == "low" or any(trial.weight != "low" for trial in trials))
    before = standing(*trials)
    after = standing(*trials, further)
    for end in ("at worst", "at best"):
        assert CLASSES.index(after[end]) <= CLASSES.index(before[end])
    assert before["standing"] == "acceptable" or after["standing"] != "acceptable"
    assert before["standing"] != "unacceptable" or after["standing"] == "unacceptable"


DOUBTS = [
    {"converged": False},
    {"catch_not_taken": 3},
    {"misfit": True},
    {"caveat": True},
    {"misfit": True, "refit": BORDERLINE},
    {"caveat": True, "refit": UNACCEPTABLE},
    {"caveat": True, "refit": ACCEPTABLE, "refit_converged": False},
    {"misfit": True, "refit": ACCEPTABLE, "fall": True},
    {"south": "unclassed"},
    {"south": "undetermined"},
]


@pytest.mark.parametrize("doubt", DOUBTS)
@pytest.mark.parametrize("weight", ["high", "medium", ""])
def test_a_firm_trial_does_not_make_up_for_one_in_doubt(doubt, weight):
    assert standing(Trial(), Trial(weight=weight, **doubt))["standing"] == "undecided"


@given(RUNS, st.sampled_from(DOUBTS), st.sampled_from(["high", "medium"]))
def test_no_other_trials_make_a_variant_acceptable_while_one_is_in_doubt(trials, doubt, weight):
    assert standing(*trials, Trial(weight=weight, **doubt))["standing"] != "acceptable"


@given(RUNS)
def test_whatever_qualifies_a_class_shows_in_the_grid_and_in_the_headline(trials):
    result = result_of({"V1": trials})
    found = wt.verdict(result)
    figure = wt.multi_area_plots.acceptability_grid(result)
    cells = [text.get_text() for text in figure.axes[0].texts]
    for trial, cell in zip(trials, cells, strict=True):
        is_unknown = trial.south in ("unclassed", "undetermined") and trial.south_is_caught
        has_poor_fit = trial.misfit or trial.caveat or not trial.converged
        is_qualified = is_unknown or has_poor_fit or trial.support < 1
        assert (len(cell) > 1) == (is_qualified or trial.south == "partly gone")
    for qualifier in QUALIFIERS:
        is_marked = qualifier.mark in "".join(cells)
        assert (qualifier.reason in figure.legends[0].get_title().get_text()) >= is_marked
        words = max(re.split(r"\{\w+\}", qualifier.sentence), key=len)
        assert words in found.headline or "every trial fails" in found.headline or not is_marked


@pytest.mark.parametrize("code", range(3))
@pytest.mark.parametrize("fault", ["misfit", "caveat"])
def test_a_misfit_that_a_refit_shows_not_to_matter_leaves_the_class(code, fault):
    found = verdict({"V1": [Trial(code, refit=code, **{fault: True})]})
    assert found.variants.at["V1", "standing"] == CLASSES[code]
    assert "changes no class" in found.headline


def test_a_class_that_a_refit_changes_lies_between_the_two():
    row = standing(Trial(UNACCEPTABLE, caveat=True, refit=BORDERLINE))
    assert list(row[["standing", "at worst", "at best"]]) == ["undecided", *CLASSES[:2]]


@pytest.mark.parametrize("south", ["unclassed", "undetermined"])
def test_an_unknown_stock_counts_only_against_a_variant_that_catches_it(south):
    assert standing(Trial(south=south, south_is_caught=False))["standing"] == "acceptable"
    assert standing(Trial(), Trial(south=south, weight="low"))["standing"] == "undecided"
    assert standing(Trial(UNACCEPTABLE, south=south))["standing"] == "unacceptable"


def test_a_doubt_about_the_fit_of_a_low_trial_is_shown_but_does_not_decide():
    low = Trial(weight="low", converged=False)
    found = verdict({"V1": [Trial(), low]})
    assert found.variants.at["V1", "standing"] == "acceptable"
    assert "In T1 the fit fails" in found.headline and "T1, whose weight is low" in found.headline
    assert standing(low)["standing"] == "undecided"  # Alone, it is all that has been shown.
    assert standing(Trial(), Trial(UNACCEPTABLE, weight="low"))["standing"] == "unacceptable"


def test_the_headline_names_the_worst_class_and_the_table_names_where_it_arises():
    found = verdict({"V1": [ACCEPTABLE, ACCEPTABLE], "V2": [ACCEPTABLE, UNACCEPTABLE]})
    assert "V1 is acceptable; V2 is unacceptable in some trial" in found.headline
    assert found.variants["decided by"].tolist() == ["", "North in T1"]
    assert found.hardest(1) == ["T1"]


def test_the_hardest_trial_has_the_worst_class_whatever_the_other_variants_do():
    classes = {"V1": [BORDERLINE, UNACCEPTABLE], "V2": [BORDERLINE, 2], "V3": [BORDERLINE, 2]}
    assert verdict(classes).hardest(1) == ["T1"]


def test_a_class_from_a_failed_fit_cannot_condemn_a_variant_and_cannot_be_passed_over():
    found = verdict({"V1": [ACCEPTABLE, Trial(UNACCEPTABLE, converged=False)]})
    assert found.classes["set_aside"].tolist() == ["", "the fit fails"]
    assert found.variants.at["V1", "standing"] == "undecided"
    assert "at face value, V1 is unacceptable" in found.details


def test_a_class_that_resampling_often_changes_might_be_the_next_one():
    found = verdict({"V1": [Trial(BORDERLINE, support=0.89), Trial(BORDERLINE, support=0.9)]})
    assert found.classes["set_aside"].tolist() == ["it could change by chance", ""]
    assert found.variants.at["V1", "standing"] == "borderline"
    close = Trial(BORDERLINE, support=0.6, near_failure=True)
    assert standing(BORDERLINE, close)["at worst"] == "unacceptable"
    assert "V1 is undecided, but no worse than" in verdict({"V1": [Trial(support=0.6)]}).headline


def test_the_highest_yield_is_sought_among_those_that_stand_as_acceptable():
    classes = {
        "low": [ACCEPTABLE],
        "high": [ACCEPTABLE],
        "greedy": [BORDERLINE],
        "close": [Trial(support=0.5)],
    }
    found = verdict(classes, catches={"low": 5, "high": 20, "greedy": 90, "close": 50})
    assert "Of the acceptable ones, high (invented) yields most: 20 whales" in found.details


def test_the_headline_does_not_lay_every_trial_at_every_variants_door():
    close = Trial(support=0.5)
    found = verdict({"V1": [close, close], "V2": [close, Trial()]})
    assert "In one or more of T0 and T1 the class of each variant" in found.headline


def test_a_variant_called_none_is_not_read_as_no_variant():
    assert "“none” is acceptable" in verdict({"none": [ACCEPTABLE]}).headline


def test_nothing_is_judged_if_every_stock_is_gone_before_management():
    result = result_of({"V1": [UNACCEPTABLE]})
    result.statistics.loc[result.statistics["statistic"] == "stock_acceptability", "value"] = None
    result.statistics.loc[result.statistics["statistic"] == "stock_safety_margin_72", "value"] = (
        None
    )
    assert wt.verdict(result).headline.startswith("No variant can be firmly judged")


def test_fits_that_were_never_projected_have_no_verdict():
    with pytest.raises(wt.InputError, match=r"fits\.project"):
        wt.verdict(wt.Result(pd.DataFrame({"statistic": ["misfit"], "value": [0]})))
