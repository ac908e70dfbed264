"""Reading the tables that trials are fitted to: surveys, genetic samples and constraints."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, check_flag
from whaletrials.files.choices import Source
from whaletrials.files.series import read_surveys
from whaletrials.files.table import Column, read_table, refuse
from whaletrials.files.workspace import data_path
from whaletrials.population.steps import SEXES
from whaletrials.studies.pacific_minke.biology import COMPONENTS
from whaletrials.studies.pacific_minke.geography import area_places, month_places, parsed

# The kind of survey that each word in a table stands for.
_SURVEY_KINDS = {
    "estimate": "estimate",
    "yes": "estimate",
    "zero": "zero",
    "minimum": "minimum",
    "min": "minimum",
    "min_and_max": "min_and_max",
    "min & max": "min_and_max",
}

_HYPOTHESES = Column("hypotheses", "text")
_STOCK = Column("stock", "text")
_COMPONENT = Column("component", "text", choices=COMPONENTS)
_WHERE_AND_WHEN = [
    Column("area", "text"),
    Column("months", "text"),
    Column("first_year", "year"),
    Column("last_year", "year", not_below="first_year"),
]
_ASSIGNMENT_COLUMNS = [
    _HYPOTHESES,
    Column("genetics", "text"),
    _COMPONENT,
    _STOCK,
    Column("bycatch", blank=True),
    Column("special_permit", blank=True),
    Column("count_printed", blank=True),
    Column("sex", "text", choices=("both", *SEXES)),
    Column("total"),
    Column("count", "whole"),
]
_PROPORTION_COLUMNS = [
    _HYPOTHESES,
    _COMPONENT,
    _STOCK,
    Column("estimate", high=1),
    Column("se", low=1e-6),
]
_CONSTRAINT_COLUMNS = [
    Column("constraint", "text"),
    Column("kind", "text", choices=("ceiling", "share")),
    Column("stock", "text", blank=True),
    Column("value"),
    Column("sd", low=1e-6),
]


@dataclass(frozen=True, eq=False)
class Evidence:
    """The tables that trials draw their observations from.

    Each row has `areas` and `months`, as places in AREAS and MONTHS, a `first_year` and a `last_year`,
    and its `origin`, which names its file and row for later errors.

    Attributes:
        surveys: the estimates of abundance, in whales (Tables 6 and 8).
        assignments: the sampled whales that genetics assigns to each stock (Table 7a).
        proportions: the share of J in 6W, with its standard error (Table 7b).
        constraints: the ceilings on abundance, and the fixed stock shares (section F).
        strip_sides: the sides of the track that a zero survey searched. Table 8 counts one.
    """

    surveys: pd.DataFrame
    assignments: pd.DataFrame
    proportions: pd.DataFrame
    constraints: pd.DataFrame
    strip_sides: int


def read_evidence(surveys: Source | None = None, two_sided_strip: bool = False) -> Evidence:
    """The bundled tables.

    Args:
        surveys: the analyst's surveys, in place of the bundled ones.
        two_sided_strip: whether to double the water that the zero surveys searched.
    """
    return Evidence(
        surveys=_read_survey_table(surveys),
        assignments=_read_bundled("genetic_assignments", _ASSIGNMENT_COLUMNS),
        proportions=_read_bundled("mixing_proportions", _PROPORTION_COLUMNS),
        constraints=_read_bundled("constraints", _CONSTRAINT_COLUMNS),
        strip_sides=2 if check_flag("two_sided_strip", two_sided_strip) else 1,
    )


def _read_bundled(name: str, columns: list[Column]) -> pd.DataFrame:
    table = read_table(data_path(f"wnp_minke/{name}.csv"), columns + _WHERE_AND_WHEN, name)
    return _located(table)


def _read_survey_table(source: Source | None) -> pd.DataFrame:
    """Surveys by year, area and months. An area may be a sum, such as 7CS+7CN."""
    if source is None:
        source = data_path("wnp_minke/surveys.csv")
    months = Column("months", "text", synonyms=("month", "survey months", "period"))
    optional = [
        Column("kind", "text", ("use",), required=False, blank=True, choices=_SURVEY_KINDS),
        Column("coverage", required=False, blank=True, low=0.001, high=1),
        Column("overdispersion", required=False, blank=True, low=1, high=1000),
    ]
    table = read_surveys(source, areas=(), by=[months], extra=optional)
    if "area" not in table:
        raise InputError(f"{table.attrs['source']}: the survey table needs a column named 'area'.")
    for column, blank in {"kind": "", "coverage": np.nan, "overdispersion": np.nan}.items():
        if column not in table:
            table[column] = blank

    saw_whales = table["estimate"] != 0
    wrongly_zero = saw_whales & (table["kind"] == "zero")
    refuse(table, wrongly_zero, "kind", "the kind is zero, but the estimate is not")
    lacks_coverage = saw_whales & (table["kind"] == "min_and_max") & table["coverage"].isna()
    cause = "a maximum needs the share of the area that was covered"
    refuse(table, lacks_coverage, "coverage", cause)
    table["kind"] = table["kind"].replace("", "estimate").where(saw_whales, "zero")
    return _located(table).assign(first_year=table["year"], last_year=table["year"])


def _located(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its areas and months as places, and each row's origin for later errors."""
    return table.assign(
        areas=parsed(table, "area", area_places),
        months=parsed(table, "months", month_places),
        origin=[f"{table.attrs['source']}, row {row}" for row in table.index],
    )
