"""The interface of every study: read its tables, condition its trials, project the fits."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import pandas as pd

from whaletrials.errors import InputError, Names, as_list, check_names, choose, listed
from whaletrials.files.reading import Reading, distinct
from whaletrials.results.result import Result
from whaletrials.trials.options import Options, gathers_keywords, keywords_of, refusing_unknown


@dataclass(eq=False, repr=False)
class Fits(Result):
    """A study's conditioned trials: a `Result` that can be taken into the future."""

    projector: Callable[..., Result] | None = None

    def project(self, variants: Names = "all", **options: object) -> Result:
        """Run each management variant on each fit, all on the same futures.

        The result holds the statistics of the fits too.

        Args:
            variants: their names, or "all".
            **options: those that the study declares in its `options`. Most studies have `rule` (rules
                of your own, run beside the study's), `years` and `keep_replicates`.
        """
        if self.projector is None:
            raise InputError("These fits have nothing to project.")
        return self.projector(self, variants, **options)


class Study(ABC):
    """A model and its checked inputs.

    To change a table, pass an edited copy to `read_study` under its name. A study runs only on what
    it has checked.

    A subclass declares the options of `condition` in that method's signature, and those of `project`
    as the fields of `options`. This class refuses any other, and suggests the nearest.

    Attributes:
        title: its name, for a reader.
        options: the record of what `project` can be told.
        synthetic: whether its data are invented.
        tables: every input by name. `tables["trials"]` is indexed by trial.
        readings: the account of every table that was read.
        stand_ins: what stands in for data that it lacks, in whole sentences.
    """

    title: str
    options: ClassVar[type[Options]] = Options
    synthetic: bool = False
    tables: dict[str, pd.DataFrame]
    readings: tuple[Reading, ...] = ()
    stand_ins: tuple[str, ...] = ()
    _name = ""  # As it was given to `read_study`.
    _as_read: dict[str, pd.DataFrame] | None = None

    def __init_subclass__(cls) -> None:
        for name in ("condition", "check"):
            method = vars(cls).get(name)
            # One that gathers any keyword passes them on, and they are checked where they arrive.
            if inspect.isfunction(method) and not gathers_keywords(method):
                setattr(cls, name, refusing_unknown(method, "option"))

    @abstractmethod
    def condition(self, trials: Names = "all", *, replicates: int = 0, seed: int = 1) -> Fits:
        """Fit each trial to the data.

        Args:
            trials: their names, the name of a set of them, or "all".
            replicates: the number of bootstrap fits or posterior draws for each.
            seed: it fixes every random draw, here and in the projections.
        """

    @abstractmethod
    def check(self, trials: Names = "all", variants: Names = "all", **options: Any) -> None:  # noqa: ANN401 (each study has its own)
        """Raise whatever `condition` and `project` would on these arguments, without any work.

        Args:
            trials: as for `condition`.
            variants: as for `project`.
            **options: those of either, except the seed.
        """

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts about its tables, and its stand-ins. Each of its results repeats them."""
        doubts = [text for reading in self.readings for text in reading.warnings]
        return (*doubts, *self.stand_ins)

    def _refuse_unknown(self, options: Iterable[str]) -> None:
        """Refuse any of the options gathered by `check` that neither it nor `project` declares."""
        check_names("option", options, [*keywords_of(self.check), *self.options.names()])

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
        """What `condition` returns. It and its projections carry the accounts of the tables.

        `project(fits, variants, options)` is given the study's own record of `options`.
        """
        result = self._accounted(result)
        return Fits(result.statistics, result.data, projector=partial(self._projected, project))

    def _projected(
        self, project: Callable[..., Result], fits: Fits, variants: Names, **options: object
    ) -> Result:
        self._check_unedited()
        return self._accounted(project(fits, variants, self.options.given(**options)))

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name} ({len(table):,})" for name, table in self.tables.items())
        return f"{self.title}. Its tables, with their rows: {sizes}."


def chosen_trials(
    names: Names, known: Iterable[str], sets: Mapping[str, Iterable[str]]
) -> list[str]:
    """The trials that a user asks for.

    Args:
        names: of trials or of sets, in any case.
        known: the names of all the trials.
        sets: the trials for which the name of each set stands.
    """
    known = list(known)
    members = {name.casefold(): list(trials) for name, trials in sets.items()}
    asked = []
    for name in map(str, as_list(names)):
        if name in known:
            asked.append(name)
        else:
            asked += members.get(name.casefold(), [name])
    return choose("trial", asked, known)


def news_of_management(start: int, newest: Mapping[str, int]) -> str:
    """Two sentences on when management starts, and how old the estimates behind its first limit are.

    Args:
        start: the first year of management.
        newest: for each series, the year of the last real estimate that the first limit uses.
    """
    if not newest:
        return f"Management starts in {start}. No real estimate is in hand for its first limit."
    years = sorted(set(newest.values()))
    dates = [
        f"{year} for {listed(name for name in newest if newest[name] == year)}" for year in years
    ]
    oldest = start - years[0]
    age = f", so up to {oldest} {'year' if oldest == 1 else 'years'} old"
    return (
        f"Management starts in {start}. "
        f"The newest real estimates behind its first limit are of {'; '.join(dates)}{age}."
    )
