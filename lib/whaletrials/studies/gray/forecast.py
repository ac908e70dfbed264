"""May next season open? NOAA's four forecasts of the PCFG, their average, and their record."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.errors import InputError, as_list, check_number, check_whole, choose
from whaletrials.files import series
from whaletrials.files.choices import Source
from whaletrials.files.reading import Reading, gathered, remark
from whaletrials.files.rows import runs_of
from whaletrials.files.table import YEAR, Column, read_table, refuse
from whaletrials.files.workspace import data_path
from whaletrials.fitting.diagnostics import with_fit_check
from whaletrials.numerics.kernel import Array
from whaletrials.results.result import Result
from whaletrials.rules import forecast
from whaletrials.rules.forecast import Mixture, log_moments
from whaletrials.running.streams import stream
from whaletrials.studies.gray.pcfg.inputs import PCFG_RANGE
from whaletrials.trials.statistics import Rows, mean_row, row

MODELS = {
    "base": "A steady trend, with yearly noise",
    "random_walk": "A trend that drifts from year to year",
    "pcfg_calves": "A trend that follows the PCFG's calves",
    "northbound_calves": "A trend that follows the calves of the whole eastern stock",
}
LEAST_ABUNDANCE, LEAST_MINIMUM = 192, 171  # 50 CFR 216.114(d)(4).
AHEAD = 2
_FEWEST, _LONGEST, _HINDCASTS = 4, 60, 8
_PERCENTS = (5, 20, 50, 95)


@dataclass(frozen=True, eq=False)
class Inputs:
    """The estimates, and for each model that has one its covariate: `mean` and `variance` by year."""

    surveys: pd.DataFrame
    covariates: dict[str, pd.DataFrame]
    models: list[str]
    kills: Array  # In each year of the forecast.
    left_out: list[str]  # Why a model is not used.
    readings: tuple[Reading, ...] = ()


def _surveys(source: Source | None, first_year: int) -> pd.DataFrame:
    table = series.read_surveys(
        data_path("gray/abundance.csv") if source is None else source, (), zeros=False
    )
    if "area" in table and (
        table["area"].nunique() > 1 or table["area"].isin(["shore", "pcfg_or_svi"]).any()
    ):
        wanted = table["area"].str.casefold() == PCFG_RANGE
        others = series.by_area(table[~wanted])
        remark(table, f"holds other series: {others}. Only the rows for {PCFG_RANGE} are used.")
        table = table[wanted]
    if (table["year"] < first_year).any():
        remark(table, f"has estimates before {first_year}, which are not used.")
    table = table[table["year"] >= first_year]
    refuse(table, table["year"].duplicated(), "year", "the forecast takes one estimate a year")
    if len(table) < _FEWEST or np.ptp(table["year"]) > _LONGEST:
        needs = f"at least {_FEWEST} estimates of the PCFG from {first_year} on, within {_LONGEST} years"
        raise InputError(f"{table.attrs['source']}: a forecast needs {needs}.")
    return table


def _pcfg_calves(source: Source, first_year: int) -> pd.DataFrame:
    """Counts, standardised by their sample SD."""
    count = Column("calves", synonyms=("n", "count", "number", "pcfg calves"))
    table = read_table(source, [YEAR, count], "calf count", key=["year"])
    if (table["year"] < first_year).any():
        remark(table, f"has counts before {first_year}, which are not used.")
    counts = table[table["year"] >= first_year].set_index("year")["calves"]
    if not counts.std() > 0:
        raise InputError(
            f"{table.attrs['source']}: the counts of calves must vary from {first_year} on."
        )
    return pd.DataFrame({"mean": (counts - counts.mean()) / counts.std(), "variance": 0.0})


def _northbound_calves(source: Source) -> pd.DataFrame:
    """Log estimates. A single missing year takes the means of its neighbours' log means and log SDs."""
    columns = [
        YEAR,
        Column("mean", synonyms=("estimate", "n", "calves"), low=1),
        Column("se", synonyms=("standard error", "sd"), low=1e-6),
    ]
    table = read_table(source, columns, "calf estimate", key=["year"])
    logs, variances = log_moments(
        table["mean"].to_numpy(), (table["se"] / table["mean"]).to_numpy()
    )
    known = pd.DataFrame({"mean": logs, "sd": np.sqrt(variances)}, table["year"])
    every = known.reindex(range(known.index[0], known.index[-1] + 1))
    every = every.fillna((every.shift() + every.shift(-1)) / 2).dropna()
    if len(filled := every.index.difference(known.index)):
        remark(
            table,
            f"has no row for {runs_of(list(filled))}: the years on either side are averaged.",
        )
    return every.assign(variance=every.pop("sd") ** 2)


