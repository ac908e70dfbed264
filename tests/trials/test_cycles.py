"""Surveys are pooled by their real cycles, for a real limit and in a user's study alike."""

from itertools import combinations, product

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import whaletrials as wt
from whaletrials.surveys.cycles import Survey, cycles

NORWAY = "EB+EN+EW+ESE"


def matched(interval=6, **years):
    surveys = [Survey(area, year) for area, surveyed in years.items() for year in surveyed]
    pools = cycles(surveys, years, interval)
    return [tuple(year for _, year, _ in pool.parts) for pool in pools]


def norway(year):
    return wt.catch_limit(
        catches=wt.data_path("na_minke/catches.csv"),
        surveys=wt.data_path("na_minke/abundance.csv"),
        year=year,
        area=NORWAY,
        cycle=6,
        tuning="0.60",
    )


@pytest.mark.filterwarnings("ignore::whaletrials.DataWarning")
@pytest.mark.parametrize(("year", "limit"), [(2015, 964), (2018, 947), (2021, 366)])
def test_norways_surveys_keep_their_cycles(year, limit):
    found = norway(year)
    # These are the mean years of 1989, 1995, 1996–2000, 2003–07 and 2008–13.
    assert found.observed.survey_years.tolist() == [1989, 1995, 1998, 2005, 2010]
    assert found.limit == pytest.approx(limit, abs=0.5)


def test_a_cycle_that_is_under_way_does_not_break_up_the_last_one():
    found = matched(EB=[2007], EN=[2004, 2009], EW=[2006, 2011], ESE=[2003, 2008])
    assert found == [(2007, 2004, 2006, 2003)]


def test_surveys_of_one_time_stay_together_when_that_costs_no_estimate():
    assert matched(A=range(1990, 2003), B=[1995, 2001]) == [(1995, 1995), (2001, 2001)]
    assert matched(A=[1995, 2001], B=[1990, 1996, 2002]) == [(1995, 1996), (2001, 2002)]


def most_cycles(years, interval):
    """By trying every choice of surveys."""
    for count in range(min(map(len, years)), 0, -1):
        for chosen in product(*(combinations(sorted(area), count) for area in years)):
            if all(max(cycle) - min(cycle) <= interval for cycle in zip(*chosen, strict=True)):
                return count
    return 0


YEARS = st.sets(st.integers(1990, 2010), max_size=5)


@given(st.lists(YEARS, min_size=2, max_size=3), st.integers(1, 7))
def test_the_most_surveys_are_used_and_none_twice(years, interval):
    found = matched(interval, **{f"area {place}": area for place, area in enumerate(years)})
    assert len(found) == most_cycles(years, interval)
    assert all(max(cycle) - min(cycle) <= interval for cycle in found)
    for used in zip(*found, strict=True):
        assert list(used) == sorted(set(used))


NAMED = pd.DataFrame(
    [
        (2012, "Shelf", 1000, "first"),
        (2013, "Shelf", 4000, "first"),
        (2020, "Deep", 6000, "first"),
        (2020, "Shelf", 3000, "second"),
        (2020, "Bay", 1000, ""),
    ],
    columns=["year", "area", "estimate", "cycle"],
).assign(cv=0.2)


def test_a_column_of_cycles_decides():
    with pytest.warns(wt.DataWarning, match="leave out Shelf in 2020.*same cycle"):
        found = wt.catch_limit(None, NAMED, 2022, area="Shelf+Deep", rule="pbr")
    # The two of Shelf are made one at their geometric mean.
    assert found.observed.survey_years.tolist() == [2015]
    assert found.observed.estimates.tolist() == pytest.approx([2000 + 6000])


def test_a_column_that_gives_the_length_of_a_cycle_is_doubted():
    with pytest.warns(wt.DataWarning, match="cycle 6 has surveys of Shelf from 2012 to 2020"):
        wt.catch_limit(None, NAMED.assign(cycle=6), 2022, area="Shelf+Deep", rule="pbr")


def test_repeats_of_one_survey_cannot_be_of_two_cycles():
    repeated = NAMED.replace({"year": {2013: 2020}})
    with pytest.raises(wt.InputError, match="Shelf in 2020 must be of one cycle"):
        wt.catch_limit(None, repeated, 2022, area="Shelf+Deep", rule="pbr")


@pytest.mark.filterwarnings("ignore::whaletrials.DataWarning")
def test_a_study_gives_its_first_limit_what_a_real_limit_gets():
    with pytest.warns(wt.DataWarning, match="leave out Shelf in 2020"):
        study = wt.read_study(wt.data_path("two_stocks"), surveys=NAMED)
    fits = study.condition("II-low", starts=1)
    result = fits.project("V2", rule={"last": lambda seen: seen.estimates[-1] / 100}, replicates=2)
    assert result.value("first_limit", variant="V2 last", area="Shelf") == pytest.approx(80)
