"""Everything that is given is used or named, and the account of it travels with the table."""

import json
import pickle
import warnings

import pandas as pd
import pytest
from tests import cases
from tests.cases import table

import whaletrials as wt
from whaletrials.files.reading import reading_of

pytestmark = pytest.mark.filterwarnings("error::whaletrials.DataWarning")
ICELAND = wt.data_path("examples/iceland_fin_surveys.csv")
LIFE = wt.life_history(0.08, 6, 0, 3.82, 0.79, 25)
MIXING = wt.data_path("two_stocks/mixing.csv").read_text("utf-8")
VARIANTS = "variant,combination_area,small_area,taken_in\n"
DISPERSAL = "hypothesis,stock,with_stock,rate"
TWO_METHODS = pd.DataFrame(
    {
        "year": [2000, 2000, 2005],
        "estimate": [900, 1100, 1000],
        "cv": 0.2,
        "method": ["air", "ship", "air"],
    }
)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments, **options)


def assessment(**options):
    settings = {"model": "logistic", "growth_rate": [0, 0.1]} | options
    sources = table("series_base_catches.csv"), table("series_base_surveys.csv")
    return quietly(
        wt.own_stock.assessment, *sources, settings.pop("life", LIFE), 0.02, 0.6, 0, **settings
    )


def test_each_table_keeps_its_own_doubts_through_pandas_a_limit_and_a_saved_result(tmp_path):
    doubtful = quietly(wt.read_surveys, TWO_METHODS)
    settled = wt.read_surveys(TWO_METHODS, columns={"method": None})
    assert not reading_of(settled).warnings
    copied = pickle.loads(pickle.dumps(doubtful.sort_values("estimate").assign(note=1)))
    assert "'method'" in reading_of(copied).warnings[0]
    assert quietly(wt.catch_limit, None, doubtful.reset_index(drop=True), rule="pbr").warnings
    json.dumps(copied.attrs)  # Parquet stores them so.

    quietly(wt.catch_limit, None, copied, rule="pbr").result().save(tmp_path)
    result = wt.load(tmp_path)
    assert "'method'" in result.warnings[0]
    assert result.readings[0].what == "survey"
    assert not wt.catch_limit(None, settled, rule="pbr").warnings
    assert not wt.catch_limit(None, doubtful.drop(index=2), rule="pbr").warnings


def test_catches_under_a_label_that_no_survey_has_are_named_with_their_whales():
    with pytest.warns(wt.DataWarning, match=r"no survey has their area: W\.I\. \([\d,.]+ whales\)"):
        limit = wt.catch_limit(table("label_catches.csv"), ICELAND, 2018, cascade="EG,WI")
    rows = pd.read_csv(table("label_catches.csv"))
    whales = rows.loc[rows["area"] == "W.I.", "catch"].sum()
    assert any(f"W.I. ({whales:,.1f} whales)" in text for text in limit.remarks)
    mended = wt.catch_limit(rows.replace("W.I.", "WI"), ICELAND, 2018, cascade="EG,WI")
    assert mended.limit == pytest.approx(97.51, abs=0.01)


def test_catches_of_one_area_do_not_go_with_surveys_of_another():
    catches = pd.DataFrame({"year": [2000], "area": "EG", "catch": 10})
    surveys = pd.DataFrame({"year": [2001], "area": "WI", "estimate": 1000, "cv": 0.2})
    with pytest.raises(wt.InputError, match=r"catches are for 'EG'.*are for 'WI'"):
        wt.catch_limit(catches, surveys)
    with pytest.raises(wt.InputError, match="catches are for 'EG'"):
        wt.own_stock.assessment(catches, surveys, LIFE, 0.02, 0.6, 0)


def test_a_cap_holds_in_any_case_of_letters():
    sources = table("cap_catches.csv"), table("cap_surveys.csv")
    assert wt.catch_limit(*sources, 2018, area="A,B").limit == pytest.approx(46.14, abs=0.01)
    assert wt.catch_limit(*sources, 2018, area="A,B", cap="A+b").limit == 0


