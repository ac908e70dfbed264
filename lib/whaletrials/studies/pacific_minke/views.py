"""What each observation sees of the stocks (E.2), as a kernel."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from whaletrials.numerics.kernel import Array, step
from whaletrials.numerics.lanes import blocks, spread
from whaletrials.population.steps import SEXES
from whaletrials.studies.pacific_minke.biology import COMPONENTS


class Views(NamedTuple):
    """The rows of a table of observations, as arrays of places."""

    years: Array  # [row, 2]: start and stop.
    component: Array
    sexes: Array  # [row, 2]: start and stop.
    cells: Array  # [cell, 2]: month and area, row after row.
    ends: Array  # [row + 1]: where each row's cells start.
    stock: Array  # -1 for a count of all the stocks.
    scale: Array  # It includes the division that makes a sum over years and months a mean.


def views_of(rows: pd.DataFrame, stocks: tuple[str, ...], years: range | None) -> Views:
    """Without `years`, every row looks at the one year of a snapshot."""
    spans = rows[["first_year", "last_year"]].to_numpy(int)
    spans = (spans - years[0] if years else 0 * spans) + np.array([0, 1])
    cells = [[(q, k) for q in row.months for k in row.areas] for row in rows.itertuples()]
    sexes = {"both": (0, 2)} | {sex: (place, place + 1) for place, sex in enumerate(SEXES)}
    averaged = (spans[:, 1] - spans[:, 0]) * rows["months"].map(len).to_numpy(int)
    return Views(
        np.ascontiguousarray(spans),
        np.array([COMPONENTS.index(name) for name in rows["component"]]),
        np.array([sexes[sex] for sex in rows["sex"]]),
        np.concatenate(cells),
        np.cumsum([0, *map(len, cells)]),
        np.array([stocks.index(stock) if stock else -1 for stock in rows["stock"]]),
        rows["scale"].to_numpy(float) / averaged,
    )


@step
def observe(views: Views, tallies: Array, shares: Array, out: Array) -> None:
    """out[row, lane] = a scaled number of whales, or one stock's share of them.

    tallies[year, component, stock, group, sex, lane] are those at the start of each year, and
    shares[month, area, stock, group, lane] is V.
    """
    _, _, stocks, groups, lanes = shares.shape
    for lane in blocks(lanes):
        for row in range(len(out)):
            total, own = spread(0.0), spread(0.0)
            for stock in range(stocks):
                whales = spread(0.0)
                for group in range(groups):
                    alive, inside = spread(0.0), spread(0.0)
                    for year in range(views.years[row, 0], views.years[row, 1]):
                        for sex in range(views.sexes[row, 0], views.sexes[row, 1]):
                            alive += tallies[year, views.component[row], stock, group, sex, lane]
                    for cell in range(views.ends[row], views.ends[row + 1]):
                        month, area = views.cells[cell, 0], views.cells[cell, 1]
                        inside += shares[month, area, stock, group, lane]
                    whales += alive * inside
                total += whales
                if stock == views.stock[row]:
                    own = whales
            if views.stock[row] < 0:
                out[row, lane] = views.scale[row] * total
            else:
                out[row, lane] = own / max(total, 1e-300)
