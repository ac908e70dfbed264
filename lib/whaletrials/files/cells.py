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
_LETTER = re.compile(r"[^\W\d_]")
# The first bytes of an xlsx workbook, and of an old or locked Excel file.
_ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"
# UTF-32 comes first, since one of its marks begins with one of UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SAMPLED_BYTES = 400


def read_bytes(path: Path) -> bytes:
    """The content of the user's file at `path`. One that is missing or too large is refused."""
    try:
        found = located(path)
        if found.is_dir():
            raise InputError(f"{path}: this is a folder.")
        if not found.exists():
            raise InputError(f"{path}: no such file.")
        with found.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    if len(content) > MOST_BYTES:
        raise InputError(f"{path}: the file is over the limit of {MOST_BYTES // 10**6} MB.")
    return content


def checksum(path: Path, content: bytes) -> dict[str, str]:
    """The SHA-256 of a file's `content`, under the name of its `path`, as an account holds it."""
    return {shown(path): hashlib.sha256(content).hexdigest()}


def grids(source: Source, what: str) -> Iterator[Grid]:
    """Each way in which a source might hold a table: each sheet, or the text split at each delimiter.

    Args:
        source: a path or a DataFrame.
        what: the kind of table, such as "catch", for messages.
    """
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
    if content.startswith(_ZIP_SIGNATURE):
        found = sheets(content, name)
    elif path.name.startswith("~$"):
        raise InputError(f"{name}: this is Excel's lock file. The workbook is {path.name[2:]}.")
    elif content.startswith(_OLD_EXCEL_SIGNATURE):
        raise InputError(f"{name}: this is an old or locked Excel file. Save it as xlsx or CSV.")
    else:
        found = _split(decode(content, name), name)
    for grid in found:
        yield replace(grid, files=files)


def _frame(frame: pd.DataFrame, name: str) -> Grid:
    """A DataFrame as rows of cells. An index that has a name is taken for a column."""
    check_size(name, *frame.shape)
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    headers = [str(column) for column in frame.columns]
    return Grid(name, rows=[(0, headers), *enumerate(cells, start=1)])


def _encoding_of(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # UTF-16 may have no mark. Every other byte of a Latin letter or a digit is then zero.
    sample = content[:_SAMPLED_BYTES]
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(sample) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return "utf-8"


def decode(content: bytes, name: str) -> str:
    """The `content` of the file with this `name`, as text.

    It is read as UTF-8, UTF-16 or UTF-32; failing those, in the Western Windows code page.
    """
    try:
        text = content.decode(_encoding_of(content))
    except UnicodeDecodeError:
        # Digits and delimiters are the same in every code page, so only labels can suffer.
        text = content.decode("cp1252", errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{name}: this is not a text file or an xlsx workbook.")
    return text


def _split(text: str, name: str) -> Iterator[Grid]:
    """The text split at each delimiter that it holds, and then at its spaces."""
    check_size(name, max(text.count("\n"), text.count("\r")) - 1)
    lines, comments = _without_comments(text)
    _restore_header(lines, text)
    bare_na = text.startswith('"') and '"NA"' not in text
    for delimiter in ",;\t|":
        if delimiter in text:
            rows = list(_delimited(lines, delimiter, name))
            yield Grid(name, rows, delimiter=delimiter, comments=comments, bare_na=bare_na)
    # Cells in aligned text are parted by one space, or by several if a cell holds spaces.
    for gap in (r"[ \t]{2,}|\t", r"[ \t]+"):
        rows = list(_aligned(lines, gap))
        yield Grid(name, rows, delimiter=SPACES, comments=comments)


def _aligned(lines: list[str], gap: str) -> Iterator[Row]:
    """The rows of a text whose cells are separated by the pattern `gap`."""
    for number, line in enumerate(lines, start=1):
        cells = re.split(gap, line.strip(), maxsplit=MOST_COLUMNS)
        yield number, [cell.strip('"') for cell in cells]


def _without_comments(text: str) -> tuple[list[str], frozenset[int]]:
    """The lines with comments blanked, since one may hold a stray quote, and the comments' numbers."""
    lines = []
    comments = []
    in_quoted_cell = False
    for number, line in enumerate(io.StringIO(text, newline=None), start=1):
        if not in_quoted_cell and COMMENT.match(line):
            comments.append(number)
            lines.append("\n")
            continue
        if line.count('"') % 2:
            in_quoted_cell = not in_quoted_cell and bool(_OPENING_QUOTE.search(line))
        lines.append(line)
    return lines, frozenset(comments)


def _restore_header(lines: list[str], text: str) -> None:
    """If the data begin straight after the comments, the last of those with a word is the header."""
    first = next((place for place, line in enumerate(lines) if line.strip()), None)
    if first is None:
        return
    cells = re.split(r"[\s,;|]+", lines[first][:1000].strip())
    is_data = len(cells) > 1 and 2 * sum(map(is_number, cells)) >= len(cells)
    if not is_data:
        return
    comments = list(islice(io.StringIO(text, newline=None), first))
    worded = [place for place, comment in enumerate(comments) if _LETTER.search(comment)]
    if worded:
        last = worded[-1]
        lines[last] = comments[last].lstrip("# \t")


def _delimited(lines: list[str], delimiter: str, name: str) -> Iterator[Row]:
    """The rows of a delimited text. A quoted cell may run over several lines."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            check_size(name, rows=0, columns=len(cells))
            if reader.line_num > number:
                whole_row = "".join(lines[number - 1 : reader.line_num])
                if whole_row.count('"') % 2:
                    raise InputError(f"{name}, row {number}: a quotation mark is never closed.")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, row {number}: {error}.") from None
