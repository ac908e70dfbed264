"""For every kind of table: words lose no row, and any change either acts or is named."""

import csv
import io
import warnings
from collections.abc import Callable
from functools import cache
from typing import NamedTuple
from unittest import mock

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import whaletrials as wt
from whaletrials.files.reading import gathered
from whaletrials.files.series import read_catch_ranges
from whaletrials.multistock import settings as study_settings
from whaletrials.multistock import survey_plan, tables, variants
from whaletrials.onestock import tables as own_stock
from whaletrials.studies.atlantic_minke import management
from whaletrials.studies.atlantic_minke import trials as atlantic
from whaletrials.studies.fin import hypotheses
from whaletrials.studies.fin import trials as fin
from whaletrials.studies.gray import forecast_inputs
from whaletrials.studies.gray.pcfg import inputs as pcfg_inputs
from whaletrials.studies.gray.pcfg import plans
from whaletrials.studies.gray.pcfg import trials as pcfg
from whaletrials.studies.gray.rangewide import inputs as rangewide
from whaletrials.studies.pacific_minke import trials as pacific

AREAS = ["Bay", "Shelf", "Deep"]
FEW = settings(max_examples=6)


class Kind(NamedTuple):
    read: Callable
    text: str
    instructions: bool = True
    name: str = ""  # The column that may hold any words.


def bundled(name):
    lines = wt.data_path(name).read_text("utf-8").splitlines()
    return "\n".join(lines[:4])


MIXING = tables.read_mixing(wt.data_path("two_stocks/mixing.csv"))
FIN_HYPOTHESES = hypotheses.read_hypotheses()
ATLANTIC_MIXING = atlantic.read_mixing(None)
CATCHES = read_catch_ranges(pd.DataFrame({"series": ["a", "b"], "year": 2000, "catch": 1}))


def optional(name):
    return lambda path: tables.read_optional(name, path, MIXING, hunts=[])


def fin_trials(path):
    with mock.patch.object(fin, "data_path", return_value=path):  # The bundled ones take a while.
        return fin.read_trials(None, FIN_HYPOTHESES)


def catalogue(name):
    sightings = pd.DataFrame({"whale": ["a", "a", "a", "b"], "year": [2000, 2001, 2002, 2002]})
    return lambda path: wt.photo_id.read_catalogue(sightings, **{name: path})


