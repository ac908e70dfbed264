"""Our statistics beside published ones. Those are for comparing, and are never inputs."""

import json
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.files.results import Result
from whaletrials.files.workspace import BUNDLED

# Where a value that we compare with comes from.
PRINTED, PROGRAM = "Printed in a paper", "Output of the IWC's programs"
PLOTS, ANNOUNCED = "Read from the IWC's plots", "Announced by managers"
_NUMBERS = ("published", "allowance", "error")


def read_published(name: str) -> pd.DataFrame:
    """A table of published values as it was shipped, whatever has been done to a working copy."""
    table = pd.read_csv(BUNDLED / "data" / name, dtype=str, keep_default_na=False)
    return table.astype({column: float for column in _NUMBERS if column in table})


def with_comparison(
    result: Result, table: pd.DataFrame, source: str, allowance: str, own_errors: bool = True
) -> Result:
    """The result with a table's `published` values beside the statistics that share their keys.

    A value's allowance is the table's `allowance`, plus three joint standard errors if the table has
    an `error`; where that is nan, it is taken to be like ours. `source` says where the values come
    from and `allowance` how that was set, for the validation page.
    """
    ours, keys = result.statistics, [name for name in table if name not in _NUMBERS]
    theirs = table[keys].apply(_labels).join(table.drop(columns=keys)) if len(table) else table
    matched = ours.reindex(columns=keys).apply(_labels).merge(theirs, "left", keys, validate="m:1")
    if not (found := matched["published"].notna()).any():
        return result
    allowed, error = matched.get("allowance", 0.0), ours["mc_error"].fillna(0)
    if "error" in matched:
        allowed = allowed + 3 * np.hypot(matched["error"].fillna(error), error * own_errors)
    made = result.extended()
    made.statistics = ours.assign(
        published=ours["published"].mask(found, matched["published"]),
        allowance=ours.get("allowance", pd.Series(np.nan, ours.index)).mask(found, allowed),
    )
    return described(made, list(ours.loc[found, "statistic"].unique()), source, allowance)


def described(result: Result, statistics: list[str], source: str, allowance: str) -> Result:
    """The result, noting where these statistics' published values and allowances come from."""
    note = {"statistics": statistics, "source": source, "allowance": allowance}
    notes = [*json.loads(result.data.attrs.get("comparisons", "[]")), note]
    result.data = result.data.assign_attrs(comparisons=json.dumps(notes))
    return result


def compared(statistics: pd.DataFrame) -> pd.DataFrame:
    """The rows that have a published value, with their `allowance` and whether each `agrees`."""
    rows = statistics.dropna(subset="published")
    allowance = 3 * rows["mc_error"].fillna(0)
    rows = rows.assign(allowance=rows.get("allowance", allowance).fillna(allowance))
    return rows.assign(
        agrees=(rows["value"] - rows["published"]).abs() <= rows["allowance"] + 1e-12
    )


def with_published(statistics: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """Set beside each statistic the `published` value, and any `allowance`, that shares its keys."""
    added = [name for name in ("published", "allowance") if name in published]
    keys = [name for name in published if name not in added]
    ours, theirs = (table[keys].apply(_labels) for table in (statistics, published))
    matched = ours.merge(theirs.join(published[added]), "left", keys, validate="many_to_one")
    return statistics.assign(**{name: matched[name].to_numpy(float) for name in added})


def _labels(column: pd.Series) -> pd.Series:
    codes, values = pd.factorize(column, use_na_sentinel=False)
    return pd.Series(np.array([_label(value) for value in values], object)[codes], column.index)


def _label(value: Any) -> str:
    if pd.isna(value):
        return ""
    return f"{value:g}" if isinstance(value, float) else str(value)
