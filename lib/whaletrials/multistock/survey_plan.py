"""The plan of future surveys: a table with a row for each area and year, perhaps repeated."""

from collections.abc import Sequence

import pandas as pd

from whaletrials.errors import listed
from whaletrials.files.choices import Choices, Source
from whaletrials.files.instructions import read_instructions
from whaletrials.files.reading import has_reading, remark
from whaletrials.files.table import YEAR, Column

REPEAT = Column("repeat_every", "whole", required=False, blank=True, low=1, high=1000)


def read_survey_plan(
    source: Source | Choices, areas: Sequence[str], *extra: Column
) -> pd.DataFrame:
    """Surveys to come, with the columns `year`, `area` and perhaps `repeat_every`, in years.

    Args:
        source: where the table is.
        areas: the names that a row may give its area.
        *extra: any further columns.
    """
    area = Column("area", "text", synonyms=("sub area",), choices=areas)
    columns = [YEAR, area, REPEAT, *extra]
    return read_instructions(source, columns, "survey plan", key=["year", "area"])


def repeats(row: pd.Series, year: int, stop: int) -> range:
    """The years to add to those of a row for each time that it happens. The first is 0.

    Args:
        row: of a table that may have the column `repeat_every`. With none it happens once.
        year: when it first happens.
        stop: the first year in which it is no longer repeated.
    """
    interval = row.get("repeat_every")
    if pd.isna(interval):
        return range(1)
    return range(0, stop - year, int(interval))


def planned_years(plan: pd.DataFrame, real: pd.DataFrame, years: range) -> dict[str, list[int]]:
    """The years of each area's simulated surveys.

    A planned survey is simulated from the year before management, unless there is a real one.

    Args:
        plan: from `read_survey_plan`.
        real: the surveys that have been made, with the columns `area` and `year`.
        years: of management.
    """
    made = set(zip(real["area"], real["year"], strict=True))
    first_simulated = years.start - 1
    _remark_on_idle_rows(plan, made, first_simulated)
    in_plan = set()
    for _, row in plan.iterrows():
        for shift in repeats(row, row["year"], years.stop):
            in_plan.add((row["area"], row["year"] + shift))
    planned: dict[str, list[int]] = {}
    for area, year in sorted(in_plan - made):
        if first_simulated <= year < years.stop:
            planned.setdefault(area, []).append(int(year))
    return planned


def _remark_on_idle_rows(
    plan: pd.DataFrame, made: set[tuple[str, int]], first_simulated: int
) -> None:
    """Name a survey that is planned once, for a year that is past, and has no estimate."""
    if not has_reading(plan):  # It was not read from a file, so it has no rows to name.
        return
    once = plan[plan["repeat_every"].isna()] if "repeat_every" in plan else plan
    too_early = once[once["year"] < first_simulated]
    idle = []
    for row, area, year in too_early[["area", "year"]].itertuples():
        if (area, year) not in made:
            idle.append(row)
    if idle:
        rows = listed(idle)
        remark(
            plan, f"has rows that are not used, since they end before {first_simulated}: {rows}."
        )
