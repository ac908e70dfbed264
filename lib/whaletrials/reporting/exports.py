"""A report's figures and tables: their numbers, and copies to put into a paper."""

import math
import re
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.reporting import session
from whaletrials.reporting.figure import svg
from whaletrials.reporting.tables import Quantity, as_quantity


class Exhibits:
    """Each is known by its cell and its place there, so running a cell again keeps its numbers."""

    def __init__(self) -> None:
        self._items: dict[str, dict[Any, tuple[Any, str]]] = {"Figure": {}, "Table": {}}
        self._counts: dict[tuple[Any, str], int] = {}

    def add(self, kind: str, item: Any, caption: str) -> int:
        """Keep a figure or a table, and return its number."""
        cell, source = session.running_cell()
        run = getattr(session.shell(), "execution_count", None), kind
        self._counts[run] = self._counts.get(run, 0) + 1
        key = cell, self._counts[run], caption if cell == source else ""
        self._items[kind][key] = item, caption
        return list(self._items[kind]).index(key) + 1

    def write(self, folder: Path) -> None:
        """Write `figures/figure-N.svg` and `tables.xlsx`."""
        (folder / "figures").mkdir(exist_ok=True)
        for number, (figure, _) in enumerate(self._items["Figure"].values(), 1):
            (folder / f"figures/figure-{number}.svg").write_text(svg(figure), "utf-8")
        if self._items["Table"]:
            _workbook(list(self._items["Table"].values())).save(folder / "tables.xlsx")


def _workbook(tables: list[tuple[pd.DataFrame, str]]) -> Any:
    import openpyxl
    from openpyxl.styles import Font

    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, (table, caption) in enumerate(tables, 1):
        sheet = book.create_sheet(f"Table {number}")
        columns = [part for name, cells in table.items() for part in _columns(str(name), cells)]
        _put(sheet.cell(1, 1), f"Table {number}. {caption}")
        for place, cells in enumerate(columns, 1):
            for row, value in enumerate(cells, 2):
                _put(sheet.cell(row, place), value)
            heading = sheet.cell(2, place)
            heading.font = Font(bold=True)
            sheet.column_dimensions[heading.column_letter].width = min(len(cells[0]) + 8, 40)
        sheet.freeze_panes = "A3"
    return book


def _columns(name: str, cells: pd.Series) -> list[list[Any]]:
    """A column, or one for each part of "value ± error (published)"."""
    values = [as_quantity(cell) for cell in cells.tolist()]
    found = [[name, *(each.value if isinstance(each, Quantity) else each for each in values)]]
    for part, heading in {"error": "Monte Carlo error", "published": "published"}.items():
        own = [getattr(each, part) if isinstance(each, Quantity) else math.nan for each in values]
        if not np.isnan(own).all():
            found.append([f"{name}, {heading}", *own])
    return found


def _put(cell: Any, value: Any) -> None:
    if isinstance(value, bool | np.bool_):
        cell.value = bool(value)
    elif isinstance(value, Real) and math.isfinite(value):
        cell.value = float(value)
    elif pd.isna(value) is not True:
        cell.value = re.sub(r"[\x00-\x08\x0b-\x1f]", " ", str(value))
        cell.data_type = "s"  # Or text that starts with = would be a formula.
