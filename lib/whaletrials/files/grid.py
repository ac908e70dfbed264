"""Rows of cells, and the limits on their size."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from whaletrials.errors import InputError

Row: TypeAlias = tuple[int, list[Any]]  # Its number as the user sees it, and its cells.

MOST_BYTES = 20_000_000
MOST_ROWS = 200_000
MOST_COLUMNS = 500
SPACES = "spaces"


@dataclass(frozen=True)
class Grid:
    """One way to read a source: a sheet of a workbook, or text split at one delimiter."""

    name: str
    rows: list[Row]
    delimiter: str = ""
    sheet: str | None = None
    hidden: bool = False
    hidden_rows: frozenset[int] = frozenset()
    problem: InputError | None = None  # Why only its first rows are here.
    comments: frozenset[int] = (
        frozenset()
    )  # The rows of text that were comments, and are blank here.
    bare_na: bool = False  # Whether it quotes its text but not NA, as R does for an empty cell.
    other_sheets: tuple[str, ...] = ()
    files: Mapping[str, str] = field(default_factory=dict)  # The SHA-256 of its file, by name.


def check_size(name: str, rows: int, columns: int = 0) -> None:
    """Refuse a table that is far beyond real use."""
    for size, most, unit in [(rows, MOST_ROWS, "rows"), (columns, MOST_COLUMNS, "columns")]:
        if size > most:
            raise InputError(f"{name}: the table is over the limit of {most:,} {unit}.")
