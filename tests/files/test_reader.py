import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from whaletrials import InputError, data_path, read_catches, read_surveys
from whaletrials.files import grid, series
from whaletrials.files.reading import reading_of

surveys = st.dictionaries(
    st.integers(1900, 2030),
    st.tuples(st.integers(1, 5_000_000), st.integers(1, 99)),
    min_size=1,
    max_size=8,
)
forms = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from([",", ";", "\t", "|", "   "]),
        "decimal": st.sampled_from(".,"),
        "grouped": st.booleans(),
        "encoding": st.sampled_from(
            ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
        ),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "header": st.sampled_from(
            [("year", "estimate", "cv"), ("YEAR", "N", "C.V."), ("Season", "Abundance", "CV")]
        ),
        "before": st.sampled_from([[], ["Relevés aériens, 2020", ""], ['# a "comment']]),
        "after": st.sampled_from([[], ["", ""], ["Source: our own surveys"]]),
        "extra": st.booleans(),
        "seasons": st.booleans(),
    }
)


def written(table, form):
    def cell(text):
        return f'"{text}"' if form["delimiter"] in text else text

    marks = str.maketrans(".,", ",." if form["decimal"] == "," else ".,")
    rows = [(*form["header"], "Région observée"[:6])]
    for year, (size, cv) in table.items():
        when = f"{year - 1}/{year % 100:02}" if form["seasons"] else str(year)
        rows.append(
            (
                when,
                format(size, "," * form["grouped"]).translate(marks),
                f"{cv / 100:.2f}".translate(marks),
                "Île",
            )
        )
    lines = [form["delimiter"].join(map(cell, row[: 3 + form["extra"]])) for row in rows]
    return form["newline"].join(form["before"] + lines + form["after"]).encode(form["encoding"])


@given(surveys, forms)
def test_a_table_in_any_form_reads_back_the_same(tmp_path_factory, table, form):
    path = tmp_path_factory.mktemp("forms") / "surveys.txt"
    path.write_bytes(written(table, form))
    expected = [[year, size, cv / 100] for year, (size, cv) in sorted(table.items())]
    assert read_surveys(path)[["year", "estimate", "cv"]].to_numpy().tolist() == expected


@given(surveys)
def test_a_workbook_and_a_frame_read_back_the_same(tmp_path_factory, table):
    path, book = tmp_path_factory.mktemp("book") / "surveys.xlsx", openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Surveys")
    for row in [
        ["A title"],
        [],
        [None, "Year", "N", "CV"],
        *([None, y, n, cv / 100] for y, (n, cv) in table.items()),
    ]:
        sheet.append(row)
    book.save(path)
    frame = pd.DataFrame(table.values(), pd.Index(table, name="Year"), ["Abundance", "CV (%)"])
    assert (
        read_surveys(path).fillna(0).to_numpy().tolist()
        == read_surveys(frame).fillna(0).to_numpy().tolist()
    )


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "mine.csv").write_text(text, encoding="utf-8")
        return tmp_path / "mine.csv"

    return write


@pytest.mark.parametrize(
    "text",
    [
        "year,estimate,cv\n2000,1234,20%",
        "method,year,estimate,cv\nTotal count,2000,1234,0.2",
        "id,year,estimate,cv\n#N/A,2000,1234,0.2",
        "year,estimate,CV %\n2000,1234,20",
        "year,estimate,SE\n2000,1234,246.8",
        'year,estimate,cv\n2000,"1,234",0.2',
        "year;estimate;cv\n2000;1.234;0,2",
        "year;estimate;cv\n2000;1\u00a0234;0,2",
        "year,estimate,Lower 95% CI,Upper 95% CI\n2000,1234,837.03,1819.24",
        "year\testimate\t95% CI\n2000\t1234\t837.03-1,819.24",
        "Survey year   Best estimate   CV\n-----------   ----   --\n2000   1 234   0.2",
    ],
)
def test_every_way_to_give_an_estimate_and_its_uncertainty(file, text):
    assert read_surveys(file(text)).iloc[0, :3].tolist() == pytest.approx(
        [2000, 1234, 0.2], rel=1e-4
    )


