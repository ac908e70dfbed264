"""Our statistics beside published ones. Those are for comparing, and are never inputs."""

from typing import Any

import numpy as np
import pandas as pd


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