def test_the_word_false_is_false():
    sources = table("female_catches.csv"), table("female_surveys.csv")
    limits = [
        wt.catch_limit(*sources, sex_ratio=word).limit for word in ("false", "true", False, True)
    ]
    assert limits[0] == limits[2] > limits[1] == limits[3]
    with pytest.raises(wt.InputError, match="sex_ratio must be true or false"):
        wt.catch_limit(*sources, sex_ratio="perhaps")


def test_implausible_rates_and_idle_priors_stand_beside_the_answer():
    limit = quietly(
        wt.catch_limit, None, table("female_surveys.csv"), rule="pbr(recovery_factor=5)"
    )
    assert "recovery_factor of 5" in limit.result().warnings[0]
    lost = assessment(catch_multipliers=pd.DataFrame({"mean": [0.3]}))
    assert any("the multiplier is 1.43" in text for own in lost.readings for text in own.warnings)
    assert (
        "carrying_capacity has no effect"
        in assessment(capacity=[3e3, 3e4], recent_year=2005).doubts[0]
    )
    assert "mortality is 0.0726" in wt.life_history(0.93, 6, 0, 3.82, 0.79, 25).warnings[0]
    assert not LIFE.warnings


def test_the_cv_of_a_multiplier_is_used():
    problem = assessment(catch_multipliers=pd.DataFrame({"mean": [1.5], "cv": [0.1]}))
    assert problem.priors["multiplier_catches"][:2] == pytest.approx((1.5, 0.15))


@pytest.mark.parametrize("given", [["catches"], ["surveys"], ["catches", "indices"], ["indices"]])
def test_a_users_data_are_never_mixed_with_the_examples(given):
    sources = {"catches": table("index_only_a.csv"), "surveys": table("series_base_surveys.csv")}
    sources["indices"] = table("index_only_a.csv")
    with pytest.raises(wt.InputError, match="never mixed"):
        wt.own_stock.yours_or_the_example(
            **{name: sources[name] if name in given else None for name in sources}
        )


def test_ordinary_words_lose_no_trial_variant_plan_or_row_of_mixing(tmp_path):
    def tables(name, **given):
        return wt.read_study(cases.study(tmp_path / (name or "plain"), name), **given).tables

    assert len(tables("desc_total")["trials"]) == 3
    assert len(tables("hyp_source-sink")["mixing"]) == 4
    written = pd.read_csv(cases.FOLDER / "studies/var_desc_total/variants.csv", comment="#")
    assert len(tables("var_desc_total")["variants"]) == len(written)
    both = tables(
        None, trials=table("total_word_trials_a.csv"), variants=table("total_word_variants_a.csv")
    )
    assert (len(both["trials"]), len(both["variants"])) == (3, 3)
    plans = wt.read_study("makah_hunt", plans=table("plans_total.csv")).tables["plans"]
    assert plans.at["adopted", "summer_strikes"] == 1