KINDS = {
    "trials": Kind(
        lambda path: study_settings.read_trials(path, ["I"]),
        "trial,hypothesis,msyr,description\na,I,0.01,x\nb,I,0.02,y",
        name="trial",
    ),
    "variants": Kind(
        lambda path: variants.read_variants(path, AREAS),
        "variant,small_area,taken_in,description\na,Bay,Bay,x\nb,Shelf,,y",
        name="variant",
    ),
    "mixing": Kind(
        tables.read_mixing, "hypothesis,stock,area,weight\nI,A,Bay,1\nII,B,Bay,w", name="hypothesis"
    ),
    "settings": Kind(study_settings.read_settings, "setting,value\nmsyl,0.5\ntitle,x"),
    "survey plan": Kind(
        lambda path: survey_plan.read_survey_plan(path, AREAS), "year,area\n2030,Bay\n2031,Deep"
    ),
    "parameters": Kind(optional("parameters"), "parameter,upper\nshelf,5\ndeep,6"),
    "hunts": Kind(optional("hunts"), "hunt,area\ncoastal,Bay\npelagic,Deep", name="hunt"),
    "dispersal": Kind(
        optional("dispersal"), "hypothesis,stock,with_stock,rate\nI,Coastal,Ocean,0.01"
    ),
    "plans": Kind(
        plans._read,
        "plan,seasons,summer_strikes,description\na,summer,1,x\nb,summer,2,y",
        name="plan",
    ),
    "die-offs": Kind(
        lambda path: pcfg_inputs._die_offs(path, last_count=2020),
        "scenario,first_year,last_year\na,1999,2000\nb,2003,2004",
        name="scenario",
    ),
    "multipliers": Kind(
        lambda path: own_stock._multipliers(path, CATCHES), "series,mean\na,1.1\nb,1.2"
    ),
    "PCFG trials": Kind(pcfg.every_trial, bundled("gray/trials.csv"), name="trial"),
    "status cases": Kind(
        lambda path: wt.status.read_cases("all", path),
        bundled("gray/status_cases.csv"),
        name="case",
    ),
    "photo cases": Kind(
        lambda path: wt.photo_id.read_cases("all", path), bundled("sakhalin/cases.csv"), name="case"
    ),
    "rangewide cases": Kind(
        lambda path: rangewide.read_cases(path, ["3a", "3e", "5a"]),
        bundled("gray_rangewide/cases.csv"),
        name="case",
    ),
    "fin trials": Kind(
        fin_trials,
        bundled("fin/trials.csv"),
        name="trial",
    ),
    "Atlantic trials": Kind(
        lambda path: atlantic.read_trials(path, ATLANTIC_MIXING, atlantic.Readings()),
        bundled("na_minke/trials.csv"),
        name="trial",
    ),
    "Atlantic mixing": Kind(
        atlantic.read_mixing, bundled("na_minke/mixing_matrices.csv"), name="matrix"
    ),
    "survey combinations": Kind(
        management.read_combinations, bundled("na_minke/survey_combinations.csv")
    ),
    "Pacific trials": Kind(pacific.read_trials, bundled("wnp_minke/trials.csv"), name="trial"),
    "catches": Kind(
        lambda path: wt.read_catches(path, ()), "year,area,catch\n2000,A,1\n2001,B,2", False
    ),
    "catch ranges": Kind(read_catch_ranges, "series,year,low,high\na,2000,1,2\nb,2001,5,6", False),
    "surveys": Kind(wt.read_surveys, "year,estimate,cv\n2000,100,0.2\n2001,200,0.3", False),
    "indices": Kind(
        wt.read_indices, "series,year,index,cv\na,2000,1,0.2\nb,2001,2,0.3", False, "series"
    ),
    "sightings": Kind(wt.read_sightings, "whale,year\na,2000\nb,2001", False, "whale"),
    "sexes": Kind(catalogue("sexes"), "whale,sex\na,F\nb,M", False, "whale"),
    "calves": Kind(catalogue("calves"), "calf,year\nb,2002\nc,2001", False, "calf"),
    "calf counts": Kind(
        lambda path: forecast_inputs._pcfg_calves(path, 2000), "year,calves\n2002,3\n2003,5", False
    ),
    "stock shares": Kind(
        optional("stock_shares"), "year,area,stock,share,se\n2012,Shelf,Coastal,0.3,0.1", False
    ),
    "sex ratios": Kind(
        optional("sex_ratios"), "year,area,proportion_female,se\n2012,Shelf,0.5,0.1", False
    ),
    "ages": Kind(
        optional("ages"), "year,area,sex,age,count\n1980,Shelf,F,9,3\n1980,Shelf,F,10,4", False
    ),
    "cpue": Kind(
        optional("cpue"), "series,year,area,cpue,cv\na,1970,Bay,1,0.2\na,1971,Bay,2,0.2", False
    ),
    "marks": Kind(optional("tag_releases"), "year,area,released\n1950,Bay,10\n1951,Bay,12", False),
}
# Words that a reader might take for the sign of a total, a note, a header or a missing value.
WORDS = "total Total totals Sum subtotal Grand All years Source source-sink Note notes Comment none"
WORDS += (
    " Null trial year protection of the catch limit: high, 2020 50% (draft) l'été K halves *new #1a"
)
phrases = st.lists(st.sampled_from(WORDS.split()), min_size=1, max_size=5).map(" ".join)
headers = st.sampled_from(
    ["g0", "need", "events", "every", "bias", "Fleet", "max", "K halves", "limit"]
)


class Outcome(NamedTuple):
    table: pd.DataFrame | None  # None if it was refused.
    said: str  # Its refusal, or its warnings.
    listed: str  # Its whole account.


@pytest.fixture(scope="module")
def attempt(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")

    def read(kind, rows, delimiter=",", encoding="utf-8", top=""):
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter).writerows(rows)
        path = folder / "given.csv"
        path.write_bytes((top + text.getvalue()).encode(encoding))
        try:
            with warnings.catch_warnings(action="ignore"), gathered() as readings:
                made = kind.read(path)
        except wt.InputError as error:
            return Outcome(None, str(error), str(error))
        reading = next(
            own for own in [*readings, *getattr(made, "readings", ())] if own.source == str(path)
        )
        said = " ".join(reading.warnings)
        return Outcome(
            reading.table.reset_index(drop=True), said, f"{reading} {reading.remarks} {said}"
        )

    return read


