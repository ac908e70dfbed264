"""The rules of a column, declared once, and the value of a cell under them."""

import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from whaletrials.errors import unknown
from whaletrials.files import numbers
from whaletrials.files.numbers import Merged, Unsaved, is_blank, text_of

LARGEST_BARE_CV = 3.0  # A larger one is more likely a percentage or a standard error.
PER_CENT = re.compile("%|per ?cent|pct", re.IGNORECASE)
_YES = ("yes", "y", "true", "1")
_NO = ("no", "n", "false", "0")


@dataclass(frozen=True)
class Column:
    """A column that a table may have, and what its cells may hold.

    Attributes:
        name: its meaning, and its name in the table that is returned.
        kind: what its cells hold. A flag is yes or no.
        synonyms: other headers that mean it, whatever their case, spaces and punctuation.
        required: whether the header must have it.
        blank: whether a cell may be empty, which reads as nan, or "" for text.
        low: the least that a number may be.
        high: the most.
        choices: the known texts, such as another table's keys, or a map of spellings to them.
        adds_up: whether it counts things, so that rows and columns may be summed.
        default: if given, it fills empty cells, and the whole column if that is absent.
        not_below: another column, which this may not be less than.
        parse: tidies a text, or raises ValueError with the cause.
        groups: whether its labels gather rows, so that Shore and shore must be one.
        totalled: whether its labels are parts of a whole, so that "Total" is no label.
        qualifier: another column, whose value its header may give, as "MSYR (mature)" does.
    """

    name: str
    kind: Literal["number", "whole", "year", "cv", "text", "flag"] = "number"
    synonyms: tuple[str, ...] = ()
    required: bool = True
    blank: bool = False
    low: float = 0.0
    high: float = math.inf
    choices: Collection[str] | dict[str, str] = ()
    adds_up: bool = False
    default: Any = None
    not_below: str = ""
    parse: Callable[[str], str] | None = None
    groups: bool = False
    totalled: bool = False
    qualifier: str = ""

    def __post_init__(self) -> None:
        if self.default is not None:
            object.__setattr__(self, "required", False)

    @property
    def dtype(self) -> type:
        """The type of its values. Whole numbers that may be missing are floats."""
        if self.kind == "text":
            return str
        default_is_nan = self.default != self.default  # Only nan differs from itself.
        may_be_missing = self.blank if self.default is None else default_is_nan
        if may_be_missing or self.kind in ("number", "cv"):
            return float
        return bool if self.kind == "flag" else int

    @property
    def is_fraction(self) -> bool:
        """Whether its values may be written as percentages."""
        return self.kind == "cv" or self.high <= 1 or self.name.endswith("_cv")

    def value(self, cell: object, header: str = "", marks: Collection[str] = ".") -> str | float:
        """What a cell says. Raises ValueError with the cause, if this column cannot hold it.

        Args:
            cell: as the file has it.
            header: the column's header, which may say that it holds percentages or dates.
            marks: the decimal marks that the file is known to use.
        """
        if isinstance(cell, Unsaved):
            raise ValueError(
                "this formula has no saved value. Open the workbook in a spreadsheet and save it"
            )
        if isinstance(cell, Merged) and self.adds_up:
            raise ValueError("this count is merged with the row above, and would be counted twice")
        if is_blank(cell) and not self._is_name(text_of(cell)):
            return self._in_place_of_blank(cell)
        if self.kind == "text":
            return self._text(text_of(cell))
        if self.kind == "flag":
            return _flag(text_of(cell))
        if self.kind == "year":
            year = _year(cell, header)
            if not self.low <= year <= self.high:
                raise ValueError(outside_the_model(year, first=self.low, last=self.high))
            return year
        number = self._number(cell, header, set(marks))
        self._check_number(number)
        return number

    def _in_place_of_blank(self, cell: object) -> str | float:
        if self.default is not None:
            return self.default
        if not self.blank:
            text = text_of(cell)
            said = f" ({text!r} means that)" if text.isalpha() else ""
            raise ValueError(f"the cell is empty{said}")
        return "" if self.kind == "text" else math.nan

    def _check_number(self, number: float) -> None:
        if number < self.low:
            fault = f"below {self.low:g}" if self.low else "negative"
            raise ValueError(f"{number:g} is {fault}")
        if number > self.high:
            raise ValueError(f"{number:g} is above {self.high:g}")
        if self.kind == "whole" and not number.is_integer():
            raise ValueError(f"{number:g} is not a whole number")

    def _is_name(self, text: str) -> bool:
        """Whether a text that usually means an empty cell is a name here, as that of the plan none is."""
        needed = not self.blank and self.default is None and text.casefold() in ("none", "null")
        return self.kind == "text" and (needed or text in self.choices)

    def _number(self, cell: object, header: str, marks: set[str]) -> float:
        """A cell's number. A percentage, whether the cell or the header says so, becomes a fraction."""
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
        """A text under its known spelling, whatever its case and spaces."""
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


# A column that a table may leave out, and whose cells may be empty.
optional_column = partial(Column, required=False, blank=True)


def outside_the_model(year: float, first: float, last: float) -> str:
    """Why a `year` is refused, if a model runs only from the `first` year to the `last`."""
    if last == math.inf:
        return f"{year} is before {first:g}, when the model starts"
    return f"{year} is outside the years that the model covers, {first:g}–{last:g}"


def _flag(text: str) -> float:
    """1 for yes and 0 for no."""
    word = text.casefold()
    if word in _YES:
        return 1.0
    if word in _NO:
        return 0.0
    raise ValueError(f"{text[:40]!r} is not yes or no")


def _year(cell: object, header: str) -> int:
    """A spreadsheet turns the season 2001/02 into a date, so only a column of dates may hold them."""
    if "date" in header.casefold():
        return numbers.year_of_date(text_of(cell)) or numbers.parse_year(cell)
    return numbers.parse_year(cell)


YEAR = Column("year", "year", synonyms=("yr", "years", "season", "survey year", "catch year"))
