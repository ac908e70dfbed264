"""Tables as analysts keep them. Those in `tables/` are invented."""

import shlex
import warnings
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from whaletrials import DataWarning, InputError, read_catches, read_sightings, read_surveys
from whaletrials.cli import main
from whaletrials.files.reading import reading_of

pytestmark = pytest.mark.filterwarnings("error::whaletrials.errors.DataWarning")


@pytest.fixture(autouse=True)
def beside_the_tables(monkeypatch):
    monkeypatch.chdir(Path(__file__).with_name("tables"))


def frame(text):
    header, *rows = (line.split(",") for line in text.split(";"))
    return pd.DataFrame(rows, columns=header)


@pytest.mark.parametrize(
    ("name", "refusal", "choices", "catches"),
    [
        ("species_and_total.csv", "'Fin', 'Sei', 'Minke'", "catch=Fin", [40, 42, 38]),
        ("landed_and_lost.csv", "'Bycatch'", "catch=Landed+Struck and lost+Bycatch", [46, 43, 52]),
        ("area_called_n.tsv", "'West', 'Central'", "catch=West+Central+N", [424, 390, 442]),
        ("catch_header.csv", "'Fin_catch'.*catch=HEADER", "catch=Fin_catch", [40, 42]),
        ("rows_per_station.csv", "sum_over=station", "sum_over=station", [52, 35]),
        ("rows_per_station.csv", "station==VALUE", "station==north bay", [40, 35]),
        ("commented_header.dat", None, "", [40, 42]),
    ],
)
def test_catches_in_doubt_are_refused_until_chosen(name, refusal, choices, catches):
    if refusal:
        with pytest.raises(InputError, match=refusal):
            read_catches(name)
    assert read_catches(f"{name}::{choices}")["catch"].tolist() == catches


@pytest.mark.parametrize(
    ("name", "refusal", "choices", "estimates"),
    [
        ("sample_size_n.csv", "sample size", "estimate=Nhat_corrected", [9000, 9800]),
        (
            "abundance_register.csv",
            r"(?s)'Fin', 'Blue'.*'cvav'.*Superseded",
            "species_code==Fin::subareas_subarea==East::notes==::cv=cvav",
            [8000, 9000],
        ),
        ("strata_and_total.csv", "'North', 'South', 'Total'", "Label==Total", [2000, 2160]),
        ("survey_header.csv", "'N.obs', 'CV.obs'", "estimate=N.obs::cv=CV.obs", [9000, 9800]),
        ("iwc_columns.dat", "row 1.*'IYR'", "year=IYR::estimate=SIGHT::AreaName=", [9000, 9800]),
        ("years_without_survey.csv", None, "", [9000, 9400]),
        ("season_underscore.csv", None, "year==2002_2003", [9400]),
    ],
)
def test_surveys_in_doubt_are_refused_until_chosen(name, refusal, choices, estimates):
    if refusal:
        with pytest.raises(InputError, match=refusal):
            read_surveys(name)
    assert read_surveys(f"{name}::{choices}")["estimate"].tolist() == estimates


def test_arguments_and_the_notation_choose_alike():
    table = frame("Year,Area,Fin,Sei;2001,W,1,2;2001,E,4,8;2001,S,16,32")
    chosen = {"columns": {"catch": ["Fin", "Sei"]}, "where": {"Area": ["W", "E"]}}
    assert read_catches(table, **chosen, sum_over="Area")["catch"].tolist() == [15]
    by_area = read_catches("area_called_n.tsv::A=West+N::B=Central", ["A", "B"])
    assert by_area.groupby("area")["catch"].sum().to_dict() == {"A": 366, "B": 890}
    with pytest.raises(InputError, match="no row has 'Wst' in column 'Area', which has 'W', 'E'"):
        read_catches(table, columns={"catch": "Fin"}, where={"Area": ["E", "Wst"]})


@pytest.mark.parametrize(
    ("read", "text", "column", "choice"),
    [
        (
            read_surveys,
            "year,N,cv,method;2001,90,.2,ship;2001,80,.2,air",
            "method",
            {"method": None},
        ),
        (read_surveys, "year,N,cv,Block;2001,90,.2,A;2005,80,.2,B", "Block", {"Block": None}),
        (read_surveys, "year,N,cv,cv_add;2001,90,.2,.3", "cv_add", {"cv": "cv"}),
        (read_catches, "Year,Norway,Iceland,Total;2001,1,2,3", "Norway", {"catch": "Total"}),
        (
            read_catches,
            "year,catch,struck_and_lost;2001,9,2",
            "struck_and_lost",
            {"catch": "catch"},
        ),
    ],
)
def test_what_may_be_right_is_read_with_a_warning_until_chosen(read, text, column, choice):
    with pytest.warns(DataWarning, match=column) as caught:
        doubted = read(frame(text))
    assert caught.pop(DataWarning).filename == __file__
    pd.testing.assert_frame_equal(doubted, read(frame(text), columns=choice))


