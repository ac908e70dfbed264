"""The one table reader. It returns what the file says, or names the row and column that it cannot."""

import difflib
import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from whaletrials.errors import InputError, unknown
from whaletrials.files import numbers
from whaletrials.files.cells import COMMENT, SPACES, Grid, Row, Source, grids
from whaletrials.files.numbers import is_blank, text_of

LARGEST_BARE_CV = 3.0
_TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum|all years)\b.*", re.IGNORECASE)
_OTHER_SCALE = re.compile(
    r"[(\[].*(thousand|million|hundred|(?<!\d)1?,?000s?\b|\b(log|ln)\b|\b(?!95)\d\d ?%)",
    re.IGNORECASE,
)
_YEAR = re.compile(r"\d{4}([/–-]\d+)?")
_RULE = re.compile(r"[-=:+_ ]*")


@dataclass(frozen=True)
class Column:
    """A column that a table may have, and what its cells may hold."""

    name: str
    kind: Literal["number", "whole", "year", "cv", "text"] = "number"
    synonyms: tuple[str, ...] = ()
    required: bool = True  # Whether the header must have it.
    blank: bool = False  # Whether a cell may be empty, which reads as nan, or "" for text.
    low: float = 0.0
    high: float = math.inf
    choices: (
        Collection[str] | dict[str, str]
    ) = ()  # The known texts, or a map of spellings to them.
    adds_up: bool = False  # Whether a "Total" row must equal its sum.


YEAR = Column("year", "year", ("yr", "years", "season", "survey year", "catch year"))


def _simplified(text: Any) -> str:
    return re.sub(r"[\W_]+", "", text_of(text).casefold())


def _spellings(header: Any) -> list[str]:
    """A header as it is, and then without a unit in brackets."""
    return [_simplified(header), _simplified(re.sub(r"[(\[].*?[)\]]", "", text_of(header)))]


def fail(frame: pd.DataFrame, row: Any, column: str | None, cause: str) -> InputError:
    """The error for a cell of a table from `read_table`, whose index holds the file's row numbers."""
    header = frame.attrs.get("headers", {}).get(column, column)
    where = f", column {header!r}" if column else ""
    return InputError(f"{frame.attrs.get('source', 'table')}, row {row}{where}: {cause}.")


def read_table(
    source: Source,
    columns: Sequence[Column],
    what: str,
    *,
    key: Sequence[str] | None = None,
    may_be_empty: bool = False,
) -> pd.DataFrame:
    """The `columns` that `source` has, under their own names and indexed by row number.

    Rows are sorted by the columns of `key` that are present, and may not repeat them. With no key,
    the order is kept and only wholly repeated rows are refused; an empty key allows those too.
    """
    grid, start, places = _find_header(source, columns, what)
    header = grid.rows[start][1]
    frame = pd.DataFrame()
    frame.attrs = {"source": grid.name, "headers": {c.name: text_of(header[i]) for c, i in places}}
    body, totals = _body(grid, start, places, frame)
    if not body and not may_be_empty:
        raise InputError(f"{grid.name}: the {what} table has a header but no rows.")
    numeric = [i for column, i in places if column.kind not in ("text", "year")]
    marks = numbers.decimal_marks(cells[i] for _, cells in body + totals for i in numeric)
    if grid.delimiter == "," and marks != {","}:
        marks = {"."}  # Commas part the cells, so a quoted "1,234" is thousands.

    def parse(rows: list[Row], column: Column, place: int) -> pd.Series:
        values, known = {}, {}
        for number, cells in rows:
            cell = (type(cells[place]), cells[place])
            try:
                if cell not in known:
                    known[cell] = _value(cells[place], column, text_of(header[place]), marks)
            except ValueError as error:
                raise fail(frame, number, column.name, str(error).rstrip(".")) from None
            values[number] = known[cell]
        whole = column.kind in ("whole", "year") and not column.blank
        return pd.Series(values, dtype=str if column.kind == "text" else int if whole else float)

    for column, place in places:
        frame[column.name] = parse(body, column, place)
        if column.adds_up:
            stated = [row for row in totals if not is_blank(row[1][place])]
            _check_totals(frame, column.name, parse(stated, column, place))
    return _sorted(frame, key)


