"""What a run produces, and how it is saved and loaded."""

import json
import re
import warnings
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd
import xarray as xr

from whaletrials.errors import InputError, choose_one, unknown
from whaletrials.files.numbers import text_of
from whaletrials.files.reading import Reading, distinct

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
VALUES = ["value", "mc_error", "published"]
_TABLE = "table_"  # Begins the name of an attribute of the data that holds a table, as JSON.
# A spreadsheet runs text that starts like a formula, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


@dataclass(eq=False, repr=False)
class Result:
    """The statistics and trajectories of a run.

    statistics: one number a row. Key columns, then `statistic`, `value`, `mc_error` and `published`.
        A column `allowance` may say how far from `published` a value may be and still agree.
    data: trajectories and parameters. `data.attrs["plot"]` names the variable that `plot` shows.
    run: parameters, versions and inputs, when the result is that of a report.
    """

    statistics: pd.DataFrame
    data: xr.Dataset = field(default_factory=xr.Dataset)
    run: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        table = self.statistics.reset_index(drop=True)
        keys = [name for name in table if name not in ("statistic", *VALUES, "allowance")]
        values = VALUES + ["allowance"] * ("allowance" in table)
        table = table.reindex(columns=[*keys, "statistic", *values])
        table[values] = table[values].astype(float)
        for key in keys:
            table[key] = _key_column(table[key])
        repeated = table[table.duplicated([*keys, "statistic"])]
        if len(repeated):
            raise ValueError(f"A statistic appears twice: {repeated.iloc[0].to_dict()}")
        self.statistics = table

    @property
    def keys(self) -> list[str]:
        """The columns that, with `statistic`, identify a row."""
        return list(self.statistics.columns[: self.statistics.columns.get_loc("statistic")])

    def select(self, statistic: str | list[str] | None = None, **keys: Any) -> pd.DataFrame:
        """The rows of `statistics` that match. Each argument is one value or a list of them."""
        rows = self.statistics
        for name, wanted in (keys | ({"statistic": statistic} if statistic else {})).items():
            if wanted is None:  # The rows that this key does not apply to.
                rows = rows[rows[name].isna()]
            else:
                texts = map(text_of, wanted if isinstance(wanted, list | tuple) else [wanted])
                rows = rows[rows[name].astype(str).isin(list(texts))]
        return rows

    def value(self, statistic: str, **keys: Any) -> float:
        """The one value that matches."""
        rows = self.select(statistic, **keys)
        if len(rows) != 1:
            raise KeyError(f"{len(rows)} rows have statistic {statistic!r} and {keys}.")
        return float(rows["value"].iloc[0])

    @property
    def warnings(self) -> list[str]:
        """What must be said beside any answer drawn from it, such as a fit that failed."""
        return list(json.loads(self.data.attrs.get("warnings", "[]")))

    @property
    def notes(self) -> list[str]:
        """What is worth knowing but is no failure, such as a parameter at its bound."""
        return list(json.loads(self.data.attrs.get("notes", "[]")))

    @property
    def readings(self) -> list[Reading]:
        """The account of each table that it was made from."""
        return [Reading(**facts) for facts in json.loads(self.data.attrs.get("readings", "[]"))]

    def with_readings(self, readings: Iterable[Reading]) -> Self:
        """A copy that keeps the accounts of these tables, and has their doubts among its warnings."""
        kept = distinct([*self.readings, *readings])
        doubts = [text for reading in kept for text in reading.warnings]
        made = copy(self)
        made.data = self.data.assign_attrs(
            readings=json.dumps([reading.facts() for reading in kept]),
            warnings=json.dumps(list(dict.fromkeys([*doubts, *self.warnings]))),
        )
        return made

    def extended(
        self,
        statistics: pd.DataFrame | None = None,
        *,
        warnings: Iterable[str] = (),
        notes: Iterable[str] = (),
        **tables: pd.DataFrame,
    ) -> Self:
        """A copy with more statistics, warnings and notes, and with further tables for `frame`."""
        said = {"warnings": [*self.warnings, *warnings], "notes": [*self.notes, *notes]}
        attrs = {name: json.dumps(list(dict.fromkeys(texts))) for name, texts in said.items()}
        attrs |= {_TABLE + name: json.dumps(own.to_dict("list")) for name, own in tables.items()}
        made = copy(self)
        made.data = self.data.assign_attrs(attrs)
        if statistics is not None and len(statistics):
            made.statistics = pd.concat([self.statistics, statistics])
            Result.__post_init__(made)
        return made

    @property
    def contents(self) -> pd.DataFrame:
        """What `frame` can give: each variable's meaning, with its units, and its labels."""
        rows = {
            str(name): (own.attrs.get("long_name", ""), ", ".join(map(str, own.dims)))
            for name, own in self.data.data_vars.items()
        }
        for name, text in self.data.attrs.items():
            if name.startswith(_TABLE):
                rows[name.removeprefix(_TABLE)] = "A table", ", ".join(json.loads(text))
        return pd.DataFrame(rows, ["meaning", "labels"]).T.rename_axis("variable")

    def frame(self, variable: str, **labels: Any) -> pd.DataFrame:
        """A variable as a tidy table, after picking labels such as `stock="C2"` or `year=[2020, 2030]`.

        It has a column for each label, and then `value`, or percentiles such as `p5`, `p50` and `p95`.
        For a run with `keep_replicates`, `replicate="all"` gives each replicate's `value`.
        """
        self._check_trajectories()
        name = choose_one("variable", variable, self.contents.index)
        if _TABLE + name in self.data.attrs:
            table = pd.DataFrame(json.loads(self.data.attrs[_TABLE + name]))
            for label, wanted in labels.items():
                table = table[_matches(label, table.get(label), wanted, table)]
            return table.reset_index(drop=True)
        if "replicate" in labels and "replicate" not in self.data[name].dims:
            if f"replicate_{name}" not in self.data:
                raise InputError(
                    f"Each replicate of {name} is kept only with keep_replicates=True."
                )
            name = f"replicate_{name}"
        return _tidy(self.data[name], labels)

    def _check_trajectories(self) -> None:
        if self.data.attrs.get("missing"):
            raise InputError(self.data.attrs["missing"])

    def plot(self, variable: str | None = None, **selection: Any) -> "Figure":
        """Draw a variable of `data`, after picking labels such as `trial="T1-D1"`."""
        from whaletrials.reporting.plots import overview

        self._check_trajectories()
        return overview(self.data, variable, selection)

    def _summary(self) -> pd.DataFrame:
        """The headline statistics, one row for each combination of keys."""
        headline = self.data.attrs.get("headline", "").split()
        rows = self.select(headline or list(self.statistics["statistic"].unique()[:6]))
        errors = rows["mc_error"].map(" ± {:.2g}".format).where(rows["mc_error"] > 1e-12, "")
        rows = rows.assign(text=rows["value"].map("{:.4g}".format) + errors)
        if not self.keys:
            return rows.set_index("statistic")[["text"]].rename(columns={"text": "value"})
        rows = rows.astype(dict.fromkeys(self.keys, object)).fillna(dict.fromkeys(self.keys, ""))
        wide = rows.pivot_table("text", self.keys, "statistic", aggfunc="first", sort=False)
        return wide.fillna("").rename_axis(columns=None)

    def _footnote(self) -> str:
        lines = [
            f"± is the Monte Carlo error. The table .statistics has all {len(self.statistics):,} rows."
        ]
        return "\n".join(lines + [f"Warning: {text}" for text in self.warnings])

    def __repr__(self) -> str:
        return f"{self._summary().to_string(max_rows=40)}\n{self._footnote()}"

    def _repr_html_(self) -> str:
        footnote = escape(self._footnote()).replace("\n", "<br>")
        return f"{self._summary().to_html(max_rows=40, border=0)}<p>{footnote}</p>"

    def save(self, folder: str | Path) -> None:
        """Write `statistics.csv`, `results.nc` and `run.json` into a folder."""
        folder, table = Path(folder), self.statistics
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "statistics.csv").write_text(as_csv(table), "utf-8", newline="\n")
        allowances = table.get("allowance", pd.Series()).dropna()
        run = self.run | {
            "format_version": FORMAT_VERSION,
            "whole_number_keys": [key for key in self.keys if table[key].dtype == "Int64"],
            "allowances": {str(row): float(f"{size:.8g}") for row, size in allowances.items()},
        }
        text = json.dumps(run, indent=1, ensure_ascii=False, default=str)
        (folder / "run.json").write_text(text + "\n", encoding="utf-8")
        data = self.data.assign_attrs(format_version=FORMAT_VERSION)
        # Built in memory, since HDF5 can crash the process when a disk fills.
        (folder / "results.nc").write_bytes(data.to_netcdf(engine="h5netcdf"))


