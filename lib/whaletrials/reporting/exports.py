"""A report's figures and tables: their numbers, and copies to put into a paper."""

import math
import re
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from whaletrials.reporting import session
from whaletrials.reporting.figure import svg
from whaletrials.reporting.tables import Quantity, as_quantity

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell import Cell

# The rows of a sheet.
_CAPTION_ROW = 1
_HEADING_ROW = 2
_WIDEST_COLUMN = 40  # In letters.
_PARTS = {
    "error": "Monte Carlo error",
    "published": "published",
}  # Of a quantity, besides its value.
_CONTROL_CHARACTER = r"[\x00-\x08\x0b-\x1f]"  # A workbook cannot hold one.


class _Exhibit(NamedTuple):
    item: Any  # A figure or a table.
    caption: str


class _Place(NamedTuple):
    """What an exhibit is known by."""

    cell: str
    position: int  # Among those of its kind in that cell.
    caption: str  # Empty if the editor identifies its cells, since a caption may then be edited.


class Exhibits:
    """Each is known by its cell and its place there, so running a cell again keeps its numbers."""

    def __init__(self) -> None:
        self._by_kind: dict[str, dict[_Place, _Exhibit]] = {"Figure": {}, "Table": {}}
        self._counts: dict[tuple[int | None, str], int] = {}  # By the run of a cell, and by kind.

    def add(self, kind: str, item: Figure | pd.DataFrame, caption: str) -> int:
        """Keep a figure or a table, and return its number.

        Args:
            kind: "Figure" or "Table". Each kind is numbered from 1.
            item: the figure or the table.
            caption: its text, without the number.
        """
        cell = session.running_cell()
        execution = getattr(session.shell(), "execution_count", None)
        position = self._counts.get((execution, kind), 0) + 1
        self._counts[execution, kind] = position
        place = _Place(cell=cell.key, position=position, caption="" if cell.identity else caption)
        exhibits = self._by_kind[kind]
        exhibits[place] = _Exhibit(item, caption)
        return list(exhibits).index(place) + 1

    def write(self, folder: Path) -> None:
        """Write `figures/figure-N.svg` and `tables.xlsx` in a report's `folder`."""
        (folder / "figures").mkdir(exist_ok=True)
        for number, figure in enumerate(self._by_kind["Figure"].values(), 1):
            (folder / f"figures/figure-{number}.svg").write_text(svg(figure.item), "utf-8")
        if tables := list(self._by_kind["Table"].values()):
            _workbook(tables).save(folder / "tables.xlsx")


def _workbook(tables: Sequence[tuple[pd.DataFrame, str]]) -> "Workbook":
    """A sheet for each table, under its caption."""
    import openpyxl
    from openpyxl.styles import Font

    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, (table, caption) in enumerate(tables, 1):
        sheet = book.create_sheet(f"Table {number}")
        columns = []
        for name, cells in table.items():
            columns += _columns(str(name), cells)
        _put(sheet.cell(_CAPTION_ROW, 1), f"Table {number}. {caption}")
        for place, (heading, values) in enumerate(columns, 1):
            for row, value in enumerate([heading, *values], _HEADING_ROW):
                _put(sheet.cell(row, place), value)
            heading_cell = sheet.cell(_HEADING_ROW, place)
            heading_cell.font = Font(bold=True)
            width = min(len(heading) + 8, _WIDEST_COLUMN)
            sheet.column_dimensions[heading_cell.column_letter].width = width
        sheet.freeze_panes = f"A{_HEADING_ROW + 1}"
    return book


def _columns(name: str, column: pd.Series) -> list[tuple[str, list[Any]]]:
    """The heading and the values of a column, or of each part of "value ± error (published)"."""
    cells = [as_quantity(cell) for cell in column.tolist()]
    values = [cell.value if isinstance(cell, Quantity) else cell for cell in cells]
    columns = [(name, values)]
    for part, heading in _PARTS.items():
        numbers = [
            getattr(cell, part) if isinstance(cell, Quantity) else math.nan for cell in cells
        ]
        if not np.isnan(numbers).all():
            columns.append((f"{name}, {heading}", numbers))
    return columns


def _put(cell: "Cell", value: object) -> None:
    """Fill a cell of a sheet. A missing value leaves it empty."""
    if isinstance(value, bool | np.bool_):
        cell.value = bool(value)
    elif isinstance(value, Real) and math.isfinite(value):
        cell.value = float(value)
    elif pd.isna(value) is not True:
        cell.value = re.sub(_CONTROL_CHARACTER, " ", str(value))
        cell.data_type = "s"  # Or text that starts with = would be a formula.
