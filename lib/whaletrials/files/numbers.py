"""Numbers and years as people write them. A doubtful one raises ValueError with the cause."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable
from numbers import Real
from typing import Any

_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", "."}
_SPACED = re.compile(r"[+-]?\d{1,3}([ '’]\d{3})+([.,]\d*)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_DECIMAL = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}(\{other}\d{{3}})+)(\{mark}\d*)?|\{mark}\d+)([eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
TOTAL_WORD = re.compile(r"(grand |sub-?)?(totals?|sum|all years)\b", re.IGNORECASE)
ONLY_TOTAL = re.compile(TOTAL_WORD.pattern + r"\W*(\(.*\))?", re.IGNORECASE)
_SEASON = re.compile(r"(\d{4}) ?[/–_-] ?(\d{2}|\d{4})")


class Percentage(float):
    """A fraction that a spreadsheet shows as a percentage: 0.2 for 20%."""


class Merged(float):
    """A number that a spreadsheet shows once, across this row and the one above."""


class Unsaved(str):
    """A formula whose value was never calculated."""


def text_of(cell: Any) -> str:
    """A cell as trimmed text, with no-break spaces and the like made plain."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return unicodedata.normalize("NFKC", str(cell)).replace("\u200b", "").strip()


def simplified(text: Any) -> str:
    """A header or a label without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", text_of(text)[:200].casefold())


def label(cell: Any) -> str:
    """A cell as it is compared with others, whatever its case and spacing."""
    return " ".join(text_of(cell).casefold().split())


def folded(name: str) -> str:
    """A name without its case, its spaces or a last full stop. Names that fold alike are likely one."""
    return name.casefold().replace(" ", "").rstrip(".")


def is_number(cell: Any) -> bool:
    """Whether a cell can be read as a number."""
    return bool(_marks(cell)) if isinstance(cell, str) else isinstance(cell, Real)


def is_blank(cell: Any) -> bool:
    """Whether a cell is empty, or says that its value is missing."""
    return isinstance(cell, str) and text_of(cell).casefold() in _BLANKS


def _digits(cell: str) -> str:
    text = text_of(cell).replace("−", "-").removesuffix("%").strip()
    return re.sub("[ '’]", "", text) if _SPACED.fullmatch(text) else text


def _marks(cell: str) -> list[str]:
    """The decimal marks under which a cell is a number."""
    digits = _digits(cell) if len(cell) < 100 else ""
    return [mark for mark, pattern in _WITH_DECIMAL.items() if pattern.fullmatch(digits)]


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that the cells give away: 0,2 and 1.234,5 can be read only one way."""
    readings = (_marks(cell) for cell in set(cells) if isinstance(cell, str))
    return {marks[0] for marks in readings if len(marks) == 1}


def is_percentage(cell: Any) -> bool:
    """Whether a cell shows a per cent sign."""
    return isinstance(cell, Percentage) or (isinstance(cell, str) and text_of(cell).endswith("%"))


def parse_number(cell: Any, marks: set[str]) -> float:
    """A cell's value, given the file's decimal marks. 20% is 0.2."""
    if isinstance(cell, Real) and not isinstance(cell, bool):
        value = float(cell)
    elif isinstance(cell, str) and (readings := _marks(cell)):
        digits = _digits(cell)
        if _EITHER.fullmatch(digits):
            if len(marks) != 1:
                whole, fraction = re.split("[.,]", digits)
                raise ValueError(
                    f"{digits} could mean {whole}{fraction} or {whole}.{fraction}0, and the file "
                    "gives no sign of which. Write it in one of those two ways"
                )
            readings = list(marks)
        value = float(digits.replace("." if readings[0] == "," else ",", "").replace(",", "."))
        value /= 100 if is_percentage(cell) else 1
    else:
        raise ValueError(f"{text_of(cell)[:40]!r} is not a number")
    if not abs(value) < 1e15 or math.isnan(value):
        raise ValueError(f"{text_of(cell)[:40]} is too large to be right")
    return value


def year_of_date(date: str) -> int:
    """The year of a date in any order of day and month, or 0 if that is in doubt."""
    if re.fullmatch(r"(19|20)\d{6}", date):
        date = date[:4]
    years = re.findall(r"(?<![\d:])(?:1[89]|20)\d\d(?!\d)", date[:100])
    return int(years[0]) if len(years) == 1 else 0


def parse_year(cell: Any) -> int:
    """A year. A season such as 1967/68 is dated by its later year, as in IWC (2013), Annex E."""
    if isinstance(cell, datetime.date):
        raise ValueError(f"{cell:%Y-%m-%d} is a date. Give a year, or a season such as 1967/68")
    text = text_of(cell)
    if season := _SEASON.fullmatch(text):
        if not str(int(season[1]) + 1).endswith(season[2]):
            raise ValueError(f"the season {text} does not span two years in a row")
        text = str(int(season[1]) + 1)
    # A spreadsheet may format a year as any other number: 1,988 or 1988.00.
    year = re.fullmatch(r"(\d)[,. ']?(\d{3})([.,]0+)?", text)
    if not year or not 1000 <= int(year[1] + year[2]) <= 3000:
        raise ValueError(f"{text[:40]!r} is not a year from 1000 to 3000, or a season like 1967/68")
    return int(year[1] + year[2])