@pytest.mark.parametrize(
    ("name", "tables", "message"),
    [
        ("plan_every", {}, "column 'every' is not used.*Is it repeat_every"),
        ("par_minmax", {}, "column 'min' is not used"),
        ("hunts_cols", {}, "column 'slope' is not used"),
        ("comb_names_areas", {}, "only one of V2 in the Combination Area 'Shelf\\+Deep'"),
        ("mix_area_typo", {}, "'Shelff' has no catch, survey or variant"),
        ("mix_hyp_typo", {}, "no trial uses the hypothesis '1'"),
        (None, {"survey_plan": "year,area,trial\n2028,Bay,I-low"}, "column 'trial' is not used"),
        (None, {"catches": "year,area,catch,trial\n1990,Bay,5,I-low"}, "'trial' is not used"),
        (None, {"survey_plan": "year,area,cv\n2028,Bay,0.1\n2034,Bay,0.4"}, "Bay differ in cv"),
        (None, {"trials": "trial,hypothesis,msyr,title\na,I,0.01,Mine"}, "title has no effect"),
        (
            None,
            {"trials": "trial,hypothesis,msyr,synthetic\na,I,0.01,no"},
            "synthetic has no effect",
        ),
        (
            None,
            {"trials": "trial,hypothesis,msyr,tag_weight\na,I,0.01,2"},
            "tag_weight has no effect",
        ),
        (None, {"trials": "trial,hypothesis,msyr,natural_mortality\na,I,0.01,0.93"}, "implausible"),
        (
            None,
            {"trials": "trial,hypothesis,msyr\na,I,0.01\nNote: to be checked"},
            "row 3.*is skipped",
        ),
        (None, {"trials": "trial,hypothesis,msyr (guess)\na,I,0.01"}, "'guess' has no effect"),
        (
            None,
            {"trials": "trial,hypothesis,msyr,extra_cv\na,I,0.01,2"},
            "extra_cv of 2 is implausible",
        ),
        (
            None,
            {"trials": "trial,hypothesis,msyr,bias (see notes)\na,I,0.01,2"},
            "see notes.*not used",
        ),
        (
            None,
            {"trials": "z,I,0.04\ntrial,hypothesis,msyr\na,I,0.01"},
            "row 1 is above the header",
        ),
        (
            None,
            {"trials": "description,trial,hypothesis,msyr\n# halves,a,I,0.01\nx,b,I,0.02"},
            "row 2 begins",
        ),
        (None, {"study": "setting,value,unit\nextra_cv,0.5,%"}, "'unit' is not used"),
        (
            None,
            {"variants": "variant,small_area,taken_in\nV1,Bay,\nv1,Deep,Deep"},
            "different variants",
        ),
        (None, {"variants": f"{VARIANTS}V,NA,Bay,NA\nV,NA,Deep,Deep"}, "combination_area is NA"),
        (
            None,
            {"dispersal": f"{DISPERSAL} (per decade)\nI,Coastal,Ocean,0.1"},
            "'per decade' has no effect",
        ),
        (
            None,
            {"survey_plan": "year,area,repeat_every\n2026,Bay,6"},
            "no survey of Deep and Shelf",
        ),
        (
            None,
            {"mixing": MIXING.replace("I,Coastal,Shelf", "I,Costal,Shelf")},
            "'Costal' and 'Coastal'",
        ),
        (None, {"dispersals": "hypothesis\nI"}, "dispersals.csv is beside it, but is not the name"),
    ],
)
def test_what_would_not_act_in_a_study_is_named(tmp_path, name, tables, message):
    study = quietly(wt.read_study, cases.study(tmp_path, name, **tables))
    assert pd.Series(study.warnings).str.contains(message).any(), study.warnings


def test_a_column_of_trials_that_is_all_empty_changes_no_setting(tmp_path):
    trials = "trial,hypothesis,msyr,adult_age\na,I,0.01,\nb,II,0.01,"
    study = quietly(wt.read_study, cases.study(tmp_path, None, trials=trials))
    assert not any("no effect" in text for text in study.warnings)