@pytest.mark.parametrize(
    "text",
    [
        "year,female,male\n2000,3,1\n2002,0,2",
        "year,M,F,Total\n2000,1,3,4\n2002,2,,2\nTotal,3,3,6",
        "year,sex,catch\n2002,M,2\n2000,Female,3\n2000,male,1",
        "year,males,females,unknown\n2000,0,2,2\n2002,2,0,0",
    ],
)
def test_every_way_to_give_catches_by_sex(file, text):
    assert series.catch_array(read_catches(file(text)), range(2000, 2003))[:, 0].tolist() == [
        [3, 1],
        [0, 0],
        [0, 2],
    ]
    assert "no row for 2001" in reading_of(read_catches(file(text))).remarks[0]


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_catches, "year;catch\n2000;1.234", "row 2, column 'catch': 1.234 could mean"),
        (read_catches, "year\tcatch\n2000\t1,234", "row 2, column 'catch': 1,234 could mean"),
        (
            read_catches,
            "year;catch\n2000;1,234\n2001;0.5\n2002;0,5",
            "row 2, column 'catch': 1,234 could",
        ),
        (read_catches, "year,catch\n2000,1,234", "row 2: it has 3 cells, but the header has 2"),
        (read_catches, "year,f,m\n2000,3,", "row 2, column 'm': the cell is empty"),
        (read_surveys, "year,N (thousands),cv\n2000,3,0.2", "not thousands"),
        (read_surveys, "year,N,lower (90%),upper (90%)\n2000,3,2,4", "only 95% intervals"),
        (read_surveys, "year,N,se\n2000,900,0.2", "row 2, column 'se'.*Is it a CV"),
        (read_surveys, "year  N  cv\n2000  9  0.2\n*2005  40  0.3", "row 3, column 'year'"),
        (
            read_surveys,
            "area  year  N  cv\nWG  2000  9  0.2\nWG 2005 40 0.3",
            "row 3: it has 1 cells",
        ),
        (read_surveys, "year,N,cv,zero_multipler\n2000,9,0.2,", "did you mean 'zero_multiplier'"),
        (read_catches, "year,sex,catch\n1990,F,5\n1990,both,11", "row 3, column 'sex'"),
        (read_catches, "year,total,females\n1990,100,40", "only one of the sexes"),
        (read_catches, "year,f,m,unknown\n1990,,5,0", "row 2, column 'f': the cell is empty"),
        (read_catches, "year,catch\n2000,-3", "row 2, column 'catch': -3 is negative"),
        (read_catches, "year,catch\n2000,\n2001,3", "row 2, column 'catch': the cell is empty"),
        (read_catches, "year,catch\n2000,3\n2000,4", "row 3, column 'year': it repeats row 2"),
        (
            read_catches,
            "year,catch\n2000,3\n2001,4\nTotal,8",
            "row 4, column 'catch': the total is 8",
        ),
        (read_catches, "year,m,f,total\n2000,3,3,5", "row 2, column 'total': the total is 5"),
        (read_catches, "year,catch\n2000,3\n2O01,4", "row 3, column 'year': '2O01' is not a year"),
        (read_catches, "year,catch\n2000/02,3", "does not span two years"),
        (read_catches, "year,catch\n2000,inf", "'inf' is not a number"),
        (
            read_catches,
            'year,catch,note\n2000,3,"oops\n2001,4,',
            "row 2: a quotation mark is never closed",
        ),
        (read_catches, "year,area,catch\n2000,A,3\n2000,B,3", "row 3, column 'area'"),
        (read_catches, "year,males\n2000,3", "only one of the sexes"),
        (read_catches, "year,catch\n1000,3\n2500,3", "limit of 1,000 years"),
        (
            lambda f: read_catches(f, ["WG"]),
            "year,area,catch\n2000,WH,3",
            "row 2, column 'area': Unknown area 'WH'",
        ),
        (read_surveys, "year,estimate,cv\n", "a header but no rows"),
        (read_surveys, "", "empty"),
        (
            read_surveys,
            "year,estimate,cv\n2000,100,20",
            "row 2, column 'cv': a CV of 20 is doubtful",
        ),
        (
            read_surveys,
            "year,estimate,cv\n2000,,0.2",
            "row 2, column 'estimate': the cell is empty",
        ),
        (read_surveys, "year,estimate,cv\n2000,100,", "row 2, column 'cv': an estimate needs"),
        (read_surveys, "year,estimate,cv\n2000,100,0", "row 2, column 'cv'"),
        (read_surveys, "year,estimate,cv\n2000,0,", "needs a zero_multiplier"),
        (
            read_surveys,
            "year,estimate,cv\n2000,100,0.2\n2000,100,0.2",
            "row 3, column 'year': it repeats row 2",
        ),
        (read_surveys, "year,N,abundance,cv\n2000,12,100,0.2", "could each be 'estimate'"),
        (read_surveys, "year,size,cv\n2000,100,0.2", "needs a column named 'estimate'"),
        (read_surveys, "year estimate cv se\n2000 100  20", "row 2: it has 3 cells"),
    ],
)
def test_what_is_doubtful_is_refused_with_its_place(file, read, text, message):
    with pytest.raises(InputError, match=f"mine.csv.*{message}"):
        read(file(text))


def test_sizes_far_beyond_real_use_are_refused(file):
    with pytest.raises(InputError, match="200,000 rows"):
        read_catches(file("year,catch\n" + "2000,1\n" * (grid.MOST_ROWS + 5)))
    with pytest.raises(InputError, match="20 MB"):
        read_catches(file("x" * (grid.MOST_BYTES + 1)))


def test_one_workbook_may_hold_both_tables():
    book = data_path("examples/west_iceland.xlsx")
    assert (
        read_catches(book)["catch"].sum()
        == read_catches(data_path("examples/west_iceland_catches.csv"))["catch"].sum()
    )
    np.testing.assert_array_equal(
        read_surveys(book), read_surveys(data_path("examples/west_iceland_surveys.csv"))
    )
