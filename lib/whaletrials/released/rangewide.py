"""A name that the notebook of release 0.1 calls. New code uses `result.frame`."""

import pandas as pd

from whaletrials.results.result import Result


def table_of(result: Result, dimension: str) -> pd.DataFrame:
    """A table that a rangewide `result` keeps along a `dimension`.

    That of "datum" has each datum beside its fitted value, and that of "statement" each of the
    paper's statements with its verdict.
    """
    prefix = f"{dimension}_"
    names = [str(name) for name in result.data.data_vars if str(name).startswith(prefix)]
    table = result.data[names].to_dataframe()
    return table.rename(columns=lambda name: name.removeprefix(prefix))
