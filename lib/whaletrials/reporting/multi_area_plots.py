"""Figures for models of several stocks in several areas, and for their management variants."""

from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from whaletrials.errors import Label
from whaletrials.numerics.kernel import Array
from whaletrials.reporting import plots
from whaletrials.results.result import Result
from whaletrials.trials.acceptability import CLASSES, FIRM_SUPPORT

_DASHES = ["-", "--", "-.", ":"]
_CLASS_COLOURS = ["#e8926a", "#fbe9a7", "#9ccbe8"]


def trajectories(
    values: xr.DataArray, by: str, hue: str, bands: xr.DataArray | None = None, columns: int = 3
) -> Figure:
    """A panel for each label of `by` and a colour for each of `hue`, against `year`.

    `values` is a line, or has percentiles. `bands` shades other percentiles behind it.
    """
    places = [p for p in values[by].to_numpy() if values.sel({by: p}).notnull().any()]
    label = values.attrs.get("long_name", "")
    figure, axes = plots.panels(
        places,
        columns,
        2.1 if min(columns, len(places)) > 2 else 2.7,
        x="Year",
        y=label,
        sharex=True,
    )
    for ax, place in zip(axes, places, strict=True):
        for name, colour, dashes in zip(
            values[hue].to_numpy(), cycle(plots.COLOURS), cycle(_DASHES)
        ):
            chosen = {by: place, hue: name}
            if values.sel(chosen).isnull().all():
                continue
            if bands is not None:
                plots.band(ax, bands.sel(chosen), None, colour, linewidth=0)
            plots.band(ax, values.sel(chosen), str(name), colour, linestyle=dashes)
        ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    plots.legend(figure, _legend_columns(values[hue].to_numpy()))
    return figure


