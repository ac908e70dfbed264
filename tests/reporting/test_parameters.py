"""Each parameter of a report acts or is named as having no effect, and implausible ones are flagged."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from tests.notebooks import run_cells

import whaletrials as wt
from whaletrials.reporting import build, parameters, plan

REPORTS = plan.reports()
RULE = f"{wt.data_path('examples/my_rules.py')}:cautious"
ICELAND = {
    name: str(wt.data_path(f"examples/iceland_fin_{name}.csv")) for name in ("catches", "surveys")
}
PBR = ICELAND | {"rule": "pbr", "area": "EG+WI"}
HISTORY = {
    name: str(wt.data_path(f"wnp_minke/synthetic/{name}.csv"))
    for name in ("catches", "bycatch", "set_nets")
}
LIFE = "natural_mortality age_at_maturity maturity_width age_at_recruitment recruitment_width oldest_age"
LOGISTIC = {"model": "logistic"}
SURVEYS = "survey_interval survey_cv survey_bias"
UNTUNED = {"tune": "none"}
SNAPSHOT = "years future_catches dispersal"
NO_MATCHES = "match_chance match_years"

# Tables that the cases name with @, and that are written to files.
SEEN = np.argwhere(np.random.default_rng(1).random((30, 10)) < 0.6)
ESTIMATES = {"year": [2014, 2015], "cv": 0.1}
TABLES = {
    "fin_trial": pd.DataFrame({"trial": ["mine"], "hypothesis": "I", "msyr": 0.02}),
    "fin_hypothesis": pd.read_csv(wt.data_path("fin/hypotheses.csv"), dtype=str)
    .query("hypothesis == 'III'")
    .assign(gamma3_start="0.123"),
    "plan": pd.DataFrame({"plan": ["mine"], "seasons": "winter", "winter_strikes": 2}),
    "eastern_plan": pd.DataFrame(
        {"plan": ["adopted_eastern"], "seasons": "winter", "winter_strikes": 2}
    ),
    "shore": pd.DataFrame(ESTIMATES | {"estimate": 20_000}),
    "pcfg": pd.DataFrame(ESTIMATES | {"estimate": 220}),
    "calves": pd.DataFrame(
        {"year": range(2002, 2013), "calves": [3, 9, 5, 4, 0, 7, 2, 8, 6, 1, 5]}
    ),
    "sightings": pd.DataFrame({"whale": SEEN[:, 0], "year": 2000 + SEEN[:, 1]}),
    "matches": pd.DataFrame({"whale": [SEEN[0, 0]], "year": 2009}),
    "no_zeros": pd.read_csv(wt.data_path("wnp_minke/surveys.csv")).query("estimate > 0"),
}
TWO_SERIES = {
    "surveys": str(wt.data_path("gray/abundance.csv")),
    "shore_counts": "@shore",
    "pcfg_estimates": "@pcfg",
}
MATCHED = {"sightings": "@sightings", "matches": "@matches"}

# The report, the values given, and every parameter that must then be named.
IDLE = [
    ("catch_limits", PBR, "tuning"),  # The catches end last, and so set the year.
    ("catch_limits", PBR | {"year": 2017}, "tuning catches"),
    ("catch_limits", PBR | {"year": 2017, "sex_ratio": True}, "tuning"),
    ("catch_limits", PBR | {"cap": "wi + eg"}, "tuning cap"),
    ("catch_limits", PBR | {"area": "EG,WI", "cap": "EG+WI"}, "tuning"),
    ("catch_limits", PBR | {"cascade": "EG,WI"}, "tuning area"),
    ("cla_tuning", {"variants": "pbr"}, "table5_trials"),
    ("cla_tuning", {"years": 50, "table5_trials": "all"}, "table5_trials"),
    ("cla_tuning", {"survey_lag": 2, "table5_trials": "all"}, "table5_trials"),
    ("cla_tuning", UNTUNED, "target tuning_replicates"),
    ("cla_tuning", UNTUNED | {"tuning_replicates": 4000}, "target"),
    (
        "cla_tuning",
        UNTUNED | {"variants": "pbr"},
        "target tuning_replicates zero_closes_hunt table5_trials",
    ),
    (
        "cla_tuning",
        UNTUNED | {"variants": "pbr", "rule": "N(slope=4)"},
        "target tuning_replicates table5_trials",
    ),
    (
        "fin_conditioning",
        {"replicates": 0, "trial_table": "@fin_trial"},
        "seed age_errors trial_table",
    ),
    ("fin_conditioning", {"trials": "mine", "trial_table": "@fin_trial"}, ""),
    ("fin_conditioning", {"hypothesis_table": "@fin_hypothesis"}, ""),
    (
        "fin_trials",
        {"bootstrap": False, "hypothesis_table": "@fin_hypothesis"},
        "age_errors hypothesis_table",
    ),
    ("makah_hunt", {"plan_table": "@plan"}, "plan_table"),
    ("makah_hunt", {"plan_table": "@plan", "plans": "none,mine"}, ""),
    ("makah_hunt", {"plan_table": "@eastern_plan"}, ""),
    ("makah_hunt", TWO_SERIES, "surveys"),
    ("makah_hunt", TWO_SERIES | {"plans": "2"}, ""),
    ("pcfg_forecast", {"pcfg_calves": "@calves"}, ""),
    ("pcfg_forecast", {"pcfg_calves": "@calves", "models": "base"}, "pcfg_calves seed"),
    (
        "pcfg_trials",
        {"trials": "GB01A", "variants": "2"},
        "hypothesis_i_bias pulse_adds_whales may_share",
    ),
    ("pcfg_trials", {"trials": "GI09B", "variants": "4"}, "survey_lag"),
    ("pcfg_trials", {"trials": "GI09B", "variants": "10"}, "survey_lag may_share"),
    ("pcfg_trials", {"trials": "GI09B", "variants": "10", "rule": RULE}, ""),
    ("sakhalin_photo_id", {"sightings": "@sightings"}, f"replicates seed {NO_MATCHES}"),
    ("sakhalin_photo_id", MATCHED, "replicates seed"),
    ("sakhalin_photo_id", MATCHED | {"match_years": "1990,1995"}, "replicates seed match_chance"),
    ("stock_trials", LOGISTIC, LIFE),
    ("stock_trials", LOGISTIC | {"growth_rate": "0,0.1"}, f"{LIFE} msyr"),
    (
        "stock_trials",
        LOGISTIC | {"rules": "constant_catch(catch=9)"},
        f"{LIFE} {SURVEYS} survey_lag decision_interval",
    ),
    ("stock_trials", LOGISTIC | {"rules": "constant_catch,pbr"}, LIFE),
    ("stock_trials", LOGISTIC | {"years": 5}, f"{LIFE} {SURVEYS} survey_lag"),
    ("stock_trials", LOGISTIC | {"years": 10, "survey_lag": 6}, f"{LIFE} {SURVEYS}"),
    ("stock_trials", LOGISTIC | {"years": 10, "survey_lag": 5}, LIFE),
    (
        "stock_trials",
        LOGISTIC | {"years": 10, "survey_interval": 6},
        f"{LIFE} survey_cv survey_bias survey_lag",
    ),
    (
        "stock_trials",
        LOGISTIC | {"years": 10, "survey_interval": 3, "survey_lag": 4},
        f"{LIFE} survey_cv survey_bias",
    ),
    ("wnp_minke", {"hypotheses": "A", "surveys": "@no_zeros"}, f"{SNAPSHOT} two_sided_strip"),
    ("wnp_minke", {"hypotheses": "A", "replicates": 0, "starts": 1}, f"{SNAPSHOT} seed"),
    ("wnp_minke", HISTORY | {"hypotheses": "A", "dispersal": "0.01,0.01"}, "dispersal"),
    ("wnp_minke", HISTORY | {"hypotheses": "E", "dispersal": "0.01,0.01"}, ""),
]

# The report, the values given, and how the one warning starts.
IMPLAUSIBLE = [
    ("cla_tuning", {"survey_cv": 2}, "A survey_cv of 2"),
    ("sakhalin_photo_id", MATCHED | {"match_chance": 0.946}, "A match_chance of 0.946"),
    ("stock_trials", LOGISTIC | {"survey_cv": 2}, "A survey_cv of 2"),
    ("stock_trials", LOGISTIC | {"survey_bias": 20}, "A survey_bias of 20"),
    ("stock_trials", LOGISTIC | {"survey_bias": 0.1}, "A survey_bias of 0.1"),
    ("wnp_strike", {"eastern_cv": 5}, "eastern_cv is 5"),
    ("wnp_strike", {"western_cv_2018": 3}, "western_cv_2018 is 3"),
    ("wnp_strike", {"pcfg_share": "0.28,0.1"}, "Both shapes of pcfg_share"),
    ("wnp_strike", {"western_2013": "5,1.5"}, "The SD in western_2013 is 1.5"),
    ("yield_curves", {"natural_mortality": 0.93}, "A natural_mortality of 0.93"),
    ("yield_curves", {"msyr_mature": 0.4}, "An msyr_mature of 0.4"),
    ("yield_curves", {"msyl": 0.06}, "An msyl of 0.06"),
]


def case_name(value):
    return "+".join(value) if isinstance(value, dict) else value.partition(" ")[0]


@pytest.fixture
def checked(tmp_path):
    """A function that runs a report's cells tagged `check`, and returns the names that they define."""

    def on_disk(value):
        if not str(value).startswith("@"):
            return value
        path = tmp_path / f"{value[1:]}.csv"
        TABLES[value[1:]].to_csv(path, index=False)
        return str(path)

    def check(report, values):
        given = {name: on_disk(value) for name, value in values.items()}
        return build.check(plan.Run(report, REPORTS[report], given, full=False))

    return check


