"""Which surveys are made (Table 3a), and which are added up for a larger area (Table 3b)."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from whaletrials.errors import unknown
from whaletrials.files.choices import Source
from whaletrials.files.record import remark
from whaletrials.files.table import YEAR, Column, fail, read_table
from whaletrials.studies.atlantic_minke.tables import AREA, AREAS, Data, bundled
from whaletrials.trials.management import Areas
from whaletrials.trials.multi_area import Pool

_REPEAT = Column("repeat_every", "whole", required=False, blank=True, low=1, high=1000)


@dataclass(frozen=True)
class Schedule:
    """The years of each sub-area's simulated surveys, and the estimates for each larger area."""

    planned: dict[str, list[int]]
    pooled: dict[Areas, list[Pool]]  # By sub-areas in the order of `AREAS`.

    def pools(self, areas: Areas) -> list[Pool]:
        """The estimates for these sub-areas together."""
        return self.pooled.get(tuple(area for area in AREAS if area in areas), [])


def sub_areas(table: pd.DataFrame, row: Any, column: str) -> Areas:
    """The sub-areas of a cell such as EB+EW, in the order of `AREAS`."""
    names = [name.strip().upper() for name in table.at[row, column].split("+") if name.strip()]
    for name in names:
        if name not in AREAS:
            raise fail(table, row, column, str(unknown("area", name, AREAS)).rstrip("."))
    return tuple(area for area in AREAS if area in names)


def read_schedule(
    data: Data, years: range, plan: Source | None = None, combinations: Source | None = None
) -> Schedule:
    """The schedule for managing `years`.

    A planned survey is simulated from the year before management on, unless there is a real one.
    """
    table = read_table(
        bundled("survey_plan", plan), [YEAR, AREA, _REPEAT], "survey plan", key=["year", "area"]
    )
    real = set(zip(data.surveys["area"], data.surveys["year"], strict=True))
    every = {
        (own["area"], own["year"] + shift)
        for _, own in table.iterrows()
        for shift in _shifts(own, own["year"], years.stop)
    }
    future = {(area, year) for area, year in every - real if years.start - 1 <= year < years.stop}
    planned = {area: sorted(year for own, year in future if own == area) for area in AREAS}
    pooled = _pooled(
        bundled("survey_combinations", combinations), sorted(real | future), years.stop
    )
    schedule = Schedule({area: dates for area, dates in planned.items() if dates}, pooled)
    _remark_on_unused(schedule, real, data.surveys)
    return schedule


def _shifts(own: pd.Series, year: int, stop: int) -> range:
    repeat = own.get("repeat_every")
    return range(1) if pd.isna(repeat) else range(0, stop - year, int(repeat))


def _pooled(source: Source, surveys: list[tuple[str, int]], stop: int) -> dict[Areas, list[Pool]]:
    columns = [
        Column("areas", "text", ("area",)),
        *(Column("first_year", "year"), Column("last_year", "year"), _REPEAT),
        Column("unsurveyed", "text", required=False, blank=True),
    ]
    table = read_table(source, columns, "survey combination", key=["last_year", "areas"])
    found: dict[Areas, dict[int, Pool]] = {}
    for row, own in table.iterrows():
        areas = sub_areas(table, row, "areas")
        excused = sub_areas(table, row, "unsurveyed") if "unsurveyed" in table else ()
        if own["first_year"] > own["last_year"]:
            raise fail(table, row, "first_year", "it is after the last year")
        for shift in _shifts(own, own["last_year"], stop):
            first, last = own["first_year"] + shift, own["last_year"] + shift
            inside = [
                (label, year)
                for label, year in surveys
                if first <= year <= last and set(label.split("+")) <= set(areas)
            ]
            covered = {area for label, _ in inside for area in label.split("+")}
            if inside and covered >= set(areas) - set(excused):
                found.setdefault(areas, {})[last] = Pool(last, tuple(_weighted(inside)))
    return {areas: list(pools.values()) for areas, pools in found.items()}


def _weighted(surveys: list[tuple[str, int]]) -> Iterator[tuple[str, int, float]]:
    """Weights that average each sub-area's surveys, so that it counts once in all.

    A joint survey of two sub-areas takes its turn with their own, or stands alone if one has none.
    """
    counts = Counter(label for label, _ in surveys)
    left, weights = dict.fromkeys(AREAS, 1.0), {}
    for label in sorted(counts, key=lambda label: "+" not in label):
        members = label.split("+")
        rivals = min(counts[area] for area in members) if len(members) > 1 else 0
        total = min(left[area] for area in members) * counts[label] / (counts[label] + rivals)
        weights[label] = total / counts[label]
        left |= {area: left[area] - total for area in members}
    return ((label, int(year), weights[label]) for label, year in surveys if weights[label] > 0)


def _remark_on_unused(
    schedule: Schedule, real: set[tuple[str, int]], surveys: pd.DataFrame
) -> None:
    used = {part[:2] for pools in schedule.pooled.values() for pool in pools for part in pool.parts}
    combined = {area for areas in schedule.pooled for area in areas}
    unused = sorted((year, area) for area, year in real - used if set(area.split("+")) <= combined)
    if unused:
        remark(
            surveys,
            f": no complete row of the survey combinations covers "
            f"{', '.join(f'{area} in {year}' for year, area in unused)}. Such an estimate serves "
            "conditioning and cascading, but not the limit of a larger area.",
        )