def _legend_columns(labels: Iterable[object]) -> int:
    return max(1, 90 // (9 + max(len(str(label)) for label in labels)))


def abundance_by_area(data: xr.Dataset) -> Figure:
    """`abundance`[trial, year, area], within `abundance_band` if there is one, against the
    `survey_estimate` and `survey_cv` that each trial was fitted to (nan in years with none)."""
    columns = 4 if data["abundance"].notnull().any(["trial", "year"]).sum() in (4, 7, 8) else 3
    figure = trajectories(data["abundance"], "area", "trial", data.get("abundance_band"), columns)
    surveys = data[["survey_estimate", "survey_cv"]].to_dataframe().dropna().reset_index()
    surveys = surveys.rename(columns={"survey_estimate": "estimate", "survey_cv": "cv"})
    surveys = surveys.drop_duplicates(["area", "year", "estimate"])
    for ax in figure.axes:
        rows, top = surveys[surveys["area"] == ax.get_title("left")], ax.get_ylim()[1]
        if len(rows):
            plots.estimates(ax, rows)
            ax.set_ylim(0, max(top, 1.5 * rows["estimate"].max()))
    figure.legends.clear()
    plots.legend(figure, 5)
    return figure


def stock_structure(
    ax: Axes,
    stocks: Sequence[str],
    areas: Sequence[str],
    mixing: Array,
    estimated: Array,
    neighbours: Sequence[tuple[int, int]] = (),
) -> None:
    """Stocks above and areas below, joined by lines as wide as mixing[stock, area].

    A line is orange where `estimated`. Arrows join the stocks that exchange whales.
    """
    top, bottom = np.linspace(0.04, 0.96, len(stocks)), np.linspace(0, 1, len(areas))
    for stock, area in np.argwhere(mixing > 0):
        free = bool(estimated[stock, area])
        ax.plot(
            [top[stock], bottom[area]],
            [1, 0],
            color=plots.COLOURS[1] if free else plots.GREY,
            linewidth=0.7 + 4 * mixing[stock, area],
            label="Estimated share" if free else "Fixed share",
        )
    for i, j in neighbours:
        arrow = {
            "arrowstyle": "<->",
            "color": plots.COLOURS[0],
            "shrinkA": 10,
            "shrinkB": 10,
            "lw": 1.4,
        }
        ax.annotate("", (top[i], 1), (top[j], 1), arrowprops=arrow)
        ax.plot([], [], color=plots.COLOURS[0], marker=">", label="Dispersal")
    for places, names, y, shape, fill in [
        (top, stocks, 1, "circle", "#dcecf7"),
        (bottom, areas, 0, "square", "#f2f2f2"),
    ]:
        box = {"boxstyle": f"{shape},pad=0.3", "facecolor": fill, "edgecolor": plots.GREY}
        for x, name in zip(places, names, strict=True):
            ax.text(
                x, y, f"{name:^3}", ha="center", va="center", bbox=box, size=8, parse_math=False
            )
    ax.set(xlim=(-0.1, 1.1), ylim=(-0.3, 1.3))
    ax.set_axis_off()


def structures(result: Result, trials: Sequence[str]) -> Figure:
    """`stock_structure` of each trial, with the shares and the dispersal of its best fit."""
    figure, axes = plots.panels(trials, 2, 1.4)
    for ax, trial in zip(axes, trials, strict=True):
        own = result.data.sel(trial=trial)
        shares = own["mixing"].dropna("stock", how="all").dropna("area", how="all").round(3)
        stocks, areas = (list(shares[dim].to_numpy()) for dim in ("stock", "area"))
        moves = own["dispersal"].sel(stock=stocks, to_stock=stocks).to_numpy()
        linked = [(i, j) for i, j in np.argwhere(np.triu(moves + moves.T) > 0)]
        stock_structure(ax, stocks, areas, shares.to_numpy(), np.zeros(shares.shape), linked)
    return figure


def how_classes_arise(result: Result, trial: str) -> Figure:
    """For each stock of a trial, the two statistics that set its class, against their thresholds."""
    titles = {
        "final_depletion": "Final depletion",
        "lowest_relative_size": "Lowest ratio to no commercial catch",
    }
    rows = result.select(trial=trial, area=None).dropna(subset="stock")
    figure = plots.zehs(
        rows, titles, "stock", "variant", columns=1, x="Stock", y="Median, 5% to 95%"
    )
    stocks = rows.loc[rows["statistic"] == "final_depletion_p50", "stock"].unique()
    places = np.arange(len(stocks))
    for ax, name in zip(figure.axes, titles, strict=True):
        for level, dashes in [("72", "-"), ("60", ":")]:
            heights = [
                result.value(f"threshold_{level}_{name}_p5", trial=trial, stock=s) for s in stocks
            ]
            style: dict[str, Any] = {"ls": dashes, "lw": 1, "label": f"0.{level} threshold"}
            ax.hlines(heights, places - 0.42, places + 0.42, plots.INK, **style)
    plots.legend(figure, 5)
    return figure


def _table(result: Result, statistic: str, **keys: Label) -> pd.DataFrame:
    """A statistic by trial and variant, in the order in which they were run."""
    rows = result.select(statistic, **keys).dropna(subset="variant")
    wide = rows.pivot(index="trial", columns="variant", values="value")
    return wide.loc[rows["trial"].unique(), rows["variant"].unique()]


def acceptability_grid(result: Result) -> Figure:
    """Each variant's class on each trial. A question mark means that more replicates could change it."""
    classes, support = (_table(result, name) for name in ("acceptability", "acceptability_support"))
    # A long list of trials is folded into two blocks, side by side.
    blocks = np.array_split(
        np.arange(len(classes)), 1 + (len(classes) > 24 and classes.shape[1] < 10)
    )
    slanted = max(map(len, classes.columns)) * classes.shape[1] * len(blocks) > 70
    figure, axes = plots.panels(
        len(blocks), height=0.5 + slanted + len(blocks[0]) * (0.2 if len(classes) > 12 else 0.36)
    )
    for ax, block in zip(axes, blocks, strict=True):
        part = classes.iloc[block]
        ax.pcolormesh(
            part, cmap=ListedColormap(_CLASS_COLOURS), vmin=-0.5, vmax=2.5, ec="white", lw=1
        )
        for (row, column), value in np.ndenumerate(part.to_numpy(int)):
            doubt = "?" * bool(support.iat[block[row], column] < FIRM_SUPPORT)
            ax.text(
                column + 0.5,
                row + 0.53,
                CLASSES[value][0].upper() + doubt,
                ha="center",
                va="center",
            )
        ax.set_xticks(
            np.arange(part.shape[1]) + 0.5, part.columns, rotation=90 * slanted, parse_math=False
        )
        ax.set_yticks(np.arange(len(part)) + 0.5, part.index, parse_math=False)
        ax.set_ylim(len(blocks[0]), 0)
        ax.tick_params(length=0, labeltop=True, labelbottom=False)
        ax.grid(False)
        ax.spines[:].set_visible(False)
    keys = [
        Patch(color=c, label=f"{n[0].upper()}: {n}")
        for c, n in zip(_CLASS_COLOURS, CLASSES, strict=True)
    ]
    figure.legend(handles=keys[::-1], loc="outside lower center", ncols=3)
    return figure


def catch_against_risk(result: Result, trials: Sequence[str]) -> Figure:
    """For each trial, every variant's yearly commercial catch against its `safety_margin_72`.

    A variant is acceptable at a margin of zero or more. Below that, its mark is hollow.
    """
    figure, axes = plots.panels(
        trials,
        2,
        3.0,
        x="Commercial catch a year: median, 5% to 95%",
        y="Margin over the 0.72 threshold",
    )
    for ax, trial in zip(axes, trials, strict=True):
        rows = result.select(trial=trial, stock=None, area=None).dropna(subset="variant")
        for index, (variant, own) in enumerate(rows.groupby("variant", sort=False)):
            value, error = (own.set_index("statistic")[name] for name in ("value", "mc_error"))
            low, catch, high = (value[f"mean_commercial_catch_p{p}"] for p in (5, 50, 95))
            kind = int(value["acceptability"])
            ax.errorbar(
                catch,
                value["safety_margin_72"],
                error["safety_margin_72"],
                [[catch - low], [high - catch]],
                fmt=plots.MARKERS[index % len(plots.MARKERS)],
                color=plots.COLOURS[(index + index // len(plots.COLOURS)) % len(plots.COLOURS)],
                markerfacecolor=None if CLASSES[kind] == "acceptable" else "white",
                markersize=6,
                elinewidth=0.9,
                label=str(variant),
            )
        ax.axhline(0, color=plots.INK, linewidth=0.8)
        bottom, top = ax.get_ylim()
        bottom = min(bottom, -0.12 * (top - bottom))
        ax.axhspan(bottom, 0, color=_CLASS_COLOURS[1], alpha=0.35, linewidth=0, zorder=0)
        ax.set(xlim=(0, None), ylim=(bottom, top))
    plots.legend(figure, _legend_columns(result.statistics["variant"].dropna().unique()))
    return figure
