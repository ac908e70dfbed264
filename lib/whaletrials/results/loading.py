"""Reading back a result that this release, or any earlier one, has saved."""

import json
import warnings
from pathlib import Path

import pandas as pd
import xarray as xr

from whaletrials.errors import InputError
from whaletrials.results.result import VALUES, Result
from whaletrials.results.saving import FORMAT_VERSION, FORMULA


def load(folder: str | Path) -> Result:
    """The result that a report or `Result.save` left in a folder.

    Args:
        folder: it holds `statistics.csv` and `run.json`. If it lacks `results.nc`, the result has no
            trajectories, and a warning says so.
    """
    folder = Path(folder)
    result = load_trajectories(folder, load_statistics(folder))
    if missing := result.data.attrs.get("missing"):
        warnings.warn(missing, stacklevel=2)
    return result


def load_statistics(folder: Path) -> Result:
    """The result in a `folder`, without its trajectories."""
    try:
        run = json.loads((folder / "run.json").read_text(encoding="utf-8"))
        _check_version(folder, run["format_version"])
        table = pd.read_csv(folder / "statistics.csv", dtype=str, keep_default_na=False)
        table = table.map(_unguarded)
        for name in VALUES + run.pop("whole_number_keys"):
            table[name] = pd.to_numeric(table[name].replace("", None))
        if allowances := run.pop("allowances"):
            table["allowance"] = pd.Series({int(row): size for row, size in allowances.items()})
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder} does not hold a whole result: {error}.") from None
    return Result(table, run=run)


def load_trajectories(folder: Path, result: Result) -> Result:
    """The `result` of `load_statistics`, with its trajectories if the `folder` has them."""
    path = folder / "results.nc"
    if not path.exists():
        result.data.attrs["missing"] = (
            f"{folder} has statistics, but its trajectories are not there: it has no results.nc. "
            f"To make them, run: {result.run.get('command', 'the report again')}"
        )
        return result
    try:
        result.data = xr.load_dataset(path, engine="h5netcdf")
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}.") from None
    _check_version(path, result.data.attrs.get("format_version", FORMAT_VERSION))
    return result


def _unguarded(cell: str) -> str:
    """The cell without the apostrophe that kept a spreadsheet from running it."""
    if cell.startswith("'") and FORMULA.match(cell):
        return cell.removeprefix("'")
    return cell


def _check_version(path: Path, version: int) -> None:
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this whaletrials reads up to version "
            f"{FORMAT_VERSION}. Upgrade whaletrials to open it."
        )
