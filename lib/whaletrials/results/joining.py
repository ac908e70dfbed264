"""Making one result from several: the trials side by side, and the past with the future."""

import json
from collections.abc import Iterable, Mapping

import pandas as pd
import xarray as xr

from whaletrials.results.result import Result


def _in_order(data: xr.Dataset, parts: Iterable[xr.Dataset]) -> xr.Dataset:
    """Joining sorts the labels. This puts names back in the order in which they came."""
    order: dict[str, dict[str, None]] = {}
    for part in parts:
        for dimension, labels in part.indexes.items():
            if not pd.api.types.is_numeric_dtype(labels):
                order.setdefault(str(dimension), {}).update(dict.fromkeys(labels))
    return data.reindex({dimension: list(labels) for dimension, labels in order.items()})


def by_trial(parts: Mapping[str, xr.Dataset], key: str = "trial") -> xr.Dataset:
    """The arrays of each trial as one set, with nan where a trial lacks a label.

    Args:
        parts: each trial's arrays, by its name.
        key: the name of the new dimension.
    """
    data = xr.concat(
        list(parts.values()),
        dim=pd.Index(list(parts), name=key),
        join="outer",
        data_vars="all",
        coords="minimal",
        compat="override",
    )
    return _in_order(data, parts.values())


def merged(past: Result, future: Result) -> Result:
    """The fits to the `past` and their projections into the `future`, as one result."""
    data = xr.merge([future.data, past.data], join="outer", compat="no_conflicts")
    data = _in_order(data, [past.data, future.data])
    data.attrs = past.data.attrs | future.data.attrs
    data.attrs["warnings"] = json.dumps([*past.warnings, *future.warnings])
    data.attrs["notes"] = json.dumps([*past.notes, *future.notes])

    statistics = pd.concat([past.statistics, future.statistics])
    columns = list(dict.fromkeys([*future.keys, *statistics]))
    return Result(statistics[columns], data)
