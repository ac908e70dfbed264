"""The statistics and arrays of one conditioned trial, as they are gathered.

The model adds those that every study has, and a paper's own `Problem` may add more.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from whaletrials.multistock.observations import labelled
from whaletrials.multistock.past import Past
from whaletrials.numerics.kernel import Array
from whaletrials.trials.statistics import Rows, percentiles, row, summarise


class Summary:
    """One trial's fits. Along a last axis of lanes the best fit comes first, and then the bootstrap.

    Args:
        name: of the trial.
        past: the history of each fit. It may have spare lanes at the end.
        seed: that from which the bootstrap was drawn.
        replicates: the bootstrap replicate of each lane, and None for the best fit.
        data: a dataset with the labels of the axes, to which arrays are added.

    Attributes:
        rows: the statistics so far.
        status_time: when the depletion of each minimum is reported, in years from the pristine one.
            By default it is -1, for the start of management.
    """

    def __init__(
        self, name: str, past: Past, seed: int, replicates: Sequence[int | None], data: xr.Dataset
    ) -> None:
        self.name = name
        self.past = past
        self.seed = seed
        self.replicates = replicates
        self.data = data
        self.rows: Rows = []
        self.status_time = -1

    def _bootstrap_lanes(self, values: Array) -> Array:
        return values[..., 1 : len(self.replicates)]

    def single_value(self, name: str, value: float) -> None:
        """Add the statistic with this `name`, which has one `value` for the whole trial."""
        self.rows.append(row(name, value, trial=self.name))

    def statistic(self, name: str, values: Array, **keys: str) -> None:
        """Add the best fit's value of a statistic, and the percentiles of any bootstrap.

        Args:
            name: of the statistic.
            values: [lane].
            **keys: the stock or the area that it is for.
        """
        labels: dict[str, Any] = {"trial": self.name, **keys}
        self.rows.append(row(name, values[0], **labels))
        bootstrap = self._bootstrap_lanes(values)
        if len(bootstrap):
            self.rows += summarise(name, bootstrap, **labels)

    def variable(self, name: str, dims: str, values: Array, long_name: str) -> None:
        """Add the best fit's array, and the percentiles of any bootstrap.

        Args:
            name: of the array. That of the percentiles has `_band` after it.
            dims: the names of its axes but for the lanes, with spaces between them.
            values: [..., lane].
            long_name: what it is, as a plot would label it.
        """
        self.data[name] = labelled(dims, values[..., 0], long_name)
        if len(self.replicates) > 1:
            band = percentiles(self._bootstrap_lanes(values)).astype(np.float32)
            self.data[f"{name}_band"] = labelled(f"{dims} percentile", band, long_name)
