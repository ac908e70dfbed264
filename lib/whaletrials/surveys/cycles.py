"""Which surveys of several areas belong together, so that they can be added into one estimate.

A large area is often covered piece by piece over some years, and then again. One such round is a cycle.
A table may name the cycle of each survey. Otherwise the cycles are found from the dates.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

from whaletrials.errors import listed
from whaletrials.surveys.pooling import Pool, mean_year

_Cycle: TypeAlias = dict[str, int]  # The year of each area's survey.
_Years: TypeAlias = Mapping[str, list[int]]  # Those of all its surveys, in order.


class Survey(NamedTuple):
    """Where and when a survey was made, and the name of its cycle if it has one."""

    area: str
    year: int
    cycle: str = ""


def surveys_in(rows: Iterable[Mapping[str, Any]]) -> list[Survey]:
    """One for each of a table's `rows`, which have an `area` and a `year`, and perhaps a `cycle`."""
    return [Survey(area=row["area"], year=row["year"], cycle=row.get("cycle", "")) for row in rows]


def cycles(surveys: Iterable[Survey], areas: Iterable[str], interval: int) -> list[Pool]:
    """The estimates for some areas together, in order of time. No survey serves twice.

    Surveys that name one cycle are pooled, however far apart they are, if they cover every area.
    Those that name none are matched in order of time, into as many cycles as they can make.

    Args:
        surveys: any of other areas are passed over.
        areas: those that each estimate must cover.
        interval: the most years between the first and the last survey of a cycle that has no name.
    """
    areas = list(areas)
    surveys = sorted({survey for survey in surveys if survey.area in areas})

    pools = []
    for name in sorted({survey.cycle for survey in surveys if survey.cycle}):
        members = [survey for survey in surveys if survey.cycle == name]
        if {survey.area for survey in members} == set(areas):
            pools.append(_pool(members))

    unnamed: dict[str, list[int]] = {area: [] for area in areas}
    for survey in surveys:
        if not survey.cycle:
            unnamed[survey.area].append(survey.year)
    for cycle in _matched_by_date(unnamed, interval):
        pools.append(_pool([Survey(area, year) for area, year in cycle.items()]))
    return sorted(pools, key=lambda pool: pool.year)


def left_out(surveys: Iterable[Survey], pools: Iterable[Pool]) -> list[Survey]:
    """The `surveys` that are in none of the `pools`, in order of time."""
    used = {(area, year) for pool in pools for area, year, _ in pool.parts}
    spare = {survey for survey in surveys if (survey.area, survey.year) not in used}
    return sorted(spare, key=lambda survey: (survey.year, survey.area))


def leaves_out(areas: Iterable[str], spare: list[Survey], interval: int) -> str:
    """The words that name some `spare` surveys, which no cycle of `interval` years in `areas` has."""
    names = []
    for survey in spare:
        of_cycle = f" (cycle {survey.cycle})" if survey.cycle else ""
        names.append(f"{survey.area} in {survey.year}{of_cycle}")
    where = f"within {interval} years"
    if any(survey.cycle for survey in spare):
        where = "in the same cycle"
    return (
        f"the estimates for {'+'.join(areas)} leave out {listed(names)}, with no spare survey of each "
        f"other area {where}."
    )


def _pool(members: list[Survey]) -> Pool:
    parts = tuple((survey.area, survey.year, 1.0) for survey in members)
    return Pool(year=mean_year(survey.year for survey in members), parts=parts)


def _span(cycle: _Cycle) -> int:
    return max(cycle.values()) - min(cycle.values())


def _matched_by_date(years: _Years, interval: int) -> list[_Cycle]:
    """Each cycle ends as soon as every area has been surveyed again.

    Taking the closest surveys first would join the end of one real cycle to the start of the next. So a
    later choice is taken only if it is at most half as long, and costs no other cycle.
    """
    matched: list[_Cycle] = []
    for latest in _latest_cycles(years, interval):
        open_years = {}
        for area, surveyed in years.items():
            unused = [year for year in surveyed if not matched or year > matched[-1][area]]
            open_years[area] = [year for year in unused if year <= latest[area]]
        choices = [cycle for cycle in _cycles_by_end(open_years) if _span(cycle) <= interval]
        soonest = choices[0]
        closest = min(choices, key=_span)
        matched.append(closest if 2 * _span(closest) <= _span(soonest) else soonest)
    return matched


def _cycles_by_end(years: _Years) -> list[_Cycle]:
    """For each year in which a cycle could end, the newest survey that each area then has."""
    first_end = max(surveyed[0] for surveyed in years.values())
    ends = sorted({year for surveyed in years.values() for year in surveyed if year >= first_end})
    found = []
    for end in ends:
        so_far = {area: [year for year in years[area] if year <= end] for area in years}
        found.append({area: surveyed[-1] for area, surveyed in so_far.items()})
    return found


def _latest_cycles(years: _Years, interval: int) -> list[_Cycle]:
    """As many cycles as can be made, each as late as it can be while leaving room for the rest."""
    unused = {area: list(surveyed) for area, surveyed in years.items()}
    newest_first = []
    while all(unused.values()):
        cycle = {area: surveyed[-1] for area, surveyed in unused.items()}
        if _span(cycle) <= interval:
            newest_first.append(cycle)
            for surveyed in unused.values():
                surveyed.pop()
        else:
            # The newest of these is too late for anything that some other area has left.
            unused[max(cycle, key=lambda area: cycle[area])].pop()
    return newest_first[::-1]
