"""The surveys and catches since the trials of 2012, joined to those that the trials had."""

from typing import NamedTuple

import pandas as pd

from whaletrials.files import series
from whaletrials.files.choices import Source
from whaletrials.files.reading import remark
from whaletrials.files.table import check_years
from whaletrials.files.workspace import data_path
from whaletrials.studies.gray.pcfg.dynamics import FIRST_YEAR
from whaletrials.studies.gray.pcfg.inputs import HUNT_RANGE, read_surveys

STAND_IN_CATCH = 127  # Northern whales a year (Punt 2015).
_LAST_PUBLISHED_CATCH = 2010


def joined_surveys(source: Source | None, replacements: dict[str, Source | None]) -> pd.DataFrame:
    """The three series of estimates, as one table.

    Args:
        source: a user's table. By default they are the bundled series and the figures since
            announced.
        replacements: by area, any table of one series that takes the place of that area's.
    """
    tables = _whole_tables(source)
    given = {area: table for area, table in replacements.items() if table is not None}
    for area, replacement in given.items():
        for table in tables:
            if (table["area"] == area).any():
                remark(
                    table, f"has estimates for {area}, which are replaced by a table of their own."
                )
        one_series = series.read_surveys(replacement, zeros=False).assign(area=area)
        check_years(one_series, first=FIRST_YEAR)
        tables = [table[table["area"] != area] for table in tables]
        tables.append(one_series)
    surveys = pd.concat(tables).sort_values(["year", "area"], kind="stable")
    surveys.attrs = tables[0].attrs
    if given:  # The first table's digest would pass the whole off as the paper's.
        surveys.attrs["digest"] = ""
    return surveys


def _whole_tables(source: Source | None) -> list[pd.DataFrame]:
    """Only the variants of 2012 go by the hunt range's estimates, so a user may leave those out."""
    published = data_path("gray/abundance.csv")
    if source is None:
        return [read_surveys(published), read_surveys(data_path("gray/recent_abundance.csv"))]
    surveys = read_surveys(source)
    if HUNT_RANGE in set(surveys["area"]):
        return [surveys]
    bundled = read_surveys(published)
    remark(surveys, f"has no estimate for {HUNT_RANGE}, so the published ones are used.")
    return [surveys, bundled[bundled["area"] == HUNT_RANGE]]


class CompletedCatches(NamedTuple):
    """Catches that reach the start of management.

    Attributes:
        table: whales taken, by year, stratum (`area`) and sex.
        stand_in_years: those in which the northern catch is a stand-in.
    """

    table: pd.DataFrame
    stand_in_years: list[int]


def completed_catches(
    catches: pd.DataFrame, northern_catches: Source | None, stop: int
) -> CompletedCatches:
    """The catches, with a stand-in for each later year that no table of the north covers.

    Args:
        catches: those of every stratum, as they were read.
        northern_catches: any table of the north alone. It replaces the north's catches in its
            years, and covers every year from its first to its last.
        stop: the stand-in runs to the year before this, or to that of the last catch if later.
    """
    attrs = catches.attrs  # They link the table to its account, and joining tables loses them.
    is_northern = catches["area"] == "north"
    last_northern = max(catches.loc[is_northern, "year"], default=_LAST_PUBLISHED_CATCH)
    covered = range(0)
    if northern_catches is not None:
        northern = series.read_catches(northern_catches).assign(area="north")
        is_replaced = is_northern & catches["year"].isin(northern["year"])
        catches = pd.concat([catches[~is_replaced], northern])
        if len(northern):
            covered = range(northern["year"].min(), northern["year"].max() + 1)

    stop = max(stop, max(catches["year"], default=0) + 1)
    years = [year for year in range(last_northern + 1, stop) if year not in covered]
    if years:
        stand_in = {"year": years, "area": "north", "sex": "unknown", "catch": STAND_IN_CATCH}
        catches = pd.concat([catches, pd.DataFrame(stand_in)])
    catches.attrs = attrs
    return CompletedCatches(table=catches, stand_in_years=years)
