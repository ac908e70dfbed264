"""Everything that a trial is fitted to, as rows of one table (section F).

A row has a `kind`, a `value` and an `sd`. It looks at the mean over its years and `months` of one
`component` and `sex` in its `areas`: at their number times `scale` or, if it names a `stock`, at
that stock's share of them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, check_flag, unknown
from whaletrials.files.choices import Source
from whaletrials.files.series import read_surveys
from whaletrials.files.table import Column, fail, read_table
from whaletrials.files.workspace import data_path, shown
from whaletrials.population.steps import SEXES
from whaletrials.studies.pacific_minke.biology import COMPONENTS
from whaletrials.studies.pacific_minke.geography import (
    AREAS,
    area_places,
    month_label,
    month_places,
    parsed,
)
from whaletrials.studies.pacific_minke.mixing import Mixing
from whaletrials.studies.pacific_minke.trials import Trial

DEFAULTS: dict[str, Any] = {
    "component": "1+",
    "sex": "both",
    "stock": "",
    "scale": 1.0,
    "sd": np.nan,
}
DEFAULTS |= {"sample": -1, "coverage": np.nan}
FIELDS = ["kind", "areas", "months", "first_year", "last_year", "value", *DEFAULTS]

_KINDS = {"estimate": "estimate", "yes": "estimate", "zero": "zero", "minimum": "minimum"}
_KINDS |= {"min": "minimum", "min_and_max": "min_and_max", "min & max": "min_and_max"}
_HYPOTHESES, _STOCK = Column("hypotheses", "text"), Column("stock", "text")
_COMPONENT = Column("component", "text", choices=COMPONENTS)
_WINDOW = [Column("area", "text"), Column("months", "text")]
_WINDOW += [Column("first_year", "year"), Column("last_year", "year")]


def _located(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with its areas and months as places, and each row's origin for later errors."""
    if "first_year" in frame:
        for row in frame.index[frame["first_year"] > frame["last_year"]]:
            raise fail(frame, row, "last_year", "it comes before the first year")
    return frame.assign(
        areas=parsed(frame, "area", area_places),
        months=parsed(frame, "months", month_places),
        origin=[f"{frame.attrs['source']}, row {row}" for row in frame.index],
    )


def _bundled(name: str, columns: list[Column]) -> pd.DataFrame:
    return _located(read_table(data_path(f"wnp_minke/{name}.csv"), columns + _WINDOW, name))


def read_survey_table(source: Source | None) -> pd.DataFrame:
    """Surveys by year, area and months. An area may be a sum, such as 7CS+7CN."""
    source = data_path("wnp_minke/surveys.csv") if source is None else source
    months = Column("months", "text", ("month", "survey months", "period"))
    extra = [
        Column("kind", "text", ("use",), required=False, blank=True, choices=_KINDS),
        Column("coverage", required=False, blank=True, low=0.001, high=1),
        Column("overdispersion", required=False, blank=True, low=1, high=1000),
    ]
    frame = read_surveys(source, areas=(), by=[months], extra=extra)
    if "area" not in frame:
        raise InputError(f"{frame.attrs['source']}: the survey table needs a column named 'area'.")
    for name, blank in {"kind": "", "coverage": np.nan, "overdispersion": np.nan}.items():
        frame[name] = frame.get(name, blank)
    zero = frame["estimate"] == 0
    for row in frame.index[(frame["kind"] == "zero") & ~zero]:
        raise fail(frame, row, "kind", "the kind is zero, but the estimate is not")
    for row in frame.index[(frame["kind"] == "min_and_max") & frame["coverage"].isna() & ~zero]:
        raise fail(frame, row, "coverage", "a maximum needs the share of the area that was covered")
    frame["kind"] = frame["kind"].replace("", "estimate").where(~zero, "zero")
    return _located(frame).assign(first_year=frame["year"], last_year=frame["year"])


@dataclass(frozen=True, eq=False)
class Evidence:
    """The tables that trials draw their observations from."""

    surveys: pd.DataFrame
    assignments: pd.DataFrame
    proportions: pd.DataFrame
    constraints: pd.DataFrame
    strip_sides: int  # Table 8 counts one side of the track.


