"""Published values beside ours, a paper's statements, and results that are joined."""

import numpy as np
import pandas as pd
import pytest

from whaletrials import Result
from whaletrials.results.agreement import compared
from whaletrials.results.comparison import PRINTED, with_comparison
from whaletrials.results.joining import merged
from whaletrials.results.statements import Finding, over_trials, span


def result_of(**values):
    return Result(
        pd.DataFrame({"statistic": list(values), "value": list(values.values()), "mc_error": 0.3})
    )


@pytest.mark.parametrize(
    ("their_error", "own_errors", "joint_error"),
    [(0.4, True, 0.5), (0.4, False, 0.4), (np.nan, True, 0.3 * 2**0.5)],
)
def test_an_allowance_is_the_tables_own_and_three_joint_errors(
    their_error, own_errors, joint_error
):
    allowed = 0.1 + 3 * joint_error
    ours = result_of(
        near=10 + 0.99 * allowed, high=10 + 1.01 * allowed, low=10 - 1.01 * allowed, new=0
    )
    theirs = pd.DataFrame(
        {
            "statistic": ["low", "near", "high"],
            "published": 10.0,
            "allowance": 0.1,
            "error": their_error,
        }
    )
    rows = compared(
        with_comparison(ours, theirs, PRINTED, "words", own_errors=own_errors).statistics
    )
    assert dict(zip(rows["statistic"], rows["agrees"], strict=True)) == {
        "near": True,
        "high": False,
        "low": False,
    }


def test_projections_keep_what_was_said_of_their_fits():
    past = result_of(size=1).extended(warnings=["The fit fails."], notes=["K is at a bound."])
    future = result_of(catch=2).extended(warnings=["The rule is a stand-in."])
    whole = merged(past, future)
    assert whole.warnings == ["The fit fails.", "The rule is a stand-in."]
    assert whole.notes == ["K is at a bound."]


@pytest.mark.parametrize(
    ("outcomes", "words"),
    [
        ([], "not tested"),
        ([None], "not tested"),
        ([True, None], "holds"),
        ([False, False], "does not hold"),
        ([True, False], "holds except in b"),
        ([False, True, False], "holds only in b"),
    ],
)
def test_a_statement_over_several_trials(outcomes, words):
    findings = [
        Finding(holds=holds, trial=trial) for holds, trial in zip(outcomes, "abc", strict=False)
    ]
    assert over_trials(findings) == words


def test_a_span_has_its_two_ends_unless_they_read_alike():
    assert span([0.71, np.nan, 0.18], ".1f") == "0.2 to 0.7"
    assert span([0.71, 0.69], ".1f") == "0.7"
