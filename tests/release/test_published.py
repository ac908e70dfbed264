import json

import pandas as pd
from tests.release import record, unpack

from whaletrials import Report, data_path
from whaletrials.files import published
from whaletrials.files.workspace import BUNDLED
from whaletrials.studies import fin
from whaletrials.studies.gray import pcfg


def test_the_record_knows_every_bundled_table_and_default():
    stored, found = json.loads(published.RECORD.read_text()), record.current([BUNDLED])
    for part in ("tables", "rows"):
        for name, digests in found[part].items():
            assert set(digests) <= set(stored[part][name]), name
    for name, defaults in found["parameters"].items():
        assert defaults.items() <= stored["parameters"][name].items(), name


def test_a_table_is_the_papers_by_its_content_and_not_by_its_place(tmp_path, monkeypatch):
    monkeypatch.chdir(unpack(tmp_path))
    shuffled = pd.read_csv(data_path("gray/abundance.csv")).iloc[::-1, ::-1]
    shuffled.to_excel("mine.xlsx", index=False)
    assert pcfg.read_inputs(surveys="mine.xlsx").as_published and fin.read_data().as_published
    for name in ("gray/abundance.csv", "fin/tag_releases.csv"):
        table = pd.read_csv(data_path(name))
        table.loc[0, "estimate" if "estimate" in table else "released"] += 1
        table.to_csv(data_path(name), index=False)
    assert not pcfg.read_inputs().as_published and not fin.read_data().as_published


def test_a_saved_parameter_is_not_the_papers(tmp_path, monkeypatch):
    monkeypatch.chdir(unpack(tmp_path))
    path = tmp_path / "notebooks/wnp_strike.ipynb"
    path.write_text(path.read_text("utf-8").replace("= 26960", "= 14526"), "utf-8")
    page = Report("wnp_strike", {"eastern_abundance": 14526, "western_abundance": 290.0})
    assert page.changed() == {"eastern_abundance"}
