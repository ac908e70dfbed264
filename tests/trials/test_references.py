"""Thresholds and adjustments against the IWC's programs, and limits against announced ones."""

import pandas as pd

import whaletrials as wt


def test_the_thresholds_are_within_three_joint_errors_of_the_iwcs():
    result = wt.read_study("fin").with_reference_thresholds(wt.Result(pd.DataFrame()))
    rows = wt.validation.compared(result.statistics)
    assert len(rows) == 16 and rows["agrees"].all()


def test_every_adjustment_and_both_pbrs_are_matched():
    rows = wt.validation.compared(wt.announced_limits().statistics)
    exact = rows[rows["stock"].isna() | rows["stock"].isin(["Bowhead", "Eastern gray"])]
    assert len(exact) > 50 and exact["agrees"].all()
