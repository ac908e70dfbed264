"""Whether each of our statistics agrees with the value that has been published for it."""

import pandas as pd

_USUAL_ERRORS = 3  # The allowance where none is given, in Monte Carlo errors.
_ROUNDING = 1e-12


def compared(statistics: pd.DataFrame) -> pd.DataFrame:
    """The rows that have a published value, with their `allowance` and whether each `agrees`.

    Args:
        statistics: a result's table of statistics.
    """
    rows = statistics.dropna(subset="published")
    usual = _USUAL_ERRORS * rows["mc_error"].fillna(0)
    allowance = rows.get("allowance", usual).fillna(usual)
    gap = (rows["value"] - rows["published"]).abs()
    return rows.assign(allowance=allowance, agrees=gap <= allowance + _ROUNDING)
