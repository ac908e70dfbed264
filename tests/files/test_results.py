import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from whaletrials import InputError, Result, load

VERSION_1 = Path(__file__).with_name("format_1")


def test_a_result_of_format_1_opens_whole():
    result = load(VERSION_1)
    assert result.keys == ["trial", "variant", "years"]
    assert result.value(
        "final_depletion_p50", variant="constant_catch(catch=0)", years=10
    ) == pytest.approx(0.3578047)
    assert dict(result.data["depletion"].sizes) == {
        "trial": 1,
        "variant": 2,
        "year": 11,
        "percentile": 3,
    }
    assert result.statistics["allowance"].dropna().tolist() == [0.5]
    assert result.plot().axes


def test_a_newer_format_and_a_damaged_folder_are_refused(tmp_path):
    folder = shutil.copytree(VERSION_1, tmp_path / "copy")
    (folder / "results.nc").write_bytes((folder / "results.nc").read_bytes()[:900])
    with pytest.raises(InputError, match="cannot be read"):
        load(folder)
    (folder / "run.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match=r"format version 99.*Upgrade"):
        load(folder)
    with pytest.raises(InputError, match="does not hold a whole result"):
        load(tmp_path)


def test_keys_survive_a_round_trip_and_text_stays_text_in_a_spreadsheet(tmp_path):
    names = ["=SUM(A1)", "'=x", "0.60", "NA", None]
    table = pd.DataFrame(
        {"variant": names, "year": [1.0, 2, 3, None, 5], "statistic": "x", "value": -1.5}
    )
    Result(table, xr.Dataset({"x": ("year", [1.0])})).save(tmp_path)
    lines = (tmp_path / "statistics.csv").read_text().splitlines()
    assert lines[:2] == ["variant,year,statistic,value,mc_error,published", "'=SUM(A1),1,x,-1.5,,"]
    pd.testing.assert_frame_equal(load(tmp_path).statistics, Result(table).statistics)


def test_a_statistic_cannot_appear_twice():
    with pytest.raises(ValueError, match="twice"):
        Result(pd.DataFrame({"statistic": ["x", "x"], "value": 1}))