@pytest.mark.parametrize(
    ("read", "text", "not_offered"),
    [
        (read_catches, "year,species,catch;2001,fin,1;2001,sei,2", "sum_over"),
        (read_catches, "year,station,catch;2001,A,1;2001,B,2;2001,Total,3", "sum_over"),
        (read_catches, "year,scenario,catch;2001,low,1;2001,high,2", "sum_over"),
        (read_surveys, "year,Block,N,cv;2001,A,90,.2;2001,B,80,.2", "None"),
        (read_surveys, "year,area,N,cv;2001,A,90,.2;2001,B,80,.2", "None"),
        (read_catches, "year,N,cv;2001,9000,.2", "sum_over"),
    ],
)
def test_advice_never_offers_a_choice_that_would_misread(read, text, not_offered):
    with pytest.raises(InputError) as refusal:
        read(frame(text))
    assert not_offered not in str(refusal.value)


def test_a_total_among_the_parts_is_never_added_to_them():
    with pytest.raises(InputError, match="count the whales twice"):
        read_catches(frame("year,bay,catch;2001,A,1;2001,B,2;2001,All,3"), sum_over="bay")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


CATCHES = [["year", "catch"], [2000, 10], [2001, 40]]
SURVEYS = [["Year", "Area", "N", "CV"], [2001, "W", 9000, 0.2]]


def test_a_workbook_gives_the_one_visible_sheet_that_fits(tmp_path):
    path, old = tmp_path / "book.xlsx", [["year", "area", "catch"], [2000, "W", 1]]
    book = workbook(path, Catches=CATCHES, Surveys=SURVEYS, Old=old, Wide=[list(range(600))])
    with pytest.raises(InputError, match="sheets 'Catches', 'Old' could each be"):
        read_catches(path)
    assert read_catches(path, sheet="old")["catch"].sum() == 1
    book["Old"].sheet_state = "hidden"
    for row in range(1, 3000):
        book["Catches"].cell(row, 16384).number_format = "0.0"
    book.save(path)
    assert (read_catches(path)["catch"].sum(), read_surveys(path)["estimate"].sum()) == (50, 9000)


def test_a_workbook_is_read_as_its_author_sees_it(tmp_path):
    path = tmp_path / "book.xlsx"
    sexed = [["year", "sex", "catch"], [2000, "F", 1], [2001, None, 2]]
    book = workbook(path, Catches=sexed, Surveys=[["year", "N", "cv"], [2001, 90, 8.5]])
    book["Catches"].merge_cells("B2:B3")
    book["Catches"].row_dimensions[3].hidden = True
    book["Surveys"]["C2"].number_format = '0.0"%"'
    book.save(path)
    with pytest.warns(DataWarning, match="hidden rows are read with the rest: 3"):
        assert read_catches(path)["sex"].tolist() == ["female", "female"]
    assert read_surveys(path)["cv"].tolist() == [0.085]
    workbook(path, Catches=[*CATCHES, ["=A3+1", "=B3"]])
    with pytest.raises(InputError, match=r"row 4.*Open the workbook"):
        read_catches(path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [("a.csv", b"(" * 100_000, "needs a column"), ("~$a.xlsx", b"x", "lock file"),
     ("a.xls", b"\xd0\xcf\x11\xe0", "Save it as xlsx")],
)  # fmt: skip
def test_what_is_no_table_is_refused_plainly(tmp_path, monkeypatch, name, content, message):
    monkeypatch.chdir(tmp_path)
    Path(name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_catches(name)


@pytest.mark.parametrize(
    ("name", "whales", "whale_years"),
    [("same_day_twice.csv", 2, 3), ("date_only.csv", 2, 3), ("histories_wide.csv", 2, 4),
     ("histories.inp::first_year=2010", 4, 9)],
)  # fmt: skip
def test_encounters_and_capture_histories(name, whales, whale_years):
    table = read_sightings(name)
    assert (table["whale"].nunique(), len(table), table["year"].min()) == (
        whales,
        whale_years,
        2010,
    )


def test_doubtful_names_and_undated_histories_are_refused():
    with pytest.raises(InputError, match=r"(?s)'unknown'.*'EG-07' and 'eg-07'; '012' and '12'"):
        read_sightings("whale_spellings.csv")
    with pytest.raises(InputError, match="first_year=YEAR"):
        read_sightings("histories.inp")


def test_check_says_what_was_read_and_its_advice_can_be_pasted(capsys):
    assert main(["check", "rows_per_station.csv"]) == 2
    advice = capsys.readouterr().err.rpartition("as in ")[2].partition(" (in Python")[0]
    with warnings.catch_warnings():
        assert main(["check", *shlex.split(advice)]) == 0
    said = capsys.readouterr().out
    for fact in ("whales as catch", "left out: station", "rows: 3", "2001–2002", "87 whales"):
        assert fact in said
    assert "no survey: 3" in reading_of(read_surveys("years_without_survey.csv")).remarks[0]
