import numpy as np
import pandas as pd
import pytest

import whaletrials as wt
from whaletrials.studies.pacific_minke import cautions, paper_checks, synthetic
from whaletrials.studies.pacific_minke.residuals import residuals_of


def surveys_in_6w(kinds, expected):
    """Rows of a table of fits. Each survey saw 1,000 whales, with a CV of 0.1."""
    return pd.DataFrame({"kind": kinds, "expected": expected}).assign(
        hypothesis="E",
        area="6W",
        stock="",
        first_year=2000,
        last_year=2000,
        observed=1000.0,
        sd=0.1,
        sample_size=np.nan,
    )


def test_a_minimum_or_maximum_has_a_residual_only_if_it_is_broken():
    fits = surveys_in_6w(["minimum", "minimum", "maximum", "maximum"], [500.0, 2000, 500, 2000])
    assert residuals_of(fits)["residual"].tolist() == pytest.approx([np.log(2), 0, 0, -np.log(2)])


@pytest.mark.parametrize(("lowest", "holds"), [(830.0, True), (810.0, False)])
def test_one_minimum_that_is_missed_fails_the_check(full, lowest, holds):
    """The 95% interval of each minimum reaches down to 1000 exp(-0.196), which is 822."""
    fits = surveys_in_6w(["minimum", "minimum"], [2000.0, lowest])
    findings = paper_checks.on_fit("E", full.models["E03-1"], hypothesis="E", fits=fits)
    assert {finding.name: finding.holds for finding in findings}["minima_are_met"] == holds


def test_future_catches_are_taken_and_any_that_cannot_be_are_warned_of(full):
    fits = wt.read_study("wnp_minke", **synthetic.files()).condition(hypotheses="A", starts=1)
    no_checks = pd.DataFrame(columns=["name", "holds"])

    modest = fits.project({"9": 7}, years=10)
    assert modest.value("total_commercial_catch", area="9", stock=None) == pytest.approx(70)
    assert not cautions.warnings_of(full, modest, no_checks)

    impossible = fits.project({"9": 100_000}, years=10)
    (warning,) = cautions.warnings_of(full, impossible, no_checks)
    assert "too few whales for their future catch" in warning
    assert warning in impossible.warnings
