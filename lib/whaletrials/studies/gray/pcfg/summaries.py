"""From a value in each replicate to the statistics and the arrays of a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.numerics.kernel import Array
from whaletrials.results.tidy import percentile_name
from whaletrials.running.store import Arrays
from whaletrials.studies.gray.pcfg.dynamics import STOCKS
from whaletrials.trials.statistics import BANDS, percentile_errors, percentiles

PATH_PERCENTILES = (2.5, 5, 50, 97.5)  # Those that are kept of each trajectory.
WHALES = "Whales aged 1+"
DEPLETION = "Whales aged 1+ / K"


class Summary(Enum):
    """How the values of the replicates become what is reported.

    Attributes:
        PERCENTILES: the 5%, 50% and 95% points, whose names end `_p5`, `_p50` and `_p95`.
        MEAN: the mean of an amount.
        CHANCE: the mean of whether something happens, or of its probability.
    """

    PERCENTILES = auto()
    MEAN = auto()
    CHANCE = auto()


@dataclass(frozen=True)
class Statistic:
    """One measure of the stocks or of a hunt, before it is summarised.

    Attributes:
        name: as a result has it, but for the ending of any percentile.
        values: as [replicate].
        stock: the name of the stock that it describes, or "" for neither.
        summary: how the values are summarised.
    """

    name: str
    values: Array
    stock: str = ""
    summary: Summary = Summary.PERCENTILES


def summarised(statistics: Sequence[Statistic]) -> Arrays:
    """The columns `stock`, `statistic`, `value` and `mc_error` for some `statistics`.

    Percentiles come first, and then means and chances.
    """
    banded = [statistic for statistic in statistics if statistic.summary is Summary.PERCENTILES]
    averaged = [
        statistic for statistic in statistics if statistic.summary is not Summary.PERCENTILES
    ]
    stocks: list[str] = []
    names: list[str] = []
    values: list[float] = []
    errors: list[float] = []
    if banded:
        for statistic in banded:
            for percent in BANDS:
                stocks.append(statistic.stock)
                names.append(f"{statistic.name}_{percentile_name(percent)}")
        samples = np.array([statistic.values for statistic in banded], float)
        values.extend(percentiles(samples).ravel())
        errors.extend(percentile_errors(samples).ravel())
    if averaged:
        for statistic in averaged:
            stocks.append(statistic.stock)
            names.append(statistic.name)
        samples = np.array([statistic.values for statistic in averaged], float)
        values.extend(samples.mean(axis=1))
        errors.extend(samples.std(axis=1, ddof=1) / np.sqrt(samples.shape[1]))
    return {
        "stock": np.array(stocks),
        "statistic": np.array(names),
        "value": np.array(values),
        "mc_error": np.array(errors),
    }


def statistics_table(columns: Arrays, keys: Mapping[str, str | int]) -> pd.DataFrame:
    """The `columns` from `summarised` as a table, after `keys` such as the trial's name."""
    return pd.DataFrame({**keys, **{name: cells.tolist() for name, cells in columns.items()}})


class Variable(NamedTuple):
    """How an array is labelled in a result.

    Attributes:
        dimensions: the names of its axes, separated by spaces.
        meaning: what it holds, for a reader.
    """

    dimensions: str
    meaning: str


def dataset_of(variables: Mapping[str, Variable], arrays: Arrays) -> xr.Dataset:
    """Those of the `variables` that are among the `arrays`, labelled, and in single precision."""
    labelled = {}
    for name, variable in variables.items():
        if name in arrays:
            labelled[name] = xr.Variable(
                dims=variable.dimensions.split(),
                data=arrays[name].astype(np.float32),
                attrs={"long_name": variable.meaning},
            )
    return xr.Dataset(labelled, {"stock": list(STOCKS), "percentile": list(PATH_PERCENTILES)})
