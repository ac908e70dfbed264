"""A wrong study is refused by file, row and cause, and a right one is read in any form."""

import shutil

import pandas as pd
import pytest

from whaletrials import DataWarning, InputError, data_path, read_study, verdict
from whaletrials.cli import main
from whaletrials.multistock.weights import evaluate, parse_weight


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(data_path("two_stocks"), tmp_path / "mine")


def change(folder, name, old, new):
    path = folder / f"{name}.csv"
    text = path.read_text() if path.exists() else ""
    assert old in text
    path.write_text(text.replace(old, new) if old else text + new + "\n")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (
            "mixing",
            "II,All,Deep,deep\n",
            "",
            r"catches.csv, row \d+.*Deep has catches, but no whales under hypothesis II",
        ),
        ("stock_shares", "Coastal", "Costal", "stock_shares.csv, row 3.*Unknown stock 'Costal'"),
        (
            "variants",
            "",
            "V1,Shelf,Shelf+Bay,Bay",
            "variants.csv, row 9.*overlap: Shelf is also in row 4",
        ),
        ("variants", "", "V4,,Bay,Deep", "row 9.*Deep is outside the Small Area"),
        ("mixing", "", "I,Coastal,Lagoon,__import__('os')", "mixing.csv, row 11.*is not a weight"),
        ("mixing", "I,Ocean,Deep,1", "I,Ocean,Deep,1-ocean_on_shelf", "row 7.*can be negative"),
        ("mixing", "I,Ocean,Deep,1", "I,Ocean,Deep,-1", "row 7.*can be negative"),
        ("mixing", "I,Ocean,Deep,1", "I,ocean,Deep,1", "row 7.*spelt another way"),
        ("mixing", "", "\n".join(f"I,S{n},Bay,1" for n in range(11)), "at most 12 stocks"),
        ("trials", "II-low,II", "II-low,III", "trials.csv, row 6.*Unknown hypothesis"),
        ("trials", "I-low,I,0.01", "I-low,I,1", "trials.csv, row 5.*above"),
        ("study", "msyl", "mysl", "study.csv, row 12.*Did you mean 'msyl'"),
        ("study", "oldest_age,25", "oldest_age,6", "trials.csv, row 4.*age_at_maturity"),
        ("parameters", "", "parameter,upper\nshelff,3", "row 2.*Did you mean 'shelf'"),
        (
            "dispersal",
            "",
            "hypothesis,stock,with_stock,rate\nII,All,Ocean,0.1",
            "row 2.*II has no Ocean",
        ),
        ("cpue", "", "series,year,area,cpue,cv\nA,2000,Bay,1,0.1", "row 2.*one point"),
        ("tag_releases", "", "year,area,released\n1950,Bay,10", "need both"),
    ],
)
def test_a_wrong_table_is_refused(folder, name, old, new, message):
    change(folder, name, old, new)
    with pytest.raises(InputError, match=message):
        read_study(folder)


def test_a_variant_whose_areas_are_never_surveyed_is_refused(folder):
    surveys = read_study(folder).tables["surveys"].query("area != 'Deep'")
    with pytest.raises(InputError, match=r"variants.csv, row 5.*Deep is never surveyed"):
        read_study(folder, surveys=surveys)


def test_a_misnamed_table_or_setting_is_not_passed_over(folder):
    (folder / "stock_shares.csv").rename(folder / "stockshares.csv")
    with pytest.warns(DataWarning, match="stockshares.csv is beside it"):
        trials = read_study(folder).tables["trials"]
    (folder / "stockshares.csv").unlink()
    with pytest.warns(DataWarning, match="Is it msyl"):
        read_study(folder, trials=trials.assign(mysl=0.7))


def test_a_workbook_and_edited_tables_give_what_the_folder_does(folder):
    study = read_study(folder)
    with pd.ExcelWriter(folder.parent / "all.xlsx") as book:
        for name, table in study.tables.items():
            table.to_excel(book, sheet_name=name.replace("_", " ").title(), index=name == "trials")
    others = read_study(folder.parent / "all.xlsx"), read_study(folder, **study.tables)
    sizes = [
        each.condition("I-low").value("status_abundance", stock="Ocean")
        for each in (study, *others)
    ]
    assert sizes == pytest.approx([sizes[0]] * 3)


@pytest.mark.parametrize(
    ("text", "value"),
    [("0,5", 0.5), ("25%", 0.25), ("1e-2*a", 0.02), ("0.88*(1 - a*lambda)", -4.4), ("γ.1 + a", 7)],
)
def test_weights_are_arithmetic(text, value):
    assert evaluate(parse_weight(text), {"a": 2, "lambda": 3, "γ.1": 5}) == pytest.approx(value)


def test_init_writes_a_study_once(tmp_path):
    assert main(["init", str(tmp_path), "--study", "sei"]) == 0
    assert read_study(tmp_path / "sei").synthetic
    (tmp_path / "sei/stock_shares.csv").unlink()
    assert main(["init", str(tmp_path), "--study", "sei"]) == 0
    assert not (tmp_path / "sei/stock_shares.csv").exists()
    assert main(["init", str(tmp_path), "--study", "../fin"]) == 2


def test_a_verdict_from_few_replicates_is_provisional(folder):
    study = read_study(folder)
    result = study.condition("I-true", replicates=16).project(
        "V1", rule="constant_catch(catch=400)"
    )
    said = verdict(result)
    assert said.headline.startswith("Provisional, from 16") and "V1 is acceptable" in said.headline
    assert list(said.variants["standing"]) == ["acceptable", "unacceptable"]
    assert said.variants["decided by"].iloc[1] == "Coastal in I-true"
