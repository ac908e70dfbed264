"""The table of checks: statements of the paper and laws of the model, and whether each holds."""

import pandas as pd

from whaletrials.results.result import Result
from whaletrials.results.statements import findings_table
from whaletrials.studies.pacific_minke import laws, paper_checks
from whaletrials.studies.pacific_minke.assessment import Assessment
from whaletrials.studies.pacific_minke.inputs import PreparedTrials
from whaletrials.studies.pacific_minke.truth import Truth
from whaletrials.trials.statistics import row

# Each column of the table, and the attribute of a `Finding` that it holds.
_COLUMNS = {
    "name": "name",
    "hypothesis": "trial",
    "statement": "statement",
    "holds": "holds",
    "found": "found",
}


def run_checks(
    study: PreparedTrials,
    assessment: Assessment,
    truths: dict[str, Truth],
    seed: int = 1,
    starts: int = 1,
) -> pd.DataFrame:
    """A row for every check. Its `holds` is None if this run cannot tell.

    Args:
        study: the trials that were run. The checks on fits use the first of each hypothesis.
        assessment: their fits.
        truths: by hypothesis, the synthetic histories on which to test the laws of the model.
        seed: it fixes where the searches without the ceilings start.
        starts: the number of those searches for each hypothesis.
    """
    first_keys: dict[str, str] = {}
    for key, trial in study.trials.items():
        first_keys.setdefault(trial.hypothesis, key)
    models = {key: study.models[key] for key in first_keys.values()}

    findings = list(paper_checks.on_inputs(study))
    findings += paper_checks.on_ceilings(models, starts=starts, seed=seed)
    for hypothesis, key in first_keys.items():
        fits = assessment.fits[assessment.fits["hypothesis"] == key]
        findings += paper_checks.on_fit(key, models[key], hypothesis=hypothesis, fits=fits)
    for key, truth in truths.items():
        findings += laws.on_laws(key, truth)

    # The findings on one statement go together, where the first of them is.
    names = [finding.name for finding in findings]
    findings.sort(key=lambda finding: names.index(finding.name))
    return findings_table(findings, _COLUMNS)


def with_findings(result: Result, recovery: Result, checks: pd.DataFrame) -> Result:
    """A result with further statistics.

    Args:
        result: that of the assessment.
        recovery: that of the test on synthetic data. Its statistics are added.
        checks: from `run_checks`. Each one that could be made adds a 1 if it holds, and a 0 if not.
    """
    flags = [
        row(f"check_{check.name}", check.holds, hypothesis=check.hypothesis)
        for check in checks.dropna(subset="holds").itertuples()
    ]
    parts = [result.statistics, recovery.statistics, pd.DataFrame(flags)]
    return Result(pd.concat([part.astype(object) for part in parts]), result.data)
