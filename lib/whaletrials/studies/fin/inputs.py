"""The data: catches, surveys, marks, ages and CPUE, bundled or a user's."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, check_names
from whaletrials.files import published, series
from whaletrials.files.choices import Source
from whaletrials.files.reading import remark
from whaletrials.files.table import YEAR, Column, fail, read_table, refuse
from whaletrials.files.workspace import data_path
from whaletrials.multistock.marks import recoveries_of
from whaletrials.multistock.observations import age_samples
from whaletrials.numerics.kernel import Array
from whaletrials.studies.fin.hypotheses import SUB_AREAS
from whaletrials.studies.fin.trials import OLDEST

STATUS_YEAR = 2014
_FIRST_YEAR, _FIRST_MANAGED_YEAR, _LATEST_YEAR = 1864, 2015, 2200
_FIRST_AGED_YEAR = 1972  # The Scientific Committee set earlier age readings aside.
_AREA = Column("area", "text", ("sub area",), choices=SUB_AREAS)
_MARK_KEYS = [f"{event}_{what}" for event in ("release", "recovery") for what in ("year", "area")]
_FILES = {"surveys": "abundance", "male_ages": "catch_at_age"}
_OTHER_TABLES = (
    "male_ages",
    "tag_releases",
    "tag_recoveries",
    "cpue",
    "cpue_covariance",
    "recent_catches",
)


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
    tables: dict[str, pd.DataFrame]  # As they were read.
    as_published: bool = False

    @property
    def both_sexes(self) -> bool:
        """Whether there are ages of both sexes, so that each has a selectivity of its own."""
        return self.ages.index.get_level_values("sex").nunique() > 1

    def catch_series(self, name: str) -> Array:
        """catches[year, sub-area, sex] of one series."""
        if name.casefold() not in self.catches:
            has = ", ".join(self.catches)
            raise InputError(
                f"catches: the table has no series {name!r} in its series column, only {has}."
            )
        return self.catches[name.casefold()]


def read_data(
    catches: Source | None = None,
    surveys: Source | None = None,
    female_ages: Source | None = None,
    **others: Source | None,
) -> Data:
    """The bundled tables, with any of the user's in their place."""
    given = {"catches": catches, "surveys": surveys, "female_ages": female_ages} | others
    check_names("table", given, ["catches", "surveys", "female_ages", *_OTHER_TABLES])

    def source(name: str) -> Source:
        own = given.get(name)
        return data_path(f"fin/{_FILES.get(name, name)}.csv") if own is None else own

    by_series = [Column("series", "text", required=False)]
    caught = series.read_catches(source("catches"), SUB_AREAS, by_series)
    as_read, seen = _surveys(source("surveys"))
    if caught.empty:
        raise InputError(f"{caught.attrs['source']}: the catch table has a header but no rows.")
    for table in (caught, seen):
        _check_years(table, "year", range(1500, _LATEST_YEAR))
    last = int(caught["year"].max())
    managed = max(_FIRST_MANAGED_YEAR, last + 1, int(seen["year"].max()) + 1)
    years = range(min(_FIRST_YEAR, int(caught["year"].min())), managed)
    _check_years(seen, "year", years)
    tables = {"catches": caught, "surveys": as_read}
    tables["recent_catches"] = series.read_catches(source("recent_catches"), SUB_AREAS)
    tables |= _marks(source("tag_releases"), source("tag_recoveries"), years)
    tables |= _cpue(source("cpue"), source("cpue_covariance"), years)
    sexes = ["male"] if female_ages is None else ["male", "female"]
    tables |= {f"{sex}_ages": _ages(source(f"{sex}_ages"), sex, years) for sex in sexes}
    for sex in sexes:
        if (tables[f"{sex}_ages"]["year"] < _FIRST_AGED_YEAR).any():
            remark(
                tables[f"{sex}_ages"],
                f"has ages from before {_FIRST_AGED_YEAR}, which are not used.",
            )
    ages = [tables[f"{sex}_ages"].query(f"year >= {_FIRST_AGED_YEAR}") for sex in sexes]
    marks = tables["tag_recoveries"].query("used != 'excluded'")
    return Data(
        years,
        max(last, int(marks["recovery_year"].max())),
        _catches(caught, tables["recent_catches"], years),
        *(
            seen,
            tables["tag_releases"],
            marks.groupby(_MARK_KEYS).size().rename("count").reset_index(),
        ),
        pd.concat(age_samples(each, OLDEST) for each in ages),
        *(tables["cpue"], _covariance(tables["cpue_covariance"], tables["cpue"])),
        {name: table.copy() for name, table in tables.items()},
        published.applies("fin", *tables.values()),
    )


