"""Everything that a trial is fitted to, as rows of one table (section F).

A row has a `kind`, a `value` and an `sd`. It looks at the mean over its years and `months` of one
`component` and `sex` in its `areas`: at their number times `scale` or, if it names a `stock`, at
that stock's share of them.

    Kind               `value`                                 `sd`
    estimate           whales, from a survey                   its CV
    minimum, maximum   whales, from a survey of part of it     its CV
    zero               sightings on a survey that had none     their overdispersion
    count              whales of one stock in a genetic sample
    proportion         a stock's share, as estimated           its standard error
    ceiling            the most whales that are plausible      that of the logarithm
    share              a stock's share, as assumed             that of the share

The counts of one genetic sample have the same `sample`, and so have a minimum and its maximum.
`coverage` is the share of its area that a survey covered.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, unknown
from whaletrials.files.workspace import data_path, shown
from whaletrials.population.steps import SEXES
from whaletrials.studies.pacific_minke.evidence import Evidence
from whaletrials.studies.pacific_minke.geography import area_label, month_label
from whaletrials.studies.pacific_minke.mixing import Mixing
from whaletrials.studies.pacific_minke.trials import Trial, rows_under

# What a row has if its table does not say.
DEFAULTS: dict[str, Any] = {
    "component": "1+",
    "sex": "both",
    "stock": "",
    "scale": 1.0,
    "sd": np.nan,
    "sample": -1,
    "coverage": np.nan,
}
FIELDS = ["kind", "areas", "months", "first_year", "last_year", "value", *DEFAULTS]

_MET_BY_EMPTY_WATERS = ("zero", "ceiling")


def observations(evidence: Evidence, trial: Trial, mixing: Mixing) -> pd.DataFrame:
    """The rows that a trial is fitted to, with the columns FIELDS.

    Args:
        evidence: the tables that they come from.
        trial: it chooses among them, and gives g(0).
        mixing: its matrices. An observation of whales where these put none is refused.
    """
    constraints = _constraint_rows(evidence, trial)
    parts = [
        *_survey_rows(evidence, trial.g0),
        _count_rows(evidence, trial, mixing),
        _proportion_rows(evidence, trial),
        constraints,
    ]
    rows = [DEFAULTS | row for part in parts for row in part.to_dict("records")]
    for row in rows:
        if row["kind"] not in _MET_BY_EMPTY_WATERS and not can_be_seen(row, mixing):
            whales = f"{row['stock']} whales".strip()
            raise InputError(
                f"{row['origin']}, column 'area': the mixing matrices of trial {trial.trial} put "
                f"no {whales} in {area_label(row['areas'])} in {month_label(row['months'])}. "
                f"They are in {shown(data_path('wnp_minke/mixing_matrices.csv'))}."
            )
    return pd.DataFrame(rows, columns=FIELDS)


def can_be_seen(row: Mapping[str, Any], mixing: Mixing) -> bool:
    """Whether the matrices of `mixing` put any whale where a `row` of observations looks."""
    stocks = [row["stock"] in ("", stock) for stock in mixing.stocks]
    sexes = [row["sex"] in ("both", sex) for sex in SEXES]
    looked_at = np.ix_(row["months"], row["areas"], stocks, sexes)
    return bool(mixing.present[looked_at].any())


def _survey_rows(evidence: Evidence, g0: float) -> list[pd.DataFrame]:
    """The estimates and minima, then the maxima, then the zeros.

    A zero counts sightings, whose mean is β g(0) P, with β the share of the area that was searched.
    """
    surveys = evidence.surveys
    surveys = surveys.assign(
        value=surveys["estimate"], sd=surveys["cv"], scale=g0, sample=range(len(surveys))
    )
    saw_whales = surveys[surveys["kind"] != "zero"]
    estimates_and_minima = saw_whales.replace({"kind": {"min_and_max": "minimum"}})

    bounded = surveys[surveys["kind"] == "min_and_max"]
    maxima = bounded.assign(kind="maximum", value=bounded["value"] / bounded["coverage"])

    zeros = surveys[surveys["kind"] == "zero"]
    share_searched = evidence.strip_sides / zeros["zero_multiplier"]
    zeros = zeros.assign(scale=g0 * share_searched, sd=zeros["overdispersion"].fillna(1.0))
    return [estimates_and_minima, maxima, zeros]


def _assignments_of(evidence: Evidence, trial: Trial) -> pd.DataFrame:
    """A trial's genetic assignments. A variant replaces the baseline in the areas that it lists."""
    table = rows_under(evidence.assignments, trial.hypothesis)
    if trial.genetics not in {"baseline", *table["genetics"]}:
        raise unknown("genetics", trial.genetics, table["genetics"].unique())
    variant = table[table["genetics"] == trial.genetics]
    baseline = table[table["genetics"] == "baseline"]
    not_replaced = baseline[~baseline["area"].isin(variant["area"])]
    return pd.concat([variant, not_replaced]).sort_index()


def _count_rows(evidence: Evidence, trial: Trial, mixing: Mixing) -> pd.DataFrame:
    """A row for each stock that is in a genetic sample, or that could have been."""
    assignments = _assignments_of(evidence, trial)
    samples = assignments.groupby(["area", "months", "sex", "first_year"], sort=False)
    rows = []
    for number, (_, sample) in enumerate(samples):
        where_and_when = sample.iloc[0].to_dict()
        counts = sample.groupby("stock")["count"].sum()
        for stock in dict.fromkeys([*mixing.stocks, *counts.index]):
            whales = counts.get(stock, 0)
            row = dict(where_and_when, kind="count", stock=stock, value=whales, sample=number)
            if whales or can_be_seen(row, mixing):
                rows.append(row)
    return pd.DataFrame(rows)


def _proportion_rows(evidence: Evidence, trial: Trial) -> pd.DataFrame:
    rows = rows_under(evidence.proportions, trial.hypothesis)
    return rows.assign(kind="proportion", value=rows["estimate"], sd=rows["se"])


def _constraint_rows(evidence: Evidence, trial: Trial) -> pd.DataFrame:
    table = evidence.constraints
    names = trial.constraints.split()
    known = table["constraint"].unique()
    for name in names:
        if name not in known:
            raise unknown("constraint", name, known)
    return table[table["constraint"].isin(names)]
