"""Users' trials, hypotheses and data."""

import pandas as pd
import pytest

from whaletrials.errors import InputError
from whaletrials.files.workspace import data_path
from whaletrials.studies.fin import Conditioning, read_data, read_hypotheses, read_trials
from whaletrials.studies.fin.model import model_of
from whaletrials.studies.fin.problem import FinProblem


def bundled(name):
    return pd.read_csv(data_path(f"fin/{name}.csv"), dtype=str, keep_default_na=False)


def test_the_papers_totals(data):
    assert data.catches["best"][:-1].sum() == 97_253
    assert data.releases["released"].sum() == 670
    assert data.surveys["used_in_conditioning"].sum() == 18
    assert len(data.ages) == 21 and data.years == range(1864, 2015)


def test_every_trial_but_x3_can_be_built():
    kinds = "B1 B2 B3 B4 B5 B6 B7 B8 H1 H3 H4 P3 Q3 A3 C3 "
    kinds += "T1 T3 T4 U1 W1 G1 G3 F1 F3 S3 S4 Y3 Y4 R3 R4 R3b R4b"
    rates = {k: (1, 2.5, 4) if k[0] == "B" or k == "H4" else (1, 4) for k in kinds.split()}
    assert [t.name for t in read_trials("all")] == [f"NF-{k}-{m}" for k in rates for m in rates[k]]
    with pytest.raises(InputError, match="NF-X3-1 has no data"):
        read_trials("nf-x3-1")
    assert [t.name for t in read_trials("nf-r3")] == ["NF-R3-1", "NF-R3-4"]


def test_a_users_trial_on_a_users_hypothesis(data):
    rows = bundled("hypotheses").query("hypothesis == 'I'").assign(hypothesis="IX")
    rows.loc[rows["stock"] == "C2", ["EG", "WI"]] = "0.5*gamma3", "1 - gamma3*0.5"
    table = pd.DataFrame(
        {"trial": ["Mine"], "hypothesis": ["ix"], "msyr": ["2.5%"], "tag_weight": [2]}
    )
    mine, usual = read_trials("mine,NF-B1-1", table, rows)
    assert (mine.assumptions.msyr, mine.assumptions.tag_weight, mine.bundled) == (0.025, 2, False)
    matrix = mine.assumptions.hypothesis.matrix(0.7, 0.4)
    assert matrix[[0, 0, 2, 2], [0, 1, 2, 3]] == pytest.approx([0.7, 0.3, 0.2, 0.8])
    assert "gamma3" in model_of(mine.assumptions, data).parameters.names
    assert "gamma3" not in model_of(usual.assumptions, data).parameters.names


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("EC", "0.9*gamma1", "do not add up to 1"),
        ("EC", "gamma1*gamma1", "not a share"),
        ("EC", "max(gamma1, 1)", "not a share"),
        ("EG+WI", "0.1", "must leave this empty"),
        ("disperses_with", "Z", "must be a stock on a later row"),
    ],
)
def test_a_bad_hypothesis_is_refused(column, cell, cause):
    rows = bundled("hypotheses").query("hypothesis == 'I'")
    rows.loc[0, column] = cell
    with pytest.raises(InputError, match=f"row .*column.*{cause}"):
        read_hypotheses(rows)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"msyr": 4}, "above 0.15"),
        ({"hypothesis": "VII", "shift_share": 0.3}, "EG apart from WI"),
        ({"shift_end": 1990}, "in that order"),
        ({"catch_series": "low"}, "no series 'low'"),
        ({"selectivity_change": 2020}, "ages both before and from 2020"),
    ],
)
def test_a_bad_trial_is_refused_before_any_fit(cells, cause, data):
    table = pd.DataFrame([{"trial": "Mine", "hypothesis": "I", "msyr": 0.01} | cells])
    with pytest.raises(InputError, match=cause):
        Conditioning(read_trials("Mine", table), data)


def test_further_years_of_data_move_the_start_of_management(data):
    catches = bundled("catches").query("series == 'best'").drop(columns="series")
    catches.loc[-1] = "2014", "WI", "unknown", "100"
    catches.loc[-2] = "2015", "WI", "male", "155"
    surveys = bundled("abundance")[["year", "area", "estimate", "cv"]]
    surveys.loc[-1] = "2015", "WI", "9000", "0.2"
    longer = read_data(catches, surveys)
    assert longer.years.stop == 2016 and longer.last_recovery_year == 2015
    assert longer.catches["best"][-2:].sum(axis=1).tolist() == [[50, 50], [0, 155]]
    assert (longer.catches["best"][:-2] == data.catches["best"][:-1]).all()
    assert (
        len(FinProblem(read_trials("NF-B1-1")[0].assumptions, longer).data.observations[0].sd) == 20
    )
    with pytest.raises(InputError, match="needs both surveyed"):
        Conditioning(read_trials("NF-B7-1"), longer)


def test_female_ages_are_pooled_from_25_and_may_not_hold_males():
    ages = pd.DataFrame(
        {"year": [1969, 1980, 1980, 1980], "age": [4, 4, 25, 60], "count": [9, 1, 2, 3]}
    )
    read = read_data(female_ages=ages)
    assert read.both_sexes and len(read.ages) == 22
    assert read.ages.loc[(1980, "WI", "female"), [4, 25]].tolist() == [1, 5]
    with pytest.raises(InputError, match="females alone"):
        read_data(female_ages=ages.assign(sex="M"))