@pytest.fixture(scope="module")
def as_written(attempt):
    """The outcome for each kind's table with no change."""
    return cache(lambda name: attempt(KINDS[name], rows_of(KINDS[name])))


def rows_of(kind):
    return list(csv.reader(kind.text.splitlines()))


@pytest.mark.parametrize("name", [name for name, kind in KINDS.items() if kind.name])
@settings(max_examples=12)
@given(words=phrases, description=phrases, name_first=st.booleans())
def test_no_words_in_a_name_or_a_description_lose_a_row(
    attempt, as_written, name, words, description, name_first
):
    kind = KINDS[name]
    header, *rows = rows_of(kind)
    usual = as_written(name).table
    rows[-1][header.index(kind.name)] = words
    if "description" in header:
        rows[0][header.index("description")] = rows[-1][header.index("description")] = description
    order = 1 if name_first else -1
    outcome = attempt(kind, [row[::order] for row in (header, *rows)])
    assert outcome.table is not None, outcome.said
    assert len(outcome.table) == len(usual)
    may_be_blank = kind.name in ("scenario", "series") and words.casefold() in ("none", "null")
    assert words in set(outcome.table[kind.name]) or may_be_blank


@pytest.mark.parametrize("name", KINDS)
@FEW
@given(
    header=headers,
    cells=st.lists(st.sampled_from(["0.5", "2", "both", "yes"]), min_size=3, max_size=3),
)
def test_an_added_column_acts_or_is_named(attempt, as_written, name, header, cells):
    kind = KINDS[name]
    rows = rows_of(kind)
    outcome = attempt(
        kind, [[*row, cell] for row, cell in zip(rows, [header, *cells], strict=False)]
    )
    if outcome.table is not None and outcome.table.equals(as_written(name).table):
        assert header in (outcome.said if kind.instructions else outcome.listed)


@pytest.mark.parametrize("name", KINDS)
@FEW
@given(
    cells=st.lists(phrases | st.sampled_from(["", "3", "1999"]), min_size=1, max_size=3),
    data=st.data(),
)
def test_an_added_row_acts_or_is_named(attempt, as_written, name, cells, data):
    kind = KINDS[name]
    rows = rows_of(kind)
    added = cells + rows[-1][len(cells) :] if data.draw(st.booleans()) else cells
    outcome = attempt(kind, [*rows, added])
    usual = as_written(name)
    if (
        any(added)
        and added != rows[0]
        and outcome.table is not None
        and outcome.table.equals(usual.table)
    ):
        is_repeated_sighting = name == "sightings" and "rows: 3" in outcome.listed
        named = f"row {len(rows) + 1}" if kind.instructions else f"rows skipped: {len(rows) + 1}"
        assert is_repeated_sighting or named in (
            outcome.said if kind.instructions else outcome.listed
        )


@pytest.mark.parametrize("name", KINDS)
@FEW
@given(data=st.data(), ending=st.sampled_from(["x", "2", " east"]))
def test_a_changed_label_or_header_acts_or_is_named(attempt, as_written, name, data, ending):
    kind = KINDS[name]
    rows = rows_of(kind)
    usual = as_written(name)
    row = data.draw(st.sampled_from(rows))
    place = data.draw(
        st.sampled_from([place for place, cell in enumerate(row) if cell[:1].isalpha()] or [0])
    )
    column_is_empty = row is rows[0] and not any(other[place] for other in rows[1:])
    row[place] += ending
    outcome = attempt(kind, rows)
    if outcome.table is not None and outcome.table.equals(usual.table):
        assert row[place] in (outcome.listed if column_is_empty else outcome.said)


@pytest.mark.parametrize("name", KINDS)
@FEW
@given(
    delimiter=st.sampled_from(";\t|"),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    top=st.sampled_from(["", "Table 3\n\n", "# Checked\n"]),
    data=st.data(),
)
def test_another_encoding_delimiter_or_layout_makes_no_difference(
    attempt, as_written, name, delimiter, encoding, top, data
):
    kind = KINDS[name]
    rows = rows_of(kind)
    order = data.draw(st.permutations(range(len(rows[0]))))
    header = [text.upper().replace("_", " ") for text in rows[0]]
    outcome = attempt(
        kind,
        [[row[place] for place in order] for row in (header, *rows[1:])],
        delimiter,
        encoding,
        top,
    )
    usual = as_written(name)
    assert outcome.said == usual.said == ""
    pd.testing.assert_frame_equal(outcome.table, usual.table)
