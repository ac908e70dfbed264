"""The review of the CLA: its tunings, its response curves and its allowances."""

import pandas as pd
import pytest

from whaletrials import cla_review, resolve, run_trials


def test_a_variant_is_tuned_to_a_users_target_and_then_not_compared():
    tunings, statistics = cla_review.retune("C", replicates=20, seed=1, target=0.6)
    rule = f"C(probability={tunings['C'].value})"
    rerun = run_trials("F2-T1-D1", rule, replicates=20, seed=1)
    assert rerun.value("final_depletion_p50") == pytest.approx(0.6, abs=0.01)
    assert "published" not in statistics


def test_with_no_catch_only_the_initial_depletion_moves_a_response_curve():
    _, curves = cla_review.response_curves(resolve("constant_catch(catch=0)"), replicates=2, seed=1)
    medians = curves.sel(percentile=50).squeeze("variant")
    by_start = medians["final_depletion_by_initial_depletion"].to_pandas()
    assert (by_start.diff().dropna() > 0).all()
    assert (by_start > by_start.index).all()
    by_bias = medians["final_depletion_by_survey_bias"]
    assert by_bias.max() == by_bias.min()


@pytest.mark.parametrize(("replicates", "papers_error"), [(100, 0.01), (400, 0.01), (1600, 0.02)])
def test_a_printed_value_is_allowed_the_errors_of_a_run_of_400(replicates, papers_error):
    statistics = pd.DataFrame({"trial": ["T1-D1", "T1-R4"]}).assign(
        variant="C", years=100, statistic="final_depletion_p50", value=0.7, mc_error=0.01
    )
    printed, unprinted = cla_review.compare(statistics, replicates).itertuples()
    assert printed.published == 0.723
    assert printed.allowance == pytest.approx(3.5 * papers_error + 0.002)
    assert pd.isna(unprinted.published) and pd.isna(unprinted.allowance)
