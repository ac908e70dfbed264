"""Why a catch limit is what it is, and how a setting was tuned."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from whaletrials.reporting.plots import COLOURS, GREY, INK, estimates, legend, panels

if TYPE_CHECKING:
    from whaletrials.advice.catch_limit import CatchLimit
    from whaletrials.trials.tuning import Tuned


def _cumulative(ax: Axes, posterior: pd.DataFrame, name: str) -> None:
    ordered = posterior.sort_values(name)
    chance = ordered["weight"].cumsum().to_numpy(float)
    shown = chance < 0.97 if name == "catch" else chance <= 2
    ax.plot(ordered[name][shown], chance[shown], color=COLOURS[0])
    ax.set(ylim=(0, 1), ylabel="Chance of this or less")


def explain_limit(result: "CatchLimit") -> Figure:
    """The catches, the surveys, the posterior of depletion, and that of the catch that it implies."""
    seen, tuning = result.observed, result.tuning
    titles = [
        "Catches",
        "Surveys, with 95% intervals",
        "How depleted is the stock?",
        "What catch does that imply?",
    ]
    figure, (taken, counted, status, implied) = panels(titles, columns=2)
    taken.bar(seen.catch_years, seen.catches, width=1, color=COLOURS[0], linewidth=0)
    estimates(
        counted,
        pd.DataFrame({"year": seen.survey_years, "estimate": seen.estimates, "cv": seen.cvs}),
    )
    for ax in (taken, counted):
        ax.set(xlabel="Year", ylabel="Whales", ylim=(0, None))
        ax.locator_params(axis="x", integer=True, nbins=6)
    if result.probability_protected is None:  # There is no posterior.
        status.remove()
        implied.remove()
        return figure
    _cumulative(status, result.posterior, "depletion")
    protected = f"No catch: {result.probability_protected:.0%} chance"
    status.axvspan(0, tuning.protection_level, color=GREY, alpha=0.2, linewidth=0, label=protected)
    status.set(xlabel=f"Size in {result.year} / carrying capacity", xlim=(0, 1))
    _cumulative(implied, result.posterior, "catch")
    reading = f"Nominal limit {result.nominal:,.1f}, at a chance of {tuning.probability:g}"
    corner = [0, result.nominal, result.nominal], [tuning.probability, tuning.probability, 0]
    implied.plot(*corner, "--", color=COLOURS[1], label=reading)
    if result.limit < result.nominal:
        implied.plot(
            result.limit, 0.03, "v", color=INK, label=f"After adjustments {result.limit:,.1f}"
        )
    implied.set(xlabel="Whales a year")
    status.legend(loc="upper left")
    implied.legend(loc="lower right")
    return figure


def tuning_curves(tunings: dict[str, "Tuned"]) -> Figure:
    """For each tuning, the statistic against the setting, with the target and the tuned value."""
    figure, axes = panels(list(tunings), columns=2, height=2.8)
    for ax, tuned in zip(axes, tunings.values(), strict=True):
        curve = tuned.curve
        label = "Trial, ± 2 Monte Carlo errors"
        ax.errorbar(
            curve["setting"],
            curve["value"],
            2 * curve["mc_error"],
            fmt="o-",
            markersize=3,
            label=label,
        )
        ax.axhline(tuned.target, color=GREY, linestyle="--", linewidth=1, label="Target")
        ax.axvline(tuned.value, color=COLOURS[1], linewidth=1, label="Tuned value, ± 2 errors")
        if np.isfinite(tuned.mc_error):
            ends = np.clip(
                tuned.value + 2 * tuned.mc_error * np.array([-1, 1]),
                *curve["setting"].iloc[[0, -1]],
            )
            ax.axvspan(*ends, color=COLOURS[1], alpha=0.15, linewidth=0)
        ax.set(xlabel=tuned.setting, ylabel=tuned.statistic)
    legend(figure)
    return figure
