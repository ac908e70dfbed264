"""Moving one setting of a rule until a statistic of a trial meets a target.

Every evaluation meets the same futures, so the statistic is a smooth function of the setting.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from whaletrials.errors import InputError, as_list, check_number, choose_one
from whaletrials.rules.rule import Rule, check_rule, with_settings
from whaletrials.trials.catalogue import find
from whaletrials.trials.single_stock import performance, simulate, standard_trial, statistic_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CLOSE_ENOUGH = 0.05  # As a share of the statistic's Monte Carlo error.
_SCAN_POINTS = 9


@dataclass(frozen=True, eq=False, repr=False)
class Tuned:
    """A tuned setting, and how the search went."""

    setting: str
    value: float
    mc_error: float  # Of `value`: the statistic's error over its slope.
    converged: bool  # False if the statistic jumps across the target.
    statistic: str
    target: float
    achieved: float
    curve: pd.DataFrame  # Every evaluation: setting, value and mc_error.
    rule: Rule  # The rule with the tuned setting.

    def plot(self) -> "Figure":
        """The statistic against the setting, with the target and the tuned value."""
        from whaletrials.reporting.rule_plots import tuning_curves

        return tuning_curves({"": self})

    def __repr__(self) -> str:
        return (
            f"{self.setting} = {self.value:.4g} ± {self.mc_error:.2g} gives {self.statistic} = "
            f"{self.achieved:.3f} (target {self.target:g})"
            + ("" if self.converged else ": NOT CONVERGED")
        )


def tune(
    rule: Any,
    setting: str,
    *,
    target: float = 0.72,
    bounds: tuple[float, float],
    statistic: str = "final_depletion_p50",
    trial: str = "T1-D1",
    replicates: int = 400,
    seed: int = 1,
    years: int = 100,
    **settings: Any,
) -> Tuned:
    """The value of `setting`, within `bounds`, at which `statistic` of `trial` meets `target`.

    `settings` change the trial, as for `run_trials`.
    """
    ends, target = (
        [check_number("bounds", end) for end in as_list(bounds)],
        check_number("target", target),
    )
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise InputError(f"bounds must be a lower and then a higher value, not {bounds!r}.")
    (low, high), function, chosen = ends, find(rule)[1], standard_trial(trial, **settings)
    check_rule(with_settings(function, **{setting: low}))
    statistic = choose_one("statistic", statistic, statistic_names())
    seen: dict[float, tuple[float, float]] = {}

    def evaluate(*values: float) -> list[float]:
        new = [float(value) for value in values if value not in seen]
        cases = [(chosen, with_settings(function, **{setting: value})) for value in new]
        for value, outcome in zip(new, simulate(cases, years, replicates, seed), strict=True):
            row = next(row for row in performance(outcome) if row["statistic"] == statistic)
            seen[value] = row["value"], row["mc_error"]
        return [seen[value][0] - target for value in values]

    def miss(value: float) -> float:
        gap = evaluate(value)[0]
        return 0.0 if abs(gap) <= _CLOSE_ENOUGH * seen[value][1] else gap

    points = [low, high]
    if np.prod(evaluate(*points)) > 0:  # It may still cross the target between the ends.
        points = list(np.linspace(low, high, _SCAN_POINTS))
    gaps = np.array(evaluate(*points))
    crossings = np.flatnonzero(gaps[:-1] * gaps[1:] <= 0)
    if not len(crossings):
        raise InputError(
            f"The target {target:g} cannot be reached: with {setting} from {low:g} to {high:g}, "
            f"{statistic} ranges from {gaps.min() + target:.4g} to {gaps.max() + target:.4g}."
        )
    value = brentq(
        miss, points[crossings[0]], points[crossings[0] + 1], xtol=1e-7 * (high - low), disp=False
    )
    evaluate(value)
    (achieved, error), reach = seen[value], 0.04 * min(high - low, 2.5 * abs(value) or np.inf)
    sides = max(value - reach, low), min(value + reach, high)
    slope = abs(np.diff(evaluate(*sides))[0]) / (sides[1] - sides[0])
    converged = abs(achieved - target) <= max(error / 2, 1e-4 * abs(target))
    curve = pd.DataFrame(
        [(x, *seen[x]) for x in sorted(seen)], columns=["setting", "value", "mc_error"]
    )
    tuned = with_settings(function, **{setting: value})
    return Tuned(
        setting,
        value,
        error / slope if slope else np.inf,
        converged,
        statistic,
        target,
        achieved,
        curve,
        tuned,
    )
