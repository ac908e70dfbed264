"""The year and the area of a row, which tables of catches and of surveys treat alike."""

from collections.abc import Collection

import pandas as pd

from whaletrials.errors import MOST_YEARS
from whaletrials.files import doubts
from whaletrials.files.column import Column
from whaletrials.files.numbers import label
from whaletrials.files.reading import Doubt
from whaletrials.files.table import Scan, fail

# The choice that a message offers for a table with no column of years, and the case that it is for.
ONE_YEAR = {"a number, such as year=2023": "If every row is of one year"}


def area_column(areas: Collection[str] | None) -> Column:
    """The rules of a column of areas. If any `areas` are named, it is needed and may hold only those."""
    return Column(
        "area",
        "text",
        synonyms=("sub area", "region", "stratum", "small area"),
        required=bool(areas),
        blank=not areas,
        choices=areas or (),
        totalled=True,
    )


def only_area(scan: Scan, areas: Collection[str] | None, sums: bool) -> str:
    """Where one area is wanted, refuse several. Its column is then dropped, and its label returned.

    Args:
        scan: the table. If it has no column of areas, the label is empty.
        areas: None if one area is wanted. Otherwise the table is left as it is.
        sums: whether the advice may be to add the areas up, as it may for catches.
    """
    frame = scan.frame
    if areas is not None or "area" not in frame:
        return ""
    names = frame["area"][~frame["area"].map(label).duplicated()]
    if len(names) > 1:
        cause = f"this is {names.iloc[1]!r} and row {names.index[0]} is {names.iloc[0]!r}"
        error = fail(frame, names.index[1], "area", f"{cause}, but one area is needed here")
        advice = doubts.several_areas(
            scan.headers["area"],
            areas=frame["area"],
            years=frame["year"],
            choices=scan.choices,
            sums=sums,
        )
        scan.doubts.insert(0, Doubt(f"{error} {advice}", refused=True, names_file=True))
        scan.settle()
    del frame["area"]
    return "" if names.empty else str(names.iloc[0])


def check_span(frame: pd.DataFrame) -> None:
    """Refuse a table, `frame`, whose years span more than any model can run."""
    if frame["year"].max() - frame["year"].min() > MOST_YEARS:
        cause = f"the table spans more than the limit of {MOST_YEARS:,} years"
        raise fail(frame, frame["year"].idxmin(), "year", cause)
