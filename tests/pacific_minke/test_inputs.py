import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tests.pacific_minke import plain

from whaletrials import InputError
from whaletrials.studies.pacific_minke import bycatch, catches, geography, inputs, synthetic
from whaletrials.studies.pacific_minke.geography import AREAS

CATCH = "year,area,month,female,male\n"
SURVEY = "year,area,months,estimate,cv,kind\n"


def prepare(tmp_path, *arguments, **options):
    for name, text in options.items():
        if "\n" in str(text):
            options[name] = tmp_path / f"{name}.csv"
            options[name].write_text(text)
    return inputs.prepare(*arguments or ["A"], **synthetic.files() | options)


def test_which_trials_can_run(full):
    runnable = {name[:3] for name, trial in full.table.items() if not full.lacks(trial)}
    numbers = ["01", "03", "06", "07", "10", "12"]
    assert runnable == {h + n for h in "ABE" for n in numbers} | {"A17", "E17"}
    assert list(inputs.prepare("B", "all").trials) == ["B", "B03-1", "B06-1", "B07-1", "B10-1"]
    study = inputs.prepare(**synthetic.files())
    assert (list(study.trials), study.passed_over[0].trial) == (["A", "B"], "E01-1")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trials": "A02-1"}, "needs its own mixing matrices"),
        ({"trials": "A01-4"}, "needs `catches`"),
        ({"hypotheses": "A", "trials": "B01-1"}, "needs B in `hypotheses`"),
        ({"catches": "x.csv"}, "add bycatch and set_nets"),
        ({"future_catches": {"9": 5}}, "a snapshot has no dynamics"),
        ({"hypotheses": "E"} | synthetic.files(), "needs `dispersal`"),
        ({"trials": "A08-1"} | synthetic.files(), "needs the series 'more_in_5'"),
    ],
)
def test_a_trial_says_what_it_needs(options, message):
    with pytest.raises(InputError, match=message):
        inputs.prepare(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"catches": CATCH + "1970,13,6,1,1\n"}, "row 2, column 'area'.*no whales in 13"),
        ({"catches": CATCH + "1970,6W,,1,1\n"}, "row 2, column 'month'.*needs a month"),
        ({"catches": CATCH + "1970,9,13,1,1\n"}, "row 2, column 'month'.*not a month"),
        ({"catches": CATCH + "1970,9,6,1,1\n1970,9,June,1,1\n"}, "row 3.*repeats"),
        ({"catches": CATCH + "2970,9,6,1,1\n"}, "row 2, column 'year'.*limit"),
        ({"bycatch": "year,area,bycatch\n2005,9,3\n"}, "row 2, column 'area'"),
        ({"set_nets": "year,area,nets\n"}, "has no nets in"),
        ({"surveys": SURVEY + "2005,9,Nov,100,0.3,\n"}, "row 2.*no whales in 9 in Oct"),
        ({"surveys": SURVEY + "2005,9+14,8,100,0.3,\n"}, "row 2, column 'area'.*'14'"),
        ({"surveys": SURVEY + "2005,5,5,100,0.3,min_and_max\n"}, "needs the share"),
        ({"future_catches": "6W=5"}, "Unknown area of future_catches"),
        ({"future_catches": "9=-5"}, "must be from 0"),
        (
            {"future_catches": CATCH + "2020,9,6,1,1\n"},
            "outside the years that the model covers, 2021–2120",
        ),
        ({"dispersal": [0.01]}, "two yearly rates"),
    ],
)
def test_bad_input_is_refused_with_its_place(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        prepare(tmp_path, **options)


def test_winter_folds_and_empty_waters_give_their_catch_to_the_nearest_month(tmp_path):
    rows = "1970,11,Jan,1,2\n1970,7E,12,3,4\n1970,6W,2,5,6\n1970,6W,3,1,1\n2022,9,,0,50\n"
    study = prepare(tmp_path, catches=CATCH + rows)
    history = study.models["A"].history
    assert history.years == range(1930, 2023)
    for area, month, whales in [("11", 4, [1, 2]), ("7E", 9, [3, 4]), ("6W", 3, [6, 7])]:
        assert history.catches[40, month - 3, AREAS.index(area)].tolist() == whales
    assert history.catches[-1, 5, AREAS.index("9"), 1] == pytest.approx(50 * 36.3 / 88.6)
    assert history.catches.sum() == pytest.approx(73)
    assert study.moves[["area", "from_month", "to_month", "whales"]].to_numpy().tolist() == [
        ["11", 3, 4, 3],
        ["7E", 10, 9, 7],
    ]


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 2**32))
def test_moving_catch_never_loses_any(seed):
    random = np.random.default_rng(seed)
    occupied = random.random((8, 22, 2)) < 0.4
    occupied[random.integers(8)] = True
    before = random.poisson(1.0, (3, 8, 22, 2)).astype(float)
    after, moves = catches.relocate(before, occupied)
    assert (after.sum(axis=1) == before.sum(axis=1)).all()
    assert not after[:, ~occupied].any()
    assert sum(move[-1] for move in moves) == before[:, ~occupied].sum()


