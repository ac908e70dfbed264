"""Reading the fin whale data: catches, surveys, marks, ages and catch per unit of effort (CPUE).

Each table is the bundled one unless a user gives another. The catches and surveys set the years of the
model, and every other table must lie within those.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, check_names
from whaletrials.files import published, series
from whaletrials.files.choices import Source
from whaletrials.files.reading import remark
from whaletrials.files.table import YEAR, Column, check_years, fail, read_table, refuse
from whaletrials.files.workspace import data_path
from whaletrials.multistock.marks import recoveries_of
from whaletrials.multistock.observations import age_samples
from whaletrials.numerics.kernel import Array
from whaletrials.studies.fin.hypotheses import SUB_AREAS
from whaletrials.studies.fin.trials import OLDEST

STATUS_YEAR = 2014  # At whose start the paper reports depletion.
# The paper's years. A user's catches and surveys may widen them, as far as `_POSSIBLE_YEARS`.
_PRISTINE_YEAR = 1864
_FIRST_MANAGED_YEAR = 2015
_POSSIBLE_YEARS = range(1500, 2200)
_FIRST_AGED_YEAR = 1972  # The Scientific Committee set earlier age readings aside.

_AREA = Column("area", "text", synonyms=("sub area",), choices=SUB_AREAS)
_MARK_KEYS = ["release_year", "release_area", "recovery_year", "recovery_area"]
# The file in data/fin/ of each table. The paper's female ages are illegible, so they have none.
_BUNDLED_FILES = {
    "catches": "catches",
    "surveys": "abundance",
    "female_ages": None,
    "male_ages": "catch_at_age",
    "tag_releases": "tag_releases",
    "tag_recoveries": "tag_recoveries",
    "cpue": "cpue",
    "cpue_covariance": "cpue_covariance",
    "recent_catches": "recent_catches",
}


@dataclass(frozen=True, eq=False)
class Data:
    """Everything that is known of the past.

    Attributes:
        years: from the pristine year to the last before management.
        last_recovery_year: the end of the catch table, or the last recovery if that is later. No marks
            are looked for after it.
        catches: whales [year, sub-area, sex], by the name of their series.
        surveys: the abundance estimates, with every optional column filled in.
        releases: of marks, with the columns `year`, `area` and `released`.
        recoveries: of marks, with the columns `release_year`, `release_area`, `recovery_year`,
            `recovery_area` and `count`.
        ages: whales, with a row for each year, area and sex, and a column for each age from 1.
        cpue: with the columns `series`, `year`, `area` and `cpue`.
        cpue_covariance: of the logarithms of CPUE within a year, by series and series.
        tables: as they were read, by name.
        as_published: whether every table is the paper's.
    """

    years: range
    last_recovery_year: int
    catches: dict[str, Array]
    surveys: pd.DataFrame
    releases: pd.DataFrame
    recoveries: pd.DataFrame
    ages: pd.DataFrame
    cpue: pd.DataFrame
    cpue_covariance: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    as_published: bool = False

    @property
    def both_sexes(self) -> bool:
        """Whether there are ages of both sexes, so that each has a selectivity of its own."""
        return self.ages.index.get_level_values("sex").nunique() > 1

    def catch_series(self, name: str) -> Array:
        """The whales caught [year, sub-area, sex] in the series with this `name`."""
        if name.casefold() not in self.catches:
            known = ", ".join(self.catches)
            raise InputError(
                f"catches: the table has no series {name!r} in its series column, only {known}."
            )
        return self.catches[name.casefold()]


def read_data(
    catches: Source | None = None,
    surveys: Source | None = None,
    female_ages: Source | None = None,
    **others: Source | None,
) -> Data:
    """The bundled tables, with any of a user's in their place.

    Args:
        catches: whales caught, by year and sub-area.
        surveys: abundance estimates, by year and sub-area.
        female_ages: the ages of the females caught. Without them only males' ages are fitted.
        **others: `male_ages`, `tag_releases`, `tag_recoveries`, `cpue`, `cpue_covariance`, or
            `recent_catches`, which carry on the catches beyond the end of their table.
    """
    sources = _sources(
        {"catches": catches, "surveys": surveys, "female_ages": female_ages, **others}
    )
    series_column = Column("series", "text", required=False)
    caught = series.read_catches(sources["catches"], SUB_AREAS, by=[series_column])
    surveys_as_read, estimates = _read_surveys(sources["surveys"])
    years = _model_years(caught, estimates)
    recent = series.read_catches(sources["recent_catches"], SUB_AREAS)
    releases, recoveries = _read_marks(sources["tag_releases"], sources["tag_recoveries"], years)
    cpue = _read_cpue(sources["cpue"], years)
    covariances = _read_covariances(sources["cpue_covariance"])
    ages = {"male_ages": _read_ages(sources["male_ages"], "male", years)}
    if female_ages is not None:
        ages["female_ages"] = _read_ages(female_ages, "female", years)

    # These two may add remarks to their tables, so they come before the tables are copied.
    samples = pd.concat([_samples_of_ages(table) for table in ages.values()])
    catch_series = _catch_series(caught, recent, years)

    tables = {
        "catches": caught,
        "surveys": surveys_as_read,
        "recent_catches": recent,
        "tag_releases": releases,
        "tag_recoveries": recoveries,
        "cpue": cpue,
        "cpue_covariance": covariances,
        **ages,
    }
    marks = recoveries.query("used != 'excluded'")
    return Data(
        years=years,
        last_recovery_year=max(int(caught["year"].max()), int(marks["recovery_year"].max())),
        catches=catch_series,
        surveys=estimates,
        releases=releases,
        recoveries=marks.groupby(_MARK_KEYS).size().rename("count").reset_index(),
        ages=samples,
        cpue=cpue,
        cpue_covariance=_covariance_matrix(covariances, cpue),
        tables={name: table.copy() for name, table in tables.items()},
        as_published=published.applies("fin", *tables.values()),
    )


def _sources(given: Mapping[str, Source | None]) -> dict[str, Source]:
    """Where each table is: a user's, or else the bundled file."""
    check_names("table", given, list(_BUNDLED_FILES))
    sources: dict[str, Source] = {}
    for name, file in _BUNDLED_FILES.items():
        users_table = given.get(name)
        if users_table is not None:
            sources[name] = users_table
        elif file:
            sources[name] = data_path(f"fin/{file}.csv")
    return sources


