"""The mixing matrices (Appendix A2): where each stock's whales are in each month.

A cell of a matrix is a coefficient, alone or times one of the estimated parameters γ. Each row, which
is one group of one stock in one month, is scaled to sum to 1 over the sub-areas:

    V[month, area, stock, group] = cell / Σ over areas of the cells
"""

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
from whaletrials.studies.pacific_minke.geography import AREA, AREAS, MODEL_MONTH, MONTHS, cells_of


@dataclass(frozen=True, eq=False)
class Mixing:
    """The matrices of one hypothesis.

    Attributes:
        stocks: the name of the stock of each matrix.
        gammas: the names of the parameters γ.
        coefficients: [month, area, stock, group], the number in each cell.
        gamma_places: likewise, the place in `gammas` of the γ that multiplies it. A bare number has
            the place after the last.
    """

    stocks: tuple[str, ...]
    gammas: tuple[str, ...]
    coefficients: Array
    gamma_places: Array

    def shares(self, gammas: Array) -> Array:
        """V[month, area, stock, group, lane] from gammas[gamma, lane]. It sums to 1 over areas."""
        lanes = gammas.shape[1]
        shares = np.empty((*self.gamma_places.shape, lanes))
        # The last factor is that of the bare numbers.
        factors = np.ascontiguousarray(np.vstack([gammas, np.ones(lanes)]))
        _fill_shares(self.coefficients, self.gamma_places, factors, out=shares)
        return shares

    @cached_property
    def present(self) -> Array:
        """[month, area, stock, sex]: whether any whale can be there."""
        ages_in_group = WEIGHTS[ALL].sum(axis=-1)  # [group, sex]
        return self.coefficients @ ages_in_group > 0


@step
def _fill_shares(coefficients: Array, gamma_places: Array, factors: Array, out: Array) -> None:
    """out[month, area, stock, group, lane] = V, given the γs as factors[place, lane]."""
    months, areas, stocks, groups, lanes = out.shape
    for lane in blocks(lanes):
        for month in range(months):
            for stock in range(stocks):
                for group in range(groups):
                    total = spread(0.0)
                    for area in range(areas):
                        cell = month, area, stock, group
                        weight = coefficients[cell] * factors[gamma_places[cell], lane]
                        out[month, area, stock, group, lane] = weight
                        total += weight
                    scale = 1.0 / total
                    for area in range(areas):
                        out[month, area, stock, group, lane] *= scale


def read_matrices() -> pd.DataFrame:
    """Every non-empty cell of every matrix, with a row for each."""
    columns = [
        Column("matrix", "text"),
        Column("group", "text", choices=GROUPS),
        AREA,
        MODEL_MONTH,
        Column("stock", "text"),
        Column("coefficient"),
        Column("parameter", "text", blank=True),
    ]
    path = data_path("wnp_minke/mixing_matrices.csv")
    return read_table(path, columns, "mixing", key=["matrix", "group", "area", "month"])


def mixing_of(table: pd.DataFrame, names: list[str]) -> Mixing:
    """The matrices with these `names`, one for each stock, from the `table` of `read_matrices`."""
    known = table["matrix"].unique()
    for name in names:
        if name not in known:
            raise unknown("mixing matrix", name, known)
    rows = table[table["matrix"].isin(names)]
    stocks = tuple(rows.loc[rows["matrix"] == name, "stock"].iloc[0] for name in names)
    if len(set(stocks)) < len(stocks):
        raise InputError(f"The matrices {', '.join(names)} must each be of a different stock.")

    # The shorter names come first, so that gamma_9 is before gamma_10.
    gammas = sorted(set(rows["parameter"]) - {""}, key=lambda name: (len(name), name))
    shape = len(MONTHS), len(AREAS), len(stocks), len(GROUPS)
    cells = cells_of(rows, month=MONTHS, area=AREAS, matrix=names, group=GROUPS)
    coefficients = np.zeros(shape)
    coefficients[cells] = rows["coefficient"]
    gamma_places = np.full(shape, len(gammas))
    gamma_places[cells] = rows["parameter"].map([*gammas, ""].index)

    empty_rows = np.argwhere(coefficients.sum(axis=1) == 0)
    if len(empty_rows):
        month, stock, group = empty_rows[0]
        raise InputError(
            f"{table.attrs['source']}: matrix {names[stock]} puts {GROUPS[group]} whales nowhere "
            f"in month {MONTHS[month]}."
        )
    return Mixing(
        stocks=stocks, gammas=tuple(gammas), coefficients=coefficients, gamma_places=gamma_places
    )
