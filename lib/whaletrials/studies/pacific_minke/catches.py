"""Direct catches by year, month, sub-area and sex, and their move out of empty waters.

A catch with no month is shared among the months by Q, the allocation of Table 1a. A catch in a month
when the mixing matrices put no whales in its sub-area is moved to the nearest month when they do.
"""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, as_list, check_number, choose_one
from whaletrials.files import series
from whaletrials.files.choices import Source
from whaletrials.files.column import outside_the_model
from whaletrials.files.reading import remark
from whaletrials.files.table import Column, fail, read_table, refuse
from whaletrials.files.workspace import data_path
from whaletrials.numerics.kernel import Array
from whaletrials.population.steps import SEXES
from whaletrials.studies.pacific_minke.geography import (
    AREA,
    AREAS,
    MODEL_MONTH,
    MONTHS,
    calendar_month,
    cells_of,
    month_place,
    parsed,
)

# Whales a year by sub-area, as {"7CS": 40} or "7CS=40,9=60"; a table like that of past catches; or none.
FutureCatches: TypeAlias = Mapping[str, float | str] | Source | None

USUAL_SERIES = "best"  # That of a catch whose series is not given.
_NO_MONTH = 0
_SEX_SHARES = {"female": [1.0, 0.0], "male": [0.0, 1.0], "unknown": [0.5, 0.5]}
_MOST_FUTURE_CATCH = 1e5  # Whales a year in one sub-area.


class Allocations(NamedTuple):
    """Q[month, area, sex]: how a sub-area's yearly removals are shared. Each area's sum to 1, or to 0.

    Attributes:
        commercial: of the direct catch (Table 1a).
        bycatch: of the bycatch (Table 1b).
    """

    commercial: Array
    bycatch: Array


def read_allocations() -> Allocations:
    """Tables 1a and 1b. The printed percentages do not quite sum to 100, so they are rescaled."""
    kinds = ("commercial", "bycatch")
    columns = [
        Column("kind", "text", choices=kinds),
        AREA,
        Column("sex", "text", choices=SEXES),
        MODEL_MONTH,
        Column("percent"),
    ]
    path = data_path("wnp_minke/month_allocation.csv")
    table = read_table(path, columns, "allocation", key=["kind", "area", "sex", "month"])
    shares = np.zeros((len(kinds), len(MONTHS), len(AREAS), len(SEXES)))
    shares[cells_of(table, kind=kinds, month=MONTHS, area=AREAS, sex=SEXES)] = table["percent"]
    area_totals = shares.sum(axis=(1, 3), keepdims=True)
    shares /= np.maximum(area_totals, 1e-300)
    commercial, bycatch = shares
    return Allocations(commercial=commercial, bycatch=bycatch)


def _month_if_given(text: str) -> int:
    return calendar_month(text) if text else _NO_MONTH


def read_direct(source: Source) -> pd.DataFrame:
    """The direct catches in a `source`.

    The columns are `series`, `year`, `area`, `month` (0 if it is not given), `sex` and `catch`.
    """
    optional = [
        Column("month", "text", synonyms=("mon", "months"), required=False, blank=True),
        Column("series", "text", synonyms=("catch series",), required=False, blank=True),
    ]
    table = series.read_catches(source, AREAS, optional)
    if "series" in table:
        table["series"] = table["series"].str.casefold().replace("", USUAL_SERIES)
    else:
        table["series"] = USUAL_SERIES
    if "month" not in table:
        table["month"] = ""
    table["month"] = parsed(table, "month", _month_if_given)
    repeated = table.duplicated(["series", "year", "area", "month", "sex"])
    refuse(table, repeated, "month", "it repeats an earlier row under another spelling")
    undated_whales = table.loc[table["month"] == _NO_MONTH, "catch"].sum()
    if undated_whales:
        remark(
            table,
            f"gives no month for {undated_whales:,.0f} whales: they are shared "
            "among the months as in Table 1a.",
        )
    return table


