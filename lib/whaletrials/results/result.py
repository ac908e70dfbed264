"""`Result`: the statistics of a run, its trajectories, and what must be said beside them."""

import json
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd
import xarray as xr

from whaletrials.errors import InputError, Label, choose_one
from whaletrials.files.numbers import text_of
from whaletrials.files.reading import Reading, distinct
from whaletrials.results.saving import write_files
from whaletrials.results.tidy import Selection, picked_rows, tidy_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VALUES = ["value", "mc_error", "published"]
_TABLE = "table_"  # Begins the name of an attribute of the data that holds a table, as JSON.
_MOST_ROWS_SHOWN = 40
_MOST_STATISTICS_SHOWN = 6


@dataclass(eq=False, repr=False)
class Result:
    """The statistics and trajectories of a run.

    Attributes:
        statistics: one number a row. It has key columns, and then `statistic`, `value`, `mc_error`
            and `published`. A column `allowance` may say how far from `published` a value may be and
            still agree.
        data: trajectories and parameters. `data.attrs["plot"]` names the variable that `plot` shows.
        run: parameters, versions and inputs, when the result is that of a report.
    """

    statistics: pd.DataFrame
    data: xr.Dataset = field(default_factory=xr.Dataset)
    run: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.statistics = _standardised(self.statistics)

    @property
    def keys(self) -> list[str]:
        """The columns that, with `statistic`, identify a row."""
        columns = list(self.statistics.columns)
        return columns[: columns.index("statistic")]

    def select(
        self, statistic: str | list[str] | None = None, **keys: Label | Sequence[Label]
    ) -> pd.DataFrame:
        """The rows of `statistics` that match.

        Args:
            statistic: the name of a statistic, or a list of names. By default, all of them.
            **keys: a label or a list of labels for each key, as in `trial="T1-D1"`. None picks the
                rows to which that key does not apply.
        """
        if statistic:
            keys["statistic"] = statistic
        rows = self.statistics
        for name, wanted in keys.items():
            if wanted is None:
                rows = rows[rows[name].isna()]
                continue
            labels = wanted if isinstance(wanted, list | tuple) else [wanted]
            rows = rows[rows[name].astype(str).isin([text_of(label) for label in labels])]
        return rows

    def value(self, statistic: str, **keys: Label | Sequence[Label]) -> float:
        """The one value that matches. It raises `KeyError` if there are none or several.

        Args:
            statistic: its name.
            **keys: its labels, as for `select`.
        """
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
        """A copy that keeps the accounts of more tables, and has their doubts among its warnings.

        Args:
            readings: the accounts.
        """
        kept = distinct([*self.readings, *readings])
        doubts = [text for reading in kept for text in reading.warnings]
        result = copy(self)
        result.data = self.data.assign_attrs(
            readings=json.dumps([reading.facts() for reading in kept]),
            warnings=_each_once([*doubts, *self.warnings]),
        )
        return result

    def extended(
        self,
        statistics: pd.DataFrame | None = None,
        *,
        warnings: Iterable[str] = (),
        notes: Iterable[str] = (),
        **tables: pd.DataFrame,
    ) -> Self:
        """A copy with more in it.

        Args:
            statistics: further rows of statistics.
            warnings: further warnings, in whole sentences.
            notes: further notes, in whole sentences.
            **tables: further tables, which `frame` will give by these names.
        """
        attrs = {
            "warnings": _each_once([*self.warnings, *warnings]),
            "notes": _each_once([*self.notes, *notes]),
        }
        for name, table in tables.items():
            attrs[_TABLE + name] = json.dumps(table.to_dict("list"))
        result = copy(self)
        result.data = self.data.assign_attrs(attrs)
        if statistics is not None and len(statistics):
            result.statistics = _standardised(pd.concat([self.statistics, statistics]))
        return result

    @property
    def contents(self) -> pd.DataFrame:
        """What `frame` can give: each variable's meaning, with its units, and its labels."""
        rows = {}
        for name, variable in self.data.data_vars.items():
            meaning = variable.attrs.get("long_name", "")
            rows[str(name)] = meaning, ", ".join(map(str, variable.dims))
        for name, text in self.data.attrs.items():
            if name.startswith(_TABLE):
                rows[name.removeprefix(_TABLE)] = "A table", ", ".join(json.loads(text))
        return pd.DataFrame(rows, index=["meaning", "labels"]).T.rename_axis("variable")

    def frame(self, variable: str, **labels: Selection) -> pd.DataFrame:
        """A variable as a tidy table.

        It has a column for each label, and then `value`, or percentiles such as `p5`, `p50` and `p95`.

        Args:
            variable: one of those in `contents`.
            **labels: what to keep, such as `stock="C2"`, `year=[2020, 2030]` or
                `year=slice(2020, 2030)`. For a run with `keep_replicates`, `replicate="all"` gives
                each replicate's `value`.
        """
        self._check_trajectories()
        name = choose_one("variable", variable, self.contents.index)
        if _TABLE + name in self.data.attrs:
            table = pd.DataFrame(json.loads(self.data.attrs[_TABLE + name]))
            return picked_rows(table, labels)
        if "replicate" in labels and "replicate" not in self.data[name].dims:
            if f"replicate_{name}" not in self.data:
                raise InputError(
                    f"Each replicate of {name} is kept only with keep_replicates=True."
                )
            name = f"replicate_{name}"
        return tidy_table(self.data[name], labels)

    def plot(self, variable: str | None = None, **selection: Selection) -> "Figure":
        """Draw a variable of `data`.

        Args:
            variable: one of those in `contents`. By default, the result's main one.
            **selection: the labels to keep, such as `trial="T1-D1"`.
        """
        # Imported here, so that work without figures need not load matplotlib.
        from whaletrials.reporting.plots import overview

        self._check_trajectories()
        return overview(self.data, variable, selection)

    def save(self, folder: str | Path) -> None:
        """Write `statistics.csv`, `results.nc` and `run.json`, which `load` reads.

        Args:
            folder: where to write them. It is made if need be.
        """
        write_files(Path(folder), self.statistics, self.data, self.run)

    def _check_trajectories(self) -> None:
        if self.data.attrs.get("missing"):
            raise InputError(self.data.attrs["missing"])

    def _summary(self) -> pd.DataFrame:
        """The headline statistics, with one row for each combination of keys."""
        headline = self.data.attrs.get("headline", "").split()
        first_few = list(self.statistics["statistic"].unique()[:_MOST_STATISTICS_SHOWN])
        rows = self.select(headline or first_few)
        errors = rows["mc_error"].map(" ± {:.2g}".format).where(rows["mc_error"] > 1e-12, "")
        rows = rows.assign(text=rows["value"].map("{:.4g}".format) + errors)
        if not self.keys:
            return rows.set_index("statistic")[["text"]].rename(columns={"text": "value"})
        # pivot_table would drop a row with a missing key.
        rows = rows.astype(dict.fromkeys(self.keys, object)).fillna(dict.fromkeys(self.keys, ""))
        wide = rows.pivot_table(
            values="text", index=self.keys, columns="statistic", aggfunc="first", sort=False
        )
        return wide.fillna("").rename_axis(columns=None)

    def _footnote(self) -> str:
        rows = len(self.statistics)
        lines = [f"± is the Monte Carlo error. The table .statistics has all {rows:,} rows."]
        lines += [f"Warning: {text}" for text in self.warnings]
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"{self._summary().to_string(max_rows=_MOST_ROWS_SHOWN)}\n{self._footnote()}"

    def _repr_html_(self) -> str:
        table = self._summary().to_html(max_rows=_MOST_ROWS_SHOWN, border=0)
        footnote = escape(self._footnote()).replace("\n", "<br>")
        return f"{table}<p>{footnote}</p>"