def _model_years(caught: pd.DataFrame, surveys: pd.DataFrame) -> range:
    """The paper's years, widened to hold every catch and to end after the last survey."""
    if caught.empty:
        raise InputError(f"{caught.attrs['source']}: the catch table has a header but no rows.")
    for table in (caught, surveys):
        check_years(table, first=_POSSIBLE_YEARS[0], last=_POSSIBLE_YEARS[-1])
    pristine_year = min(_PRISTINE_YEAR, int(caught["year"].min()))
    last_with_data = max(int(caught["year"].max()), int(surveys["year"].max()))
    years = range(pristine_year, max(_FIRST_MANAGED_YEAR, last_with_data + 1))
    check_years(surveys, first=years[0], last=years[-1])  # None may precede the pristine year.
    return years


def _catch_series(caught: pd.DataFrame, recent: pd.DataFrame, years: range) -> dict[str, Array]:
    """Each series [year, sub-area, sex], continued by the recent catches for years beyond the table."""
    is_beyond = recent["year"] > caught["year"].max()
    recent = recent[is_beyond & recent["year"].isin(years)]
    series.remark_on_early_end(caught, last_year=years[-1], supplied=set(recent["year"]))
    later = series.catch_array(recent, years, SUB_AREAS)

    if "series" in caught:
        names = caught["series"].str.casefold()
    else:  # The paper has a best series and a high one. A lone series stands for the best.
        names = np.full(len(caught), "best")
    by_series = {}
    for name in sorted(set(names)):
        by_series[str(name)] = series.catch_array(caught[names == name], years, SUB_AREAS) + later
    return by_series