def direct_array(rows: pd.DataFrame, years: range, allocation: Array) -> Array:
    """catches[year, month, area, sex]. Unsexed whales are halved, or follow Q if undated too.

    Args:
        rows: one series of a table from `read_direct`.
        years: those of the array. A catch in any other is refused.
        allocation: Q[month, area, sex] of Table 1a.
    """
    catches = np.zeros((len(years), len(MONTHS), len(AREAS), len(SEXES)))
    caught = rows.loc[rows["catch"] > 0, ["year", "area", "month", "sex", "catch"]]
    for row, year, area_name, month, sex, whales in caught.itertuples():
        if year not in years:
            raise fail(rows, row, "year", outside_the_model(year, first=years[0], last=years[-1]))
        area = AREAS.index(area_name)
        if month == _NO_MONTH:
            month_shares = allocation[:, area]
        else:
            month_shares = np.zeros((len(MONTHS), len(SEXES)))
            month_shares[month_place(month)] = 1
        pattern = month_shares * _SEX_SHARES[sex]  # [month, sex]
        if not pattern.any():
            cause = f"a catch in {area_name} needs a month: Table 1a has none"
            raise fail(rows, row, "month", cause)
        catches[year - years[0], :, area] += whales * pattern / pattern.sum()
    return catches


def future_array(future: FutureCatches, years: range, allocation: Array) -> Array:
    """catches[year, month, area, sex] of the projection.

    Args:
        future: whales a year by sub-area, or a table like that of past catches.
        years: those of the projection.
        allocation: Q[month, area, sex] of Table 1a.
    """
    if future is None:
        future = {}
    if isinstance(future, str) and not _names_a_file(future):
        future = _typed_catches(future)
    if isinstance(future, Mapping):
        one_year = allocation * _yearly_catches(future, allocation)[:, None]
        return np.repeat([one_year], len(years), axis=0)
    rows = read_direct(future)
    refuse(rows, rows["series"] != USUAL_SERIES, "series", "future catches are one series")
    return direct_array(rows, years, allocation)


def _names_a_file(text: str) -> bool:
    """Whether a text is neither catches, such as "7CS=40", nor empty, such as "{}"."""
    return text.strip("{} ") != "" and "=" not in text


def _typed_catches(text: str) -> dict[str, str]:
    """The catch that a text such as "7CS=40,9=60" gives for each sub-area."""
    catches = {}
    for pair in as_list(text.strip("{} ")):
        area, _, whales = pair.partition("=")
        catches[area] = whales
    return catches


def _yearly_catches(by_area: Mapping[str, float | str], allocation: Array) -> Array:
    """Whales a year in each of AREAS. Only a sub-area that is in Table 1a can have any."""
    allocated = allocation.sum(axis=(0, 2))
    open_areas = [AREAS[place] for place in np.flatnonzero(allocated)]
    yearly = np.zeros(len(AREAS))
    for name, whales in by_area.items():
        area = choose_one("area of future_catches", name, open_areas)
        try:
            yearly[AREAS.index(area)] += check_number("it", float(whales), 0, _MOST_FUTURE_CATCH)
        except (TypeError, ValueError):
            cause = f"must be from 0 to 100,000 whales a year, not {whales!r}"
            raise InputError(f"future_catches in {area} {cause}.") from None
    return yearly


class Move(NamedTuple):
    """The catch of one sex that had to be moved to another month.

    Attributes:
        area: its place in AREAS.
        from_month: the place in MONTHS that it was given.
        to_month: the place in MONTHS that it has now.
        whales: its total over the years.
    """

    area: int
    from_month: int
    to_month: int
    whales: float


def relocate(catches: Array, occupied: Array) -> tuple[Array, list[Move]]:
    """Move each catch to the nearest month that has whales. The earlier month wins a tie.

    Args:
        catches: [..., month, area, sex]. It is not changed.
        occupied: [month, area, sex], whether any whale can be there.

    Returns:
        The catches after the moves, and the moves.
    """
    catches = catches.copy()
    totals = catches.reshape(-1, *occupied.shape).sum(axis=0)
    moves = []
    for month, area, sex in np.argwhere((totals > 0) & ~occupied):
        occupied_months = np.flatnonzero(occupied[:, area, sex])
        if not len(occupied_months):
            raise InputError(
                f"Whales are caught in {AREAS[area]}, where the mixing matrices put none in any "
                "month. Assign them to a neighbouring sub-area."
            )
        nearest = occupied_months[np.argmin(abs(occupied_months - month))]
        catches[..., nearest, area, sex] += catches[..., month, area, sex]
        catches[..., month, area, sex] = 0
        whales = totals[month, area, sex]
        moves.append(Move(area=area, from_month=month, to_month=nearest, whales=whales))
    return catches, moves
