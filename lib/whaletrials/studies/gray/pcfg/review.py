"""The trials beside the IWC's review: its table, its screening, and its program's departures.

The review is IWC (2013), Annex E. It judges a variant by the lower 5% point of the PCFG's final
depletion, either as it is or rescaled to the size with no catch. One of the two should reach 0.6.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from whaletrials.results.comparison import PRINTED, read_published, with_comparison
from whaletrials.results.result import Result
from whaletrials.studies.gray.pcfg.fits import condition_trials
from whaletrials.studies.gray.pcfg.inputs import Inputs
from whaletrials.studies.gray.pcfg.plans import Plan, hunt_plans, read_plans
from whaletrials.studies.gray.pcfg.run import projected
from whaletrials.studies.gray.pcfg.trials import Case, Settings, Trial

SAFE_DEPLETION = 0.6
LATE_DECLINE = 0.95  # A stock is declining if it ends at this share of its size 20 years before.
_DEPLETIONS = ["final_depletion_p5", "rescaled_depletion_p5"]
# In these variants every strike falls on the PCFG. The screening leaves them out.
_SET_ASIDE = ("3", "6", "9", "11")
_SCREENING_HEADINGS = {
    "depleted": "(1) Depleted",
    "events": "(2) Events",
    "declining": "(3) Declining",
    "picked": "Picked",
}


def as_published(inputs: Inputs, settings: Settings) -> bool:
    """Whether the published values apply to a run with these `inputs` and `settings`."""
    # They are of the PCFG, which the northern strike limit algorithm hardly moves.
    return inputs.as_published and replace(settings, north_takes_need=False) == Settings()


def screen(statistics: pd.DataFrame, with_events: list[str]) -> pd.DataFrame:
    """For each trial, whether any variant meets each criterion of item 2.5.1 for a closer look.

    Events alone do not pick a trial: the committee's own table did not follow that criterion.

    Args:
        statistics: the rows of a result for the variants that are to be screened.
        with_events: the names of the trials that have episodic events.
    """
    rows = statistics[(statistics["stock"] == "PCFG") & statistics["variant"].notna()]
    values = rows.pivot_table("value", index=["trial", "variant"], columns="statistic", sort=False)
    by_variant = pd.DataFrame(
        {
            "depleted": values[_DEPLETIONS].max(axis=1) < SAFE_DEPLETION,
            "declining": values["late_trend_p5"] <= LATE_DECLINE,
        }
    )
    criteria = by_variant.groupby("trial", sort=False).any()
    criteria.insert(1, "events", criteria.index.isin(with_events))
    return criteria.assign(picked=criteria["depleted"] | criteria["declining"])


def screening(result: Result, trials: list[Trial]) -> pd.DataFrame:
    """The criteria of item 2.5.1 for the `trials` of a `result`, beside the committee's own choice."""
    rows = result.select([*_DEPLETIONS, "late_trend_p5"], trial=[trial.trial for trial in trials])
    # A result knows a plan only by its label, in which the name of any user's rule comes second.
    plan_names = rows["variant"].astype(str).str.split().str[0]
    is_set_aside = plan_names.isin(_SET_ASIDE)
    if not is_set_aside.all():
        rows = rows[~is_set_aside]
    table = screen(rows, with_events=[trial.trial for trial in trials if trial.events])
    table = table.rename(columns=_SCREENING_HEADINGS)

    printed = set(read_published("gray/published_screening.csv")["trial"])
    picked_by_iwc = {}
    for trial in trials:
        if trial.set == "evaluation" and trial.as_published:
            picked_by_iwc[trial.trial] = trial.trial in printed
    table["Picked by the IWC"] = pd.Series(picked_by_iwc, dtype=object)
    return table.rename_axis("Trial")


class _Allowance(NamedTuple):
    """How far a printed value of one statistic may lie from ours, by the kind of trial."""

    steady: float  # With no events, and the PCFG's highest MSY rate: the trials lettered A.
    random_events: float  # Trials 7 and 9.
    other: float


