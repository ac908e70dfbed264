"""Other people's layouts give the right values with one line of choices, or a message that leads there."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from tests.cases import table

import whaletrials as wt
from whaletrials.cli import main
from whaletrials.files import series, workspace
from whaletrials.files.choices import parse_choices
from whaletrials.files.reading import reading_of

pytestmark = pytest.mark.filterwarnings("error::whaletrials.DataWarning")


@pytest.fixture
def file(tmp_path):
    def write(text, *choices, name="mine.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return "::".join([str(tmp_path / name), *choices])

    return write


def by_year(catches):
    return catches.groupby("year")["catch"].sum().to_dict()


def test_a_number_is_a_constant_where_no_header_has_that_name(file):
    surveys = wt.read_surveys(table("no_cv_a.csv", "cv=0.2"))
    assert surveys["cv"].tolist() == [0.2] * 3
    assert reading_of(surveys).skipped == "3 (no estimate)"
    inner = wt.read_surveys(table("no_year_a.csv", "year=2023", "stock==Inner"))
    assert inner[["year", "estimate", "cv"]].to_numpy().tolist() == [[2023, 1800, 0.2]]
    assert by_year(wt.read_catches(file("year,1,2\n2000,7,9", "catch=1"))) == {2000: 7}
    frame = pd.DataFrame({"year": [2000], "n": [50]})
    assert wt.read_surveys(frame, columns={"cv": "25%"})["cv"].tolist() == [0.25]
    with pytest.raises(wt.InputError, match=r"no column is headed '20'.*CV of 20 is doubtful"):
        wt.read_surveys(frame, columns={"cv": 20})


def test_a_catch_of_one_counts_the_rows_even_if_they_are_alike(file):
    rows = pd.read_csv(table("one_row_per_animal_a.csv"))
    catches = wt.read_catches(table("one_row_per_animal_a.csv", "catch=1"))
    assert by_year(catches) == rows["year"].value_counts().to_dict()
    assert catches.query("year == 2018 and sex == 'female'")["catch"].item() == 2
    dated = file("date,sex\n2018-05-02,f\n3/6/2018,m\n2019-01-01,f", "catch=1", "year=date")
    assert by_year(wt.read_catches(dated)) == {2018: 2, 2019: 1}
    with pytest.warns(wt.DataWarning, match="'number' may say how many"):
        wt.read_catches(file("year,number\n2000,3\n2000,1", "catch=1"))


@pytest.mark.parametrize(
    ("choices", "years"),
    [
        (["Season>=1980"], [1980, 1981, 1982]),
        (["year>1980", "year<=1981"], [1981]),
        (["Season<1979/80"], [1979]),
        (["Boats>=2.5"], [1981, 1982]),
    ],
)
def test_a_range_chooses_rows_and_the_others_are_listed(file, choices, years):
    text = "Season,Catch,Boats\n1978/79,1,1\n1979/80,2,2\n1980/81,3,3\n1981/82,4,4"
    catches = wt.read_catches(file(text, *choices))
    assert catches["year"].tolist() == years
    assert "not chosen" in reading_of(catches).skipped


def test_a_range_in_python_and_ranges_that_cannot_be_met(file):
    frame = pd.DataFrame({"year": [1979, 1980, 1981], "catch": [1, 2, 3], "boats": [1, None, 2]})
    assert by_year(wt.read_catches(frame, where={"year": slice(1980, None)})) == {1980: 2, 1981: 3}
    with pytest.raises(wt.InputError, match="no row has year>=2000"):
        wt.read_catches(frame, where={"year": slice(2000, None)})
    with pytest.raises(wt.InputError, match=r"row 2, column 'boats'.*cannot be tested"):
        wt.read_catches(frame, where={"boats": slice(1, 2)})


@pytest.mark.parametrize("choice", ["Area!=North", "Area!==North"])
def test_rows_may_be_left_out_by_their_label(file, choice):
    assert by_year(
        wt.read_catches(file("year,Area,catch\n2000,North,9\n2000,South,4", choice))
    ) == {2000: 4}


def test_a_column_goes_by_its_place(file):
    twice = file("Year,Density,SE,Abundance,SE\n2000,10,2,1000,250", "se=#5")
    assert wt.read_surveys(twice)["cv"].tolist() == [0.25]
    with pytest.raises(wt.InputError, match="by its place: year=#1"):
        wt.read_catches(table("unnamed_year_a.csv", "catch=TOT"))
    expected = {2001: 19, 2002: 20, 2003: 17}
    for catch in ("TOT", "#4", "#2+#3"):
        assert (
            by_year(wt.read_catches(table("unnamed_year_a.csv", "year=#1", f"catch={catch}")))
            == expected
        )
    surveys = file("1990,100,.5\n1991,200,.4\n1992,300,0.3", "year=#1", "estimate=#2", "cv=#3")
    assert len(wt.read_surveys(surveys)) == 3
    for top in ("", "Our catches\n", "a,b\n"):
        headless = file(f"{top}2001,19\n2002,20\n2003,17", "year=#1", "catch=#2")
        assert by_year(wt.read_catches(headless)) == expected


def test_a_column_for_each_series_is_the_same_as_a_row_for_each_point(file):
    indices = wt.read_indices(
        table("wide_index_a.csv", "series=columns", "log_se=wide_index_a_se.csv")
    )
    values, errors = (
        pd.read_csv(table(name))
        .melt("Year", var_name="series")
        .dropna()
        .set_index(["Year", "series"])
        for name in ("wide_index_a.csv", "wide_index_a_se.csv")
    )
    found = indices.set_index(["year", "series"]).loc[values.index]
    assert len(indices) == len(values)
    np.testing.assert_allclose(found["estimate"], values["value"])
    np.testing.assert_allclose(
        found["cv"], np.sqrt(np.exp(errors.loc[values.index, "value"] ** 2) - 1)
    )
    assert len(reading_of(indices).files) == 2
    paired = file("year,A,A cv,B,B se\n2000,2,0.1,40,10\n2001,3,0.2,,", "series=columns")
    assert wt.read_indices(paired)["cv"].tolist() == [0.1, 0.25, 0.2]
    named = file("year,A,B,effort\n2000,2,4,9", "series=A+B", "cv=0.3")
    assert wt.read_indices(named)["series"].tolist() == ["A", "B"]
    with pytest.raises(wt.InputError, match="B has an index for 2001, but no uncertainty"):
        wt.read_indices(file("year,A,A cv,B\n2001,3,0.2,5", "series=columns"))


def test_standard_errors_of_logarithms_raise_a_doubt_until_they_are_chosen():
    with pytest.warns(wt.DataWarning, match=r"CVs as small as 0.042.*log_se=se"):
        wt.read_indices(table("log_se_a.csv"))
    cvs = wt.read_indices(table("log_se_a.csv", "log_se=se"))["cv"]
    np.testing.assert_allclose(cvs, [0.3069, 0.3069, 0.2856], atol=1e-4)
    assert wt.read_indices(table("log_se_a.csv", "se=se"))["cv"].iloc[0] == pytest.approx(0.3 / 6.2)


def test_series_are_neither_lost_nor_merged_in_silence(file):
    indices = wt.read_indices(table("total_word_indices_a.csv"))
    assert (indices["series"].nunique(), len(indices)) == (2, 5)
    apart = "fleet,year,index,cv\n7,1990,1,0.1\n7,1991,1,0.1\n9,1992,2,0.1\n9,1993,2,0.1"
    for source in (table("series_merged_a.csv"), file(apart)):
        with pytest.warns(wt.DataWarning, match=r"column 'fleet'.*one series"):
            wt.read_indices(source)
        assert wt.read_indices(f"{source}::series=fleet")["series"].nunique() == 2
    spelt = wt.read_indices(file("series,year,index,cv\nShore,1990,1,0.1\nshore,1991,2,0.1"))
    assert spelt["series"].tolist() == ["Shore", "Shore"]


def test_histories_with_event_codes_or_no_names():
    with pytest.warns(wt.DataWarning, match="not_seen=CODE"):
        wt.read_sightings(table("event_codes_a.csv"))
    assert len(wt.read_sightings(table("event_codes_a.csv", "not_seen=1"))) == 147
    with pytest.raises(wt.InputError, match="no cell has '7'"):
        wt.read_sightings(table("event_codes_a.csv", "not_seen=7"))
    marked = pd.DataFrame({"id": ["a", "b"], "2000": ["X", "NA"], "2001": ["N", "X"]})
    assert len(wt.read_sightings(parse_choices(marked, columns={"not_seen": ["N", "NA"]}))) == 2
    matrix = pd.read_csv(table("matrix_no_id_a.csv"))
    sightings = wt.read_sightings(table("matrix_no_id_a.csv"))
    assert len(sightings) == matrix.sum(axis=None).sum()
    assert sightings["whale"].nunique() == matrix.any(axis="columns").sum()
    for choice in ("whale=Tag", "whale=", "whale=#1"):
        assert len(wt.read_sightings(table("wrong_header_a.csv", choice))) == 6


def test_the_numbers_after_a_history_are_groups_only_if_that_is_known(file):
    def whales(text, *choices):
        return wt.read_sightings(file(text, "first_year=2000", *choices, name="a.inp"))[
            "whale"
        ].nunique()

    with pytest.raises(wt.InputError, match="groups=NUMBER"):
        whales("1101 1 12;\n0110 1 9;")
    assert whales("1101 1 12;\n0110 1 -0.5;", "groups=1") == 2
    assert whales("1101 1 12;", "groups=2") == 13
    assert whales("glabel(1)=Males;\nglabel(2)=Females;\n1101 1 2 55.5;") == 3
    assert whales("1101 1 0;\n0110 0 2;") == 3
    with pytest.raises(wt.InputError, match="semicolon"):
        whales("1101 1\n0101 1;", "groups=1")
    assert whales("AB0A 2;", "not_seen=0") == 2


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (table("wrong_header_a.csv"), ["row 1", "years are columns", "'Tag', 'Side'"]),
        (table("se_as_cv_a.csv", "estimate=Pups_N"), ["cv=HEADER", "se=HEADER"]),
        (table("se_as_cv_a.csv", "estimate=Pups_N", "cv=Pups_se"), ["se=Pups_se"]),
        (table("no_cv_a.csv"), ["cv=0.2"]),
        (table("no_year_a.csv"), ["year=2023"]),
        (table("wide_index_a.csv"), ["series=columns"]),
    ],
)
def test_a_refusal_offers_the_choice_that_mends_it(source, words, capsys):
    assert main(["check", source]) == 2
    message = capsys.readouterr().err
    assert all(word in message for word in words)


def test_a_table_whose_years_are_columns_is_not_split_at_its_spaces(file):
    with pytest.raises(wt.InputError, match=r"row 1.*'2002', '2003'.*years are columns"):
        wt.read_catches(file('"","2002","2003"\n"Female 0",3,3\n"Female 1",2,5'))


def test_check_takes_several_areas_and_a_study_and_names_a_sheet_that_it_cannot_read(capsys):
    assert main(["check", str(wt.data_path("examples/four_area_surveys.csv"))]) == 0
    assert "WG (" in capsys.readouterr().out
    assert main(["check", str(wt.data_path("two_stocks"))]) == 0
    assert "Read the variant table" in capsys.readouterr().out
    assert main(["check", table("check_skips_sheet_a.xlsx")]) == 0
    assert "sheet 'Flights' is not read" in capsys.readouterr().err


def test_a_strict_open_xml_workbook_is_read(tmp_path):
    book = openpyxl.Workbook()
    for row in [("year", "catch"), (2000, 3)]:
        book.active.append(row)
    book.save(tmp_path / "usual.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "usual.xlsx") as usual,
        zipfile.ZipFile(tmp_path / "strict.xlsx", "w") as strict,
    ):
        for name in usual.namelist():
            text = usual.read(name).decode()
            for part in ("spreadsheetml", "officeDocument"):
                text = text.replace(
                    f"schemas.openxmlformats.org/{part}/2006", f"purl.oclc.org/ooxml/{part}"
                )
            strict.writestr(name, text)
    assert by_year(wt.read_catches(tmp_path / "strict.xlsx")) == {2000: 3}


@pytest.mark.parametrize(
    ("rows", "whales", "skipped"),
    [
        ("2000,A,1\n2000,B,2\n2000,Total,3", 3, "4 (total)"),
        ("2000,A,1\n2000,B,2\n2000,Total of both,3", 3, "4 (total)"),
        ("2000,A,1\n2000,B,2\n2000,Sum Bay,7", 10, ""),
        ("2000,Total,1\n2001,Total,2", 3, ""),
        ("2000,Source Bay,1\nSource: our logs\n# 2001,A,5", 1, "3 (note); 4 (comment)"),
    ],
)
def test_a_total_is_a_total_only_if_it_can_be_nothing_else(file, rows, whales, skipped):
    catches = wt.read_catches(file(f"year,area,catch\n{rows}"), areas=())
    assert catches["catch"].sum() == whales
    assert reading_of(catches).skipped == skipped


@pytest.mark.parametrize(
    "text",
    [
        "id,2000,2001,2002\na,1,0,1\nb,0,1,1\nTotal seen,1,1,2",
        "id,year,sightings\na,2000,1\nb,2000,2\nTotal,2000,3",
    ],
)
def test_a_row_of_totals_is_no_whale(file, text):
    assert set(wt.read_sightings(file(text))["whale"]) == {"a", "b"}


@pytest.mark.parametrize(
    ("read", "text", "choices", "message"),
    [
        (wt.read_catches, "id,size\na,1\nTotal,1", "catch=1::year=2020", "counted as one animal"),
        (
            wt.read_catches,
            "year,area,catch\n2000,A,5\n2000,Total A,5",
            "sum_over=area",
            "whales twice",
        ),
        (wt.read_catches, "1990,\n1991,6", "year=#1::catch=#2", "row 1.*the cell is empty"),
        (wt.read_catches, "year,m,f,Undetermined\n2000,1,2,40", "", "may count more whales"),
        (wt.read_catches, "year,Catch (cumulative)\n2000,1", "", "'cumulative' has no effect"),
        (wt.read_surveys, "Abundance in thousands\nyear,n,cv\n2000,9,0.5", "", "whole animals"),
        (wt.read_surveys, "year,n,5%,95%\n2000,9,6,12", "lower=5%::upper=95%", "read as 95%"),
        (wt.read_surveys, "year,density,se,abundance\n2000,10,2,1000", "", "CV of only 0.002"),
        (wt.read_surveys, "year,n,cv,lcl,ucl\n2000,1000,0.02,680,1470", "", "interval implies 0.2"),
        (wt.read_sightings, "id,2000,2001\na,1,0\nb,1,1\nWhales seen,2,1", "", "sum of the others"),
        (wt.read_sightings, "id,2000,2001\na,X,", "", "not_seen=0"),
        (wt.read_catches, "year,2018\n2000,1", "catch=2019", "no column is headed '2019'"),
        (wt.read_surveys, "year,n,cv\n2000,9,0.5", "cv=0.2", "column 'cv' is not used"),
        (wt.read_indices, "year,A,n_sets\n2000,1,30", "series=columns::cv=0.2", "hardly a series"),
        (
            wt.read_indices,
            "year,A,A sd\n2000,1,0.3",
            "series=columns::cv=0.2",
            "'A sd' are not used",
        ),
        (wt.read_indices, "year,A,A se\n2000,10,0.2", "series=columns", "those of logarithms"),
    ],
)
def test_a_choice_that_may_have_gone_wrong_is_refused_or_doubted(
    file, read, text, choices, message
):
    with pytest.raises((wt.InputError, wt.DataWarning), match=message):
        read(file(text, choices))


def test_a_range_beside_a_catch_is_used_or_named(file):
    text = "year,catch,low,high\n2000,10,8,15"
    with pytest.warns(wt.DataWarning, match="'low', 'high' are not used"):
        assert series.read_catch_ranges(file(text))["high"].tolist() == [10]
    assert series.read_catch_ranges(file(text, "catch="))["high"].tolist() == [15]
    assert series.read_catch_ranges(file(text, "catch=catch"))["high"].tolist() == [10]


def test_advice_and_paths_suit_windows(monkeypatch, tmp_path):
    monkeypatch.setattr(workspace.sys, "platform", "win32")
    assert workspace.quoted("a b.csv::Year>=1980") == '"a b.csv::Year>=1980"'
    assert workspace.quoted("a.csv::Year>=1980").startswith('"')

    def across_drives(path):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    monkeypatch.setattr(workspace.os.path, "relpath", across_drives)
    assert workspace.relative(tmp_path) == str(tmp_path)


def test_a_row_with_a_mistyped_year_is_never_skipped_as_a_total(file):
    # The last row would even pass for the sum of the others.
    source = file("area,year,catch\nTotal,2000,1\nTotal,2001,2\nTotal,20o2,3")
    with pytest.raises(wt.InputError, match=r"row 4, column 'year': '20o2' is not a year"):
        wt.read_catches(source)


def test_a_column_of_units_that_says_thousands_is_a_doubt(file):
    with pytest.warns(wt.DataWarning, match="'thousands', but its numbers are read as whole"):
        wt.read_surveys(file("year,estimate,cv,Units\n2000,12,0.2,thousands"))
    assert len(wt.read_surveys(file("year,estimate,cv,Units\n2000,12,0.2,whales"))) == 1


def test_a_doubt_lasts_until_its_own_row_is_deleted(file):
    source = file("year,estimate,cv,notes\n2000,90,0.2,\n2001,80,0.2,withdrawn\n2002,70,0.2,")
    with pytest.warns(wt.DataWarning, match="row 3 is used"):
        surveys = wt.read_surveys(source)
    with pytest.warns(wt.DataWarning, match="row 3 is used"):
        wt.read_surveys(surveys[surveys["year"] != 2002])
    assert len(wt.read_surveys(surveys[surveys["year"] != 2001])) == 2


def test_a_whale_that_was_seen_on_no_days_of_a_year_is_no_sighting(file):
    seen = wt.read_sightings(file("whale,year,days seen\nA,2000,1\nA,2001,0\nB,2001,3"))
    assert seen.to_numpy().tolist() == [["A", 2000], ["B", 2001]]
    assert reading_of(seen).skipped == "3 (not seen)"
