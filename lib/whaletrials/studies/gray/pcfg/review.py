"""The trials beside the IWC's review: its table, its screening, and its program's departures."""

from dataclasses import replace
from typing import Any

import pandas as pd

from whaletrials.files.results import Result
from whaletrials.files.table import Column, read_table
from whaletrials.files.workspace import data_path
from whaletrials.studies.gray.pcfg.inputs import Inputs
from whaletrials.studies.gray.pcfg.performance import screen
from whaletrials.studies.gray.pcfg.run import hunt_plans, run_cases
from whaletrials.studies.gray.pcfg.trials import Settings, Trial, Variant, read_variants
from whaletrials.trials.comparison import with_published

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
    printed = read_table(
        data_path("gray/published_screening.csv"), [Column("trial", "text")], "published"
    )
    theirs = {t.trial: t.trial in set(printed["trial"]) for t in trials if t.set == "evaluation"}
    table.columns = ["(1) Depleted", "(2) Events", "(3) Declining", "Picked"]
    return table.assign(**{"Picked by the IWC": pd.Series(theirs, dtype=object)}).rename_axis(
        "Trial"
    )


def _allowance(trial: str, statistic: str) -> float:
    """How far a 100-replicate value may lie from an independent run's, by its sampling error."""
    number = int(trial[2:4])
    if statistic.startswith("landings"):
        return 0.2
    if number in (7, 9) and statistic == "rescaled_depletion_p5":
        return 0.07
    if trial.endswith("A") and number not in (7, 8, 9):
        return 0.012 if statistic.endswith("p5") else 0.008
    return 0.03


def compare(result: Result, trials: list[Trial]) -> Result:
    """Add the values of Appendix 4, for those trials that are as the IWC defined them."""
    columns = [
        Column("trial", "text"),
        Column("variant", "whole"),
        Column("statistic", "text"),
        Column("value"),
    ]
    printed = read_table(data_path("gray/published_trials.csv"), columns, "published")
    unchanged = [trial.trial for trial in trials if trial.as_published]
    variants = [variant.variant for variant in read_variants("all") if variant.as_published]
    printed = (
        printed[printed["trial"].isin(unchanged) & printed["variant"].isin(variants)]
        .rename(columns={"value": "published"})
        .assign(stock="PCFG")
    )
    printed["allowance"] = list(map(_allowance, printed["trial"], printed["statistic"]))
    return Result(with_published(result.statistics, printed), result.data)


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
    result = run_cases(cases, hunt_plans([Variant(1)]), inputs, replicates, seed)
    rows = result.select(result.data.attrs["headline"].split(), stock="PCFG")
    return rows.assign(statistic=rows["trial"] + "_" + rows["statistic"], trial=trial.trial)
