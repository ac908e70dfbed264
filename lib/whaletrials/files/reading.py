"""A `Reading` is the account of a table: what was used, what was left out, and what is in doubt.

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
    """A reason not to trust a reading.

    Attributes:
        text: what is in doubt, and which choice settles it.
        refused: whether the table cannot be used. Otherwise it is read with a warning.
        names_file: whether the text begins with its file.
        rows: the rows that give rise to it. If any of them is deleted, the doubt is settled.
    """

    text: str
    refused: bool = False
    names_file: bool = False
    rows: tuple[int, ...] = ()

    def with_source(self, source: str) -> str:
        """The text, beginning with the name of its file, which is `source` unless it has one."""
        return self.text if self.names_file else f"{source}: {self.text}"


@dataclass(eq=False)
class Reading:
    """One table, as it was read.

    Attributes:
        source: its file, with any sheet.
        what: the kind of table, such as "catch".
        used: from each column's meaning to its header.
        left_out: the headers of the other columns.
        choices: what the user chose after the name of the file, such as `catch=Fin` or `Area==WI`.
        rows: the number of the file's rows that were used.
        skipped: the other rows, in words.
        other_sheets: the titles of the workbook's other sheets.
        years: its first and last year, in words.
        area: the label that every row has, where only one area is wanted.
        total: what it comes to, such as "1,204 whales".
        files: the SHA-256 of each file, by name.
        remarks: what was assumed.
        warnings: the doubts that the user has been told of.
        doubts: those that the reader found. A saved result does not keep them.
        table: a copy of what was read. A saved result does not keep it.
    """

    source: str
    what: str
    used: dict[str, str] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    choices: list[str] = field(default_factory=list)
    rows: int = 0
    skipped: str = ""
    other_sheets: list[str] = field(default_factory=list)
    years: str = ""
    area: str = ""
    total: str = ""
    files: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list, repr=False)
    table: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    def facts(self) -> dict[str, Any]:
        """The plain values from which a saved result makes the account again."""
        # That is every field but `doubts` and `table`, which are declared with repr=False.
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
    """Things that were made from tables, such as cases, with the accounts of those tables.

    Args:
        items: the things, by name.
        readings: the accounts.
    """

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
    """Give a `table` that has just been read its account, `reading`, and warn of the doubts in it."""
    reading.table = table.copy()
    if "year" in table and table["year"].notna().any():
        first = int(table["year"].min())
        last = int(table["year"].max())
        reading.years = str(first) if first == last else f"{first}–{last}"
    link = _Link(" ".join([reading.what, reading.source, *reading.choices]))
    link.reading = reading
    table.attrs["reading"] = link
    table.attrs["source"] = reading.source
    readings = _gathering.get()
    if readings is not None:
        readings.append(reading)
    for doubt in reading.doubts:
        _raise_warning(reading, doubt.with_source(reading.source))


def has_reading(table: object) -> bool:
    """Whether this is a table that was read here, or was made from one."""
    return isinstance(table, pd.DataFrame) and isinstance(table.attrs.get("reading"), _Link)


def reading_of(table: pd.DataFrame) -> Reading:
    """The account of a table, or of the one that it was made from."""
    reading: Reading = table.attrs["reading"].reading
    return reading


def readings_of(thing: object) -> list[Reading]:
    """The accounts that a `thing` carries: a table, a study, a result or any other product of tables."""
    if isinstance(thing, pd.DataFrame):
        return [reading_of(thing)] if has_reading(thing) else []
    is_ours = type(thing).__module__.startswith("whaletrials.")
    return list(getattr(thing, "readings", ())) if is_ours else []


def inherit(reading: Reading, frame: object) -> None:
    """Pass on the files and doubts of a table that was read before, and is now given as a DataFrame.

    Args:
        reading: the new account, which gains them.
        frame: the source of the new reading. Only one that has an account passes anything on.
    """
    if not isinstance(frame, pd.DataFrame) or not has_reading(frame):
        return
    earlier = reading_of(frame)
    reading.files |= earlier.files
    # A doubt is settled by deleting one of the rows that it names, and one that names none never is.
    # A table that has all its rows may have been renumbered, so then their numbers are not looked at.
    has_every_row = len(frame) >= len(earlier.table)
    for doubt in earlier.doubts:
        has_doubtful_rows = pd.Index(doubt.rows).isin(frame.index).all()
        if has_every_row or has_doubtful_rows:
            # It is only a warning: one that refused the table would have stopped the first reading.
            reading.doubts.append(Doubt(doubt.with_source(earlier.source), names_file=True))


def distinct(readings: Iterable[Reading]) -> list[Reading]:
    """The `readings`, with only one of any that say just the same."""
    once_each = dict.fromkeys(readings)  # Many are the same object, and comparing contents is slow.
    by_content = {repr(reading): reading for reading in once_each}
    return list(by_content.values())


def remark(table: pd.DataFrame, text: str) -> None:
    """Note what was assumed about a table. The text follows the name of its file."""
    reading = reading_of(table)
    gap = "" if text.startswith(":") else " "
    whole = f"{reading.source}{gap}{text}"
    if whole not in reading.remarks:
        reading.remarks.append(whole)


def warn(table: pd.DataFrame, text: str) -> None:
    """Note a doubt about a `table` that must stand beside the answer, and raise its `text` as a warning."""
    reading = reading_of(table)
    _raise_warning(reading, f"{reading.source}: {text}")


def _raise_warning(reading: Reading, text: str) -> None:
    if text not in reading.warnings:
        reading.warnings.append(text)
        warn_user(text, about=reading)


def warn_user(text: str, about: Reading | None = None) -> None:
    """Raise a `DataWarning` from the user's own line of code.

    Args:
        text: the message.
        about: the account of the table that is in doubt, if the warning is about one.
    """
    frame = inspect.currentframe()
    level = 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(PACKAGE):
        frame = frame.f_back
        level += 1
    warning = DataWarning(text)
    warning.reading = about
    warnings.warn(warning, stacklevel=level)