def _each_once(texts: Iterable[str]) -> str:
    """The distinct texts in their order, as JSON, since netCDF cannot hold a list of them."""
    return json.dumps(list(dict.fromkeys(texts)))


def _standardised(statistics: pd.DataFrame) -> pd.DataFrame:
    """The table with its columns in their usual order and types. No row may repeat another's keys."""
    values = [*VALUES, "allowance"] if "allowance" in statistics else VALUES
    keys = [name for name in statistics if name not in ("statistic", *values)]
    table = statistics.reset_index(drop=True).reindex(columns=[*keys, "statistic", *values])
    table[values] = table[values].astype(float)
    for key in keys:
        table[key] = _key_column(table[key])
    repeated = table[table.duplicated([*keys, "statistic"])]
    if len(repeated):
        raise ValueError(f"A statistic appears twice: {repeated.iloc[0].to_dict()}")
    return table


def _key_column(column: pd.Series) -> pd.Series:
    """Whole numbers as Int64, and all else as text. A key that does not apply is missing."""
    column = column.astype(object)
    column = column.where(column.notna() & (column != ""))
    labels = column.dropna().unique()
    are_whole = (not isinstance(label, str) and float(label).is_integer() for label in labels)
    if len(labels) and all(are_whole):
        return column.astype("Float64").astype("Int64")
    texts = {label: label if isinstance(label, str) else text_of(label) for label in labels}
    return column.map(texts).astype(object)
