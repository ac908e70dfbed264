"""What each observation sees of the stocks (E.2), as a kernel.

    P = the mean over its years and months of Σ over its areas, the stocks and the groups of V N

Here N is the whales of its component and sex at the start of the year, and V is their share that is in
the area. An observation sees P times its scale or, if it names a stock, that stock's share of P.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from whaletrials.numerics.kernel import Array, step
from whaletrials.numerics.lanes import blocks, spread
from whaletrials.population.steps import FEMALE, MALE
from whaletrials.studies.pacific_minke.biology import COMPONENTS

_EVERY_STOCK = -1
_START, _STOP = 0, 1  # The ends of a range of places. The stop is one past the last.
_MONTH, _AREA = 0, 1
_SEX_RANGES = {
    "both": (FEMALE, MALE + 1),
    "female": (FEMALE, FEMALE + 1),
    "male": (MALE, MALE + 1),
}


class Views(NamedTuple):
    """The rows of a table of observations, as arrays of places.

    Attributes:
        years: [row, start or stop], counted from the first year of the history.
        component: [row], its place in COMPONENTS.
        sexes: [row, start or stop].
        cells: [cell, month or area], every pair that a row looks at, row after row.
        first_cells: [row + 1], where each row's cells start, and then where the last row's stop.
        stock: [row], the stock whose share it sees, or -1 if it counts all the stocks.
        scale: [row]. It includes the division that makes a sum over years and months a mean.
    """

    years: Array
    component: Array
    sexes: Array
    cells: Array
    first_cells: Array
    stock: Array
    scale: Array


def views_of(rows: pd.DataFrame, stocks: tuple[str, ...], years: range | None) -> Views:
    """Observations in the form that the kernel takes.

    Args:
        rows: the table of observations.
        stocks: the names of the model's stocks.
        years: those of its history. With None, every row looks at the one year of a snapshot.
    """
    spans = np.zeros((len(rows), 2), int)
    if years:
        spans[:, _START] = rows["first_year"] - years[0]
        spans[:, _STOP] = rows["last_year"] - years[0] + 1
    else:
        spans[:, _STOP] = 1
    year_counts = spans[:, _STOP] - spans[:, _START]
    month_counts = rows["months"].map(len).to_numpy(int)
    cells = [list(product(row.months, row.areas)) for row in rows.itertuples()]
    cell_counts = [len(cells_of_row) for cells_of_row in cells]
    return Views(
        years=spans,
        component=np.array([COMPONENTS.index(name) for name in rows["component"]]),
        sexes=np.array([_SEX_RANGES[sex] for sex in rows["sex"]]),
        cells=np.concatenate(cells),
        first_cells=np.cumsum([0, *cell_counts]),
        stock=np.array([stocks.index(name) if name else _EVERY_STOCK for name in rows["stock"]]),
        scale=rows["scale"].to_numpy(float) / (year_counts * month_counts),
    )


@step
def observe(views: Views, tallies: Array, shares: Array, out: Array) -> None:
    """Work out what each observation should see.

    Args:
        views: where and when each looks.
        tallies: [year, component, stock, group, sex, lane], the whales at the start of each year.
        shares: V[month, area, stock, group, lane].
        out: [row, lane]. It is filled with a scaled number of whales, or one stock's share of them.
    """
    _, _, stocks, groups, lanes = shares.shape
    for lane in blocks(lanes):
        for row in range(len(out)):
            of_all_stocks = spread(0.0)
            of_named_stock = spread(0.0)
            for stock in range(stocks):
                whales = spread(0.0)
                for group in range(groups):
                    alive = spread(0.0)
                    for year in range(views.years[row, _START], views.years[row, _STOP]):
                        for sex in range(views.sexes[row, _START], views.sexes[row, _STOP]):
                            alive += tallies[year, views.component[row], stock, group, sex, lane]
                    share_in_view = spread(0.0)
                    for cell in range(views.first_cells[row], views.first_cells[row + 1]):
                        month = views.cells[cell, _MONTH]
                        area = views.cells[cell, _AREA]
                        share_in_view += shares[month, area, stock, group, lane]
                    whales += alive * share_in_view
                of_all_stocks += whales
                if stock == views.stock[row]:
                    of_named_stock = whales
            if views.stock[row] == _EVERY_STOCK:
                out[row, lane] = views.scale[row] * of_all_stocks
            else:
                out[row, lane] = of_named_stock / max(of_all_stocks, 1e-300)