def _find_header(
    source: Source, columns: Sequence[Column], what: str
) -> tuple[Grid, int, list[tuple[Column, int]]]:
    """The first row that names the most columns, in whichever way of splitting gives the most."""
    names = {_simplified(s): c for c in columns for s in c.synonyms}
    names |= {_simplified(c.name): c for c in columns}
    found = []
    for grid in grids(source, what):
        candidates = []
        for start, (_, cells) in enumerate(grid.rows[:200]):
            named = {names[s].name for cell in cells for s in _spellings(cell) if s in names}
            lacking = [c.name for c in columns if c.required and c.name not in named]
            candidates.append(((-len(lacking), len(named)), grid, start, lacking))
        found += [max(candidates, key=lambda each: each[0])] if candidates else []
        if found and grid.delimiter and found[-1][0] > (0, 1) and grid.delimiter != SPACES:
            break
    if not found:
        raise InputError(f"{source}: the file is empty.")
    score, grid, start, lacking = max(found, key=lambda each: each[0])
    number, cells = grid.rows[start]
    if lacking:
        seen = ", ".join(repr(text_of(cell)[:30]) for cell in cells[:12] if text_of(cell))
        raise InputError(
            f"{grid.name}, row {number}: the {what} table needs a column named "
            f"{' and one named '.join(map(repr, lacking))}. The header has {seen or 'nothing'}."
        )
    sheets = [each[1].name for each in found if each[0] == score and not each[1].delimiter]
    if len(sheets) > 1:
        raise InputError(f"{' and '.join(sheets)} could each be the {what} table. Keep only one.")
    return grid, start, _places(grid, start, columns, names)


def _places(
    grid: Grid, start: int, columns: Sequence[Column], names: dict[str, Column]
) -> list[tuple[Column, int]]:
    """Where each column is. Its own name beats a synonym; two equal claims are refused."""
    number, header = grid.rows[start]
    claims: dict[str, list[tuple[int, int]]] = {}
    for place, cell in enumerate(header):
        for with_unit, spelling in enumerate(_spellings(cell)):
            if column := names.get(spelling):
                rank = with_unit + 2 * (spelling != _simplified(column.name))
                claims.setdefault(column.name, []).append((rank, place))
                break
    claimed = {place for rivals in claims.values() for _, place in rivals}
    absent = {
        _simplified(c.name): c.name for c in columns if c.name not in claims and len(c.name) > 5
    }
    for cell in (cell for place, cell in enumerate(header) if place not in claimed):
        # Ignoring a mistyped optional column would silently put its default in its place.
        for near in difflib.get_close_matches(_simplified(cell), absent, 1, cutoff=0.87):
            cause = f"did you mean {absent[near]!r}? If not, give this column another name"
            raise InputError(f"{grid.name}, row {number}, column {text_of(cell)!r}: {cause}.")
    for name, rivals in claims.items():
        rivals.sort()
        if _OTHER_SCALE.search(text := text_of(header[rivals[0][1]])):
            cause = "give plain numbers, not thousands or logarithms, and only 95% intervals"
            raise InputError(f"{grid.name}, row {number}, column {text!r}: {cause}.")
        if len(rivals) > 1 and rivals[0][0] // 2 == rivals[1][0] // 2:
            first, second = (repr(text_of(header[place])) for _, place in rivals[:2])
            cause = f"columns {first} and {second} could each be {name!r}. Rename or remove one"
            raise InputError(f"{grid.name}, row {number}: {cause}.")
    return [(column, claims[column.name][0][1]) for column in columns if column.name in claims]


def _body(
    grid: Grid, start: int, places: list[tuple[Column, int]], frame: pd.DataFrame
) -> tuple[list[Row], list[Row]]:
    """The rows of data and the "Total" rows, each as wide as the header."""
    header = [text_of(cell) for cell in grid.rows[start][1]]
    named = max(i for i, text in enumerate(header) if text) + 1
    words = [i for column, i in places if column.kind in ("text", "year")]
    body: list[Row] = []
    totals: list[Row] = []
    for number, cells in grid.rows[start + 1 :]:
        texts = [text_of(cell) for cell in cells]
        filled = [text for text in texts if text]
        if all(map(_RULE.fullmatch, filled)) or COMMENT.match(filled[0]) or texts == header:
            continue
        # "Total count" in a column of methods does not make a total of a row that has its own year.
        dated = any(_YEAR.fullmatch(texts[i]) for i in words if i < len(texts))
        labels = words if dated else [0, *words]
        is_total = any(_TOTAL.fullmatch(texts[i]) for i in labels if i < len(texts))
        if not is_total and len(places) > 1 and _is_remark(texts, grid.delimiter):
            continue
        # Under an unnamed last column of text, a cell is more likely half of "1,234" than a note.
        if any(texts[named if grid.delimiter else len(header) :]):
            cause = f"it has {len(texts)} cells, but the header has {named}"
            raise fail(frame, number, None, f"{cause}. Is a delimiter inside a number or a name?")
        if grid.delimiter == SPACES and len(texts) < named and not is_total:
            cause = f"it has {len(texts)} cells, but the header has {named}"
            raise fail(frame, number, None, f"{cause}. In aligned text, write - for an empty cell")
        (totals if is_total else body).append((number, cells + [""] * (len(header) - len(cells))))
    return body, totals