def test_nets_are_extended_as_the_paper_says():
    known = pd.Series([70.0, 90, 10, 20, 30, 40, 50], [1970, 1972, *range(2000, 2005)])
    years = range(1930, 2021)
    best, high = (pd.Series(bycatch.net_series(known, years, h), years) for h in (False, True))
    assert best[[1945, 1946, 1969, 1971, 2020]].tolist() == pytest.approx([0, 22, 68, 80, 30])
    assert high[[1945, 1946, 1960, 1970]].tolist() == pytest.approx([0, 44, 68, 70])


def test_trial_4_takes_the_high_series_and_doubles_the_reports(tmp_path):
    study = prepare(
        tmp_path,
        "A",
        "A01-1,A04-1,A12-1",
        catches="year,area,catch,series\n1970,9,10,best\n1970,9,14,High\n",
        bycatch="year,area,bycatch\n2001,2C,1\n2005,2C,10\n2005,5,10\n2005,6W,10\n",
    )
    assert synthetic.is_used_by(study)  # The nets are still the invented ones.
    wanted = {"A": (10, [10, 30, 20]), "A04-1": (14, [20, 40, 20]), "A12-1": (10, [10, 10, 20])}
    for key, (direct, removed) in wanted.items():
        history = study.models[key].history
        assert history.catches.sum() == pytest.approx(direct)
        known = history.bycatch.known * history.bycatch.uplift
        assert known[~np.isnan(known)].tolist() == removed


def test_the_analysts_own_tables_are_not_called_synthetic(tmp_path):
    own = {"bycatch": "year,area,bycatch\n", "set_nets": "year,area,nets\n"}
    study = prepare(tmp_path, catches=CATCH + "1970,9,6,1,1\n", **own)
    assert not synthetic.is_used_by(study)
    model = study.models["A"]
    assert len(model.names) == 2 + 29  # With no bycatch there is no constant to estimate.
    assert np.isfinite(model.objective(np.full(31, 7.0), model.targets).gradient).all()


def test_a_later_survey_lengthens_the_history_and_a_strip_can_have_two_sides():
    surveys = plain.table("surveys")
    surveys.loc[len(surveys)] = {
        "year": 2024,
        "area": "7cs + 7cn",
        "months": "May-Jun",
        "estimate": 900,
        "cv": 0.3,
    }
    one, two = (
        inputs.prepare("A", surveys=surveys, two_sided_strip=sides, **synthetic.files()).models["A"]
        for sides in (False, True)
    )
    assert one.history.years[-1] == 2024
    assert one.observed.query("last_year == 2024")[["areas", "months"]].to_numpy().tolist() == [
        [(9, 10), (2, 3)]
    ]
    ratio = two.observed["scale"] / one.observed["scale"]
    assert (ratio == 1 + (one.observed["kind"] == "zero")).all()


@pytest.mark.parametrize("text", ["8 9", "8-9", "Aug–Sep", "august to sept", "08, 09"])
def test_months_may_be_written_in_many_ways(text):
    assert geography.month_places(text) == (5, 6)
