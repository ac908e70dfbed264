"""Each assumption of a study has the effect that can be worked out by hand, on one small stock."""

import numpy as np
import pandas as pd
import pytest
from tests.multistock import plain

from whaletrials import read_study
from whaletrials.files.reading import reading_of
from whaletrials.multistock.future import Future
from whaletrials.numerics.lanes import WIDTH, in_lanes
from whaletrials.trials.loop import Futures

MANAGED = range(2010, 2030)


def table(columns, *rows):
    return pd.DataFrame(rows, columns=columns.split())


@pytest.fixture
def study_with(tmp_path):
    """Makes a study of one stock, which is pristine in 2000 and is managed from 2010."""

    def make(settings=(), **tables):
        usual = {
            "study": table("setting value", *(plain.LIFE | dict(settings)).items()),
            "mixing": table("hypothesis stock area weight", ("H", "A", "Bay", 1)),
            "catches": table("year area catch", (2000, "Bay", 10), (2009, "Bay", 10)),
            "surveys": table(
                "year area estimate cv", (2000, "Bay", 1000, 0.3), (2009, "Bay", 1000, 0.3)
            ),
            "trials": table("trial hypothesis msyr", ("T", "H", 0.02)),
            "variants": table("variant small_area taken_in", ("V", "Bay", "Bay")),
        }
        return read_study(plain.write(tmp_path, usual | tables))

    return make


def start_of_management(study, sizes=(1000.0,), replicates=(0,)):
    """The stocks and the setting, where the best fit and then each bootstrap fit has these sizes."""
    regime = study.regime("T", ["V"], MANAGED)
    future = Future(study.problem("T"), regime, points=np.log([sizes]))
    return future.build("V", Futures("T", replicates, 1))


def test_extra_cv_widens_the_error_of_each_survey_in_the_fit(study_with):
    # The one survey is of the pristine stock, and √(0.3² + 0.4²) is 0.5.
    surveys = table("year area estimate cv", (2000, "Bay", 1000, 0.3))
    problem = study_with({"extra_cv": 0.4}, surveys=surveys).problem("T")
    terms, _ = problem.objective().terms(np.log([2000.0]))
    assert terms["abundance"] == pytest.approx((np.log(2) / 0.5) ** 2)


def test_extra_cv_adds_to_the_error_of_future_surveys_and_not_to_their_reported_cv(study_with):
    _, usual = start_of_management(study_with())
    _, noisy = start_of_management(study_with({"extra_cv": 0.4}))
    before = usual.plans["Bay"].errors
    after = noisy.plans["Bay"].errors
    assert after.lognormal_variance - before.lognormal_variance == pytest.approx(0.4**2)
    assert after.reported_constant == pytest.approx(before.reported_constant)


def test_each_replicate_projects_its_own_bootstrap_fit(study_with):
    stocks, _ = start_of_management(
        study_with(), sizes=[500.0, 1000, 2000, 3000], replicates=[0, 2]
    )
    assert stocks.one_plus_capacity[0, :2] == pytest.approx([1000, 3000])


def test_future_catches_have_the_sex_ratio_of_the_last_five_years_of_whaling(study_with):
    early = [(year, "Bay", "male", 10) for year in (2000, 2001, 2002)]
    late = [(year, "Bay", "female", 10) for year in (2003, 2004, 2006, 2007)]
    catches = table("year area sex catch", *early, *late)
    stocks, _ = start_of_management(study_with(catches=catches))
    assert stocks.female_share[0, 0] == pytest.approx(4 / 5)


def test_the_adjustments_of_a_limit_follow_the_settings(study_with):
    for phase_out, period, sex_ratio_rule in [(8, 8, "yes"), (0, None, "no")]:
        study = study_with({"phase_out": phase_out, "sex_ratio_rule": sex_ratio_rule})
        variant = study.regime("T", ["V"], MANAGED).variants["V"]
        assert variant.phase_out_period == period
        assert variant.sex_ratio_rule == (sex_ratio_rule == "yes")


def test_past_years_have_the_other_matrix_by_its_chance(study_with):
    mixing = table(
        "hypothesis stock area weight matrix",
        ("H", "A", "Bay", 1, "usual"),
        ("H", "A", "Bay", 2, "other"),
    )
    problem = study_with({"other_chance": 0.2}, mixing=mixing).problem("T")
    drawn = [problem.past_mixing(seed=1, replicate=replicate) for replicate in range(200)]
    assert np.mean(drawn) == pytest.approx(0.2, abs=0.03)


def test_whales_mix_as_adults_from_the_adult_age(study_with):
    mixing = table(
        "hypothesis stock area weight group",
        ("H", "A", "Bay", 1, "all"),
        ("H", "A", "Deep", 1, "adult"),
    )
    surveys = table("year area estimate cv", (2009, "Bay", 800, 0.3), (2009, "Deep", 200, 0.3))
    problem = study_with({"adult_age": 5}, mixing=mixing, surveys=surveys).problem("T")
    past = problem.replay(np.log([[1000.0]]), seed=1, replicates=[None])
    # Of the whales aged 1+, those that have lived 4 more years are adults, and half of those go out.
    adults = 1000 * np.exp(-4 * plain.LIFE["natural_mortality"])
    assert past.abundance()[0, 1, 0] == pytest.approx(adults / 2)


def test_marks_recovered_at_once_are_raised_for_reporting_and_taken_from_the_release(study_with):
    study = study_with(
        {"tag_reporting": 0.25},
        tag_releases=table("year area released", (2000, "Bay", 100)),
        tag_recoveries=table(
            "release_year release_area recovery_year recovery_area count",
            (2000, "Bay", 2000, "Bay", 5),
        ),
    )
    likelihood = study.problem("T").objective()
    likelihood.run(in_lanes(np.log([1000.0]), WIDTH))
    assert likelihood.past.tagged.released[0, 0] == pytest.approx(100 - 5 / 0.25)


def test_every_year_that_is_short_of_its_catch_is_charged(study_with):
    catches = table(
        "year area sex catch", *[(year, "Bay", "male", 10) for year in range(2000, 2006)]
    )
    shortfalls = study_with(catches=catches).problem("T").shortfalls()
    log_rates = np.array([[1.0], [-1], [4], [2], [-2], [3]])
    watched, rest = shortfalls.split(np.exp(log_rates))
    assert watched[:, 0] == pytest.approx([10 * 4, 10 * 3])
    assert rest == pytest.approx([10 * (1 + 2)])


def test_a_stock_whose_size_the_data_leave_open_is_named_in_a_warning(study_with):
    # Stock B lives where no one has looked, so nothing can tell its size.
    mixing = table("hypothesis stock area weight", ("H", "A", "Bay", 1), ("H", "B", "Deep", 1))
    catches = table("year area catch", (2000, "Bay", 10), (2009, "Deep", 1))
    fits = study_with(mixing=mixing, catches=catches).condition(starts=1)
    assert fits.warnings[0].startswith("The data do not determine the size of: B in T,")
    assert list(fits.select("size_undetermined")["value"]) == [0, 1]


def test_catches_that_end_before_the_surveys_get_a_remark(study_with):
    study = study_with(catches=table("year area catch", (2000, "Bay", 10)))
    (remark,) = reading_of(study.tables["catches"]).remarks
    assert remark.endswith("ends in 2000: the missing years up to 2009 count as zero.")