@pytest.mark.parametrize(("report", "values", "idle"), IDLE, ids=case_name)
def test_just_the_parameters_that_cannot_act_are_named(checked, report, values, idle):
    page = checked(report, values)["page"]
    assert set(page._no_effect) == set(idle.split())
    # Those that were changed get a warning too, and nothing else does.
    subjects = [re.split(" ha(?:s|ve) no effect in this run", text)[0] for text in page._warnings]
    warned = {name for subject in subjects for name in re.split(", | and ", subject)}
    assert warned == set(idle.split()) & set(values)


@pytest.mark.parametrize(("report", "values", "words"), IMPLAUSIBLE, ids=case_name)
def test_an_implausible_value_gets_a_warning(checked, report, values, words):
    (warning,) = checked(report, values)["page"]._warnings
    assert warning.startswith(words)


def test_an_implausible_extra_cv_is_among_the_doubts_of_an_assessment(checked):
    (doubt,) = checked("stock_trials", LOGISTIC | {"extra_cv": "0,2"})["problem"].doubts
    assert doubt.startswith("An extra_cv of up to 2")


@pytest.mark.parametrize("report", ["wnp_strike", "yield_curves"])
def test_the_defaults_are_plausible(checked, report):
    assert not checked(report, {})["page"]._warnings


def test_an_idle_parameter_changes_no_number_and_is_in_the_record_of_the_run():
    # Plain papermill passes a list as text.
    values = ICELAND | {"rule": "pbr", "cascade": "EG,WI"}
    usual = run_cells("catch_limits", **values)["result"]
    capped = run_cells("catch_limits", **values, cap="EG+WI")["result"]
    pd.testing.assert_frame_equal(usual.statistics, capped.statistics)
    (warning,) = set(capped.run["warnings"]) - set(usual.run["warnings"])
    assert warning.startswith("cap has no effect in this run")
    assert set(capped.run["no_effect"]) == {"tuning", "cap"}


@pytest.mark.parametrize("report", REPORTS)
def test_no_cell_after_the_set_up_gives_a_parameter_another_value(report):
    cells = [cell for cell in parameters.cells(REPORTS[report]) if cell["cell_type"] == "code"]
    set_up = next(place for place, cell in enumerate(cells) if "wt.Report(" in cell["source"])
    assigned = {
        node.id
        for cell in cells[set_up + 1 :]
        for node in ast.walk(ast.parse(cell["source"]))
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    }
    assert not assigned & set(parameters.declared(REPORTS[report]))