@pytest.mark.parametrize(
    ("name", "tables", "message"),
    [
        (
            "brydes_unknown_columns",
            {},
            "'catch_multiplier', 'g0', 'capacity_halves', 'events', 'bycatch', 'need'",
        ),
        (
            None,
            {"dispersal": f"{DISPERSAL} (%)\nI,Coastal,Ocean,0.3"},
            "cannot be read as plain rate",
        ),
        (None, {"mixing": MIXING + "I,Ocean,Bay,absent"}, "For no whales, write 0"),
        ("comb_NA", {}, "combination_area is NA"),
        (
            None,
            {"trials": "trial,hypothesis,MSYR (mature),msyr_on\na,I,0.04,1+"},
            "disagrees with the header",
        ),
        (
            None,
            {"trials": "trial,hypothesis,MSYR (adults)\na,I,0.04"},
            "cannot be read as plain msyr",
        ),
        (None, {"trials": "trial,hypothesis,msyr (%)\na,I,0.04"}, "looks like a fraction"),
        (None, {"trials": "trial,hypothesis,msyr\nTotal ban,I,"}, "it has no msyr"),
        (
            None,
            {"mixing": "hypothesis,stock,area,weight\nI,A,Bay,O.5"},
            "a letter in place of a digit",
        ),
    ],
)
def test_what_would_mislead_in_a_study_is_refused(tmp_path, name, tables, message):
    with pytest.raises(wt.InputError, match=message):
        quietly(wt.read_study, cases.study(tmp_path, name, **tables))


def test_qualifiers_and_spellings_are_understood(tmp_path):
    folder = cases.study(tmp_path)
    study = quietly(
        wt.read_study,
        folder,
        trials=table("header_qualifier_a.csv"),
        variants=table("label_case_variants_a.csv"),
    )
    assert study.problem("m4").model.productivity.msyr_on == "mature"
    assert study.tables["variants"]["combination_area"].nunique() == 1
    per_cent = pd.DataFrame(
        {"trial": ["a"], "hypothesis": "I", "MSYR (% mature)": 2.5, "extra_cv (%)": 2}
    )
    trials = quietly(wt.read_study, folder, trials=per_cent).tables["trials"]
    assert trials.loc["a", ["msyr", "msyr_on", "extra_cv"]].tolist() == [0.025, "mature", 0.02]


def test_unused_columns_of_plans_and_mixing_are_named(tmp_path):
    with pytest.warns(wt.DataWarning, match="'pcfg_limit' is not used"):
        wt.read_study("makah_hunt", plans=table("unused_column_plans_a.csv"))
    with pytest.warns(wt.DataWarning, match="'sex' is not used"):
        wt.read_study(cases.study(tmp_path), mixing=table("unused_column_mixing_a.csv"))


def test_a_studys_doubts_reach_its_fits_and_its_projections(tmp_path):
    study = quietly(wt.read_study, cases.study(tmp_path, "par_minmax"))
    fits = study.condition("II-low", starts=1)
    for result in (fits, fits.project("V1", replicates=2, years=10)):
        assert any("'min' is not used" in text for text in result.warnings)
        assert "parameters" in [reading.what for reading in result.readings]
    study.tables["variants"].loc[:, "taken_in"] = ""
    with pytest.raises(wt.InputError, match=r"study.tables\['variants'\] has been changed"):
        fits.project("V1", replicates=2, years=10)


def test_every_file_and_sheet_of_a_study_is_accounted_for(tmp_path):
    folder = cases.study(tmp_path)
    dispersal = pd.DataFrame(
        {"hypothesis": ["I"], "stock": "Coastal", "with_stock": "Ocean", "rate": 0.01}
    )
    with pd.ExcelWriter(tmp_path / "mine.xlsx") as book:
        for path in folder.glob("*.csv"):
            pd.read_csv(path, comment="#").to_excel(book, sheet_name=path.stem, index=False)
        dispersal.to_excel(book, sheet_name="dispersal", index=False)
        book.sheets["dispersal"].sheet_state = "hidden"
    with pytest.warns(wt.DataWarning, match="'dispersal' is beside it, but is hidden"):
        assert "dispersal" not in wt.read_study(tmp_path / "mine.xlsx").tables
    (folder / "map.png").touch()
    assert any("map.png" in text for text in wt.read_study(folder).readings[0].remarks)
    for name in ("dispersal.xls", "dispersal.ods"):
        (folder / name).touch()
        with pytest.raises(wt.InputError, match=f"{name}: .*Save it as dispersal.csv"):
            wt.read_study(folder)
        (folder / name).unlink()


