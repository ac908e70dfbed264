"""The interface of every study: read its tables, condition its trials, project the fits."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from whaletrials.errors import InputError, as_list, choose, listed, unknown
from whaletrials.files.choices import Source
from whaletrials.files.reading import Reading, distinct
from whaletrials.files.results import Result
from whaletrials.files.workspace import data_path

_SAID = ("warnings", "notes")


@dataclass(eq=False, repr=False)
class Fits(Result):
    """A study's conditioned trials: a `Result` that can be taken into the future."""

    projector: Callable[..., Result] | None = None

    def project(self, variants: Any = "all", **options: Any) -> Result:
        """Run each management variant on each fit, all on the same futures.

        Where the study has them, `options` are `rule` (rules of your own, run beside the study's),
        `years` and `keep_replicates`. The result holds the statistics of the fits too.
        """
        if self.projector is None:
            raise InputError("These fits have nothing to project.")
        return self.projector(self, variants, **options)


class Study(ABC):
    """A model and its checked inputs.

    `tables` has every input by name, as a DataFrame. `tables["trials"]` is indexed by trial. To change
    one, pass an edited copy to `read_study` under its name: a study runs only on what it has checked.
    `readings` has the account of every table that was read.
    """

    title: str
    synthetic: bool = False  # Whether its data are invented.
    tables: dict[str, pd.DataFrame]
    readings: tuple[Reading, ...] = ()
    stand_ins: tuple[str, ...] = ()  # What stands in for data that it lacks, in whole sentences.
    _name = ""  # As it was given to `read_study`.
    _as_read: dict[str, pd.DataFrame] | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts about its tables, and its stand-ins. Each of its results repeats them."""
        doubts = [text for reading in self.readings for text in reading.warnings]
        return (*doubts, *self.stand_ins)

    def _keep(self, name: str, readings: Iterable[Reading]) -> None:
        """Keep the accounts of the tables, and a copy by which to notice an edit to `tables`."""
        self._name = name
        self.readings = tuple(distinct(readings))
        self.tables = {name: table.copy() for name, table in self.tables.items()}
        self._as_read = {name: table.copy() for name, table in self.tables.items()}

    def _check_unedited(self) -> None:
        if self._as_read is None:
            return
        for name in {**self._as_read, **self.tables}:
            if name not in self._as_read or not self._as_read[name].equals(self.tables.get(name)):
                raise InputError(
                    f"study.tables[{name!r}] has been changed, but a study runs only on the tables "
                    "that it has read and checked. Read it again with the edited table, and with any "
                    f"other arguments as before: wt.read_study({self._name!r}, "
                    f"{name}=study.tables[{name!r}]). To keep both studies, edit a .copy()."
                )

    def _accounted(self, result: Result) -> Result:
        return result.with_readings(self.readings).extended(warnings=self.stand_ins)

    def _fits(self, result: Result, project: Callable[..., Result]) -> Fits:
        """What `condition` returns. It and its projections carry the accounts of the tables."""
        result = self._accounted(result)
        return Fits(result.statistics, result.data, projector=partial(self._projected, project))

    def _projected(
        self, project: Callable[..., Result], fits: Fits, variants: Any, **options: Any
    ) -> Result:
        self._check_unedited()
        return self._accounted(project(fits, variants, **options))

    @abstractmethod
    def condition(self, trials: Any = "all", *, replicates: int = 0, seed: int = 1) -> Fits:
        """Fit each trial to the data, with `replicates` bootstrap fits or posterior draws."""

    @abstractmethod
    def check(self, trials: Any = "all", variants: Any = "all", **options: Any) -> None:
        """Raise whatever `condition` and `project` would on these arguments, without any work."""

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name} ({len(table):,})" for name, table in self.tables.items())
        return f"{self.title}. Its tables, with their rows: {sizes}."


def sources(
    folder: str, files: Mapping[str, str | None], given: Mapping[str, Source | None]
) -> dict[str, Any]:
    """Each table's source: the user's, or else the bundled file in `data/<folder>/`, or None."""
    for name in given.keys() - files.keys():
        raise unknown("table", name, files)
    bundled = {name: file and data_path(f"{folder}/{file}.csv") for name, file in files.items()}
    return bundled | {name: source for name, source in given.items() if source is not None}


def chosen_trials(names: Any, known: Iterable[str], sets: Mapping[str, Iterable[str]]) -> list[str]:
    """The trials that `names` asks for. The name of one of the `sets` stands for its trials."""
    known, groups = list(known), {name.casefold(): list(own) for name, own in sets.items()}
    asked = (
        trial
        for name in map(str, as_list(names))
        for trial in ([name] if name in known else groups.get(name.casefold(), [name]))
    )
    return choose("trial", list(asked), known)


def _in_order(data: xr.Dataset, parts: Iterable[xr.Dataset]) -> xr.Dataset:
    """Joining sorts the labels. This puts names back in the order in which they came."""
    order: dict[str, dict[str, None]] = {}
    for part in parts:
        for dim, labels in part.indexes.items():
            if not pd.api.types.is_numeric_dtype(labels):
                order.setdefault(str(dim), {}).update(dict.fromkeys(labels))
    return data.reindex({dim: list(labels) for dim, labels in order.items()})


def by_trial(parts: Mapping[str, xr.Dataset], key: str = "trial") -> xr.Dataset:
    """The arrays of each trial as one set, with nan where a trial lacks a label."""
    options: dict[str, Any] = {"data_vars": "all", "coords": "minimal", "compat": "override"}
    data = xr.concat(list(parts.values()), pd.Index(list(parts), name=key), join="outer", **options)
    return _in_order(data, parts.values())


def merged(past: Result, future: Result) -> Result:
    """The fits and their projections as one result."""
    data = xr.merge([future.data, past.data], join="outer", compat="no_conflicts")
    data = _in_order(data, [past.data, future.data])
    data.attrs = past.data.attrs | future.data.attrs
    said = {name: json.dumps([*getattr(past, name), *getattr(future, name)]) for name in _SAID}
    statistics = pd.concat([past.statistics, future.statistics])
    return Result(
        statistics[list(dict.fromkeys([*future.keys, *statistics]))], data.assign_attrs(said)
    )


def news_of_management(start: int, newest: Mapping[str, int]) -> str:
    """When management starts, and the year of the last estimate that its rule has of each series."""
    years = sorted(set(newest.values()))
    ages = [f"{y} for {listed(name for name in newest if newest[name] == y)}" for y in years]
    old = f", so up to {start - years[0]} years old" if years else ""
    dates = "; ".join(ages) or "no year"
    return (
        f"Management starts in {start}. The newest estimates behind its rule are of {dates}{old}."
    )