def _read_surveys(source: Source) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table as it was read, and a copy with the defaults filled in."""
    optional = [
        Column("cv_with_additional_variance", "cv", low=1e-4, high=10),
        Column("prorated_estimate", low=1),  # Scaled up for the part that was not surveyed.
        Column("used_in_conditioning", "flag"),
        Column("used_by_rmp", "flag"),
    ]
    extra = [replace(column, required=False, blank=True) for column in optional]
    as_read = series.read_surveys(source, SUB_AREAS, extra=extra, zeros=False)

    table = as_read.copy()
    defaults: dict[str, pd.Series | int] = {
        "cv_with_additional_variance": table["cv"],
        "prorated_estimate": table["estimate"],
        "used_in_conditioning": 1,
        "used_by_rmp": 1,
    }
    empty_column = pd.Series(np.nan, table.index)
    for name, default in defaults.items():
        table[name] = table.get(name, empty_column).fillna(default)

    if not table["used_in_conditioning"].any():
        raise InputError(f"{table.attrs['source']}: no estimate is marked used_in_conditioning.")
    for row in table.index[table.duplicated(["year", "area"])]:
        raise fail(table, row, "year", "a sub-area can have only one estimate a year")
    filled = table.astype({"used_in_conditioning": bool, "used_by_rmp": bool})
    # The reader always adds this column, which serves only estimates of zero.
    return as_read, filled.drop(columns="zero_multiplier")


def _read_marks(
    released: Source, recovered: Source, years: range
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table of releases, and that of recoveries, which has a row for each mark.

    The column `used` says whether a recovery is in the likelihood, is excluded, or was made in the season
    of its release. One from that season is not fitted, and only lowers the number of marks at large.
    """
    release_columns = [YEAR, _AREA, Column("released", "whole", low=1)]
    releases = read_table(released, release_columns, "release", key=["year", "area"])
    recovery_columns = [
        replace(YEAR, name="release_year", synonyms=()),
        replace(_AREA, name="release_area", synonyms=()),
        replace(YEAR, name="recovery_year", synonyms=()),
        replace(_AREA, name="recovery_area", synonyms=()),
        Column("mark", "text"),
        Column("used", "text", choices=("likelihood", "same_season", "excluded")),
    ]
    recoveries = read_table(recovered, recovery_columns, "recovery")

    marks = recoveries[recoveries["used"] != "excluded"]
    check_years(releases, first=years[0], last=years[-1])
    check_years(marks, first=years[0], last=years[-1], column="recovery_year")
    # This refuses, by its row, any recovery that no release can explain.
    recoveries_of(releases, found=marks.assign(count=1), years=years, place=SUB_AREAS.index)
    in_year_of_release = marks["recovery_year"] == marks["release_year"]
    said_to_be = marks["used"] == "same_season"
    cause = "{used} does not fit a release in {release_year} and a recovery in {recovery_year}"
    refuse(marks, in_year_of_release != said_to_be, "used", cause)
    return releases, recoveries


def _read_ages(source: Source, sex: str, years: range) -> pd.DataFrame:
    columns = [
        YEAR,
        replace(_AREA, default="WI"),  # The paper's ages are all from West Iceland.
        replace(series.SEX, default=sex),
        Column("age", "whole", low=1, high=200),
        Column("count", synonyms=("n", "number", "whales", "catch"), adds_up=True),
    ]
    table = read_table(source, columns, "catch-at-age", key=["year", "area", "sex", "age"])
    refuse(table, table["sex"] != sex, "sex", f"this table is for the ages of {sex}s alone")
    used = table[(table["year"] >= _FIRST_AGED_YEAR) & (table["count"] > 0)]
    if used.empty:
        raise InputError(f"{table.attrs['source']}: no whale was aged from {_FIRST_AGED_YEAR} on.")
    check_years(used, first=years[0], last=years[-1])
    return table


def _samples_of_ages(table: pd.DataFrame) -> pd.DataFrame:
    """A row of counts by age for each year, area and sex whose readings are trusted.

    Whales older than `OLDEST` are counted in that plus group.
    """
    is_trusted = table["year"] >= _FIRST_AGED_YEAR
    if not is_trusted.all():
        remark(table, f"has ages from before {_FIRST_AGED_YEAR}, which are not used.")
    return age_samples(table[is_trusted], OLDEST)


def _read_cpue(source: Source, years: range) -> pd.DataFrame:
    columns = [Column("series", "whole"), YEAR, _AREA, Column("cpue", low=1e-12)]
    cpue = read_table(source, columns, "CPUE", key=["series", "year"])
    check_years(cpue, first=years[0], last=years[-1])
    return cpue


def _read_covariances(source: Source) -> pd.DataFrame:
    columns = [
        Column("series_i", "whole"),
        Column("series_j", "whole"),
        Column("covariance", low=-np.inf),
    ]
    return read_table(source, columns, "covariance", key=["series_i", "series_j"])


def _covariance_matrix(table: pd.DataFrame, cpue: pd.DataFrame) -> pd.DataFrame:
    """The covariances by series and series. A pair that the table lacks is independent."""
    names = cpue["series"].unique()
    given = table.set_index(["series_i", "series_j"])["covariance"].unstack()
    matrix = given.reindex(index=names, columns=names).fillna(0)
    if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix).min() <= 0:
        cause = "the covariance of the CPUE series must be symmetric and positive definite"
        raise InputError(f"{table.attrs['source']}: {cause}.")
    return matrix
