"""Picking labels from a result's arrays and tables, and laying out what is left as a tidy table."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import pandas as pd
import xarray as xr

from whaletrials.errors import Label, choose_one, unknown
from whaletrials.files.numbers import text_of

# One label, several, a slice that includes both of its ends, or "all".
Selection: TypeAlias = Label | Iterable[Label] | slice


def percentile_name(percent: float) -> str:
    """How a `percent` is written in a name: 5 is `p5`, and 2.5 is `p2_5`."""
    return f"p{percent:g}".replace(".", "_")


def _matches(name: str, labels: pd.Series, wanted: Selection) -> pd.Series:
    """Whether each of the labels is wanted. One that is asked for but is not there is refused."""
    if isinstance(wanted, slice):
        first = labels.min() if wanted.start is None else wanted.start
        last = labels.max() if wanted.stop is None else wanted.stop
        return labels.between(first, last)
    texts = labels.map({label: text_of(label) for label in labels.unique()})
    if isinstance(wanted, Iterable) and pd.api.types.is_list_like(wanted):
        asked = [text_of(label) for label in wanted]
    else:
        asked = [text_of(wanted)]
    if asked == ["all"] and "all" not in set(texts):
        return texts.notna()
    return texts.isin([choose_one(name, text, texts.unique()) for text in asked])


def picked_rows(table: pd.DataFrame, selections: Mapping[str, Selection]) -> pd.DataFrame:
    """The rows of a `table` that have the labels which `selections` names for each column."""
    for name, wanted in selections.items():
        if name not in table:
            raise unknown("label", name, table)
        table = table[_matches(name, table[name], wanted)]
    return table.reset_index(drop=True)


def tidy_table(values: xr.DataArray, selections: Mapping[str, Selection]) -> pd.DataFrame:
    """An array as a table, with a column for each dimension and then `value` or the percentiles.

    Args:
        values: the array. Rows in which it has no value are left out.
        selections: the labels to keep along some of its dimensions.
    """
    for name, wanted in selections.items():
        if name not in values.dims:
            raise unknown("label", name, values.dims)
        labels = pd.Series(values[name].to_numpy())
        values = values.isel({name: _matches(name, labels, wanted).to_numpy()})

    columns = {"value": values}
    if "percentile" in values.dims:
        columns = {
            percentile_name(percent): values.sel(percentile=percent, drop=True)
            for percent in values["percentile"].to_numpy()
        }
    # The extra dimension lets an array with none make a table too.
    table = xr.Dataset(columns).expand_dims(row=1).to_dataframe()
    table = table.reset_index().drop(columns="row")
    keys = [name for name in table if name not in columns]
    table = table[[*keys, *columns]]
    return table.dropna(subset=list(columns), how="all").reset_index(drop=True)
