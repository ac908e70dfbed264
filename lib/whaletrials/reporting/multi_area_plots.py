"""Figures for models of several stocks in several areas: their structure, and their fit to the surveys.

It also offers the figures that judge management variants, which are in `variant_plots.py`.
"""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from whaletrials.numerics.kernel import Array
from whaletrials.reporting.figure import COLOURS, GREY, legend, legend_columns, panels
from whaletrials.reporting.one_panel import band, estimates
from whaletrials.reporting.variant_plots import acceptability_grid as acceptability_grid
from whaletrials.reporting.variant_plots import catch_against_risk as catch_against_risk
from whaletrials.reporting.variant_plots import how_classes_arise as how_classes_arise
from whaletrials.results.result import Result

_DASHES = ["-", "--", "-.", ":"]
# The heights of the two rows in a diagram of stock structure.
_STOCKS_Y = 1
_AREAS_Y = 0


def trajectories(
    values: xr.DataArray, by: str, hue: str, bands: xr.DataArray | None = None, columns: int = 3
) -> Figure:
    """Lines by year, in several panels. A line or a panel with no values is left out.

    Args:
        values: [by, hue, year], in any order, and perhaps with a `percentile` dimension too.
        by: the dimension whose labels get a panel each, such as "area".
        hue: the dimension whose labels get a colour each, such as "trial".
        bands: [by, hue, year, percentile], other percentiles to shade behind the lines.
        columns: the most panels in a row.
    """
    titles = [label for label in values[by].to_numpy() if values.sel({by: label}).notnull().any()]
    across = min(columns, len(titles))
    figure, axes = panels(
        titles,
        columns=columns,
        height=2.1 if across > 2 else 2.7,
        x="Year",
        y=values.attrs.get("long_name", ""),
        sharex=True,
    )
    labels = values[hue].to_numpy()
    for ax, title in zip(axes, titles, strict=True):
        for label, colour, dashes in zip(labels, cycle(COLOURS), cycle(_DASHES)):
            chosen = {by: title, hue: label}
            if values.sel(chosen).isnull().all():
                continue
            if bands is not None:
                band(ax, bands.sel(chosen), colour=colour, linewidth=0)
            band(ax, values.sel(chosen), label=str(label), colour=colour, linestyle=dashes)
        _, top = ax.get_ylim()
        ax.set_ylim(0, 1.05 * top)
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    legend(figure, columns=legend_columns(labels))
    return figure


def abundance_by_area(data: xr.Dataset) -> Figure:
    """Each trial's abundance in each area, against the surveys that it was fitted to.

    Args:
        data: a fitted result's `data`. It has `abundance` and `survey_estimate` in whales, and
            `survey_cv`, all by [trial, year, area]. Years with no survey have nan. If it has
            `abundance_band`, that is shaded.
    """
    area_count = data["abundance"].notnull().any(["trial", "year"]).sum()
    figure = trajectories(
        data["abundance"],
        by="area",
        hue="trial",
        bands=data.get("abundance_band"),
        columns=4 if area_count in (4, 7, 8) else 3,  # For these counts, four across saves a row.
    )
    surveys = data[["survey_estimate", "survey_cv"]].to_dataframe().dropna().reset_index()
    surveys = surveys.rename(columns={"survey_estimate": "estimate", "survey_cv": "cv"})
    surveys = surveys.drop_duplicates(["area", "year", "estimate"])
    for ax in figure.axes:
        in_area = surveys[surveys["area"] == ax.get_title("left")]
        _, top = ax.get_ylim()  # Taken first, so that one wide interval does not flatten the lines.
        if len(in_area):
            estimates(ax, in_area)
            ax.set_ylim(0, max(top, 1.5 * in_area["estimate"].max()))
    legend(figure, columns=5)
    return figure


def stock_structure(
    ax: Axes,
    stocks: Sequence[str],
    areas: Sequence[str],
    mixing: Array,
    estimated: Array,
    neighbours: Sequence[tuple[int, int]] = (),
) -> None:
    """Draw stocks above and areas below, with a line from each stock to each area where it is found.

    Args:
        ax: the panel.
        stocks: their names.
        areas: their names.
        mixing: [stock, area], the share of a stock that is in an area. It sets the width of the line.
        estimated: [stock, area], whether that share is estimated. If so, its line is orange.
        neighbours: the pairs of stocks that exchange whales, by their places in `stocks`. An arrow joins
            each pair.
    """
    stock_x = np.linspace(0.04, 0.96, len(stocks))
    area_x = np.linspace(0, 1, len(areas))
    for stock, area in np.argwhere(mixing > 0):
        is_estimated = bool(estimated[stock, area])
        ax.plot(
            [stock_x[stock], area_x[area]],
            [_STOCKS_Y, _AREAS_Y],
            color=COLOURS[1] if is_estimated else GREY,
            linewidth=0.7 + 4 * mixing[stock, area],
            label="Estimated share" if is_estimated else "Fixed share",
        )
    for first, second in neighbours:
        arrow = {"arrowstyle": "<->", "color": COLOURS[0], "shrinkA": 10, "shrinkB": 10, "lw": 1.4}
        ax.annotate("", (stock_x[first], _STOCKS_Y), (stock_x[second], _STOCKS_Y), arrowprops=arrow)
        ax.plot([], [], color=COLOURS[0], marker=">", label="Dispersal")  # For the legend.
    _draw_names(ax, stocks, places=stock_x, y=_STOCKS_Y, shape="circle", fill="#dcecf7")
    _draw_names(ax, areas, places=area_x, y=_AREAS_Y, shape="square", fill="#f2f2f2")
    ax.set(xlim=(-0.1, 1.1), ylim=(-0.3, 1.3))
    ax.set_axis_off()


def _draw_names(
    ax: Axes, names: Sequence[str], *, places: Array, y: float, shape: str, fill: str
) -> None:
    """A row of names, each in a frame."""
    frame = {"boxstyle": f"{shape},pad=0.3", "facecolor": fill, "edgecolor": GREY}
    for x, name in zip(places, names, strict=True):
        ax.text(x, y, f"{name:^3}", ha="center", va="center", bbox=frame, size=8, parse_math=False)


def structures(result: Result, trials: Sequence[str]) -> Figure:
    """A diagram of each trial's stocks and areas, with the shares and the dispersal of its best fit.

    Args:
        result: the fits of a multi-stock study.
        trials: the names of those to draw, in a panel each.
    """
    figure, axes = panels(trials, columns=2, height=1.4)
    for ax, trial in zip(axes, trials, strict=True):
        fitted = result.data.sel(trial=trial)
        # A stock or an area that only other trials have is all nan here.
        shares = fitted["mixing"].dropna("stock", how="all").dropna("area", how="all").round(3)
        stocks = list(shares["stock"].to_numpy())
        dispersal = fitted["dispersal"].sel(stock=stocks, to_stock=stocks).to_numpy()
        either_way = np.triu(dispersal + dispersal.T)
        stock_structure(
            ax,
            stocks=stocks,
            areas=list(shares["area"].to_numpy()),
            mixing=shares.to_numpy(),
            estimated=np.zeros(shares.shape),
            neighbours=[(first, second) for first, second in np.argwhere(either_way > 0)],
        )
    return figure