def _check_years(table: pd.DataFrame, column: str, years: range) -> None:
    for row, year in table[column][~table[column].isin(years)].items():
        cause = f"{year} is outside the years that the model covers, {years[0]}–{years[-1]}"
        raise fail(table, row, column, cause)


def _catches(caught: pd.DataFrame, recent: pd.DataFrame, years: range) -> dict[str, Array]:
    """Each series, continued by the recent catches for years beyond the table."""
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


def _surveys(source: Source) -> tuple[pd.DataFrame, pd.DataFrame]:
    """As read, and with the defaults filled in."""
    flags = ("used_in_conditioning", "used_by_rmp")
    extra = [
        Column("cv_with_additional_variance", "cv", low=1e-4, high=10),
        Column("prorated_estimate", low=1),
        *(Column(name, "flag") for name in flags),
    ]
    extra = [replace(column, required=False, blank=True) for column in extra]
    read = series.read_surveys(source, SUB_AREAS, extra=extra, zeros=False)
    table = read.copy()
    defaults = [table["cv"], table["estimate"], 1, 1]
    for column, default in zip(extra, defaults, strict=True):
        table[column.name] = table.get(column.name, pd.Series(np.nan, table.index)).fillna(default)
    if not table[flags[0]].any():
        raise InputError(f"{table.attrs['source']}: no estimate is marked {flags[0]}.")
    for row in table.index[table.duplicated(["year", "area"])]:
        raise fail(table, row, "year", "a sub-area can have only one estimate a year")
    return read, table.astype(dict.fromkeys(flags, bool)).drop(columns="zero_multiplier")


def _marks(released: Source, recovered: Source, years: range) -> dict[str, pd.DataFrame]:
    columns = [YEAR, _AREA, Column("released", "whole", low=1)]
    releases = read_table(released, columns, "release", key=["year", "area"])
    columns = [
        replace(YEAR if "year" in key else _AREA, name=key, synonyms=()) for key in _MARK_KEYS
    ]
    columns += [Column("mark", "text")]
    columns += [Column("used", "text", choices=("likelihood", "same_season", "excluded"))]
    table = read_table(recovered, columns, "recovery")
    marks = table[table["used"] != "excluded"]
    _check_years(releases, "year", years)
    _check_years(marks, "recovery_year", years)
    recoveries_of(releases, marks.assign(count=1), years, SUB_AREAS.index)  # Raises by row.
    at_once = marks["recovery_year"] == marks["release_year"]
    cause = "{used} does not fit a release in {release_year} and a recovery in {recovery_year}"
    refuse(marks, at_once != (marks["used"] == "same_season"), "used", cause)
    return {"tag_releases": releases, "tag_recoveries": table}


def _ages(source: Source, sex: str, years: range) -> pd.DataFrame:
    columns = [YEAR, replace(_AREA, default="WI"), replace(series.SEX, default=sex)]
    columns += [Column("age", "whole", low=1, high=200)]
    columns += [Column("count", synonyms=("n", "number", "whales", "catch"), adds_up=True)]
    table = read_table(source, columns, "catch-at-age", key=["year", "area", "sex", "age"])
    refuse(table, table["sex"] != sex, "sex", f"this table is for the ages of {sex}s alone")
    used = table[(table["year"] >= _FIRST_AGED_YEAR) & (table["count"] > 0)]
    if used.empty:
        raise InputError(f"{table.attrs['source']}: no whale was aged from {_FIRST_AGED_YEAR} on.")
    _check_years(used, "year", years)
    return table


def _cpue(rates: Source, covariance: Source, years: range) -> dict[str, pd.DataFrame]:
    columns = [Column("series", "whole"), YEAR, _AREA, Column("cpue", low=1e-12)]
    cpue, pair = (
        read_table(rates, columns, "CPUE", key=["series", "year"]),
        ["series_i", "series_j"],
    )
    _check_years(cpue, "year", years)
    columns = [*(Column(name, "whole") for name in pair), Column("covariance", low=-np.inf)]
    return {
        "cpue": cpue,
        "cpue_covariance": read_table(covariance, columns, "covariance", key=pair),
    }


def _covariance(table: pd.DataFrame, cpue: pd.DataFrame) -> pd.DataFrame:
    names, wide = (
        cpue["series"].unique(),
        table.set_index(["series_i", "series_j"])["covariance"].unstack(),
    )
    matrix = wide.reindex(index=names, columns=names).fillna(0)
    if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix).min() <= 0:
        cause = "the covariance of the CPUE series must be symmetric and positive definite"
        raise InputError(f"{table.attrs['source']}: {cause}.")
    return matrix
