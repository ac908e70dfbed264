"""Johnson and Punt's Table 5: a few of its values, its allowances, and what cannot be run."""

import math

import pandas as pd
import pytest

import whaletrials as wt
from whaletrials import cla_review
from whaletrials.reporting.validation import validation_page
from whaletrials.studies.cla_review.table5 import allowances

OTHER = wt.Result(pd.DataFrame({"statistic": ["other"], "value": 1.0, "published": 1.0}))


def beside_table(trials, variants=("C", "N"), years=(100,), replicates=200):
    printed = cla_review.printed_table5(trials, variants, years)
    return cla_review.with_table5(OTHER, printed, replicates=replicates, seed=1)


def test_the_table_is_whole_and_a_part_can_be_chosen():
    assert len(cla_review.printed_table5("all", ["C", "N", "CL"], [50, 100, 300])) == 1056
    part = cla_review.printed_table5("m2-t1-r4", ["N"], [300]).set_index("statistic")
    assert len(part) == 11
    assert part.at["table5_total_catch_p96", "published"] == 4.609
    with pytest.raises(wt.InputError, match="M2-T1-R7"):
        cla_review.printed_table5("M2-T1-R7", ["C"], [100])


@pytest.mark.parametrize(("replicates", "their_error"), [(100, 0.005), (400, 0.01), (1600, 0.02)])
def test_an_allowance_has_the_errors_of_both_runs(replicates, their_error):
    varying, fixed = allowances(pd.Series([0.01, 0.0]), replicates)
    assert varying == pytest.approx(3.5 * math.hypot(0.01, their_error) + 0.002)
    assert fixed == 0.002


def test_trials_of_each_kind_agree_over_100_years():
    result = beside_table(["F1-T1-D1", "F2-T1-S4", "M1-T1-S1", "M2-T1-R4"])
    rows = wt.validation.compared(result.statistics).query("statistic != 'other'")
    assert len(rows) == 88
    assert rows["agrees"].all(), rows[~rows["agrees"]]
    assert list(rows["allowance"]) == pytest.approx(list(allowances(rows["mc_error"], 200)))


def test_only_the_three_trials_with_negative_mortality_are_refused():
    result = beside_table("all", variants=["C"], replicates=2)
    reasons = result.frame("table5_not_run").set_index("trial")["reason"]
    assert set(reasons.index) == {"M1-T1-D4", "M1-T1-R4", "M1-T1-S4"}
    assert reasons["M1-T1-S4"].startswith("Trial M1-T1-S4 is not feasible")


def test_values_that_are_not_run_are_counted_and_listed(tmp_path):
    result = beside_table("M1-T1-R4", years=[100, 300])
    counts = wt.validation.agreement(result)
    assert counts[["Compared", "Agree", "Not run"]].to_numpy().tolist() == [[1, 1, 0], [44, 0, 44]]
    assert "SC/66a/RMP10" in counts["Source"].iloc[1]
    assert list(wt.validation.misses(result.statistics)["Outcome"]) == ["not run"] * 44

    result.save(tmp_path / "refused")
    OTHER.save(tmp_path / "other")
    page = validation_page([tmp_path / "other", tmp_path / "refused"])
    assert "44 of 45 do not agree" in page
    assert page.index("Agree<") < page.index("Not run<") < page.index("Median gap")


def test_with_no_trials_nothing_is_added():
    assert list(beside_table("none").statistics["statistic"]) == ["other"]
