"""The interface of every study: read its tables, condition its trials, project the fits."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from whaletrials.errors import InputError, as_list, choose, unknown
from whaletrials.files.choices import Source
from whaletrials.files.results import Result
from whaletrials.files.workspace import data_path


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

    `tables` has every input by name, as a DataFrame that can be shown, edited and passed back to
    `read_study` under that name. `tables["trials"]` is indexed by trial.
    """

    title: str
    tables: dict[str, pd.DataFrame]

    @abstractmethod
    def condition(
        self, trials: Any = "all", *, replicates: int = 0, seed: int = 1, **options: Any
    ) -> Fits:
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
