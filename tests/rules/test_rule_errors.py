"""What a user is told when a rule of theirs fails."""

import numpy as np
import pytest

from whaletrials import Observed
from whaletrials.errors import RunError
from whaletrials.rules.rule import apply, vectorised


def failure(rule, estimates):
    estimates = np.array(estimates, float)
    batch = Observed(
        year=2020,
        catch_years=np.array([2019]),
        catches=np.ones((len(estimates), 1)),
        survey_years=2010 + np.arange(estimates.shape[1]),
        estimates=estimates,
        cvs=np.where(estimates > 0, 0.2, np.nan),
        zero_multipliers=np.full(estimates.shape, 50.0),
    )
    with pytest.raises(RunError) as caught:
        apply(rule, batch, "T", range(len(estimates)))
    return str(caught.value)


def discounted(observed):
    return 0.01 * observed.estimates[..., -1] * np.exp(-observed.cvs[..., -1])


@pytest.mark.parametrize("rule", [discounted, vectorised(lambda observed: discounted(observed))])
def test_a_zero_estimate_is_named_with_what_to_do(rule):
    message = failure(rule, [[900, 800], [900, 0]])
    assert "replicate 2" in message and "0 or more, not nan. " in message
    assert "zero estimate in year 2011, whose CV is nan" in message
    assert "observed.estimates > 0" in message


def test_a_record_with_no_estimate_is_named():
    message = failure(discounted, [[]])
    assert "IndexError" in message and "no estimate yet" in message


@pytest.mark.parametrize(
    ("value", "shown"),
    [(np.float64(-2), "-2.0"), (np.array([np.inf]), "inf"), (np.ones(3), "an array of 3 values")],
)
def test_the_plain_value_is_shown_and_another_replicates_zero_is_not_blamed(value, shown):
    assert failure(lambda observed: value, [[900], [0]]).endswith(f"not {shown}")