def read_inputs(
    surveys: Source | None = None,
    pcfg_calves: Source | None = None,
    northbound_calves: Source | None = None,
    models: Any = "all",
    kills: Any = (0, 0),
    first_year: int = 2002,
) -> Inputs:
    """With `models` of "all", those that the data allow. A model that is named must be possible."""
    covariates = {}
    with gathered() as readings:
        seen = _surveys(surveys, check_whole("first_year", first_year, 1000, 3000))
        if pcfg_calves is not None:
            covariates["pcfg_calves"] = _pcfg_calves(pcfg_calves, first_year)
        if northbound_calves is not None:
            covariates["northbound_calves"] = _northbound_calves(northbound_calves)
    steps, usable, left_out = range(seen["year"].min(), seen["year"].max() + AHEAD), [], []
    for name in choose("model", models, MODELS):
        missing = [
            year for year in steps if name in covariates and year not in covariates[name].index
        ]
        if name.endswith("calves") and (missing or name not in covariates):
            why = f"its table lacks {runs_of(missing)}" if missing else f"{name} was not given"
            if "all" not in as_list(models):
                raise InputError(f"The model {name} cannot be used: {why}.")
            left_out.append(f"The model {name} is left out, since {why}.")
        else:
            usable.append(name)
    if len(killed := as_list(kills)) != AHEAD:
        raise InputError(
            f"kills must be {AHEAD} numbers, one for each year of the forecast, not {kills!r}."
        )
    most = seen["estimate"].iloc[-1] / 4
    return Inputs(
        seen,
        covariates,
        usable,
        np.array([check_number("kills", pd.to_numeric(k, "coerce"), 0, most) for k in killed]),
        left_out,
        readings=tuple(readings),
    )


class _Fits(NamedTuple):
    sizes: dict[str, list[Mixture]]  # By model, the average included.
    weights: Array  # [model, draw]


def _fit(inputs: Inputs, surveys: pd.DataFrame, seed: int) -> _Fits:
    years = surveys["year"].to_numpy()
    data = years - years[0], *log_moments(surveys["estimate"].to_numpy(), surveys["cv"].to_numpy())
    fits = {}
    for name in inputs.models:
        table, steps = inputs.covariates.get(name), range(years[0], years[-1] + AHEAD)
        covariate: Any = (
            None if table is None else tuple(table.loc[steps, ["mean", "variance"]].to_numpy().T)
        )
        fits[name] = forecast.forecast(
            *data, AHEAD, walk=name == "random_walk", covariate=covariate
        )
    weights = forecast.model_weights(
        np.array([fit.left_out for fit in fits.values()]), stream(seed, "weights")
    )
    by_year = zip(*(fit.sizes for fit in fits.values()), strict=True)
    average = [forecast.averaged(list(own), weights.mean(axis=1)) for own in by_year]
    return _Fits({name: fit.sizes for name, fit in fits.items()} | {"average": average}, weights)


def _after_kills(sizes: list[Mixture], kills: Array) -> Array:
    """[year, (N, Nmin)] of the forecast. Whales killed in its first year take their growth with them."""
    found, kept = [], 1.0
    for size, killed in zip(sizes[-AHEAD:], kills, strict=True):
        found.append(kept * np.array([size.abundance, size.percentile()]) - killed)
        kept = found[-1][0] / size.abundance
    return np.array(found)


