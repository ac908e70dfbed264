"""May next season open? NOAA's four forecasts of the PCFG, their average, and their record.

The Makah hunt opens only if the Pacific Coast Feeding Group (PCFG) is forecast to be large enough.
The models are those of Mahoney, Brandon, Moore, Scordino and Calambokidis (2025), and are fitted in
`rules/forecast.py`. In each, the logarithm of the size takes a random step every year. The abundance
is the exponential of its mean, and the minimum abundance is the 20th percentile of the size. The
average weights the models by how well each predicts an estimate that is left out (pseudo-BMA+).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.fitting.diagnostics import with_fit_check
from whaletrials.numerics.kernel import Array
from whaletrials.results.result import Result
from whaletrials.rules.forecast import Mixture, averaged, forecast, log_moments, model_weights
from whaletrials.rules.simple import NORMAL_80
from whaletrials.running.streams import stream
from whaletrials.studies.gray.forecast_inputs import (
    AHEAD,
    FEWEST_ESTIMATES,
    MODELS,
    Inputs,
    read_inputs,
    years_of_steps,
)
from whaletrials.trials.statistics import Rows, mean_row, row

__all__ = ["AHEAD", "LEAST_ABUNDANCE", "LEAST_MINIMUM", "MODELS", "Inputs", "read_inputs", "run"]

# The triggers of 50 CFR 216.114(d)(4), in whales.
LEAST_ABUNDANCE = 192
LEAST_MINIMUM = 171

_AVERAGE = "average"  # The name of the models' average, among theirs.
_ABUNDANCE, _MINIMUM = range(2)
_HINDCASTS = 8  # The latest estimates, on which the record of the forecasts is judged.
_BATCHES = 8  # Of the drawn weights. Their scatter gives the Monte Carlo error of the average.
_PERCENTS = (5, 20, 50, 95)


class _Fits(NamedTuple):
    """The models, fitted to some estimates.

    Attributes:
        sizes: by model, the average included, the distribution of the log size in every year from
            the first estimate to the end of the forecast.
        weights: [model, draw], from the bootstrap. A model's weight is its mean over the draws.
    """

    sizes: dict[str, list[Mixture]]
    weights: Array


class _Hindcast(NamedTuple):
    """An estimate, beside what one model forecast for it. All are in whales."""

    model: str
    year: int
    estimate: float
    abundance: float
    minimum_abundance: float


def run(inputs: Inputs, seed: int = 1) -> Result:
    """The two years after the last estimate, with the table `hindcast` and each model's `size` by year.

    Args:
        inputs: from `read_inputs`.
        seed: it fixes the bootstrap that weights the models.
    """
    surveys = inputs.surveys
    fits = _fit(inputs, surveys, seed)
    rows = _forecast_rows(inputs, fits)
    for model, weights in zip(inputs.models, fits.weights, strict=True):
        rows.append(mean_row("weight", weights, model=model))
    hindcast = _hindcast(inputs, seed)
    rows += _hindcast_rows(hindcast)
    rows += _rows_of_latest_estimate(surveys)

    result = Result(pd.DataFrame(rows), _sizes_by_year(surveys, fits))
    result = result.extended(_season(result, year=int(surveys["year"].max()) + AHEAD))
    result = result.extended(notes=inputs.left_out, hindcast=hindcast)
    result = result.with_readings(inputs.readings)
    return with_fit_check(result, _residuals(surveys, fits))


def _log_moments(surveys: pd.DataFrame) -> tuple[Array, Array]:
    return log_moments(surveys["estimate"].to_numpy(), surveys["cv"].to_numpy())


def _covariate(inputs: Inputs, model: str, surveys: pd.DataFrame) -> tuple[Array, Array] | None:
    """Its mean and its variance for each yearly step, if the model has one."""
    if model not in inputs.covariates:
        return None
    by_step = inputs.covariates[model].loc[years_of_steps(surveys)]
    return by_step["mean"].to_numpy(), by_step["variance"].to_numpy()


def _fit(inputs: Inputs, surveys: pd.DataFrame, seed: int) -> _Fits:
    """Fit each model to these estimates, which for a hindcast are only the earlier ones."""
    years = surveys["year"].to_numpy()
    log_estimates, variances = _log_moments(surveys)
    sizes = {}
    log_densities = []
    for model in inputs.models:
        fitted = forecast(
            times=years - years[0],
            logs=log_estimates,
            variances=variances,
            ahead=AHEAD,
            walk=model == "random_walk",
            covariate=_covariate(inputs, model, surveys),
        )
        sizes[model] = fitted.sizes
        log_densities.append(fitted.left_out)
    weights = model_weights(np.array(log_densities), stream(seed, "weights"))
    sizes[_AVERAGE] = _average(list(sizes.values()), weights)
    return _Fits(sizes=sizes, weights=weights)


def _average(sizes_by_model: Sequence[list[Mixture]], weights: Array) -> list[Mixture]:
    """The mixture of the models in each year, given some draws of their weights [model, draw]."""
    mean_weights = weights.mean(axis=1)
    return [averaged(list(sizes), mean_weights) for sizes in zip(*sizes_by_model, strict=True)]


def _after_kills(sizes: list[Mixture], kills: Array) -> Array:
    """[year, abundance or minimum] of the forecast.

    Whales killed in its first year take their growth with them.
    """
    by_year = []
    share_left = 1.0
    for size, killed in zip(sizes[-AHEAD:], kills, strict=True):
        without_kills = np.array([size.abundance, size.percentile()])
        with_kills = share_left * without_kills - killed
        by_year.append(with_kills)
        share_left = with_kills[_ABUNDANCE] / size.abundance
    return np.array(by_year)


def _errors_of_average(inputs: Inputs, fits: _Fits) -> Array:
    """[year, abundance or minimum] The Monte Carlo errors, by batches of the drawn weights."""
    forecasts = [fits.sizes[model][-AHEAD:] for model in inputs.models]
    by_batch = []
    for weights in np.split(fits.weights, _BATCHES, axis=1):
        by_batch.append(_after_kills(_average(forecasts, weights), inputs.kills))
    return np.std(by_batch, axis=0, ddof=1) / _BATCHES**0.5


def _clears_triggers(abundance: float, minimum: float) -> bool:
    return abundance >= LEAST_ABUNDANCE and minimum >= LEAST_MINIMUM


def _season(result: Result, year: int) -> pd.DataFrame:
    """The flag `season_opens`: the latest estimate and the averaged forecast must both clear the triggers."""
    latest_clears = _clears_triggers(
        abundance=result.value("latest_estimate"), minimum=result.value("latest_minimum")
    )
    forecast_clears = result.value("clears_triggers", model=_AVERAGE, year=year) == 1
    return pd.DataFrame([row("season_opens", latest_clears and forecast_clears, year=year)])


def _forecast_rows(inputs: Inputs, fits: _Fits) -> Rows:
    """Only the weights are simulated, so only the average has a Monte Carlo error."""
    years = inputs.surveys["year"].max() + np.arange(1, AHEAD + 1)
    rows = []
    for model, sizes in fits.sizes.items():
        values = _after_kills(sizes, inputs.kills)
        errors = np.full_like(values, np.nan)
        if model == _AVERAGE:
            errors = _errors_of_average(inputs, fits)
        for year, (abundance, minimum), error in zip(years, values, errors, strict=True):
            clears_triggers = _clears_triggers(abundance, minimum)
            rows += [
                row("abundance", abundance, error[_ABUNDANCE], model=model, year=year),
                row("minimum_abundance", minimum, error[_MINIMUM], model=model, year=year),
                row("clears_triggers", clears_triggers, model=model, year=year),
            ]
    return rows


def _hindcast(inputs: Inputs, seed: int) -> pd.DataFrame:
    """Each of the latest estimates, as forecast from those at least two years older."""
    surveys = inputs.surveys
    hindcasts = []
    for later in surveys.tail(_HINDCASTS).itertuples():
        last_known_year = later.year - AHEAD
        known = surveys[surveys["year"] <= last_known_year]
        if len(known) <= FEWEST_ESTIMATES or known["year"].max() != last_known_year:
            continue
        for model, sizes in _fit(inputs, known, seed).sizes.items():
            hindcast = _Hindcast(
                model=model,
                year=later.year,
                estimate=later.estimate,
                abundance=float(sizes[-1].abundance),
                minimum_abundance=sizes[-1].percentile(),
            )
            hindcasts.append(hindcast)
    return pd.DataFrame(hindcasts, columns=list(_Hindcast._fields))


def _hindcast_rows(hindcast: pd.DataFrame) -> Rows:
    """Each model's RMS error in the logarithm, and the share of estimates under its minimum."""
    rows = []
    for model, record in hindcast.groupby("model", sort=False):
        log_errors = np.log(record["estimate"] / record["abundance"])
        below_minimum = record["estimate"] < record["minimum_abundance"]
        rows.append(row("hindcast_error", np.sqrt(np.mean(log_errors**2)), model=model))
        rows.append(row("hindcast_below_minimum", np.mean(below_minimum), model=model))
    return rows


