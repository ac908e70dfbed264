"""Figures that judge management variants: their classes, how those arise, and catch against risk.

A variant is acceptable, borderline or unacceptable in a trial. The class comes from two thresholds, which
are what the Catch Limit Algorithm achieves on a single stock at its 0.72 and 0.60 tunings.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from whaletrials.reporting.figure import (
    COLOURS,
    INK,
    colour_of,
    legend,
    legend_columns,
    marker_of,
    panels,
)
from whaletrials.reporting.plots import zehs
from whaletrials.results.result import Result
from whaletrials.results.tidy import percentile_name
from whaletrials.trials.acceptability import CLASSES, DECIDING
from whaletrials.trials.classes import classes_of
from whaletrials.trials.qualifiers import QUALIFIERS
from whaletrials.trials.statistics import BANDS

_CLASS_COLOURS = dict(zip(CLASSES, ["#e8926a", "#fbe9a7", "#9ccbe8"], strict=True))
_DECIDING_STATISTICS = {
    "final_depletion": "Final depletion",
    "lowest_relative_size": "Lowest ratio to no commercial catch",
}
_THRESHOLD_DASHES = {"72": "-", "60": ":"}  # By tuning.
_LETTERS_ACROSS_GRID = 70


def how_classes_arise(result: Result, trial: str) -> Figure:
    """For each stock, the two statistics that set its class, against their thresholds.

    Args:
        result: the projection of a multi-stock study.
        trial: the name of the one to draw.
    """
    rows = result.select(trial=trial, area=None).dropna(subset="stock")
    rows = _as_classed(rows)
    figure = zehs(
        rows,
        _DECIDING_STATISTICS,
        along="stock",
        hue="variant",
        columns=1,
        x="Stock",
        y="Median, 5% to 95%",
    )
    stocks = rows.loc[rows["statistic"] == "final_depletion_p50", "stock"].unique()
    places = np.arange(len(stocks))
    for ax, name in zip(figure.axes, _DECIDING_STATISTICS, strict=True):
        for tuning, dashes in _THRESHOLD_DASHES.items():
            statistic = f"threshold_{tuning}_{name}_p5"
            thresholds = [result.value(statistic, trial=trial, stock=stock) for stock in stocks]
            ax.hlines(
                thresholds,
                xmin=places - 0.42,
                xmax=places + 0.42,
                colors=INK,
                ls=dashes,
                lw=1,
                label=f"0.{tuning} threshold",
            )
    legend(figure, columns=5)
    return figure


def _as_classed(rows: pd.DataFrame) -> pd.DataFrame:
    """The statistics, but for a stock that is sometimes gone, those of the replicates that it is alive in."""
    names = [f"{name}_{percentile_name(percent)}" for name in DECIDING for percent in BANDS]
    usual_name = {f"alive_{name}": name for name in names}
    of_living = rows[rows["statistic"].isin(list(usual_name))].replace({"statistic": usual_name})
    keys = ["variant", "stock", "statistic"]
    replaced = rows.set_index(keys)
    replaced.update(of_living.set_index(keys))
    return replaced.reset_index()


def acceptability_grid(result: Result) -> Figure:
    """Each variant's class in each trial. Its marks show what qualifies it, and it is pale if set aside.

    Args:
        result: the projection of a multi-stock study.
    """
    judged = classes_of(result)
    classes = _by_trial_and_variant(judged, "class")
    marks = _by_trial_and_variant(judged, "marks")
    is_set_aside = _by_trial_and_variant(judged, "set_aside") != ""
    every_mark = "".join(judged["marks"])
    key = [f"{kind.mark}  {kind.reason}" for kind in QUALIFIERS if kind.mark in every_mark]
    trial_count, variant_count = classes.shape

    # A long list of trials is folded into two blocks, side by side.
    block_count = 2 if trial_count > 24 and variant_count < 10 else 1
    blocks = np.array_split(np.arange(trial_count), block_count)
    row_count = len(blocks[0])
    longest_name = max(len(variant) for variant in classes.columns)
    is_crowded = longest_name * variant_count * block_count > _LETTERS_ACROSS_GRID
    heading_inches = 1.5 if is_crowded else 0.5
    row_inches = 0.2 if trial_count > 12 else 0.36

    figure, axes = panels(
        block_count, height=heading_inches + row_count * row_inches + 0.2 * len(key)
    )
    for ax, block in zip(axes, blocks, strict=True):
        part = classes.iloc[block]
        _draw_classes(ax, part, marks=marks.iloc[block], is_set_aside=is_set_aside.iloc[block])
        centres = np.arange(variant_count) + 0.5
        ax.set_xticks(centres, part.columns, rotation=90 if is_crowded else 0, parse_math=False)
        ax.set_yticks(np.arange(len(part)) + 0.5, part.index, parse_math=False)
        ax.set_ylim(row_count, 0)
        ax.tick_params(length=0, labeltop=True, labelbottom=False)
        ax.grid(visible=False)
        ax.spines[:].set_visible(False)
    best_first = [
        Patch(color=_CLASS_COLOURS[name], label=f"{_initial(name)}: {name}")
        for name in reversed(CLASSES)
    ]
    legend_box = figure.legend(
        handles=best_first, loc="outside lower center", ncols=3, title="\n".join(key) or None
    )
    legend_box.get_title().set(multialignment="left", fontsize="small")
    return figure


def _by_trial_and_variant(classes: pd.DataFrame, column: str) -> pd.DataFrame:
    """A column of a verdict's classes by trial and variant, in the order in which they were run."""
    wide = classes.pivot(index="trial", columns="variant", values=column)
    return wide.loc[classes["trial"].unique(), classes["variant"].unique()]


