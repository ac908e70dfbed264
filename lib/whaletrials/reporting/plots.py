"""The few kinds of figure that the reports share, each drawn from a tidy table.

As in seaborn, `hue` names a column whose labels get a colour each, and `col` names one whose labels get
a panel each. To draw a figure of your own, begin with `panels`, add to them with `band`, `estimates`,
`zeh` or matplotlib, and end with `legend`.
"""

import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from whaletrials.reporting.figure import COLOURS as COLOURS
from whaletrials.reporting.figure import GREY as GREY
from whaletrials.reporting.figure import INK as INK
from whaletrials.reporting.figure import MARKERS as MARKERS
from whaletrials.reporting.figure import MOST_PANELS, GridOptions, Sharing, row_height
from whaletrials.reporting.figure import Plot as Plot
from whaletrials.reporting.figure import legend as legend
from whaletrials.reporting.figure import line as line
from whaletrials.reporting.figure import mark as mark
from whaletrials.reporting.figure import panels as panels
from whaletrials.reporting.figure import png as png
from whaletrials.reporting.figure import use_style as use_style
from whaletrials.reporting.one_panel import NORMAL_95
from whaletrials.reporting.one_panel import band as band
from whaletrials.reporting.one_panel import estimates as estimates
from whaletrials.reporting.one_panel import zeh as zeh
from whaletrials.reporting.overview import COMPARED as COMPARED
from whaletrials.reporting.overview import overview as overview
from whaletrials.reporting.shown import showing as showing
from whaletrials.reporting.shown import with_hardest as with_hardest
from whaletrials.reporting.tables import heading
from whaletrials.results.tidy import percentile_name
from whaletrials.trials.statistics import BANDS

_MOST_BINS = 16
_LETTERS_IN_NARROW_TITLE = 20
_CELLS_ACROSS_PAGE = 24
_KEYS_OF_FIT = ("trial", "case", "hypothesis", "model")  # Those that tell one fit from another.


def zehs(
    statistics: pd.DataFrame,
    titles: Mapping[str, str],
    along: str,
    hue: str | None = None,
    *,
    columns: int = 3,
    height: float = 2.2,
    x: str = "",
    y: str = "",
    sharex: Sharing = True,
    sharey: Sharing = False,
    **grid: Unpack[GridOptions],
) -> Figure:
    """A Zeh plot of each of several statistics: its medians, on bars from 5% to 95%.

    Args:
        statistics: rows of a result's `statistics`.
        titles: the title of a panel for each statistic, which is named without its percentile, as in
            `{"final_depletion": "Final depletion"}`.
        along: the key whose labels go along the x axis, such as "trial".
        hue: a key whose labels get a colour each, such as "rule".
        columns: the most panels in a row.
        height: of a row of panels, in inches.
        x: the label of the x axes.
        y: the label of the y axes.
        sharex: whether the panels have the same x axis. With "row" or "col", only those in line do.
        sharey: the same for the y axis.
        **grid: matplotlib's other options for a grid, as for `panels`.
    """
    figure, axes = panels(
        list(titles.values()), columns, height, x=x, y=y, sharex=sharex, sharey=sharey, **grid
    )
    for ax, name in zip(axes, titles, strict=True):
        wanted = [f"{name}_{percentile_name(percent)}" for percent in BANDS]
        rows = statistics[statistics["statistic"].isin(wanted)]
        zeh(ax, rows, name=name, along=along, hue=hue)
        ax.set_ylim(0, None)
    legend(figure, columns=5)
    return figure


def histograms(table: pd.DataFrame, hue: str | None = None, col: str = "parameter") -> Figure:
    """The spread of the draws of each parameter. One that does not vary gets no panel.

    Args:
        table: a row for each draw, with its `value`.
        hue: a column whose labels get an outline each, such as "trial".
        col: the column whose labels get a panel each.
    """
    varying = {
        name: draws
        for name, draws in table.groupby(col, sort=False)
        if draws["value"].nunique() > 1
    }
    figure, axes = panels(_narrow_titles(varying) or 1, columns=4, height=1.45, y="Share of draws")
    styles = _line_styles(table, hue)
    for ax, draws in zip(axes, varying.values(), strict=False):
        bins = min(_MOST_BINS, draws["value"].nunique())
        edges = np.histogram_bin_edges(draws["value"], bins)
        for label, rows in _series_of(draws, hue):
            style = styles[label]
            counts, _ = np.histogram(rows["value"], edges)
            shares = counts / len(rows)
            ax.stairs(
                shares, edges, color=style["colour"], ls=style["linestyle"], lw=1.3, label=label
            )
        ax.set_yticks([])
        ax.locator_params("x", nbins=3)
    legend(figure)
    return figure


