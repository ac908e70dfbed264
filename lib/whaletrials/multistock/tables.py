"""Reading the tables of a user's study: the columns that each has, and what their cells may hold.

The table `mixing` names the stocks and the areas, and every other table must use those names.
`docs/species.md` describes them all for a user.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from whaletrials.errors import listed
from whaletrials.files import series
from whaletrials.files.choices import Choices, Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.numbers import folded
from whaletrials.files.reading import remark, warn
from whaletrials.files.table import YEAR, Column, read_table, refuse
from whaletrials.multistock.folder import OPTIONAL, Contents, find_tables
from whaletrials.multistock.model import SIZE_PREFIX, Term
from whaletrials.multistock.settings import LIFE_HISTORY, StudyValues, read_settings, read_trials
from whaletrials.multistock.survey_plan import read_survey_plan
from whaletrials.multistock.variants import read_variants
from whaletrials.multistock.weights import parameters_of, parse_weight

Tables: TypeAlias = Mapping[str, pd.DataFrame]  # By name. The index of each has its file's rows.

MOST_STOCKS = 12
MOST_AREAS = 30
MOST_PARAMETERS = 60
GROUPS = ("all", "female", "male", "adult", "juvenile", "adult_female", "adult_male")
_INSTRUCTIONS = ("parameters", "hunts", "dispersal")  # The other optional tables are data.


def _checked_weight(text: str) -> str:
    names = parameters_of(parse_weight(text))
    if any(name.startswith(SIZE_PREFIX) for name in names):
        raise ValueError(f"a name that begins {SIZE_PREFIX} is kept for the size of a stock")
    return text


def term(text: str) -> Term:
    """The one number, or the name of the one parameter, that the `text` of a cell holds.

    Raises:
        ValueError: if it holds anything else.
    """
    weight = parse_weight(_checked_weight(text))
    match list(weight.items()):
        case []:
            return 0.0
        case [((), number)] if number >= 0:
            return number
        case [((name,), 1)]:
            return name
    raise ValueError(f"{text!r} must be a number of 0 or more, or the name of a parameter")


def _checked_term(text: str) -> str:
    term(text)
    return text


def _area_name(text: str) -> str:
    if "+" in text:
        raise ValueError("an area's name cannot hold +, which joins areas in a variant")
    return text


def read_mixing(source: Source | Choices) -> pd.DataFrame:
    """The table `mixing` from its `source`. It names the stocks and the areas."""
    columns = [
        Column("hypothesis", "text"),
        Column("stock", "text"),
        Column("area", "text", synonyms=("sub area",), parse=_area_name),
        Column("weight", "text", parse=_checked_weight),
        Column("group", "text", choices=GROUPS, default="all"),
        Column("matrix", "text", choices=("both", "usual", "other"), default="both"),
    ]
    key = [column.name for column in columns if column.name != "weight"]
    table = read_instructions(source, columns, "mixing", key=key).sort_index()
    for name in ("hypothesis", "stock", "area"):
        labels = table[name]
        first_spelling = labels.groupby(labels.map(folded)).transform("first")
        cause = f"{{{name}}} is spelt another way on an earlier row"
        refuse(table, labels != first_spelling, name, cause)

    stocks = table.drop_duplicates(["hypothesis", "stock"])
    earlier_stocks = stocks.groupby("hypothesis").cumcount()
    cause = f"a hypothesis may have at most {MOST_STOCKS} stocks"
    refuse(stocks, earlier_stocks >= MOST_STOCKS, "stock", cause)
    area_places, _ = table["area"].factorize()
    refuse(table, area_places >= MOST_AREAS, "area", f"a study may have at most {MOST_AREAS} areas")
    return table


class _Columns(NamedTuple):
    """The columns of an optional table."""

    key: list[Column]  # No two rows may be alike in all of these.
    others: list[Column]


def _optional_columns(mixing: pd.DataFrame, hunts: list[str]) -> dict[str, _Columns]:
    """The columns of each optional table, by its name."""
    hypothesis = Column("hypothesis", "text", choices=list(mixing["hypothesis"].unique()))
    stock = Column("stock", "text", choices=list(mixing["stock"].unique()))
    area = Column("area", "text", choices=list(mixing["area"].unique()))
    hunt = Column("hunt", "text", choices=hunts, default="")
    se = Column("se", synonyms=("standard error",), low=1e-4, high=1)
    count = Column("count", "whole", high=1e6)
    return {
        "stock_shares": _Columns(
            key=[YEAR, area, stock, replace(hypothesis, required=False, blank=True)],
            others=[Column("share", high=1), se],
        ),
        "sex_ratios": _Columns(key=[YEAR, area], others=[Column("proportion_female", high=1), se]),
        "ages": _Columns(
            key=[YEAR, area, hunt, series.SEX, Column("age", "whole", low=1, high=200)],
            others=[count],
        ),
        "cpue": _Columns(
            key=[Column("series", "text", groups=True), YEAR],
            others=[
                area,
                hunt,
                Column("cpue", synonyms=("index",), low=1e-12),
                Column("cv", "cv", low=1e-4, high=10),
            ],
        ),
        "tag_releases": _Columns(
            key=[YEAR, area], others=[Column("released", "whole", low=1, high=1e5)]
        ),
        "tag_recoveries": _Columns(
            key=[
                replace(YEAR, name="release_year", synonyms=()),
                replace(area, name="release_area"),
                replace(YEAR, name="recovery_year", synonyms=()),
                replace(area, name="recovery_area"),
            ],
            others=[count],
        ),
        "parameters": _Columns(
            key=[Column("parameter", "text")],
            others=[
                Column("lower", low=1e-9, default=math.nan),
                Column("start", low=1e-9, default=math.nan, not_below="lower"),
                Column("upper", low=1e-9, high=1e9, default=math.nan, not_below="start"),
            ],
        ),
        "hunts": _Columns(
            key=[Column("hunt", "text", groups=True), replace(series.SEX, default="")],
            others=[
                area,
                Column("a50", "text", parse=_checked_term, default=""),
                Column("delta", "text", parse=_checked_term, default=""),
            ],
        ),
        "dispersal": _Columns(
            key=[hypothesis, stock, replace(stock, name="with_stock")],
            others=[Column("rate", "text", parse=_checked_term)],
        ),
    }


def read_optional(
    name: str, source: Source | Choices, mixing: pd.DataFrame, hunts: list[str]
) -> pd.DataFrame:
    """One of the optional tables. It may have no rows.

    Args:
        name: of the table, such as "ages".
        source: where it is.
        mixing: the table whose hypotheses, stocks and areas it must use.
        hunts: the names that a row may give its hunt.
    """
    columns = _optional_columns(mixing, hunts)[name]
    key = [column.name for column in columns.key]
    reader = read_instructions if name in _INSTRUCTIONS else read_table
    table = reader(source, columns.key + columns.others, name, key=key, may_be_empty=True)
    return table.sort_index()


def shares_for(hypothesis: str, shares: pd.DataFrame) -> pd.DataFrame:
    """The rows of the table of stock `shares` that are not kept for some other `hypothesis`."""
    if "hypothesis" not in shares:
        return shares
    return shares[shares["hypothesis"].isin(["", hypothesis])]


def read_tables(
    study: str | Path, given: Mapping[str, Source | None]
) -> tuple[Tables, StudyValues]:
    """Every table, checked against its own rules and the names in `mixing`, and the study's settings.

    An optional table that has no rows is left out.

    Args:
        study: a folder, or an xlsx workbook.
        given: by the name of a table, a source to read in place of the study's own, or None.
    """
    contents = find_tables(study, given)
    sources = contents.tables
    study_table, values = read_settings(sources["study"])
    _mention_unread_files(study_table, contents)
    _warn_of_stand_ins(study_table, values)
    mixing = read_mixing(sources["mixing"])
    areas = list(mixing["area"].unique())
    tables = {"study": study_table, "mixing": mixing}

    def add_optional(name: str, hunts: list[str]) -> None:
        if name in sources:
            rows = read_optional(name, sources[name], mixing, hunts)
            # Marks that were never recovered are data too.
            if len(rows) or (name == "tag_recoveries" and "tag_releases" in tables):
                tables[name] = rows

    add_optional("hunts", hunts=[])
    hunts = list(areas)  # An area's hunt may have the area's name.
    catches_by = []
    if "hunts" in tables:
        hunts = list(dict.fromkeys([*tables["hunts"]["hunt"], *areas]))
        catches_by = [Column("hunt", "text", choices=hunts, required=False, blank=True)]
    tables["catches"] = series.read_catches(sources["catches"], areas, by=catches_by)
    tables["surveys"] = series.read_surveys(
        sources["surveys"], areas, extra=[series.CYCLE], zeros=False
    )
    series.check_cycles(tables["surveys"])
    tables["trials"] = read_trials(sources["trials"], list(mixing["hypothesis"].unique()))
    tables["variants"] = read_variants(sources["variants"], areas)
    for name in OPTIONAL:
        if name not in ("hunts", "survey_plan"):
            add_optional(name, hunts)
    if "survey_plan" in sources:
        cv = Column("cv", "cv", low=1e-4, high=10, default=math.nan)
        tables["survey_plan"] = read_survey_plan(sources["survey_plan"], areas, cv)
    return tables, values


def _mention_unread_files(study_table: pd.DataFrame, contents: Contents) -> None:
    for label, reason in contents.unread_tables.items():
        warn(study_table, f"{label} is beside it, but {reason}, and is not read.")
    if contents.other_files:
        files = listed(contents.other_files)
        remark(study_table, f"has other files beside it, which are not read: {files}.")


def _warn_of_stand_ins(study_table: pd.DataFrame, values: StudyValues) -> None:
    """The default life history is that of no particular whale, so its use must be seen."""
    left_out = [column for column in LIFE_HISTORY if column.name not in values]
    if left_out:
        defaults = ", ".join(f"{column.name} {column.default}" for column in left_out)
        warn(study_table, f"where a trial does not set them, these are stand-ins: {defaults}.")
