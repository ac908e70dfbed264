"""A row as a record, catches that end early, and years that a model does not cover."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from whaletrials import InputError
from whaletrials.files.records import record_of, table_of_records
from whaletrials.files.series import early_end
from whaletrials.files.table import check_years


@dataclass(frozen=True)
class Plan:
    name: str
    note: str
    strikes: int = 2
    share: float = 0.5


def test_an_empty_cell_leaves_the_default_and_a_zero_does_not():
    row = {"name": "a", "note": "", "strikes": np.nan, "share": 0, "other": 1}
    assert record_of(Plan, row) == Plan("a", note="", strikes=2, share=0.0)
    assert record_of(Plan, row, strikes=7).strikes == 7


def test_records_come_back_from_their_table():
    plans = [Plan("a", "x", strikes=3), Plan("b", "y", share=0.1)]
    again = [record_of(Plan, row) for _, row in table_of_records(Plan, plans).iterrows()]
    assert again == plans
    assert type(again[0].strikes) is int


@pytest.mark.parametrize(
    ("last_year", "supplied", "missing"),
    [
        (2000, (), None),
        (2001, (), "up to 2001"),
        (2002, (2001, 2002), None),
        (2005, (2003, 2004), "2001–2002, 2005"),
    ],
)
def test_the_years_after_a_series_of_catches_are_named(last_year, supplied, missing):
    text = early_end(pd.DataFrame({"year": [1999, 2000]}), last_year, supplied)
    assert text == (f"ends in 2000: the missing years {missing} count as zero." if missing else "")


def test_a_models_first_and_last_years_are_covered():
    table = pd.DataFrame({"year": [1930, 2010]}, index=[2, 3])
    check_years(table, first=1930, last=2010)
    with pytest.raises(InputError, match=r"row 3.*2010 is outside .* 1930–2009"):
        check_years(table, first=1930, last=2009)
    with pytest.raises(InputError, match=r"row 2.*1930 is before 1931"):
        check_years(table, first=1931)
