"""The committee's test of an amendment to the Catch Limit Algorithm (IWC 2016, Annex D, item 5.2).

With MSYR 1% on ages 1+, a rule's 5th percentiles of final and lowest depletion must be no lower than a
floor, in three trials. The floor is what the 0.60 tuning gives with MSYR 1% on mature whales.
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


def amendment_test(
    rules: dict[str, Rule], replicates: int, seed: int, **settings: object
) -> pd.DataFrame:
    """Statistics for the floors, each rule's margins above them, and whether it passes (1) or not (0).

    A rule passes if none of its margins is negative.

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
    paired = tested.merge(
        floors.assign(trial=floors["trial"].map(_TESTED_ON)),
        on=["trial", "years", "statistic"],
        suffixes=("", "_floor"),
    )
    margins = paired[["trial", "variant", "years"]].assign(
        statistic="amendment_margin_" + paired["statistic"],
        value=(paired["value"] - paired["value_floor"]).round(_DECIMALS),
        mc_error=np.hypot(paired["mc_error"], paired["mc_error_floor"]),
    )

    least_margin = margins.groupby("variant", sort=False)["value"].min()
    passes = (least_margin >= 0).astype(float).reset_index()
    return pd.concat(
        [
            margins,
            floors.assign(statistic="amendment_floor_" + floors["statistic"]),
            passes.assign(years=100, statistic="amendment_passes"),
        ]
    )