def _rows_of_latest_estimate(surveys: pd.DataFrame) -> Rows:
    """The triggers apply to it too. Its minimum is the 20th percentile of a lognormal."""
    year = surveys["year"].iloc[-1]
    latest = surveys.iloc[-1]
    log_sd = np.sqrt(np.log1p(latest["cv"] ** 2))
    minimum = latest["estimate"] * np.exp(-NORMAL_80 * log_sd)
    return [
        row("latest_estimate", latest["estimate"], year=year),
        row("latest_minimum", minimum, year=year),
    ]


def _sizes_by_year(surveys: pd.DataFrame, fits: _Fits) -> xr.Dataset:
    bands = []
    for sizes in fits.sizes.values():
        bands.append([_percentiles(size) for size in sizes])
    years = range(surveys["year"].min(), surveys["year"].max() + AHEAD + 1)
    meaning = {"long_name": "Whales in the PCFG, before any kills"}
    return xr.Dataset(
        {"size": (("model", "year", "percentile"), bands, meaning)},
        coords={"model": list(fits.sizes), "year": years, "percentile": list(_PERCENTS)},
        attrs={"plot": "size", "headline": "abundance minimum_abundance weight"},
    )


def _percentiles(size: Mixture) -> list[float]:
    return [size.percentile(percent / 100) for percent in _PERCENTS]


def _residuals(surveys: pd.DataFrame, fits: _Fits) -> pd.DataFrame:
    """Those of the log estimates about the average of the models, for the check of fit."""
    years = surveys["year"].to_numpy()
    log_estimates, variances = _log_moments(surveys)
    fitted = [fits.sizes[_AVERAGE][year - years[0]].abundance for year in years]
    return pd.DataFrame(
        {
            "series": "the PCFG estimates",
            "year": years,
            "residual": log_estimates - np.log(fitted),
            "sd": np.sqrt(variances),
        }
    )
