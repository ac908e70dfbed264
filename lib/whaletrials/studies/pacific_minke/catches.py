"""Direct catches by year, month, sub-area and sex, and their move out of empty waters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, as_list, check_number, choose_one
from whaletrials.files import series
from whaletrials.files.choices import Source
from whaletrials.files.reading import remark
from whaletrials.files.table import Column, fail, read_table
from whaletrials.files.workspace import data_path
from whaletrials.numerics.kernel import Array
from whaletrials.population.steps import SEXES
from whaletrials.studies.pacific_minke.geography import (
    AREA,
    AREAS,
    MONTHS,
    calendar_month,
    folded,
    parsed,
)

_SEX_SHARES = {"female": [1.0, 0.0], "male": [0.0, 1.0], "unknown": [0.5, 0.5]}


def read_allocations() -> dict[str, Array]:
    """Q[month, area, sex] of "commercial" catch (Table 1a) and "bycatch" (1b), rescaled to 1."""
    kinds = ("commercial", "bycatch")
    keys = [Column("kind", "text", choices=kinds), AREA, Column("sex", "text", choices=SEXES)]
    keys.append(Column("month", "whole", low=MONTHS[0], high=MONTHS[-1]))
    path, names = data_path("wnp_minke/month_allocation.csv"), [key.name for key in keys]
    table = read_table(path, [*keys, Column("percent")], "allocation", key=names)
    shares = np.zeros((len(kinds), len(MONTHS), len(AREAS), 2))
    axes = {"kind": kinds, "month": MONTHS, "area": AREAS, "sex": SEXES}
    cells = tuple(table[name].map(labels.index).to_numpy(int) for name, labels in axes.items())
    shares[cells] = table["percent"]
    shares /= np.maximum(shares.sum(axis=(1, 3), keepdims=True), 1e-300)
    return dict(zip(kinds, shares, strict=True))


def read_direct(source: Source) -> pd.DataFrame:
    """Rows of `series`, `year`, `area`, `month` (0 if it is not given), `sex` and `catch`."""
    by = [Column("month", "text", ("mon", "months"), required=False, blank=True)]
    by.append(Column("series", "text", ("catch series",), required=False, blank=True))
    frame = series.read_catches(source, AREAS, by)
    frame["series"] = (
        frame["series"].str.casefold().replace("", "best") if "series" in frame else "best"
    )
    frame["month"] = frame.get("month", "")
    frame["month"] = parsed(frame, "month", lambda text: calendar_month(text) if text else 0)
    for row in frame.index[frame.duplicated(["series", "year", "area", "month", "sex"])]:
        raise fail(frame, row, "month", "it repeats an earlier row under another spelling")
    if undated := frame.loc[frame["month"] == 0, "catch"].sum():
        remark(
            frame,
            f"gives no month for {undated:,.0f} whales: they are shared "
            "among the months as in Table 1a.",
        )
    return frame


def direct_array(rows: pd.DataFrame, years: range, allocation: Array) -> Array:
    """catches[year, month, area, sex]. Unsexed whales are halved, or follow Q if undated too."""
    catches = np.zeros((len(years), len(MONTHS), len(AREAS), 2))
    caught = rows.loc[rows["catch"] > 0, ["year", "area", "month", "sex", "catch"]]
    for row, year, name, month, sex, catch in caught.itertuples():
        if year not in years:
            raise fail(rows, row, "year", f"{year} is outside {years[0]}–{years[-1]}")
        area = AREAS.index(name)
        pattern = np.eye(len(MONTHS))[folded(month), :, None] if month else allocation[:, area]
        pattern = pattern * _SEX_SHARES[sex]
        if not pattern.any():
            raise fail(rows, row, "month", f"a catch in {name} needs a month: Table 1a has none")
        catches[year - years[0], :, area] += catch * pattern / pattern.sum()
    return catches


def future_array(future: Any, years: range, allocation: Array) -> Array:
    """Future catches, from whales a year by sub-area or from a table like that of past catches."""
    if isinstance(future, str) and (not future.strip("{} ") or "=" in future):
        future = dict(pair.partition("=")[::2] for pair in as_list(future.strip("{} ")))
    if future is not None and not isinstance(future, Mapping):
        rows = read_direct(future)
        for row in rows.index[rows["series"] != "best"]:
            raise fail(rows, row, "series", "future catches are one series")
        return direct_array(rows, years, allocation)
    yearly = np.zeros(len(AREAS))
    open_areas = [area for area, q in zip(AREAS, allocation.sum(axis=(0, 2)), strict=True) if q]
    for name, catch in (future or {}).items():
        area = choose_one("area of future_catches", name, open_areas)
        try:
            yearly[AREAS.index(area)] += check_number("it", float(catch), 0, 1e5)
        except (TypeError, ValueError):
            cause = f"must be from 0 to 100,000 whales a year, not {catch!r}"
            raise InputError(f"future_catches in {area} {cause}.") from None
    return np.repeat([allocation * yearly[:, None]], len(years), axis=0)


def relocate(catches: Array, occupied: Array) -> tuple[Array, list[tuple[int, int, int, float]]]:
    """Move catches[..., month, area, sex] to the nearest month that is occupied[month, area, sex].

    The earlier month wins a tie. Returns the catches and each move as (area, from, to, whales).
    """
    catches, moves = catches.copy(), []
    totals = catches.reshape(-1, *occupied.shape).sum(axis=0)
    for month, area, sex in np.argwhere((totals > 0) & ~occupied):
        held = np.flatnonzero(occupied[:, area, sex])
        if not len(held):
            raise InputError(
                f"Whales are caught in {AREAS[area]}, where the mixing matrices put none in any "
                "month. Assign them to a neighbouring sub-area."
            )
        nearest = held[np.argmin(abs(held - month))]
        catches[..., nearest, area, sex] += catches[..., month, area, sex]
        catches[..., month, area, sex] = 0
        moves.append((area, month, nearest, totals[month, area, sex]))
    return catches, moves
