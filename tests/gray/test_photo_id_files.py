import numpy as np
import pandas as pd
import pytest

from whaletrials import InputError
from whaletrials.studies.gray.photo_id import (
    read_cases,
    read_catalogue,
    stages,
    synthetic_catalogue,
)
from whaletrials.studies.gray.photo_id.cases import Case

SIGHTINGS = "whale,year\nAda,2000\nAda,2001\nAda,2003\nBea,2001\nBea,2008\nCal,2003\nGus,2000\n"


@pytest.fixture
def read(tmp_path):
    def read(**texts):
        paths = {name: tmp_path / f"{name}.csv" for name in ["sightings", *texts]}
        for name, text in ({"sightings": SIGHTINGS} | texts).items():
            paths[name].write_text(text)
        return read_catalogue(**paths)

    return read


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"calves": "calf,year\nBea,2002"},
            r"sightings.csv, row 5, column 'year': calf 'Bea' is seen in 2001, before its birth",
        ),
        (
            {"calves": "calf,year\nCal,2003", "matches": "whale,year\nCal,2002"},
            r"matches.csv, row 2.*'Cal' is seen in 2002, before its birth",
        ),
        (
            {"mothers": "calf,mother,year\nBea,Gus,2001", "sexes": "whale,sex\nGus,M"},
            r"mothers.csv, row 2, column 'mother': whale 'Gus'.* is male",
        ),
        ({"calves": "calf,year,mother\nBea,2001,Bea"}, "'Bea'.* its own mother"),
        ({"calves": "calf,year,mother\nBea,2001,\nZed,2008,Bea"}, "'Bea'.* before age 8"),
        ({"calves": "calf,year,mother\nBea,2001,Ada\nZed,2002,Ada"}, "'Ada'.* also bore 'Bea'"),
        ({"mothers": "calf,mother\nBea,Ada"}, "'Bea' has no year of birth"),
        (
            {"calves": "calf,year\nBea,2001", "mothers": "calf,mother,year\nBea,Ada,2000"},
            "'Bea' was born in 2001",
        ),
        (
            {"calves": "calf,year,mother\nBea,2001,Ada", "mothers": "calf,mother\nBea,Gus"},
            "mother of calf 'Bea' is 'Ada'",
        ),
        ({"sexes": "whale,sex\nAda,F\nAda,M"}, "row 3.*repeats row 2 .whale Ada"),
        ({"sexes": "whale,sex\nAda,X"}, "row 2, column 'sex'"),
        ({"matches": "whale,year\nZed,2007"}, "'Zed' is not in the sightings"),
        ({"sightings": SIGHTINGS + "Ada,2201"}, "row 9.*limit of 100 years"),
        ({"sightings": "whale,year\nA,2000\nA,2001"}, "at least 3 years"),
        ({"sightings": "whale,year\nA,2000\nB,2001\nC,2002"}, "no whale was seen in two years"),
    ],
)
def test_what_cannot_be_true_is_refused_by_name(read, tables, message):
    with pytest.raises(InputError, match=message):
        read(**tables)


def test_mothers_may_come_with_the_calves_or_apart(read):
    both = "Calf ID;Birth year;Mother\nCal;2003;Ada\nBea;2001;unknown"
    one = read(calves=both)
    assert list(one.mother) == [-1, -1, 0, -1]
    assert list(one.records[:3, 3]) == [stages.WITH_CALF, stages.UNSEEN, stages.WITH_MOTHER]
    assert one.records[1, 1] == stages.LONE_CALF
    apart = {"calves": "calf,year\nBea,2001\nCal,2003", "mothers": "mother,calf\nAda,Cal"}
    for other in (read(mothers=both), read(calves=both, mothers=both), read(**apart)):
        assert np.array_equal(other.records, one.records)


def test_dated_encounters_and_counts_of_zero_give_the_same_histories(read):
    rows = SIGHTINGS.split()[1:]
    dated = ["ID,Year,Date", *(f"{row},{day} July" for row in rows for day in (3, 9))]
    counted = ["whale,year,days_seen", *(f"{row},2" for row in rows[::-1]), "Gus,2008,0"]
    for lines in (dated, counted):
        assert np.array_equal(read(sightings="\n".join(lines)).records, read().records)


def test_what_is_set_aside_is_named(read):
    catalogue = read(
        calves="calf,year,mother\nZed,2005,\nCal,2003,Gus",
        sexes="whale,sex\nYan,F\nAda,?",
        matches="whale,winter\nAda,2006\nBea,2006\nBea,2007\nAda,2012",
    )
    ends = [remark.rpartition(": ")[2] for remark in catalogue.remarks]
    gaps = "2002, 2004, 2005, 2006, 2007."
    assert ends == [gaps, "Yan.", "Zed.", "Cal.", "Ada in 2012, Bea in 2006."]
    assert np.argwhere(catalogue.matched).tolist() == [[0, 5], [1, 6]]


def test_a_case_loses_only_what_the_catalogue_cannot_tell(read):
    richest = read_cases("g")["G"]
    assert richest.suited_to(read()) == Case(1, 3, calving_year=True, calf_survival_year=True)
    told = read(sexes="whale,sex\nAda,F", matches="whale,year\nAda,2007")
    # One sexed whale is no ground for effects of age and sex.
    assert richest.suited_to(told) == Case(2, 3, calving_year=True, calf_survival_year=True)
    assert richest.suited_to(synthetic_catalogue(1)) == richest


def test_an_analyst_can_add_a_case():
    table = pd.DataFrame([{"case": "Mine", **vars(Case(2, 2, calving_year=True))}])
    assert read_cases("all", table) == {"Mine": Case(2, 2, calving_year=True)}
    with pytest.raises(InputError, match="Unknown case 'P'"):
        read_cases("A,P")
