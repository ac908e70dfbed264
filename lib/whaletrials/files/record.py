"""What was read, and what had to be assumed about it, for every command and report to show."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from whaletrials.digest import PACKAGE
from whaletrials.errors import DataWarning


@dataclass
class Reading:
    """One table, as it was read."""

    source: str  # With its sheet.
    what: str
    used: dict[str, str]  # From each column's meaning to its header.
    left_out: list[str]
    choices: list[str]
    table: pd.DataFrame
    rows: int  # Of the file, that were used.
    total: str = ""
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def summary(self) -> dict[str, Any]:
        """Its facts, as plain values."""
        years = self.table["year"].dropna().astype(int) if "year" in self.table else []
        span = dict.fromkeys(str(end(years)) for end in (min, max) if len(years))
        used = (h if h.casefold() == n else f"{h} as {n}" for n, h in self.used.items())
        return {
            "table": self.what,
            "file": self.source,
            "columns used": ", ".join(used),
            "left out": ", ".join(self.left_out),
            "choices": ", ".join(self.choices),
            "rows": self.rows,
            "years": "–".join(span),
            "total": self.total,
        }

    def __str__(self) -> str:
        facts = self.summary()
        lead = f"Read the {facts.pop('table')} table from {facts.pop('file')}"
        return "\n".join([lead, *(f"  {k}: {v}" for k, v in facts.items() if v != "")])


files: dict[str, str] = {}  # The SHA-256 of each file, by name.
readings: dict[str, Reading] = {}


def forget() -> None:
    """Start the record of a new run."""
    files.clear()
    readings.clear()


@contextmanager
def unrecorded() -> Iterator[None]:
    """Leave the tables that are read meanwhile out of a run's record."""
    before = dict(readings)
    try:
        yield
    finally:
        readings.clear()
        readings.update(before)


def add(reading: Reading) -> None:
    """Note a table, in place of any earlier reading of the same one."""
    key = " ".join([reading.what, reading.source, *reading.choices])
    reading.table.attrs["reading"], readings[key] = key, reading


def reading_of(table: pd.DataFrame) -> Reading:
    """The reading that a table, or a table made from it, came from."""
    blank = Reading(table.attrs.get("source", "table"), "given", {}, [], [], table, len(table))
    return readings.setdefault(table.attrs.get("reading", ""), blank)


def remark(table: pd.DataFrame, text: str) -> None:
    """Note what was assumed about a table. The text follows the name of its file."""
    reading = reading_of(table)
    if (whole := f"{reading.source}{'' if text[0] == ':' else ' '}{text}") not in reading.remarks:
        reading.remarks.append(whole)


def warn(table: pd.DataFrame, text: str) -> None:
    """Note a doubt that a user must see, and raise it as a `DataWarning` from their own line."""
    reading, frame, level = reading_of(table), inspect.currentframe(), 1
    reading.warnings.append(f"{reading.source}: {text}")
    while frame and Path(frame.f_code.co_filename).is_relative_to(PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(reading.warnings[-1], DataWarning, stacklevel=level)
