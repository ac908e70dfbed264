"""The rules for what the data do not determine, on a result that is made by hand."""

import pandas as pd
import pytest

from whaletrials.results.result import Result
from whaletrials.studies.gray import rangewide

# Case, stock, statistic, value, and whether it is determined.
ROWS = [
    ("A", "PCFG", "doubled_capacity_cost", 1.93, True),
    ("A", "PCFG", "carrying_capacity", 230, True),
    ("A", "PCFG", "refit_carrying_capacity_p5", 100, True),
    ("A", "PCFG", "refit_carrying_capacity_p95", 990, True),
    ("A", "PCFG", "refit_depletion_1930_p5", 0.01, False),
    ("A", "PCFG", "refit_depletion_1930_p50", 0.05, False),
    ("A", "PCFG", "refit_depletion_1930_p95", 0.11, False),
    ("B", "PCFG", "doubled_capacity_cost", 1.91, True),
    ("B", "PCFG", "abundance_2012", 209, True),
    ("B", "PCFG", "carrying_capacity", 500, False),
    ("B", "PCFG", "refit_carrying_capacity_p5", 10_000, False),
    ("B", "PCFG", "refit_carrying_capacity_p95", 10_000, False),
    ("B", "North", "doubled_capacity_cost", 9.0, True),
    ("B", "North", "carrying_capacity", 25_000, True),
    ("B", None, "objective", 70, True),
    ("B", None, "mean_immigration", 2, True),
    ("B", None, "refit_dispersal_p5", 1e-6, False),
    ("B", None, "refit_dispersal_p95", 1e-3, False),
]
TABLE = pd.DataFrame(ROWS, columns=["case", "stock", "statistic", "value", "determined"])


@pytest.fixture
def result():
    statistics = TABLE.drop(columns="determined").assign(mc_error=1.0)
    return Result(statistics).extended(observed=pd.DataFrame({"year": [1995, 2012, None]}))


def test_only_undetermined_statistics_lose_their_values(result):
    shown = rangewide.determined_statistics(result)
    assert shown["value"].equals(TABLE["value"].where(TABLE["determined"]))
    assert shown["mc_error"].notna().tolist() == TABLE["determined"].tolist()


def test_the_result_keeps_every_value(result):
    rangewide.determined_statistics(result)
    assert result.statistics["value"].equals(TABLE["value"])


def test_a_stock_with_an_undetermined_capacity_has_no_future(result):
    stocks = TABLE[["case", "stock"]].dropna().drop_duplicates()
    trajectories = stocks.merge(pd.DataFrame({"year": [2011, 2012, 2013]}), how="cross")
    kept = rangewide.determined_years(result, trajectories)
    last_years = kept.groupby(["case", "stock"])["year"].max().to_dict()
    assert last_years == {("A", "PCFG"): 2013, ("B", "PCFG"): 2012, ("B", "North"): 2013}
