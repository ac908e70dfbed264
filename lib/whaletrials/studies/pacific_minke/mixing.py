"""The mixing matrices (Appendix A2): where each stock's whales are in each month."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, unknown
from whaletrials.files.table import Column, read_table
from whaletrials.files.workspace import data_path
from whaletrials.numerics.kernel import Array, step
from whaletrials.numerics.lanes import blocks, spread
from whaletrials.studies.pacific_minke.biology import ALL, GROUPS, WEIGHTS
from whaletrials.studies.pacific_minke.geography import AREA, AREAS, MONTHS


@dataclass(frozen=True, eq=False)
class Mixing:
    """The matrices of one hypothesis. A cell is a coefficient, alone or times one of `gammas`."""

    stocks: tuple[str, ...]
    gammas: tuple[str, ...]
    coefficients: Array  # [month, area, stock, group]
    which: Array  # Likewise: a place in `gammas`, or one past the last for a bare number.

    def shares(self, gammas: Array) -> Array:
        """V[month, area, stock, group, lane] from gammas[gamma, lane]. It sums to 1 over areas."""
        out = np.empty((*self.which.shape, gammas.shape[1]))
        factors = np.ascontiguousarray(np.vstack([gammas, np.ones(gammas.shape[1])]))
        _fill(self.coefficients, self.which, factors, out)
        return out

    @cached_property
    def present(self) -> Array:
        """[month, area, stock, sex]: whether any whale can be there."""
        return self.coefficients @ WEIGHTS[ALL].sum(axis=-1) > 0


@step
def _fill(coefficients: Array, which: Array, factors: Array, out: Array) -> None:
    months, areas, stocks, groups, lanes = out.shape
    for lane in blocks(lanes):
        for month in range(months):
            for stock in range(stocks):
                for group in range(groups):
                    total = spread(0.0)
                    for area in range(areas):
                        cell = month, area, stock, group
                        weight = coefficients[cell] * factors[which[cell], lane]
                        out[month, area, stock, group, lane] = weight
                        total += weight
                    scale = 1.0 / total
                    for area in range(areas):
                        out[month, area, stock, group, lane] *= scale


def read_matrices() -> pd.DataFrame:
    """Every non-empty cell of every matrix."""
    keys = [Column("matrix", "text"), Column("group", "text", choices=GROUPS), AREA]
    keys.append(Column("month", "whole", low=MONTHS[0], high=MONTHS[-1]))
    cells = [
        Column("stock", "text"),
        Column("coefficient"),
        Column("parameter", "text", blank=True),
    ]
    path = data_path("wnp_minke/mixing_matrices.csv")
    return read_table(path, keys + cells, "mixing", key=[column.name for column in keys])


def mixing_of(table: pd.DataFrame, names: list[str]) -> Mixing:
    """The named matrices, one for each stock."""
    for name in set(names) - set(table["matrix"]):
        raise unknown("mixing matrix", name, table["matrix"].unique())
    rows = table[table["matrix"].isin(names)]
    stocks = tuple(rows.loc[rows["matrix"] == name, "stock"].iloc[0] for name in names)
    if len(set(stocks)) < len(stocks):
        raise InputError(f"The matrices {', '.join(names)} must each be of a different stock.")
    gammas = tuple(sorted(set(rows["parameter"]) - {""}, key=lambda name: (len(name), name)))
    shape = len(MONTHS), len(AREAS), len(stocks), len(GROUPS)
    coefficients, which = np.zeros(shape), np.full(shape, len(gammas))
    axes = {"month": MONTHS, "area": AREAS, "matrix": names, "group": GROUPS}
    cells = tuple(rows[name].map(labels.index).to_numpy(int) for name, labels in axes.items())
    coefficients[cells] = rows["coefficient"]
    which[cells] = rows["parameter"].map([*gammas, ""].index)
    for month, stock, group in np.argwhere(coefficients.sum(axis=1) == 0):
        raise InputError(
            f"{table.attrs['source']}: matrix {names[stock]} puts {GROUPS[group]} whales nowhere "
            f"in month {MONTHS[month]}."
        )
    return Mixing(stocks, gammas, coefficients, which)
