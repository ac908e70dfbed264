import json
from pathlib import Path

import pandas as pd
import pytest
from tests.release import unpack

import whaletrials
from whaletrials.cli import main

SMALL = {
    "cla_tuning": "trials=T1-D1 variants=C replicates=20 tune=C tuning_replicates=20",
    "fin_conditioning": "trials=NF-B1-1 replicates=2 starts=4",
    "fin_trials": "trials=NF-B1-1 variants=V1,V5 replicates=2 starts=4",
    "gray_rangewide": "cases=3a starts=1 replicates=2",
    "na_minke_trials": "trials=NM01-4 variants=V1 replicates=2 starts=1 years=20",
    "pcfg_status": "particles=200 moves=4 runs=2",
    "pcfg_trials": "trials=GB01A replicates=10 settings_trial=none",
    "sakhalin_photo_id": "cases=A replicates=2",
    "stock_trials": "replicates=10 years=20",
    "wnp_minke": "hypotheses=A replicates=2 starts=1",
    "wnp_strike": "replicates=1000",
    "yield_curves": "",
}
COMPARED = ("fin_conditioning", "fin_trials", "pcfg_trials", "wnp_strike", "cla_tuning")
STATISTICS = json.loads(Path(__file__).with_name("statistics_0_1.json").read_text())


@pytest.mark.parametrize("name", SMALL)
def test_a_folder_made_by_the_release_still_renders(name, tmp_path, monkeypatch):
    monkeypatch.chdir(unpack(tmp_path))
    assert main(["report", name, *(f"-p{pair}" for pair in SMALL[name].split())]) == 0
    result = whaletrials.load(f"reports/{name}")
    assert result.run["answer"] and "<img" in Path(f"reports/{name}/report.html").read_text("utf-8")
    assert set(STATISTICS[name]) <= set(result.statistics["statistic"])
    if name in COMPARED:
        assert pd.notna(result.statistics["published"]).any()