def heatmaps(
    table: pd.DataFrame,
    rows: str,
    columns: str,
    col: str | None = None,
    fmt: str = ".2f",
    **style: object,
) -> Figure:
    """Numbers on a coloured grid. Labels keep the order that they have in the table.

    Args:
        table: a row for each cell of a grid, with its `value`.
        rows: the column whose labels go down a grid.
        columns: the column whose labels go across it.
        col: a column whose labels get a panel each.
        fmt: how a number is written, such as ".0%".
        **style: for seaborn's `heatmap`, such as `cmap`, `vmin` and `vmax`.
    """
    by_title = _by_panel(table, col)
    row_labels = table[rows].unique()
    column_labels = table[columns].unique()
    grids_that_fit = _CELLS_ACROSS_PAGE // len(column_labels)
    figure, axes = panels(
        list(by_title), columns=max(1, min(3, grids_that_fit)), height=0.7 + 0.21 * len(row_labels)
    )
    style = {"cmap": "Blues", "annot_kws": {"size": 7}, "linewidths": 0.5, "cbar": False} | style
    for ax, cells in zip(axes, by_title.values(), strict=True):
        wide = cells.pivot(index=rows, columns=columns, values="value")
        wide = wide.reindex(row_labels).reindex(columns=column_labels)
        wide = wide.dropna(how="all").dropna(how="all", axis="columns")
        sns.heatmap(wide, ax=ax, annot=True, fmt=fmt, xticklabels=True, yticklabels=True, **style)
        ax.set(xlabel="", ylabel="")
        ax.tick_params(length=0, labelsize=8)
        ax.tick_params("y", rotation=0)
        ax.grid(visible=False)
    return figure


def bands(
    table: pd.DataFrame,
    hue: str | None = None,
    col: str | None = None,
    y: str = "",
    surveys: pd.DataFrame | None = None,
    *,
    columns: int = 3,
    height: float | None = None,
    sharex: Sharing = False,
    sharey: Sharing = False,
    **grid: Unpack[GridOptions],
) -> Figure:
    """Lines by year, each within its band if it has percentiles.

    Args:
        table: from `Result.frame`. It has a column of years, and then `value` or percentiles. The line is
            `p50`, and the band runs from the first percentile to the last.
        hue: a column whose labels get a colour each, such as "variant".
        col: a column whose labels get a panel each, such as "trial".
        y: the label of the y axes.
        surveys: a table of `year`, `estimate` (whales) and `cv`, to draw over the lines. With `col`, it
            must have that column too, which says in which panel a row belongs.
        columns: the most panels in a row.
        height: of a row of panels, in inches. By default it suits their number.
        sharex: whether the panels have the same x axis. With "row" or "col", only those in line do.
        sharey: the same for the y axis.
        **grid: matplotlib's other options for a grid, as for `panels`.
    """
    year = next(name for name in table if "year" in name)
    percentiles = [name for name in table if re.fullmatch(r"p[\d_]+", name)]
    middle = "p50" if percentiles else "value"
    by_title = _by_panel(table, col)
    styles = _line_styles(table, hue)
    if height is None:
        height = row_height(len(by_title))
    figure, axes = panels(
        list(by_title), columns, height, x="Year", y=y, sharex=sharex, sharey=sharey, **grid
    )
    for ax, (title, in_panel) in zip(axes, by_title.items(), strict=True):
        for label, rows in _series_of(in_panel, hue):
            colour = styles[label]["colour"]
            if percentiles:
                low = rows[percentiles[0]]
                high = rows[percentiles[-1]]
                ax.fill_between(rows[year], low, high, color=colour, alpha=0.15, lw=0)
            ax.plot(rows[year], rows[middle], styles[label]["linestyle"], color=colour, label=label)
        if surveys is not None:
            surveys_here = surveys[surveys[col] == title] if col else surveys
            if len(surveys_here):
                estimates(ax, surveys_here)
        ax.locator_params("x", integer=True, nbins=5)
    # Setting a limit fixes it for every panel that shares the axis, so this waits until all are drawn.
    for ax in axes:
        ax.set_ylim(min(0, ax.dataLim.y0), None)
    legend(figure, columns=5)
    return figure


