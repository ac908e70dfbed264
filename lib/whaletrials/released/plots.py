"""The figure that only the notebooks of release 0.1 draw. New code uses `Report.agreement`."""

from typing import TYPE_CHECKING

import pandas as pd

from whaletrials.reporting.figure import COLOURS, GREY
from whaletrials.results.agreement import compared

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def agreement(ax: "Axes", statistics: pd.DataFrame, label: str | None = None) -> None:
    """Draw our values against the published ones, with a cross for any beyond its allowance.

    Args:
        ax: the panel.
        statistics: rows of a result's `statistics`. Those with no published value are left out.
        label: the name in the legend of the values that agree.
    """
    rows = compared(statistics)
    within = rows[rows["agrees"]]
    beyond = rows[~rows["agrees"]]
    centre = rows["published"].mean()
    ax.axline((centre, centre), slope=1, color=GREY, linewidth=0.8)
    ax.plot(within["published"], within["value"], "o", ms=3.5, alpha=0.7, label=label)
    if len(beyond):
        ax.plot(beyond["published"], beyond["value"], "X", c=COLOURS[1], label="Beyond allowance")
    ax.set(xlabel="Published", ylabel="This run")
