"""What can be drawn on one panel: a line within its band, survey estimates, and a Zeh plot."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from whaletrials.reporting.figure import COLOURS, INK, colour_of, marker_of
from whaletrials.trials.statistics import percentiles

NORMAL_95 = 1.96  # Standard deviations on each side of the mean that hold 95% of a normal variable.
_CLUSTER_WIDTH = 0.7  # Of the bars that share a label, as a share of the gap between labels.
_LETTERS_ACROSS_PAGE = 100


def band(
    ax: Axes,
    values: xr.DataArray,
    label: str | None = None,
    colour: str = COLOURS[0],
    **style: Any,  # noqa: ANN401 (any property of a line of matplotlib's)
) -> None:
    """Draw a median as a line, within a shaded band.

    Args:
        ax: the panel.
        values: they run along one dimension, such as `year`. With a `percentile` dimension too, its
            first and last make the band. With a `replicate` one, the band is from 5% to 95%. With
            neither, there is a line alone.
        label: the line's name in the legend.
        colour: of the line and the band.
        **style: for matplotlib's `plot`, such as `linestyle="--"`.
    """
    spread = next((name for name in ("percentile", "replicate") if name in values.dims), None)
    along = next(name for name in values.dims if name != spread)
    heights = values.transpose(along, ...).to_numpy()
    if spread is None:
        ax.plot(values[along], heights, color=colour, label=label, **style)
        return

    if spread == "replicate":
        heights = percentiles(heights)
    # Of three percentiles, the middle one is taken for the median, whatever its label.
    middle = 1 if heights.shape[1] == 3 else list(values[spread]).index(50)
    low, median, high = heights.T[[0, middle, -1]]
    ax.fill_between(values[along], low, high, color=colour, alpha=0.2, linewidth=0)
    ax.plot(values[along], median, color=colour, label=label, **style)


def estimates(
    ax: Axes, surveys: pd.DataFrame, label: str = "Survey, 95% interval", colour: str = INK
) -> None:
    """Draw survey estimates with their lognormal 95% intervals.

    An interval runs from estimate / C to estimate × C, where C = exp(1.96 √ln(1 + CV²)).

    Args:
        ax: the panel.
        surveys: a table of `year`, `estimate` (whales) and `cv`. An estimate with no CV has no interval.
        label: their name in the legend.
        colour: of the points and their bars.
    """
    abundance = surveys["estimate"].to_numpy(float)
    cv = surveys["cv"].fillna(0).to_numpy(float)
    log_sd = np.sqrt(np.log1p(cv**2))
    factor = np.exp(NORMAL_95 * log_sd)
    below = abundance - abundance / factor
    above = abundance * factor - abundance
    ax.errorbar(
        surveys["year"],
        abundance,
        yerr=[below, above],
        fmt="o",
        label=label,
        markersize=3.2,
        elinewidth=0.8,
        color=colour,
        zorder=3,
    )


def zeh(ax: Axes, statistics: pd.DataFrame, name: str, along: str, hue: str | None = None) -> None:
    """Draw a Zeh plot: each median is a mark, on a bar from the 5th to the 95th percentile.

    Args:
        ax: the panel.
        statistics: rows of a result's `statistics`.
        name: a statistic without its percentile. For "final_depletion", the rows `final_depletion_p5`,
            `final_depletion_p50` and `final_depletion_p95` are drawn.
        along: the key whose labels go along the x axis, such as "trial".
        hue: a key whose labels get a colour each and stand side by side, such as "rule".
    """
    places = {label: place for place, label in enumerate(statistics[along].dropna().unique())}
    groups = list(statistics.groupby(hue, sort=False)) if hue else [(None, statistics)]
    for index, (group, rows) in enumerate(groups):
        wide = rows.pivot(index=along, columns="statistic", values="value")
        from_centre = index - (len(groups) - 1) / 2
        shift = from_centre * _CLUSTER_WIDTH / len(groups)
        x = np.array([places[label] for label in wide.index]) + shift
        colour = colour_of(index)
        ax.vlines(x, wide[f"{name}_p5"], wide[f"{name}_p95"], color=colour, linewidth=2, alpha=0.55)
        ax.plot(x, wide[f"{name}_p50"], marker_of(index), color=colour, markersize=4, label=group)

    labels = [str(label) for label in places]
    letters = sum(len(label) + 1 for label in labels)
    is_crowded = letters > _LETTERS_ACROSS_PAGE * ax.get_position().width
    ax.set_xticks(list(places.values()), labels, rotation=90 if is_crowded else 0)
    ax.set_xlim(-0.6, len(places) - 0.4)
    ax.grid(visible=False, axis="x")
