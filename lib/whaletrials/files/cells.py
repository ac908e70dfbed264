"""From a file in any common form to rows of cells. Nothing here knows what the cells mean."""

import codecs
import csv
import hashlib
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import pandas as pd

from whaletrials.errors import InputError
from whaletrials.files.choices import Source
from whaletrials.files.grid import MOST_BYTES, MOST_COLUMNS, SPACES, Grid, Row, check_size
from whaletrials.files.numbers import is_number
from whaletrials.files.workbook import sheets
from whaletrials.files.workspace import located, shown

# Not a spreadsheet's #N/A or #REF!, nor a label such as #12, any of which may begin a row of data.
COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?]|\d{1,3}[a-z]?\b)")
_OPENING_QUOTE = re.compile(r'(^|[,;\t|]) ?"')


def read_bytes(path: Path) -> bytes:
    """A user's file, unless it is missing or too large."""
    try:
        found = located(path)
        if not found.exists() or found.is_dir():
            raise InputError(f"{path}: {'this is a folder' if found.is_dir() else 'no such file'}.")
        with found.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    if len(content) > MOST_BYTES:
        raise InputError(f"{path}: the file is over the limit of {MOST_BYTES // 10**6} MB.")
    return content


def checksum(path: Path, content: bytes) -> dict[str, str]:
    """A file's SHA-256 under its name, as an account holds it."""
    return {shown(path): hashlib.sha256(content).hexdigest()}


def grids(source: Source, what: str) -> Iterator[Grid]:
    """Each way in which the source might hold a table."""
    if isinstance(source, pd.DataFrame):
        yield _frame(source, f"the {what} DataFrame")
        return
    if not isinstance(source, str | Path):
        raise InputError(f"{what} must be a path or a DataFrame, not {type(source).__name__}.")
    path = Path(source)
    content = read_bytes(path)
    name = shown(path)
    files = checksum(path, content)
    found: Iterable[Grid]
    if content.startswith(b"PK\x03\x04"):
        found = sheets(content, name)
    elif path.name.startswith("~$"):
        raise InputError(f"{name}: this is Excel's lock file. The workbook is {path.name[2:]}.")
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: this is an old or locked Excel file. Save it as xlsx or CSV.")
    else:
        found = _split(decode(content, name), name)
    for grid in found:
        yield replace(grid, files=files)


def _frame(frame: pd.DataFrame, name: str) -> Grid:
    check_size(name, *frame.shape)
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
    check_size(name, max(text.count("\n"), text.count("\r")) - 1)
    lines, comments = _without_comments(text)
    _restore_header(lines, text)
    bare_na = text.startswith('"') and '"NA"' not in text
    for delimiter in ",;\t|":
        if delimiter in text:
            rows = list(_delimited(lines, delimiter, name))
            yield Grid(name, rows, delimiter, comments=comments, bare_na=bare_na)
    # Cells in aligned text are parted by one space, or by several if a cell holds spaces.
    for gap in (r"[ \t]{2,}|\t", r"[ \t]+"):
        rows = [
            (
                number,
                [cell.strip('"') for cell in re.split(gap, line.strip(), maxsplit=MOST_COLUMNS)],
            )
            for number, line in enumerate(lines, 1)
        ]
        yield Grid(name, rows, SPACES, comments=comments)


def _without_comments(text: str) -> tuple[list[str], frozenset[int]]:
    """The lines with comments blanked, since one may hold a stray quote, and the comments' numbers."""
    lines = []
    comments = []
    in_quoted_cell = False
    for number, line in enumerate(io.StringIO(text, None), 1):
        if not in_quoted_cell and COMMENT.match(line):
            comments.append(number)
            line = "\n"
        elif line.count('"') % 2:
            in_quoted_cell = not in_quoted_cell and bool(_OPENING_QUOTE.search(line))
        lines.append(line)
    return lines, frozenset(comments)


def _restore_header(lines: list[str], text: str) -> None:
    """If the data begin straight after the comments, the last of those is the header."""
    first = next((place for place, line in enumerate(lines) if line.strip()), 0)
    cells = re.split(r"[\s,;|]+", "".join(lines[first : first + 1])[:1000].strip())
    if len(cells) > 1 and 2 * sum(map(is_number, cells)) >= len(cells):
        comments = list(islice(io.StringIO(text, None), first))
        for place in [n for n, line in enumerate(comments) if re.search(r"[^\W\d_]", line)][-1:]:
            lines[place] = comments[place].lstrip("# \t")


def _delimited(lines: list[str], delimiter: str, name: str) -> Iterator[Row]:
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            check_size(name, 0, len(cells))
            swallowed = reader.line_num > number and "".join(lines[number - 1 : reader.line_num])
            if swallowed and swallowed.count('"') % 2:
                raise InputError(f"{name}, row {number}: a quotation mark is never closed.")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, row {number}: {error}.") from None
