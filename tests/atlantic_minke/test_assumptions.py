"""Each option of the projections has the effect that the manual gives it."""

import pytest

from whaletrials import read_study


@pytest.fixture(scope="module")
def fits():
    return read_study("na_minke").condition("NM03-4", starts=1)


def first_limit(fits, area, **options):
    result = fits.project(
        "V1", tuning="constant_catch(catch=1000)", replicates=2, years=10, **options
    )
    return result.value("first_limit", variant="V1", area=area)


def test_east_greenland_takes_its_need_however_large(fits):
    assert first_limit(fits, "CG", needs=(200, 30)) == 30


def test_a_limit_falls_by_a_fifth_for_each_year_that_its_survey_is_too_old(fits):
    age = 2015 - 2008  # The central surveys of 2005–2010 make one estimate, at their mean year.
    whole = first_limit(fits, "CIC", phase_out=0)
    assert whole > 0
    assert first_limit(fits, "CIC", phase_out=age - 2) == pytest.approx(0.6 * whole)
