"""The data: catches, surveys, marks, ages and CPUE, bundled or a user's."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from whaletrials.errors import InputError
from whaletrials.files import published, record, series
from whaletrials.files.choices import Source
from whaletrials.files.record import remark
from whaletrials.files.table import YEAR, Column, fail, read_table
from whaletrials.files.workspace import data_path
from whaletrials.numerics.kernel import Array
from whaletrials.studies.fin.hypotheses import SUB_AREAS
from whaletrials.studies.fin.specification import OLDEST

STATUS_YEAR = 2014
_FIRST_YEAR, _FIRST_MANAGED_YEAR, _LATEST_YEAR = 1864, 2015, 2200
_FIRST_AGED_YEAR = 1972  # The Scientific Committee set earlier age readings aside.
_AREA = Column("area", "text", ("sub area",), choices=SUB_AREAS)


@dataclass(frozen=True, eq=False)
class Data:
    """Everything that is known of the past."""

    years: range  # From the pristine year to the last before management.
    last_recovery_year: int  # The end of the catch table, after which no marks are looked for.
    catches: dict[str, Array]  # By series: [year, sub-area, sex].
    surveys: pd.DataFrame
    releases: pd.DataFrame  # year, area, released
    recoveries: pd.DataFrame  # release_year, release_area, recovery_year, recovery_area, count
    ages: pd.DataFrame  # A row for each year, area and sex, and a column for each age from 1.
    cpue: pd.DataFrame  # series, year, area, cpue
    cpue_covariance: pd.DataFrame  # Of the logarithms, by series and series.
    as_published: bool = False

    @property
    def both_sexes(self) -> bool:
        """Whether there are ages of both sexes, so that each has a selectivity of its own."""
        return self.ages.index.get_level_values("sex").nunique() > 1


def read_data(
    catches: Source | None = None, surveys: Source | None = None, female_ages: Source | None = None
) -> Data:
    """The bundled tables, with any of the user's in their place."""
    before = set(map(id, record.readings.values()))
    by_series = [Column("series", "text", required=False)]
    caught = series.read_catches(_or_bundled(catches, "catches"), SUB_AREAS, by_series)
    if caught.empty:
        raise InputError(f"{caught.attrs['source']}: the catch table has a header but no rows.")
    seen = _surveys(_or_bundled(surveys, "abundance"))
    for table in (caught, seen):
        _check_years(table, "year", range(1500, _LATEST_YEAR))
    last = int(caught["year"].max())
    managed = max(_FIRST_MANAGED_YEAR, last + 1, int(seen["year"].max()) + 1)
    years = range(min(_FIRST_YEAR, int(caught["year"].min())), managed)
    _check_years(seen, "year", years)
    releases, recoveries = _marks(years)
    ages = [_ages(data_path("fin/catch_at_age.csv"), "male", years)]
    ages += [] if female_ages is None else [_ages(female_ages, "female", years)]
    data = Data(
        years,
        max(last, int(recoveries["recovery_year"].max())),
        _catches(caught, years),
        *(seen, releases, recoveries, pd.concat(ages), *_cpue(years)),
    )
    read = [each.table for each in record.readings.values() if id(each) not in before]
    return replace(data, as_published=published.applies("fin", *read))


def _or_bundled(source: Source | None, name: str) -> Source:
    return data_path(f"fin/{name}.csv") if source is None else source


def _check_years(table: pd.DataFrame, column: str, years: range) -> None:
    for row, year in table[column][~table[column].isin(years)].items():
        cause = f"{year} is outside the years that the model covers, {years[0]}–{years[-1]}"
        raise fail(table, row, column, cause)


def _catches(caught: pd.DataFrame, years: range) -> dict[str, Array]:
    """Each series, continued by the bundled recent catches for years beyond the table."""
    recent = series.read_catches(data_path("fin/recent_catches.csv"), SUB_AREAS)
    recent = recent[(recent["year"] > caught["year"].max()) & recent["year"].isin(years)]
    if empty := sorted(set(range(caught["year"].max() + 1, years.stop)) - set(recent["year"])):
        remark(
            caught,
            f"ends before management starts in {years.stop}: the "
            f"{len(empty)} years with no catches, from {empty[0]} to {empty[-1]}, count as zero.",
        )
    names = caught["series"].str.casefold() if "series" in caught else np.full(len(caught), "best")
    later = series.catch_array(recent, years, SUB_AREAS)
    return {
        str(name): series.catch_array(caught[names == name], years, SUB_AREAS) + later
        for name in sorted(set(names))
    }


