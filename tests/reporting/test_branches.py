"""The branches of each notebook that its defaults, which nbval runs, do not take."""

import numpy as np
import pandas as pd
import pytest
from tests.notebooks import run_cells

import whaletrials as wt

RULE = f"{wt.data_path('examples/my_rules.py')}:cautious"
ICELAND = {
    name: str(wt.data_path(f"examples/iceland_fin_{name}.csv")) for name in ("catches", "surveys")
}
HISTORY = {
    n: str(wt.data_path(f"wnp_minke/synthetic/{n}.csv")) for n in ("catches", "bycatch", "set_nets")
}
SEEN = pd.DataFrame(
    np.argwhere(np.random.default_rng(1).random((60, 8)) < 0.5), columns=["whale", "year"]
)
SMALL = {"replicates": 2, "years": 10, "starts": 2}
CASES = {
    "catch_limits cascade": (
        ICELAND | {"cascade": ["EG", "WI"], "sex_ratio": True},
        "The limit for 2018",
    ),
    "catch_limits pbr": (
        {"surveys": ICELAND["surveys"], "area": ["EG+WI"], "rule": "pbr"},
        "The limit for 2016",
    ),
    "cla_tuning": (
        {
            "trials": ["T1-D1"],
            "variants": ["pbr"],
            "tune": [],
            "replicates": 8,
            "tuning_replicates": 8,
            "density_dependence": "mortality",
        },
        "Provisional",
    ),
    "fin_conditioning": ({"trials": ["NF-B7-1"], "replicates": 0, "starts": 2}, "trials fitted: 1"),
    "fin_trials": (
        SMALL | {"trials": ["NF-B1-1"], "variants": ["V2"], "bootstrap": False, "rule": [RULE]},
        "Provisional",
    ),
    "gray_rangewide": ({"cases": ["5a"], "replicates": 0, "starts": 1}, "with caveats: 5a"),
    "makah_hunt": (
        {"trials": ["boom"], "plans": ["2", RULE], "triggers": False, "replicates": 4},
        "plan “2”",
    ),
    "multi_stock_trials": (
        SMALL | {"trials": ["II-low"], "rule": [RULE], "keep_replicates": True},
        "Invented",
    ),
    "na_minke_trials": ({"trials": ["NM03-4"], "replicates": 0}, "whales in 2015"),
    "pcfg_forecast": (
        {
            "surveys": pd.DataFrame(
                {"year": range(2010, 2015), "estimate": [250, 260, 255, 270, 265], "cv": 0.05}
            )
        },
        "2016 clears",
    ),
    "pcfg_trials": (
        {
            "trials": ["GP10B"],
            "variants": [3],
            "rule": [RULE],
            "settings_trial": None,
            "survey_lag": 3,
            "replicates": 4,
        },
        "Provisional",
    ),
    "sakhalin_photo_id": (
        {"sightings": SEEN.assign(year=SEEN["year"] + 2000), "transients": True, "cases": ["A"]},
        "The 60 whales",
    ),
    "stock_trials": (
        {
            "model": "logistic",
            "growth_rate": [0, 0.1],
            "recent_size": [500, 9000],
            "need": 19,
            "rules": ["pbr"],
            "replicates": 8,
            "years": 10,
        },
        "of carrying capacity",
    ),
    "wnp_minke": (
        HISTORY
        | SMALL
        | {"hypotheses": ["A"], "starts": 1, "future_catches": {"7CS": 40}, "recovery_sets": 2},
        "SYNTHETIC",
    ),
    "yield_curves": ({"msyr_mature": 0.07}, "7.0% of mature"),
}


@pytest.mark.parametrize("case", CASES)
def test_each_notebook_answers_off_its_defaults(case):
    values, words = CASES[case]
    assert words in run_cells(case.split()[0], **values)["result"].run["answer"]


def test_todays_eastern_count_moves_only_the_analysis_of_2019():
    usual, fewer = (
        run_cells("wnp_strike", replicates=2000, eastern_abundance=count)["result"]
        for count in (26_960, 12_950)
    )
    assert set(wt.compare(usual, fewer).statistics["analysis"]) == {"2019"}
    assert set(fewer.statistics.dropna(subset="published")["analysis"]) == {"2018", "2013"}
