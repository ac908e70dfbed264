"""The rules of a column, declared once, and the value of a cell under them."""

import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, Literal

from whaletrials.errors import unknown
from whaletrials.files import numbers
from whaletrials.files.numbers import Merged, Unsaved, is_blank, text_of

LARGEST_BARE_CV = 3.0
PER_CENT = re.compile("%|per ?cent|pct", re.IGNORECASE)
_FLAGS = dict.fromkeys(["yes", "y", "true", "1"], 1.0) | dict.fromkeys(
    ["no", "n", "false", "0"], 0.0
)


@dataclass(frozen=True)
class Column:
    """A column that a table may have, and what its cells may hold."""

    name: str
    kind: Literal["number", "whole", "year", "cv", "text", "flag"] = "number"
    synonyms: tuple[str, ...] = ()
    required: bool = True  # Whether the header must have it.
    blank: bool = False  # Whether a cell may be empty, which reads as nan, or "" for text.
    low: float = 0.0
    high: float = math.inf
    # The known texts, such as another table's keys, or a map of spellings to them.
    choices: Collection[str] | dict[str, str] = ()
    adds_up: bool = False  # Whether it counts things, so that rows and columns may be summed.
    default: Any = None  # If given, it fills empty cells, and the whole column if that is absent.
    not_below: str = ""  # Another column, which this may not be less than.
    parse: Callable[[str], str] | None = None  # Tidies a text, or raises ValueError with the cause.
    groups: bool = False  # Whether its labels gather rows, so that Shore and shore must be one.
    totalled: bool = False  # Whether its labels are parts of a whole, so that "Total" is no label.
    qualifier: str = ""  # Another column, whose value its header may give, as "MSYR (mature)" does.

    def __post_init__(self) -> None:
        if self.default is not None:
            object.__setattr__(self, "required", False)

    @property
    def dtype(self) -> type:
        """The type of its values. Whole numbers that may be missing are floats."""
        complete = not self.blank if self.default is None else self.default == self.default
        kinds: dict[str, type] = {"whole": int, "year": int, "flag": bool} if complete else {}
        return str if self.kind == "text" else kinds.get(self.kind, float)

    @property
    def is_fraction(self) -> bool:
        """Whether its values may be written as percentages."""
        return self.kind == "cv" or self.high <= 1 or self.name.endswith("_cv")

    def value(self, cell: Any, header: str = "", marks: Collection[str] = ".") -> Any:
        """What a cell says, given the file's decimal marks. Raises ValueError with the cause."""
        if isinstance(cell, Unsaved):
            raise ValueError(
                "this formula has no saved value. Open the workbook in a spreadsheet and save it"
            )
        if isinstance(cell, Merged) and self.adds_up:
            raise ValueError("this count is merged with the row above, and would be counted twice")
        if is_blank(cell) and not self._is_name(text_of(cell)):
            if self.default is not None:
                return self.default
            if not self.blank:
                said = f" ({text_of(cell)!r} means that)" if text_of(cell).isalpha() else ""
                raise ValueError(f"the cell is empty{said}")
            return "" if self.kind == "text" else math.nan
        if self.kind == "text":
            return self._text(text_of(cell))
        if self.kind == "flag":
            if text_of(cell).casefold() not in _FLAGS:
                raise ValueError(f"{text_of(cell)[:40]!r} is not yes or no")
            return _FLAGS[text_of(cell).casefold()]
        year = self.kind == "year"
        value = _year(cell, header) if year else self._number(cell, header, set(marks))
        if year and not self.low <= value <= self.high:
            raise ValueError(outside_the_model(value, first=self.low, last=self.high))
        if value < self.low:
            raise ValueError(f"{value:g} is " + (f"below {self.low:g}" if self.low else "negative"))
        if value > self.high:
            raise ValueError(f"{value:g} is above {self.high:g}")
        if self.kind == "whole" and not float(value).is_integer():
            raise ValueError(f"{value:g} is not a whole number")
        return value

    def _is_name(self, text: str) -> bool:
        """Whether a text that usually means an empty cell is a name here, as that of the plan none is."""
        needed = not self.blank and self.default is None and text.casefold() in ("none", "null")
        return self.kind == "text" and (needed or text in self.choices)

    def _number(self, cell: Any, header: str, marks: set[str]) -> float:
        value = numbers.parse_number(int(cell) if isinstance(cell, bool) else cell, marks)
        if numbers.is_percentage(cell):
            if not self.is_fraction:
                raise ValueError(f"{value:.4%} is a percentage, which this column cannot be")
        elif self.is_fraction and PER_CENT.search(header):
            if 0 < value < 1:
                raise ValueError(
                    f"the header says per cent, but {value:g} looks like a fraction. "
                    f"Write {100 * value:g}, or {value:g}% if that is meant"
                )
            return value / 100
        elif self.kind == "cv" and value > LARGEST_BARE_CV:
            as_per_cent = f"Write {value / 100:g} or {value:g}%. " if value < 300 else ""
            raise ValueError(
                f"a CV of {value:g} is doubtful. {as_per_cent}If it is a standard error, head the "
                f"column se, or choose se={header or 'HEADER'}"
            )
        return value

    def _text(self, text: str) -> str:
        if self.parse:
            return self.parse(text)
        choices = self.choices
        spellings = choices if isinstance(choices, dict) else {name: name for name in choices}
        if not spellings or text in spellings:
            return spellings.get(text, text)
        for spelling, name in spellings.items():
            if spelling.casefold().replace(" ", "") == text.casefold().replace(" ", ""):
                return name
        raise unknown(self.name, text[:60], dict.fromkeys(spellings.values()))


def outside_the_model(year: float, first: float, last: float) -> str:
    """Why a `year` is refused, if a model runs only from the `first` year to the `last`."""
    if last == math.inf:
        return f"{year} is before {first:g}, when the model starts"
    return f"{year} is outside the years that the model covers, {first:g}–{last:g}"


def _year(cell: Any, header: str) -> int:
    """A spreadsheet turns the season 2001/02 into a date, so only a column of dates may hold them."""
    if "date" in header.casefold() and (year := numbers.year_of_date(text_of(cell))):
        return year
    return numbers.parse_year(cell)


YEAR = Column("year", "year", ("yr", "years", "season", "survey year", "catch year"))
