"""Reading the tables of one stock, and checking them against each other."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from whaletrials.errors import InputError, listed
from whaletrials.files import series
from whaletrials.files.choices import Source
from whaletrials.files.covariance import read_covariance
from whaletrials.files.indices import read_indices
from whaletrials.files.instructions import read_instructions
from whaletrials.files.reading import Reading, gathered, warn
from whaletrials.files.table import Column, refuse
from whaletrials.files.workspace import data_path
from whaletrials.numerics.kernel import Array
from whaletrials.onestock.priors import Prior


class StockTables(NamedTuple):
    """All the data of one stock."""

    catches: pd.DataFrame  # series, year, and the `low` and `high` ends of each catch.
    surveys: pd.DataFrame
    indices: pd.DataFrame  # series, year, estimate and cv. It may have no rows.
    multipliers: dict[str, Prior]  # For each series of catches that has one, by its parameter.
    covariance: Array | None  # Of the logarithms of the positive estimates.
    readings: tuple[Reading, ...]

    @property
    def years(self) -> list[int]:
        """Those of every catch, survey and index."""
        return [*self.catches["year"], *self.surveys["year"], *self.indices["year"]]


def yours_or_the_example(
    catches: Source | None,
    surveys: Source | None,
    indices: Source | None = None,
    covariance: Source | None = None,
) -> tuple[Source, Source]:
    """A user's catches and surveys or, with no data of theirs at all, those off West Greenland.

    Args:
        catches: their table, if it was given.
        surveys: the same.
        indices: any table of relative abundance. It is never mixed with the example's data.
        covariance: any table of the estimates' covariance. Nor is that.
    """
    if catches is not None and surveys is not None:
        return catches, surveys
    tables = {"catches": catches, "surveys": surveys, "indices": indices, "covariance": covariance}
    given = [name for name, source in tables.items() if source is not None]
    if not given:
        return (
            data_path("examples/west_greenland_catches.csv"),
            data_path("examples/west_greenland_surveys.csv"),
        )
    # A fault in what was given is named first, since it must be mended whatever else is added.
    if catches is not None:
        series.read_catch_ranges(catches)
    if surveys is not None:
        series.read_surveys(surveys)
    lacking = [name for name in ("catches", "surveys") if name not in given]
    raise InputError(
        f"You gave {listed(given)}, but no {' or '.join(lacking)}. Your data are never mixed with the "
        "example's. The model needs catches, and at least one estimate of abundance in surveys."
    )


def read_tables(
    *,
    catches: Source,
    surveys: Source,
    indices: Source | None,
    catch_multipliers: Source | None,
    covariance: Source | None,
) -> StockTables:
    """Read each of the tables. See `assessment` for what they are."""
    with gathered() as readings:
        catch_table = series.read_catch_ranges(catches)
        survey_table = series.read_surveys(surveys)
        series.check_same_area(catch_table, survey_table)
        index_table = _indices(indices)
        multipliers = _multipliers(catch_multipliers, catch_table)
        log_covariance = _covariance(covariance, survey_table)
    if not (survey_table["estimate"] > 0).any():
        source = survey_table.attrs["source"]
        raise InputError(f"{source}: at least one estimate must be above zero.")
    return StockTables(
        catches=catch_table,
        surveys=survey_table,
        indices=index_table,
        multipliers=multipliers,
        covariance=log_covariance,
        readings=tuple(readings),
    )


def _indices(source: Source | None) -> pd.DataFrame:
    if source is None:
        none = pd.DataFrame({"series": [], "year": [], "estimate": [], "cv": []})
        return none.astype({"year": int})
    table = read_indices(source)
    points = table.groupby("series")["year"].transform("size")
    cause = "{series} has one point, which its own catchability would fit exactly"
    refuse(table, broken=points < 2, column=None, cause=cause)
    return table


def _multipliers(source: Source | None, catches: pd.DataFrame) -> dict[str, Prior]:
    """A normal prior for each series, on the whales that died for each one that was reported."""
    names = list(catches["series"].unique())
    if source is None:
        if len(names) > 1:
            warn(
                catches,
                f"its series {', '.join(names)} are added up. If they are alternatives, keep "
                f"one with ::series=={names[0]}",
            )
        return {}

    # With only one series, the table need not name it.
    only_series = None if len(names) > 1 else next(iter(names), "")
    columns = [
        Column("series", "text", choices=names, default=only_series),
        Column("mean", synonyms=("multiplier",), low=0.01, high=100),
        Column("sd", synonyms=("se",), high=10, default=math.nan),
        Column("cv", "cv", high=3, default=math.nan),
    ]
    table = read_instructions(source, columns, "catch multiplier", key=["series"])
    sd_from_cv = table["cv"] * table["mean"]
    disagree = (table["sd"] - sd_from_cv).abs() > 0.01 * table["mean"]
    refuse(table, disagree, "cv", "it disagrees with sd. Give one of the two")
    table["sd"] = table["sd"].fillna(sd_from_cv).fillna(0.0)

    for row in table[table["mean"] < 1].itertuples():
        warn(
            table,
            f"a multiplier of {row.mean:g} for {row.series} means that fewer whales died than were "
            "reported. If it is the share that is struck and lost, the multiplier is "
            f"{1 / (1 - row.mean):.3g}.",
        )
    if others := [name for name in names if name not in set(table["series"])]:
        warn(table, f"it has no row for {', '.join(others)}, whose catches are taken as they are.")
    return {
        f"multiplier_{row.series}": Prior(row.mean, row.sd, kind="normal")
        for row in table.itertuples()
    }


def _covariance(source: Source | None, surveys: pd.DataFrame) -> Array | None:
    """That of the logs of the positive estimates. Those that the table leaves out are independent."""
    if source is None:
        return None
    table = read_covariance(source)
    file = table.attrs["source"]
    positive = surveys[surveys["estimate"] > 0]
    for year in table.index:
        count = int((positive["year"] == year).sum())
        if count != 1:
            raise InputError(f"{file} has {year}, for which there are {count} positive estimates.")

    variances = np.log1p(positive["cv"].to_numpy() ** 2)
    places = np.searchsorted(positive["year"], table.index)
    ratios = np.diag(table.to_numpy()) / variances[places]
    if not (ratios.min() > 0.1 and ratios.max() < 10):
        raise InputError(f"{file}: its variances are far from the CVs. Is it of the logarithms?")
    matrix = np.diag(variances)
    matrix[np.ix_(places, places)] = table.to_numpy()
    return matrix
