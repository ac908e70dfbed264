"""The second run of NF-B1-1, under the weights that the IWC's interim runs seem to have had."""

import pandas as pd
import pytest

import whaletrials as wt

SEARCH = {"seed": 3, "starts": 1}


def projected(study):
    return study.condition("NF-B1-1", replicates=2, **SEARCH).project(["V2"])


@pytest.fixture(scope="module")
def runs():
    """A first run beside the interim results, before and after the second is added. Two replicates do."""
    study = wt.read_study("fin")
    first = projected(study)
    first.data.attrs["replicates"] = 100  # The fewest to which the interim results apply.
    first = study.compare_futures(first, bootstrap=True, options=study.options())
    first.data.attrs["replicates"] = 2
    return first, study.with_inferred_weights(first, **SEARCH)


def test_it_is_the_run_that_a_user_gets_with_those_weights(runs):
    _, both = runs
    row = wt.read_study("fin").tables["trials"].loc[["NF-B1-1"]].assign(tag_weight=0.001)
    users = projected(wt.read_study("fin", trials=row.reset_index(), age_weight=0.05))
    second = list(both.select("inferred_weights_final_depletion_p5")["value"])
    assert second == pytest.approx(list(users.select("final_depletion_p5")["value"]))
    assert second != pytest.approx(list(both.select("final_depletion_p5")["value"]))


def test_it_has_its_own_counts_under_the_same_allowances(runs):
    first, both = runs
    counts = wt.validation.agreement(both)
    is_second = counts["Source"].str.contains("second run")
    pd.testing.assert_frame_equal(counts[~is_second], wt.validation.agreement(first))
    assert sorted(counts.loc[is_second, "Compared"]) == [1, 6]
    (row,) = both.select("inferred_weights_final_depletion_p5", stock="C3").itertuples()
    assert row.published == 0.71
    assert row.allowance == pytest.approx(3 * 2**0.5 * row.mc_error)


def test_it_is_no_part_of_the_verdict(runs):
    before, after = map(wt.verdict, runs)
    pd.testing.assert_frame_equal(before.classes, after.classes)
    assert (before.headline, before.details) == (after.headline, after.details)


def test_it_is_not_made_where_the_interim_results_do_not_apply():
    study = wt.read_study("fin")
    too_few = projected(study)
    assert study.with_inferred_weights(too_few, **SEARCH) is too_few
