"""Figures of why a catch limit is what it is, and of how a setting was tuned."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from whaletrials.reporting.figure import COLOURS, GREY, INK, legend, panels
from whaletrials.reporting.one_panel import estimates
from whaletrials.rules.cla import Tuning
from whaletrials.rules.rule import Observed

_TOP_CATCH_QUANTILE = 0.97  # The long tail beyond it would squeeze the part that sets the limit.
_JUST_ABOVE_AXIS = 0.03  # The height of the mark for the adjusted limit.
_ERRORS_SHOWN = 2  # Monte Carlo errors, on each side of a value.


class ExplainedLimit(Protocol):
    """What `explain_limit` needs of a limit. The result of `catch_limit` has it all."""

    @property
    def year(self) -> int:
        """The year that the limit is for."""

    @property
    def nominal(self) -> float:
        """The rule's own limit, in whales a year."""

    @property
    def limit(self) -> float:
        """The limit after every adjustment, in whales a year."""

    @property
    def observed(self) -> Observed:
        """The catches and surveys that the rule was given."""

    @property
    def tuning(self) -> Tuning:
        """The settings of the Catch Limit Algorithm."""

    @property
    def posterior(self) -> pd.DataFrame:
        """The `depletion` (share of K), `catch` (whales a year) and `weight` at each point of its grid."""

    @property
    def probability_protected(self) -> float | None:
        """The chance that no catch is allowed. It is None if there is no posterior."""


class TunedSetting(Protocol):
    """What `tuning_curves` needs of a tuned setting. The result of `tune` has it all."""

    @property
    def setting(self) -> str:
        """The name of the setting."""

    @property
    def value(self) -> float:
        """The value of the setting that meets the target."""

    @property
    def mc_error(self) -> float:
        """The Monte Carlo error of that value."""

    @property
    def statistic(self) -> str:
        """The name of the statistic that has a target."""

    @property
    def target(self) -> float:
        """The value that was sought for the statistic."""

    @property
    def curve(self) -> pd.DataFrame:
        """Each `setting` that was tried, in order, with the statistic's `value` and `mc_error`."""


def explain_limit(result: ExplainedLimit) -> Figure:
    """The catches, the surveys, the posterior of depletion, and that of the catch that it implies.

    Args:
        result: a limit from `catch_limit`. If it has no posterior, only its data are drawn.
    """
    titles = [
        "Catches",
        "Surveys, with 95% intervals",
        "How depleted is the stock?",
        "What catch does that imply?",
    ]
    figure, (catches_ax, surveys_ax, depletion_ax, limit_ax) = panels(titles, columns=2)
    observed = result.observed
    catches_ax.bar(observed.catch_years, observed.catches, width=1, color=COLOURS[0], linewidth=0)
    surveys = {"year": observed.survey_years, "estimate": observed.estimates, "cv": observed.cvs}
    estimates(surveys_ax, pd.DataFrame(surveys))
    for ax in (catches_ax, surveys_ax):
        ax.set(xlabel="Year", ylabel="Whales", ylim=(0, None))
        ax.locator_params(axis="x", integer=True, nbins=6)

    if result.probability_protected is None:  # There is no posterior.
        depletion_ax.remove()
        limit_ax.remove()
    else:
        _draw_depletion(depletion_ax, result)
        _draw_limit(limit_ax, result)
    return figure


def _draw_depletion(ax: Axes, result: ExplainedLimit) -> None:
    """The posterior of depletion, shaded below the protection level."""
    _draw_cumulative(ax, result.posterior, "depletion")
    label = f"No catch: {result.probability_protected:.0%} chance"
    ax.axvspan(0, result.tuning.protection_level, color=GREY, alpha=0.2, linewidth=0, label=label)
    ax.set(xlabel=f"Size in {result.year} / carrying capacity", xlim=(0, 1))
    ax.legend(loc="upper left")


def _draw_limit(ax: Axes, result: ExplainedLimit) -> None:
    """The posterior of the catch, and how the limit is read from it: across, and then down."""
    _draw_cumulative(ax, result.posterior, "catch", below_chance=_TOP_CATCH_QUANTILE)
    nominal = result.nominal
    chance = result.tuning.probability
    label = f"Nominal limit {nominal:,.1f}, at a chance of {chance:g}"
    ax.plot([0, nominal, nominal], [chance, chance, 0], "--", color=COLOURS[1], label=label)
    if result.limit < nominal:
        label = f"After adjustments {result.limit:,.1f}"
        ax.plot(result.limit, _JUST_ABOVE_AXIS, "v", color=INK, label=label)
    ax.set(xlabel="Whales a year")
    ax.legend(loc="lower right")


def _draw_cumulative(
    ax: Axes, posterior: pd.DataFrame, name: str, below_chance: float = np.inf
) -> None:
    ordered = posterior.sort_values(name)
    chance = ordered["weight"].cumsum().to_numpy(float)
    is_shown = chance < below_chance
    ax.plot(ordered[name][is_shown], chance[is_shown], color=COLOURS[0])
    ax.set(ylim=(0, 1), ylabel="Chance of this or less")


def tuning_curves(tunings: Mapping[str, TunedSetting]) -> Figure:
    """For each tuning, the statistic against the setting, with the target and the tuned value.

    Args:
        tunings: results of `tune`, each under the title of its panel.
    """
    figure, axes = panels(list(tunings), columns=2, height=2.8)
    for ax, tuned in zip(axes, tunings.values(), strict=True):
        curve = tuned.curve
        ax.errorbar(
            curve["setting"],
            curve["value"],
            yerr=_ERRORS_SHOWN * curve["mc_error"],
            fmt="o-",
            markersize=3,
            label=f"Trial, ± {_ERRORS_SHOWN} Monte Carlo errors",
        )
        ax.axhline(tuned.target, color=GREY, linestyle="--", linewidth=1, label="Target")
        label = f"Tuned value, ± {_ERRORS_SHOWN} errors"
        ax.axvline(tuned.value, color=COLOURS[1], linewidth=1, label=label)
        if np.isfinite(tuned.mc_error):
            reach = _ERRORS_SHOWN * tuned.mc_error
            first_tried, last_tried = curve["setting"].iloc[[0, -1]]
            low, high = np.clip([tuned.value - reach, tuned.value + reach], first_tried, last_tried)
            ax.axvspan(low, high, color=COLOURS[1], alpha=0.15, linewidth=0)
        ax.set(xlabel=tuned.setting, ylabel=tuned.statistic)
    legend(figure)
    return figure
