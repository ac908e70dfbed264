import pandas as pd
import pytest

from whaletrials import InputError, read_study
from whaletrials.files.workspace import data_path
from whaletrials.studies.gray import rangewide
from whaletrials.studies.gray.rangewide.areas import AREAS


def bundled(name):
    return pd.read_csv(data_path(f"gray_rangewide/{name}.csv"))


def fleets_of(model):
    return [
        [group, area] for group, area in zip(model.fleet_groups, model.fleet_areas, strict=True)
    ]


def test_the_bundled_tables_have_the_printed_totals():
    inputs = rangewide.read_inputs()
    assert len(inputs.cases) == 11
    assert inputs.catches.query("year <= 2010")["catch"].sum() == 9834
    assert inputs.stand_in_years == range(2011, 2013)
    assert inputs.surveys.query("not fitted")[["year", "estimate"]].values.tolist() == [[1998, 126]]


def test_a_later_survey_extends_the_fit_and_the_stand_in_catch():
    later = pd.DataFrame([{"year": 2020, "area": "PCFG", "estimate": 212, "cv": 0.08}])
    inputs = rangewide.read_inputs(surveys=pd.concat([bundled("surveys"), later]))
    built = rangewide.plan(inputs, "3a", years=10, northern_catch=50).likelihoods["3a"].model
    assert built.years[-1] == 2030
    yearly = pd.Series(built.catches.sum(axis=(1, 2)), built.years)
    assert yearly[[2010, 2011, 2020, 2021]].tolist() == [118, 127, 127, 51]


def test_yearly_bycatch_is_averaged_over_its_span():
    table = pd.DataFrame({"Year": [2009, 2012], "Sub-area": "japan", "Dead": [1, 2]})
    inputs = rangewide.read_inputs(bycatch=table)
    assert inputs.bycatch.to_dict() == {"east_sea_of_japan_pacific_japan": 0.75}
    assert inputs.bycatch_years == range(2009, 2013)
    assert not inputs.stand_in_bycatch


def test_western_catches_are_commercial_and_need_whales_to_take():
    table = pd.DataFrame({"year": [1920, 1931], "area": "Korea", "catch": [60, 10]})
    inputs = rangewide.read_inputs(western_catches=table)
    assert not inputs.is_illustration(inputs.cases["3e"])
    models = {
        name: each.model for name, each in rangewide.plan(inputs, "3a,3e").likelihoods.items()
    }
    assert models["3e"].catches.sum() - models["3a"].catches.sum() == 10
    assert [1, list(AREAS).index("korea_west_sea_of_japan")] in fleets_of(models["3e"])


@pytest.mark.parametrize(
    ("table", "text", "message"),
    [
        ("western_catches", "year,area,catch\n1931,Korea,-4", "row 2, column 'catch'.*negative"),
        ("western_catches", "year,area,catch\n1931,Mexico,4", "row 2, column 'area'.*Unknown"),
        ("bycatch", "area,bycatch\nnbs_cs,1\nNBS-CS,2", "row 3.*repeats row 2"),
        ("bycatch", "area,bycatch\nnbs_cs,", "row 2, column 'bycatch'.*empty"),
        ("surveys", "year,area,estimate,cv\n1900,sakhalin,50,0.1", "row 2, column 'year'"),
        ("surveys", "year,area,estimate,cv\n2000,sakhalin,50,0.1", "no estimate.*california_3"),
        (
            "proportions",
            "year,area,stock,estimate,se\n2012,sakhalin,PCFG,0.5,0.1",
            "no PCFG whales",
        ),
        ("proportions", "year,area,stock,estimate,se\n2012,sakhalin,WFG,50,0.1", "above 1"),
        ("case_table", "case,hypothesis\nmine,4b", "row 2, column 'hypothesis'"),
        ("case_table", "case,hypothesis\na,3a\nA,3e", "row 3, column 'case'"),
    ],
)
def test_bad_tables_are_refused_by_row_and_column(tmp_path, table, text, message):
    (path := tmp_path / "mine.csv").write_text(text)
    with pytest.raises(InputError, match=f"mine.csv.*{message}"):
        rangewide.read_inputs(**{table: path})


@pytest.mark.parametrize(
    "bad", [{"cases": "3b"}, {"starts": 0}, {"replicates": 1}, {"years": 10**6}, {"pcfg_catch": -1}]
)
def test_bad_settings_are_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad)).rstrip("s")):
        rangewide.plan(rangewide.read_inputs(), **bad)


@pytest.mark.parametrize(
    ("end", "stand_in_catch", "remarks"),
    [(2009, 0, ["ends in 2009: the missing years up to 2012 count as zero."]), (2010, 2 * 127, [])],
)
def test_only_catches_that_reach_2010_are_continued(end, stand_in_catch, remarks):
    catches = pd.DataFrame({"year": [end], "area": "nbs_cs", "catch": 5})
    study = read_study("gray_rangewide", catches=catches)
    assert study.tables["catches"]["catch"].sum() == 5 + stand_in_catch
    said = [text for reading in study.readings for text in reading.remarks if "ends in" in text]
    assert said == [f"the catch DataFrame {text}" for text in remarks]
