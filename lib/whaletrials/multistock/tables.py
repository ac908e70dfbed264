"""The rules of each of a study's tables."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from whaletrials.errors import listed
from whaletrials.files import series
from whaletrials.files.choices import Choices, Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.numbers import folded
from whaletrials.files.reading import remark, warn
from whaletrials.files.table import YEAR, Column, read_table, refuse
from whaletrials.multistock import settings
from whaletrials.multistock.folder import OPTIONAL, find_tables
from whaletrials.multistock.mixing import parse_weight
from whaletrials.multistock.variants import read_survey_plan, read_variants

MOST_STOCKS, MOST_AREAS, MOST_PARAMETERS = 12, 30, 60
GROUPS = ("all", "female", "male", "adult", "juvenile", "adult_female", "adult_male")
_INSTRUCTIONS = ("parameters", "hunts", "dispersal")  # The other optional tables are data.


def _checked_weight(text: str) -> str:
    if any(name.startswith("K_") for product in parse_weight(text) for name in product):
        raise ValueError("a name that begins K_ is kept for the size of a stock")
    return text


def term(text: str) -> float | str:
    """A cell that is one number, or the name of one parameter."""
    weight = parse_weight(_checked_weight(text)) or {(): 0.0}
    (product, value), *more = weight.items()
    if more or len(product) > 1 or (product and value != 1) or value < 0:
        raise ValueError(f"{text!r} must be a number of 0 or more, or the name of a parameter")
    return product[0] if product else value


def _checked_term(text: str) -> str:
    term(text)
    return text


def _area_name(text: str) -> str:
    if "+" in text:
        raise ValueError("an area's name cannot hold +, which joins areas in a variant")
    return text


def read_mixing(source: Source | Choices) -> pd.DataFrame:
    """The table that names the stocks and the areas."""
    columns = [
        *(Column("hypothesis", "text"), Column("stock", "text")),
        Column("area", "text", ("sub area",), parse=_area_name),
        Column("weight", "text", parse=_checked_weight),
        Column("group", "text", choices=GROUPS, default="all"),
        Column("matrix", "text", choices=("both", "usual", "other"), default="both"),
    ]
    keys = [column.name for column in columns if column.name != "weight"]
    table = read_instructions(source, columns, "mixing", key=keys).sort_index()
    for name in ("hypothesis", "stock", "area"):
        twice = table[name] != table[name].groupby(table[name].map(folded)).transform("first")
        refuse(table, twice, name, f"{{{name}}} is spelt another way on an earlier row")
    stocks = table.drop_duplicates(["hypothesis", "stock"])
    many = stocks.groupby("hypothesis").cumcount() >= MOST_STOCKS
    refuse(stocks, many, "stock", f"a hypothesis may have at most {MOST_STOCKS} stocks")
    many = table["area"].factorize()[0] >= MOST_AREAS
    refuse(table, many, "area", f"a study may have at most {MOST_AREAS} areas")
    return table


def _rules(mixing: pd.DataFrame, hunts: list[str]) -> dict[str, tuple[list[Column], int]]:
    """The columns of each optional table. So many of the first are its key."""
    names = {name: list(mixing[name].unique()) for name in ("hypothesis", "stock", "area")}
    hypothesis, stock, area = (Column(name, "text", choices=own) for name, own in names.items())
    hunt, sex = Column("hunt", "text", choices=hunts, default=""), series.SEX
    share, se = (
        Column("share", high=1),
        Column("se", synonyms=("standard error",), low=1e-4, high=1),
    )
    ends = [
        replace(column, name=f"{event}_{column.name}", synonyms=())
        for event in ("release", "recovery")
        for column in (YEAR, area)
    ]
    bounds = [
        Column("lower", low=1e-9, default=math.nan),
        Column("start", low=1e-9, default=math.nan, not_below="lower"),
        Column("upper", low=1e-9, high=1e9, default=math.nan, not_below="start"),
    ]
    ogive = [Column(name, "text", parse=_checked_term, default="") for name in ("a50", "delta")]
    rate, count = Column("rate", "text", parse=_checked_term), Column("count", "whole", high=1e6)
    index = [Column("cpue", synonyms=("index",), low=1e-12), Column("cv", "cv", low=1e-4, high=10)]
    return {
        "stock_shares": ([YEAR, area, stock, share, se], 3),
        "sex_ratios": ([YEAR, area, replace(share, name="proportion_female"), se], 2),
        "ages": ([YEAR, area, hunt, sex, Column("age", "whole", low=1, high=200), count], 5),
        "cpue": ([Column("series", "text", groups=True), YEAR, area, hunt, *index], 2),
        "tag_releases": ([YEAR, area, Column("released", "whole", low=1, high=1e5)], 2),
        "tag_recoveries": ([*ends, count], 4),
        "parameters": ([Column("parameter", "text"), *bounds], 1),
        "hunts": ([Column("hunt", "text", groups=True), replace(sex, default=""), area, *ogive], 2),
        "dispersal": ([hypothesis, stock, replace(stock, name="with_stock"), rate], 3),
    }


def read_optional(
    name: str, source: Source | Choices, mixing: pd.DataFrame, hunts: list[str]
) -> pd.DataFrame:
    """One of the optional tables, whose stocks, areas and hunts must be these."""
    columns, keys = _rules(mixing, hunts)[name]
    key = [column.name for column in columns[:keys]]
    reader = read_instructions if name in _INSTRUCTIONS else read_table
    return reader(source, columns, name, key=key, may_be_empty=True).sort_index()


def read_tables(
    study: str | Path, given: Mapping[str, Source | None]
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """Every table, checked against its own rules and the names in `mixing`, and the study's settings."""
    contents = find_tables(study, given)
    sources = contents.tables
    table, values = settings.read_settings(sources["study"])
    for unread, reason in contents.unread_tables.items():
        warn(table, f"{unread} is beside it, but {reason}, and is not read.")
    if contents.other_files:
        remark(
            table, f"has other files beside it, which are not read: {listed(contents.other_files)}."
        )
    if assumed := [f"{c.name} {c.default}" for c in settings.LIFE_HISTORY if c.name not in values]:
        warn(table, f"where a trial does not set them, these are stand-ins: {', '.join(assumed)}.")
    mixing = read_mixing(sources["mixing"])
    tables, areas = {"study": table, "mixing": mixing}, list(mixing["area"].unique())

    def read(name: str, hunts: list[str]) -> None:
        if name in sources:
            rows = read_optional(name, sources[name], mixing, hunts)
            # Marks that were never recovered are data too.
            if len(rows) or (name == "tag_recoveries" and "tag_releases" in tables):
                tables[name] = rows

    read("hunts", [])
    hunts = list(dict.fromkeys([*tables.get("hunts", {"hunt": []})["hunt"], *areas]))
    by_hunt = [Column("hunt", "text", choices=hunts, required=False, blank=True)]
    tables["catches"] = series.read_catches(
        sources["catches"], areas, by_hunt * ("hunts" in tables)
    )
    tables["surveys"] = series.read_surveys(sources["surveys"], areas, zeros=False)
    tables["trials"] = settings.read_trials(sources["trials"], list(mixing["hypothesis"].unique()))
    tables["variants"] = read_variants(sources["variants"], areas)
    for name in OPTIONAL:
        if name not in ("hunts", "survey_plan"):
            read(name, hunts)
    if "survey_plan" in sources:
        cv = Column("cv", "cv", low=1e-4, high=10, default=math.nan)
        tables["survey_plan"] = read_survey_plan(sources["survey_plan"], areas, cv)
    return tables, values
