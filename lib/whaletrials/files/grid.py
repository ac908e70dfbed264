"""Rows of cells, and the limits on their size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from whaletrials.errors import InputError

# A row's number as the user sees it, and its cells. A plain tuple is the quickest to make.
Row: TypeAlias = tuple[int, Sequence[object]]

MOST_BYTES = 20_000_000
MOST_ROWS = 200_000
MOST_COLUMNS = 500
SPACES = "spaces"  # The delimiter of text whose columns are aligned with spaces.


@dataclass(frozen=True)
class Grid:
    """One way to read a source: a sheet of a workbook, or text split at one delimiter.

    Attributes:
        name: the file, with any sheet, as messages name it.
        rows: every row, from the top.
        delimiter: what separates the cells of a text, or `SPACES`. A sheet or DataFrame has none.
        sheet: the title of the sheet, if it is one.
        hidden: whether the workbook hides this sheet.
        hidden_rows: the numbers of the rows that the sheet hides.
        problem: why only its first rows are here, if that is so.
        comments: the numbers of the rows of text that were comments, and are blank here.
        bare_na: whether it quotes its text but not NA, as R does for an empty cell.
        other_sheets: the titles of the workbook's other sheets that hold anything.
        files: the SHA-256 of its file, by name.
    """

    name: str
    rows: list[Row]
    delimiter: str = ""
    sheet: str | None = None
    hidden: bool = False
    hidden_rows: frozenset[int] = frozenset()
    problem: InputError | None = None
    comments: frozenset[int] = frozenset()
    bare_na: bool = False
    other_sheets: tuple[str, ...] = ()
    files: Mapping[str, str] = field(default_factory=dict)


def check_size(name: str, rows: int, columns: int = 0) -> None:
    """Refuse the table with this `name` if it has far more `rows` or `columns` than any real one."""
    if rows > MOST_ROWS:
        raise InputError(f"{name}: the table is over the limit of {MOST_ROWS:,} rows.")
    if columns > MOST_COLUMNS:
        raise InputError(f"{name}: the table is over the limit of {MOST_COLUMNS:,} columns.")