def _matches(label: str, values: Any, wanted: Any, known: Iterable[Any]) -> Any:
    """Which of a label's values are wanted: one, a list, a slice with both ends, or "all"."""
    if values is None:
        raise unknown("label", label, known)
    values = pd.Series(values)
    if isinstance(wanted, slice):
        first = values.min() if wanted.start is None else wanted.start
        return values.between(first, values.max() if wanted.stop is None else wanted.stop)
    texts = values.map({value: text_of(value) for value in values.unique()})
    asked = [text_of(each) for each in (wanted if pd.api.types.is_list_like(wanted) else [wanted])]
    if asked == ["all"] and "all" not in set(texts):
        return texts.notna()
    return texts.isin([choose_one(label, each, texts.unique()) for each in asked])


def _tidy(values: xr.DataArray, labels: dict[str, Any]) -> pd.DataFrame:
    for label, wanted in labels.items():
        own = values[label].to_numpy() if label in values.dims else None
        values = values.isel({label: _matches(label, own, wanted, values.dims).to_numpy()})
    columns = {"value": values}
    if "percentile" in values.dims:
        percents = values["percentile"].to_numpy()
        columns = {
            f"p{p:g}".replace(".", "_"): values.sel(percentile=p, drop=True) for p in percents
        }
    table = xr.Dataset(columns).expand_dims(row=1).to_dataframe().reset_index().drop(columns="row")
    table = table[[*(name for name in table if name not in columns), *columns]]
    return table.dropna(subset=list(columns), how="all").reset_index(drop=True)


