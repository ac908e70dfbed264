"""The inputs of NOAA's forecast of the Pacific Coast Feeding Group (PCFG), read and checked.

They are the estimates of its size, and two series of calves. Each series is the covariate of one
model, whose trend follows it (Mahoney, Brandon, Moore, Scordino and Calambokidis 2025).
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from whaletrials.errors import (
    InputError,
    Names,
    Numbers,
    as_list,
    check_number,
    check_whole,
    choose,
)
from whaletrials.files import series
from whaletrials.files.choices import Source
from whaletrials.files.reading import Reading, gathered, remark
from whaletrials.files.rows import runs_of
from whaletrials.files.table import YEAR, Column, read_table, refuse
from whaletrials.files.workspace import data_path
from whaletrials.numerics.kernel import Array
from whaletrials.rules.forecast import log_moments
from whaletrials.studies.gray.pcfg.inputs import PCFG_RANGE

MODELS = {
    "base": "A steady trend, with yearly noise",
    "random_walk": "A trend that drifts from year to year",
    "pcfg_calves": "A trend that follows the PCFG's calves",
    "northbound_calves": "A trend that follows the calves of the whole eastern stock",
}
_MODELS_WITH_COVARIATES = ("pcfg_calves", "northbound_calves")  # Each is named for its table.

AHEAD = 2  # The years forecast, after the last estimate.
FEWEST_ESTIMATES = 4
_LONGEST_SPAN = 60  # Years from the first estimate to the last.
_OTHER_SERIES = ["shore", "pcfg_or_svi"]  # The areas of bundled series that are not the one wanted.
_LARGEST_SHARE_KILLED = 0.25  # In a year, of the last estimate.


@dataclass(frozen=True, eq=False)
class Inputs:
    """What a forecast is made from.

    Attributes:
        surveys: the `estimate` of the PCFG, in whales, and its `cv`, by `year`.
        covariates: for each model that has one, its `mean` and `variance`, indexed by year.
        models: the names of those that are used.
        kills: [year of the forecast], the PCFG whales that are known to be killed.
        left_out: for each model that is not used, a sentence that says why.
        readings: the accounts of the tables.
    """

    surveys: pd.DataFrame
    covariates: dict[str, pd.DataFrame]
    models: list[str]
    kills: Array
    left_out: list[str]
    readings: tuple[Reading, ...] = ()


def read_inputs(
    surveys: Source | None = None,
    pcfg_calves: Source | None = None,
    northbound_calves: Source | None = None,
    models: Names = "all",
    kills: Numbers = (0, 0),
    first_year: int = 2002,
) -> Inputs:
    """The checked inputs of a forecast. Each table is a path or a DataFrame.

    Args:
        surveys: the estimates of the PCFG, with their CVs, in place of the bundled ones.
        pcfg_calves: the number of the PCFG's calves in each year.
        northbound_calves: the eastern stock's calves in each year, as a mean and its standard error.
        models: names from `MODELS`, each of which must be possible. "all" is those that the data
            allow.
        kills: the PCFG whales that are known to be killed in each of the two years forecast.
        first_year: earlier estimates and counts of the PCFG are left out.
    """
    covariates = {}
    with gathered() as readings:
        estimates = _surveys(surveys, check_whole("first_year", first_year, 1000, 3000))
        if pcfg_calves is not None:
            covariates["pcfg_calves"] = _pcfg_calves(pcfg_calves, first_year)
        if northbound_calves is not None:
            covariates["northbound_calves"] = _northbound_calves(northbound_calves)

    usable = []
    left_out = []
    for model in choose("model", models, MODELS):
        obstacle = _obstacle(model, covariates, years_of_steps(estimates))
        if not obstacle:
            usable.append(model)
        elif "all" in as_list(models):
            left_out.append(f"The model {model} is left out, since {obstacle}.")
        else:
            raise InputError(f"The model {model} cannot be used: {obstacle}.")

    return Inputs(
        surveys=estimates,
        covariates=covariates,
        models=usable,
        kills=_checked_kills(kills, last_estimate=estimates["estimate"].iloc[-1]),
        left_out=left_out,
        readings=tuple(readings),
    )


def years_of_steps(surveys: pd.DataFrame) -> range:
    """The years from which a model steps to the next, through the `surveys` and their forecast."""
    return range(surveys["year"].min(), surveys["year"].max() + AHEAD)


def _obstacle(model: str, covariates: dict[str, pd.DataFrame], steps: range) -> str:
    """Why a model cannot be used, or "" if it can."""
    if model not in _MODELS_WITH_COVARIATES:
        return ""
    if model not in covariates:
        return f"{model} was not given"
    missing = [year for year in steps if year not in covariates[model].index]
    return f"its table lacks {runs_of(missing)}" if missing else ""


def _checked_kills(kills: Numbers, last_estimate: float) -> Array:
    by_year = as_list(kills)
    if len(by_year) != AHEAD:
        raise InputError(
            f"kills must be {AHEAD} numbers, one for each year of the forecast, not {kills!r}."
        )
    most = last_estimate * _LARGEST_SHARE_KILLED
    checked = []
    for killed in by_year:
        checked.append(check_number("kills", pd.to_numeric(killed, errors="coerce"), 0, most))
    return np.array(checked)


def _has_other_series(table: pd.DataFrame) -> bool:
    """A table with one label that we do not know is taken to be all of the PCFG."""
    if "area" not in table:
        return False
    return table["area"].nunique() > 1 or table["area"].isin(_OTHER_SERIES).any()


def _surveys(source: Source | None, first_year: int) -> pd.DataFrame:
    if source is None:
        source = data_path("gray/abundance.csv")
    table = series.read_surveys(source, areas=(), zeros=False)
    if _has_other_series(table):
        is_pcfg = table["area"].str.casefold() == PCFG_RANGE
        others = series.by_area(table[~is_pcfg])
        remark(table, f"holds other series: {others}. Only the rows for {PCFG_RANGE} are used.")
        table = table[is_pcfg]
    if (table["year"] < first_year).any():
        remark(table, f"has estimates before {first_year}, which are not used.")
    table = table[table["year"] >= first_year]
    refuse(table, table["year"].duplicated(), "year", "the forecast takes one estimate a year")
    if len(table) < FEWEST_ESTIMATES or np.ptp(table["year"]) > _LONGEST_SPAN:
        raise InputError(
            f"{table.attrs['source']}: a forecast needs at least {FEWEST_ESTIMATES} estimates of "
            f"the PCFG from {first_year} on, within {_LONGEST_SPAN} years."
        )
    return table


def _pcfg_calves(source: Source, first_year: int) -> pd.DataFrame:
    """Counts, standardised by their sample SD. They are taken to have no error."""
    calves = Column("calves", synonyms=("n", "count", "number", "pcfg calves"))
    table = read_table(source, [YEAR, calves], "calf count", key=["year"])
    if (table["year"] < first_year).any():
        remark(table, f"has counts before {first_year}, which are not used.")
    counts = table[table["year"] >= first_year].set_index("year")["calves"]
    if not counts.std() > 0:  # That of a single count is nan.
        raise InputError(
            f"{table.attrs['source']}: the counts of calves must vary from {first_year} on."
        )
    standardised = (counts - counts.mean()) / counts.std()
    return pd.DataFrame({"mean": standardised, "variance": 0.0})


def _northbound_calves(source: Source) -> pd.DataFrame:
    """Log estimates. A single missing year takes the means of its neighbours' log means and log SDs."""
    columns = [
        YEAR,
        Column("mean", synonyms=("estimate", "n", "calves"), low=1),
        Column("se", synonyms=("standard error", "sd"), low=1e-6),
    ]
    table = read_table(source, columns, "calf estimate", key=["year"])
    cvs = table["se"] / table["mean"]
    log_means, log_variances = log_moments(table["mean"].to_numpy(), cvs.to_numpy())
    given = pd.DataFrame({"mean": log_means, "sd": np.sqrt(log_variances)}, index=table["year"])

    every_year = given.reindex(range(given.index[0], given.index[-1] + 1))
    mean_of_neighbours = (every_year.shift(1) + every_year.shift(-1)) / 2
    completed = every_year.fillna(mean_of_neighbours).dropna()
    filled_years = list(completed.index.difference(given.index))
    if filled_years:
        remark(
            table, f"has no row for {runs_of(filled_years)}: the years on either side are averaged."
        )
    return pd.DataFrame({"mean": completed["mean"], "variance": completed["sd"] ** 2})
