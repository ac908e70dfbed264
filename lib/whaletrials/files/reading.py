"""The account of a table: what was used, what was left out, and what is in doubt.

Each table carries its own account, and so does every table that pandas makes from it. A study keeps
the accounts of its tables, and a result keeps those of its study.
"""

import inspect
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

import pandas as pd

from whaletrials.digest import PACKAGE
from whaletrials.errors import DataWarning

Item = TypeVar("Item")


class Doubt(NamedTuple):
    """A reason not to trust a reading."""

    text: str
    refused: bool = False
    placed: bool = False  # Whether the text begins with its file.
    rows: tuple[int, ...] = ()  # If any of these rows is deleted, the doubt is settled.


@dataclass(eq=False)
class Reading:
    """One table, as it was read."""

    source: str  # With its sheet.
    what: str
    used: dict[str, str] = field(default_factory=dict)  # From each column's meaning to its header.
    left_out: list[str] = field(default_factory=list)  # The headers of the other columns.
    choices: list[str] = field(default_factory=list)
    rows: int = 0  # The number of the file's rows that were used.
    skipped: str = ""  # The other rows, in words.
    other_sheets: list[str] = field(default_factory=list)
    years: str = ""
    area: str = ""  # The label that every row has, where only one area is wanted.
    total: str = ""
    files: dict[str, str] = field(default_factory=dict)  # The SHA-256 of each file, by name.
    remarks: list[str] = field(default_factory=list)  # What was assumed.
    warnings: list[str] = field(default_factory=list)
    # A saved result keeps neither of these.
    doubts: list[Doubt] = field(default_factory=list, repr=False)
    table: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    def facts(self) -> dict[str, Any]:
        """The plain values from which a saved result makes the account again."""
        return {part.name: getattr(self, part.name) for part in fields(self) if part.repr}

    def summary(self) -> dict[str, Any]:
        """Its row in a report's table of what was read."""
        used = [
            header if header.casefold() == name.casefold() else f"{header} as {name}"
            for name, header in self.used.items()
        ]
        return {
            "table": self.what,
            "file": self.source,
            "columns used": ", ".join(used),
            "left out": ", ".join(self.left_out),
            "choices": ", ".join(self.choices),
            "rows": self.rows,
            "rows skipped": self.skipped,
            "other sheets": ", ".join(self.other_sheets),
            "years": self.years,
            "total": self.total,
        }

    def __str__(self) -> str:
        summary = self.summary()
        lead = f"Read the {summary.pop('table')} table from {summary.pop('file')}"
        lines = [f"  {name}: {value}" for name, value in summary.items() if value != ""]
        return "\n".join([lead, *lines])


class ByName(dict[str, Item]):
    """Things that were made from tables, such as cases, with the accounts of those tables."""

    def __init__(self, items: Mapping[str, Item], readings: Iterable[Reading] = ()) -> None:
        super().__init__(items)
        self.readings = tuple(readings)


class _Link(str):
    """Holds an account in a table's `attrs`.

    pandas copies `attrs` at every step and writes them to Parquet as JSON. So this is a string, and
    a copy of it is the same link.
    """

    reading: Reading

    def __deepcopy__(self, memo: object) -> Self:
        return self


_gathering: ContextVar[list[Reading] | None] = ContextVar("gathering", default=None)


@contextmanager
def gathered() -> Iterator[list[Reading]]:
    """The accounts of the tables that are read inside this block, so that none can be forgotten.

    A block within another keeps its accounts to itself.
    """
    readings: list[Reading] = []
    outer = _gathering.set(readings)
    try:
        yield readings
    finally:
        _gathering.reset(outer)


def attach(table: pd.DataFrame, reading: Reading) -> None:
    """Give a table that has just been read its account, and warn of the doubts in it."""
    reading.table = table.copy()
    if "year" in table and table["year"].notna().any():
        ends = int(table["year"].min()), int(table["year"].max())
        reading.years = "–".join(dict.fromkeys(map(str, ends)))
    link = _Link(" ".join([reading.what, reading.source, *reading.choices]))
    link.reading = reading
    table.attrs["reading"] = link
    table.attrs["source"] = reading.source
    if (readings := _gathering.get()) is not None:
        readings.append(reading)
    for doubt in reading.doubts:
        _raise_warning(reading, doubt.text if doubt.placed else f"{reading.source}: {doubt.text}")


def has_reading(table: object) -> bool:
    """Whether this is a table that was read here, or was made from one."""
    return isinstance(table, pd.DataFrame) and isinstance(table.attrs.get("reading"), _Link)


def reading_of(table: pd.DataFrame) -> Reading:
    """The account of a table, or of the one that it was made from."""
    reading: Reading = table.attrs["reading"].reading
    return reading


def readings_of(thing: object) -> list[Reading]:
    """The accounts that a table, a study, a result or any other product of tables carries."""
    if isinstance(thing, pd.DataFrame):
        return [reading_of(thing)] if has_reading(thing) else []
    is_ours = type(thing).__module__.startswith("whaletrials.")
    return list(getattr(thing, "readings", ())) if is_ours else []


def inherit(reading: Reading, frame: object) -> None:
    """Pass on the files and doubts of a table that was read before, and is now given as a DataFrame."""
    if not isinstance(frame, pd.DataFrame) or not has_reading(frame):
        return
    earlier = reading_of(frame)
    reading.files |= earlier.files
    for doubt in earlier.doubts:
        has_every_row = len(frame) >= len(earlier.table)
        if has_every_row or pd.Index(doubt.rows).isin(frame.index).all():
            text = doubt.text if doubt.placed else f"{earlier.source}: {doubt.text}"
            reading.doubts.append(Doubt(text, placed=True))


def distinct(readings: Iterable[Reading]) -> list[Reading]:
    """The accounts, without any that says just what an earlier one does."""
    return list({repr(reading): reading for reading in dict.fromkeys(readings)}.values())


def remark(table: pd.DataFrame, text: str) -> None:
    """Note what was assumed about a table. The text follows the name of its file."""
    reading = reading_of(table)
    gap = "" if text.startswith(":") else " "
    whole = f"{reading.source}{gap}{text}"
    if whole not in reading.remarks:
        reading.remarks.append(whole)


def warn(table: pd.DataFrame, text: str) -> None:
    """Note a doubt that must stand beside the answer, and raise it as a `DataWarning`."""
    reading = reading_of(table)
    _raise_warning(reading, f"{reading.source}: {text}")


def _raise_warning(reading: Reading, text: str) -> None:
    if text not in reading.warnings:
        reading.warnings.append(text)
        warn_user(text, about=reading)


def warn_user(text: str, about: Reading | None = None) -> None:
    """Raise a `DataWarning` from the user's own line of code."""
    frame = inspect.currentframe()
    level = 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(PACKAGE):
        frame = frame.f_back
        level += 1
    warning = DataWarning(text)
    warning.reading = about
    warnings.warn(warning, stacklevel=level)