def test_a_study_takes_the_choices_that_its_refusals_advise(tmp_path):
    folder = cases.study(
        tmp_path, catches="year,area,catch,species\n1990,Bay,5,fin\n1990,Bay,9,sei"
    )
    with pytest.raises(
        wt.InputError, match="species==VALUE for catches, in the study's table of choices"
    ):
        wt.read_study(folder)
    (folder / "choices.csv").write_text("table,choices\ncatches,species==fin")
    assert wt.read_study(folder).tables["catches"]["catch"].tolist() == [5]
    with pytest.warns(wt.DataWarning, match="species==fin for catches.*has been replaced"):
        wt.read_study(folder, catches=wt.data_path("two_stocks/catches.csv"))


def test_a_table_that_r_wrote_has_na_for_no_combination_area(tmp_path):
    text = '"variant","combination_area","small_area","taken_in"\n"V",NA,"Bay","Bay"\n"V",NA,"Deep","Deep"'
    variants = wt.read_study(cases.study(tmp_path, variants=text)).tables["variants"]
    assert variants["combination_area"].tolist() == ["", ""]


def test_marks_that_were_never_recovered_count_against_a_small_stock(tmp_path):
    marks = {
        "tag_releases": "year,area,released\n1950,Shelf,300",
        "tag_recoveries": "release_year,release_area,recovery_year,recovery_area,count\n",
    }
    sizes = [
        wt.read_study(folder).condition("II-low", starts=2).value("pristine_abundance")
        for folder in (cases.study(tmp_path / "a"), cases.study(tmp_path / "b", **marks))
    ]
    assert sizes[1] > 1.01 * sizes[0]


def test_years_that_no_northern_table_covers_keep_their_stand_in():
    usual = wt.read_study("makah_hunt")
    recent = wt.read_study("makah_hunt", northern_catches=table("northern_recent.csv"))
    assert "2011–2020" in recent.warnings[-1]
    assert recent.tables["catches"].query("2011 <= year <= 2020")["catch"].sum() == 1270
    assert recent.inputs.catches[: 2021 - 1930].sum() == usual.inputs.catches[: 2021 - 1930].sum()


def test_two_series_of_counts_need_no_merging():
    usual = wt.read_study("makah_hunt").inputs
    shore, pcfg = (usual.series(area).drop(columns="area") for area in ("shore", "pcfg_41_52n"))
    apart = wt.read_study(
        "makah_hunt", shore_counts=shore, pcfg_estimates=pcfg.assign(cv=0.3)
    ).inputs
    assert apart.series("shore")["estimate"].tolist() == shore["estimate"].tolist()
    assert apart.series("pcfg_41_52n")["cv"].tolist() == [0.3] * len(pcfg)


def test_a_scenario_that_the_die_offs_lack_is_named():
    study = wt.read_study(
        "makah_hunt", die_offs=pd.DataFrame({"first_year": [1999], "last_year": [2000]})
    )
    with pytest.warns(wt.DataWarning, match="names no scenario"):
        study.check("ended", "adopted")


@pytest.mark.parametrize(
    "name", ["pcfg", "makah_hunt", "fin", "na_minke", "wnp_minke", "gray_rangewide"]
)
def test_a_bundled_study_has_no_doubt_takes_its_tables_back_and_refuses_an_edit(name):
    study = wt.read_study(name)
    tables = {key: rows for key, rows in study.tables.items() if len(rows)}
    if name == "pcfg":
        del tables["die_offs"]  # Its counts end before the last of them, and a user is told so.
    again = wt.read_study(name, **tables)
    assert len(again.tables["trials"]) == len(study.tables["trials"])
    study.tables["surveys"]["estimate"] *= 2
    for attempt in (study.check, study.condition):
        with pytest.raises(wt.InputError, match=f"wt.read_study\\('{name}', surveys=study.tables"):
            attempt()
    with pytest.raises(wt.InputError, match="Unknown option 'horizon'"):
        again.check(horizon=5)
