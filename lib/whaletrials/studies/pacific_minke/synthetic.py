"""A synthetic history with known parameters, which the full model must find again.

Its catches, nets and parameters are invented. This module reads them, and notices when a run has been
given the invented tables, so that its report can say so.
"""

from pathlib import Path
from typing import TypeAlias

import pandas as pd

from whaletrials.files.reading import gathered
from whaletrials.files.table import Column, read_table
from whaletrials.files.workspace import data_path
from whaletrials.studies.pacific_minke.bycatch import NetRecords, read_net_records
from whaletrials.studies.pacific_minke.catches import USUAL_SERIES, read_direct
from whaletrials.studies.pacific_minke.inputs import PreparedTrials, prepare
from whaletrials.studies.pacific_minke.recovery import MARKED_BIAS, check_sets, recover
from whaletrials.studies.pacific_minke.truth import Truth, truth_of

__all__ = ["DISPERSAL", "MARKED_BIAS", "check_sets", "files", "is_used_by", "recover", "truths"]

DISPERSAL = (0.01, 0.005)  # The true yearly rates, from P to J and from P to O.

# What a table holds, however it is laid out: each year and sub-area, paired with its total.
_Contents: TypeAlias = set[tuple[tuple[int, str], float]]


def files() -> dict[str, Path]:
    """The synthetic tables by name. They are also the examples of the three formats."""
    names = ("catches", "bycatch", "set_nets")
    return {name: data_path(f"wnp_minke/synthetic/{name}.csv") for name in names}


def is_used_by(study: PreparedTrials) -> bool:
    """Whether a `study` was given any of the synthetic tables, or a copy of one, even with more rows."""
    if not study.removals:
        return False
    paths = files()
    with gathered():  # These tables are no part of the study.
        catches = read_direct(paths["catches"])
        records = read_net_records(paths["bycatch"], paths["set_nets"])
    invented = _contents_of_tables(catches, records)
    given = _contents_of_tables(study.removals.catches, study.removals.records)
    return any(invented[name].issubset(given[name]) for name in invented)


def _contents_of_tables(catches: pd.DataFrame, records: NetRecords) -> dict[str, _Contents]:
    usual_series = catches[catches["series"] == USUAL_SERIES]
    tables = {"catch": usual_series, "bycatch": records.bycatch, "nets": records.nets}
    contents = {}
    for column, table in tables.items():
        totals = table[table[column] > 0].groupby(["year", "area"])[column].sum()
        contents[column] = set(totals.items())
    return contents


def truths(hypotheses: list[str]) -> dict[str, Truth]:
    """The synthetic history of each of these `hypotheses` that has one.

    If none of them has, it gives that of the first hypothesis in the table of true parameters.
    """
    values = _read_true_values()
    known = [hypothesis for hypothesis in hypotheses if hypothesis in values]
    if not known:
        known = [next(iter(values))]
    paths = files()
    with gathered():  # These tables are no part of the study.
        study = prepare(
            known,
            catches=paths["catches"],
            bycatch=paths["bycatch"],
            set_nets=paths["set_nets"],
            dispersal=DISPERSAL,
        )
    return {key: truth_of(model, values[key]) for key, model in study.models.items()}


def _read_true_values() -> dict[str, dict[str, float]]:
    """The true value of each parameter, by hypothesis and then by its name."""
    columns = [Column("hypothesis", "text"), Column("parameter", "text"), Column("value", low=1e-5)]
    table = read_table(data_path("wnp_minke/synthetic/parameters.csv"), columns, "parameter")
    return {
        hypothesis: rows.set_index("parameter")["value"].to_dict()
        for hypothesis, rows in table.groupby("hypothesis")
    }
