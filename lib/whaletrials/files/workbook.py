"""The sheets of an xlsx workbook, as its author sees them."""

import io
import re
import warnings
import zipfile
from dataclasses import replace
from typing import Any

from whaletrials.errors import InputError
from whaletrials.files.grid import MOST_BYTES, MOST_COLUMNS, MOST_ROWS, Grid, check_size
from whaletrials.files.numbers import Merged, Percentage, Unsaved

_LITERAL = re.compile(r'"[^"]*"|\\.')
_STRICT = b"http://purl.oclc.org/ooxml/"
_MOST_MERGED_CELLS = 1_000_000


def sheets(content: bytes, name: str) -> list[Grid]:
    """Every worksheet. One that is too large carries its error, in case it is the one wanted."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 5 * MOST_BYTES:
                limit = f"{MOST_BYTES // 200_000} MB"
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
    return [
        replace(grid, other_sheets=tuple(title for title in filled if title != grid.sheet))
        for grid in grids
    ]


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


def _parser(sheet: Any, source: Any, uncalculated: bool) -> Any:
    """openpyxl's parser, which unlike its rows does not pad out to the last formatted cell."""
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> dict[str, Any]:
            cell = super().parse_cell(element)
            empty = cell["value"] is None and element.get("t") != "str"
            if (empty or (uncalculated and not cell["value"])) and (
                element.find(FORMULA_TAG) is not None
            ):
                cell["value"] = Unsaved("=formula")
            return cell

    book = sheet.parent
    return Parser(source, sheet._shared_strings, True, book.epoch, book._date_formats)


def _sheet(sheet: Any, file: str, uncalculated: bool) -> Grid:
    from openpyxl.cell.read_only import ReadOnlyCell

    name, problem = f"{file}, sheet {sheet.title!r}", None
    rows: dict[int, dict[int, Any]] = {}
    with sheet._get_source() as source:
        parser = _parser(sheet, source, uncalculated)
        try:
            for number, cells in parser.parse():
                filled = (cell for cell in cells if cell["value"] not in (None, ""))
                if values := {c["column"]: _shown(ReadOnlyCell(sheet, **c)) for c in filled}:
                    rows[number] = {k: v for k, v in values.items() if k <= MOST_COLUMNS}
                    check_size(name, len(rows) - 1, max(values))
        except InputError as error:
            problem = error
    _fill_merged(rows, parser.merged_cells.mergeCell if parser.merged_cells else [])
    hidden = (
        int(n) for n, row in parser.row_dimensions.items() if row.get("hidden") in ("1", "true")
    )
    return Grid(
        name,
        [(n, [row.get(k + 1, "") for k in range(max(row, default=0))]) for n, row in rows.items()],
        sheet=sheet.title,
        hidden=sheet.sheet_state != "visible",
        hidden_rows=frozenset(hidden),
        problem=problem,
    )


def _shown(cell: Any) -> Any:
    """A format may multiply by 100 and add a per cent sign, or only add the sign."""
    if type(cell.value) not in (int, float) or "%" not in (form := cell.number_format or ""):
        return cell.value
    return Percentage(cell.value if "%" in _LITERAL.sub("", form) else cell.value / 100)


def _fill_merged(rows: dict[int, dict[int, Any]], merged: list[Any]) -> None:
    """Repeat a value down the rows that it spans. A title across columns stays one cell."""
    budget = _MOST_MERGED_CELLS
    for span in merged:
        value = rows.get(span.min_row, {}).get(span.min_col)
        if value is not None and budget > 0:
            below = range(span.min_row + 1, min(span.max_row, span.min_row + MOST_ROWS) + 1)
            budget -= len(below)
            for number in filter(rows.__contains__, below):
                rows[number][span.min_col] = Merged(value) if type(value) in (int, float) else value
