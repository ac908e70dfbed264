"""The warnings that must stand beside the answer of a run."""

from collections.abc import Iterator

import pandas as pd

from whaletrials.results.result import Result
from whaletrials.studies.pacific_minke.inputs import PreparedTrials
from whaletrials.studies.pacific_minke.trials import hypotheses_of

_GRAVE_CHECKS = ("minima_are_met", "best_catch_total", "high_catch_total")
_LEAST_SHORTFALL = 0.5  # Whales. Less than this rounds to none.


def warnings_of(prepared: PreparedTrials, result: Result, checks: pd.DataFrame) -> list[str]:
    """What was not run, did not converge, could not be caught or failed a grave check.

    Args:
        prepared: the trials of the run.
        result: that of their assessment.
        checks: the table of checks.
    """
    return [
        *_hypotheses_not_run(prepared),
        *_unconverged_fits(result),
        *_catches_not_taken(result),
        *_failed_checks(checks),
    ]


def _hypotheses_not_run(prepared: PreparedTrials) -> Iterator[str]:
    were_run = hypotheses_of(prepared.trials.values())
    # Going backwards leaves each hypothesis with the first of its trials that was passed over.
    first_passed_over = {trial.hypothesis: trial for trial in reversed(prepared.passed_over)}
    for hypothesis, trial in first_passed_over.items():
        if hypothesis not in were_run:
            yield f"Hypothesis {hypothesis} was not run: it needs {prepared.lacks(trial)}."


def _unconverged_fits(result: Result) -> Iterator[str]:
    for key in result.select("converged").query("value == 0")["hypothesis"]:
        yield f"The best fit of {key} did not converge. Do not rely on it; try more starts."
    for row in result.select("unconverged_replicates").query("value > 0").itertuples():
        yield f"{row.value:.0f} replicates of {row.hypothesis} did not converge. They are kept."


def _catches_not_taken(result: Result) -> Iterator[str]:
    for when in ("past", "future"):
        not_taken = result.select([f"{when}_catch_not_taken", f"{when}_catch_not_taken_p95"])
        unmet = not_taken[not_taken["value"] >= _LEAST_SHORTFALL]
        if len(unmet):
            yield (
                f"Under {', '.join(unmet['hypothesis'].unique())}, some sub-areas hold too few "
                f"whales for their {when} catch or bycatch: up to {unmet['value'].max():,.0f} are "
                "not taken, in the best fit or the 95th percentile of the replicates."
            )


def _failed_checks(checks: pd.DataFrame) -> Iterator[str]:
    fails = checks["holds"].eq(other=False)  # A check that could not be made does not fail.
    for check in checks[fails & checks["name"].isin(_GRAVE_CHECKS)].itertuples():
        under = f" under {check.hypothesis}" if check.hypothesis else ""
        yield f"A check fails{under}: “{check.statement}”. Found: {check.found}."