def _is_remark(texts: list[str], delimiter: str) -> bool:
    """Whether a row is a line of prose, such as a source note, rather than data gone wrong."""
    line = " ".join(texts).strip()
    alone = delimiter == SPACES or not any(re.fullmatch(r"[-+\d.,% ]+", t) for t in texts[1:])
    if re.match(r"(notes?|sources?|comments?)\b", line, re.IGNORECASE):
        return alone
    prose = not any(texts[1:]) and re.match(r"[^\W\d]+:? +\S+ +\S", line)
    like_data = re.search(r"\d{4}\S* +[-+.]?\d", line)  # A year, and then a number.
    return bool((prose or (line[0] in "*†" and alone)) and not like_data)


def _value(cell: Any, column: Column, header: str, marks: set[str]) -> Any:
    if is_blank(cell) and not (column.kind == "text" and text_of(cell) in column.choices):
        if not column.blank:
            raise ValueError("the cell is empty")
        return "" if column.kind == "text" else math.nan
    if column.kind == "text":
        return _text(text_of(cell), column)
    if column.kind == "year":
        return numbers.parse_year(cell)
    value = numbers.parse_number(int(cell) if isinstance(cell, bool) else cell, marks)
    if numbers.is_percentage(cell):
        if column.kind != "cv" and column.high > 1:
            raise ValueError(f"{value:.4%} is a percentage, which this column cannot be")
    elif column.kind == "cv" and re.search("%|per ?cent|pct", header, re.IGNORECASE):
        if 0 < value < 1:
            raise ValueError(
                f"the header says per cent, but {value:g}% is too small a CV to be right"
            )
        value /= 100
    elif column.kind == "cv" and value > LARGEST_BARE_CV:
        raise ValueError(f"a CV of {value:g} is doubtful. Write {value / 100:g} or {value:g}%")
    if value < column.low:
        raise ValueError(f"{value:g} is " + (f"below {column.low:g}" if column.low else "negative"))
    if value > column.high:
        raise ValueError(f"{value:g} is above {column.high:g}")
    if column.kind == "whole" and not value.is_integer():
        raise ValueError(f"{value:g} is not a whole number")
    return value


def _text(text: str, column: Column) -> str:
    choices = column.choices
    spellings = choices if isinstance(choices, dict) else {name: name for name in choices}
    if not spellings or text in spellings:
        return spellings.get(text, text)
    for spelling, name in spellings.items():
        if spelling.casefold().replace(" ", "") == text.casefold().replace(" ", ""):
            return name
    raise unknown(column.name, text[:60], dict.fromkeys(spellings.values()))


def _check_totals(frame: pd.DataFrame, name: str, totals: pd.Series) -> None:
    """A total must be the sum of all rows, or of those since the total before it."""
    previous = 0
    for row, total in totals.items():
        sums = frame[name].sum(), frame.loc[previous:row, name].sum()
        if not any(math.isclose(total, each, rel_tol=1e-6, abs_tol=1e-6) for each in sums):
            raise fail(frame, row, name, f"the total is {total:g}, but the rows add to {sums[0]:g}")
        previous = row


def _sorted(frame: pd.DataFrame, key: Sequence[str] | None) -> pd.DataFrame:
    names = [name for name in (frame.columns if key is None else key) if name in frame]
    if not names:
        return frame
    repeats = frame.index[frame.duplicated(names)]
    if len(repeats):
        labels = frame[names].astype(str).fillna("")
        first = frame.index[(labels == labels.loc[repeats[0]]).all(axis=1)][0]
        same = ", ".join(f"{name} {labels.at[first, name]}" for name in names)
        raise fail(frame, repeats[0], names[0], f"it repeats row {first} ({same})")
    return frame if key is None else frame.sort_values(names)
