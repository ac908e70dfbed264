import numpy as np
import pytest
from scipy import stats

from whaletrials import InputError
from whaletrials.studies.gray import strike

LOCAL = strike.beta("local", [5.3648, 13.7952])
EASTERN = strike.lognormal("eastern", 26960, 0.05)


def test_the_published_table_is_matched():
    analyses = {
        "2019": strike.Model2A(
            LOCAL,
            strike.beta("m", [17.18, 11.45]),
            strike.lognormal("w", 290, 0.035, 1.099),
            EASTERN,
        ),
        "2018": strike.Model2A(
            LOCAL, strike.uniform("m", [0.37, 1]), strike.lognormal("w", 200, 0.03, 1.099), EASTERN
        ),
        "2013": strike.Model2B(
            [83, 118], strike.uniform("m", [0.15, 1]), [5.043, 0.0387], [9.856, 0.0709]
        ),
    }
    result = strike.strike_chances(analyses, [1, 3, 15, 18, 90, 353, 3530], 200_000, seed=3)
    rows = strike.compare(result, list(analyses)).statistics.dropna(subset="published")
    assert len(rows) == 67
    assert ((rows["value"] - rows["published"]).abs() <= rows["allowance"]).all()
    assert analyses["2013"].ratio == pytest.approx(0.010483, rel=2e-3)


def test_the_mean_of_model_2b_has_a_closed_form():
    model = strike.Model2B([83, 118], strike.uniform("m", [0.2, 0.6]), [5, 0], [10, 0])
    row = strike.strike_chances({"x": model}, [1], 100_000, 1).select("probability_mean").iloc[0]
    assert row["value"] == pytest.approx(0.7 * 0.5 * 0.4 * np.exp(-5), abs=4 * row["mc_error"])


def test_variance_shares_of_a_sum_are_its_terms_variances():
    x, y = stats.norm.rvs(size=(2, 100_000), random_state=1)
    assert strike.variance_share(x, 2 * x + y)[0] == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize(
    "call",
    [
        lambda: strike.beta("share", [1, 0]),
        lambda: strike.uniform("share", [0.5, 1.2]),
        lambda: strike.lognormal("share", -3, 0.1),
        lambda: strike.beta("share", [1]),
    ],
)
def test_impossible_inputs_are_refused_by_name(call):
    with pytest.raises(InputError, match="share"):
        call()


def test_a_lognormal_has_the_mean_and_the_cv_that_it_is_given():
    abundance = strike.lognormal("western", 200, 0.5, factor=1.1)
    assert abundance.mean() == pytest.approx(220)
    assert abundance.std() == pytest.approx(110)