def residuals(table: pd.DataFrame) -> Figure:
    """Standardised residuals by year, in a panel for each data series.

    Series that fail the check of fit come first, and are drawn as crosses. There is room for 24 series
    and 8 fits. Those that fail are kept, and a title says if any are left out.

    Args:
        table: from `Result.frame("residuals")`.
    """
    fit_of_row = names_of_fits(table)
    fit_fails = table["fails"].groupby(fit_of_row, sort=False).any()
    kept = fit_fails.sort_values(ascending=False, kind="stable").index[: len(COLOURS)]
    fits = [fit for fit in fit_fails.index if fit in kept]
    fails = table.groupby("series", sort=False)["fails"].any()
    failing_first = fails.sort_values(ascending=False, kind="stable")
    names = list(failing_first.index[:MOST_PANELS])
    figure, axes = panels(
        _narrow_titles(names),
        columns=4,
        height=2.4 if len(names) < 4 else 1.5,
        y="Standardised residual",
        sharey=True,
    )
    for ax, name in zip(axes, names, strict=True):
        ax.axhspan(-NORMAL_95, NORMAL_95, color="#eeeeee", lw=0, zorder=0)
        ax.axhline(0, color=GREY, lw=0.8)
        for index, fit in enumerate(fits):
            rows = table[(table["series"] == name) & (fit_of_row == fit)]
            _draw_residuals(ax, rows, fit=fit, index=index)
        ax.locator_params("x", integer=True, nbins=3 if len(names) > 2 else 6)
    if len(fits) < len(fit_fails) or len(names) < len(fails):
        counts = f"{len(fits)} of {len(fit_fails)} fits, and {len(names)} of {len(fails)} series"
        figure.suptitle(counts, x=0.99, ha="right")
    legend(figure)
    return figure


def names_of_fits(table: pd.DataFrame) -> pd.Series:
    """For each row of a `table` of residuals, the name of the fit that it comes from."""
    keys = [name for name in _KEYS_OF_FIT if name in table]
    if not keys:
        return pd.Series("", table.index)
    return table[keys].astype(str).agg(" ".join, axis="columns")


def _draw_residuals(ax: Axes, rows: pd.DataFrame, fit: str, index: int) -> None:
    """Those of one series in one fit. If they have no years, they are drawn in their order."""
    style = mark(index, size=3.5)
    if rows["fails"].any():
        style.update(marker="x", markersize=5)
    is_dated = bool(rows["year"].notna().all())
    places = rows["year"] if is_dated else range(len(rows))
    ax.plot(places, rows["standardised"], ls="", **style)
    # The legend shows a fit's colour on a square, since its marker differs between panels.
    ax.plot([], [], ls="", label=fit, marker="s", color=style["color"])
    ax.tick_params(labelbottom=is_dated)


def _by_panel(table: pd.DataFrame, col: str | None) -> dict[Any, pd.DataFrame]:
    """The rows of each panel, by its title."""
    if not col:
        return {"": table}
    return dict(list(table.groupby(col, sort=False)))


def _series_of(table: pd.DataFrame, hue: str | None) -> list[tuple[Any, pd.DataFrame]]:
    """The label and the rows of each colour."""
    if not hue:
        return [(None, table)]
    return list(table.groupby(hue, sort=False))


def _line_styles(table: pd.DataFrame, hue: str | None) -> dict[Any, dict[str, Any]]:
    """A style for each label of `hue`, so that it looks the same in every panel."""
    labels = table[hue].unique() if hue else [None]
    return {label: line(index) for index, label in enumerate(labels)}


def _narrow_titles(names: Iterable[str]) -> list[str]:
    """Titles that fit a panel a quarter of the page wide."""
    titles = [heading(str(name).removeprefix("the ")) for name in names]
    return [textwrap.fill(title, _LETTERS_IN_NARROW_TITLE) for title in titles]