def read_evidence(surveys: Source | None = None, two_sided_strip: bool = False) -> Evidence:
    """The bundled tables, with the analyst's surveys if there are any."""
    counts = [Column(name, blank=True) for name in ("bycatch", "special_permit", "count_printed")]
    assignments = [_HYPOTHESES, Column("genetics", "text"), _COMPONENT, _STOCK, *counts]
    assignments += [Column("sex", "text", choices=("both", *SEXES)), Column("total")]
    proportions = [_HYPOTHESES, _COMPONENT, _STOCK, Column("estimate", high=1)]
    constraints = [
        Column("constraint", "text"),
        Column("kind", "text", choices=("ceiling", "share")),
    ]
    constraints += [Column("stock", "text", blank=True), Column("value"), Column("sd", low=1e-6)]
    return Evidence(
        read_survey_table(surveys),
        _bundled("genetic_assignments", [*assignments, Column("count", "whole")]),
        _bundled("mixing_proportions", [*proportions, Column("se", low=1e-6)]),
        _bundled("constraints", constraints),
        2 if check_flag("two_sided_strip", two_sided_strip) else 1,
    )


def applying(table: pd.DataFrame, hypothesis: str) -> pd.DataFrame:
    """The rows whose `hypotheses`, such as "AB", include this one."""
    return table[table["hypotheses"].str.contains(hypothesis, regex=False)]


def _survey_rows(evidence: Evidence, g0: float) -> list[pd.DataFrame]:
    """A zero counts sightings, whose mean is β g(0) P and whose `sd` is their overdispersion."""
    rows = evidence.surveys
    rows = rows.assign(value=rows["estimate"], sd=rows["cv"], scale=g0, sample=range(len(rows)))
    zeros, bounded = (rows[rows["kind"] == kind] for kind in ("zero", "min_and_max"))
    searched = evidence.strip_sides / zeros["zero_multiplier"]
    return [
        rows[rows["kind"] != "zero"].replace({"kind": {"min_and_max": "minimum"}}),
        bounded.assign(kind="maximum", value=bounded["value"] / bounded["coverage"]),
        zeros.assign(scale=g0 * searched, sd=zeros["overdispersion"].fillna(1.0)),
    ]


def _count_rows(evidence: Evidence, trial: Trial, mixing: Mixing) -> list[pd.DataFrame]:
    """A row for each stock that can be in each sample. A variant replaces the areas it lists."""
    table = applying(evidence.assignments, trial.hypothesis)
    if trial.genetics not in {"baseline", *table["genetics"]}:
        raise unknown("genetics", trial.genetics, table["genetics"].unique())
    own = table[table["genetics"] == trial.genetics]
    rest = table[(table["genetics"] == "baseline") & ~table["area"].isin(own["area"])]
    samples = (
        pd.concat([own, rest])
        .sort_index()
        .groupby(["area", "months", "sex", "first_year"], sort=False)
    )
    rows = []
    for number, (_, sample) in enumerate(samples):
        first, counts = sample.iloc[0].to_dict(), sample.groupby("stock")["count"].sum()
        for stock in dict.fromkeys([*mixing.stocks, *counts.index]):
            row = first | {"kind": "count", "stock": stock, "value": counts.get(stock, 0)}
            if row["value"] or can_be_seen(row, mixing):
                rows.append(row | {"sample": number})
    return [pd.DataFrame(rows)]


def can_be_seen(row: dict[str, Any], mixing: Mixing) -> bool:
    """Whether the matrices put any whale where a row looks."""
    stocks = [row["stock"] in ("", stock) for stock in mixing.stocks]
    sexes = [row["sex"] in ("both", sex) for sex in SEXES]
    return bool(mixing.present[np.ix_(row["months"], row["areas"], stocks, sexes)].any())


def observations(evidence: Evidence, trial: Trial, mixing: Mixing) -> pd.DataFrame:
    """The rows that a trial is fitted to."""
    names, constraints = trial.constraints.split(), evidence.constraints
    for name in set(names) - set(constraints["constraint"]):
        raise unknown("constraint", name, constraints["constraint"].unique())
    shares = applying(evidence.proportions, trial.hypothesis)
    parts = [
        *_survey_rows(evidence, trial.g0),
        *_count_rows(evidence, trial, mixing),
        shares.assign(kind="proportion", value=shares["estimate"], sd=shares["se"]),
        constraints[constraints["constraint"].isin(names)],
    ]
    rows = [DEFAULTS | row for part in parts for row in part.to_dict("records")]
    for row in rows:
        if row["kind"] not in ("zero", "ceiling") and not can_be_seen(row, mixing):
            whales = f"{row['stock']} whales".strip()
            raise InputError(
                f"{row['origin']}, column 'area': the mixing matrices of trial {trial.trial} put "
                f"no {whales} in {area_label(row['areas'])} in {month_label(row['months'])}. "
                f"They are in {shown(data_path('wnp_minke/mixing_matrices.csv'))}."
            )
    return pd.DataFrame(rows, columns=FIELDS)


def area_label(places: tuple[int, ...]) -> str:
    """Such as "7CS+7CN"."""
    return "+".join(AREAS[place] for place in places)
