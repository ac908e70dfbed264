"""Running each rule on each trial of the review, and the committee's averages over MSY rates.

The averages are those of IWC (2016), Annex D, Appendix 2, Table 1. It has one panel for stocks that start
at 0.99 K (D, for development), and one for those that start at 0.3 K (R, for recovery).
"""

from typing import Any

import numpy as np
import pandas as pd

from whaletrials.errors import MOST_YEARS, InputError, Names, as_list, check_replicates, check_whole
from whaletrials.results.result import Result
from whaletrials.rules.cla import is_tuning
from whaletrials.rules.rule import Rule, RuleChoices
from whaletrials.trials import single_stock
from whaletrials.trials.standard import standard_trials
from whaletrials.trials.statistics import row

# The core trials as Table 1 has them, with MSYR 1% on ages 1+, and 4% and 7% on mature whales.
TABLE_TRIALS = [
    "F1-T1-D1",
    "F1-T1-S1",
    "F1-T1-R1",
    "F2-T1-D4",
    "F2-T1-R4",
    "F2-T1-D7",
    "F2-T1-R7",
    "F1-T2-D1",
    "F1-T2-R1",
    "F1-T3-D1",
    "F1-T3-S1",
    "F1-T3-R1",
]
_TUNING_TRIAL = "F2-T1-D1"

# The trials that each average is over, at MSYR 1%, 4% and 7%. It is named for the basis of the first.
_PANELS = {
    "F1-D": ["F1-T1-D1", "F2-T1-D4", "F2-T1-D7"],
    "F1-R": ["F1-T1-R1", "F2-T1-R4", "F2-T1-R7"],
    "F2-D": ["F2-T1-D1", "F2-T1-D4", "F2-T1-D7"],
    "F2-R": ["F2-T1-R1", "F2-T1-R4", "F2-T1-R7"],
}
# The weights of those three trials, for each statistic that is averaged.
_WEIGHTS = {
    "total_catch_p50": (0.4, 0.4, 0.2),
    "continuing_catch_p50": (0.4, 0.4, 0.2),
    "continuing_catch_rescaled_p50": (0.4, 0.4, 0.2),
    "aav": (1 / 3, 1 / 3, 1 / 3),
}


def trial_names(trials: Names, **settings: object) -> list[str]:
    """The names of the trials that a user asks for.

    Args:
        trials: their names. "table" is those of Table 1 and F2-T1-D1, less any that are not feasible.
        **settings: changes to every trial, as for `run_trials`.
    """
    names = []
    for name in as_list(trials):
        if name == "table":
            feasible = [trial.name for trial in standard_trials("all", **settings)]
            names += [trial for trial in [*TABLE_TRIALS, _TUNING_TRIAL] if trial in feasible]
        else:
            names.append(name)
    return [trial.name for trial in standard_trials(names, **settings)]


def horizons(years: Names, replicates: int, cases: int) -> list[int]:
    """The lengths of run asked for, shortest first, if so many can be stored.

    Args:
        years: the lengths, as a user gave them.
        replicates: the number of futures for each case.
        cases: the number of pairs of a trial and a rule.
    """
    if not cases:
        raise InputError("variants must name at least one rule.")
    lengths = set()
    for given in as_list(years):
        length = int(given) if str(given).isdigit() else given
        lengths.add(check_whole("years", length, low=1, high=MOST_YEARS))
    if not lengths:
        raise InputError("years must give at least one length of run, such as 100.")
    # Each case keeps two numbers a year: its depletion and its catch.
    check_replicates(replicates, stored_each=cases * 2 * max(lengths))
    return sorted(lengths)


def takes_zero_closes_hunt(variants: RuleChoices) -> bool:
    """Whether any of these `variants` is a tuning of the CLA that leaves `zero_closes_hunt` unset."""
    for variant in as_list(variants):
        name, _, settings = str(variant).partition("(")
        if is_tuning(name) and "zero_closes_hunt" not in settings:
            return True
    return False


def run(
    trials: list[str],
    rules: dict[str, Rule],
    years: list[int],
    replicates: int,
    seed: int,
    **settings: object,
) -> Result:
    """Every rule on every trial, for each length of run. The trajectories are the longest run's.

    Args:
        trials: their names.
        rules: by label.
        years: the lengths of run, shortest first.
        replicates: the number of futures for each trial.
        seed: it fixes every random draw.
        **settings: changes to every trial, as for `run_trials`.
    """
    changes: dict[str, Any] = settings  # The trials check each of them.
    results = [
        single_stock.run_trials(
            trials, rules, replicates=replicates, seed=seed, years=length, **changes
        )
        for length in years
    ]
    statistics = pd.concat([result.statistics for result in results])
    trajectories = results[-1].data.assign_attrs(years=years[-1])
    return Result(pd.concat([statistics, _averages(statistics)]), trajectories)


def with_full_names(statistics: pd.DataFrame) -> pd.DataFrame:
    """The `statistics` with a basis in every trial's name. A user's T1-D1 is short for F2-T1-D1."""
    return statistics.assign(trial=statistics["trial"].str.replace(r"^T", "F2-T", regex=True))


def _averages(statistics: pd.DataFrame) -> pd.DataFrame:
    """Averages over MSYR 1%, 4% and 7%, for each panel whose three trials have all been run.

    The trials share their futures, so their errors are added as if wholly correlated.
    """
    table = with_full_names(statistics).drop_duplicates(["trial", "variant", "years", "statistic"])
    to_average = table[table["statistic"].isin(_WEIGHTS)]
    rows = []
    for keys, group in to_average.groupby(["variant", "years", "statistic"], sort=False):
        variant, years, name = keys
        by_trial = group.set_index("trial")[["value", "mc_error"]]
        for panel, trials in _PANELS.items():
            parts = by_trial.reindex(trials)
            if not parts.notna().all(axis=None):
                continue
            value, error = np.array(_WEIGHTS[name]) @ parts.to_numpy()
            rows.append(
                row(f"weighted_{name}", value, error, trial=panel, variant=variant, years=years)
            )
    return pd.DataFrame(rows)
