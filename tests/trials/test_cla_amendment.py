"""The verdict on an amendment, from statistics made by hand, and the notebook's words for it."""

import numpy as np
import pandas as pd
import pytest
from tests.notebooks import run_cells

import whaletrials as wt
from whaletrials.studies.cla_review import amendment

FLOORS = [0.46, 0.45, 0.43, 0.41, 0.42, 0.3]  # Final and lowest depletion in D1, S1 and R1.
ABOVE = [0.6, 0.6, 0.6, 0.6, 0.6, 0.3]


def depletions(basis, variant, values, errors):
    return pd.DataFrame(
        {
            "trial": np.repeat([f"{basis}-T1-{start}1" for start in "DSR"], 2),
            "variant": variant,
            "years": 100,
            "statistic": ["final_depletion_p5", "lowest_depletion_p5"] * 3,
            "value": values,
            "mc_error": errors,
        }
    )


def judge(changes, error_at_start=0.0):
    """The verdicts on a safe rule, and on one with these changes to it. A margin's error is 0.005."""
    values = [changes.get(place, value) for place, value in enumerate(ABOVE)]
    safe = depletions("F1", "safe", ABOVE, errors=[0.004] * 5 + [0.0])
    changed = depletions("F1", "changed", values, errors=[0.004] * 5 + [error_at_start])
    floors = depletions("F2", "0.60", FLOORS, errors=0.003)
    return wt.Result(amendment.judged(pd.concat([safe, changed]), floors))


@pytest.mark.parametrize(
    ("changes", "passes", "is_firm"),
    [
        ({}, 1, 1),
        ({0: 0.471}, 1, 1),
        ({0: 0.469}, 1, 0),
        ({0: 0.46}, 1, 0),  # "No less than" the floor.
        ({0: 0.459}, 0, 0),
        ({0: 0.451}, 0, 0),
        ({0: 0.449}, 0, 1),
        ({0: 0.461, 3: 0.2}, 0, 1),  # One clear failure settles it.
        ({5: 0.3 - 1e-12}, 1, 1),
        ({5: 0.29}, 0, 1),
        ({2: np.nan}, 0, 0),
    ],
)
def test_a_rule_passes_if_no_margin_is_negative(changes, passes, is_firm):
    result = judge(changes)
    assert list(result.select("amendment_passes")["value"]) == [1, passes]
    assert list(result.select("amendment_is_firm")["value"]) == [1, is_firm]


def test_a_tie_is_in_doubt_if_the_rules_own_percentile_is():
    assert judge({}, error_at_start=0.002).value("amendment_is_firm", variant="changed") == 0


def test_only_the_trial_that_fails_is_marked():
    rows = judge({3: 0.2}).select("amendment_passes_trial").query("value == 0")
    assert rows[["trial", "variant"]].to_numpy().tolist() == [["F1-T1-S1", "changed"]]


def test_the_notebook_says_what_the_library_decided():
    small = {"trials": ["T1-D1"], "tune": [], "replicates": 8, "tuning_replicates": 8}
    result = run_cells("cla_tuning", variants=["C", "CL", "0.60", "N"], **small)["result"]
    replies = result.run["answer"].partition("amendment, ")[2].split("; ")
    passes = list(result.select("amendment_passes")["value"])
    is_firm = list(result.select("amendment_is_firm")["value"])
    assert set(passes) == set(is_firm) == {0, 1}
    assert [" passes" in reply for reply in replies] == passes
    assert ["narrowly" not in reply for reply in replies] == is_firm
