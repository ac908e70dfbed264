"""Real limits for several areas, against sums by hand and against announced limits."""

import json

import numpy as np
import pandas as pd
import pytest

from whaletrials import DataWarning, InputError, announced_limits, catch_limit, cla
from whaletrials.cli import main

SURVEYS = pd.DataFrame(
    [
        (2000, "A", 3000, 0.2),
        (2003, "B", 4000, 0.2),
        (2010, "A", 3000, 0.3),
        (2010, "B", 1000, 0.3),
        (2010, "C", 5, 1),
    ],
    columns=["year", "area", "estimate", "cv"],
)
CATCHES = pd.DataFrame(
    [(year, area, 12, 4) for year in range(1980, 2015) for area in "ABC"],
    columns=["year", "area", "female", "male"],
)


def limit(**options):
    return catch_limit(CATCHES, SURVEYS, 2015, **options)


def test_pooling_adds_estimates_and_variances_at_the_mean_year():
    pooled = pd.DataFrame(
        {"year": [2002, 2010], "estimate": [7000, 4000], "se": [1000, np.hypot(900, 300)]}
    )
    wanted = catch_limit(pd.DataFrame({"year": range(1980, 2015), "catch": 32}), pooled, 2015)
    found = limit(area="a+B")
    assert found.areas == {"a+B": pytest.approx(wanted.limit)} and wanted.limit > 1
    assert any("mostly female (75%" in remark for remark in found.remarks)


def test_cascading_then_the_sex_ratio_then_phase_out_then_capping():
    sizes = [
        np.exp(
            np.average(
                np.log(own["estimate"]), weights=0.9 ** (2015 - own["year"]) / own["cv"] ** 2
            )
        )
        for _, own in SURVEYS[:4].groupby("area")
    ]
    found = limit(cascade="A,B", sex_ratio=True, phase_out=4, cycle=6, rule=lambda observed: 90)
    assert list(found.areas.values()) == pytest.approx(
        90 * np.array(sizes) / sum(sizes) * 0.5 / 0.75 * 0.8
    )
    assert list(found.schedule().values()) == pytest.approx([48, 36, 24, 12, 0, 0])
    assert limit(area="A,B", cap="A+B", rule=lambda observed: 90).areas == {"A": 45, "B": 45}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"area": "A+D"}, "Unknown area 'D'"),
        ({"cascade": "A,A+B"}, "name each once"),
        ({"area": "A+B", "cap": "A+C"}, "whole Small Areas"),
        ({"area": "A", "rule": "pbr", "tuning": "N"}, "not both"),
        ({}, "one area is needed"),
    ],
)
@pytest.mark.filterwarnings("ignore::whaletrials.DataWarning")
def test_a_wrong_request_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        limit(**options)


def test_surveys_that_cannot_be_pooled_are_refused_or_named():
    with pytest.raises(InputError, match="no surveys within one cycle of 2 years"):
        catch_limit(CATCHES, SURVEYS[:2], 2015, area="A+B", cycle=2)
    with pytest.warns(DataWarning, match="leave out A in 2000 and B in 2003"):
        limit(area="A+B", cycle=2)


def test_the_command_gives_a_pbr_with_no_catches(tmp_path, capsys):
    (tmp_path / "s.csv").write_text("year,estimate,cv\n2011,15227,0.165\n")
    words = ["limit", "--surveys", str(tmp_path / "s.csv"), "--year", "2023", "--json"]
    assert main(words) == 2
    assert main([*words, "--rule", "pbr"]) == 0
    assert round(json.loads(capsys.readouterr().out)["limit"]) == 133


def test_both_pbrs_are_met_exactly_and_norways_limit_within_a_hundredth():
    rows = announced_limits().statistics.set_index("stock")
    assert list(rows.loc[["Bowhead", "Eastern gray"], "value"].round()) == [133, 801]
    assert rows.at["Minke E", "value"] == pytest.approx(750, rel=0.01)


def test_a_survey_in_the_year_of_the_limit_is_not_yet_known():
    surveys = pd.DataFrame({"year": [2010, 2015], "estimate": [1000, 9000], "cv": 0.2})
    found = catch_limit(None, surveys, 2015, rule="pbr")
    assert found.observed.survey_years.tolist() == [2010]
    assert "from 2015 on are not used" in " ".join(found.remarks)
    with pytest.raises(InputError, match="no survey before 2010"):
        catch_limit(None, surveys, 2010, rule="pbr")


def test_the_next_survey_comes_after_this_cycles_catches():
    def rule(observed):
        return 0.01 * observed.estimates[-1] - observed.catches[-1] / 4

    # The limit is 30 - 16/4 = 26. A survey of 6,000 then gives 60 - 26/4.
    table = limit(area="A", rule=rule).next_survey([2])
    assert table.to_numpy().tolist() == [[6000, 53.5]]


@pytest.mark.parametrize("rule", [None, "C", "C(slope=3)", cla])
def test_the_algorithm_is_phased_out_however_it_is_named(rule):
    """The last survey is 10 years old, so two fifths of the limit have gone."""
    found = catch_limit(CATCHES, SURVEYS, 2020, area="A", rule=rule)
    assert found.nominal > 0
    assert found.limit == pytest.approx(0.6 * found.nominal)