def _draw_classes(
    ax: Axes, classes: pd.DataFrame, marks: pd.DataFrame, is_set_aside: pd.DataFrame
) -> None:
    """A coloured cell for each class, with its initial and its marks."""
    colours = ListedColormap(list(_CLASS_COLOURS.values()))
    codes = classes.map(CLASSES.index).to_numpy(int)
    cells = colours(codes)  # [trial, variant, (red, green, blue, opacity)]
    cells[is_set_aside.to_numpy(), -1] = 0.35
    ax.pcolormesh(cells, ec="white", lw=1)
    for (row, column), code in np.ndenumerate(codes):
        text = f"{_initial(CLASSES[code])}{marks.iat[row, column]}"
        ax.text(column + 0.5, row + 0.53, text, ha="center", va="center")


def _initial(name: str) -> str:
    return name[0].upper()


def catch_against_risk(result: Result, trials: Sequence[str]) -> Figure:
    """Every variant's yearly commercial catch against its `safety_margin_72`.

    A variant is acceptable at a margin of zero or more. Below that, its mark is hollow.

    Args:
        result: the projection of a multi-stock study.
        trials: the names of those to draw, in a panel each.
    """
    figure, axes = panels(
        trials,
        columns=2,
        height=3.0,
        x="Commercial catch a year: median, 5% to 95%",
        y="Margin over the 0.72 threshold",
    )
    for ax, trial in zip(axes, trials, strict=True):
        rows = result.select(trial=trial, stock=None, area=None).dropna(subset="variant")
        for index, (variant, of_variant) in enumerate(rows.groupby("variant", sort=False)):
            _draw_variant(ax, of_variant.set_index("statistic"), label=str(variant), index=index)
        _shade_below_zero(ax)
    variants = result.statistics["variant"].dropna().unique()
    legend(figure, columns=legend_columns(variants))
    return figure


def _draw_variant(ax: Axes, by_statistic: pd.DataFrame, label: str, index: int) -> None:
    """A mark, with bars for the spread of the catch and the Monte Carlo error of the margin."""
    values = by_statistic["value"]
    low_catch = values["mean_commercial_catch_p5"]
    median_catch = values["mean_commercial_catch_p50"]
    high_catch = values["mean_commercial_catch_p95"]
    is_acceptable = CLASSES[int(values["acceptability"])] == "acceptable"
    # Each time that the markers begin again, the colours move on by one, so that no pair is repeated.
    rounds = index // len(COLOURS)
    ax.errorbar(
        median_catch,
        values["safety_margin_72"],
        yerr=by_statistic["mc_error"]["safety_margin_72"],
        xerr=[[median_catch - low_catch], [high_catch - median_catch]],
        fmt=marker_of(index),
        color=colour_of(index + rounds),
        markerfacecolor=None if is_acceptable else "white",
        markersize=6,
        elinewidth=0.9,
        label=label,
    )


def _shade_below_zero(ax: Axes) -> None:
    """Show where a variant would not be acceptable, even if none lies there."""
    ax.axhline(0, color=INK, linewidth=0.8)
    bottom, top = ax.get_ylim()
    bottom = min(bottom, -0.12 * (top - bottom))
    ax.axhspan(bottom, 0, color=_CLASS_COLOURS["borderline"], alpha=0.35, linewidth=0, zorder=0)
    ax.set(xlim=(0, None), ylim=(bottom, top))
