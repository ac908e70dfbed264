"""The 22 sub-areas and eight months of the model, and how tables name them.

Arrays know a sub-area or a month by its place, which is its index in AREAS or in MONTHS.
"""

import re
from collections.abc import Callable, Iterable, Sequence

import pandas as pd

from whaletrials.errors import choose_one
from whaletrials.files.table import Column, fail
from whaletrials.numerics.kernel import Array

AREAS = (
    "1W",
    "1E",
    "2C",
    "2R",
    "3",
    "4",
    "5",
    "6W",
    "6E",
    "7CS",
    "7CN",
    "7WR",
    "7E",
    "8",
    "9",
    "9N",
    "10W",
    "10E",
    "11",
    "12SW",
    "12NE",
    "13",
)
MONTHS = range(3, 11)  # March stands for January to March, and October for October to December.
CALENDAR = (
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
)
_SHORT_NAME = 3  # The letters in the short name of a month, such as "Aug".

AREA = Column("area", "text", synonyms=("sub area", "region", "stratum"), choices=AREAS)
MODEL_MONTH = Column("month", "whole", low=MONTHS[0], high=MONTHS[-1])


def calendar_month(text: str) -> int:
    """1 to 12, from a `text` that is a number or an English name of three or more letters."""
    word = text.casefold().rstrip(".")
    for number, name in enumerate(CALENDAR, 1):
        is_its_name = len(word) >= _SHORT_NAME and name.casefold().startswith(word)
        is_its_number = re.fullmatch(rf"0?{number}([.,]0+)?", word)  # Such as 8, 08 or 8.0.
        if is_its_name or is_its_number:
            return number
    raise ValueError(f"{text[:30]!r} is not a month")


def month_place(month: int) -> int:
    """The place in MONTHS of a calendar `month`. A month outside them counts as the nearest."""
    model_month = min(max(month, MONTHS[0]), MONTHS[-1])
    return model_month - MONTHS[0]


def month_places(text: str) -> tuple[int, ...]:
    """The places in MONTHS that a `text` such as "8 9", "8-9" or "Aug-Sep" covers, once each."""
    with_plain_dashes = re.sub(r"\s*(?:[-–]|\bto\b)\s*", "-", text.strip())
    places: set[int] = set()
    for part in re.split(r"[\s,;+]+", with_plain_dashes):
        first, dash, last = part.partition("-")
        if not dash:
            last = first
        months = range(calendar_month(first), calendar_month(last) + 1)
        if not months:
            raise ValueError(f"{part!r} runs backwards; months must lie within one year")
        places.update(month_place(month) for month in months)
    return tuple(sorted(places))


def area_places(text: str) -> tuple[int, ...]:
    """The places in AREAS that a `text` such as "7CS" or "7CS+7CN" names, once each."""
    names = [choose_one("area", part.replace(" ", ""), AREAS) for part in text.split("+")]
    return tuple(sorted({AREAS.index(name) for name in names}))


def month_label(places: Iterable[int]) -> str:
    """The months at these `places` in MONTHS, such as "May" or "Aug-Sep"."""
    places = list(places)
    names = [CALENDAR[MONTHS[place] - 1][:_SHORT_NAME] for place in places]
    is_unbroken_run = len(places) > 1 and places[-1] - places[0] == len(places) - 1
    if is_unbroken_run:
        return f"{names[0]}-{names[-1]}"
    return " ".join(names)


def area_label(places: Iterable[int]) -> str:
    """The sub-areas at these `places` in AREAS, such as "7CS+7CN"."""
    return "+".join(AREAS[place] for place in places)


def parsed(table: pd.DataFrame, column: str, parse: Callable[[str], object]) -> pd.Series:
    """What each cell of a column means. An error names the file and the row.

    Args:
        table: from `read_table`.
        column: the name of a column of text.
        parse: gives the meaning of one text, or raises ValueError with the cause.
    """
    meanings = {}
    for row, text in table[column].drop_duplicates().items():
        try:
            meanings[text] = parse(text)
        except ValueError as error:
            raise fail(table, row, column, str(error).rstrip(".")) from None
    return pd.Series([meanings[text] for text in table[column]], table.index, dtype=object)


def cells_of(table: pd.DataFrame, **axes: Sequence[object]) -> tuple[Array, ...]:
    """The index of the cell of an array that each row of a table belongs in.

    Args:
        table: it has a column for each axis of the array.
        **axes: the labels along each axis, in the order of the axes, under its column's name.
    """
    return tuple(table[column].map(labels.index).to_numpy(int) for column, labels in axes.items())
