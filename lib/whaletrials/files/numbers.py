"""Numbers and years as people write them. A doubtful one raises ValueError with the cause."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable
from numbers import Real

_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", "."}
# Thousands that are set apart by spaces or apostrophes, as in 12 345.
_SPACED = re.compile(r"[+-]?\d{1,3}([ '’]\d{3})+([.,]\d*)?")
# A number such as 1,234, whose mark may be a decimal mark or may set apart its thousands.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# For each decimal mark, the mark that then sets apart thousands.
_THOUSANDS_MARK = {".": ",", ",": "."}
# For each decimal mark, the form of a number that is written with it.
_WITH_DECIMAL = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}(\{other}\d{{3}})+)(\{mark}\d*)?|\{mark}\d+)([eE][+-]?\d+)?"
    )
    for mark, other in _THOUSANDS_MARK.items()
}
_TOO_LARGE = 1e15
# A label that begins with a word for a total, and one that says nothing else.
TOTAL_WORD = re.compile(r"(grand |sub-?)?(totals?|sum|all years)\b", re.IGNORECASE)
ONLY_TOTAL = re.compile(TOTAL_WORD.pattern + r"\W*(\(.*\))?", re.IGNORECASE)
_SEASON = re.compile(r"(\d{4}) ?[/–_-] ?(\d{2}|\d{4})")


class Percentage(float):
    """A fraction that a spreadsheet shows as a percentage: 0.2 for 20%."""


class Merged(float):
    """A number that a spreadsheet shows once, across this row and the one above."""


class Unsaved(str):
    """A formula whose value was never calculated."""


def text_of(cell: object) -> str:
    """A `cell` as trimmed text, with no-break spaces and the like made plain."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return unicodedata.normalize("NFKC", str(cell)).replace("\u200b", "").strip()


def simplified(text: object) -> str:
    """The `text` of a header or a label, without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", text_of(text)[:200].casefold())


def label(cell: object) -> str:
    """A cell as it is compared with others, whatever its case and spacing."""
    return " ".join(text_of(cell).casefold().split())


def folded(name: str) -> str:
    """A name without its case, its spaces or a last full stop. Names that fold alike are likely one."""
    return name.casefold().replace(" ", "").rstrip(".")


def is_number(cell: object) -> bool:
    """Whether a cell can be read as a number."""
    return bool(_marks(cell)) if isinstance(cell, str) else isinstance(cell, Real)


def is_blank(cell: object) -> bool:
    """Whether a cell is empty, or says that its value is missing."""
    return isinstance(cell, str) and text_of(cell).casefold() in _BLANKS


def _digits(cell: str) -> str:
    """A cell without its per cent sign, or any spaces between its thousands."""
    text = text_of(cell).replace("−", "-").removesuffix("%").strip()
    return re.sub("[ '’]", "", text) if _SPACED.fullmatch(text) else text


def _marks(cell: str) -> list[str]:
    """The decimal marks under which a cell is a number."""
    digits = _digits(cell) if len(cell) < 100 else ""
    return [mark for mark, pattern in _WITH_DECIMAL.items() if pattern.fullmatch(digits)]


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """The decimal marks that the cells give away: 0,2 and 1.234,5 can be read only one way."""
    readings = (_marks(cell) for cell in set(cells) if isinstance(cell, str))
    return {marks[0] for marks in readings if len(marks) == 1}


def is_percentage(cell: object) -> bool:
    """Whether a cell shows a per cent sign."""
    return isinstance(cell, Percentage) or (isinstance(cell, str) and text_of(cell).endswith("%"))


def parse_number(cell: object, marks: set[str]) -> float:
    """A `cell`'s value, given the decimal `marks` that its file is known to use. 20% is 0.2."""
    if isinstance(cell, Real) and not isinstance(cell, bool):
        value = float(cell)
    elif isinstance(cell, str) and (possible_marks := _marks(cell)):
        digits = _digits(cell)
        mark = _settled_mark(digits, marks) if _EITHER.fullmatch(digits) else possible_marks[0]
        without_thousands = digits.replace(_THOUSANDS_MARK[mark], "")
        value = float(without_thousands.replace(",", "."))
        if is_percentage(cell):
            value /= 100
    else:
        raise ValueError(f"{text_of(cell)[:40]!r} is not a number")
    if abs(value) >= _TOO_LARGE or math.isnan(value):
        raise ValueError(f"{text_of(cell)[:40]} is too large to be right")
    return value


def _settled_mark(digits: str, marks: set[str]) -> str:
    """The decimal mark for a number such as 1,234, which only the rest of its file can settle."""
    if len(marks) != 1:
        whole, fraction = re.split("[.,]", digits)
        raise ValueError(
            f"{digits} could mean {whole}{fraction} or {whole}.{fraction}0, and the file "
            "gives no sign of which. Write it in one of those two ways"
        )
    (mark,) = marks
    return mark


def year_of_date(date: str) -> int:
    """The year of a date in any order of day and month, or 0 if that is in doubt."""
    if re.fullmatch(r"(19|20)\d{6}", date):
        date = date[:4]
    years = re.findall(r"(?<![\d:])(?:1[89]|20)\d\d(?!\d)", date[:100])
    return int(years[0]) if len(years) == 1 else 0


def parse_year(cell: object) -> int:
    """The year in a `cell`. A season such as 1967/68 takes its later year, as in IWC (2013), Annex E."""
    if isinstance(cell, datetime.date):
        raise ValueError(f"{cell:%Y-%m-%d} is a date. Give a year, or a season such as 1967/68")
    text = text_of(cell)
    if season := _SEASON.fullmatch(text):
        start, end = season.groups()
        later_year = str(int(start) + 1)
        if not later_year.endswith(end):
            raise ValueError(f"the season {text} does not span two years in a row")
        text = later_year
    # A spreadsheet may format a year as any other number: 1,988 or 1988.00.
    found = re.fullmatch(r"(\d)[,. ']?(\d{3})([.,]0+)?", text)
    year = int(found[1] + found[2]) if found else 0
    if not 1000 <= year <= 3000:
        raise ValueError(f"{text[:40]!r} is not a year from 1000 to 3000, or a season like 1967/68")
    return year
