"""The committee's test of an amendment to the Catch Limit Algorithm (IWC 2016, Annex D, item 5.2).

With MSYR 1% on ages 1+, a rule's 5th percentiles of final and lowest depletion must be no lower than a
floor, in three trials. The floor is what the 0.60 tuning gives with MSYR 1% on mature whales.

The committee's test takes each percentile at face value, and so does the verdict here. Whether more
replicates could change that verdict is stated beside it.
"""

from typing import Any

import numpy as np
import pandas as pd

from whaletrials.rules.rule import Rule, RuleChoices
from whaletrials.trials import single_stock

AMENDMENT_TRIALS = ("T1-D1", "T1-S1", "T1-R1")
# The trial that sets the floor, and the one on which a rule is held to it.
_TESTED_ON = {f"F2-{name}": f"F1-{name}" for name in AMENDMENT_TRIALS}
_FLOOR_TUNING = "0.60"
_STATISTICS = ["final_depletion_p5", "lowest_depletion_p5"]
_DECIMALS = 9  # Beyond these a margin is rounding error, which must not fail a rule.
_CLEAR_ERRORS = 2  # A margin that is this many Monte Carlo errors from zero is not in doubt.
_NEGLIGIBLE_ERROR = 0.0005  # Of a depletion. The paper prints three decimals.


def amendment_test(
    rules: dict[str, Rule], replicates: int, seed: int, **settings: object
) -> pd.DataFrame:
    """Statistics for the floors, each rule's margins above them, and the verdict on each rule.

    `amendment_passes` is 1 if none of a rule's margins is negative, and otherwise 0.
    `amendment_passes_trial` is the same for one trial. `amendment_is_firm` is 1 if the rule fails some
    margin by two Monte Carlo errors or more, or clears every margin by that much.

    Args:
        rules: by label.
        replicates: the number of futures for each trial.
        seed: it fixes every random draw.
        **settings: changes to every trial, as for `run_trials`.
    """
    changes: dict[str, Any] = settings  # The trials check each of them.

    def depletions(trials: list[str], under: RuleChoices) -> pd.DataFrame:
        result = single_stock.run_trials(trials, under, replicates=replicates, seed=seed, **changes)
        return result.select(_STATISTICS)

    floors = depletions(list(_TESTED_ON), under=_FLOOR_TUNING)
    tested = depletions(list(_TESTED_ON.values()), under=rules)
    return judged(tested, floors)


def judged(tested: pd.DataFrame, floors: pd.DataFrame) -> pd.DataFrame:
    """The statistics of `amendment_test`, from the 5th percentiles of depletion.

    Args:
        tested: rows of statistics for each rule, in the trials with MSYR on ages 1+.
        floors: those for the 0.60 tuning, in the trials with MSYR on mature whales.
    """
    paired = tested.merge(
        floors.assign(trial=floors["trial"].map(_TESTED_ON)),
        on=["trial", "years", "statistic"],
        suffixes=("", "_floor"),
    )
    margin = (paired["value"] - paired["value_floor"]).round(_DECIMALS)
    error = np.hypot(paired["mc_error"], paired["mc_error_floor"])
    margins = paired[["trial", "variant", "years"]].assign(
        statistic="amendment_margin_" + paired["statistic"], value=margin, mc_error=error
    )

    # A stock that only recovers is lowest at its start. No floor can be above that, whatever its error.
    stays_at_start = (margin == 0) & (paired["mc_error"] < _NEGLIGIBLE_ERROR)
    is_clear = (margin.abs() >= _CLEAR_ERRORS * error) | stays_at_start
    checks = margins.assign(
        met=margin >= 0,
        clearly_met=(margin >= 0) & is_clear,
        clearly_missed=(margin < 0) & is_clear,
    )
    by_rule = checks.groupby(["variant", "years"], sort=False)
    by_trial = checks.groupby(["trial", "variant", "years"], sort=False)
    verdicts = {
        "amendment_passes": by_rule["met"].all(),
        "amendment_is_firm": by_rule["clearly_met"].all() | by_rule["clearly_missed"].any(),
        "amendment_passes_trial": by_trial["met"].all(),
    }

    parts = [margins, floors.assign(statistic="amendment_floor_" + floors["statistic"])]
    for name, flags in verdicts.items():
        parts.append(flags.astype(float).reset_index(name="value").assign(statistic=name))
    return pd.concat(parts)
