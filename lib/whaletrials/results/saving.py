"""Writing the three files of a result: `statistics.csv`, `run.json` and `results.nc`."""

import json
import re
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

FORMAT_VERSION = 1
# A spreadsheet runs text that starts like a formula, unless an apostrophe comes first.
FORMULA = re.compile(r"'*[=+\-@\t\r]")


def _guarded(cell: object) -> object:
    """The cell, with an apostrophe before any text that a spreadsheet would run."""
    if isinstance(cell, str) and FORMULA.match(cell):
        return f"'{cell}"
    return cell


def as_csv(statistics: pd.DataFrame) -> str:
    """A table of `statistics` as CSV, in which a spreadsheet takes text as text."""
    table = statistics.drop(columns="allowance", errors="ignore")
    for name in table:
        if not pd.api.types.is_numeric_dtype(table[name]):
            table[name] = table[name].map(_guarded)
    table["mc_error"] = table["mc_error"].map("{:.4g}".format, na_action="ignore")
    return table.to_csv(index=False, float_format="%.10g", lineterminator="\n")


def write_files(
    folder: Path, statistics: pd.DataFrame, data: xr.Dataset, run: dict[str, Any]
) -> None:
    """Write the parts of a result.

    Args:
        folder: where to write. It is made if need be.
        statistics: goes to `statistics.csv`.
        data: goes to `results.nc`.
        run: goes to `run.json`, with what the CSV cannot say of the statistics.
    """
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "statistics.csv").write_text(as_csv(statistics), "utf-8", newline="\n")

    allowances = statistics.get("allowance", pd.Series()).dropna()
    record = run | {
        "format_version": FORMAT_VERSION,
        "whole_number_keys": [name for name in statistics if statistics[name].dtype == "Int64"],
        "allowances": {str(row): float(f"{size:.8g}") for row, size in allowances.items()},
    }
    text = json.dumps(record, indent=1, ensure_ascii=False, default=str)
    (folder / "run.json").write_text(text + "\n", encoding="utf-8")

    # Built in memory, since HDF5 can crash the process when a disk fills.
    arrays = data.assign_attrs(format_version=FORMAT_VERSION).to_netcdf(engine="h5netcdf")
    (folder / "results.nc").write_bytes(arrays)
