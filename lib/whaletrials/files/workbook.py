"""The sheets of an xlsx workbook, as its author sees them."""

import io
import re
import warnings
import zipfile
from dataclasses import replace
from typing import TYPE_CHECKING, Any, BinaryIO, TypeAlias
from xml.etree.ElementTree import Element

from whaletrials.errors import InputError
from whaletrials.files.grid import MOST_BYTES, MOST_COLUMNS, MOST_ROWS, Grid, check_size
from whaletrials.files.numbers import Merged, Percentage, Unsaved

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet
    from openpyxl.worksheet._reader import WorkSheetParser
    from openpyxl.worksheet.cell_range import CellRange

# The cells that hold something, by row and then by column. Both are counted from 1.
_FilledCells: TypeAlias = dict[int, dict[int, Any]]

# Text that a number format shows as it stands.
_LITERAL = re.compile(r'"[^"]*"|\\.')
_STRICT = b"http://purl.oclc.org/ooxml/"
_MOST_MERGED_CELLS = 1_000_000
_MOST_UNPACKED_BYTES = 5 * MOST_BYTES


def sheets(content: bytes, name: str) -> list[Grid]:
    """Every worksheet in the `content` of the workbook with this `name`.

    One that is too large carries its error, in case it is the one wanted.
    """
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED_BYTES:
                limit = f"{_MOST_UNPACKED_BYTES // 10**6} MB"
                raise InputError(f"{name}: unpacked, it is over the limit of {limit}.")
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError(f"{name}: this is not an xlsx workbook. Save it as xlsx or CSV.")
            # A script marks its workbook so. Its formulas hold nothing, or a placeholder of 0.
            uncalculated = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
            if _STRICT in archive.read("xl/workbook.xml"):
                content = _as_transitional(archive)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            grids = [_sheet(sheet, name, uncalculated) for sheet in book.worksheets]
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file.
        raise InputError(f"{name}: this is not a readable xlsx workbook ({error}).") from None
    filled = [str(grid.sheet) for grid in grids if grid.rows]
    named = []
    for grid in grids:
        others = tuple(title for title in filled if title != grid.sheet)
        named.append(replace(grid, other_sheets=others))
    return named


def _as_transitional(archive: zipfile.ZipFile) -> bytes:
    """A Strict Open XML workbook under the usual namespaces, which are the only ones openpyxl knows."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as converted:
        for member in archive.namelist():
            content = archive.read(member)
            for part in (b"spreadsheetml", b"officeDocument", b"drawingml"):
                usual = b"http://schemas.openxmlformats.org/" + part + b"/2006"
                content = content.replace(_STRICT + part, usual)
            converted.writestr(member, content)
    return copy.getvalue()


def _parser(sheet: "ReadOnlyWorksheet", source: BinaryIO, uncalculated: bool) -> "WorkSheetParser":
    """openpyxl's parser, which unlike its rows does not pad out to the last formatted cell.

    It marks each formula that has no saved value as `Unsaved`.
    """
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Element) -> dict[str, Any]:
            cell = super().parse_cell(element)
            is_empty = cell["value"] is None and element.get("t") != "str"
            is_placeholder = uncalculated and not cell["value"]
            if (is_empty or is_placeholder) and element.find(FORMULA_TAG) is not None:
                cell["value"] = Unsaved("=formula")
            return cell

    book = sheet.parent
    return Parser(
        source,
        sheet._shared_strings,
        data_only=True,
        epoch=book.epoch,
        date_formats=book._date_formats,
    )


def _sheet(sheet: "ReadOnlyWorksheet", file: str, uncalculated: bool) -> Grid:
    """One sheet as a grid. Its empty rows are left out, and the others keep their numbers."""
    from openpyxl.cell.read_only import ReadOnlyCell

    name = f"{file}, sheet {sheet.title!r}"
    problem = None
    rows: _FilledCells = {}
    with sheet._get_source() as source:
        parser = _parser(sheet, source, uncalculated)
        try:
            for number, cells in parser.parse():
                values = {
                    cell["column"]: _shown(ReadOnlyCell(sheet, **cell))
                    for cell in cells
                    if cell["value"] not in (None, "")
                }
                if values:
                    rows[number] = {
                        column: value for column, value in values.items() if column <= MOST_COLUMNS
                    }
                    check_size(name, rows=len(rows) - 1, columns=max(values))
        except InputError as error:
            problem = error
    if parser.merged_cells:
        _fill_merged(rows, parser.merged_cells.mergeCell)
    hidden_rows = frozenset(
        int(number)
        for number, properties in parser.row_dimensions.items()
        if properties.get("hidden") in ("1", "true")
    )
    return Grid(
        name,
        rows=[(number, _with_gaps(values)) for number, values in rows.items()],
        sheet=sheet.title,
        hidden=sheet.sheet_state != "visible",
        hidden_rows=hidden_rows,
        problem=problem,
    )


def _with_gaps(values: dict[int, Any]) -> list[object]:
    """A row's cells from its first column to the last that is filled, with "" in each gap."""
    last = max(values, default=0)
    return [values.get(column, "") for column in range(1, last + 1)]


def _shown(cell: "ReadOnlyCell") -> object:
    """A cell's value, marked as a `Percentage` if its format shows a per cent sign."""
    if type(cell.value) not in (int, float):
        return cell.value
    number_format = cell.number_format or ""
    if "%" not in number_format:
        return cell.value
    # A format may multiply by 100 and add the sign, or only add the sign.
    multiplies = "%" in _LITERAL.sub("", number_format)
    return Percentage(cell.value if multiplies else cell.value / 100)


def _fill_merged(rows: _FilledCells, merged: "list[CellRange]") -> None:
    """Repeat a value down the rows that it spans. A title across columns stays one cell."""
    budget = _MOST_MERGED_CELLS
    for span in merged:
        value = rows.get(span.min_row, {}).get(span.min_col)
        if value is None or budget <= 0:
            continue
        last_row = min(span.max_row, span.min_row + MOST_ROWS)
        below = range(span.min_row + 1, last_row + 1)
        budget -= len(below)
        for number in below:
            if number in rows:
                rows[number][span.min_col] = Merged(value) if type(value) in (int, float) else value
