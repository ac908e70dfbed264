"""Leaving out what the data do not determine, so that a report does not quote it.

The search can stop anywhere along such a quantity, and the place differs between processors.
"""

import numpy as np
import pandas as pd

from whaletrials.results.result import Result
from whaletrials.studies.gray.rangewide.fit import WEAK

WIDEST_SPREAD = 10.0  # The most that the 95th percentile of refits may be, over their 5th.
_STOCK_KEYS = ["case", "stock"]


def determined_statistics(result: Result) -> pd.DataFrame:
    """A copy of the statistics of a `result`, with no value or error for two kinds of row.

    A carrying capacity is undetermined if doubling it and refitting costs under 1.92 in
    log-likelihood. Any quantity is undetermined in the refits if their 95th percentile is more than
    ten times their 5th.
    """
    statistics = result.statistics.copy()
    of_capacity = statistics["statistic"].str.match("(refit_)?carrying_capacity")
    unbounded = of_capacity & _has_unbounded_capacity(statistics, result)
    undetermined = unbounded | _spreads_widely(statistics)
    statistics.loc[undetermined, ["value", "mc_error"]] = np.nan
    return statistics


def determined_years(result: Result, trajectories: pd.DataFrame) -> pd.DataFrame:
    """The rows of some `trajectories` from a `result`, without the futures that the data leave open.

    The table has a row for each case, stock and year. A stock grows towards its carrying capacity.
    If that is undetermined, the stock's rows end in the last year with an observation.
    """
    last_observed = result.frame("observed")["year"].max()
    in_future = trajectories["year"] > last_observed
    undetermined = in_future & _has_unbounded_capacity(trajectories, result)
    return trajectories[~undetermined]


def _has_unbounded_capacity(table: pd.DataFrame, result: Result) -> pd.Series:
    """For each row, whether its stock's carrying capacity can be doubled at little cost."""
    costs = result.select("doubled_capacity_cost")
    cheap = costs[costs["value"] < WEAK]
    unbounded = pd.MultiIndex.from_frame(cheap[_STOCK_KEYS])
    stocks = pd.MultiIndex.from_frame(table[_STOCK_KEYS])
    return pd.Series(stocks.isin(unbounded), index=table.index)


def _spreads_widely(statistics: pd.DataFrame) -> pd.Series:
    """For each row, whether it is a percentile of a quantity whose refits lie far apart."""
    quantity = statistics["statistic"].str.extract(r"^(refit_.+)_p\d+$", expand=False)
    refits = statistics.assign(quantity=quantity)
    percentiles = refits.groupby([*_STOCK_KEYS, "quantity"], dropna=False)["value"]
    lowest = percentiles.transform("min")
    highest = percentiles.transform("max")
    return quantity.notna() & (highest > WIDEST_SPREAD * lowest)
