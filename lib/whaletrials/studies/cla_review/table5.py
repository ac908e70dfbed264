"""Setting Table 5 of Johnson and Punt (2015), SC/66a/RMP10, beside our runs of its trials.

The table has 11 statistics of the tunings C and N, in 24 trials, over 100 and 300 years. A trial's name
begins with F if density acts on fecundity, and with M if it acts on natural mortality.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, Names, as_list, choose
from whaletrials.results.comparison import PRINTED, read_published, with_comparison
from whaletrials.results.result import Result
from whaletrials.running.store import Arrays
from whaletrials.studies.cla_review.tunings import ERRORS_ALLOWED, LEAST_ALLOWANCE, PAPER_REPLICATES
from whaletrials.trials import single_stock
from whaletrials.trials.catalogue import resolve
from whaletrials.trials.standard import Trial, standard_trial
from whaletrials.trials.statistics import Rows, mean_row, ratio_row, summarise, with_keys

_KEYS = ["trial", "variant", "years"]
_PREFIX = "table5_"  # It keeps these statistics apart from those of a user's own runs.
_DENSITY_ACTS_ON = {"F": "fecundity", "M": "mortality"}
_SOURCE = f"{PRINTED}: Johnson and Punt (2015), SC/66a/RMP10, Table 5"
_ALLOWANCE_IN_WORDS = (
    "3.5 standard errors of the difference between our run and their 400 replicates, plus 0.002. "
    "Their error is taken to be like ours, at their number of replicates"
)


def printed_table5(trials: Names, variants: Sequence[str], years: Sequence[int]) -> pd.DataFrame:
    """The part of Table 5 that is asked for, with a row for each value. It may be empty.

    Args:
        trials: their names in the table, such as M2-T1-R4, or "all" or "none".
        variants: the labels of some rules. The table has only C and N.
        years: some lengths of run. The table has only 100 and 300.
    """
    table = read_published("cla/johnson_punt_2015_table5.csv").astype({"years": int})
    names = [name for name in as_list(trials) if str(name).casefold() != "none"]
    if names:
        names = choose("trial of Table 5", names, table["trial"].unique())
    is_asked_for = table["trial"].isin(names)
    is_asked_for &= table["variant"].isin(variants)
    is_asked_for &= table["years"].isin(years)
    values = table[is_asked_for].melt(id_vars=_KEYS, var_name="statistic", value_name="published")
    values = values.assign(statistic=_PREFIX + values["statistic"]).astype({"published": float})
    return values.sort_values(_KEYS, kind="stable", ignore_index=True)


def with_table5(result: Result, printed: pd.DataFrame, replicates: int, seed: int) -> Result:
    """A result with our runs of Table 5's trials, under the paper's settings, beside its values.

    The new statistics are named like `table5_total_catch_p50`. A trial that our model refuses keeps
    its rows, with no value, so they count as not agreeing. The table `table5_not_run` says why.

    Args:
        result: to which they are added.
        printed: the values to compare with, from `printed_table5`.
        replicates: the number of futures for each trial.
        seed: it fixes every random draw.
    """
    trials = {}
    refusals = []
    for name in printed["trial"].unique():
        try:
            trials[name] = _trial(name)
        except InputError as refusal:
            refusals.append((name, str(refusal)))

    can_be_run = printed[printed["trial"].isin(trials)]
    ours = _run(can_be_run[_KEYS].drop_duplicates(), trials, replicates=replicates, seed=seed)
    paired = printed.merge(ours, how="left", on=[*_KEYS, "statistic"])
    with_ours = result.extended(
        paired.drop(columns="published"),
        table5_not_run=pd.DataFrame(refusals, columns=["trial", "reason"]),
    )
    theirs = paired[[*_KEYS, "statistic", "published"]]
    theirs = theirs.assign(allowance=allowances(paired["mc_error"], replicates))
    return with_comparison(with_ours, theirs, source=_SOURCE, allowance=_ALLOWANCE_IN_WORDS)


def allowances(our_errors: pd.Series, replicates: int) -> pd.Series:
    """How far each of our values may be from the printed one: 3.5 errors of the difference, plus 0.002.

    The table gives no errors. If the two models are the same, each printed statistic has the same
    distribution as ours, but from 400 futures that are independent of our n. The variance of a
    percentile, a mean or a ratio of sums falls as one over the number of futures, so

        their error = our error × √(n/400),    error of the difference = our error × √(1 + n/400).

    Our error is the bootstrap's for a percentile, SD/√n for a mean, and the delta method's for AAV.
    The 0.002 covers the table's three decimals, and statistics that hardly vary between futures.

    Args:
        our_errors: the Monte Carlo error of each of our values.
        replicates: n, the number of futures behind them.
    """
    error_of_difference = our_errors * np.sqrt(1 + replicates / PAPER_REPLICATES)
    return ERRORS_ALLOWED * error_of_difference + LEAST_ALLOWANCE


def _trial(name: str) -> Trial:
    """The trial that has this `name` in the table. Its first letter and last digit change a core trial."""
    core_name = f"F{name[1:-1]}1"  # For M2-T1-S4 it is F2-T1-S1.
    msyr = int(name[-1]) / 100
    try:
        trial = standard_trial(core_name, msyr=msyr, density_dependence=_DENSITY_ACTS_ON[name[0]])
    except InputError as refusal:
        raise InputError(str(refusal).replace(core_name, name)) from None
    return replace(trial, name=name)


def _run(runs: pd.DataFrame, trials: dict[str, Trial], replicates: int, seed: int) -> pd.DataFrame:
    """Our statistics for each of the `runs`, which is a trial, a variant and a number of years."""
    rules = resolve(["C", "N"], zero_closes_hunt=True)  # As in the paper's program.
    rows: Rows = []
    for years in runs["years"].unique().tolist():
        of_this_length = runs[runs["years"] == years].to_dict("records")
        cases = [(trials[keys["trial"]], rules[keys["variant"]]) for keys in of_this_length]
        outcomes = single_stock.simulate(cases, years=years, replicates=replicates, seed=seed)
        for keys, outcome in zip(of_this_length, outcomes, strict=True):
            rows += with_keys(_statistics(outcome), keys)
    table = pd.DataFrame(rows, columns=[*_KEYS, "statistic", "value", "mc_error"])
    table = table.astype({"years": int, "value": float, "mc_error": float})
    return table.assign(statistic=_PREFIX + table["statistic"])


def _statistics(outcome: Arrays) -> Rows:
    """The table's 11 statistics, from the `outcome` of each future."""
    return [
        *summarise("total_catch", outcome["total_catch"], percents=(50, 5, 96)),
        mean_row("total_catch_mean", outcome["total_catch"]),
        *summarise("final_depletion", outcome["final_depletion"], percents=(50, 5, 96)),
        *summarise("lowest_depletion", outcome["lowest_depletion"], percents=(5, 10, 25)),
        ratio_row("aav", outcome["catch_changes"], outcome["catch_before_changes"]),
    ]
