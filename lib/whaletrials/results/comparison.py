"""Setting published values beside our statistics. They are for comparing, and are never inputs."""

import json

import numpy as np
import pandas as pd

from whaletrials.files.workspace import BUNDLED
from whaletrials.results.result import Result

# Where a value that we compare with comes from.
PRINTED = "Printed in a paper"
PROGRAM = "Output of the IWC's programs"
PLOTS = "Read from the IWC's plots"
ANNOUNCED = "Announced by managers"

_NUMBERS = ("published", "allowance", "error")  # Every other column of published values is a key.
_JOINT_ERRORS = 3


def read_published(name: str) -> pd.DataFrame:
    """A table of published values as it was shipped, whatever has been done to a working copy.

    Args:
        name: its path within `data/`, such as "fin/reference_fits.csv".
    """
    table = pd.read_csv(BUNDLED / "data" / name, dtype=str, keep_default_na=False)
    return table.astype({column: float for column in _NUMBERS if column in table})


def published_for(statistics: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """For each row of `statistics`, the row of a `table` of published values that has its keys.

    Where there is none, the numbers are nan.
    """
    keys = [name for name in table if name not in _NUMBERS]
    ours = statistics.reindex(columns=keys).apply(_labels)
    theirs = table.assign(**{key: _labels(table[key]) for key in keys})
    matched = ours.merge(theirs, how="left", on=keys, validate="many_to_one")
    return matched.set_axis(statistics.index)


def with_comparison(
    result: Result, table: pd.DataFrame, source: str, allowance: str, *, own_errors: bool = True
) -> Result:
    """A result with published values beside the statistics that share their keys.

    Args:
        result: our statistics.
        table: keys, `statistic` and `published`. A value may be off by the table's `allowance`, plus
            three joint standard errors if the table has an `error`. Where that error is nan, it is
            taken to be like ours.
        source: where the values come from, such as `PRINTED`.
        allowance: how the allowances were set, in words for the validation page.
        own_errors: whether our Monte Carlo error is part of the joint error.
    """
    ours = result.statistics
    theirs = published_for(ours, table)
    is_published = theirs["published"].notna()
    if not is_published.any():
        return result

    allowed = theirs.get("allowance", 0.0)
    if "error" in theirs:
        our_error = ours["mc_error"].fillna(0)
        their_error = theirs["error"].fillna(our_error)
        allowed = allowed + _JOINT_ERRORS * np.hypot(their_error, our_error if own_errors else 0.0)

    allowed_before = ours.get("allowance", pd.Series(np.nan, ours.index))
    with_values = result.extended()
    with_values.statistics = ours.assign(
        published=ours["published"].mask(is_published, theirs["published"]),
        allowance=allowed_before.mask(is_published, allowed),
    )
    names = list(ours.loc[is_published, "statistic"].unique())
    return described(with_values, statistics=names, source=source, allowance=allowance)


def described(result: Result, statistics: list[str], source: str, allowance: str) -> Result:
    """Note in a result where some published values and their allowances come from.

    Args:
        result: it is changed, and returned.
        statistics: the names of the statistics that have those values.
        source: where the values come from, such as `PRINTED`.
        allowance: how the allowances were set, in words.
    """
    notes = json.loads(result.data.attrs.get("comparisons", "[]"))
    notes.append({"statistics": statistics, "source": source, "allowance": allowance})
    result.data = result.data.assign_attrs(comparisons=json.dumps(notes))
    return result


def _labels(column: pd.Series) -> pd.Series:
    """A key as text, so that 100, 100.0 and "100" match. Each distinct label is converted once."""
    codes, labels = pd.factorize(column, use_na_sentinel=False)
    texts = np.array([_label(label) for label in labels], object)
    return pd.Series(texts[codes], column.index, dtype=object)


def _label(value: object) -> str:
    if pd.isna(value):
        return ""
    return f"{value:g}" if isinstance(value, float) else str(value)