def _surveys(source: Source) -> pd.DataFrame:
    flags = ("used_in_conditioning", "used_by_rmp")
    extra = [
        Column("cv_with_additional_variance", "cv", low=1e-4, high=10),
        Column("prorated_estimate", low=1),
        *(Column(name, "whole", high=1) for name in flags),
    ]
    extra = [replace(column, required=False, blank=True) for column in extra]
    table = series.read_surveys(source, SUB_AREAS, extra=extra, zeros=False)
    defaults = [table["cv"], table["estimate"], 1, 1]
    for column, default in zip(extra, defaults, strict=True):
        table[column.name] = table.get(column.name, pd.Series(np.nan, table.index)).fillna(default)
    if not table[flags[0]].any():
        raise InputError(f"{table.attrs['source']}: no estimate is marked {flags[0]}.")
    for row in table.index[table.duplicated(["year", "area"])]:
        raise fail(table, row, "year", "a sub-area can have only one estimate a year")
    return table.astype(dict.fromkeys(flags, bool)).drop(columns="zero_multiplier")


def _marks(years: range) -> tuple[pd.DataFrame, pd.DataFrame]:
    columns = [YEAR, _AREA, Column("released", "whole", low=1)]
    releases = read_table(
        data_path("fin/tag_releases.csv"), columns, "release", key=["year", "area"]
    )
    keys = [f"{event}_{what}" for event in ("release", "recovery") for what in ("year", "area")]
    columns = [replace(YEAR if "year" in key else _AREA, name=key, synonyms=()) for key in keys]
    columns += [Column("mark", "text")]
    columns += [Column("used", "text", choices=("likelihood", "same_season", "excluded"))]
    marks = read_table(data_path("fin/tag_recoveries.csv"), columns, "recovery")
    marks = marks[marks["used"] != "excluded"]
    _check_years(releases, "year", years)
    _check_years(marks, "recovery_year", years)
    left = releases.set_index(["year", "area"])["released"].to_dict()
    for mark in marks.itertuples():
        release, lag = (
            (mark.release_year, mark.release_area),
            mark.recovery_year - mark.release_year,
        )
        left[release] = left.get(release, 0) - 1
        if left[release] < 0:
            raise fail(marks, mark.Index, "release_year", "more marks are recovered than released")
        if lag < 0 or (lag == 0) != (mark.used == "same_season"):
            raise fail(marks, mark.Index, "used", f"{mark.used} does not fit a lag of {lag} years")
    return releases, marks.groupby(keys).size().rename("count").reset_index()


def _ages(source: Source, sex: str, years: range) -> pd.DataFrame:
    columns = [YEAR, replace(_AREA, required=False), replace(series.SEX, required=False)]
    columns += [Column("age", "whole", low=1, high=200)]
    columns += [Column("count", synonyms=("n", "number", "whales", "catch"), adds_up=True)]
    table = read_table(source, columns, "catch-at-age", key=["year", "area", "sex", "age"])
    table = table.assign(area=table.get("area", "WI"), sex=table.get("sex", sex))
    for row in table.index[table["sex"] != sex]:
        raise fail(table, row, "sex", f"this table is for the ages of {sex}s alone")
    table = table[(table["year"] >= _FIRST_AGED_YEAR) & (table["count"] > 0)]
    if table.empty:
        raise InputError(f"{table.attrs['source']}: no whale was aged from {_FIRST_AGED_YEAR} on.")
    _check_years(table, "year", years)
    pooled = table.assign(age=table["age"].clip(upper=OLDEST))
    wide = pooled.pivot_table("count", ["year", "area", "sex"], "age", aggfunc="sum", fill_value=0)
    return wide.reindex(columns=range(1, OLDEST + 1), fill_value=0).astype(float)


def _cpue(years: range) -> tuple[pd.DataFrame, pd.DataFrame]:
    columns = [Column("series", "whole"), YEAR, _AREA, Column("cpue", low=1e-12)]
    cpue = read_table(data_path("fin/cpue.csv"), columns, "CPUE", key=["series", "year"])
    _check_years(cpue, "year", years)
    pair = ["series_i", "series_j"]
    columns = [*(Column(name, "whole") for name in pair), Column("covariance", low=-np.inf)]
    table = read_table(data_path("fin/cpue_covariance.csv"), columns, "covariance", key=pair)
    names = cpue["series"].unique()
    matrix = (
        table.set_index(pair)["covariance"].unstack().reindex(index=names, columns=names).fillna(0)
    )
    if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix).min() <= 0:
        cause = "the covariance of the CPUE series must be symmetric and positive definite"
        raise InputError(f"{table.attrs['source']}: {cause}.")
    return cpue, matrix
