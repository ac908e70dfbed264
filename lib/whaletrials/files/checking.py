"""Reading a table of unknown kind, to say how it would be read."""

import re
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from whaletrials.errors import InputError
from whaletrials.files.cells import grids
from whaletrials.files.choices import Choices, parse_choices
from whaletrials.files.encounters import read_sightings
from whaletrials.files.header import NotThisTable
from whaletrials.files.indices import read_indices
from whaletrials.files.reading import Reading, gathered, remark, warn_user
from whaletrials.files.series import HUNT, by_area, read_catches, read_surveys

_LACKS_ONE_COLUMN = 3  # The `matched` of a table that has a year and an estimate, but no CV.
_BETWEEN_SENTENCES = re.compile(r"(?<=[.?]) (?=[A-Z])")


def _catches(choices: Choices) -> None:
    _remark_on_areas(read_catches(choices, areas=(), by=[HUNT]))


def _surveys(choices: Choices) -> None:
    _remark_on_areas(read_surveys(choices, areas=()))


def _remark_on_areas(table: pd.DataFrame) -> None:
    if "area" in table and table["area"].nunique() > 1:
        choose = "A model of one area needs a choice among them"
        remark(table, f"has several areas: {by_area(table)}. {choose}.")


_READERS: dict[str, Callable[[Choices], object]] = {
    "catches": _catches,
    "surveys": _surveys,
    "indices": read_indices,
    "sightings": read_sightings,
}


def readings(source: str, kind: str | None = None) -> list[Reading]:
    """The accounts of a table, read as each kind that its header suits. A workbook may hold several.

    Args:
        source: its path, followed by any choices.
        kind: "catches", "surveys", "indices" or "sightings". By default each is tried.
    """
    choices = parse_choices(source)
    if str(choices.source).lower().endswith(".inp"):
        kind = "sightings"
    found = _as_any_kind(choices, kind)
    if not kind and not choices.words():
        found += _other_sheets(choices, [reading.source for reading in found])
    return found


def _as_any_kind(choices: Choices, kind: str | None) -> list[Reading]:
    """The accounts of one table. If no reader takes it, the error is that of those that came nearest."""
    misses: dict[str, NotThisTable] = {}
    errors: list[InputError] = []
    kinds = [kind] if kind else list(_READERS)
    with gathered() as found:
        for name in kinds:
            if not kind and name == "indices" and "surveys" not in misses:
                continue  # A table of surveys would pass for one of indices.
            if not kind and name == "sightings" and (found or errors):
                continue  # Any table with an id and a year would pass for one of sightings.
            try:
                _READERS[name](choices)
            except NotThisTable as miss:
                misses[name] = miss
            except InputError as error:
                errors.append(error)
    if "surveys" in misses and misses["surveys"].matched >= _LACKS_ONE_COLUMN:
        misses.pop("indices", None)
        if errors:
            raise InputError(f"{errors[0]}\nOr: {misses['surveys']}")
    if errors:
        raise errors[0]
    if not found:
        closest = max(miss.matched for miss in misses.values())
        nearest = [str(miss) for miss in misses.values() if miss.matched == closest]
        raise InputError(_without_repeats(nearest))
    return found


def _without_repeats(messages: list[str]) -> str:
    """The messages as alternatives, with each sentence only the first time that it comes."""
    said: set[str] = set()
    lines = []
    for message in messages:
        sentences = [text for text in _BETWEEN_SENTENCES.split(message) if text not in said]
        said.update(sentences)
        lines.append(" ".join(sentences))
    return "\nOr: ".join(lines)


def _other_sheets(choices: Choices, done: list[str]) -> list[Reading]:
    """The sheets that have not been read yet. Each that cannot be is named, with the reason."""
    if not any(", sheet " in source for source in done):
        return []
    found = []
    for grid in grids(choices.source, "table"):
        if grid.name in done or not grid.rows:
            continue
        if grid.hidden:
            warn_user(f"{grid.name} is hidden, and is not read unless it is chosen.")
            continue
        try:
            found += _as_any_kind(replace(choices, sheet=grid.sheet), kind=None)
        except InputError as error:
            warn_user(f"{grid.name} is not read. {error}")
    return found
