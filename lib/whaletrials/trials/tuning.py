"""Moving one setting of a rule until a statistic of a trial meets a target.

Every evaluation meets the same futures, so the statistic is a smooth function of the setting.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from whaletrials.errors import InputError, Numbers, as_list, check_number, choose_one
from whaletrials.numerics.kernel import Array
from whaletrials.rules.rule import Rule, RuleChoice, check_rule, with_settings
from whaletrials.trials.catalogue import find
from whaletrials.trials.single_stock import performance, simulate, statistic_names
from whaletrials.trials.standard import Trial, standard_trial

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CLOSE_ENOUGH = 0.05  # As a share of the statistic's Monte Carlo error.
_SCAN_POINTS = 9


@dataclass(frozen=True, eq=False, repr=False)
class Tuned:
    """A tuned setting, and how the search went.

    Attributes:
        setting: its name.
        value: the one that meets the target.
        mc_error: of that value, which is the statistic's error over its slope.
        converged: False if the statistic jumps across the target.
        statistic: its name.
        target: the value that was sought for it.
        achieved: the value that it has.
        curve: every evaluation, with its `setting`, `value` and `mc_error`.
        rule: the rule with the tuned setting.
    """

    setting: str
    value: float
    mc_error: float
    converged: bool
    statistic: str
    target: float
    achieved: float
    curve: pd.DataFrame
    rule: Rule

    def plot(self) -> "Figure":
        """The statistic against the setting, with the target and the tuned value."""
        # Imported here, so that work without figures need not load matplotlib.
        from whaletrials.reporting.rule_plots import tuning_curves

        return tuning_curves({"": self})

    def __repr__(self) -> str:
        text = (
            f"{self.setting} = {self.value:.4g} ± {self.mc_error:.2g} gives {self.statistic} = "
            f"{self.achieved:.3f} (target {self.target:g})"
        )
        return text if self.converged else f"{text}: NOT CONVERGED"


class _Evaluation(NamedTuple):
    value: float
    mc_error: float


@dataclass(kw_only=True)
class _Response:
    """How a statistic responds to a setting. Each value of the setting is run only once."""

    rule: Rule
    setting: str
    statistic: str
    target: float
    trial: Trial
    years: int
    replicates: int
    seed: int
    evaluations: dict[float, _Evaluation] = field(default_factory=dict)

    def rule_at(self, value: float) -> Rule:
        return with_settings(self.rule, **{self.setting: value})

    def gaps(self, values: Sequence[float]) -> Array:
        """The statistic less its target, at each of these values. New ones are run side by side."""
        new = [float(value) for value in values if value not in self.evaluations]
        cases = [(self.trial, self.rule_at(value)) for value in new]
        outcomes = simulate(cases, years=self.years, replicates=self.replicates, seed=self.seed)
        for value, outcome in zip(new, outcomes, strict=True):
            (row,) = (row for row in performance(outcome) if row["statistic"] == self.statistic)
            self.evaluations[value] = _Evaluation(row["value"], row["mc_error"])
        return np.array([self.evaluations[value].value - self.target for value in values])

    def miss(self, value: float) -> float:
        """The gap, or 0 if it is lost in the Monte Carlo error. That ends the search."""
        (gap,) = self.gaps([value])
        return 0.0 if abs(gap) <= _CLOSE_ENOUGH * self.evaluations[value].mc_error else float(gap)

    def bracket(self, low: float, high: float) -> tuple[float, float]:
        """Two values between which the statistic crosses its target."""
        values = [low, high]
        if np.prod(self.gaps(values)) > 0:  # It may still cross the target between the ends.
            values = list(np.linspace(low, high, _SCAN_POINTS))
        gaps = self.gaps(values)
        crossings = np.flatnonzero(gaps[:-1] * gaps[1:] <= 0)
        if not len(crossings):
            raise InputError(
                f"The target {self.target:g} cannot be reached: with {self.setting} from {low:g} to "
                f"{high:g}, {self.statistic} ranges from {gaps.min() + self.target:.4g} to "
                f"{gaps.max() + self.target:.4g}."
            )
        return values[crossings[0]], values[crossings[0] + 1]

    def steepness(self, value: float, low: float, high: float) -> float:
        """The size of the slope at a value, over a tenth of it to each side or 4% of the bounds."""
        scale = min(high - low, 2.5 * abs(value)) if value else high - low
        left = max(value - 0.04 * scale, low)
        right = min(value + 0.04 * scale, high)
        left_gap, right_gap = self.gaps([left, right])
        return abs(right_gap - left_gap) / (right - left)

    def curve(self) -> pd.DataFrame:
        rows = [(value, *self.evaluations[value]) for value in sorted(self.evaluations)]
        return pd.DataFrame(rows, columns=["setting", "value", "mc_error"])


def tune(
    rule: RuleChoice,
    setting: str,
    *,
    target: float = 0.72,
    bounds: Numbers,
    statistic: str = "final_depletion_p50",
    trial: str = "T1-D1",
    replicates: int = 400,
    seed: int = 1,
    years: int = 100,
    **settings: object,
) -> Tuned:
    """Find the value of a rule's setting at which a statistic meets a target.

    Args:
        rule: a function, or the name of a rule.
        setting: the name of the one to move.
        target: the value that is sought for the statistic.
        bounds: the lowest and the highest value of the setting to try.
        statistic: one of those that `run_trials` gives.
        trial: the name of a single-stock trial.
        replicates: the number of futures in each evaluation.
        seed: it fixes every random draw.
        years: of management.
        **settings: changes to the trial, as for `run_trials`.
    """
    ends = [check_number("bounds", end) for end in as_list(bounds)]
    target = check_number("target", target)
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise InputError(f"bounds must be a lower and then a higher value, not {bounds!r}.")
    low, high = ends
    _, function = find(rule)
    chosen_trial = standard_trial(trial, **settings)
    check_rule(with_settings(function, **{setting: low}))
    response = _Response(
        rule=function,
        setting=setting,
        statistic=choose_one("statistic", statistic, statistic_names()),
        target=target,
        trial=chosen_trial,
        years=years,
        replicates=replicates,
        seed=seed,
    )

    left, right = response.bracket(low, high)
    value = brentq(response.miss, left, right, xtol=1e-7 * (high - low), disp=False)
    (gap,) = response.gaps([value])
    achieved = response.evaluations[value]
    steepness = response.steepness(value, low, high)
    return Tuned(
        setting=setting,
        value=value,
        mc_error=achieved.mc_error / steepness if steepness else np.inf,
        converged=bool(abs(gap) <= max(achieved.mc_error / 2, 1e-4 * abs(target))),
        statistic=response.statistic,
        target=target,
        achieved=achieved.value,
        curve=response.curve(),
        rule=response.rule_at(value),
    )
