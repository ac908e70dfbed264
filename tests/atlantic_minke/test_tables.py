"""The bundled tables against their printed totals, and users' tables in their place."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from whaletrials.errors import InputError
from whaletrials.files.reading import reading_of
from whaletrials.studies.atlantic_minke import (
    Conditioning,
    Implementation,
    Readings,
    read_data,
    read_trials,
)
from whaletrials.studies.atlantic_minke.inputs import bundled


def table(name, *rows):
    """A bundled table with more rows."""
    own = pd.read_csv(bundled(name), dtype=str, keep_default_na=False)
    return pd.concat(
        [own, pd.DataFrame([row.split(",") for row in rows], columns=own.columns)],
        ignore_index=True,
    )


def test_catches_match_the_printed_totals_and_sex_ratios(data):
    totals = pd.read_csv(bundled("catch_totals"))
    assert_allclose(data.catches.sum(axis=(0, 2)), totals["catch"])
    females = data.catches[..., 0].sum(axis=0) / totals["catch"]
    assert_allclose(females, totals["female"] / (totals["female"] + totals["male"]), atol=1e-9)


def test_later_data_start_management_later():
    catches = table("catches", *(f"{year},EW,EW,unknown,300" for year in range(2015, 2020)))
    central = [f"2015,{area},9000,0.3," for area in ("CIP", "CG", "CIC", "CM")]
    data = read_data(catches, table("abundance", *central, "2016,EB,30000,0.2,yes"))
    plan = Implementation(Conditioning(read_trials("NM03-1"), data, 2, starts=1), "V1", years=10)
    assert plan.years.start == 2020
    schedule = plan.conditioning.study().regime("NM03-1", ["V1"], plan.years)
    assert schedule.planned["CIC"][0] == 2022
    assert 2015 in [pool.year for pool in schedule.pools(("CIP", "CG", "CIC", "CM"))]
    assert 2016 not in [pool.year for pool in schedule.pools(("EW", "EB"))]
    assert any("EB in 2016" in remark for remark in reading_of(data.surveys).remarks)
    assert plan.run().data["catch"].dropna("year", how="all")["year"][0] == 2020


def test_catches_need_not_name_their_hunts(data):
    catches = (
        table("catches")
        .astype({"catch": int})
        .groupby(["year", "area"], as_index=False)["catch"]
        .sum()
    )
    own = read_data(catches)
    assert_allclose(
        (own.in_area @ own.catches).sum(axis=2), (data.in_area @ data.catches).sum(axis=2)
    )
    remarks = reading_of(own.tables["catches"]).remarks
    assert any("they count as WG-ab" in remark for remark in remarks)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda: read_data(table("catches", "2015,EW,EB,male,3")),
            "row 1310, column 'hunt': EB is a hunt of EB",
        ),
        (lambda: read_data(table("catches", "2014,EW,,male,3")), "same year, hunt and sex"),
        (lambda: read_data(table("catches", "2015,XX,,male,3")), "Unknown area"),
        (lambda: read_data(surveys=table("abundance").query("area != 'WC'")), "none for WC"),
        (
            lambda: read_data(surveys=table("abundance", "2007,WC,500,0.2,yes")),
            "same area and year",
        ),
        (lambda: read_data(surveys=table("abundance", "2012,CG+CIP,500,0.2,yes")), "one sub-area"),
        (
            lambda: read_data(sex_ratios=table("sex_ratios", "fishery,CM,,,,0.5,0.1")),
            "first and last years",
        ),
        (lambda: read_trials("NM08-1"), "Unknown trial"),
        (
            lambda: read_trials("X", table("trials", "X,III,0.01,1+,III,,2008,2013,0.5,,,,")),
            "must put E-2",
        ),
        (
            lambda: read_trials(
                "NM01-1", None, table("mixing_matrices", "Ai,Z,adult_female,WC,1,")
            ),
            "of Z have no",
        ),
        (
            lambda: read_trials(
                "NM01-1", None, table("mixing_matrices", "Ai,C,adult_female,WC,1,2x")
            ),
            "a product",
        ),
        (lambda: Readings(mixing_spread="cv"), "Unknown mixing_spread"),
    ],
)
def test_bad_tables_are_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_bad_requests_are_refused_before_any_work(data):
    conditioning = Conditioning(read_trials("NM01-1"), data, 100)
    for settings, message in [
        ({"variants": "V6"}, "Unknown variant"),
        ({"needs": [200]}, "two numbers"),
        (
            {"survey_combinations": table("survey_combinations").query("areas != 'EB+EW'")},
            "V3 needs estimates for EW",
        ),
        (
            {"survey_combinations": table("survey_combinations", "EB+XX,2030,2031,,")},
            "Unknown area 'XX'",
        ),
    ]:
        with pytest.raises(InputError, match=message):
            Implementation(conditioning, **settings)
    with pytest.raises(InputError, match="no fishery sex ratio for 1990–1995"):
        Conditioning(read_trials("X", table("trials", "X,III,0.01,1+,III,,1990,1995,,,,,")), data)
    with pytest.raises(InputError, match="replicates"):
        Conditioning(read_trials(), data, 100_000)
