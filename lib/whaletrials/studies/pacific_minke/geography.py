"""The 22 sub-areas and eight months of the model, and how tables name them."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from whaletrials.errors import choose_one
from whaletrials.files.table import Column, fail

AREAS = ("1W", "1E", "2C", "2R", "3", "4", "5", "6W", "6E", "7CS", "7CN", "7WR", "7E", "8", "9",
         "9N", "10W", "10E", "11", "12SW", "12NE", "13")  # fmt: skip
MONTHS = range(3, 11)  # March stands for January to March, and October for October to December.
CALENDAR = ("January", "February", "March", "April", "May", "June", "July", "August", "September",
            "October", "November", "December")  # fmt: skip

AREA = Column("area", "text", ("sub area", "region", "stratum"), choices=AREAS)


def calendar_month(text: str) -> int:
    """1 to 12, from a number or an English name of three or more letters."""
    word = text.casefold().rstrip(".")
    for number, name in enumerate(CALENDAR, 1):
        named = len(word) >= 3 and name.casefold().startswith(word)
        if named or re.fullmatch(rf"0?{number}([.,]0+)?", word):
            return number
    raise ValueError(f"{text[:30]!r} is not a month")


def folded(month: int) -> int:
    """The place in MONTHS of a calendar month."""
    return min(max(month, MONTHS[0]), MONTHS[-1]) - MONTHS[0]


def month_places(text: str) -> tuple[int, ...]:
    """The places in MONTHS that "8 9", "8-9" or "Aug-Sep" cover, once each."""
    months: list[int] = []
    for part in re.split(r"[\s,;+]+", re.sub(r"\s*(?:[-–]|\bto\b)\s*", "-", text.strip())):
        first, dash, last = part.partition("-")
        span = range(calendar_month(first), calendar_month(last if dash else first) + 1)
        if not span:
            raise ValueError(f"{part!r} runs backwards; months must lie within one year")
        months += span
    return tuple(sorted(set(map(folded, months))))


def area_places(text: str) -> tuple[int, ...]:
    """The places in AREAS of "7CS" or "7CS+7CN"."""
    names = (choose_one("area", part.replace(" ", ""), AREAS) for part in text.split("+"))
    return tuple(sorted(set(map(AREAS.index, names))))


def month_label(places: Iterable[int]) -> str:
    """Such as "May" or "Aug-Sep"."""
    places = list(places)
    names = [CALENDAR[MONTHS[place] - 1][:3] for place in places]
    unbroken = len(places) > 1 and places[-1] - places[0] == len(places) - 1
    return f"{names[0]}-{names[-1]}" if unbroken else " ".join(names)


def parsed(frame: pd.DataFrame, column: str, parse: Callable[[str], Any]) -> pd.Series:
    """`parse` of each cell of a column, with any error placed in its file."""
    known = {}
    for row, text in frame[column].drop_duplicates().items():
        try:
            known[text] = parse(text)
        except ValueError as error:
            raise fail(frame, row, column, str(error).rstrip(".")) from None
    return pd.Series([known[text] for text in frame[column]], frame.index, dtype=object)
