"""A small table in each layout that the manual of release 0.2 describes, and the call that reads it.

Each case runs in a folder made by that release's `init`, and uses only the public names. What the
release read from each is in `values_0_2.zip`, so a case may be added but must not be changed.
"""

import csv
import dataclasses
import io
import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
from tests.release.interface import printed_by

import whaletrials as wt

CASES = {}


def case(function):
    CASES[function.__name__.replace("_", " ")] = function
    return function


def write(name, text, encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return name


def write_all(texts):
    return {name: write(f"{name}.csv", text) for name, text in texts.items()}


def write_workbook(name, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(name)
    return name


def read_text(reader, text, *, name="table.csv", encoding="utf-8", choices="", **options):
    path = write(name, text, encoding=encoding)
    return getattr(wt, reader)(path + choices, **options)


def catches(text, **options):
    return partial(read_text, "read_catches", text, **options)


def surveys(text, **options):
    return partial(read_text, "read_surveys", text, **options)


def sightings(text, **options):
    return partial(read_text, "read_sightings", text, **options)


# The forms of catches and surveys, from docs/data.md.

CASES |= {
    "catches as one total": catches("year,catch\n2000,12\n2001,0\n2002,7.5\n"),
    "catches with a column for each sex": catches("year,female,male\n2000,5,7\n2001,0,3\n"),
    "catches with a column of unknown sex": catches("year,female,male,unknown\n2000,5,7,2\n"),
    "catches whose total has unsexed whales": catches("year,female,male,total\n2000,5,7,15\n"),
    "catches with a row for each sex": catches(
        "year,sex,catch\n2000,female,5\n2000,male,7\n2001,unknown,3\n"
    ),
    "catches by area": catches("year,area,catch\n2000,EG,5\n2000,WI,7\n", areas=["EG", "WI"]),
    "catches with missing years": catches("year,catch\n2000,12\n2004,3\n"),
    "catches with a row of totals": catches("year,catch\n2000,12\n2001,3\nTotal,15\n"),
    "catches with no rows": catches("year,catch\n"),
    "surveys with a CV": surveys("year,estimate,cv\n2001,8100,0.2\n2007,9000,0.35\n"),
    "surveys with a percent sign": surveys("year,estimate,cv\n2001,8100,20%\n"),
    "surveys with percent in the header": surveys("year,estimate,CV (%)\n2001,8100,20\n"),
    "surveys with a standard error": surveys("year,estimate,se\n2001,8100,1620\n"),
    "surveys with two ends": surveys("year,estimate,lower,upper\n2001,8100,5500,12000\n"),
    "surveys with an interval": surveys("year,estimate,95% CI\n2001,8100,5500-12000\n"),
    "surveys with several uncertainties": surveys(
        "year,estimate,cv,se,lower,upper\n"
        "2001,8100,0.3,1620,5500,12000\n"
        "2002,8100,,810,5500,12000\n"
        "2003,8100,,,5500,12000\n"
    ),
    "surveys with a zero": surveys("year,estimate,cv,zero_multiplier\n2001,0,,45\n2007,900,0.3,\n"),
    "surveys that share a year": surveys("year,estimate,cv\n2001,8100,0.2\n2001,7000,0.3\n"),
    "surveys that a method tells apart": surveys(
        "year,estimate,cv,method\n2001,8100,0.2,ship\n2001,7000,0.3,aerial\n"
    ),
}

# The choices, from docs/data.md. Each is made after the path, and as an argument.

BY_SPECIES = "year,Fin,Sei\n2000,12,3\n2001,8,4\n"
BY_AREA = "year,Area,catch\n2000,Iceland W,12\n2001,EG,8\n2002,WI,5\n"
BY_STATION = "year,station,catch\n2000,North,12\n2000,South,8\n2001,North,5\n"
BY_METHOD = "year,estimate,cv,method\n2001,8100,0.2,ship\n2001,7000,0.3,aerial\n"
CASES |= {
    "a header after the path": catches(BY_SPECIES, choices="::catch=Fin"),
    "a header as an argument": catches(BY_SPECIES, columns={"catch": "Fin"}),
    "added columns after the path": catches(BY_SPECIES, choices="::catch=Fin+Sei"),
    "added columns as an argument": catches(BY_SPECIES, columns={"catch": ["Fin", "Sei"]}),
    "a column set aside after the path": catches(BY_AREA, choices="::area="),
    "a column set aside as an argument": catches(BY_AREA, columns={"area": None}),
    "rows after the path": catches(BY_AREA, choices="::Area==Iceland W"),
    "rows as an argument": catches(BY_AREA, where={"Area": "Iceland W"}),
    "rows of two kinds after the path": catches(BY_AREA, choices="::Area==EG,WI", areas=()),
    "rows of two kinds as an argument": catches(BY_AREA, where={"Area": ["EG", "WI"]}, areas=()),
    "a sum after the path": catches(BY_STATION, choices="::sum_over=station"),
    "a sum as an argument": catches(BY_STATION, sum_over="station"),
    "a choice that silences a warning": surveys(BY_METHOD, choices="::method==ship"),
}


@case
def sheets_of_a_workbook():
    sheets = {
        "Old": [["year", "catch"], [2000, 1]],
        "Catches": [["Fin whales"], [], ["Year", "Catch"], [2000, 12], [2001, 3], ["Total", 15]],
    }
    path = write_workbook("book.xlsx", sheets)
    return {
        "after the path": wt.read_catches(f"{path}::sheet=Catches"),
        "as an argument": wt.read_catches(path, sheet="Catches"),
    }


@case
def data_frames():
    taken = pd.DataFrame({"Year": [2000, 2001], "F": [5, 0], "M": [7, 3]})
    counted = pd.DataFrame({"year": [2007], "N": [8118], "CV": [0.26]})
    return {"catches": wt.read_catches(taken), "surveys": wt.read_surveys(counted)}


# What may vary, from docs/data.md.

PLAIN = "year,estimate,cv\n2001,8100,0.2\n2007,12500,0.35\n"
ACCENTED = "Hvalfjörður – langreyður\r\n" + PLAIN.replace("\n", "\r\n")
CASES |= {
    "tabs": surveys(PLAIN.replace(",", "\t"), name="table.tsv"),
    "semicolons": surveys(PLAIN.replace(",", ";")),
    "bars": surveys(PLAIN.replace(",", "|"), name="table.txt"),
    "aligned text": surveys(
        "year  estimate    cv\n2001      8100  0.20\n2007     12500  0.35\n", name="table.txt"
    ),
    "UTF-8": surveys(ACCENTED),
    "UTF-8 with a mark": surveys(PLAIN, encoding="utf-8-sig"),
    "UTF-16": surveys(ACCENTED, encoding="utf-16"),
    "a Windows code page": catches(
        "year,area,catch\r\n2000,Hvalfjörður,12\r\n", encoding="cp1252", areas=()
    ),
    "case, spacing and punctuation": surveys(" YEAR , Estimate ,C.V.\n2001,8100,0.2\n"),
    "a unit in brackets": surveys("year,Estimate (whales),cv\n2001,8100,0.2\n"),
    "N for estimate": surveys("year,N,cv\n2001,8100,0.2\n"),
    "abundance and season": surveys("season,abundance,cv\n2001,8100,0.2\n"),
    "M and F": catches("year,M,F\n2000,5,7\n"),
    "titles, empty rows, comments and remarks": surveys(
        "Fin whales\n\nyear,estimate,cv\n# By ship.\n2001,8100,0.2\n\n2007,9000,0.3\nSource: IWC\n"
    ),
    "other columns, and rows in any order": surveys(
        "notes,cv,year,estimate\nfog,0.3,2007,9000\n,0.2,2001,8100\n"
    ),
    "decimal commas": surveys("year;estimate;cv\n2001;8100,5;0,2\n"),
    "thousands by a comma": surveys('year,estimate,cv\n2001,"1,234",0.2\n'),
    "thousands by a point": surveys("year;estimate;cv\n2001;1.234;0,2\n"),
    "thousands by a space": surveys("year;estimate;cv\n2001;12 345;0,2\n"),
    "thousands by an apostrophe": surveys("year;estimate;cv\n2001;12'345;0.2\n"),
    "three decimals in a comma-separated file": catches("year,catch\n2000,1.234\n"),
    "three decimals after a comma": catches("year;catch\n2000;1,234\n2001;2,5\n"),
    "quoted thousands with no other sign": catches('year,catch\n2000,"1,234"\n'),
    "seasons": surveys("season,estimate,cv\n1967/68,13426,0.09\n1999/00,16000,0.1\n"),
}

# Photo-identification, from docs/models/sakhalin.md.

CASES |= {
    "sightings by year": sightings("whale,year\nA,2001\nA,2003\nB,2002\n"),
    "sightings by year and date": sightings(
        "whale,year,date\nA,2001,2001-07-03\nA,2001,2001-08-09\nB,2002,2002-07-01\n"
    ),
    "sightings with seen": sightings("whale,year,seen\nA,2001,1\nA,2002,0\nB,2002,1\n"),
    "sightings with days seen": sightings("whale,year,days_seen\nA,2001,4\nA,2002,0\nB,2002,2\n"),
    "encounters with dates": sightings("whale,date\nA,2001-07-03\nA,9/8/2001\nB,1 July 2002\n"),
    "MARK histories": sightings(
        "/* Two groups. */\n1010 2 0;\n0111 0 1;\n", name="birds.inp", choices="::first_year=1981"
    ),
}


def catalogue(**texts):
    adults = [f"{whale},{year}\n" for whale in "ABC" for year in range(1998, 2010)]
    seen = "whale,year\n" + "".join(adults) + "D,2001\nD,2003\nE,2005\nF,2008\n"
    paths = write_all({"sightings": seen} | texts)
    read = wt.photo_id.read_catalogue(**paths, match_chance=0.054, match_years=[2006, 2019])
    return attributes(read, names="years records sex mother matched tracked")


@case
def a_catalogue_with_the_fewest_columns():
    return catalogue(
        calves="calf,year\nD,2001\nE,2005\n",
        mothers="calf,mother\nD,A\n",
        matches="whale,year\nA,2007\n",
    )


@case
def a_catalogue_with_its_optional_columns():
    texts = {
        "calves": "calf,year,mother\nD,2001,A\nE,2005,\n",
        "mothers": "calf,mother,year\nE,A,2005\nF,B,2008\n",
        "sexes": "whale,sex\nA,F\nC,M\nD,U\nE,\n",
        "matches": "whale,year,kind\nA,2007,photo\nC,2008,track\n",
    }
    return catalogue(**texts)


@case
def cases_of_photo_identification():
    return {"cases": wt.photo_id.read_cases("all", "data/sakhalin/cases.csv")}


# One stock, from docs/assess.md and docs/limits.md.

CATCHES = "year,catch\n2000,12\n2001,30\n2002,7\n"
COVARIANCE = "year,2001,2007\n2001,0.04,0.01\n2007,0.01,0.12\n"


def assessment(**texts):
    paths = write_all({"catches": CATCHES, "surveys": PLAIN} | texts)
    life = wt.life_history(
        natural_mortality=0.08,
        age_at_maturity=6,
        maturity_width=0,
        age_at_recruitment=3.82,
        recruitment_width=0.79,
        oldest_age=25,
    )
    problem = wt.own_stock.assessment(**paths, life=life, msyr=0.01, msyl=0.6, extra_cv=0)
    return attributes(problem, names="ranges surveys covariance indices prior_table")


CASES |= {
    "catches between two ends": partial(
        assessment, catches="year,low,high\n2000,10,14\n2001,3,3\n"
    ),
    "series of catches with multipliers": partial(
        assessment,
        catches="year,series,catch\n2000,shore,12\n2000,pelagic,30\n2001,shore,4\n",
        catch_multipliers="series,mean,sd\nshore,1.2,0.05\npelagic,1.5,\n",
    ),
    "indices": partial(
        assessment, indices="series,year,estimate,cv\ncalves,2001,30,0.2\ncalves,2004,36,0.25\n"
    ),
    "a covariance of surveys": partial(assessment, covariance=COVARIANCE),
}


@case
def a_covariance_for_a_limit():
    paths = write_all({"catches": CATCHES, "surveys": PLAIN})
    labelled = pd.read_csv(io.StringIO(COVARIANCE), index_col="year").rename(columns=int)
    forms = {"labelled": labelled, "in order": labelled.to_numpy()}
    return {
        name: wt.catch_limit(**paths, year=2008, covariance=covariance).limit
        for name, covariance in forms.items()
    }


def limit_by_command(options):
    printed = json.loads(printed_by(["limit", *options.split(), "--json"]))
    return {name: printed[name] for name in ("nominal", "limit", "areas")}


WORKBOOK = "data/examples/west_iceland.xlsx"
ICELAND = (
    "--catches data/examples/iceland_fin_catches.csv"
    " --surveys data/examples/iceland_fin_surveys.csv --year 2018"
)
CASES |= {
    "a limit from a workbook": partial(
        limit_by_command, f"--catches {WORKBOOK} --surveys {WORKBOOK} --year 2015"
    ),
    "a limit that is cascaded": partial(limit_by_command, f"{ICELAND} --cascade EG,WI"),
    "a limit by PBR": partial(
        limit_by_command, "--surveys data/examples/west_iceland_surveys.csv --year 2015 --rule pbr"
    ),
}

# A study of one's own, from docs/species.md.


def study_with(study, **texts):
    """The tables that replace a study's own, as it reads them."""
    tables = wt.read_study(study, **write_all(texts)).tables
    return {name: tables[name] for name in texts}


OWN_STUDY = {
    "study": (
        'setting,value\ntitle,Mine\nsynthetic,no\nnatural_mortality,"0.1,0.07"\n'
        "age_at_maturity,8\nmaturity_width,1.2\nage_at_recruitment,5\nrecruitment_width,1\n"
        "oldest_age,25\nadult_age,9\nmsyr,0.02\nmsyr_on,mature\nmsyl,0.6\ndensity_on,1+\n"
        "other_chance,0.3\nextra_cv,0.1\nage_weight,0.5\ntag_weight,0.5\ncpue_weight,0.5\n"
        "age_errors,lognormal\ntag_loss_first,0.1\ntag_loss_later,0.05\ntag_reporting,0.9\n"
        "survey_interval,5\nsurvey_lag,1\nphase_out,0\nsex_ratio_rule,no\n"
    ),
    "mixing": (
        "hypothesis,stock,area,weight,group,matrix\n"
        "I,Coastal,Bay,0.9*(1 - shelf),,\nI,Coastal,Shelf,shelf,female,\n"
        "I,Coastal,Shelf,0.5,male,\nI,Ocean,Shelf,1,all,usual\nI,Ocean,Shelf,2,all,other\n"
        "I,Ocean,Deep,1,adult,\nI,Ocean,Deep,0.5,juvenile,\n"
    ),
    "catches": (
        "year,area,hunt,female,male\n"
        "1990,Bay,shore,10,12\n1991,Bay,boats,8,9\n1992,Bay,shore,7,5\n1992,Shelf,,20,22\n"
    ),
    "surveys": "year,area,estimate,se\n1992,Bay,1000,150\n1992,Shelf,2300,400\n1992,Deep,900,200\n",
    "trials": "trial,hypothesis,weight,description,msyr\nslow,I,high,Slow,0.01\nusual,I,,,\n",
    "variants": (
        "variant,combination_area,small_area,taken_in,description\n"
        "V1,,Shelf+Deep,Shelf,Pooled\nV2,All,Shelf,Shelf,Cascaded\nV2,All,Deep,,\n"
    ),
    "stock_shares": "year,area,stock,share,se\n1992,Shelf,Coastal,0.28,0.04\n",
    "sex_ratios": "year,area,proportion_female,se\n1992,Bay,0.55,0.05\n",
    "ages": "year,area,hunt,sex,age,count\n1990,Bay,shore,female,8,3\n1990,Bay,shore,male,12,4\n",
    "cpue": "series,year,area,hunt,cpue,cv\nA,1990,Bay,shore,1.4,0.2\nA,1992,Bay,shore,1.1,0.2\n",
    "tag_releases": "year,area,released\n1990,Bay,40\n",
    "tag_recoveries": (
        "release_year,release_area,recovery_year,recovery_area,count\n1990,Bay,1992,Shelf,2\n"
    ),
    "hunts": "hunt,area,sex,a50,delta\nshore,Bay,,shore_a50,1\nboats,Bay,,,\n",
    "dispersal": "hypothesis,stock,with_stock,rate\nI,Coastal,Ocean,exchange\n",
    "parameters": "parameter,lower,start,upper\nshelf,0.01,0.3,0.9\nK_Coastal,,1500,\n",
    "survey_plan": "year,area,repeat_every,cv\n1996,Shelf,5,0.2\n1997,Deep,,\n",
}


@case
def a_study_as_a_folder():
    Path("mine").mkdir()
    for name, text in OWN_STUDY.items():
        write(f"mine/{name}.csv", text)
    return wt.read_study("mine").tables


@case
def a_study_as_a_workbook():
    sheets = {name: csv.reader(text.splitlines()) for name, text in OWN_STUDY.items()}
    return wt.read_study(write_workbook("mine.xlsx", sheets)).tables


# The tables of the bundled studies, from docs/models/ and docs/rules.md.


def only(path, columns):
    """A bundled table with only these columns, which are those that the manual requires."""
    return pd.read_csv(path, comment="#", dtype=str)[columns.split()].to_csv(index=False)


@case
def fin_tables_with_the_fewest_columns():
    return study_with(
        "fin",
        catches="year,area,catch\n1950,WI,100\n1951,EG,20\n",
        surveys=only("data/fin/abundance.csv", columns="year area estimate cv"),
        female_ages="year,age,count\n1975,8,3\n1975,12,4\n",
        trials="trial,hypothesis,msyr\nMine,I,0.02\n",
    )


@case
def fin_hypothesis_of_ones_own():
    return study_with(
        "fin",
        hypotheses=(
            "hypothesis,stock,EC,WG,EG+WI,EI/F,N,Sp,disperses_with,gamma3_start\n"
            "Mine,W,gamma1,1-gamma1,0,0,0,0,C,\nMine,C,0,0,1,0,0,0,,\nMine,E,0,0,0,0.4,0.3,0.3,,\n"
        ),
        female_ages="year,area,age,count\n1975,WI,8,3\n",
    )


@case
def atlantic_minke_tables_with_the_fewest_columns():
    return study_with(
        "na_minke",
        catches="year,area,catch\n1990,WG,100\n1991,CIC,20\n",
        survey_plan="year,area\n2016,CIC\n",
        survey_combinations="areas,first_year,last_year\nEB+EW,1989,1989\n",
    )


@case
def atlantic_minke_tables_with_their_optional_columns():
    return study_with(
        "na_minke",
        catches="year,area,hunt,female,male\n1990,WG,WG-ab,70,30\n1991,CIC,,8,12\n",
        survey_plan="year,area,repeat_every\n2016,CIC,6\n",
    )


def pacific_removals(paths, future_catches="all"):
    """This study reads its removals when it is checked, and does not show its nets."""
    study = wt.read_study("wnp_minke", **paths)
    study.check(variants=future_catches, hypotheses="A")
    return {name: study.tables[name] for name in ("catches", "bycatch")}


@case
def pacific_minke_catches_with_a_column_for_each_sex():
    texts = {
        "catches": "year,area,month,female,male\n1972,6W,6,35,35\n",
        "bycatch": "year,area,bycatch\n2005,6E,41\n",
        "set_nets": "year,area,nets\n1990,6E,350\n2005,6E,300\n",
    }
    future = write("future.csv", "year,area,month,catch\n2030,7CS,5,40\n")
    return pacific_removals(write_all(texts), future_catches=future)


@case
def pacific_minke_catches_with_no_month_and_tables_with_no_rows():
    texts = {
        "catches": "year,area,month,sex,catch,series\n1972,7CS,,female,35,best\n",
        "bycatch": "year,area,bycatch\n",
        "set_nets": "year,area,nets\n",
    }
    return pacific_removals(write_all(texts))


CASES |= {
    "rangewide tables with their optional columns": partial(
        study_with,
        "gray_rangewide",
        catches="year,area,sex,fleet,catch\n1960,nbs_cs,female,commercial,10\n",
        western_catches="year,area,catch\n1935,sakhalin,4\n",
        bycatch="year,area,bycatch\n2008,sakhalin,1\n2010,sakhalin,2\n",
        surveys=(
            "year,area,estimate,cv,fitted\n2005,sakhalin,120,0.05,yes\n2006,sakhalin,99,0.05,no\n"
            "2005,California,19000,0.1,yes\n2005,PCFG,200,0.1,yes\n"
        ),
    ),
    "rangewide tables with the fewest columns": partial(
        study_with,
        "gray_rangewide",
        bycatch="area,bycatch\nsakhalin,0.5\n",
        proportions="year,area,stock,estimate,se\n2012,sakhalin,western,0.4,0.05\n",
        trials="case,hypothesis\nMine,3a\n",
    ),
    "a hunt plan with few columns": partial(
        study_with,
        "makah_hunt",
        plans="plan,seasons,summer_strikes,summer_landed,pcfg_cap\nevery_summer,summer,2,1,12\n",
    ),
    "PCFG trials with the fewest columns": partial(
        study_with,
        "pcfg",
        trials="trial,hypothesis,msyr_north,msyr_pcfg,immigration\nMine,B,0.045,0.02,2\n",
    ),
}


@case
def pacific_minke_surveys_with_the_fewest_columns():
    table = pd.read_csv("data/wnp_minke/surveys.csv", comment="#").query("estimate > 0 and cv > 0")
    text = table[["year", "area", "months", "estimate", "cv"]].to_csv(index=False)
    return study_with("wnp_minke", surveys=text)


@case
def tables_of_the_forecast():
    years = range(2010, 2016)
    estimates = [f"{year},{year - 1800},0.05\n" for year in years[:-1]]
    texts = {
        "surveys": "year,estimate,cv\n" + "".join(estimates),
        "pcfg_calves": "year,calves\n" + "".join(f"{year},{year % 7}\n" for year in years),
        "northbound_calves": "year,mean,se\n"
        + "".join(f"{year},{900 + year % 7},80\n" for year in years if year != 2012),
    }
    inputs = wt.forecast.read_inputs(**write_all(texts))
    return attributes(inputs, names="surveys covariates")


# The bundled tables, as they are in a folder made by the release.

STUDIES = ("fin", "gray_rangewide", "makah_hunt", "na_minke", "pcfg", "wnp_minke", "my_study")


def bundled_study(name):
    return wt.read_study(name).tables


def passed_back(name):
    """The manual says that each of a study's tables can be given back under its name."""
    return wt.read_study(name, **wt.read_study(name).tables).tables


CASES |= {f"the bundled tables of {name}": partial(bundled_study, name) for name in STUDIES}
CASES |= {f"the tables of {name} passed back": partial(passed_back, name) for name in STUDIES}


@case
def the_bundled_synthetic_history():
    names = ("catches", "bycatch", "set_nets")
    paths = {name: f"data/wnp_minke/synthetic/{name}.csv" for name in names}
    return pacific_removals(paths)


@case
def the_bundled_status_cases():
    return {"cases": wt.status.read_cases("all", "data/gray/status_cases.csv")}


@case
def the_bundled_examples():
    tables = {
        "workbook catches": wt.read_catches(WORKBOOK),
        "workbook surveys": wt.read_surveys(WORKBOOK),
        "two choices": wt.read_catches("data/fin/catches.csv::series==best::area==WI"),
    }
    for path in sorted(Path("data/examples").glob("*_catches.csv")):
        tables[path.name] = wt.read_catches(path, areas=())
    for path in sorted(Path("data/examples").glob("*_surveys.csv")):
        tables[path.name] = wt.read_surveys(path, areas=())
    return tables


def attributes(record, names):
    return {name: getattr(record, name) for name in names.split()}


def flattened(value, path=""):
    """A list of plain cells for each column, array or single value within `value`, by its path.

    An index with no name holds only the places of the rows in their file, and is left out.
    """
    if isinstance(value, pd.DataFrame):
        table = value.reset_index(drop=not any(value.index.names))
        value = {name: table[name] for name in table}
    elif dataclasses.is_dataclass(value):
        value = vars(value)
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    elif isinstance(value, list):
        value = dict(enumerate(value))

    if isinstance(value, dict):
        columns = {}
        for name, part in value.items():
            columns |= flattened(part, path=f"{path}/{name}")
        return columns
    cells = value.tolist() if isinstance(value, pd.Series) else np.ravel(value).tolist()
    return {path: [None if pd.isna(cell) is True else cell for cell in cells]}


def read_case(name):
    """What a case reads, as JSON would hold it, and the text of each `DataWarning` that it gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        columns = flattened(CASES[name]())
    doubts = [str(found.message) for found in caught if issubclass(found.category, wt.DataWarning)]
    return json.loads(json.dumps({"columns": columns, "warnings": doubts}))
