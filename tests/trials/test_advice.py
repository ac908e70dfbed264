"""Real limits for several areas, against sums by hand and against announced limits."""

import json

import numpy as np
import pandas as pd
import pytest

from whaletrials import (
    DataWarning,
    InputError,
    announced_limits,
    catch_limit,
    cla,
    data_path,
    validation,
)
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


def outgrowing(area="A"):
    """A stock that grows by 4.5% a year under catches that the algorithm's model could not bear."""
    years = np.arange(1970, 2015)
    catches = pd.DataFrame({"year": years, "area": area, "catch": 500})
    estimates = (4000 * 1.045 ** (years - 1970)).round()
    return catches, pd.DataFrame({"year": years, "area": area, "estimate": estimates, "cv": 0.06})


@pytest.mark.parametrize("rule", [None, "C(slope=3)", cla])
def test_a_size_far_above_the_estimates_is_named_with_its_figures(rule):
    size, share = catch_limit(*outgrowing(), area="A", rule=rule).warnings
    assert "stock in A at 3" in size and "12.6 times the estimate of 27,744 in 2014" in size
    assert "limit in A, 12," in share and "of the last estimate, 27,744 in 2014" in share


def test_the_size_is_the_posterior_median_and_the_limit_stands(tmp_path, capsys):
    catches, surveys = outgrowing()
    found = catch_limit(catches, surveys)
    assert found.limit == pytest.approx(12_054, abs=1)
    size = float(found.warnings[0].split(" at ")[1].split()[0].replace(",", ""))
    nodes = found.posterior
    is_smaller = nodes["depletion"] * nodes["carrying_capacity"] < size
    assert nodes.loc[is_smaller, "weight"].sum() == pytest.approx(0.5, abs=0.005)
    assert set(found.warnings) <= set(found.result().warnings)

    catches.to_csv(tmp_path / "c.csv", index=False)
    surveys.to_csv(tmp_path / "s.csv", index=False)
    words = ["limit", "--catches", str(tmp_path / "c.csv"), "--surveys", str(tmp_path / "s.csv")]
    words += ["--year", "2015"]
    assert main([*words, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["warnings"] == found.warnings
    assert main(words) == 0
    assert f"In doubt: {found.warnings[0]}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "named"),
    [({"area": "A,B"}, ["B"]), ({"area": "A,B", "cap": "A+B"}, ["B", "A+B"])],
)
def test_every_run_of_the_algorithm_is_checked(options, named):
    catches, surveys = outgrowing("B")
    quiet = surveys.assign(area="A", estimate=1000, cv=0.3)
    catches = pd.concat([catches.assign(area="A", catch=1), catches])
    found = catch_limit(catches, pd.concat([quiet, surveys]), **options)
    sizes = [text for text in found.warnings if "times the estimate" in text]
    assert [text.split(" in ")[1].split()[0] for text in sizes] == named


def test_a_size_far_below_the_estimates_is_named_and_a_usual_one_is_not():
    assert limit(area="A").warnings == []
    vague = pd.DataFrame({"year": [2014], "estimate": [50_000], "cv": [0.8]})
    (warning,) = catch_limit(CATCHES[CATCHES["area"] == "A"], vague).warnings
    assert "which is only" in warning and "50,000 in 2014" in warning


def test_one_stray_estimate_does_not_put_the_size_in_doubt():
    surveys = pd.DataFrame(
        {"year": [2000, 2005, 2010], "estimate": [9000, 9000, 1500], "cv": [0.1, 0.1, 0.9]}
    )
    warnings = catch_limit(CATCHES[CATCHES["area"] == "A"], surveys).warnings
    assert not any("puts the stock" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("options", "catch", "shares"),
    [
        ({"area": "A,B"}, 49, []),
        ({"area": "A,B"}, 51, ["in B, 51 a year, is 5.1%"]),
        ({"area": "A", "cap": "A"}, 300, ["in A, 300 a year, is 10.0%"]),
        ({"area": "A", "cap": "A+B"}, 300, ["in A, 300 a year", "in A+B, 300 a year, is 7.5%"]),
        ({"cascade": "A,B"}, 160, ["in B, "]),  # B's share follows its larger estimate of 2003.
    ],
)
def test_a_limit_over_a_twentieth_of_the_last_estimate_is_named(options, catch, shares):
    warnings = limit(rule=lambda observed: catch, **options).warnings
    warnings = [text for text in warnings if "so steep a fall" not in text]
    assert len(warnings) == len(shares)
    assert all(share in warning for share, warning in zip(shares, warnings, strict=True))


def test_a_limit_after_a_survey_that_found_nothing_is_named():
    surveys = pd.DataFrame(
        {"year": [2005, 2010], "estimate": [900, 0], "cv": [0.2, None], "zero_multiplier": 40}
    )
    assert catch_limit(None, surveys, rule="constant_catch(catch=1)").warnings == []
    (warning,) = catch_limit(None, surveys, rule="constant_catch(catch=3)").warnings
    assert "in 2010, found no whales" in warning


def test_the_second_try_at_jan_mayen_uses_the_bundled_sexes_and_is_counted_apart():
    catches = pd.read_csv(data_path("na_minke/catches.csv"))
    recent = catches.query("area == 'CM' and 2004 <= year <= 2008").groupby("sex")["catch"].sum()
    result = announced_limits()
    rows = result.statistics.query("stock == 'Minke CM' and year == 2009")
    first, second = rows["value"]
    assert second == pytest.approx(first * 0.5 * recent.sum() / recent["female"])
    assert rows["published"].tolist() == [135, 135]

    counts = validation.agreement(result).query("Source == 'Announced by managers'")
    assert counts["Compared"].tolist() == [12, 1]
    assert "after seeing the miss" in counts["Allowance"].iloc[1]


@pytest.mark.parametrize(
    ("estimates", "catch", "cv", "warns"),
    [
        ([9000, 7000, 4000, 2000, 900], 10, 0.1, True),
        ([9000, 9000, 9000, 9000, 700], 10, 0.1, True),
        ([9000, 9000, 9000, 9000, 5000], 10, 0.1, False),  # It is not under half.
        ([9000, 9000, 9000, 9000, 3000], 10, 0.5, False),  # It may be chance.
        ([9000, 9000, 9000, 9000, 3000], 200, 0.1, False),  # The catches explain it.
    ],
)
def test_a_limit_after_a_fall_that_the_catches_cannot_explain_is_warned_of(
    estimates, catch, cv, warns
):
    catches = pd.DataFrame({"year": range(1990, 2021), "catch": catch})
    surveys = pd.DataFrame({"year": range(2000, 2021, 5), "estimate": estimates, "cv": cv})
    found = catch_limit(catches, surveys, rule="pbr")
    assert ("so steep a fall" in " ".join(found.warnings)) == warns