_HIGHEST_MSYR = 0.045
_ALLOWANCES = {
    "final_depletion_p5": _Allowance(steady=0.012, random_events=0.03, other=0.03),
    "final_depletion_p50": _Allowance(steady=0.008, random_events=0.03, other=0.03),
    "rescaled_depletion_p5": _Allowance(steady=0.012, random_events=0.07, other=0.03),
    "rescaled_depletion_p50": _Allowance(steady=0.008, random_events=0.03, other=0.03),
    "landings_p50": _Allowance(steady=0.2, random_events=0.2, other=0.2),
}


def _allowance(trial: Trial, statistic: str) -> float:
    allowance = _ALLOWANCES[statistic]
    if trial.events in ("episodic", "pulse"):
        return allowance.random_events
    if not trial.events and math.isclose(trial.msyr_pcfg, _HIGHEST_MSYR):
        return allowance.steady
    return allowance.other


def with_printed(result: Result, trials: list[Trial], plans: list[Plan]) -> Result:
    """A `result` with the values of Appendix 4, for the `trials` and `plans` that are the IWC's."""
    papers_trials = {trial.trial: trial for trial in trials if trial.as_published}
    papers_plans = [plan.plan for plan in plans if plan.as_published]
    printed = read_published("gray/published_trials.csv").rename(columns={"value": "published"})
    applies = printed["trial"].isin(list(papers_trials)) & printed["variant"].isin(papers_plans)
    printed = printed[applies].astype({"published": float}).assign(stock="PCFG")
    printed["allowance"] = [
        _allowance(papers_trials[row.trial], row.statistic) for row in printed.itertuples()
    ]
    in_words = (
        "0.008 to 0.07 of depletion by trial, and 0.2 of a landing. These were set after a prototype's gaps "
        "had been seen, and are 3.5 to 10 standard errors, so they are more than sampling error"
    )
    return with_comparison(result, printed, source=PRINTED, allowance=in_words)


def criterion(result: Result, trials: list[Trial]) -> pd.DataFrame:
    """For each variant in the `trials` of a `result`, the better of its 5% depletions against 0.6.

    The `finding` is "too close to call" within two Monte Carlo errors of that.
    """
    rows = result.select(_DEPLETIONS, stock="PCFG")
    better = rows.loc[rows.groupby(["trial", "variant"], sort=False)["value"].idxmax()]
    margin = better["value"] - SAFE_DEPLETION
    is_too_close = margin.abs() < 2 * better["mc_error"]
    finding = np.select([is_too_close, margin < 0], ["too close to call", "misses"], "meets")
    sets = {trial.trial: trial.set or "other" for trial in trials}
    table = better.assign(
        set=better["trial"].map(sets), variant=better["variant"].astype(str), finding=finding
    )
    return table[["set", "trial", "variant", "value", "mc_error", "finding"]]


ALTERNATIVES = {
    "as_program": Settings(),
    "hypothesis_i_bias": Settings(hypothesis_i_bias=True),
    "survey_lag_3": Settings(survey_lag=3),
    "pulse_adds_whales": Settings(pulse_adds_whales=True),
    "paper_priors": Settings(priors="paper"),
    "may_share_50": Settings(may_share=0.5),
    "may_share_100": Settings(may_share=1.0),
}


def compare_settings(trial: Trial, inputs: Inputs, replicates: int, seed: int) -> pd.DataFrame:
    """The PCFG's headline statistics under variant 1, with each setting changed in turn.

    Their names start with the change, as in `paper_priors_final_depletion_p50`.

    Args:
        trial: the one on which the settings are compared.
        inputs: the data.
        replicates: the number of futures for each setting.
        seed: it fixes every random draw.
    """
    cases = {change: Case(trial, settings) for change, settings in ALTERNATIVES.items()}
    past, fits = condition_trials(cases, inputs, replicates=replicates, seed=seed)
    result = projected(past, fits, hunt_plans([read_plans()["1"]]))
    rows = result.select(result.data.attrs["headline"].split(), stock="PCFG")
    changes = rows["trial"]  # Each case is labelled with its change.
    return rows.assign(statistic=changes + "_" + rows["statistic"], trial=trial.trial)
