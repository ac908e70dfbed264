"""From a file in any common form to rows of cells. Nothing here knows what the cells mean."""

import codecs
import csv
import hashlib
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from whaletrials.errors import InputError
from whaletrials.files.workspace import shown

Source: TypeAlias = str | Path | pd.DataFrame
Row: TypeAlias = tuple[int, list[Any]]  # Its number as the user sees it, and its cells.

MOST_BYTES = 20_000_000
MOST_ROWS = 200_000
MOST_COLUMNS = 500
SPACES = "spaces"
# Not a spreadsheet's #N/A or #REF!, nor a label such as #12, any of which may begin a row of data.
COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?]|\d{1,3}\b)")

inputs_read: dict[str, str] = {}  # Name and SHA-256 of each file read, for a report's provenance.


@dataclass(frozen=True)
class Grid:
    """One way to read a source: a sheet of a workbook, or text split at one delimiter."""

    name: str
    rows: list[Row]
    delimiter: str = ""


def read_bytes(path: Path) -> bytes:
    """A user's file, noted for the record, unless it is missing or too large."""
    try:
        if path.exists() and not path.is_dir():
            with path.open("rb") as file:
                content = file.read(MOST_BYTES + 1)
        else:
            raise InputError(f"{path}: {'this is a folder' if path.is_dir() else 'no such file'}.")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    if len(content) > MOST_BYTES:
        raise InputError(f"{path}: the file is over the limit of {MOST_BYTES // 10**6} MB.")
    inputs_read[shown(path)] = hashlib.sha256(content).hexdigest()
    return content


def grids(source: Source, what: str) -> Iterator[Grid]:
    """Each way in which the source might hold a table."""
    if isinstance(source, pd.DataFrame):
        yield _frame(source, f"the {what} DataFrame")
        return
    if not isinstance(source, str | Path):
        raise InputError(f"{what} must be a path or a DataFrame, not {type(source).__name__}.")
    path = Path(source).expanduser()
    content, name = read_bytes(path), shown(path)
    if content.startswith(b"PK\x03\x04"):
        yield from _sheets(content, name)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: this is an old or locked Excel file. Save it as xlsx or CSV.")
    else:
        yield from _split(decode(content, name), name)


def _check_size(name: str, rows: int, columns: int = 0) -> None:
    for size, most, unit in [(rows, MOST_ROWS, "rows"), (columns, MOST_COLUMNS, "columns")]:
        if size > most:
            raise InputError(f"{name}: the table is over the limit of {most:,} {unit}.")


def _frame(frame: pd.DataFrame, name: str) -> Grid:
    _check_size(name, *frame.shape)
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return Grid(name, [(0, [str(column) for column in frame.columns]), *enumerate(cells, 1)])


def decode(content: bytes, name: str) -> str:
    """Text in UTF-8, UTF-16 or UTF-32; failing those, in the Western Windows code page."""
    marks = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
    marks |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
    encoding = next((marks[mark] for mark in marks if content.startswith(mark)), "utf-8")
    even, odd = content[0:400:2].count(0), content[1:400:2].count(0)
    if encoding == "utf-8" and max(even, odd) > len(content[:400]) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # Digits and delimiters are the same in every code page, so only labels can suffer.
        text = content.decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{name}: this is not a text file or an xlsx workbook.")
    return text


def _split(text: str, name: str) -> Iterator[Grid]:
    _check_size(name, max(text.count("\n"), text.count("\r")) - 1)
    # Blanked before parsing, since a comment may hold a stray quote.
    lines = ["\n" if COMMENT.match(line) else line for line in io.StringIO(text, None)]
    for delimiter in ",;\t|":
        if delimiter in text:
            yield Grid(name, list(_delimited(lines, delimiter, name)), delimiter)
    # Cells in aligned text are parted by one space, or by several if a cell holds spaces.
    for gap in (r"[ \t]{2,}|\t", r"[ \t]+"):
        cells = (re.split(gap, line.strip(), maxsplit=MOST_COLUMNS) for line in lines)
        yield Grid(
            name, [(n, [c.strip('"') for c in row]) for n, row in enumerate(cells, 1)], SPACES
        )


def _delimited(lines: list[str], delimiter: str, name: str) -> Iterator[Row]:
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            _check_size(name, 0, len(cells))
            swallowed = reader.line_num > number and "".join(lines[number - 1 : reader.line_num])
            if swallowed and swallowed.count('"') % 2:
                raise InputError(f"{name}, row {number}: a quotation mark is never closed.")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, row {number}: {error}.") from None


def _sheets(content: bytes, name: str) -> Iterator[Grid]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > 5 * MOST_BYTES:
            raise InputError(
                f"{name}: unpacked, it is over the limit of {MOST_BYTES // 200_000} MB."
            )
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = [
                Grid(f"{name}, sheet {s.title!r}", _sheet_rows(s, name)) for s in book.worksheets
            ]
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file.
        raise InputError(f"{name}: this is not a readable xlsx workbook ({error}).") from None
    yield from sheets


def _sheet_rows(sheet: Any, name: str) -> list[Row]:
    sheet.reset_dimensions()  # Some programs record the wrong size.
    rows = []
    for number, cells in enumerate(sheet.iter_rows(), 1):
        values = [_cell_value(cell) for cell in cells]
        if any(value != "" for value in values):
            _check_size(name, number - 1, max(i for i, v in enumerate(values) if v != ""))
            rows.append((number, values[: MOST_COLUMNS + 1]))
    return rows


class Percentage(float):
    """A fraction that a spreadsheet shows as a percentage: 0.2 for 20%."""


def _cell_value(cell: Any) -> Any:
    if isinstance(cell.value, int | float) and "%" in (cell.number_format or ""):
        return Percentage(cell.value)
    return "" if cell.value is None else cell.value
