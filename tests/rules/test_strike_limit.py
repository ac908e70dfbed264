import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from whaletrials.rules import filter_bank, makah
from whaletrials.rules.rule import Observed
from whaletrials.rules.strike_limit import StrikeLimits
from whaletrials.studies.gray.pcfg.inputs import SHORE, read_inputs

CASES = json.loads(Path(__file__).with_name("strike_limit_cases.json").read_text())["cases"]
INPUTS = read_inputs()


def observed(case, year):
    catches = [*INPUTS.catches.sum(axis=(1, 2)), *[case["annual_catch_from_2011"]] * (year - 2011)]
    surveys = INPUTS.series(SHORE)[["year", "estimate", "cv"]].to_numpy().tolist()
    years, sizes, cvs = np.array(surveys + [s for s in case["extra_surveys"] if s[0] < year]).T
    return Observed(
        year, np.arange(1930, year), np.array(catches), years.astype(int), sizes, cvs, cvs
    ).pick(None)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_reference_cases(case):
    expected, seen, need = (
        case["expected"],
        observed(case, case["first_year_of_block"]),
        float(case["block_need"]),
    )
    algorithm = StrikeLimits(1)
    fitted, filtered = algorithm.parts(seen, need)
    assert algorithm.estimates[0, 0] == pytest.approx(expected["J_K"], rel=0.002)
    assert algorithm.estimates[0, 1] == pytest.approx(expected["J_r"], abs=2e-5)
    assert fitted[0] == pytest.approx(expected["J"], abs=5)
    assert filtered[0] == pytest.approx(expected["D"], rel=0.002)
    assert StrikeLimits(1)(seen, need)[0] == pytest.approx(expected["block_limit"], rel=0.002)


def test_carrying_the_filters_forward_changes_nothing():
    case, carried = CASES[3], StrikeLimits(1, revised_years=3)
    for year in range(2011, 2082, 5):
        parts = carried.parts(observed(case, year), 2500.0)
    assert np.ravel(parts) == pytest.approx(
        np.ravel(StrikeLimits(1).parts(observed(case, 2081), 2500.0))
    )


@given(st.integers(0, 10**6))
def test_the_weighted_percentile_is_that_of_sorting(seed):
    random = np.random.default_rng(seed)
    values, weights = random.integers(0, 40, 64) * 1.37, random.dirichlet(np.full(64, 0.2))
    order = np.argsort(values, kind="stable")
    wanted = np.interp(0.8, np.cumsum(weights[order]), values[order])
    assert filter_bank._weighted_percentile(values, weights) == pytest.approx(wanted)


def hunt(limit, may_share=0.0, local=0.3, loss=0.5, landed_before=0, count=40_000):
    uniform, none = np.random.default_rng(1).random((7, 6, count)), np.zeros(count)
    limits = np.array([7, min(5, 20 - landed_before), 3, limit, np.inf, np.inf])[:, None] + none
    chances = makah.Chances(none + local, none, none, 0.0, loss, 0.5, may_share, 1.0, 0.5)
    return makah.season(limits, chances, uniform)[:3]


def test_a_hunt_with_no_limit_has_the_negative_binomial_mean():
    # It ends at the third loss or the fifth landing.
    chances = [1 / 8, 3 / 16, 6 / 32, 10 / 64, 15 / 128]
    expected = np.dot(chances, range(5)) + 5 * (1 - sum(chances))
    assert hunt(99)[makah.LANDED].mean() == pytest.approx(expected, abs=0.03)


def test_each_limit_of_the_plan_stops_the_hunt():
    assert not hunt(0).any()
    assert not hunt(0.9).any()
    assert (hunt(99, loss=0.0)[makah.LANDED] == 5).all()
    assert (hunt(99, loss=1.0)[makah.LOST] == 3).all()
    assert (hunt(99, loss=0.0, landed_before=18)[makah.LANDED] == 2).all()
    assert (hunt(2, may_share=1.0, local=1.0)[:2].sum(axis=0) == 2).all()
