"""Fitting the cases to a catalogue, choosing among them by AIC, and handing on the estimates."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from whaletrials.errors import check_flag, check_replicates
from whaletrials.files.reading import readings_of
from whaletrials.fitting.diagnostics import with_fit_check
from whaletrials.numerics.kernel import Array
from whaletrials.results.result import Result
from whaletrials.running.store import Arrays
from whaletrials.running.tasks import run_tasks
from whaletrials.studies.gray.photo_id.cases import MOST_CLASSES, Case
from whaletrials.studies.gray.photo_id.catalogue import Catalogue
from whaletrials.studies.gray.photo_id.estimates import (
    BAND,
    BAND_PERCENTS,
    HIGH,
    LOW,
    NUMBERS,
    PARTS,
    RATES,
    STANDARD_ERROR,
    VALUE,
    WITH_INTERVALS,
    estimate,
)
from whaletrials.studies.gray.photo_id.residuals import residual_table
from whaletrials.studies.gray.photo_id.stages import COMPONENT_NAMES
from whaletrials.trials.statistics import Rows, row

COLUMNS = ["case", "year", "statistic", "value", "mc_error"]
_NOT_STATISTICS = ("sighting", "forecasts")  # These estimates have more axes than the year.
_LONG_NAMES = {
    "abundance": "Whales aged 1+",
    "reproductive_females": "Reproductive females, whales",
    "western_breeders": "Western breeders aged 1+",
    "western_reproductive_females": "Western reproductive females",
    "immigrants": "Expected immigrants aged 1+",
    "transients": "Expected transients seen",
    "sighting": "Chance of being seen",
    "seen": "Whales seen",
    "known_alive": "Whales aged 1+ that the sightings prove alive",
}
_LEAST_INFORMATION = 0.5  # The share of a rate's precision that should come from the data.
_EVEN_SEX_RATIO = 0.5
_WEIGHT_OF_UNIFORM = 2  # The sum of the shapes of Beta(1, 1).


def check(transients: bool, replicates: int) -> bool:
    """`transients` as true or false, if it and the number of `replicates` can be used."""
    check_replicates(replicates, least=0)
    return check_flag("transients", transients)


def assess(catalogue: Catalogue, cases: dict[str, Case], transients: bool = False) -> Result:
    """Fit each case. `data.attrs["chosen"]` names the one that AIC prefers, whose fit is checked.

    Args:
        catalogue: the data, from `read_catalogue` or `synthetic_catalogue`.
        cases: from `read_cases`. Each loses any distinctions that the catalogue does not label.
        transients: whether to allow for immigrants, and for whales that visit only once.
    """
    tasks = [(catalogue, case.suited_to(catalogue), transients) for case in cases.values()]
    fits = dict(zip(cases, run_tasks(estimate, tasks, "Fitting cases"), strict=True))
    chosen = _best_case(fits)

    data = _dataset(fits, catalogue).assign_attrs(
        chosen=chosen,
        synthetic=int(bool(catalogue.truth)),
        plot="abundance",
        headline="aic survival",
    )
    result = Result(_statistics(catalogue, fits, chosen), data)
    residuals = residual_table(fits[chosen]["forecasts"], catalogue.years).assign(case=chosen)
    result = with_fit_check(result, residuals, _notes_on_priors(fits[chosen]))
    result = result.extended(warnings=_warnings(catalogue, fits, chosen, transients))
    return result.with_readings([*catalogue.readings, *readings_of(cases)])


def _best_case(fits: dict[str, Arrays]) -> str:
    """The case of lowest AIC, among those that converged if any did."""
    converged = [name for name, fit in fits.items() if fit["converged"]]
    return min(converged or fits, key=lambda name: float(fits[name]["aic"]))


def _statistics(catalogue: Catalogue, fits: dict[str, Arrays], chosen: str) -> pd.DataFrame:
    rows = [row("synthetic", bool(catalogue.truth))]
    rows += [row(f"catalogue_{name}", count) for name, count in catalogue.counts().items()]
    for case, fit in fits.items():
        rows += _rows(fit, catalogue.years, case)
        ranking = {
            "delta_aic": fit["aic"] - fits[chosen]["aic"],
            "chosen": np.array(case == chosen),
        }
        rows += _rows(ranking, catalogue.years, case)
    for name, values in catalogue.truth.items():
        for year, value in _by_year(values, catalogue.years):
            rows.append(row(f"synthetic_true_{name}", value, year=year))
    return pd.DataFrame(rows).reindex(columns=COLUMNS)


def _by_year(values: Array, years: Array) -> list[tuple[int | None, float]]:
    """Each value with its year, or a single value with None."""
    if np.ndim(values) == 0:
        return [(None, float(values))]
    return list(zip(years, values, strict=True))


def _rows(estimates: Arrays, years: Array, case: str, prefix: str = "") -> Rows:
    """A statistic for each part of each estimate, in each year that has a value."""
    by_statistic = {}
    for name, values in estimates.items():
        if name in WITH_INTERVALS:
            for suffix, part in zip(PARTS, values, strict=True):
                by_statistic[name + suffix] = part
        elif name not in _NOT_STATISTICS:
            by_statistic[name] = values

    rows = []
    for statistic, values in by_statistic.items():
        for year, value in _by_year(values, years):
            if not np.isnan(value):
                rows.append(row(prefix + statistic, value, case=case, year=year))
    return rows


def _stacked(fits: dict[str, Arrays], name: str) -> Array:
    """One estimate, with a first axis of cases. It is nan in any case that lacks it."""
    example = next(fit[name] for fit in fits.values() if name in fit)
    return np.array([fit.get(name, example * np.nan) for fit in fits.values()])


def _dataset(fits: dict[str, Arrays], catalogue: Catalogue) -> xr.Dataset:
    labels = {
        "case": list(fits),
        "year": catalogue.years,
        "percentile": BAND_PERCENTS,
        "component": list(COMPONENT_NAMES),
    }
    data = xr.Dataset(coords=labels)
    estimated = set().union(*fits.values())
    for name in NUMBERS:
        if name in estimated:
            data[name] = ("case", "percentile", "year"), _stacked(fits, name)[:, BAND]
    for name in ("immigrants", "transients"):
        if name in estimated:
            data[name] = ("case", "year"), _stacked(fits, name)
    data["sighting"] = ("case", "year", "component"), _stacked(fits, "sighting")
    data["seen"] = "year", catalogue.seen.sum(axis=0)
    data["known_alive"] = "year", catalogue.known_alive

    label = " (synthetic)" if catalogue.truth else ""
    for name in map(str, data):
        data[name].attrs["long_name"] = _LONG_NAMES[name] + label
    for name in NUMBERS:
        if name in catalogue.truth:
            long_name = f"{_LONG_NAMES[name]} (synthetic truth)"
            data[f"true_{name}"] = "year", catalogue.truth[name], {"long_name": long_name}
    return data


def _notes_on_priors(fit: Arrays) -> list[str]:
    estimated = [name for name in RATES if name in fit]
    weak = [name for name in estimated if fit[f"{name}_information"] < _LEAST_INFORMATION]
    if not weak:
        return []
    return [f"These rates rest more on their priors than on the data: {', '.join(weak)}."]


def _warnings(
    catalogue: Catalogue, fits: dict[str, Arrays], chosen: str, transients: bool
) -> Iterator[str]:
    failed = [name for name, fit in fits.items() if not fit["converged"]]
    if failed:
        yield f"These fits did not converge, and should not be relied on: {', '.join(failed)}."
    # Short of immigrants, a fit can only find more recruits by making more of the calves female.
    female_share = fits[chosen]["female_share"]
    if female_share[LOW] > _EVEN_SEX_RATIO and not transients:
        yield (
            f"The fit needs {female_share[VALUE]:.0%} of calves to be female. That suggests more "
            "newcomers than births can explain, which biases the estimates: try transients=true."
        )
    if not catalogue.tells_stocks_apart:
        yield "Nothing in the data says where whales winter, so every case is fitted with one stock."
    if not catalogue.labelled:
        yield "Too few whales are of known age or sex, so no case has effects of those on sighting."
    if not catalogue.is_calf.any():
        yield (
            "With no calves given, reproductive females and calf survival rest largely on the priors, "
            "and so does the split of recruits into calves, who are not counted, and older whales."
        )
    if catalogue.truth:
        yield (
            "Synthetic data, simulated from the paper's estimates with stand-ins for what it does not "
            "print. These figures test the method. They are not estimates for Sakhalin."
        )
    else:
        yield (
            f"The estimate for {catalogue.years[-1]} is the least sure, and may be too low by more "
            "than its interval allows. Only later seasons can tell absent whales from dead ones, "
            "and new residents from visitors."
        )


def with_classes(result: Result, catalogue: Catalogue, case: Case, transients: bool) -> Result:
    """Add the chosen case with one to five availability classes, which no interval allows for.

    The table `classes` has its trajectories, and statistics such as `classes_2_aic` each fit.

    Args:
        result: from `assess`.
        catalogue: the data that it was fitted to.
        case: the one that it chose.
        transients: as it was given to `assess`.
    """
    name = result.data.attrs["chosen"]
    suited = case.suited_to(catalogue)
    counts = range(1, MOST_CLASSES + 1)
    tasks = [(catalogue, replace(suited, classes=count), transients) for count in counts]
    rows = []
    tables = []
    for count, fit in zip(counts, run_tasks(estimate, tasks, "Classes"), strict=True):
        reported = {key: fit[key] for key in ("abundance", "aic", "converged")}
        rows += _rows(reported, catalogue.years, name, prefix=f"classes_{count}_")
        abundance = fit["abundance"]
        columns = {
            "classes": count,
            "year": catalogue.years,
            "value": abundance[VALUE],
            "se": abundance[STANDARD_ERROR],
            "low": abundance[LOW],
            "high": abundance[HIGH],
            "aic": fit["aic"],
            "converged": fit["converged"],
        }
        tables.append(pd.DataFrame(columns))
    return result.extended(pd.DataFrame(rows), classes=pd.concat(tables))


def _beta_shapes(mean: float, error: float) -> tuple[float, float]:
    """The beta distribution with this mean and SD, or with a uniform one's weight if that is more."""
    weight = max(mean * (1 - mean) / error**2 - 1, _WEIGHT_OF_UNIFORM)
    return mean * weight, (1 - mean) * weight


def strike_command(result: Result, case: str | None = None) -> str:
    """The command that runs `wnp_strike` on a case's last abundance and its migrating share.

    Args:
        result: from `assess`.
        case: its name, if it is not the chosen one. A case with a single stock estimates no share,
            and passes none.
    """
    case = case or result.data.attrs["chosen"]
    last_year = int(result.data["year"][-1])
    whales = result.value("abundance", case=case, year=last_year)
    error = result.value("abundance_se", case=case, year=last_year)
    command = (
        "whaletrials report wnp_strike"
        f" -p western_abundance={whales:.1f} -p western_cv={error / whales:.2g}"
    )
    if result.value("stocks", case=case) == 2:
        eastern, western = _beta_shapes(
            mean=result.value("migrating_share", case=case),
            error=result.value("migrating_share_se", case=case),
        )
        command += f" -p migrating_share={eastern:.3g},{western:.3g}"
    if result.data.attrs["synthetic"]:
        return "# Synthetic inputs\n" + command
    return command