def _key_column(column: pd.Series) -> pd.Series:
    """Whole numbers as Int64, and all else as text. A key that does not apply is missing."""
    column = column.astype(object).where(column.notna() & (column.astype(object) != ""))
    known = column.dropna().unique()
    if len(known) and all(not isinstance(v, str) and float(v).is_integer() for v in known):
        return column.astype("Float64").astype("Int64")
    return column.map(
        {value: value if isinstance(value, str) else text_of(value) for value in known}
    ).astype(object)


def as_csv(table: pd.DataFrame) -> str:
    """Statistics as CSV, in which a spreadsheet takes text as text."""

    def guard(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    safe = table.assign(**{name: table[name].map(guard) for name in texts})
    safe = safe.drop(columns="allowance", errors="ignore")
    safe["mc_error"] = safe["mc_error"].map("{:.4g}".format, na_action="ignore")
    return safe.to_csv(index=False, float_format="%.10g", lineterminator="\n")


def load_statistics(folder: Path) -> Result:
    """A saved result without its trajectories."""
    try:
        run = json.loads((folder / "run.json").read_text(encoding="utf-8"))
        _check_version(folder, run["format_version"])
        table = pd.read_csv(folder / "statistics.csv", dtype=str, keep_default_na=False)
        table = table.map(
            lambda cell: cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell
        )
        for name in VALUES + run.pop("whole_number_keys"):
            table[name] = pd.to_numeric(table[name].replace("", None))
        if allowances := run.pop("allowances"):
            table["allowance"] = pd.Series({int(row): size for row, size in allowances.items()})
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder} does not hold a whole result: {error}.") from None
    return Result(table, run=run)


def load(folder: str | Path) -> Result:
    """The result that a report or `Result.save` left in a folder."""
    result = load_trajectories(Path(folder), load_statistics(Path(folder)))
    if missing := result.data.attrs.get("missing"):
        warnings.warn(missing, stacklevel=2)
    return result


def load_trajectories(folder: Path, result: Result) -> Result:
    """A saved result's statistics, with its trajectories if they are there."""
    if not (path := folder / "results.nc").exists():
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


def _check_version(path: Path, version: int) -> None:
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this whaletrials reads up to version "
            f"{FORMAT_VERSION}. Upgrade whaletrials to open it."
        )