def _forecast_rows(inputs: Inputs, fits: _Fits) -> Rows:
    """Only the weights are simulated, so only they and the average have a Monte Carlo error."""
    rows, years = [], inputs.surveys["year"].max() + np.arange(1, AHEAD + 1)
    by_year = list(zip(*(fits.sizes[name][-AHEAD:] for name in inputs.models), strict=True))
    batches = [
        _after_kills(
            [forecast.averaged(list(own), part.mean(axis=1)) for own in by_year], inputs.kills
        )
        for part in np.split(fits.weights, 8, axis=1)
    ]
    for name, sizes in fits.sizes.items():
        errors = (
            np.std(batches, axis=0, ddof=1) / 8**0.5
            if name == "average"
            else np.full((AHEAD, 2), np.nan)
        )
        for year, values, error in zip(
            years, _after_kills(sizes, inputs.kills), errors, strict=True
        ):
            keys: dict[str, Any] = {"model": name, "year": year}
            rows += [
                row(each, values[i], error[i], **keys)
                for i, each in enumerate(["abundance", "minimum_abundance"])
            ]
            rows.append(
                row("clears_triggers", (values >= [LEAST_ABUNDANCE, LEAST_MINIMUM]).all(), **keys)
            )
    return rows + [
        mean_row("weight", own, model=name)
        for name, own in zip(inputs.models, fits.weights, strict=True)
    ]


def _hindcast(inputs: Inputs, seed: int) -> pd.DataFrame:
    """Each of the latest estimates, as forecast from those at least two years older."""
    surveys, rows = inputs.surveys, []
    for later in surveys.tail(_HINDCASTS).itertuples():
        known = surveys[surveys["year"] <= later.year - AHEAD]
        if len(known) > _FEWEST and known["year"].max() == later.year - AHEAD:
            for name, sizes in _fit(inputs, known, seed).sizes.items():
                rows.append(
                    (
                        name,
                        later.year,
                        later.estimate,
                        float(sizes[-1].abundance),
                        sizes[-1].percentile(),
                    )
                )
    return pd.DataFrame(
        rows, columns=["model", "year", "estimate", "abundance", "minimum_abundance"]
    )


def run(inputs: Inputs, seed: int = 1) -> Result:
    """The two years after the last estimate, with the table `hindcast` and each model's `size` by year."""
    surveys, fits = inputs.surveys, _fit(inputs, inputs.surveys, seed)
    rows, hindcast, years = (
        _forecast_rows(inputs, fits),
        _hindcast(inputs, seed),
        surveys["year"].to_numpy(),
    )
    for name, own in hindcast.groupby("model", sort=False):
        rows.append(
            row(
                "hindcast_error",
                np.sqrt(np.mean(np.log(own["estimate"] / own["abundance"]) ** 2)),
                model=name,
            )
        )
        rows.append(
            row(
                "hindcast_below_minimum",
                np.mean(own["estimate"] < own["minimum_abundance"]),
                model=name,
            )
        )
    last = surveys.iloc[-1]
    minimum = last["estimate"] * np.exp(-0.842 * np.sqrt(np.log1p(last["cv"] ** 2)))
    rows += [
        row("latest_estimate", last["estimate"], year=years[-1]),
        row("latest_minimum", minimum, year=years[-1]),
    ]
    bands = [
        [[size.percentile(p / 100) for p in _PERCENTS] for size in own]
        for own in fits.sizes.values()
    ]
    data = xr.Dataset(
        {
            "size": (
                ("model", "year", "percentile"),
                bands,
                {"long_name": "Whales in the PCFG, before any kills"},
            )
        },
        {
            "model": list(fits.sizes),
            "year": range(years[0], years[-1] + AHEAD + 1),
            "percentile": list(_PERCENTS),
        },
        {"plot": "size", "headline": "abundance minimum_abundance weight"},
    )
    logs, variances = log_moments(surveys["estimate"].to_numpy(), surveys["cv"].to_numpy())
    fitted = np.log([fits.sizes["average"][year - years[0]].abundance for year in years])
    residuals = pd.DataFrame(
        {
            "series": "the PCFG estimates",
            "year": years,
            "residual": logs - fitted,
            "sd": np.sqrt(variances),
        }
    )
    result = Result(pd.DataFrame(rows), data).extended(notes=inputs.left_out, hindcast=hindcast)
    result = result.with_readings(inputs.readings)
    return with_fit_check(result, residuals)
