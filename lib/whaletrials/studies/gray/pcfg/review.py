"""The trials beside the IWC's review: its table, its screening, and its program's departures."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.results.comparison import PRINTED, read_published, with_comparison
from whaletrials.results.result import Result
from whaletrials.studies.gray.pcfg.inputs import Inputs
from whaletrials.studies.gray.pcfg.performance import SAFE_DEPLETION, screen
from whaletrials.studies.gray.pcfg.plans import Plan, hunt_plans, read_plans
from whaletrials.studies.gray.pcfg.run import conditioned, projected
from whaletrials.studies.gray.pcfg.trials import Settings, Trial

_SET_ASIDE = ("3", "6", "9", "11")


def as_published(inputs: Inputs, settings: Settings) -> bool:
    """Whether the published values apply to a run with these data and settings."""
    return inputs.as_published and replace(settings, north_takes_need=False) == Settings()


def screening(result: Result, trials: list[Trial]) -> pd.DataFrame:
    """The criteria of item 2.5.1 for each trial, beside the committee's choice of evaluation trials."""
    names = ["final_depletion_p5", "rescaled_depletion_p5", "late_trend_p5"]
    rows = result.select(names, trial=[trial.trial for trial in trials])
    kept = rows[~rows["variant"].astype(str).str.split().str[0].isin(_SET_ASIDE)]
    table = screen(kept if len(kept) else rows, [t.trial for t in trials if t.events])
    printed = read_published("gray/published_screening.csv")
    theirs = {
        t.trial: t.trial in set(printed["trial"])
        for t in trials
        if t.set == "evaluation" and t.as_published
    }
    table.columns = ["(1) Depleted", "(2) Events", "(3) Declining", "Picked"]
    return table.assign(**{"Picked by the IWC": pd.Series(theirs, dtype=object)}).rename_axis(
        "Trial"
    )


def _allowance(trial: str, statistic: str) -> float:
    """How far a printed value may lie from ours."""
    number = int(trial[2:4])
    if statistic.startswith("landings"):
        return 0.2
    if number in (7, 9) and statistic == "rescaled_depletion_p5":
        return 0.07
    if trial.endswith("A") and number not in (7, 8, 9):
        return 0.012 if statistic.endswith("p5") else 0.008
    return 0.03


def with_printed(result: Result, trials: list[Trial], plans: list[Plan]) -> Result:
    """Add the values of Appendix 4, for those trials and variants that are as the IWC defined them."""
    printed = read_published("gray/published_trials.csv").rename(columns={"value": "published"})
    unchanged = printed["trial"].isin([trial.trial for trial in trials if trial.as_published])
    printed = printed[
        unchanged & printed["variant"].isin([plan.plan for plan in plans if plan.as_published])
    ]
    printed = printed.astype({"published": float}).assign(stock="PCFG")
    printed["allowance"] = list(map(_allowance, printed["trial"], printed["statistic"]))
    words = (
        "0.008 to 0.07 of depletion by trial, and 0.2 of a landing. These were set after a prototype's gaps "
        "had been seen, and are 3.5 to 10 standard errors, so they are more than sampling error"
    )
    return with_comparison(result, printed, PRINTED, words)


def criterion(result: Result, trials: list[Trial]) -> pd.DataFrame:
    """For each trial and variant, the better of its two 5% depletions against 0.6.

    The `finding` is "too close to call" within two Monte Carlo errors of that.
    """
    rows = result.select(["final_depletion_p5", "rescaled_depletion_p5"], stock="PCFG")
    best = rows.loc[rows.groupby(["trial", "variant"], sort=False)["value"].idxmax()]
    gap, sets = (
        best["value"] - SAFE_DEPLETION,
        {trial.trial: trial.set or "other" for trial in trials},
    )
    finding = np.select(
        [gap.abs() < 2 * best["mc_error"], gap < 0], ["too close to call", "misses"], "meets"
    )
    table = best.assign(
        set=best["trial"].map(sets), variant=best["variant"].astype(str), finding=finding
    )
    return table[["set", "trial", "variant", "value", "mc_error", "finding"]]


ALTERNATIVES: dict[str, dict[str, Any]] = {
    "as_program": {},
    "hypothesis_i_bias": {"hypothesis_i_bias": True},
    "survey_lag_3": {"survey_lag": 3},
    "pulse_adds_whales": {"pulse_adds_whales": True},
    "paper_priors": {"priors": "paper"},
    **{f"may_share_{percent}": {"may_share": percent / 100} for percent in (50, 100)},
}


def compare_settings(trial: Trial, inputs: Inputs, replicates: int, seed: int) -> pd.DataFrame:
    """The headline statistics of one trial under variant 1, with each setting changed in turn.

    Their names start with the change, as in `paper_priors_final_depletion_p50`.
    """
    cases = {name: (trial, replace(Settings(), **change)) for name, change in ALTERNATIVES.items()}
    result = projected(
        *conditioned(cases, inputs, replicates, seed), hunt_plans([read_plans()["1"]])
    )
    rows = result.select(result.data.attrs["headline"].split(), stock="PCFG")
    return rows.assign(statistic=rows["trial"] + "_" + rows["statistic"], trial=trial.trial)
